"""Arcs that a tree leaves out, but that might pay: loops, and links between plants."""

from collections.abc import Iterator

import numpy as np

from ....engine.program import Floats, Mask
from ....engine.rows import positions
from ...algorithms.graph import path_to_root
from ...evaluation.operation import Design
from ..surrogate import flow_limits


class Links:
    """Each unbuilt arc, with the cheapest paths from its two ends to the built network or to a plant."""

    def __init__(self, design: Design) -> None:
        self.design, self.district = design, design.layout.district
        district, graph, built = self.district, self.district.graph, design.layout.built
        plants = district.points.node[district.plants.point[district.in_service]]
        cost = np.where(built, np.inf, district.trench_costs)
        self.forest, distance = graph.shortest_paths(
            cost, np.r_[graph.tail[built], graph.head[built], plants]
        )
        self.first, self.second = self.forest.root[graph.tail], self.forest.root[graph.head]
        self.cost = np.where(
            self.first != self.second, distance[graph.tail] + cost + distance[graph.head], np.inf
        )
        self.part = graph.parts(built)

    def promising(self, most: int) -> Iterator[tuple[Mask, float]]:
        """Paths, each with a guess of its flow: at most `most` loops, and as many links."""
        graph, count = self.district.graph, len(self.cost)
        joins = self.part[self.first] != self.part[self.second]
        for gain, flow in (self._loop_gains(~joins), self._link_gains(joins)):
            for arc in np.argsort(-gain, kind="stable")[:most]:
                if gain[arc] > 0:
                    path = path_to_root(self.forest, [graph.tail[arc], graph.head[arc]], count)
                    path[arc] = True
                    yield path, float(flow[arc])

    def _loop_gains(self, within: Mask) -> tuple[Floats, Floats]:
        """The adjoint of a node's mass balance is what water costs there. A loop carries it from cheap to dear."""
        district, design, points = self.district, self.design, self.district.points
        gain, flow = np.zeros(len(within)), np.zeros(len(within))
        if design.solution is None:
            return gain, flow
        pairs, links = design.layout.pairs, district.links
        at = positions(pairs.states, len(design.x))[points.dp]
        worth = np.where(at >= 0, 1e3 * design.solution.multipliers[pairs.equations[at]], 0.0)
        through = np.zeros(len(worth))
        np.maximum.at(through, np.r_[links.tail, links.head], np.tile(abs(design.x[links.flow]), 2))
        # Both ends of a link, in the same state.
        offset = links.tail - district.graph.tail[links.arc]
        first, second = self.first[links.arc] + offset, self.second[links.arc] + offset
        carried = 0.5 * np.minimum(through[first], through[second])
        np.maximum.at(flow, links.arc, carried)
        saved = np.bincount(links.arc, 0.5 * abs(worth[first] - worth[second]) * carried, len(flow))
        usable = within & np.isfinite(self.cost)
        return np.where(usable, saved - np.where(usable, self.cost, 0), 0.0), np.minimum(
            flow, flow_limits(district).max(axis=1)
        )

    def _link_gains(self, joins: Mask) -> tuple[Floats, Floats]:
        """The cheapest link between each two parts, where one needs relief or heat is cheaper in the other."""
        district, design, plants = self.district, self.design, self.district.plants
        arcs = np.flatnonzero(joins & np.isfinite(self.cost))
        arcs = arcs[np.argsort(self.cost[arcs], kind="stable")]
        ends = np.sort(np.c_[self.part[self.first[arcs]], self.part[self.second[arcs]]], axis=1)
        ends, cheapest = np.unique(ends, axis=0, return_index=True)
        arcs, gain, flow = arcs[cheapest], np.zeros(len(joins)), np.zeros(len(joins))
        part = self.part[district.points.node[plants.point]]
        fed = np.zeros(len(self.part))
        np.maximum.at(fed, part, design.x[plants.flow])
        flow[arcs] = 0.3 * fed[ends].max(axis=1, initial=0)
        if not design.point.feasible:
            named = district.program.incidence[design.point.violated].getnnz(axis=0) > 0
            strained = (
                np.bincount(part, named[plants.heat] | named[plants.head] | named[plants.flow], len(fed)) > 0
            )
            gain[arcs] = (1e-3 + strained[ends].any(axis=1)) / (self.cost[arcs] + 1e-9)
        elif len(district.foreign_rows) or len(district.states) > len(district.networks):
            gain[arcs] = 1 / (self.cost[arcs] + 1e-9)
        return gain, flow
