"""How a kind of element appears in result tables and on the map."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import pyomo.environ as pyo

from ..case import InputError, Results
from ..case.errors import shown
from ..case.schema import SCHEMAS

#: A table's name is also that of a file, a GIS layer and a sheet. Excel allows a sheet 31 characters.
_PLAIN_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,30}")
#: Names that Windows, GeoPackage and Excel keep for themselves.
_KEPT_BY_OTHERS = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9]|gpkg.*|(sqlite|rtree)_.*|history")
#: The tables, layers and sheets that a case or a result has of its own.
_TAKEN = frozenset(
    [
        *(schema.name for schema in SCHEMAS),
        *(
            "case",
            "summary",
            "assumptions",
            "bill_of_materials",
            "substations",
            "changes",
            "cash_flow",
            "by_period",
        ),
        *("failures", "single_failures", "layer_styles"),
    ]
)
#: The columns that say which element a row is about, when, and where.
_KEY_COLUMNS = ("id", "period", "arc", "node", "geometry")


@dataclass(frozen=True)
class Appearance:
    """Set it as the class attribute ``appearance`` of an element, and the results and reports show that kind.

    Parameters
    ----------
    table : str
        The name of its result table, and so of its file, sheet and GIS layer.
    title : str
        What one of them is called, such as "Pressure-reducing valve".
    symbol : str
        Its mark on the map.
    design : tuple of str
        Its components that are the same in every situation. Each makes a column. An element whose
        ``installed`` is 0 is drawn as not installed.
    operation : tuple of str
        Its components that have a value for each situation. Each makes a column.
    plural : str, optional
        What several are called, if not the title with an s.
    page_columns : tuple of str, optional
        The columns that the report's table shows after the id, if not all.
    console_columns : tuple of str, optional
        The columns that the command prints for each element, if not the first of `operation`.
    """

    table: str
    title: str
    symbol: str = "■"
    design: tuple[str, ...] = ()
    operation: tuple[str, ...] = ()
    plural: str | None = None
    page_columns: tuple[str, ...] | None = None
    console_columns: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        self._check_table()
        _check_text("title", self.title)
        _check_text("symbol", self.symbol)
        if self.plural is not None:
            _check_text("plural", self.plural)
        _check_names("design", self.design)
        _check_names("operation", self.operation)
        if self.page_columns is not None:
            _check_names("page_columns", self.page_columns)
        if self.console_columns is not None:
            _check_names("console_columns", self.console_columns)
        columns = [*_KEY_COLUMNS, *self.design, *self.operation]
        for name in columns:
            if columns.count(name) > 1:
                raise InputError(f"Appearance: table {self.table!r} has a column {name!r} already")

    def _check_table(self) -> None:
        if not isinstance(self.table, str) or not _PLAIN_NAME.fullmatch(self.table):
            raise InputError(
                f"Appearance: table must be a plain file name, not {shown(str(self.table))}. Begin with a letter, "
                "and use up to 31 letters, digits, _ and -"
            )
        name = self.table.casefold()
        if name in _TAKEN or name.endswith("_by_period") or _KEPT_BY_OTHERS.fullmatch(name):
            raise InputError(f"Appearance: the table name {self.table!r} is taken; choose another")

    @property
    def plural_title(self) -> str:
        return self.plural or f"{self.title}s"

    def noun(self, count: int = 1) -> str:
        """The title as it stands within a sentence. An abbreviation keeps its capitals."""
        title = self.title if count == 1 else self.plural_title
        return title if title[1:2].isupper() else title[0].lower() + title[1:]

    def design_row(self, element: Any) -> dict[str, Any]:
        """The element's arc, or else its first node, and the values of its `design` components."""
        row: dict[str, Any] = {}
        arc = getattr(element, "arc", None)
        if arc is not None:
            row["arc"] = arc
        elif element.nodes:
            row["node"] = element.nodes[0]
        for name in self.design:
            component = _component(element, name)
            if component.is_indexed() and list(component) != [None]:
                raise InputError(f"{element.name}: {name} is a design column, so it must have a single value")
            row[name] = pyo.value(component[None], exception=False)
        # A solver leaves a binary variable a hair off 0 or 1.
        if row.get("installed") is not None:
            row["installed"] = round(row["installed"])
        return row

    def operation_row(self, element: Any, t: str | None) -> dict[str, Any]:
        """The element's `operation` components in the situation `t`."""
        row = {}
        for name in self.operation:
            component = _component(element, name)
            if t not in component:
                raise InputError(
                    f"{element.name}: {name} is an operation column, so it needs a value for each situation"
                )
            row[name] = component[t]
        return row


