"""The paper's own method: diameters, valves, bypasses and inflows, with the heat band as one constraint."""

from dataclasses import replace

import numpy as np

from ...blocks.formulations import HEAT_BAND
from ...engine.adjoint import Adjoint
from ...engine.problem import Options
from ...engine.program import Floats, Ints
from ...engine.reduced import Reduced, Treatment
from ..evaluation.equations import Drive
from ..problem.district import District
from .projection import Stage, levels
from .schedule import Schedule
from .stages import Progress, Relaxation

#: The diameter that every new pipe starts from.
UNIFORM_M = 0.15
#: An aggregate needs a band with an inside, so the stages allow at least the paper's tolerance.
LEAST_TOLERANCE = 0.05
#: The weight of equation 28 in the stages, in units of what a mean arc adds to the cost.
STEADYING = 20.0
#: The stages aim at this share of the least tolerance above the band's lower edge.
_AIM_INSIDE = 0.4
#: A stage starts from a new operation if some consumer is further outside the band than this.
_OUTSIDE_BAND = 0.01
#: The scales of valves, bypasses and inflows, at which the curvature is similar in every coordinate.
_VALVE_SCALE = 0.4
_BYPASS_SCALE = 2.5
_INFLOW_SCALE = 0.5  # times the district's own, for a single consumer
#: A diameter counts as discrete within this share of a size.
_DISCRETE = 0.01


def paper(
    district: District, options: Options, held: Ints, schedule: Schedule | None, progress: Progress
) -> Relaxation:
    """Find an operation on uniform pipe (equation 28), run the stages (equation 26), and set the operation again."""
    draws = district.loads.draws
    band = district.limits.by_item(HEAT_BAND, "consumer", len(draws))[draws].numbers
    relaxation = Relaxation(
        _with_wider_band(district, band),
        options,
        held,
        Drive.valves,
        uniform_m=UNIFORM_M,
        scale=_control_scale(district, consumers=len(band)),
    )
    operation = _Operation(relaxation, band)
    operation.open_everything()
    operation.meet_demand(share=1.0, iterations=200)
    objective = relaxation.problem.outputs.values(relaxation.x)[0]
    progress("operation on uniform pipe", float(objective))

    diameters = int(relaxation.free.sum())
    relaxation.figures["design_variables"] = diameters + len(relaxation.layout.equations.controls)
    operation.steady_the_stages()
    # By default IPOPT's filter trades the band for cost, shuts the plants, and never recovers.
    relaxation.run(schedule or Schedule(), progress, before_stage=operation.recover, theta_max_fact=0.2)
    operation.land_on_the_band()
    relaxation.figures |= _how_far_from_discrete(relaxation, band)
    return relaxation


def _with_wider_band(district: District, band: Ints) -> District:
    program = district.program
    lower = np.minimum(program.row_lower[band], 1 - LEAST_TOLERANCE)
    upper = np.maximum(program.row_upper[band], 1 + LEAST_TOLERANCE)
    return replace(district, program=program.changed(row_lower=(band, lower), row_upper=(band, upper)))


def _control_scale(district: District, consumers: int) -> Floats:
    scale = district.scale.copy()
    scale[district.loads.valve.numbers] = _VALVE_SCALE
    scale[district.loads.bypass.numbers] = _BYPASS_SCALE
    # An inflow moves every consumer's heat at once.
    scale[district.plants.flow] *= _INFLOW_SCALE / np.sqrt(max(consumers, 1))
    return scale


class _Operation:
    """Equation 28: valves and inflows alone, set for the least squared deviation from the demand.

    `band` has the row of each consumer's heat, as a share of its demand.
    """

    def __init__(self, relaxation: Relaxation, band: Ints) -> None:
        self._relaxation = relaxation
        self._band = band
        self._lower_edge = relaxation.district.program.row_lower[band]
        self._aim = self._lower_edge + _AIM_INSIDE * LEAST_TOLERANCE
        self._adjoint = Adjoint(replace(relaxation.layout.problem, constraints=band))

    def steady_the_stages(self) -> None:
        """Keep a little of equation 28 in the cost, aimed just inside the band.

        The aggregate shows the quasi-Newton method nothing of a consumer until it is about to leave the band.
        """
        relaxation = self._relaxation
        outputs = relaxation.output[self._band]

        def goal(values: Floats) -> tuple[float, Floats]:
            cost, gradient = relaxation.cost_with_limits(values)
            weight = STEADYING * relaxation.cost_unit
            missed = values[outputs] - self._aim
            gradient[outputs] += 2 * weight * missed
            return cost + weight * float(missed @ missed), gradient

        relaxation.goal = goal

    def open_everything(self) -> None:
        """Start with every valve and bypass wide open, and twice the inflow."""
        relaxation = self._relaxation
        loads = relaxation.district.loads
        controls = relaxation.layout.equations.controls
        openings = np.intersect1d(controls, np.r_[loads.valve.numbers, loads.bypass.numbers])
        inflows = np.intersect1d(controls, relaxation.district.plants.flow)
        relaxation.x[openings] = 1.0
        relaxation.x[inflows] *= 2
        relaxation.x = relaxation.problem.system.solve(relaxation.x, warm=False)

    def meet_demand(self, share: Floats | float, iterations: int, tolerance: float = 1e-3) -> None:
        """Minimize Σ (heat / demand − share)² over the consumers, with the pipes as they are."""
        relaxation = self._relaxation

        def deviation(values: Floats) -> tuple[float, Floats]:
            missed = np.r_[0.0, values[1:] - share]  # the first output is the model's objective
            return float(missed @ missed), 2 * missed

        no_rows = np.zeros(0, np.intp)
        treatment = Treatment(
            separate=no_rows,
            aggregates=[],
            elastic=no_rows,
            goal=deviation,
            max_move=relaxation.control_steps,
        )
        reduced = Reduced(self._adjoint, relaxation.control_coordinates(), relaxation.x, treatment, scale=0.1)
        solution = reduced.solve(relaxation.options, max_iter=iterations, tol=tolerance)
        relaxation.x = solution.point.x
        relaxation.iterations += solution.iterations

    def land_on_the_band(self) -> None:
        """The stages aim inside the band, to be safe. At their last diameters, equation 28 is solved for its edge."""
        self.meet_demand(share=self._lower_edge, iterations=600, tolerance=1e-7)

    def recover(self, stage: Stage) -> None:
        """A sharper projection moves the diameters. IPOPT must not start from outside the band."""
        self._relaxation.project(stage)
        point = self._adjoint.problem.assess(self._relaxation.x)
        if point.excess.max(initial=0) > _OUTSIDE_BAND:
            self.meet_demand(share=self._aim, iterations=60)


def _how_far_from_discrete(relaxation: Relaxation, band: Ints) -> dict[str, float]:
    """What the stages reach by themselves, before the finish makes both exact."""
    district = relaxation.district
    sizes = np.concatenate([levels(network.catalogue)[0] for network in district.networks])
    diameters = relaxation.x[district.pipes.diameter[relaxation.built]]
    off_nearest_size = abs(diameters[:, None] / sizes - 1).min(axis=1)
    discrete = off_nearest_size < _DISCRETE

    values = relaxation.problem.outputs.values(relaxation.x)
    heat_share = values[relaxation.output[band]]
    off_lower_edge = abs(heat_share - district.program.row_lower[band])
    return {
        "relaxed_share_discrete": float(discrete.mean()) if len(discrete) else 1.0,
        "relaxed_band_distance": float(off_lower_edge.max(initial=0)),
    }
