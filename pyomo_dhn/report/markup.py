"""HTML in which users' text stays text."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from string import Template
from typing import Any, NamedTuple

import pandas as pd

from .wording import Wording, is_missing, number

#: Tables are cut off here. The workbook has every row.
MOST_ROWS = 60
#: The columns that hold ids, and the table that those are in.
_ID_COLUMNS = {
    "arc": "arcs",
    "consumer": "consumers",
    "plant": "producers",
    "node": "nodes",
    "primary_node": "nodes",
    "secondary_node": "nodes",
}
#: What a page with a map needs before its own scripts.
MAP_SCRIPTS = (
    "geometry.js",
    "symbols.js",
    "gestures.js",
    "base_map.js",
    "map.js",
    "map_controls.js",
    "items.js",
    "selection.js",
    "search.js",
    "links.js",
)


class Place(NamedTuple):
    """A cell that names something on the map. The page's script makes it a link."""

    #: None for whichever table has that id.
    table: str | None
    id: str
    #: Follows the id.
    remark: str = ""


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
        pairs = zip(cells, right, strict=True)
        return f"<tr>{''.join(_cell(tag, cell, is_right) for cell, is_right in pairs)}</tr>"

    top = f"<thead>{row('th', head)}</thead>" if head else ""
    return (
        f'<table class="{"summed" * total}">{top}<tbody>{"".join(row("td", r) for r in rows)}</tbody></table>'
    )


def _cell(tag: str, value: Any, is_right: bool) -> str:
    if isinstance(value, Place):
        where = f'data-table="{escape(value.table or "")}" data-id="{escape(value.id)}"'
        return f"<{tag} {where}>{escape(value.id + value.remark)}</{tag}>"
    text = number(value) if is_missing(value) or isinstance(value, int | float) else escape(str(value))
    return f'<{tag} class="number">{text}</{tag}>' if is_right else f"<{tag}>{text}</{tag}>"


def pairs_table(pairs: Iterable[tuple[str, str]], total: bool = False) -> str:
    return rows_table((), pairs, (False, True), total)


def table(frame: pd.DataFrame, words: Wording, most: int = MOST_ROWS, total: bool = False) -> str:
    """With plain words and units for the names of the columns."""
    names = list(map(str, frame.columns))
    records = frame.head(most).astype(object).to_numpy().tolist()
    rows = ([_shown(name, cell, words) for name, cell in zip(names, row, strict=True)] for row in records)
    right = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    cut = [f"The first {most} of {len(frame):,} rows."] * (len(frame) > most)
    return rows_table([words.header(name) for name in names], rows, right, total) + paragraphs(cut)


def _shown(column: str, value: Any, words: Wording) -> Any:
    if isinstance(value, Place):
        return value
    if column in _ID_COLUMNS and isinstance(value, str):
        return Place(_ID_COLUMNS[column], value)
    return words.shown(column, value)


def chart(name: str) -> str:
    return f'<div id="{name}" class="chart"></div>'


def asset(*path: str) -> str:
    return resources.files(__package__).joinpath("web", *path).read_text("utf-8")


def document(title: str, body: str, data: dict[str, Any], scripts: Sequence[str]) -> bytes:
    """One file that holds its data, its scripts and their libraries. It may load only the tiles of its map."""
    has_map = "map.js" in scripts
    tiles = data.get("ground", {}).get("tiles")
    map_styles = [asset("leaflet", "leaflet.css"), asset("map.css")] if has_map else []
    page = Template(asset("page.html")).substitute(
        title=escape(title),
        tile_origin=tiles["origin"] if tiles else "",
        style="".join([asset("page.css"), *map_styles]),
        body=body,
        # With every "<" escaped, no id can close the script element.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text("utf-8"),
        leaflet=_leaflet() if has_map else "",
        script="".join(map(asset, ("common.js", "tables.js", "charts.js", *scripts, "ready.js"))),
    )
    return page.encode("utf-8", errors="replace")


def _leaflet() -> str:
    """With its licence, which must go with every copy, and without its pointer to a source map."""
    script = asset("leaflet", "leaflet.js").partition("//# sourceMappingURL")[0]
    return f"/*\n{asset('leaflet', 'LICENSE')}*/\n{script}"
