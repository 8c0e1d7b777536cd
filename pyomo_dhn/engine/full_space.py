"""The same problem handed to IPOPT whole: every state a variable, every row separate, exact Hessian."""

from dataclasses import replace
from typing import Any

import numpy as np

from .ipopt import Callbacks, finite
from .problem import Options, Problem, Solution, Stop, objective_only, objective_unit
from .program import FEASIBLE, Floats, Ints
from .rows import Rows

_DEFAULTS = {
    "nlp_scaling_method": "none",
    "mu_init": 1e-3,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "constr_viol_tol": FEASIBLE / 10,
    "acceptable_constr_viol_tol": FEASIBLE / 10,
    "max_iter": 400,
}
#: Where IPOPT wanders far from the state equations and does not return, it is held closer to them.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"theta_max_fact": 1e-2},
    {"theta_max_fact": 1e-2, "mu_strategy": "adaptive", "max_iter": 1500},
)


class FullSpace(Callbacks):
    """Variables are scaled by their size at the start, and state equations by their largest derivative.

    IPOPT's variables are the states and then the controls. Its rows are the state equations and then
    the constraints, which include the bounds of the states.
    """

    def __init__(self, problem: Problem, x: Floats) -> None:
        program = problem.program
        system = problem.system
        columns = np.r_[system.states, problem.controls]
        movable = program.touching(columns)
        constraints = problem.constraints[movable[problem.constraints]]
        rows = np.r_[system.equations, constraints]

        self._problem = problem
        self._x = x.copy()
        self._columns = columns
        self._equation_count = len(system.equations)
        self._objective = Rows(program, np.zeros(1, np.intp), columns)
        self._rows = Rows(program, rows, columns)
        self._entries = self._rows.pattern.tocoo()

        nominal = program.nominal[columns]
        self._scale = nominal + np.where(nominal == 1, 0, abs(x[columns]))
        self._row_scale = np.r_[self._equation_scale(x), program.row_scale[constraints]]
        value, gradient = self._objective.linearize(x)
        self._objective_scale = objective_unit(value[0], gradient.toarray()[0] * self._scale)

        states = len(system.states)
        self.start = x[columns] / self._scale
        self.lower = np.r_[np.full(states, -np.inf), program.lower[problem.controls]] / self._scale
        self.upper = np.r_[np.full(states, np.inf), program.upper[problem.controls]] / self._scale
        targets = program.row_lower[system.equations]
        self.row_lower = program.row_lower[rows] / self._row_scale
        self.row_upper = np.r_[targets, program.row_upper[constraints]] / self._row_scale
        tie_break = np.broadcast_to(problem.tie_break, len(problem.controls))
        self._tie_break = np.r_[np.zeros(states), tie_break] * self._scale

    def _equation_scale(self, x: Floats) -> Floats:
        """Each state equation's largest derivative by a scaled variable, or 1 where it has none."""
        if not self._equation_count:
            return np.zeros(0)
        jacobian = self._rows.jacobian(x)[: self._equation_count]
        slopes = abs(jacobian.multiply(self._scale)).tocsr()
        steepest = np.nan_to_num(slopes.max(axis=1).toarray().ravel())
        return np.where(steepest > 0, steepest, 1.0)

    def solve(self, options: Options) -> Solution:
        iterations = 0
        for attempt in _ATTEMPTS:
            run = self.run(_DEFAULTS | attempt, options)
            iterations += run.iterations
            if run.stop not in (Stop.iterations, Stop.stalled, Stop.infeasible):
                break

        x = self._place(run.z).copy()
        point = self._problem.assess(x)
        if not self._states_are_solved(x):
            point = replace(point, objective=np.inf)  # not a state of the model at all
        multipliers = objective_only(self._problem.program.row_count)
        multipliers[self._rows.rows] = run.multipliers * self._objective_scale / self._row_scale
        stop = run.stop
        if stop is Stop.converged and not point.feasible:
            stop = Stop.infeasible
        return Solution(
            point=point,
            stop=stop,
            iterations=iterations,
            multipliers=multipliers,
            size=(len(self.start), len(self.row_lower)),
        )

    def _states_are_solved(self, x: Floats) -> bool:
        residual = self._rows.values(x) / self._row_scale - self.row_lower
        worst = abs(residual[: self._equation_count]).max(initial=0)
        return bool(worst <= FEASIBLE)

    def _place(self, z: Floats) -> Floats:
        """The column vector at `z`. The next call overwrites it."""
        self._x[self._columns] = z * self._scale
        return self._x

    # What cyipopt calls

    def objective(self, z: Floats) -> float:
        values = finite(self._objective.values(self._place(z)))
        return values[0] / self._objective_scale + self._tie_break @ z

    def gradient(self, z: Floats) -> Floats:
        jacobian = self._objective.jacobian(self._place(z))
        gradient = finite(jacobian.toarray()[0])
        return gradient * self._scale / self._objective_scale + self._tie_break

    def constraints(self, z: Floats) -> Floats:
        return finite(self._rows.values(self._place(z))) / self._row_scale

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._entries.row, self._entries.col

    def jacobian(self, z: Floats) -> Floats:
        entries = finite(self._rows.jacobian(self._place(z)).data)
        return entries * self._scale[self._entries.col] / self._row_scale[self._entries.row]

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """The entries of the objective, those of the constraints, and a zero. IPOPT adds up any that coincide.

        The zero is there because cyipopt takes an empty structure for a missing one.
        """
        objective_rows, objective_columns = self._objective.hessian_pattern
        rows, columns = self._rows.hessian_pattern
        return np.r_[objective_rows, rows, 0], np.r_[objective_columns, columns, 0]

    def hessian(self, z: Floats, multipliers: Floats, objective_weight: float) -> Floats:
        x = self._place(z)
        of_objective = self._objective.hessian(x, np.array([objective_weight / self._objective_scale]))
        of_constraints = self._rows.hessian(x, multipliers / self._row_scale)
        entries = finite(np.r_[of_objective, of_constraints, 0])
        rows, columns = self.hessianstructure()
        return entries * self._scale[rows] * self._scale[columns]
