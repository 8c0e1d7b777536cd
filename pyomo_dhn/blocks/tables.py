"""From solved blocks to result tables."""

import hashlib
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from .._version import __version__
from ..case import InputError, Results
from ..case.pipes import has_built_in, pipe_frame
from ..case.text import canonical
from ..case.writing import csv_bytes
from ..engine.evaluate import evaluate
from .alternative import alternative_costs
from .appearance import BUILT_IN, record
from .arc import digging
from .business import yearly_figures
from .cash_flow import cash_flow, returns
from .cautions import cautions, route_findings
from .equipment import equipment, equipment_tables, outgoing_exchangers, pumping_kw
from .fingerprint import fingerprint
from .idle import fill_idle_parts
from .labels import KINDS, label
from .network import COST_TERMS, NetworkData
from .plant_figures import COLUMNS as PLANT_COLUMNS
from .plant_figures import plant_figures
from .roster import Roster
from .situation import Situation
from .stage_tables import ARC_COLUMNS, add_digs, grouped_years, pipes_in, plant_stages, plant_years, stages
from .used import used_values
from .validity import SAME_LOAD

OPERATION = {
    "arcs": ("flow_m3_per_s", "velocity_m_per_s", "gradient_pa_per_m", "heat_loss_kw"),
    "nodes": ("supply_c", "return_c", "dp_kpa"),
    "consumers": ("heat_kw", "flow_m3_per_s", "bypass_m3_per_s", "supply_c", "return_c", "dp_kpa", "valve"),
    "producers": ("heat_kw", "flow_m3_per_s", "supply_c", "return_c", "head_kpa"),
}
DESIGN = {
    "arcs": ("pipe", "inner_diameter_m", "cost", "civil_cost", "action", "max_pressure_kpa", *ARC_COLUMNS),
    "nodes": ("supply_kpa", "return_kpa"),
    "consumers": (
        "yearly_mwh",
        "substation_kw",
        "substation_cost",
        "marginal_cost_per_kw",
        "connected",
        "left_out_because",
        "alternative_cost",
    ),
    "producers": (*PLANT_COLUMNS, "pressurization_kpa", "build_year"),
}
#: The summary keeps a longer input table only as a digest.
MOST_RECORDED_ROWS = 100
#: The columns that name an element's nodes, and those that repeat its parameters.
_NODE_COLUMNS = {
    "arcs": ("from_node", "to_node"),
    "nodes": (),
    "consumers": ("node",),
    "producers": ("node",),
}
_PARAMETER_COLUMNS = {
    "arcs": ("length_m", "cost_factor"),
    "nodes": (),
    "consumers": ("peak_kw",),
    "producers": (),
}
#: These are shown only if some arc's is not 1.
_FACTOR_COLUMNS = ("resistance_factor", "heat_loss_factor")

#: The table of periods repeats these where some period has them.
_STATED_IF_ANY = ("day", "step_h", "air_c")
#: Tables by name.
Frames = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class _Rows:
    """By main table, the element of each row and whether it is active. A deactivated one keeps its row."""

    elements: dict[str, Roster]
    active: dict[str, np.ndarray]


