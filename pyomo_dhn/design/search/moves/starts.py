"""Layouts that need no design to start from."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ....engine.program import Mask
from ...evaluation.design import Design
from ...evaluation.finish import Candidate
from ...evaluation.rest import Rest
from ...evaluation.routes import tree_flows, trimmed
from ...problem.district import District
from ...relaxation.continuation import continuation
from ...relaxation.paper import paper
from ...relaxation.schedule import Schedule
from ..state import Move, Search

QUICK = "quick layout"


def quick_layouts(enough: Callable[[Search], bool]) -> Move:
    """Tries one after another, until the search has `enough`."""

    def propose(search: Search) -> Iterator[Candidate]:
        district = search.district
        start = district.program.start
        given_feed = start[district.plants.flow]
        for arcs in quick_routes(district):
            built = trimmed(district, arcs)
            flow, feed = tree_flows(district, built, district.plants.in_service)
            candidate = Candidate(built=built, served=district.servable, flow=flow, feed=feed, start=start)
            if district.choices.layout_is_given and given_feed.any():
                candidate = replace(candidate, feed=given_feed, rest=Rest.nowhere(district))
            yield candidate
            if enough(search):
                return

    return Move(name=QUICK, propose=propose, applies=lambda search: not enough(search))


def quick_routes(district: District) -> list[Mask]:
    """Shortest paths to the nearest plant, then a tree that lets all plants share, then every arc."""
    graph = district.graph
    cost = district.choices.trench_costs
    every_arc = np.isfinite(cost)
    length = np.where(every_arc, district.pipes.length, np.inf)
    forest, _ = graph.shortest_paths(length, district.sources)
    shortest_paths = forest.on_arcs(np.ones(graph.nodes, bool), len(cost))
    one_tree = graph.spanning(np.where(shortest_paths, 0, cost))
    return [shortest_paths, one_tree, every_arc]


def relaxed_layouts(
    method: str, schedule: Schedule | None = None, when: Callable[[Search], bool] = lambda _: True
) -> Move:
    """What the stages of "continuation" or "paper" lead to."""

    def propose(search: Search) -> Iterator[Candidate]:
        def progress(step: str, objective: float) -> None:
            search.record(step, objective)
            search.check_time()

        district = search.district
        relax = paper if method == "paper" else continuation
        relaxation = relax(district, search.options, search.held, schedule, progress)
        search.figures["iterations"] += relaxation.iterations
        search.figures |= relaxation.figures

        x = relaxation.x
        best: Design | None = None  # of this move's own
        for built in relaxation.layouts():
            if best is not None and _has_too_much_trench(search, built, best):
                continue
            if best is not None and search.operator.budget_spent:
                return
            feed = x[district.plants.flow].clip(min=0)
            yield Candidate(built=built, flow=district.largest_flows(x), feed=feed, start=x)
            if search.latest is not None and search.latest.beats(best):
                best = search.latest

    return Move(name=method, propose=propose, applies=when)


def _has_too_much_trench(search: Search, built: Mask, rival: Design) -> bool:
    """Whether these arcs cannot beat the rival."""
    if not rival.point.feasible:
        return False
    cost = search.district.choices.trench_costs
    return bool(cost[built].sum() > search.parameters.most_trench * cost[rival.layout.built].sum())
