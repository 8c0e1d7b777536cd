"""What one solve keeps while it runs: the best design so far, the clock and the history."""

import time
from collections.abc import Callable
from typing import Any

from ...engine.problem import Options
from ..evaluation.operation import Design, Operator
from ..problem.district import District


class OutOfTime(Exception):
    """Unwinds a method at the time limit."""


class Session:
    def __init__(
        self, district: District, options: Options, report: Callable[[str], None], began: float
    ) -> None:
        self.district, self.options, self._report, self._began = district, options, report, began
        self.operator = Operator(district, options)
        self.best: Design | None = None
        self.origin = ""
        self.iterations = 0
        self.bound: float | None = None
        self.figures: dict[str, Any] = {}
        self.history: list[dict[str, Any]] = []

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def solved(self) -> bool:
        return self.best is not None and self.best.point.feasible

    def say(self, message: str) -> None:
        self._report(f"{self.seconds:6.1f} s  {message}")

    def check_time(self) -> None:
        if self.options.expired:
            raise OutOfTime

    def offer(self, design: Design | None, origin: str) -> bool:
        """Keep the design if it is the best so far."""
        if design is None or not design.beats(self.best):
            return False
        self.best, self.origin = design, origin
        if design.point.feasible:
            self._record(origin, design.point.objective, "verified design")
        return True

    def relaxed(self, step: str, objective: float) -> None:
        self._record(step, objective, "relaxed")

    def _record(self, step: str, objective: float, kind: str) -> None:
        objective *= self.district.program.sense
        self.history.append({"seconds": self.seconds, "step": step, "kind": kind, "objective": objective})
        self.say(
            f"{step}: {objective:,.0f} ({kind})"
            if abs(objective) >= 1e3
            else f"{step}: {objective:.6g} ({kind})"
        )
