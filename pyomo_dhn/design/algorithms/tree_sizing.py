"""Exact sizing of a tree under a pressure budget, by dynamic programming from the leaves.

Each node gets a front: for every pressure difference it might be given, the least cost of what lies below.
A front has a row for each point: the pressure, rising, and the cost, falling.
"""

from typing import Any

import numpy as np

from ...engine.program import Floats, Ints
from .compiling import compiled
from .graph import Forest

#: Longer fronts are thinned. What is kept stays exact, so thinning can cost a little but breaks no limit.
MOST_POINTS = 600
_ROUNDING_KPA = 1e-9


def size_forest(forest: Forest, drop: Floats, cost: Floats, need: Floats, price: Floats, cap: Floats) -> Ints:
    """The option for the arc above each node that minimizes cost plus price times each root's pressure.

    `drop` and `cost` have a row for each node and a column for each option, with infinite cost where one is
    ruled out. `need` is each node's own least pressure. A drop may be negative, as at a pump. A node whose
    `cap` cannot be met gets the least pressure possible.
    """
    choice = cost.argmin(axis=1)
    nodes = np.arange(len(choice))
    cheapest = forest.from_root(np.where(forest.parent >= 0, drop[nodes, choice], 0.0))
    highest = np.zeros(len(choice))
    np.maximum.at(highest, forest.root, cheapest + need)
    if not (price > 0).any() and (highest <= cap).all():
        return choice

    # No root can do with less than this, so a front's points far enough below it are all equally good.
    widest = forest.from_root(
        np.where(forest.parent >= 0, np.where(np.isfinite(cost), drop, np.inf).min(axis=1), 0)
    )
    lowest = np.zeros(len(choice))
    np.maximum.at(lowest, forest.root, widest + need)
    floor = np.maximum(need, lowest[forest.root] - cheapest)
    ceiling = np.maximum(cap, lowest)[forest.root] - widest + _ROUNDING_KPA
    ceiling = np.where(forest.parent >= 0, np.minimum(ceiling, cap), ceiling)
    arrays = (np.ascontiguousarray(a, float) for a in (drop, cost, price, floor, ceiling))
    _choose(forest.parent.astype(np.intp), forest.order.astype(np.intp), *arrays, choice)
    return choice


@compiled
def _choose(
    parent: Any, order: Any, drop: Any, cost: Any, price: Any, floor: Any, ceiling: Any, choice: Any
) -> None:
    """Builds the fronts from the leaves, and then spends each root's pressure on the way down."""
    fronts = [np.zeros((1, 2)) for _ in range(len(parent))]
    for node in order:
        fronts[node][0, 0] = floor[node]
    for node in order[::-1]:
        fronts[node] = _thinned(fronts[node], ceiling[node])
        if parent[node] >= 0:
            above = np.zeros((0, 2))
            for option in range(drop.shape[1]):
                if cost[node, option] < np.inf:
                    above = _merged(above, fronts[node], drop[node, option], cost[node, option], False)
            if len(above):
                fronts[parent[node]] = _merged(fronts[parent[node]], above, 0.0, 0.0, True)

    budget = np.zeros(len(parent))
    for node in order:
        front, least = fronts[node], np.inf
        for k in range(len(front) if parent[node] < 0 else drop.shape[1]):
            if parent[node] < 0:
                left, total = front[k, 0], front[k, 1] + price[node] * front[k, 0]
            else:
                left = budget[parent[node]] - drop[node, k]
                total = cost[node, k] + _cost_at(front, left + 1e3 * _ROUNDING_KPA)
            if total < least:
                least, budget[node], choice[node] = total, left, k if parent[node] >= 0 else choice[node]


@compiled
def _cost_at(front: Any, pressure: float) -> float:
    cost = np.inf
    for k in range(len(front)):
        if front[k, 0] > pressure:
            break
        cost = front[k, 1]
    return cost


@compiled
def _merged(first: Any, second: Any, drop: float, cost: float, branches: bool) -> Any:
    """Of two `branches` that share one pressure, the sum. Of two options, the cheaper. `second` is shifted."""
    merged, count, i, j, a, b = np.empty((len(first) + len(second), 2)), 0, 0, 0, np.inf, np.inf
    while i < len(first) or j < len(second):
        if j == len(second) or (i < len(first) and first[i, 0] <= second[j, 0] + drop):
            pressure, a, i = first[i, 0], first[i, 1], i + 1
        else:
            pressure, b, j = second[j, 0] + drop, second[j, 1] + cost, j + 1
        total = a + b if branches else min(a, b)
        if total < (merged[count - 1, 1] if count else np.inf):
            count += count == 0 or merged[count - 1, 0] < pressure
            merged[count - 1, 0], merged[count - 1, 1] = pressure, total
    return merged[:count]


@compiled
def _thinned(front: Any, ceiling: float) -> Any:
    """Steps of equal cost are fine where the front is steep, and steps of equal pressure where it is flat."""
    last = len(front) - 1
    while last and front[last, 0] > ceiling:
        last -= 1
    if last < MOST_POINTS:
        return front[: last + 1].copy()
    kept, count, before = np.empty((MOST_POINTS + 3, 2)), 0, -1
    for k in range(last + 1):
        rise = (front[k, 0] - front[0, 0]) / (front[last, 0] - front[0, 0])
        fall = 1 - np.sqrt((front[k, 1] - front[last, 1]) / (front[0, 1] - front[last, 1]))
        bucket = int((rise + fall) * (MOST_POINTS / 2))
        if bucket != before or k == last:
            kept[count, 0], kept[count, 1], count, before = front[k, 0], front[k, 1], count + 1, bucket
    return kept[:count]
