"""One table against its schema, by the same steps whether it came from a file or from a DataFrame."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError, nearest, shown
from .headers import meant, stem
from .numerals import Exact
from .schema import SCHEMAS, Column, Schema
from .settings import KEYS, home
from .table import Table, repeated_names
from .text import canonical, trimmed

# As Excel writes them in its common languages, and as people do.
_YES = """true yes y 1 1.0 1,0 wahr ja vrai oui verdadero verdadeiro vero si sí sì waar sand sant sann tosi prawda
pravda igaz doğru истина"""
_NO = """false no n 0 0.0 0,0 falsch nein faux non falso onwaar nee nej falsk falskt usann epätosi fałsz nepravda
hamis yanlış yanliş ложь"""
TRUTH = {
    **dict.fromkeys(_YES.split(), True),
    **dict.fromkeys(_NO.split(), False),
}
NOT_USED = "is not used"
#: Columns of some table that are harmless in any other, and ones that a layer's attributes often bring along.
_LABELS = ("id", "name", "geometry", "table", "column", "value")
_ATTRIBUTES = ("x", "y", "kind", "use", "hours", "load", "share", "period", "day", "building_type")
_NO_COLUMN = {
    "out_in": "Outages are listed in outages.csv.",
    "absent_in": "Who is absent is listed in consumer_scenarios.csv.",
}


@dataclass
class Checked:
    """A table in its proper types, with what is wrong in it so far. Faulty numbers are NaN."""

    table: Table
    frame: pd.DataFrame = None
    faults: list[tuple[int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _faulty: dict[str, np.ndarray] = field(default_factory=dict)

    def faulty(self, column: str) -> np.ndarray:
        """The rows whose cell in this column has been reported."""
        if column not in self._faulty:
            self._faulty[column] = np.zeros(len(self.table), bool)
            self._faulty[column][list(self.table.ragged)] = True
        return self._faulty[column]

    def reject(self, column: str, rows: Any, cause: Callable[[int], str]) -> None:
        """Report the rows in a mask. A cell is reported once, so that one slip makes one message."""
        faulty = self.faulty(column)
        for row in np.flatnonzero(np.asarray(rows, bool) & ~faulty).tolist():
            self.faults.append((row, f"{self.table.where(row)}: {cause(row)}"))
            faulty[row] = True

    @property
    def problems(self) -> list[str]:
        return [message for _, message in sorted(self.faults, key=lambda fault: fault[0])]


def check_table(source: Table | pd.DataFrame, schema: Schema, earlier: Mapping[str, Checked]) -> Checked:
    """Faults in cells go into the result. A table that cannot be checked at all raises InputError."""
    if isinstance(source, Table):
        table = source
        numbers = dict[str, np.ndarray]()
        extra = {name: _objects(cells) for name, cells in table.columns.items() if name not in schema.names}
    else:
        table, numbers, extra = _from_frame(source, schema)
    _check_shape(table, schema, [*table.columns, *numbers, *extra], isinstance(source, Table))

    checked = Checked(table, notes=list(table.notes))
    absent = [name for name in schema.names if name not in table.columns and name not in numbers]
    for name in extra:
        unused = f"{table.name}: column {shown(name)} {NOT_USED}"
        if guess := meant(name, absent):
            checked.notes.append(f"{unused}. Did you mean {guess!r}?")
        elif key := next(
            (key for key in KEYS if stem(key) == stem(name) and KEYS[key].metadata["section"]), None
        ):
            checked.notes.append(f"{unused}. One value for the whole case is {key} {home(key)} of case.toml.")
        elif remark := _belongs_elsewhere(name, schema):
            checked.notes.append(f"{table.name}: column {shown(name)} {remark}")
    decimal = table.decimal_mark(
        c.name for c in schema.columns if c.kind == "number" and c.name in table.columns
    )

    values = {}
    for column in schema.columns:
        if column.kind == "number":
            values[column.name] = _numbers(checked, column, numbers.get(column.name), decimal)
        else:
            values[column.name] = _words(checked, column, earlier)
    checked.frame = pd.DataFrame(values | extra)
    if schema.key:
        _check_unique(checked, schema.key)
        _check_no_total(checked, schema.key, [c.name for c in schema.columns if c.kind == "number"])
    return checked


def _belongs_elsewhere(name: str, schema: Schema) -> str | None:
    """What to say of a column that means something to another table, to a block, or to other tools."""
    name = canonical(name)
    homes = [f"{other.name}.csv" for other in SCHEMAS if name in other.names and other is not schema]
    if name in _LABELS:
        return None
    if name in _ATTRIBUTES:
        return f"is only carried along. It has an effect in {' and '.join(homes)}."
    if homes:
        return f"{NOT_USED} here. It has an effect in {' and '.join(homes)}."
    return f"{NOT_USED}. {_NO_COLUMN[name]}" if name in _NO_COLUMN else None


def _objects(cells: list[Any]) -> pd.Series:
    return pd.Series([str(cell) if cell else None for cell in cells], dtype=object)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return trimmed(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        # pandas turns whole-number ids into floats as soon as one is missing.
        return Exact(str(value).removesuffix(".0") if isinstance(value, float | np.floating) else value)
    return str(value)


def _from_frame(frame: Any, schema: Schema) -> tuple[Table, dict[str, np.ndarray], dict[str, pd.Series]]:
    """The known columns as text, except those that are numbers already, and the unknown ones untouched."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{schema.name}: a pandas DataFrame is needed, not {type(frame).__name__}")
    known = {column.name: column for column in schema.columns}
    given = [(trimmed(str(name)), series) for name, series in frame.items()]
    if repeated := repeated_names(name for name, _ in given):
        raise InputError(f"{schema.name}: {fault}" for fault in repeated)
    if canonical(str(frame.index.name)) in known.keys() - {canonical(name) for name, _ in given}:
        given.append((str(frame.index.name), frame.index.to_series()))

    texts = {}
    numbers = {}
    extra = {}
    for name, series in given:
        column = known.get(canonical(name))
        if column is None:
            extra[name] = series.reset_index(drop=True).copy()
        elif column.kind == "number" and series.dtype.kind in "iuf":
            numbers[column.name] = series.to_numpy(float, na_value=np.nan, copy=True)
        else:
            cells = zip(series.tolist(), series.isna().tolist(), strict=True)
            texts[column.name] = ["" if missing else _cell(value) for value, missing in cells]
    return Table(schema.name, texts, frame.index.tolist()), numbers, extra


