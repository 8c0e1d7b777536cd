"""A lower bound that knows flows: each load is a commodity, whose balances are relaxed by potentials π::

    bound = Σ commodities  min over its taps of  the tap's cost + π at the tap
          + Σ arcs         min(0, min over a direction and commodities S of  cost(flow of S) − Σ_S gain)

A tap is a node at which a commodity may leave the network. Its gain on an arc is π at the arc's end less π at its
start. π is 0 where water may enter. Any π gives a valid bound.

A potential for every commodity at every node would take memory with the square of the network. So each cluster of
commodities has a potential φ on its own ball, and a commodity's π is its share by load of the φ of all its clusters.
The steps go along a subgradient, smoothed by the inverse of each ball's Laplacian. That changes the gains along a
whole way at once, where a plain step would creep on by one arc at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...engine.program import Floats, Ints, Mask
from .clusters import clusters
from .compiling import compiled
from .graph import Graph
from .knapsacks import Curves, Items, choose_loads, list_items, surcharges

#: The node of a tap that stands for leaving its commodity out.
NOWHERE = -1
#: The first and the last step, as shares of an arc's cost.
FIRST_STEP = 0.1
LAST_STEP = 0.002
#: A cluster's steps grow with its number of commodities to this power.
STEP_POWER = 0.3
#: The share of each step's direction that the next one keeps.
MOMENTUM = 0.7
#: The weight of each step in the running means of the potentials and of the arcs' use.
MEAN_WEIGHT = 0.03
#: Steps between two looks at the clock.
STEPS_AT_ONCE = 25
#: In the Laplacian, an arc costs at least this share of the mean.
_LEAST_COST = 0.05
#: Makes it regular on parts without a source.
_REGULAR = 1e-6
#: Added to a direction so that it never decays to subnormal numbers, which are slow.
_NOT_SUBNORMAL = 1e-30


@dataclass(frozen=True)
class Problem:
    graph: Graph
    fed: Mask  # per node, whether water may enter there
    curves: Curves
    load: Floats  # per commodity, above zero
    tap_commodity: Ints  # this and the next two per tap; each commodity has one at a node
    tap_node: Ints
    tap_cost: Floats


@dataclass(frozen=True)
class Relaxed:
    bound: float
    shares: Floats  # per commodity, the most by which the bound falls without it
    use: Floats  # per arc, the share of the last steps in which it carried anything
    surcharges: Floats  # per arc, the least by which the bound rises with it


class _Taps(NamedTuple):
    start: Ints  # per commodity
    cost: Floats
    potentials: Ints  # this and the next by tap and level
    weights: Floats


class _Smoother(NamedTuple):
    """The Laplacian as L · D · Lᵀ, with the columns of L below its diagonal."""

    start: Ints
    row: Ints
    entry: Floats
    per_pivot: Floats
    potential: Ints  # this and the next per column
    scale: Floats


def relaxed(problem: Problem, steps: int, reach: float, stop: Callable[[], bool]) -> Relaxed:
    """The time and the memory of a step grow with `reach`, as does the bound that can be reached."""
    items, taps, smoother, count = _prepared(problem, reach)
    potential, mean, direction = np.zeros((3, count + 1))
    use = np.zeros(len(problem.graph.first))
    sizes = np.geomspace(FIRST_STEP, LAST_STEP, steps)
    for begin in range(0, steps, STEPS_AT_ONCE):
        if stop():
            break
        some = sizes[begin : begin + STEPS_AT_ONCE]
        _ascend(items, problem.curves, taps, smoother, some, potential, direction, mean, use)

    def evaluated(at: Floats) -> Relaxed:
        shares = np.zeros(len(problem.load))
        unused = np.zeros(len(at))
        bound = _choose_taps(taps, at, unused, shares) + choose_loads(
            items, problem.curves, at, unused, use.copy()
        )
        return Relaxed(bound=bound, shares=shares, use=use, surcharges=surcharges(items, problem.curves, at))

    return max(map(evaluated, (0 * mean, mean, potential)), key=lambda found: found.bound)


def _prepared(problem: Problem, reach: float) -> tuple[Items, _Taps, _Smoother, int]:
    """With the number of potentials. One more, which stays zero, stands for those outside the balls."""
    graph = problem.graph
    order = np.lexsort((problem.tap_cost, problem.tap_node == NOWHERE, problem.tap_commodity))
    commodity = problem.tap_commodity[order]
    node = problem.tap_node[order]
    is_placed = node != NOWHERE
    trickle = problem.curves.base[:, 0]
    tree = clusters(graph, trickle, commodity[is_placed], node[is_placed], reach)
    load = tree.sums(problem.load)

    ball_start = np.searchsorted(tree.ball_node, np.arange(graph.nodes + 1))
    items = list_items(graph.first, graph.second, ball_start, tree.ball_cluster, tree.parent, load)
    of_taps = np.ascontiguousarray(tree.of[:, commodity].T)
    taps = _Taps(
        start=np.searchsorted(commodity, np.arange(len(problem.load) + 1)),
        cost=problem.tap_cost[order],
        potentials=tree.pair(node[:, None], of_taps),
        weights=problem.load[commodity, None] / load[of_taps],
    )
    members = tree.sums(np.ones(len(problem.load)))[tree.ball_cluster]
    smoother = _smoother(items, trickle, ~problem.fed[tree.ball_node], members**STEP_POWER)
    return items, taps, smoother, len(members)


def _smoother(items: Items, trickle: Floats, is_free: Mask, scale: Floats) -> _Smoother:
    """An arc conducts with one over its cost, so that its gains change in proportion to that."""
    usual = float(trickle.sum()) / max(len(trickle), 1) or 1.0
    conductance = np.repeat(1 / (trickle / usual).clip(min=_LEAST_COST), np.diff(items.start))
    count = len(conductance)
    entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), np.r_[items.tail, items.head])
    free = np.flatnonzero(is_free)
    incidence = sp.csc_matrix(entries, (count, len(is_free) + 1))[:, free]
    laplacian = incidence.T @ sp.diags(conductance) @ incidence + _REGULAR * sp.identity(len(free))
    factors = splu(laplacian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower = sp.tril(factors.L, -1, "csc")
    potential = free[np.argsort(factors.perm_c)]
    per_pivot = 1 / factors.U.diagonal()
    return _Smoother(lower.indptr, lower.indices, lower.data, per_pivot, potential, usual * scale[potential])


@compiled
def _ascend(
    items: Items,
    curves: Curves,
    taps: _Taps,
    smoother: _Smoother,
    sizes: Floats,
    potential: Floats,
    direction: Floats,
    mean: Floats,
    use: Floats,
) -> None:
    """A step of each size. The last four arguments change in place."""
    subgradient = np.zeros(len(potential))
    smoothed = np.zeros(len(smoother.potential))
    shares = np.zeros(len(taps.start) - 1)
    carried = np.zeros(len(use))
    for size in sizes:
        subgradient[:] = 0.0
        _choose_taps(taps, potential, subgradient, shares)
        choose_loads(items, curves, potential, subgradient, carried)
        _smooth(smoother, subgradient, smoothed)
        for column, number in enumerate(smoother.potential):
            direction[column] = (
                MOMENTUM * direction[column] + (1 - MOMENTUM) * smoothed[column] + _NOT_SUBNORMAL
            )
            potential[number] += size * smoother.scale[column] * direction[column]
            mean[number] += MEAN_WEIGHT * (potential[number] - mean[number])
        for arc in range(len(use)):
            use[arc] += MEAN_WEIGHT * ((carried[arc] > 0) - use[arc])


@compiled
def _choose_taps(taps: _Taps, potential: Floats, subgradient: Floats, shares: Floats) -> float:
    """The bound's sum over the commodities, whose terms go into `shares`. Adds its part to `subgradient`."""
    levels = taps.weights.shape[1]
    total = 0.0
    for commodity in range(len(shares)):
        best = taps.start[commodity]
        shares[commodity] = np.inf
        for tap in range(taps.start[commodity], taps.start[commodity + 1]):
            value = taps.cost[tap]
            for level in range(levels):
                value += taps.weights[tap, level] * potential[taps.potentials[tap, level]]
            if value < shares[commodity]:
                shares[commodity] = value
                best = tap
        total += shares[commodity]
        for level in range(levels):
            subgradient[taps.potentials[best, level]] += taps.weights[best, level]
    return total


@compiled
def _smooth(smoother: _Smoother, subgradient: Floats, smoothed: Floats) -> None:
    """Solves  L · D · Lᵀ · smoothed = subgradient."""
    count = len(smoothed)
    for column in range(count):
        smoothed[column] = subgradient[smoother.potential[column]]
    for column in range(count):
        for entry in range(smoother.start[column], smoother.start[column + 1]):
            smoothed[smoother.row[entry]] -= smoother.entry[entry] * smoothed[column]
    for column in range(count - 1, -1, -1):
        value = smoothed[column] * smoother.per_pivot[column]
        for entry in range(smoother.start[column], smoother.start[column + 1]):
            value -= smoother.entry[entry] * smoothed[smoother.row[entry]]
        smoothed[column] = value
