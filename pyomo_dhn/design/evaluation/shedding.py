"""The optional consumers that a layout cannot serve, because the only pipe to them cannot be wider."""

import numpy as np

from ...blocks.declarations import Relief
from ...engine.program import Ints, Mask
from .design import Design


def overloading(design: Design) -> Mask:
    """Per consumer. Behind each such pipe, they are the least profitable for their flow, as far as its excess needs."""
    district = design.district
    loads = district.loads
    topology = design.layout.topology
    shed = np.zeros(len(topology.connected), bool)
    may_go = topology.drawing & district.consumers.optional[loads.consumer]
    links = _bottlenecks(design)
    if not len(links) or not may_go.any():
        return shed

    graph = district.operating_graph
    forest = graph.rooted(topology.open, district.plants.point[district.plants.in_service])
    is_only_way = graph.bridges(topology.open, forest)
    flow = district.least_flows_in_reach * topology.drawing
    rated = district.links.rated_flows(design.x)
    profit_per_flow = district.connection_profits(design.x)[loads.consumer] / flow.clip(min=1e-12)
    for link in links[is_only_way[links]].tolist():
        arc = district.links.arc[link]
        is_behind = (forest.from_root(forest.arc == link) > 0)[loads.point]
        excess_share = 1 - district.choices.most_flow[arc, design.size[arc]] / rated[link]
        excess = excess_share * flow[is_behind].sum() - flow[is_behind & shed[loads.consumer]].sum()
        candidates = np.flatnonzero(is_behind & may_go & ~shed[loads.consumer])
        candidates = candidates[np.argsort(profit_per_flow[candidates], kind="stable")]
        relieved_before = np.cumsum(flow[candidates]) - flow[candidates]
        shed[loads.consumer[candidates[relieved_before < excess]]] = True
    return shed


def overloaded_links(design: Design) -> Ints:
    """Those that exceed a limit of their pipe."""
    exceeded = [
        found.item[np.isin(found.rows, design.point.violated)]
        for found in design.district.limits
        if found.kind == "arc" and found.limit.relief is Relief.pipe
    ]
    return np.unique(np.concatenate([np.zeros(0, np.intp), *exceeded]))


def _bottlenecks(design: Design) -> Ints:
    """The overloaded links that have the largest size allowed, the smallest flows first."""
    district = design.district
    links = overloaded_links(design)
    arcs = district.links.arc[links]
    links = links[design.size[arcs] == district.choices.largest[arcs]]
    return links[np.argsort(abs(design.x[district.links.flow[links]]), kind="stable")]
