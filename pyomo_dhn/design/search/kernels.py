"""Branch exchanges on a spanning tree, compiled by Numba. The arrays are those of `Estimate`.

Each node carries the sums of its branch: flow, weight, heat, and the toll at each site. The weight is the
Lagrange multiplier of the branch's pressure needs, so it is what a kPa of loss costs on the arc above.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

FLOW, WEIGHT, HEAT, TOLLS = 0, 1, 2, 3
LEAST_HEAT, MOST_HEAT, HEAD, PRICE = 0, 1, 2, 3
DRY = 1e-10


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # there is no folder to keep the cache in
        return numba.njit(function, nogil=True, error_model="numpy")


@compiled
def arc_cost(table: Any, prices: Any, arc: int, flow: float, weight: float) -> tuple[float, float]:
    """The cost and the pressure drop with the best size. `prices` has each arc's idle cost and friction price."""
    if flow < DRY:
        return prices[arc, 0], 0.0
    power, price = flow**0.5, weight + prices[arc, 1] * flow
    best, best_drop, widest = np.inf, 0.0, 0
    for k in range(table.shape[1]):
        if table[arc, k, 1] > 0:
            widest = k
        if table[arc, k, 1] >= flow and table[arc, k, 0] < best:
            drop = flow * (table[arc, k, 2] * flow + table[arc, k, 3] * power)
            if table[arc, k, 0] + price * drop < best:
                best, best_drop = table[arc, k, 0] + price * drop, drop
    if best == np.inf:  # too much for any size, which costs as much as many more pipes
        best_drop = flow * (table[arc, widest, 2] * flow + table[arc, widest, 3] * power)
        best = (abs(table[arc, widest, 0]) + 1) * (
            100 * flow / table[arc, widest, 1] - 90
        ) + price * best_drop
    return best, best_drop


@compiled
def cost_of(
    table: Any, prices: Any, sites: Any, arc: int, sums: Any, node: int, moved: int, sign: float, own: float
) -> float:
    """Of `arc`, if it carried `own` times the branch at `node` plus `sign` times the branch at `moved`."""
    flow = own * sums[node, FLOW] + sign * sums[moved, FLOW]
    weight = own * sums[node, WEIGHT] + sign * sums[moved, WEIGHT]
    site = arc - table.shape[0]
    if site < 0:
        return arc_cost(table, prices, arc, flow, weight)[0]
    heat = own * sums[node, HEAT] + sign * sums[moved, HEAT]
    toll = own * sums[node, TOLLS + site] + sign * sums[moved, TOLLS + site]
    outside = max(heat - sites[site, MOST_HEAT], sites[site, LEAST_HEAT] - heat, 0.0)
    return toll + sites[site, 4] * outside + sites[site, HEAD] * (sites[site, PRICE] * flow - weight)


@compiled
def add_up(
    table: Any, prices: Any, sites: Any, tree: Any, sums: Any, cost: Any, lost: Any, work: Any
) -> None:
    """Turns each node's own `sums` into its branch's, and fills in its arc's cost and the pressure `lost` above it.

    `tree` has each node's parent and arc, and gets its site. `work` has two spare integers for each node.
    """
    count = 0
    for node in range(len(tree)):
        work[node, 0] = 0
    for node in range(len(tree)):
        if tree[node, 0] >= 0:
            work[tree[node, 0], 0] += 1
    for leaf in range(len(tree)):
        node = leaf
        while work[node, 0] == 0 and tree[node, 0] >= 0:
            work[node, 0], work[count, 1] = -1, node
            count += 1
            for column in range(sums.shape[1]):
                sums[tree[node, 0], column] += sums[node, column]
            node = tree[node, 0]
            work[node, 0] -= 1
    for position in range(count):
        node = work[count - 1 - position, 1]
        parent, arc = tree[node, 0], tree[node, 1]
        cost[node] = cost_of(table, prices, sites, arc, sums, node, node, 0.0, 1.0)
        if arc >= table.shape[0]:
            lost[node], tree[node, 2] = 0.0, arc - table.shape[0]
        else:
            lost[node] = lost[parent] + arc_cost(table, prices, arc, sums[node, FLOW], sums[node, WEIGHT])[1]
            tree[node, 2] = tree[parent, 2]


@compiled
def sweep(
    table: Any,
    prices: Any,
    sites: Any,
    tree: Any,
    sums: Any,
    cost: Any,
    ends: Any,
    chords: Any,
    draws: Any,
    work: Any,
) -> None:
    """Try one exchange for each row of `draws`: a chord, a place to cut its cycle, and the rise that is accepted.

    The branch below the cut then hangs on the chord, and the arcs between the two turn round.
    """
    for node in range(len(tree)):
        work[node, 0] = -1
    for move in range(len(draws)):
        pick = int(draws[move, 0] * 2 * len(chords))
        chord = chords[pick // 2]
        old, new = ends[chord, pick % 2], ends[chord, 1 - pick % 2]

        # Climbing from both ends in turn finds their common ancestor without knowing any depth.
        first, second, top = old, new, -1
        while top < 0:
            if first >= 0:
                top = first if work[first, 0] == move else -1
                work[first, 0] = move
                first = tree[first, 0]
            first, second = second, first
        length, node = 0, old
        while node != top:
            work[length, 1] = node
            length, node = length + 1, tree[node, 0]
        if length == 0:
            continue
        place = int(length * draws[move, 1] ** 2)
        cut = work[place, 1]

        # The first pass prices the exchange, and the second makes it.
        for making in range(2):
            change = cost_of(table, prices, sites, tree[cut, 1], sums, cut, cut, 0.0, 0.0) - cost[cut]
            for side in range(2):
                node, sign = (tree[cut, 0], -1.0) if side == 0 else (new, 1.0)
                while node != top:
                    after = cost_of(table, prices, sites, tree[node, 1], sums, node, cut, sign, 1.0)
                    change += after - cost[node]
                    if making:
                        cost[node] = after
                        for column in range(sums.shape[1]):
                            sums[node, column] += sign * sums[cut, column]
                    node = tree[node, 0]
            for step in range(place):
                node = work[step, 1]
                change += (
                    cost_of(table, prices, sites, tree[node, 1], sums, node, cut, 1.0, -1.0) - cost[node]
                )
            change += cost_of(table, prices, sites, chord, sums, cut, cut, 0.0, 1.0)
            change -= cost_of(table, prices, sites, chord, sums, cut, cut, 0.0, 0.0)
            if not making and change > draws[move, 2]:
                break
            if making:
                chords[pick // 2] = tree[cut, 1]
                _turn_round(tree, sums, work, place, new, chord)
                for step in range(place + 1):
                    node = work[step, 1]
                    cost[node] = cost_of(table, prices, sites, tree[node, 1], sums, node, node, 0.0, 1.0)


@compiled
def _turn_round(tree: Any, sums: Any, path: Any, place: int, parent: int, chord: int) -> None:
    for column in range(sums.shape[1]):
        whole = sums[path[place, 1], column]
        for step in range(place, 0, -1):
            sums[path[step, 1], column] = whole - sums[path[step - 1, 1], column]
        sums[path[0, 1], column] = whole
    for step in range(place, 0, -1):
        tree[path[step, 1], 0], tree[path[step, 1], 1] = path[step - 1, 1], tree[path[step - 1, 1], 1]
    tree[path[0, 1], 0], tree[path[0, 1], 1] = parent, chord
