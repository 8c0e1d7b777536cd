"""A lower bound on the cost of every design. docs/method.md has the argument and its assumptions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..algorithms.chains import chain_bound
from ..algorithms.graph import Graph
from ..algorithms.steiner import steiner
from ..problem.district import District, Prices

#: Arcs times commodities, above which their potentials would take too much memory.
MOST_POTENTIALS = 2e7
LEAST_ITERATIONS, MOST_ITERATIONS = 500, 3000


def _applies(district: District) -> bool:
    """One network, with the standard laws, and ground no warmer than the rooms."""
    standard = len(district.networks) == 1 and district.standard_laws
    return standard and all(s.ambient_c <= district.networks[0].settings.room_c for s in district.situations)


@dataclass
class LowerBound:
    known: float  # the cost of the arcs whose flow is certain, and of the heat itself
    rest: float  # a floor on that of the other arcs
    revenue: Floats  # per consumer, as far as the objective counts it
    commodities: Any = None  # a `Commodities` that can raise it
    rounds: int = 0
    grant: float = 0.0  # a fixed amount, which is no part of the cost that a gap is a share of

    @property
    def value(self) -> float:
        return self.known + self.rest

    def gap(self, objective: float, connected: Mask) -> float:
        """How much better a design might be, as a share of this one's cost."""
        return (objective - self.value) / (objective + self.grant + float(self.revenue @ connected) or np.inf)

    def tighten(self, work: float, stop: Callable[[], bool]) -> None:
        """`work` counts arcs times commodities times iterations. Too few iterations are not worth starting."""
        if (
            self.commodities is not None
            and (
                iterations := int(min(work / self.commodities.work, MOST_ITERATIONS * (1 + 3 * self.rounds)))
            )
            >= LEAST_ITERATIONS
        ):
            self.rest = max(self.rest, self.commodities.improve(iterations, stop, 0.4**self.rounds))
            self.rounds += 1


def lower_bound(district: District, seconds: float) -> LowerBound | None:
    """Bridges carry a known flow. The rest is the better of two relaxations: the shortest trench, and chains."""
    if district.prices is None or not _applies(district) or (district.choices.price < 0).any():
        return None
    if district.consumers.optional.any():
        return _with_a_choice(district, district.prices, seconds)
    costs, graph, loads, prices = (
        _ArcCosts(district, district.prices),
        district.graph,
        district.loads,
        district.prices,
    )
    usable, needs, sources = district.choices.buildable, district.needs, district.sources
    forest, flow = graph.rooted(usable, sources), district.least_flows
    load = np.bincount(
        district.points.node[loads.point], flow * district.governing[loads.situation], graph.nodes
    )
    below, every = forest.totals(load), district.choices.arcs
    carried, bridge = forest.on_arcs(below, len(usable)), graph.bridges(usable, forest)
    # A required arc is paid for in any case. It loses heat only if water needs it.
    sunk = np.where(district.choices.required, costs.trench.min(axis=1), 0.0)
    used = every[bridge & (carried > 0)]
    total = prices.constant + sunk.sum() + (costs.at(used, carried[used]) - sunk[used]).sum()
    total += _net_costs(district, prices) @ district.consumers.wanted_in(district.program.start)
    if not np.isfinite(total):
        return None

    trickle = np.where(bridge, 0.0, np.where(usable, costs.at(every, np.zeros(len(every))) - sunk, np.inf))
    shortest = steiner(graph, trickle, needs & (load > 0), sources, seconds / 2).bound
    bound = LowerBound(float(total), shortest, prices.revenue, grant=-prices.constant)
    core = every[usable & ~bridge & np.isin(graph.first, forest.order) & np.isin(graph.second, forest.order)]
    if len(core) and load.any():
        from ..algorithms.commodities import Commodities

        # What hangs on a bridge is a load to the node above it, and a source to what lies below.
        hanging = np.flatnonzero(np.isin(forest.arc, every[bridge]))
        fed = np.isin(np.arange(graph.nodes), np.r_[sources, hanging])
        flows = np.geomspace(load[load > 0].min() / 2, 1.001 * load.sum(), 140)
        table = np.c_[np.zeros(len(core)), costs.table(core, np.r_[0.0, flows]) - sunk[core, None]]
        load += np.bincount(forest.parent[hanging], below[hanging], graph.nodes)
        bound.rest = max(bound.rest, chain_bound(graph, core, load, fed, flows, table, seconds / 2))
        commodities = Commodities(graph, core, load, fed, flows, table)
        bound.commodities = commodities if 0 < commodities.work <= MOST_POTENTIALS else None
    return bound


def _net_costs(district: District, prices: Prices) -> Floats:
    """Per consumer, the least that it adds to the objective beside the pipes."""
    loads, flow = district.loads, district.least_flows
    running = prices.pumping[loads.situation] * flow * loads.substation_dp(flow)
    running += prices.delivered[loads.situation] * loads.heat
    return prices.outlay - prices.revenue + np.bincount(loads.consumer, running, len(prices.outlay))


