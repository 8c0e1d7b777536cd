"""Quick layouts, which give a verified design before any method has run."""

from collections.abc import Iterator

import numpy as np

from ..engine.program import Floats, Mask
from .district import District
from .finish import finish, terminals, tree_flows, trimmed
from .operation import Design, Operator


def trench_costs(district: District) -> Floats:
    """What each arc costs with its cheapest pipe: nothing more if it is required, infinite if it is forbidden."""
    choices, pipes = district.choices, district.pipes
    cheapest = np.where(choices.allowed, choices.price, np.inf).min(axis=1)
    cost = np.where(choices.buildable, cheapest, 0) * pipes.length * pipes.cost_factor + 1e-9 * pipes.length
    return np.where(choices.required, 1e-9 * pipes.length, np.where(choices.buildable, cost, np.inf))


def quick_layouts(district: District) -> Iterator[Mask]:
    """Shortest paths to the nearest plant, then a tree that lets all plants share, then everything."""
    graph, cost = district.graph, trench_costs(district)
    forest, _ = graph.shortest_paths(
        np.where(np.isfinite(cost), district.pipes.length, np.inf), terminals(district)[1]
    )
    paths = forest.on_arcs(np.ones(graph.size, bool), len(cost))
    yield paths
    yield graph.spanning(np.where(paths, 0, cost))
    yield district.choices.buildable


def first_design(operator: Operator) -> Design | None:
    """The first quick layout that is feasible, or else the one that comes closest."""
    district, best, seen = operator.district, None, set()
    for built in quick_layouts(district):
        built = trimmed(district, built)
        if built.tobytes() in seen:
            continue
        seen.add(built.tobytes())
        flow, feed = tree_flows(district, built, district.in_service)
        given = district.program.start[district.plants.flow]
        feed = given if district.choices.layout_is_given and given.any() else feed
        design = finish(operator, built, district.program.start, flow, feed)
        if design is not None and design.beats(best):
            best = design
        if best is not None and (best.point.feasible or operator.options.expired):
            break
    return best
