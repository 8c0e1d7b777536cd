"""What a year is made from: the user's series, sorted into loads, and conditions of periods and plants."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...case import Case, InputError
from ...case.doubts import Doubt, named
from ...case.errors import nearest, shown
from ...case.rules import ANY_NUMBER, HEAT_KW, Rule
from ...case.schema import PERIODS, PRODUCER_PERIODS
from ...case.text import canonical
from .profiles import type_of
from .series import DAY_H, PLAIN_YEAR, YEAR_DAYS, Series, as_table, hour_name, read_series

#: The name of a load that gives every building its shape.
WHOLE = "load"
PRICES = ("heat_per_kwh", "electricity_per_kwh", "export_per_kwh")
OF_PERIODS = ("air_c", "ambient_c", *PRICES)
#: A plant's series is named after it, as in solar.availability.
OF_PLANTS = ("availability", "source_c", "heat_per_kwh", "max_kw", "supply_c")
_AIR = re.compile(
    r"(air|outdoor|outside|dry_?bulb|(luft|aussen)?temp(eratur|erature)?|t2m|t_?air|tt_tu|t)([_(\[].*)?"
)
_LOAD = re.compile(r"(load|total|demand|heat)(_[kmw]{1,2})?")
_RULES = {column.name: column.rule for schema in (PERIODS, PRODUCER_PERIODS) for column in schema.columns}
#: The days that typical ones stand for may miss a year's by this share.
NEARLY_A_YEAR = 0.03


@dataclass(frozen=True)
class Inputs:
    """Each frame has 24 rows for each day."""

    conditions: pd.DataFrame
    loads: pd.DataFrame  # by consumer's id, by building type, or `WHOLE`
    load_totals: pd.Series  # over the year
    loads_name: str
    weight: np.ndarray  # per day, how many it stands for
    year: int | None  # None if the days do not follow each other


def read_inputs(
    case: Case, weather: Any, loads: Any, prices: Any, typical_days: Any, counts: Any, notes: list[str]
) -> Inputs:
    if typical_days is not None:
        if any(source is not None for source in (weather, loads, prices)):
            raise InputError(
                "typical days hold their own weather, loads and prices; give those as their columns"
            )
        return _typical_days(case, typical_days, counts, notes)
    if counts is not None:
        raise InputError("counts belong to typical days")
    if weather is None and loads is None:
        raise InputError("a year needs the weather, or hourly loads")
    read = []
    for source, role, alone in ((weather, "weather", "air_c"), (prices, "prices", None)):
        if source is not None:
            read.append(read_series(source, role, partial(_condition, case, alone), notes))
            _check_conditions(read[-1], role, notes)
    conditions = pd.concat([series.values for series in read], axis=1) if read else pd.DataFrame()
    if conditions.columns.duplicated().any():
        raise InputError(
            f"{named(conditions.columns[conditions.columns.duplicated()])} is in both weather and prices"
        )
    own = None if loads is None else _read_loads(case, loads, notes)
    return Inputs(
        conditions=conditions,
        loads=pd.DataFrame() if own is None else own.values,
        load_totals=pd.Series() if own is None else own.totals,
        loads_name="" if own is None else own.name,
        weight=np.ones(YEAR_DAYS),
        year=read[0].year if weather is not None else PLAIN_YEAR,
    )


def _condition(case: Case, alone: str | None, header: str) -> str | None:
    """`alone` is what a file's only column means, which is asked for with an empty header."""
    if not header:
        return alone
    plant, _, name = header.rpartition(".")
    if plant in set(case.producers["id"]) and canonical(name) in OF_PLANTS:
        return f"{plant}.{canonical(name)}"
    if canonical(header) in OF_PERIODS:
        return canonical(header)
    return "air_c" if alone == "air_c" and _AIR.fullmatch(canonical(header)) else None


def _load(ids: set[str], types: set[str], header: str) -> str | None:
    if header in ids:
        return header
    if canonical(header) in types or type_of(header):
        return f"type {type_of(header) or canonical(header)}"
    return WHOLE if not header or _LOAD.fullmatch(canonical(header)) else None


def _load_names(case: Case) -> Any:
    consumers = case.consumers
    return partial(_load, set(consumers["id"]), set(map(canonical, consumers["building_type"].dropna())))


def _check_conditions(series: Series, role: str, notes: list[str]) -> None:
    if role == "weather" and "air_c" not in series.values:
        raise InputError(
            f"{series.name}: name the column of the air's temperature air_c; there are {named(series.unused)}"
        )
    if not len(series.values.columns):
        raise InputError(
            f"{series.name}: needs a column {' or '.join(PRICES)}; there are {named(series.unused)}"
        )
    if series.unused:
        note = f"{series.name}: the columns {named(series.unused)} have no effect."
        is_meant = role == "prices" or any(name.rpartition(".")[2] in OF_PLANTS for name in series.unused)
        notes.append(Doubt(note) if is_meant else note)
    _check_ranges(series.name, series.values)


