"""A lower bound on the cost of every design. docs/method.md has the argument and its assumptions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..algorithms.chains import chain_bound
from ..algorithms.graph import Forest, Graph
from ..algorithms.steiner import steiner
from ..problem.district import District
from ..problem.pipe_choices import LIMIT_ALLOWANCE
from ..problem.prices import Prices

if TYPE_CHECKING:
    from ..algorithms.commodities import Commodities

#: Arcs times commodities, above which their potentials would take too much memory.
MOST_POTENTIALS = 2e7
#: Fewer iterations are not worth starting.
LEAST_ITERATIONS = 500
#: The most iterations of the first round of tightening, and how many more each later round may take.
MOST_ITERATIONS = 3000
MORE_ITERATIONS = 9000
#: Each round starts with steps of this share of the last round's.
STEP_DECAY = 0.4
#: The number of flows at which the cost of an arc is tabulated.
FLOW_LEVELS = 140
#: The highest of them over the total load, which it has to exceed.
TOP_LEVEL = 1.001
#: From the W that one pipe loses to the kW of supply and return together.
PAIR_KW_PER_W = 2e-3


@dataclass
class LowerBound:
    known: float  # the cost of the arcs whose flow is certain, and of the heat itself
    rest: float  # a floor on that of the other arcs
    revenue: Floats  # per consumer, as far as the objective counts it
    commodities: "Commodities | None" = None  # the relaxation that can raise `rest`
    rounds: int = 0  # of tightening so far
    grant: float = 0.0  # a fixed amount, which is no part of the cost that a gap is a share of

    @property
    def value(self) -> float:
        return self.known + self.rest

    def gap(self, objective: float, connected: Mask) -> float:
        """How much better a design might be, as a share of this one's cost."""
        cost = objective + self.grant + float(self.revenue @ connected)
        return (objective - self.value) / (cost or np.inf)

    def tighten(self, work: float, stop: Callable[[], bool]) -> None:
        """One round on the commodities. `work` counts arcs times commodities times iterations."""
        if self.commodities is None:
            return
        most = MOST_ITERATIONS + MORE_ITERATIONS * self.rounds
        iterations = int(min(work / self.commodities.work, most))
        if iterations < LEAST_ITERATIONS:
            return
        improved = self.commodities.improve(iterations, stop, STEP_DECAY**self.rounds)
        self.rest = max(self.rest, improved)
        self.rounds += 1


def lower_bound(district: District, seconds: float) -> LowerBound | None:
    """None where the argument does not apply, or where its floor is not finite."""
    prices = district.prices
    if prices is None or not _applies(district) or (district.choices.price < 0).any():
        return None
    if district.consumers.optional.any():
        return _with_optional_consumers(district, prices, seconds)
    return _with_all_consumers(district, prices, seconds)


def least_heat_loss(district: District, situation: int, seconds: float) -> float:
    """In kW in one situation, by the same argument, or zero where that does not apply."""
    if district.consumers.optional.any() or not _applies(district):
        return 0.0
    links = district.links
    plants = district.plants
    by_size = _heat_loss(district, weights=np.arange(len(district.situations)) == situation)
    is_open = links.open[links.situation == situation]
    loss = np.where(district.choices.allowed & is_open[:, None], by_size, np.inf).min(axis=1)
    sources = np.unique(
        district.points.node[plants.point[plants.in_service & (plants.situation == situation)]]
    )
    return steiner(district.graph, loss, district.needs, sources, seconds).bound


def _applies(district: District) -> bool:
    """One network without tanks, with the standard laws, and ground no warmer than the rooms."""
    if len(district.networks) != 1 or not district.standard_laws or district.plants.stores.any():
        return False
    room_c = district.networks[0].settings.room_c
    return all(situation.ambient_c <= room_c for situation in district.situations)


