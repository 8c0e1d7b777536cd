"""One layer, from a GIS file, a table or a frame: its shapes, ids, numbers and other attributes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import compress
from numbers import Real
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from ...case import InputError, Table, read_table
from ...case.doubts import named
from ...case.errors import collecting, nearest, shown
from ...case.numerals import Exact
from ...case.rules import HEIGHT_M, Rule
from ...case.text import canonical, trimmed
from ..cells import number_cells
from .filters import FILTERS, attribute_of, for_layer, matches
from .mapping import COLUMNS, Suggestion, planned, unused
from .options import Options
from .sources import located, read_features, with_tags

#: OpenStreetMap's keys for lines that are no streets.
OTHER_LINES = (
    *("railway", "waterway", "barrier", "power", "aerialway", "aeroway"),
    *("man_made", "natural", "boundary", "building", "route"),
)
OSM_TAGS = ("highway", "bridge", "tunnel", "footway", "motorroad", "indoor", "access", *OTHER_LINES)
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xlsm")
_STATIONS = ("pumps", "heat_exchangers", "storages")
_POINTS = ("buildings", "plants", *_STATIONS)
_DEGREES = (("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("longitude", "latitude"))
_COORDINATES = (("x", "y"), ("easting", "northing"), *_DEGREES)


@dataclass
class Layer:
    table: Table
    shapes: np.ndarray
    crs: Any
    ids: list[str]
    numbers: dict[str, np.ndarray]  # by what they give; see `Options.mapped`
    attributes: pd.DataFrame
    z: np.ndarray  # for each coordinate of the shapes, or NaN
    texts: dict[str, list[str]] = field(default_factory=dict)  # mapped columns that are not numbers
    suggestions: list[Suggestion] = field(default_factory=list)

    def cells(self, name: str) -> list[str]:
        """An attribute as text. Empty cells if the layer lacks it."""
        found = (cells for own, cells in self.table.columns.items() if canonical(own) == canonical(name))
        return next(found, [""] * len(self.ids))

    def has(self, name: str | None) -> bool:
        return name is not None and canonical(name) in map(canonical, self.table.columns)

    @property
    def name(self) -> str:
        return self.table.name

    def note(self, rows: Any, what: str, most: int | None = 10) -> list[str]:
        """A note that counts and names the rows in a mask, or nothing if there are none."""
        ids = [self.ids[row] for row in np.flatnonzero(rows)]
        more = f" and {len(ids) - most:,} more" if most and len(ids) > most else ""
        return [f"{self.name}: {what} ({len(ids):,}): {', '.join(ids[:most])}{more}"] if ids else []


def read_layer(source: Any, role: str, options: Options, notes: list[str]) -> Layer:
    """`role` is "streets", "buildings", "plants", "pipes", or the name of the option that gives the layer."""
    mapped = options.mapped(role) if role in COLUMNS else {}
    id_column = getattr(options, f"{role[:-1]}_id_column", None)
    texts = {
        column.name: name
        for column, name in planned(options.map).get(role, {}).items()
        if column.kind != "number"
    }
    pairs = [(options.x_column, options.y_column or "")] if options.x_column else list(_COORDINATES)
    expected = [*(name for name, _ in mapped.values()), *([id_column] if id_column else [])]
    filters = [attribute_of(entry) for name in FILTERS for entry in for_layer(getattr(options, name), role)]
    tags = [
        *OSM_TAGS,
        *filters,
        *texts.values(),
        *filter(None, [options.height_column, options.existing_pipe_column]),
    ]
    table, attributes, shapes, crs = _opened(source, role, options, [*expected, *sum(pairs, ())], tags, notes)
    if not len(table):
        raise InputError(f"{table.name}: holds no {role}")

    if role in ("buildings", "plants") and not (picked := _picked(table, role, options, notes)).all():
        table = _rows_of(table, picked)
        attributes = attributes[picked].reset_index(drop=True)
        shapes = None if shapes is None else shapes[picked]
    if role == "buildings" and options.loads is not None:
        table, attributes = _with_loads(table, attributes, id_column, options, notes)
    if options.height_column and canonical(options.height_column) in map(canonical, table.columns):
        mapped["height"] = options.height_column, HEIGHT_M
    problems: list[str] = []
    if shapes is None:
        if role not in _POINTS:
            form = "polygons" if role == "zones" else "lines"
            raise InputError(f"{table.name}: {role} need {form}, from a GeoPackage, shapefile or GeoJSON")
        present = {canonical(name) for name in table.columns}
        found = [pair for pair in pairs if options.x_column or present.issuperset(pair)]
        if found:
            mapped |= {"x": (found[0][0], None), "y": (found[0][1], None)}
        else:
            problems.append(
                f"{table.name}: no coordinates; name their columns with --x-column and --y-column"
            )
    with collecting(problems):
        numbers = _numbers(table, mapped)
        if shapes is None and "load" in numbers:
            _check_no_total(table, numbers["load"])
    with collecting(problems):
        ids, id_column = _ids(table, role, id_column)
    if problems:
        raise InputError(problems)

    if shapes is None:
        x = numbers.pop("x")
        y = numbers.pop("y")
        shapes = np.where(np.isnan(x + y), np.array(None), shapely.points(x, y))
        named = tuple(canonical(mapped[axis][0]) for axis in "xy") in _DEGREES
        if named and not (np.abs(x) > 360).any():
            crs = "EPSG:4326"
            notes.append(f"{table.name}: longitude and latitude are taken as WGS 84.")
    if not id_column and "id" in map(canonical, table.columns):
        notes.append(f"{table.name}: id has empty or repeated cells, so rows are numbered; see input_id.")
    if id_column and canonical(id_column) == "id":
        attributes = attributes.drop(columns=id_column)
    z = shapely.get_coordinates(shapes, include_z=True)[:, 2]
    layer = Layer(table, shapely.force_2d(shapes), crs, ids, numbers, attributes, z)
    if options.existing_pipes is not None and not layer.has(texts.get("locked")):
        texts.pop("locked", None)  # it is an attribute of that layer
    layer.texts = {key: table.columns[column_of(table, name)] for key, name in texts.items()}
    if role in COLUMNS:
        used = [*expected, *tags, options.load_column]
        filled = [name for name, cells in table.columns.items() if any(cells)]
        layer.suggestions = unused(role, filled, used)
    return layer


def matching(table: Table, entries: list[str], flag: str, notes: list[str], what: str = "line") -> np.ndarray:
    """The rows that match any of a filter's entries."""
    found = np.zeros(len(table), bool)
    for entry in entries:
        hit = matches(entry, table.columns[column_of(table, attribute_of(entry))])
        if not hit.any():
            notes.append(f"{table.name}: --{flag} {entry} matches no {what}.")
        found |= hit
    return found


