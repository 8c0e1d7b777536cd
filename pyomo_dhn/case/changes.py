"""changes.csv: edits of single cells, which apply after the tables are read."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from .columns import Checked, check_cells
from .errors import nearest, shown
from .schema import ARCS, SCHEMAS, Column, Schema
from .streets import arcs_by_street, street_ids, street_names
from .table import Table
from .text import canonical

#: Not a table of its own: a row for it changes every arc along that street.
STREETS = "streets"
_SCHEMAS = {schema.name: schema for schema in SCHEMAS if schema.key} | {STREETS: ARCS}

Frames = dict[str, pd.DataFrame]


class Edit(NamedTuple):
    """A cell that a change has written, with what it held before."""

    table: str
    id: str
    column: str
    before: Any
    after: Any


def check_changes(changes: Checked, tables: Mapping[str, Checked]) -> None:
    """Reports the faulty rows, and gives the others their proper spelling, with each value as plain text."""
    frame = changes.frame
    _spell(changes, "table", frame.index, list(_SCHEMAS))
    sound = ~changes.faulty("table")
    for name, rows in frame[sound].groupby("table").groups.items():
        schema = _SCHEMAS[name]
        _spell(changes, "column", rows, schema.names[1:])
        if schema.name in tables:
            _check_ids(changes, rows, name, tables[schema.name].frame)
        else:
            changes.reject("table", frame.index.isin(rows), lambda row: _absent(frame["table"][row]))
    sound = ~(changes.faulty("table") | changes.faulty("column"))
    for (name, column), rows in frame[sound].groupby(["table", "column"]).groups.items():
        _check_values(changes, rows, _column(_SCHEMAS[name], column), tables)


def _absent(table: str) -> str:
    return f"the case has no {table}"


def _column(schema: Schema, name: str) -> Column:
    return schema.columns[schema.names.index(name)]


def _spell(changes: Checked, field: str, rows: pd.Index, known: list[str]) -> None:
    frame = changes.frame
    spelled = {canonical(name): name for name in known}
    if field == "table":
        spelled |= {canonical(form): name for name in known for form in (name[:-1], f"{name}.csv")}
    given = frame.loc[rows, field].dropna()
    found = given.map(lambda text: spelled.get(canonical(text)))

    def cause(row: int) -> str:
        guess = nearest(given[row], known)
        hint = f"did you mean {guess!r}?" if guess else f"it is one of {', '.join(known)}"
        return f"no {field} {shown(given[row])} can be changed; {hint}"

    changes.reject(field, frame.index.isin(found.index[found.isna()]), cause)
    frame.loc[found.dropna().index, field] = found.dropna()


def _check_ids(changes: Checked, rows: pd.Index, name: str, target: pd.DataFrame) -> None:
    ids = changes.frame["id"]
    known = _positions(name, target)
    # macOS may store an accent apart from its letter.
    composed = {unicodedata.normalize("NFC", key): key for key in known if isinstance(key, str)}
    others = ids[rows][ids[rows].notna() & ~ids[rows].isin(known.keys())]
    changes.frame.loc[others.index, "id"] = [
        composed.get(unicodedata.normalize("NFC", key), key) for key in others
    ]
    ids = changes.frame["id"]
    unknown = ids.index.isin(rows) & ~ids.isin(known.keys())
    what = "street with the name or id" if name == STREETS else f"row of {name} with the id"
    changes.reject("id", unknown, lambda row: f"there is no {what} {shown(ids[row])}{_hint(ids[row], known)}")


def _hint(given: str, known: Iterable[str]) -> str:
    """Spreadsheets drop leading zeros, and people change the letter case and the spaces."""

    def bare(text: str) -> str:
        return "".join(filter(str.isalnum, str(text).casefold())).lstrip("0")

    guess = next((key for key in known if bare(key) == bare(given)), None)
    return "" if guess is None else f"; did you mean {shown(guess)}?"


def _positions(name: str, target: pd.DataFrame) -> dict[str, list[int]]:
    """The rows of a table that each id stands for."""
    if name == STREETS:
        return arcs_by_street(target)
    return {key: [position] for position, key in enumerate(target.iloc[:, 0])}


def _check_values(changes: Checked, rows: pd.Index, column: Column, tables: Mapping[str, Checked]) -> None:
    given = changes.table.columns.get("value", [""] * len(changes.table))
    cells = Table(
        changes.table.name,
        {column.name: [given[row] for row in rows]},
        [changes.table.lines[row] for row in rows],
        delimiter=changes.table.delimiter,
    )
    values, problems = check_cells(cells, column, tables)
    changes.faults += [(rows[0], problem) for problem in problems]
    changes.frame.loc[rows, "value"] = pd.Series(map(_as_text, values), index=rows, dtype=object)
    if column.name in ("existing_pipe", "new_pipe") and "pipes" in tables:
        pipe = changes.frame["value"]
        names = tables["pipes"].frame["name"]
        unknown = pipe.index.isin(rows) & pipe.notna() & ~pipe.isin(names)
        changes.reject(
            "value",
            unknown,
            lambda row: f"the catalogue has no pipe {shown(pipe[row])}{_hint(pipe[row], names)}",
        )


def _as_text(value: Any) -> str | None:
    if pd.isna(value):
        return None
    if isinstance(value, str):
        return value
    return str(value).lower().removesuffix(".0")


def _from_text(text: str | None, column: Column) -> Any:
    if text is None or pd.isna(text):
        return None
    if column.kind == "boolean":
        return text == "true"
    return float(text) if column.kind == "number" else text


def with_changes(frames: Frames) -> tuple[Frames, tuple[Edit, ...]]:
    """The checked tables as their `changes` leave them. Later rows win, and a single arc wins over its street."""
    changes = frames["changes"]
    is_of_street = changes["table"] == STREETS
    in_order = pd.concat([changes[is_of_street], changes[~is_of_street]])
    positions = {name: _positions(name, frames[_SCHEMAS[name].name]) for name in set(changes["table"])}
    cells: dict[tuple[str, str], dict[int, Any]] = defaultdict(dict)
    for name, key, column, text in in_order[["table", "id", "column", "value"]].itertuples(index=False):
        schema = _SCHEMAS[name]
        for written, value in _implied(column, _from_text(text, _column(schema, column))):
            cells[schema.name, written] |= dict.fromkeys(positions[name][key], value)
    edits = tuple(_edits(frames, cells))
    return _written(frames, [(edit, edit.after) for edit in edits]), edits


def _implied(column: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The cell itself, and those that would contradict it."""
    yield column, value
    if column == "laying" and value == "forbidden":
        yield "new_pipe", None
    if column == "new_pipe" and value is not None:
        yield "laying", None
        yield "locked", None


