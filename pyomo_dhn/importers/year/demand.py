"""Each consumer's hourly load, as its yearly heat times one of a few shapes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...case import Case, InputError
from ...case.doubts import Doubt, named
from ...case.errors import nearest, shown
from ...case.text import canonical
from .inputs import WHOLE, Inputs
from .profiles import BDEW_RANGE_C, DEFAULT_TYPE, TYPES, chosen_profiles, shape, type_of
from .series import DAY_H, YEAR_H, calendar_of

LOAD_UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
#: Hourly loads that are off their consumers' peaks by this factor are in another unit.
UNIT_SLIP = 100.0
#: The total of a file may differ from the case's by this share without a note.
SAME_TOTAL = 0.02


@dataclass(frozen=True)
class Demand:
    shapes: np.ndarray  # per hour and shape, the share of the year's heat
    ids: pd.Index  # this and the rest per consumer
    shape: np.ndarray
    yearly_kwh: np.ndarray
    peak_kw: np.ndarray
    is_measured: np.ndarray  # whether it has hourly loads of its own

    @property
    def total_kw(self) -> np.ndarray:
        return self.shapes @ np.bincount(self.shape, self.yearly_kwh, self.shapes.shape[1])

    def with_peaks(self, keep: bool, notes: list[str]) -> Demand:
        """A peak that is kept still rises to a consumer's own hourly loads, and to its mean."""
        highest_kw = self.yearly_kwh * self.shapes.max(axis=0)[self.shape]
        if not keep:
            return replace(self, peak_kw=highest_kw)
        least_kw = np.where(self.is_measured, highest_kw, self.yearly_kwh / YEAR_H)
        raised = least_kw > self.peak_kw * (1 + 1e-9)
        if raised.any():
            notes.append(f"consumers.csv: peak_kw rises to the hourly loads at {named(self.ids[raised])}.")
        return replace(self, peak_kw=np.where(raised, least_kw, self.peak_kw))


def yearly_kwh(case: Case) -> np.ndarray:
    """Per consumer, as the case has it: over its periods, or else by full-load hours."""
    consumers = case.consumers.set_index("id")
    if case.periods is None:
        return (
            consumers["peak_kw"] * consumers["full_load_hours"].fillna(case.settings.full_load_hours)
        ).to_numpy()
    periods = case.periods.set_index("id")
    kwh = consumers["peak_kw"] * (periods["hours"] @ periods["load"])
    if case.consumer_periods is not None:
        own = case.consumer_periods
        usual_kw = own["consumer"].map(consumers["peak_kw"]) * own["period"].map(periods["load"])
        more_kwh = (own["load_kw"] - usual_kw) * own["period"].map(periods["hours"])
        kwh = kwh + more_kwh.groupby(own["consumer"]).sum().reindex(kwh.index, fill_value=0.0)
    return kwh.to_numpy(float)


def demand_of(case: Case, inputs: Inputs, kw_per_unit: float, profiles: str, notes: list[str]) -> Demand:
    """A consumer takes its own column of the loads, or its type's, or that of the whole, or else a profile."""
    consumers = case.consumers
    ids = pd.Index(consumers["id"])
    peak_kw = consumers["peak_kw"].to_numpy()
    kwh = yearly_kwh(case)
    is_measured = ids.isin(inputs.loads.columns)
    kwh = np.where(is_measured, inputs.load_totals.reindex(ids).to_numpy(float) * kw_per_unit, kwh)
    _check_unit(inputs, ids[is_measured], peak_kw[is_measured].sum(), kw_per_unit)
    names = _shape_names(consumers, inputs, is_measured, needs_one=kwh > 0, notes=notes)
    if WHOLE in names:
        _compare_totals(inputs, kwh[names == WHOLE].sum(), kw_per_unit, notes)
    if unused := [name for name in inputs.loads if name not in names]:
        notes.append(Doubt(f"{inputs.loads_name}: no consumer takes the columns {named(unused)}"))
    used, shape_of = np.unique(names, return_inverse=True)
    shapes = _shapes(used.tolist(), inputs, profiles, notes)
    empty = (shapes.sum(axis=0)[shape_of] == 0) & (kwh > 0)
    if empty.any():
        raise InputError(f"{inputs.loads_name}: {named(names[empty])} is 0 throughout, so it gives no shape")
    if not kwh.any():
        raise InputError("no consumer has any heat in the year")
    return Demand(
        shapes=shapes, ids=ids, shape=shape_of, yearly_kwh=kwh, peak_kw=peak_kw, is_measured=is_measured
    )


