"""Each arc's choice, at given potentials, of the commodities that it carries.

An arc knows the clusters whose balls hold one of its ends. Each of them is an item, whose load is what its parts
that the arc knows leave over. Within an item every unit of load gains the same, so a part of it may be taken.
"""

from typing import NamedTuple

import numpy as np

from ...engine.program import Floats, Ints
from .compiling import compiled, compiled_in_place
from .graph import NO_PARENT


class Curves(NamedTuple):
    """An arc's cost is at least  base + slope · flow  on each range of flows. The true cost never falls."""

    ends: Floats  # of the ranges; the first begins at zero, and the last has an infinite cost
    base: Floats  # this and the next by arc and range
    slope: Floats


class Items(NamedTuple):
    start: Ints  # per arc, where its items begin; the others are per item
    tail: Ints  # this and the next: the numbers of its cluster's potentials at the arc's ends
    head: Ints
    above: Ints  # the position of the nearest cluster above it, among its arc's items
    load: Floats
    per_load: Floats  # one over the load of its whole cluster
    order: Ints  # the positions by falling rate, as they last were


@compiled
def list_items(
    first: Ints, second: Ints, ball_start: Ints, ball_cluster: Ints, parent: Ints, load: Floats
) -> Items:
    """Merges the sorted lists of clusters at each arc's two ends. A missing potential is one past the last."""
    at_node = ball_start[1:] - ball_start[:-1]
    most = at_node[first].sum() + at_node[second].sum()
    start = np.zeros(len(first) + 1, np.intp)
    tail = np.full(most, len(ball_cluster), np.int32)
    head = tail.copy()
    above = np.full(most, NO_PARENT, np.int32)
    order = np.zeros(most, np.int32)
    left_over = np.zeros(most)
    per_load = np.zeros(most)
    item_of = np.full(len(parent), -1)
    item = 0
    for arc in range(len(first)):
        begin = item
        one = ball_start[first[arc]]
        other = ball_start[second[arc]]
        while True:
            at_tail = ball_cluster[one] if one < ball_start[first[arc] + 1] else len(parent)
            at_head = ball_cluster[other] if other < ball_start[second[arc] + 1] else len(parent)
            cluster = min(at_tail, at_head)
            if cluster == len(parent):
                break
            if at_tail == cluster:
                tail[item] = one
                one += 1
            if at_head == cluster:
                head[item] = other
                other += 1
            ancestor = parent[cluster]
            while ancestor != NO_PARENT and item_of[ancestor] < begin:
                ancestor = parent[ancestor]
            if ancestor != NO_PARENT:
                above[item] = item_of[ancestor] - begin
                left_over[item_of[ancestor]] -= load[cluster]
            left_over[item] = load[cluster]
            per_load[item] = 1 / load[cluster]
            order[item] = item - begin
            item_of[cluster] = item
            item += 1
        start[arc + 1] = item
    return Items(
        start, tail[:item], head[:item], above[:item], left_over[:item], per_load[:item], order[:item]
    )


@compiled
def choose_loads(
    items: Items, curves: Curves, potential: Floats, subgradient: Floats, carried: Floats
) -> float:
    """Σ arcs min(0, cost − gain). Adds its part to `subgradient`, and sets the size of the flow `carried`."""
    most = (items.start[1:] - items.start[:-1]).max() if len(carried) else 0
    rate = np.zeros(most)
    flow = np.zeros(most)
    total = 0.0
    for arc in range(len(carried)):
        carried[arc] = 0.0
        forwards, backwards = _rates(items, arc, potential, rate)
        if max(forwards, backwards) <= curves.base[arc, 0]:  # it does not even pay for a trickle
            continue
        _sort(items, arc, rate)
        sign = 1
        value, amount = _knapsack(items, curves, arc, rate, 1, forwards)
        other_value, other_amount = _knapsack(items, curves, arc, rate, -1, backwards)
        if other_value < value:
            sign = -1
            value = other_value
            amount = other_amount
        if amount > 0:
            total += value
            carried[arc] = amount
            _carry(items, arc, sign, amount, flow, subgradient)
    return total


