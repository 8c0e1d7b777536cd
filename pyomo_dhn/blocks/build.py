"""From a case's tables to blocks."""

from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.objective import ScalarObjective

from ..case import Case, InputError
from ..case.outlook import stage_years
from ..case.rules import MAX_MODEL_ARCS
from ..case.schema import SCHEMAS, Schema
from ..engine.evaluate import QuickValue
from ..engine.extract import paused_collector
from .arc import Arc
from .consumer import Consumer
from .heat_exchanger import HeatExchanger
from .network import Network
from .node import Node
from .producer import Producer
from .pump import Pump
from .storage import Storage

_ELEMENTS = {
    "nodes": Node,
    "arcs": Arc,
    "consumers": Consumer,
    "producers": Producer,
    "pumps": Pump,
    "heat_exchangers": HeatExchanger,
    "storages": Storage,
}
#: By table, the columns that consumer_periods.csv and producer_periods.csv can give for single periods.
_PERIOD_COLUMNS = {
    "consumers": ("load_kw",),
    "producers": ("heat_per_kwh", "max_kw", "supply_c", "source_c", "availability"),
}


class _Cost(QuickValue, ScalarObjective):
    """An objective whose value can be asked for without waking the elements."""


@paused_collector()
def build_model(case: Case, formulation: str = "demand") -> pyo.ConcreteModel:
    """A model with the objective ``cost``, and ``network.node``, ``.arc``, ``.consumer`` and ``.producer`` by id."""
    if not isinstance(case, Case):
        raise InputError(f"build_model needs a Case, as read_case returns, not {type(case).__name__}")
    outages = {}
    if case.outages is not None:
        outages = dict(zip(case.outages["id"], case.outages["share"], strict=True))
    stages = stage_years(case)
    _check_size(case, len(outages), len(stages or [0]))
    _check_sources(case)
    model = pyo.ConcreteModel(name=case.settings.name)
    model.network = network = Network(
        settings=case.settings,
        pipes=case.pipes,
        formulation=formulation,
        periods=case.periods,
        outages=outages,
        stages=stages,
        scenarios=case.scenarios,
    )
    network.case = case
    for schema in SCHEMAS:
        table = getattr(case, schema.name)
        if schema.name not in _ELEMENTS or table is None:
            continue
        kind = schema.name.removesuffix("s")
        arguments = _arguments(network, schema, table)
        _add_period_values(case, schema.name, arguments)
        if outages and kind in ("arc", "producer"):
            arguments["out_in"] = case.outages.groupby(kind)["id"].agg(list).to_dict()
        if kind == "consumer" and case.consumer_scenarios is not None:
            absent = case.consumer_scenarios[~case.consumer_scenarios["connected"].astype(bool)]
            arguments["absent_in"] = absent.groupby(kind)["scenario"].agg(list).to_dict()
        network.add_component(kind, _ELEMENTS[schema.name](table["id"].tolist(), **arguments))
    model.cost = _Cost(expr=_objective(case, network))
    return model


def _objective(case: Case, network: Any) -> Any:
    if case.settings.viewpoint == "society":
        return network.social_cost
    return -network.net_present_value if case.sells_heat else network.total_cost


def _check_size(case: Case, outages: int, stages: int) -> None:
    periods = 1 if case.periods is None else len(case.periods)
    futures = 1 if case.scenarios is None else len(case.scenarios)
    situations = (periods + outages) * stages * futures
    if len(case.arcs) * situations <= MAX_MODEL_ARCS:
        return
    size = f"{len(case.arcs):,} arcs"
    if situations > 1:
        size += f" in {situations:,} situations each"
    raise InputError(f"arcs.csv: {size} are more than the {MAX_MODEL_ARCS:,} that can be designed")


def _check_sources(case: Case) -> None:
    """Not when the case is read, since it may be on its way to `with_year`, which brings the air's temperatures."""
    plants = case.producers
    without_air = {None} if case.periods is None else set(case.periods["id"][case.periods["air_c"].isna()])
    stated = pd.DataFrame(case.producer_periods, columns=["producer", "period", "source_c"]).dropna()
    problems = [
        f"producers.csv, row {row + 2}: heat pump {plant!r} needs a source_c, or else an air_c in every period"
        for row, plant in plants["id"][plants["carnot_share"].notna() & plants["source_c"].isna()].items()
        if without_air - set(stated["period"][stated["producer"] == plant])
    ]
    if problems:
        raise InputError(problems)


def _arguments(network: Any, schema: Schema, table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Each column that is in use, by id. One that refers to another table gives that table's elements."""
    ids = table["id"].tolist()
    arguments = {}
    for column in schema.columns[1:]:
        if table[column.name].isna().all() or not column.for_model:
            continue
        cells = table[column.name].tolist()
        if column.target:
            elements = network.component(column.target.removesuffix("s"))
            cells = [elements[cell] for cell in cells]
        arguments[column.name] = dict(zip(ids, cells, strict=True))
    return arguments


def _add_period_values(case: Case, name: str, arguments: dict[str, dict[str, Any]]) -> None:
    """Where an element has values for single periods, its argument becomes a mapping from period to value."""
    kind = name.removesuffix("s")
    table = getattr(case, f"{kind}_periods", None)
    if table is None:
        return
    for column in _PERIOD_COLUMNS[name]:
        if column not in table:
            continue
        given = arguments.setdefault(column, {})
        for element, period, value in table[[kind, "period", column]].dropna().itertuples(index=False):
            if not isinstance(given.get(element), dict):
                given[element] = _in_each_period(case, column, element, given.get(element))
            given[element][period] = value


def _in_each_period(case: Case, column: str, element: str, value: Any) -> dict[str, Any]:
    """What an element's single value means in each period. A supply temperature follows the load."""
    if column != "supply_c":
        return dict.fromkeys(case.periods["id"], value)
    least = case.producers.set_index("id")["min_supply_c"].fillna(0.0)[element]
    return {row.id: max(case.settings.supply_at(value, row.load), least) for row in case.periods.itertuples()}
