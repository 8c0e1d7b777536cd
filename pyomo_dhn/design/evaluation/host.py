"""Sets a host's integers, and the linear part of a large one, against the network as the adjoint linearizes it.

The master program is over the host's variables and the controls u::

    minimize   the objective's gradient · u
    such that  the linearized rows stay within their bounds
               u stays within its bounds and, where it is not linear, within a trust region

If that has no solution, rows may be missed at a high price.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...engine.problem import Options, Point, Solution, Stop
from ...engine.program import Floats, Ints
from ..algorithms.highs import Basis, with_grace
from ..algorithms.milp import Milp
from ..parameters import Parameters
from ..problem.district import OBJECTIVE
from .layout import Layout

#: What a missed row costs, in units of the objective for each unit of the row's scale.
MISSED = 1e3
#: By how much HiGHS may miss a row.
_ROW_TOLERANCE = 1e-9


@dataclass(frozen=True)
class _Linearization:
    """The objective and the rows that enter the master, in terms of its variables u."""

    objective: float
    cost: Floats
    rows: Ints  # the program's
    matrix: sp.csr_matrix
    offset: Floats  # a row's value is matrix · u + offset


class Master:
    """It keeps the basis of its last linear program, to start the next from."""

    def __init__(self, options: Options, parameters: Parameters) -> None:
        self._options = options
        self._parameters = parameters
        self._basis: Basis | None = None

    def step(self, layout: Layout, x: Floats, radius: float, integers: bool) -> tuple[Floats, Floats | None]:
        """The master's solution, with states not yet solved, and its multipliers if it was a linear program.

        Controls that are not linear move by at most `radius` times their scale. Without `integers`, those stay.
        """
        program = layout.district.program
        columns = layout.equations.by_host.problem.controls
        is_integer = program.integer[columns]
        x = layout.problem.system.solve(x)
        linear = _linearize(layout, x)
        lower, upper = _trust_region(layout, x, radius, integers)
        objective_scale = max(abs(linear.objective), abs(linear.cost).max(initial=1.0))

        milp = Milp()
        milp.add_variables(
            "controls",
            len(columns),
            cost=linear.cost,
            lower=lower,
            upper=upper,
            integer=is_integer & integers,
        )
        milp.add_rows(
            "constraints",
            linear.matrix,
            lower=program.row_lower[linear.rows] - linear.offset,
            upper=program.row_upper[linear.rows] - linear.offset,
            miss_price=MISSED * objective_scale / program.row_scale[linear.rows],
            last_resort=True,
        )
        settings = {
            "primal_feasibility_tolerance": _ROW_TOLERANCE,
            "mip_rel_gap": self._parameters.host_gap,
            "mip_max_nodes": self._parameters.host_nodes,
        }
        deadline = with_grace(self._options.deadline)
        solution = milp.solve(deadline=deadline, basis=self._basis, **(settings | self._options.highs))

        if solution.found:
            values = solution.values("controls")
            rounded = values.round() + 0.0  # adding zero turns −0 into 0
            x[columns] = np.where(is_integer, rounded, values).clip(lower, upper)
        duals = solution.duals("constraints")
        if duals is None:
            return x, None
        self._basis = solution.basis
        return x, _multipliers(layout, linear.rows, duals)

    def settled(self, layout: Layout, x: Floats) -> Solution:
        """The best that a large host can do with these integers, and with the network as it is."""
        district = layout.district
        x, multipliers = self.step(layout, x, 0.0, integers=False)
        x = layout.problem.system.solve(x)
        point = layout.problem.assess(x)
        if not point.feasible:
            point = layout.rules.least_heads(x, self._options.deadline)
        converged = multipliers is not None and point.feasible
        return Solution(
            point=point,
            stop=Stop.converged if converged else Stop.infeasible,
            iterations=1,
            multipliers=_objective_alone(layout) if multipliers is None else multipliers,
            size=(len(district.hosted), len(district.carried_rows)),
        )

    def descend(self, layout: Layout, start: Point, tolerance: float) -> Solution:
        """Sequential linear programming in a trust region, which shrinks whenever a step does not pay."""
        best = self.settled(layout, start.x)
        radius = 0.0 if layout.rules.suffice else self._parameters.host_radius
        for _ in range(self._parameters.host_steps):
            if radius < tolerance**0.5 or self._options.expired:
                return best
            x, _ = self.step(layout, best.point.x, radius, integers=False)
            x = layout.problem.system.solve(x)
            point = layout.rules.least_heads(x, self._options.deadline)
            trial = self.settled(layout, point.x)
            if not _pays(trial.point, best.point, tolerance):
                radius /= self._parameters.host_radius_divisor
            if trial.point.rank < best.point.rank:
                best = trial
        return replace(best, stop=Stop.iterations)


def _pays(trial: Point, best: Point, tolerance: float) -> bool:
    """Whether the trial is better and, if the best is feasible, by more than the tolerance."""
    if trial.rank >= best.rank:
        return False
    gain = best.objective - trial.objective
    is_slight = best.feasible and gain < tolerance * abs(best.objective)
    return not is_slight


def _linearize(layout: Layout, x: Floats) -> _Linearization:
    """At a solved `x`. It leaves out the rows that nothing moves, and the network's own that are far from binding."""
    district = layout.district
    adjoint = layout.equations.by_host
    adjoint.linearize(x)
    jacobian = adjoint.whole_jacobian()  # the objective, and then the constraints
    rows = adjoint.problem.constraints
    values = adjoint.values[1:]

    moves = jacobian.getnnz(axis=1)[1:] > 0
    is_far = np.isin(rows, district.hydraulic_rows) & (
        district.program.excess(rows, values) < -district.parameters.host_near
    )
    kept = np.flatnonzero(moves & ~is_far)
    matrix = jacobian[1 + kept]
    return _Linearization(
        objective=adjoint.values[0],
        cost=jacobian[0].toarray()[0],
        rows=rows[kept],
        matrix=matrix,
        offset=values[kept] - matrix @ x[adjoint.problem.controls],
    )


