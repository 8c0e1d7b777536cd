"""The cells of an Excel workbook, as text."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

from .errors import InputError
from .numerals import Exact
from .rules import MAX_FILE_BYTES

Rows = list[tuple[int, list[str]]]


def read_sheets(data: bytes, name: str) -> dict[str, Rows]:
    """The rows that hold anything, with their numbers, for each visible sheet."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"{name}: unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            sheets, formulas = _cells(data, computed=False)
            if formulas:
                sheets, missing = _cells(data, computed=True)
                if unsolved := sorted(formulas & missing):
                    raise InputError(
                        f"{name}, row {row}: the formula in column {column} of sheet {title!r} has no "
                        "stored value; open the file in a spreadsheet program and save it"
                        for title, row, column in unsolved
                    )
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its ZIP and XML parsers raise
        raise InputError(f"{name}: not a readable Excel workbook ({error})") from None
    return sheets


def _cells(data: bytes, computed: bool) -> tuple[dict[str, Rows], set[tuple[str, int, int]]]:
    """The sheets, and the places without a value: formulas, or with `computed`, cells never calculated."""
    import openpyxl  # slow to import, and most cases are CSV

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
    sheets: dict[str, Rows] = {}
    open_places = set()
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # some writers record a wrong extent
        rows = sheets[sheet.title] = []
        for number, row in enumerate(sheet.iter_rows(), 1):
            for column, cell in enumerate(row, 1):
                if (cell.value is None and cell.data_type == "n") if computed else cell.data_type == "f":
                    open_places.add((sheet.title, number, column))
            if any(texts := [_text(cell) for cell in row]):
                rows.append((number, texts))
    book.close()
    return sheets, open_places


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value != int(value):
        return Exact(repr(value))
    # An id typed as 007 is stored as 7 with the format 000.
    width = len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
    return Exact(str(int(value)).zfill(width))
