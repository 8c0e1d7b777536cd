"""Looking at a model as it stands, without optimizing it."""

import time
from math import inf
from typing import Any

from ..blocks.network import networks
from ..engine.errors import ModelError
from ..engine.extract import paused_collector
from ..engine.problem import Problem, Stop, plain_coordinates
from ..engine.program import Floats
from ..engine.taylor import TaylorResult, taylor_remainders
from .evaluation.design import Design
from .evaluation.equations import Drive
from .evaluation.layout import Layout
from .evaluation.rest import Rest
from .explain.violations import unserved, violations
from .general import beside_states, general_problem, general_system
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


def at_present_settings(district: District) -> tuple[Layout, Floats]:
    """The same with its states solved."""
    layout, x = as_served(district, Drive.valves)
    resting = Rest.at(district, x).possible_in(layout.topology).links
    # A pipe at rest between two plants is one of two steady states. Only a start at it finds it again.
    return layout, layout.equations.solved(x, warm=bool(resting.any()))


@paused_collector()
def simulate(model: Any) -> list[str]:
    """Solve the states at the diameters and settings that the model holds now, and load them.

    In the valve formulation these are the valves and the plants' flows. In the demand formulation they are
    the flows of all plants but the largest in each connected part, and heads and lifts that are not
    fixed become the least that serve everyone. Consumers keep the radiators and valves of the last solve.
    Returns what the state falls short of: empty if it meets every constraint.
    """
    began = time.monotonic()
    if not networks(model):
        problem = beside_states(general_system(model))
        return load_state(problem, problem.system.solve(problem.program.start), layout=None)
    layout, x = at_present_settings(read_district(model, simulating=True))
    x = layout.rules.at_least_heads(x, inf)
    x = layout.problem.system.solve(x)
    x = layout.rules.tightened(x)
    return load_state(layout.problem, x, layout, seconds=time.monotonic() - began)


def load_state(
    problem: Problem, x: Floats, layout: Layout | None, status: str = "simulated", seconds: float = 0.0
) -> list[str]:
    """Puts a solved column vector into the model, and says what it falls short of. A network then has results."""
    program = problem.program
    point = problem.assess(x)
    if layout is None:
        Outcome(program=program, stop=Stop.converged, message="", x=x).load()
        return [f"not met: {program.name_rows(point.violated)}"] if len(point.violated) else []
    design = Design(size=layout.district.choices.sizes_in(x), layout=layout, point=point)
    found = violations(design)
    figures = {"status": "limits_exceeded" if found else status, "seconds": seconds, "violations": found}
    outcome = Outcome(program=program, stop=Stop.converged, message="", x=x, figures=figures)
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
