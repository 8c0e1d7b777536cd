"""Layouts as sets of arcs, before any pipe is sized: what they need, and what they would carry."""

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..algorithms.graph import path_to_root
from ..problem.district import District


def trimmed(district: District, built: Mask, feeding: Mask | None = None, served: Mask | None = None) -> Mask:
    """With the required arcs, and without branches that end at neither a `served` consumer nor a `feeding` plant."""
    choices = district.choices
    loads = district.loads
    sources = district.sites if feeding is None else district.points.node[district.plants.point[feeding]]
    drawing = (
        loads.draws
        if served is None
        else loads.draws & (served | ~district.consumers.optional)[loads.consumer]
    )
    needed_nodes = np.zeros(district.graph.nodes, bool)
    needed_nodes[np.r_[sources, district.points.node[loads.point[drawing]]]] = True
    usable = (built & choices.buildable) | choices.required
    return district.graph.without_dead_ends(usable, needed_nodes, choices.required)


def tree_flows(district: District, built: Mask, feeding: Mask) -> tuple[Floats, Floats]:
    """The most on each arc, and each plant's flow, if every load drew from its nearest `feeding` plant."""
    links = district.links
    plants = district.plants
    graph = district.operating_graph
    length = np.where(built[links.arc] & links.open, district.pipes.length[links.arc], np.inf)
    forest, _ = graph.shortest_paths(length, plants.point[feeding & plants.in_service])
    drawn = np.bincount(district.loads.point, district.least_flows, graph.nodes)
    drawn_below = forest.totals(drawn)

    arc_flow = np.zeros(len(built))
    np.maximum.at(arc_flow, links.arc, forest.on_arcs(drawn_below, len(length)))
    return arc_flow, drawn_below[plants.point] * feeding


def without_transit(district: District, built: Mask, wanted: Mask, flow: Floats) -> Mask:
    """With one arc at each node that may have no more: the fullest. Whoever loses their way is joined anew."""
    has_several_arcs = district.graph.degrees(built) > 1
    if not (district.no_transit & has_several_arcs).any():
        return built
    kept = district.graph.one_each(district.no_transit, np.where(built, -flow, np.inf))
    return trimmed(district, secured(district, kept, wanted))


def secured(district: District, built: Mask, wanted: Mask) -> Mask:
    """With the cheapest paths that leave each `wanted` consumer a way to a plant in every situation.

    The loads that are cut off are joined one at a time, the nearest first. A node without transit may change its
    one arc for another, once, if nothing else helps.
    """
    graph = district.graph
    loads = district.loads
    served = wanted & district.servable
    load_points = loads.point[loads.draws & served[loads.consumer]]
    plant_points = district.plants.point[district.plants.in_service]
    has_changed = np.zeros(graph.nodes, bool)
    while True:
        cut_off = _cut_off(district, built, load_points, plant_points)
        if not len(cut_off):
            return built
        is_full = district.no_transit & (graph.degrees(built) > 0)
        path = _cheapest_path(district, built, cut_off, plant_points, closed_nodes=is_full)
        if path is None:
            path = _cheapest_path(district, built, cut_off, plant_points, closed_nodes=has_changed)
        if path is None:
            return built
        changes_arc = is_full & (graph.degrees(path & ~built) > 0)
        built = path | (built & ~graph.touching(changes_arc))
        has_changed |= changes_arc


def _cut_off(district: District, built: Mask, load_points: Ints, plant_points: Ints) -> Ints:
    """The `load_points` that no open link joins to a plant."""
    links = district.links
    part = district.operating_graph.parts(built[links.arc] & links.open)
    return load_points[~np.isin(part[load_points], part[plant_points])]


def _cheapest_path(
    district: District, built: Mask, targets: Ints, plant_points: Ints, closed_nodes: Mask
) -> Mask | None:
    """The arcs from a plant to the nearest of the `targets`, if there is a way without a new arc at a closed node."""
    links = district.links
    trench = district.choices.trench_costs
    new_arc_cost = np.where(district.graph.touching(closed_nodes), np.inf, trench)
    arc_cost = np.where(built, district.parameters.widening * trench, new_arc_cost)
    link_cost = np.where(links.open, arc_cost[links.arc], np.inf)
    forest, distance = district.operating_graph.shortest_paths(link_cost, plant_points)
    nearest = targets[distance[targets].argmin()]
    if not np.isfinite(distance[nearest]):
        return None
    path = np.zeros(len(built), bool)
    path[links.arc[path_to_root(forest, [nearest], len(links.arc))]] = True
    return path
