"""From the days of a year to the tables of a few representative ones.

Days are grouped by Ward's method and then k-means, on their loads, prices and availabilities. A group's periods have
its means, so the year keeps its hours and its heat. The day with the most heat comes once more as the peak. It has no
hours, and each building reaches its `peak_kw` in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import cut_tree, linkage

from ...case.doubts import named
from .demand import Demand
from .inputs import OF_PERIODS, PRICES, Inputs
from .series import DAY_H

#: In grouping, each other series counts this much beside the load. All are in units of their standard deviations.
OTHER_WEIGHT = 0.75
#: Turns of k-means.
REFINEMENTS = 10
#: At the peak, a plant has the least availability of so many of the fullest days.
FULLEST_DAYS = 10
#: Halvings that find the factor which makes up for loads that are cut at their peak.
BISECTIONS = 50
MOST_FACTOR = 100.0
PEAK_DAY = "peak"


@dataclass(frozen=True)
class Days:
    """Arrays have a row for each day and a column for each hour."""

    total_kw: np.ndarray
    conditions: dict[str, np.ndarray]
    weight: np.ndarray  # per day
    step_h: int

    @classmethod
    def of(cls, inputs: Inputs, total_kw: np.ndarray, step_h: int) -> Days:
        conditions = {
            str(name): column.to_numpy().reshape(-1, DAY_H) for name, column in inputs.conditions.items()
        }
        return cls(
            total_kw=total_kw.reshape(-1, DAY_H), conditions=conditions, weight=inputs.weight, step_h=step_h
        )

    def in_steps(self, hourly: np.ndarray) -> np.ndarray:
        """The mean of each step, along the second axis."""
        return hourly.reshape(len(hourly), -1, self.step_h, *hourly.shape[2:]).mean(axis=2)


def grouped(days: Days, count: int) -> np.ndarray:
    """Per day, the number of its group. A price counts in proportion to the load, so that summer takes few groups."""
    load = days.total_kw
    features = [load / (load.std() or 1.0)]
    for name, values in days.conditions.items():
        if not name.endswith("_c"):  # temperatures go with the load
            deviation = (values - values.mean()) / (values.std() or 1.0)
            features.append(
                OTHER_WEIGHT * deviation * (load / load.mean() if name.endswith("_per_kwh") else 1.0)
            )
    points = np.hstack([days.in_steps(feature) for feature in features])
    label = cut_tree(linkage(points, "ward"), n_clusters=count).ravel()
    for _ in range(REFINEMENTS):
        centres = np.array([points[label == group].mean(axis=0) for group in np.unique(label)])
        label = ((points[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    return label


def period_tables(days: Days, label: np.ndarray, demand: Demand, notes: list[str]) -> dict[str, Any]:
    """The case's tables by period. After the peak, the days come in the order of their heat."""
    members = np.array([(label == group) * days.weight for group in np.unique(label[days.weight > 0])])
    daily_kw = days.total_kw.mean(axis=1)
    members = members[np.argsort(-(members @ daily_kw) / members.sum(axis=1), kind="stable")]
    fullest = np.argsort(-daily_kw, kind="stable")
    starts = range(0, DAY_H, days.step_h)
    names = [PEAK_DAY, *(f"day{number + 1}" for number in range(len(members)))]
    periods = pd.DataFrame(
        [(f"{day} {start:02}h", day) for day in names for start in starts], columns=["id", "day"]
    )
    periods["step_h"] = float(days.step_h)
    periods["hours"] = days.step_h * np.repeat(np.r_[0.0, members.sum(axis=1)], len(starts))

    load_kw = _loads(days, members, int(fullest[0]), demand, periods["hours"].to_numpy(), notes)
    periods["load"] = load_kw.sum(axis=1) / demand.peak_kw.sum()
    conditions = {name: _condition(days, members, fullest, name, notes) for name in days.conditions}
    return {
        "periods": periods.assign(**{name: conditions[name] for name in OF_PERIODS if name in conditions}),
        "consumer_periods": _consumer_periods(periods, load_kw, demand),
        "producer_periods": _producer_periods(periods, conditions),
    }


