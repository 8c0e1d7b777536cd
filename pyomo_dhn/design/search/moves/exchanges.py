"""Radial layouts, by annealed branch exchange on the surrogate."""

import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ....engine.program import Mask
from ...algorithms.graph import Forest
from ...evaluation.finish import Candidate
from ...evaluation.routes import trimmed
from ...problem.district import District
from ..annealing import Annealed, Annealer
from ..state import Search, move
from ..surrogate import Surrogate

#: So many annealing runs go on at once. The kernels release the interpreter's lock.
THREADS = 2
#: In m³/s. Less than this is what rounding leaves of flows that cancel.
DRY = 1e-13


def _has_routes(search: Search) -> bool:
    return not search.district.choices.layout_is_given


@move("branch exchange", when=_has_routes)
def explore(search: Search) -> Iterator[Candidate]:
    """From the shortest trench and from the best layout, with much freedom to leave both."""
    starts = [search.shortest, search.best.layout.built]
    temperature = search.parameters.exploring_annealing_temperature
    yield from annealed(search, search.surrogate(parted=True), starts, temperature)


@move("branch exchange", when=_has_routes)
def improve(search: Search) -> Iterator[Candidate]:
    """Stays near the best layout."""
    starts = [search.best.layout.built] * search.parameters.runs_from_best
    temperature = search.parameters.improving_annealing_temperature
    yield from annealed(search, search.surrogate(), starts, temperature)


@move("another outlet", when=_has_routes)
def change_outlets(search: Search) -> Iterator[Candidate]:
    """Try each arc of a plant that may have only one."""
    district = search.district
    graph = district.graph
    plant_nodes = np.flatnonzero(district.no_transit & graph.passable)
    # One plant's best outlet depends on those of the others, so several plants get several turns.
    rounds = min(len(plant_nodes), search.parameters.outlet_rounds)
    for _ in range(rounds):
        for node in plant_nodes.tolist():
            yield from _other_outlets(search, node)


def _other_outlets(search: Search, node: int) -> Iterator[Candidate]:
    graph = search.district.graph
    choices = search.district.choices
    temperature = search.parameters.rerouting_annealing_temperature
    outlets = graph.touching(np.arange(graph.nodes) == node)
    for arc in np.flatnonzero(outlets & choices.buildable & ~search.best.layout.built):
        surrogate = search.surrogate()
        usable = surrogate.usable & ~outlets
        usable[arc] = True
        yield from annealed(
            search, replace(surrogate, usable=usable), [search.best.layout.built], temperature
        )


def on_tree(district: District, surrogate: Surrogate, tree: Forest, served: Mask) -> Candidate:
    """The arcs of the tree that lead to these consumers, with the surrogate's flows as a guess."""
    flow, feed = surrogate.flows(tree, served)
    built = trimmed(district, flow > DRY, feed > DRY, served)
    return Candidate(built=built, served=served, flow=flow, feed=feed)


def annealed(
    search: Search,
    surrogate: Surrogate,
    starts: list[Mask],
    temperature: float,
    served: Mask | None = None,
    tie_margin: float = 0.0,
) -> Generator[Candidate, None, Mask]:
    """Yields the cheapest layout of one annealing run from each start, and those that tie with it. Returns the first.

    `tie_margin` adds to the share of the cost within which layouts count as tied.
    """
    search.check_time()
    parameters = search.parameters
    best = search.best
    if served is None:
        served = best.layout.connected
        most = search.breadth
    else:
        most = min(parameters.trial_breadth, search.breadth)

    passed = _run_annealers(search, surrogate, starts, temperature, served)
    layouts = _distinct_by_cost(passed)[:most]
    cost_scale = abs(best.point.objective) + abs(surrogate.cheapest[best.layout.built]).sum()
    tolerance = (parameters.near_tie(len(surrogate.arcs)) + tie_margin) * cost_scale
    tied = [layout for layout in layouts if layout.cost - layouts[0].cost <= tolerance]
    candidates = [on_tree(search.district, surrogate, layout.tree, served) for layout in tied]
    yield from candidates
    return candidates[0].built


def _run_annealers(
    search: Search, surrogate: Surrogate, starts: list[Mask], temperature: float, served: Mask
) -> list[Annealed]:
    """The best layouts that each run has passed. Each run has a seed of its own."""
    annealers = [Annealer(surrogate, surrogate.tree(start), served, search.parameters) for start in starts]
    search.runs += 1
    cancelled = threading.Event()

    def stop() -> bool:
        return cancelled.is_set() or search.options.expired

    with ThreadPoolExecutor(THREADS) as pool:
        try:
            runs = [
                pool.submit(annealer.run, temperature, [search.seed, search.runs, number], stop)
                for number, annealer in enumerate(annealers)
            ]
            return [layout for run in runs for layout in run.result()]
        finally:
            cancelled.set()  # after an interrupt, the pool would wait for whole runs


def _distinct_by_cost(layouts: list[Annealed]) -> list[Annealed]:
    """Cheapest first. A layout that several runs have passed counts at its lowest cost."""
    dearest_first = sorted(layouts, key=lambda layout: -layout.cost)
    by_key = {layout.key: layout for layout in dearest_first}
    return sorted(by_key.values(), key=lambda layout: layout.cost)
