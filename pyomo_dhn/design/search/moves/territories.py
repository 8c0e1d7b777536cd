"""Which plants serve which consumers: joining plants, parting them and leaving them out, priced over the year."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ....engine.program import Floats, Mask
from ...algorithms.steiner import steiner
from ...evaluation.core import core_arcs
from ...evaluation.design import Design
from ...evaluation.dispatch import Terms, dispatched, plants_share
from ...evaluation.finish import Candidate, redispatched
from ...evaluation.rest import Rest
from ...evaluation.routes import secured, tree_flows, trimmed, without_transit
from ...evaluation.sensitivity import Sensitivity
from ...evaluation.topology import Topology
from ..calibration import calibrated
from ..state import Search, is_small, may_reroute, move
from .consumers import CHOICE
from .exchanges import annealed


def _sharing_may_pay(search: Search) -> bool:
    """On a large network, it pays only where plants are short or out at times, or differ in their prices."""
    district = search.district
    if not may_reroute(search) or len(district.sites) <= 1:
        return False
    is_tiny = len(district.pipes.length) <= search.parameters.tiny_arcs
    is_cheap_to_try = is_tiny or (district.has_more_than_peaks and is_small(search))
    return not search.solved or is_cheap_to_try or district.plants_differ


@move("joined plants", when=_sharing_may_pay)
def join_plants(search: Search) -> Iterator[Candidate]:
    """All plants on the least trench, routed anew. Then the dispatch says which joins are not worth their pipes."""
    yield Candidate(built=joining(search, search.district.choices.trench_costs))
    joined = search.latest
    if joined is not None:
        built = yield from _rerouted(search, joined)
        yield from parted(search, built, joined.layout.connected)


@move("plants' territories", when=_sharing_may_pay)
def change_territories(search: Search) -> Iterator[Candidate]:
    """The dispatch chooses among the best design's arcs and the cheapest links between all plants."""
    district = search.district
    for _ in range(search.parameters.territory_rounds):
        before = search.best
        cost = np.where(before.layout.built, 0.0, district.choices.trench_costs)
        yield from parted(search, before.layout.built | joining(search, cost), before.layout.connected)
        if search.best is before:
            return


@move("plants' territories", when=_sharing_may_pay)
def choose_among_all_arcs(search: Search) -> Iterator[Candidate]:
    yield from among_all_arcs(search, search.best.layout.connected)


def among_all_arcs(search: Search, served: Mask) -> Iterator[Candidate]:
    """On a small network, the dispatch can choose the routes too."""
    district = search.district
    arcs = trimmed(district, district.choices.buildable, served=served)
    arcs = without_transit(district, arcs, served, search.best.layout.built.astype(float))
    if core_arcs(district, arcs).sum() <= search.parameters.few_core_arcs:
        yield from parted(search, arcs, served)


def joining(search: Search, cost: Floats) -> Mask:
    """The cheapest tree that joins the plants, the tanks and the consumers that are served."""
    district = search.district
    graph = district.graph
    sources = district.sources
    served = search.best.layout.connected
    terminals = np.zeros(graph.nodes, bool)
    terminals[
        district.points.node[district.loads.point[district.loads.draws & served[district.loads.consumer]]]
    ] = True
    terminals[district.sites] = True
    part = graph.parts(np.isfinite(cost))
    _, first_in_part = np.unique(part[sources], return_index=True)
    shared = steiner(graph, cost, terminals, sources[first_in_part], search.options.left).chosen
    return trimmed(district, graph.spanning(np.where(shared, 0, cost)), served=served)


def parted(search: Search, arcs: Mask, served: Mask, **terms: Any) -> Iterator[Candidate]:
    """Those of the arcs that pay over the year, and what they anneal to. `terms` are further ones of the dispatch."""
    district = search.district
    topology = Topology(district, secured(district, arcs, served), served)
    dispatch = dispatched(
        topology, replace(_terms(search, served), may_drop=True, **terms), search.options.deadline
    )
    if dispatch is None:
        return
    built = trimmed(district, dispatch.built, dispatch.heat > 0, served)
    # Another dispatch would only choose the same sites again, or undo those that were asked for.
    planned = dispatch if district.commits else None
    yield Candidate(built=built, flow=dispatch.flow, feed=dispatch.heat, dispatch=planned)
    if search.latest is not None:
        yield from _rerouted(search, search.latest)


