"""The Taylor test: with a right gradient, the first-order remainder shrinks with the step squared."""

from dataclasses import dataclass

import numpy as np

from .optimize import Optimizer
from .problem import Coordinates, Problem
from .program import Floats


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
        return all(order > 1.9 for order in self.orders.values())


def taylor_remainders(
    problem: Problem, coordinates: Coordinates, x: Floats, seed: int, step: float
) -> TaylorResult:
    optimizer = Optimizer(problem)
    aggregates = optimizer.aggregates(optimizer.pooled, 10.0)
    direction = np.random.default_rng(seed).uniform(-1, 1, len(coordinates.start))
    origin = np.clip(coordinates.start, coordinates.lower + step, coordinates.upper - step)

    def evaluate(z: Floats, guess: Floats, warm: bool) -> tuple[Floats, dict[str, tuple[float, Floats]]]:
        guess = guess.copy()
        guess[problem.controls] = coordinates.controls(z)[0]
        solved = problem.system.solve(problem.system.solve(guess, warm))
        values = problem.outputs.values(solved)
        functions = {"objective": (float(values[0]), np.eye(1, len(values))[0])}
        if parts := [aggregate(values) for aggregate in aggregates]:
            functions["aggregate"] = (
                sum(part[0] for part in parts),
                np.sum([part[1] for part in parts], axis=0),
            )
        return solved, functions

    x, base = evaluate(origin, x, False)
    optimizer.adjoint.linearize(x)
    tangent = coordinates.controls(origin)[1] @ direction
    slopes = {name: optimizer.adjoint.gradient(weights) @ tangent for name, (_, weights) in base.items()}
    steps = step / 2.0 ** np.arange(5)
    moved = [evaluate(origin + h * direction, x, True)[1] for h in steps]
    remainders, orders = {}, {}
    for name, (value, _) in base.items():
        remainders[name] = abs(np.array([at[name][0] for at in moved]) - value - steps * slopes[name])
        clear = remainders[name][remainders[name] > 1e-13 * max(abs(value), 1)]
        orders[name] = float(np.log2(clear[-2] / clear[-1])) if len(clear) > 1 else np.inf
    return TaylorResult(steps, remainders, orders)
