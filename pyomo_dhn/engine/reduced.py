"""The reduced problem (equation 16) as IPOPT sees it: design variables, aggregates, a few separate rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .adjoint import Adjoint
from .aggregate import Aggregate
from .errors import ConvergenceError
from .ipopt import Callbacks, EvaluationError, finite
from .problem import Coordinates, Options, Scaled, Solution, Stop
from .program import FEASIBLE, Floats, Ints

#: After this many trial points that defeat plain Newton steps, a shorter step is the cheaper remedy.
MOST_RESTARTS = 6
_DEFAULTS = {
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 12,
    "mu_strategy": "adaptive",
    "nlp_scaling_method": "none",
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "constr_viol_tol": FEASIBLE / 10,
    "acceptable_constr_viol_tol": FEASIBLE / 10,
    "max_iter": 500,
}


def model_objective(values: Floats) -> tuple[float, Floats]:
    return values[0], np.eye(1, len(values))[0]


@dataclass(frozen=True)
class Treatment:
    """How constraints reach IPOPT, as numbers of the problem's outputs. The others are left out."""

    separate: Ints
    aggregates: list[Aggregate]
    elastic: Ints  # separate rows that may be violated at a price, so that IPOPT always has a solution
    price: float = 1e2  # of a unit of violation, in units of the objective's scale
    #: What to minimize: takes the outputs, and gives a value and its gradient by them.
    goal: Callable[[Floats], tuple[float, Floats]] = model_objective
    max_move: Floats | float = np.inf  # longer trial steps are refused before they can defeat Newton
    patience: float = np.inf  # iterations without progress


