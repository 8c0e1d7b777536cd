"""A result as an Excel workbook."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from ..case import Results
from . import contents
from .bill import bill_sheets
from .equipment import equipment_of
from .views import with_hourly_flows
from .wording import SHARE, STATUS, Wording

#: Excel's limit on the text of a cell.
MOST_CHARACTERS = 32_767
_SHEETS = {
    "cash_flow": "Cash flow",
    "stages": "Stages",
    "producers_by_stage": "Plants by stage",
    "scenarios": "Scenarios",
    "by_period": "Periods",
    "failures": "Single failures",
    "changes": "Changes",
}


def workbook_file(results: Results) -> bytes:
    file = io.BytesIO()
    words = Wording(results.summary)
    summary = results.summary
    book = Workbook(file, {"in_memory": True})

    def entries(values: dict[str, Any]) -> list[list[Any]]:
        return [
            [words.label(name), words.shown(name, value), words.unit(name)] for name, value in values.items()
        ]

    opening = [
        ["Name", summary.get("name")],
        ["Date", summary.get("date")],
        ["Status", STATUS.get(summary["status"])],
    ]
    remarks = [["Warning", text] for text in contents.warnings(results, words)]
    remarks += [["Note", text] for text in contents.yearly_notes(results)]
    figures = entries(contents.figures(results) | contents.costs(results))
    _add_sheet(book, "Summary", ["Figure", "Value", "Unit"], [*opening, *figures, *remarks], first_width=42)
    given = contents.assumptions(results)
    keyed = ([*words.setting(key, value), key] for key, value in given.items())
    _add_sheet(book, "Assumptions", ["Assumption", "Value", "Unit", "Key"], keyed, first_width=42)

    tables = bill_sheets(results)
    tables |= {title: results.tables[name] for name, title in _SHEETS.items() if name in results.tables}
    for name, kind in equipment_of(results).items():
        # Named after the table, since Excel refuses many titles as the name of a sheet.
        tables[name.replace("_", " ").capitalize()] = kind.rows
    tables |= {
        name.capitalize(): getattr(results, name) for name in ("arcs", "consumers", "producers", "nodes")
    }
    for title, frame in tables.items():
        _add_table(book, title, with_hourly_flows(frame.drop(columns="geometry", errors="ignore")), words)
    book.close()
    return file.getvalue()


def _add_table(book: Any, title: str, frame: pd.DataFrame, words: Wording) -> None:
    columns = [
        [words.shown(str(name), cell) for cell in column.tolist()]
        if column.dtype.kind != "f" or words.unit(str(name)) == SHARE
        else column.tolist()
        for name, column in frame.items()
    ]
    _add_sheet(book, title, [words.header(str(name)) for name in frame], zip(*columns, strict=True))


def _add_sheet(
    book: Any, title: str, head: list[str], rows: Iterable[Sequence[Any]], first_width: int = 16
) -> None:
    sheet = book.add_worksheet(title)
    text, large = (book.add_format({"num_format": form}) for form in ("@", "#,##0"))
    heading = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, 0, first_width)
    sheet.set_column(1, len(head), 16)
    for number, row in enumerate([head, *rows]):
        for column, value in enumerate(row):
            if value == "":
                continue
            if isinstance(value, str):
                sheet.write_string(number, column, _plain(value), text if number else heading)
            elif value is not None and math.isfinite(value):
                sheet.write_number(number, column, value, large if abs(value) >= 1000 else None)


def _plain(text: str) -> str:
    """Some releases of XlsxWriter take text between <r> and </r> for the XML of a rich string."""
    text = text.encode(errors="replace").decode()[: MOST_CHARACTERS - 1]
    return text + " " * (text.startswith("<r>") and text.endswith("</r>"))
