"""Exact sizing of a tree under a pressure budget, by dynamic programming from the leaves.

Each node gets a front: for every pressure difference p that it might be given, the least cost of what lies below::

    front(node, p) = Σ children  min over the options of  cost + front(child, p − drop),   for p ≥ the node's need

A front has a row for each point: the pressure, rising, and the cost, falling.
"""

import numpy as np

from ...engine.program import Floats, Ints
from .compiling import compiled
from .graph import NO_PARENT, Forest

#: Longer fronts are thinned. What is kept stays exact, so thinning can cost a little but breaks no limit.
MOST_POINTS = 600
#: The columns of a front.
PRESSURE = 0
COST = 1
#: A point may lie so far above a ceiling, for rounding.
_ROUNDING_KPA = 1e-9
#: Drops that were added on the way up are taken off on the way down, which rounds differently at every arc.
_PATH_ROUNDING_KPA = 1e3 * _ROUNDING_KPA


def size_forest(forest: Forest, drop: Floats, cost: Floats, need: Floats, price: Floats, cap: Floats) -> Ints:
    """The option for the arc above each node that minimizes cost plus price times each root's pressure.

    `drop` and `cost` have a row for each node and a column for each option, with infinite cost where one is
    ruled out. `need` is each node's own least pressure. A drop may be negative, as at a pump. A node whose
    `cap` cannot be met gets the least pressure possible.
    """
    choice = cost.argmin(axis=1)
    cheapest_drop = drop[np.arange(len(choice)), choice]
    lost_if_cheapest = _lost_from_root(forest, cheapest_drop)
    head_if_cheapest = _highest_at_roots(forest, lost_if_cheapest + need)
    if not (price > 0).any() and (head_if_cheapest <= cap).all():
        return choice

    least_drop = np.where(np.isfinite(cost), drop, np.inf).min(axis=1)
    least_lost = _lost_from_root(forest, least_drop)
    least_head = _highest_at_roots(forest, least_lost + need)
    # No root can do with less than its least head, so a front's points far enough below that are all equally good.
    floor = np.maximum(need, least_head[forest.root] - lost_if_cheapest)
    most_head = np.maximum(cap, least_head)
    ceiling = most_head[forest.root] - least_lost + _ROUNDING_KPA
    ceiling = np.where(forest.has_parent, np.minimum(ceiling, cap), ceiling)

    # Numba compiles anew for each type and memory layout of the arguments.
    arrays = [np.ascontiguousarray(array, float) for array in (drop, cost, price, floor, ceiling)]
    _choose(forest.parent.astype(np.intp), forest.order.astype(np.intp), *arrays, choice)
    return choice


def _lost_from_root(forest: Forest, drop: Floats) -> Floats:
    return forest.from_root(np.where(forest.has_parent, drop, 0.0))


def _highest_at_roots(forest: Forest, values: Floats) -> Floats:
    """At each root the highest value in its tree, but at least 0. It is 0 at the other nodes."""
    highest = np.zeros(len(values))
    np.maximum.at(highest, forest.root, values)
    return highest


@compiled
def _choose(
    parent: Ints,
    order: Ints,
    drop: Floats,
    cost: Floats,
    price: Floats,
    floor: Floats,
    ceiling: Floats,
    choice: Ints,
) -> None:
    """Fills in `choice`. Each root gets its best pressure, which is then spent on the way down."""
    fronts = _fronts(parent, order, drop, cost, floor, ceiling)
    pressure = np.zeros(len(parent))
    for node in order:
        front = fronts[node]
        least = np.inf
        if parent[node] == NO_PARENT:
            for point in range(len(front)):
                total = front[point, COST] + price[node] * front[point, PRESSURE]
                if total < least:
                    least = total
                    pressure[node] = front[point, PRESSURE]
        else:
            for option in range(drop.shape[1]):
                left = pressure[parent[node]] - drop[node, option]
                total = cost[node, option] + _cost_at(front, left + _PATH_ROUNDING_KPA)
                if total < least:
                    least = total
                    pressure[node] = left
                    choice[node] = option


