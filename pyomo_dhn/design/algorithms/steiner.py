"""The least trench that connects every load to a plant: a directed Steiner tree in HiGHS.

Each arc has two directions, each with a binary variable `used`::

    minimize   Σ cost · used
    such that  one direction enters each node that needs water, and at most one enters any other
               a direction is used only if another arc enters its tail
               a node that needs no water is entered only if it is also left

That still allows isolated rings, which a few rounds of cuts forbid. Each round gives a lower bound.
"""

import time
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...engine.program import Floats, Ints, Mask
from .graph import Graph
from .milp import Milp

#: Above this many arcs with a choice, only the linear relaxation is solved.
MOST_INTEGER_ARCS = 1500
#: Of branch and bound, in each round.
MOST_NODES = 30
#: Of cuts against isolated rings.
MOST_ROUNDS = 6
#: An arc is chosen if its two directions sum to more than this. The linear relaxation often gives a half.
CHOSEN_ABOVE = 0.45


@dataclass(frozen=True)
class Steiner:
    chosen: Mask  # a good start, but not always connected
    bound: float  # on the cost of any layout that connects everything


@dataclass(frozen=True)
class _Reduced:
    """What is left to choose, once the arcs that every layout has are taken and dead ends are dropped."""

    certain: Mask  # per arc: it is the only way to a node that needs water
    arcs: Ints  # those with a choice
    tail: Ints  # this and the next per direction: all of `arcs` forwards, and then backwards
    head: Ints
    fed: Mask  # this and the next two per node: it is a source, or lies below a certain arc
    needs: Mask
    reachable: Mask


def steiner(graph: Graph, cost: Floats, needs: Mask, sources: Ints, seconds: float) -> Steiner:
    """`cost` is infinite for arcs that cannot be used, and never negative."""
    reduced = _reduce(graph, np.isfinite(cost), needs, sources)
    chosen = reduced.certain.copy()
    certain_cost = float(cost[reduced.certain].sum())
    if not len(reduced.arcs):
        return Steiner(chosen=chosen, bound=certain_cost)

    scale = cost[reduced.arcs].mean() or 1.0
    program = _program(graph, reduced, cost[reduced.arcs] / scale)
    deadline = time.monotonic() + seconds
    proven = 0.0
    for _ in range(MOST_ROUNDS):
        solution = program.solve(deadline=deadline, mip_max_nodes=MOST_NODES)
        proven = max(proven, solution.bound)
        if not solution.found:
            break
        forwards, backwards = solution.values("used").reshape(2, -1)
        chosen[reduced.arcs] = forwards + backwards > CHOSEN_ABOVE
        cuts = _cuts(graph, reduced, chosen)
        if not cuts.shape[0] or time.monotonic() > deadline:
            break
        program.add_rows("enter each isolated part", cuts, lower=1)
    return Steiner(chosen=chosen, bound=certain_cost + scale * proven)


def _reduce(graph: Graph, usable: Mask, needs: Mask, sources: Ints) -> _Reduced:
    nodes = np.arange(graph.nodes)
    is_source = np.isin(nodes, sources)
    forest = graph.rooted(usable, sources)
    leads_to_need = forest.totals(needs.astype(int)) > 0
    certain = graph.bridges(usable, forest) & forest.on_arcs(leads_to_need, len(usable))

    # A certain arc needs water at its upper end, and its lower end is as good as a source.
    fed = is_source | np.isin(forest.arc, np.flatnonzero(certain))
    needs = needs.copy()
    needs[graph.first[certain]] = True
    needs[graph.second[certain]] = True

    useful = graph.without_dead_ends(usable, needs | is_source, certain)
    arcs = np.flatnonzero(useful & ~certain)
    return _Reduced(
        certain=certain,
        arcs=arcs,
        tail=np.r_[graph.first[arcs], graph.second[arcs]],
        head=np.r_[graph.second[arcs], graph.first[arcs]],
        fed=fed,
        needs=needs,
        reachable=np.isin(nodes, forest.order),
    )


def _program(graph: Graph, reduced: _Reduced, cost: Floats) -> Milp:
    """`cost` is that of the arcs with a choice."""
    tail = reduced.tail
    head = reduced.head
    fed = reduced.fed
    program = Milp()
    used = program.add_variables(
        "used",
        len(tail),
        cost=np.tile(cost, 2),
        lower=0,
        upper=~fed[head] & graph.passable[tail],
        integer=len(cost) <= MOST_INTEGER_ARCS,
    )

    entering = program.matrix(graph.nodes, (head, used, 1))
    program.add_rows("enter once", entering, lower=reduced.needs & ~fed & reduced.reachable, upper=1)

    # The opposite direction enters the tail too, but cannot be what feeds it.
    directions = np.arange(len(tail))
    opposite = np.roll(used, len(cost))
    either_way = program.matrix(len(tail), (directions, used, 1), (directions, opposite, 1))
    onward = either_way - entering[tail]
    program.add_rows("leave only if entered", onward[~fed[tail]], upper=0)

    leaving = program.matrix(graph.nodes, (tail, used, 1))
    optional = ~reduced.needs & ~fed
    program.add_rows("no dead ends", (entering - leaving)[optional], upper=0)
    return program


def _cuts(graph: Graph, reduced: _Reduced, chosen: Mask) -> sp.csr_matrix:
    """For each connected part that needs water and has no source, a row of the directions that enter it."""
    part = graph.parts(chosen)
    isolated = np.setdiff1d(part[reduced.needs & reduced.reachable], part[reduced.fed])
    crossing = np.flatnonzero(part[reduced.tail] != part[reduced.head])
    entered = part[reduced.head[crossing]]
    entering = sp.csr_matrix((np.ones(len(crossing)), (entered, crossing)), (graph.nodes, len(reduced.tail)))
    return entering[isolated]
