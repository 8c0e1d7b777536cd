"""A cheap price for radial layouts, calibrated on a simulated design by its adjoint. It only ranks moves.

A site is a node with plants. Sites are arcs from one virtual root, so a layout is a spanning tree. With each
consumer's flow given, an arc carries the sum q below it, and up to a constant the tree costs::

    Σ arcs   cost + friction · q · drop(q) + lifting · q, in the best size that can carry q, or `idle` if q = 0
    Σ sites  the tolls of its consumers + pumping · q · head + penalty · (kW outside its range)

A site's head is the most that any of its consumers needs, with the drops and less the lifts on its way,
 and may not exceed `most_head`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ..algorithms.graph import Forest, Graph
from ..evaluation.operation import Design
from ..evaluation.sizing import Sizing

#: A plant this close to the coldest water that a consumer can use is taken to be too cold for it.
MARGIN_K = 0.5
#: An arc in one size. It loses ``rough · q² + smooth · q^1.5`` kPa.
PIPE = np.dtype([(name, float) for name in ("cost", "most_flow", "rough", "smooth")])
ARC = np.dtype([(name, float) for name in ("idle", "friction", "lift", "lifting")])
#: `head` is the annealer's present guess.
SITE = np.dtype(
    [(name, float) for name in ("least_heat", "most_heat", "most_head", "pumping", "penalty", "head")]
)


@dataclass(frozen=True)
class Surrogate:
    graph: Graph  # with the root as its last node, and the sites' arcs last
    pipes: Any  # a PIPE for each arc and size
    arcs: Any  # an ARC for each
    sites: Any  # a SITE for each
    usable: Mask  # per arc
    node: Ints  # this and the next three per consumer
    flow: Floats
    heat: Floats
    tolls: Floats  # what it costs to serve it from each site
    need: Floats  # per node, in kPa
    site_of: Ints  # per plant
    penalty: float

    @property
    def cheapest(self) -> Floats:
        return self.pipes["cost"].min(axis=1)

    def tree(self, built: Mask) -> Forest:
        """A spanning tree with as much of `built` as it can hold, and short paths to everything else."""
        weight = np.where(
            self.usable, (self.cheapest.clip(min=0) + 1e-9) * np.where(built, 1e-6, 1.0), np.inf
        )
        return self.graph.shortest_paths(
            np.r_[weight, np.zeros(len(self.sites))], np.array([self.graph.nodes - 1])
        )[0]

    def only_from(self, sites: Mask) -> "Surrogate":
        """With all other sites too dear to use, and no preference among these but their capacity."""
        return replace(self, tolls=self.heat[:, None] * self.penalty * ~sites)

    def at_nodes(self, values: Floats, served: Mask) -> Floats:
        total = np.zeros((self.graph.nodes, *values.shape[1:]))
        np.add.at(total, self.node[served], values[served])
        return total

    def site_above(self, tree: Forest) -> Ints:
        """Per node, or -1."""
        return tree.from_root((tree.arc - len(self.arcs) + 1).clip(min=0)).astype(np.intp) - 1

    def flows(self, tree: Forest, served: Mask) -> tuple[Floats, Floats]:
        """Of each arc, and of each plant's site."""
        flow = tree.on_arcs(tree.totals(self.at_nodes(self.flow, served)), len(self.graph.first))
        return flow[: len(self.arcs)], np.r_[flow[len(self.arcs) :], 0.0][self.site_of]