def _check_shape(table: Table, schema: Schema, present: list[str], from_file: bool) -> None:
    faults = []
    where = f"{table.name}, row {table.header_line}" if from_file else table.name
    unknown = {canonical(name): name for name in present if name not in schema.names}
    for column in schema.columns:
        if column.required and column.name not in present:
            guess = next((name for name in unknown if meant(name, [column.name])), None) or nearest(
                column.name, unknown
            )
            found = ", ".join(map(shown, list(dict.fromkeys(present))[:10])) or "none"
            hint = f"is it {shown(unknown[guess])}?" if guess else f"the columns are {found}"
            faults.append(f"{where}: column {column.name!r} is missing; {hint}")
    if not len(table) and not schema.may_be_empty:
        faults.append(f"{table.name}: no {schema.name} are listed; at least one is needed")
    if schema.max_rows is not None and len(table) > schema.max_rows:
        faults.append(f"{table.name}: more than the limit of {schema.max_rows:,} rows")
    if faults:
        raise InputError(faults)


def check_cells(cells: Table, column: Column, tables: Mapping[str, Checked]) -> tuple[pd.Series, list[str]]:
    """One column that stands apart from its table, in its proper type, and the faults in it."""
    checked = Checked(cells)
    if column.kind == "number":
        values = pd.Series(_numbers(checked, column, None, cells.decimal_mark([column.name])))
    else:
        values = _words(checked, column, tables)
    return values, checked.problems