def _loads(
    days: Days, members: np.ndarray, peak: int, demand: Demand, hours: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Per period and consumer."""
    shapes = days.in_steps(demand.shapes.reshape(len(days.weight), DAY_H, -1))
    means = np.tensordot(members / members.sum(axis=1, keepdims=True), shapes, axes=1).reshape(
        -1, shapes.shape[2]
    )
    highest = shapes[peak].max(axis=0)
    of_peak = np.divide(shapes[peak], highest, out=np.ones(shapes.shape[1:]), where=highest > 0)
    year_kw = _within_peaks(means[:, demand.shape] * demand.yearly_kwh, hours[len(of_peak) :], demand, notes)
    return np.vstack([of_peak[:, demand.shape] * demand.peak_kw, year_kw])


def _within_peaks(load_kw: np.ndarray, hours: np.ndarray, demand: Demand, notes: list[str]) -> np.ndarray:
    """min(f · load, peak), with f such that the year's heat stays."""
    over = load_kw.max(axis=0) > demand.peak_kw * (1 + 1e-9)
    if not over.any():
        return load_kw
    notes.append(
        f"consumers.csv: the profiles of {named(demand.ids[over])} would pass their peak_kw, so they are flatter. "
        "Their full-load hours are high for this weather."
    )
    low = np.ones(over.sum())
    high = np.full(over.sum(), MOST_FACTOR)
    for _ in range(BISECTIONS):
        factor = (low + high) / 2
        cut_kw = np.minimum(factor * load_kw[:, over], demand.peak_kw[over])
        is_short = hours @ cut_kw < demand.yearly_kwh[over]
        low = np.where(is_short, factor, low)
        high = np.where(is_short, high, factor)
    # A shape with many idle hours cannot hold all the heat, so the rest is spread over the room that is left.
    room_kw = demand.peak_kw[over] - cut_kw
    lacking_kwh = (demand.yearly_kwh[over] - hours @ cut_kw).clip(min=0)
    load_kw = load_kw.copy()
    load_kw[:, over] = cut_kw + room_kw * (lacking_kwh / (hours @ room_kw).clip(min=1e-9)).clip(max=1)
    return load_kw


def _condition(
    days: Days, members: np.ndarray, fullest: np.ndarray, name: str, notes: list[str]
) -> np.ndarray:
    """Per period. Prices and temperatures count where the heat is used, so they are weighted by it."""
    values = days.conditions[name]
    key = name.rpartition(".")[2]
    is_capacity = key in ("availability", "max_kw")
    by = np.ones_like(values) if is_capacity else days.total_kw + 1e-12 * days.total_kw.max()
    means = (members @ days.in_steps(values * by)) / (members @ days.in_steps(by))
    cold_days = fullest[:1]
    if is_capacity and len(fullest) > FULLEST_DAYS * 2:
        cold_days = fullest[:FULLEST_DAYS]
    by_period = np.r_[days.in_steps(values[cold_days]).min(axis=0), means.ravel()]
    if name == "electricity_per_kwh" and (by_period < 0).any():
        notes.append("electricity_per_kwh is below 0 in some periods, and counts as 0 there.")
        return by_period.clip(min=0)
    return by_period if key in PRICES else by_period.clip(values.min(), values.max())


def _consumer_periods(periods: pd.DataFrame, load_kw: np.ndarray, demand: Demand) -> pd.DataFrame | None:
    """Of the consumers that do not follow the periods' `load`."""
    differs = ~np.isclose(load_kw, np.outer(periods["load"], demand.peak_kw), rtol=1e-9, atol=0).all(axis=0)
    if not differs.any():
        return None
    own = pd.DataFrame(
        load_kw[:, differs].T, demand.ids[differs].rename("consumer"), periods["id"].rename("period")
    )
    return own.stack().rename("load_kw").reset_index()


def _producer_periods(periods: pd.DataFrame, conditions: dict[str, np.ndarray]) -> pd.DataFrame | None:
    by_plant: dict[str, pd.DataFrame] = {}
    for name, values in conditions.items():
        plant, _, column = name.rpartition(".")
        if plant:
            by_plant.setdefault(plant, pd.DataFrame({"producer": plant, "period": periods["id"]}))[column] = (
                values
            )
    return pd.concat(by_plant.values(), ignore_index=True) if by_plant else None
