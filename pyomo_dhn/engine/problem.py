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
    """What a caller passes down to every optimization."""

    deadline: float = np.inf  # on the clock of `time.monotonic`
    ipopt: dict[str, Any] = field(default_factory=dict)
    highs: dict[str, Any] = field(
        default_factory=dict
    )  # for the programs that hold the user's variables or rows
    newton_steps: bool = True  # whether they may make IPOPT's start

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
    tie_break: Floats | float = 0.0
    #: Rows that a point must meet too, but that an optimizer has no use for: bounds on what is held, for one.
    checked: Ints = field(default_factory=lambda: np.zeros(0, np.intp))

    @property
    def program(self) -> Program:
        return self.system.program

    @cached_property
    def outputs(self) -> Rows:
        """The objective and then the constraints, by the states and then the controls."""
        rows = np.r_[0, self.constraints]
        columns = np.r_[self.system.states, self.controls]
        return Rows(self.program, rows, columns)

    def with_controls(self, x: Floats, coordinates: "Coordinates", z: Floats) -> Floats:
        """A copy of `x` with the controls that `z` stands for. Its states are not solved."""
        controls, _ = coordinates.controls(z)
        x = x.copy()
        x[self.controls] = controls
        return x

    def assess(self, x: Floats) -> "Point":
        """Judge a column vector whose states are solved."""
        values = self.outputs.values(x)
        return Point(
            x=x,
            objective=float(values[0]),
            constraints=self.constraints,
            excess=self.program.excess(self.constraints, values[1:]),
            checked=self.checked,
            checked_excess=self.program.excess(self.checked, self._checks.values(x)),
        )

    @cached_property
    def _checks(self) -> Rows:
        return Rows(self.program, self.checked)


@dataclass(frozen=True)
class Point:
    """A column vector, with the excess of each of its problem's constraints and checked rows."""

    x: Floats
    objective: float
    constraints: Ints
    excess: Floats
    checked: Ints
    checked_excess: Floats

    @cached_property
    def _unmet(self) -> tuple[Ints, Floats]:
        """The rows that are not met, and their excess."""
        rows = np.r_[self.constraints, self.checked]
        excess = np.r_[self.excess, self.checked_excess]
        met = excess <= FEASIBLE  # false for NaN
        return rows[~met], excess[~met]

    @property
    def violated(self) -> Ints:
        """The rows that are not met, worst first."""
        rows, excess = self._unmet
        return rows[np.argsort(-excess, kind="stable")]

    @property
    def feasible(self) -> bool:
        rows, _ = self._unmet
        return bool(np.isfinite(self.objective) and not len(rows))

    @property
    def violation(self) -> float:
        """The total excess of the rows that are not met."""
        _, excess = self._unmet
        return float(excess.sum())

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: feasibility first, then the objective."""
        violation = self.violation if np.isfinite(self.objective) else np.inf
        return violation, self.objective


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


def objective_only(count: int) -> Floats:
    """The weights on so many rows or outputs that pick the objective."""
    weights = np.zeros(count)
    weights[0] = 1.0
    return weights


def objective_unit(value: float, gradient: Floats) -> float:
    """The steepest slope at the start, so that tolerances apply to the part of the objective that can change.

    It is kept in proportion to the value, since the start may be very poor or optimal already.
    """
    size = abs(np.nan_to_num(value))
    slope = abs(np.nan_to_num(gradient)).max(initial=0)
    capped = min(slope, 0.02 * size)
    floor = max(1e-3 * slope, 1e-5 * size)
    unit = float(max(capped, floor))
    return unit if unit > 0 else 1.0


def diagonal(entries: Floats) -> sp.csr_matrix:
    """A diagonal matrix that keeps its zeros, and so its pattern."""
    size = len(entries)
    return sp.csr_matrix((entries, np.arange(size), np.arange(size + 1)), (size, size))


class Scaled:
    """Each control over its scale, or the logarithm of it."""

    def __init__(
        self, start: Floats, lower: Floats, upper: Floats, scale: Floats, logarithmic: Mask | bool = False
    ) -> None:
        self._scale = scale
        self._logarithmic = np.broadcast_to(logarithmic, len(start))
        self._control_lower = lower
        self._control_upper = upper
        self.start = self._coordinates_of(np.clip(start, lower, upper))
        self.lower = self._coordinates_of(lower)
        self.upper = self._coordinates_of(upper)

    def _coordinates_of(self, controls: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self._logarithmic, np.log(controls), controls) / self._scale

    def controls(self, z: Floats) -> tuple[Floats, sp.csr_matrix]:
        values = z * self._scale
        np.exp(values, out=values, where=self._logarithmic)
        slopes = np.where(self._logarithmic, values, 1) * self._scale
        return np.clip(values, self._control_lower, self._control_upper), diagonal(slopes)

    def curvature(self, z: Floats) -> Floats:
        """Each control's second derivative by its coordinate."""
        values, _ = self.controls(z)
        return np.where(self._logarithmic, values * self._scale**2, 0.0)


class Stacked:
    """Several coordinates side by side."""

    def __init__(self, *parts: Coordinates) -> None:
        self.parts = parts
        self.start = np.concatenate([part.start for part in parts])
        self.lower = np.concatenate([part.lower for part in parts])
        self.upper = np.concatenate([part.upper for part in parts])

    def split(self, z: Floats) -> list[Floats]:
        """The piece of `z` that belongs to each part."""
        ends = np.cumsum([len(part.start) for part in self.parts])
        return np.split(z, ends[:-1])

    def controls(self, z: Floats) -> tuple[Floats, sp.csr_matrix]:
        results = [part.controls(piece) for part, piece in zip(self.parts, self.split(z), strict=True)]
        values, jacobians = zip(*results, strict=True)
        return np.concatenate(values), sp.block_diag(jacobians, "csr")


def plain_coordinates(program: Program, columns: Ints, x: Floats) -> Scaled:
    """The columns as the model declares them."""
    return Scaled(x[columns], program.lower[columns], program.upper[columns], program.nominal[columns])


def constraints_beside(program: Program, system: System, dropped: Ints | None = None) -> Ints:
    """Every constraint that is not a state equation, and the bounds of the states."""
    keep = np.arange(program.row_count) < program.first_bound_row
    bounds = program.bound_row[system.states]
    keep[bounds[bounds >= 0]] = True
    keep[0] = False  # the objective
    keep[system.equations] = False
    if dropped is not None:
        keep[dropped[dropped >= 0]] = False
    return np.flatnonzero(keep)
