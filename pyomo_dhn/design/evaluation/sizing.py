"""Proposes catalogue sizes: by a rule of thumb for a new layout, and by tree sizing for a simulated one.

At the simulated flows, and with prices from the adjoint, a proposal solves::

    minimize   Σ arcs  effect of its size  +  Σ plants  price · head  +  Σ pumps  cost of its lift
    such that  each size is within its arc's limits
               each point gets the pressure difference that it needs
               each head stays under its cap

The situations are sized in turn, the one with the most flow first. A later one may only widen pipes.
"""

from dataclasses import dataclass

import numpy as np

from ...blocks.arc import MAX_GRADIENT
from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from ..problem.pipe_choices import UNBUILT
from .flow_tree import FlowingLinks, FlowTree
from .lifts import Lifts
from .sensitivity import STILL, Sensitivity

#: The shares of a pump's range that sizing weighs. The operation then finds the exact lift.
LIFT_STEPS = np.linspace(0, 1, 48) ** 2
#: Slight costs on the catalogue price and on a kPa of lift, which break ties where the objective is indifferent.
_PRICE_TIE_BREAK = 1e-12
_LIFT_TIE_BREAK = 1e-9


def first_sizes(district: District, built: Mask, flow: Floats) -> Ints:
    """Sizes to simulate a new layout with, from a guess of its flows. An existing pipe stays if it fits."""
    choices = district.choices
    links = district.links
    gradient = choices.gradients(flow, choices.diameter)
    fits = choices.within_limits(flow, gradient, district.supply_in_reach(district.program.start))
    link_has_limit = district.limits.by_item(MAX_GRADIENT, "arc", len(links.arc)).present
    arc_has_limit = np.bincount(links.arc, link_has_limit, len(flow)) > 0
    roomy = fits & (arc_has_limit[:, None] | (gradient <= district.parameters.usual_gradient_pa_per_m))
    smallest_roomy = np.where(roomy.any(axis=1), roomy.argmax(axis=1), choices.largest)

    existing = district.pipes.existing_or(smallest_roomy)
    size = np.where(fits[choices.arcs, existing], existing, smallest_roomy)
    return np.where(built, size, UNBUILT)


class Sizing(Sensitivity):
    """A linearized design that proposes sizes for itself."""

    def propose(self, margin: float = 0.0, head_share: float = 1.0, more_kpa: float = 0.0) -> Ints:
        """The cheapest sizes under the limits, each tightened by `margin`, and under a share of today's heads.

        `more_kpa` is added to the heads allowed.
        """
        district = self.district
        plants = district.plants
        head = self.x[plants.head]
        head_cap = self.head_caps * (1 - margin / 2) + more_kpa
        if head_share < 1:
            head_cap = np.minimum(head_cap, head_share * head)
        has_notable_head = head > self.district.parameters.notable_head * head_cap

        proposal = _Proposal(self, self._size_costs(margin), head_cap)
        total_flow = np.bincount(plants.situation, district.net_flows(self.x), len(district.situations))
        sized_networks: set[int] = set()
        for situation in np.argsort(-total_flow, kind="stable").tolist():
            network = district.network_of[situation]
            if network not in sized_networks:
                proposal.size_for(situation, is_first=True)
                sized_networks.add(network)
            elif self.lifts is not None or has_notable_head[plants.situation == situation].any():
                proposal.size_for(situation, is_first=False)
        return np.where(self.design.size == UNBUILT, UNBUILT, proposal.size)

    def _size_costs(self, margin: float) -> Floats:
        """Per arc and size. It is infinite where the size would exceed one of the arc's limits."""
        choices = self.district.choices
        tie_break = _PRICE_TIE_BREAK * choices.price * self.district.pipes.length[:, None]
        cost = self.effects(*self.prices) + tie_break
        if self.district.own_objective:
            cost += self.cooling_costs()
        allowed = choices.within_limits(self.flow, self.gradient, self.supply_c, margin, self.gauge_kpa)
        return np.where(allowed, cost, np.inf)


@dataclass(frozen=True)
class _PumpOptions:
    """A row for each pump on a flowing link, and a column for each lift."""

    position: Ints  # among the flowing links
    lift: Floats
    cost: Floats
    cap: Floats  # the highest pressure difference behind the pump

    @classmethod
    def without_pumps(cls) -> "_PumpOptions":
        no_options = np.zeros((0, 0))
        return cls(position=np.zeros(0, np.intp), lift=no_options, cost=no_options, cap=np.zeros(0))


