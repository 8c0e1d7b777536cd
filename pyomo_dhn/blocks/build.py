"""From a case's tables to blocks."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..case import Case, InputError, Results
from ..case.rules import MAX_MODEL_ARCS
from ..case.schema import SCHEMAS, Schema
from ..engine.errors import listing
from ..engine.extract import paused_collector
from .arc import Arc, ArcData
from .consumer import Consumer, ConsumerData
from .equipment import equipment
from .heat_exchanger import HeatExchanger, HeatExchangerData
from .labels import label
from .network import Network
from .node import Node
from .producer import Producer, ProducerData
from .pump import Pump

_ELEMENTS = {
    "nodes": Node,
    "arcs": Arc,
    "consumers": Consumer,
    "producers": Producer,
    "pumps": Pump,
    "heat_exchangers": HeatExchanger,
}
#: By table, the columns that consumer_periods.csv and producer_periods.csv can give for single periods.
_PERIOD_COLUMNS = {"consumers": ("load_kw",), "producers": ("heat_per_kwh", "max_kw", "supply_c")}


@paused_collector()
def build_model(case: Case, formulation: str = "demand") -> pyo.ConcreteModel:
    """A model with the objective ``cost``, and ``network.node``, ``.arc``, ``.consumer`` and ``.producer`` by id."""
    if not isinstance(case, Case):
        raise InputError(f"build_model needs a Case, as read_case returns, not {type(case).__name__}")
    outages = {}
    if case.outages is not None:
        outages = dict(zip(case.outages["id"], case.outages["share"], strict=True))
    _check_size(case, len(outages))
    model = pyo.ConcreteModel(name=case.settings.name)
    model.network = network = Network(
        settings=case.settings,
        pipes=case.pipes,
        formulation=formulation,
        periods=case.periods,
        outages=outages,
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
        network.add_component(kind, _ELEMENTS[schema.name](table["id"].tolist(), **arguments))
    model.cost = pyo.Objective(expr=-network.net_present_value if case.sells_heat else network.total_cost)
    return model


def _check_size(case: Case, outages: int) -> None:
    periods = 1 if case.periods is None else len(case.periods)
    situations = periods + outages
    if len(case.arcs) * situations <= MAX_MODEL_ARCS:
        return
    size = f"{len(case.arcs):,} arcs"
    if situations > 1:
        size += f" in {situations:,} situations each"
    raise InputError(f"arcs.csv: {size} are more than the {MAX_MODEL_ARCS:,} that can be designed")


def _arguments(network: Any, schema: Schema, table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Each column that is in use, by id. One that refers to another table gives that table's elements."""
    ids = table["id"].tolist()
    arguments = {}
    for column in schema.columns[1:]:
        if table[column.name].isna().all():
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


def fix_pipes(network: Any, design: Results | None = None) -> None:
    """Fix every arc at the pipe that a result gives it, so that a solve optimizes the operation alone.

    The consumers keep that result's radiators and valves, whatever their loads.
    Without a result, each arc gets its `existing_pipe`, or none.
    """
    network.last_loaded = []
    arcs = {label(arc): arc for arc in network.elements(ArcData, active=None)}
    chosen = _existing_pipes(arcs) if design is None else _designed_pipes(design)
    problems = _problems(network, arcs, chosen, from_design=design is not None)
    if problems:
        raise InputError(problems)
    for name, arc in arcs.items():
        _fix_arc(arc, chosen[name])
    if design is not None:
        _fix_consumers(network, design.consumers)
        _fix_equipment(network, design)
        _start_as_designed(network, design)


def _existing_pipes(arcs: dict[str, Any]) -> dict[str, str | None]:
    chosen = {name: arc.existing_pipe if arc.built.value else None for name, arc in arcs.items()}
    if not any(chosen.values()):
        raise InputError(
            "arcs.csv: no arc has an existing_pipe, so a design is needed to take the pipes from"
        )
    return chosen


def _designed_pipes(design: Results) -> dict[str, str | None]:
    if "pipe" not in design.arcs:
        return {}
    rows = zip(design.arcs["id"], design.arcs["pipe"], strict=True)
    return {name: pipe if pd.notna(pipe) else None for name, pipe in rows}


