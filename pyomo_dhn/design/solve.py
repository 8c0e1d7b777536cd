"""One solve from start to end: extract, check, run a method, and report the best verified design."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..blocks.network import networks
from ..engine.errors import ModelError
from ..engine.extract import paused_collector
from ..engine.ipopt import check_options
from ..engine.problem import Options, Stop
from .evaluation.finish import settle
from .evaluation.layout import NO_COLUMNS, Drive, Layout
from .evaluation.operation import Design, Operator
from .explain.infeasibility import impossibilities, violations
from .general import solve_general
from .outcome import Outcome
from .parameters import Parameters
from .problem.limits import LIMITS, Limit
from .problem.reader import earlier_solution_undone, read_district
from .relaxation.continuous import relax
from .relaxation.schedule import Schedule
from .remembering import remember
from .search.driver import Driver
from .search.methods import AUTO, BOUND, narrow_gap
from .search.moves.consumers import try_the_left_out
from .search.moves.pumps import switch_pumps
from .search.moves.starts import QUICK, quick_layouts, relaxed_layouts
from .search.moves.temperatures import free_temperatures, scan_temperatures
from .search.state import Move, OutOfTime, Search
from .simulate import as_served

METHODS = ("auto", "continuation", "paper")
LONG_RUN, NO_GAIN = 10, 1e-5
_ENDINGS = {
    Stop.converged: "not proven globally optimal",
    Stop.iterations: "IPOPT reached its iteration limit, so it may be far from optimal",
    Stop.stalled: "an optimization did not converge, so it may be far from optimal",
}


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
    gap: float | None = None
    moves: tuple[Move, ...] = AUTO
    limits: tuple[Limit, ...] = LIMITS
    parameters: Parameters = field(default_factory=Parameters)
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
    with nullcontext() if request.warmstart else earlier_solution_undone(model):
        district = read_district(model, request.relax or request.full_space, request.limits)
    if request.method == "paper" and not all(network.has_valves for network in district.networks):
        raise ModelError("the paper's method needs valves: build the network with formulation='valve'")
    # The layout is found at the given temperatures, which is faster, unless constraints tie them to more.
    held = free_temperatures(district)
    held = NO_COLUMNS if district.program.touching(held)[district.general_rows].any() else held
    search = Search(
        district, Operator(options, request.parameters), request.seed, held, request.report, request.began
    )
    for network in district.blocks["network"]:
        network.solve_summary = {}
    counts = (f"{len(district.blocks[kind]):,} {kind}s" for kind in ("arc", "consumer", "producer"))
    search.say(f"{', '.join(counts)}: {len(district.pairs):,} states")
    if reasons := impossibilities(district, options.left):
        # Where no catalogue pipe suits an arc, a continuous diameter still might.
        proven = not (request.relax and (district.choices.required & ~district.choices.buildable).any())
        return Outcome(district.program, Stop.infeasible, "\n".join(reasons), proven=proven)
    search.wanted_gap, driver = request.gap, Driver(search)
    try:
        stop = _find(driver, request)
        if search.found is not None:
            design, polished = _polish(driver, request)
            return _report(search, request, design, stop if polished is Stop.converged else polished)
        if driver.error is not None:
            raise driver.error
    except OutOfTime:
        stop = Stop.time
    except KeyboardInterrupt:
        stop = Stop.interrupted
    return _report(search, request, search.found, stop)


def _find(driver: Driver, request: Request) -> Stop:
    """A quick layout comes first, so that there is a design even if the method is cut short or finds none."""
    search, district, stop = driver.search, driver.search.district, Stop.converged
    driver.run([quick_layouts(lambda search: search.found is not None)], timed=False)
    fixed = district.choices.pipes_are_given and not district.consumers.optional.any()
    if fixed or (
        (request.relax or request.full_space) and (district.choices.layout_is_given or request.warmstart)
    ):
        search.origin = "the given layout"
    elif request.method == "auto":
        driver.run(request.moves)
    else:
        reserve, search.found, search.history = search.found, None, []
        search.operator.incumbent = np.inf
        try:
            driver.run([relaxed_layouts(request.method, request.schedule), BOUND])
        except (OutOfTime, KeyboardInterrupt):
            driver.offer(reserve, QUICK)
            raise
        if not search.solved:
            search.say(f"the method {request.method} found no design, so a quick layout takes its place")
            stop = Stop.stalled
            driver.offer(reserve, QUICK)
    driver.run(
        [
            quick_layouts(lambda s: s.solved or s.operator.budget_spent),
            switch_pumps,
            *[scan_temperatures, narrow_gap, try_the_left_out] * (not request.relax),
        ]
    )
    if not fixed:
        search.check_time()
    return stop


def _polish(driver: Driver, request: Request) -> tuple[Design, Stop]:
    """With nothing held: continuous diameters if asked for, and the operation's optimum with its multipliers."""
    search, district, design = driver.search, driver.search.district, driver.search.best
    operator = search.operator
    if len(design.layout.held):
        layout = Layout(
            district, design.layout.built, design.x[district.plants.flow], wanted=design.layout.connected
        )
        freed = operator.start(layout, design.size, design.x, warm=True)
        design = freed if freed and freed.point.feasible >= design.point.feasible else design
    operator.full_space = request.full_space
    if request.relax or request.full_space:
        began, warm = time.monotonic(), as_served(district, Drive.lead) if request.warmstart else None
        relaxed = relax(design, search.options, request.full_space, warm)
        assert relaxed.solution is not None
        search.figures |= dict(zip(("variables", "constraints"), relaxed.solution.size, strict=True))
        search.figures |= {
            "iterations": relaxed.solution.iterations,
            "continuous_seconds": time.monotonic() - began,
        }
        search.record("continuous diameters", relaxed.point.objective)
        if request.relax:
            return relaxed, relaxed.solution.stop
        if relaxed.point.feasible and (rounded := operator.resize(design, relaxed.size)) is not None:
            driver.offer(rounded := settle(operator, rounded), "full space")
            design = rounded if rounded.beats(design) else design
    before, cost, design = design.solution, design.point.objective, operator.optimize(design)
    driver.note_failures("operation")
    stops = [solution.stop for solution in (design.solution, before) if solution]
    if Stop.unbounded in stops or search.options.expired:
        return design, Stop.unbounded if Stop.unbounded in stops else Stop.time
    # Where only heads are free, the least heads are the optimum, whatever IPOPT made of them.
    exact = design.layout.only_heads and not len(district.general_rows) and not len(district.hosted)
    # At a kink, where a flow reverses, IPOPT cannot converge. There a long second run without gain must do.
    long_run = (
        design.solution and design.solution.stop is Stop.stalled and design.solution.iterations >= LONG_RUN
    )
    at_kink = before and long_run and cost - design.point.objective < NO_GAIN * abs(cost)
    if (exact or at_kink or Stop.converged in stops) and not len(design.layout.held):
        return design, Stop.converged
    return design, Stop.iterations if Stop.iterations in stops else Stop.stalled


