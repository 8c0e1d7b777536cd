"""The least trench that connects every load to a plant: a directed Steiner tree in HiGHS."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...engine.program import Floats, Ints, Mask
from .graph import Graph
from .highs import minimize

#: Above this many arcs with a choice, only the linear relaxation is solved.
MOST_INTEGER_ARCS = 1500
MOST_NODES, MOST_ROUNDS = 30, 6


@dataclass(frozen=True)
class Steiner:
    chosen: Mask  # a good start, but not always connected
    bound: float  # on the cost of any layout that connects everything


def steiner(graph: Graph, cost: Floats, needs: Mask, sources: Ints, seconds: float) -> Steiner:
    """`cost` is infinite for arcs that cannot be used, and never negative.

    Every node that needs water has one arc entering it, and an arc is used only if another enters its tail.
    That still allows isolated rings, which a few rounds of cuts forbid. Each round gives a lower bound.
    """
    usable = np.isfinite(cost)
    is_source = np.isin(np.arange(graph.nodes), sources)
    forest = graph.rooted(usable, sources)
    certain = graph.bridges(usable, forest) & forest.on_arcs(forest.totals(needs.astype(int)) > 0, len(cost))
    fed = is_source.copy()
    fed[np.isin(forest.arc, np.flatnonzero(certain))] = True  # what hangs on a bridge is as good as a source
    needs = needs.copy()
    needs[np.r_[graph.first[certain], graph.second[certain]]] = True

    arcs = np.flatnonzero(graph.without_dead_ends(usable, needs | is_source, certain) & ~certain)
    tail, head = np.r_[graph.first[arcs], graph.second[arcs]], np.r_[graph.second[arcs], graph.first[arcs]]
    count, chosen, known = len(tail), certain.copy(), float(cost[certain].sum())
    if not count:
        return Steiner(chosen, known)
    entering, leaving = (
        sp.csr_matrix((np.ones(count), (n, np.arange(count))), (graph.nodes, count)) for n in (head, tail)
    )
    reverse = sp.identity(count, format="csr")[np.roll(np.arange(count), len(arcs))]
    onward = (sp.identity(count) + reverse - entering[tail])[~fed[tail]]
    optional = ~needs & ~fed
    reachable = np.isin(np.arange(graph.nodes), forest.order)
    scale = cost[arcs].mean() or 1.0
    rows: list[tuple[Any, Any, Any]] = [
        (entering, (needs & ~fed & reachable) * 1.0, 1),
        (onward, -np.inf, 0),
        ((entering - leaving)[optional], -np.inf, 0),
    ]
    integer, proven, deadline = len(arcs) <= MOST_INTEGER_ARCS, 0.0, time.monotonic() + seconds
    for _ in range(MOST_ROUNDS):
        settings: dict[str, Any] = {"mip_max_nodes": MOST_NODES, "deadline": deadline}
        found = minimize(
            np.tile(cost[arcs], 2) / scale, 0, ~fed[head] & graph.passable[tail], integer, rows, **settings
        )
        proven = max(proven, found.bound)
        if found.x is None:
            break
        chosen[arcs] = found.x.reshape(2, -1).sum(axis=0) > 0.45
        # Some arc must enter each isolated piece that needs water.
        part = graph.parts(chosen)
        isolated = np.setdiff1d(part[needs & reachable], part[fed])
        if not len(isolated) or time.monotonic() > deadline:
            break
        crossing = np.flatnonzero(part[tail] != part[head])
        cuts = sp.csr_matrix((np.ones(len(crossing)), (part[head[crossing]], crossing)), (graph.nodes, count))
        rows.append((cuts[isolated], 1, np.inf))
    return Steiner(chosen, known + scale * proven)
