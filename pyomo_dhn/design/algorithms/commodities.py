"""A lower bound that knows flows: each loaded node is a commodity, whose balances are relaxed by potentials π.

    bound = Σ commodities  min over its taps (tap's cost + π at the tap)
          + Σ arcs  min(0, min over direction and commodities S of  cost(flow of S) − Σ_S (π at its end − π at its
          start))

π is 0 where water may enter. Any π gives a valid bound, and steps along a subgradient, with momentum, raise it.
"""

from typing import Any

import numpy as np

from ...engine.program import Floats, Ints, Mask
from .compiling import compiled
from .graph import Graph

#: The first and last step, as shares of a usual arc's cost, and the share of each step that is kept.
STEPS, MOMENTUM = (0.18, 0.003), 0.9


class Commodities:
    """`cost` has a row for each of `arcs`, and a column for no flow, a trickle and each of `flows`, as for
    `chain_bound`.
    """

    def __init__(
        self, graph: Graph, arcs: Ints, load: Floats, fed: Mask, flows: Floats, cost: Floats
    ) -> None:
        first, second = graph.first[arcs], graph.second[arcs]
        inner = graph.passable[first] & graph.passable[second]
        loaded = np.flatnonzero((load > 0) & ~fed & np.isin(np.arange(graph.nodes), np.r_[first, second]))
        nodes = np.setdiff1d(np.r_[first, second], np.flatnonzero(~graph.passable))
        self._load, self._fed, self._levels = load[loaded], fed[nodes], np.r_[flows, np.inf]
        self._ends, self._cost = (
            np.searchsorted(nodes, np.c_[first, second][inner]),
            np.ascontiguousarray(cost[inner, 1:]),
        )
        # A commodity ends at its own node, or at the far end of one of its arcs if nothing may pass through it.
        leaf, tap = np.where(graph.passable[first], (second, first), (first, second))
        own = np.flatnonzero(~inner & graph.passable[tap] & np.isin(leaf, loaded))
        direct = loaded[graph.passable[loaded]]
        self._taps = np.c_[
            np.searchsorted(loaded, np.r_[leaf[own], direct]), np.searchsorted(nodes, np.r_[tap[own], direct])
        ]
        self._tap_cost = np.r_[
            cost[own, 1 + np.searchsorted(flows, load[leaf[own]], "right")], np.zeros(len(direct))
        ]
        self.work, self.bound = len(self._ends) * len(loaded), -np.inf
        self._unit = float(np.median(cost[:, 1]))
        self._potential: Floats | None = None

    def improve(self, iterations: int, stop: Any, boldness: float = 1.0) -> float:
        """The best bound so far. A later call goes on from the last potentials."""
        if self._potential is None:
            self._potential = np.zeros((len(self._fed), len(self._load)), np.float32)
        mean, slope = np.zeros_like(self._potential), np.zeros_like(self._potential)
        for step in np.geomspace(boldness * STEPS[0], STEPS[1] * boldness**0.5, iterations):
            value = _relaxed(
                self._potential,
                slope,
                self._ends,
                self._cost,
                self._levels,
                self._load,
                self._taps,
                self._tap_cost,
            )
            self.bound = max(self.bound, value)
            if stop():
                break
            _ascend(self._potential, slope, mean, self._fed, step * self._unit)
        return self.bound


@compiled
def _relaxed(
    potential: Any, slope: Any, ends: Any, cost: Any, levels: Any, load: Any, taps: Any, tap_cost: Any
) -> float:
    """The bound at these potentials. Adds its subgradient to `slope`."""
    count = len(load)
    least, at = np.full(count, np.inf), np.zeros(count, np.intp)
    for k in range(len(taps)):
        commodity, node = taps[k, 0], taps[k, 1]
        if tap_cost[k] + potential[node, commodity] < least[commodity]:
            least[commodity], at[commodity] = tap_cost[k] + potential[node, commodity], node
    for commodity in range(count):
        slope[at[commodity], commodity] += 1
    total, members, rate = least.sum(), np.zeros(count, np.intp), np.zeros(count)
    for arc in range(len(ends)):
        first, second, up, down = potential[ends[arc, 0]], potential[ends[arc, 1]], 0.0, 0.0
        for k in range(count):
            rise = np.float64(second[k]) - first[k]
            up, down = up + max(rise, 0.0), down + max(-rise, 0.0)
        best, best_flow, best_sign, chosen = 0.0, 0.0, 0.0, members[:0]
        for sign in (1.0, -1.0):
            if (up if sign > 0 else down) <= cost[arc, 0]:
                continue
            size = 0
            for k in range(count):
                gain = sign * (np.float64(second[k]) - np.float64(first[k]))
                if gain > 0:
                    members[size], rate[size], size = k, -gain / load[k], size + 1
            order = np.argsort(rate[:size])
            value, flow = _knapsack(cost[arc], levels, rate[order], load[members[order]])
            if value < best:
                best, best_flow, best_sign, chosen = value, flow, sign, members[order]
        total += best
        for k in chosen:
            if best_flow <= 0:
                break
            share, best_flow = best_sign * min(best_flow / load[k], 1.0), best_flow - load[k]
            slope[ends[arc, 0], k] += share
            slope[ends[arc, 1], k] -= share
    return total


@compiled
def _knapsack(cost: Any, levels: Any, rate: Any, load: Any) -> tuple[float, float]:
    """The least of cost less gain, and its flow. Up to each level the cost is that of the level before."""
    best, best_flow, flow, value, k = 0.0, 0.0, 0.0, 0.0, 0
    for level in range(len(levels)):
        while k < len(load) and flow + load[k] <= levels[level]:
            flow, value, k = flow + load[k], value + rate[k] * load[k], k + 1
        part = levels[level] - flow if k < len(load) else 0.0
        here = cost[level] + value + rate[min(k, len(load) - 1)] * part
        if here < best:
            best, best_flow = here, flow + part
        if k == len(load):
            break
    return best, best_flow


@compiled
def _ascend(potential: Any, slope: Any, mean: Any, fed: Any, step: float) -> None:
    """One step. It leaves `slope` at zero."""
    for node in range(len(potential)):
        for k in range(potential.shape[1]):
            mean[node, k] = (
                MOMENTUM * mean[node, k] + (1 - MOMENTUM) * slope[node, k] + 1e-20
            )  # never subnormal, which is slow
            potential[node, k] += 0.0 if fed[node] else step * mean[node, k]
            slope[node, k] = 0.0
