"""Reduced-space optimization: with aggregated constraints, or with each one met exactly.

Constraints are named by their number among `Problem.outputs`, where 0 is the objective. `Point.excess` has
no entry for the objective, so the excess of an output stands at ``output - 1``.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .adjoint import Adjoint
from .aggregate import Aggregate
from .arrays import union, without
from .errors import ModelError
from .lagrangian import Lagrangian
from .problem import Coordinates, Options, Problem, Scaled, Solution, Stop, objective_only, objective_unit
from .program import SEPARATE, Floats, Ints
from .reduced import NO_OUTPUTS, PRICE, Reduced, ReducedNewton, Treatment

#: With more controls and inequalities than this, the aggregate is the cheap way to learn which rows will bind.
MANY = 20
#: With more controls and inequalities than this, no row gets an adjoint of its own.
LARGE = 200
#: Separate rows are dense in the controls. Past this many entries, the aggregate has to carry the rest.
MOST_ENTRIES = 400_000
#: Past this, the Hessian is approximated from gradients.
MOST_TANGENT_ENTRIES = 4_000_000
#: How many working sets are tried.
MOST_ROUNDS = 12

#: The aggregate's sharpness in the runs that look for the first working set.
SCREENING_GAMMAS = (30.0, 300.0)
#: Its sharpness as a loose guard on the rows outside the working set, and where it has to enforce them.
GUARD_GAMMA = 30.0
ENFORCING_GAMMA = 1e3
#: The room that a guard leaves above the worst of its rows, as a share of their scale.
GUARD_MARGIN = 0.3
#: A row that is within this share of its scale from its bound might bind.
NEAR_BOUND = 0.3
#: So many of each block's tightest rows join the working set, however far they are from their bounds.
ALWAYS_TIGHTEST = 2
#: While rows stay violated, the price of violation grows by this factor, up to the highest.
PRICE_GROWTH = 1e2
HIGHEST_PRICE = 1e6

#: A run with this tolerance gives the result. Looser ones only guide a search.
FINAL_TOLERANCE = 1e-8
FINAL_ITERATIONS = 500
#: A final run that stalls is resumed so often, while the objective falls by this share.
MOST_RESUMPTIONS = 8
LEAST_GAIN = 1e-6
#: With a small barrier and no push away from the bounds, a run stays where the last one ended.
_WARM = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}


class Optimizer:
    """Sorts a problem's constraints by what they need, and runs IPOPT on them."""

    separate: Ints  # outputs that are always constraints of their own
    pooled: Ints  # inequalities on the states, which an aggregate can stand in for

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.adjoint = Adjoint(problem)

        program = problem.program
        rows = problem.constraints
        by_states = program.touching(problem.system.states)[rows]
        by_controls = program.touching(problem.controls)[rows]
        grouped = program.row_group[rows] != SEPARATE
        lower = program.row_lower[rows]
        upper = program.row_upper[rows]
        inequality = (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))
        poolable = by_states & grouped & inequality
        self.separate = 1 + np.flatnonzero((by_states | by_controls) & ~poolable)
        self.pooled = 1 + np.flatnonzero(poolable)

    @cached_property
    def controls_per_row(self) -> int:
        """How many controls a row of the reduced Jacobian depends on, at most."""
        return max(self.adjoint.most_controls, 1)

    def aggregates(self, outputs: Ints, gamma: float, allowance: float = 0.0) -> list[Aggregate]:
        """One aggregate for each group among these outputs."""
        program = self.problem.program
        rows = self.problem.outputs.rows
        group = program.row_group[rows[outputs]]
        members = (outputs[group == number] for number in np.unique(group))
        return [Aggregate.of(program, rows[own], own, gamma, allowance) for own in members]

    def objective_scale(self, coordinates: Coordinates, x: Floats) -> float:
        """The unit in which IPOPT sees the objective. Leaves the adjoint linearized at `x`."""
        self.adjoint.linearize(self.problem.system.solve(x))
        values = self.adjoint.values
        undefined = self.problem.outputs.rows[~np.isfinite(values)]
        if len(undefined):
            raise ModelError(f"NaN or infinity in {self.problem.program.name_rows(undefined)}")
        _, chain = coordinates.controls(coordinates.start)
        gradient = self.adjoint.objective_gradient() @ chain
        return objective_unit(values[0], gradient)

    def at_rest(self, x: Floats) -> Solution:
        """The solution of a problem without controls."""
        problem = self.problem
        point = problem.assess(problem.system.solve(x))
        self.adjoint.linearize(point.x)
        weights = objective_only(len(self.adjoint.values))
        return Solution(
            point=point,
            stop=Stop.converged if point.feasible else Stop.infeasible,
            iterations=0,
            multipliers=self.adjoint.row_multipliers(weights),
            size=(0, 0),
        )

    def minimize(
        self,
        coordinates: Scaled,
        x: Floats,
        options: Options,
        tolerance: float = FINAL_TOLERANCE,
        max_move: Floats | float = np.inf,
        gives_up: Callable[[Floats], bool] | None = None,
    ) -> Solution:
        """A local optimum that meets each constraint, or else the point that violates them least.

        Large problems go to the augmented Lagrangian, and the others to the working-set method. The former stalls
        at once where the caller sees a kink in a round's column vector, and `gives_up`.
        """
        x = self.problem.with_controls(x, coordinates, coordinates.start)
        if min(self.controls_per_row, len(self.pooled)) > LARGE:
            lagrangian = Lagrangian(self.adjoint, coordinates, self.pooled, self.separate, gives_up)
            return lagrangian.minimize(x, options, max_move)
        return _WorkingSetMethod(self, coordinates, x, options, tolerance, max_move).minimize()


