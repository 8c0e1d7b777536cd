"""The paper's own method: diameters, valves, bypasses and inflows, with the heat band as one constraint."""

from dataclasses import replace

import numpy as np

from ...engine.adjoint import Adjoint
from ...engine.problem import Options
from ...engine.program import Floats, Ints
from ...engine.reduced import Reduced, Treatment
from ..evaluation.layout import Drive
from ..problem.district import District
from .projection import Stage, levels
from .schedule import Schedule
from .stages import Progress, Relaxation

UNIFORM_M = 0.15
#: An aggregate needs a band with an inside, so the stages allow at least the paper's tolerance.
LEAST_TOLERANCE = 0.05
#: The weight of equation 28 in the stages, in units of what a mean arc adds to the cost.
STEADYING = 20.0


def paper(
    district: District, options: Options, held: Ints, schedule: Schedule | None, progress: Progress
) -> Relaxation:
    band, program, loads = district.limits["heat_band"], district.program, district.loads
    band = band[loads.draws & (band >= 0)]
    widened = program.changed(
        row_lower=(band, np.minimum(program.row_lower[band], 1 - LEAST_TOLERANCE)),
        row_upper=(band, np.maximum(program.row_upper[band], 1 + LEAST_TOLERANCE)),
    )
    # So that the curvature is similar in every coordinate. An inflow moves every consumer's heat at once.
    scale, valves = district.scale.copy(), loads.valve >= 0
    scale[loads.valve[valves]], scale[loads.bypass[valves]] = 0.4, 2.5
    scale[district.plants.flow] *= 0.5 / np.sqrt(max(len(band), 1))
    relaxation = Relaxation(replace(district, program=widened), options, held, Drive.valves, UNIFORM_M, scale)
    operation = _Operation(relaxation, band)
    operation.open_everything()
    operation.meet_demand(1.0, 200)
    progress("operation on uniform pipe", float(relaxation.problem.outputs.values(relaxation.x)[0]))
    relaxation.figures["design_variables"] = int(relaxation.free.sum()) + len(relaxation.layout.controls)
    operation.steady_the_stages()
    # By default IPOPT's filter trades the band for cost, shuts the plants, and never recovers.
    relaxation.run(schedule or Schedule(), progress, operation.recover, theta_max_fact=0.2)
    operation.land_on_the_band()
    relaxation.figures |= _how_far_from_discrete(relaxation, band)
    return relaxation


class _Operation:
    """Equation 28: valves and inflows alone, set for the least squared deviation from the demand."""

    def __init__(self, relaxation: Relaxation, band: Ints) -> None:
        self._relaxation, self._band = relaxation, band
        self._aim = relaxation.district.program.row_lower[band] + 0.4 * LEAST_TOLERANCE
        problem = replace(relaxation.layout.problem, constraints=band)
        self._adjoint = Adjoint(problem)

    def steady_the_stages(self) -> None:
        """Keep a little of equation 28 in the cost, aimed just inside the band.

        The aggregate shows the quasi-Newton method nothing of a consumer until it is about to leave the band.
        """
        relaxation, outputs = self._relaxation, self._relaxation.output[self._band]

        def goal(values: Floats) -> tuple[float, Floats]:
            cost, weights = relaxation.cost_with_limits(values)
            weight, missed = STEADYING * relaxation.cost_unit, values[outputs] - self._aim
            weights[outputs] += 2 * weight * missed
            return cost + weight * float(missed @ missed), weights

        relaxation.goal = goal

    def open_everything(self) -> None:
        relaxation, district = self._relaxation, self._relaxation.district
        controls, x = relaxation.layout.controls, relaxation.x
        x[np.intersect1d(controls, np.r_[district.loads.valve, district.loads.bypass])] = 1.0
        x[np.intersect1d(controls, district.plants.flow)] *= 2
        relaxation.x = relaxation.problem.system.solve(x, warm=False)

    def meet_demand(self, share: Floats | float, iterations: int, tolerance: float = 1e-3) -> None:
        relaxation = self._relaxation

        def deviation(values: Floats) -> tuple[float, Floats]:
            missed = np.r_[0.0, values[1:] - share]
            return float(missed @ missed), 2 * missed

        none = np.zeros(0, np.intp)
        treatment = Treatment(none, [], none, goal=deviation, max_move=relaxation.control_steps)
        reduced = Reduced(self._adjoint, relaxation.control_coordinates(), relaxation.x, treatment, 0.1)
        solution = reduced.solve(relaxation.options, max_iter=iterations, tol=tolerance)
        relaxation.x = solution.point.x
        relaxation.iterations += solution.iterations

    def land_on_the_band(self) -> None:
        """The stages aim inside the band, to be safe. At their last diameters, equation 28 is solved for its edge."""
        self.meet_demand(self._relaxation.district.program.row_lower[self._band], 600, 1e-7)

    def recover(self, stage: Stage) -> None:
        """A sharper projection moves the diameters. IPOPT must not start from outside the band."""
        relaxation = self._relaxation
        coordinates, problem = relaxation.coordinates(stage), relaxation.problem
        relaxation.x[problem.controls] = coordinates.controls(coordinates.start)[0]
        relaxation.x = problem.system.solve(relaxation.x)
        if self._adjoint.problem.assess(relaxation.x).excess.max(initial=0) > 0.01:
            self.meet_demand(self._aim, 60)


def _how_far_from_discrete(relaxation: Relaxation, band: Ints) -> dict[str, float]:
    """What the stages reach by themselves, before the finish makes both exact."""
    district, x = relaxation.district, relaxation.x
    knots = np.concatenate([levels(network.catalogue)[0] for network in district.networks])
    off = abs(x[district.pipes.diameter[relaxation.built], None] / knots - 1).min(axis=1)
    share = relaxation.problem.outputs.values(x)[relaxation.output[band]]
    return {
        "relaxed_share_discrete": float((off < 0.01).mean()) if len(off) else 1.0,
        "relaxed_band_distance": float(abs(share - district.program.row_lower[band]).max(initial=0)),
    }
