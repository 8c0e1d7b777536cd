"""From a layout to a verified design: plants dispatched, catalogue sizes, best operation, every constraint met."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from ..problem.pipe_choices import UNBUILT
from .core import core_arcs
from .design import Design, better
from .dispatch import Dispatch, Terms, dispatched, plants_share
from .layout import Layout
from .operation import Effort, Operator
from .rest import Rest
from .routes import secured, tree_flows, trimmed, without_transit
from .settling import settle
from .shedding import overloading
from .sizing import Sizing, first_sizes
from .topology import NO_FLOW, Topology

#: Among plants with the same room, the one that gives more leads.
LEAD_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class Candidate:
    """What a move proposes. All but `built` may be left to the driver, which takes it from the best design."""

    built: Mask
    served: Mask | None = None  # per consumer
    flow: Floats | None = None  # a guess for each arc, to pick first sizes by
    feed: Floats | None = (
        None  # a guess of the ratios of the plants' flows, for where they are not dispatched
    )
    rest: Rest | None = None  # if this is given, the plants are not dispatched, and start from `feed`
    start: Floats | None = None  # the column vector to start from
    held: Ints | None = None  # the columns that keep their values in `start`
    size: Ints | None = None  # the sizes to start from; without `feed`, the flows in `start` go with them
    dispatch: Dispatch | None = None  # one that was made for these arcs already
    operated: Design | None = None  # a design to go on from, which needs no first simulation
    resize: Callable[[Operator, Design], Design] = settle


@dataclass(frozen=True)
class _Start:
    """One way to begin operating a candidate."""

    layout: Layout
    size: Ints
    warm: bool = False  # whether the plants keep the flows that they have
    dispatch: Dispatch | None = None

    @property
    def heat(self) -> Floats | None:
        return None if self.dispatch is None else self.dispatch.heat


def finish(
    district: District, operator: Operator, candidate: Candidate, to_beat: float = np.inf
) -> Design | None:
    """Size and operate a complete candidate. The design may be infeasible, and is None without a state.

    One whose objective cannot come under `to_beat` may be left rough.
    """
    if candidate.operated is not None:
        return _without_waste(operator, candidate.resize(operator, candidate.operated), to_beat)
    design = _best_start(district, operator, candidate, to_beat)
    for _ in range(district.parameters.shedding_rounds if candidate.size is None else 0):
        if design is None or not (shed := overloading(design)).any():
            break
        fewer = replace(candidate, served=design.layout.connected & ~shed)
        design = _best_start(district, operator, fewer, to_beat)
    return None if design is None else _without_waste(operator, design, to_beat)


def _best_start(
    district: District, operator: Operator, candidate: Candidate, to_beat: float
) -> Design | None:
    assert candidate.start is not None and candidate.served is not None
    x = district.consumers.wanting(candidate.served, candidate.start)
    if candidate.size is None:
        candidate = mended(district, candidate)
    best = None
    for start in _starts(district, operator, candidate, x, has_rival=np.isfinite(to_beat)):
        design = _operated(
            operator, candidate, start, x if start.dispatch is None else start.dispatch.x, to_beat
        )
        if design is not None and start.dispatch is not None and _misjudged(design, to_beat):
            design = better(design, _dispatched_anew(operator, candidate, design, to_beat))
        best = design if best is None else better(best, design)
        if best is not None and (
            best.point.feasible or best.point.objective > to_beat or overloading(best).any()
        ):
            break
    return best


def _misjudged(design: Design, to_beat: float) -> bool:
    """Whether the dispatch's estimates may have switched on the wrong plants."""
    return design.district.commits and not design.point.feasible and design.point.objective < to_beat


def _dispatched_anew(
    operator: Operator, candidate: Candidate, design: Design, to_beat: float
) -> Design | None:
    topology = design.layout.topology
    dispatch = redispatched(design, operator.options.deadline)
    if dispatch is None:
        return None
    starts = _dispatched_start(candidate, topology, dispatch)
    return next((_operated(operator, candidate, start, dispatch.x, to_beat) for start in starts), None)


def redispatched(design: Design, deadline: float) -> Dispatch | None:
    """At the flows, losses and temperatures that the design was simulated with."""
    district = design.district
    shut = np.isin(district.plants.flow, design.layout.equations.held)
    terms = Terms(slopes=district.slopes_at(design.x), x=design.x, is_simulated=True, shut=shut)
    return dispatched(design.layout.topology, terms, deadline)


def mended(district: District, candidate: Candidate) -> Candidate:
    """With arcs that serve its consumers and no others, in every situation, and with guesses of the flows."""
    served = candidate.served
    assert served is not None
    in_service = district.plants.in_service
    flow = candidate.flow
    feed = candidate.feed
    if flow is None or feed is None:
        nearest_flow, nearest_feed = tree_flows(district, candidate.built, in_service)
        flow = nearest_flow if flow is None else flow
        feed = nearest_feed if feed is None else feed
    built = without_transit(district, candidate.built, served, flow)
    if not (in_service.all() and district.links.open.all()):
        built = secured(district, built, served)
    if built is not candidate.built:
        flow = np.maximum(flow, tree_flows(district, built, in_service)[0])
    if not district.pipes_are_named:
        built = trimmed(district, built, served=served)
    return replace(candidate, built=built, flow=flow, feed=feed)


