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
    duals: Floats | None = None  # of a linear program: the objective's derivative by each row's bound
    basis: Any = None


def minimize(
    cost: Floats,
    lower: Any,
    upper: Any,
    integer: Any,
    rows: list[tuple[Any, Any, Any]],
    basis: Any = None,
    **options: Any,
) -> Found:
    """`rows` are matrices with their lower and upper bounds. A matrix may lack the last columns.

    `basis` is that of a similar linear program, to start from.
    """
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
    if basis is not None and not mixed and basis[0] == matrix.shape:
        solver.setBasis(basis[1])
    solver.run()
    info, optimal = solver.getInfo(), solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.mip_dual_bound if mixed else info.objective_function_value if optimal else -np.inf
    if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible or not np.isfinite(bound):
        bound = -np.inf
    solution = solver.getSolution()
    dual = (np.array(solution.row_dual), (matrix.shape, solver.getBasis())) if optimal and not mixed else ()
    return Found(np.array(solution.col_value) if feasible else None, bound - 1e-7 * abs(bound), *dual)


def elastic(
    cost: Floats,
    lower: Floats,
    upper: Floats,
    integer: Any,
    rows: list[tuple[Any, Any, Any]],
    price: Floats,
    **options: Any,
) -> Found:
    """As `minimize`. Where that finds nothing, the first matrix's rows may be missed at this `price` each."""
    if (found := minimize(cost, lower, upper, integer, rows, **options)).x is not None:
        return found
    (matrix, low, high), none, slack = rows[0], np.zeros(2 * len(price)), sp.identity(len(price))
    rows = [(sp.hstack([matrix, slack, -slack]), low, high), *rows[1:]]
    whole = np.r_[np.broadcast_to(integer, len(cost)), none]
    found = minimize(
        np.r_[cost, price, price], np.r_[lower, none], np.r_[upper, none + np.inf], whole, rows, **options
    )
    return Found(None if found.x is None else found.x[: len(cost)], -np.inf)
