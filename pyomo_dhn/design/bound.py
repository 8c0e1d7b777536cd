"""A lower bound on the cost of every design. docs/method.md has the argument and its assumptions."""

import numpy as np
import pyomo.environ as pyo

from ..engine.program import Floats, Mask
from .district import District
from .estimate import flow_limits
from .finish import terminals
from .steiner import steiner


def applies(district: District) -> bool:
    """One network at one design point, with its own laws and its own cost as the objective."""
    if len(district.states) != 1 or not district.standard_laws or district.program.sense < 0:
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
        and bool((district.must_serve == district.loads.draws).all())
    )


def lower_bound(district: District, seconds: float) -> float | None:
    """The shortest trench in the cheapest pipe, plus what the least flows add to that."""
    if not applies(district):
        return None
    costs, graph = _ArcCosts(district), district.graph
    usable, (needs, sources) = district.choices.buildable, terminals(district)
    forest = graph.rooted(usable, sources)
    load = np.bincount(district.loads.point, district.least_flows, graph.size)
    carried = forest.on_arcs(forest.totals(load), len(usable))
    bridge = graph.bridges(usable, forest) & (carried > 0)

    base = np.where(usable, costs.at(np.zeros(len(usable))), np.inf)
    # A required arc is paid for in any case. It loses heat only if water needs it.
    sunk = np.where(district.choices.required, costs.trench.min(axis=1), 0.0)
    total = sunk.sum() + steiner(graph, base - sunk, needs, sources, seconds).bound
    total += (costs.at(carried * bridge)[bridge] - base[bridge]).sum()
    total += _crossings(district, costs, usable & ~bridge, load, base)
    substations = district.least_flows @ district.substation_dp(district.least_flows)
    return float(total + costs.pumping * substations) if np.isfinite(total) else None


def least_heat_loss(district: District) -> float:
    """In kW, by the same argument, or zero where that does not apply."""
    if len(district.states) != 1 or not district.standard_laws:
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
        self.pumping = value(network.pumping_price)
        self._friction = 2e-3 * (self.pumping + 1e3 * value(network.friction_per_w)) * length
        self.trench = np.where(choices.allowed, choices.price * length * pipes.cost_factor[:, None], np.inf)
        self._fixed = self.trench + value(network.heat_loss_price) * _heat_loss(district)
        self._most = flow_limits(district) * (1 + 1e-6)

    def at(self, flow: Floats) -> Floats:
        friction = (
            self._friction * flow[:, None] * self._district.gradients(flow, self._district.choices.diameter)
        )
        return np.where(self._most >= flow[:, None], self._fixed + friction, np.inf).min(axis=1)


def _crossings(district: District, costs: _ArcCosts, core: Mask, load: Floats, base: Floats) -> float:
    """What flows add on the arcs where the route is open.

    The water for everything beyond a distance from the plants has to cross that distance, on the arcs that
    lead into each connected piece of what lies beyond. Sharing it among them cannot make it cheaper than this.
    """
    if not core.any() or not load.any():
        return 0.0
    graph, length = district.graph, district.pipes.length
    flows = np.geomspace(load[load > 0].min() / 2, load.sum(), 60)
    extra = np.array([costs.at(np.full(len(core), flow))[core] - base[core] for flow in flows]) / length[core]
    # One curve for all arcs, with each arc's length stretched by the least ratio of its own curve to that.
    curve = np.median(extra, axis=1)
    curve = np.minimum(curve, curve[np.isfinite(curve)].max(initial=0))
    weight = np.where(district.choices.buildable, 0.0, np.inf)
    weight[core] = length[core] * (extra[curve > 0] / curve[curve > 0, None]).min(axis=0, initial=1e3)
    distance = graph.shortest_paths(weight, terminals(district)[1])[1]
    table = _cheapest_split(flows, curve)

    # Sweep inwards. A piece's load and its number of entering arcs change only at nodes.
    neighbours: list[list[int]] = [[] for _ in range(graph.size)]
    for tail, head in zip(
        graph.tail[np.isfinite(weight)].tolist(), graph.head[np.isfinite(weight)].tolist(), strict=True
    ):
        neighbours[tail].append(head)
        neighbours[head].append(tail)
    leader, pieces, total = list(range(graph.size)), {}, 0.0
    seen = [False] * graph.size

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = node = leader[leader[node]]
        return node

    for node in np.argsort(-distance, kind="stable")[np.isinf(distance).sum() :].tolist():
        flow, entering, seen[node] = load[node], len(neighbours[node]), True
        for other in neighbours[node]:
            if seen[other]:
                entering -= 2
                if (root := find(other)) != node:
                    joined, arcs, since = pieces.pop(root)
                    step = int(np.searchsorted(flows, joined, "right")) - 1
                    total += (since - distance[node]) * table[min(arcs, len(table)) - 1, step] * (step >= 0)
                    flow, entering, leader[root] = flow + joined, entering + arcs, node
        pieces[node] = flow, entering, distance[node]
    return total


def _cheapest_split(flows: Floats, curve: Floats, most: int = 200) -> Floats:
    """A floor on the summed curve when m arcs share a flow, for each m and flow. The last row is for any m."""
    floor = np.r_[0.0, curve[:-1]]  # on each interval up to flows[k]
    table = np.zeros((most, len(flows)))
    for m in range(1, most):
        # Flows up to `free` are taken to cost nothing. The rest pay at least the lowest rate per unit.
        for k, free in enumerate(np.r_[0.0, flows[:-1]]):
            rate = np.minimum.accumulate(np.r_[np.full(k, np.inf), floor[k:] / (flows[k:] - free)])[k:]
            table[m - 1, k:] = np.maximum(table[m - 1, k:], rate * (flows[k:] - m * free))
    table[0] = curve
    return table
