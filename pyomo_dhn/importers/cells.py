"""Other tools' tables, reshaped cell by cell so that a fault still names the user's file and row."""

from __future__ import annotations

import re
from collections.abc import Iterable
from math import isnan

from ..case import InputError, Table
from ..case.columns import TRUTH
from ..case.errors import shown
from ..case.numerals import Exact
from ..case.text import canonical


def flags(table: Table, column: str, default: bool) -> list[bool]:
    """An empty cell takes the default, as does every row if the column is absent."""
    cells = table.columns.get(column, [""] * len(table))
    if faults := [row for row, cell in enumerate(cells) if cell and cell.casefold() not in TRUTH]:
        raise InputError(
            f"{table.where(row)}: {column} must be 1 or 0, not {shown(cells[row])}" for row in faults
        )
    return [TRUTH.get(cell.casefold(), default) for cell in cells]


def only(table: Table, keep: list[bool]) -> Table:
    """These rows, which keep their line numbers."""
    rows = [row for row, kept in enumerate(keep) if kept]
    columns = {name: [cells[row] for row in rows] for name, cells in table.columns.items()}
    lines = [table.lines[row] for row in rows]
    return Table(table.name, columns, lines, table.header_line, table.delimiter, table.notes)


def number_cells(values: Iterable[float]) -> list[str]:
    # Twelve digits drop the noise of a change of unit.
    return ["" if isnan(value) else Exact(f"{value:.12g}") for value in values]


def with_attributes(ours: dict[str, list[str]], theirs: dict[str, list[str]]) -> dict[str, list[str]]:
    """Our columns, then the user's. One of theirs that has a name of ours gets the prefix `input_`."""
    columns = dict(ours)
    taken = set(ours)
    for name, cells in theirs.items():
        while canonical(name) in taken:
            name = f"input_{name}"
        taken.add(canonical(name))
        columns[name] = cells
    return columns


def whole(cells: list[str]) -> list[str]:
    """Without the `.0` that pandas and spreadsheets may put on a whole column of integers."""
    found = [re.fullmatch(r"(.*\d)[.,]0+", cell) for cell in cells]
    return [match[1] for match in found if match] if all(found) else cells
