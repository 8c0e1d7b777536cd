"""The report: what a client asks first comes first, and the solver's details last."""

import os
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from ..blocks.plant_figures import COLUMNS as PLANT_COLUMNS
from ..case import Results
from ..case.results import PAGE_MARK
from . import contents
from .bill import bill_section
from .equipment import equipment_of
from .files import write_new
from .kept import kept_section
from .markup import (
    MAP_SCRIPTS,
    Place,
    asset,
    chart,
    document,
    grid,
    pairs_table,
    paragraphs,
    rows_table,
    section,
    table,
)
from .page_data import page_data
from .wording import STATUS, Wording, number

_HEADLINE = ("net_present_value", "internal_rate_of_return", "payback_years", "total_cost", "cost_per_mwh")
_SCRIPTS = (
    *MAP_SCRIPTS,
    "colourings.js",
    "report_items.js",
    "report_network.js",
    "report_charts.js",
    "change_list.js",
    "change_editor.js",
    "report.js",
)
#: The table that the place of each limit is in.
_PLACE_OF_LIMIT = {
    "max_gradient_pa_per_m": "arcs",
    "max_velocity_m_per_s": "arcs",
    "max_supply_c": "arcs",
    "pipe_rating_kpa": "arcs",
    "max_pressure_kpa": "nodes",
    "max_pressure_behind_pump_kpa": "pumps",
    "max_head_kpa": "producers",
    "max_kw": "producers",
    "min_kw": "producers",
    "max_mwh": "producers",
}


def write_report(results: Results, file: str | os.PathLike[str]) -> None:
    """Write the report as one HTML file that works offline. It replaces only an earlier report."""
    write_new(Path(file), report_html(results), PAGE_MARK)


def report_html(results: Results) -> bytes:
    words = Wording(results.summary)
    name = str(results.summary.get("name", "district"))
    body = [
        f"<h1>{escape(name)}</h1>",
        *_opening(results, words),
        kept_section(results, words),
        section("Map", asset("map.html"), asset("changes.html"), wide=True),
        grid(*_money(results, words), *_outlook(results, words)),
        grid(*_operation(results, words), *_findings(results, words)),
        grid(*_details(results, words)),
        _column_warnings(results, words),
    ]
    return document(f"{name}: district heating design", "".join(body), page_data(results, words), _SCRIPTS)


def _opening(results: Results, words: Wording) -> Iterator[str]:
    summary = results.summary
    figures = contents.figures(results)
    yield paragraphs([", ".join(filter(None, ("District heating design", summary.get("date"))))])
    yield paragraphs([contents.description(results)], "lead")
    failed = summary["status"] in ("limits_exceeded", "relaxed")
    yield paragraphs([STATUS.get(summary["status"], "")], "remark" * failed)
    tiles = [("Outlay on pipes, connections and equipment", words.figure("cost", contents.outlay(results)))]
    tiles += [
        (words.label(n), contents.figure_text(words, n, figures.pop(n))) for n in _HEADLINE if n in figures
    ]
    yield '<div id="headline">'
    yield from (f"<div><b>{escape(figure)}</b>{escape(label)}</div>" for label, figure in tiles)
    yield "</div>"
    if remarks := [text for text in contents.warnings(results, words) if not contents.is_about_columns(text)]:
        yield section("Warnings", paragraphs(remarks, "remark"), wide=True)
    listed = {
        name: value for name, value in figures.items() if not name.startswith(("social_", "alternative_"))
    }
    rows = [(words.label(name), contents.figure_text(words, name, value)) for name, value in listed.items()]
    yield grid(
        section("Assumptions", pairs_table(contents.main_assumptions(results, words))),
        section("Key figures", pairs_table(rows), paragraphs(contents.yearly_notes(results))),
    )


def _column_warnings(results: Results, words: Wording) -> str:
    remarks = paragraphs(filter(contents.is_about_columns, contents.warnings(results, words)), "remark")
    return section("Warnings about the input's columns", remarks, wide=True) if remarks else ""