class _WorkingSetMethod:
    """One minimization in rounds. With W the working set, each round has IPOPT solve

        minimize    f / scale + price · Σ s
        subject to  c ≤ s and s ≥ 0 for each row in W,  KS(the other pooled rows) ≤ allowance,  the separate rows.

    The inequalities that bind are in W and get an adjoint each. The aggregate stays as a loose guard on
    the others, and any of those that an iterate violates joins W in the next round.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        coordinates: Scaled,
        x: Floats,
        options: Options,
        tolerance: float,
        max_move: Floats | float,
    ) -> None:
        self._optimizer = optimizer
        self._problem = optimizer.problem
        self._adjoint = optimizer.adjoint
        self._coordinates = coordinates
        self._options = options
        self._tolerance = tolerance
        self._max_move = max_move
        self._start = self._problem.assess(self._problem.system.solve(x))
        self._scale = optimizer.objective_scale(coordinates, self._start.x)

        # What changes from round to round.
        self._point = self._start
        self._z = coordinates.start
        self._separate = optimizer.separate
        self._working = NO_OUTPUTS
        self._price = PRICE
        self._iterations = 0

    def minimize(self) -> Solution:
        optimizer = self._optimizer
        blocks = max(self._adjoint.block_pattern.shape[1], 1)
        if min(optimizer.controls_per_row, len(optimizer.pooled) / blocks) > MANY:
            self._screen()
        self._working = self._tightest(self._point.excess, optimizer.pooled)
        if len(optimizer.pooled) <= MANY * blocks and len(optimizer.separate) > MANY:
            # A host that ties many periods together moves them all far. Guards would trip, round after round.
            self._working = optimizer.pooled
        self._relax_surplus_equalities()

        for _ in range(MOST_ROUNDS):
            guarded = without(optimizer.pooled, self._working)
            full = len(self._working) * optimizer.controls_per_row >= MOST_ENTRIES
            reduced, solution = self._solve_round(guarded, full)
            self._advance(reduced, solution)
            if full or solution.stop in (Stop.time, Stop.unbounded):
                break
            if not self._prepare_next_round(reduced, solution, guarded):
                break

        stop = solution.stop
        if stop is Stop.converged and not self._point.feasible:
            stop = Stop.infeasible
        return replace(solution, stop=stop, iterations=self._iterations)

    def _screen(self) -> None:
        """Approach the optimum with every inequality in the aggregate, to see which ones are tight there."""
        for gamma in SCREENING_GAMMAS:
            treatment = Treatment(
                separate=self._separate,
                aggregates=self._optimizer.aggregates(self._optimizer.pooled, gamma),
                elastic=NO_OUTPUTS,
                max_move=self._max_move,
                patience=30,
            )
            reduced = self._reduced(Reduced, treatment)
            self._advance(reduced, reduced.solve(self._options, tol=1e-4, max_iter=100))

    def _relax_surplus_equalities(self) -> None:
        """IPOPT refuses more equalities than variables. In the working set, they have slacks."""
        program = self._problem.program
        rows = self._problem.outputs.rows[self._separate]
        equality = program.row_lower[rows] == program.row_upper[rows]
        if equality.sum() > len(self._z):
            self._working = union(self._working, self._separate[equality])
            self._separate = self._separate[~equality]

    def _solve_round(self, guarded: Ints, full: bool) -> tuple[Reduced, Solution]:
        """Run IPOPT on the present working set. Where that is `full`, the aggregate enforces the rest."""
        patience = 10 + min(2 * len(self._z), 50)
        treatment = Treatment(
            separate=self._separate,
            aggregates=self._optimizer.aggregates(guarded, ENFORCING_GAMMA)
            if full
            else self._guards(guarded),
            elastic=self._working,
            price=self._price,
            max_move=self._max_move,
            patience=patience,
        )
        exact_hessian = not full and self._adjoint.tangent_entries <= MOST_TANGENT_ENTRIES
        final = self._tolerance <= FINAL_TOLERANCE
        most_iterations = FINAL_ITERATIONS if final else 20 + 3 * patience

        reduced = self._reduced(ReducedNewton if exact_hessian else Reduced, treatment)
        solution = reduced.solve(self._options, **self._tolerances, max_iter=most_iterations)
        if exact_hessian and final:
            return self._resume(reduced, solution)
        return reduced, solution

    def _guards(self, guarded: Ints) -> list[Aggregate]:
        """Aggregates that hold with a margin at the present point."""
        most_overshoot = np.log(2 * len(guarded) + 1) / GUARD_GAMMA  # a row may have two sides
        worst = self._point.excess[guarded - 1].max(initial=0.0)
        return self._optimizer.aggregates(guarded, GUARD_GAMMA, GUARD_MARGIN + most_overshoot + worst)

    def _resume(self, reduced: Reduced, solution: Solution) -> tuple[Reduced, Solution]:
        """Go on from the best iterate of a run that stalled, for as long as that gains anything.

        A pipe at rest loses no heat, so the optimum may lie in a narrow valley where some flow is zero.
        IPOPT's filter accepts steps uphill, which leave such a valley, and so the run ends far from its best.
        """
        for _ in range(MOST_RESUMPTIONS):
            if solution.stop is not Stop.stalled or not solution.point.feasible or reduced.tripped:
                break
            again = reduced.from_best()
            further = again.solve(self._options, **self._tolerances, **_WARM)
            gain = solution.point.objective - further.point.objective
            least_gain = LEAST_GAIN * abs(solution.point.objective)
            if not further.point.feasible or gain < -least_gain:
                break
            reduced = again
            solution = replace(further, iterations=solution.iterations + further.iterations)
            if gain < least_gain:
                break
        return reduced, solution

    def _prepare_next_round(self, reduced: Reduced, solution: Solution, guarded: Ints) -> bool:
        """Raise the price and extend the working set as needed. False if another round would not help."""
        excess = solution.point.excess
        if solution.stop is not Stop.converged:
            excess = np.maximum(excess, reduced.highest)
        infeasible = solution.stop is Stop.infeasible
        may_raise_price = infeasible and self._price < HIGHEST_PRICE

        if may_raise_price and self._start.feasible:
            # It was the objective that led out of the feasible region, so go back.
            self._point = self._start
            self._z = self._coordinates.start
            self._price *= PRICE_GROWTH
        elif may_raise_price and self._higher_price_would_help(solution):
            self._price *= PRICE_GROWTH
        else:
            guarded_row_violated = (excess[guarded - 1] > 0).any()
            hopeless = infeasible and not reduced.tripped
            if hopeless or not guarded_row_violated:
                return False
        self._working = union(self._working, self._tightest(excess, guarded))
        return True

    def _higher_price_would_help(self, solution: Solution) -> bool:
        """Whether the objective keeps the worst row violated: its gradient is a match for that row's pull."""
        rows = self._problem.outputs.rows
        weights = np.zeros(len(rows))
        if len(self._working):
            worst = self._working[np.argmax(solution.point.excess[self._working - 1])]
            weights[worst] = solution.multipliers[rows[worst]]
        self._problem.system.solve(solution.point.x)  # the adjoint needs the factorization there
        self._adjoint.linearize(solution.point.x)
        objective_pull = abs(self._adjoint.objective_gradient()).max(initial=0)
        row_pull = abs(self._adjoint.gradient(weights)).max(initial=0)
        return bool(1e-3 * objective_pull < row_pull < 10 * objective_pull)

    def _tightest(self, excess: Floats, outputs: Ints) -> Ints:
        """In each independent block, the very tightest rows, and as many near their bounds as might bind."""
        tightest_first = outputs[np.argsort(-excess[outputs - 1], kind="stable")]
        rank = _rank_within(self._block_of(tightest_first))
        near = excess[tightest_first - 1] > -NEAR_BOUND
        controls = self._optimizer.controls_per_row
        most = min(2 * controls + 4, math.ceil(MOST_ENTRIES / controls))
        chosen = (rank < ALWAYS_TIGHTEST) | (near & (rank < most))
        return np.sort(tightest_first[chosen])

    def _block_of(self, outputs: Ints) -> Ints:
        """For each output, one of the independent blocks that it depends on."""
        pattern = self._adjoint.block_pattern
        if not pattern.nnz:
            return np.zeros_like(outputs)
        first_entry = pattern.indptr[outputs].clip(max=pattern.nnz - 1)
        return pattern.indices[first_entry]

    @property
    def _tolerances(self) -> dict[str, float]:
        return {"tol": self._tolerance, "acceptable_tol": 1e3 * self._tolerance, "acceptable_iter": 5}

    def _reduced(self, kind: type[Reduced], treatment: Treatment) -> Reduced:
        return kind(self._adjoint, self._coordinates, self._point.x, treatment, self._scale, self._z)

    def _advance(self, reduced: Reduced, solution: Solution) -> None:
        self._point = solution.point
        self._z = reduced.z
        self._iterations += solution.iterations


def _rank_within(groups: Ints) -> Ints:
    """For each item, how many earlier ones are in its group."""
    order = np.argsort(groups, kind="stable")
    group_start = np.searchsorted(groups[order], groups[order])
    rank = np.empty(len(groups), np.intp)
    rank[order] = np.arange(len(groups)) - group_start
    return rank