def _picked(table: Table, role: str, options: Options, notes: list[str]) -> np.ndarray:
    """The buildings or plants that the filters leave."""
    picked = ~matching(table, for_layer(options.exclude, role), "exclude", notes, "feature")
    if only := for_layer(options.only, role):
        picked &= matching(table, only, "only", notes, "feature")
    if not picked.any():
        raise InputError(f"{table.name}: --only and --exclude leave no {role}")
    if not picked.all():
        notes.append(
            f"{table.name}: the filters pick {picked.sum():,} of {len(picked):,} features as {role}."
        )
    return picked


def _rows_of(table: Table, kept: np.ndarray) -> Table:
    columns = {name: list(compress(cells, kept)) for name, cells in table.columns.items()}
    return replace(table, columns=columns, lines=list(compress(table.lines, kept)))


def _with_loads(
    table: Table, attributes: pd.DataFrame, id_column: str | None, options: Options, notes: list[str]
) -> tuple[Table, pd.DataFrame]:
    """The buildings with the columns of the table of loads. Where both have a column, that table's holds."""
    key = options.loads_id_column or id_column or "id"
    loads = _opened(options.loads, "loads", options, [key, options.load_column], [], notes)[0]
    key = column_of(loads, key)
    ids = table.columns[column_of(table, id_column or "id")]
    if faults := loads.id_faults(key):
        raise InputError(faults)
    row = {str(name): k for k, name in enumerate(loads.columns[key])}
    if len(lost := sorted(set(row) - set(ids), key=row.__getitem__)) == len(row):
        raise InputError(
            f"{loads.name}: no {key} is that of a building, such as {shown(ids[0])}; its first is {shown(lost[0])}"
        )
    if lost:
        notes.append(
            f"{loads.name}: rows that match no building, and are NOT USED ({len(lost):,}): {named(lost)}"
        )
    # Parsed here, so that a fault names this table's row, and its own decimal mark applies.
    wanted = [
        name
        for name, _ in options.mapped("buildings").values()
        if canonical(name) in map(canonical, loads.columns)
    ]
    parsed = loads.numbers(*(column_of(loads, name) for name in wanted))
    columns = loads.columns | {name: number_cells(values) for name, values in parsed.items()}
    joined = {
        name: [cells[row[k]] if k in row else "" for k in ids]
        for name, cells in columns.items()
        if name != key
    }
    kept = [name for name in table.columns if canonical(name) not in map(canonical, joined)]
    added = {name: [str(cell) or None for cell in cells] for name, cells in joined.items()}
    return replace(table, columns={name: table.columns[name] for name in kept} | joined), attributes[
        kept
    ].assign(**added)


