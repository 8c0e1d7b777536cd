"""The solvers as ``pyomo.environ.SolverFactory`` gives them.

Pyomo's stock wrapper refuses a solver's own keywords and ``solver_io``, lets one call's time limit and
options leak into the next, drops ``extra_info``, and fails on models whose ``dual`` is None.
"""

import logging
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.config import ConfigDict
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.core.base.label import NumericLabeler
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolverStatus

from .plugin import FullSpaceSolver, ReducedSolver

logger = logging.getLogger("pyomo_dhn")

#: These concern files that other solvers are fed through.
_WITHOUT_EFFECT = (
    "solver_io",
    "keepfiles",
    "solnfile",
    "report_timing",
    "suffixes",
    "io_options",
)
#: Front ends such as oemof pass nothing but options, so these keywords may be among those for IPOPT.
_OWN_KEYWORDS = (
    "method",
    "relax",
    "seed",
    "schedule",
    "time_limit",
    "warmstart",
    "gap",
    "keep",
    "newton_steps",
    "highs_options",
)


class _Legacy(LegacySolverWrapper):
    _run: Any

    def __init__(self, **settings: Any) -> None:
        settings.pop("solver_io", None)
        super().__init__(**settings)

    def set_options(self, options: Any) -> None:
        """From a mapping, or a text such as "seed=2 max_iter=50", as ``pyomo solve`` passes them."""
        for name, setting in _parsed(options).items():
            self.options[name] = setting

    def solve(self, model: Any, **settings: Any) -> Any:
        logfile = settings.pop("logfile", None)
        config = self._config_of_call(settings)
        results = self._run(model, config)
        message = results.extra_info.message
        if logfile:
            Path(logfile).write_text(results.solver_log + "\n", "utf-8")
        if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
            raise RuntimeError(message)

        legacy, solution = self._map_results(model, results)
        _complete(legacy, results)
        if results.solution_status == SolutionStatus.noSolution:
            logger.warning("%s found no solution, so none is loaded: %s", results.solver_name, message)
        elif config.load_solutions:
            results.solution_loader.load_solution()
        else:
            _attach(model, results.solution_loader, legacy, solution)
        return legacy

    def _config_of_call(self, settings: dict[str, Any]) -> Any:
        """A copy, so that nothing leaks into the next call. Keywords win over options of the same name."""
        keywords = {name: setting for name, setting in settings.items() if name not in _WITHOUT_EFFECT}
        _rename_time_limit(keywords)

        options = _parsed(self.options)
        options |= _parsed(keywords.pop("options_string", None))
        options |= _parsed(keywords.pop("options", None))
        options |= keywords.pop("solver_options", None) or {}
        options = {name: setting for name, setting in options.items() if setting is not None}
        _rename_time_limit(options)

        own = {name: setting for name, setting in options.items() if name in _OWN_KEYWORDS}
        for_ipopt = {name: setting for name, setting in options.items() if name not in _OWN_KEYWORDS}
        config = self.config(value=own | keywords | {"solver_options": for_ipopt}, preserve_implicit=True)
        # The copy inherits all of `self.options`, also those that are not IPOPT's.
        for name in set(config.solver_options) - set(for_ipopt):
            del config.solver_options[name]
        return config


def _rename_time_limit(settings: dict[str, Any]) -> None:
    if "timelimit" in settings:
        settings["time_limit"] = settings.pop("timelimit")


def _complete(legacy: Any, results: Results) -> None:
    """Add what Pyomo's mapping drops. Only a stall without a solution stays an error."""
    legacy.solver.name = results.solver_name
    legacy.solver.termination_message = results.extra_info.message
    legacy.solver.wallclock_time = results.timing_info.wall_time
    legacy.timing_info = results.timing_info.value()
    legacy.extra_info = results.extra_info.value()
    legacy._smap_id = None

    solved = results.solution_status != SolutionStatus.noSolution
    stalled = results.termination_condition is TerminationCondition.minStepLength
    if legacy.solver.status == SolverStatus.error and (solved or not stalled):
        legacy.solver.status = SolverStatus.warning


def _parsed(options: Any) -> dict[str, Any]:
    if isinstance(options, str):
        return dict(OptSolver._options_string_to_dict(options))
    if isinstance(options, ConfigDict):
        return dict(options.value())
    return dict(options or {})


def _attach(model: Any, loader: Any, legacy: Any, solution: Any) -> None:
    """Put the solution where ``model.solutions.load_from`` looks for it."""
    symbols = SymbolMap(NumericLabeler("x"))
    solution.symbol_map = symbols
    legacy._smap = symbols
    legacy._smap_id = id(symbols)
    for variable, value in loader.get_vars().items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    imports = {s.local_name for s in model.component_objects(pyo.Suffix, active=True) if s.import_enabled()}
    if "dual" in imports and loader.has_multipliers:
        for constraint, value in loader.get_duals().items():
            solution.constraint[symbols.getSymbol(constraint)] = {"Dual": value}
    if "rc" in imports and loader.has_multipliers:
        for variable, value in loader.get_reduced_costs().items():
            solution.variable[symbols.getSymbol(variable)]["Rc"] = value
    legacy.solution.insert(solution)


class LegacyReducedSolver(_Legacy, ReducedSolver):
    pass


class LegacyFullSpaceSolver(_Legacy, FullSpaceSolver):
    pass
