"""Many binding inequalities as one aggregate with multipliers: the augmented Lagrangian.

Each round minimizes  f + Σ (max(0, λ + ρ·c)² − λ²) / 2ρ  over the controls' bounds, for one adjoint solve a gradient.
Between rounds, λ ← max(0, λ + ρ·c), and ρ grows for each row that did not improve. Nothing is dense in the rows.
Rounds of truncated Newton steps come first. IPOPT goes on from there, and says when it is done.

A side is one finite bound of an inequality. Each has its excess c, its multiplier λ and its penalty ρ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from .adjoint import Adjoint
from .aggregate import Aggregate
from .linear import TINY
from .newton_steps import NewtonSteps
from .problem import Options, Point, Scaled, Solution, Stop, objective_only
from .program import FEASIBLE, Floats, Ints, Mask
from .reduced import NO_OUTPUTS, Reduced, Treatment

#: How often the multipliers are updated, and IPOPT's iterations between two updates.
MOST_ROUNDS = 80
ITERATIONS_PER_ROUND = 30
#: The most Newton steps between two updates, and the slope under which they end sooner, in units of the scale.
STEPS_PER_ROUND = 4
LEAST_SLOPE = 1e-2
MOST_NEWTON_ROUNDS = 40
#: So many rounds are made before the caller may give up.
SURE_ROUNDS = 4
#: After Newton steps, IPOPT's first round has only so many iterations. More follow if these gain anything.
CHECKING_ITERATIONS = 2
#: The first penalty for a row whose gradient has length 1, its growth in a round, and its limit.
FIRST_PENALTY = 10.0
PENALTY_GROWTH = 5.0
MOST_PENALTY = 1e4
#: IPOPT's barrier parameter falls tenfold in each round, from the first to the least.
FIRST_BARRIER = 1e-2
LEAST_BARRIER = 1e-7
#: Converged: the objective moves by less than this share in a round, and no row has more than this excess.
SETTLED = 1e-6
NEARLY_FEASIBLE = 5e-4
#: The random directions from which the lengths of the rows' gradients are estimated.
GRADIENT_PROBES = 24
#: The steps that remove the excess which the last round leaves.
MOST_PROJECTIONS = 16
#: In coordinates: the longest such step, and how near to its bound a control is at it.
FIRST_RADIUS = 0.2
AT_BOUND = 1e-4
#: The weight in that step of a control that has to leave its bound, which costs more than moving any other.
LEAVING_WEIGHT = 0.2
#: Each run goes on where the last ended. Its linear systems are nearly diagonal, and need no refinement.
_INNER = {
    "max_iter": ITERATIONS_PER_ROUND,
    "tol": 1e-6,
    "mu_strategy": "monotone",
    "bound_push": 1e-9,
    "bound_frac": 1e-9,
    "bound_mult_init_method": "mu-based",
    "limited_memory_max_history": 6,
    "limited_memory_aug_solver": "extended",
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
}


@dataclass(frozen=True)
class _Start:
    """Where IPOPT begins."""

    x: Floats
    z: Floats
    steps: int = 0  # that it took to get there
    is_settled: bool = False


class _Augmented:
    """The augmented Lagrangian as a function of the outputs, with its multipliers and penalties."""

    def __init__(self, sides: Aggregate, penalty_unit: Floats) -> None:
        self.multiplier = np.zeros(len(penalty_unit))
        self._sides = sides
        self._penalty = FIRST_PENALTY * penalty_unit
        self._most_penalty = MOST_PENALTY * penalty_unit
        self._last_error = np.full(len(penalty_unit), np.inf)

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        """Its value, and its gradient by the outputs."""
        estimate = self._next_multiplier(self._sides.excess(values))
        terms = (estimate**2 - self.multiplier**2) / (2 * self._penalty)
        weights = self._sides.weights(estimate, len(values))
        weights[0] = 1.0
        return values[0] + terms.sum(), weights

    def curvature(self, values: Floats) -> Floats:
        """The diagonal of its Hessian by the outputs."""
        sides = self._sides
        presses = self._next_multiplier(sides.excess(values)) > 0
        return np.bincount(sides.outputs, presses * self._penalty * sides.slope**2, len(values))

    def update(self, excess: Floats) -> None:
        """Move the multipliers, and raise the penalty of each side whose error has not halved."""
        # Zero where a side binds, or where it has room and no multiplier.
        error = abs(np.maximum(excess, -self.multiplier / self._penalty))
        lagging = error > np.maximum(0.5 * self._last_error, NEARLY_FEASIBLE / 4)
        growth = np.where(lagging, PENALTY_GROWTH, 1.0)
        self.multiplier = self._next_multiplier(excess)
        self._penalty = np.minimum(self._penalty * growth, self._most_penalty)
        self._last_error = error

    def _next_multiplier(self, excess: Floats) -> Floats:
        return np.maximum(self.multiplier + self._penalty * excess, 0.0)


class Lagrangian:
    """Minimizes with all constraints in the objective. The `separate` outputs are IPOPT's constraints as well."""

    def __init__(
        self,
        adjoint: Adjoint,
        coordinates: Scaled,
        pooled: Ints,
        separate: Ints,
        gives_up: Callable[[Floats], bool] | None = None,
    ) -> None:
        self._gives_up = gives_up or (lambda _: False)
        self._adjoint = adjoint
        self._problem = adjoint.problem
        self._coordinates = coordinates
        self._separate = separate
        outputs = np.r_[pooled, separate]
        rows = self._problem.outputs.rows[outputs]
        self._sides = Aggregate.of(self._problem.program, rows, outputs, gamma=1.0)  # only for its `excess`
        rows = self._problem.outputs.rows[self._sides.outputs]
        self._is_equality = self._problem.program.row_lower[rows] == self._problem.program.row_upper[rows]

    def minimize(self, x: Floats, options: Options, max_move: Floats | float) -> Solution:
        """Scale the terms, update the multipliers until they settle, and remove the excess that is left."""
        x = self._problem.system.solve(x)
        self._adjoint.linearize(x)
        scale = self._objective_scale()
        augmented = _Augmented(self._sides, self._penalty_unit(scale))
        start = _Start(x=x, z=self._coordinates.start)
        if options.newton_steps:
            newton = NewtonSteps(self._adjoint, self._coordinates, x, scale, max_move)
            start = self._newton_rounds(newton, augmented, options)
            if not start.is_settled and self._gives_up(start.x):
                return self._given_up(start)
        solution, z = self._ipopt_rounds(augmented, start, scale, options, max_move)

        point = self._project(solution.point.x, z, binding=augmented.multiplier > 0)
        multipliers = self._row_multipliers(augmented, solution)
        stop = solution.stop
        if stop is Stop.converged and not point.feasible:
            stop = Stop.stalled
        return replace(solution, point=point, stop=stop, multipliers=multipliers)

    def _given_up(self, start: _Start) -> Solution:
        return Solution(
            point=self._problem.assess(start.x),
            stop=Stop.stalled,
            iterations=start.steps,
            multipliers=objective_only(self._problem.program.row_count),
            size=(len(start.z), len(self._separate)),
        )

    def _objective_scale(self) -> float:
        """The objective's median slope at the start, among the coordinates that it depends on."""
        _, chain = self._coordinates.controls(self._coordinates.start)
        slopes = abs(self._adjoint.objective_gradient() @ chain)
        return float(np.median(slopes[slopes > 0])) if slopes.any() else 1.0

    def _penalty_unit(self, scale: float) -> Floats:
        """For each side, the penalty that gives its term a curvature of about `scale` once it binds."""
        z = self._coordinates.start
        # The mean square of a row's change along random directions is its gradient's squared length.
        random = np.random.default_rng(0)
        directions = [random.choice([-1.0, 1.0], len(z)) for _ in range(GRADIENT_PROBES)]
        squared_length = np.mean([self._excess_change(z, d) ** 2 for d in directions], axis=0)

        # A row that is at a fraction of its bound is taken to steepen in proportion on its way there.
        scaled_value = self._sides.excess(self._adjoint.values) - self._sides.offset
        squared_fraction = np.where(self._sides.offset != 0, scaled_value**2, 1.0).clip(1e-4, 1.0)
        squared_length_at_bound = squared_length / squared_fraction
        return scale / squared_length_at_bound.clip(min=1e-3)

    def _newton_rounds(self, newton: NewtonSteps, augmented: _Augmented, options: Options) -> _Start:
        """Alternate Newton steps with updates of `augmented`, until those settle or the steps are stuck."""
        last_cost = np.inf
        is_settled = False
        for turn in range(MOST_NEWTON_ROUNDS):
            if not newton.descend(augmented, STEPS_PER_ROUND, LEAST_SLOPE, options) or options.expired:
                break
            last_cost, is_settled = self._end_round(augmented, newton.values, last_cost)
            if is_settled or (turn >= SURE_ROUNDS and self._gives_up(newton.x)):
                break
        return _Start(x=newton.x, z=newton.z, steps=newton.steps, is_settled=is_settled)

    def _ipopt_rounds(
        self, augmented: _Augmented, start: _Start, scale: float, options: Options, max_move: Floats | float
    ) -> tuple[Solution, Floats]:
        """Alternate IPOPT runs with updates of `augmented`. Gives the last solution and its coordinates."""
        treatment = Treatment(
            separate=self._separate, aggregates=[], elastic=NO_OUTPUTS, goal=augmented, max_move=max_move
        )
        x = start.x
        z = start.z
        last_cost = augmented(self._problem.outputs.values(x))[0] if start.is_settled else np.inf
        first_barrier = LEAST_BARRIER if start.is_settled else FIRST_BARRIER
        iterations = start.steps
        stop = Stop.iterations
        for turn in range(MOST_ROUNDS):
            settings = _INNER | {"mu_init": max(first_barrier * 0.1**turn, LEAST_BARRIER)}
            if start.is_settled and turn == 0:
                settings["max_iter"] = CHECKING_ITERATIONS
            reduced = Reduced(self._adjoint, self._coordinates, x, treatment, scale, z)
            solution = reduced.solve(options, **settings)
            x = solution.point.x
            z = reduced.z
            iterations += solution.iterations

            last_cost, is_settled = self._end_round(augmented, self._problem.outputs.values(x), last_cost)
            if options.expired or is_settled:
                stop = Stop.time if options.expired else Stop.converged
                break
            if turn >= SURE_ROUNDS and self._gives_up(x):
                stop = Stop.stalled
                break
        return replace(solution, stop=stop, iterations=iterations), z

    def _end_round(self, augmented: _Augmented, values: Floats, last_cost: float) -> tuple[float, bool]:
        """Updates `augmented`. Gives the round's cost, and whether that has settled at a point near to feasible."""
        excess = self._sides.excess(values)
        cost, _ = augmented(values)
        augmented.update(excess)
        return cost, bool(abs(last_cost - cost) < SETTLED * abs(cost) and excess.max() < NEARLY_FEASIBLE)

    def _row_multipliers(self, augmented: _Augmented, solution: Solution) -> Floats:
        """Per program row. Those of the separate rows come from IPOPT's last run."""
        separate_rows = self._problem.outputs.rows[self._separate]
        weights = self._weights(augmented.multiplier)
        weights[0] = 1.0
        weights[self._separate] += solution.multipliers[separate_rows]
        return self._adjoint.row_multipliers(weights)

    def _project(self, x: Floats, z: Floats, binding: Mask) -> Point:
        """Gauss-Newton steps onto the rows that bind. A step that makes the worst row worse is taken back."""
        best = self._assess(x, z)
        radius = FIRST_RADIUS
        for turn in range(MOST_PROJECTIONS):
            if best.feasible:
                break
            self._adjoint.linearize(self._problem.system.solve(best.x))
            excess = self._sides.excess(self._adjoint.values)
            # Steps after the first only mend, and aim further and further inside.
            held = excess > -FEASIBLE
            if turn == 0:
                held |= binding
            held |= self._is_equality
            margin = min(FEASIBLE * 3.0**turn, NEARLY_FEASIBLE) * ~self._is_equality
            step = self._shortest_step(z, held, wanted=-(excess + margin) * held)
            step *= min(1.0, radius / max(abs(step).max(), TINY))

            moved = (z + step).clip(self._coordinates.lower, self._coordinates.upper)
            trial = self._assess(best.x, moved)
            if trial.excess.max() < max(best.excess.max(), NEARLY_FEASIBLE):
                best = trial
                z = moved
            else:
                radius = abs(step).max() / 4
        return best

    def _shortest_step(self, z: Floats, held: Mask, wanted: Floats) -> Floats:
        """The shortest that changes the `held` sides as `wanted`, by LSQR on tangent and adjoint solves."""
        _, chain = self._coordinates.controls(z)

        def gradient(by_side: Floats) -> Floats:
            return self._adjoint.gradient(self._weights(by_side)) @ chain

        # A control at its bound takes part only if leaving it helps the sides that have to fall.
        helpful = gradient(np.minimum(wanted, 0.0))
        at_lower = z < self._coordinates.lower + AT_BOUND
        at_upper = z > self._coordinates.upper - AT_BOUND
        leaving = np.where(at_lower, helpful > 0, helpful < 0)
        weight = np.where(at_lower | at_upper, LEAVING_WEIGHT * leaving, 1.0)

        jacobian = LinearOperator(
            shape=(len(held), len(z)),
            matvec=lambda step: self._excess_change(z, step * weight) * held,
            rmatvec=lambda by_side: gradient(by_side * held) * weight,
            dtype=float,
        )
        unweighted = lsqr(jacobian, wanted, atol=1e-4, btol=1e-3, iter_lim=60)[0]
        return unweighted * weight

    def _assess(self, x: Floats, z: Floats) -> Point:
        x = self._problem.with_controls(x, self._coordinates, z)
        return self._problem.assess(self._problem.system.solve(x))

    def _excess_change(self, z: Floats, step: Floats) -> Floats:
        """Of each side along a step of the coordinates, to first order."""
        _, chain = self._coordinates.controls(z)
        change = self._adjoint.derivative(chain @ step)
        return self._sides.slope * change[self._sides.outputs]

    def _weights(self, by_side: Floats) -> Floats:
        return self._sides.weights(by_side, len(self._adjoint.values))
