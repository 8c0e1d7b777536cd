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
from .evaluation.design import Design
from .evaluation.equations import Drive
from .evaluation.layout import Layout
from .evaluation.rest import Rest
from .explain.violations import unserved, violations
from .general import general_problem
from .outcome import Outcome
from .problem.district import District
from .problem.reader import read_district
from .relaxation.continuous import as_it_stands, with_diameters
from .remembering import remember


def as_served(district: District, drive: Drive) -> tuple[Layout, Floats]:
    """The model's present layout and values, which must reach every consumer."""
    layout, x = as_it_stands(district, drive)
    if layout.topology.unserved.any():
        raise ModelError(unserved(district, layout.topology.unserved))
    return layout, x


@paused_collector()
def simulate(model: Any) -> list[str]:
    """Solve the states at the diameters and settings that the model holds now, and load them.

    In the valve formulation these are the valves and the plants' flows. In the demand formulation they are
    the flows of all plants but the largest in each connected part, and heads that are not fixed become
    the least that serve everyone. Consumers keep the radiators and valves of the last solve.
    Returns what the state falls short of: empty if it meets every constraint.
    """
    began = time.monotonic()
    district = read_district(model, simulating=True)
    layout, x = as_served(district, Drive.valves)
    resting = Rest.at(district, x).possible_in(layout.topology).links
    # A pipe at rest between two plants is one of two steady states. Only a start at it finds it again.
    x = layout.equations.solved(x, warm=bool(resting.any()))
    x = layout.rules.at_least_heads(x, inf)
    x = layout.problem.system.solve(x)
    x = layout.rules.tightened(x)
    design = Design(size=district.choices.sizes_in(x), layout=layout, point=layout.problem.assess(x))

    found = violations(design)
    figures = {
        "status": "limits_exceeded" if found else "simulated",
        "seconds": time.monotonic() - began,
        "violations": found,
    }
    outcome = Outcome(program=district.program, stop=Stop.converged, message="", x=x, figures=figures)
    outcome.load()
    remember(design, outcome, trials={})
    return found


@paused_collector()
def taylor_test(model: Any, seed: int = 0, step: float = 1e-2) -> TaylorResult:
    """Check the adjoint gradients of the objective and the aggregate, along a random direction.

    The direction moves every design variable from its present value: diameters, heads or valves, and
    the model's own. `step` is the largest of five halving steps, relative to the variables' scales.
    """
    if networks(model):
        district = read_district(model, curves=True)
        layout, x = as_served(district, Drive.lead)
        layout, problem, x = with_diameters(layout, x, inf)
        coordinates = layout.equations.coordinates(x, problem.controls)
    else:
        problem, x = general_problem(model)
        coordinates = plain_coordinates(problem.program, problem.controls, x)
    if not len(problem.controls):
        raise ModelError("the model has no design variables to differentiate by")
    return taylor_remainders(problem, coordinates, x, seed, step)
