"""The reduced problem (equation 16) as IPOPT sees it: design variables, aggregates, a few separate rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .adjoint import TANGENTS_PER_ADJOINT, Adjoint
from .aggregate import Aggregate
from .errors import ConvergenceError
from .ipopt import Callbacks, EvaluationError, finite
from .problem import Coordinates, Options, Scaled, Solution, Stop, objective_only
from .program import FEASIBLE, Floats, Ints

#: After this many trial points that defeat plain Newton steps, a shorter step is the cheaper remedy.
MOST_RESTARTS = 6
#: The usual price of a unit of violation, in units of the objective's scale.
PRICE = 1e2
#: A smaller fall of the merit function does not count as progress.
LEAST_PROGRESS = 1e-7
#: An aggregate that comes this close to its allowance is about to bind.
TRIP_MARGIN = 0.1
NO_OUTPUTS: Ints = np.zeros(0, np.intp)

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
_EXACT_HESSIAN = {"hessian_approximation": "exact", "mu_strategy": "monotone", "mu_init": 1e-3}


def model_objective(values: Floats) -> tuple[float, Floats]:
    return values[0], objective_only(len(values))


@dataclass(frozen=True)
class Treatment:
    """How constraints reach IPOPT, as numbers of the problem's outputs. The others are left out."""

    separate: Ints
    aggregates: list[Aggregate]
    elastic: Ints  # separate rows that may be violated at a price, so that IPOPT always has a solution
    price: float = PRICE
    #: What to minimize: takes the outputs, and gives a value and its gradient by them.
    goal: Callable[[Floats], tuple[float, Floats]] = model_objective
    max_move: Floats | float = np.inf  # longer trial steps are refused before they can defeat Newton
    patience: float = np.inf  # iterations without progress


class _Iterate(NamedTuple):
    variables: Floats  # IPOPT's: the coordinates and then the slacks
    x: Floats


