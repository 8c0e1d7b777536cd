"""A year of values from a file or a DataFrame, as the 8,760 hours of one calendar.

Series are matched by month, day and hour, so they may be of different years and may begin in any month.
"""

from __future__ import annotations

import calendar
import csv
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...case import InputError, Table, read_table
from ...case.doubts import named
from ...case.text import canonical, decoded, read_bytes
from .times import looks_like_a_time, parse_times

DAY_H = 24
YEAR_DAYS = 365
YEAR_H = YEAR_DAYS * DAY_H
HOUR = pd.Timedelta(hours=1)
#: A gap of up to so many hours is bridged by a straight line.
LONGEST_GAP_H = 6
#: Enough for a leap year in steps of five minutes.
MOST_ROWS = 110_000
TIME_COLUMNS = (
    "time",
    "timestamp",
    "datetime",
    "date_time",
    "date",
    "zeit",
    "datum",
    "zeitstempel",
    "mess_datum",
)
#: A year without a leap day, for series without dates.
PLAIN_YEAR = 2023
#: Clocks change on a Sunday, before this hour.
SUNDAY = 6
NIGHT_H = 5
#: In an EPW file: the lines of its header, the fields of the dry-bulb temperature, and the mark of a missing one.
EPW_HEADER = 8
EPW_AIR = 6
EPW_MISSING = 99.9

#: Gives the name under which a column is wanted, or None.
Wanted = Callable[[str], str | None]


@dataclass(frozen=True)
class Series:
    name: str
    values: pd.DataFrame  # a row for each hour from 1 January
    year: int
    totals: pd.Series  # per column, the sum over the hours, with any 29 February
    unused: list[str]  # the other columns


def read_series(source: Any, role: str, wanted: Wanted, notes: list[str]) -> Series:
    table = as_table(source, role)
    notes += table.notes
    time_columns = _time_columns(table)
    others = [name for name in table.columns if name not in time_columns]
    if not len(table):
        raise InputError(f"{table.name}: has no rows")
    names = {name: wanted(name) for name in others}
    if len(others) == 1 and names[others[0]] is None:
        names[others[0]] = wanted("")
    used = {name: own for name, own in names.items() if own is not None}
    if len(set(used.values())) < len(used):
        twice = [name for name, own in used.items() if list(used.values()).count(own) > 1]
        raise InputError(f"{table.name}: the columns {named(twice)} mean the same; keep one")
    frame = pd.DataFrame(table.numbers(*used), index=range(len(table))).rename(columns=used)
    if time_columns:
        cells = [
            " ".join(parts).strip()
            for parts in zip(*(table.columns[name] for name in time_columns), strict=True)
        ]
        times = _in_standard_time(table, parse_times(table, cells), notes)
    else:
        times = _counted_hours(table, notes)
    hourly = _hourly(table, frame.set_axis(times))
    is_leap_day = (hourly.index.month == 2) & (hourly.index.day == 29)
    if is_leap_day.any():
        notes.append(f"{table.name}: 29 February is left out, since a year of periods has {YEAR_H:,} hours.")
    values = _without_gaps(table, _on_the_calendar(table, hourly[~is_leap_day]), notes)
    return Series(
        name=table.name,
        values=values,
        year=int(pd.Series(hourly.index.year).mode().iloc[0]),
        totals=values.sum() + hourly[is_leap_day].sum(),
        unused=[name for name in others if name not in used],
    )


def as_table(source: Any, role: str) -> Table:
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name if source.name is not None else "values")
    if isinstance(source, pd.DataFrame):
        return _frame_table(source, role)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{role}: a file or a DataFrame is needed, not {type(source).__name__}")
    path = Path(source)
    if path.suffix.casefold() == ".epw":
        return _epw_table(path)
    return read_table(path, TIME_COLUMNS, max_rows=MOST_ROWS)


def _frame_table(frame: pd.DataFrame, role: str) -> Table:
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.set_axis(frame.index.to_timestamp())
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis("time").reset_index()
    columns = {
        str(name): ["" if pd.isna(cell) else str(cell) for cell in column.tolist()]
        for name, column in frame.items()
    }
    return Table(role, columns, list(range(len(frame))))


def _epw_table(path: Path) -> Table:
    """Its months come from different years, and its hours are named by their end."""
    rows = list(csv.reader(decoded(read_bytes(path), path.name, []).splitlines()))
    numbered = [(line, row) for line, row in enumerate(rows[EPW_HEADER:], EPW_HEADER + 1) if any(row)]
    has_leap_day = any(
        [cell.strip() for cell in row[1:3]] in (["2", "29"], ["02", "29"]) for _, row in numbered
    )
    columns: dict[str, list[str]] = {"time": [], "air_c": []}
    for line, row in numbered:
        try:
            month, day, hour = map(int, row[1:4])
            air_c = float(row[EPW_AIR])
        except (ValueError, IndexError):
            raise InputError(f"{path.name}, row {line}: not a line of an EPW file") from None
        columns["time"].append(f"{PLAIN_YEAR + has_leap_day}-{month}-{day} {hour - 1}:00")
        columns["air_c"].append("" if air_c >= EPW_MISSING else str(air_c))
    return Table(path.name, columns, [line for line, _ in numbered])


def _time_columns(table: Table) -> list[str]:
    """The first whose cells are dates, with any that has the clock's time beside it."""
    first_cells = {name: str(cells[0]) for name, cells in table.columns.items() if cells}
    is_named = {name: canonical(name) in TIME_COLUMNS for name in first_cells}
    clocks = [name for name, cell in first_cells.items() if re.fullmatch(r"\d{1,2}:\d{2}(:\d{2})?", cell)]
    candidates = sorted(first_cells, key=lambda name: not is_named[name])
    first = next(iter(first_cells), None)
    dated = [
        name
        for name in candidates
        if looks_like_a_time(first_cells[name]) and (is_named[name] or name == first)
    ]
    dated = dated or [name for name in candidates if is_named[name] and name not in clocks]
    return [*dated[:1], *clocks[:1]] if dated else []


