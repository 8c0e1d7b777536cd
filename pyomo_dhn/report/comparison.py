"""Variants side by side: their inputs, their figures, and a map of the pipes that differ."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ..blocks.tables import DESIGN, OPERATION
from ..case import Results
from ..case.doubts import named
from ..case.streets import street_names
from . import contents
from .columns import cells
from .equipment import equipment_of
from .geometry import Drawing, drawing, node_numbers, oriented_lines, shared_schematic
from .ground import Plane, ground, plane_of
from .markup import MAP_SCRIPTS, asset, document, paragraphs, rows_table, section
from .wording import STATUS, TERMS, Wording, is_missing, number

MOST_VARIANTS = 8
#: More do not fit across a printed page.
MOST_ACROSS = 4
#: What describes the buildings, as opposed to the network that serves them.
_OF_BUILDINGS = (
    "design_supply_c",
    "design_return_c",
    "fixed_return_c",
    "fixed_drop_k",
    "radiator_exponent",
    "room_c",
)
Variants = Mapping[str, Results]
Row = list[str]


def comparison_html(
    variants: Variants,
    title: str = "Variants compared",
    opening: str = "",
    plot: dict[str, Any] | None = None,
) -> bytes:
    """The first variant is the one that the others are measured against."""
    body = [f"<h1>{escape(title)}</h1>", opening]
    data = {"plot": plot}
    if variants:
        inputs = list(input_differences(variants))
        same = paragraphs(["The recorded inputs are the same."])
        body += [
            paragraphs(cautions(variants), "remark"),
            section(
                "What differs in the inputs", _side_by_side(variants, inputs) if inputs else same, wide=True
            ),
            section(
                "Figures",
                _side_by_side(variants, figure_rows(variants)),
                paragraphs(_notes(variants)),
                wide=True,
            ),
        ]
        if _share_a_map(variants):
            body.append(section("Pipes that differ", asset("map.html"), wide=True))
            data |= _map_data(variants)
        remarks = (
            f"{name}: {text}"
            for name, r in variants.items()
            for text in contents.warnings(r, Wording(r.summary))
        )
        if listed := paragraphs(remarks, "remark"):
            body.append(section("Warnings", listed, wide=True))
    return document(title, "".join(body), data, [*MAP_SCRIPTS, "comparison.js"])


def _side_by_side(variants: Variants, rows: list[Row]) -> str:
    """A table for each few variants."""
    names = list(variants)
    tables = []
    for first in range(0, len(names), MOST_ACROSS):
        own = names[first : first + MOST_ACROSS]
        part = [[row[0], *row[1 + first : 1 + first + len(own)]] for row in rows]
        tables.append(rows_table(["", *own], part, [False, *[True] * len(own)]))
    return f'<div class="variants">{"".join(tables)}</div>'


def _share_a_map(variants: Variants) -> bool:
    return len({results.summary.get("crs") for results in variants.values()}) == 1


def cautions(variants: Variants) -> Iterator[str]:
    for name, results in variants.items():
        if results.summary["status"] in ("limits_exceeded", "relaxed"):
            yield f"{name} is {STATUS[results.summary['status']]}"
    if len({Wording(results.summary).currency for results in variants.values()}) > 1:
        yield "The variants have different currencies, which are not converted."
    if len({contents.has_periods(r) or "revenue" in r.summary for r in variants.values()}) > 1:
        yield "Only some of the total costs include the heat delivered. Compare the levelized cost of heat instead."
    if differing := _building_differences(variants):
        yield (
            f"The buildings differ between the variants ({'; '.join(differing)}). A variant may be cheaper because of "
            "that, and what it costs to change the buildings is in none."
        )
    if not _share_a_map(variants):
        yield "The variants have different coordinate systems, so there is no map."


def _building_differences(variants: Variants) -> list[str]:
    given = [
        contents.assumptions(results) for results in variants.values() if "assumptions" in results.summary
    ]
    words = Wording({})
    found = []
    for key in _OF_BUILDINGS:
        if len(values := dict.fromkeys(words.choice(key, own.get(key)) for own in given)) > 1:
            found.append(f"{words.label(key).lower()}: {' against '.join(values)}")
    return found


def _notes(variants: Variants) -> list[str]:
    notes = dict.fromkeys(note for results in variants.values() for note in contents.yearly_notes(results))
    return [f"In brackets is the difference from {next(iter(variants))}.", *notes]


def figure_rows(variants: Variants) -> list[Row]:
    every = list(variants.values())
    wordings = [Wording(results.summary) for results in every]
    served = [{"consumers_served": int(contents.served(results).sum())} for results in every]
    rows = [_figure_row("consumers_served", served, wordings), *_equipment_rows(every, wordings)]
    columns = [
        contents.figures(results) | contents.costs(results) | {"gap": results.summary.get("gap")}
        for results in every
    ]
    for name in (*contents.FIGURES, *TERMS, "gap"):
        if any(name in column for column in columns):
            rows.append(_figure_row(name, columns, wordings))
    return rows


def _equipment_rows(every: list[Results], wordings: list[Wording]) -> Iterator[Row]:
    """How many are installed, for each kind that any variant has installed."""
    installed = [
        {table: kind for table, kind in equipment_of(results).items() if kind.count} for results in every
    ]
    titles = {table: kind.appearance.plural_title for own in installed for table, kind in own.items()}
    for table, title in titles.items():
        counts = [{"count": own[table].count} if table in own else {} for own in installed]
        _, *texts = _figure_row("count", counts, wordings)
        yield [title, *texts]


def _figure_row(name: str, columns: list[dict[str, Any]], wordings: list[Wording]) -> Row:
    """The label, and each variant's figure with its difference from the first's."""
    first = wordings[0].shown(name, columns[0].get(name))
    row = [wordings[0].label(name)]
    for words, column in zip(wordings, columns, strict=True):
        own = column.get(name)
        text = contents.figure_text(words, name, own) if name in column else "–"
        same_unit = words.unit(name) == wordings[0].unit(name)
        if first is not None and not is_missing(own) and same_unit:
            change = words.shown(name, own) - first
            if abs(change) > 1e-5 * abs(first):
                sign = "+" if change > 0 else ""
                text += f" ({sign}{number(change, 2)})"
        row.append(text)
    return row


def input_differences(variants: Variants) -> Iterator[Row]:
    every = list(variants.values())
    wordings = [Wording(results.summary) for results in every]
    given = [contents.assumptions(r) | {key: r.summary.get(key) for key in ("method", "seed")} for r in every]
    for key in dict.fromkeys(key for own in given for key in own if key != "name"):
        if len({own[key] for own in given if key in own}) > 1:
            texts = (
                w.choice(key, own[key]) if key in own else "not recorded"
                for w, own in zip(wordings, given, strict=True)
            )
            yield [wordings[0].setting(key, None)[0], *texts]
    for name in OPERATION:
        yield from _table_differences(name, [_input_columns(results, name) for results in every], wordings[0])
    others = [results.summary.get("inputs") for results in every]
    for name in dict.fromkeys(name for own in others for name in own or ()) if all(others) else ():
        tables = [own.get(name, []) for own in others if own]
        if not any(isinstance(own, str) for own in tables):
            yield from _table_differences(name, [_keyed(pd.DataFrame(own)) for own in tables], wordings[0])
        elif any(own != tables[0] for own in tables):
            yield [
                wordings[0].label(name),
                "",
                *("the same" if own == tables[0] else "differ" for own in tables[1:]),
            ]


def _input_columns(results: Results, name: str) -> pd.DataFrame:
    """A plant's supply temperature is a result too, but most often it is given."""
    outputs = {*OPERATION[name], *DESIGN[name]} - ({"supply_c"} if name == "producers" else set())
    return getattr(results, name).drop(columns=[*outputs, "geometry"], errors="ignore").set_index("id")