def _component(element: Any, name: str) -> Any:
    component = element.component(name)
    if component is None:
        raise InputError(f"{element.name}: its appearance names {name!r}, but it has no such component")
    return component


def _check_text(field: str, given: object) -> None:
    if not isinstance(given, str) or not given.strip() or not given.isprintable():
        raise InputError(f"Appearance: {field} must be one line of text, not {given!r}")


def _check_names(field: str, given: object) -> None:
    if not isinstance(given, tuple | list) or not all(isinstance(name, str) for name in given):
        raise InputError(f"Appearance: {field} must be a tuple of names, not {given!r}")


class _BuiltIn(Appearance):
    """Of one of this package's own kinds, whose table names are refused to all others."""

    def _check_table(self) -> None:
        pass


PUMP: Appearance = _BuiltIn(
    table="pumps",
    title="Pump",
    symbol="●",
    page_columns=("arc", "installed", "lift_kpa", "flow_m3_per_s", "power_kw", "rated_kw", "cost"),
    console_columns=("lift_kpa",),
)
HEAT_EXCHANGER: Appearance = _BuiltIn(
    table="heat_exchangers",
    title="Heat exchanger",
    symbol="◆",
    page_columns=(
        "heat_kw",
        "primary_supply_c",
        "primary_return_c",
        "secondary_supply_c",
        "secondary_return_c",
        "secondary_head_kpa",
        "cost",
    ),
    console_columns=("heat_kw", "secondary_supply_c"),
)
STORAGE: Appearance = _BuiltIn(
    table="storages",
    title="Tank",
    symbol="▮",
    page_columns=(
        "node",
        "installed",
        "volume_m3",
        "heat_kw",
        "stored_kwh",
        "hot_c",
        "cold_c",
        "loss_mwh",
        "cost",
    ),
    console_columns=("volume_m3",),
)
#: By table. A case has input tables of the same names.
BUILT_IN = {appearance.table: appearance for appearance in (PUMP, HEAT_EXCHANGER, STORAGE)}


def record(appearances: Iterable[Appearance]) -> dict[str, dict[str, Any]]:
    """What a result's summary keeps as `appearances`: by table, the other fields in the types of JSON."""
    return {
        appearance.table: {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(appearance).items()
            if name != "table"
        }
        for appearance in appearances
    }


def appearances_of(results: Results) -> dict[str, Appearance]:
    """By table, for each kind that the result has. One without a record can only have the built-in kinds."""
    recorded = results.summary.get("appearances")
    if recorded is None:
        return {table: appearance for table, appearance in BUILT_IN.items() if table in results.tables}
    if not isinstance(recorded, Mapping):
        raise InputError("summary.json: appearances must have an entry for each table")
    return {table: _from_record(table, entry) for table, entry in recorded.items() if table in results.tables}


def _from_record(table: str, entry: object) -> Appearance:
    """A saved summary may have been edited, or may have further fields from a later release."""
    if not isinstance(entry, Mapping) or "title" not in entry:
        raise InputError(f"summary.json: the appearance of {shown(table)} has no title")
    known = {field.name for field in fields(Appearance)}
    given: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in entry.items()
        if name in known
    }
    given["table"] = table
    kind = _BuiltIn if table in BUILT_IN else Appearance
    try:
        return kind(**given)
    except InputError as error:
        raise InputError(f"summary.json: {error}") from None
