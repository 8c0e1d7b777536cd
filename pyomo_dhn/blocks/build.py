"""From a case's tables to blocks."""

from typing import Any

import pandas as pd
import pyomo.environ as pyo

from ..case import Case, InputError, Results
from ..case.rules import MAX_MODEL_ARCS
from ..case.schema import SCHEMAS
from ..engine.errors import listing
from ..engine.extract import paused_collector
from .arc import Arc, ArcData
from .consumer import Consumer, ConsumerData
from .heat_exchanger import HeatExchanger, HeatExchangerData
from .labels import label
from .network import Network
from .node import Node
from .producer import Producer, ProducerData
from .pump import Pump, PumpData

_ELEMENTS = {
    "nodes": Node,
    "arcs": Arc,
    "consumers": Consumer,
    "producers": Producer,
    "pumps": Pump,
    "heat_exchangers": HeatExchanger,
}


@paused_collector()
def build_model(case: Case, formulation: str = "demand") -> pyo.ConcreteModel:
    """A model with the objective ``cost``, and ``network.node``, ``.arc``, ``.consumer`` and ``.producer`` by id."""
    if not isinstance(case, Case):
        raise InputError(f"build_model needs a Case, as read_case returns, not {type(case).__name__}")
    outages = (
        {} if case.outages is None else dict(zip(case.outages["id"], case.outages["share"], strict=True))
    )
    states = (1 if case.periods is None else len(case.periods)) + len(outages)
    if len(case.arcs) * states > MAX_MODEL_ARCS:
        size = f"{len(case.arcs):,} arcs" + f" in {states:,} situations each" * (states > 1)
        raise InputError(f"arcs.csv: {size} are more than the {MAX_MODEL_ARCS:,} that can be designed")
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
        if schema.name in _ELEMENTS and (table := getattr(case, schema.name)) is not None:
            ids = table["id"].tolist()
            arguments = {}
            for column in schema.columns[1:]:
                cells = table[column.name].tolist()
                if column.target:
                    elements = network.component(column.target.removesuffix("s"))
                    cells = [elements[cell] for cell in cells]
                if table[column.name].notna().any():
                    arguments[column.name] = dict(zip(ids, cells, strict=True))
            _add_period_values(case, schema.name, arguments)
            if outages and (kind := schema.name.removesuffix("s")) in ("arc", "producer"):
                arguments["out_in"] = case.outages.groupby(kind)["id"].agg(list).to_dict()
            network.add_component(schema.name.removesuffix("s"), _ELEMENTS[schema.name](ids, **arguments))
    model.cost = pyo.Objective(expr=-network.net_present_value if case.sells_heat else network.total_cost)
    return model


def _add_period_values(case: Case, name: str, arguments: dict[str, dict[str, Any]]) -> None:
    """Where an element has values for single periods, its argument becomes a mapping from period to value."""
    kind = name.removesuffix("s")
    table = getattr(case, f"{kind}_periods", None)
    if table is None:
        return
    for column in ("load_kw", "heat_per_kwh", "max_kw", "supply_c"):
        if column in table and (column == "load_kw") == (kind == "consumer"):
            given = arguments.setdefault(column, {})
            for element, period, value in table[[kind, "period", column]].dropna().itertuples(index=False):
                if not isinstance(given.get(element), dict):
                    given[element] = _in_each_period(case, column, element, given.get(element))
                given[element][period] = value


