"""The report: one HTML file that holds its data and its plotting library."""

import json
import os
from collections.abc import Iterable
from html import escape
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import pandas as pd

from ..blocks.network import COST_TERMS
from ..case import Results
from .files import write_new
from .geometry import background, drawing, node_numbers
from .views import COLOURINGS, arc_values, bill_of_materials, pressure_profile

_STATUS = {
    "verified": "A design, verified by simulation. It is not proven to be the cheapest possible.",
    "time_limit": "A design, verified by simulation. The search was stopped at its time limit.",
    "interrupted": "A design, verified by simulation. The search was interrupted.",
    "iteration_limit": "A design, verified by simulation. The optimizer ran out of iterations, so it may be dear.",
    "stalled": "A design, verified by simulation. An optimization did not converge, so it may be dear.",
    "simulated": "A simulation of given pipes and settings.",
    "limits_exceeded": "NOT a feasible design: limits are exceeded.",
    "relaxed": "NOT a design: the diameters are continuous.",
}


def write_report(results: Results, file: str | os.PathLike[str]) -> None:
    """Write the report as one HTML file that works offline. It replaces only an earlier report."""
    write_new(Path(file), report_html(results), b'<meta name="generator" content="pyomo_dhn">')


def report_html(results: Results) -> bytes:
    summary, assets = results.summary, resources.files(__package__)
    data = json.dumps(_data(results), allow_nan=False, separators=(",", ":"))
    remarks = [*summary.get("violations", ()), *summary.get("warnings", ())]
    page = Template(assets.joinpath("page.html").read_text("utf-8")).substitute(
        name=escape(str(summary.get("name", "district"))),
        status=_STATUS.get(summary["status"], ""),
        remarks="".join(f'<p class="remark">{escape(remark)}</p>' for remark in remarks),
        headline=_headline(results),
        tables="".join(_sections(results)),
        # With every "<" escaped, no id can close the script element.
        data=data.replace("<", "\\u003c"),
        plotly=resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8"),
        script=assets.joinpath("page.js").read_text("utf-8"),
    )
    return page.encode("utf-8", errors="replace")


def _number(value: Any) -> str:
    if value is None or not np.isfinite(value):
        return "–"
    return f"{value + 0.0:,.0f}" if abs(value) >= 1000 else f"{round(value, 4) + 0.0:.4g}"


def _table(title: str, frame: pd.DataFrame, remark: str = "", most: int = 60) -> str:
    numeric = [pd.api.types.is_numeric_dtype(frame[name]) for name in frame]

    def row(tag: str, cells: Iterable[Any]) -> str:
        html = ""
        for cell, number in zip(cells, numeric, strict=True):
            text = _number(cell) if number and tag == "td" else escape(str(cell))
            html += f'<{tag} class="{"number" * number}">{text}</{tag}>'
        return f"<tr>{html}</tr>"

    body = row("th", frame.columns) + "".join(
        row("td", cells) for cells in frame.head(most).itertuples(index=False)
    )
    remark += f" The first {most} of {len(frame):,} rows." * (len(frame) > most)
    return f"<section><h2>{title}</h2><table>{body}</table><p>{remark}</p></section>"


def _headline(results: Results) -> str:
    summary, served = results.summary, results.consumers["heat_kw"] > 0
    figures = {
        "total cost": _number(summary["total_cost"]),
        "gap to the lower bound": "no bound" if summary.get("gap") is None else f"{summary['gap']:.1%}",
        "trench": f"{summary['built_length_m']:,.0f} m",
        "consumers served": f"{served.sum():,} of {len(served):,}",
        "heat delivered": f"{results.consumers['heat_kw'].sum():,.0f} kW",
        "heat loss": f"{summary['heat_loss_kw']:,.0f} kW",
    }
    if summary.get("net_present_value") is not None:
        del figures["gap to the lower bound"]
        figures = {"net present value": _number(summary["net_present_value"])} | figures
    figures["cost per MWh delivered"] = _number(summary.get("cost_per_mwh"))
    figures["MWh a year per metre"] = _number(summary.get("mwh_per_m"))
    if summary.get("pressurization_kpa") is not None:
        figures["pressurization"] = f"{summary['pressurization_kpa']:,.0f} kPa"
    return "".join(f"<div><b>{figure}</b>{name}</div>" for name, figure in figures.items())


