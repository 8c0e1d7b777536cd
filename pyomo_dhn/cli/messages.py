"""What the commands print."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..blocks.network import COST_TERMS
from ..case import Case, Results
from ..engine.errors import listing
from ..report.views import span
from ..report.wording import Wording

BAD_INPUT, NO_DESIGN, INTERRUPTED = 2, 3, 130
SILENCE_S = 10.0
_HEADLINES = {
    "verified": "Verified design",
    "time_limit": "Verified design, the best at the time limit",
    "interrupted": "Verified design, the best when interrupted",
    "iteration_limit": "Verified design, but its operation may not be the cheapest",
    "stalled": "Verified design, but the optimization stalled",
    "limits_exceeded": "NOT a feasible design: limits are exceeded",
}


def fail(status: int, message: str) -> int:
    print(f"pyomo-dhn: error: {message}", file=sys.stderr)
    return status


def progress(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


@contextmanager
def heartbeat(report: Callable[[str], None], began: float) -> Iterator[Callable[[str], None]]:
    """Gives a `report` that also speaks up whenever it has been silent for a while."""
    done, last = threading.Event(), [time.monotonic()]

    def say(line: str) -> None:
        last[0] = time.monotonic()
        report(line)

    def beat() -> None:
        while not done.wait(1.0):
            if (now := time.monotonic()) > last[0] + SILENCE_S:
                say(f"{now - began:6.1f} s  still working")

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield say
    finally:
        done.set()


def print_notes(notes: Iterable[str], kind: str = "note") -> None:
    for note in notes:
        progress(f"{kind}: {note}")


def print_remarks(case: Case, notes: Iterable[str] = ()) -> None:
    print_notes(note for note in (*case.notes, *notes) if note not in case.warnings)
    print_notes(case.warnings, "warning")


def print_summary(results: Results, folder: Path) -> None:
    summary, arcs, producers = results.summary, results.arcs, results.producers
    built = arcs[arcs["pipe"].notna()].sort_values("inner_diameter_m")["pipe"].unique()
    words = Wording(summary)
    rows = [("total cost", f"{summary['total_cost']:,.0f} {words.currency}")]
    rows += [(f"  {name.replace('_', ' ')}", f"{summary[name]:,.0f}") for name in COST_TERMS if summary[name]]
    if "net_present_value" in summary:
        served = results.consumers["heat_kw"] > 0
        rows.append(("net present value", f"{summary['net_present_value']:,.0f}"))
        if summary["internal_rate_of_return"] is not None:
            rows.append(("rate of return", f"{summary['internal_rate_of_return']:.1%}"))
        rows.append(
            ("connected", f"{served.sum():,} of {len(served):,} consumers, {summary['connected_kw']:,.0f} kW")
        )
    if replaced := [entry["arc"] for entry in summary.get("bottlenecks", ()) if entry["replaced"]]:
        rows.append(("replaced", listing(replaced)))
    if "pressurization_kpa" in summary:
        rows.append(("pressurization", f"{summary['pressurization_kpa']:,.0f} kPa"))
    if summary.get("gap") is not None:
        name, key = (
            ("value at most", "value_bound") if "value_bound" in summary else ("lower bound", "lower_bound")
        )
        rows.append((name, f"{summary[key]:,.0f} (a gap of {summary['gap']:.1%} of the cost)"))
    sizes = f", {built[0]}" + f" to {built[-1]}" * (len(built) > 1) if len(built) else ""
    rows.append(
        (
            "trench",
            f"{summary['built_length_m']:,.0f} m on {arcs['pipe'].count():,} of {len(arcs):,} arcs{sizes}",
        )
    )
    rows.append(("heat loss", f"{summary['heat_loss_kw']:,.1f} kW"))
    rough = ", rough without periods" * (summary["yearly_figures_from"] != "periods")
    rows.append(
        ("cost of heat", words.figure("cost_per_mwh", summary["cost_per_mwh"]).replace("−", "-") + rough)
    )
    if len(served := results.consumers[results.consumers["heat_kw"] > 0]):
        running, given = producers[producers["heat_kw"] > 0], summary["assumptions"]
        spans = (
            f"{span(table[name])} °C" for table in (running, served) for name in ("supply_c", "return_c")
        )
        rows.append(("supply / return", "{} / {} at the plants, {} / {} at the consumers".format(*spans)))
        rows.append(
            (
                "least pressure",
                (
                    f"{served['dp_kpa'].min():,.0f} kPa between supply and return, at "
                    f"{served['id'][served['dp_kpa'].idxmin()]}"
                ),
            )
        )
        rows.append(
            (
                "simultaneity",
                ("off" if given["simultaneity"] == "none" else "on")
                + ", with hot water" * (given["hot_water"] != "none"),
            )
        )
    plants = (f"{p.id} {p.heat_kw:,.0f} kW at {p.head_kpa:,.0f} kPa" for p in producers.itertuples())
    rows.append(("producers", listing(plants, 4)))
    if (pumps := results.tables.get("pumps")) is not None:
        lifts = [f"{p.id} {p.lift_kpa:,.0f} kPa" for p in pumps.itertuples() if p.installed]
        rows.append(
            ("pumps", f"{len(lifts)} of {len(pumps)} installed" + f": {listing(lifts, 4)}" * bool(lifts))
        )
    if (exchangers := results.tables.get("heat_exchangers")) is not None:
        duties = (
            f"{e.id} {e.heat_kw:,.0f} kW at {e.secondary_supply_c:.0f} °C" for e in exchangers.itertuples()
        )
        rows.append(("heat exchangers", listing(duties, 4)))
    print(f"{_HEADLINES[summary['status']]}: {summary['name']} ({summary['seconds']:.1f} s)")
    for name, figure in rows:
        print(f"  {name:<20}{figure}")
    said = results.case.warnings if results.case else ()  # before the search
    print_notes((warning for warning in summary["warnings"] if warning not in said), "warning")
    print(f"Results are in {folder}. Open {folder / 'report.html'} for the map.")
