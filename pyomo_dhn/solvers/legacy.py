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
from pyomo.contrib.solver.common.results import SolutionStatus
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
        for name in _WITHOUT_EFFECT:
            settings.pop(name, None)
        logfile = settings.pop("logfile", None)
        if "timelimit" in settings:
            settings["time_limit"] = settings.pop("timelimit")
        options = (
            self.options.value()
            | _parsed(settings.pop("options_string", None))
            | _parsed(settings.pop("options", None))
        )
        options |= settings.pop("solver_options", None) or {}
        # Front ends such as oemof pass nothing but options, so the solver's own keywords may be among them.
        options = {name: setting for name, setting in options.items() if setting is not None}
        if "timelimit" in options:
            options["time_limit"] = options.pop("timelimit")
        own = {
            name: options.pop(name)
            for name in list(options)
            if name in ("method", "relax", "seed", "schedule", "time_limit", "warmstart", "gap")
        }
        config = self.config(value=own | settings | {"solver_options": options}, preserve_implicit=True)
        for name in set(config.solver_options) - set(
            options
        ):  # they came from `self.options`, and are not IPOPT's
            del config.solver_options[name]

        results = self._run(model, config)
        message, solved = results.extra_info.message, results.solution_status != SolutionStatus.noSolution
        if logfile:
            Path(logfile).write_text(results.solver_log + "\n", "utf-8")
        if config.raise_exception_on_nonoptimal_result and results.solution_status != SolutionStatus.optimal:
            raise RuntimeError(message)
        legacy, solution = self._map_results(model, results)
        legacy.solver.name, legacy.solver.termination_message = results.solver_name, message
        legacy.solver.wallclock_time = results.timing_info.wall_time
        legacy.timing_info, legacy.extra_info = results.timing_info.value(), results.extra_info.value()
        legacy._smap_id = None
        stalled = results.termination_condition.name == "minStepLength"
        if legacy.solver.status == SolverStatus.error and (solved or not stalled):
            legacy.solver.status = SolverStatus.warning
        if not solved:
            logger.warning("%s found no solution, so none is loaded: %s", results.solver_name, message)
        elif config.load_solutions:
            results.solution_loader.load_solution()
        else:
            _attach(model, results.solution_loader, legacy, solution)
        return legacy


def _parsed(options: Any) -> dict[str, Any]:
    if isinstance(options, str):
        return dict(OptSolver._options_string_to_dict(options))
    return dict(options.value() if isinstance(options, ConfigDict) else options or {})


def _attach(model: Any, loader: Any, legacy: Any, solution: Any) -> None:
    """Put the solution where ``model.solutions.load_from`` looks for it."""
    symbols = solution.symbol_map = legacy._smap = SymbolMap(NumericLabeler("x"))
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
