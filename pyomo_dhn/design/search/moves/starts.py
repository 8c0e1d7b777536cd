"""Layouts that need no design to start from."""

from collections.abc import Callable, Iterator

import numpy as np

from ...evaluation.finish import Candidate
from ...evaluation.routes import tree_flows, trimmed
from ...relaxation.continuation import continuation
from ...relaxation.paper import paper
from ...relaxation.schedule import Schedule
from ..state import Move, Search

QUICK = "quick layout"
#: Joined plants and loops are slow to operate, and cannot win with this much more trench.
MOST_TRENCH = 1.05


def quick_layouts(enough: Callable[[Search], bool]) -> Move:
    """On shortest paths to the nearest plant, then on a tree that lets all plants share, then on every arc."""

    def propose(search: Search) -> Iterator[Candidate]:
        district, start = search.district, search.district.program.start
        graph, cost, given = district.graph, district.choices.trench_costs, start[district.plants.flow]
        forest, _ = graph.shortest_paths(
            np.where(np.isfinite(cost), district.pipes.length, np.inf), district.sources
        )
        paths = forest.on_arcs(np.ones(graph.nodes, bool), len(cost))
        for arcs in (paths, graph.spanning(np.where(paths, 0, cost)), np.isfinite(cost)):
            built = trimmed(district, arcs)
            flow, feed = tree_flows(district, built, district.plants.in_service)
            feed = given if district.choices.layout_is_given and given.any() else feed
            yield Candidate(built, district.servable, flow, feed, start)
            if enough(search):
                return

    return Move(QUICK, propose, lambda search: not enough(search))


def relaxed_layouts(
    method: str, schedule: Schedule | None = None, when: Callable[[Search], bool] = lambda _: True
) -> Move:
    """What the stages of "continuation" or "paper" lead to."""

    def propose(search: Search) -> Iterator[Candidate]:
        def progress(step: str, objective: float) -> None:
            search.record(step, objective)
            search.check_time()

        district, trench, best = search.district, search.district.choices.trench_costs, None
        relaxation = (paper if method == "paper" else continuation)(
            district, search.options, search.held, schedule, progress
        )
        search.figures["iterations"] += relaxation.iterations
        search.figures |= relaxation.figures
        x = relaxation.x
        for built in relaxation.layouts():
            if (
                best
                and best.point.feasible
                and trench[built].sum() > MOST_TRENCH * trench[best.layout.built].sum()
            ):
                continue
            if best and search.operator.budget_spent:
                return
            yield Candidate(built, None, district.largest_flows(x), x[district.plants.flow].clip(min=0), x)
            best = search.latest if search.latest and search.latest.beats(best) else best

    return Move(method, propose, when)
