"""A relaxation of the whole layout problem on chains of arcs, bounded by HiGHS.

Between two junctions, the flow into one end of a chain fixes the flow on each of its arcs. So a chain has few
options: it is cut somewhere, its two ends' water meets inside it, or it passes water on, within some range.
Each option has a binary variable `chosen`, and a variable `along` for how far along its range the flow is::

    minimize   Σ options  cost · chosen + slope · (most − least) · along
    such that  each chain has one option,  0 ≤ along ≤ chosen
               each junction gets at least its load, and some chain feeds it if it has one
               a chain draws from a junction only if another one feeds it
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...engine.program import Floats, Ints, Mask
from .graph import Graph
from .highs import NO_HEURISTICS
from .milp import Milp

#: On more chains than this, only the linear relaxation is solved.
MOST_INTEGER_CHAINS = 30
#: On more than this, even that would take longer than the whole design, since its time grows with their square.
MOST_CHAINS = 12_000
#: Of branch and bound.
MOST_NODES = 20
#: Each range of passed flow ends this many steps of the flow grid above its start.
RANGE_STEPS = 28
#: Up to this share of the grid's least flow, a flow is only a rounding error.
NO_FLOW_SHARE = 1e-6


class _Chain(NamedTuple):
    nodes: list[int]  # from its first end to its last
    members: list[int]  # the positions of its arcs among those that are bounded


class _Option(NamedTuple):
    least: float  # this and the next: the flow into the chain's first end
    most: float
    cost: float  # at the least flow
    slope: float  # of the cost by the flow


@dataclass(frozen=True)
class _Options:
    """The options of all chains. Each field has an entry for every option, and the last four are `_Option`'s."""

    chain: Ints
    first: Ints  # this and the next: the nodes at the chain's ends
    last: Ints
    inner_load: Floats  # between those ends
    least: Floats
    most: Floats
    cost: Floats
    slope: Floats

    def at(self, ends: Ints, weights: Floats | Mask, nodes: int) -> sp.csr_matrix:
        """A row for each node and a column for each option, with the option's weight at its node in `ends`."""
        count = len(ends)
        return sp.csr_matrix((weights.astype(float), (ends, np.arange(count))), (nodes, count))


def chain_bound(
    graph: Graph, arcs: Ints, load: Floats, fed: Mask, flows: Floats, cost: Floats, seconds: float
) -> float:
    """A floor on the cost of `arcs`. Without an answer in time, or on too many chains, it is minus infinity.

    `cost` has a row for each of them, and a column for no flow, a trickle, and each of `flows`.
    Water may enter at the `fed` nodes.
    """
    deadline = time.monotonic() + seconds
    chains = list(_chains(graph, arcs, fed))
    if not chains:
        return 0.0
    if len(chains) > MOST_CHAINS:
        return -np.inf
    options = _all_options(chains, load, flows, cost)
    count = len(options.chain)
    has_range = options.most > options.least
    scale = np.median(cost[:, 1]) or 1.0

    program = Milp()
    integer = len(chains) <= MOST_INTEGER_CHAINS
    program.add_variables("chosen", count, cost=options.cost / scale, lower=0, upper=1, integer=integer)
    range_cost = options.slope * (options.most - options.least)
    program.add_variables("along", count, cost=range_cost / scale, lower=0, upper=has_range)

    is_end = np.isin(np.arange(graph.nodes), np.r_[options.first, options.last])
    junction = is_end & ~fed
    of_chain = sp.csr_matrix((np.ones(count), (options.chain, np.arange(count))))
    program.add_rows("one option", {"chosen": of_chain}, lower=1, upper=1)
    _add_feeding(program, options, of_chain, junction, load, no_flow=NO_FLOW_SHARE * flows[0])
    _add_balances(program, options, junction, load, flow_unit=flows[-1] / 100)
    ranges = sp.identity(count, format="csr")[has_range]
    program.add_rows("along only if chosen", {"chosen": -ranges, "along": ranges}, upper=0)

    solution = program.solve(deadline=deadline, mip_max_nodes=MOST_NODES, **NO_HEURISTICS)
    return scale * solution.bound


def _add_feeding(
    program: Milp, options: _Options, of_chain: sp.csr_matrix, junction: Mask, load: Floats, no_flow: float
) -> None:
    """Rows that count chains, however little they carry. A balance alone is met by a small share of a large flow."""
    nodes = len(junction)
    feeds_first = options.at(options.first, options.least < -no_flow, nodes)
    feeds_last = options.at(options.last, options.most > options.inner_load + no_flow, nodes)
    draws_first = options.at(options.first, options.most > no_flow, nodes)
    draws_last = options.at(options.last, options.least < options.inner_load - no_flow, nodes)
    feeds = feeds_last + feeds_first
    program.add_rows("feed each load", {"chosen": feeds[junction & (load > 0)]}, lower=1)

    # What a chain itself feeds into a junction is added, so that it cancels and only the others count.
    _, one_per_chain = np.unique(options.chain, return_index=True)
    for ends, uses in ((options.first, draws_first + feeds_first), (options.last, draws_last + feeds_last)):
        end = ends[one_per_chain]
        own_use = of_chain.multiply(uses[end])
        onward = (own_use - feeds[end]).tocsr()
        program.add_rows("draw only if fed", {"chosen": onward[junction[end]]}, upper=0)


def _add_balances(program: Milp, options: _Options, junction: Mask, load: Floats, flow_unit: float) -> None:
    def net_inflow(out_of_last: Floats, into_first: Floats) -> sp.csr_matrix:
        arriving = options.at(options.last, out_of_last, len(junction))
        leaving = options.at(options.first, into_first, len(junction))
        return (arriving - leaving)[junction] / flow_unit

    width = options.most - options.least
    matrices = {
        "chosen": net_inflow(options.least - options.inner_load, options.least),
        "along": net_inflow(width, width),
    }
    program.add_rows("balance", matrices, lower=load[junction] / flow_unit)


