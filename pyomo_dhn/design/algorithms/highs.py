"""The one place that calls HiGHS."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from ...engine.program import Floats

#: For a bound alone, good solutions are not worth looking for.
NO_HEURISTICS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True)
class Found:
    x: Floats | None
    bound: float  # minus infinity where nothing was proven


def minimize(
    cost: Floats, lower: Any, upper: Any, integer: Any, rows: list[tuple[Any, Any, Any]], **options: Any
) -> Found:
    """`rows` are matrices with their lower and upper bounds. A matrix may lack the last columns."""
    count, parts = len(cost), [sp.csr_matrix(matrix, dtype=float, copy=True) for matrix, _, _ in rows]
    for part in parts:
        part.resize(part.shape[0], count)
    matrix, model = sp.vstack(parts, "csc"), highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = cost
    model.col_lower_, model.col_upper_ = (
        np.broadcast_to(side, count).astype(float) for side in (lower, upper)
    )
    model.row_lower_, model.row_upper_ = (
        np.concatenate([np.broadcast_to(row[side], row[0].shape[0]) for row in rows]).astype(float)
        for side in (1, 2)
    )
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    if mixed := bool(np.any(integer)):
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[whole] for whole in np.broadcast_to(integer, count).astype(bool).tolist()]

    solver = highspy.Highs()
    for name, setting in ({"output_flag": False} | options).items():
        solver.setOptionValue(name, setting)
    solver.passModel(model)
    solver.run()
    info, optimal = solver.getInfo(), solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.mip_dual_bound if mixed else info.objective_function_value if optimal else -np.inf
    if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible or not np.isfinite(bound):
        bound = -np.inf
    return Found(np.array(solver.getSolution().col_value) if feasible else None, bound - 1e-7 * abs(bound))
