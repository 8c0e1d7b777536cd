"""Quick layouts, which give a verified design before any method has run."""

from collections.abc import Iterator

import numpy as np

from ..engine.program import Floats
from .district import District
from .finish import finish, terminals, tree_flows, trimmed
from .operation import Design, Operator


def trench_costs(district: District) -> Floats:
    """What each arc costs with its cheapest pipe: nothing more if it is required, infinite if it is forbidden."""
    choices, pipes = district.choices, district.pipes
    cheapest = np.where(choices.allowed, choices.price, np.inf).min(axis=1)
    cost = np.where(choices.buildable, cheapest, 0) * pipes.length * pipes.cost_factor + 1e-9 * pipes.length
    return np.where(choices.required, 1e-9 * pipes.length, np.where(choices.buildable, cost, np.inf))


def quick_designs(operator: Operator) -> Iterator[Design]:
    """On shortest paths to the nearest plant, then on a tree that lets all plants share, then on every arc."""
    district = operator.district
    graph, cost, given = district.graph, trench_costs(district), district.program.start[district.plants.flow]
    forest, _ = graph.shortest_paths(
        np.where(np.isfinite(cost), district.pipes.length, np.inf), terminals(district)[1]
    )
    paths = forest.on_arcs(np.ones(graph.size, bool), len(cost))
    layouts = [
        trimmed(district, built)
        for built in (paths, graph.spanning(np.where(paths, 0, cost)), np.isfinite(cost))
    ]
    for built in {built.tobytes(): built for built in layouts}.values():
        flow, feed = tree_flows(district, built, district.in_service)
        feed = given if district.choices.layout_is_given and given.any() else feed
        if (design := finish(operator, built, district.program.start, flow, feed)) is not None:
            yield design