def results(network: Any) -> Results:
    """The tables and summary of a solved network. Input columns are carried along."""
    _check_solved(network)
    network.refresh()
    rows = _rows(network)
    frames = {name: _inputs(network, name, elements) for name, elements in rows.elements.items()}
    _add_pipes(frames["arcs"], rows, network)

    states = {situation.name: _operation(rows, frames, situation) for situation in network.situations}
    unfit_nodes = []
    for t, state in states.items():
        unfit_nodes += fill_idle_parts(network, rows.elements, frames, state, t)

    connected_kw = rows.elements["consumers"].values(lambda consumer: consumer.in_use * consumer.demand)
    connected_kw = connected_kw * rows.active["consumers"]
    peak = _peak(network, rows.elements["consumers"], connected_kw)
    for name, frame in frames.items():
        for column, values in states[peak][name].drop(columns=["id", "period"]).items():
            frame[column] = values
    _add_consumer_design(frames["consumers"], rows.elements["consumers"], connected_kw, network)
    heat_kw = np.transpose([state["producers"]["heat_kw"] for state in states.values()])
    frames["producers"] = frames["producers"].join(
        plant_figures(network, list(rows.elements["producers"]), heat_kw)
    )

    summary = _totals(network, frames["arcs"], states)
    payments = cash_flow(network, summary)
    if "revenue" in summary:
        summary |= returns(payments)
    summary |= _provenance(network, frames["arcs"])
    summary |= _of_situations(network, states, peak)

    if network.is_timed:
        for situation in network.situations:
            states[situation.name]["arcs"] = states[situation.name]["arcs"].assign(
                **pipes_in(network, frames["arcs"], situation)
            )
    tables = _by_period(network, states)
    if network.is_timed:
        plants = frames["producers"]
        tables["stages"] = stages(network, frames["arcs"], payments)
        tables["producers_by_stage"] = plant_stages(
            network, plants["id"], list(rows.elements["producers"]), heat_kw
        )
        plants["build_year"] = plants["id"].map(plant_years(tables["producers_by_stage"]))
    kinds = equipment(network)
    for name, elements in kinds.items():
        tables |= equipment_tables(network, name, elements, peak)
    if kinds:
        summary["appearances"] = record(elements[0].appearance for elements in kinds.values())
    for name in ("map_shapes", "changes"):
        if getattr(network.case, name, None) is not None:
            tables[name] = getattr(network.case, name)
    tables["cash_flow"] = payments

    summary |= network.solve_summary
    if "kept" in summary:
        before = summary["kept"]["before"]
        change = {name: summary[name] - before[name] for name in before if name in summary}
        summary["kept"] = {"change": change, **summary["kept"]}
    if "scenarios" in summary:
        tables["scenarios"] = pd.DataFrame(summary.pop("scenarios"))
    summary |= _findings(network, frames, tables, unfit_nodes)
    return Results(**frames, summary=summary, tables=tables, case=network.case)


def _check_solved(network: Any) -> None:
    if not isinstance(network, NetworkData):
        raise InputError(f"results needs a Network, such as model.network, not {type(network).__name__}")
    if not network.solve_summary:
        raise InputError(f"{network.name} has no solution: solve or simulate the model first")
    if fingerprint(network) != network.solved_fingerprint:
        raise InputError(
            f"{network.name} does not hold its last solution, or has changed since: load it, or solve or simulate again"
        )


def _rows(network: NetworkData) -> _Rows:
    elements = {}
    active = {}
    for name, kind in KINDS.items():
        elements[name] = network.roster(kind, active=None)
        active_ids = set(map(id, network.elements(kind)))
        active[name] = np.array([id(element) in active_ids for element in elements[name]], bool)
    return _Rows(elements=elements, active=active)


def _peak(network: NetworkData, consumers: Roster, connected_kw: np.ndarray) -> str | None:
    """The situation with the most load. Heat that is passed on to another network counts."""
    passed_on = [exchanger.primary.draw() for exchanger in outgoing_exchangers(network)]

    def load_kw(situation: Any) -> float:
        number = network.number_of(situation)
        own = connected_kw @ consumers.values(lambda consumer: consumer.load(situation))
        return own + sum(draw.peak_kw.value * draw.loads[number] for draw in passed_on)

    return max(network.situations, key=lambda situation: (load_kw(situation), situation.phase.start)).name


def _add_consumer_design(
    frame: pd.DataFrame, consumers: Roster, connected_kw: np.ndarray, network: NetworkData
) -> None:
    hours = consumers.values(lambda consumer: consumer.yearly_hours)
    frame["yearly_mwh"] = 1e-3 * hours * connected_kw
    overload = consumers.values(lambda consumer: consumer.overload)
    if (abs(overload - 1) > SAME_LOAD).any():
        frame["substation_kw"] = frame["peak_kw"] / overload
    substations = consumers.values(lambda consumer: consumer.substation_cost)
    if substations.any():
        frame["substation_cost"] = substations
    if network.has_alternatives:
        frame["alternative_cost"] = alternative_costs(consumers)
    for column, notes in network.consumer_notes.items():
        frame[column] = frame["id"].map(notes)


