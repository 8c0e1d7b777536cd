"""The solvers in Pyomo's current interface."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from logging import Logger, getLogger
from time import monotonic
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import Bool, ConfigValue, In, IsInstance, NonNegativeFloat, NonNegativeInt
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import (
    NoDualsError,
    NoOptimalSolutionError,
    NoReducedCostsError,
    NoSolutionError,
)
from pyomo.core.staleflag import StaleFlagManager

from .._version import __version__
from ..case import Results as DesignResults
from ..case import read_results
from ..design.outcome import Outcome
from ..design.relaxation.schedule import Schedule
from ..design.solve import METHODS, Request, solve
from ..engine.problem import Stop
from .recheck import checked_by_pyomo

_TERMINATION = {
    Stop.converged: TerminationCondition.convergenceCriteriaSatisfied,
    Stop.infeasible: TerminationCondition.locallyInfeasible,
    Stop.unbounded: TerminationCondition.unbounded,
    Stop.iterations: TerminationCondition.iterationLimit,
    Stop.stalled: TerminationCondition.minStepLength,
    Stop.time: TerminationCondition.maxTimeLimit,
    Stop.interrupted: TerminationCondition.interrupted,
}


def _design(given: Any) -> DesignResults:
    return given if isinstance(given, DesignResults) else read_results(given)


def _configuration() -> SolverConfig:
    config = SolverConfig()
    # A design that was verified before the time limit is worth returning.
    raises = config.get("raise_exception_on_nonoptimal_result")
    raises.set_default_value(False)
    raises.reset()
    for name, default, domain, description in (
        ("method", "auto", In(METHODS), "How the layout is found."),
        ("relax", False, Bool, "Stop at continuous diameters."),
        ("warmstart", False, Bool, "Start from the model's present values, and with relax its diameters."),
        ("seed", 0, NonNegativeInt, "Of the layout search."),
        ("gap", None, NonNegativeFloat, "Work on until the gap is at most this share."),
        ("newton_steps", True, Bool, "Let truncated Newton steps make IPOPT's start in large problems."),
        (
            "highs_options",
            None,
            dict,
            "For HiGHS, where it sets the user's variables or meets the user's rules.",
        ),
        ("keep", None, _design, "A result, or its folder, to change as little as the model allows."),
        ("schedule", None, IsInstance(Schedule), "Of the continuation and paper methods."),
    ):
        config.declare(name, ConfigValue(default=default, domain=domain, description=description))
    return config


class NoDesignError(NoOptimalSolutionError, NoSolutionError):
    """There is nothing to load. Pyomo's solvers raise either of these two, so callers may catch either."""


class Loader(SolutionLoader):
    def __init__(self, model: Any, outcome: Outcome) -> None:
        self._pyomo_model = model
        self._outcome = outcome

    @property
    def has_multipliers(self) -> bool:
        """A search that was cut short has a design, but no multipliers."""
        return self._outcome.multipliers is not None

    def get_number_of_solutions(self) -> int:
        return 1

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is None:
            self._outcome.load()
        else:
            super().load_vars(vars_to_load)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap(self._outcome.values())
        if vars_to_load is None:
            return values
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        if not self.has_multipliers:
            raise NoDualsError
        duals = dict(self._outcome.duals())
        return duals if cons_to_load is None else {c: duals.get(c, 0.0) for c in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        if not self.has_multipliers:
            raise NoReducedCostsError
        costs = ComponentMap(self._outcome.reduced_costs())
        return costs if vars_to_load is None else ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load)

    def load_import_suffixes(self) -> None:
        try:
            super().load_import_suffixes()
        except (NoDualsError, NoReducedCostsError):
            getLogger("pyomo_dhn").warning(
                "dual and rc stay empty, since IPOPT did not converge on the solution"
            )


class _Log:
    """Keeps each line, and passes it on to the streams and loggers of ``tee``."""

    def __init__(self, tee: Sequence[Any]) -> None:
        self._tee = tee
        self.lines: list[str] = []

    def report(self, line: str) -> None:
        self.lines.append(line)
        for stream in self._tee:
            if isinstance(stream, Logger):
                stream.info(line)
            else:
                print(line, file=stream, flush=True)


def _record(results: Results, model: Any, outcome: Outcome) -> None:
    """Put an outcome into Pyomo's terms."""
    if outcome.proven:
        results.termination_condition = TerminationCondition.provenInfeasible
    else:
        results.termination_condition = _TERMINATION[outcome.stop]

    if outcome.feasible:
        optimal = outcome.stop is Stop.converged
        results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        results.incumbent_objective = outcome.objective
        results.objective_bound = outcome.bound
        results.solution_loader = Loader(model, outcome)
    else:
        message = f"{NoSolutionError.default_message} {outcome.message}"
        results.solution_loader = NoSolutionSolutionLoader(model, message)

    figures = outcome.figures | {"message": outcome.message}
    for name, figure in figures.items():
        results.extra_info.add(name, ConfigValue(figure))


class ReducedSolver(SolverBase):
    """Eliminates the states, and shows IPOPT the design variables. ``solver_options`` go to IPOPT."""

    CONFIG = _configuration()
    full_space = False

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, __version__.split(".")))

    def solve(self, model: Any, **settings: Any) -> Results:
        config = self.config(value=settings, preserve_implicit=True)
        results = self._run(model, config)
        message = results.extra_info.message
        if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
            raise NoOptimalSolutionError(message)
        if config.load_solutions:
            if results.solution_status == SolutionStatus.noSolution:
                raise NoDesignError(message)
            results.solution_loader.load_solution()
        return results

    def _run(self, model: Any, config: Any) -> Results:
        results = Results()
        StaleFlagManager.mark_all_as_stale()
        results.timing_info.start_timestamp = datetime.now(UTC)

        log = _Log(config.tee)
        request = self._request(config, log.report)
        outcome = solve(model, request)
        if self.full_space and outcome.feasible:
            outcome.figures["pyomo_violation"] = checked_by_pyomo(model, outcome)
        log.report(outcome.message)

        _record(results, model, outcome)
        results.solver_name = self.name
        results.solver_version = self.version()
        results.solver_config = config
        results.solver_log = "\n".join(log.lines)
        results.timing_info.wall_time = monotonic() - request.began
        return results

    def _request(self, config: Any, report: Callable[[str], None]) -> Request:
        return Request(
            method=config.method,
            relax=config.relax,
            full_space=self.full_space,
            seed=config.seed,
            schedule=config.schedule,
            time_limit=config.time_limit,
            ipopt=config.solver_options.value(),
            highs=config.highs_options or {},
            newton_steps=config.newton_steps,
            warmstart=config.warmstart,
            report=report,
            gap=config.gap,
            keep=config.keep,
        )


class FullSpaceSolver(ReducedSolver):
    """Gives IPOPT every state as a variable and every constraint separately, with the exact Hessian."""

    full_space = True
