"""Truncated Newton steps on a smooth function of a problem's outputs, within the controls' bounds.

Each step solves  H d = −g  roughly, by conjugate gradients among the coordinates that are not held at a bound. H is the
reduced Hessian, which is never formed: its product with a vector costs one tangent and one adjoint solve.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .adjoint import Adjoint
from .errors import ConvergenceError
from .problem import Options, Scaled
from .program import Floats, Mask

Product = Callable[[Floats], Floats]

#: Conjugate gradients stop after so many products, or when the squared residual has fallen to this share.
MOST_PRODUCTS = 20
RESIDUAL_SHARE = 0.01
#: What is added to the Hessian's diagonal, in units of the scale. It falls after a full step, and rises after one that
#: had to be shortened or failed, which turns the next towards the gradient.
LEAST_DAMPING = 0.02
MOST_DAMPING = 1e5
DAMPING_FALL = 2.5
DAMPING_RISE = 30.0
#: The least that an estimate of the diagonal counts for.
LEAST_DIAGONAL = 0.3
#: A step is found anew if a bound blocks this share of its longest move.
BLOCKED_SHARE = 0.1
#: The diagonal is estimated from so many products.
PROBES = 2
#: A step has to gain this share of what its slope promises. Else it is shortened by this factor, up to so often.
SUFFICIENT_GAIN = 1e-4
SHORTENING = 0.4
MOST_SHORTENINGS = 5
#: A coordinate is at its bound within this.
AT_BOUND = 1e-9


class SmoothGoal(Protocol):
    """A function of the outputs, whose Hessian by them is diagonal."""

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        """Its value and its gradient."""

    def curvature(self, values: Floats) -> Floats:
        """That diagonal."""


class NewtonSteps:
    """Minimizes  goal / scale  from the coordinates' start. The states in `x` are always those of `z`."""

    def __init__(
        self, adjoint: Adjoint, coordinates: Scaled, x: Floats, scale: float, max_move: Floats | float
    ) -> None:
        self._adjoint = adjoint
        self._problem = adjoint.problem
        self._coordinates = coordinates
        self._scale = scale
        self._max_move = max_move
        self._random = np.random.default_rng(0)
        self._damping = LEAST_DAMPING
        self.steps = 0
        self.z = coordinates.start
        self.x = self._problem.system.solve(self._problem.with_controls(x, coordinates, self.z))
        adjoint.linearize(self.x)

    @property
    def values(self) -> Floats:
        """Of the outputs."""
        return self._adjoint.values

    def descend(self, goal: SmoothGoal, most_steps: int, tolerance: float, options: Options) -> bool:
        """Until no slope is above `tolerance`. False if it is stuck before that, as at a kink."""
        for _ in range(most_steps):
            gradient, product = self._derivatives(goal)
            free = self._free(gradient)
            if abs(gradient * free).max(initial=0) < tolerance or options.expired:
                break
            diagonal = self._diagonal(product)
            while not self._take(goal, gradient, self._direction(product, gradient, free, diagonal)):
                if self._damping > MOST_DAMPING:
                    return False
            self.steps += 1
        return True

    def _direction(self, product: Product, gradient: Floats, free: Mask, diagonal: Floats) -> Floats:
        """A coordinate that the step would push beyond the bound where it is gets held too, and the others make up."""
        step = _conjugate_gradients(product, gradient, free, diagonal, self._damping)
        blocked = free & ~self._free(-step)
        if abs(step[blocked]).max(initial=0) > BLOCKED_SHARE * abs(step).max():
            return _conjugate_gradients(product, gradient, free & ~blocked, diagonal, self._damping)
        return step

    def _derivatives(self, goal: SmoothGoal) -> tuple[Floats, Product]:
        """By the coordinates. For controls u(z), the Hessian is  u′ ∇²f u′ + diag(∇f u″)."""
        _, weights = goal(self.values)
        weights = weights / self._scale
        gradient = self._adjoint.gradient(weights) + self._problem.tie_break
        by_controls = self._adjoint.hessian_product(
            self.x, weights, goal.curvature(self.values) / self._scale
        )
        slope = self._coordinates.controls(self.z)[1].data
        bend = gradient * self._coordinates.curvature(self.z)
        return gradient * slope, lambda vector: slope * by_controls(slope * vector) + bend * vector

    def _free(self, gradient: Floats) -> Mask:
        pressed_down = (self.z <= self._coordinates.lower + AT_BOUND) & (gradient > 0)
        pressed_up = (self.z >= self._coordinates.upper - AT_BOUND) & (gradient < 0)
        return ~(pressed_down | pressed_up)

    def _diagonal(self, product: Product) -> Floats:
        """An estimate: each coordinate is in one probe p, with a random sign, and reads its entry of p ∘ H p."""
        count = len(self.z)
        probe_of = self._random.integers(0, PROBES, count)
        signs = self._random.choice([-1.0, 1.0], count)
        probes = (signs * (probe_of == number) for number in range(PROBES))
        diagonal = np.sum([probe * product(probe) for probe in probes], axis=0)
        return np.maximum(abs(diagonal), LEAST_DIAGONAL)

    def _take(self, goal: SmoothGoal, gradient: Floats, step: Floats) -> bool:
        """Armijo's rule, along the step's projection onto the bounds."""
        problem = self._problem
        coordinates = self._coordinates
        here = self._merit(goal, self.x, self.values)
        step = step.clip(-self._max_move, self._max_move)
        for length in SHORTENING ** np.arange(MOST_SHORTENINGS if np.isfinite(step).all() else 0):
            z = (self.z + length * step).clip(coordinates.lower, coordinates.upper)
            try:
                x = problem.system.solve(problem.with_controls(self.x, coordinates, z))
            except ConvergenceError:
                continue
            promised = min(gradient @ (z - self.z), 0.0)
            if self._merit(goal, x, problem.outputs.values(x)) < here + SUFFICIENT_GAIN * promised:
                self._damping = max(LEAST_DAMPING, self._damping / DAMPING_FALL / length)
                self.z = z
                self.x = x
                self._adjoint.linearize(x)
                return True
        self._damping *= DAMPING_RISE
        problem.system.factorize(self.x)
        return False

    def _merit(self, goal: SmoothGoal, x: Floats, values: Floats) -> float:
        cost, _ = goal(values)
        return cost / self._scale + float((self._problem.tie_break * x[self._problem.controls]).sum())


def _conjugate_gradients(
    product: Product, gradient: Floats, free: Mask, diagonal: Floats, damping: float
) -> Floats:
    """Preconditioned by the `diagonal`. At a direction of negative curvature, it stops with what it has."""
    diagonal = diagonal + damping
    step = np.zeros(len(free))
    residual = -gradient * free
    direction = residual / diagonal
    size = first_size = residual @ direction
    for turn in range(MOST_PRODUCTS):
        pushed = product(direction) * free + damping * direction
        curvature = direction @ pushed
        if not curvature > 0:
            return step if turn else direction
        length = size / curvature
        step = step + length * direction
        residual = residual - length * pushed
        last_size = size
        size = residual @ (residual / diagonal)
        if size < RESIDUAL_SHARE * first_size:
            break
        direction = residual / diagonal + size / last_size * direction
    return step
