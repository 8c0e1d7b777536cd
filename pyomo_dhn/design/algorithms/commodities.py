"""A lower bound that knows flows: each loaded node is a commodity, whose balances are relaxed by potentials π::

    bound = Σ commodities  min over its taps of  the tap's cost + π at the tap
          + Σ arcs         min(0, min over a direction and commodities S of  cost(flow of S) − Σ_S gain)

A tap is a node at which a commodity may leave the network. Its gain on an arc is π at the arc's end less π at its
start. π is 0 where water may enter. Any π gives a valid bound, and steps along a subgradient, with momentum, raise it.
"""

from collections.abc import Callable

import numpy as np

from ...engine.program import Floats, Ints, Mask
from .compiling import compiled
from .graph import Graph

#: The first and the last step, as shares of a usual arc's cost.
FIRST_STEP = 0.18
LAST_STEP = 0.003
#: The share of each step's direction that the next one keeps.
MOMENTUM = 0.9
#: Added to a direction so that it never decays to subnormal numbers, which are slow.
_NOT_SUBNORMAL = 1e-20


class Commodities:
    """The arguments are those of `chain_bound`. `work` is what one iteration takes: arcs times commodities."""

    def __init__(
        self, graph: Graph, arcs: Ints, load: Floats, fed: Mask, flows: Floats, cost: Floats
    ) -> None:
        first = graph.first[arcs]
        second = graph.second[arcs]
        touched = np.unique(np.r_[first, second])
        loaded = touched[(load[touched] > 0) & ~fed[touched]]  # a commodity for each
        nodes = touched[graph.passable[touched]]  # those with potentials
        inner = graph.passable[first] & graph.passable[second]
        self._load = load[loaded]
        self._fed = fed[nodes]
        self._ends = np.searchsorted(nodes, np.c_[first, second][inner])
        self._levels = np.r_[flows, np.inf]
        self._cost = np.ascontiguousarray(cost[inner, 1:])

        # A commodity's tap is its own node, or the far end of one of its arcs if nothing may pass through it.
        leaf = np.where(graph.passable[first], second, first)
        far_end = np.where(graph.passable[first], first, second)
        spurs = np.flatnonzero(~inner & graph.passable[far_end] & np.isin(leaf, loaded))
        spur_column = 1 + np.searchsorted(flows, load[leaf[spurs]], "right")
        direct = loaded[graph.passable[loaded]]
        self._tap_commodity = np.searchsorted(loaded, np.r_[leaf[spurs], direct])
        self._tap_node = np.searchsorted(nodes, np.r_[far_end[spurs], direct])
        self._tap_cost = np.r_[cost[spurs, spur_column], np.zeros(len(direct))]

        self.work = len(self._ends) * len(loaded)
        self.bound = -np.inf
        self._usual_cost = float(np.median(cost[:, 1]))
        self._potential: Floats | None = (
            None  # by node and commodity, so too large to make before it is needed
        )

    def improve(self, iterations: int, stop: Callable[[], bool], boldness: float = 1.0) -> float:
        """The best bound so far. A later call goes on from the last potentials. `boldness` scales the steps."""
        if self._potential is None:
            self._potential = np.zeros((len(self._fed), len(self._load)), np.float32)
        potential = self._potential
        direction = np.zeros_like(potential)
        subgradient = np.zeros_like(potential)
        for step in np.geomspace(boldness * FIRST_STEP, LAST_STEP * boldness**0.5, iterations):
            least = _choose_taps(potential, subgradient, self._tap_commodity, self._tap_node, self._tap_cost)
            value = _add_arcs(least, potential, subgradient, self._ends, self._cost, self._levels, self._load)
            self.bound = max(self.bound, value)
            if stop():
                break
            _ascend(potential, subgradient, direction, self._fed, step * self._usual_cost)
        return self.bound


@compiled
def _choose_taps(
    potential: Floats, subgradient: Floats, tap_commodity: Ints, tap_node: Ints, tap_cost: Floats
) -> float:
    """The bound's sum over the commodities. Adds its part to `subgradient`."""
    count = potential.shape[1]
    least = np.full(count, np.inf)
    best_node = np.zeros(count, np.intp)
    for tap in range(len(tap_cost)):
        commodity = tap_commodity[tap]
        value = tap_cost[tap] + potential[tap_node[tap], commodity]
        if value < least[commodity]:
            least[commodity] = value
            best_node[commodity] = tap_node[tap]
    for commodity in range(count):
        subgradient[best_node[commodity], commodity] += 1
    return least.sum()


