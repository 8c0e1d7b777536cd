"""From solved blocks to result tables."""

import hashlib
from collections.abc import Callable
from datetime import date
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
from .arc import ArcData
from .business import cash_flow, returns, yearly_figures
from .cautions import cautions, route_findings
from .equipment import equipment_tables, pumping_kw
from .idle import fill_idle_parts
from .labels import EQUIPMENT, KINDS, label
from .network import COST_TERMS, NetworkData
from .producer import ProducerData
from .pump import PumpData
from .used import used_values

OPERATION = {
    "arcs": ("flow_m3_per_s", "velocity_m_per_s", "gradient_pa_per_m", "heat_loss_kw"),
    "nodes": ("supply_c", "return_c", "dp_kpa"),
    "consumers": ("heat_kw", "flow_m3_per_s", "bypass_m3_per_s", "supply_c", "return_c", "dp_kpa", "valve"),
    "producers": ("heat_kw", "flow_m3_per_s", "supply_c", "return_c", "head_kpa"),
}
DESIGN = {
    "arcs": ("pipe", "inner_diameter_m", "cost", "action", "max_pressure_kpa"),
    "nodes": ("supply_kpa", "return_kpa"),
    "consumers": ("yearly_mwh", "substation_kw", "marginal_cost_per_kw", "connected", "left_out_because"),
    "producers": ("installed_kw", "pressurization_kpa"),
}
MOST_RECORDED_ROWS = 100


def fingerprint(network: Any, value: Callable[[Any], float]) -> tuple[Any, ...]:
    """Tells whether the network still has the pipes, plant settings and parameters that a solve verified."""
    variables = [arc.inner_diameter_m for arc in network.elements(ArcData)]
    for plant in network.elements(ProducerData):
        variables += [*plant.head_kpa.values(), *plant.supply_c.values()]
    variables += [lift for pump in network.elements(PumpData) for lift in pump.lift_kpa.values()]
    parameters = network.component_data_objects(pyo.Param, active=True)
    return *map(value, variables), *(pyo.value(parameter, exception=False) for parameter in parameters)


def results(network: Any) -> Results:
    """The tables and summary of a solved network. Input columns are carried along."""
    if not isinstance(network, NetworkData):
        raise InputError(f"results needs a Network, such as model.network, not {type(network).__name__}")
    if not network.solve_summary:
        raise InputError(f"{network.name} has no solution: solve or simulate the model first")
    if fingerprint(network, lambda variable: variable.value) != network.solved_fingerprint:
        raise InputError(
            f"{network.name} does not hold its last solution, or has changed since: load it, or solve or simulate again"
        )
    network.refresh()
    elements = {name: network.elements(kind, active=None) for name, kind in KINDS.items()}
    active = {id(element) for kind in KINDS.values() for element in network.elements(kind)}
    used = {name: np.array([id(e) in active for e in found], bool) for name, found in elements.items()}
    frames = {name: _inputs(network, name, found) for name, found in elements.items()}
    _add_pipes(frames["arcs"], elements["arcs"], used["arcs"], network)
    states = {s.name: _operation(elements, used, frames, s.name) for s in network.situations}
    apart = [
        node for t, state in states.items() for node in fill_idle_parts(network, elements, frames, state, t)
    ]
    connected = list(
        zip(
            evaluate(c.in_use * c.demand for c in elements["consumers"]) * used["consumers"],
            elements["consumers"],
            strict=True,
        )
    )
    passed_on = [
        (side.demand.value, side) for side in network.elements(KINDS["consumers"], sides=True) if side.is_side
    ]
    drawing = connected + [(kw, side) for kw, side in passed_on if side.parent_block().network is not network]
    peak = max(network.situations, key=lambda s: sum(kw * pyo.value(c.load(s)) for kw, c in drawing)).name
    for name, frame in frames.items():
        for column, values in states[peak][name].drop(columns=["id", "period"]).items():
            frame[column] = values
    hours = evaluate(consumer.yearly_hours for consumer in elements["consumers"])
    frames["consumers"]["yearly_mwh"] = 1e-3 * hours * [kw for kw, _ in connected]
    overload = evaluate(consumer.overload for consumer in elements["consumers"])
    if (abs(overload - 1) > 1e-9).any():
        frames["consumers"]["substation_kw"] = frames["consumers"]["peak_kw"] / overload
    for column, notes in network.consumer_notes.items():
        frames["consumers"][column] = frames["consumers"]["id"].map(notes)
    if any(installed := [plant.component("installed_kw") is not None for plant in elements["producers"]]):
        plants = zip(elements["producers"], installed, strict=True)
        frames["producers"]["installed_kw"] = [
            plant.installed_kw.value if has else np.nan for plant, has in plants
        ]

    arcs = frames["arcs"]
    costs = dict.fromkeys(COST_TERMS, 0.0)
    costs.update(zip(network.cost_terms, evaluate(network.cost_terms.values()).tolist(), strict=True))
    summary = {
        "name": network.settings.name,
        "crs": network.settings.crs,
        "status": network.solve_summary["status"],
        "total_cost": sum(costs.values()),
        **costs,
        "built_length_m": float(arcs["length_m"][arcs["inner_diameter_m"] > 0].sum()),
        "heat_loss_kw": float(arcs["heat_loss_kw"].sum()),
    }
    summary |= yearly_figures(network, summary, [s["arcs"]["heat_loss_kw"].sum() for s in states.values()])
    payments = cash_flow(summary, network.settings)
    summary |= returns(payments) if "revenue" in summary else {}
    summary |= {"date": date.today().isoformat(), "version": __version__}
    summary |= {"assumptions": _assumptions(network), "inputs": _other_inputs(network)}
    laid = set(arcs["pipe"])
    summary["used"] = used_values(network, [pipe for pipe in network.catalogue.pipes if pipe.name in laid])
    if "pressurization_kpa" in frames["producers"]:
        summary["pressurization_kpa"] = max(
            s["producers"]["pressurization_kpa"].max() for s in states.values()
        )
    tables = _by_period(network, states)
    everywhen = {
        name: tables.get(f"{name}_by_period", frames[name]) for name in ("nodes", "producers", "consumers")
    }
    summary |= {"peak_period": peak} if tables else {}
    if outages := _outages(network):
        summary["outages"] = outages
    tables |= equipment_tables(network, peak)
    routes = route_findings(frames) if len(arcs) else {}
    summary |= (
        network.solve_summary
        | routes
        | {"warnings": list(cautions(network, frames, everywhen, routes, apart))}
    )
    if network.case is not None and network.case.map_shapes is not None:
        tables["map_shapes"] = network.case.map_shapes
    return Results(**frames, summary=summary, tables=tables | {"cash_flow": payments}, case=network.case)


