"""What the sparsity pattern of a square system says: is it solvable, and in which order."""

from graphlib import TopologicalSorter

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from .program import Ints

#: More stages than this cost more in overhead than they gain, so neighbours are merged.
MOST_STAGES = 8


def matching(pattern: sp.csr_matrix) -> Ints:
    """A column for each row, or -1.

    Found as a maximum flow. SciPy's own bipartite matching takes minutes on the long chains of a city.
    """
    (rows, columns), entries = pattern.shape, pattern.tocoo()
    source, sink = rows + columns, rows + columns + 1
    tails = np.r_[np.full(rows, source), entries.row, rows + np.arange(columns)]
    heads = np.r_[np.arange(rows), rows + entries.col, np.full(columns, sink)]
    graph = sp.csr_matrix((np.ones(len(tails), np.int32), (tails, heads)), (sink + 1, sink + 1))
    flow = maximum_flow(graph, source, sink).flow[:rows, rows:source].tocoo()
    match = np.full(rows, -1)
    match[flow.row[flow.data > 0]] = flow.col[flow.data > 0]
    return match


def surplus_rows(pattern: sp.csr_matrix) -> Ints:
    """The rows that compete for too few columns: the Dulmage-Mendelsohn overdetermined part."""
    match, rows = matching(pattern), pattern.shape[0]
    matched = np.flatnonzero(match >= 0)
    owner = sp.csr_matrix((np.ones(len(matched)), (match[matched], matched)), pattern.shape[::-1])
    graph = sp.bmat([[pattern @ owner, sp.csr_matrix((rows, 1))], [sp.csr_matrix((match < 0)[None]), None]])
    return np.sort(breadth_first_order(graph.tocsr(), rows, return_predecessors=False)[1:])


def independent_blocks(pattern: sp.csr_matrix) -> tuple[Ints, Ints]:
    """A label for each row and each column. Different labels share no entry."""
    labels = connected_components(sp.bmat([[None, pattern], [pattern.T, None]]), directed=False)[1]
    return labels[: pattern.shape[0]], labels[pattern.shape[0] :]


def stages(pattern: sp.csr_matrix) -> list[tuple[Ints, Ints]]:
    """Rows and columns in block-triangular order: each stage needs only the stages before it.

    Runs of single equations share a stage, and a new one starts wherever a coupled block begins or ends.
    """
    match = matching(pattern)
    needs = pattern[:, match].tocoo()
    count, block = connected_components(needs, connection="strong")
    coupled = (np.bincount(block) > 1).tolist()
    before: dict[int, set[int]] = {b: set() for b in range(count)}
    for late, early in zip(block[needs.row].tolist(), block[needs.col].tolist(), strict=True):
        if late != early:
            before[late].add(early)
    level = [0] * count
    for b in TopologicalSorter(before).static_order():
        level[b] = max((level[a] + (coupled[a] or coupled[b]) for a in before[b]), default=0)
    stage = np.array(level)[block]
    stage = stage * MOST_STAGES // max(stage.max() + 1, MOST_STAGES)
    return [(rows, match[rows]) for s in np.unique(stage) for rows in [np.flatnonzero(stage == s)]]
