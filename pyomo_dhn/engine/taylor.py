"""The Taylor test: with a right gradient, the first-order remainder shrinks with the step squared."""

from dataclasses import dataclass

import numpy as np

from .aggregate import Aggregate
from .optimize import Optimizer
from .problem import Coordinates, Problem
from .program import Floats
from .reduced import model_objective

#: The sharpness of the aggregate under test.
GAMMA = 10.0
#: The number of steps, each half as long as the one before.
STEPS = 5
#: A remainder below this share of the function's value is a rounding error.
ROUNDING = 1e-13
#: The order of convergence that passes for 2.
LEAST_ORDER = 1.9


@dataclass(frozen=True)
class TaylorResult:
    """For ``"objective"`` and ``"aggregate"``: the remainder at each step, and its order of convergence.

    The order is 2 for a right gradient and 1 for a wrong one. It is infinite for a function so nearly
    linear that the remainders are rounding errors.
    """

    steps: Floats
    remainders: dict[str, Floats]
    orders: dict[str, float]

    @property
    def passed(self) -> bool:
        return all(order > LEAST_ORDER for order in self.orders.values())


def taylor_remainders(
    problem: Problem, coordinates: Coordinates, x: Floats, seed: int, step: float
) -> TaylorResult:
    """|f(z + h·d) − f(z) − h·∇f(z)·d| along a random direction d, for h from `step` downwards."""
    optimizer = Optimizer(problem)
    aggregates = optimizer.aggregates(optimizer.pooled, GAMMA)
    direction = np.random.default_rng(seed).uniform(-1, 1, len(coordinates.start))
    origin = np.clip(coordinates.start, coordinates.lower + step, coordinates.upper - step)

    def solve(z: Floats, guess: Floats, warm: bool) -> Floats:
        guess = problem.with_controls(guess, coordinates, z)
        solved = problem.system.solve(guess, warm)
        return problem.system.solve(solved)  # one more step leaves only rounding errors

    x = solve(origin, x, warm=False)
    at_origin = _functions(problem.outputs.values(x), aggregates)
    optimizer.adjoint.linearize(x)
    _, chain = coordinates.controls(origin)
    tangent = chain @ direction
    slopes = {name: optimizer.adjoint.gradient(weights) @ tangent for name, (_, weights) in at_origin.items()}

    steps = step / 2.0 ** np.arange(STEPS)
    at_steps = []
    for length in steps:
        moved = solve(origin + length * direction, x, warm=True)
        at_steps.append(_functions(problem.outputs.values(moved), aggregates))

    remainders = {}
    orders = {}
    for name, (value, _) in at_origin.items():
        moved_values = np.array([functions[name][0] for functions in at_steps])
        remainders[name] = abs(moved_values - value - steps * slopes[name])
        orders[name] = _order(remainders[name], value)
    return TaylorResult(steps=steps, remainders=remainders, orders=orders)


def _functions(outputs: Floats, aggregates: list[Aggregate]) -> dict[str, tuple[float, Floats]]:
    """The value of each function under test, and its gradient by the outputs."""
    functions = {"objective": model_objective(outputs)}
    if aggregates:
        values, gradients = zip(*(aggregate(outputs) for aggregate in aggregates), strict=True)
        functions["aggregate"] = sum(values), np.sum(gradients, axis=0)
    return functions


def _order(remainders: Floats, value: float) -> float:
    """From the two shortest steps whose remainders are more than rounding errors."""
    significant = remainders[remainders > ROUNDING * max(abs(value), 1)]
    if len(significant) < 2:
        return np.inf
    return float(np.log2(significant[-2] / significant[-1]))
