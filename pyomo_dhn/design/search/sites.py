"""Which plants form a site of the surrogate, and the situations that it has to see."""

from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..evaluation.design import Design
from ..evaluation.topology import NO_FLOW
from ..problem.district import District
from .surrogate import MOST_SITUATIONS, Year


@dataclass(frozen=True)
class Feeders:
    """The plants that are in service in a governing situation and belong to a site."""

    plants: Mask  # per plant
    site: Ints  # per feeder
    nodes: Ints  # per site, its root
    #: The other nodes whose plants belong to a site, and that site for each.
    joined_nodes: Ints
    joined_site: Ints

    @classmethod
    def parted(cls, district: District) -> "Feeders":
        """Each node with plants is a site."""
        plants = district.plants
        feeds = district.governing[plants.situation] & plants.in_service & ~plants.is_tank
        nodes, site = np.unique(district.points.node[plants.point[feeds]], return_inverse=True)
        return cls(plants=feeds, site=site, nodes=nodes, joined_nodes=nodes[:0], joined_site=nodes[:0])

    @classmethod
    def as_in(cls, design: Design) -> "Feeders":
        """The nodes with running plants in one part of the design are a site, rooted where most is fed at the peak."""
        district = design.district
        plants = district.plants
        node = district.points.node[plants.point]
        flow = design.x[plants.flow]
        running = np.unique(node[flow > NO_FLOW])
        part = district.graph.parts(design.layout.built)
        parts, site_of_running = np.unique(part[running], return_inverse=True)
        feeds = district.governing[plants.situation] & plants.in_service & np.isin(node, running)
        feeds &= ~plants.is_tank
        site = np.searchsorted(parts, part[node[feeds]])
        if len(parts) == len(running) or len(np.unique(site)) < len(parts):
            return cls.parted(district)
        largest_first = np.argsort(-flow[feeds], kind="stable")
        _, first_of_site = np.unique(site[largest_first], return_index=True)
        roots = node[feeds][largest_first[first_of_site]]
        joined = ~np.isin(running, roots)
        return cls(
            plants=feeds,
            site=site,
            nodes=roots,
            joined_nodes=running[joined],
            joined_site=site_of_running[joined],
        )

    @property
    def are_joined(self) -> bool:
        return len(self.joined_nodes) > 0


def year_of(
    design: Design, feeders: Feeders, load_flow: Floats, parting_cost: float
) -> tuple[Year | None, Floats]:
    """With the price of pumping in each of its situations. None if the governing situation dominates all others."""
    district = design.district
    plants = district.plants
    loads = district.loads
    parameters = district.parameters
    column = _columns(district)
    node = district.points.node[plants.point]
    flow = district.net_flows(design.x)
    feeds = np.isin(node, feeders.joined_nodes) & (abs(flow) > NO_FLOW)

    width = column.max() + 1
    drawn = np.zeros((len(district.consumers.optional), width))
    drawn[loads.consumer, column[loads.situation]] = load_flow
    fed = np.zeros((district.graph.nodes + 1, width))
    np.add.at(fed, (node[feeds], column[plants.situation[feeds]]), flow[feeds])
    pumping = np.zeros(width)
    np.maximum.at(pumping, column[plants.situation], parameters.pumping_multiple * district.slopes.pumping)

    total = drawn.sum(axis=0).clip(min=NO_FLOW)
    start = np.zeros(width)
    if district.timing is not None:
        start[column] = district.timing.start
    fullest_first = np.r_[0, 1 + np.argsort(-total[1:], kind="stable")]
    kept = _one_of_each_stage(fullest_first, start, MOST_SITUATIONS - parameters.surrogate_situations)
    most_kept = min(len(kept) - 1 + parameters.surrogate_situations, MOST_SITUATIONS)
    for other in fullest_first[~np.isin(fullest_first, kept)]:
        more_drawn = (drawn[:, [other]] > (1 + parameters.alike_within) * drawn[:, kept]).any(axis=0)
        other_shares = abs(fed[:, [other]] / total[other] - fed[:, kept] / total[kept]).sum(axis=0)
        difference = np.where(start[kept] >= start[other], other_shares + more_drawn, np.inf)
        if difference.min() > parameters.alike_within and len(kept) < most_kept:
            kept.append(other)
            continue
        nearest = kept[difference.argmin()]
        drawn[:, nearest] = np.maximum(drawn[:, nearest], drawn[:, other])
        pumping[nearest] += pumping[other] * (total[other] / total[nearest]) ** 3
    if len(kept) == 1 and not feeders.are_joined:
        return None, pumping[:0]

    parting_costs = np.zeros((len(fed), len(feeders.nodes)))
    parting_costs[feeders.joined_nodes] = parting_cost
    parting_costs[feeders.joined_nodes, feeders.joined_site] = 0.0
    year = Year(
        drawn=drawn[:, kept], fed=fed[:, kept], start=start[kept], feeds=feeds, parting_costs=parting_costs
    )
    return year, pumping[kept] if feeders.are_joined else pumping[:0]


def _one_of_each_stage(fullest_first: Ints, start: Floats, most: int) -> list[int]:
    """The first column, and the fullest of the other stages. Of too many, the first ones and the last count."""
    _, position = np.unique(start[fullest_first], return_index=True)
    by_year = fullest_first[position].tolist()
    return list(dict.fromkeys([0, *by_year[:-1][: most - 1], by_year[-1]]))


def _columns(district: District) -> Ints:
    """Per situation, its number within its network, with the governing one first."""
    order = np.lexsort((~district.governing, district.network_of))
    first_of_network = np.searchsorted(district.network_of[order], district.network_of[order])
    column = np.empty(len(order), np.intp)
    column[order] = np.arange(len(order)) - first_of_network
    return column
