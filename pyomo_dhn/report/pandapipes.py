"""A solved network as a pandapipes model."""

from math import pi
from typing import Any

import numpy as np
import pandas as pd
from pyomo.environ import value

from ..blocks import results
from ..blocks.arc import ArcData
from ..blocks.labels import label
from ..blocks.node import NodeData
from ..design.algorithms.graph import Graph
from ..extras import optional
from .views import in_period, with_sides, with_tanks

_KELVIN = 273.15
#: Of the return line at each part's leading plant. Without heights, any safe level will do.
_RETURN_BAR = 5.0
_STILL = 1e-10


def to_pandapipes(network: Any, period: Any = None) -> Any:
    """A pandapipes net of the pipes that carry water, ready for ``pandapipes.pipeflow(net)``.

    Junctions and pipes are named ``"<id> supply"`` and ``"<id> return"``. Each consumer keeps its flow and
    heat. In each connected part the largest plant holds its head, and the others feed their flows.
    Fittings and a ``resistance_factor`` become extra length that loses no heat. A pump is one in each line,
    and a heat exchanger a consumer and a plant. A tank is one or the other.
    `period` defaults to the peak.
    """
    pp = optional("pandapipes", "pandapipes")
    period = None if period is None else network.label_of(period)
    tables = with_tanks(with_sides(in_period(results(network), period)))
    settings = network.settings
    shown = period or tables.summary.get("peak_period")
    situation = next(situation for situation in network.situations if situation.label == shown)
    ambient_c = situation.ambient_c
    blocks = network.elements(ArcData, None)
    arcs = tables.arcs.assign(
        longer=[(1 + settings.fittings_allowance) * value(arc.resistance_factor[None]) for arc in blocks],
        loss=[value(arc.loss_in(situation)) for arc in blocks],
        roughness=[value(vars(arc).get("pipe_roughness_mm", settings.roughness_mm)) for arc in blocks],
    )
    arcs = arcs[arcs["flow_m3_per_s"].abs() > _STILL]
    producers = tables.producers[tables.producers["flow_m3_per_s"] > _STILL]
    nodes = tables.nodes[tables.nodes["id"].isin([*arcs["from_node"], *arcs["to_node"], *producers["node"]])]
    supply = pd.Index(nodes["id"]).get_indexer
    density = settings.density_kg_per_m3
    back = len(nodes)  # from a node's supply junction to its return junction

    height_of = {label(node): getattr(node, "height_m", 0.0) for node in network.elements(NodeData, None)}
    heights = nodes["id"].map(height_of).to_numpy()
    water = pp.create_constant_fluid(
        "water",
        "liquid",
        density=density,
        viscosity=settings.viscosity_pa_s,
        heat_capacity=settings.heat_capacity_j_per_kgk,
        compressibility=1,
        der_compressibility=0,
        molar_mass=18.015,
    )
    net = pp.create_empty_network(settings.name, water, add_stdtypes=False)
    for line, start_c in (("supply", producers["supply_c"].max()), ("return", settings.design_return_c)):
        places = nodes[["x", "y"]].to_numpy() if "x" in nodes else None
        pp.create_junctions(
            net,
            back,
            _RETURN_BAR,
            start_c + _KELVIN,
            name=list(nodes["id"] + f" {line}"),
            geodata=places,
            height_m=heights,
        )
    tail = supply(arcs["from_node"])
    head = supply(arcs["to_node"])
    diameter = arcs["inner_diameter_m"].to_numpy()
    longer = arcs["longer"].to_numpy()
    ends = {"supply": np.array([tail, head]), "return": np.array([head + back, tail + back])}
    if "pumps" in tables.tables:
        _add_pumps(pp, net, tables.tables["pumps"], arcs, ends)
    for line, (start, end) in ends.items() if len(arcs) else ():
        pp.create_pipes_from_parameters(
            net,
            start,
            end,
            length_km=longer * arcs["length_m"].to_numpy() / 1e3,
            inner_diameter_mm=1e3 * diameter,
            k_mm=arcs["roughness"].to_numpy(),
            u_w_per_m2k=arcs["loss"].to_numpy() / (pi * diameter * longer),
            text_k=ambient_c + _KELVIN,
            name=list(arcs["id"] + f" {line}"),
        )

    consumers = tables.consumers.assign(total=lambda table: table["flow_m3_per_s"] + table["bypass_m3_per_s"])
    consumers = consumers[consumers["total"] > _STILL]
    at = supply(consumers["node"])
    pp.create_heat_consumers(
        net,
        at,
        at + back,
        qext_w=1e3 * consumers["heat_kw"].to_numpy(),
        controlled_mdot_kg_per_s=density * consumers["total"].to_numpy(),
        name=list(consumers["id"]),
    )

    part = Graph(back, tail, head).parts(np.ones(len(tail), bool))
    led = set()
    for plant in producers.sort_values("flow_m3_per_s", ascending=False).itertuples():
        node = int(supply([plant.node])[0])
        kelvin = plant.supply_c + _KELVIN
        # A junction of its own lets the plant's water mix with whatever else arrives at its node.
        outlet = pp.create_junction(net, _RETURN_BAR, kelvin, heights[node], name=f"{plant.id} outlet")
        pp.create_valve(net, outlet, node, "ju", inner_diameter_mm=1e3, name=plant.id)
        if part[node] in led:
            pp.create_ext_grid(net, outlet, t_k=kelvin, type="t", name=plant.id)
            pp.create_source(net, outlet, density * plant.flow_m3_per_s, name=plant.id)
            pp.create_sink(net, node + back, density * plant.flow_m3_per_s, name=plant.id)
        else:
            lift = plant.head_kpa / 100
            level = getattr(plant, "pressurization_kpa", 100 * _RETURN_BAR) / 100
            pp.create_circ_pump_const_pressure(
                net, node + back, outlet, level + lift, lift, kelvin, name=plant.id
            )
            led.add(part[node])
    pp.set_user_pf_options(net, mode="sequential", friction_model="swamee-jain", iter=100)
    return net


def _add_pumps(
    pp: Any, net: Any, pumps: pd.DataFrame, arcs: pd.DataFrame, ends: dict[str, np.ndarray]
) -> None:
    """Each takes the place of its pipes' upstream `ends`, which move to junctions of their own."""
    row = pd.Index(arcs["id"]).get_indexer(pumps["arc"])
    for k, pump in zip(row.tolist(), pumps.itertuples(), strict=True):
        if k < 0 or pump.lift_kpa <= 0:
            continue
        backward = int(arcs["flow_m3_per_s"].iat[k] < 0)
        for line, end in (("supply", backward), ("return", 1 - backward)):
            outer = ends[line][end, k]
            name = f"{pump.id} {line} pump"
            like = net.junction.loc[outer]
            ends[line][end, k] = inner = pp.create_junction(
                net, like.pn_bar, like.tfluid_k, like.height_m, name=name
            )
            way = (outer, inner) if line == "supply" else (inner, outer)
            pp.create_pump_from_parameters(net, *way, name, poly_coefficents=[pump.lift_kpa / 200], name=name)