def _starts(
    district: District, operator: Operator, candidate: Candidate, x: Floats, has_rival: bool
) -> Iterator[_Start]:
    """Each is tried only if those before it gave no feasible design."""
    assert candidate.held is not None
    topology = Topology(district, candidate.built, candidate.served)
    if topology.unserved.any():
        return
    is_planned = district.plants_are_priced or district.commits
    may_dispatch = candidate.rest is None and is_planned and plants_share(topology)
    if candidate.feed is None:
        assert candidate.size is not None
        feed = x[district.plants.flow]
        rest = Rest.at(district, x) if may_dispatch else candidate.rest
        yield _Start(
            layout=Layout.on(topology, feed, held=candidate.held, rest=rest), size=candidate.size, warm=True
        )
    dispatch = candidate.dispatch
    if dispatch is None and may_dispatch:
        terms = Terms(slopes=district.slopes_at(x), x=x, shut=np.isin(district.plants.flow, candidate.held))
        dispatch = dispatched(topology, terms, operator.options.deadline)
    if dispatch is not None:
        # Behind exchangers, the dispatch knows the flows too roughly to give a layout up.
        is_hopeless = (
            dispatch.shortfall > district.parameters.hopeless_shortfall and district.loads.uses_heat.all()
        )
        if not (is_hopeless and has_rival):
            yield from _dispatched_start(candidate, topology, dispatch)
        if is_hopeless:
            return
    if candidate.feed is not None:
        layout = Layout.on(topology, candidate.feed.clip(min=0), held=candidate.held, rest=candidate.rest)
        yield _Start(layout=layout, size=_sizes(district, candidate, candidate.built, candidate.flow))


def _dispatched_start(candidate: Candidate, topology: Topology, dispatch: Dispatch) -> Iterator[_Start]:
    """The plant with the most room both ways leads, since it takes up what the dispatch has misjudged."""
    assert candidate.held is not None
    district = topology.district
    plants = district.plants
    heat = dispatch.heat
    if candidate.size is None and not district.pipes_are_named:
        topology = Topology(
            district, trimmed(district, topology.built, heat > 0, candidate.served), candidate.served
        )
        if topology.unserved.any():
            return
    room = np.minimum(heat, district.bounds.upper[plants.heat] - heat) + LEAD_TIE_BREAK * heat
    rest = dispatch.rest if district.plants_are_priced else dispatch.rest.committed(district)
    layout = Layout.on(topology, room, held=candidate.held, rest=rest)
    yield _Start(
        layout=layout, size=_sizes(district, candidate, topology.built, dispatch.flow), dispatch=dispatch
    )


def _sizes(district: District, candidate: Candidate, built: Mask, flow: Floats | None) -> Ints:
    if candidate.size is not None:
        return candidate.size
    assert flow is not None
    return first_sizes(district, built, flow)


def _operated(
    operator: Operator, candidate: Candidate, start: _Start, x: Floats, to_beat: float
) -> Design | None:
    is_new = candidate.size is None
    layout = start.layout
    if is_new and not layout.rules.suffice and not layout.district.has_own_terms:
        rough = _rough(operator, start, x)
        if rough is not None:
            return _if_promising(operator, rough, to_beat)
    persist = (is_new or start.warm) and start.heat is None
    design = operator.start(layout, start.size, x, warm=start.warm, persist=persist, heat=start.heat)
    return None if design is None else candidate.resize(operator, design)


def _rough(operator: Operator, start: _Start, x: Floats) -> Design | None:
    """Sized without IPOPT. Where a tank may be what keeps a pipe narrow, its operation gets a chance first."""
    layout = start.layout
    planned = core_arcs(layout.district, layout.built) & layout.equations.storing.in_use
    design = operator.start(start.layout, start.size, x, persist=False, effort=Effort.rough, heat=start.heat)
    if design is None:
        return None
    for _ in range(operator.parameters.rough_rounds):
        size = Sizing(design).propose()
        size[planned] = np.minimum(size, design.size)[planned]
        if (size != design.size).any():
            design = operator.resize(design, size, Effort.rough) or design
    return design


def _if_promising(operator: Operator, rough: Design, to_beat: float) -> Design:
    parameters = operator.parameters
    cost = rough.point.objective
    allowance = parameters.gain_multiple * operator.most_gain + parameters.cost_allowance * abs(to_beat)
    if cost > to_beat + allowance or overloading(rough).any():
        return rough
    operated = operator.resize(rough, rough.size)
    design = rough if operated is None else settle(operator, operated)
    if design.point.feasible:
        operator.most_gain = max(operator.most_gain, cost - design.point.objective)
    return design


def _without_waste(operator: Operator, design: Design, to_beat: float) -> Design:
    """Without the pipes that carry nothing in any situation, unless that breaks a constraint or costs more."""
    district = design.district
    layout = design.layout
    wasted = layout.built & ~district.choices.required & (district.largest_flows(design.x) < NO_FLOW)
    if not wasted.any() or not design.point.feasible:
        return design
    saving = abs(district.slopes.pipes[wasted, design.size[wasted]]).sum()
    if design.point.objective - saving > to_beat:
        return design
    flow = design.x[district.plants.flow]
    rest = Rest.at(district, design.x, NO_FLOW)
    smaller = Layout.of(
        district, layout.built & ~wasted, flow, wanted=layout.connected, held=layout.equations.held, rest=rest
    )
    trial = operator.start(smaller, np.where(wasted, UNBUILT, design.size), design.x, warm=True)
    return design if trial is None or design.beats(trial) else trial