def _outages(network: NetworkData) -> dict[str, dict[str, Any]]:
    """For each, the share of the peak demand that it serves, and the arcs and plants that are out."""
    return {
        situation.name: {
            "share": situation.share,
            **{
                name: [label(e) for e in network.elements(KINDS[name]) if situation.name in e.out_in]
                for name in ("arcs", "producers")
            },
        }
        for situation in network.situations
        if situation.outage_of and situation.name
    }


def _assumptions(network: NetworkData) -> dict[str, Any]:
    """The settings, with the values that their parameters have now."""
    settings = vars(network.settings)
    live = {
        name: pyo.value(own)
        for name in settings
        if isinstance(settings[name], float)
        and (own := network.component(name)) is not None
        and own.ctype in (pyo.Param, pyo.Expression)
    }
    return settings | live | {"indicative_prices": has_built_in(network.catalogue.pipes)}


def _other_inputs(network: NetworkData) -> dict[str, Any]:
    """The inputs that no result table carries, for comparing variants. Long ones are kept as a digest."""
    tables = {"pipes": pipe_frame(network.catalogue.pipes)}
    for name in ("periods", "outages", "consumer_periods", "producer_periods", *EQUIPMENT):
        if (table := getattr(network.case, name, None)) is not None:
            tables[name] = table
    return {
        name: table.dropna(axis=1, how="all").to_dict("records")
        if len(table) <= MOST_RECORDED_ROWS
        else hashlib.sha256(csv_bytes(table)).hexdigest()[:12]
        for name, table in tables.items()
    }