def _check_unit(inputs: Inputs, ids: pd.Index, peak_kw: float, kw_per_unit: float) -> None:
    highest_kw = inputs.loads[ids].max().sum() * kw_per_unit
    if highest_kw and peak_kw and not 1 / UNIT_SLIP < highest_kw / peak_kw < UNIT_SLIP:
        raise InputError(
            f"{inputs.loads_name}: its consumers peak at {highest_kw:,.6g} kW, and in consumers.csv at "
            f"{peak_kw:,.6g} kW. Say whether the hourly loads are in W, kW or MW"
        )


def _compare_totals(inputs: Inputs, case_kwh: float, kw_per_unit: float, notes: list[str]) -> None:
    file_kwh = inputs.load_totals[WHOLE] * kw_per_unit
    if abs(file_kwh - case_kwh) > SAME_TOTAL * case_kwh:
        notes.append(
            f"{inputs.loads_name}: its total of {file_kwh / 1e3:,.6g} MWh gives only the shape. "
            f"The buildings keep their {case_kwh / 1e3:,.6g} MWh."
        )


def _shape_names(
    consumers: pd.DataFrame, inputs: Inputs, is_measured: np.ndarray, needs_one: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Per consumer. One without heat has the empty name."""
    names = np.where(is_measured, consumers["id"], "").astype(object)
    unknown: dict[str, int] = {}
    untyped = []
    for row in np.flatnonzero(needs_one & ~is_measured).tolist():
        given = consumers["building_type"][row]
        text = given if isinstance(given, str) else DEFAULT_TYPE
        names[row] = f"type {type_of(text) or canonical(text)}"
        if names[row] in inputs.loads:
            continue
        if WHOLE in inputs.loads:
            names[row] = WHOLE
        elif type_of(text) is None:
            unknown.setdefault(text, row)
        elif not isinstance(given, str):
            untyped.append(consumers["id"][row])
    if unknown:
        raise InputError(_unknown_type(text, consumers["id"][row], row) for text, row in unknown.items())
    if untyped:
        notes.append(f"consumers.csv: without a building_type, {named(untyped)} count as {DEFAULT_TYPE}.")
    return names


def _unknown_type(text: str, consumer: str, row: int) -> str:
    guess = nearest(canonical(text), TYPES)
    hint = f"did you mean {guess!r}?" if guess else f"the types are {', '.join(TYPES)}"
    return f"consumers.csv, row {row + 2} ({consumer}): the building_type {shown(text)} is unknown; {hint}"


def _shapes(names: list[str], inputs: Inputs, profiles: str, notes: list[str]) -> np.ndarray:
    hour_weight = np.repeat(inputs.weight, DAY_H)
    shapes = {"": np.zeros(len(hour_weight))}
    for name, column in inputs.loads.items():
        shapes[str(name)] = column.to_numpy() / (hour_weight @ column.to_numpy() or 1.0)
    lacking = [name for name in names if name not in shapes]
    if lacking:
        if inputs.year is None or "air_c" not in inputs.conditions:
            raise InputError(
                f"{inputs.loads_name}: has no loads for the buildings of {named(lacking)}. "
                f"Add their columns, or one named {WHOLE} for all"
                + (", or give the weather" if inputs.year else "")
            )
        air_c = inputs.conditions["air_c"].set_axis(calendar_of(inputs.year))
        profiles = chosen_profiles(profiles, notes)
        if profiles == "bdew" and air_c.min() < BDEW_RANGE_C[0]:
            notes.append(
                f"The BDEW profiles end at {BDEW_RANGE_C[0]:g} °C, so colder hours have the load of that."
            )
        shapes |= {name: shape(profiles, name.removeprefix("type "), air_c) for name in lacking}
    return np.column_stack([shapes[name] for name in names])
