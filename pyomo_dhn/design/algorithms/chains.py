"""A relaxation of the whole layout problem on chains of arcs, bounded by HiGHS.

Between two junctions, the flow into one end of a chain fixes the flow on each of its arcs. So a chain has few
options: it is cut somewhere, its two ends' water meets inside it, or it passes water on, within some range.
"""

import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...engine.program import Floats, Ints, Mask
from .graph import Graph
from .highs import NO_HEURISTICS, minimize

#: On more chains than this, only the linear relaxation is solved.
MOST_INTEGER_CHAINS = 30
MOST_NODES = 20
#: Each range of passed flow ends this many steps of the flow grid above its start.
RANGE_STEPS = 28

Option = tuple[float, float, float, float]  # least and most flow into the first end, cost at the least, slope


def chain_bound(
    graph: Graph, arcs: Ints, load: Floats, fed: Mask, flows: Floats, cost: Floats, seconds: float
) -> float:
    """A floor on the cost of `arcs`, which has a row for each and a column for no flow, a trickle, and each of `flows`.

    Water may enter at the `fed` nodes. Without an answer the floor is minus infinity.
    """
    deadline = time.monotonic() + seconds
    chains = list(_chains(graph, arcs, fed))
    if not chains:
        return 0.0
    rows = [
        (k, nodes[0], nodes[-1], load[nodes[1:-1]].sum(), *option)
        for k, (nodes, members) in enumerate(chains)
        for option in _options(np.r_[0.0, np.cumsum(load[nodes[1:-1]])], flows, cost[members])
    ]
    chain, first, last = np.array(rows)[:, :3].T.astype(int)
    inner, least, most, price, slope = np.array(rows)[:, 3:].T
    count, unit, scale = len(rows), flows[-1] / 100, np.median(cost[:, 1]) or 1.0

    def at(nodes: Ints, weights: Floats) -> sp.csr_matrix:
        return sp.csr_matrix((weights * 1.0, (nodes, np.arange(count))), (graph.nodes, count))

    # The variables are each option's choice, and how far along its range the flow is.
    junction = ~fed & np.isin(np.arange(graph.nodes), np.r_[first, last])
    balance = sp.hstack(
        [at(last, least - inner) - at(first, least), at(last, most - least) - at(first, most - least)]
    )
    tiny = 1e-6 * flows[0]
    feeds = at(last, most > inner + tiny), at(first, least < -tiny)
    draws = at(first, most > tiny), at(last, least < inner - tiny)
    entering = feeds[0] + feeds[1]
    of_chain = sp.csr_matrix((np.ones(count), (chain, np.arange(count))))
    starts = np.unique(chain, return_index=True)[1]
    # A chain draws from a junction only if another one feeds it.
    onward = [
        (of_chain.multiply((draw + feed)[end]) - entering[end]).tocsr()[junction[end]]
        for end, draw, feed in ((first[starts], draws[0], feeds[1]), (last[starts], draws[1], feeds[0]))
    ]
    constraints = [
        (of_chain, 1, 1),
        (entering[junction & (load > 0)], 1, np.inf),
        (sp.vstack(onward), -np.inf, 0),
        (balance.tocsr()[junction] / unit, load[junction] / unit, np.inf),
        (sp.hstack([-sp.identity(count), sp.identity(count)], "csr")[most > least], -np.inf, 0),
    ]
    objective, upper = np.r_[price, slope * (most - least)] / scale, np.r_[np.ones(count), most > least]
    integer = (np.arange(2 * count) < count) & (len(chains) <= MOST_INTEGER_CHAINS)
    settings: dict[str, Any] = NO_HEURISTICS | {"mip_max_nodes": MOST_NODES, "deadline": deadline}
    return scale * minimize(objective, 0, upper, integer, constraints, **settings).bound


def _chains(graph: Graph, arcs: Ints, fed: Mask) -> Iterator[tuple[list[int], list[int]]]:
    """The nodes of each chain, and the positions of its arcs in `arcs`."""
    around: dict[int, list[tuple[int, int]]] = {}
    for k, (tail, head) in enumerate(
        zip(graph.first[arcs].tolist(), graph.second[arcs].tolist(), strict=True)
    ):
        around.setdefault(tail, []).append((k, head))
        around.setdefault(head, []).append((k, tail))
    ends, done = {node for node, steps in around.items() if len(steps) != 2 or fed[node]}, set()
    for start in sorted(ends):
        for arc, node in around[start]:
            if arc not in done:
                nodes, members = [start, node], [arc]
                while nodes[-1] not in ends:
                    member, following = next(step for step in around[nodes[-1]] if step[0] != members[-1])
                    nodes.append(following)
                    members.append(member)
                done.update(members)
                yield nodes, members


def _options(before: Floats, flows: Floats, cost: Floats) -> Iterator[Option]:
    """`before` is the load between the first end and each arc."""
    arcs = np.arange(len(before))

    def total(carried: Floats, built: Mask | bool = False) -> Floats:
        column = 1 + np.searchsorted(flows, carried, "right")
        return cost[arcs, np.where((carried > 1e-6 * flows[0]) | built, column, 0)].sum(axis=-1)

    cuts = np.unique(before)
    for inflow in cuts:
        if np.isfinite(price := float(total(abs(inflow - before)))):
            yield inflow, inflow, price, 0.0
    if len(cuts) > 1:
        meeting = min(float(total(np.maximum(a - before, before - b), True)) for a, b in pairwise(cuts))
        if np.isfinite(meeting):
            yield 0.0, cuts[-1], meeting, 0.0

    passed = np.r_[0.0, flows]
    for forward in (True, False):
        prices = total(passed[:, None] + (before[-1] - before if forward else before), True)
        last = min(np.isfinite(prices).sum(), len(flows))
        edges = [0, *range(last % RANGE_STEPS + RANGE_STEPS, last, RANGE_STEPS), last] if last else []
        for begin, end in zip(edges, edges[1:], strict=False):
            # The line must stay under each step of the staircase, right up to the step's end.
            width = passed[end] - passed[begin]
            slope = (prices[end - 1] - prices[begin]) / width
            base = (prices[begin:end] - slope * (passed[begin + 1 : end + 1] - passed[begin])).min()
            level = (
                (prices[begin:end] - prices[begin]) / (passed[begin + 1 : end + 1] - passed[begin])
            ).min()
            if prices[begin] + level * width / 3 > base + slope * width / 3:
                base, slope = prices[begin], level
            if forward:
                yield before[-1] + passed[begin], before[-1] + passed[end], base, slope
            else:
                yield -passed[end], -passed[begin], base + slope * width, -slope
