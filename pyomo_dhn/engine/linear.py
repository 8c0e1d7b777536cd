"""Sparse LU on a fixed pattern: KLU where it is installed, else SuperLU.

Solves take one right-hand side, or one in each row.
"""

import weakref
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .program import Floats, Ints
from .rows import with_entries

try:
    import nbklu
except ImportError:
    nbklu = None  # type: ignore[assignment]


#: Stands in for a zero that would be divided by.
TINY = 1e-300
#: Old pivots are kept while each row's residual is below this share of the size of its terms.
BACKWARD_ERROR = 1e-9
#: In that test, each entry of the solution counts for at least this share of the largest.
LEAST_ENTRY = 1e-6


def largest_in_rows(matrix: sp.csr_matrix) -> Floats:
    """The size of each row's largest entry. It is never zero, so that the row can be divided by it."""
    largest = abs(matrix).max(axis=1).toarray().ravel()
    return np.maximum(largest, TINY)


class SingularError(ArithmeticError):
    """A pivot is zero."""


class SuperLU:
    """Factorizes from scratch each time."""

    _scale: Floats  # of the rows
    _factors: Any

    def factor(self, matrix: sp.csr_matrix) -> None:
        # SuperLU does not scale, and the rows of a model differ by many orders of magnitude.
        self._scale = 1 / largest_in_rows(matrix)
        try:
            self._factors = splu((sp.diags(self._scale) @ matrix).tocsc())
        except RuntimeError:
            raise SingularError from None

    def solve(self, right: Floats) -> Floats:
        return self._factors.solve((self._scale * right).T).T

    def solve_transposed(self, right: Floats) -> Floats:
        return self._scale * self._factors.solve(right.T, "T").T


class KLU:
    """Orders the matrix in block-triangular form once, and keeps its pivots while they stay accurate."""

    _matrix: sp.csr_matrix
    _by_column: Ints  # the order in which KLU takes the matrix's entries

    def __init__(self) -> None:
        self._solver: Any = None
        self._has_pivots = False
        self._pivots_unchecked = False

    def factor(self, matrix: sp.csr_matrix) -> None:
        if self._solver is None:
            self._analyze(matrix)
        self._matrix = matrix
        if self._has_pivots:
            with suppress(nbklu.KLUSingularException):
                self._solver.refactor(matrix.data[self._by_column])
                self._pivots_unchecked = True
                return
        self._factor_with_new_pivots()

    def _analyze(self, matrix: sp.csr_matrix) -> None:
        numbered = sp.csr_matrix((np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        by_column = numbered.tocsc()
        self._by_column = by_column.data
        self._solver = nbklu.KLUSolver(index_bits=32, complex_values=False)
        # nbklu frees its factors only when it is closed.
        weakref.finalize(self, self._solver.close)
        # Halting at a zero pivot leaves null factors, which nbklu then uses or frees: a crash.
        self._solver.common.halt_if_singular = False
        self._solver.singular_as_error = True
        self._solver.analyze(matrix.shape[0], by_column.indptr, by_column.indices)

    def _factor_with_new_pivots(self) -> None:
        self._has_pivots = False
        self._pivots_unchecked = False
        try:
            self._solver.factor(self._matrix.data[self._by_column])
            self._solver.rcond()  # this is what reports a zero pivot
        except nbklu.KLUSingularException:
            raise SingularError from None
        self._has_pivots = True

    def solve(self, right: Floats) -> Floats:
        solution = self._solver.solve(right)
        if self._pivots_unchecked and right.ndim == 1:
            self._pivots_unchecked = False
            if not self._is_accurate(solution, right):
                self._factor_with_new_pivots()
                solution = self._solver.solve(right)
        return solution

    def _is_accurate(self, solution: Floats, right: Floats) -> bool:
        with np.errstate(all="ignore"):
            residual = abs(self._matrix @ solution - right)
            absolute = with_entries(self._matrix, abs(self._matrix.data))
            term_sizes = absolute @ (abs(solution) + LEAST_ENTRY * abs(solution).max())
        return bool((residual <= BACKWARD_ERROR * term_sizes).all())

    def solve_transposed(self, right: Floats) -> Floats:
        return self._solver.tsolve(right)


def sparse_lu() -> KLU | SuperLU:
    return KLU() if nbklu else SuperLU()