class _Proposal:
    """The sizes so far, and what the situations that were sized leave open to the others."""

    def __init__(self, sensitivity: Sensitivity, cost: Floats, head_cap: Floats) -> None:
        self._sensitivity = sensitivity
        self._district = sensitivity.district
        self._cost = cost
        self._head_cap = head_cap
        #: Per arc, whether an earlier situation has paid for its pump.
        self._pump_is_paid = np.zeros(len(cost), bool)
        self.size: Ints = cost.argmin(axis=1)

    def size_for(self, situation: int, is_first: bool) -> None:
        """The first situation of a network bears the cost of pumping in all of them."""
        from ..algorithms.tree_sizing import size_forest  # Numba takes a while to import

        flowing = self._flowing_links(situation)
        if not len(flowing.link):
            return
        points = np.flatnonzero(self._district.points.situation == situation)
        pumps = self._pump_options(flowing, is_first)
        tree = self._tree(points, flowing, pumps)
        drop, cost = self._options(tree, flowing, pumps)
        need = self._needs(tree, points, flowing)

        plants = self._district.plants
        here = plants.situation == situation
        roots = tree.forest.root[plants.point[here] - points[0]]
        head_price = self._sensitivity.head_prices(situation) if is_first else np.zeros(len(here))
        price = np.bincount(roots, head_price[here], tree.nodes)
        cap = np.full(tree.nodes, np.inf)
        np.minimum.at(cap, roots, self._head_cap[here])
        cap[tree.pump_node] = pumps.cap

        chosen = size_forest(tree.forest, drop, cost, need, price, cap)
        arcs = self._district.links.arc[flowing.link]
        self._pump_is_paid[arcs[pumps.position]] |= chosen[tree.pump_node] > 0
        self._take(arcs, chosen[tree.link_node])

    def _tree(self, points: Ints, flowing: FlowingLinks, pumps: _PumpOptions) -> FlowTree:
        district = self._district
        x = self._sensitivity.x
        near_cap = x[district.plants.head] > district.parameters.strained_head * self._head_cap
        strained = np.isin(points, district.plants.point[near_cap])
        return FlowTree.of(points, flowing, pumps.position).joined(x[district.points.dp[points]], strained)

    def _take(self, arcs: Ints, size: Ints) -> None:
        """Later situations may widen these pipes, but not narrow them."""
        self.size[arcs] = size
        narrower = np.arange(self._cost.shape[1]) < size[:, None]
        self._cost[arcs] = np.where(narrower, np.inf, self._cost[arcs])

    def _flowing_links(self, situation: int) -> FlowingLinks:
        links = self._district.links
        rated = self._sensitivity.rated
        link = np.flatnonzero((links.situation == situation) & (rated > STILL))
        link = link[np.argsort(-rated[link], kind="stable")]
        forward = self._sensitivity.x[links.flow[link]] > 0
        return FlowingLinks(
            link=link,
            upstream=np.where(forward, links.first[link], links.second[link]),
            downstream=np.where(forward, links.second[link], links.first[link]),
        )

    def _options(self, tree: FlowTree, flowing: FlowingLinks, pumps: _PumpOptions) -> tuple[Floats, Floats]:
        """Per node and option, the pressure drop above it and the cost."""
        sizes = self._cost.shape[1]
        lifts = pumps.lift.shape[1]
        drop = np.zeros((tree.nodes, max(sizes, lifts)))
        cost = np.full(drop.shape, np.inf)
        cost[:, 0] = 0.0  # the one option of a node with nothing above it

        arcs = self._district.links.arc[flowing.link]
        gradient = self._sensitivity.gradients_at(flowing.link)[arcs]
        friction = self._district.pipes.kpa_per_gradient[arcs, None] * gradient
        # A narrower pipe would help where the water climbs, but a later situation may need it as wide as it is.
        today = friction[np.arange(len(arcs)), self._sensitivity.design.size[arcs]]
        rise = np.minimum(friction, today[:, None])
        drop[tree.link_node, :sizes] = np.where(tree.climbs[:, None], -rise, friction)
        cost[tree.link_node, :sizes] = self._cost[arcs]
        drop[tree.pump_node, :lifts] = -pumps.lift
        cost[tree.pump_node, :lifts] = pumps.cost
        return drop, cost

    def _needs(self, tree: FlowTree, points: Ints, flowing: FlowingLinks) -> Floats:
        """Per node, the least pressure difference: what a point's consumers need, and at a leaf what it has today."""
        x = self._sensitivity.x
        need = np.zeros(tree.nodes)
        ending = flowing.downstream[tree.open_ends - len(points)]
        need[tree.open_ends] = x[self._district.points.dp[ending]]
        need[: len(points)] = self._sensitivity.layout.rules.margins.needed_dp(x)[points]
        return need

    def _pump_options(self, flowing: FlowingLinks, is_first: bool) -> _PumpOptions:
        lifts = self._sensitivity.lifts
        if lifts is None:
            return _PumpOptions.without_pumps()
        _, position, pumps = np.intersect1d(flowing.link, lifts.link, return_indices=True)
        is_paid = self._pump_is_paid[self._district.links.arc[lifts.link[pumps]]]
        if is_first:
            price = self._running_prices(lifts, pumps) + lifts.rating[pumps]
        else:
            price = np.where(is_paid, 0.0, lifts.rating[pumps])
        fixed = np.where(is_paid, 0.0, lifts.fixed[pumps])

        span = lifts.most - lifts.least
        lift = lifts.least[pumps, None] + span[pumps, None] * LIFT_STEPS
        cost = (price[:, None] + _LIFT_TIE_BREAK) * lift + np.where(lift > 0, fixed[:, None], 0.0)
        cap = self._caps_behind(flowing.upstream[position], lifts.now[pumps])
        return _PumpOptions(position=position, lift=lift, cost=cost, cap=cap)

    def _running_prices(self, lifts: Lifts, pumps: Ints) -> Floats:
        """The cost of a kPa at these pumps, with the other situations, where losses shrink with the flow squared."""
        arc = self._district.links.arc[lifts.link]
        flow = self._sensitivity.rated[lifts.link]
        same_arc = arc == arc[pumps, None]
        loss_share = np.minimum(flow / flow[pumps, None], 1) ** 2
        return (loss_share * same_arc) @ lifts.price

    def _caps_behind(self, inlet: Ints, lift: Floats) -> Floats:
        """Behind a pump, the pressure difference may pass the highest of today's by the room that its zone has."""
        part = self._sensitivity.layout.topology.part
        dp = self._sensitivity.x[self._district.points.dp]
        highest_in_part = np.zeros(len(dp))
        np.maximum.at(highest_in_part, part, dp)
        highest = np.maximum(dp[inlet] + lift, highest_in_part[part[inlet]])
        return highest + self._sensitivity.room_kpa[inlet]
