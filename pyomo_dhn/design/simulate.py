"""Looking at a model as it stands, without optimizing it."""

import time
from math import inf
from typing import Any

from ..blocks.network import networks
from ..engine.errors import ModelError
from ..engine.extract import paused_collector
from ..engine.problem import Stop, plain_coordinates
from ..engine.program import Floats
from ..engine.taylor import TaylorResult, taylor_remainders
from .evaluation.layout import Drive, Layout
from .evaluation.operation import Design
from .explain.infeasibility import unserved, violations
from .general import general_problem
from .outcome import Outcome
from .problem.district import District
from .problem.reader import read_district
from .relaxation.continuous import as_it_stands, with_diameters
from .remembering import remember


def as_served(district: District, drive: Drive) -> tuple[Layout, Floats]:
    """The model's present layout and values, which must reach every consumer."""
    layout, x = as_it_stands(district, drive)
    if layout.unserved.any():
        raise ModelError(unserved(district, layout.unserved))
    return layout, x


@paused_collector()
def simulate(model: Any) -> list[str]:
    """Solve the states at the diameters and settings that the model holds now, and load them.

    In the valve formulation these are the valves and the plants' flows. In the demand formulation they are
    the flows of all plants but the largest in each connected part, and heads that are not fixed become
    the least that serve everyone. Consumers keep the radiators and valves of the last solve.
    Returns what the state falls short of: empty if it meets every constraint.
    """
    began, district = time.monotonic(), read_district(model, simulating=True)
    layout, x = as_served(district, Drive.valves)
    system = layout.problem.system
    x = layout.tightened(system.solve(layout.at_least_heads(layout.solved(x, warm=False), inf)))
    design = Design(district.choices.sizes_in(x), layout, layout.problem.assess(x))
    found = violations(design)
    figures = {"status": "limits_exceeded" if found else "simulated", "seconds": time.monotonic() - began}
    outcome = Outcome(district.program, Stop.converged, "", x, figures=figures | {"violations": found})
    outcome.load()
    remember(design, outcome, {})
    return found


@paused_collector()
def taylor_test(model: Any, seed: int = 0, step: float = 1e-2) -> TaylorResult:
    """Check the adjoint gradients of the objective and the aggregate, along a random direction.

    The direction moves every design variable from its present value: diameters, heads or valves, and
    the model's own. `step` is the largest of five halving steps, relative to the variables' scales.
    """
    if networks(model):
        layout, problem, x = with_diameters(*as_served(read_district(model, curves=True), Drive.lead), inf)
        coordinates = layout.coordinates(x, problem.controls)
    else:
        problem, x = general_problem(model)
        coordinates = plain_coordinates(problem.program, problem.controls, x)
    if not len(problem.controls):
        raise ModelError("the model has no design variables to differentiate by")
    return taylor_remainders(problem, coordinates, x, seed, step)