def _money(results: Results, words: Wording) -> Iterator[str]:
    terms = contents.costs(results) | {"total_cost": results.summary["total_cost"]}
    yield section(
        "Costs",
        pairs_table(
            [(words.label(name), words.figure(name, cost)) for name, cost in terms.items()], total=True
        ),
        paragraphs(["Each is a present value: what it costs over the term, discounted to today."]),
    )
    yield bill_section(results, words)
    if "cash_flow" in results.tables:
        remark = "What is built in a year runs from the next. Bars are each year's payments, at that year's prices."
        yield section("Cash flow", chart("cash"), paragraphs([remark]), wide=True)


def _outlook(results: Results, words: Wording) -> Iterator[str]:
    tables = results.tables
    if len(tables.get("stages", ())) > 1:
        remark = "What is there at the end of each stage, and what its new part costs at today's prices."
        yield section("Stages", table(tables["stages"], words), paragraphs([remark]), wide=True)
        plants = tables["producers_by_stage"].rename(columns={"id": "plant"})
        yield section("Plants by stage", table(plants, words))
    if "interim_pipe" in results.arcs:
        twice = results.arcs.dropna(subset="interim_pipe").rename(columns={"id": "arc"})
        yield section(
            "Pipes that are replaced later",
            table(twice[["arc", "interim_pipe", "pipe", "build_year"]], words),
        )
    if "scenarios" in tables:
        remark = (
            "Costs are less any revenue. With hindsight, the network would be designed for that future alone."
        )
        yield section(
            "Scenarios",
            table(tables["scenarios"].rename(columns={"id": "scenario"}), words),
            paragraphs([remark]),
        )
    if "alternative_cost" in results.summary:
        yield section("With the network and without", *_both_ways(results, words))


def _both_ways(results: Results, words: Wording) -> Iterator[str]:
    summary = results.summary
    rows = [
        (
            title,
            *(
                words.figure(f"social_{name}", summary.get(f"{way}_{name}"))
                for way in ("social", "alternative")
            ),
        )
        for title, name in (("Cost of heating all buildings", "cost"), ("CO₂", "co2_t"))
        if f"alternative_{name}" in summary
    ]
    yield rows_table(("", "With the network", "Each on its own"), rows, (False, True, True))
    saving = summary["alternative_cost"] - summary["social_cost"]
    side = "cheaper" if saving >= 0 else "dearer"
    verdict = f"The network is {words.figure('cost', abs(saving))} {side} over the term."
    tariff = (
        f"It breaks even at a tariff of {words.figure('break_even_per_kwh', summary['break_even_per_kwh'])}."
    )
    built = contents.served(results).any()
    yield paragraphs([verdict, tariff] if built else ["No building is worth connecting."])


def _operation(results: Results, words: Wording) -> Iterator[str]:
    if "yearly_mwh" in results.producers:
        of_the_year = results.producers.filter(["id", "build_year", *PLANT_COLUMNS]).rename(
            columns={"id": "plant"}
        )
        yield section("Plants", table(of_the_year, words), wide=True)
    if "day" in results.tables.get("by_period", ()):
        remark = "Each day ends as it began. Below zero, a tank charges."
        yield section("The days", chart("days"), paragraphs([remark]), wide=True)
    if contents.has_periods(results):
        remark = "The periods, from the highest load down. The plant that runs longest lies lowest."
        yield section("The year", chart("year"), paragraphs([remark]))
    yield section("Pressure profile", chart("profile"), '<p id="critical"></p>')
    plants = results.producers[["id", "heat_kw", "supply_c", "return_c", "head_kpa"]]
    plants = plants.join(results.producers.filter(["co2_kg_per_kwh"]))
    yield section("Plants at the peak", table(plants.rename(columns={"id": "plant"}), words))
    for name, kind in equipment_of(results).items():
        rows = kind.page_table.assign(id=[Place(name, str(id_)) for id_ in kind.rows["id"]])
        yield section(f"{kind.appearance.plural_title} at the peak", table(rows, words), wide=True)
    if "by_period" in results.tables:
        periods = results.tables["by_period"].rename(columns={"id": "period"})
        periods = periods.drop(
            columns=["repeats", "from_year", "scenario"], errors="ignore"
        )  # its name says these
        yield section("Periods and outages", table(periods, words), wide=True)


