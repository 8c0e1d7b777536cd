"""A cheap price for radial layouts, calibrated on a simulated design by its adjoint.

It only ranks moves. Plants are arcs from one virtual root, so that a layout is a spanning tree, and arcs
without flow cost nothing.
"""

from dataclasses import dataclass

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ..algorithms.graph import Forest, Graph
from ..evaluation.operation import Design
from ..evaluation.sizing import Sizing
from ..problem.district import District

#: A plant this close to the coldest water that a consumer can use is taken to be too cold for it.
MARGIN_K = 0.5


@dataclass(frozen=True)
class Estimate:
    graph: Graph  # with the root as its last node, and the sites' arcs last
    #: Per arc and size: the cost without flow, the most flow, and the drop in kPa as a·q² + b·q^1.5.
    table: Floats
    idle: Floats  # an arc's cost if nothing flows
    friction: Floats  # per arc, the price of a kPa times a m³/s
    usable: Mask

    node: Ints  # per consumer, in the district's order
    #: Per consumer: flow, heat, and what it costs to serve it from each site.
    demand: Floats
    need: Floats  # per node, in kPa

    site_of: Ints  # per plant; plants on one node share a site
    #: Per site: the least and most heat, the most head, and the price of a kPa times a m³/s.
    sites: Floats
    penalty: float  # on a kW beyond a site's range

    @property
    def arcs(self) -> int:
        return len(self.table)

    def tree(self, built: Mask, feeding: Mask | None = None) -> Forest:
        """A spanning tree with as much of `built` as it can hold, and short paths to everything else."""
        cheapest = self.table[:, :, 0].min(axis=1).clip(min=0) + 1e-9
        weight = np.where(self.usable, cheapest * np.where(built, 1e-6, 1.0), np.inf)
        sites = (
            np.zeros(len(self.sites))
            if feeding is None
            else np.where(feeding, 0, 1e9 * cheapest[self.usable].sum())
        )
        return self.graph.shortest_paths(np.r_[weight, sites], np.array([self.graph.size - 1]))[0]

    def node_demand(self, served: Mask) -> Floats:
        total = np.zeros((self.graph.size, self.demand.shape[1]))
        np.add.at(total, self.node[served], self.demand[served])
        return total

    def flows(self, tree: Forest, served: Mask) -> tuple[Floats, Floats]:
        """On each arc, and from each plant."""
        flow = tree.on_arcs(tree.totals(self.node_demand(served)[:, 0]), len(self.graph.tail))
        return flow[: self.arcs], np.r_[flow[self.arcs :], 0.0][self.site_of]


def flow_limits(district: District) -> Floats:
    """The most that each arc can carry in each size."""
    choices, links = district.choices, district.links
    limit = district.limits(links.gradient_row)
    most = district.limits(links.velocity_row)[:, None] / laws.velocity(1.0, choices.diameter)
    for k, network in enumerate(district.networks):
        mine = np.flatnonzero((district.pipes.network == k) & np.isfinite(limit))
        cases, back = np.unique(np.c_[limit[mine], choices.diameter[mine]], axis=0, return_inverse=True)
        low, high = np.full(cases[:, 1:].shape, -25.0), np.full(cases[:, 1:].shape, 10.0)
        for _ in range(45):
            middle = (low + high) / 2
            fits = laws.friction_gradient(np.exp(middle), cases[:, 1:], network.settings) <= cases[:, :1]
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        most[mine] = np.minimum(most[mine], np.exp(high)[back.ravel()])
    return most


def governing_states(district: District) -> Mask:
    """For each network, the state in which the most water flows."""
    flow = np.bincount(district.loads.state, district.least_flows, len(district.states))
    flow = np.where([situation.outage_of is None for _, situation in district.states], flow, -1.0)
    chosen = {id(district.states[state][0]): state for state in np.argsort(flow, kind="stable").tolist()}
    return np.isin(np.arange(len(flow)), list(chosen.values()))


def calibrated(design: Design, thrift: float = 0.0) -> Estimate:
    """`thrift` adds a price on heat loss, as a multiple of the investment."""
    sizing, district = Sizing(design), design.layout.district
    governing = governing_states(district)
    table, friction = _arc_table(sizing)
    loss = district.choices.loss * district.pipes.length[:, None]
    table[:, :, 0] += (
        thrift * loss * district.choices.price[:, 0].sum() / district.choices.loss[:, 0].sum().clip(min=1e-9)
    )
    usable = district.choices.buildable
    idle = np.where(district.choices.required, table[:, :, 0].min(axis=1), 0.0)
    typical = float(np.abs(table[usable, :, 0].min(axis=1)).sum()) or 1.0

    plants, loads = district.plants, district.loads
    mine = governing[loads.state]
    feeds = governing[plants.state] & district.in_service
    site_nodes, site = np.unique(district.points.node[plants.point[feeds]], return_inverse=True)
    site_of_producer = np.full(len(district.elements.producers), -1)
    site_of_producer[plants.producer[feeds]] = site
    flow, need = _draws(sizing, mine)
    heat = loads.heat[mine]

    hottest, heat_price = np.zeros(len(site_nodes)), np.full(len(site_nodes), np.inf)
    np.maximum.at(hottest, site, district.hottest[feeds])
    np.minimum.at(heat_price, site, sizing.heat_prices(governing)[plants.producer[feeds]])
    too_cold = (loads.coldest[mine, None] + MARGIN_K >= hottest) & loads.draws[mine, None]
    tolls = heat[:, None] * heat_price + typical * too_cold

    root = district.graph.size
    graph = Graph(
        root + 1,
        np.r_[district.graph.tail, np.full(len(site_nodes), root)],
        np.r_[district.graph.head, site_nodes],
    )
    return Estimate(
        graph,
        table,
        idle,
        friction,
        usable,
        district.points.node[loads.point[mine]],
        np.c_[flow, heat, tolls],
        np.r_[need, 0.0],
        site_of_producer[plants.producer],
        _site_table(sizing, feeds, site, governing),
        5 * typical / max(heat.sum(), 1e-9),
    )


