"""A lower bound on the cost of every design. docs/method.md has the argument and its assumptions."""

import numpy as np

from ...engine.program import Floats, Ints
from ..algorithms.chains import chain_bound
from ..algorithms.steiner import steiner
from ..problem.district import District, Prices


def _applies(district: District) -> bool:
    """One design point, with the standard laws, every consumer served, and ground no warmer than the rooms."""
    standard = (
        len(district.situations) == 1 and district.standard_laws and not district.consumers.optional.any()
    )
    return standard and district.situations[0].ambient_c <= district.networks[0].settings.room_c


def lower_bound(district: District, seconds: float) -> float | None:
    """Bridges carry a known flow. The rest is the better of two relaxations: the shortest trench, and chains."""
    if district.prices is None or not _applies(district) or (district.choices.price < 0).any():
        return None
    costs, graph = _ArcCosts(district, district.prices), district.graph
    usable, needs, sources = district.choices.buildable, district.needs, district.sources
    forest = graph.rooted(usable, sources)
    load = np.bincount(district.loads.point, district.least_flows, graph.nodes)
    below, every = forest.totals(load), district.choices.arcs
    carried, bridge = forest.on_arcs(below, len(usable)), graph.bridges(usable, forest)
    # A required arc is paid for in any case. It loses heat only if water needs it.
    sunk = np.where(district.choices.required, costs.trench.min(axis=1), 0.0)
    used = every[bridge & (carried > 0)]
    total = sunk.sum() + (costs.at(used, carried[used]) - sunk[used]).sum()
    total += (
        district.prices.pumping * district.least_flows @ district.loads.substation_dp(district.least_flows)
    )

    trickle = np.where(bridge, 0.0, np.where(usable, costs.at(every, np.zeros(len(every))) - sunk, np.inf))
    open_part = steiner(graph, trickle, needs, sources, seconds / 2).bound
    core = every[usable & ~bridge & np.isin(graph.first, forest.order)]
    if len(core) and load.any():
        # What hangs on a bridge is a load to the node above it, and a source to what lies below.
        hanging = np.flatnonzero(np.isin(forest.arc, every[bridge]))
        fed = np.isin(np.arange(graph.nodes), np.r_[sources, hanging])
        flows = np.geomspace(load[load > 0].min() / 2, 1.001 * load.sum(), 140)
        table = np.c_[np.zeros(len(core)), costs.table(core, np.r_[0.0, flows]) - sunk[core, None]]
        load += np.bincount(forest.parent[hanging], below[hanging], graph.nodes)
        open_part = max(open_part, chain_bound(graph, core, load, fed, flows, table, seconds / 2))
    return float(total + open_part) if np.isfinite(total) else None


def least_heat_loss(district: District) -> float:
    """In kW, by the same argument, or zero where that does not apply."""
    if not _applies(district):
        return 0.0
    loss = np.where(district.choices.allowed, _heat_loss(district), np.inf).min(axis=1)
    return steiner(district.graph, loss, district.needs, district.sources, np.inf).bound


def _heat_loss(district: District) -> Floats:
    """The least kW that each arc loses in each size, if a consumer depends on it."""
    ambient_c, coldest = district.situations[0].ambient_c, district.loads.coldest_mean_c[district.loads.draws]
    mean_c = coldest.min() if len(coldest) else ambient_c
    return 2e-3 * (mean_c - ambient_c) * district.choices.loss * district.pipes.length[:, None]


class _ArcCosts:
    """The least that each arc costs if it carries at least a given flow."""

    def __init__(self, district: District, prices: Prices) -> None:
        choices, pipes, length = district.choices, district.pipes, district.pipes.length[:, None]
        self._choices, self._friction = (
            choices,
            (prices.pumping + prices.friction) * pipes.kpa_per_gradient[:, None],
        )
        self.trench = np.where(choices.allowed, choices.price * length * pipes.cost_factor[:, None], np.inf)
        self._fixed = self.trench + prices.heat_loss * _heat_loss(district)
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