def calibrated(design: Design, heat_loss_weight: float = 0.0, lift_share: float | None = None) -> Surrogate:
    """`heat_loss_weight` adds a price on heat loss, as a multiple of the investment.

    Each pump has a `lift_share` of its most. By default it has today's lift, or its most if that is not enough.
    """
    sizing, district = Sizing(design), design.district
    choices, plants, loads, graph = district.choices, district.plants, district.loads, district.graph
    pipes, arcs = _pipes(sizing)
    loss = choices.loss * district.pipes.length[:, None]
    pipes["cost"] += (
        heat_loss_weight * loss * choices.price[:, 0].sum() / choices.loss[:, 0].sum().clip(min=1e-9)
    )
    arcs["idle"] = np.where(choices.required, pipes["cost"].min(axis=1), 0.0)
    typical = float(abs(pipes["cost"][choices.buildable].min(axis=1)).sum()) or 1.0

    mine, feeds = (
        district.governing[loads.situation],
        district.governing[plants.situation] & plants.in_service,
    )
    nodes, site = np.unique(district.points.node[plants.point[feeds]], return_inverse=True)
    site_of_producer = np.full(len(district.blocks["producer"]), -1)
    site_of_producer[plants.producer[feeds]] = site
    hottest, heat_price = np.zeros(len(nodes)), np.full(len(nodes), np.inf)
    np.maximum.at(hottest, site, plants.hottest[feeds])
    np.minimum.at(heat_price, site, sizing.heat_prices()[plants.producer[feeds]])
    too_cold = (loads.coldest_c[mine, None] + MARGIN_K >= hottest) & loads.draws[mine, None]
    (flow, need), heat, sites = _draws(sizing, mine), loads.heat[mine], _sites(sizing, feeds, site)
    sites["penalty"] = penalty = 5 * typical / max(heat.sum(), 1e-9)
    if own := sizing.lifts:
        share = 1.0 if lift_share is None and not design.point.feasible else lift_share
        lift = own.now if share is None else own.least + share * (own.most - own.least)
        peak = district.governing[district.links.situation[own.link]]
        arcs["lift"][district.links.arc[own.link[peak]]] = lift[peak]
        arcs["lifting"] = arcs["lift"] * sites["pumping"].max(initial=0)
    # A plant without transit keeps the arc that it has. The move `change_outlets` tries the others.
    usable = graph.one_each(
        district.no_transit & graph.passable, choices.trench_costs - 1e12 * design.layout.built
    )
    rooted = Graph(
        graph.nodes + 1,
        np.r_[graph.first, np.full(len(nodes), graph.nodes)],
        np.r_[graph.second, nodes],
        np.r_[~graph.passable, False],
    )
    demand = (
        district.points.node[loads.point[mine]],
        flow,
        heat,
        heat[:, None] * heat_price + typical * too_cold,
    )
    return Surrogate(
        rooted,
        pipes,
        arcs,
        sites,
        usable,
        *demand,
        np.r_[need, 0.0],
        site_of_producer[plants.producer],
        penalty,
    )


def _pipes(sizing: Sizing) -> tuple[Any, Any]:
    """Prices that pass through the states are known only for built arcs, so each network's mean serves."""
    district, choices, network = sizing.district, sizing.district.choices, sizing.district.pipes.network
    length, wet, still = district.pipes.length, sizing.flow > 1e-9, sizing.x.copy()
    still[district.links.flow] = 0.0
    objective = Rows(district.program, np.zeros(1, np.intp), district.pipes.columns)
    by_built, by_diameter, by_price, by_loss = objective.jacobian(still).toarray().reshape(4, -1, 1)
    total, explicit = (part[: 3 * len(length)].reshape(3, -1) for part in sizing.prices)
    through_diameter, _, through_loss = total - explicit

    def mean(amount: Floats, per: Floats) -> Floats:
        amounts, pers = (np.bincount(network, part * wet) for part in (amount, per))
        return np.divide(amounts, pers, out=np.zeros(len(pers)), where=pers != 0)[network]

    diameter = choices.diameter[sizing.now]
    now, wider = choices.gradients(
        sizing.flow, np.c_[diameter, diameter * (1 + 1e-6)], size=sizing.design.size
    ).T
    strength = mean(
        sizing.gradient[sizing.now] * length, now * length
    )  # not 1 where the user replaced the law
    strength[strength <= 0] = 1.0
    kpa, allowed = (
        district.pipes.kpa_per_gradient * strength,
        choices.standing(district.supply_in_reach(sizing.x)),
    )
    pipes, arcs = np.zeros(choices.diameter.shape, PIPE), np.zeros(len(length), ARC)
    arcs["friction"] = mean(through_diameter, kpa * (wider - now) / (1e-6 * diameter) * sizing.flow).clip(
        min=0
    )
    cost = by_built + by_diameter * choices.diameter + (by_price + 1e-12 * length[:, None]) * choices.price
    cost += (by_loss + (mean(through_loss, length) * length)[:, None]) * choices.loss
    pipes["cost"] = np.where(allowed, cost, np.inf)
    pipes["most_flow"] = np.where(allowed, choices.most_flow / strength[:, None] ** 0.53, 0.0)
    # Two speeds, 0.3 and 1.5 m/s, pin down the two coefficients of each size.
    slow, fast = (speed / laws.velocity(1.0, choices.diameter) for speed in (0.3, 1.5))
    low, high = (choices.gradients(q, choices.diameter) / q**1.5 for q in (slow, fast))
    rough = (high - low) / (np.sqrt(fast) - np.sqrt(slow))
    pipes["rough"], pipes["smooth"] = kpa[:, None] * rough, kpa[:, None] * (low - rough * np.sqrt(slow))
    return pipes, arcs


