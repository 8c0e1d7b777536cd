"""Quick layouts, which give a verified design before any method has run."""

from collections.abc import Iterator

import numpy as np

from ...evaluation.finish import finish, terminals, tree_flows, trimmed
from ...evaluation.operation import Design, Operator


def quick_designs(operator: Operator) -> Iterator[Design]:
    """On shortest paths to the nearest plant, then on a tree that lets all plants share, then on every arc."""
    district = operator.district
    graph, cost, given = district.graph, district.trench_costs, district.program.start[district.plants.flow]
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
        if (
            design := finish(
                operator, built, district.wanting(district.servable, district.program.start), flow, feed
            )
        ) is not None:
            yield design