def _with_a_choice(district: District, prices: Prices, seconds: float) -> LowerBound | None:
    """Count every profit, and let a node that is left out pay its own back: a prize-collecting Steiner tree.

    Paying back is an arc from a plant to a leaf, which is the node itself or hangs on it for nothing.
    """
    graph, loads, consumers, choices = district.graph, district.loads, district.consumers, district.choices
    costs, net = _ArcCosts(district, prices), _net_costs(district, prices)
    sunk = np.where(choices.required, costs.trench.min(axis=1), 0.0)
    trickle = np.where(choices.buildable, costs.at(choices.arcs, np.zeros(len(sunk))) - sunk, np.inf)
    certain = ~consumers.optional & consumers.wanted_in(district.program.start)
    profit = (-net).clip(min=0) * (consumers.optional & district.servable)
    node = np.zeros(len(net), np.intp)
    node[loads.consumer] = district.points.node[loads.point]
    draws = (
        np.bincount(loads.consumer, district.least_flows * district.governing[loads.situation], len(net)) > 0
    )
    needs = np.bincount(node, certain & draws, graph.nodes) > 0
    prize = np.bincount(node, profit * draws, graph.nodes) * ~needs
    known = prices.constant + sunk.sum() + net @ certain - profit.sum()
    if not (np.isfinite(known) and len(district.sources)):
        return None

    prized = np.flatnonzero(prize)
    inner = graph.passable[prized]
    leaf = np.where(inner, graph.nodes + np.cumsum(inner) - 1, prized)
    wider = Graph(
        graph.nodes + inner.sum(),
        np.r_[graph.first, prized[inner], np.full(len(leaf), district.sources[0])],
        np.r_[graph.second, leaf[inner], leaf],
        np.r_[~graph.passable, np.ones(inner.sum(), bool)],
    )
    needs = np.isin(np.arange(wider.nodes), np.r_[np.flatnonzero(needs), leaf])
    cost = np.r_[trickle, np.zeros(inner.sum()), prize[prized]]
    return LowerBound(
        float(known),
        steiner(wider, cost, needs, district.sources, seconds).bound,
        prices.revenue,
        grant=-prices.constant,
    )


def least_heat_loss(district: District, seconds: float) -> float:
    """In kW, by the same argument, or zero where that does not apply."""
    if len(district.situations) > 1 or district.consumers.optional.any() or not _applies(district):
        return 0.0
    loss = np.where(district.choices.allowed, _heat_loss(district, np.ones(1)), np.inf).min(axis=1)
    return steiner(district.graph, loss, district.needs, district.sources, seconds).bound


def _heat_loss(district: District, weights: Floats) -> Floats:
    """The least kW that each arc loses in each size if a consumer depends on it, summed over the situations by weight.

    A situation in which some consumer draws nothing does not count.
    """
    loads, kelvin = district.loads, 0.0
    for k, situation in enumerate(district.situations):
        mine = loads.draws & (loads.situation == k)
        if mine.any() and np.isin(loads.consumer[loads.draws], loads.consumer[mine]).all():
            kelvin += weights[k] * (loads.coldest_mean_c[mine].min() - situation.ambient_c)
    return 2e-3 * kelvin * district.choices.loss * district.pipes.length[:, None]


class _ArcCosts:
    """The least that each arc costs if it carries at least a given flow."""

    def __init__(self, district: District, prices: Prices) -> None:
        choices, pipes, length = district.choices, district.pipes, district.pipes.length[:, None]
        self._choices, self._friction = (
            choices,
            (prices.pumping + prices.friction)[district.governing].sum() * pipes.kpa_per_gradient[:, None],
        )
        price = prices.investment * choices.price
        self.trench = np.where(choices.allowed, price * length * pipes.cost_factor[:, None], np.inf)
        self._fixed = self.trench + _heat_loss(district, prices.heat_loss)
        self._most = choices.most_flow * (1 + 1e-6)

    def at(self, arcs: Ints, flow: Floats) -> Floats:
        gradient = self._choices.gradients(flow, self._choices.diameter[arcs], arcs)
        return self._cheapest(arcs, flow[:, None], gradient)

    def table(self, arcs: Ints, flows: Floats) -> Floats:
        """A column for each flow. Most arcs have the same sizes, so the law is evaluated once for them."""
        sizes, first, back = np.unique(self._choices.diameter[arcs], True, True, axis=0)
        gradients = (self._choices.gradients(np.full(len(first), q), sizes, arcs[first]) for q in flows)
        pairs = zip(flows, gradients, strict=True)
        return np.column_stack([self._cheapest(arcs, q, gradient[back.ravel()]) for q, gradient in pairs])

    def _cheapest(self, arcs: Ints, flow: Floats, gradient: Floats) -> Floats:
        cost = self._fixed[arcs] + self._friction[arcs] * flow * gradient
        return np.where(self._most[arcs] >= flow, cost, np.inf).min(axis=1)
