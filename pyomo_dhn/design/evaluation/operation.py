"""Simulates given pipes on the extracted model, at their best operation. Only this accepts a design."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...engine.errors import ConvergenceError
from ...engine.full_space import FullSpace
from ...engine.problem import Options, Point, Solution, Stop
from ...engine.program import Floats, Ints
from ..problem.district import District
from ..problem.pipe_choices import UNBUILT
from .layout import Layout

#: IPOPT iterations, times nodes, after which a method stops trying further layouts with loops or shared plants.
PATIENCE = 1.5e6


@dataclass(frozen=True)
class Design:
    """Pipes with a converged state. It is a verified design if `point.feasible`."""

    size: Ints
    layout: Layout
    point: Point
    solution: Solution | None = None  # where IPOPT found the operation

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
    def __init__(self, district: District, options: Options, full_space: bool = False) -> None:
        self.district, self.options, self.full_space = district, options, full_space
        self.simulations = self.iterations = 0
        self.failure: ConvergenceError | None = None

    @property
    def weary(self) -> bool:
        """Whether IPOPT has had its share of work. Counted, not timed, so that results repeat."""
        size = len(self.district.points.node) / len(self.district.states) + 600
        return self.options.expired or self.iterations * size > PATIENCE

    def start(self, size: Ints, x: Floats, feed: Floats | None, persist: bool = True) -> Design | None:
        """Operate a new layout. `feed` is a guess of the ratios of the plants' flows, or None for those in `x`.

        With `persist`, a start that has no state is followed by one with the hottest water there is.
        """
        district, plants = self.district, self.district.plants
        layout = Layout(
            district, size != UNBUILT, x[plants.flow] if feed is None else feed, wanted=district.wanted_in(x)
        )
        if layout.unserved.any():
            return None
        x = x.copy()
        design = self._operate(
            size, layout, x if feed is None else layout.share_out(x, feed), warm=feed is None
        )
        warmer = np.isin(plants.supply, district.other_controls)
        if design is None and persist and (warmer.any() or not layout.only_heads):
            x[plants.supply[warmer]] = district.hottest[warmer]
            feed = np.exp(district.hottest - district.hottest.max()) ** 8
            layout = Layout(district, size != UNBUILT, feed, wanted=layout.connected)
            design = self._operate(size, layout, layout.share_out(x, feed), warm=False)
        return design

    def resize(self, design: Design, size: Ints) -> Design | None:
        """Operate the same layout with other sizes."""
        return self._operate(size, design.layout, design.x, warm=True)

    def optimize(self, design: Design, tolerance: float = 1e-8) -> Design:
        """With IPOPT's optimum of the operation, and its multipliers."""
        layout = design.layout
        if not len(layout.controls):
            solution = layout.optimizer.at_rest(design.x)
        elif self.full_space:
            solution = FullSpace(layout.problem, design.x).solve(self.options)
        else:
            coordinates, moves = layout.coordinates(design.x), layout.moves(layout.controls)
            solution = layout.optimizer.minimize(coordinates, design.x, self.options, tolerance, moves)
        self.iterations += solution.iterations
        points = [solution.point]
        if np.isfinite(solution.point.objective):
            points.insert(0, self._least_heads(layout, solution.point.x))
            if np.isin(solution.point.violated, self.district.loads.pressure_row).any():
                points.pop()  # where a limit cannot be met, show the head that it would take
        best = Design(design.size, layout, points[0], solution)
        for point in (*points[1:], design.point):
            # IPOPT stops a hair inside its limits, so an exact least head wins a tie.
            if (other := Design(design.size, layout, point, solution)).beats(best):
                best = other
        return best

    def unhindered(self, design: Design) -> Design:
        """The operation that would be best if no pipe limited it, for sizing the pipes by."""
        layout = design.layout
        coordinates, moves = layout.coordinates(design.x), layout.moves(layout.controls)
        with suppress(ConvergenceError):
            solution = layout.lenient_optimizer.minimize(coordinates, design.x, self.options, 1e-4, moves)
            self.iterations += solution.iterations
            return Design(design.size, layout, self._least_heads(layout, solution.point.x))
        return design

    def _operate(self, size: Ints, layout: Layout, x: Floats, warm: bool) -> Design | None:
        self.simulations += 1
        try:
            x = layout.problem.system.solve(layout.prepare(self.district.choices.place(size, x)), warm)
            design = Design(size, layout, self._least_heads(layout, x))
            if layout.only_heads and not np.isin(design.point.violated, self.district.foreign_rows).any():
                return design
            return self.optimize(design, 1e-6)
        except ConvergenceError as error:
            self.failure = error
            return None

    def _least_heads(self, layout: Layout, x: Floats) -> Point:
        return layout.problem.assess(layout.tightened(layout.problem.system.solve(layout.at_least_heads(x))))