def _draws(sizing: Sizing, mine: Mask) -> tuple[Floats, Floats]:
    """Each consumer's flow, and each node's need of pressure, as simulated or else like the others'."""
    district, x = sizing.district, sizing.x
    links, loads, plants, size = district.links, district.loads, district.plants, len(district.points.node)
    drawn = np.bincount(
        np.r_[links.second, links.first, plants.point],
        np.r_[x[links.flow], -x[links.flow], x[plants.flow]],
        size,
    )
    least = np.maximum(district.least_flows, 1e-8) * loads.draws
    expected = np.bincount(loads.point, least * sizing.layout.drawing, size)
    usual = drawn[np.unique(loads.point[mine])].sum() / expected[np.unique(loads.point[mine])].sum().clip(
        min=1e-12
    )
    flow = (
        least * np.divide(drawn, expected, out=np.full(size, usual or 1.1), where=expected > 0)[loads.point]
    )
    need = np.zeros(district.graph.nodes)
    simulated = sizing.layout.needed_dp(x)[loads.point]
    needed = np.where(sizing.layout.drawing, simulated, district.loads.substation_dp(flow))
    np.maximum.at(need, district.points.node[loads.point[mine]], needed[mine])
    return flow[mine], need


def _sites(sizing: Sizing, feeds: Mask, site: Ints) -> Any:
    """Capacities are in the consumers' heat, so each is less the losses that its plant has now."""
    district, x, layout = sizing.district, sizing.x, sizing.layout
    plants, (lower, upper) = district.plants, district.bounds
    part = layout.part[plants.point[feeds]]
    delivered = np.bincount(
        layout.part[district.loads.point], district.loads.heat * layout.drawing, len(layout.part)
    )
    produced, pumped = (
        np.bincount(part, x[columns[feeds]], len(layout.part)) for columns in (plants.heat, plants.flow)
    )
    wet = np.unique(part[produced[part] > 1e-9])

    def ratio(amount: Floats) -> Floats:
        usual = delivered[wet].sum() / amount[wet].sum() if len(wet) else 1.0
        return np.divide(delivered, amount, out=np.full(len(amount), usual), where=produced > 1e-9)[part]

    heat, flow = plants.heat[feeds], plants.flow[feeds]
    least = np.maximum(lower[heat].clip(min=0) * ratio(produced), lower[flow] * ratio(pumped))
    most = np.minimum(upper[heat] * ratio(produced), upper[flow] * ratio(pumped))
    sites = np.zeros(site.max(initial=-1) + 1, SITE)
    sites["least_heat"], sites["most_heat"] = (
        np.bincount(site, least * 1.002),
        np.bincount(site, most * 0.998),
    )
    sites["most_head"] = np.inf
    np.minimum.at(
        sites["most_head"], site, np.where(layout.running, sizing.head_caps, upper[plants.head])[feeds]
    )
    for situation in np.flatnonzero(district.governing).tolist():
        here = plants.situation[feeds] == situation
        sites["pumping"][site[here]] = sizing.head_prices(situation)[feeds][here].sum() / max(
            x[flow[here]].sum(), 1e-12
        )
    return sites
