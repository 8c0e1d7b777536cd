"""What a new import takes over from an earlier case: all that no layer gives."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from ...case import Case, Settings
from ...case.changes import orphans
from ...case.doubts import Doubt, named
from ...case.schema import SCHEMAS, Column
from .options import Options

#: The tables of the year, and the others that carry over.
_OF_THE_YEAR = ("periods", "consumer_periods", "producer_periods")
_OTHERS = ("outages", "scenarios", "consumer_scenarios")
#: The settings that each flag decides.
_SET_BY = {
    "design_supply_c": ("design_supply_c",),
    "design_return_c": ("design_return_c",),
    "return_c": ("fixed_return_c", "fixed_drop_k", "design_supply_c"),
    "full_load_hours": ("full_load_hours",),
    "name": ("name",),
}


def settings_like(earlier: Case, imported: Settings, options: Options) -> Settings:
    """The earlier case's, but for the coordinate system and what a flag states."""
    stated = [key for flag, keys in _SET_BY.items() if getattr(options, flag) is not None for key in keys]
    return earlier.settings.changed(**{key: getattr(imported, key) for key in ("crs", *stated)})


def with_tables_of(earlier: Case, case: Case, options: Options) -> Case:
    """Rows that name something which the new case lacks are left out, with a warning."""
    frames = {schema.name: getattr(case, schema.name) for schema in SCHEMAS}
    taken: dict[str, Any] = {}
    notes: list[str] = []
    for schema in SCHEMAS:
        table = getattr(earlier, schema.name)
        is_wanted = schema.name in _OTHERS or (schema.name in _OF_THE_YEAR and not options.makes_a_year)
        if table is None or not is_wanted:
            continue
        for column in schema.columns:
            if column.target:
                cells = table[column.name]
                is_gone = cells.notna() & ~cells.isin(frames[column.target]["id"])
                notes += _left_out(schema.name, cells[is_gone])
                table = table[~is_gone]
        frames[schema.name] = taken[schema.name] = table if len(table) else None
    if taken.get("consumer_periods") is not None:
        taken["consumer_periods"] = _rescaled(taken["consumer_periods"], earlier, case)
    if earlier.changes is not None:
        is_gone = orphans(earlier.changes, frames)
        notes += _left_out("changes", earlier.changes["id"][is_gone])
        taken["changes"] = earlier.changes[~is_gone]
    return replace(case, **taken, notes=(*case.notes, *notes, *_not_taken(earlier, case)))


def _left_out(table: str, ids: pd.Series) -> list[str]:
    if ids.empty:
        return []
    return [
        Doubt(f"{table}.csv: the rows for {named(ids, most=50)} are left out, as the new case has no such id")
    ]


def _rescaled(loads: pd.DataFrame, earlier: Case, case: Case) -> pd.DataFrame:
    """A building whose peak has changed keeps the shape of its year."""
    before, after = (each.as_written.consumers.set_index("id")["peak_kw"] for each in (earlier, case))
    factor = (after / before.where(before > 0)).fillna(0.0)
    return loads.assign(load_kw=loads["load_kw"] * loads["consumer"].map(factor))


def _is_stated(table: pd.DataFrame, column: Column) -> bool:
    return bool((table[column.name].dropna() != column.default).any())


def _not_taken(earlier: Case, case: Case) -> list[str]:
    """What was typed into the tables that the layers make anew."""
    notes: list[str] = []
    written = earlier.as_written
    for schema in SCHEMAS:
        old = getattr(written, schema.name)
        new = getattr(case, schema.name)
        if old is None or schema.name in (*_OF_THE_YEAR, *_OTHERS, "pipes", "changes"):
            continue
        if new is None:
            notes.append(Doubt(f"--like: {schema.name}.csv is not taken over; give its layer"))
        elif lost := [c.name for c in schema.columns if _is_stated(old, c) and not _is_stated(new, c)]:
            advice = "repeat the flags that gave them, or put them into changes.csv"
            notes.append(Doubt(f"--like: {named(lost)} of {schema.name}.csv are not taken over; {advice}"))
    return notes