def _arc_table(sizing: Sizing) -> tuple[Floats, Floats]:
    """Prices that pass through the states are known only for built arcs, so each network's mean serves."""
    district, choices, pipes = sizing.district, sizing.district.choices, sizing.district.pipes
    still = sizing.x.copy()
    still[district.links.flow] = 0.0
    direct = (
        Rows(district.program, np.zeros(1, np.intp), district.owned)
        .jacobian(still)
        .toarray()
        .reshape(4, -1, 1)
    )
    total, explicit = (part[: 3 * len(pipes.length)].reshape(3, -1) for part in sizing.prices)
    through = (total - explicit) * (sizing.flow > 1e-9)

    def mean(amount: Floats, per: Floats) -> Floats:
        amounts, pers = (np.bincount(pipes.network, part * (sizing.flow > 1e-9)) for part in (amount, per))
        return np.divide(amounts, pers, out=np.zeros(len(pers)), where=pers != 0)[pipes.network]

    diameter, seen = choices.diameter[sizing.now], sizing.gradient[sizing.now]
    now, wider = district.gradients(sizing.flow, np.c_[diameter, diameter * (1 + 1e-6)]).T
    strength = mean(seen * pipes.length, now * pipes.length)  # not 1 where the user replaced the law
    strength[strength <= 0] = 1.0
    by_diameter = 2e-3 * pipes.length * strength * (wider - now) / (1e-6 * diameter)
    friction = mean(through[0], by_diameter * sizing.flow).clip(min=0)
    loss_price = mean(through[2], pipes.length) * pipes.length

    cost = (
        direct[0] + direct[1] * choices.diameter + (direct[2] + 1e-12 * pipes.length[:, None]) * choices.price
    )
    cost = cost + (direct[3] + loss_price[:, None]) * choices.loss
    # Two speeds, 0.3 and 1.5 m/s, pin down the two coefficients of each size.
    slow, fast = (speed / laws.velocity(1.0, choices.diameter) for speed in (0.3, 1.5))
    low, high = (district.gradients(q, choices.diameter) / q**1.5 for q in (slow, fast))
    square = (high - low) / (np.sqrt(fast) - np.sqrt(slow))
    scale = (2e-3 * pipes.length * strength)[:, None]
    most = np.where(choices.allowed, flow_limits(district) / strength[:, None] ** 0.53, 0.0)
    parts = (
        np.where(choices.allowed, cost, np.inf),
        most,
        scale * square,
        scale * (low - square * np.sqrt(slow)),
    )
    return np.stack(parts, axis=2), friction


def _draws(sizing: Sizing, mine: Mask) -> tuple[Floats, Floats]:
    """Each consumer's flow, and each node's need of pressure, as simulated or else like the others'."""
    district, x = sizing.district, sizing.x
    links, loads, plants, size = district.links, district.loads, district.plants, len(district.points.node)
    drawn = np.bincount(
        np.r_[links.head, links.tail, plants.point],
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
    need = np.zeros(district.graph.size)
    simulated = sizing.layout.needed_dp(x)[loads.point]
    needed = np.where(sizing.layout.drawing, simulated, district.substation_dp(flow))
    np.maximum.at(need, district.points.node[loads.point[mine]], needed[mine])
    return flow[mine], need


def _site_table(sizing: Sizing, feeds: Mask, site: Ints, governing: Mask) -> Floats:
    """Capacities are in the consumers' heat, so each is less the losses that its plant has now."""
    district, x, layout = sizing.district, sizing.x, sizing.layout
    plants, (lower, upper) = district.plants, district.implied_bounds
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
    head = np.full(site.max(initial=-1) + 1, np.inf)
    np.minimum.at(head, site, np.where(layout.running, sizing.head_caps, upper[plants.head])[feeds])
    price = np.zeros(len(head))
    for state in np.flatnonzero(governing).tolist():
        here = plants.state[feeds] == state
        price[site[here]] = sizing.head_prices(state)[feeds][here].sum() / max(x[flow[here]].sum(), 1e-12)
    return np.c_[np.bincount(site, least * 1.002), np.bincount(site, most * 0.998), head, price]
