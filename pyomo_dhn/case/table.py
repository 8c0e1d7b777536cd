"""The one reader of tables: CSV as people and spreadsheets save it, and Excel workbooks."""

from __future__ import annotations

import csv
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .errors import InputError, shown
from .numerals import Exact, decimal_mark, parse_number
from .text import canonical, decoded, read_bytes, trimmed, unescaped
from .workbook import Rows, read_sheets

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # rows that hold anything
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Trimmed text cells by column, and for each row the line on which the user finds it."""

    name: str
    columns: dict[str, list[str]]
    lines: list[int]
    header_line: int = 1
    delimiter: str | None = ","  # None for a workbook
    notes: tuple[str, ...] = ()
    ragged: frozenset[int] = frozenset()  # positions of rows already reported; see `read_table`

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """The start of a message about the row at this position."""
        return f"{self.name}, row {self.lines[row]}"

    def id_faults(self, column: str = "id") -> list[str]:
        """A message for each cell of this column that is empty or repeats an earlier one."""
        faults = []
        first = dict[str, int]()
        for row, key in enumerate(map(str, self.columns[column])):
            if not key:
                faults.append(f"{self.where(row)}: {column} is empty")
            elif first.setdefault(key, row) != row:
                line = self.lines[first[key]]
                faults.append(f"{self.where(row)}: {column} {shown(key)} is already used in row {line}")
        return faults

    def decimal_mark(self, columns: Iterable[str]) -> str | None:
        """The decimal mark of the file, judged on its numeric columns. None if they do not settle it."""
        cells = list(itertools.chain.from_iterable(self.columns[name] for name in columns))
        if self.delimiter == "," and not any("," in cell for cell in cells):
            return "."
        return decimal_mark(cells)

    def parse(self, column: str, decimal: str | None) -> tuple[np.ndarray, dict[int, str]]:
        """A column's numbers, NaN where empty or faulty, and each fault by the position of its row."""
        values = np.full(len(self), np.nan)
        faults = {}
        for row, cell in enumerate(self.columns[column]):
            if cell:
                try:
                    # Between commas, a point is a decimal point unless the file proves otherwise.
                    plain = decimal is None and self.delimiter == "," and "," not in cell
                    values[row] = parse_number(cell, "." if plain else decimal)
                except ValueError as fault:
                    faults[row] = f"{column} {fault}"
        return values, faults

    def numbers(self, *columns: str) -> dict[str, np.ndarray]:
        """These columns as floats, NaN where empty. Ask for all at once: one may settle another's `1,234`."""
        if missing := [name for name in columns if name not in self.columns]:
            raise InputError(f"{self.name}, row {self.header_line}: no column {name!r}" for name in missing)
        decimal = self.decimal_mark(columns)
        parsed = {name: self.parse(name, decimal) for name in columns}
        if faults := sorted(fault for _, found in parsed.values() for fault in found.items()):
            raise InputError(f"{self.where(row)}: {fault}" for row, fault in faults)
        return {name: values for name, (values, _) in parsed.items()}


def read_table(
    path: str | os.PathLike[str],
    expected: Iterable[str] = (),
    *,
    max_rows: int | None = None,
    problems: list[str] | None = None,
) -> Table:
    """Read a CSV or Excel file.

    `expected` names the columns that the caller knows. They locate the header below any title, and come
    back spelled as given here. None has to be present, and other columns keep their own names.
    With `problems`, rows of the wrong length are reported there and the rest can still be checked.
    """
    path = Path(path)
    known = {canonical(name): name for name in expected}
    data = read_bytes(path)
    notes = list[str]()
    rows: Iterator[tuple[int, list[str]]]
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name}: an old or password-protected Excel file; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        delimiter = None
        rows = _filled(_sheet(read_sheets(data, path.name), path, known))
    else:
        delimiter, rows = _delimited(decoded(data, path.name, notes), path.name, known)

    top = list(itertools.islice(rows, _HEADER_WITHIN))
    if not top:
        raise InputError(f"{path.name}: the file is empty")
    start = _header(top, known)[1]
    header_line, header = top[start]
    body = list(
        itertools.islice(itertools.chain(top[start + 1 :], rows), None if max_rows is None else max_rows + 1)
    )
    if max_rows is not None and len(body) > max_rows:
        raise InputError(f"{path.name}: more than the limit of {max_rows:,} rows")

    width = max(i for i, name in enumerate(header) if name) + 1
    ragged = _square(body, width, delimiter)
    faults = [f"{path.name}, row {body[row][0]}: {fault}" for row, fault in ragged.items()]
    columns = {}
    for i, written in enumerate(header[:width]):
        cells = [row[i] for _, row in body]
        if written or any(cells):
            columns[known.get(canonical(written), written or f"column_{i + 1}")] = cells
    if repeated := repeated_names(header):
        raise InputError([f"{path.name}, row {header_line}: {fault}" for fault in repeated] + faults)
    if problems is not None:
        problems.extend(faults)
    elif faults:
        raise InputError(faults)
    lines = [line for line, _ in body]
    return Table(path.name, columns, lines, header_line, delimiter, tuple(notes), frozenset(ragged))


