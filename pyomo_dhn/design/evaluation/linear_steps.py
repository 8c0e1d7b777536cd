"""The best operation of a layout, by a sequence of linear programs. It takes IPOPT's place over long years.

With prices and capacities, the optimum lies at or near a vertex, which a linear program finds at once. Each step d of
the controls solves, on the reduced gradient g and Jacobian J of the adjoint::

    minimize   g · d  +  stickiness · Σ |d| / scale  +  Σ rows  a high price · its excess
    such that  the controls stay within their bounds, and |d| within a reach for each

A step is taken if it lowers the objective plus the rows' excess, each at a multiple of its multiplier. A control
that turns back has its reach halved. At the end, steps with a high stickiness remove what excess is left.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...blocks.declarations import Role
from ...engine.errors import ConvergenceError
from ...engine.problem import Options, Point, Solution, Stop, objective_only
from ...engine.program import FEASIBLE, Floats, Ints, Mask
from ..algorithms.highs import with_grace
from ..algorithms.milp import Milp
from .layout import Layout

MOST_STEPS = 60
MOST_RESTORING_STEPS = 6
#: A control's first reach as a share of its scale, what a refused step divides it by, and the least.
FIRST_REACH = 0.5
REFUSAL_DIVISOR = 4.0
LEAST_REACH = 1e-6
#: In units of the objective: what a row's excess costs for each unit of its scale, and the stickiness that restores.
MISSED = 1e3
RESTORING_STICKINESS = 1.0
#: An equality, such as a tank's balance, costs so many times more. What cannot be met then shows in the limits.
EQUALITY_MULTIPLE = 100.0
#: A step is judged with each row's excess at this multiple of its multiplier, and at this price at least.
MULTIPLIER_MARGIN = 2.0
LEAST_PRICE = 1e-3
#: A step has to bring this share of what it promised.
LEAST_SUCCESS = 0.05
#: It gives up after so many steps in a row that expect to leave more than this share of the excess.
MOST_HOPELESS_STEPS = 2
STUCK_SHARE = 0.7
#: A program starts with the rows that are this near their bounds, and gets any other that its step would break.
NEAR = 5e-3
ROW_TOLERANCE = 1e-9
COST_SCALE = 1e4


@dataclass(frozen=True)
class _Step:
    move: Floats  # per control, over its scale
    objective: float  # as it is predicted
    excess: Floats  # likewise, per constraint
    duals: Floats  # per constraint over its scale, in units of the objective


class LinearSteps:
    def __init__(self, layout: Layout, options: Options, ignored: Ints) -> None:
        """The rows `ignored` need not hold."""
        district = layout.district
        self._layout = layout
        self._options = options
        self._problem = layout.problem
        self._program = district.program
        self._adjoint = layout.equations.optimizer.adjoint
        self._scale = district.scale[self._problem.controls]
        self._counts = ~np.isin(self._problem.constraints, ignored)
        is_linear = layout.rules.set_by_rule | np.isin(self._problem.controls, district.roles[Role.content])
        self._first_reach = np.where(is_linear, np.inf, FIRST_REACH)
        self._watched = np.zeros(len(self._counts), bool)
        self._unit = 1.0
        self._iterations = 0

    def minimize(self, start: Point, tolerance: float) -> Solution:
        """It has converged where a step promises less than `tolerance` times the objective."""
        self._unit = abs(start.objective) or 1.0
        point = start
        reach = self._first_reach
        last_move = np.zeros(len(reach))
        stop = Stop.iterations
        jacobian = self._linearized(point)
        step = None
        hopeless_steps = 0
        for _ in range(MOST_STEPS):
            step = self._step(point, jacobian, reach, stickiness=tolerance / len(reach))
            price = np.maximum(MULTIPLIER_MARGIN * abs(step.duals), LEAST_PRICE)
            merit = self._merit(point.objective, point.excess, price)
            promised = merit - self._merit(step.objective, step.excess, price)
            if promised < tolerance or reach.min() < LEAST_REACH:
                stop = Stop.converged
                break
            left = self._violation(step.excess)
            hopeless_steps = (
                hopeless_steps + 1 if left > max(STUCK_SHARE * self._violation(point.excess), FEASIBLE) else 0
            )
            if hopeless_steps > MOST_HOPELESS_STEPS:
                stop = Stop.infeasible
                break
            if self._options.expired:
                stop = Stop.time
                break
            trial = self._moved(point, step.move)
            if (
                trial is None
                or merit - self._merit(trial.objective, trial.excess, price) < LEAST_SUCCESS * promised
            ):
                longest = abs(step.move[np.isfinite(reach)]).max(initial=0)
                reach = np.where(np.isfinite(reach), np.minimum(reach, longest) / REFUSAL_DIVISOR, np.inf)
                continue
            reach = np.where(step.move * last_move < 0, reach / 2, reach)
            last_move = step.move
            point = trial
            jacobian = self._linearized(point)
        assert step is not None
        return self._solution(self._restored(point, jacobian, step), step, stop)

    def _restored(self, point: Point, jacobian: sp.csr_matrix, last: _Step) -> Point:
        """The nearest point that meets the rows, as long as the linear programs see one."""
        if self._violation(last.excess) > FEASIBLE:
            return point
        for turn in range(MOST_RESTORING_STEPS):
            if point.excess[self._counts].max(initial=0) <= FEASIBLE / 2:
                break
            if turn:
                jacobian = self._linearized(point)
            trial = self._moved(
                point, self._step(point, jacobian, self._first_reach, RESTORING_STICKINESS).move
            )
            if trial is None or self._violation(trial.excess) >= self._violation(point.excess):
                break
            point = trial
        return point

    def _solution(self, point: Point, step: _Step, stop: Stop) -> Solution:
        self._adjoint.linearize(self._problem.system.solve(point.x))
        weights = objective_only(1 + len(step.duals))
        weights[1:] = -self._unit * step.duals / self._program.row_scale[self._problem.constraints]
        return Solution(
            point=point,
            stop=Stop.infeasible if stop is Stop.converged and not point.feasible else stop,
            iterations=self._iterations,
            multipliers=self._adjoint.row_multipliers(weights),
            size=(len(self._scale), int(self._watched.sum())),
        )

    def _violation(self, excess: Floats) -> float:
        return float(excess[self._counts].clip(min=0).sum())

    def _merit(self, objective: float, excess: Floats, price: Floats) -> float:
        return objective / self._unit + float(price[self._counts] @ excess[self._counts].clip(min=0))

    def _linearized(self, point: Point) -> sp.csr_matrix:
        """The Jacobian of the objective and the constraints, each over its unit, by the controls over theirs."""
        self._adjoint.linearize(self._problem.system.solve(point.x))
        self._iterations += 1
        units = np.r_[self._unit, self._program.row_scale[self._problem.constraints]]
        return (sp.diags(1 / units) @ self._adjoint.whole_jacobian() @ sp.diags(self._scale)).tocsr()

    def _moved(self, point: Point, move: Floats) -> Point | None:
        """With the heads and capacities at their least. None without a state."""
        controls = self._problem.controls
        x = point.x.copy()
        x[controls] = (x[controls] + move * self._scale).clip(
            self._program.lower[controls], self._program.upper[controls]
        )
        try:
            x = self._problem.system.solve(x)
            return self._layout.rules.least_heads(x, self._options.deadline)
        except ConvergenceError:
            return None

    def _step(self, point: Point, jacobian: sp.csr_matrix, reach: Floats, stickiness: float) -> _Step:
        program = self._program
        rows = self._problem.constraints
        slopes = jacobian[1:]
        values = self._problem.outputs.values(point.x)[1:]
        room = [
            (bound[rows] - values) / program.row_scale[rows]
            for bound in (program.row_lower, program.row_upper)
        ]
        can_move = self._counts & (slopes.getnnz(axis=1) > 0)
        self._watched |= can_move & (point.excess > -NEAR)
        while True:
            move, duals = self._solve(point, jacobian, room, reach, stickiness)
            change = slopes @ move
            excess = np.maximum(change - room[1], room[0] - change)
            broken: Mask = can_move & ~self._watched & (excess > ROW_TOLERANCE)
            if not broken.any():
                objective = point.objective + self._unit * float((jacobian[0] @ move)[0])
                return _Step(move=move, objective=objective, excess=excess, duals=duals)
            self._watched |= broken

    def _solve(
        self, point: Point, jacobian: sp.csr_matrix, room: list[Floats], reach: Floats, stickiness: float
    ) -> tuple[Floats, Floats]:
        """The step is its rise less its fall. The costs are scaled up, since HiGHS takes very small ones for zero."""
        controls = self._problem.controls
        now = point.x[controls]
        watched = np.flatnonzero(self._watched)
        gradient = jacobian[0].toarray()[0]
        slopes = jacobian[1 + watched]
        milp = Milp()
        most_rise = ((self._program.upper[controls] - now) / self._scale).clip(0, reach)
        most_fall = ((now - self._program.lower[controls]) / self._scale).clip(0, reach)
        milp.add_variables(
            "rise", len(now), cost=COST_SCALE * (stickiness + gradient), lower=0, upper=most_rise
        )
        milp.add_variables(
            "fall", len(now), cost=COST_SCALE * (stickiness - gradient), lower=0, upper=most_fall
        )
        milp.add_rows(
            "constraints",
            {"rise": slopes, "fall": -slopes},
            lower=room[0][watched],
            upper=room[1][watched],
            miss_price=COST_SCALE * MISSED * np.where(room[0] == room[1], EQUALITY_MULTIPLE, 1.0)[watched],
        )
        solution = milp.solve(
            deadline=with_grace(self._options.deadline), primal_feasibility_tolerance=ROW_TOLERANCE
        )
        found = solution.duals("constraints")
        if found is None:
            raise ConvergenceError("HiGHS found no step in the operation")
        duals = np.zeros(len(self._watched))
        duals[watched] = found / COST_SCALE
        return solution.values("rise") - solution.values("fall"), duals