def _in_each_period(case: Case, column: str, element: str, value: Any) -> dict[str, Any]:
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
    if design is None:
        chosen = {name: arc.existing_pipe if arc.built.value else None for name, arc in arcs.items()}
        if not any(chosen.values()):
            raise InputError(
                "arcs.csv: no arc has an existing_pipe, so a design is needed to take the pipes from"
            )
    else:
        chosen = (
            dict(zip(design.arcs["id"], design.arcs["pipe"], strict=True)) if "pipe" in design.arcs else {}
        )
    catalogue, problems = network.catalogue, []
    if missing := [name for name in arcs if name not in chosen]:
        problems.append(f"the design's arcs.csv gives no pipe column or row for {listing(missing)}")
    for row, (name, pipe) in enumerate(chosen.items(), start=2):
        if pd.notna(pipe) and name not in arcs:
            problems.append(f"the design's arcs.csv, row {row}: the case has no arc {name!r}")
        elif pd.notna(pipe) and pipe not in catalogue.names:
            problems.append(f"the design's arcs.csv, row {row}: the catalogue has no pipe {pipe!r}")
        elif (
            design is not None
            and name in arcs
            and (conflict := _conflict(arcs[name], pipe if pd.notna(pipe) else None))
        ):
            problems.append(f"the design's arcs.csv, row {row}: arc {name!r} {conflict}")
    if problems:
        raise InputError(problems)
    for name, arc in arcs.items():
        size = catalogue.names.index(chosen[name]) if pd.notna(chosen[name]) else None
        arc.keep(was_candidate=arc.is_candidate)
        arc.built.fix(int(size is not None))
        arc.inner_diameter_m.fix(0.0 if size is None else float(catalogue.diameter[size]))
        arc.cost_per_m.unfix()
        if size is not None and (catalogue.diameter == catalogue.diameter[size]).sum() > 1:
            arc.heat_loss_w_per_mk.fix(float(catalogue.loss[size]))
            arc.cost_per_m.fix(float(catalogue.price[size] * (size != arc.existing_size)))
    if design is None:
        return
    connected = dict(zip(design.consumers["id"], design.consumers.get("connected", ()), strict=False))
    sized_kw = design.consumers.set_index("id").reindex(columns=["substation_kw", "peak_kw"]).bfill(axis=1)
    sized_kw = sized_kw["substation_kw"].dropna().to_dict()
    for consumer in network.elements(ConsumerData):
        consumer.keep(substation_kw=sized_kw.get(label(consumer)))
        if consumer.component("connected") is not None and label(consumer) in connected:
            consumer.connected.fix(int(connected[label(consumer)]))
    installed = design.tables["pumps"].set_index("id")["installed"] if "pumps" in design.tables else {}
    for pump in network.elements(PumpData):
        if pump.installed.is_variable_type() and label(pump) in installed:
            pump.installed.fix(int(installed[label(pump)]))
    _start_as_designed(network, design)


def _conflict(arc: Any, pipe: str | None) -> str | None:
    if arc.laying == "forbidden":
        return None if pipe is None else "has a pipe, but the case forbids it"
    if arc.locked and pipe != arc.existing_pipe:
        return f"does not keep {arc.existing_pipe}, which the case locks"
    return "has no pipe, but the case requires one" if arc.laying == "required" and pipe is None else None


def _start_as_designed(network: Any, design: Results) -> None:
    """The design's temperatures and its split between plants, in each period that it has, else at its peak."""
    exchangers = network.elements(HeatExchangerData)
    for table, prefix, plants in (
        ("producers", "", {label(plant): plant for plant in network.elements(ProducerData)}),
        (
            "heat_exchangers",
            "secondary_",
            {label(exchanger): exchanger.secondary for exchanger in exchangers},
        ),
    ):
        tables = design.tables | {"producers": design.producers}
        frames = (tables[name] for name in (table, f"{table}_by_period") if name in tables)
        rows = {(row["id"], row.get("period")): row for frame in frames for row in frame.to_dict("records")}
        for id_, plant in plants.items():
            for name in ("flow_m3_per_s", "supply_c"):
                for period, variable in plant.component(name).items():
                    row = rows.get((id_, period)) or rows.get((id_, None), {})
                    if (
                        not variable.fixed
                        and isinstance(given := row.get(prefix + name), float)
                        and given >= 0
                    ):
                        variable.set_value(given, skip_validation=True)