def _sections(results: Results) -> Iterable[str]:
    summary = results.summary
    costs = [(name.replace("_", " "), summary[name]) for name in COST_TERMS if summary.get(name)]
    costs += [("total", summary["total_cost"])]
    costs += [
        (name.replace("_", " "), summary[name])
        for name in ("revenue", "net_present_value")
        if name in summary
    ]
    costs += [("lower bound", summary["lower_bound"])] * (summary.get("lower_bound") is not None)
    yield _table("Cost", pd.DataFrame(costs, columns=["term", "present value"]))
    bill = bill_of_materials(results).set_axis(
        ["pipe", "inner diameter, m", "arcs", "trench, m", "cost"], axis=1
    )
    yield _table("Bill of materials", bill, "Each metre of trench holds a supply and a return pipe.")
    limits = pd.DataFrame(
        summary.get("limits", []), columns=["limit", "bound", "reached", "at", "binding", "marginal_cost"]
    )
    yield _table(
        "Limits",
        limits.astype({"marginal_cost": float}).rename(columns={"marginal_cost": "marginal cost"}),
        "Binding counts the places within 2 % of the limit. The marginal cost is for one unit more of the bound, "
        "with the pipes as they are."
        if len(limits)
        else "No limit is set.",
    )
    if (
        "marginal_cost_per_kw" in results.consumers
        and results.consumers["marginal_cost_per_kw"].notna().any()
    ):
        dearest = results.consumers.nlargest(8, "marginal_cost_per_kw")[
            ["id", "peak_kw", "marginal_cost_per_kw"]
        ]
        yield _table(
            "Marginal costs",
            dearest.set_axis(["consumer", "peak, kW", "per kW more"], axis=1),
            "The dearest consumers, with the pipes as they are. The median is "
            f"{_number(results.consumers['marginal_cost_per_kw'].median())}, and the map's details have each.",
        )
    if old := summary.get("bottlenecks"):
        yield _table(
            "Old pipes that are bottlenecks", pd.DataFrame(old).astype(str), "Figures are for the old pipe."
        )
    if "left_out_because" in results.consumers and len(
        out := results.consumers.dropna(subset="left_out_because")
    ):
        out = out.sort_values("peak_kw", ascending=False)[["id", "peak_kw", "left_out_because"]]
        yield _table("Left out", out.set_axis(["consumer", "peak, kW", "why"], axis=1), most=15)
    if "by_period" in results.tables:
        names = ["period", "hours", "ambient, °C", "delivered, kW", "loss, kW", "pumps, kW", "head, kPa"]
        remark = f"The map, the profile and the producers show {escape(str(summary['peak_period']))}."
        yield _table("Periods and outages", results.tables["by_period"].set_axis(names, axis=1), remark)
    producers = results.producers[["id", "heat_kw", "supply_c", "return_c", "head_kpa"]]
    yield _table(
        "Producers", producers.set_axis(["id", "heat, kW", "supply, °C", "return, °C", "head, kPa"], axis=1)
    )


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """Plain lists, with numbers rounded to what the page shows."""

    def cells(column: pd.Series) -> list[Any]:
        if pd.api.types.is_numeric_dtype(column):
            return [
                float(f"{cell:.5g}") if np.isfinite(cell) else None for cell in column.astype(float).tolist()
            ]
        return [None if pd.isna(cell) else str(cell)[:80] for cell in column.tolist()]

    return {str(name): cells(frame[name]) for name in frame}


def _data(results: Results) -> dict[str, Any]:
    picture = drawing(results)
    origin = picture.places.min(axis=0)

    def placed(frame: pd.DataFrame) -> dict[str, Any]:
        at = (picture.places[node_numbers(results, frame["node"])] - origin).round(1)
        return {"x": at[:, 0].tolist(), "y": at[:, 1].tolist(), "details": details(frame)}

    def details(frame: pd.DataFrame) -> dict[str, list[Any]]:
        return _columns(
            frame.drop(columns=["geometry", "node", "from_node", "to_node"], errors="ignore").iloc[:, :24]
        )

    consumer, profile = pressure_profile(results) if len(results.consumers) else ("", pd.DataFrame())
    return {
        "schematic": picture.schematic,
        "colourings": COLOURINGS,
        "lines": [(line - origin).round(1).ravel().tolist() for line in picture.lines],
        "background": {
            kind: [(ring - origin).round(1).ravel().tolist() for ring in background(results, kind)]
            for kind in ("street", "building", "obstacle")
        },
        "values": _columns(arc_values(results)),
        "arcs": details(results.arcs),
        "consumers": placed(results.consumers),
        "producers": placed(results.producers),
        "critical": consumer,
        "profile": _columns(profile),
        "history": [
            step for step in results.summary.get("history", []) if np.isfinite(step["objective"] or np.nan)
        ],
        "bound": results.summary.get("lower_bound"),
    }