def _numbers(checked: Checked, column: Column, given: np.ndarray | None, decimal: str | None) -> np.ndarray:
    name = column.name
    table = checked.table
    if name in table.columns:
        values, faults = table.parse(name, decimal)
        hint = "" if column.required else "; an empty cell takes the default"
        checked.reject(
            name,
            np.isin(np.arange(len(table)), list(faults)),
            lambda row: faults[row] + (hint if faults[row].endswith("number") else ""),
        )
    else:
        values = np.full(len(table), np.nan) if given is None else given
        checked.reject(name, np.isinf(values), lambda row: f"{name} {values[row]} is not a finite number")
    empty = np.isnan(values)
    if column.required:
        checked.reject(name, empty, lambda _: f"{name} is empty")
    if rule := column.rule:
        broken = ~empty & ~rule.holds(values)
        checked.reject(name, broken, lambda row: rule.fault(name, values[row]))
    if column.default is not None:
        values[empty] = column.default
    values[checked.faulty(name)] = np.nan
    return values


def _words(checked: Checked, column: Column, earlier: Mapping[str, Checked]) -> pd.Series:
    name = column.name
    cells = checked.table.columns.get(name, [""] * len(checked.table))
    values = _objects(cells)
    given = values.notna()
    if column.required:
        checked.reject(name, ~given, lambda _: f"{name} is empty")
    if column.kind == "reference" and column.target in earlier:
        _check_reference(checked, name, values, earlier[column.target])
    if column.kind in ("boolean", "choice"):
        meaning = TRUTH if column.kind == "boolean" else {canonical(c): c for c in column.choices}
        wanted = " or ".join(map(repr, column.choices)) or "true or false"
        values = pd.Series([meaning.get(canonical(cell)) for cell in cells], dtype=object)
        unknown = given & values.isna()
        checked.reject(name, unknown, lambda row: f"{name} must be {wanted}, not {shown(cells[row])}")
    if column.default is not None:
        values[values.isna()] = column.default
    if column.kind == "boolean":
        return values.astype("boolean" if values.isna().any() else bool)
    return values


def _check_reference(checked: Checked, name: str, values: pd.Series, target: Checked) -> None:
    keys = target.frame.iloc[:, 0].dropna()
    unknown = values.notna() & ~values.isin(keys)
    if not unknown.any():
        return
    # macOS may store an accent apart from its letter. The two spellings look the same and are one id.
    composed = {unicodedata.normalize("NFC", key): key for key in keys}
    values[unknown] = [composed.get(unicodedata.normalize("NFC", value), value) for value in values[unknown]]
    unknown &= ~values.isin(keys)
    # A guessed code page is the likely cause when an accented id has no match.
    guessed = [table.name for table in (checked.table, target.table) if table.notes]
    # Spreadsheets drop leading zeros, and people change the letter case.
    alike = {canonical(key).lstrip("0"): key for key in keys}

    def cause(row: int) -> str:
        guess = alike.get(canonical(values[row]).lstrip("0"))
        hint = f"; did you mean {shown(guess)}?" if guess else ""
        if guessed and not values[row].isascii():
            hint += f" ({guessed[0]} was read as Windows-1252; save it as UTF-8)"
        return f"{name} {shown(values[row])} is not in {target.table.name}{hint}"

    checked.reject(name, unknown, cause)


def _check_no_total(checked: Checked, key: str, numeric: list[str]) -> None:
    """A spreadsheet's closing row of sums would pass for one more node or pipe."""
    frame = checked.frame
    last = len(checked.frame) - 1
    if last < 2 or str(frame[key][last]).casefold().rstrip(":") not in ("total", "sum", "summe", "gesamt"):
        return
    if np.isclose(frame[numeric][:last].sum(min_count=1), frame[numeric].iloc[last], rtol=1e-3).any():
        checked.reject(key, frame.index == last, lambda _: "this row sums the ones above; remove it")


def _check_unique(checked: Checked, key: str) -> None:
    repeated = checked.frame[key].duplicated()
    if repeated.any():
        keys = checked.frame[key].tolist()
        first = dict(zip(reversed(keys), reversed(checked.table.lines), strict=True))
        checked.reject(
            key, repeated, lambda row: f"{key} {shown(keys[row])} is already used in row {first[keys[row]]}"
        )
