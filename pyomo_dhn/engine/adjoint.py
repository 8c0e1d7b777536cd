"""Total derivatives by the adjoint method (equations 20 and 21), on Newton's last factorization.

With states s, controls u, state equations g(s, u) = 0 and outputs h(s, u):

    tangents     ds/du = −(∂g/∂s)⁻¹ ∂g/∂u                  one solve for each control
    multipliers  λ = −(∂g/∂s)⁻ᵀ (∂h/∂s)ᵀ w                 one solve for each weighting w of the outputs
    gradient     d(wᵀh)/du = wᵀ ∂h/∂u + λᵀ ∂g/∂u
    Hessian      Zᵀ ∇²(wᵀh + λᵀg) Z,  where the basis Z is ds/du on top of the identity
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .packing import Packing
from .problem import Problem, objective_only
from .program import Floats, Ints
from .rows import Rows, with_entries
from .structure import independent_blocks

#: Up to so many entries, dense arrays are faster than building sparse ones.
DENSE_ENTRIES = 60_000
#: They are also faster for tangents that are fuller than this share, with more controls than this.
DENSE_SHARE = 0.2
DENSE_CONTROLS = 8
#: With up to so many controls for each row, tangent solves are cheaper than adjoint solves.
TANGENTS_PER_ADJOINT = 4


class _Blocks(NamedTuple):
    """The members of the system's independent blocks: a row for each block, with a one for each member."""

    equations: sp.csr_matrix
    states: sp.csr_matrix


