"""The one place that calls HiGHS."""

import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from ...engine.errors import ConvergenceError
from ...engine.program import Floats

#: For a bound alone, good solutions are not worth looking for.
NO_HEURISTICS: dict[str, Any] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
#: A run without which there would be no design at all gets so many seconds, even after the deadline.
GRACE_S = 2.0
#: A bound is lowered by this share, for the tolerances that it was proven within.
BOUND_MARGIN = 1e-7

_Status = highspy.HighsModelStatus
#: After these, what HiGHS says of its solution and its bound holds. The node limit is a solution limit to it.
_TRUSTED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit, _Status.kIterationLimit)

Block = tuple[Any, Any, Any]  # a matrix, with the lower and the upper bounds of its rows


@dataclass(frozen=True)
class Basis:
    shape: tuple[int, int]
    statuses: Any


@dataclass(frozen=True)
class Found:
    x: Floats | None = None
    bound: float = -np.inf  # minus infinity where nothing was proven
    duals: Floats | None = None  # of a linear program: the objective's derivative by each row's bound
    basis: Basis | None = None


def with_grace(deadline: float) -> float:
    return max(deadline, time.monotonic() + GRACE_S)


def minimize(
    cost: Floats,
    lower: Any,
    upper: Any,
    integer: Any,
    rows: list[Block],
    *,
    deadline: float,
    basis: Basis | None = None,
    **options: Any,
) -> Found:
    """A matrix of `rows` may lack the last columns. `basis` is that of a similar linear program, to start from.

    `deadline` is on the clock of `time.monotonic`. Raises `ConvergenceError` if HiGHS refuses the program.
    """
    model = _model(cost, lower, upper, integer, rows)
    shape = model.num_row_, model.num_col_
    mixed = bool(np.any(integer))
    solver = highspy.Highs()
    seconds = max(deadline - time.monotonic(), 0.0)
    for name, setting in ({"output_flag": False, "time_limit": seconds} | options).items():
        if solver.setOptionValue(name, setting) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS {solver.version()} does not accept the option {name}={setting!r}")
    if not np.isfinite(cost).all() or solver.passModel(model) == highspy.HighsStatus.kError:
        raise ConvergenceError("HiGHS refused a linear program, whose numbers are too large or undefined")
    similar = basis is not None and not mixed and basis.shape == shape
    if basis is not None and similar and solver.setBasis(basis.statuses) == highspy.HighsStatus.kError:
        solver.clearSolver()
    if solver.run() == highspy.HighsStatus.kError or solver.getModelStatus() not in _TRUSTED:
        return Found()
    return _found(solver, shape, mixed)


def _model(cost: Floats, lower: Any, upper: Any, integer: Any, rows: list[Block]) -> Any:
    count = len(cost)
    parts = [sp.csr_matrix(matrix, dtype=float, copy=True) for matrix, _, _ in rows]
    for part in parts:
        part.resize(part.shape[0], count)
    stacked = sp.vstack(parts, "csc")

    def spread(bound: Any, length: int) -> Floats:
        return np.broadcast_to(bound, length).astype(float)

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = stacked.shape
    model.col_cost_ = cost
    model.col_lower_ = spread(lower, count)
    model.col_upper_ = spread(upper, count)
    model.row_lower_ = np.concatenate([spread(low, matrix.shape[0]) for matrix, low, _ in rows])
    model.row_upper_ = np.concatenate([spread(high, matrix.shape[0]) for matrix, _, high in rows])
    model.a_matrix_.start_ = stacked.indptr
    model.a_matrix_.index_ = stacked.indices
    model.a_matrix_.value_ = stacked.data
    if np.any(integer):
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[whole] for whole in np.broadcast_to(integer, count).astype(bool).tolist()]
    return model


def _found(solver: Any, shape: tuple[int, int], mixed: bool) -> Found:
    info = solver.getInfo()
    solution = solver.getSolution()
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(solution.col_value) if feasible else None
    if mixed:
        return Found(x=x, bound=_safe(info.mip_dual_bound))
    if solver.getModelStatus() != _Status.kOptimal:
        return Found(x=x)
    return Found(
        x=x,
        bound=_safe(info.objective_function_value),
        duals=np.array(solution.row_dual),
        basis=Basis(shape, solver.getBasis()),
    )


def _safe(bound: float) -> float:
    return bound - BOUND_MARGIN * abs(bound) if np.isfinite(bound) else -np.inf


def elastic(
    cost: Floats,
    lower: Floats,
    upper: Floats,
    integer: Any,
    rows: list[Block],
    price: Floats,
    **options: Any,
) -> Found:
    """As `minimize`. Where that finds nothing, the first matrix's rows may be missed at this `price` each."""
    found = minimize(cost, lower, upper, integer, rows, **options)
    if found.x is not None:
        return found
    matrix, low, high = rows[0]
    zeros = np.zeros(2 * len(price))
    slack = sp.identity(len(price))
    found = minimize(
        np.r_[cost, price, price],
        np.r_[lower, zeros],
        np.r_[upper, zeros + np.inf],
        np.r_[np.broadcast_to(integer, len(cost)), zeros],
        [(sp.hstack([matrix, slack, -slack]), low, high), *rows[1:]],
        **options,
    )
    return Found(x=None if found.x is None else found.x[: len(cost)])
