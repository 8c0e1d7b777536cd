"""Arcs that a tree leaves out, but that might pay: loops, and links between plants."""

from collections.abc import Iterator

import numpy as np

from ....engine.program import Floats, Mask
from ....engine.rows import positions
from ...algorithms.graph import path_to_root
from ...algorithms.steiner import steiner
from ...evaluation.finish import Candidate
from ...evaluation.operation import Design
from ...evaluation.routes import trimmed
from ..state import Search, may_reroute, move


def _unusual(search: Search) -> bool:
    district = search.district
    tiny = len(district.pipes.length) <= search.operator.parameters.few_arcs / 10
    return (
        not search.solved
        or tiny
        or bool(len(district.own_rows))
        or len(district.situations) > len(district.networks)
    )


@move("shared plants", when=lambda s: may_reroute(s) and len(s.district.sources) > 1 and _unusual(s))
def share_plants(search: Search) -> Iterator[Candidate]:
    """The least trench that joins all plants and consumers."""
    district = search.district
    graph, sources, trench, needs = (
        district.graph,
        district.sources,
        district.choices.trench_costs,
        district.needs.copy(),
    )
    needs[sources] = True
    firsts = sources[np.unique(graph.parts(np.isfinite(trench))[sources], return_index=True)[1]]
    shared = steiner(graph, trench, needs, firsts, search.options.left).chosen
    yield Candidate(trimmed(district, graph.spanning(np.where(shared, 0, trench))))


@move("loops and links", when=may_reroute)
def add_links(search: Search) -> Iterator[Candidate]:
    district = search.district
    for _ in range(2 + len(district.sources)):
        before = search.best
        design = before if before.solution else search.operator.optimize(before, 1e-6)
        flow, feed = district.largest_flows(design.x), design.x[district.plants.flow].clip(min=0)
        for path, carried in _Paths(design).promising(max(search.breadth // 2, 2)):
            if search.operator.budget_spent:
                return
            yield Candidate(design.layout.built | path, None, np.maximum(flow, carried * path), feed)
        if search.best is before:
            return


@move("opened loop", when=lambda search: may_reroute(search) and not search.best.layout.radial)
def open_loops(search: Search) -> Iterator[Candidate]:
    """Open each loop or link where the least flows, in case it does not pay after all."""
    district, graph = search.district, search.district.graph
    for _ in range(search.breadth):
        before = search.best
        built, flow = before.layout.built, district.largest_flows(before.x)
        spare = (
            built & ~district.choices.required & ~graph.bridges(built, graph.rooted(built, district.sources))
        )
        feed = before.x[district.plants.flow].clip(min=0)
        for arc in sorted(np.flatnonzero(spare), key=lambda a: flow[a] / district.pipes.length[a])[:2]:
            yield Candidate(
                trimmed(district, built & (district.choices.arcs != arc), feed > 1e-9), None, flow, feed
            )
        if search.best is before or search.operator.budget_spent:
            return


class _Paths:
    """Each unbuilt arc, with the cheapest paths from its two ends to the built network or to a plant."""

    def __init__(self, design: Design) -> None:
        self.design, self.district = design, design.district
        district, graph, built = self.district, self.district.graph, design.layout.built
        plants = district.points.node[district.plants.point[district.plants.in_service]]
        taken = district.no_transit & ((graph.degrees(built) > 0) | ~graph.passable)
        cost = np.where(built | graph.touching(taken), np.inf, district.choices.trench_costs)
        self.forest, distance = graph.shortest_paths(
            cost, np.r_[graph.first[built], graph.second[built], plants]
        )
        self.first, self.second = self.forest.root[graph.first], self.forest.root[graph.second]
        self.cost = np.where(
            self.first != self.second, distance[graph.first] + cost + distance[graph.second], np.inf
        )
        self.part = graph.parts(built)

    def promising(self, most: int) -> Iterator[tuple[Mask, float]]:
        """Paths, each with a guess of its flow: at most `most` loops, and as many links."""
        graph, count = self.district.graph, len(self.cost)
        joins = self.part[self.first] != self.part[self.second]
        for gain, flow in (self._loop_gains(~joins), self._link_gains(joins)):
            for arc in np.argsort(-gain, kind="stable")[:most]:
                if gain[arc] > 0:
                    path = path_to_root(self.forest, [graph.first[arc], graph.second[arc]], count)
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
        np.maximum.at(through, np.r_[links.first, links.second], np.tile(abs(design.x[links.flow]), 2))
        # Both ends of a link, in the same state.
        offset = links.first - district.graph.first[links.arc]
        first, second = self.first[links.arc] + offset, self.second[links.arc] + offset
        carried = 0.5 * np.minimum(through[first], through[second])
        np.maximum.at(flow, links.arc, carried)
        saved = np.bincount(links.arc, 0.5 * abs(worth[first] - worth[second]) * carried, len(flow))
        usable = within & np.isfinite(self.cost)
        return np.where(usable, saved - np.where(usable, self.cost, 0), 0.0), np.minimum(
            flow, district.choices.most_flow.max(axis=1)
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
        elif len(district.own_rows) or len(district.situations) > len(district.networks):
            gain[arcs] = 1 / (self.cost[arcs] + 1e-9)
        return gain, flow