def _totals(network: NetworkData, arcs: pd.DataFrame, states: dict[Any, Frames]) -> dict[str, Any]:
    """The head of the summary: the costs, the trench and the year."""
    costs = dict.fromkeys(COST_TERMS, 0.0)
    costs.update(zip(network.cost_terms, evaluate(network.cost_terms.values()).tolist(), strict=True))
    built = arcs["inner_diameter_m"] > 0
    totals = {
        "name": network.settings.name,
        "crs": network.settings.crs,
        "status": network.solve_summary["status"],
        "total_cost": sum(costs.values()),
        **costs,
        "built_length_m": float(arcs["length_m"][built].sum()),
        "heat_loss_kw": float(arcs["heat_loss_kw"].sum()),
    }
    loss_kw = [state["arcs"]["heat_loss_kw"].sum() for state in states.values()]
    return totals | yearly_figures(network, totals, loss_kw)


def _provenance(network: NetworkData, arcs: pd.DataFrame) -> dict[str, Any]:
    """When the result was made, by which release, and from what."""
    laid_names = set(arcs["pipe"])
    laid = [pipe for pipe in network.catalogue.pipes if pipe.name in laid_names]
    return {
        "date": date.today().isoformat(),
        "version": __version__,
        "assumptions": _assumptions(network),
        "inputs": _other_inputs(network),
        "used": used_values(network, laid),
    }


