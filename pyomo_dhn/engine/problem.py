"""An optimization problem over a program, its coordinates, and its outcome."""

import time
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from .newton import System
from .program import FEASIBLE, Floats, Ints, Mask, Program
from .rows import Rows


class Stop(Enum):
    """Why an optimization ended."""

    converged = "converged"
    infeasible = "infeasible"
    unbounded = "unbounded"
    iterations = "iteration_limit"
    stalled = "stalled"
    time = "time_limit"
    interrupted = "interrupted"


@dataclass(frozen=True)
class Options:
    """What a caller passes down to every IPOPT run."""

    deadline: float = np.inf  # on the clock of `time.monotonic`
    ipopt: dict[str, Any] = field(default_factory=dict)

    @property
    def left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        return not self.left


@dataclass(frozen=True)
class Problem:
    """Minimize row 0 over the controls, subject to the constraints. All other columns are held."""

    system: System
    controls: Ints
    constraints: Ints
    #: A slight cost on each control, as a share of the objective's scale. It settles a control that the
    #: objective does not depend on, which an interior-point method would otherwise push off to infinity.
    lean: Floats | float = 0.0
    #: Rows that a point must meet too, but that an optimizer has no use for: bounds on what is held, for one.
    checked: Ints = field(default_factory=lambda: np.zeros(0, np.intp))

    @property
    def program(self) -> Program:
        return self.system.program

    @cached_property
    def outputs(self) -> Rows:
        """The objective and then the constraints, by the states and then the controls."""
        return Rows(self.program, np.r_[0, self.constraints], np.r_[self.system.states, self.controls])

    def assess(self, x: Floats) -> "Point":
        """Judge a column vector whose states are solved."""
        values = self.outputs.values(x)
        excess = self.program.excess(self.constraints, values[1:])
        beside = self.program.excess(self.checked, self._checks.values(x))
        return Point(x, float(values[0]), self.constraints, excess, self.checked, beside)

    @cached_property
    def _checks(self) -> Rows:
        return Rows(self.program, self.checked)


@dataclass(frozen=True)
class Point:
    x: Floats
    objective: float
    constraints: Ints
    excess: Floats
    checked: Ints
    checked_excess: Floats

    @cached_property
    def _unmet(self) -> tuple[Ints, Floats]:
        excess = np.r_[self.excess, self.checked_excess]
        unmet = ~(excess <= FEASIBLE)
        return np.r_[self.constraints, self.checked][unmet], excess[unmet]

    @property
    def violated(self) -> Ints:
        """The rows that are not met, worst first."""
        rows, excess = self._unmet
        return rows[np.argsort(-excess, kind="stable")]

    @property
    def feasible(self) -> bool:
        return bool(np.isfinite(self.objective) and not len(self._unmet[0]))

    @property
    def violation(self) -> float:
        return float(self._unmet[1].sum())

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: feasibility first, then the objective."""
        return self.violation if np.isfinite(self.objective) else np.inf, self.objective


@dataclass(frozen=True)
class Solution:
    point: Point
    stop: Stop
    iterations: int
    multipliers: Floats  # per program row: the gradient of ``multipliers @ rows`` vanishes at an optimum
    size: tuple[int, int]  # the variables and constraints that IPOPT saw


class Coordinates(Protocol):
    """The variables that IPOPT moves, and how the controls follow from them."""

    start: Floats
    lower: Floats
    upper: Floats

    def controls(self, z: Floats) -> tuple[Floats, sp.csr_matrix]:
        """The controls, and their Jacobian, whose pattern must not depend on `z`."""


def objective_unit(value: float, gradient: Floats) -> float:
    """The steepest slope at the start, so that tolerances apply to the part of the objective that can change.

    It is kept in proportion to the value, since the start may be very poor or optimal already.
    """
    size, slope = abs(np.nan_to_num(value)), abs(np.nan_to_num(gradient)).max(initial=0)
    return float(max(min(slope, 0.02 * size), 1e-3 * slope, 1e-5 * size)) or 1.0


def diagonal(entries: Floats) -> sp.csr_matrix:
    """A diagonal matrix that keeps its zeros, and so its pattern."""
    index = np.arange(len(entries) + 1)
    return sp.csr_matrix((entries, index[:-1], index), (len(entries),) * 2)


class Scaled:
    """Each control over its scale, or the logarithm of it."""

    def __init__(
        self, start: Floats, lower: Floats, upper: Floats, scale: Floats, logarithmic: Mask | bool = False
    ) -> None:
        self._scale, self._logarithmic = scale, np.broadcast_to(logarithmic, len(start))
        self._bounds = lower, upper
        self.start, self.lower, self.upper = map(self._inverse, (np.clip(start, lower, upper), lower, upper))

    def _inverse(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self._logarithmic, np.log(values), values) / self._scale

    def controls(self, z: Floats) -> tuple[Floats, sp.csr_matrix]:
        values = z * self._scale
        np.exp(values, out=values, where=self._logarithmic)
        return np.clip(values, *self._bounds), diagonal(np.where(self._logarithmic, values, 1) * self._scale)

    def curvature(self, z: Floats) -> Floats:
        """Each control's second derivative by its coordinate."""
        return np.where(self._logarithmic, self.controls(z)[0] * self._scale**2, 0.0)


class Stacked:
    """Several coordinates side by side."""

    def __init__(self, *parts: Coordinates) -> None:
        self.parts = parts
        self.start = np.concatenate([part.start for part in parts])
        self.lower = np.concatenate([part.lower for part in parts])
        self.upper = np.concatenate([part.upper for part in parts])

    def split(self, z: Floats) -> list[Floats]:
        return np.split(z, np.cumsum([len(part.start) for part in self.parts])[:-1])

    def controls(self, z: Floats) -> tuple[Floats, sp.csr_matrix]:
        results = [part.controls(piece) for part, piece in zip(self.parts, self.split(z), strict=True)]
        return np.concatenate([r[0] for r in results]), sp.block_diag([r[1] for r in results], "csr")


def plain_coordinates(program: Program, columns: Ints, x: Floats) -> Scaled:
    """The columns as the model declares them."""
    return Scaled(x[columns], program.lower[columns], program.upper[columns], program.nominal[columns])


def constraints_beside(program: Program, system: System, dropped: Ints | None = None) -> Ints:
    """Every constraint that is not a state equation, and the bounds of the states."""
    keep = np.arange(len(program.components)) < program.first_bound_row
    bounds = program.bound_row[system.states]
    keep[bounds[bounds >= 0]] = True
    keep[0] = keep[system.equations] = False
    if dropped is not None:
        keep[dropped[dropped >= 0]] = False
    return np.flatnonzero(keep)
