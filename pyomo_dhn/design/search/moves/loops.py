"""Arcs that a tree leaves out, but that might pay: loops, and links between plants."""

from collections.abc import Iterator

import numpy as np

from ....blocks.node import LITRES_PER_M3
from ....engine.program import Floats, Ints, Mask
from ....engine.rows import NOT_CHOSEN, positions
from ...algorithms.graph import path_to_root
from ...evaluation.design import Design
from ...evaluation.finish import Candidate
from ...evaluation.operation import Operator
from ...evaluation.routes import trimmed
from ...parameters import Parameters
from ...problem.district import District
from ..state import Search, may_reroute, move

#: In m³/s. A plant with less flow than this is idle.
IDLE_FLOW = 1e-9
#: A loop evens out the prices at its ends, so its flow saves on average this share of their present difference.
MEAN_SAVING = 0.5
#: Added to a link's cost before dividing by it.
LEAST_COST = 1e-9


def _with_multipliers(operator: Operator, design: Design) -> Design:
    return operator.optimize(design, operator.parameters.search_tolerance)


@move("loops and links", when=may_reroute)
def add_links(search: Search) -> Iterator[Candidate]:
    """Each round adds one of several promising paths to the best design. Rounds go on until one gains nothing."""
    district = search.district
    parameters = search.parameters
    for _ in range(parameters.link_rounds(len(district.sources))):
        design = search.best
        if design.solution is None:  # its multipliers say what water is worth at each node
            yield Candidate(
                built=design.layout.built, size=design.size, operated=design, resize=_with_multipliers
            )
            design = search.latest or design
        before = search.best
        flow = district.largest_flows(design.x)
        feed = design.x[district.plants.flow].clip(min=0)
        for path, path_flow in _Paths(design, parameters).promising(parameters.new_paths(search.breadth)):
            if search.operator.budget_spent:
                return
            guessed_flow = np.maximum(flow, path_flow * path)
            yield Candidate(built=design.layout.built | path, flow=guessed_flow, feed=feed)
        if search.best is before:
            return


@move("opened loop", when=lambda search: may_reroute(search) and not search.best.layout.topology.radial)
def open_loops(search: Search) -> Iterator[Candidate]:
    """Open each loop or link where the least flows, in case it does not pay after all."""
    district = search.district
    for _ in range(search.breadth):
        before = search.best
        built = before.layout.built
        flow = district.largest_flows(before.x)
        feed = before.x[district.plants.flow].clip(min=0)
        spare = _spare_arcs(district, built)
        flow_per_metre = flow[spare] / district.pipes.length[spare]
        least_used = spare[np.argsort(flow_per_metre, kind="stable")]
        for arc in least_used[: search.parameters.openings]:
            opened = built.copy()
            opened[arc] = False
            yield Candidate(built=trimmed(district, opened, feed > IDLE_FLOW), flow=flow, feed=feed)
        if search.best is before or search.operator.budget_spent:
            return


def _spare_arcs(district: District, built: Mask) -> Ints:
    """The built arcs of which any one may go without cutting anything off from all plants."""
    graph = district.graph
    bridges = graph.bridges(built, graph.rooted(built, district.sources))
    return np.flatnonzero(built & ~district.choices.required & ~bridges)