def _chains(graph: Graph, arcs: Ints, fed: Mask) -> Iterator[_Chain]:
    """A chain ends at a node that is fed, or that has other than two arcs."""
    around: dict[int, list[tuple[int, int]]] = {}  # each node's arcs, with their other ends
    pairs = zip(graph.first[arcs].tolist(), graph.second[arcs].tolist(), strict=True)
    for arc, (first, second) in enumerate(pairs):
        around.setdefault(first, []).append((arc, second))
        around.setdefault(second, []).append((arc, first))
    ends = {node for node, steps in around.items() if len(steps) != 2 or fed[node]}

    done: set[int] = set()
    for start in sorted(ends):
        for arc, node in around[start]:
            if arc in done:
                continue
            nodes = [start, node]
            members = [arc]
            while nodes[-1] not in ends:
                member, following = next(step for step in around[nodes[-1]] if step[0] != members[-1])
                nodes.append(following)
                members.append(member)
            done.update(members)
            yield _Chain(nodes=nodes, members=members)


def _all_options(chains: list[_Chain], load: Floats, flows: Floats, cost: Floats) -> _Options:
    rows = []
    for number, chain in enumerate(chains):
        inner_loads = load[chain.nodes[1:-1]]
        inner_load = inner_loads.sum()
        costs = _ChainCosts(before=np.r_[0.0, np.cumsum(inner_loads)], flows=flows, cost=cost[chain.members])
        for option in (*_cut_options(costs), *_meeting_options(costs), *_passing_options(costs)):
            rows.append((number, chain.nodes[0], chain.nodes[-1], inner_load, *option))
    numbers, first, last, inner, least, most, least_cost, slope = np.array(rows).T
    return _Options(
        chain=numbers.astype(int),
        first=first.astype(int),
        last=last.astype(int),
        inner_load=inner,
        least=least,
        most=most,
        cost=least_cost,
        slope=slope,
    )


@dataclass(frozen=True)
class _ChainCosts:
    before: Floats  # per arc, the load between it and the chain's first end
    flows: Floats
    cost: Floats  # the chain's rows of the table that `chain_bound` gets

    def total(self, carried: Floats, all_built: bool) -> Floats:
        """The last axis of `carried` is that of the arcs. Each flow is rounded down to the grid."""
        built = (carried > NO_FLOW_SHARE * self.flows[0]) | all_built
        column = np.where(built, 1 + np.searchsorted(self.flows, carried, "right"), 0)
        return self.cost[np.arange(len(self.before)), column].sum(axis=-1)


def _cut_options(costs: _ChainCosts) -> Iterator[_Option]:
    """One arc carries nothing, and each end feeds the loads on its side."""
    for inflow in np.unique(costs.before):
        cost = float(costs.total(abs(inflow - costs.before), all_built=False))
        if np.isfinite(cost):
            yield _Option(least=inflow, most=inflow, cost=cost, slope=0.0)


def _meeting_options(costs: _ChainCosts) -> Iterator[_Option]:
    """Both ends share one of the loads. A single option stands for all such loads, at the cost of the cheapest."""
    inflows = np.unique(costs.before)
    cheapest = np.inf
    for low, high in pairwise(inflows):
        least_carried = np.maximum(low - costs.before, costs.before - high)
        cheapest = min(cheapest, float(costs.total(least_carried, all_built=True)))
    if np.isfinite(cheapest):
        yield _Option(least=0.0, most=inflows[-1], cost=cheapest, slope=0.0)


def _passing_options(costs: _ChainCosts) -> Iterator[_Option]:
    """One end feeds all loads, and more water leaves at the other: first forwards, and then backwards."""
    inner_load = costs.before[-1]
    for least, most, cost, slope in _passed_ranges(costs, inner_load - costs.before):
        yield _Option(least=inner_load + least, most=inner_load + most, cost=cost, slope=slope)
    for least, most, cost, slope in _passed_ranges(costs, costs.before):
        yield _Option(least=-most, most=-least, cost=cost + slope * (most - least), slope=-slope)


def _passed_ranges(costs: _ChainCosts, downstream: Floats) -> Iterator[tuple[float, float, float, float]]:
    """The least and most flow passed on, the cost at the least, and its slope. `downstream` is each arc's own load."""
    passed = np.r_[0.0, costs.flows]
    totals = costs.total(passed[:, None] + downstream, all_built=True)
    last = min(np.isfinite(totals).sum(), len(costs.flows))
    if not last:
        return
    edges = [0, *range(last % RANGE_STEPS + RANGE_STEPS, last, RANGE_STEPS), last]
    for begin, end in pairwise(edges):
        step_ends = passed[begin + 1 : end + 1] - passed[begin]
        cost, slope = _line_under(totals[begin:end], step_ends)
        yield passed[begin], passed[end], cost, slope


def _line_under(heights: Floats, step_ends: Floats) -> tuple[float, float]:
    """The value at 0 and the slope of a line that stays under each step of a staircase, right up to the step's end.

    It is the secant, lowered as far as needed, or else the steepest line from the first step's start:
    whichever is higher a third of the way along.
    """
    width = step_ends[-1]
    secant_slope = (heights[-1] - heights[0]) / width
    secant_base = (heights - secant_slope * step_ends).min()
    steepest = ((heights - heights[0]) / step_ends).min()
    if heights[0] + steepest * width / 3 > secant_base + secant_slope * width / 3:
        return heights[0], steepest
    return secant_base, secant_slope
