"""A layout as a network of heat flows in kW: the arcs whose flows depend on the plants, and what hangs on them.

The core is what lies between plants, and in loops. Every other arc carries what is drawn behind it, whichever plant
runs. A feeder is a part of the core that leads only to plants. It loses heat only while one of them runs.
"""

from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Mask
from ..problem.district import District
from .rating import Rating, link_rating
from .routes import tree_flows
from .sizing import first_sizes
from .topology import NO_FLOW, Topology

W_PER_KW = 1e3
#: For a situation in which the loads say nothing: the drop in K, and ρ·cp in kJ/(m³·K).
USUAL_DROP_K = 30.0
USUAL_HEAT_PER_VOLUME = 4.1e3


@dataclass(frozen=True)
class Core:
    arcs: Mask
    links: Mask  # of those arcs, where they are open and in a part with water
    flow_per_kw: Floats  # per situation
    demand_kw: Floats  # per point of the core, with the branches that hang on it and their losses
    branch_flow: Floats  # per arc outside the core, the most that it carries
    loss_kw: Floats  # per link of the core; 0 for a feeder
    feeder_loss_kw: Floats  # per plant, on its way to the consumers
    rating: Rating

    @classmethod
    def of(cls, topology: Topology, simulated: Floats | None = None) -> "Core":
        """With a state that was `simulated` on this topology, its flows and losses take the place of estimates."""
        district = topology.district
        links = district.links
        loads = district.loads
        graph = district.operating_graph
        arcs = core_arcs(district, topology.built)
        in_core = arcs[links.arc] & topology.wet_links
        flow_per_kw = _flows_per_kw(topology)
        loss_kw = _link_losses(topology, flow_per_kw)
        if simulated is not None:
            flow_per_kw, loss_kw = _as_simulated(topology, simulated, flow_per_kw, loss_kw)

        ends = np.r_[
            district.plants.point,
            loads.point[loads.outlet.present],
            graph.first[in_core],
            graph.second[in_core],
        ]
        branches = graph.rooted(topology.wet_links & ~in_core, ends)
        drawn_kw = np.bincount(loads.point, loads.heat * topology.drawing * loads.uses_heat, graph.nodes)
        drawn_below = branches.totals(drawn_kw)
        below_kw = branches.totals(drawn_kw + branches.arc_values(loss_kw) * (drawn_below > 0))
        rating = link_rating(topology)
        branch_flow = np.zeros(len(arcs))
        carried = branches.on_arcs(below_kw, len(links.arc)) * flow_per_kw[links.situation]
        np.maximum.at(branch_flow, links.arc, rating.rated(carried))

        is_drawn_from = np.isin(np.arange(graph.nodes), branches.root[loads.point[topology.drawing]])
        shared = graph.without_dead_ends(in_core, is_drawn_from, np.zeros(len(in_core), bool))
        feeders = graph.rooted(
            in_core & ~shared, np.r_[np.flatnonzero(is_drawn_from), graph.first[shared], graph.second[shared]]
        )
        return cls(
            arcs=arcs,
            links=in_core,
            flow_per_kw=flow_per_kw,
            demand_kw=np.where(branches.has_parent, 0.0, below_kw),
            branch_flow=branch_flow,
            rating=rating,
            loss_kw=loss_kw * shared,
            feeder_loss_kw=feeders.from_root(feeders.arc_values(loss_kw))[district.plants.point],
        )


def core_arcs(district: District, built: Mask) -> Mask:
    """An exchanger draws what its zone asks of it, so its primary node counts like a plant's."""
    loads = district.loads
    intakes = district.points.node[loads.point[loads.outlet.present]]
    is_end = np.isin(np.arange(district.graph.nodes), np.r_[district.sites, intakes])
    return district.graph.without_dead_ends(built, is_end, np.zeros(len(built), bool))


def _as_simulated(
    topology: Topology, x: Floats, flow_per_kw: Floats, loss_kw: Floats
) -> tuple[Floats, Floats]:
    """The estimates, scaled so that each situation's totals are those of `x`."""
    district = topology.district
    plants = district.plants
    loads = district.loads
    count = len(district.situations)
    flow = np.bincount(plants.situation, x[plants.flow], count)
    heat = np.bincount(plants.situation, x[plants.heat], count)
    flow_per_kw = np.divide(flow, heat, out=flow_per_kw.copy(), where=(heat > 0) & (flow > 0))

    drawn_kw = np.where(
        loads.uses_heat, loads.heat * topology.drawing, loads.outlet.read(x[plants.heat], 0.0)
    )
    lost = np.bincount(plants.situation, district.net_heats(x), count) - np.bincount(
        loads.situation, drawn_kw, count
    )
    situation = district.links.situation
    estimated = np.bincount(situation, loss_kw * (abs(x[district.links.flow]) > NO_FLOW), count)
    ratio = np.divide(lost, estimated, out=np.ones(count), where=(estimated > 0) & (lost > 0))
    return flow_per_kw, loss_kw * ratio[situation]


def _flows_per_kw(topology: Topology) -> Floats:
    district = topology.district
    loads = district.loads
    count = len(district.situations)
    flow = np.bincount(loads.situation, district.least_flows_in_reach * topology.drawing, count)
    heat = np.bincount(loads.situation, loads.heat * topology.drawing, count)
    usual = np.full(count, 1 / (USUAL_DROP_K * USUAL_HEAT_PER_VOLUME))
    return np.divide(flow, heat, out=usual, where=(heat > 0) & (flow > 0))


def _link_losses(topology: Topology, flow_per_kw: Floats) -> Floats:
    """In kW, at the hottest supply and the mean drop, in the sizes that the nearest plants would need."""
    district = topology.district
    links = district.links
    plants = district.plants
    choices = district.choices
    flow, _ = tree_flows(district, topology.built, plants.in_service)
    size = first_sizes(district, topology.built, flow)
    w_per_k = choices.loss[choices.arcs, size] * district.pipes.loss_length

    supply_c = np.zeros(len(district.situations))
    np.maximum.at(supply_c, plants.situation, plants.hottest * plants.may_feed)
    drop_k = 1 / (flow_per_kw * USUAL_HEAT_PER_VOLUME)
    ambient_c = np.array([situation.ambient_c for situation in district.situations])
    both_pipes_k = (2 * (supply_c - ambient_c) - drop_k).clip(min=0)
    return w_per_k[links.arc] * both_pipes_k[links.situation] / W_PER_KW
