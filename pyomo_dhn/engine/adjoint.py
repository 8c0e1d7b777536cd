"""Total derivatives by the adjoint method (equations 20 and 21), on Newton's last factorization."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .problem import Problem
from .program import Floats, Ints
from .rows import Rows, with_entries
from .structure import independent_blocks

#: Up to so many entries, dense arrays are faster than building sparse ones.
DENSE_ENTRIES = 60_000


class Adjoint:
    """Derivatives of a problem's outputs by its controls. Outputs are numbered as in `Problem.outputs`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.system = problem, problem.system
        self._coupling = Rows(problem.program, self.system.equations, problem.controls)
        self._states = len(self.system.states)
        self.solves = 0

    def linearize(self, x: Floats) -> None:
        """`x` must be the point that the system solved last."""
        self.values, self._partial = self.problem.outputs.linearize(x)
        self._by_controls = self._coupling.jacobian(x)
        self._tangents: Floats | None = None

    @property
    def small(self) -> bool:
        """Whether `dense_jacobian` and `dense_hessian` are the faster ones."""
        return 0 < self._states * len(self.problem.controls) <= DENSE_ENTRIES

    def _basis(self) -> Floats:
        """How states and controls move with each control, a column for each."""
        if self._tangents is None:
            tangents = -self.system.lu.solve(np.ascontiguousarray(self._by_controls.toarray().T))
            self._tangents = np.vstack([tangents.T, np.eye(len(tangents))])
        return self._tangents

    def dense_jacobian(self, outputs: Ints) -> Floats:
        return (self._partial @ self._basis())[outputs]

    def dense_hessian(self, x: Floats, weights: Floats) -> Floats:
        pattern, halved = self._lower_triangle
        entries = self._all_rows.hessian(x, np.r_[weights, self.multipliers(weights)])
        half = self._basis().T @ (with_entries(pattern, entries * halved) @ self._basis())
        return half + half.T

    @cached_property
    def _lower_triangle(self) -> tuple[sp.csr_matrix, Floats]:
        rows, columns = self._all_rows.hessian_pattern
        pattern = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), (self._all_rows.shape[1],) * 2)
        return pattern, np.where(rows == columns, 0.5, 1.0)

    def _solve(self, right: Floats) -> Floats:
        if not right.any():
            return np.zeros_like(right)
        self.solves += len(np.atleast_2d(right))
        return self.system.lu.solve_transposed(right)

    def multipliers(self, weights: Floats) -> Floats:
        """The adjoint variables of ``weights @ outputs``, one for each state equation."""
        return -self._solve((weights @ self._partial)[: self._states])

    def gradient(self, weights: Floats) -> Floats:
        """The gradient of ``weights @ outputs``, for one solve."""
        partial = weights @ self._partial
        return partial[self._states :] - self._solve(partial[: self._states]) @ self._by_controls

    def derivative(self, direction: Floats) -> Floats:
        """Of every output along a direction of the controls, for one tangent solve."""
        return self._partial @ np.r_[-self.system.lu.solve(self._by_controls @ direction), direction]

    def explicit_gradient(self, weights: Floats) -> Floats:
        """The part of the gradient that does not pass through the states."""
        return (weights @ self._partial)[self._states :]

    def explicit_jacobian(self, outputs: Ints) -> sp.csr_matrix:
        return self._partial[outputs][:, self._states :]

    def jacobian(self, outputs: Ints) -> sp.csr_matrix:
        """Rows of the reduced Jacobian."""
        partial = self._partial[outputs]
        equations, states = self._blocks
        adjoints = _solve_by_blocks(partial[:, : self._states], states, equations, self._solve)
        return partial[:, self._states :] - adjoints @ self._by_controls

    def whole_jacobian(self) -> sp.csr_matrix:
        """Every row, for a tangent solve per control of a block. That is cheaper where few controls move the states."""
        equations, states = self._blocks
        tangents = _solve_by_blocks(self._by_controls.T.tocsr(), equations, states, self.system.lu.solve)
        return (self._partial[:, self._states :] - self._partial[:, : self._states] @ tangents.T).tocsr()

    def hessian(self, x: Floats, weights: Floats) -> sp.csr_matrix:
        """The exact reduced Hessian of ``weights @ outputs``, for a tangent solve per control of a block."""
        equations, states = self._blocks
        tangents = _solve_by_blocks(self._by_controls.T.tocsr(), equations, states, self.system.lu.solve)
        entries = self._all_rows.hessian(x, np.r_[weights, self.multipliers(weights)])
        return self._projected(entries, -tangents)

    @cached_property
    def hessian_pattern(self) -> sp.csr_matrix:
        equations, states = self._blocks
        tangents = (self._coupling.pattern.T @ equations.T) @ states
        return self._projected(np.ones(len(self._all_rows.hessian_pattern[0])), tangents)

    @cached_property
    def _controls_by_block(self) -> Ints:
        return (self._blocks[0] @ self._coupling.pattern).getnnz(axis=1).astype(np.intp)

    @property
    def most_controls(self) -> int:
        """The most controls that enter one block."""
        return int(self._controls_by_block.max(initial=0))

    @property
    def tangent_entries(self) -> int:
        """The size of the tangents that the Hessian needs."""
        return int(self._controls_by_block @ self._blocks[1].getnnz(axis=1))

    def _projected(self, entries: Floats, tangents: sp.csr_matrix) -> sp.csr_matrix:
        lower = sp.csr_matrix((entries, self._all_rows.hessian_pattern), (self._all_rows.shape[1],) * 2)
        basis = sp.hstack([tangents, sp.identity(tangents.shape[0])], "csr")
        full = lower + sp.tril(lower, -1).T
        if tangents.nnz > 0.2 * np.prod(tangents.shape) and tangents.shape[0] > 8:
            dense = basis.toarray()
            return sp.csr_matrix(dense @ (full @ dense.T))
        return (basis @ full @ basis.T).tocsr()

    @cached_property
    def _all_rows(self) -> Rows:
        outputs = self.problem.outputs
        return Rows(self.problem.program, np.r_[outputs.rows, self.system.equations], outputs.columns)

    @cached_property
    def block_pattern(self) -> sp.csr_matrix:
        """Which independent blocks of the system each output depends on."""
        return (self.problem.outputs.pattern[:, : self._states] @ self._blocks[1].T).tocsr()

    def pattern(self, selection: sp.csr_matrix) -> sp.csr_matrix:
        """Where the reduced Jacobian of ``selection @ outputs`` can have entries."""
        direct = selection @ self.problem.outputs.pattern[:, self._states :]
        return direct + (selection @ self.block_pattern) @ (self._blocks[0] @ self._coupling.pattern)

    @cached_property
    def _blocks(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """The equations and the states of each independent block, a row for each block."""
        if not self._states:
            return sp.csr_matrix((0, 0)), sp.csr_matrix((0, 0))
        ones, index = np.ones(self._states), np.arange(self._states)
        equations, states = independent_blocks(self.system.rows.pattern)
        return sp.csr_matrix((ones, (equations, index))), sp.csr_matrix((ones, (states, index)))


def _solve_by_blocks(
    right: sp.csr_matrix, inputs: sp.csr_matrix, outputs: sp.csr_matrix, solve: Callable[[Floats], Floats]
) -> sp.csr_matrix:
    """One solution for each row of `right`. Rows that touch different blocks share a solve.

    This keeps the cost linear in the number of blocks, such as the periods of a year.
    """
    if not right.nnz:
        return sp.csr_matrix(right.shape)
    entries, count = right.tocoo(), right.shape[0]
    block_of = inputs.tocsc().indices.astype(np.intp)
    pieces, piece = np.unique(block_of[entries.col] * count + entries.row, return_inverse=True)
    block, row = np.divmod(pieces, count)
    turn = np.arange(len(pieces)) - np.searchsorted(block, block)
    packed = np.zeros((turn.max() + 1, right.shape[1]))
    packed[turn[piece], entries.col] = entries.data
    spread = outputs[block].tocoo()
    return sp.csr_matrix(
        (solve(packed)[turn[spread.row], spread.col], (row[spread.row], spread.col)), right.shape
    )