def _opened(
    source: Any, role: str, options: Options, expected: list[str], tags: list[str], notes: list[str]
) -> tuple[Table, pd.DataFrame, np.ndarray | None, Any]:
    if isinstance(source, pd.DataFrame):
        name = role
        frame = pd.DataFrame.copy(source)
        if frame.index.name and frame.index.name not in frame:
            frame = frame.reset_index()
    else:
        path = located(source, role)
        name = path.name
        if path.suffix.strip().casefold() in _TABLES:
            table = read_table(path, ["id", *expected])
            notes += table.notes
            columns = {key: [str(c) if c else None for c in cells] for key, cells in table.columns.items()}
            return table, pd.DataFrame(columns, dtype=object), None, None
        frame = read_features(path, role, getattr(options, f"{role}_layer", None), notes)

    shapes = crs = None
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name in frame:
        shapes = frame.geometry.to_numpy()
        crs = frame.crs
        frame = frame.drop(columns=frame.active_geometry_name)
    frame = pd.DataFrame(frame).rename(columns=str).reset_index(drop=True)
    if frame.columns.has_duplicates:
        raise InputError(f"{name}: column {shown(frame.columns[frame.columns.duplicated()][0])} is repeated")
    frame = with_tags(frame, [*expected, *tags])
    cells = {key: _cells(series) for key, series in frame.items()}
    return Table(name, cells, list(range(1, len(frame) + 1)), delimiter=None), frame, shapes, crs


def _cells(series: pd.Series) -> list[str]:
    return [
        ""
        if missing
        else Exact(str(value).removesuffix(".0"))
        if isinstance(value, Real) and not isinstance(value, bool)
        else trimmed(str(value))
        for value, missing in zip(series.tolist(), series.isna().tolist(), strict=True)
    ]


def column_of(table: Table, wanted: str) -> str:
    if wanted in table.columns:
        return wanted
    names = {canonical(name): name for name in table.columns}
    if canonical(wanted) in names:
        return names[canonical(wanted)]
    guess = nearest(canonical(wanted), names)
    hint = f"did you mean {shown(names[guess])}? " if guess else ""
    listed = ", ".join(map(shown, list(table.columns)[:30])) or "none"
    raise InputError(f"{table.name}: no column {shown(wanted)}; {hint}its columns are {listed}")


def _numbers(table: Table, mapped: dict[str, tuple[str, Rule | None]]) -> dict[str, np.ndarray]:
    problems: list[str] = []
    columns = {}
    numbers = {}
    for key, (wanted, _) in mapped.items():
        with collecting(problems):
            columns[key] = column_of(table, wanted)
    decimal = table.decimal_mark(columns.values())
    for key, column in columns.items():
        values, faults = table.parse(column, decimal)
        if rule := mapped[key][1]:
            for row in np.flatnonzero(~np.isnan(values) & ~rule.holds(values)).tolist():
                faults[row] = rule.fault(column, values[row])
        problems += [f"{table.where(row)}: {fault}" for row, fault in sorted(faults.items())]
        numbers[key] = values
    if problems:
        raise InputError(problems)
    return numbers


def _check_no_total(table: Table, loads: np.ndarray) -> None:
    """A spreadsheet's closing row of sums would pass for one more building."""
    words = {cells[-1].casefold().rstrip(":") for cells in table.columns.values()}
    if words & {"total", "sum", "summe", "gesamt"} and np.isclose(
        np.nansum(loads[:-1]), loads[-1], rtol=1e-3
    ):
        raise InputError(f"{table.where(len(table) - 1)}: this row sums the ones above; remove it")


def _ids(table: Table, role: str, wanted: str | None) -> tuple[list[str], str | None]:
    """The ids and their column. Unasked, a column `id` serves if it can, and else the rows are counted."""
    column = (
        column_of(table, wanted) if wanted else next((c for c in table.columns if canonical(c) == "id"), "")
    )
    counted = [f"{role[:-1] if role in _STATIONS else role[0]}{row + 1}" for row in range(len(table))]
    if not column:
        return counted, None
    ids = [str(cell) for cell in table.columns[column]]
    if role not in _POINTS:  # several features may well be one street
        return [given or other for given, other in zip(ids, counted, strict=True)], column
    faults = table.id_faults(column)
    if faults and wanted:
        raise InputError(faults)
    return (counted, None) if faults else (ids, column)