@compiled
def _add_arcs(
    total: float,
    potential: Floats,
    subgradient: Floats,
    ends: Ints,
    cost: Floats,
    levels: Floats,
    load: Floats,
) -> float:
    """`total` plus the bound's sum over the arcs. Adds its part to `subgradient`."""
    gaining = np.zeros(len(load), np.intp)
    rate = np.zeros(len(load))
    for arc in range(len(ends)):
        first = potential[ends[arc, 0]]
        second = potential[ends[arc, 1]]
        gain_forwards, gain_backwards = _whole_gains(first, second)
        best_value = 0.0
        best_flow = 0.0
        best_sign = 0.0
        best_commodities = gaining[:0]
        for sign in (1.0, -1.0):
            whole_gain = gain_forwards if sign > 0 else gain_backwards
            if whole_gain <= cost[arc, 0]:  # it does not even pay for a trickle
                continue
            count = _list_gaining(first, second, sign, load, gaining, rate)
            order = np.argsort(rate[:count])
            commodities = gaining[order]
            value, flow = _knapsack(cost[arc], levels, rate[order], load[commodities])
            if value < best_value:
                best_value = value
                best_flow = flow
                best_sign = sign
                best_commodities = commodities
        total += best_value

        flow_left = best_flow
        for commodity in best_commodities:
            if flow_left <= 0:
                break
            share = best_sign * min(flow_left / load[commodity], 1.0)
            subgradient[ends[arc, 0], commodity] += share
            subgradient[ends[arc, 1], commodity] -= share
            flow_left -= load[commodity]
    return total


@compiled
def _whole_gains(first: Floats, second: Floats) -> tuple[float, float]:
    """The most that all commodities can gain from the first potentials to the second, and the other way."""
    forwards = 0.0
    backwards = 0.0
    for commodity in range(len(first)):
        rise = np.float64(second[commodity]) - first[commodity]
        forwards += max(rise, 0.0)
        backwards += max(-rise, 0.0)
    return forwards, backwards


@compiled
def _list_gaining(
    first: Floats, second: Floats, sign: float, load: Floats, gaining: Ints, rate: Floats
) -> int:
    """How many commodities gain in this direction. They go into `gaining`, and −gain / load into `rate`."""
    count = 0
    for commodity in range(len(load)):
        gain = sign * (np.float64(second[commodity]) - np.float64(first[commodity]))
        if gain > 0:
            gaining[count] = commodity
            rate[count] = -gain / load[commodity]
            count += 1
    return count


@compiled
def _knapsack(cost: Floats, levels: Floats, rate: Floats, load: Floats) -> tuple[float, float]:
    """The least of cost less gain, and its flow. Up to each level the cost is that of the level before.

    The commodities come with the best rate first. Each level is filled with whole ones, and a part of the next.
    """
    best_value = 0.0
    best_flow = 0.0
    taken = 0
    taken_flow = 0.0
    taken_value = 0.0
    for level in range(len(levels)):
        while taken < len(load) and taken_flow + load[taken] <= levels[level]:
            taken_flow += load[taken]
            taken_value += rate[taken] * load[taken]
            taken += 1
        value = cost[level] + taken_value
        flow = taken_flow
        if taken < len(load):
            part = levels[level] - taken_flow
            value += rate[taken] * part
            flow += part
        if value < best_value:
            best_value = value
            best_flow = flow
        if taken == len(load):
            break
    return best_value, best_flow


@compiled
def _ascend(potential: Floats, subgradient: Floats, direction: Floats, fed: Mask, step: float) -> None:
    """One step. It leaves `subgradient` at zero."""
    for node in range(len(potential)):
        for commodity in range(potential.shape[1]):
            kept = MOMENTUM * direction[node, commodity]
            fresh = (1 - MOMENTUM) * subgradient[node, commodity]
            direction[node, commodity] = kept + fresh + _NOT_SUBNORMAL
            potential[node, commodity] += 0.0 if fed[node] else step * direction[node, commodity]
            subgradient[node, commodity] = 0.0
