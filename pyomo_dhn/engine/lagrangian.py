"""Many binding inequalities as one aggregate with multipliers: the augmented Lagrangian.

IPOPT minimizes  f + Σ (max(0, λ + ρ·c)² − λ²) / 2ρ  over the controls' bounds, for one adjoint solve a gradient.
Between its runs, λ ← max(0, λ + ρ·c), and ρ grows for each row that did not improve. Nothing is dense in the rows.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .adjoint import Adjoint
from .aggregate import Aggregate
from .problem import Options, Point, Scaled, Solution, Stop
from .program import FEASIBLE, Floats, Ints, Mask
from .reduced import Reduced, Treatment

ITERATIONS, MOST_ROUNDS = 30, 80
#: The first penalty, for a row whose gradient has length 1, and its growth.
PENALTY, GROWTH, MOST_PENALTY = 10.0, 3.0, 1000.0
#: Converged: the objective moves by less than this share in a round, and no row is further out than `NEARLY`.
SETTLED, NEARLY = 1e-6, 2e-3
PROBES, PROJECTIONS = 12, 16
#: In coordinates: the longest step of the projection, and how near to its bound a control is at it.
FIRST_REACH, AT_BOUND = 0.2, 1e-4
#: The weight in that step of a control that has to leave its bound, which costs more than moving any other.
RELUCTANCE = 0.2
#: Each run goes on where the last ended. Its linear systems are nearly diagonal, and need no refinement.
_INNER = {
    "bound_push": 1e-9,
    "bound_frac": 1e-9,
    "bound_mult_init_method": "mu-based",
    "limited_memory_max_history": 6,
    "limited_memory_aug_solver": "extended",
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
}


class Lagrangian:
    def __init__(self, adjoint: Adjoint, coordinates: Scaled, pooled: Ints, separate: Ints) -> None:
        self._adjoint, self._problem, self._coordinates, self._separate = (
            adjoint,
            adjoint.problem,
            coordinates,
            separate,
        )
        self._sides = Aggregate.of(self._problem.program, self._problem.outputs.rows[pooled], pooled, 1.0)

    def _change(self, z: Floats, step: Floats) -> Floats:
        """Of each side's excess, to first order."""
        moved = self._adjoint.derivative(self._coordinates.controls(z)[1] @ step)
        return self._sides.slope * moved[self._sides.outputs]

    def _weights(self, by_side: Floats) -> Floats:
        return np.bincount(self._sides.outputs, by_side * self._sides.slope, len(self._adjoint.values))

    def minimize(self, x: Floats, options: Options, max_move: Floats | float) -> Solution:
        adjoint, sides, z, random = (
            self._adjoint,
            self._sides,
            self._coordinates.start,
            np.random.default_rng(0),
        )
        adjoint.linearize(x := self._problem.system.solve(x))
        slopes = abs(adjoint.gradient(np.eye(1, len(adjoint.values))[0]) @ self._coordinates.controls(z)[1])
        scale = float(np.median(slopes[slopes > 0])) if slopes.any() else 1.0
        # The mean square of a row's change along random directions is its gradient's squared length.
        length = np.mean(
            [self._change(z, random.choice([-1.0, 1.0], len(z))) ** 2 for _ in range(PROBES)], axis=0
        )
        level = np.where(sides.offset != 0, (sides.excess(adjoint.values) - sides.offset) ** 2, 1.0).clip(
            1e-4, 1.0
        )
        unit = scale / (length / level).clip(min=1e-3)
        penalty, multiplier, before, cost, iterations = PENALTY * unit, 0 * unit, np.inf, np.inf, 0

        def goal(values: Floats) -> tuple[float, Floats]:
            pull = np.maximum(multiplier + penalty * sides.excess(values), 0.0)
            weights = self._weights(pull)
            weights[0] = 1.0
            return values[0] + ((pull**2 - multiplier**2) / (2 * penalty)).sum(), weights

        stop, treatment = (
            Stop.iterations,
            Treatment(self._separate, [], self._separate[:0], goal=goal, max_move=max_move),
        )
        for turn in range(MOST_ROUNDS):
            reduced = Reduced(adjoint, self._coordinates, x, treatment, scale, z)
            barrier = max(1e-2 * 0.1**turn, 1e-7)
            solution = reduced.solve(
                options,
                max_iter=ITERATIONS,
                tol=1e-6,
                mu_strategy="monotone",
                mu_init=barrier,
                **_INNER,
            )
            x, z, iterations = solution.point.x, reduced.z, iterations + solution.iterations
            values = self._problem.outputs.values(x)
            excess, earlier, cost = sides.excess(values), cost, goal(values)[0]
            error = abs(np.maximum(excess, -multiplier / penalty))
            multiplier = np.maximum(multiplier + penalty * excess, 0.0)
            penalty = np.minimum(
                penalty * np.where(error > np.maximum(0.5 * before, NEARLY / 4), GROWTH, 1.0),
                MOST_PENALTY * unit,
            )
            before = error
            if options.expired or (abs(earlier - cost) < SETTLED * abs(cost) and excess.max() < NEARLY):
                stop = Stop.time if options.expired else Stop.converged
                break
        point, weights = self._projected(x, z, multiplier > 0), self._weights(multiplier)
        weights[0], weights[self._separate] = (
            1.0,
            solution.multipliers[self._problem.outputs.rows[self._separate]],
        )
        multipliers = np.zeros(len(solution.multipliers))
        multipliers[self._problem.outputs.rows], multipliers[self._problem.system.equations] = (
            weights,
            adjoint.multipliers(weights),
        )
        stop = Stop.stalled if stop is Stop.converged and not point.feasible else stop
        return replace(solution, point=point, stop=stop, iterations=iterations, multipliers=multipliers)

    def _projected(self, x: Floats, z: Floats, binding: Mask) -> Point:
        """Gauss-Newton steps onto the rows that bind. A step that makes the worst row worse is taken back."""
        best, reach = self._at(x, z), FIRST_REACH
        for turn in range(PROJECTIONS):
            if best.feasible:
                break
            self._adjoint.linearize(self._problem.system.solve(best.x))
            excess = self._sides.excess(self._adjoint.values)
            # Later steps only mend, and aim further and further inside.
            held = (excess > -FEASIBLE) | (binding & (turn == 0))
            step = self._least_step(z, held, -(excess + min(FEASIBLE * 3.0**turn, NEARLY)) * held)
            step *= min(1.0, reach / max(abs(step).max(), 1e-300))
            moved = (z + step).clip(self._coordinates.lower, self._coordinates.upper)
            trial = self._at(best.x, moved)
            if trial.excess.max() < max(best.excess.max(), NEARLY):
                best, z = trial, moved
            else:
                reach = abs(step).max() / 4
        return best

    def _at(self, x: Floats, z: Floats) -> Point:
        x = x.copy()
        x[self._problem.controls] = self._coordinates.controls(z)[0]
        return self._problem.assess(self._problem.system.solve(x))

    def _least_step(self, z: Floats, held: Mask, wanted: Floats) -> Floats:
        """The shortest that changes the `held` sides as `wanted`, by LSQR on tangent and adjoint solves."""
        coordinates, chain = self._coordinates, self._coordinates.controls(z)[1]
        needed = self._adjoint.gradient(self._weights(np.minimum(wanted, 0.0))) @ chain
        low, high = z < coordinates.lower + AT_BOUND, z > coordinates.upper - AT_BOUND
        free = np.where(low | high, RELUCTANCE * np.where(low, needed > 0, needed < 0), 1.0)
        jacobian = LinearOperator(
            (len(held), len(z)),
            lambda step: self._change(z, step * free) * held,
            lambda pull: (self._adjoint.gradient(self._weights(pull * held)) @ chain) * free,
            dtype=float,
        )
        return lsqr(jacobian, wanted, atol=1e-4, btol=1e-3, iter_lim=60)[0] * free
