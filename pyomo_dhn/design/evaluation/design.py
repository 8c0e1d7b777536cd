"""Pipes with a converged state."""

from dataclasses import dataclass
from math import isfinite

from ...engine.problem import Point, Solution, Stop
from ...engine.program import Floats, Ints
from ..problem.district import District
from .layout import Layout

#: Violations and costs that differ by less than these shares are equal.
SAME_VIOLATION = 1e-4
SAME_COST = 1e-10


@dataclass(frozen=True)
class Design:
    """It is a verified design if `point.feasible`."""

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
        if self.solution is None or self.solution.stop is not Stop.converged:
            return None
        return self.solution.multipliers

    def beats(self, other: "Design | None") -> bool:
        if other is None:
            return True
        violation, cost = self.point.rank
        other_violation, other_cost = other.point.rank
        if not (isfinite(violation) and isfinite(other_violation)):
            return violation < other_violation
        if abs(violation - other_violation) > SAME_VIOLATION * max(violation, other_violation):
            return violation < other_violation
        return cost < other_cost - SAME_COST * abs(other_cost)


def better(design: Design, trial: Design | None) -> Design:
    """The trial if it beats the design, and else the design."""
    return trial if trial is not None and trial.beats(design) else design