class _ArcCosts:
    """The least that each arc costs if it carries at least a given flow q::

    min over the sizes that can carry q of  trench + heat loss + price of friction · q · gradient(q)
    """

    def __init__(self, district: District, prices: Prices) -> None:
        choices = district.choices
        pipes = district.pipes
        price = prices.investment * choices.price
        trench = np.where(choices.allowed, price * pipes.length[:, None] * pipes.cost_factor[:, None], np.inf)
        power_price = (prices.pumping + prices.friction)[district.governing].sum()

        self._choices = choices
        self._resistance_factor = pipes.resistance_factor
        self._friction = power_price * pipes.kpa_per_gradient[:, None]
        self._fixed = trench + _heat_loss(district, prices.heat_loss)
        self._most_flow = choices.most_flow * LIMIT_ALLOWANCE
        #: A required arc is paid for in any case. It loses heat only if water needs it.
        self.sunk: Floats = np.where(choices.required, trench.min(axis=1), 0.0)

    def at(self, arcs: Ints, flow: Floats) -> Floats:
        gradient = self._choices.gradients(flow, self._choices.diameter[arcs], arcs)
        return self._cheapest(arcs, flow[:, None], gradient)

    def of_a_trickle(self) -> Floats:
        """Per arc, what it costs beyond `sunk` to carry anything at all."""
        arcs = self._choices.arcs
        cost = self.at(arcs, np.zeros(len(arcs))) - self.sunk
        return np.where(self._choices.buildable, cost, np.inf)

    def table(self, arcs: Ints, flows: Floats) -> Floats:
        """A column for each flow. Most arcs have the same sizes, so the law is evaluated once for them."""
        traits = np.c_[self._resistance_factor[arcs], self._choices.diameter[arcs]]
        _, examples, example_of = np.unique(traits, return_index=True, return_inverse=True, axis=0)
        diameters = self._choices.diameter[arcs[examples]]
        columns = []
        for flow in flows:
            gradient = self._choices.gradients(np.full(len(examples), flow), diameters, arcs[examples])
            columns.append(self._cheapest(arcs, flow, gradient[example_of.ravel()]))
        return np.column_stack(columns)

    def _cheapest(self, arcs: Ints, flow: Floats, gradient: Floats) -> Floats:
        cost = self._fixed[arcs] + self._friction[arcs] * flow * gradient
        return np.where(self._most_flow[arcs] >= flow, cost, np.inf).min(axis=1)


def _with_all_consumers(district: District, prices: Prices, seconds: float) -> LowerBound | None:
    """Bridges carry a known flow. The rest is the better of two relaxations: the shortest trench, and chains."""
    graph = district.graph
    loads = district.loads
    usable = district.choices.buildable
    costs = _ArcCosts(district, prices)
    load = np.bincount(district.points.node[loads.point], _governing_flows(district), graph.nodes)
    forest = graph.rooted(usable, district.sources)
    bridge = graph.bridges(usable, forest)

    carried = forest.on_arcs(forest.totals(load), len(usable))
    used = np.flatnonzero(bridge & (carried > 0))
    bridge_costs = costs.at(used, carried[used]) - costs.sunk[used]
    known = prices.constant + costs.sunk.sum() + bridge_costs.sum()
    known += _net_costs(district, prices) @ district.consumers.wanted_in(district.program.start)
    if not np.isfinite(known):
        return None

    trickle = np.where(bridge, 0.0, costs.of_a_trickle())
    rest = steiner(graph, trickle, district.needs & (load > 0), district.sources, seconds / 2).bound
    commodities = None
    reached = np.isin(graph.first, forest.order) & np.isin(graph.second, forest.order)
    core = np.flatnonzero(usable & ~bridge & reached)
    if len(core) and load.any():
        core_load, fed = _seen_from_the_core(district, forest, bridge, load)
        flows = np.geomspace(load[load > 0].min() / 2, TOP_LEVEL * load.sum(), FLOW_LEVELS)
        beyond_sunk = costs.table(core, np.r_[0.0, flows]) - costs.sunk[core, None]
        table = np.c_[np.zeros(len(core)), beyond_sunk]  # for no flow, a trickle, and each of the flows
        rest = max(rest, chain_bound(graph, core, core_load, fed, flows, table, seconds / 2))
        commodities = _commodities(graph, core, core_load, fed, flows, table)
    return LowerBound(
        known=float(known), rest=rest, revenue=prices.revenue, commodities=commodities, grant=-prices.constant
    )


def _seen_from_the_core(
    district: District, forest: Forest, bridge: Mask, load: Floats
) -> tuple[Floats, Mask]:
    """Each node's load once the bridges are gone, and whether water may enter there.

    What hangs on a bridge is a load to the node above it, and a source to what lies below.
    """
    nodes = district.graph.nodes
    hanging = np.flatnonzero(np.isin(forest.arc, np.flatnonzero(bridge)))
    passed_on = np.bincount(forest.parent[hanging], forest.totals(load)[hanging], nodes)
    fed = np.isin(np.arange(nodes), np.r_[district.sources, hanging])
    return load + passed_on, fed


