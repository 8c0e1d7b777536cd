"""Completes a layout so that every outage leaves each load a way to a plant."""

import numpy as np

from ...engine.program import Mask
from ..algorithms.graph import path_to_root
from ..problem.district import District

#: An arc that is there already may need a wider pipe, at about this share of a new trench.
WIDENING = 0.15


def secured(district: District, built: Mask, wanted: Mask) -> Mask:
    """With the cheapest paths added, one cut-off part at a time. `wanted` is per consumer."""
    links, loads, graph = district.links, district.loads, district.operating_graph
    needs = loads.point[loads.draws & (wanted & district.servable)[loads.consumer]]
    sources, trench = district.plants.point[district.in_service], district.trench_costs
    while True:
        part = graph.parts(built[links.arc] & links.open)
        if not len(cut_off := needs[~np.isin(part[needs], part[sources])]):
            return built
        cost = np.where(links.open, (trench * np.where(built, WIDENING, 1.0))[links.arc], np.inf)
        forest, distance = graph.shortest_paths(cost, sources)
        if np.isinf(distance[cut_off].min()):
            return built
        built = built.copy()
        built[links.arc[path_to_root(forest, [cut_off[distance[cut_off].argmin()]], len(cost))]] = True