def _rerouted(search: Search, design: Design) -> Generator[Candidate, None, Mask]:
    """With the plants joined as in the design."""
    if not design.layout.topology.drawing.any():
        return design.layout.built
    parameters = search.parameters
    starts = [design.layout.built] * parameters.runs_from_best
    temperature = parameters.rerouting_annealing_temperature
    return (yield from annealed(search, calibrated(design), starts, temperature, design.layout.connected))


def _terms(search: Search, served: Mask) -> Terms:
    """Where the user's constraints price the plants, their multipliers stand in for the objective's slopes."""
    district = search.district
    x = district.consumers.wanting(served, search.best.x)
    if district.plants_are_priced:
        return Terms(slopes=district.slopes_at(x), x=x)
    heat, capacity = Sensitivity(search.reference or search.best).plant_prices()
    return Terms(slopes=replace(district.slopes, heat=heat, capacity=capacity), x=x)


def _is_dispatched(search: Search) -> bool:
    return plants_share(search.best.layout.topology)


def _rests_on_estimates(search: Search) -> bool:
    """Whether more than the order of the prices decides what runs."""
    district = search.district
    return (
        district.commits
        or district.has_yearly_caps
        or district.slopes_at(search.best.x) is not district.slopes
    )


@move("another dispatch", when=lambda search: _is_dispatched(search) and _rests_on_estimates(search))
def dispatch_as_simulated(search: Search) -> Iterator[Candidate]:
    """With the best design's own losses and temperatures, for as long as that gains."""
    for _ in range(search.parameters.territory_rounds):
        best = search.best
        dispatch = redispatched(best, search.options.deadline)
        if dispatch is None:
            return
        held = best.layout.equations.held
        yield Candidate(
            built=best.layout.built, flow=dispatch.flow, feed=dispatch.heat, held=held, dispatch=dispatch
        )
        if best.point.objective - search.best.point.objective < search.parameters.notable_gain * abs(
            best.point.objective
        ):
            return


@move("another dispatch", when=lambda search: _is_dispatched(search) and not search.district.commits)
def dispatch_again(search: Search) -> Iterator[Candidate]:
    """The dispatch sees pressures only roughly. So the plants that are idle by a narrow margin get to run as well."""
    district = search.district
    best = search.best
    built = best.layout.built
    rest = best.layout.equations.rest
    if not rest.anywhere:
        dispatch = dispatched(
            best.layout.topology, _terms(search, best.layout.connected), search.options.deadline
        )
        if dispatch is not None:
            rest = dispatch.rest if district.plants_are_priced else Rest.nowhere(district)
            yield Candidate(built=built, flow=dispatch.flow, feed=dispatch.heat, rest=rest)
        return
    stays_idle = rest.plants & _clearly_dearer(best)
    if rest.links.any() or (stays_idle != rest.plants).any():
        flow, feed = tree_flows(district, built, ~stays_idle)
        yield Candidate(
            built=built, flow=flow, feed=feed, rest=replace(Rest.nowhere(district), plants=stays_idle)
        )


def _clearly_dearer(design: Design) -> Mask:
    """Per plant, whether its heat costs more than that of any running plant of its part, with all its pumping."""
    district = design.district
    plants = district.plants
    slopes = district.slopes_at(design.x)
    x = design.x
    part = design.layout.topology.part[plants.point]
    running = x[plants.heat] > 0
    pumping = slopes.pumping * x[plants.head] * x[plants.flow] / np.where(running, x[plants.heat], np.inf)
    dearest = np.full(len(design.layout.topology.part), -np.inf)
    np.maximum.at(dearest, part[running], (slopes.heat + pumping)[running])
    return slopes.heat > dearest[part]


@move("plants' territories", when=lambda search: _sharing_may_pay(search) and search.origin == CHOICE)
def suit_the_consumers(search: Search) -> Iterator[Candidate]:
    """Another choice of consumers may need a plant less, or one more."""
    yield from choose_among_all_arcs.propose(search)
    yield from change_territories.propose(search)
