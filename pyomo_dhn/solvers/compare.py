"""The reduced and the full space, side by side."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import SolutionStatus

from ..engine.states import declared
from .plugin import FullSpaceSolver, ReducedSolver
from .recheck import worst_violation


def compare(model: Any, **settings: Any) -> pd.DataFrame:
    """Solve a copy of the model by each route, with continuous diameters and from the same start.

    The table has a row for each solver. ``design_difference`` and ``state_difference`` are the largest between
    the two solutions, each relative to the largest variable of the same name. ``violation`` is the worst
    that Pyomo itself finds in any constraint. ``seconds`` is the time of the continuous optimization alone.
    `settings` go to both solvers.
    """
    rows, solutions = {}, []
    for solver in (ReducedSolver(), FullSpaceSolver()):
        copy = model.clone()
        results = solver.solve(copy, **{"relax": True} | settings, load_solutions=False)
        figures, solved = results.extra_info.value(), results.solution_status != SolutionStatus.noSolution
        if solved:
            results.solution_loader.load_vars()
            solutions.append(_values(copy))
        rows[solver.name] = {
            "termination": results.termination_condition.name,
            "cost": results.incumbent_objective if solved else np.nan,
            "design_difference": np.nan,
            "state_difference": np.nan,
            "violation": worst_violation(copy)[0] if solved else np.nan,
            **{name: figures.get(name) for name in ("variables", "constraints", "iterations")},
            "seconds": figures.get("continuous_seconds", results.timing_info.wall_time),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    if len(solutions) == 2:
        first, second = solutions
        size = first["value"].abs().groupby(first["name"]).transform("max").clip(lower=first["floor"])
        difference = (first["value"] - second["value"]).abs() / size
        table["design_difference"] = difference[~first["state"]].max()
        table["state_difference"] = difference[first["state"]].max()
    return table


def _values(model: Any) -> pd.DataFrame:
    states = {id(variable) for variable, _, _ in declared(model)}
    free = [v for v in model.component_data_objects(pyo.Var, active=True) if not v.fixed]
    return pd.DataFrame(
        {
            "name": [variable.parent_component().local_name for variable in free],
            "value": [variable.value or 0.0 for variable in free],
            "state": [id(variable) in states for variable in free],
            # A shut valve is near zero in both solutions, and counts against its range.
            "floor": [v.ub - v.lb if v.has_lb() and v.has_ub() and v.ub > v.lb else 1e-12 for v in free],
        }
    )
