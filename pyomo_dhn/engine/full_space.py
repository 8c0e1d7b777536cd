"""The same problem handed to IPOPT whole: every state a variable, every row separate, exact Hessian."""

from dataclasses import replace
from typing import Any

import numpy as np

from .ipopt import Callbacks, finite
from .problem import Options, Problem, Solution, Stop, objective_unit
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
    """Variables are scaled by their size at the start, and state equations by their largest derivative."""

    def __init__(self, problem: Problem, x: Floats) -> None:
        self._problem, self._x = problem, x.copy()
        program, system = problem.program, problem.system
        self._columns = columns = np.r_[system.states, problem.controls]
        constraints = problem.constraints[program.touching(columns)[problem.constraints]]
        rows = np.r_[system.equations, constraints]
        self._objective, self._rows = (
            Rows(program, np.zeros(1, np.intp), columns),
            Rows(program, rows, columns),
        )

        self._scale = program.nominal[columns] + np.where(program.nominal[columns] == 1, 0, abs(x[columns]))
        held, states = len(system.equations), len(system.states)
        slopes = abs(self._rows.jacobian(x)[:held].multiply(self._scale)).tocsr()
        steepest = np.nan_to_num(slopes.max(axis=1).toarray().ravel()) if held else np.zeros(0)
        self._row_scale = np.r_[np.where(steepest > 0, steepest, 1.0), program.row_scale[constraints]]
        value, gradient = self._objective.linearize(x)
        self._objective_scale = objective_unit(value[0], gradient.toarray()[0] * self._scale)

        # The bounds of states are among the constraints.
        self.start = x[columns] / self._scale
        self.lower = np.r_[np.full(states, -np.inf), program.lower[problem.controls]] / self._scale
        self.upper = np.r_[np.full(states, np.inf), program.upper[problem.controls]] / self._scale
        self.row_lower = program.row_lower[rows] / self._row_scale
        self.row_upper = (
            np.r_[program.row_lower[system.equations], program.row_upper[constraints]] / self._row_scale
        )
        self._lean = (
            np.r_[np.zeros(states), np.broadcast_to(problem.lean, len(problem.controls))] * self._scale
        )
        self._entries = self._rows.pattern.tocoo()

    def solve(self, options: Options) -> Solution:
        iterations = 0
        for attempt in _ATTEMPTS:
            run = self.run(_DEFAULTS | attempt, options)
            iterations += run.iterations
            if run.stop not in (Stop.iterations, Stop.stalled, Stop.infeasible):
                break
        x = self._place(run.z).copy()
        multipliers = np.zeros(len(self._problem.program.components))
        multipliers[0] = 1.0
        multipliers[self._rows.rows] = run.multipliers * self._objective_scale / self._row_scale
        point = self._problem.assess(x)
        held = len(self._problem.system.equations)
        if not abs(self._rows.values(x) / self._row_scale - self.row_lower)[:held].max(initial=0) <= FEASIBLE:
            point = replace(point, objective=np.inf)  # not a state of the model at all
        stop = Stop.infeasible if run.stop is Stop.converged and not point.feasible else run.stop
        return Solution(point, stop, iterations, multipliers, (len(self.start), len(self.row_lower)))

    def _place(self, z: Floats) -> Floats:
        self._x[self._columns] = z * self._scale
        return self._x

    def objective(self, z: Floats) -> float:
        return finite(self._objective.values(self._place(z)))[0] / self._objective_scale + self._lean @ z

    def gradient(self, z: Floats) -> Floats:
        gradient = finite(self._objective.jacobian(self._place(z)).toarray()[0])
        return gradient * self._scale / self._objective_scale + self._lean

    def constraints(self, z: Floats) -> Floats:
        return finite(self._rows.values(self._place(z))) / self._row_scale

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._entries.row, self._entries.col

    def jacobian(self, z: Floats) -> Floats:
        entries = finite(self._rows.jacobian(self._place(z)).data)
        return entries * self._scale[self._entries.col] / self._row_scale[self._entries.row]

    def hessianstructure(self) -> tuple[Ints, Ints]:
        """The two parts may name an entry twice, which IPOPT adds up."""
        (a, b), (c, d) = self._objective.hessian_pattern, self._rows.hessian_pattern
        return np.r_[a, c, 0], np.r_[b, d, 0]  # cyipopt takes an empty structure for a missing one

    def hessian(self, z: Floats, multipliers: Floats, weight: float) -> Floats:
        x, (rows, columns) = self._place(z), self.hessianstructure()
        objective = self._objective.hessian(x, np.array([weight / self._objective_scale]))
        entries = np.r_[objective, self._rows.hessian(x, multipliers / self._row_scale), 0]
        return finite(entries) * self._scale[rows] * self._scale[columns]
