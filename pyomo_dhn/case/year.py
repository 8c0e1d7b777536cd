"""Reduces the time steps of a year to a few periods and the peak."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .case import Case
from .doubts import Doubt
from .errors import InputError, shown
from .rules import NO_COOLING

_PRICES = ("heat_per_kwh", "electricity_per_kwh", "export_per_kwh")
_TEMPERATURES = ("ambient_c", "air_c")
YEAR_H = 8760.0
#: Months and leap years are no whole multiples of their steps.
NEARLY_WHOLE = 0.03


def with_periods(
    case: Case, loads: Any, periods: int = 4, conditions: pd.DataFrame | None = None, hours: Any = None
) -> Case:
    """The case with this many periods, which keep the year's hours and energy, and one more for the peak.

    loads: a row for each time step. Either one series in any unit, whose highest value stands for every
        consumer's `peak_kw`, or a DataFrame of kW with a column for each consumer id. Consumers without a
        column follow the total.
    conditions: for the same steps, any of the temperatures and prices of `periods.csv`.
    hours: what each step stands for. By default they share a year equally.

    Steps are grouped by total load. In the peak, which has no hours, every consumer draws its `peak_kw`.
    """
    own = loads.rename(columns=str) if isinstance(loads, pd.DataFrame) else None
    try:
        steps = np.asarray(loads, float).reshape(len(loads), -1)
        weight = np.broadcast_to(
            np.asarray(YEAR_H / len(steps) if hours is None else hours, float), len(steps)
        )
    except (TypeError, ValueError, ZeroDivisionError):
        raise InputError("loads and hours must be numbers, with one row for each time step") from None
    total = steps.sum(axis=1)
    peak_kw = case.consumers.set_index("id")["peak_kw"]
    if not (np.isfinite(steps).all() and steps.min() >= 0 and weight.min() >= 0 and total @ weight > 0):
        raise InputError(f"loads and hours must be 0 or more, without gaps, and not all 0; {NO_COOLING}")
    if not isinstance(periods, int) or periods < 1:
        raise InputError(f"periods must be a whole number of 1 or more, not {shown(periods)}")
    if own is not None and len(unknown := own.columns.difference(peak_kw.index)):
        raise InputError(f"loads: no consumer has the id {shown(unknown[0])}")
    conditions = pd.DataFrame(index=range(len(steps))) if conditions is None else conditions
    if len(conditions) != len(steps) or len(conditions.columns.difference([*_TEMPERATURES, *_PRICES])):
        raise InputError(
            f"conditions need a row for each of the loads, and only {', '.join((*_TEMPERATURES, *_PRICES))}"
        )

    group = _groups(total, weight, periods)
    members = [(group == g) * weight for g in np.unique(group[weight > 0])[::-1]]
    share = total / (total.max() if own is None else max(peak_kw[own.columns].sum(), 1e-9))
    table = pd.DataFrame({"id": ["peak", *(f"period{k + 1}" for k in range(len(members)))]})
    table["hours"] = [0.0, *(member.sum() for member in members)]
    table["load"] = [1.0, *(np.average(share, weights=member) for member in members)]
    for name, column in conditions.items():
        values = column.to_numpy(float)
        # A price counts where the heat is used, so it is weighted by energy.
        by = total + 1e-12 * total.max() if name in _PRICES else 1.0
        table[name] = [
            values[total.argmax()],
            *(np.average(values, weights=member * by) for member in members),
        ]

    by_consumer = None
    if own is not None:
        means = pd.DataFrame(
            [m @ steps / m.sum() for m in members], table["id"][1:].rename("period"), own.columns
        )
        by_consumer = means.rename_axis(columns="consumer").stack().rename("load_kw").reset_index()
    notes = (*case.notes, *(_part_of_a_year(loads) if hours is None else ()))
    return replace(case, periods=table, consumer_periods=by_consumer, producer_periods=None, notes=notes)


def _part_of_a_year(loads: Any) -> list[Doubt]:
    """A warning if the steps have dates, and those do not make whole years."""
    dates = getattr(loads, "index", None)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 2:
        return []
    covered = len(dates) * dates.sort_values().diff().median() / pd.Timedelta(hours=1)
    years = max(round(covered / YEAR_H), 1)
    if abs(covered / (years * YEAR_H) - 1) < NEARLY_WHOLE:
        return []
    text = (
        f"loads: the steps from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d} cover {covered:,.0f} hours, but stand "
        f"for a whole year of {YEAR_H:,.0f}. Give a year's loads, or say with `hours` what each step stands for"
    )
    warnings.warn(text, stacklevel=3)
    return [Doubt(text)]


def _groups(total: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
    """Lloyd's k-means in one dimension, started evenly over the distinct loads. Groups rise with the load."""
    distinct = np.unique(total)
    if len(distinct) <= count:
        return np.searchsorted(distinct, total)
    centres = np.quantile(distinct, (np.arange(count) + 0.5) / count)
    for _ in range(100):
        group = np.searchsorted((centres[1:] + centres[:-1]) / 2, total)
        hours = np.bincount(group, weight, count)
        centres = np.sort(
            np.divide(np.bincount(group, weight * total, count), hours, out=centres, where=hours > 0)
        )
    return group