@compiled
def surcharges(items: Items, curves: Curves, potential: Floats) -> Floats:
    """Per arc, the least by which the bound rises if it has to carry anything."""
    found = np.zeros(len(items.start) - 1)
    rate = np.zeros(len(items.load))
    for arc in range(len(found)):
        forwards, backwards = _rates(items, arc, potential, rate)
        found[arc] = max(curves.base[arc, 0] - max(forwards, backwards), 0.0)
    return found


@compiled_in_place
def _rates(items: Items, arc: int, potential: Floats, rate: Floats) -> tuple[float, float]:
    """Sets each item's gain per unit of load. Gives the most that can be gained forwards, and backwards."""
    begin = items.start[arc]
    forwards = 0.0
    backwards = 0.0
    for item in range(begin, items.start[arc + 1]):
        own = (potential[items.head[item]] - potential[items.tail[item]]) * items.per_load[item]
        if items.above[item] != NO_PARENT:
            own += rate[items.above[item]]
        rate[item - begin] = own
        gain = own * items.load[item]
        forwards += max(gain, 0.0)
        backwards += max(-gain, 0.0)
    return forwards, backwards


@compiled_in_place
def _sort(items: Items, arc: int, rate: Floats) -> None:
    """By insertion, since the order changes little from one step to the next."""
    begin = items.start[arc]
    order = items.order
    for item in range(begin + 1, items.start[arc + 1]):
        moved = order[item]
        place = item
        while place > begin and rate[order[place - 1]] < rate[moved]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moved


@compiled_in_place
def _position(items: Items, arc: int, sign: int, rank: int) -> int:
    """Of the item with the best rate in this direction, the second best, and so on."""
    return int(items.order[items.start[arc] + rank if sign > 0 else items.start[arc + 1] - 1 - rank])


@compiled_in_place
def _knapsack(
    items: Items, curves: Curves, arc: int, rate: Floats, sign: int, whole_gain: float
) -> tuple[float, float]:
    """The least of cost less gain, and its flow. It lies at the end of an item or of a range."""
    best_value = 0.0
    best_flow = 0.0
    flow = 0.0
    gain = 0.0
    span = 0
    for rank in range(items.start[arc + 1] - items.start[arc]):
        position = _position(items, arc, sign, rank)
        own_rate = sign * rate[position]
        if own_rate <= 0:
            break
        left = items.load[items.start[arc] + position]
        while left > 0:
            base = curves.base[arc, span]
            slope = curves.slope[arc, span]
            cost_before = base + slope * flow
            if cost_before - whole_gain >= best_value:
                return best_value, best_flow
            if cost_before - gain < best_value:  # a range may begin lower than the last one ended
                best_value = cost_before - gain
                best_flow = flow
            taken = curves.ends[span] - flow
            if taken < left:
                span += 1
            else:
                taken = left
            left -= taken
            flow += taken
            gain += own_rate * taken
            if base + slope * flow - gain < best_value:
                best_value = base + slope * flow - gain
                best_flow = flow
    return best_value, best_flow


@compiled_in_place
def _carry(items: Items, arc: int, sign: int, amount: float, flow: Floats, subgradient: Floats) -> None:
    """The best items fill the amount. Each cluster's share of its load moves from one end to the other."""
    begin = items.start[arc]
    count = items.start[arc + 1] - begin
    for rank in range(count):
        position = _position(items, arc, sign, rank)
        taken = max(min(items.load[begin + position], amount), 0.0)
        flow[position] = sign * taken
        amount -= taken
    for item in range(begin + count - 1, begin - 1, -1):
        if items.above[item] != NO_PARENT:
            flow[items.above[item]] += flow[item - begin]
        share = flow[item - begin] * items.per_load[item]
        subgradient[items.tail[item]] += share
        subgradient[items.head[item]] -= share
