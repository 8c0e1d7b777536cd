"""Representative days for a case, from the weather and its buildings' types, or from the user's own series."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...case import Case, InputError
from ...case.doubts import Doubt
from ...case.errors import shown
from .days import Days, grouped, period_tables
from .demand import LOAD_UNITS, Demand, demand_of
from .inputs import read_inputs
from .profiles import PROFILES
from .series import DAY_H

__all__ = ["with_year"]

MOST_DAYS = 40


def with_year(
    case: Case,
    weather: Any = None,
    days: int = 8,
    step_h: int = 4,
    *,
    loads: Any = None,
    load_unit: str = "kW",
    prices: Any = None,
    profiles: str = "auto",
    typical_days: Any = None,
    counts: Any = None,
    keep_peaks: bool = True,
) -> Case:
    """The case with periods for so many `days`, of which one is the peak. Each building keeps its yearly heat.

    weather, loads, prices: each a file, or a DataFrame with times as its index or in a column.
    profiles: "bdew" from demandlib, "degree-days", or "auto" for the first where it is installed.
    typical_days, counts: days that tsam has chosen and how often each stands, in place of those three and `days`.
    keep_peaks: if False, each building's `peak_kw` becomes its highest hourly load.
    """
    _check(case, days, step_h, load_unit, profiles)
    notes: list[str] = []
    inputs = read_inputs(case, weather, loads, prices, typical_days, counts, notes)
    demand = demand_of(case, inputs, LOAD_UNITS[load_unit.casefold()], profiles, notes)
    demand = demand.with_peaks(keep_peaks, notes)
    by_day = Days.of(inputs, demand.total_kw, int(step_h))
    label = grouped(by_day, int(days) - 1) if typical_days is None else np.arange(len(inputs.weight))
    tables = period_tables(by_day, label, demand, notes)
    if case.producer_periods is not None and len(case.producer_periods):
        notes.append(Doubt("producer_periods.csv: its rows were for the earlier periods, and are left out"))
    return replace(case, consumers=_consumers(case, demand), notes=(*case.notes, *notes), **tables)


def _consumers(case: Case, demand: Demand) -> Any:
    """The periods now hold what the full-load hours said."""
    return case.consumers.assign(peak_kw=demand.peak_kw, full_load_hours=np.nan)


def _check(case: Case, days: Any, step_h: Any, load_unit: Any, profiles: Any) -> None:
    steps = [step for step in range(1, DAY_H + 1) if DAY_H % step == 0]
    problems = []
    if not isinstance(case, Case):
        problems.append(f"with_year needs a Case, as read_case returns, not {type(case).__name__}")
    if days not in range(2, MOST_DAYS + 1):
        problems.append(
            f"days must be a whole number from 2 to {MOST_DAYS}, the peak included, not {shown(days)}"
        )
    if step_h not in steps:
        problems.append(f"step_h must be one of {', '.join(map(str, steps))}, not {shown(step_h)}")
    if str(load_unit).casefold() not in LOAD_UNITS:
        problems.append(f"the unit of hourly loads must be W, kW or MW, not {shown(load_unit)}")
    if profiles not in PROFILES:
        problems.append(f"profiles must be {' or '.join(map(repr, PROFILES))}, not {shown(profiles)}")
    if problems:
        raise InputError(problems)
