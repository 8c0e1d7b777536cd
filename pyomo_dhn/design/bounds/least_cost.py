"""A lower bound on the cost of every design. docs/method.md has the argument and its assumptions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engine.program import Floats, Ints
from ..algorithms.chains import chain_bound
from ..algorithms.steiner import steiner
from ..problem.district import District, Prices

#: Arcs times commodities, above which their potentials would take too much memory.
MOST_POTENTIALS = 2e7
LEAST_ITERATIONS, MOST_ITERATIONS = 500, 3000


def _applies(district: District) -> bool:
    """One network, with the standard laws, every consumer served, and ground no warmer than the rooms."""
    standard = (
        len(district.networks) == 1 and district.standard_laws and not district.consumers.optional.any()
    )
    return standard and all(s.ambient_c <= district.networks[0].settings.room_c for s in district.situations)


@dataclass
class LowerBound:
    known: float  # the cost of the arcs whose flow is certain, and of the heat itself
    rest: float  # a floor on that of the other arcs
    commodities: Any = None  # a `Commodities` that can raise it
    rounds: int = 0

    @property
    def value(self) -> float:
        return self.known + self.rest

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
    total = sunk.sum() + (costs.at(used, carried[used]) - sunk[used]).sum() + prices.certain
    total += (prices.pumping[loads.situation] * flow) @ loads.substation_dp(flow) + prices.delivered[
        loads.situation
    ] @ loads.heat
    if not np.isfinite(total):
        return None

    trickle = np.where(bridge, 0.0, np.where(usable, costs.at(every, np.zeros(len(every))) - sunk, np.inf))
    bound = LowerBound(float(total), steiner(graph, trickle, needs & (load > 0), sources, seconds / 2).bound)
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


def least_heat_loss(district: District) -> float:
    """In kW, by the same argument, or zero where that does not apply."""
    if len(district.situations) > 1 or not _applies(district):
        return 0.0
    loss = np.where(district.choices.allowed, _heat_loss(district, np.ones(1)), np.inf).min(axis=1)
    return steiner(district.graph, loss, district.needs, district.sources, np.inf).bound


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
        self.trench = np.where(choices.allowed, choices.price * length * pipes.cost_factor[:, None], np.inf)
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