def _findings(results: Results, words: Wording) -> Iterator[str]:
    limits = [
        (
            words.label(row["limit"]) if row["at"] else row["limit"],
            *(words.figure(row["limit"] if row["at"] else "", row[name]) for name in ("bound", "reached")),
            _place_of(row),
        )
        for row in results.summary.get("limits", [])
    ]
    shown = rows_table(("Limit", "Allowed", "Reached", "Where"), limits[:60], (False, True, True, False))
    yield section("Limits", shown if limits else paragraphs(["No limit is set."]))
    if old := results.summary.get("bottlenecks"):
        remark = paragraphs(["Figures are for the old pipe."])
        yield section("Old pipes that are bottlenecks", table(pd.DataFrame(old), words), remark, wide=True)
    consumers = results.consumers.rename(columns={"id": "consumer"})
    if "left_out_because" in consumers and len(out := consumers.dropna(subset="left_out_because")):
        out = out.sort_values("peak_kw", ascending=False)[["consumer", "peak_kw", "left_out_because"]]
        yield section("Customers left out", table(out, words, len(out)), wide=True)
    if (failures := results.tables.get("failures")) is not None:
        remark = (
            "Each plant and main fails in turn, at the peak. What is cut off has no way to a plant, and the "
            "shortfall is what the others must shed."
        )
        named = failures.assign(
            kind=failures["kind"].replace({"arc": "pipe", "producer": "plant"}),
            id=[Place(f"{row.kind}s", str(row.id)) for row in failures.itertuples()],
        )
        yield section("Single failures", table(named, words, 15), paragraphs([remark]), wide=True)


def _place_of(limit: dict[str, Any]) -> Place:
    period = f", in {limit['period']}" if limit.get("period") else ""
    return Place(_PLACE_OF_LIMIT.get(limit["limit"]), str(limit["at"] or ""), period)


def _of_plant(limit: dict[str, Any]) -> str:
    return f" at {limit['at']}" if limit["limit"] in ("max_kw", "max_mwh") else ""


def _details(results: Results, words: Wording) -> Iterator[str]:
    summary = results.summary
    consumers = results.consumers.rename(columns={"id": "consumer"})
    if "marginal_cost_per_kw" in consumers and (marginal := consumers["marginal_cost_per_kw"]).notna().any():
        dearest = consumers.nlargest(8, "marginal_cost_per_kw")[
            ["consumer", "peak_kw", "marginal_cost_per_kw"]
        ]
        remark = f"The dearest, with the pipes as they are. The median is {number(marginal.median())}."
        prices = [
            f"One unit more of '{words.header(row['limit']) if row['at'] else row['limit']}'{_of_plant(row)} "
            f"changes the cost by {words.figure('cost', row['marginal_cost'])}."
            for row in summary.get("limits", [])[:20]
            if abs(row.get("marginal_cost") or 0) > 1e-3
        ]
        yield section("The cost of one more kW", table(dearest, words), paragraphs([remark, *prices]))
    bound = "value_bound" if "value_bound" in summary else "lower_bound"
    names = (bound, "gap", "method", "seed", "simulations", "seconds", "version")
    rows = [
        (words.label(name), words.figure(name, summary[name]))
        for name in names
        if summary.get(name) is not None
    ]
    remarks = paragraphs([_on_the_bound(summary)])
    yield section("How the design was found", pairs_table(rows), remarks, chart("history"))


def _on_the_bound(summary: Mapping[str, Any]) -> str:
    if summary.get("gap") is not None:
        return "No design can be better than the bound, and the best one may be far from it."
    if "no_bound" in summary:
        return f"There is no lower bound, since {summary['no_bound']}."
    return ""