class Adjoint:
    """Derivatives of a problem's outputs by its controls. Outputs are numbered as in `Problem.outputs`."""

    # Set by `linearize`.
    values: Floats
    _partial: sp.csr_matrix  # of the outputs, by the states and then the controls
    _by_controls: sp.csr_matrix  # ∂g/∂u

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.system = problem.system
        self.solves = 0  # of the transposed system
        self._coupling = Rows(problem.program, self.system.equations, problem.controls)
        self._state_count = len(self.system.states)
        self._states = slice(None, self._state_count)  # among the columns of the outputs
        self._controls = slice(self._state_count, None)
        self._basis: Floats | None = None
        self._tangents: sp.csr_matrix | None = None

    def linearize(self, x: Floats) -> None:
        """`x` must be the point that the system solved last."""
        self.values, self._partial = self.problem.outputs.linearize(x)
        self._by_controls = self._coupling.jacobian(x)
        self._basis = None
        self._tangents = None

    # First derivatives

    def multipliers(self, weights: Floats) -> Floats:
        """The adjoint variables of ``weights @ outputs``, one for each state equation."""
        partial = weights @ self._partial
        return -self._solve_transposed(partial[self._states])

    def row_multipliers(self, weights: Floats) -> Floats:
        """Per program row: the weight of an output, the adjoint variable of a state equation, or else zero."""
        multipliers = np.zeros(self.problem.program.row_count)
        multipliers[self.problem.outputs.rows] = weights
        multipliers[self.system.equations] = self.multipliers(weights)
        return multipliers

    def gradient(self, weights: Floats) -> Floats:
        """The gradient of ``weights @ outputs``, for one solve."""
        partial = weights @ self._partial
        through_states = self._solve_transposed(partial[self._states]) @ self._by_controls
        return partial[self._controls] - through_states

    def objective_gradient(self) -> Floats:
        return self.gradient(objective_only(len(self.values)))

    def derivative(self, direction: Floats) -> Floats:
        """Of every output along a direction of the controls, for one tangent solve."""
        return self._partial @ self._moved(direction)

    def _moved(self, direction: Floats) -> Floats:
        """Z times a direction of the controls."""
        if not self._state_count:
            return direction
        return np.concatenate([-self.system.lu.solve(self._by_controls @ direction), direction])

    def explicit_gradient(self, weights: Floats) -> Floats:
        """The part of the gradient that does not pass through the states."""
        return (weights @ self._partial)[self._controls]

    def explicit_jacobian(self, outputs: Ints) -> sp.csr_matrix:
        return self._partial[outputs][:, self._controls]

    def jacobian(self, outputs: Ints) -> sp.csr_matrix:
        """Rows of the reduced Jacobian, by tangent solves or by adjoint ones, whichever are fewer."""
        partial = self._partial[outputs]
        rows_per_block = self.block_pattern[outputs].getnnz(axis=0).max(initial=0)
        if self.most_controls <= TANGENTS_PER_ADJOINT * rows_per_block:
            return self._by_tangents(partial)
        right = partial[:, self._states].T.tocsr()
        packing = Packing(right, self._blocks.states, self._blocks.equations)
        adjoints = packing.solved(right.data, self._solve_transposed)
        return partial[:, self._controls] - adjoints.T.tocsr() @ self._by_controls

    def whole_jacobian(self) -> sp.csr_matrix:
        """Every row, for a tangent solve per control of a block. That is cheaper where few controls move the states."""
        return self._by_tangents(self._partial)

    def _by_tangents(self, partial: sp.csr_matrix) -> sp.csr_matrix:
        through_states = partial[:, self._states] @ self._negated_tangents()
        return (partial[:, self._controls] - through_states).tocsr()

    def _solve_transposed(self, right: Floats) -> Floats:
        if not right.any():
            return np.zeros_like(right)
        self.solves += len(np.atleast_2d(right))
        return self.system.lu.solve_transposed(right)

    def _negated_tangents(self) -> sp.csr_matrix:
        """−ds/du, with a column for each control."""
        if self._tangents is None:
            self._tangents = self._tangent_packing.solved(self._by_controls.data, self.system.lu.solve)
        return self._tangents

    @cached_property
    def _tangent_packing(self) -> Packing:
        return Packing(self._coupling.pattern, self._blocks.equations, self._blocks.states)

    # Second derivatives

    def hessian(self, x: Floats, weights: Floats) -> sp.csr_matrix:
        """The exact reduced Hessian of ``weights @ outputs``, for a tangent solve per control of a block."""
        return self._projected(self._full_hessian(x, weights), -self._negated_tangents())

    def hessian_product(
        self, x: Floats, weights: Floats, curvature: Floats | None = None
    ) -> Callable[[Floats], Floats]:
        """Multiplies that Hessian with a vector, for one tangent and one adjoint solve. It holds until the next solve.

        For a function of the outputs with the gradient `weights` and the diagonal Hessian `curvature`, the
        Hessian in the middle gains  (∂h)ᵀ diag(curvature) ∂h.
        """
        pattern, shares = self._half_hessian
        lower = with_entries(pattern, self._full_hessian(x, weights) * shares)
        upper = lower.T
        stiffness = np.zeros(len(weights)) if curvature is None else curvature
        curved = np.flatnonzero(stiffness)
        partial = self._partial[curved]
        stiffness = stiffness[curved]
        partial_transposed = partial.T
        coupling_transposed = self._by_controls.T

        def product(direction: Floats) -> Floats:
            step = self._moved(direction)
            force = lower @ step + upper @ step + partial_transposed @ (stiffness * (partial @ step))
            return force[self._controls] - coupling_transposed @ self._solve_transposed(force[self._states])

        return product

    def _full_hessian(self, x: Floats, weights: Floats) -> Floats:
        """The entries in the lower triangle of ∇²(wᵀh + λᵀg)."""
        return self._all_rows.hessian(x, np.r_[weights, self.multipliers(weights)])

    def _projected(self, entries: Floats, tangents: sp.csr_matrix) -> sp.csr_matrix:
        """Zᵀ H Z, from the entries in the lower triangle of H."""
        pattern, shares = self._half_hessian
        lower = with_entries(pattern, entries * shares)
        controls = tangents.shape[1]
        basis = sp.vstack([tangents, sp.identity(controls, format="csr")], "csr")
        if tangents.nnz > DENSE_SHARE * np.prod(tangents.shape) and controls > DENSE_CONTROLS:
            dense = basis.toarray()
            half = sp.csr_matrix(dense.T @ (lower @ dense))
        else:
            half = (basis.T.tocsr() @ (lower @ basis)).tocsr()
        return (half + half.T).tocsr()

    def _lower_triangle(self, entries: Floats) -> sp.csr_matrix:
        size = self._all_rows.shape[1]
        return sp.csr_matrix((entries, self._all_rows.hessian_pattern), (size, size))

    @cached_property
    def _all_rows(self) -> Rows:
        """The outputs and then the state equations."""
        outputs = self.problem.outputs
        return Rows(self.problem.program, np.r_[outputs.rows, self.system.equations], outputs.columns)

    # The same with dense arrays

    @property
    def small(self) -> bool:
        """Whether `dense_jacobian` and `dense_hessian` are the faster ones."""
        return 0 < self._state_count * len(self.problem.controls) <= DENSE_ENTRIES

    def dense_jacobian(self, outputs: Ints) -> Floats:
        return (self._partial @ self._dense_basis())[outputs]

    def dense_hessian(self, x: Floats, weights: Floats) -> Floats:
        pattern, shares = self._half_hessian
        lower = with_entries(pattern, self._full_hessian(x, weights) * shares)
        basis = self._dense_basis()
        half = basis.T @ (lower @ basis)
        return half + half.T

    def _dense_basis(self) -> Floats:
        """How states and controls move with each control, a column for each."""
        if self._basis is None:
            right = np.ascontiguousarray(self._by_controls.toarray().T)
            tangents = -self.system.lu.solve(right)
            self._basis = np.vstack([tangents.T, np.eye(len(tangents))])
        return self._basis

    @cached_property
    def _half_hessian(self) -> tuple[sp.csr_matrix, Floats]:
        """The pattern of a lower triangle L with H = L + Lᵀ, and the share of each entry of H that is in L."""
        rows, columns = self._all_rows.hessian_pattern
        return self._lower_triangle(np.ones(len(rows))), np.where(rows == columns, 0.5, 1.0)

    # Sparsity

    def pattern(self, selection: sp.csr_matrix) -> sp.csr_matrix:
        """Where the reduced Jacobian of ``selection @ outputs`` can have entries."""
        direct = selection @ self.problem.outputs.pattern[:, self._controls]
        through_states = (selection @ self.block_pattern) @ self._block_controls
        return direct + through_states

    @cached_property
    def hessian_pattern(self) -> sp.csr_matrix:
        """Where the reduced Hessian can have entries."""
        rows, _ = self._all_rows.hessian_pattern
        return self._projected(np.ones(len(rows)), self._tangent_packing.pattern)

    @cached_property
    def block_pattern(self) -> sp.csr_matrix:
        """Which independent blocks of the system each output depends on."""
        by_states = self.problem.outputs.pattern[:, self._states]
        return (by_states @ self._blocks.states.T).tocsr()

    @property
    def most_controls(self) -> int:
        """The most controls that enter one block."""
        return int(self._block_controls.getnnz(axis=1).max(initial=0))

    @property
    def tangent_entries(self) -> int:
        """The size of the tangents that the Hessian needs."""
        controls = self._block_controls.getnnz(axis=1).astype(np.intp)
        states = self._blocks.states.getnnz(axis=1)
        return int(controls @ states)

    @cached_property
    def _block_controls(self) -> sp.csr_matrix:
        """Which controls enter each block."""
        return self._blocks.equations @ self._coupling.pattern

    @cached_property
    def _blocks(self) -> _Blocks:
        if not self._state_count:
            return _Blocks(equations=sp.csr_matrix((0, 0)), states=sp.csr_matrix((0, 0)))
        of_equation, of_state = independent_blocks(self.system.rows.pattern)
        return _Blocks(equations=_members(of_equation), states=_members(of_state))


def _members(labels: Ints) -> sp.csr_matrix:
    """A row for each label, with a one for each item that has it."""
    items = np.arange(len(labels))
    return sp.csr_matrix((np.ones(len(labels)), (labels, items)))