class Reduced(Callbacks):
    """The states are solved anew at each trial point, starting from the last accepted one."""

    def __init__(
        self,
        adjoint: Adjoint,
        coordinates: Coordinates,
        x: Floats,
        treatment: Treatment,
        scale: float,
        start: Floats | None = None,
    ) -> None:
        self._adjoint, self._coordinates, self._treatment, self._scale = (
            adjoint,
            coordinates,
            treatment,
            scale,
        )
        self._problem, program = adjoint.problem, adjoint.problem.program
        self._accepted, self._at, self._linearized = x, None, False
        self._size, self._restarts = len(coordinates.start), self._problem.system.restarts
        self._latest: Floats | None = None
        self.highest = np.full(len(self._problem.constraints), -np.inf)  # each excess, over the iterates
        self.tripped = False
        self._best: tuple[Floats, Floats] | None = None  # coordinates and columns
        self._merit, self._barrier, self._progress = np.inf, np.inf, 0
        self.z = coordinates.start if start is None else start
        self._move(self.z)

        self._separate = np.r_[treatment.separate, treatment.elastic].astype(np.intp)
        rows = self._problem.outputs.rows[self._separate]
        self._row_scale = program.row_scale[rows]
        lower, upper = program.row_lower[rows] / self._row_scale, program.row_upper[rows] / self._row_scale
        count = len(treatment.aggregates)
        self.row_lower, self.row_upper = np.r_[lower, np.full(count, -np.inf)], np.r_[upper, np.zeros(count)]

        # Each finite side of an elastic row gets a slack variable.
        elastic = np.arange(len(treatment.separate), len(rows))
        over, under = elastic[np.isfinite(upper[elastic])], elastic[np.isfinite(lower[elastic])]
        self._slack_rows, self._slack_signs = (
            np.r_[over, under],
            np.r_[-np.ones(len(over)), np.ones(len(under))],
        )
        now = self._values[self._separate] / self._row_scale
        slack = np.maximum(np.r_[(now - upper)[over], (lower - now)[under]], 0)
        self.start = np.r_[self.z, slack]
        self.lower = np.r_[coordinates.lower, np.zeros(len(slack))]
        self.upper = np.r_[coordinates.upper, np.full(len(slack), np.inf)]
        self._pattern = self._find_pattern()

    def solve(self, options: Options, **settings: Any) -> Solution:
        run = self.run(_DEFAULTS | settings, options)
        z = run.z
        if run.stop is not Stop.converged and self._best is not None:
            z, self._accepted = self._best
        self.z = z[: self._size]
        multipliers = np.eye(1, len(self._problem.program.components))[0]
        stop = Stop.stalled if run.stop is Stop.time and not options.expired else run.stop
        try:
            self._linearize(z)
            weights = self._scale * self._weights(run.multipliers, 1.0)
            multipliers[self._problem.outputs.rows] = weights
            multipliers[self._problem.system.equations] = self._adjoint.multipliers(weights)
        except EvaluationError:  # at a fold of the equations, the last accepted point has to do
            stop = Stop.stalled if stop is Stop.converged else stop
        point = self._problem.assess(self._accepted)
        # The slacks alone cannot tell: short of convergence, the barrier keeps them all above zero.
        unmet = (z[self._size :] > 10 * FEASIBLE).any() and not point.feasible
        stop = Stop.infeasible if unmet and stop in (Stop.converged, Stop.stalled) else stop
        return Solution(point, stop, run.iterations, multipliers, (self._size, len(self.row_lower)))

    def from_best(self) -> "Reduced":
        """The same problem, to start where `solve` ended."""
        return type(self)(
            self._adjoint, self._coordinates, self._accepted, self._treatment, self._scale, self.z
        )

    def intermediate(self, mode: int, iteration: int, *figures: float) -> bool:
        """Keep the best iterate, and give up where there has long been no better one.

        Mixing has a kink wherever a flow reverses, and IPOPT can circle such a point for ever.
        """
        objective, violation, _, barrier = figures[:4]
        merit = np.inf if mode else objective + self._treatment.price * violation
        if merit < self._merit - 1e-7 or barrier < self._barrier:
            self._progress, self._barrier = iteration, min(barrier, self._barrier)
        if merit < self._merit and self._latest is not None:
            self._merit, self._best = merit, (self._latest, self._accepted)
        patient = iteration - self._progress < self._treatment.patience
        return super().intermediate(mode, iteration) and patient and not self.tripped

    @property
    def _few_controls(self) -> bool:
        return self._adjoint.small and len(self._problem.controls) <= 4 * len(self._separate)

    def _weights(self, multipliers: Floats, objective: float) -> Floats:
        """IPOPT's Lagrangian, as a weight on each output."""
        weights = np.zeros(len(self._values))
        weights[self._separate] = multipliers[: len(self._separate)] / self._row_scale
        for aggregate, y in zip(self._treatment.aggregates, multipliers[len(self._separate) :], strict=True):
            weights += y * aggregate(self._values)[1]
        weights[0] = objective / self._scale
        return weights

    def _find_pattern(self) -> tuple[Ints, Ints]:
        members = [[k] for k in self._separate] + [a.outputs for a in self._treatment.aggregates]
        indptr = np.cumsum([0, *map(len, members)])
        indices = np.concatenate([np.zeros(0, np.intp), *members])
        selection = sp.csr_matrix((np.ones(len(indices)), indices, indptr), (len(members), len(self._values)))
        chain = self._chain.copy()
        chain.data[:] = 1
        pattern = (self._adjoint.pattern(selection) @ chain).tocsr().sorted_indices().tocoo()
        return pattern.row.astype(np.intp), pattern.col.astype(np.intp)

    def _move(self, z: Floats) -> None:
        """Solve the states at `z`, unless they are solved there already."""
        if self._at is not None and np.array_equal(z, self._at):
            return
        self._at, self._linearized = None, False
        x = self._accepted.copy()
        x[self._problem.controls], self._chain = self._coordinates.controls(z)
        system = self._problem.system
        self._x = system.solve(x, persist=system.restarts < self._restarts + MOST_RESTARTS)
        self._values = self._problem.outputs.values(self._x)
        self._at = z.copy()  # type: ignore[assignment]

    def _evaluate(self, z: Floats) -> Floats:
        if (abs(z[: self._size] - self.z) > self._treatment.max_move).any():
            raise EvaluationError
        try:
            self._move(z[: self._size])
        except ConvergenceError:
            raise EvaluationError from None
        return finite(self._values)

    def _linearize(self, z: Floats) -> None:
        """IPOPT asks for derivatives only at the points that it accepts."""
        self._evaluate(z)
        self._latest = z.copy()
        if not self._linearized:
            self._adjoint.linearize(self._x)
            self._accepted, self.z, self._linearized = self._x, z[: self._size].copy(), True
            excess = self._problem.program.excess(self._problem.constraints, self._values[1:])
            self.highest = np.maximum(self.highest, excess)

    def objective(self, z: Floats) -> float:
        cost = self._treatment.goal(self._evaluate(z))[0]
        lean = (self._problem.lean * self._x[self._problem.controls]).sum()
        return cost / self._scale + lean + self._treatment.price * z[self._size :].sum()

    def gradient(self, z: Floats) -> Floats:
        self._linearize(z)
        weights = self._treatment.goal(self._values)[1]
        gradient = (self._adjoint.gradient(weights / self._scale) + self._problem.lean) @ self._chain
        return finite(np.r_[gradient, np.full(len(self._slack_rows), self._treatment.price)])

    def constraints(self, z: Floats) -> Floats:
        values = self._evaluate(z)
        slack = np.bincount(self._slack_rows, self._slack_signs * z[self._size :], len(self._separate))
        aggregates = [aggregate(values)[0] for aggregate in self._treatment.aggregates]
        return np.r_[values[self._separate] / self._row_scale + slack, aggregates]

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows, columns = self._pattern
        return np.r_[rows, self._slack_rows], np.r_[columns, self._size + np.arange(len(self._slack_rows))]

    def jacobian(self, z: Floats) -> Floats:
        self._linearize(z)
        rows, columns = self._pattern
        count = len(self._separate)
        ends = np.searchsorted(rows, count + np.arange(len(self._treatment.aggregates) + 1))
        entries = np.zeros(len(rows))
        if first := ends[0]:
            jacobian = self._adjoint.dense_jacobian if self._few_controls else self._adjoint.jacobian
            separate = jacobian(self._separate) @ self._chain
            entries[:first] = _pick(separate, rows[:first], columns[:first]) / self._row_scale[rows[:first]]
        for aggregate, begin, end in zip(self._treatment.aggregates, ends[:-1], ends[1:], strict=True):
            gradient = self._adjoint.gradient(aggregate(self._values)[1]) @ self._chain
            entries[begin:end] = gradient[columns[begin:end]]
        return finite(np.r_[entries, self._slack_signs])