def _keyed(table: pd.DataFrame) -> pd.DataFrame:
    keys = [key for key in ("id", "name") if key in table][:1] or list(table.columns[:2])
    return table.drop(columns=keys).set_axis([" in ".join(map(str, row)) for row in table[keys].to_numpy()])


def _table_differences(name: str, tables: list[pd.DataFrame], words: Wording) -> Iterator[Row]:
    """Rows that were added or removed, and for each column the rows whose values differ from the first table's."""
    first = tables[0]
    title = words.label(name)
    if any(set(table.index) != set(first.index) for table in tables):
        changes = (
            [f"{len(table):,}"]
            + [
                f"{word} {named(ids, 4)}"
                for word, ids in (
                    ("adds", table.index.difference(first.index)),
                    ("lacks", first.index.difference(table.index)),
                )
                if len(ids)
            ]
            for table in tables
        )
        yield [title, *map("; ".join, changes)]
    # A row is measured against the first table that has it.
    every = pd.Index(list(dict.fromkeys(id_ for table in tables for id_ in table.index)))
    present = np.array([every.isin(table.index) for table in tables])
    for column in dict.fromkeys(column for table in tables for column in table):
        values = [table.reindex(index=every, columns=[column])[column] for table in tables]
        reference = pd.Series(np.array(values, object)[present.argmax(axis=0), np.arange(len(every))], every)
        differs = np.array([_differs(reference, own) for own in values]) & present
        if 0 < len(changed := every[differs.any(axis=0)]) <= 3:
            for id_ in changed:
                yield [
                    f"{title}, {id_}: {words.label(column).lower()}",
                    *(words.figure(column, own.astype(object)[id_]) for own in values),
                ]
        elif len(changed):
            texts = (
                _summed_up(column, own[changed], words) + f"; {d.sum():,} differ" * bool(d.any())
                for own, d in zip(values, differs, strict=True)
            )
            yield [f"{title}, {len(changed):,} of them: {words.label(column).lower()}", *texts]


