"""One solve from start to end: extract, check, run a method, and report the best verified design."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..blocks.network import networks
from ..engine.errors import ConvergenceError, ModelError
from ..engine.extract import paused_collector
from ..engine.ipopt import check_options
from ..engine.problem import Options, Stop
from .bounds.least_cost import lower_bound
from .evaluation.finish import settle
from .evaluation.operation import Design, Operator
from .explain.infeasibility import impossibilities, violations
from .general import solve_general
from .outcome import Outcome
from .problem.district import District
from .relaxation.continuation import continuation
from .relaxation.continuous import relax
from .relaxation.paper import paper
from .relaxation.schedule import Schedule
from .remembering import remember
from .search.driver import Search
from .search.moves.starts import quick_designs
from .search.moves.temperatures import free_temperatures, held, scan_temperatures
from .search.state import OutOfTime, Session

METHODS = ("auto", "continuation", "paper")
QUICK = "quick layout"


@dataclass(frozen=True)
class Request:
    method: str = "auto"
    relax: bool = False
    full_space: bool = False
    seed: int = 0
    schedule: Schedule | None = None
    time_limit: float | None = None
    ipopt: dict[str, Any] = field(default_factory=dict)
    warmstart: bool = False
    report: Callable[[str], None] = lambda _: None
    began: float = field(default_factory=time.monotonic)


@paused_collector()
def solve(model: Any, request: Request) -> Outcome:
    """Raises `ModelError` for a model that is at fault. Nothing is loaded into the model's variables."""
    check_options(request.ipopt)
    options = Options(
        np.inf if request.time_limit is None else request.began + request.time_limit, request.ipopt
    )
    if not networks(model):
        return solve_general(model, options, request.full_space)
    district = District(model, curves=request.relax or request.full_space)
    if request.method == "paper" and any(network.formulation != "valve" for network in district.networks):
        raise ModelError("the paper's method needs valves: build the network with formulation='valve'")
    session = Session(district, options, request.report, request.began)
    for network in district.networks:
        network.solve_summary = {}
    elements = district.elements
    session.say(
        f"{len(elements.arcs):,} arcs, {len(elements.consumers):,} consumers, {len(elements.producers):,} producers: "
        f"{len(district.pairs):,} states"
    )
    if reasons := impossibilities(district):
        # Where no catalogue pipe suits an arc, a continuous diameter still might.
        proven = not (request.relax and (district.choices.required & ~district.choices.buildable).any())
        return Outcome(district.program, Stop.infeasible, "\n".join(reasons), proven=proven)
    # The layout is found at the given temperatures, which is faster, unless constraints tie them to more.
    temperatures = free_temperatures(district)
    with held(
        district,
        temperatures[: 0 if district.program.touching(temperatures)[district.foreign_rows].any() else None],
    ):
        stop = _search(session, request)
    design = session.best
    if design is not None and stop is Stop.converged:
        try:
            scan_temperatures(session, resize=not (district.choices.pipes_are_given or request.relax))
            design, stop = _polish(session, request, session.best or design)
        except KeyboardInterrupt:
            stop = Stop.interrupted
    return _report(session, request, design, stop)


def _search(session: Session, request: Request) -> Stop:
    """A quick design is kept in reserve, for when a method is cut short or finds nothing."""
    quick, reserve, stop = quick_designs(session.operator), None, Stop.converged
    try:
        reserve = next(quick, None)
        with suppress(ConvergenceError):
            _run_method(session, request, reserve)
        while not session.solved and not (reserve and reserve.point.feasible):
            session.offer(reserve, QUICK)
            session.check_time()
            if session.operator.weary or (reserve := next(quick, None)) is None:
                break
    except OutOfTime:
        stop = Stop.time
    except KeyboardInterrupt:
        stop = Stop.interrupted
    if stop is not Stop.converged or not session.solved:
        session.offer(reserve, QUICK)
    if session.best is None and stop is Stop.converged and session.operator.failure is not None:
        raise session.operator.failure
    return Stop.time if stop is Stop.converged and session.options.expired else stop


def _run_method(session: Session, request: Request, reserve: Design | None) -> None:
    choices, continuous = session.district.choices, request.relax or request.full_space
    if (choices.pipes_are_given and not session.district.optional.any()) or (
        continuous and (choices.layout_is_given or request.warmstart)
    ):
        session.offer(reserve, "the given layout")
    elif request.method == "auto":
        session.offer(reserve, QUICK)
        Search(session, request.seed).run()
    else:
        session.check_time()
        (paper if request.method == "paper" else continuation)(session, request.schedule)
        session.bound = lower_bound(session.district, session.options.left)


def _polish(session: Session, request: Request, design: Design) -> tuple[Design, Stop]:
    """Continuous diameters where they are asked for, and the operation's optimum with its multipliers."""
    operator = Operator(session.district, session.options, request.full_space)
    if request.relax or request.full_space:
        began = time.monotonic()
        relaxed = relax(design, session.options, request.full_space, request.warmstart)
        assert relaxed.solution is not None
        session.iterations = relaxed.solution.iterations
        session.figures |= dict(zip(("variables", "constraints"), relaxed.solution.size, strict=True))
        session.figures["continuous_seconds"] = time.monotonic() - began
        session.relaxed("continuous diameters", relaxed.point.objective)
        if request.relax:
            return relaxed, relaxed.solution.stop
        if relaxed.point.feasible and (rounded := operator.resize(design, relaxed.size)) is not None:
            session.offer(settle(operator, rounded), "full space")
            design = session.best or design
    with suppress(ConvergenceError):
        design = operator.optimize(design)
    if design.solution is not None and design.solution.stop is Stop.unbounded:
        return design, Stop.unbounded
    return design, Stop.time if session.options.expired else Stop.converged


def _report(session: Session, request: Request, design: Design | None, stop: Stop) -> Outcome:
    program = session.district.program
    cut_short = stop in (Stop.time, Stop.interrupted)
    if design is None or stop is Stop.unbounded or not np.isfinite(design.point.objective):
        if design is not None and np.isnan(design.point.objective):
            raise ModelError(f"NaN in {program.row_name(0)}")
        reason = "the objective is unbounded" if stop is Stop.unbounded else "no design was found"
        return Outcome(
            program, Stop.infeasible if stop is Stop.converged else stop, reason + " in time" * cut_short
        )

    feasible = design.point.feasible
    if not feasible:
        lead = "no feasible design was found in time" if cut_short else "no feasible design was found"
        message = f"{lead}. In the closest one:\n" + "\n".join(violations(design))
        status, stop = "limits_exceeded", stop if cut_short else Stop.infeasible
    elif request.relax:
        status, message = "relaxed", "continuous diameters on one layout: not a design"
    else:
        status = stop.value if cut_short else "verified"
        message = "a verified design; " + (
            "the search was cut short" if cut_short else "not proven globally optimal"
        )
    outcome = Outcome(program, stop, message, design.layout.complete(design.x), feasible)
    outcome.objective = program.sense * design.point.objective
    outcome.bound = session.bound if feasible and not request.relax else None
    outcome.multipliers = design.multipliers
    outcome.figures = {
        "status": status,
        "seconds": session.seconds,
        "lower_bound": outcome.bound,
        "gap": None if outcome.bound is None else 1 - outcome.bound / (outcome.objective or np.inf),
        "method": request.method,
        "origin": session.origin,
        "seed": request.seed,
        "iterations": session.iterations,
        "simulations": session.operator.simulations,
        **session.figures,
        "history": session.history,
    }
    if not feasible:
        outcome.figures["violations"] = violations(design)
    remember(design, outcome)
    return outcome