def _trust_region(layout: Layout, x: Floats, radius: float, integers: bool) -> tuple[Floats, Floats]:
    """The lower and the upper bounds of the master's variables: the layout's controls, and then the host's."""
    district = layout.district
    program = district.program
    columns = layout.equations.by_host.problem.controls
    now = x[columns]
    is_other_control = np.isin(columns, district.other_controls)
    is_linear = np.r_[layout.rules.set_by_rule, np.ones(len(district.hosted), bool)]
    is_linear |= is_other_control & ~program.nonlinear[columns]

    scale = np.maximum(district.scale[columns], np.where(is_other_control, abs(now), 0.0))
    reach = np.where(is_linear, np.inf, radius * scale)
    reach[program.integer[columns]] = np.inf if integers else 0.0
    reach[np.isin(columns, layout.equations.held)] = 0.0
    lower = np.maximum(program.lower[columns], now - reach)
    upper = np.minimum(program.upper[columns], now + reach)
    return lower, upper


def _objective_alone(layout: Layout) -> Floats:
    """Multipliers for the program's rows that weigh no constraint."""
    multipliers = np.zeros(layout.district.program.row_count)
    multipliers[OBJECTIVE] = 1.0
    return multipliers


def _multipliers(layout: Layout, rows: Ints, duals: Floats) -> Floats:
    """Per row of the program. Those of the states' equations follow from the master's by the adjoint."""
    adjoint = layout.equations.by_host
    multipliers = _objective_alone(layout)
    multipliers[rows] = -duals
    weights = multipliers[adjoint.problem.outputs.rows]
    multipliers[layout.equations.pairs.equations] = adjoint.multipliers(weights)
    return multipliers
