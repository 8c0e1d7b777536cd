"""Models without a network: the engine on the user's own states, or a plain NLP if there are none."""

from typing import Any

import numpy as np

from ..engine.errors import ModelError
from ..engine.extract import extract, refuse_integers
from ..engine.full_space import FullSpace
from ..engine.newton import System
from ..engine.optimize import Optimizer
from ..engine.problem import Options, Problem, Stop, constraints_beside, plain_coordinates
from ..engine.program import Floats
from ..engine.states import declared, pair_states
from .outcome import Outcome

_MESSAGES = {
    Stop.converged: "a local optimum",
    Stop.unbounded: "the objective is unbounded",
    Stop.time: "stopped at the time limit",
    Stop.iterations: "stopped at IPOPT's iteration limit",
    Stop.stalled: "IPOPT could make no more progress",
}


def general_problem(model: Any) -> tuple[Problem, Floats]:
    """The problem and its start."""
    declarations = list(declared(model))
    program = extract(model, (variable for variable, _, _ in declarations if variable is not None))
    refuse_integers(program)
    system = System(program, pair_states(program, declarations))
    controls = np.setdiff1d(np.flatnonzero(~program.fixed), system.states)
    return Problem(system, controls, constraints_beside(program, system)), program.start


def solve_general(model: Any, options: Options, full_space: bool) -> Outcome:
    problem, x = general_problem(model)
    program, declares = problem.program, len(problem.system.states) > len(problem.program.lifted)
    if len(crossed := np.flatnonzero(program.row_lower > program.row_upper)):
        message = f"lower bound above upper bound in {program.name_rows(crossed)}"
        return Outcome(program, Stop.infeasible, message, proven=True)
    x = problem.system.solve(x, warm=False)
    if not len(problem.controls):
        solution = Optimizer(problem).at_rest(x)
    elif full_space or not declares:
        solution = FullSpace(problem, x).solve(options)
    else:
        solution = Optimizer(problem).minimize(plain_coordinates(program, problem.controls, x), x, options)
    point, stop = solution.point, solution.stop
    if stop is Stop.stalled and len(
        undefined := problem.outputs.rows[~np.isfinite(problem.outputs.values(point.x))]
    ):
        raise ModelError(f"NaN or infinity in {program.name_rows(undefined)}")
    message = (
        _MESSAGES.get(stop) or f"no feasible point was found. Not met: {program.name_rows(point.violated)}"
    )
    outcome = Outcome(program, stop, message, point.x, point.feasible and stop is not Stop.unbounded)
    outcome.objective = None if program.components[0] is None else program.sense * point.objective
    outcome.proven = stop is Stop.infeasible and not any((terms.rows > 0).any() for terms in program.terms)
    outcome.multipliers = solution.multipliers if stop is Stop.converged else None
    outcome.figures = {
        "iterations": solution.iterations,
        "variables": solution.size[0],
        "constraints": solution.size[1],
    }
    return outcome
