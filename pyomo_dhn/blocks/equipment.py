"""The result tables of pumps and heat exchangers."""

from typing import Any

import pandas as pd

from ..case.schema import SCHEMAS
from ..case.text import canonical
from ..engine.evaluate import evaluate
from .consumer import ConsumerData
from .element import ElementData
from .labels import EQUIPMENT, label


def equipment(network: Any) -> dict[str, list[Any]]:
    """By table. An exchanger between two networks is listed in both."""
    owners = [side.parent_block() for side in network.elements(ConsumerData, sides=True) if side.is_side]
    guests = [owner for owner in owners if owner.network is not network]
    found = {
        name: network.elements(kind) + [g for g in guests if isinstance(g, kind)]
        for name, kind in EQUIPMENT.items()
    }
    return {name: elements for name, elements in found.items() if elements}


def equipment_tables(network: Any, peak: str | None) -> dict[str, pd.DataFrame]:
    """Each kind's table at the peak, with the case's columns, and one by period where there are several."""

    def cell(value: Any) -> Any:
        if isinstance(value, ElementData):
            return label(value) if value.network is network else None
        return value

    def operation(element: Any, t: str | None) -> dict[str, float]:
        row = element.operation_row(t)
        return dict(zip(row, evaluate(row.values()).tolist(), strict=True))

    tables = {}
    for name, elements in equipment(network).items():
        table = pd.DataFrame(
            {"id": label(e)}
            | {key: cell(value) for key, value in e.design_row().items()}
            | operation(e, peak)
            for e in elements
        )
        if (given := getattr(network.case, name, None)) is not None:
            given = (
                given.dropna(axis=1, how="all").set_index("id").reindex(table["id"]).reset_index(drop=True)
            )
            table = table.join(_carried(given, table, name))
        tables[name] = table
        if peak is not None:
            tables[f"{name}_by_period"] = pd.DataFrame(
                {"id": label(e), "period": s.name} | operation(e, s.name)
                for s in network.situations
                for e in elements
            )
    return tables


def _carried(given: pd.DataFrame, table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The case's columns. One of the user's own with the name of a result gets the prefix `input_`."""
    schema = next(schema for schema in SCHEMAS if schema.name == name)
    given = given.drop(columns=table.columns.intersection(schema.names), errors="ignore")
    return given.rename(columns=lambda column: f"input_{column}" if canonical(column) in table else column)


def pumping_kw(network: Any, t: str | None) -> float:
    """The electric power of its pumps, and of those on the secondary sides of its exchangers."""
    powers = [pump.power_kw[t] for pump in network.elements(EQUIPMENT["pumps"])]
    for exchanger in network.elements(EQUIPMENT["heat_exchangers"]):
        head, flow = exchanger.secondary.head_kpa[t], exchanger.secondary.flow_m3_per_s[t]
        powers.append((head + exchanger.pressure_loss_kpa) * flow / network.pump_efficiency)
    return float(evaluate(powers).sum())