def _check_ranges(name: str, values: pd.DataFrame, rule: Rule | None = None) -> None:
    """A price may be negative in single hours."""
    for header, column in values.items():
        key = str(header).rpartition(".")[2]
        own = rule or (ANY_NUMBER if key in PRICES else _RULES[key])
        assert own is not None
        broken = np.flatnonzero(~own.holds(column.to_numpy()))
        if len(broken):
            when = hour_name(broken[0]) if len(values) == YEAR_DAYS * DAY_H else f"step {broken[0]}"
            raise InputError(f"{name}, at {when}: {own.fault(str(header), column.iloc[broken[0]])}")


def _read_loads(case: Case, source: Any, notes: list[str]) -> Series:
    series = read_series(source, "loads", _load_names(case), notes)
    _refuse_unknown(case, series.name, series.unused)
    _check_ranges(series.name, series.values, HEAT_KW)
    return series


def _refuse_unknown(case: Case, name: str, headers: list[str]) -> None:
    problems = []
    for header in headers:
        guess = nearest(header, [*case.consumers["id"], *OF_PERIODS])
        hint = f"; did you mean {guess!r}?" if guess else ""
        problems.append(f"{name}: the column {shown(header)} is no consumer's id and no building type{hint}")
    if problems:
        raise InputError(problems)


def _typical_days(case: Case, source: Any, counts: Any, notes: list[str]) -> Inputs:
    """tsam's table has the number of the day and then that of the step. With segments, their lengths come third."""
    if isinstance(source, pd.DataFrame) and source.index.nlevels > 1:
        source = source.reset_index()
    table = as_table(source, "typical days")
    frame = pd.DataFrame(table.numbers(*table.columns))
    headers = list(table.columns)[2:]
    if frame.isna().any(axis=None) or not headers:
        raise InputError(f"{table.name}: needs the day, the step and then the series, without empty cells")
    day = frame.iloc[:, 0].astype(int)
    lengths = frame.pop("Segment Duration") if "Segment Duration" in frame else day * 0 + 1
    weight = _day_weights(table.name, day, frame.pop("count") if "count" in frame else None, counts)
    headers = [header for header in headers if header in frame]
    hourly = pd.concat(
        [_in_hours(table.name, rows, lengths[rows.index]) for _, rows in frame[headers].groupby(day)]
    )
    hourly = hourly.reset_index(drop=True)

    load_name = _load_names(case)
    conditions = {header: name for header in headers if (name := _condition(case, "air_c", header))}
    loads = {header: name for header in headers if header not in conditions and (name := load_name(header))}
    _refuse_unknown(case, table.name, [header for header in headers if header not in conditions | loads])
    inputs = Inputs(
        conditions=hourly[list(conditions)].rename(columns=conditions),
        loads=hourly[list(loads)].rename(columns=loads),
        load_totals=(np.repeat(weight, DAY_H) @ hourly[list(loads)]).rename(loads),
        loads_name=table.name,
        weight=weight,
        year=None,
    )
    _check_ranges(table.name, inputs.conditions)
    _check_ranges(table.name, inputs.loads, HEAT_KW)
    return inputs


def _day_weights(name: str, day: pd.Series, column: pd.Series | None, counts: Any) -> np.ndarray:
    if counts is None and column is None:
        raise InputError(f"{name}: say how many days each stands for, in a column count")
    given = pd.Series(counts) if column is None else column.groupby(day).first()
    weight = given.reindex(np.unique(day)).to_numpy(float)
    if not (weight >= 0).all() or abs(weight.sum() / YEAR_DAYS - 1) > NEARLY_A_YEAR:
        raise InputError(
            f"{name}: each day needs a count, and the counts must add up to a year, not {np.nansum(weight):g}"
        )
    return weight * YEAR_DAYS / weight.sum()


def _in_hours(name: str, day: pd.DataFrame, lengths: pd.Series) -> pd.DataFrame:
    """One day's 24 means."""
    steps = day.to_numpy().repeat(lengths.to_numpy(int), axis=0)
    if DAY_H % len(steps) and len(steps) % DAY_H:
        raise InputError(f"{name}: {len(steps)} steps do not make the hours of a day")
    by_hour = steps.repeat(DAY_H, axis=0).reshape(DAY_H, len(steps), -1).mean(axis=1)
    return pd.DataFrame(by_hour, columns=day.columns)