def _commodities(
    graph: Graph, arcs: Ints, load: Floats, fed: Mask, flows: Floats, cost: Floats
) -> "Commodities | None":
    """None if there is nothing to relax, or too much."""
    from ..algorithms.commodities import Commodities  # it needs Numba, which is slow to import

    commodities = Commodities(graph, arcs, load, fed, flows, cost)
    return commodities if 0 < commodities.work <= MOST_POTENTIALS else None


def _with_optional_consumers(district: District, prices: Prices, seconds: float) -> LowerBound | None:
    """Count every profit, and let a node that is left out pay its own back: a prize-collecting Steiner tree."""
    graph = district.graph
    loads = district.loads
    consumers = district.consumers
    costs = _ArcCosts(district, prices)
    net_cost = _net_costs(district, prices)
    certain = ~consumers.optional & consumers.wanted_in(district.program.start)
    profit = (-net_cost).clip(min=0) * (consumers.optional & district.servable)
    known = prices.constant + costs.sunk.sum() + net_cost @ certain - profit.sum()
    if not (np.isfinite(known) and len(district.sources)):
        return None

    node = np.zeros(len(net_cost), np.intp)
    node[loads.consumer] = district.points.node[loads.point]
    draws = np.bincount(loads.consumer, _governing_flows(district), len(net_cost)) > 0
    needs = np.bincount(node, certain & draws, graph.nodes) > 0
    prize = np.bincount(node, profit * draws, graph.nodes) * ~needs
    rest = _prize_collecting_bound(graph, costs.of_a_trickle(), needs, prize, district.sources, seconds)
    return LowerBound(known=float(known), rest=rest, revenue=prices.revenue, grant=-prices.constant)


def _prize_collecting_bound(
    graph: Graph, cost: Floats, needs: Mask, prize: Floats, sources: Ints, seconds: float
) -> float:
    """A floor on  Σ cost of the arcs built + Σ prize of the nodes left out,  as a plain Steiner tree.

    Each prized node gets a leaf that has to be reached: the node itself if nothing may pass through it, or else
    a new one that hangs on it for nothing. Leaving the node out is an arc from a plant to its leaf, at the prize.
    """
    prized = np.flatnonzero(prize)
    gets_leaf = graph.passable[prized]
    added = gets_leaf.sum()
    leaf = np.where(gets_leaf, graph.nodes + np.cumsum(gets_leaf) - 1, prized)
    wider = Graph(
        nodes=graph.nodes + added,
        first=np.r_[graph.first, prized[gets_leaf], np.full(len(leaf), sources[0])],
        second=np.r_[graph.second, leaf[gets_leaf], leaf],
        leaves=np.r_[~graph.passable, np.ones(added, bool)],
    )
    wider_cost = np.r_[cost, np.zeros(added), prize[prized]]
    terminals = np.isin(np.arange(wider.nodes), np.r_[np.flatnonzero(needs), leaf])
    return steiner(wider, wider_cost, terminals, sources, seconds).bound


def _governing_flows(district: District) -> Floats:
    """Per load, its least flow, or zero outside the governing situation."""
    return district.least_flows * district.governing[district.loads.situation]


def _net_costs(district: District, prices: Prices) -> Floats:
    """Per consumer, the least that it adds to the objective beside the pipes."""
    loads = district.loads
    flow = district.least_flows
    running = prices.pumping[loads.situation] * flow * loads.substation_dp(flow)
    running += prices.delivered[loads.situation] * loads.heat
    return prices.outlay - prices.revenue + np.bincount(loads.consumer, running, len(prices.outlay))


def _heat_loss(district: District, weights: Floats) -> Floats:
    """The least kW that each arc loses in each size if a consumer depends on it, summed over the situations by weight.

    A situation in which some consumer draws nothing does not count.
    """
    loads = district.loads
    kelvin = 0.0
    for k, situation in enumerate(district.situations):
        drawing = loads.draws & (loads.situation == k)
        everyone_draws = np.isin(loads.consumer[loads.draws], loads.consumer[drawing]).all()
        if drawing.any() and everyone_draws:
            kelvin += weights[k] * (loads.coldest_mean_c[drawing].min() - situation.ambient_c)
    return PAIR_KW_PER_W * kelvin * district.choices.loss * district.pipes.loss_length[:, None]