def _inputs(network: NetworkData, name: str, elements: list[Any]) -> pd.DataFrame:
    """What the blocks were given, and the case's other columns."""
    frame = pd.DataFrame({"id": pd.Series([label(element) for element in elements], dtype=object)})
    if name == "nodes":
        frame[["x", "y"]] = np.array([e.position or (np.nan, np.nan) for e in elements]).reshape(-1, 2)
        if any(heights := [vars(node).get("height_m", 0.0) for node in elements]):
            frame["height_m"] = heights
    for k, column in enumerate({"arcs": ("from_node", "to_node"), "nodes": ()}.get(name, ("node",))):
        frame[column] = pd.Series([label(element.nodes[k]) for element in elements], dtype=object)
    for column in {"arcs": ("length_m", "cost_factor"), "consumers": ("peak_kw",)}.get(name, ()):
        frame[column] = [float(pyo.value(element.component(column)[None])) for element in elements]
    if network.case is not None:
        given = getattr(network.case, name).set_index("id").reindex(frame["id"])
        results_too = {*OPERATION[name], *DESIGN[name]}
        for column in given.columns.difference(frame.columns, sort=False):
            if given[column].notna().any() and (name, column) != ("producers", "supply_c"):
                frame[f"input_{column}" if canonical(column) in results_too else column] = given[
                    column
                ].to_numpy()
    return frame.drop(columns=["x", "y"]) if name == "nodes" and frame["x"].isna().all() else frame


def _add_pipes(frame: pd.DataFrame, arcs: list[Any], used: np.ndarray, network: NetworkData) -> None:
    diameter = np.where(used, [arc.inner_diameter_m.value for arc in arcs], 0.0)
    catalogue, names = network.catalogue, []
    for arc, size in zip(arcs, diameter.tolist(), strict=True):
        kept = arc.keeps(size, arc.cost_per_m.value)
        found = (
            arc.existing_size
            if kept
            else catalogue.find(size, arc.cost_per_m.value, arc.heat_loss_w_per_mk.value)
        )
        names.append(catalogue.names[found] if found >= 0 else f"{1e3 * size:.4g} mm" if size > 0 else None)
    frame["pipe"] = pd.Series(names, dtype=object)
    frame["inner_diameter_m"] = diameter
    if "max_pressure_kpa" in catalogue.own:
        ratings = dict(zip(catalogue.names, catalogue.own["max_pressure_kpa"], strict=True))
        frame["max_pressure_kpa"] = frame["pipe"].map(ratings).astype(float)
    if any(old := [arc.existing_pipe for arc in arcs]):
        frame["action"] = [
            ("new" if now else None)
            if before is None
            else "abandoned"
            if not now
            else "kept"
            if now == before
            else "replaced"
            for before, now in zip(old, names, strict=True)
        ]
    frame["cost"] = np.where(used, evaluate(arc.cost for arc in arcs), 0.0)


def _operation(
    elements: dict[str, list[Any]],
    used: dict[str, np.ndarray],
    inputs: dict[str, pd.DataFrame],
    period: str | None,
) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, columns in OPERATION.items():
        values = {
            c: np.where(used[name], evaluate(e.component(c)[period] for e in elements[name]), 0.0)
            for c in columns
        }
        tables[name] = pd.DataFrame({"id": inputs[name]["id"], "period": period} | values)
    if elements["nodes"] and all(node.component("filled") is not None for node in elements["nodes"]):
        nodes, filled = tables["nodes"], evaluate(node.filled[period] for node in elements["nodes"]) > 0
        for column in DESIGN["nodes"]:
            nodes[column] = np.where(
                filled, evaluate(n.component(column)[period] for n in elements["nodes"]), np.nan
            )
        tables["producers"]["pressurization_kpa"] = inputs["producers"]["node"].map(
            nodes.set_index("id")["return_kpa"]
        )
    # Where no water flows through a substation, the temperature of what leaves it means nothing.
    consumers = tables["consumers"]
    consumers.loc[consumers["flow_m3_per_s"] == 0, ["return_c", "valve"]] = np.nan, 0.0
    return tables


def _by_period(network: NetworkData, states: dict[Any, dict[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Each table with a row for each element and period, and the totals of each period."""
    if None in states:
        return {}
    totals = [
        {
            "id": situation.name,
            "hours": situation.hours,
            "ambient_c": situation.ambient_c,
            "delivered_kw": state["consumers"]["heat_kw"].sum(),
            "heat_loss_kw": state["arcs"]["heat_loss_kw"].sum(),
            "pumping_kw": state["producers"]["head_kpa"]
            @ state["producers"]["flow_m3_per_s"]
            / pyo.value(network.pump_efficiency)
            + pumping_kw(network, situation.name),
            "head_kpa": state["producers"]["head_kpa"].max(),
        }
        for situation, state in zip(network.situations, states.values(), strict=True)
    ]
    tables = {
        f"{name}_by_period": pd.concat([s[name] for s in states.values()], ignore_index=True)
        for name in KINDS
    }
    return {"by_period": pd.DataFrame(totals)} | tables