def _of_situations(network: NetworkData, states: dict[Any, Frames], peak: str | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if "pressurization_kpa" in states[peak]["producers"]:
        highest = [state["producers"]["pressurization_kpa"].max() for state in states.values()]
        found["pressurization_kpa"] = max(highest)
    if peak is not None:
        found["peak_period"] = network.label_of(peak)
    if outages := _outages(network):
        found["outages"] = outages
    return found


def _findings(network: NetworkData, frames: Frames, tables: Frames, unfit_nodes: list[str]) -> dict[str, Any]:
    """The doubtful routes, and the warnings."""
    routes = route_findings(frames) if len(frames["arcs"]) else {}
    by_period = {name: tables.get(f"{name}_by_period", frame) for name, frame in frames.items()}
    warnings = [*cautions(network, frames, by_period, routes, unfit_nodes), *grouped_years(network)]
    return routes | {"warnings": warnings}


def _outages(network: NetworkData) -> dict[str, dict[str, Any]]:
    """For each, the share of the peak demand that it serves, and the arcs and plants that are out."""
    outages = {}
    for situation in network.situations:
        if not (situation.outage_of and situation.name):
            continue
        outage: dict[str, Any] = {"share": situation.share / situation.phase.load_factor}
        for name in ("arcs", "producers"):
            elements = network.roster(KINDS[name])
            pairs = zip(elements, elements.like, strict=True)
            outage[name] = [label(element) for element, like in pairs if situation.name in like.out_in]
        outages[situation.name] = outage
    return outages


def _assumptions(network: NetworkData) -> dict[str, Any]:
    """The settings, with the values that their parameters have now."""
    assumptions = dict(vars(network.settings))
    for name, given in assumptions.items():
        component = network.component(name)
        is_live = component is not None and component.ctype in (pyo.Param, pyo.Expression)
        if is_live and isinstance(given, float):
            assumptions[name] = pyo.value(component)
    assumptions["indicative_prices"] = has_built_in(network.catalogue.pipes)
    return assumptions


def _other_inputs(network: NetworkData) -> dict[str, Any]:
    """The inputs that no result table carries, for comparing variants."""
    inputs = {"pipes": _recorded(pipe_frame(network.catalogue.pipes))}
    for name in (
        "periods",
        "outages",
        "consumer_periods",
        "producer_periods",
        "scenarios",
        "consumer_scenarios",
        *BUILT_IN,
    ):
        table = getattr(network.case, name, None)
        if table is not None:
            inputs[name] = _recorded(table)
    return inputs


def _recorded(table: pd.DataFrame) -> Any:
    """Its rows, or a digest if it is long."""
    if len(table) > MOST_RECORDED_ROWS:
        return hashlib.sha256(csv_bytes(table)).hexdigest()[:12]
    return table.dropna(axis=1, how="all").to_dict("records")


def _inputs(network: NetworkData, name: str, elements: Roster) -> pd.DataFrame:
    """What the blocks were given, and the case's other columns."""
    frame = pd.DataFrame({"id": _ids(elements)})
    if name == "nodes":
        _add_positions(frame, elements)
    for k, column in enumerate(_NODE_COLUMNS[name]):
        frame[column] = _ids(_nodes(elements, k))
    for column in _PARAMETER_COLUMNS[name]:
        frame[column] = _values(elements, column, None)
    for column in _FACTOR_COLUMNS if name == "arcs" else ():
        factors = _values(elements, column, None)
        if (factors != 1).any():
            frame[column] = factors
    if network.case is not None:
        _add_case_columns(frame, name, getattr(network.case, name))
    if name == "nodes" and frame["x"].isna().all():
        return frame.drop(columns=["x", "y"])
    return frame


def _nodes(elements: Roster, end: int) -> Any:
    return elements.related(lambda element: element.nodes[end])


def _ids(elements: Any) -> pd.Series:
    return pd.Series([label(element) for element in elements], dtype=object)


def _add_positions(frame: pd.DataFrame, nodes: Roster) -> None:
    frame["x"] = nodes.each(lambda node: node.position and node.position[0], float)
    frame["y"] = nodes.each(lambda node: node.position and node.position[1], float)
    heights = nodes.each(lambda node: node.height_m, float)
    if heights.any():
        frame["height_m"] = heights


def _add_case_columns(frame: pd.DataFrame, name: str, given: pd.DataFrame) -> None:
    """A column with the name of a result gets the prefix `input_`. A plant's `supply_c` gives way to the result."""
    given = given.set_index("id").reindex(frame["id"])
    result_columns = {*OPERATION[name], *DESIGN[name]}
    for column in given.columns.difference(frame.columns, sort=False):
        if given[column].isna().all() or (name == "producers" and column == "supply_c"):
            continue
        header = f"input_{column}" if canonical(column) in result_columns else column
        frame[header] = given[column].to_numpy()


def _add_pipes(frame: pd.DataFrame, rows: _Rows, network: NetworkData) -> None:
    arcs = rows.elements["arcs"]
    active = rows.active["arcs"]
    catalogue = network.catalogue
    diameters = np.where(active, _values(arcs, "inner_diameter_m", None), 0.0)
    prices = _values(arcs, "cost_per_m", None)
    losses = _values(arcs, "heat_loss_w_per_mk", None)
    name_of = cache(_pipe_name)
    dug = digging(arcs) * (prices != 0) * (diameters > 0)
    names = list(map(name_of, arcs.like, diameters.tolist(), (prices - dug).tolist(), losses.tolist()))
    frame["pipe"] = pd.Series(names, dtype=object)
    frame["inner_diameter_m"] = diameters
    if "max_pressure_kpa" in catalogue.own:
        ratings = dict(zip(catalogue.names, catalogue.own["max_pressure_kpa"], strict=True))
        frame["max_pressure_kpa"] = frame["pipe"].map(ratings).astype(float)
    existing = arcs.each(lambda arc: arc.existing_pipe)
    if any(existing):
        may_stay = arcs.each(lambda arc: arc.existing_size is not None, bool)
        frame["action"] = list(map(_action, existing, names, may_stay))
    frame["cost"] = np.where(active, _values(arcs, "cost", None), 0.0)
    if digging(arcs).any():
        frame["civil_cost"] = frame["length_m"] * frame["cost_factor"] * dug
    if network.is_timed:
        add_digs(frame, arcs, name_of)


def _pipe_name(arc: Any, diameter: float, price: float, loss: float) -> str | None:
    """The catalogue's name, else the bore in millimetres, and None for no pipe."""
    catalogue = arc.network.catalogue
    size = arc.existing_size if arc.keeps(diameter, price) else catalogue.find(diameter, price, loss)
    if size is not None:
        return catalogue.names[size]
    return f"{1e3 * diameter:.4g} mm" if diameter > 0 else None


def _action(existing: str | None, laid: str | None, may_stay: bool) -> str | None:
    if existing is None:
        return "new" if laid else None
    if not laid:
        return "abandoned"
    return "kept" if may_stay and laid == existing else "replaced"


def _operation(rows: _Rows, inputs: Frames, situation: Situation) -> Frames:
    """The operating columns of each main table, in one situation."""
    period = situation.name
    tables = {}
    for name, columns in OPERATION.items():
        table = {"id": inputs[name]["id"], "period": situation.label}
        for column in columns:
            values = _values(rows.elements[name], column, period)
            table[column] = np.where(rows.active[name], values, 0.0)
        tables[name] = pd.DataFrame(table)
    plants = rows.elements["producers"]
    if any(plant.is_heat_pump for plant in plants):
        tables["producers"]["cop"] = [
            pyo.value(plant.cop[period]) if plant.is_heat_pump else np.nan for plant in plants
        ]

    nodes = rows.elements["nodes"]
    if nodes and all(node.component("filled") is not None for node in nodes.representatives):
        filled = _values(nodes, "filled", period) > 0
        for column in DESIGN["nodes"]:
            tables["nodes"][column] = np.where(filled, _values(nodes, column, period), np.nan)
        return_kpa = tables["nodes"].set_index("id")["return_kpa"]
        tables["producers"]["pressurization_kpa"] = inputs["producers"]["node"].map(return_kpa)

    # Where no water flows through a substation, the temperature of what leaves it means nothing.
    consumers = tables["consumers"]
    closed = consumers["flow_m3_per_s"] == 0
    consumers.loc[closed, "return_c"] = np.nan
    consumers.loc[closed, "valve"] = 0.0
    return tables


def _values(elements: Roster, name: str, period: str | None) -> np.ndarray:
    return elements.values(lambda element: element.component(name)[period])


def _by_period(network: NetworkData, states: dict[Any, Frames]) -> Frames:
    """The totals of each period, and each main table with a row for each element and period."""
    if None in states:
        return {}
    totals = [_period_totals(network, situation, states[situation.name]) for situation in network.situations]
    tables = {"by_period": pd.DataFrame(totals)}
    for name in KINDS:
        tables[f"{name}_by_period"] = pd.concat([state[name] for state in states.values()], ignore_index=True)
    return tables


def _period_totals(network: NetworkData, situation: Any, state: Frames) -> dict[str, Any]:
    plants = state["producers"]
    hydraulic_kw = plants["head_kpa"] @ plants["flow_m3_per_s"]
    plant_pumps_kw = hydraulic_kw / pyo.value(network.pump_efficiency)
    stated = {name: getattr(situation, name) for name in _STATED_IF_ANY}
    return {
        "id": situation.label,
        **_of_phase(network, situation),
        "hours": np.nan if situation.hours is None else situation.hours,
        **{
            name: value
            for name, value in stated.items()
            if any(getattr(s, name) is not None for s in network.situations)
        },
        "ambient_c": situation.ambient_c,
        "delivered_kw": state["consumers"]["heat_kw"].sum(),
        "heat_loss_kw": state["arcs"]["heat_loss_kw"].sum(),
        "pumping_kw": plant_pumps_kw + pumping_kw(network, situation.name),
        "head_kpa": plants["head_kpa"].max(),
    }


def _of_phase(network: NetworkData, situation: Situation) -> dict[str, Any]:
    if not network.is_timed:
        return {}
    scenario = {} if situation.phase.scenario is None else {"scenario": situation.phase.scenario}
    return {"repeats": situation.own_label, "from_year": situation.phase.start, **scenario}
