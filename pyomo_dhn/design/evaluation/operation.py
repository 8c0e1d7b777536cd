"""Simulates given pipes on the extracted model, at their best operation. Only this accepts a design."""

from dataclasses import replace
from enum import Enum

import numpy as np

from ...blocks.declarations import Relief
from ...blocks.drawer import ENOUGH_PRESSURE
from ...engine.errors import ConvergenceError
from ...engine.full_space import FullSpace
from ...engine.optimize import FINAL_TOLERANCE, Optimizer
from ...engine.problem import Options, Point, Solution
from ...engine.program import Floats, Ints
from ...engine.vertex import at_vertex
from ..parameters import Parameters
from .design import Design, better
from .equations import longest_steps
from .host import Master
from .layout import NO_COLUMNS, Layout
from .linear_steps import LinearSteps


class Effort(Enum):
    rough = "only the rules: the plants' shares and temperatures stay as they start"
    full = "IPOPT finds whatever the rules leave open"


class Operator:
    """Counts the work done, and keeps the `failures` that it went on after, for the summary."""

    def __init__(self, options: Options, parameters: Parameters) -> None:
        self.options = options
        self.parameters = parameters
        self.full_space = False
        self.simulations = 0
        self.failures: list[ConvergenceError] = []
        #: The most that optimizing has gained on a rough design.
        self.most_gain = 0.0
        self._work = 0.0
        self._master = Master(options, parameters)

    @property
    def budget_spent(self) -> bool:
        """Whether IPOPT has had its share of work, or time is up."""
        return self.options.expired or self._work > self.parameters.ipopt_budget

    def start(
        self,
        layout: Layout,
        size: Ints,
        x: Floats,
        warm: bool = False,
        persist: bool = True,
        effort: Effort = Effort.full,
        heat: Floats | None = None,
    ) -> Design | None:
        """Operate a new layout: from the flows in `x` if `warm`, at the plants' `heat`, or in the ratio of its feed.

        With `persist`, a start that has no state is followed by one with the hottest water there is.
        """
        if layout.topology.unserved.any():
            return None
        x = x.copy()
        if not warm:
            shares = layout.equations.feed if heat is None else heat
            x = layout.equations.share_out(layout.rules.switched_on(x), shares)
        design = self._operate(size, layout, x, warm, effort, heat)
        if design is None and persist:
            return self._from_hottest(layout, size, x, effort)
        return design

    def resize(self, design: Design, size: Ints, effort: Effort = Effort.full) -> Design | None:
        """Operate the same layout with other sizes."""
        return self._operate(size, design.layout, design.x, warm=True, effort=effort)

    def optimize(self, design: Design, tolerance: float = FINAL_TOLERANCE) -> Design:
        """With IPOPT's optimum of the operation and its multipliers, or else as it was."""
        try:
            if len(design.district.hosted):
                return self._with_host(design, tolerance, thorough=True)
            if design.layout.rules.suffice and not self.full_space:
                return self._by_rules_alone(design)
            return self._optimize(design, tolerance)
        except ConvergenceError as error:
            self.failures.append(error)
            return design

    def unhindered(self, design: Design) -> Design:
        """The operation that would be best if no pipe limited it, for sizing the pipes by."""
        if len(design.district.carried):
            return design
        layout = design.layout
        try:
            tolerance = self.parameters.sizing_tolerance
            if self._steps_linearly(layout):
                of_pipes = design.district.limits.relieved_by(Relief.pipe, Relief.route)
                solution = self._by_linear_steps(design, tolerance, ignored=of_pipes)
            else:
                solution = self._minimize(layout.equations.lenient_optimizer, design, tolerance)
            return Design(size=design.size, layout=layout, point=self._least_heads(layout, solution.point.x))
        except ConvergenceError as error:
            self.failures.append(error)
            return design

    def _by_rules_alone(self, design: Design) -> Design:
        """Only the multipliers are missing, unless the user's terms want more than the least heads."""
        equations = design.layout.equations
        solution = None
        if len(equations.controls) and not self.options.ipopt:  # IPOPT's options are a wish to run it
            solution = at_vertex(equations.optimizer, design.x, design.district.scale[equations.controls])
        if solution is None:
            return self._optimize(design, FINAL_TOLERANCE)
        return replace(design, solution=solution)

    def _from_hottest(self, layout: Layout, size: Ints, x: Floats, effort: Effort) -> Design | None:
        """With every temperature at its highest, and next to all the flow from the hottest plants."""
        plants = layout.district.plants
        can_warm = np.isin(plants.supply, layout.district.other_controls)
        if layout.rules.suffice and not can_warm.any():
            return None
        x[plants.supply[can_warm]] = plants.hottest[can_warm]
        feed = np.exp(plants.hottest - plants.hottest.max()) ** 8
        layout = Layout.of(
            layout.district, layout.built, feed, wanted=layout.connected, held=layout.equations.held
        )
        return self._operate(size, layout, layout.equations.share_out(x, feed), warm=False, effort=effort)

    def _operate(
        self, size: Ints, layout: Layout, x: Floats, warm: bool, effort: Effort, heat: Floats | None = None
    ) -> Design | None:
        district = layout.district
        tolerance = self.parameters.search_tolerance
        self.simulations += 1
        try:
            x = layout.equations.prepare(district.choices.place(size, x))
            x = layout.equations.solved(x, warm)
            if heat is not None:
                x = layout.equations.at_heats(x, heat)
            design = Design(size=size, layout=layout, point=self._least_heads(layout, x))
            if effort is Effort.rough:
                return design
            if len(district.hosted):
                return self._with_host(design, tolerance, thorough=False)
            if layout.rules.suffice and not np.isin(design.point.violated, district.general_rows).any():
                return design
            return self._optimize(design, tolerance)
        except ConvergenceError as error:
            self.failures.append(error)
            return None

    def _least_heads(self, layout: Layout, x: Floats) -> Point:
        return layout.rules.least_heads(x, self.options.deadline)

    def _optimize(self, design: Design, tolerance: float) -> Design:
        layout = design.layout
        if len(design.district.carried):
            solution = self._master.descend(layout, design.point, tolerance)
            return replace(design, point=layout.rules.with_true_years(solution.point), solution=solution)
        if not len(layout.equations.controls):
            solution = layout.equations.optimizer.at_rest(design.x)
        elif self.full_space:
            solution = FullSpace(layout.problem, design.x).solve(self.options)
        elif self._steps_linearly(layout) and not (self.options.ipopt and tolerance <= FINAL_TOLERANCE):
            solution = self._by_linear_steps(design, tolerance, ignored=NO_COLUMNS)
        else:
            solution = self._minimize(layout.equations.optimizer, design, tolerance)
        first, *others = self._readings(layout, solution.point)
        best = replace(design, point=first, solution=solution)
        for point in (*others, design.point):
            best = better(best, replace(best, point=point))
        return best

    def _steps_linearly(self, layout: Layout) -> bool:
        """With tanks and over long years, unless the user's own variables may bring a curvature of their own."""
        district = layout.district
        declared = np.concatenate(list(district.roles.values()))
        return (len(district.tanks.plant) > 0 or district.has_long_year) and bool(
            np.isin(layout.equations.controls, declared).all()
        )

    def _by_linear_steps(self, design: Design, tolerance: float, ignored: Ints) -> Solution:
        steps = LinearSteps(design.layout, self.options, ignored)
        solution = steps.minimize(design.point, self.parameters.linear_tolerance_multiple * tolerance)
        self._count(design, solution)
        return solution

    def _count(self, design: Design, solution: Solution) -> None:
        district = design.district
        self._work += self.parameters.ipopt_work(
            solution.iterations, len(district.points.node), len(district.situations)
        )

    def _readings(self, layout: Layout, optimum: Point) -> list[Point]:
        """IPOPT stops a hair inside its limits, so its point at the exact least heads comes first and wins a tie."""
        if not np.isfinite(optimum.objective):
            return [optimum]
        at_least_heads = self._least_heads(layout, optimum.x)
        if np.isin(optimum.violated, layout.district.limits[ENOUGH_PRESSURE]).any():
            return [at_least_heads]  # where a limit cannot be met, show the head that it would take
        return [at_least_heads, layout.rules.with_true_years(optimum)]

    def _minimize(self, optimizer: Optimizer, design: Design, tolerance: float) -> Solution:
        equations = design.layout.equations
        district = design.district
        steps = longest_steps(district, equations.controls)
        solution = optimizer.minimize(
            equations.coordinates(design.x), design.x, self.options, tolerance, steps
        )
        self._count(design, solution)
        return solution

    def _with_host(self, design: Design, tolerance: float, thorough: bool) -> Design:
        """The master's integers and the optimum at fixed integers, in turn, until a choice comes again.

        A large host keeps the integers that it has, unless they do not fit or the work is to be `thorough`.
        """
        district = design.district
        layout = design.layout
        integers = district.hosted[district.program.integer[district.hosted]]
        best = None
        seen = set()
        if thorough or len(district.carried) or not len(integers):
            best = self._optimize(design, tolerance)
            seen.add(design.x[integers].tobytes())
            if not len(integers) or (best.point.feasible and not thorough):
                return best
        for turn in range(self.parameters.host_rounds):
            x = (best or design).x.copy()
            radius = 0.0 if turn % 2 else 1.0
            x[integers] = self._master.step(layout, x, radius, integers=True)[0][integers]
            choice = x[integers].tobytes()
            if choice not in seen:
                seen.add(choice)
                start = replace(design, point=layout.problem.assess(layout.problem.system.solve(x)))
                trial = self._optimize(start, tolerance)
                best = trial if trial.beats(best) else best
            if best is None:
                continue
            repeated = turn > 0 and best.point.feasible and choice == best.x[integers].tobytes()
            if repeated or layout.rules.suffice or self.options.expired:
                break
        return best or design
