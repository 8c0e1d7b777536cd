"""HTML in which users' text stays text."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import Any

import pandas as pd

from .wording import Wording, is_missing, number

#: Tables are cut off here. The workbook has every row.
MOST_ROWS = 60


def paragraphs(texts: Iterable[str], style: str = "") -> str:
    return "".join(f'<p class="{style}">{escape(str(text))}</p>' for text in texts if text)


def section(title: str, *parts: str, wide: bool = False) -> str:
    return f'<section class="{"wide" * wide}"><h2>{escape(title)}</h2>{"".join(parts)}</section>'


def grid(*sections: str) -> str:
    return f'<div class="grid">{"".join(sections)}</div>'


def rows_table(
    head: Sequence[str], rows: Iterable[Sequence[Any]], right: Sequence[bool], total: bool = False
) -> str:
    """Numbers are formatted. `right` says which columns are aligned like numbers."""

    def row(tag: str, cells: Sequence[Any]) -> str:
        texts = (number(c) if is_missing(c) or isinstance(c, int | float) else escape(str(c)) for c in cells)
        pairs = zip(texts, right, strict=True)
        return (
            "<tr>" + "".join(f'<{tag} class="{"number" * r}">{text}</{tag}>' for text, r in pairs) + "</tr>"
        )

    top = f"<thead>{row('th', head)}</thead>" if head else ""
    return (
        f'<table class="{"summed" * total}">{top}<tbody>{"".join(row("td", r) for r in rows)}</tbody></table>'
    )


def pairs_table(pairs: Iterable[tuple[str, str]], total: bool = False) -> str:
    return rows_table((), pairs, (False, True), total)


def table(frame: pd.DataFrame, words: Wording, most: int = MOST_ROWS, total: bool = False) -> str:
    """With plain words and units for the names of the columns."""
    names = list(map(str, frame.columns))
    records = frame.head(most).astype(object).to_numpy().tolist()
    rows = ([words.shown(name, cell) for name, cell in zip(names, row, strict=True)] for row in records)
    right = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    cut = [f"The first {most} of {len(frame):,} rows."] * (len(frame) > most)
    return rows_table([words.header(name) for name in names], rows, right, total) + paragraphs(cut)


def chart(name: str) -> str:
    return f'<div id="{name}" class="chart"></div>'


def asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def document(title: str, body: str, data: dict[str, Any], script: str) -> bytes:
    """One file that holds its data, its scripts and its plotting library."""
    page = Template(asset("page.html")).substitute(
        title=escape(title),
        style=asset("page.css"),
        body=body,
        # With every "<" escaped, no id can close the script element.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8"),
        script="".join(map(asset, ("map.js", "charts.js", script))),
    )
    return page.encode("utf-8", errors="replace")