def _problems(
    network: Any, arcs: dict[str, Any], chosen: dict[str, str | None], from_design: bool
) -> list[str]:
    """Why these pipes cannot be laid on these arcs."""
    problems = []
    if missing := [name for name in arcs if name not in chosen]:
        problems.append(f"the design's arcs.csv gives no pipe column or row for {listing(missing)}")
    for row, (name, pipe) in enumerate(chosen.items(), start=2):
        where = f"the design's arcs.csv, row {row}"
        if name not in arcs:
            if pipe is not None:
                problems.append(f"{where}: the case has no arc {name!r}")
        elif pipe is not None and pipe not in network.catalogue.names:
            problems.append(f"{where}: the catalogue has no pipe {pipe!r}")
        elif from_design:
            conflict = _conflict(arcs[name], pipe)
            if conflict:
                problems.append(f"{where}: arc {name!r} {conflict}")
    return problems


def _fix_arc(arc: Any, pipe: str | None) -> None:
    catalogue = arc.network.catalogue
    arc.keep(was_candidate=arc.is_candidate)
    arc.cost_per_m.unfix()
    if pipe is None:
        arc.built.fix(0)
        arc.inner_diameter_m.fix(0.0)
        return
    size = catalogue.names.index(pipe)
    diameter = float(catalogue.diameter[size])
    arc.built.fix(1)
    arc.inner_diameter_m.fix(diameter)
    # Where several pipes have this bore, the diameter alone does not say which is laid.
    if np.count_nonzero(catalogue.diameter == diameter) > 1:
        arc.heat_loss_w_per_mk.fix(float(catalogue.loss[size]))
        arc.cost_per_m.fix(0.0 if size == arc.existing_size else float(catalogue.price[size]))


def _fix_consumers(network: Any, designed: pd.DataFrame) -> None:
    """Each substation keeps the load that it was sized for, and each optional consumer the design's choice."""
    designed = designed.set_index("id")
    connected = designed["connected"].to_dict() if "connected" in designed else {}
    loads = designed.reindex(columns=["substation_kw", "peak_kw"])
    sized_kw = loads["substation_kw"].fillna(loads["peak_kw"]).dropna().to_dict()
    for consumer in network.elements(ConsumerData):
        name = label(consumer)
        consumer.keep(substation_kw=sized_kw.get(name))
        if consumer.component("connected") is not None and name in connected:
            consumer.connected.fix(int(connected[name]))


def _fix_equipment(network: Any, design: Results) -> None:
    """Whatever is optional is installed as in the design."""
    for table, elements in equipment(network).items():
        if "installed" not in design.tables.get(table, ()):
            continue
        installed = design.tables[table].set_index("id")["installed"]
        for element in elements:
            if element.installed.is_variable_type() and label(element) in installed:
                element.installed.fix(int(installed[label(element)]))


def _conflict(arc: Any, pipe: str | None) -> str | None:
    if arc.laying == "forbidden":
        return None if pipe is None else "has a pipe, but the case forbids it"
    if arc.locked and pipe != arc.existing_pipe:
        return f"does not keep {arc.existing_pipe}, which the case locks"
    return "has no pipe, but the case requires one" if arc.laying == "required" and pipe is None else None


def _start_as_designed(network: Any, design: Results) -> None:
    """The design's temperatures and its split between plants, in each period that it has, else at its peak."""
    plant_rows = _rows_by_period(design.producers, design.tables.get("producers_by_period"))
    for plant in network.elements(ProducerData):
        _start_plant(plant, label(plant), plant_rows, prefix="")
    exchanger_rows = _rows_by_period(
        design.tables.get("heat_exchangers"), design.tables.get("heat_exchangers_by_period")
    )
    for exchanger in network.elements(HeatExchangerData):
        _start_plant(exchanger.secondary, label(exchanger), exchanger_rows, prefix="secondary_")


def _rows_by_period(*tables: pd.DataFrame | None) -> dict[tuple[str, str | None], dict[str, Any]]:
    """By id and period. The rows of a table at the peak have the period None."""
    rows: dict[tuple[str, str | None], dict[str, Any]] = {}
    for table in tables:
        if table is not None:
            rows |= {(row["id"], row.get("period")): row for row in table.to_dict("records")}
    return rows


def _start_plant(
    plant: Any, id_: str, rows: dict[tuple[str, str | None], dict[str, Any]], prefix: str
) -> None:
    at_peak = rows.get((id_, None), {})
    for name in ("flow_m3_per_s", "supply_c"):
        for period, variable in plant.component(name).items():
            given = rows.get((id_, period), at_peak).get(prefix + name)
            if not variable.fixed and isinstance(given, float) and given >= 0:
                variable.set_value(given, skip_validation=True)
