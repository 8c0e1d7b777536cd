"""Linear solves for many sparse right-hand sides, on a system of independent blocks.

Right-hand sides that touch different blocks share a solve. This keeps the cost linear in the number of blocks, such as
the periods of a year.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .arrays import Floats
from .rows import with_entries


class Packing:
    """For one pattern of right-hand sides, with a column for each. The solutions have a column for each too.

    `inputs` has a row for each block, with its places in a right-hand side. `outputs` has its places in a solution.
    """

    def __init__(self, right: sp.csr_matrix, inputs: sp.csr_matrix, outputs: sp.csr_matrix) -> None:
        self._size, count = right.shape
        place = np.repeat(np.arange(self._size), np.diff(right.indptr))

        # Cut the columns into pieces, one for each block that a column touches. They come out sorted by block.
        keys = inputs.tocsc().indices.astype(np.intp)[place] * count + right.indices
        piece_keys, piece_of_entry = np.unique(keys, return_inverse=True)
        block_of_piece, column_of_piece = np.divmod(piece_keys, max(count, 1))

        # The k-th solve takes the k-th piece of every block.
        solve_of_piece = np.arange(len(piece_keys)) - np.searchsorted(block_of_piece, block_of_piece)
        self._solves = int(solve_of_piece.max(initial=-1)) + 1
        self._packed_at = solve_of_piece[piece_of_entry] * self._size + place

        # Each piece hands its block's part of the solution back to its column.
        pieces = outputs[block_of_piece].T.tocsr()
        solution_place = np.repeat(np.arange(self._size), np.diff(pieces.indptr))
        self._solved_at = solve_of_piece[pieces.indices] * self._size + solution_place
        #: Where the solutions have entries.
        self.pattern = sp.csr_matrix(
            (pieces.data, column_of_piece[pieces.indices], pieces.indptr), right.shape
        )

    def solved(self, entries: Floats, solve: Callable[[Floats], Floats]) -> sp.csr_matrix:
        """`entries` are the data of the right-hand sides. `solve` takes one in each row."""
        if not self._solves:
            return self.pattern
        packed = np.zeros(self._solves * self._size)
        packed[self._packed_at] = entries
        solutions = solve(packed.reshape(self._solves, self._size))
        return with_entries(self.pattern, solutions.ravel()[self._solved_at])
