"""Time stamps as people and programs write them."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

import pandas as pd

from ...case import InputError, Table
from ...case.errors import shown

_CLOCK = (
    r"(?:[T ,:]*(?P<hour>\d{1,2})(?:[:.]?(?P<minute>\d{2})(?::?\d{2}(?:\.\d+)?)?)?\s*(?P<half>[AP]M)?)?"
    r"\s*(?P<zone>Z|UTC|[+-]\d{2}(?::?\d{2})?)?"
)
#: With the year first, as in 2023-01-31 13:00, 2023013113 and 20230131:1310. With it last, as in 31.01.2023 13:00.
_YEAR_FIRST = re.compile(
    r"(?P<year>\d{4})(?:[-/.](?P<a>\d{1,2})[-/.](?P<b>\d{1,2})|(?P<c>\d{2})(?P<d>\d{2}))" + _CLOCK
)
_YEAR_LAST = re.compile(r"(?P<a>\d{1,2})[-/.](?P<b>\d{1,2})[-/.](?P<year>\d{4}|\d{2}(?!\d))" + _CLOCK)
#: A spreadsheet counts days from here. Its dates from 1954 to 2119 lie in this range.
_SERIAL_START = datetime(1899, 12, 30)
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")
MONTHS = 12
HALF_DAY_H = 12
CENTURY = 2000


def looks_like_a_time(cell: str) -> bool:
    return bool(_YEAR_FIRST.fullmatch(cell.upper()) or _YEAR_LAST.fullmatch(cell.upper()))


def parse_times(table: Table, cells: list[str]) -> pd.DatetimeIndex:
    """Stamps with offsets come back in the least of those, which is the zone's standard time."""
    if all(_SERIAL.fullmatch(cell) for cell in cells):
        days = [float(cell.replace(",", ".")) for cell in cells]
        return pd.DatetimeIndex([_SERIAL_START + timedelta(days=day) for day in days]).round("min")
    matches = [_YEAR_FIRST.fullmatch(cell.upper()) or _YEAR_LAST.fullmatch(cell.upper()) for cell in cells]
    found = [match for match in matches if match]
    # Over a year, the days pass 12 and the months do not.
    is_day_first = not any(match.re is _YEAR_LAST and int(match["b"]) > MONTHS for match in found)
    times = []
    for row, match in enumerate(matches):
        time = match and _time(match, is_day_first)
        if not time:
            raise InputError(f"{table.where(row)}: {shown(cells[row])} is no time such as 2023-01-31 13:00")
        times.append(time)
    offsets = [_offset(match["zone"]) for match in found]
    standard = min(offsets)
    return pd.DatetimeIndex([time - offset + standard for time, offset in zip(times, offsets, strict=True)])


def _time(match: re.Match[str], is_day_first: bool) -> datetime | None:
    parts = match.groupdict()
    month = int(parts["a"] or parts["c"])
    day = int(parts["b"] or parts["d"])
    if match.re is _YEAR_LAST and is_day_first:
        month, day = day, month
    year = int(parts["year"]) + (CENTURY if len(parts["year"]) == 2 else 0)
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % HALF_DAY_H + (HALF_DAY_H if parts["half"] == "PM" else 0)
    if hour > 2 * HALF_DAY_H:  # 24:00 is the end of its day
        return None
    try:
        return datetime(year, month, day, minute=int(parts["minute"] or 0)) + timedelta(hours=hour)
    except ValueError:
        return None


def _offset(zone: str | None) -> timedelta:
    if zone in (None, "Z", "UTC"):
        return timedelta()
    assert zone is not None
    digits = zone[1:].replace(":", "")
    size = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return -size if zone[0] == "-" else size