def _differs(first: pd.Series, other: pd.Series) -> np.ndarray:
    """Saved tables have numbers where fresh ones may have the text of those."""
    numbers = [pd.to_numeric(own, errors="coerce").astype(float) for own in (first, other)]
    same = np.isclose(numbers[0], numbers[1], rtol=1e-9, atol=0) | (first.astype(str) == other.astype(str))
    return ~(same | (first.isna() & other.isna())).to_numpy()


def _summed_up(column: str, values: pd.Series, words: Wording) -> str:
    if values.isna().all():
        return "–"
    if values.dtype.kind in "if":
        return "mean " + words.figure(column, float(values.mean()))
    return named((words.figure(column, value) for value in values.dropna().tolist()), 3)


def _map_data(variants: Variants) -> dict[str, Any]:
    """Arcs are matched by id, and by where they begin and end."""
    every = list(variants.values())
    pictures = [drawing(results) for results in every]
    schematic = any(picture.schematic for picture in pictures)
    if schematic:
        pictures = shared_schematic(every)
    plane = plane_of(every[0], pictures[0])
    laid = [_laid(results, picture) for results, picture in zip(every, pictures, strict=True)]
    known = pd.concat(laid).drop_duplicates("key")
    aligned = [own.set_index("key").reindex(known["key"]) for own in laid]
    return {
        "ground": ground(every[0], pictures[0], plane),
        "ids": known["id"].astype(str).tolist(),
        "lines": plane.lines(known["line"].tolist()),
        "length": cells(known["length_m"]),
        "street_names": known["streets"].tolist(),
        "points": {
            table: _points(table, every, pictures, plane) for table in ("consumers", "producers", "nodes")
        },
        "variants": [
            {
                "name": name,
                "pipe": cells(arcs["pipe"]),
                "size": cells(arcs["inner_diameter_m"]),
                "plants": results.producers["id"].astype(str).tolist(),
            }
            for (name, results), arcs in zip(variants.items(), aligned, strict=True)
        ],
    }


def _laid(results: Results, picture: Drawing) -> pd.DataFrame:
    """The built arcs, each with its `line`, its `streets`, and the `key` that it has in every variant."""
    arcs = results.arcs
    lines = oriented_lines(results, picture)
    decimals = 6 if picture.schematic else 0
    # Adding zero turns −0.0 into 0.0.
    ends = [sorted((line[[0, -1]].round(decimals) + 0.0).tolist()) for line in lines]
    laid = arcs[["id", "pipe", "inner_diameter_m", "length_m"]].assign(
        key=list(map(repr, zip(arcs["id"], ends, strict=True))),
        line=pd.Series(lines, arcs.index, object),
        streets=street_names(arcs),
    )
    return laid.dropna(subset="pipe")


def _points(table: str, every: list[Results], pictures: list[Drawing], plane: Plane) -> dict[str, Any]:
    """The ids of a table in any variant, each at its place in the first that has it."""
    places: dict[str, list[float] | None] = {}
    for results, picture in zip(every, pictures, strict=True):
        rows = getattr(results, table)
        nodes = node_numbers(results, rows["id" if table == "nodes" else "node"])
        for id_, place in zip(rows["id"].astype(str), plane.points(picture.places[nodes]), strict=True):
            places.setdefault(id_, place)
    return {"ids": list(places), "places": list(places.values())}
