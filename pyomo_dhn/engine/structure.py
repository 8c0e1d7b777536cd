"""What the sparsity pattern of a square system says: is it solvable, and in which order."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from .program import Ints

#: More stages than this cost more in overhead than they gain, so neighbours are merged.
MOST_STAGES = 8
#: What `matching` gives a row that gets no column.
UNMATCHED = -1


def matching(pattern: sp.csr_matrix) -> Ints:
    """A column for each row, or `UNMATCHED`.

    Found as a maximum flow. SciPy's own bipartite matching takes minutes on the long chains of a city.
    """
    rows, columns = pattern.shape
    entries = pattern.tocoo()
    # The nodes are the rows, the columns, a source and a sink. Every edge carries one unit.
    source = rows + columns
    sink = source + 1
    tails = np.r_[np.full(rows, source), entries.row, rows + np.arange(columns)]
    heads = np.r_[np.arange(rows), rows + entries.col, np.full(columns, sink)]
    graph = sp.csr_matrix((np.ones(len(tails), np.int32), (tails, heads)), (sink + 1, sink + 1))

    flow = maximum_flow(graph, source, sink).flow
    row_to_column = flow[:rows, rows:source].tocoo()
    used = row_to_column.data > 0
    match = np.full(rows, UNMATCHED)
    match[row_to_column.row[used]] = row_to_column.col[used]
    return match


def matches_every_row(pattern: sp.csr_matrix) -> bool:
    """Whether each row can have a column of its own."""
    return bool((matching(pattern) != UNMATCHED).all())


def surplus_rows(pattern: sp.csr_matrix) -> Ints:
    """The rows that compete for too few columns: the Dulmage-Mendelsohn overdetermined part."""
    rows, columns = pattern.shape
    match = matching(pattern)
    matched = np.flatnonzero(match != UNMATCHED)
    owner = sp.csr_matrix((np.ones(len(matched)), (match[matched], matched)), (columns, rows))

    # Each row leads to the owners of its columns, and one more node leads to the unmatched rows.
    root = rows
    rivals = pattern @ owner
    from_root = sp.csr_matrix((match == UNMATCHED)[np.newaxis])
    to_root = sp.csr_matrix((rows, 1))
    graph = sp.bmat([[rivals, to_root], [from_root, None]]).tocsr()
    reached = breadth_first_order(graph, root, return_predecessors=False)
    return np.sort(reached[reached != root])


def independent_blocks(pattern: sp.csr_matrix) -> tuple[Ints, Ints]:
    """A label for each row and each column. Different labels share no entry."""
    bipartite = sp.bmat([[None, pattern], [pattern.T, None]])
    _, labels = connected_components(bipartite, directed=False)
    rows = pattern.shape[0]
    return labels[:rows], labels[rows:]


def stages(pattern: sp.csr_matrix, match: Ints) -> list[tuple[Ints, Ints]]:
    """Rows and columns in block-triangular order: each stage needs only the stages before it.

    `match` has a column for every row. Runs of single equations share a stage, and a new one starts wherever a coupled
    block begins or ends.
    """
    level = _levels(needs=pattern[:, match].tocoo())
    stage = level * MOST_STAGES // max(level.max() + 1, MOST_STAGES)
    rows_by_stage = [np.flatnonzero(stage == number) for number in np.unique(stage)]
    return [(rows, match[rows]) for rows in rows_by_stage]


def _levels(needs: sp.coo_matrix) -> Ints:
    """Each row's stage before any are merged. `needs` says which other rows each one has to wait for.

    The blocks are visited in waves, each when all that it waits for have been.
    """
    count, block_of = connected_components(needs, connection="strong")
    coupled = np.bincount(block_of) > 1
    level = np.zeros(count, np.intp)
    if not coupled.any():
        return level[block_of]
    between = block_of[needs.row] != block_of[needs.col]
    edges = block_of[needs.col[between]], block_of[needs.row[between]]
    followers = sp.csr_matrix((np.ones(between.sum()), edges), (count, count))
    waiting = np.bincount(followers.indices, minlength=count)
    wave = np.flatnonzero(waiting == 0)
    while len(wave):
        starts = followers.indptr[wave]
        counts = followers.indptr[wave + 1] - starts
        early = np.repeat(wave, counts)
        late = followers.indices[
            np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(len(early))
        ]
        np.maximum.at(level, late, level[early] + (coupled[early] | coupled[late]))
        np.subtract.at(waiting, late, 1)
        wave = np.unique(late[waiting[late] == 0])
    return level[block_of]