class ReducedNewton(Reduced):
    """With the exact reduced Hessian, which is cheap where few controls enter the state equations.

    It leaves out the aggregates' own curvature, so it stops, `tripped`, when one of them is about to bind.
    """

    _coordinates: Scaled

    def solve(self, options: Options, **settings: Any) -> Solution:
        newton = {"hessian_approximation": "exact", "mu_strategy": "monotone", "mu_init": 1e-3}
        return super().solve(options, **newton | settings)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        pattern = (
            sp.tril(self._adjoint.hessian_pattern + sp.identity(self._size)).tocsr().sorted_indices().tocoo()
        )
        self._entries = pattern.row, pattern.col
        return self._entries

    def hessian(self, z: Floats, multipliers: Floats, objective: float) -> Floats:
        self._linearize(z)
        self.tripped = any(aggregate(self._values)[0] > -0.1 for aggregate in self._treatment.aggregates)
        weights = self._weights(multipliers, objective)
        hessian = (self._adjoint.dense_hessian if self._adjoint.small else self._adjoint.hessian)(
            self._x, weights
        )
        (rows, columns), slope = self._entries, self._chain.data
        bend = self._adjoint.gradient(weights) * self._coordinates.curvature(z[: self._size])
        return finite(
            _pick(hessian, rows, columns) * slope[rows] * slope[columns] + bend[rows] * (rows == columns)
        )


def _pick(matrix: sp.csr_matrix | Floats, rows: Ints, columns: Ints) -> Floats:
    if isinstance(matrix, np.ndarray):
        return matrix[rows, columns]
    return np.asarray(matrix.tocsr().sorted_indices()[rows, columns]).ravel()
