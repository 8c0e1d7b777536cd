"""Sparse LU on a fixed pattern: KLU where it is installed, else SuperLU.

Solves take one right-hand side, or one in each row.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .program import Floats
from .rows import with_entries

try:
    import nbklu
except ImportError:
    nbklu = None  # type: ignore[assignment]


class SingularError(ArithmeticError):
    """A pivot is zero."""


class SuperLU:
    def factor(self, matrix: sp.csr_matrix) -> None:
        # SuperLU does not scale, and the rows of a model differ by many orders of magnitude.
        self._scale = 1 / np.maximum(abs(matrix).max(axis=1).toarray().ravel(), 1e-300)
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

    def __init__(self) -> None:
        self._solver: Any = None
        self._unchecked = False
        self._factored = False

    def factor(self, matrix: sp.csr_matrix) -> None:
        if self._solver is None:
            order = sp.csr_matrix(
                (np.arange(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape
            ).tocsc()
            self._order = order.data
            self._solver = nbklu.KLUSolver(index_bits=32, complex_values=False)
            # Halting at a zero pivot leaves null factors, which nbklu then uses or frees: a crash.
            self._solver.common.halt_if_singular = False
            self._solver.singular_as_error = True
            self._solver.analyze(matrix.shape[0], order.indptr, order.indices)
        self._matrix = matrix
        if self._factored:
            with suppress(nbklu.KLUSingularException):
                self._solver.refactor(matrix.data[self._order])
                self._unchecked = True
                return
        self._pivot()

    def _pivot(self) -> None:
        self._unchecked = self._factored = False
        try:
            self._solver.factor(self._matrix.data[self._order])
            self._solver.rcond()  # this is what reports a zero pivot
        except nbklu.KLUSingularException:
            raise SingularError from None
        self._factored = True

    def solve(self, right: Floats) -> Floats:
        solution = self._solver.solve(right)
        if self._unchecked and right.ndim == 1:
            self._unchecked = False
            with np.errstate(all="ignore"):
                error = abs(self._matrix @ solution - right)
                sizes = with_entries(self._matrix, abs(self._matrix.data)) @ (
                    abs(solution) + 1e-6 * abs(solution).max()
                )
            if not (error <= 1e-9 * sizes).all():
                self._pivot()
                solution = self._solver.solve(right)
        return solution

    def solve_transposed(self, right: Floats) -> Floats:
        return self._solver.tsolve(right)


def sparse_lu() -> KLU | SuperLU:
    return KLU() if nbklu else SuperLU()