def repeated_names(header: Iterable[str]) -> list[str]:
    counts = Counter(canonical(name) for name in header if name)
    return [f"column {shown(name)} appears {count} times" for name, count in counts.items() if count > 1]


def _filled(rows: Iterable[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    for line, row in rows:
        cells = [cell if isinstance(cell, Exact) else unescaped(trimmed(cell)) for cell in row]
        if any(cells):
            yield line, cells


def _header(top: Rows, known: dict[str, str]) -> tuple[tuple[int, int], int]:
    """How convincing the best header among these rows is, and its position."""
    if not top:
        return (0, 0), 0
    matches = [len(known.keys() & {canonical(cell) for cell in row[:1000]}) for _, row in top]
    filled = [sum(map(bool, row)) for _, row in top]
    if max(matches):
        start = matches.index(max(matches))
    else:
        # Without a familiar name, a title shows only by being narrower than the table.
        usual = Counter(reversed(filled)).most_common(1)[0][0]
        start = next(i for i, count in enumerate(filled) if count >= usual)
    return (matches[start], filled[start]), start


def _delimited(text: str, name: str, known: dict[str, str]) -> tuple[str, Iterator[tuple[int, list[str]]]]:
    if declared := _SEP_LINE.match(text):
        if declared[1] in '"\r':
            raise InputError(f"{name}, row 1: {shown(declared[0])} names no usable separator")
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _header(_sample(text, mark), known)[0])
    return delimiter, _filled(_split(text, delimiter, name))


def _sample(text: str, delimiter: str) -> Rows:
    # Shorter than the csv module's limit on a field, so that a wrong delimiter cannot fail.
    reader = csv.reader(io.StringIO(text[:100_000], newline=""), delimiter=delimiter, skipinitialspace=True)
    return list(itertools.islice(_filled(enumerate(reader)), _HEADER_WITHIN))


def _split(text: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    # The csv module's strict mode would refuse a space after a closing quote. An open quote shows
    # instead by swallowing the end mark, which cannot occur in decoded text.
    end_mark = "\x03"
    source = itertools.chain(io.StringIO(text, newline=""), [end_mark])
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if row == [end_mark]:
                return
            if row and row[-1].endswith(end_mark):
                raise InputError(f"{name}, row {line}: a quotation mark is opened but never closed")
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {line}: {error}; is a quotation mark left open?") from None


def _sheet(sheets: dict[str, Rows], path: Path, known: dict[str, str]) -> Rows:
    """The sheet whose header fits best, or among equals the one named like the file."""
    fit = {title: _header(rows[:_HEADER_WITHIN], known)[0][0] for title, rows in sheets.items() if rows}
    best = [title for title in fit if fit[title] == max(fit.values())]
    best = [title for title in best if canonical(title) == canonical(path.stem)] or best
    if len(best) > 1:
        raise InputError(
            f"{path.name}: cannot tell which of the sheets {', '.join(map(repr, best))} to read; "
            f"name one {path.stem!r}"
        )
    return sheets[best[0]] if best else []


def _square(body: Sequence[tuple[int, list[str]]], width: int, delimiter: str | None) -> dict[int, str]:
    """Pad short rows to the header's width, and say by position which rows do not fit it."""
    faults = {}
    for position, (_, row) in enumerate(body):
        if any(row[width:]):
            count = max(i for i, cell in enumerate(row) if cell) + 1
            hint = "; put quotes around a cell that holds a comma" if delimiter == "," else ""
            faults[position] = f"{count} cells, but the header has {width}{hint}"
        elif len(row) < width:
            if delimiter is not None:  # a workbook does not store its empty cells
                faults[position] = f"only {len(row)} of the header's {width} cells"
            row.extend([""] * (width - len(row)))
    return faults
