"""Pipes in the ground, and streets that must or must not get one."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...case import InputError, parse_number
from ...case.errors import shown
from ...case.pipes import DEFAULT_PIPES, catalogue
from ...case.rules import LAYINGS
from ...case.text import canonical
from .filters import for_layer
from .layers import Layer, column_of, matching
from .options import Options

#: How far a stated diameter may lie from a catalogue pipe's, as a share.
_NEAR = 0.03
_NONE = ("", "0", "no", "none")


def with_planning(
    streets: Layer, laid: Layer | None, options: Options, pipes: Any, notes: list[str]
) -> Layer:
    """The streets and the existing pipes as one layer, with the columns on its pipes for each row."""
    column = options.existing_pipe_column
    blank = [""] * len(streets.ids)
    if column and (laid is None or streets.has(column)):
        streets.texts["existing_pipe"] = streets.table.columns[column_of(streets.table, column)]
    laying = np.array([canonical(cell) for cell in streets.texts.get("laying", blank)], object)
    if len(wrong := np.flatnonzero(~np.isin(laying, ("", *LAYINGS)))):
        raise InputError(
            f"{streets.table.where(row)}: laying must be 'required' or 'forbidden', not {shown(laying[row])}"
            for row in wrong.tolist()
        )
    laying[matching(streets.table, for_layer(options.require, "streets"), "require", notes)] = "required"
    laying[matching(streets.table, for_layer(options.forbid, "streets"), "forbid", notes)] = "forbidden"
    sizes = _sizes(streets, streets.texts.get("existing_pipe", blank), pipes)
    streets.texts = {
        "existing_pipe": sizes,
        "laying": laying.tolist(),
        "locked": streets.texts.get("locked", blank),
        "new_pipe": _sizes(streets, streets.texts.get("new_pipe", blank), pipes),
    }
    if laid is None:
        return streets
    sizes = _sizes(laid, laid.table.columns[column_of(laid.table, column or "")], pipes)
    if empty := [row for row, size in enumerate(sizes) if not size]:
        raise InputError(f"{laid.table.where(row)}: {column} gives no size" for row in empty)
    locks = next(
        (entry.partition("=")[2] for entry in options.map if "locked" in entry.partition("=")[0]), "locked"
    )
    laid.texts = {"existing_pipe": sizes, "laying": [""] * len(sizes), "locked": laid.cells(locks)}
    laid.texts["new_pipe"] = [""] * len(sizes)
    return _stacked(streets, laid)


def _sizes(layer: Layer, cells: list[str], pipes: Any) -> list[str]:
    sizes = catalogue(DEFAULT_PIPES if pipes is None else pipes)
    names = {cell: _meant(cell, sizes) for cell in set(cells)}
    if wrong := [row for row, cell in enumerate(cells) if len(names[cell]) != 1]:
        raise InputError(
            f"{layer.table.where(row)}: the pipe {shown(cells[row])} "
            + (
                f"may be {' or '.join(found[:4])}; give its name"
                if (found := names[cells[row]])
                else "is not in the catalogue"
            )
            for row in wrong
        )
    return [names[cell][0] for cell in cells]


def _meant(cell: str, sizes: tuple[Any, ...]) -> list[str]:
    """By its name, else its nominal size, else its inner diameter in mm or m."""
    text = re.sub(r"[\s_-]", "", cell).casefold()
    if named := [pipe.name for pipe in sizes if pipe.name == cell] or [
        pipe.name for pipe in sizes if re.sub(r"[\s_-]", "", pipe.name).casefold() == text
    ]:
        return named
    if text in _NONE:
        return [""]
    try:
        number = parse_number(re.sub(r"^(dn|ø)|mm?$", "", text).replace(",", "."), ".")
    except ValueError:
        return []
    nominal = [pipe.name for pipe in sizes if re.search(rf"(?i)(^|dn\W?){number:g}(?![\d.,])", pipe.name)]
    metres = number if number < 3 else number / 1e3
    near = [pipe.name for pipe in sizes if abs(pipe.inner_diameter_m / (metres or np.inf) - 1) < _NEAR]
    return nominal if nominal or text.startswith("dn") else near


def _stacked(first: Layer, second: Layer) -> Layer:
    """Of the second layer, only the shapes, the ids and the planning columns carry over."""
    count = len(second.ids)
    columns = {name: [*cells, *[""] * count] for name, cells in first.table.columns.items()}
    return replace(
        first,
        table=replace(first.table, columns=columns, lines=[*first.table.lines, *second.table.lines]),
        shapes=np.r_[first.shapes, second.shapes],
        ids=[*first.ids, *second.ids],
        numbers={name: np.r_[values, np.full(count, np.nan)] for name, values in first.numbers.items()},
        attributes=pd.DataFrame(columns=first.attributes.columns),
        z=np.r_[first.z, second.z * np.nan],
        texts={name: [*cells, *second.texts[name]] for name, cells in first.texts.items()},
    )
