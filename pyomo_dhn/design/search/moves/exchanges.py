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
from ..annealing import Annealer
from ..state import Search, move
from ..surrogate import Surrogate


def _has_routes(search: Search) -> bool:
    return not search.district.choices.layout_is_given


@move("branch exchange", when=_has_routes)
def explore(search: Search) -> Iterator[Candidate]:
    starts = [search.shortest, search.best.layout.built]
    yield from annealed(search, search.surrogate(), starts, search.operator.parameters.hot)


@move("branch exchange", when=_has_routes)
def improve(search: Search) -> Iterator[Candidate]:
    yield from annealed(
        search, search.surrogate(), [search.best.layout.built] * 2, search.operator.parameters.cool
    )


@move("branch exchange", when=_has_routes)
def lose_less_heat(search: Search) -> Iterator[Candidate]:
    """A plant may be short only of what the pipes lose, so losses count for more and more."""
    parameters = search.operator.parameters
    for weight in parameters.heat_loss_weights:
        if not search.solved:
            yield from annealed(
                search, search.surrogate(weight), [search.best.layout.built] * 2, parameters.warm
            )


@move("another outlet", when=_has_routes)
def change_outlets(search: Search) -> Iterator[Candidate]:
    """Try each arc of a plant that may have only one."""
    district, graph = search.district, search.district.graph
    plants = np.flatnonzero(district.no_transit & graph.passable)
    for node in np.tile(plants, min(len(plants), 2)):
        own = graph.touching(np.arange(graph.nodes) == node)
        for arc in np.flatnonzero(own & district.choices.buildable & ~search.best.layout.built):
            surrogate, start = search.surrogate(), search.best.layout.built
            usable = np.where(own, district.choices.arcs == arc, surrogate.usable)
            yield from annealed(
                search, replace(surrogate, usable=usable), [start], search.operator.parameters.warm
            )


def on_tree(district: District, surrogate: Surrogate, tree: Forest, served: Mask) -> Candidate:
    flow, feed = surrogate.flows(tree, served)
    return Candidate(trimmed(district, flow > 0, feed > 0), served, flow, feed)


def annealed(
    search: Search,
    surrogate: Surrogate,
    starts: list[Mask],
    heat: float,
    served: Mask | None = None,
    doubt: float = 0.0,
) -> Generator[Candidate, None, Mask]:
    """The best layouts of one run from each start. Returns the first. The kernels release the interpreter's lock.

    `doubt` adds to the share of the cost within which layouts count as tied.
    """
    search.check_time()
    parameters, breadth = search.operator.parameters, search.breadth if served is None else 2
    best, cancelled = search.best, threading.Event()
    served = best.layout.connected if served is None else served
    annealers = [Annealer(surrogate, surrogate.tree(start), served, parameters) for start in starts]
    search.runs += 1

    def stop() -> bool:
        return cancelled.is_set() or search.options.expired

    with ThreadPoolExecutor(2) as pool:
        try:
            runs = [
                pool.submit(a.run, heat, [search.seed, search.runs, k], stop) for k, a in enumerate(annealers)
            ]
            passed = [tree for run in runs for tree in run.result()]
        finally:
            cancelled.set()
    distinct = {tree.key: tree for tree in sorted(passed, key=lambda tree: -tree.cost)}
    found = sorted(distinct.values(), key=lambda tree: tree.cost)[:breadth]
    scale = abs(best.point.objective) + abs(surrogate.cheapest[best.layout.built]).sum()
    near = [
        tree
        for tree in found
        if tree.cost - found[0].cost <= (parameters.near_tie(len(surrogate.arcs)) + doubt) * scale
    ]
    candidates = [on_tree(search.district, surrogate, tree.tree, served) for tree in near]
    yield from candidates
    return candidates[0].built
