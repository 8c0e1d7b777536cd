"""Layouts as sets of arcs, before any pipe is sized: what they need, and what they would carry."""

import numpy as np

from ...engine.program import Floats, Mask
from ..algorithms.graph import path_to_root
from ..problem.district import District

#: An arc that is there already may need a wider pipe, at about this share of a new trench.
WIDENING = 0.15


def trimmed(district: District, built: Mask, feeding: Mask | None = None) -> Mask:
    """With the required arcs, and without branches that end at neither a load nor a `feeding` plant."""
    needs, choices = district.needs.copy(), district.choices
    needs[district.sources if feeding is None else district.points.node[district.plants.point[feeding]]] = (
        True
    )
    usable = (built & choices.buildable) | choices.required
    return district.graph.without_dead_ends(usable, needs, choices.required)


def tree_flows(district: District, built: Mask, feeding: Mask) -> tuple[Floats, Floats]:
    """The most on each arc, and each plant's flow, if every load drew from its nearest `feeding` plant."""
    links, plants, graph = district.links, district.plants, district.operating_graph
    length = np.where(built[links.arc] & links.open, district.pipes.length[links.arc], np.inf)
    forest, _ = graph.shortest_paths(length, plants.point[feeding & district.plants.in_service])
    below = forest.totals(np.bincount(district.loads.point, district.least_flows, graph.nodes))
    flow = np.zeros(len(built))
    np.maximum.at(flow, links.arc, forest.on_arcs(below, len(length)))
    return flow, below[plants.point] * feeding


def without_transit(district: District, built: Mask, wanted: Mask, flow: Floats) -> Mask:
    """With one arc at each node that may have no more: the fullest. Whoever loses their way is joined anew."""
    if not (district.no_transit & (district.graph.degrees(built) > 1)).any():
        return built
    kept = district.graph.one_each(district.no_transit, np.where(built, -flow, np.inf))
    return trimmed(district, secured(district, kept, wanted))


def secured(district: District, built: Mask, wanted: Mask) -> Mask:
    """With the cheapest paths that leave each `wanted` consumer a way to a plant in every situation.

    A node without transit may change its one arc for another, once, if nothing else helps.
    """
    links, loads, graph, arcs = district.links, district.loads, district.operating_graph, district.graph
    needs = loads.point[loads.draws & (wanted & district.servable)[loads.consumer]]
    sources, trench = district.plants.point[district.plants.in_service], district.choices.trench_costs
    changed = np.zeros(arcs.nodes, bool)
    while True:
        part = graph.parts(built[links.arc] & links.open)
        if not len(cut_off := needs[~np.isin(part[needs], part[sources])]):
            return built
        taken = district.no_transit & (arcs.degrees(built) > 0)
        for closed in (taken, changed):
            cost = np.where(built, WIDENING * trench, np.where(arcs.touching(closed), np.inf, trench))
            forest, distance = graph.shortest_paths(np.where(links.open, cost[links.arc], np.inf), sources)
            if np.isfinite(distance[cut_off].min()):
                break
        else:
            return built
        path = np.zeros(len(built), bool)
        path[links.arc[path_to_root(forest, [cut_off[distance[cut_off].argmin()]], len(links.arc))]] = True
        left = taken & (arcs.degrees(path & ~built) > 0)
        built, changed = path | (built & ~arcs.touching(left)), changed | left
