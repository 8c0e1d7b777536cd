"""Models without a network: the engine on the user's own states, or a plain NLP if there are none."""

from typing import Any

import numpy as np

from ..engine.errors import ModelError
from ..engine.extract import extract, refuse_integers
from ..engine.full_space import FullSpace
from ..engine.newton import System
from ..engine.optimize import Optimizer
from ..engine.probe import NO_PROBE, Probe
from ..engine.problem import Options, Problem, Solution, Stop, constraints_beside, plain_coordinates
from ..engine.program import Floats, Program
from ..engine.states import declared, pair_states, with_nominals
from .outcome import Outcome

_MESSAGES = {
    Stop.converged: "a local optimum",
    Stop.unbounded: "the objective is unbounded",
    Stop.time: "stopped at the time limit",
    Stop.iterations: "stopped at IPOPT's iteration limit",
    Stop.stalled: "IPOPT could make no more progress",
}


def general_system(model: Any, probe: Probe = NO_PROBE) -> System:
    declarations = list(declared(model))
    states = [(state.block, state.variable) for state in declarations if state.variable is not None]
    program = with_nominals(extract(model, states, probe=probe), declarations)
    return System(program, pair_states(program, declarations))


def beside_states(system: System) -> Problem:
    """With every other free variable as a control."""
    program = system.program
    controls = np.setdiff1d(np.flatnonzero(~program.fixed), system.states)
    return Problem(system=system, controls=controls, constraints=constraints_beside(program, system))


def general_problem(model: Any) -> tuple[Problem, Floats]:
    """The problem and its start."""
    system = general_system(model)
    refuse_integers(system.program)
    return beside_states(system), system.program.start


def solve_general(model: Any, options: Options, full_space: bool) -> Outcome:
    problem, start = general_problem(model)
    program = problem.program
    crossed = np.flatnonzero(program.row_lower > program.row_upper)
    if len(crossed):
        message = f"lower bound above upper bound in {program.name_rows(crossed)}"
        return Outcome(program=program, stop=Stop.infeasible, message=message, proven=True)
    solution = _optimize(problem, problem.system.solve(start, warm=False), options, full_space)
    if solution.stop is Stop.stalled:
        _refuse_undefined(problem, solution.point.x)
    return _outcome(program, solution)


def _optimize(problem: Problem, x: Floats, options: Options, full_space: bool) -> Solution:
    """In the reduced space only where the user has declared states. Long sums are states too, but do not count."""
    program = problem.program
    if not len(problem.controls):
        return Optimizer(problem).at_rest(x)
    has_declared_states = len(problem.system.states) > len(program.long_sums)
    if full_space or not has_declared_states:
        return FullSpace(problem, x).solve(options)
    return Optimizer(problem).minimize(plain_coordinates(program, problem.controls, x), x, options)


def _refuse_undefined(problem: Problem, x: Floats) -> None:
    values = problem.outputs.values(x)
    undefined = problem.outputs.rows[~np.isfinite(values)]
    if len(undefined):
        raise ModelError(f"NaN or infinity in {problem.program.name_rows(undefined)}")


def _outcome(program: Program, solution: Solution) -> Outcome:
    point = solution.point
    stop = solution.stop
    if stop in _MESSAGES:
        message = _MESSAGES[stop]
    else:
        message = f"no feasible point was found. Not met: {program.name_rows(point.violated)}"
    has_objective = program.constraints[0] is not None
    # With linear constraints, a local verdict of infeasibility holds everywhere.
    has_nonlinear_constraints = any((terms.rows > 0).any() for terms in program.terms)
    variables, constraints = solution.size
    return Outcome(
        program=program,
        stop=stop,
        message=message,
        x=point.x,
        feasible=point.feasible and stop is not Stop.unbounded,
        proven=stop is Stop.infeasible and not has_nonlinear_constraints,
        objective=program.sense * point.objective if has_objective else None,
        multipliers=solution.multipliers if stop is Stop.converged else None,
        figures={"iterations": solution.iterations, "variables": variables, "constraints": constraints},
    )
