"""From the last design of a search to the outcome: its status, its message and its figures."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.errors import ModelError
from ..engine.problem import Stop
from .bounds.doubts import doubt, gap_parts
from .bounds.least_cost import obstacle
from .evaluation.design import Design
from .explain.blame import users_rows_at_fault
from .explain.violations import violations
from .outcome import Outcome
from .remembering import remember
from .request import Request
from .search.state import Search

_CUT_SHORT = (Stop.time, Stop.interrupted)
#: A bound may pass a design's cost by this share, since both are only converged.
_ROUNDING = 1e-6
BOUND_WITHHELD = (
    "the lower bound is withheld: it lies above this design's cost, so its assumptions do not hold here"
)
_ENDINGS = {
    Stop.converged: "not proven globally optimal",
    Stop.iterations: "IPOPT reached its iteration limit, so it may be far from optimal",
    Stop.stalled: "an optimization did not converge, so it may be far from optimal",
}


def conclude(search: Search, request: Request, design: Design | None, stop: Stop) -> Outcome:
    """Also leaves on each network what `results` needs."""
    program = search.district.program
    if design is not None and np.isnan(design.point.objective):
        raise ModelError(f"NaN in {program.row_name(0)}")
    if stop is Stop.unbounded:
        return Outcome(program=program, stop=stop, message="the objective is unbounded")
    if design is None or not np.isfinite(design.point.objective):
        return Outcome(program=program, stop=_failed(stop), message=_none_found("design", stop))

    x = design.layout.equations.complete(design.x)
    design = replace(design, point=design.layout.equations.fully_checked(design.point, x))
    feasible = design.point.feasible
    status, message = _verdict(search, request, design, stop)
    figures: dict[str, Any] = {"status": status, **_figures(search, request, design)}
    outcome = Outcome(
        program=program,
        stop=stop if feasible else _failed(stop),
        message=message,
        x=x,
        feasible=feasible,
        objective=program.sense * design.point.objective,
        bound=None if figures["lower_bound"] is None else program.sense * figures["lower_bound"],
        multipliers=design.multipliers,
        figures=figures,
    )
    figures["warnings"] += _unused_freedom(design, outcome)
    remember(design, outcome, search.trials)
    outcome.note_loading(search.district.blocks["network"][0])
    return outcome


def _unused_freedom(design: Design, outcome: Outcome) -> list[str]:
    """The model lets a given pipe lose more heat than the catalogue says. An objective of the user's may want that."""
    district = design.district
    program = district.program
    pipes = district.pipes
    if not district.own_objective or outcome.multipliers is None:
        return []
    given = design.layout.built & program.fixed[pipes.diameter]
    columns = pipes.loss[given & ~program.fixed[pipes.loss] & ~pipes.loss_is_free]
    if not len(columns):
        return []
    gain = -program.sense * outcome.sensitivities(columns) * design.x[columns]
    wanted = columns[gain > district.parameters.least_gain * abs(design.point.objective)]
    advice = (
        f"the objective would gain from a higher {program.name_columns(wanted)}, but the solver takes these from the "
        "catalogue. To have a heat loss optimized, make the arc's heat_loss_factor a variable"
    )
    return [advice] if len(wanted) else []


def _failed(stop: Stop) -> Stop:
    return stop if stop in _CUT_SHORT else Stop.infeasible


def _none_found(what: str, stop: Stop) -> str:
    return f"no {what} was found in time" if stop in _CUT_SHORT else f"no {what} was found"


def _verdict(search: Search, request: Request, design: Design, stop: Stop) -> tuple[str, str]:
    """The status and the message."""
    if not design.point.feasible:
        lead = f"{_none_found('feasible design', stop)}. In the closest one:"
        return "limits_exceeded", "\n".join([lead, *violations(design), *_blamed(search, design)])
    if request.relax:
        return "relaxed", "continuous diameters on one layout: not a design"
    status = "verified" if stop is Stop.converged else stop.value
    return status, f"a verified design; {_ENDINGS.get(stop, 'the search was cut short')}"


def _blamed(search: Search, design: Design) -> list[str]:
    """Unless the closest design names the same rows."""
    rows = users_rows_at_fault(design, search.cheapest, search.options)
    if not len(rows) or np.isin(design.point.violated, rows).all():
        return []
    return [f"the network's limits can be met, but then not {design.district.program.name_rows(rows)}"]


def _figures(search: Search, request: Request, design: Design) -> dict[str, Any]:
    is_design = design.point.feasible and not request.relax
    bound = search.bound if is_design else None
    gap = None if bound is None else bound.gap(design.point.objective, design.layout.connected)
    if gap is not None and gap < -_ROUNDING:
        search.warnings.append(BOUND_WITHHELD)
        bound = gap = None
    figures: dict[str, Any] = {
        "seconds": search.seconds,
        "lower_bound": None if bound is None else bound.value,
        "gap": gap,
        "method": request.method,
        "origin": search.origin,
        "seed": request.seed,
        "simulations": search.operator.simulations,
        **search.figures,
        "failures": search.failures,
        "warnings": list(_warnings(search, gap)),
        "history": search.history,
    }
    if is_design and search.bound is None and (reason := _why_no_bound(search)):
        figures["no_bound"] = reason
    if bound is not None and bound.prices.revenue.any():
        figures["value_bound"] = -bound.value
    if bound is not None and gap is not None and gap > search.parameters.wide_gap:
        options = search.options
        figures["gap_parts"] = parts = gap_parts(bound, design, options.deadline, lambda: options.expired)
        figures["warnings"].append(doubt(gap, parts))
    if search.earlier is not None:
        figures["kept"] = search.earlier.compared(design)
    if not design.point.feasible:
        figures["violations"] = violations(design)
    return figures


def _why_no_bound(search: Search) -> str | None:
    """None where there was nothing to design, so that nobody misses one."""
    district = search.district
    if district.choices.pipes_are_given and search.bounding is None:
        return None
    if reason := obstacle(district):
        return reason
    if search.options.expired:
        return "the run was cut short before one was proven"
    return "none could be proven for this district"


def _warnings(search: Search, gap: float | None) -> Iterator[str]:
    yield from search.warnings
    for failure in search.failures:
        if failure["given_up"]:
            yield f"the step '{failure['step']}' was given up, so a better design may exist: {failure['error']}"
    if search.wanted_gap is None:
        return
    if gap is None:
        yield "the wanted gap has no effect, since this model has no lower bound"
    elif gap > search.wanted_gap:
        yield f"the gap is {gap:.2%}, and could not be narrowed to {search.wanted_gap:.2%}"