def _report(search: Search, request: Request, design: Design | None, stop: Stop) -> Outcome:
    program = search.district.program
    cut_short = stop in (Stop.time, Stop.interrupted)
    if design is None or stop is Stop.unbounded or not np.isfinite(design.point.objective):
        if design is not None and np.isnan(design.point.objective):
            raise ModelError(f"NaN in {program.row_name(0)}")
        reason = "the objective is unbounded" if stop is Stop.unbounded else "no design was found"
        return Outcome(
            program,
            stop if cut_short or stop is Stop.unbounded else Stop.infeasible,
            reason + " in time" * cut_short,
        )

    feasible = design.point.feasible
    if not feasible:
        lead = "no feasible design was found in time" if cut_short else "no feasible design was found"
        message = f"{lead}. In the closest one:\n" + "\n".join(violations(design))
        status, stop = "limits_exceeded", stop if cut_short else Stop.infeasible
    elif request.relax:
        status, message = "relaxed", "continuous diameters on one layout: not a design"
    else:
        status = "verified" if stop is Stop.converged else stop.value
        message = "a verified design; " + _ENDINGS.get(stop, "the search was cut short")
    outcome = Outcome(program, stop, message, design.layout.complete(design.x), feasible)
    outcome.objective = program.sense * design.point.objective
    bound = search.bound if feasible and not request.relax else None
    outcome.bound = program.sense * bound.value if bound else None
    outcome.multipliers = design.multipliers
    outcome.figures = {
        "status": status,
        "seconds": search.seconds,
        "lower_bound": bound and bound.value,
        "gap": bound and bound.gap(design.point.objective, design.layout.connected),
        "method": request.method,
        "origin": search.origin,
        "seed": request.seed,
        "simulations": search.operator.simulations,
        **search.figures,
        "failures": search.failures,
        "warnings": [
            f"the step '{f['step']}' was given up, so a better design may exist: {f['error']}"
            for f in search.failures
            if f["given_up"]
        ],
        "history": search.history,
    }
    if bound and bound.revenue.any():
        outcome.figures["value_bound"] = -bound.value
    if request.gap is not None and (gap := outcome.figures["gap"]) is None:
        outcome.figures["warnings"].append(
            "the wanted gap has no effect, since this model has no lower bound"
        )
    elif request.gap is not None and gap > request.gap:
        outcome.figures["warnings"].append(
            f"the gap is {gap:.2%}, and could not be narrowed to {request.gap:.2%}"
        )
    if not feasible:
        outcome.figures["violations"] = violations(design)
    remember(design, outcome, search.trials)
    outcome.note_loading(search.district.blocks["network"][0])
    return outcome
