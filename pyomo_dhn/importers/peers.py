"""What the importers of other design tools share: loads, radiators and the finished case."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..case import Case, InputError, Settings, Table
from ..case.checks import check_case
from ..case.errors import shown
from ..case.rules import WATER_C
from ..case.year import YEAR_H, with_periods

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}


@dataclass(frozen=True)
class Demand:
    """All that the files say about loads. Both frames are time steps by consumer ids."""

    peak_kw: pd.Series
    series_kw: pd.DataFrame | None = None
    full_load_hours: pd.DataFrame | None = None


def kw_per_unit(peaks: np.ndarray, unit: str | None, file: str, notes: list[str]) -> float:
    """The factor from these peak loads to kW, provided that it makes them plausible."""
    named = {name.casefold(): name for name in KW_PER_UNIT}.get(str(unit or "kW").casefold())
    if named is None:
        raise InputError(f"load_unit must be W, kW or MW, not {shown(unit)}")
    loads = peaks[peaks > 0]
    if not len(loads):
        raise InputError(f"{file}: no active consumer has a load above 0")

    def plausible(name: str, stated: bool) -> bool:
        # A stated unit is believed for a district of factories or of sheds, but not beyond any network.
        low, high = (0.05, 5e5) if stated else (0.5, 2e3)
        return bool(
            low <= np.median(loads) * KW_PER_UNIT[name] <= high and loads.sum() * KW_PER_UNIT[name] <= 1e7
        )

    def figures(name: str) -> str:
        typical, total = (float(f"{kw * KW_PER_UNIT[name]:.6g}") for kw in (np.median(loads), loads.sum()))
        return f"{typical:,.10g} kW for the median consumer and {total:,.10g} kW in all"

    if not plausible(named, unit is not None):
        hints = [
            f"If they are in {name}, that is {figures(name)}: give --load-unit {name} (load_unit={name!r} in Python)."
            for name in KW_PER_UNIT
            if plausible(name, False)
        ]
        if plausible(named, True):
            hints.append(f"If they really are in {named}, give --load-unit {named}.")
        advice = " ".join(hints) or "Check that they are peak loads, in W, kW or MW."
        raise InputError(f"{file}: read as {named}, the loads are implausible: {figures(named)}. {advice}")
    notes.append(f"{file}: loads are read as {named}, which gives {figures(named)}.")
    return KW_PER_UNIT[named]


def check_supply(supply_c: float, source: str) -> None:
    if not (WATER_C.holds(supply_c) and supply_c >= 30):
        raise InputError(f"{source} must be between 30 and 200 (degrees Celsius), not {supply_c:g}")


def with_series(case: Case, demand: Demand, periods: int) -> Case:
    """A load series of several steps becomes periods. Without hours of their own, its steps share a year."""
    series = demand.series_kw
    if series is None or len(series) < 2 or not periods:
        return case
    hours = None
    basis = "taken to share a year equally"
    if demand.full_load_hours is not None:
        hours = (series * demand.full_load_hours).sum(axis=1) / series.sum(axis=1).clip(lower=1e-9)
        hours = hours * min(1, YEAR_H / max(hours.sum(), 1e-9))
        basis = "each with its full-load hours"
    case = with_periods(case, series, periods, hours=hours)
    note = (
        f"The {len(series):,} time steps, {basis}, became {len(case.periods) - 1} periods and the peak: "
        "see periods.csv. --periods 0 designs for the peak alone."
    )
    return replace(case, notes=(*case.notes, note))


def some(ids: Iterable[str]) -> str:
    names = list(ids)
    return ", ".join(map(shown, names[:10])) + (f" and {len(names) - 10:,} more" if len(names) > 10 else "")


def finished(
    tables: Mapping[str, Table],
    pipes: pd.DataFrame | None,
    settings: Settings,
    notes: list[str],
    folder: Path,
) -> Case:
    """The case, with any fault reported by the user's own file and row."""
    frames, found = check_case(tables, settings, [])
    return Case(**frames, pipes=pipes, settings=settings, notes=(*notes, *found), source=folder)
