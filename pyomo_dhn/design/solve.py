"""One solve from start to end: extract, check, run a method, and report the best verified design."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..blocks.fixing import operated_as_designed
from ..blocks.network import networks
from ..engine.errors import ModelError
from ..engine.extract import paused_collector
from ..engine.ipopt import check_options
from ..engine.problem import Options, Stop
from ..engine.program import Ints
from .algorithms import highs
from .concluding import conclude
from .evaluation.layout import NO_COLUMNS
from .evaluation.operation import Operator
from .explain.proofs import impossibilities
from .general import solve_general
from .hindsight import futures
from .keeping.method import keep
from .outcome import Outcome
from .polishing import polish
from .problem.district import District
from .problem.reader import earlier_solution_undone, read_district
from .request import METHODS, Request
from .search.driver import Driver
from .search.methods import LAST, LAST_FOR_DESIGNS
from .search.moves.bounding import BOUND
from .search.moves.starts import QUICK, quick_layouts, relaxed_layouts
from .search.moves.temperatures import free_temperatures
from .search.state import OutOfTime, Search

__all__ = ["METHODS", "Request", "solve"]


@paused_collector()
def solve(model: Any, request: Request) -> Outcome:
    """Raises `ModelError` for a model that is at fault. Nothing is loaded into the model's variables."""
    check_options(request.ipopt)
    highs.check_options(request.highs)
    deadline = np.inf if request.time_limit is None else request.began + request.time_limit
    options = Options(
        deadline=deadline, ipopt=request.ipopt, highs=request.highs, newton_steps=request.newton_steps
    )
    if not networks(model):
        if request.keep is not None:
            raise ModelError("keep needs a model with a Network")
        return solve_general(model, options, request.full_space)
    district = _read(model, request)
    search = _new_search(district, request, options)
    counts = (f"{len(district.blocks[kind]):,} {kind}s" for kind in ("arc", "consumer", "producer"))
    search.say(f"{', '.join(counts)}: {len(district.pairs):,} states")
    reasons = impossibilities(district, options.left)
    if reasons:
        # Where no catalogue pipe suits an arc, a continuous diameter still might.
        lacks_a_size = (district.choices.required & ~district.choices.buildable).any()
        proven = not (request.relax and lacks_a_size)
        return Outcome(
            program=district.program, stop=Stop.infeasible, message="\n".join(reasons), proven=proven
        )
    return _search(model, Driver(search), request)


def _new_search(district: District, request: Request, options: Options) -> Search:
    return Search(
        district=district,
        operator=Operator(options, request.parameters),
        seed=request.seed,
        held=_held_during_the_search(district),
        report=request.report,
        began=request.began,
        wanted_gap=request.gap,
    )


def _read(model: Any, request: Request) -> District:
    with (
        nullcontext() if request.warmstart else earlier_solution_undone(model),
        nullcontext() if request.keep is None else operated_as_designed(networks(model)[0], request.keep),
    ):
        district = read_district(model, curves=request.continuous, parameters=request.parameters, afresh=True)
    if request.method == "paper" and not all(network.has_valves for network in district.networks):
        raise ModelError("the paper's method needs valves: build the network with formulation='valve'")
    for network in district.blocks["network"]:
        network.solve_summary = {}
    return district


def _held_during_the_search(district: District) -> Ints:
    """The layout is found at the given temperatures, which is faster, unless constraints tie them to more."""
    temperatures = free_temperatures(district)
    tied = district.program.touching(temperatures)[district.general_rows].any()
    return NO_COLUMNS if tied else temperatures


def _search(model: Any, driver: Driver, request: Request) -> Outcome:
    search = driver.search
    try:
        find = partial(_find, request=request)
        stop = find(driver) if request.keep is None else keep(driver, request.keep, find)
        if search.found is not None:
            design, polished = polish(driver, request)
            if design.point.feasible and (
                rows := futures(design, partial(_with_hindsight, model, search, request))
            ):
                search.figures["scenarios"] = rows
            return conclude(search, request, design, stop if polished is Stop.converged else polished)
        if driver.error is not None:
            raise driver.error
    except OutOfTime:
        stop = Stop.time
    except KeyboardInterrupt:
        stop = Stop.interrupted
    return conclude(search, request, search.found, stop)


def _with_hindsight(model: Any, first: Search, request: Request) -> float | None:
    """The objective of a further search, of the model as it is now. None where there is no design, or no time."""
    if first.district.choices.pipes_are_given or request.continuous or first.options.expired:
        return None
    first.say("one future with hindsight")
    request = replace(request, report=lambda _: None, gap=None, keep=None)
    driver = Driver(_new_search(_read(model, request), request, first.options))
    try:
        _find(driver, request)
    except OutOfTime:
        return None
    return polish(driver, request)[0].point.objective if driver.search.solved else None


def _find(driver: Driver, request: Request) -> Stop:
    """A quick layout comes first, so that there is a design even if the method is cut short or finds none."""
    search = driver.search
    choices = search.district.choices
    stop = Stop.converged
    driver.run([quick_layouts(enough=_has_a_start)], timed=False)
    nothing_to_choose = choices.pipes_are_given and not search.district.consumers.optional.any()
    if nothing_to_choose or (request.continuous and (choices.layout_is_given or request.warmstart)):
        search.origin = "the given layout"
    elif request.method == "auto":
        driver.run(request.moves)
    else:
        stop = _by_relaxation(driver, request)
    driver.run(LAST if request.relax else (*LAST, *LAST_FOR_DESIGNS))
    if not nothing_to_choose:
        search.check_time()
    return stop


def _has_a_start(search: Search) -> bool:
    """The moves can go on from a design that is not feasible, unless there is no time for them."""
    return search.solved or (search.found is not None and not search.options.expired)


def _by_relaxation(driver: Driver, request: Request) -> Stop:
    """The method's own design stands, even if the quick layout is cheaper. That is only its reserve."""
    search = driver.search
    reserve = driver.start_afresh()
    try:
        driver.run([relaxed_layouts(request.method, request.schedule), BOUND])
    except (OutOfTime, KeyboardInterrupt):
        driver.offer(reserve, QUICK)
        raise
    if search.solved:
        return Stop.converged
    search.say(f"the method {request.method} found no design, so a quick layout takes its place")
    driver.offer(reserve, QUICK)
    return Stop.stalled
