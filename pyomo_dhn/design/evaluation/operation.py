"""Simulates given pipes on the extracted model, at their best operation. Only this accepts a design."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine.errors import ConvergenceError
from ...engine.full_space import FullSpace
from ...engine.optimize import Optimizer
from ...engine.problem import Options, Point, Solution, Stop
from ...engine.program import Floats, Ints
from ..parameters import Parameters
from ..problem.district import District
from .host import Master
from .layout import Layout, longest_steps


@dataclass(frozen=True)
class Design:
    """Pipes with a converged state. It is a verified design if `point.feasible`."""

    size: Ints
    layout: Layout
    point: Point
    solution: Solution | None = None  # where IPOPT looked for the operation

    @property
    def district(self) -> District:
        return self.layout.district

    @property
    def x(self) -> Floats:
        return self.point.x

    @property
    def multipliers(self) -> Floats | None:
        """Those of a converged run. Any others are not fit to report."""
        solution = self.solution
        return solution.multipliers if solution and solution.stop is Stop.converged else None

    def beats(self, other: "Design | None") -> bool:
        if other is None:
            return True
        (violation, cost), (other_violation, other_cost) = self.point.rank, other.point.rank
        if abs(violation - other_violation) > 1e-4 * max(violation, other_violation):
            return violation < other_violation
        return cost < other_cost - 1e-10 * abs(other_cost)


class Operator:
    """Counts the work done, and keeps the `failures` that it went on after, for the summary."""

    def __init__(self, options: Options, parameters: Parameters, full_space: bool = False) -> None:
        self.options, self.parameters, self.full_space = options, parameters, full_space
        self.simulations, self._work = 0, 0.0
        self.rough = False  # whether to leave the plants' shares and temperatures as they start
        #: The best feasible objective so far, and the most that optimizing has gained on a rough design.
        self.incumbent, self.most_gain = np.inf, 0.0
        self._master = Master(options, parameters)
        self.failures: list[ConvergenceError] = []

    @property
    def budget_spent(self) -> bool:
        """Whether IPOPT has had its share of work, or time is up."""
        return self.options.expired or self._work > self.parameters.ipopt_budget

    def start(
        self, layout: Layout, size: Ints, x: Floats, warm: bool = False, persist: bool = True
    ) -> Design | None:
        """Operate a new layout: from the plants' flows in `x` if `warm`, and else in the ratio of its `feed`.

        With `persist`, a start that has no state is followed by one with the hottest water there is.
        """
        district, plants, x = layout.district, layout.district.plants, x.copy()
        if layout.unserved.any():
            return None
        if layout.boosting and not warm:  # the search takes them out at its end
            x[district.pumps.installed[layout.boosting.resets]] = 1.0
        design = self._operate(size, layout, x if warm else layout.share_out(x, layout.feed), warm)
        warmer = np.isin(plants.supply, district.other_controls)
        if design is None and persist and (warmer.any() or not layout.only_heads):
            x[plants.supply[warmer]] = plants.hottest[warmer]
            feed = np.exp(plants.hottest - plants.hottest.max()) ** 8
            layout = Layout(district, layout.built, feed, wanted=layout.connected, held=layout.held)
            design = self._operate(size, layout, layout.share_out(x, feed), warm=False)
        return design

    def resize(self, design: Design, size: Ints) -> Design | None:
        """Operate the same layout with other sizes."""
        return self._operate(size, design.layout, design.x, warm=True)

    def optimize(self, design: Design, tolerance: float = 1e-8) -> Design:
        """With IPOPT's optimum of the operation and its multipliers, or else as it was."""
        try:
            return (
                self._with_host(design, tolerance, True)
                if len(design.district.hosted)
                else self._optimize(design, tolerance)
            )
        except ConvergenceError as error:
            self.failures.append(error)
            return design

    def _minimize(self, optimizer: Optimizer, design: Design, tolerance: float) -> Solution:
        layout, district = design.layout, design.district
        steps = longest_steps(district, layout.controls)
        solution = optimizer.minimize(layout.coordinates(design.x), design.x, self.options, tolerance, steps)
        nodes, situations = len(district.points.node), len(district.situations)
        self._work += (
            solution.iterations
            * (nodes / situations + self.parameters.iteration_overhead)
            * min(situations, 4) ** 0.5
        )
        return solution

    def _with_host(self, design: Design, tolerance: float, thorough: bool) -> Design:
        """The master's integers and the optimum at fixed integers, in turn, until a choice comes again.

        A large host keeps the integers that it has, unless they do not fit or the work is to be `thorough`.
        """
        district, layout = design.district, design.layout
        integers, best, seen = district.hosted[district.program.integer[district.hosted]], None, set[bytes]()
        if thorough or len(district.carried) or not len(integers):
            best, seen = self._optimize(design, tolerance), {design.x[integers].tobytes()}
            if not len(integers) or (best.point.feasible and not thorough):
                return best
        for turn in range(self.parameters.host_rounds):
            x = self._master.step(layout, (best or design).x, 0.0 if turn % 2 else 1.0, integers=True)[0]
            if (key := x[integers].tobytes()) not in seen:
                seen.add(key)
                (start := (best or design).x.copy())[integers] = x[integers]
                trial = self._optimize(
                    replace(design, point=layout.problem.assess(layout.problem.system.solve(start))),
                    tolerance,
                )
                best = trial if trial.beats(best) else best
            if best and (
                layout.only_heads
                or self.options.expired
                or (turn and best.point.feasible and key == best.x[integers].tobytes())
            ):
                break
        return best or design

    def _optimize(self, design: Design, tolerance: float) -> Design:
        layout = design.layout
        if len(design.district.carried):
            solution = self._master.descend(layout, design.point, tolerance)
            return Design(design.size, layout, solution.point, solution)
        if not len(layout.controls):
            solution = layout.optimizer.at_rest(design.x)
        elif self.full_space:
            solution = FullSpace(layout.problem, design.x).solve(self.options)
        else:
            solution = self._minimize(layout.optimizer, design, tolerance)
        points = [solution.point]
        if np.isfinite(solution.point.objective):
            points.insert(0, layout.least_heads(solution.point.x, self.options.deadline))
            if np.isin(solution.point.violated, design.district.limits["enough_pressure"]).any():
                points.pop()  # where a limit cannot be met, show the head that it would take
        best = Design(design.size, layout, points[0], solution)
        for point in (*points[1:], design.point):
            # IPOPT stops a hair inside its limits, so an exact least head wins a tie.
            if (other := replace(best, point=point)).beats(best):
                best = other
        return best

    def unhindered(self, design: Design) -> Design:
        """The operation that would be best if no pipe limited it, for sizing the pipes by."""
        if len(design.district.carried):
            return design
        try:
            solution = self._minimize(design.layout.lenient_optimizer, design, 1e-4)
            return Design(
                design.size, design.layout, design.layout.least_heads(solution.point.x, self.options.deadline)
            )
        except ConvergenceError as error:
            self.failures.append(error)
            return design

    def _operate(self, size: Ints, layout: Layout, x: Floats, warm: bool) -> Design | None:
        self.simulations += 1
        try:
            x = layout.solved(layout.prepare(layout.district.choices.place(size, x)), warm)
            design = Design(size, layout, layout.least_heads(x, self.options.deadline))
            if self.rough:
                return design
            if len(layout.district.hosted):
                return self._with_host(design, 1e-6, thorough=False)
            if layout.only_heads and not np.isin(design.point.violated, layout.district.general_rows).any():
                return design
            return self._optimize(design, 1e-6)
        except ConvergenceError as error:
            self.failures.append(error)
            return None
