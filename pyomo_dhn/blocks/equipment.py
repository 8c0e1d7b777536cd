"""The result tables of equipment: every element that has an `appearance`."""

from typing import Any

import pandas as pd

from ..case import InputError
from ..case.schema import SCHEMAS
from ..case.text import canonical
from ..engine.evaluate import evaluate
from .appearance import BUILT_IN, Appearance
from .drawer import DrawerData
from .element import ElementData
from .heat_exchanger import HeatExchangerData
from .labels import label
from .pump import PumpData
from .storage import StorageData


def outgoing_exchangers(network: Any) -> list[Any]:
    """The heat exchangers that draw from this network, and belong to the one that they feed."""
    owners = [drawer.listed_as for drawer in network.roster(DrawerData).awake if drawer.passes_to is not None]
    return [owner for owner in owners if owner.network is not network]


def exchangers(network: Any) -> list[Any]:
    """The heat exchangers with a side in this network."""
    return network.elements(HeatExchangerData) + outgoing_exchangers(network)


def equipment(network: Any) -> dict[str, list[Any]]:
    """By table, with the built-in kinds first. An exchanger between two networks is listed in both."""
    by_table: dict[str, list[Any]] = {table: [] for table in BUILT_IN}
    # Some file systems ignore letter case.
    first_in_file: dict[str, Any] = {}
    for element in network.elements(ElementData) + outgoing_exchangers(network):
        appearance = element.appearance
        if appearance is None:
            continue
        if not isinstance(appearance, Appearance):
            raise InputError(f"{element.name}: appearance must be an Appearance, not {appearance!r}")
        first = first_in_file.setdefault(appearance.table.casefold(), element)
        if first.appearance != appearance:
            raise InputError(
                f"{first.name} and {element.name} differ in their appearance, so they cannot share the table "
                f"{appearance.table!r}"
            )
        by_table.setdefault(appearance.table, []).append(element)
    return {table: elements for table, elements in by_table.items() if elements}


def equipment_tables(
    network: Any, name: str, elements: list[Any], peak: str | None
) -> dict[str, pd.DataFrame]:
    """One kind's table at the peak, with the case's columns, and one by period where there are several."""
    ids = [label(element) for element in elements]
    table = pd.DataFrame(
        {"id": id_} | _design_cells(network, element) | _operation_cells(element, peak)
        for id_, element in zip(ids, elements, strict=True)
    )
    tables = {name: _with_case_columns(network, name, table)}
    if peak is not None:
        tables[f"{name}_by_period"] = pd.DataFrame(
            {"id": id_, "period": situation.label} | _operation_cells(element, situation.name)
            for situation in network.situations
            for id_, element in zip(ids, elements, strict=True)
        )
    return tables


def _design_cells(network: Any, element: Any) -> dict[str, Any]:
    """An element stands as its id, and is left blank if it is another network's."""
    cells = dict(element.design_row())
    for column, value in cells.items():
        if isinstance(value, ElementData):
            cells[column] = label(value) if value.network is network else None
    return cells


def _operation_cells(element: Any, t: str | None) -> dict[str, float]:
    row = element.operation_row(t)
    values = evaluate(row.values()).tolist()
    return dict(zip(row, values, strict=True))


def _with_case_columns(network: Any, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """A column of the user's own with the name of a result gets the prefix `input_`."""
    if name not in BUILT_IN or network.case is None:
        return table
    given = getattr(network.case, name)
    if given is None:
        return table
    given = given.dropna(axis=1, how="all")
    given = given.set_index("id").reindex(table["id"]).reset_index(drop=True)
    schema = next(schema for schema in SCHEMAS if schema.name == name)
    given = given.drop(columns=table.columns.intersection(schema.names), errors="ignore")
    given = given.rename(columns=lambda column: f"input_{column}" if canonical(column) in table else column)
    return table.join(given)


def pumping_kw(network: Any, t: str | None) -> float:
    """The electric power of its pumps, and of those of its tanks and its exchangers' secondary sides."""
    powers = [pump.power_kw[t] for pump in network.elements(PumpData)]
    for exchanger in network.elements(HeatExchangerData):
        head = exchanger.secondary.head_kpa[t] + exchanger.pressure_loss_kpa
        flow = exchanger.secondary.flow_m3_per_s[t]
        powers.append(head * flow / network.pump_efficiency)
    for tank in network.elements(StorageData):
        powers.append(tank.outlet.head_kpa[t] * tank.outlet.flow_m3_per_s[t] / network.pump_efficiency)
    return float(evaluate(powers).sum())
