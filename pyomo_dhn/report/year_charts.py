"""What the page draws of the year: the duration curve, and the days."""

from typing import Any

import pandas as pd

from ..case import Results
from . import contents
from .columns import cells


def duration_curve(results: Results) -> dict[str, Any] | None:
    """The periods with hours, from the highest load down."""
    if not contents.has_periods(results):
        return None
    periods = contents.shown_year(results).query("hours > 0").sort_values("delivered_kw", ascending=False)
    return {name: cells(periods[name]) for name in ("id", "hours", "delivered_kw")} | _heats(
        results, periods["id"]
    )


def days(results: Results) -> dict[str, Any] | None:
    """The periods of each day in their order, with the content of each tank."""
    periods = results.tables.get("by_period")
    if periods is None or "day" not in periods:
        return None
    periods = contents.shown_year(results).dropna(subset="day")
    periods = periods.iloc[pd.factorize(periods["day"])[0].argsort(kind="stable")]
    stored = _tanks(results, "stored_kwh").loc[periods["id"]]
    return {name: cells(periods[name]) for name in ("id", "day", "step_h", "hours", "delivered_kw")} | {
        **_heats(results, periods["id"]),
        "stored": [(str(tank), cells(column)) for tank, column in stored.items()],
    }


def _heats(results: Results, ids: pd.Series) -> dict[str, Any]:
    heat = results.tables["producers_by_period"].pivot(index="period", columns="id", values="heat_kw")
    plants = _merit_order(heat, contents.shown_year(results))
    return {
        "plants": [(str(plant), cells(heat[plant][ids])) for plant in plants],
        "tanks": [(str(tank), cells(column[ids])) for tank, column in _tanks(results, "heat_kw").items()],
    }


def _tanks(results: Results, column: str) -> pd.DataFrame:
    """By period, with a column for each tank that is installed."""
    if "storages_by_period" not in results.tables:
        return pd.DataFrame(index=results.tables["by_period"]["id"])
    installed = results.tables["storages"].query("installed > 0")["id"]
    return results.tables["storages_by_period"].pivot(index="period", columns="id", values=column)[installed]


def _merit_order(heat_kw: pd.DataFrame, periods: pd.DataFrame) -> list[str]:
    """The plants, from the one that runs the most hours at its full output to the one that runs the fewest."""
    yearly_kwh = periods["hours"].fillna(0.0).to_numpy(float) @ heat_kw.loc[periods["id"]]
    full_load_hours = yearly_kwh / heat_kw.loc[periods["id"]].max().clip(lower=1.0)
    return list(full_load_hours.sort_values(ascending=False, kind="stable").index)
