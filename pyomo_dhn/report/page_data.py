"""What the pages' scripts draw, as plain lists."""

from typing import Any

import numpy as np
import pandas as pd

from ..blocks.tables import DESIGN, OPERATION
from ..case import Results
from ..case.streets import street_names
from . import contents, routes
from .columns import MOST_CHARACTERS, cells
from .equipment import Equipment, equipment_of
from .geometry import Drawing, drawing, equipment_places, node_numbers, oriented_lines
from .ground import Plane, ground, plane_of
from .nearness import NEARNESS, nearness
from .profile import pressure_profile
from .views import COLOURINGS, arc_values, catalogue_of, heat_density, in_period, with_hourly_flows
from .wording import SHARE, Wording
from .year_charts import days, duration_curve

#: These come first in an element's details, and whole.
_FIRST = (
    "pipe",
    "inner_diameter_m",
    "length_m",
    "cost",
    "civil_cost",
    "action",
    "build_year",
    "peak_kw",
    *DESIGN["consumers"],
    *DESIGN["producers"],
)
#: The map shows these in its own way.
_DRAWN = ("id", "geometry", "node", "from_node", "to_node", "x", "y")
_YES_OR_NO = ("connected", "built", "installed")
_CHANGE_COLUMNS = ["table", "id", "column", "value"]
#: Under this, in m/s, a pipe is idle.
IDLE_SPEED = 1e-4
#: Each column's heading and cells.
Columns = list[tuple[str, list[Any]]]


def page_data(results: Results, words: Wording) -> dict[str, Any]:
    summary = results.summary
    periods = list(results.tables["by_period"]["id"]) if "by_period" in results.tables else [None]
    limits = _limits(results)
    return {
        **_geometry(results),
        **_elements(results, words),
        **_colourings(results, limits),
        "changes": _changes(results),
        "situations": [_situation(results, period, list(limits), words) for period in periods],
        "peak": periods.index(summary.get("peak_period")) if summary.get("peak_period") in periods else 0,
        "currency": words.currency,
        "cash": _cash(results, words),
        "year": duration_curve(results),
        "days": days(results),
        "history": [step for step in summary.get("history", []) if np.isfinite(step["objective"] or np.nan)],
        "bound": summary.get("lower_bound"),
    }


def _geometry(results: Results) -> dict[str, Any]:
    picture = drawing(results)
    plane = plane_of(results, picture)
    places = {"nodes": picture.places, **equipment_places(results, picture)}
    for name in ("consumers", "producers"):
        places[name] = picture.places[node_numbers(results, getattr(results, name)["node"])]
    return {
        "ground": ground(results, picture, plane),
        "lines": plane.lines(oriented_lines(results, picture)),
        "places": {name: plane.points(points) for name, points in places.items()},
        "buildings": _buildings(results, picture, plane),
    }


def _buildings(results: Results, picture: Drawing, plane: Plane) -> list[list[float] | None]:
    """A point inside each consumer's building, where its mark is on the wall."""
    if picture.schematic or "wall_m" not in results.nodes:
        return []
    nodes = results.nodes[["x", "y"]].to_numpy(float)
    return plane.points(nodes[node_numbers(results, results.consumers["node"])])


def _elements(results: Results, words: Wording) -> dict[str, Any]:
    arcs = results.arcs
    return {
        "ids": {name: getattr(results, name)["id"].astype(str).tolist() for name in OPERATION},
        "details": {name: _fixed_details(results, name, words) for name in OPERATION},
        "pipes": cells(arcs["pipe"], None),
        "lengths": cells(arcs["length_m"]),
        "served": contents.served(results).tolist(),
        "running": contents.running(results).tolist(),
        "street_names": street_names(arcs).tolist(),
        "streets": routes.streets(results),
        "service_arcs": np.flatnonzero(routes.is_service(arcs)).tolist(),
        "services": routes.services(results),
        "catalogue": _catalogue(results) if _has_sizes(results) else [],
    }


def _catalogue(results: Results) -> list[dict[str, Any]]:
    pipes = catalogue_of(results).reindex(columns=["name", "use"])
    return [
        {"name": str(name), "use": use} for name, use in zip(pipes["name"], cells(pipes["use"]), strict=True)
    ]


def _has_sizes(results: Results) -> bool:
    """A relaxed result has a diameter of its own for each arc."""
    return results.summary["status"] != "relaxed"


def _limits(results: Results) -> dict[str, str]:
    """The colourings by the limits that some pipe has. The nearest of several needs several."""
    names = list(nearness(results).dropna(axis=1, how="all"))
    return {name: NEARNESS[name] for name in names if name != "near_any" or len(names) > 2}


def _colourings(results: Results, limits: dict[str, str]) -> dict[str, Any]:
    """The legend of each, and the values of those that are the same in every period."""
    arcs = results.arcs
    legends = (
        COLOURINGS | limits | {"density": "heat density, MWh/m a year", "action": "new, kept or replaced"}
    )
    fixed = {
        "size": cells(arc_values(results)["size"]),
        "density": cells(heat_density(results)),
        "action": cells(arcs.get("action", arcs["pipe"].notna().map({True: "new", False: None}))),
    }
    if _has_sizes(results):
        legends["size"] = "pipe size"
    if "build_year" in arcs:
        legends["year"] = "build year"
        fixed["year"] = cells(arcs["build_year"])
    return {"colourings": legends, "limits": limits, "fixed": fixed, "has_sizes": _has_sizes(results)}


