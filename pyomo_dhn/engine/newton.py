"""A safeguarded Newton solver for the state equations.

Near a solution, plain Newton steps on the whole system converge in two or three iterations. Where they
do not, the solver starts again and works through the block-triangular stages in order. If tear states
are declared, the stages are solved exactly for each guess of those, and only they take damped steps.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .errors import ConvergenceError, ModelError
from .linear import SingularError, largest_in_rows, sparse_lu
from .program import Floats, Ints, Program
from .rows import Rows
from .states import Pairs
from .structure import UNMATCHED, matches_every_row, matching, stages, surplus_rows

#: The relative size of the last step. Convergence is quadratic, so the error left is far smaller.
TOLERANCE = 1e-6
#: The same for the tear states, which only have to come near enough for plain steps.
TEAR_TOLERANCE = 1e3 * TOLERANCE
#: The most steps from a start that is near a solution.
PLAIN_STEPS = 8
#: From any other start: the most steps, how many of them go untested, and how often one is halved.
MOST_STEPS = 60
UNDAMPED_STEPS = 14
MOST_HALVINGS = 8
#: The most steps of the tear states, and how often one is cut to a third. Each trial solves all stages.
MOST_TEAR_STEPS = 30
MOST_TEAR_CUTS = 4
#: An error names up to so many states, of those whose step is at least this share of the largest.
MOST_NAMED = 5
NAMED_SHARE = 0.01
#: The relative noise that lets a singular matrix be factorized.
PERTURBATION = 1e-10
#: An entry of a null vector counts if it is above this share of the largest.
NULL_SHARE = 1e-3
#: A larger system does not keep its stages for a next cold start, since they double its memory.
MOST_KEPT_STATES = 150_000


class System:
    """Solves for the states in a column vector, and keeps the last factorization for adjoints."""

    def __init__(self, program: Program, pairs: Pairs) -> None:
        self.program = program
        self.pairs = pairs
        self.states = pairs.states
        self.equations = pairs.equations
        self.rows = Rows(program, self.equations, self.states)
        self.lu = sparse_lu()
        self.factorizations = 0
        self.restarts = 0  # solves that went through the stages
        self._target = program.row_lower[self.equations]
        self._nominal = program.nominal[self.states]

    def solve(self, start: Floats, warm: bool = True, persist: bool = True) -> Floats:
        """A copy of `start` with the states solved. Raises `ConvergenceError`.

        A `warm` start tries plain steps first. Without `persist`, it tries nothing else.
        """
        x = start.copy()
        if not len(self.states):
            return x
        if warm and self._solve_plain(x):
            return x
        if not persist:
            raise ConvergenceError("the start is too far from a solution")
        self.restarts += 1
        x = start.copy()
        self._solve_stages(x)
        if self._torn:
            self._solve_torn(x)
        if len(self.states) > MOST_KEPT_STATES:
            del self._stages, self._staged
        self._solve_damped(x, PLAIN_STEPS)  # mostly one step, which factorizes the whole for the adjoint
        return x

    def factorize(self, x: Floats) -> None:
        """At a solved point, for adjoints there."""
        if len(self.states):
            self._step(x)

    def check_structure(self) -> None:
        """Raise a `ModelError` unless each state can be matched to an equation of its own."""
        pattern = self.rows.pattern
        if matches_every_row(pattern):
            return
        states = self.states[surplus_rows(pattern.T.tocsr())]
        equations = self.equations[surplus_rows(pattern)]
        raise ModelError(
            "the state equations are structurally singular. "
            f"Too few equations for: {self.program.name_columns(states)}. "
            f"Too few states in: {self.program.name_rows(equations)}."
        )

    def _residual(self, x: Floats) -> Floats:
        return self.rows.values(x) - self._target

    def _step(self, x: Floats) -> Floats:
        """Factorize at `x`, and give the full Newton step."""
        values, jacobian = self.rows.linearize(x)
        if not (np.isfinite(values).all() and np.isfinite(jacobian.data).all()):
            row_sums = values + jacobian @ np.ones(len(values))
            undefined = self.equations[~np.isfinite(row_sums)]
            raise ConvergenceError(f"NaN or infinity in {self.program.name_rows(undefined)}")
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
        """Full steps, while each is shorter than the last but one. True if they converge."""
        sizes = [np.inf, np.inf]
        for _ in range(PLAIN_STEPS):
            try:
                step = self._step(x)
            except ConvergenceError:
                return False
            size = self._relative(step, x).max()
            shrinking = size < sizes[-2]
            if not shrinking or (abs(step) > self.pairs.max_step).any():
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
        start = x.copy()
        undamped_steps = UNDAMPED_STEPS
        sizes = []
        for iteration in range(steps):
            step = self._step(x)
            sizes.append(abs(step / self._nominal).max())
            undamped = iteration < undamped_steps
            if undamped and _diverging(sizes):
                x[:] = start
                undamped_steps = 0
                continue
            relative = self._relative(step, x)
            if relative.max() < TOLERANCE:
                x[self.states] += step
                return
            self._take_damped_step(x, step, relative, undamped)
        raise self._not_converged(relative)

    def _take_damped_step(self, x: Floats, step: Floats, relative: Floats, undamped: bool) -> None:
        """Halve the step until the equations are defined and, unless `undamped`, the next step is shorter.

        That is Deuflhard's test, which does not depend on how the equations are scaled.
        """
        origin = x.copy()
        step = np.clip(step, -self.pairs.max_step, self.pairs.max_step)
        for _ in range(MOST_HALVINGS):
            x[self.states] = origin[self.states] + step
            residual = self._residual(x)
            if np.isfinite(residual).all():
                if undamped:
                    return
                next_relative = self._relative(self.lu.solve(residual), origin)
                if np.linalg.norm(next_relative) < np.linalg.norm(relative):
                    return
            step /= 2

    def _solve_stages(self, x: Floats) -> None:
        for stage in self._stages:
            stage._solve_damped(x)

    def _solve_torn(self, x: Floats) -> None:
        """Newton's method on the tear states alone, with the stages solved at each trial."""
        tear = self.pairs.tear
        row_scale = None
        for _ in range(MOST_TEAR_STEPS):
            step = self._step(x)
            if self._relative(step, x)[tear].max() < TEAR_TOLERANCE:
                return
            if row_scale is None:
                row_scale = largest_in_rows(self.rows.jacobian(x)[tear])
            self._take_tear_step(x, step[tear], row_scale)
        relative = self._relative(self._step(x), x)
        raise self._not_converged(np.where(tear, relative, 0))

    def _take_tear_step(self, x: Floats, step: Floats, row_scale: Floats) -> None:
        """Cut the step until the scaled residual of the tear equations falls."""
        tear = self.pairs.tear
        limit = self.pairs.max_step[tear]
        step = np.clip(step, -limit, limit)
        origin = x.copy()
        before = np.linalg.norm(self._residual(x)[tear] / row_scale)
        for _ in range(MOST_TEAR_CUTS):
            x[:] = origin
            x[self.states[tear]] += step
            self._solve_stages(x)
            after = np.linalg.norm(self._residual(x)[tear] / row_scale)
            if after < before:
                return
            step /= 3

    @property
    def _torn(self) -> bool:
        """Whether there are tear states, and the others can be solved while those are held."""
        staged, _, _ = self._staged
        return len(staged) < len(self.states)

    @cached_property
    def _staged(self) -> tuple[Ints, sp.csr_matrix, Ints]:
        """The pairs that the stages solve, with their pattern and a matching in it."""
        tear = self.pairs.tear
        pattern = self.rows.pattern
        if not pattern.diagonal()[tear].all():  # or else a matching of the others is one of the whole
            self.check_structure()
        staged = np.flatnonzero(~tear)
        without_tears = pattern[staged][:, staged]
        match = matching(without_tears)
        if (match != UNMATCHED).all():
            return staged, without_tears, match
        self.check_structure()
        return np.arange(len(tear)), pattern, matching(pattern)

    @cached_property
    def _stages(self) -> list["System"]:
        """Smaller systems, in the order in which they can be solved. Those of a torn system hold its tears."""
        staged, pattern, match = self._staged
        if not len(staged):
            return []
        systems = []
        for rows, columns in stages(pattern, match):
            pairs = replace(self.pairs[staged[columns]], equations=self.equations[staged[rows]])
            systems.append(System(self.program, pairs))
        return systems

    def _not_converged(self, relative: Floats) -> ConvergenceError:
        """Names the states whose last step was the largest."""
        worst = np.argsort(-relative)[:MOST_NAMED]
        settled = relative[worst] < NAMED_SHARE * relative.max()
        names = self.program.name_columns(self.states[worst[~settled]])
        return ConvergenceError(f"the state equations did not converge in {names}")

    def _explain_singular(self, jacobian: sp.csr_matrix) -> str:
        """Inverse iteration on a slightly perturbed matrix shows its null vectors."""
        self.check_structure()
        random = np.random.default_rng(0)
        scaled = sp.diags(1 / largest_in_rows(jacobian)) @ jacobian
        noise = self.rows.pattern.copy()
        noise.data = PERTURBATION * random.uniform(1, 2, noise.nnz)
        lu = sparse_lu()
        try:
            lu.factor((scaled + noise).tocsr())
        except SingularError:
            return "the state equations are singular"
        right = random.normal(size=len(self.equations))
        by_state = abs(lu.solve(right))
        by_equation = abs(lu.solve_transposed(right))
        free = self.states[by_state > NULL_SHARE * by_state.max()]
        dependent = self.equations[by_equation > NULL_SHARE * by_equation.max()]
        return (
            "the state equations are singular: "
            f"{self.program.name_rows(dependent)} do not determine {self.program.name_columns(free)}"
        )


def _diverging(sizes: list[float]) -> bool:
    """Whether the steps have grown three times in a row, and the last time to more than double."""
    return len(sizes) >= 4 and sizes[-4] < sizes[-3] < sizes[-2] < sizes[-1] / 2
