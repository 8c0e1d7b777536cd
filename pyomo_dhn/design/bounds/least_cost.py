"""A lower bound on the cost of every design. docs/method.md has the argument and its assumptions."""

import numpy as np
import pyomo.environ as pyo

from ...blocks import laws
from ...engine.program import Floats, Ints
from ..algorithms.chains import chain_bound
from ..algorithms.steiner import steiner
from ..evaluation.finish import terminals
from ..problem.district import District
from ..search.surrogate import flow_limits


def applies(district: District) -> bool:
    """One network at one design point, with its own laws and its own cost as the objective."""
    if (
        len(district.states) != 1
        or district.networks[0].has_periods
        or not district.standard_laws
        or district.program.sense < 0
    ):
        return False
    objective, network = district.program.components[0], district.networks[0]
    prices = (
        network.friction_per_w,
        network.electricity_per_kwh,
        network.heat_per_kwh,
        network.full_load_hours,
    )
    return (
        objective is not None
        and objective.expr is network.total_cost
        and min(pyo.value(price) for price in (*prices, network.present_value)) >= 0
        and bool((district.choices.price >= 0).all())
        and network.situations[0].ambient_c <= network.settings.room_c
        and not district.optional.any()
        and all(pyo.value(term) >= 0 for term in (network.production, network.capacity, network.connection))
    )


def lower_bound(district: District, seconds: float) -> float | None:
    """Bridges carry a known flow. The rest is the better of two relaxations: the shortest trench, and chains."""
    if not applies(district):
        return None
    costs, graph = _ArcCosts(district), district.graph
    usable, (needs, sources) = district.choices.buildable, terminals(district)
    forest = graph.rooted(usable, sources)
    load = np.bincount(district.loads.point, district.least_flows, graph.size)
    below, every = forest.totals(load), district.choices.arcs
    carried, bridge = forest.on_arcs(below, len(usable)), graph.bridges(usable, forest)
    # A required arc is paid for in any case. It loses heat only if water needs it.
    sunk = np.where(district.choices.required, costs.trench.min(axis=1), 0.0)
    used = every[bridge & (carried > 0)]
    total = sunk.sum() + (costs.at(used, carried[used]) - sunk[used]).sum()
    total += costs.pumping * district.least_flows @ district.substation_dp(district.least_flows)

    trickle = np.where(bridge, 0.0, np.where(usable, costs.at(every, np.zeros(len(every))) - sunk, np.inf))
    open_part = steiner(graph, trickle, needs, sources, seconds / 2).bound
    core = every[usable & ~bridge & np.isin(graph.tail, forest.order)]
    if len(core) and load.any():
        # What hangs on a bridge is a load to the node above it, and a source to what lies below.
        hanging = np.flatnonzero(np.isin(forest.arc, every[bridge]))
        fed = np.isin(np.arange(graph.size), np.r_[sources, hanging])
        flows = np.geomspace(load[load > 0].min() / 2, 1.001 * load.sum(), 140)
        table = np.c_[np.zeros(len(core)), costs.table(core, np.r_[0.0, flows]) - sunk[core, None]]
        load += np.bincount(forest.parent[hanging], below[hanging], graph.size)
        open_part = max(open_part, chain_bound(graph, core, load, fed, flows, table, seconds / 2))
    return float(total + open_part) if np.isfinite(total) else None


def least_heat_loss(district: District) -> float:
    """In kW, by the same argument, or zero where that does not apply."""
    if len(district.states) != 1 or not district.standard_laws or district.optional.any():
        return 0.0
    loss = np.where(district.choices.allowed, _heat_loss(district), np.inf).min(axis=1)
    return steiner(district.graph, loss, *terminals(district), np.inf).bound


def _heat_loss(district: District) -> Floats:
    """The least kW that each arc loses in each size, if a consumer depends on it."""
    network, situation = district.states[0]
    if situation.ambient_c > network.settings.room_c:
        return np.zeros(district.choices.loss.shape)
    consumers = [
        c for c, draws in zip(district.elements.consumers, district.loads.draws, strict=True) if draws
    ]
    mean_c = min((consumer.coldest_mean_c(situation) for consumer in consumers), default=situation.ambient_c)
    return 2e-3 * (mean_c - situation.ambient_c) * district.choices.loss * district.pipes.length[:, None]


class _ArcCosts:
    """The least that each arc costs if it carries at least a given flow."""

    def __init__(self, district: District) -> None:
        self._district, network, choices, pipes = (
            district,
            district.networks[0],
            district.choices,
            district.pipes,
        )
        value, length = pyo.value, pipes.length[:, None]
        self._settings = network.settings
        self.pumping = value(network.pumping_price(network.situations[0]))
        self._friction = 2e-3 * (self.pumping + 1e3 * value(network.friction_per_w)) * length
        self.trench = np.where(choices.allowed, choices.price * length * pipes.cost_factor[:, None], np.inf)
        self._fixed = self.trench + value(network.heat_loss_price) * _heat_loss(district)
        self._most = flow_limits(district) * (1 + 1e-6)

    def at(self, arcs: Ints, flow: Floats) -> Floats:
        gradient = laws.friction_gradient(
            flow[:, None], self._district.choices.diameter[arcs], self._settings
        )
        return self._cheapest(arcs, flow[:, None], gradient)

    def table(self, arcs: Ints, flows: Floats) -> Floats:
        """A column for each flow. Most arcs have the same sizes, so the law is evaluated once for them."""
        sizes, back = np.unique(self._district.choices.diameter[arcs], axis=0, return_inverse=True)
        gradients = (
            laws.friction_gradient(np.full(1, q), sizes, self._settings)[back.ravel()] for q in flows
        )
        return np.column_stack([self._cheapest(arcs, q, g) for q, g in zip(flows, gradients, strict=True)])

    def _cheapest(self, arcs: Ints, flow: Floats, gradient: Floats) -> Floats:
        cost = self._fixed[arcs] + self._friction[arcs] * flow * gradient
        return np.where(self._most[arcs] >= flow, cost, np.inf).min(axis=1)
