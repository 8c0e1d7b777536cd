"""What the pages' scripts draw, as plain lists."""

from typing import Any

import numpy as np
import pandas as pd

from ..blocks.tables import DESIGN, OPERATION
from ..case import InputError, Results
from . import contents
from .columns import MOST_CHARACTERS, cells
from .equipment import Equipment, equipment_of
from .geometry import Drawing, background, drawing, equipment_places, node_numbers
from .layers import coordinate_system
from .profile import pressure_profile
from .views import COLOURINGS, arc_values, heat_density, in_period
from .wording import Wording
from .year_charts import days, duration_curve

#: The columns that a pointer's label shows.
MOST_COLUMNS = 24
#: These come first in a label, and whole.
_FIRST = (
    "pipe",
    "inner_diameter_m",
    "length_m",
    "cost",
    "action",
    "build_year",
    "peak_kw",
    *DESIGN["consumers"],
    *DESIGN["producers"],
)
#: Under this, in m/s, a pipe is idle.
IDLE_SPEED = 1e-4
_WEB_MERCATOR = 3857


def flat(lines: list[np.ndarray], origin: np.ndarray) -> list[list[float]]:
    return [(line - origin).round(1).ravel().tolist() for line in lines]


def ground(results: Results, picture: Drawing) -> dict[str, Any]:
    """What lies under the pipes. All positions are in metres from `origin`."""
    origin = picture.places.min(axis=0)
    kinds = () if picture.schematic else ("street", "building", "obstacle")
    return {
        "origin": origin.tolist(),
        "schematic": picture.schematic,
        "shapes": {kind: flat(background(results, kind), origin) for kind in kinds},
        "mercator": None if picture.schematic else _mercator(results.summary.get("crs"), picture.places),
    }


def _mercator(crs: str | None, places: np.ndarray) -> dict[str, Any] | None:
    """Where the base map's tiles go: quadratic fits from Web Mercator to the map's metres, and back."""
    try:
        system = coordinate_system(crs or "")
    except (InputError, ImportError):
        return None
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    origin = places.min(axis=0)
    axes = (np.linspace(-500, extent + 500, 6) for extent in np.ptp(places, axis=0))
    local = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    try:
        world = np.transpose(
            Transformer.from_crs(system, _WEB_MERCATOR, always_xy=True).transform(*(local + origin).T)
        )
    except ProjError:
        return None
    if not np.isfinite(world).all():
        return None

    def fit(source: np.ndarray, target: np.ndarray) -> dict[str, Any]:
        u, v = (source - source.mean(axis=0)).T / 1e3
        terms = np.c_[np.ones(len(u)), u, v, u * u, u * v, v * v]
        return {"centre": source.mean(axis=0).tolist(), "terms": np.linalg.lstsq(terms, target)[0].T.tolist()}

    return {"to": fit(local, world), "from": fit(world, local)}


def page_data(results: Results, words: Wording) -> dict[str, Any]:
    picture = drawing(results)
    summary = results.summary
    under = ground(results, picture)
    places = (picture.places - under["origin"]).round(1)
    periods = list(results.tables["by_period"]["id"]) if "by_period" in results.tables else [None]
    equipment = {
        name: _points(at - under["origin"]) for name, at in equipment_places(results, picture).items()
    }
    fixed = {
        "size": cells(arc_values(results)["size"]),
        "density": cells(heat_density(results)),
        "action": cells(
            results.arcs.get("action", results.arcs["pipe"].notna().map({True: "new", False: None}))
        ),
    }
    colourings = dict(COLOURINGS)
    if "build_year" in results.arcs:
        fixed["year"] = cells(results.arcs["build_year"])
        colourings["year"] = "build year"
    return {
        "ground": under,
        "currency": words.currency,
        "colourings": colourings,
        "lines": flat(picture.lines, under["origin"]),
        "places": {
            name: places[node_numbers(results, getattr(results, name)["node"])].tolist()
            for name in ("consumers", "producers")
        }
        | equipment
        | {"nodes": places.tolist() if summary["status"] == "limits_exceeded" else []},
        "ids": {
            name: cells(getattr(results, name)["id"].astype(str))
            for name in ("arcs", "consumers", "producers")
        },
        "served": contents.served(results).tolist(),
        "fixed": fixed,
        "details": {
            name: _details(getattr(results, name).drop(columns=list(OPERATION[name]), errors="ignore"), words)
            for name in ("arcs", "consumers", "producers")
        },
        "situations": [_situation(results, period, words) for period in periods],
        "peak": periods.index(summary.get("peak_period")) if summary.get("peak_period") in periods else 0,
        "cash": _cash(results, words),
        "year": duration_curve(results),
        "days": days(results),
        "history": [step for step in summary.get("history", []) if np.isfinite(step["objective"] or np.nan)],
        "bound": summary.get("lower_bound"),
    }


def _points(places: np.ndarray) -> list[list[float] | None]:
    return [None if np.isnan(place).any() else place.tolist() for place in places.round(1)]


def _equipment(kind: Equipment, words: Wording) -> dict[str, Any]:
    return {
        "title": kind.appearance.title,
        "noun": kind.appearance.noun(),
        "symbol": kind.appearance.symbol,
        "ids": cells(kind.rows["id"].astype(str)),
        "installed": kind.installed.tolist(),
        "details": _details(kind.rows, words),
    }


def _details(frame: pd.DataFrame, words: Wording) -> list[tuple[str, list[Any]]]:
    frame = frame.drop(columns=["id", "geometry", "node", "from_node", "to_node"], errors="ignore")
    first = [name for name in _FIRST if name in frame]
    frame = frame[[*first, *frame.columns.difference(first, sort=False)]]
    shown = {
        str(name): 100 * column if name == "valve" else column
        for name, column in frame.iloc[:, :MOST_COLUMNS].items()
    }
    return [
        (words.header(name), cells(column, None if name in first else MOST_CHARACTERS))
        for name, column in shown.items()
    ]


def _situation(results: Results, period: str | None, words: Wording) -> dict[str, Any]:
    now = in_period(results, period)
    values = arc_values(now)
    drawn = now.consumers["heat_kw"].gt(0).any()
    consumer, profile = pressure_profile(now) if drawn else (None, pd.DataFrame())
    return {
        "name": period,
        "values": {name: cells(values[name]) for name in values if name != "size"},
        "details": {
            name: _details(getattr(now, name)[list(OPERATION[name])], words)
            for name in ("arcs", "consumers", "producers")
        },
        "equipment": {name: _equipment(kind, words) for name, kind in equipment_of(now).items()},
        "idle": np.flatnonzero(
            now.arcs["pipe"].notna() & (now.arcs["velocity_m_per_s"] < IDLE_SPEED)
        ).tolist(),
        "unlaid": np.flatnonzero(results.arcs["pipe"].notna() & now.arcs["pipe"].isna()).tolist(),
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
