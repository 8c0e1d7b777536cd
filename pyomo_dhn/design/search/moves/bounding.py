"""The lower bound beside the search, and what the search learns from it."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ...bounds.least_cost import lower_bound
from ...evaluation.finish import Candidate
from ...evaluation.routes import trimmed
from ..state import Search, Step, may_reroute, move
from .exchanges import annealed, explore

#: What an arc that the relaxation always has counts for in a route, beside 1 for one that it never has.
_LEAST_WEIGHT = 0.02


def _begin(search: Search) -> None:
    """In a thread, since HiGHS and the kernels release the interpreter's lock. Its work is counted, not timed."""
    options = search.options
    pool = ThreadPoolExecutor(1)
    search.bounding = pool.submit(lower_bound, search.district, options.deadline, lambda: options.expired)
    pool.shutdown(wait=False)


BOUND = Step(
    name="lower bound", take=_begin, applies=lambda search: search.found is not None and search.wants_bound
)


def _has_another_way(search: Search) -> bool:
    return _is_loose(search) and search.bound is not None and search.bound.dispatch_pays_feeds is not None


def _count_feeds_the_other_way(search: Search) -> None:
    """Where the dispatch pays, the layouts may draw on a plant that it left out. Where they pay, it runs any plant."""
    first = search.bound
    assert first is not None
    options = search.options
    second = lower_bound(
        search.district, options.deadline, lambda: options.expired, not first.dispatch_pays_feeds
    )
    if second is not None and second.value > first.value:
        search.bounding = Future()
        search.bounding.set_result(second)


SECOND_BOUND = Step(name="second lower bound", take=_count_feeds_the_other_way, applies=_has_another_way)


def _may_follow(search: Search) -> bool:
    has_all_consumers = not search.district.consumers.optional.any()
    return has_all_consumers and may_reroute(search) and _is_loose(search)


@move("the bound's routes", when=_may_follow)
def relaxed_routes(search: Search) -> Iterator[Candidate]:
    """Anneals from the tree that keeps most closely to the relaxation's arcs, and without those that it rules out."""
    district = search.district
    bound = search.bound
    assert bound is not None
    is_open = ~bound.rules_out(search.best.point.objective) | search.best.layout.built
    weight = np.where(is_open, district.choices.trench_costs * (1 + _LEAST_WEIGHT - bound.use), np.inf)
    forest, _ = district.graph.shortest_paths(weight, district.sources)
    tree = trimmed(district, forest.on_arcs(np.ones(district.graph.nodes, bool), len(weight)))
    surrogate = search.surrogate()
    surrogate = replace(surrogate, usable=surrogate.usable & is_open)
    yield from annealed(search, surrogate, [tree], search.parameters.improving_annealing_temperature)


@move("narrowing the gap", when=lambda search: search.wanted_gap is not None and search.gap is not None)
def narrow_gap(search: Search) -> Iterator[Candidate]:
    """The bound and the design take turns."""
    bound = search.bound
    assert bound is not None
    gap_before = np.inf
    while not _may_stop(search) and _gap(search) < gap_before - search.parameters.least_narrowing:
        gap_before = _gap(search)
        bound.tighten(search.district, lambda: search.options.expired)
        search.say(f"lower bound: {bound.value:,.0f}, a gap of {search.gap:.2%}")
        for further in (relaxed_routes, explore):
            if not _may_stop(search) and further.applies(search):
                yield from further.propose(search)


def _gap(search: Search) -> float:
    return search.gap or 0.0


def _is_loose(search: Search) -> bool:
    enough = min(search.parameters.usual_gap, 1.0 if search.wanted_gap is None else search.wanted_gap)
    return _gap(search) > enough


def _may_stop(search: Search) -> bool:
    return _gap(search) <= (search.wanted_gap or 0.0) or search.options.expired
