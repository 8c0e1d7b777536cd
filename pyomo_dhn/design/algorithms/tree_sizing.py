"""Exact sizing of a tree under a pressure budget, by dynamic programming from the leaves.

Each node gets a front: for every pressure difference it might be given, the least cost of what lies below.
"""

import numpy as np

from ...engine.program import Floats, Ints
from .graph import Forest

#: Longer fronts are thinned. What is kept stays exact, so thinning can cost a little but breaks no limit.
MOST_POINTS = 160
_ROUNDING_KPA = 1e-9

Front = tuple[Floats, Floats]  # pressure needed, rising; cost, falling


def size_forest(forest: Forest, drop: Floats, cost: Floats, need: Floats, price: Floats, cap: Floats) -> Ints:
    """The option for the arc above each node that minimizes cost plus price times each root's pressure.

    `drop` and `cost` have a row for each node and a column for each option, with infinite cost where one is
    ruled out. `need` is each node's own least pressure. A root whose `cap` cannot be met gets the least
    pressure possible.
    """
    parent, order = forest.parent.tolist(), forest.order.tolist()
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
    floor = np.maximum(need, lowest[forest.root] - cheapest).tolist()
    ceiling = (np.maximum(cap, lowest)[forest.root] - widest + _ROUNDING_KPA).tolist()
    by_drop = np.argsort(drop, axis=1, kind="stable")
    ordered = np.take_along_axis(cost, by_drop, 1)
    useful = ordered < np.minimum.accumulate(np.c_[np.full(len(cost), np.inf), ordered[:, :-1]], axis=1)

    below: dict[int, list[Front]] = {}
    fronts: dict[int, Front] = {}
    for node in reversed(order):
        fronts[node] = pressure, total = _join(below.pop(node, []), floor[node], ceiling[node])
        if parent[node] >= 0:
            options = by_drop[node, useful[node]]
            front = (
                (drop[node, options, None] + pressure).ravel(),
                (cost[node, options, None] + total).ravel(),
            )
            below.setdefault(parent[node], []).append(_pruned(*front) if len(pressure) > 1 else front)

    budget = {}
    for node in order:
        pressure, total = fronts[node]
        if parent[node] < 0:
            budget[node] = pressure[np.argmin(total + price[node] * pressure)]
            continue
        left = budget[parent[node]] - drop[node]
        below_cost = np.r_[np.inf, total][pressure.searchsorted(left + 1e3 * _ROUNDING_KPA, "right")]
        choice[node] = best = (cost[node] + below_cost).argmin()
        budget[node] = left[best]
    return choice


def _join(fronts: list[Front], floor: float, ceiling: float) -> Front:
    """Branches share one pressure, and their costs add."""
    if not fronts:
        return np.array([floor]), np.zeros(1)
    least = max(floor, *(pressure[0] for pressure, _ in fronts))
    points = np.concatenate([pressure for pressure, _ in fronts])
    points = np.concatenate(([least], points[(points > least) & (points <= ceiling)]))
    points.sort()
    total = sum(cost[pressure.searchsorted(points, "right") - 1] for pressure, cost in fronts)
    assert isinstance(total, np.ndarray)
    if len(points) > MOST_POINTS:
        # Steps of equal cost are fine where the front is steep, and steps of equal pressure where it is flat.
        along = (
            (points - least) / (points[-1] - least)
            + 1
            - np.sqrt((total - total[-1]) / (total[0] - total[-1]))
        )
        bucket = (along * (MOST_POINTS / 2)).astype(int)
        keep = np.concatenate(([True], bucket[2:] != bucket[1:-1], [True]))
        points, total = points[keep], total[keep]
    return points, total


def _pruned(pressure: Floats, cost: Floats) -> Front:
    order = pressure.argsort(kind="stable")
    cost = cost[order]
    keep = np.concatenate(([True], cost[1:] < np.minimum.accumulate(cost)[:-1]))
    return pressure[order[keep]], cost[keep]
