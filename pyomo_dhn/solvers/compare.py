"""The reduced and the full space, side by side."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.contrib.solver.common.results import Results, SolutionStatus

from ..engine.extract import extract
from ..engine.program import Floats
from ..engine.rows import Rows
from ..engine.states import declared
from .plugin import FullSpaceSolver, ReducedSolver
from .recheck import worst_violation

#: What a difference counts against at least, for a variable without a range.
_LEAST_SCALE = 1e-12
#: A difference is without effect if it changes no scaled row by more than this.
_LEAST_EFFECT = 1e-9
_BINDS_WITHIN = 1e-5
#: Long sums have columns of their own, which are filled in from the inside out, to this depth.
_NESTED_SUMS = 3


def compare(model: Any, **settings: Any) -> pd.DataFrame:
    """Solve a copy of the model by each route, with continuous diameters and from the same start.

    The table has a row for each solver. ``design_difference`` and ``state_difference`` are the largest between
    the two solutions, each relative to the largest variable of the same name. ``design_variable`` and
    ``state_variable`` say where they are. Variables without effect do not count. ``violation`` is the worst
    that Pyomo itself finds in any constraint. ``seconds`` is the time of the continuous optimization alone.
    `settings` go to both solvers.
    """
    settings = {"relax": True} | settings
    rows = {}
    solutions = []
    for solver in (ReducedSolver(), FullSpaceSolver()):
        copy = model.clone()
        results = solver.solve(copy, **settings, load_solutions=False)
        cost = violation = np.nan
        if results.solution_status != SolutionStatus.noSolution:
            results.solution_loader.load_vars()
            solutions.append(_values(copy))
            cost = results.incumbent_objective
            violation, _ = worst_violation(copy)
        rows[solver.name] = _row(results, cost, violation)

    table = pd.DataFrame.from_dict(rows, orient="index")
    if len(solutions) == len(rows):
        reduced, full = solutions
        change = (reduced["value"] - full["value"]).abs()
        has_effect = change * np.maximum(reduced["effect"], full["effect"]) > _LEAST_EFFECT
        difference = _relative_difference(reduced, full).where(has_effect | reduced["state"], 0.0)
        for kind, among in (("design", ~reduced["state"]), ("state", reduced["state"])):
            table[f"{kind}_difference"] = difference[among].max()
            differs = among & (difference > 0)
            most = reduced["variable"][difference[differs].idxmax()] if differs.any() else None
            table[f"{kind}_variable"] = most
    return table


def _row(results: Results, cost: float, violation: float) -> dict[str, Any]:
    """The differences stay NaN unless both solvers have a solution."""
    figures = results.extra_info.value()
    return {
        "termination": results.termination_condition.name,
        "cost": cost,
        "design_difference": np.nan,
        "state_difference": np.nan,
        "violation": violation,
        "variables": figures.get("variables"),
        "constraints": figures.get("constraints"),
        "iterations": figures.get("iterations"),
        "seconds": figures.get("continuous_seconds", results.timing_info.wall_time),
        "design_variable": None,
        "state_variable": None,
    }


def _values(model: Any) -> pd.DataFrame:
    """A row for each free variable."""
    free = [v for v in model.component_data_objects(pyo.Var, active=True) if not v.fixed]
    states = {id(state.variable) for state in declared(model)}  # now that every element is awake
    return pd.DataFrame(
        {
            "name": [variable.parent_component().local_name for variable in free],
            "variable": [variable.name for variable in free],
            "effect": _effects(model, free),
            "value": [variable.value or 0.0 for variable in free],
            "state": [id(variable) in states for variable in free],
            "least_scale": [_least_scale(variable) for variable in free],
        }
    )


def _effects(model: Any, variables: list[Any]) -> Floats:
    """Each variable's steepest slope in the objective, the equalities and the inequalities that bind, all scaled."""
    program = extract(model)
    rows = np.arange(program.first_bound_row)
    x = program.start.copy()
    sums = Rows(program, program.sum_rows)
    for _ in range(_NESTED_SUMS):
        x[program.sum_columns] += sums.values(x)
    values, jacobian = Rows(program, rows, np.arange(len(x))).linearize(x)
    binds = (program.excess(rows, values) > -_BINDS_WITHIN) | (program.row_lower == program.row_upper)[rows]
    weights = binds / program.row_scale[rows]
    weights[0] = 1 / max(abs(values[0]), 1.0)
    steepest = abs(sp.diags(weights) @ jacobian).max(axis=0).toarray()[0]
    return program.find_columns(variables).read(np.nan_to_num(steepest, nan=np.inf), otherwise=0.0)


def _least_scale(variable: Any) -> float:
    """A shut valve is near zero in both solutions, and counts against its range."""
    has_range = variable.has_lb() and variable.has_ub() and variable.ub > variable.lb
    return variable.ub - variable.lb if has_range else _LEAST_SCALE


def _relative_difference(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    largest_of_name = first["value"].abs().groupby(first["name"]).transform("max")
    scale = largest_of_name.clip(lower=first["least_scale"])
    return (first["value"] - second["value"]).abs() / scale