class Reduced(Callbacks):
    """Minimize  goal / scale + price · Σ slacks  over the coordinates z and the slacks of the elastic rows.

    IPOPT's variables are z and then the slacks. Its rows are the separate ones, the elastic ones and the
    aggregates. The states are solved anew at each trial point, starting from the last accepted one.
    """

    z: Floats  # of the last accepted point
    highest: Floats  # each constraint's excess, over the iterates
    tripped: bool  # see `ReducedNewton`

    # At the last trial point.
    _x: Floats
    _values: Floats  # of the outputs
    _chain: sp.csr_matrix  # the controls' Jacobian by z

    def __init__(
        self,
        adjoint: Adjoint,
        coordinates: Coordinates,
        x: Floats,
        treatment: Treatment,
        scale: float,
        start: Floats | None = None,
    ) -> None:
        self._adjoint = adjoint
        self._problem = adjoint.problem
        self._coordinates = coordinates
        self._treatment = treatment
        self._scale = scale
        self._size = len(coordinates.start)
        self._restart_limit = self._problem.system.restarts + MOST_RESTARTS

        self.z = coordinates.start if start is None else start
        self.highest = np.full(len(self._problem.constraints), -np.inf)
        self.tripped = False
        self._accepted_x = x
        self._accepted_variables: Floats | None = None
        self._solved_at: Floats | None = None
        self._linearized = False

        self._best: _Iterate | None = None
        self._best_merit = np.inf
        self._least_barrier = np.inf
        self._last_progress = 0  # an iteration

        self._solve_states(self.z)
        self._set_up_rows()
        self._set_up_variables()
        self._pattern = self._find_pattern()

    def _set_up_rows(self) -> None:
        program = self._problem.program
        self._separate = np.r_[self._treatment.separate, self._treatment.elastic].astype(np.intp)
        rows = self._problem.outputs.rows[self._separate]
        self._row_scale = program.row_scale[rows]
        aggregates = len(self._treatment.aggregates)
        self.row_lower = np.r_[program.row_lower[rows] / self._row_scale, np.full(aggregates, -np.inf)]
        self.row_upper = np.r_[program.row_upper[rows] / self._row_scale, np.zeros(aggregates)]

    def _set_up_variables(self) -> None:
        """Each finite side of an elastic row gets a slack, which starts at that side's violation."""
        elastic = np.arange(len(self._treatment.separate), len(self._separate))
        with_upper = elastic[np.isfinite(self.row_upper[elastic])]
        with_lower = elastic[np.isfinite(self.row_lower[elastic])]
        self._slack_rows = np.r_[with_upper, with_lower]
        self._slack_signs = np.r_[-np.ones(len(with_upper)), np.ones(len(with_lower))]

        now = self._values[self._separate] / self._row_scale
        above = now[with_upper] - self.row_upper[with_upper]
        below = self.row_lower[with_lower] - now[with_lower]
        slacks = np.maximum(np.r_[above, below], 0)
        self.start = np.r_[self.z, slacks]
        self.lower = np.r_[self._coordinates.lower, np.zeros(len(slacks))]
        self.upper = np.r_[self._coordinates.upper, np.full(len(slacks), np.inf)]

    def _find_pattern(self) -> tuple[Ints, Ints]:
        """Row and column of each entry in the Jacobian by z, sorted by row."""
        members = [np.array([output]) for output in self._separate]
        members += [aggregate.outputs for aggregate in self._treatment.aggregates]
        indptr = np.cumsum([0, *map(len, members)])
        indices = np.concatenate([NO_OUTPUTS, *members])
        selection = sp.csr_matrix((np.ones(len(indices)), indices, indptr), (len(members), len(self._values)))
        chain_pattern = self._chain.copy()
        chain_pattern.data[:] = 1
        return _sorted_entries(self._adjoint.pattern(selection) @ chain_pattern)

    def solve(self, options: Options, **settings: Any) -> Solution:
        """Run IPOPT. A run that does not converge gives its best iterate."""
        run = self.run(_DEFAULTS | settings, options)
        variables = run.z
        if run.stop is not Stop.converged and self._best is not None:
            variables = self._best.variables
            self._accepted_x = self._best.x
        self.z = variables[: self._size]

        stop = run.stop
        if stop is Stop.time and not options.expired:  # `intermediate` gave up
            stop = Stop.stalled
        try:
            self._linearize(variables)
            weights = self._scale * self._output_weights(run.multipliers, 1.0)
            multipliers = self._adjoint.row_multipliers(weights)
        except EvaluationError:  # at a fold of the equations, the last accepted point has to do
            multipliers = objective_only(self._problem.program.row_count)
            if stop is Stop.converged:
                stop = Stop.stalled

        point = self._problem.assess(self._accepted_x)
        # The slacks alone cannot tell: short of convergence, the barrier keeps them all above zero.
        slack_used = (variables[self._size :] > 10 * FEASIBLE).any()
        if slack_used and not point.feasible and stop in (Stop.converged, Stop.stalled):
            stop = Stop.infeasible
        return Solution(
            point=point,
            stop=stop,
            iterations=run.iterations,
            multipliers=multipliers,
            size=(self._size, len(self.row_lower)),
        )

    def from_best(self) -> "Reduced":
        """The same problem, to start where `solve` ended."""
        return type(self)(
            self._adjoint, self._coordinates, self._accepted_x, self._treatment, self._scale, self.z
        )

    def _output_weights(self, multipliers: Floats, objective_weight: float) -> Floats:
        """IPOPT's Lagrangian, as a weight on each output."""
        of_separate = multipliers[: len(self._separate)]
        of_aggregates = multipliers[len(self._separate) :]
        weights = np.zeros(len(self._values))
        weights[self._separate] = of_separate / self._row_scale
        for aggregate, multiplier in zip(self._treatment.aggregates, of_aggregates, strict=True):
            _, gradient = aggregate(self._values)
            weights += multiplier * gradient
        weights[0] = objective_weight / self._scale
        return weights

    def _solve_states(self, z: Floats) -> None:
        """At `z`, unless they are solved there already."""
        if self._solved_at is not None and np.array_equal(z, self._solved_at):
            return
        self._solved_at = None  # and so it stays if Newton fails
        self._linearized = False
        controls, self._chain = self._coordinates.controls(z)
        x = self._accepted_x.copy()
        x[self._problem.controls] = controls
        system = self._problem.system
        self._x = system.solve(x, persist=system.restarts < self._restart_limit)
        self._values = self._problem.outputs.values(self._x)
        self._solved_at = z.copy()

    def _evaluate(self, variables: Floats) -> Floats:
        """The outputs at a trial point. An `EvaluationError` makes IPOPT shorten its step."""
        z = variables[: self._size]
        if (abs(z - self.z) > self._treatment.max_move).any():
            raise EvaluationError
        try:
            self._solve_states(z)
        except ConvergenceError:
            raise EvaluationError from None
        return finite(self._values)

    def _linearize(self, variables: Floats) -> None:
        """IPOPT asks for derivatives only at the points that it accepts."""
        self._evaluate(variables)
        self._accepted_variables = variables.copy()
        if self._linearized:
            return
        self._adjoint.linearize(self._x)
        self._linearized = True
        self._accepted_x = self._x
        self.z = variables[: self._size].copy()
        excess = self._problem.program.excess(self._problem.constraints, self._values[1:])
        self.highest = np.maximum(self.highest, excess)

    # What cyipopt calls

    def intermediate(self, mode: int, iteration: int, *figures: float) -> bool:
        """Keep the best iterate, and give up where there has long been no better one.

        Mixing has a kink wherever a flow reverses, and IPOPT can circle such a point for ever.
        """
        objective, violation, _, barrier = figures[:4]
        in_restoration = mode != 0
        merit = np.inf if in_restoration else objective + self._treatment.price * violation
        if merit < self._best_merit - LEAST_PROGRESS or barrier < self._least_barrier:
            self._last_progress = iteration
            self._least_barrier = min(barrier, self._least_barrier)
        if merit < self._best_merit and self._accepted_variables is not None:
            self._best_merit = merit
            self._best = _Iterate(variables=self._accepted_variables, x=self._accepted_x)
        patient = iteration - self._last_progress < self._treatment.patience
        return super().intermediate(mode, iteration) and patient and not self.tripped

    def objective(self, variables: Floats) -> float:
        cost, _ = self._treatment.goal(self._evaluate(variables))
        tie_break = (self._problem.tie_break * self._x[self._problem.controls]).sum()
        slacks = variables[self._size :]
        return cost / self._scale + tie_break + self._treatment.price * slacks.sum()

    def gradient(self, variables: Floats) -> Floats:
        self._linearize(variables)
        _, weights = self._treatment.goal(self._values)
        by_controls = self._adjoint.gradient(weights / self._scale) + self._problem.tie_break
        by_slacks = np.full(len(self._slack_rows), self._treatment.price)
        return finite(np.r_[by_controls @ self._chain, by_slacks])

    def constraints(self, variables: Floats) -> Floats:
        values = self._evaluate(variables)
        signed_slacks = self._slack_signs * variables[self._size :]
        relief = np.bincount(self._slack_rows, signed_slacks, len(self._separate))
        separate = values[self._separate] / self._row_scale + relief
        aggregates = [aggregate(values)[0] for aggregate in self._treatment.aggregates]
        return np.r_[separate, aggregates]

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows, columns = self._pattern
        slack_columns = self._size + np.arange(len(self._slack_rows))
        return np.r_[rows, self._slack_rows], np.r_[columns, slack_columns]

    def jacobian(self, variables: Floats) -> Floats:
        self._linearize(variables)
        rows, columns = self._pattern
        aggregates = self._treatment.aggregates
        # Where the entries of each aggregate begin, and where those of the last one end.
        starts = np.searchsorted(rows, len(self._separate) + np.arange(len(aggregates) + 1))
        entries = np.zeros(len(rows))
        if starts[0]:
            separate = slice(starts[0])
            entries[separate] = self._separate_entries(rows[separate], columns[separate])
        for aggregate, begin, end in zip(aggregates, starts[:-1], starts[1:], strict=True):
            _, weights = aggregate(self._values)
            gradient = self._adjoint.gradient(weights) @ self._chain
            entries[begin:end] = gradient[columns[begin:end]]
        return finite(np.r_[entries, self._slack_signs])

    def _separate_entries(self, rows: Ints, columns: Ints) -> Floats:
        few_controls = len(self._problem.controls) <= TANGENTS_PER_ADJOINT * len(self._separate)
        if self._adjoint.small and few_controls:
            by_controls = self._adjoint.dense_jacobian(self._separate)
        else:
            by_controls = self._adjoint.jacobian(self._separate)
        return _pick(by_controls @ self._chain, rows, columns) / self._row_scale[rows]


