"""The bound of one phase: bridges carry a known flow, and the other arcs are left to the commodities."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..algorithms.commodities import NOWHERE, Problem, Relaxed, relaxed
from ..algorithms.graph import Graph
from ..algorithms.knapsacks import Curves
from ..problem.district import District
from .arc_costs import ArcCosts
from .feeds import Feeds
from .heat_loss import Cooling, Excesses
from .phases import Phase

#: The warm floor is used unless heat loss is on some arc so many times its usual share of the cost.
UNEVEN_LOSS = 2.0
#: The largest flow on the curves, over the whole load.
_TOP_FLOW = 1.001


@dataclass(frozen=True)
class Losses:
    price: Floats  # per situation, of a kW
    excesses: Excesses
    cooling: Cooling | None  # None where the floors are the same


@dataclass(frozen=True)
class Bounded:
    value: float
    use: Floats  # per arc, the share of the relaxation's layouts that have it, or 1 where it has no say
    surcharges: Floats  # per arc, by how much any layout with it exceeds `value` at least


class Layouts:
    """A commodity is an optional consumer, or all that must be served at and behind one node."""

    def __init__(self, district: District, phase: Phase, feeds: Feeds, losses: Losses) -> None:
        self._phase = phase
        graph, merged = _through_exchangers(district)
        self._graph = graph
        self._sources = np.unique(merged[phase.sources])
        consumers = district.consumers
        self._node = np.zeros(len(consumers.optional), np.intp)
        self._node[district.loads.consumer] = merged[district.points.node[district.loads.point]]
        certain = ~consumers.optional & consumers.wanted_in(district.program.start)
        self._certain_flow = phase.flow * certain
        self._is_chosen = consumers.optional & district.servable & (phase.flow > 0) & (phase.net_cost < 0)

        usable = district.choices.buildable
        self._forest = forest = graph.rooted(usable, self._sources)
        self._below = forest.totals(self._at_nodes(self._certain_flow))
        has_choice = forest.on_arcs(forest.totals(self._at_nodes(self._is_chosen)) > 0, len(usable))
        is_bridge = graph.bridges(usable, forest) & ~has_choice
        self._hanging = np.flatnonzero(forest.arc_values(is_bridge) * self._below > 0)
        is_reached = np.isin(np.arange(graph.nodes), forest.order)
        self._is_chosen &= is_reached[self._node]
        core = np.flatnonzero(usable & ~is_bridge & graph.touching(is_reached & graph.passable))

        # Feeds have the cold floor, since their loss may be most of what is left of their cost here.
        cold_price = losses.price * losses.excesses.cold
        costs = phase.arc_costs(district, feeds, losses.price * losses.excesses.warm, of_feeds=cold_price)
        self._feed_losses = np.where(district.choices.allowed, costs.loss, 0.0)[feeds.arcs].max(axis=1).sum()
        shares = costs.loss_shares(core[~feeds.arcs[core]])
        self._loss_share = shares.max(initial=0)
        self._cooling = losses.cooling
        if len(shares) and self._loss_share > UNEVEN_LOSS * np.median(shares):
            self._cooling = None
            costs = phase.arc_costs(district, feeds, cold_price, of_feeds=cold_price)

        bridges = forest.arc[self._hanging]
        carried = self._below[self._hanging]
        of_bridges = costs.at(bridges, carried)
        self._known = phase.sunk + of_bridges.sum() + phase.net_cost @ (certain | self._is_chosen)
        self._problem = None
        if np.isfinite(self._known):
            self._bridge_losses = of_bridges - costs.without_loss.at(bridges, carried)
            self._problem = self._relaxation(costs, core)

    def _at_nodes(self, values: Floats | Mask) -> Floats:
        return np.bincount(self._node, values, self._graph.nodes).astype(float)

    def _relaxation(self, costs: ArcCosts, core: Ints) -> Problem | None:
        """What hangs on a bridge is a load to the node above it, and a source to what lies below."""
        graph = self._graph
        phase = self._phase
        passed_on = np.bincount(self._forest.parent[self._hanging], self._below[self._hanging], graph.nodes)
        self._load = self._at_nodes(self._certain_flow) + passed_on
        fed = np.isin(np.arange(graph.nodes), np.r_[self._sources, self._hanging])
        self._loaded = np.flatnonzero((self._load > 0) & ~fed)
        self._chosen = np.flatnonzero(self._is_chosen & ~fed[self._node])
        home = np.r_[self._loaded, self._node[self._chosen]]
        load = np.r_[self._load[self._loaded], phase.flow[self._chosen]]
        if not len(home):
            return None

        # The arcs of a dead end with one commodity are its taps.
        in_core = np.isin(np.arange(len(graph.first)), core)
        is_end = (~graph.passable | (graph.degrees(in_core) == 1)) & ~fed
        is_end &= np.bincount(home, minlength=graph.nodes) <= 1
        inner = core[~graph.touching(is_end)[core]]
        commodity_at = np.full(graph.nodes, -1)
        commodity_at[home] = np.arange(len(home))
        near = np.r_[graph.first[core], graph.second[core]]
        far = np.roll(near, len(core))
        is_spur = is_end[near] & ~is_end[far] & (commodity_at[near] >= 0)
        spur_commodity = commodity_at[near[is_spur]]
        direct = np.flatnonzero(~is_end[home])
        tap_node = np.r_[far[is_spur], home[direct]]
        nodes = np.unique(np.r_[graph.first[inner], graph.second[inner], tap_node])
        left_out = len(self._loaded) + np.arange(len(self._chosen))
        if len(np.unique(np.r_[spur_commodity, direct])) < len(home):
            self._known = -np.inf
            return None

        self._inner = inner
        first, second = (np.searchsorted(nodes, end[inner]) for end in (graph.first, graph.second))
        spur_costs = costs.at(np.tile(core, 2)[is_spur], load[spur_commodity])
        return Problem(
            graph=Graph(len(nodes), first, second),
            fed=fed[nodes],
            curves=Curves(*costs.lines(inner, load.min(), _TOP_FLOW * load.sum())),
            load=load,
            tap_commodity=np.r_[spur_commodity, direct, left_out],
            tap_node=np.r_[np.searchsorted(nodes, tap_node), np.full(len(left_out), NOWHERE)],
            tap_cost=np.r_[spur_costs, np.zeros(len(direct)), -phase.net_cost[self._chosen]],
        )

    @property
    def arcs(self) -> int:
        """How many the commodities have to choose from."""
        return 0 if self._problem is None else len(self._inner)

    def bound(self, steps: int, reach: float, stop: Callable[[], bool]) -> Bounded:
        use = np.ones(len(self._graph.first))
        surcharges = np.zeros(len(use))
        if not np.isfinite(self._known):
            return Bounded(-np.inf, use, surcharges)
        if self._problem is None:
            return Bounded(self._known - self._cooled(None), use, surcharges)
        found = relaxed(self._problem, steps, reach, stop)
        use[self._inner] = found.use
        # An arc may be built and carry nothing in this situation, and cooling may save some of its loss.
        trench = self._phase.trench[self._inner].min(axis=1)
        surcharges[self._inner] = (1 - self._loss_share) * np.minimum(found.surcharges, trench)
        return Bounded(self._known + found.bound - self._cooled(found), use, surcharges)

    def _cooled(self, found: Relaxed | None) -> float:
        """A consumer owns its part of each bridge above it, and of the commodities that it belongs to."""
        if self._cooling is None:
            return 0.0
        forest = self._forest
        whole = self._bridge_losses.sum() + self._feed_losses
        at_node = np.zeros(self._graph.nodes)  # this and the next per unit of flow
        above_node = np.zeros(self._graph.nodes)
        owned = np.zeros(len(self._node))
        if found is not None:
            whole += self._loss_share * found.bound
            shares = self._loss_share * found.shares.clip(min=0)
            at_node[self._loaded] = shares[: len(self._loaded)] / self._load[self._loaded]
            owned[self._chosen] = shares[len(self._loaded) :]
        hanging = self._hanging
        above_node[hanging] = self._bridge_losses / self._below[hanging] + at_node[forest.parent[hanging]]
        owned += self._certain_flow * (at_node + forest.from_root(above_node))[self._node]
        return self._cooling.allowance(self._phase.situations, whole, owned)


def _through_exchangers(district: District) -> tuple[Graph, Ints]:
    """The graph with the two nodes of each exchanger as one, and what each node has become.

    `cooled_flows` holds on both sides.
    """
    graph = district.graph
    loads = district.loads
    node = district.points.node
    primary = node[loads.point[loads.outlet.present]]
    secondary = node[district.plants.point[loads.outlet.numbers]]
    part = Graph(graph.nodes, primary, secondary).parts(np.ones(len(primary), bool))
    merged = np.unique(part, return_index=True)[1][part]
    leaves = ~graph.passable & (np.bincount(part)[part] == 1)
    return replace(graph, first=merged[graph.first], second=merged[graph.second], leaves=leaves), merged