def _changes(results: Results) -> list[list[str]]:
    """The rows of the case's changes.csv, as text."""
    if "changes" not in results.tables:
        return []
    rows = results.tables["changes"].reindex(columns=_CHANGE_COLUMNS).astype(object)
    return rows.where(rows.notna(), "").astype(str).to_numpy().tolist()


def _equipment(kind: Equipment, words: Wording) -> dict[str, Any]:
    return {
        "title": kind.appearance.title,
        "noun": kind.appearance.noun(),
        "symbol": kind.appearance.symbol,
        "ids": kind.rows["id"].astype(str).tolist(),
        "installed": kind.installed.tolist(),
        "details": _details(kind.rows, words),
    }


def _fixed_details(results: Results, table: str, words: Wording) -> dict[str, Columns]:
    """What no period changes: the design's columns, and the others."""
    frame = getattr(results, table).drop(columns=[*OPERATION[table], *DESIGN["nodes"]], errors="ignore")
    if table == "arcs":  # an arc without a pipe has no diameter and no cost, rather than 0
        of_pipe = frame.filter(["inner_diameter_m", "cost", "civil_cost"])
        frame = frame.assign(**of_pipe.where(frame["pipe"].notna(), axis=0))
    design = frame.columns.isin(_FIRST)
    return {"design": _details(frame.loc[:, design], words), "others": _details(frame.loc[:, ~design], words)}


def _details(frame: pd.DataFrame, words: Wording) -> Columns:
    frame = frame.drop(columns=list(_DRAWN), errors="ignore")
    first = [name for name in dict.fromkeys(_FIRST) if name in frame]
    columns = []
    for name in [*first, *frame.columns.difference(first, sort=False)]:
        column = frame[name]
        if words.unit(str(name)) == SHARE and column.dtype.kind in "if":
            column = 100 * column
        if name in _YES_OR_NO and column.dtype.kind in "if":
            column = column.map({1: "yes", 0: "no"})
        columns.append((words.header(str(name)), cells(column, None if name in first else MOST_CHARACTERS)))
    return columns


def _operation(now: Results, table: str, words: Wording) -> Columns:
    """With flows in m³/h, and without a sign, since arrows show their direction."""
    frame = getattr(now, table)[list(OPERATION[table])]
    if table == "arcs":
        frame = frame.assign(flow_m3_per_s=frame["flow_m3_per_s"].abs())
    per_second = frame.filter(like="_m3_per_s").columns
    return _details(with_hourly_flows(frame).drop(columns=per_second), words)


def _situation(results: Results, period: str | None, limits: list[str], words: Wording) -> dict[str, Any]:
    now = in_period(results, period)
    values = arc_values(now).drop(columns="size").join(nearness(now)[limits])
    drawn = now.consumers["heat_kw"].gt(0).any()
    consumer, profile = pressure_profile(now) if drawn else (None, pd.DataFrame())
    is_laid = now.arcs["pipe"].notna()
    return {
        "name": period,
        "values": {name: cells(values[name]) for name in values},
        "details": {name: _operation(now, name, words) for name in ("arcs", "consumers", "producers")},
        "equipment": {name: _equipment(kind, words) for name, kind in equipment_of(now).items()},
        "idle": np.flatnonzero(is_laid & (now.arcs["velocity_m_per_s"] < IDLE_SPEED)).tolist(),
        "unlaid": np.flatnonzero(results.arcs["pipe"].notna() & ~is_laid).tolist(),
        "backwards": np.flatnonzero(now.arcs["flow_m3_per_s"] < 0).tolist(),
        "outage": _outage(results, period),
        "critical": consumer,
        "profile": {str(name): cells(column) for name, column in profile.items()},
        "exceeded": _exceeded(results, period, words),
    }


def _outage(results: Results, period: str | None) -> dict[str, Any] | None:
    """The share of the demand that it serves, and the rows of the arcs and plants that are out."""
    outage = results.summary.get("outages", {}).get(period)
    if outage is None:
        return None
    rows = {
        name: np.flatnonzero(getattr(results, name)["id"].isin(outage[name])).tolist()
        for name in ("arcs", "producers")
    }
    return {"share": outage["share"], **rows}


def _exceeded(results: Results, period: str | None, words: Wording) -> list[tuple[str, int, str]]:
    """The table, the row and the limit. A result of format 1 may know only the worst place of each limit."""
    kinds = {"max_pressure_kpa": "node", "max_head_kpa": "producer", "max_kw": "producer"}
    worst = [
        {"limit": row["limit"], "kind": kinds.get(row["limit"], "arc"), "id": row["at"], "period": period}
        for row in results.summary.get("limits", [])
        if results.summary["status"] == "limits_exceeded"
        and row["at"]
        and row["reached"] > row["bound"] * (1 + 1e-6)
    ]
    frames = {name: getattr(results, name) for name in OPERATION} | results.tables
    rows = {
        name: {id_: k for k, id_ in enumerate(frames[name]["id"])}
        for name in (*OPERATION, *equipment_of(results))
    }
    found = []
    for over in results.summary.get("exceeded", worst):
        if over["period"] == period and over["id"] in rows.get(name := f"{over['kind']}s", ()):
            found.append((name, rows[name][over["id"]], words.label(over["limit"])))
    return found


def _cash(results: Results, words: Wording) -> dict[str, Any] | None:
    if (table := results.tables.get("cash_flow")) is None:
        return None
    terms = table.loc[:, "heat_sales":"net"].iloc[:, :-1]
    return {
        "year": cells(table["year"]),
        "bars": [(words.label(name), cells(terms[name])) for name in terms if terms[name].any()],
        "lines": [
            (words.label(name), cells(table[name])) for name in ("cumulative", "cumulative_discounted")
        ],
    }