def _edits(frames: Frames, cells: dict[tuple[str, str], dict[int, Any]]) -> Iterator[Edit]:
    for (table, column), values in cells.items():
        ids = frames[table].iloc[:, 0].tolist()
        before = frames[table][column].tolist()
        for position, value in values.items():
            yield Edit(table, ids[position], column, before[position], value)


def without_edits(frames: Frames, edits: tuple[Edit, ...]) -> Frames:
    """The tables as they were before. A cell that has been given yet another value keeps it."""
    present = {}
    for table, column in {(edit.table, edit.column) for edit in edits if edit.table in frames}:
        present[table, column] = dict(zip(frames[table].iloc[:, 0], frames[table][column], strict=True))

    def is_as_written(edit: Edit) -> bool:
        cells = present.get((edit.table, edit.column), {})
        return edit.id in cells and _as_text(cells[edit.id]) == _as_text(edit.after)

    return _written(frames, [(edit, edit.before) for edit in edits if is_as_written(edit)])


def _written(frames: Frames, values: list[tuple[Edit, Any]]) -> Frames:
    by_column: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    for edit, value in values:
        by_column[edit.table, edit.column][edit.id] = None if pd.isna(value) else value
    frames = dict(frames)
    for (table, column), cells in by_column.items():
        frame = frames[table]
        pairs = zip(frame.iloc[:, 0], frame[column], strict=True)
        kind = float if frame[column].dtype == float else object
        written = pd.Series([cells.get(key, old) for key, old in pairs], index=frame.index, dtype=kind)
        frames[table] = frame.assign(**{column: written})
    return frames


def spills(frames: Frames) -> Iterator[str]:
    """A warning for each changed street that shares an arc with another."""
    changes = frames["changes"]
    arcs = frames["arcs"]
    along = arcs_by_street(arcs)
    labels = street_names(arcs).tolist(), street_ids(arcs).tolist()
    for street in changes["id"][changes["table"] == STREETS].unique():
        lists = [of_arcs[arc] for of_arcs in labels for arc in along[street] if street in of_arcs[arc]]
        if others := sorted({other for listed in lists for other in listed} - {street}):
            yield f"changes.csv: the change to {street} also applies to a stretch of {', '.join(others)}"


def orphans(changes: pd.DataFrame, frames: Mapping[str, pd.DataFrame | None]) -> pd.Series:
    """For each checked change, whether it names something that these tables lack."""
    known = {}
    for name in set(changes["table"]):
        target = frames.get(_SCHEMAS[name].name)
        known[name] = {} if target is None else _positions(name, target)
    pairs = zip(changes["table"], changes["id"], strict=True)
    return pd.Series([key not in known[name] for name, key in pairs], index=changes.index, dtype=bool)
