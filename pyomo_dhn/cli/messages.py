"""What the commands print."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ..case import Case, Results
from ..engine.errors import listing
from ..report import contents, kept
from ..report.equipment import Equipment, equipment_of
from ..report.wording import Wording, number

BAD_INPUT = 2
NO_DESIGN = 3
INTERRUPTED = 130
SILENCE_S = 10.0
MOST_NAMED = 4
Row = tuple[str, str]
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
    done = threading.Event()
    last = [time.monotonic()]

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
    summary = results.summary
    words = Wording(summary)
    print(f"{_HEADLINES[summary['status']]}: {summary['name']} ({summary['seconds']:.1f} s)")
    for name, figure in (
        *_money(results, words),
        *kept.rows(results, words),
        *_outlook(results),
        *_network(results),
        *_equipment(results, words),
    ):
        print(f"  {name:<19} {figure}")
    said = results.case.warnings if results.case else ()  # before the search
    print_notes((warning for warning in summary["warnings"] if warning not in said), "warning")
    print(f"Results are in {folder}. Open {folder / 'report.html'} for the map.")


def _money(results: Results, words: Wording) -> Iterator[Row]:
    summary = results.summary
    figures = contents.figures(results)
    yield "total cost", f"{figures['total_cost']:,.0f} {words.currency}"
    for name, cost in contents.costs(results).items():
        yield f"  {name.replace('_', ' ')}", f"{cost:,.0f}"
    if "net_present_value" in figures:
        yield "net present value", f"{figures['net_present_value']:,.0f}"
        if (rate := figures.get("internal_rate_of_return")) is not None:
            yield "rate of return", f"{rate:.1%}"
        served = contents.served(results)
        yield "connected", f"{served.sum():,} of {len(served):,} consumers, {figures['connected_kw']:,.0f} kW"
    if summary.get("gap") is not None:
        name, key = (
            ("value at most", "value_bound") if "value_bound" in summary else ("lower bound", "lower_bound")
        )
        yield name, f"{summary[key]:,.0f} (a gap of {summary['gap']:.1%} of the cost)"
    elif "no_bound" in summary:
        yield "lower bound", f"none, since {summary['no_bound']}"
    levelized = words.figure("cost_per_mwh", figures["cost_per_mwh"]).replace("−", "-")
    yield (
        "cost of heat",
        levelized if contents.has_periods(results) else f"{levelized}, rough without periods",
    )


def _outlook(results: Results) -> Iterator[Row]:
    summary = results.summary
    if "revenue" in summary and math.isfinite(summary["break_even_per_kwh"]):
        yield "breaks even at", f"{summary['break_even_per_kwh']:.4f} a kWh"
    if "alternative_cost" in summary:
        yield (
            "all buildings",
            f"{summary['social_cost']:,.0f} with the network, {summary['alternative_cost']:,.0f} without",
        )
    for stage in results.tables.get("stages", pd.DataFrame()).itertuples():
        there = f"{stage.consumers:,} consumers on {stage.built_length_m:,.0f} m, for an outlay of {stage.outlay:,.0f}"
        yield f"from year {stage.from_year}", there
    for future in results.tables.get("scenarios", pd.DataFrame()).itertuples():
        hindsight = f", {future.hindsight_cost:,.0f} with hindsight" * math.isfinite(future.hindsight_cost)
        yield f"if {future.id}", f"{future.cost:,.0f}{hindsight}"


def _network(results: Results) -> Iterator[Row]:
    summary = results.summary
    arcs = results.arcs
    trench = f"{summary['built_length_m']:,.0f} m on {arcs['pipe'].count():,} of {len(arcs):,} arcs"
    yield "trench", ", ".join(filter(None, (trench, contents.sizes(results))))
    if replaced := [entry["arc"] for entry in summary.get("bottlenecks", ()) if entry["replaced"]]:
        yield "replaced", listing(replaced)
    yield "heat loss", f"{summary['heat_loss_kw']:,.1f} kW"
    if "pressurization_kpa" in summary:
        yield "pressurization", f"{summary['pressurization_kpa']:,.0f} kPa"
    drawing = results.consumers[results.consumers["heat_kw"] > 0]
    if not len(drawing):
        return
    spans = (
        f"{supply} / {back} at the {place}"
        for place, (supply, back) in contents.temperatures(results).items()
    )
    yield "supply / return", ", ".join(spans)
    tightest = drawing.loc[drawing["dp_kpa"].idxmin()]
    yield "least pressure", f"{tightest['dp_kpa']:,.0f} kPa between supply and return, at {tightest['id']}"
    given = summary["assumptions"]
    simultaneity = "off" if given["simultaneity"] == "none" else "on"
    yield "simultaneity", simultaneity if given["hot_water"] == "none" else f"{simultaneity}, with hot water"


def _equipment(results: Results, words: Wording) -> Iterator[Row]:
    plants = (f"{p.id} {p.heat_kw:,.0f} kW at {p.head_kpa:,.0f} kPa" for p in results.producers.itertuples())
    yield "producers", listing(plants, MOST_NAMED)
    if contents.has_periods(results) and len(results.producers) > 1:
        yield "in the year", listing(map(_year_of, results.producers.to_dict("records")), MOST_NAMED)
    for kind in equipment_of(results).values():
        yield kind.appearance.noun(count=2), _duties(kind, words)


def _year_of(plant: dict[str, Any]) -> str:
    if not plant["built"]:
        return f"{plant['id']} unused"
    cop = plant.get("seasonal_cop", math.nan)
    text = f"{plant['id']} {plant['heat_share']:.0%} from {plant['installed_kw']:,.0f} kW"
    return text if math.isnan(cop) else f"{text} at a COP of {cop:.1f}"


def _duties(kind: Equipment, words: Wording) -> str:
    """Each installed element with its main figures, after their count if the kind can be left out."""
    duties = []
    for row in kind.rows[kind.installed].to_dict("records"):
        figures = " at ".join(_rounded(words, column, row[column]) for column in kind.console_columns)
        duties.append(f"{row['id']} {figures}".rstrip())
    if "installed" not in kind.rows:
        return listing(duties, MOST_NAMED)
    count = f"{kind.count} of {len(kind.rows)} installed"
    return f"{count}: {listing(duties, MOST_NAMED)}" if duties else count


def _rounded(words: Wording, column: str, value: Any) -> str:
    """To a whole number, or to two digits if it is small."""
    shown = words.shown(column, value)
    if shown is None or isinstance(shown, str):
        return shown or "-"
    return f"{number(shown, digits=2)} {words.unit(column)}".replace("−", "-").rstrip()