class _Paths:
    """Each unbuilt arc, with the cheapest paths from its two ends to the built network or to a plant.

    Such a path is a loop if both its ends are in the same connected part of the design, and else a link.
    """

    def __init__(self, design: Design, parameters: Parameters) -> None:
        district = design.district
        graph = district.graph
        built = design.layout.built
        self._design = design
        self._district = district
        self._parameters = parameters
        self._part = graph.parts(built)  # per node

        closed_nodes = district.no_transit & ((graph.degrees(built) > 0) | ~graph.passable)
        arc_cost = np.where(built | graph.touching(closed_nodes), np.inf, district.choices.trench_costs)
        plant_nodes = district.points.node[district.plants.point[district.plants.in_service]]
        network_nodes = np.r_[graph.first[built], graph.second[built], plant_nodes]
        self._forest, distance = graph.shortest_paths(arc_cost, network_nodes)

        # Per arc, the two ends of its path, and the path's cost.
        self._first = self._forest.root[graph.first]
        self._second = self._forest.root[graph.second]
        path_cost = distance[graph.first] + arc_cost + distance[graph.second]
        self._cost = np.where(self._first != self._second, path_cost, np.inf)

    def promising(self, most: int) -> Iterator[tuple[Mask, float]]:
        """Paths, each with a guess of its flow: at most `most` loops, and as many links."""
        possible = np.isfinite(self._cost)
        joins_parts = self._part[self._first] != self._part[self._second]
        # In a city, one trial takes a fifth of the run, and one loop changes the cost by next to nothing.
        loops_may_pay = len(possible) <= self._parameters.city_arcs or not self._design.point.feasible
        loops = self._loop_gains(possible & ~joins_parts & loops_may_pay)
        links = self._link_gains(possible & joins_parts)
        for gain, flow in (loops, links):
            for arc in np.argsort(-gain, kind="stable")[:most]:
                if gain[arc] > 0:
                    yield self._path(arc), float(flow[arc])

    def _path(self, arc: int) -> Mask:
        graph = self._district.graph
        path = path_to_root(self._forest, [graph.first[arc], graph.second[arc]], len(self._cost))
        path[arc] = True
        return path

    def _loop_gains(self, loops: Mask) -> tuple[Floats, Floats]:
        """Per arc, its loop's gain and flow. A loop carries water from where it is cheap to where it is dear::

        gain = Σ situations  MEAN_SAVING · |difference of the prices at its ends| · flow  −  trench
        """
        district = self._district
        links = district.links
        arc_count = len(loops)
        gain = np.zeros(arc_count)
        flow = np.zeros(arc_count)
        price = self._water_prices()
        if price is None:
            return gain, flow

        # Per link, the points at the ends of its arc's path, in the link's own situation.
        offset = links.first - district.graph.first[links.arc]
        first = self._first[links.arc] + offset
        second = self._second[links.arc] + offset
        passing = self._passing_flows()
        carried = self._parameters.loop_flow_share * np.minimum(passing[first], passing[second])
        saving = MEAN_SAVING * abs(price[first] - price[second]) * carried

        saved = np.bincount(links.arc, saving, arc_count)
        gain[loops] = saved[loops] - self._cost[loops]
        np.maximum.at(flow, links.arc, carried)
        capacity = district.choices.most_flow.max(axis=1)
        return gain, np.minimum(flow, capacity)

    def _water_prices(self) -> Floats | None:
        """Per point, the multiplier of its mass balance. None if the design has no multipliers."""
        design = self._design
        if design.solution is None:
            return None
        pairs = design.layout.equations.pairs
        # The mass balance is the equation that is paired with the point's pressure.
        pair = positions(pairs.states, len(design.x))[self._district.points.dp]
        has_balance = pair != NOT_CHOSEN
        balances = pairs.equations[pair[has_balance]]
        price = np.zeros(len(pair))
        price[has_balance] = LITRES_PER_M3 * design.solution.multipliers[balances]
        return price

    def _passing_flows(self) -> Floats:
        """Per point, the largest flow in one of its links."""
        links = self._district.links
        flow = abs(self._design.x[links.flow])
        passing = np.zeros(len(self._district.points.dp))
        np.maximum.at(passing, links.first, flow)
        np.maximum.at(passing, links.second, flow)
        return passing

    def _link_gains(self, links: Mask) -> tuple[Floats, Floats]:
        """Per arc, its link's gain and flow. The gain only ranks: cheap links first, and those that bring relief."""
        district = self._district
        design = self._design
        plants = district.plants
        arcs, parts = self._cheapest_links(links)
        plant_part = self._part[district.points.node[plants.point]]

        largest_feed = np.zeros(len(self._part))
        np.maximum.at(largest_feed, plant_part, design.x[plants.flow])
        flow = np.zeros(len(links))
        flow[arcs] = self._parameters.link_flow_share * largest_feed[parts].max(axis=1, initial=0)

        gain = np.zeros(len(links))
        cost = self._cost[arcs] + LEAST_COST
        if not design.point.feasible:
            strained = np.bincount(plant_part, self._strained_plants(), len(self._part)) > 0
            relieves = strained[parts].any(axis=1)
            gain[arcs] = (self._parameters.unstrained_link_weight + relieves) / cost
        elif district.has_more_than_peaks and (
            district.plants_differ or len(links) <= self._parameters.few_arcs
        ):
            gain[arcs] = 1 / cost
        return gain, flow

    def _cheapest_links(self, links: Mask) -> tuple[Ints, Ints]:
        """The arc of the cheapest link between each two parts, and a row with these two parts for each."""
        arcs = np.flatnonzero(links)
        arcs = arcs[np.argsort(self._cost[arcs], kind="stable")]
        ends = np.c_[self._part[self._first[arcs]], self._part[self._second[arcs]]]
        parts, cheapest = np.unique(np.sort(ends, axis=1), axis=0, return_index=True)
        return arcs[cheapest], parts

    def _strained_plants(self) -> Mask:
        """Those whose heat, head or flow is in a violated constraint."""
        plants = self._district.plants
        violated_rows = self._district.program.incidence[self._design.point.violated]
        named = violated_rows.getnnz(axis=0) > 0
        return named[plants.heat] | named[plants.head] | named[plants.flow]
