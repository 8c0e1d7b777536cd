"""A host's integers, and the linear part of a large one, set by HiGHS against the network linearized by the adjoint."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...engine.problem import Options, Point, Solution, Stop
from ...engine.program import Floats
from ..algorithms.highs import elastic, with_grace
from ..parameters import Parameters
from .layout import Layout

#: The network's own inequalities enter the master when they are this near their bounds.
NEAR = 0.5
#: What a missed row costs, in units of the objective for each unit of the row's scale.
MISSED = 1e3


class Master:
    """Minimizes the linearized objective over the host's variables and the controls, under the linearized rows."""

    def __init__(self, options: Options, parameters: Parameters) -> None:
        self._options, self._parameters = options, parameters
        self._basis: Any = None

    def step(self, layout: Layout, x: Floats, radius: float, integers: bool) -> tuple[Floats, Floats | None]:
        """The master's solution, with states not yet solved, and its multipliers if it was a linear program.

        Controls that are not linear move by at most `radius` times their scale. Without `integers`, those stay.
        """
        district, program, adjoint = layout.district, layout.district.program, layout.by_host
        adjoint.linearize(x := layout.problem.system.solve(x))
        columns, rows, jacobian = (
            adjoint.problem.controls,
            adjoint.problem.constraints,
            adjoint.whole_jacobian(),
        )
        now, whole = x[columns], program.integer[columns]
        own = np.isin(rows, district.hydraulic_rows) & (program.excess(rows, adjoint.values[1:]) < -NEAR)
        kept = np.flatnonzero((jacobian.getnnz(axis=1)[1:] > 0) & ~own)
        matrix, cost, rows = jacobian[1 + kept], jacobian[0].toarray()[0], rows[kept]
        offset = adjoint.values[1 + kept] - matrix @ now
        linear = np.r_[layout.by_rule, np.ones(len(district.hosted), bool)] | (
            ~program.nonlinear[columns] & np.isin(columns, district.other_controls)
        )
        reach = np.where(
            whole,
            np.inf if integers else 0.0,
            np.where(
                linear,
                np.inf,
                radius
                * np.maximum(district.scale[columns], abs(now) * np.isin(columns, district.other_controls)),
            ),
        )
        lower, upper = (
            np.maximum(program.lower[columns], now - reach),
            np.minimum(program.upper[columns], now + reach),
        )
        price = MISSED * max(abs(adjoint.values[0]), abs(cost).max(initial=1.0)) / program.row_scale[rows]
        found = elastic(
            cost,
            lower,
            upper,
            whole & integers,
            [(matrix, program.row_lower[rows] - offset, program.row_upper[rows] - offset)],
            price,
            basis=self._basis,
            primal_feasibility_tolerance=1e-9,
            mip_rel_gap=self._parameters.host_gap,
            mip_max_nodes=self._parameters.host_nodes,
            deadline=with_grace(self._options.deadline),
        )
        if found.x is not None:
            x[columns] = np.where(whole, found.x.round() + 0.0, found.x).clip(lower, upper)
        if found.duals is None:
            return x, None
        self._basis, multipliers = found.basis, np.eye(1, len(program.components))[0]
        multipliers[rows] = -found.duals
        multipliers[layout.pairs.equations] = adjoint.multipliers(multipliers[adjoint.problem.outputs.rows])
        return x, multipliers

    def settled(self, layout: Layout, x: Floats) -> Solution:
        """The best that a large host can do with these integers, and with the network as it is."""
        x, multipliers = self.step(layout, x, 0.0, integers=False)
        point = layout.problem.assess(x := layout.problem.system.solve(x))
        point = point if point.feasible else layout.least_heads(x, self._options.deadline)
        stop = Stop.infeasible if multipliers is None or not point.feasible else Stop.converged
        return Solution(
            point,
            stop,
            1,
            np.eye(1, len(layout.district.program.components))[0] if multipliers is None else multipliers,
            (len(layout.district.hosted), len(layout.district.carried_rows)),
        )

    def descend(self, layout: Layout, start: Point, tolerance: float) -> Solution:
        """Sequential linear programming in a trust region, which shrinks whenever a step does not pay."""
        best, radius = self.settled(layout, start.x), 0.0 if layout.only_heads else 0.5
        for _ in range(self._parameters.host_steps):
            if radius < tolerance**0.5 or self._options.expired:
                return best
            x = layout.problem.system.solve(self.step(layout, best.point.x, radius, integers=False)[0])
            trial = self.settled(layout, layout.least_heads(x, self._options.deadline).x)
            gain = best.point.objective - trial.point.objective
            if trial.point.rank >= best.point.rank or (
                best.point.feasible and gain < tolerance * abs(best.point.objective)
            ):
                radius /= 4
            best = min(best, trial, key=lambda solution: solution.point.rank)
        return replace(best, stop=Stop.iterations)