class ReducedNewton(Reduced):
    """With the exact reduced Hessian, which is cheap where few controls enter the state equations.

    It leaves out the aggregates' own curvature, so it stops, `tripped`, when one of them is about to bind.
    """

    _coordinates: Scaled
    _hessian_pattern: tuple[Ints, Ints]

    def solve(self, options: Options, **settings: Any) -> Solution:
        return super().solve(options, **(_EXACT_HESSIAN | settings))

    def hessianstructure(self) -> tuple[Ints, Ints]:
        with_diagonal = self._adjoint.hessian_pattern + sp.identity(self._size)
        self._hessian_pattern = _sorted_entries(sp.tril(with_diagonal))
        return self._hessian_pattern

    def hessian(self, variables: Floats, multipliers: Floats, objective_weight: float) -> Floats:
        """By the chain rule for controls u(z):  u′ ∇²L u′ + diag(∇L u″)."""
        self._linearize(variables)
        aggregates = self._treatment.aggregates
        self.tripped = any(aggregate(self._values)[0] > -TRIP_MARGIN for aggregate in aggregates)

        weights = self._output_weights(multipliers, objective_weight)
        if self._adjoint.small:
            by_controls = self._adjoint.dense_hessian(self._x, weights)
        else:
            by_controls = self._adjoint.hessian(self._x, weights)
        rows, columns = self._hessian_pattern
        slope = self._chain.data
        entries = _pick(by_controls, rows, columns) * slope[rows] * slope[columns]
        diagonal = self._adjoint.gradient(weights) * self._coordinates.curvature(variables[: self._size])
        return finite(entries + diagonal[rows] * (rows == columns))


def _sorted_entries(pattern: sp.spmatrix) -> tuple[Ints, Ints]:
    """Row and column of each entry, by row and then by column."""
    entries = pattern.tocsr().sorted_indices().tocoo()
    return entries.row.astype(np.intp), entries.col.astype(np.intp)


def _pick(matrix: sp.csr_matrix | Floats, rows: Ints, columns: Ints) -> Floats:
    """The entries at these places."""
    if isinstance(matrix, np.ndarray):
        return matrix[rows, columns]
    return np.asarray(matrix.tocsr().sorted_indices()[rows, columns]).ravel()
