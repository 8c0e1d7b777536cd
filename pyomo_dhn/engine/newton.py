"""A safeguarded Newton solver for the state equations.

Near a solution, plain Newton steps on the whole system converge in two or three iterations. Where they
do not, the solver starts again and works through the block-triangular stages in order. If tear states
are declared, the stages are solved exactly for each guess of those, and only they take damped steps.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .errors import ConvergenceError, ModelError
from .linear import SingularError, sparse_lu
from .program import Floats, Program
from .rows import Rows
from .states import Pairs
from .structure import matching, stages, surplus_rows

#: The relative size of the last step. Convergence is quadratic, so the error left is far smaller.
TOLERANCE = 1e-6
PLAIN_STEPS, UNDAMPED_STEPS, MOST_STEPS, MOST_HALVINGS = 8, 14, 60, 8


class System:
    """Solves for the states in a column vector, and keeps the last factorization for adjoints."""

    def __init__(self, program: Program, pairs: Pairs) -> None:
        self.program, self.pairs = program, pairs
        self.states, self.equations = pairs.states, pairs.equations
        self.rows = Rows(program, self.equations, self.states)
        self.lu = sparse_lu()
        self.factorizations = self.restarts = 0
        self._target = program.row_lower[self.equations]
        self._nominal = program.nominal[self.states]

    def solve(self, start: Floats, warm: bool = True, persist: bool = True) -> Floats:
        """A copy of `start` with the states solved. Raises `ConvergenceError`.

        A `warm` start tries plain steps first. Without `persist`, it tries nothing else.
        """
        x = start.copy()
        if not len(self.states) or (warm and self._solve_plain(x)):
            return x
        if not persist:
            raise ConvergenceError("the start is too far from a solution")
        x, self.restarts = start.copy(), self.restarts + 1
        self._solve_stages(x)
        if self._torn:
            self._solve_torn(x)
        self._solve_damped(x, PLAIN_STEPS)  # mostly one step, which factorizes the whole for the adjoint
        return x

    def check_structure(self) -> None:
        """Raise a `ModelError` unless each state can be matched to an equation of its own."""
        pattern = self.rows.pattern
        if (matching(pattern) < 0).any():
            raise ModelError(
                "the state equations are structurally singular. "
                f"Too few equations for: {self.program.name_columns(self.states[surplus_rows(pattern.T.tocsr())])}. "
                f"Too few states in: {self.program.name_rows(self.equations[surplus_rows(pattern)])}."
            )

    def _residual(self, x: Floats) -> Floats:
        return self.rows.values(x) - self._target

    def _step(self, x: Floats) -> Floats:
        values, jacobian = self.rows.linearize(x)
        if not (np.isfinite(values).all() and np.isfinite(jacobian.data).all()):
            bad = ~np.isfinite(values + jacobian @ np.ones(len(values)))
            raise ConvergenceError(f"NaN or infinity in {self.program.name_rows(self.equations[bad])}")
        try:
            self.lu.factor(jacobian)
            step = self.lu.solve(self._target - values)
        except SingularError:
            raise ConvergenceError(self._explain_singular(jacobian)) from None
        self.factorizations += 1
        return step

    def _relative(self, step: Floats, x: Floats) -> Floats:
        return abs(step) / (abs(x[self.states]) + self._nominal)

    def _solve_plain(self, x: Floats) -> bool:
        sizes = [np.inf, np.inf]
        for _ in range(PLAIN_STEPS):
            try:
                step = self._step(x)
            except ConvergenceError:
                return False
            size = self._relative(step, x).max()
            if not size < sizes[-2] or (abs(step) > self.pairs.max_step).any():
                return False
            x[self.states] += step
            if size < TOLERANCE:
                return True
            sizes.append(size)
        return False

    def _solve_damped(self, x: Floats, steps: int = MOST_STEPS) -> None:
        """Full steps first, since a flow from rest overshoots once and then converges from above.

        If they keep growing instead, it starts again with every step tested.
        """
        start, undamped, sizes = x.copy(), UNDAMPED_STEPS, [np.inf] * 3
        for iteration in range(steps):
            step = self._step(x)
            sizes.append(abs(step / self._nominal).max())
            if iteration < undamped and sizes[-4] < sizes[-3] < sizes[-2] < sizes[-1] / 2:
                x[:], undamped = start, 0
                continue
            relative = self._relative(step, x)
            if relative.max() < TOLERANCE:
                x[self.states] += step
                return
            origin, step = x.copy(), np.clip(step, -self.pairs.max_step, self.pairs.max_step)
            for _ in range(MOST_HALVINGS):
                x[self.states] = origin[self.states] + step
                residual = self._residual(x)
                if np.isfinite(residual).all() and (
                    iteration < undamped
                    # Deuflhard's test, which does not depend on how the equations are scaled.
                    or np.linalg.norm(self._relative(self.lu.solve(residual), origin))
                    < np.linalg.norm(relative)
                ):
                    break
                step /= 2
        raise self._stuck(relative)

    def _solve_stages(self, x: Floats) -> None:
        for stage in self._stages:
            stage._solve_damped(x)

    def _solve_torn(self, x: Floats) -> None:
        tear = self.pairs.tear
        states, limit = self.states[tear], self.pairs.max_step[tear]
        slope = None
        for _ in range(MOST_STEPS // 2):
            step = self._step(x)
            if self._relative(step, x)[tear].max() < 1e3 * TOLERANCE:
                return
            if slope is None:
                slope = np.maximum(abs(self.rows.jacobian(x)[tear]).max(axis=1).toarray().ravel(), 1e-300)
            origin, step = x.copy(), np.clip(step[tear], -limit, limit)
            merit = np.linalg.norm(self._residual(x)[tear] / slope)
            for _ in range(MOST_HALVINGS // 2):
                x[:] = origin
                x[states] += step
                self._solve_stages(x)
                if np.linalg.norm(self._residual(x)[tear] / slope) < merit:
                    break
                step /= 3
        raise self._stuck(np.where(tear, self._relative(self._step(x), x), 0))

    @cached_property
    def _torn(self) -> bool:
        rest = ~self.pairs.tear
        return not rest.all() and bool((matching(self.rows.pattern[rest][:, rest]) >= 0).all())

    @cached_property
    def _stages(self) -> list["System"]:
        self.check_structure()
        inner = np.flatnonzero(~self.pairs.tear) if self._torn else np.arange(len(self.states))
        if not len(inner):
            return []
        return [
            System(self.program, Pairs(part.states, self.equations[inner[rows]], part.max_step, part.tear))
            for rows, columns in stages(self.rows.pattern[inner][:, inner])
            for part in [self.pairs[inner[columns]]]
        ]

    def _stuck(self, relative: Floats) -> ConvergenceError:
        worst = np.argsort(-relative)[:5]
        moving = self.states[worst[~(relative[worst] < 0.01 * relative.max())]]
        return ConvergenceError(
            f"the state equations did not converge in {self.program.name_columns(moving)}"
        )

    def _explain_singular(self, jacobian: sp.csr_matrix) -> str:
        """Inverse iteration on a slightly perturbed matrix shows its null vectors."""
        self.check_structure()
        size = np.maximum(abs(jacobian).max(axis=1).toarray().ravel(), 1e-300)
        random = np.random.default_rng(0)
        scaled = sp.diags(1 / size) @ jacobian
        noise = self.rows.pattern.copy()
        noise.data = 1e-10 * random.uniform(1, 2, noise.nnz)
        lu = sparse_lu()
        try:
            lu.factor((scaled + noise).tocsr())
        except SingularError:
            return "the state equations are singular"
        right = random.normal(size=len(size))
        free, dependent = abs(lu.solve(right)), abs(lu.solve_transposed(right))
        return (
            "the state equations are singular: "
            f"{self.program.name_rows(self.equations[dependent > 1e-3 * dependent.max()])} do not determine "
            f"{self.program.name_columns(self.states[free > 1e-3 * free.max()])}"
        )
