"""The one place that calls HiGHS. Programs are put together in `milp`."""

import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from ...engine.errors import ConvergenceError, ModelError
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
#: Where many binaries are tied together, a search of few nodes finds no solution without some heuristics.
ONLY_ROUNDING: dict[str, Any] = NO_HEURISTICS | {"mip_heuristic_effort": 0.05, "mip_heuristic_run_rens": True}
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
    """The optimal basis of a linear program, which can start another of the same shape."""

    shape: tuple[int, int]
    statuses: Any


@dataclass(frozen=True)
class Found:
    """What a run gave. By default, nothing."""

    x: Floats | None = None
    bound: float = -np.inf  # minus infinity where nothing was proven
    duals: Floats | None = None  # of a linear program: the objective's derivative by each row's bound
    basis: Basis | None = None


def with_grace(deadline: float) -> float:
    """The deadline for a run that must not be skipped."""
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
    """Minimizes cost · x within the bounds of x and of the `rows`. A bound may be one value for all.

    `deadline` is on the clock of `time.monotonic`. `basis` is that of a similar linear program, to start from.
    `options` are HiGHS's own. Raises `ConvergenceError` if HiGHS refuses the program.
    """
    model = _model(cost, lower, upper, integer, rows)
    shape = (model.num_row_, model.num_col_)
    mixed = bool(np.any(integer))
    solver = _solver(deadline, options)
    if not np.isfinite(cost).all() or _failed(solver.passModel(model)):
        raise ConvergenceError("HiGHS refused a linear program, whose numbers are too large or undefined")
    if basis is not None and basis.shape == shape and not mixed:
        _start_from(solver, basis)
    if _failed(solver.run()) or solver.getModelStatus() not in _TRUSTED:
        return Found()
    return _found(solver, shape, mixed)


def _failed(status: highspy.HighsStatus) -> bool:
    return status == highspy.HighsStatus.kError


def _solver(deadline: float, options: dict[str, Any]) -> highspy.Highs:
    solver = highspy.Highs()
    seconds_left = max(deadline - time.monotonic(), 0.0)
    settings = {"output_flag": False, "time_limit": seconds_left} | options
    for name, setting in settings.items():
        if _failed(solver.setOptionValue(name, setting)):
            raise ValueError(f"HiGHS {solver.version()} does not accept the option {name}={setting!r}")
    return solver


def check_options(options: dict[str, Any]) -> None:
    """Refuse a user's bad options at once, since a solve may not reach HiGHS until late."""
    try:
        _solver(np.inf, options)
    except (ValueError, TypeError) as error:
        raise ModelError(
            str(error) if isinstance(error, ValueError) else f"HiGHS cannot use {options}"
        ) from None


def _start_from(solver: highspy.Highs, basis: Basis) -> None:
    """If HiGHS refuses the basis, it starts afresh."""
    if _failed(solver.setBasis(basis.statuses)):
        solver.clearSolver()


def _model(cost: Floats, lower: Any, upper: Any, integer: Any, rows: list[Block]) -> Any:
    count = len(cost)
    stacked = sp.vstack([sp.csr_matrix(matrix, dtype=float) for matrix, _, _ in rows], "csc")

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = stacked.shape
    model.col_cost_ = cost
    model.col_lower_ = _spread(lower, count)
    model.col_upper_ = _spread(upper, count)
    model.row_lower_ = np.concatenate([_spread(low, matrix.shape[0]) for matrix, low, _ in rows])
    model.row_upper_ = np.concatenate([_spread(high, matrix.shape[0]) for matrix, _, high in rows])
    model.a_matrix_.start_ = stacked.indptr
    model.a_matrix_.index_ = stacked.indices
    model.a_matrix_.value_ = stacked.data
    if np.any(integer):
        kind = highspy.HighsVarType
        is_integer = np.broadcast_to(integer, count).tolist()
        model.integrality_ = [kind.kInteger if whole else kind.kContinuous for whole in is_integer]
    return model


def _spread(bound: Any, length: int) -> Floats:
    return np.broadcast_to(bound, length).astype(float)


def _found(solver: Any, shape: tuple[int, int], mixed: bool) -> Found:
    info = solver.getInfo()
    solution = solver.getSolution()
    feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = np.array(solution.col_value) if feasible else None
    if mixed:
        return Found(x=x, bound=_safe_bound(info.mip_dual_bound))
    if solver.getModelStatus() != _Status.kOptimal:
        return Found(x=x)
    return Found(
        x=x,
        bound=_safe_bound(info.objective_function_value),
        duals=np.array(solution.row_dual),
        basis=Basis(shape=shape, statuses=solver.getBasis()),
    )


def _safe_bound(bound: float) -> float:
    return bound - BOUND_MARGIN * abs(bound) if np.isfinite(bound) else -np.inf
