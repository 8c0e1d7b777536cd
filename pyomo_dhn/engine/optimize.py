"""Reduced-space optimization: with aggregated constraints, or with each one met exactly."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from .adjoint import Adjoint
from .aggregate import Aggregate
from .errors import ModelError
from .lagrangian import Lagrangian
from .problem import Coordinates, Options, Problem, Scaled, Solution, Stop, objective_unit
from .program import Floats, Ints
from .reduced import Reduced, ReducedNewton, Treatment

#: Separate rows are dense in the controls. Past this many entries, the aggregate has to carry the rest.
MOST_ENTRIES = 400_000
#: Past this, the Hessian is approximated from gradients.
MOST_TANGENT_ENTRIES = 4_000_000
MOST_ROUNDS = 12
MANY = 20
#: With more controls and inequalities than this, no row gets an adjoint of its own.
LARGE = 200
#: A run with this tolerance gives the result. Looser ones only guide a search.
FINAL_TOLERANCE = 1e-8
#: A final run that stalls is resumed so often, while the objective falls by this share.
MOST_RESUMPTIONS = 8
LEAST_GAIN = 1e-6
#: With a small barrier and no push away from the bounds, a run stays where the last one ended.
_WARM = {"mu_init": 1e-6, "bound_push": 1e-8, "bound_frac": 1e-8}


class Optimizer:
    """Sorts a problem's constraints by what they need, and runs IPOPT on them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.adjoint = problem, Adjoint(problem)
        program, rows = problem.program, problem.constraints
        by_states = program.touching(problem.system.states)[rows]
        moving = by_states | program.touching(problem.controls)[rows]
        grouped = np.array([program.row_group[row] is not None for row in rows], bool)
        poolable = by_states & grouped & (program.row_lower[rows] < program.row_upper[rows])
        poolable &= np.isfinite(program.row_lower[rows]) | np.isfinite(program.row_upper[rows])
        self.separate = 1 + np.flatnonzero(moving & ~poolable)
        self.pooled = 1 + np.flatnonzero(poolable)

    def aggregates(self, outputs: Ints, gamma: float, allowance: float = 0.0) -> list[Aggregate]:
        """One aggregate for each group among these outputs."""
        program, rows = self.problem.program, self.problem.outputs.rows
        groups = defaultdict(list)
        for output in outputs.tolist():
            groups[program.row_group[rows[output]]].append(output)
        return [Aggregate.of(program, rows[g], np.array(g), gamma, allowance) for g in groups.values()]

    def objective_scale(self, coordinates: Coordinates, x: Floats) -> float:
        """Leaves the adjoint linearized at `x`."""
        x = self.problem.system.solve(x)
        self.adjoint.linearize(x)
        values = self.adjoint.values
        if len(bad := self.problem.outputs.rows[~np.isfinite(values)]):
            raise ModelError(f"NaN or infinity in {self.problem.program.name_rows(bad)}")
        gradient = (
            self.adjoint.gradient(np.eye(1, len(values))[0]) @ coordinates.controls(coordinates.start)[1]
        )
        return objective_unit(values[0], gradient)

    def at_rest(self, x: Floats) -> Solution:
        """The solution of a problem without controls."""
        problem = self.problem
        point = problem.assess(problem.system.solve(x))
        self.adjoint.linearize(point.x)
        multipliers = np.eye(1, len(problem.program.components))[0]
        multipliers[problem.system.equations] = self.adjoint.multipliers(multipliers[problem.outputs.rows])
        return Solution(point, Stop.converged if point.feasible else Stop.infeasible, 0, multipliers, (0, 0))

    def minimize(
        self,
        coordinates: Scaled,
        x: Floats,
        options: Options,
        tolerance: float = 1e-8,
        max_move: Floats | float = np.inf,
    ) -> Solution:
        """A local optimum that meets each constraint, or else the point that violates them least.

        The inequalities that bind leave the aggregate and get an adjoint each. The aggregate stays as a
        loose guard on the others, and any of those that an iterate violates joins in the next round.
        """
        problem = self.problem
        x = x.copy()
        x[problem.controls] = coordinates.controls(coordinates.start)[0]
        if min(self._controls, len(self.pooled)) > LARGE:
            return Lagrangian(self.adjoint, coordinates, self.pooled, self.separate).minimize(
                x, options, max_move
            )
        point = problem.assess(problem.system.solve(x))
        scale = self.objective_scale(coordinates, point.x)
        z, iterations, price, start = coordinates.start, 0, 1e2, point
        if min(self._controls, len(self.pooled) / self._blocks) > MANY:
            # With many controls, the aggregate is the cheap way to learn which rows will bind.
            for gamma in (30.0, 300.0):
                aggregates = self.aggregates(self.pooled, gamma)
                treatment = Treatment(
                    self.separate, aggregates, self.pooled[:0], max_move=max_move, patience=30
                )
                reduced = Reduced(self.adjoint, coordinates, point.x, treatment, scale, z)
                solution = reduced.solve(options, tol=1e-4, max_iter=100)
                point, z, iterations = solution.point, reduced.z, iterations + solution.iterations

        working, separate = self._tightest(point.excess, self.pooled), self.separate
        rows = problem.outputs.rows[separate]
        if (equal := problem.program.row_lower[rows] == problem.program.row_upper[rows]).sum() > len(z):
            working, separate = (
                np.union1d(working, separate[equal]),
                separate[~equal],
            )  # IPOPT refuses so many without slacks
        for _ in range(MOST_ROUNDS):
            rest = np.setdiff1d(self.pooled, working)
            crowded = len(working) * self._controls >= MOST_ENTRIES
            allowance = 0.3 + np.log(2 * len(rest) + 1) / 30 + point.excess[rest - 1].max(initial=0.0)
            guards = self.aggregates(rest, 1e3) if crowded else self.aggregates(rest, 30.0, allowance)
            patience = 10 + min(2 * len(z), 50)
            treatment = Treatment(separate, guards, working, price, max_move=max_move, patience=patience)
            exact = not crowded and self.adjoint.tangent_entries <= MOST_TANGENT_ENTRIES
            reduced = (ReducedNewton if exact else Reduced)(
                self.adjoint, coordinates, point.x, treatment, scale, z
            )
            most = 500 if tolerance <= FINAL_TOLERANCE else 20 + 3 * patience
            solution = reduced.solve(
                options, tol=tolerance, acceptable_tol=1e3 * tolerance, acceptable_iter=5, max_iter=most
            )
            if exact and tolerance <= FINAL_TOLERANCE:
                reduced, solution = self._resumed(reduced, solution, options, tolerance)
            point, z, iterations = solution.point, reduced.z, iterations + solution.iterations
            if solution.stop in (Stop.time, Stop.unbounded) or crowded:
                break
            excess = (
                point.excess if solution.stop is Stop.converged else np.maximum(point.excess, reduced.highest)
            )
            underpriced = solution.stop is Stop.infeasible and price < 1e6
            if underpriced and start.feasible:  # so it was the objective that led out
                working = np.union1d(working, self._tightest(excess, rest))
                point, z, price = start, coordinates.start, 1e2 * price
                continue
            if underpriced and self._could_improve(solution, working):
                price *= 1e2
            elif not (excess[rest - 1] > 0).any() or (
                solution.stop is Stop.infeasible and not reduced.tripped
            ):
                break
            working = np.union1d(working, self._tightest(excess, rest))
        stop = Stop.infeasible if solution.stop is Stop.converged and not point.feasible else solution.stop
        return replace(solution, stop=stop, iterations=iterations)

    def _resumed(
        self, reduced: Reduced, solution: Solution, options: Options, tolerance: float
    ) -> tuple[Reduced, Solution]:
        """Goes on from the best iterate of a run that stalled, for as long as that gains anything.

        A pipe at rest loses no heat, so the optimum may lie in a narrow valley where some flow is zero.
        IPOPT's filter accepts steps uphill, which leave such a valley, and so the run ends far from its best.
        """
        for _ in range(MOST_RESUMPTIONS):
            if solution.stop is not Stop.stalled or not solution.point.feasible or reduced.tripped:
                break
            again = reduced.from_best()
            further = again.solve(
                options, tol=tolerance, acceptable_tol=1e3 * tolerance, acceptable_iter=5, **_WARM
            )
            further = replace(further, iterations=solution.iterations + further.iterations)
            gain = solution.point.objective - further.point.objective
            least_gain = LEAST_GAIN * abs(solution.point.objective)
            if not further.point.feasible or gain < -least_gain:
                break
            reduced = again
            solution = further
            if gain < least_gain:
                break
        return reduced, solution

    @cached_property
    def _controls(self) -> int:
        """How many controls a row of the reduced Jacobian depends on, at most."""
        return max(self.adjoint.most_controls, 1)

    @property
    def _blocks(self) -> int:
        return max(self.adjoint.block_pattern.shape[1], 1)

    def _tightest(self, excess: Floats, outputs: Ints) -> Ints:
        """In each independent block, the two tightest rows, and as many near their bounds as might bind."""
        outputs = outputs[np.argsort(-excess[outputs - 1], kind="stable")]
        pattern = self.adjoint.block_pattern
        block = (
            pattern.indices[pattern.indptr[outputs].clip(max=pattern.nnz - 1)] if pattern.nnz else 0 * outputs
        )
        order = np.argsort(block, kind="stable")
        rank = np.empty(len(outputs), np.intp)
        rank[order] = np.arange(len(outputs)) - np.searchsorted(block[order], block[order])
        most = min(2 * self._controls + 4, -(-MOST_ENTRIES // self._controls))
        return np.sort(outputs[(rank < 2) | ((rank < most) & (excess[outputs - 1] > -0.3))])

    def _could_improve(self, solution: Solution, working: Ints) -> bool:
        """Whether the objective is what keeps rows violated, so that a higher price on them would help."""
        rows = self.problem.outputs.rows
        pull = np.zeros(len(rows))
        pull[working] = solution.multipliers[rows[working]]
        self.problem.system.solve(solution.point.x)
        self.adjoint.linearize(solution.point.x)
        objective = abs(self.adjoint.gradient(np.eye(1, len(rows))[0])).max(initial=0)
        worst = working[np.argmax(solution.point.excess[working - 1])] if len(working) else 0
        alone = abs(self.adjoint.gradient(pull * (np.arange(len(rows)) == worst))).max(initial=0)
        return bool(1e-3 * objective < alone < 10 * objective)