@compiled
def _fronts(
    parent: Ints, order: Ints, drop: Floats, cost: Floats, floor: Floats, ceiling: Floats
) -> list[Floats]:
    """Each node's front between its floor and its ceiling, built from the leaves."""
    fronts = [np.zeros((1, 2)) for _ in range(len(parent))]
    for node in order:
        fronts[node][0, PRESSURE] = floor[node]
    for node in order[::-1]:
        fronts[node] = _thinned(fronts[node], ceiling[node])
        if parent[node] == NO_PARENT:
            continue
        with_arc = np.zeros((0, 2))
        for option in range(drop.shape[1]):
            if cost[node, option] < np.inf:
                with_arc = _merged(with_arc, fronts[node], drop[node, option], cost[node, option], add=False)
        if len(with_arc):
            fronts[parent[node]] = _merged(fronts[parent[node]], with_arc, 0.0, 0.0, add=True)
    return fronts


@compiled
def _cost_at(front: Floats, pressure: float) -> float:
    cost = np.inf
    for point in range(len(front)):
        if front[point, PRESSURE] > pressure:
            break
        cost = front[point, COST]
    return cost


@compiled
def _merged(first: Floats, second: Floats, drop: float, cost: float, add: bool) -> Floats:
    """One front from two, of which the `second` is shifted by `drop` and `cost`.

    Two branches share one pressure, and their costs `add`. Otherwise they are two options, and the cheaper counts.
    """
    merged = np.empty((len(first) + len(second), 2))
    count = 0
    i = 0  # the next point of the first
    j = 0  # and of the second
    first_cost = np.inf
    second_cost = np.inf
    while i < len(first) or j < len(second):
        if j == len(second) or (i < len(first) and first[i, PRESSURE] <= second[j, PRESSURE] + drop):
            pressure = first[i, PRESSURE]
            first_cost = first[i, COST]
            i += 1
        else:
            pressure = second[j, PRESSURE] + drop
            second_cost = second[j, COST] + cost
            j += 1
        total = first_cost + second_cost if add else min(first_cost, second_cost)
        least_so_far = merged[count - 1, COST] if count else np.inf
        if total < least_so_far:
            if count == 0 or merged[count - 1, PRESSURE] < pressure:  # or else it replaces the last point
                count += 1
            merged[count - 1, PRESSURE] = pressure
            merged[count - 1, COST] = total
    return merged[:count]


@compiled
def _thinned(front: Floats, ceiling: float) -> Floats:
    """At least one point, and about `MOST_POINTS` at most, of those up to the ceiling.

    Steps of equal cost are fine where the front is steep, and steps of equal pressure where it is flat.
    So the points are spaced evenly in the sum of the two, each measured from 0 to 1.
    """
    last = len(front) - 1
    while last and front[last, PRESSURE] > ceiling:
        last -= 1
    if last < MOST_POINTS:
        return front[: last + 1].copy()

    pressure_span = front[last, PRESSURE] - front[0, PRESSURE]
    cost_span = front[0, COST] - front[last, COST]
    kept = np.empty((MOST_POINTS + 3, 2))  # with room for both ends, and for rounding
    count = 0
    kept_bucket = 0
    for point in range(last + 1):
        rise = (front[point, PRESSURE] - front[0, PRESSURE]) / pressure_span
        fall = 1 - np.sqrt((front[point, COST] - front[last, COST]) / cost_span)
        bucket = int((rise + fall) * (MOST_POINTS / 2))
        if point == 0 or bucket != kept_bucket or point == last:
            kept[count, PRESSURE] = front[point, PRESSURE]
            kept[count, COST] = front[point, COST]
            count += 1
            kept_bucket = bucket
    return kept[:count]