def _counted_hours(table: Table, notes: list[str]) -> pd.DatetimeIndex:
    if len(table) not in (YEAR_H, YEAR_H + DAY_H):
        raise InputError(
            f"{table.name}: has no column of times, and {len(table):,} rows where a year has {YEAR_H:,} hours. "
            "Name that column 'time'"
        )
    notes.append(f"{table.name}: has no column of times, so its rows are the hours from 1 January.")
    return pd.date_range(f"{PLAIN_YEAR + (len(table) > YEAR_H)}-01-01", periods=len(table), freq="h")


def _step(times: pd.DatetimeIndex) -> pd.Timedelta:
    steps = np.diff(np.unique(times.to_numpy()))
    return pd.Timedelta(np.sort(steps)[len(steps) // 2]) if len(steps) else HOUR


def _in_standard_time(table: Table, times: pd.DatetimeIndex, notes: list[str]) -> pd.DatetimeIndex:
    """Local times skip an hour on one Sunday night, and repeat one on another. Those between are an hour ahead."""
    jump = np.r_[pd.Timedelta(0).to_timedelta64(), np.diff(times.to_numpy()) - _step(times).to_timedelta64()]
    is_sunday_night = (times.day_of_week == SUNDAY) & (times.hour < NIGHT_H)
    forward = np.flatnonzero(is_sunday_night & (jump == HOUR))
    back = np.flatnonzero(is_sunday_night & (jump == -HOUR))
    if len(forward) != 1 or len(back) != 1:
        return times
    rows = np.arange(len(times))
    is_summer = (rows >= forward[0]) ^ (rows >= back[0]) ^ (back[0] < forward[0])
    notes.append(
        f"{table.name}: the clocks change on {times[forward[0]]:%Y-%m-%d} and {times[back[0]]:%Y-%m-%d}, "
        "so summer time is turned into standard time."
    )
    return times - pd.to_timedelta(is_summer.astype(int), unit="h")


def _hourly(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """The mean of shorter steps. A longer step's value holds for all its hours."""
    times = frame.index
    repeated = np.flatnonzero(times.duplicated())
    if len(repeated):
        row = int(repeated[0])
        first = table.lines[int(np.argmax(times == times[row]))]
        raise InputError(
            f"{table.where(row)}: the time {times[row]:%Y-%m-%d %H:%M} is in row {first} already. If that is a "
            "clock change, write the times with their offsets, or in standard time"
        )
    step_h = int(_step(times) / HOUR)
    if step_h > DAY_H:
        raise InputError(
            f"{table.name}: its steps are {step_h:,} hours apart; a value for each day at least is needed"
        )
    hourly = frame.groupby(times.floor("h")).mean()
    longer = pd.concat([hourly.set_axis(hourly.index + later * HOUR) for later in range(max(step_h, 1))])
    return longer[~longer.index.duplicated()].sort_index()


def _on_the_calendar(table: Table, hourly: pd.DataFrame) -> pd.DataFrame:
    """A last row at the same hour as the first, a year on, only closes the series."""
    times = hourly.index
    after_leap_day = times.is_leap_year & (times.month > 2)
    hour = (times.day_of_year - 1 - after_leap_day) * DAY_H + times.hour
    is_again = pd.Index(hour).duplicated()
    if is_again.sum() > 1:
        raise InputError(
            f"{table.name}: runs from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}, which is more than a year; "
            "keep twelve months"
        )
    return hourly.set_axis(hour)[~is_again].reindex(range(YEAR_H))


def _without_gaps(table: Table, values: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The year is a ring, so a gap may span New Year."""
    filled = {}
    bridged = np.zeros(YEAR_H, bool)
    for name, column in values.items():
        known = np.flatnonzero(column.notna())
        if not len(known):
            raise InputError(f"{table.name}: the column {name!r} is empty")
        gap_h = np.diff(known, append=known[0] + YEAR_H) - 1
        if gap_h.max() > LONGEST_GAP_H:
            first = known[gap_h.argmax()] + 1
            raise InputError(
                f"{table.name}: {name!r} has no values for {gap_h.max():,} hours from {hour_name(first)}. "
                f"A whole year is needed, and only gaps of up to {LONGEST_GAP_H} hours are bridged"
            )
        filled[name] = np.interp(np.arange(YEAR_H), known, column.to_numpy()[known], period=YEAR_H)
        bridged |= column.isna().to_numpy()
    if bridged.any():
        missing = named(map(hour_name, np.flatnonzero(bridged).tolist()), 5)
        notes.append(f"{table.name}: missing hours are filled in from their neighbours: {missing}.")
    return pd.DataFrame(filled, index=values.index)


def hour_name(hour: int) -> str:
    time = pd.Timestamp(PLAIN_YEAR, 1, 1) + int(hour) % YEAR_H * HOUR
    return f"{time.day} {calendar.month_name[time.month]} {time:%H:%M}"


def calendar_of(year: int) -> pd.DatetimeIndex:
    """The hours of that year. For a leap year, those of one that has its weekdays from March on."""
    weekday = calendar.weekday(year, 3, 1)
    like = next(
        y for y in range(year, 0, -1) if not calendar.isleap(y) and calendar.weekday(y, 3, 1) == weekday
    )
    return pd.date_range(f"{like}-01-01", periods=YEAR_H, freq="h")
