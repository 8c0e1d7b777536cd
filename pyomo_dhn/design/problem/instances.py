"""The elements of one kind in every situation, and the tables that are read from them."""

from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from ...blocks import laws
from ...blocks.arc import digging
from ...blocks.catalogue import Catalogue
from ...blocks.drawer import Draw
from ...blocks.roster import Roster
from ...blocks.situation import Situation
from ...case.rules import HOTTEST_C
from ...engine.numbering import UNNUMBERED, partial
from ...engine.partial import Partial
from ...engine.program import Floats, Ints, Mask, Program
from .index import Links, Loads, Pipes, Plants, Points, Pumps, Substations, Tanks, drawn_shares

#: Keeps a radiator's mean temperature above the room's at no load.
LEAST_SHARE = 1e-12
#: Two pipes, and from Pa to kPa.
KPA_OF_BOTH_PIPES = 2e-3
#: A variable factor may start at zero, which would leave the search nothing to size by.
LEAST_RESISTANCE = 1e-6
#: By the id of each representative of the drawers.
Draws = dict[int, Draw]


class Instances:
    """Every element of one kind in every situation of its network, numbered situation by situation.

    Its readers are as a `Roster`'s.
    """

    def __init__(self, program: Program, elements: Roster, situations: list[tuple[Any, Situation]]) -> None:
        self.program = program
        self.elements = elements
        network_ids = elements.each(lambda element: id(element.network), int)
        inside = {id(network): network_ids == id(network) for network, _ in situations}
        rosters = {key: elements.only(mask) for key, mask in inside.items()}
        self._parts = [(rosters[id(network)], situation) for network, situation in situations]

        members = [np.flatnonzero(inside[id(network)]) for network, _ in situations]
        self.element = np.concatenate(members)
        self.situation = np.repeat(np.arange(len(members)), [len(own) for own in members])
        #: By a situation's name, the number of each element in it.
        self._numbers = {situation.name: np.full(len(elements), UNNUMBERED) for _, situation in situations}
        for k, (_, situation) in enumerate(situations):
            self._numbers[situation.name][members[k]] = np.flatnonzero(self.situation == k)

    def numbers(self, positions: Ints, t: str | None) -> Ints:
        """Of the elements at these positions, in the situation of this name."""
        return self._numbers[t][positions]

    def find(self, read: Callable[[Any, Situation], Any]) -> Partial:
        """The column of a component of each element in each situation, which may be None."""
        variables = self.program.variables
        found = [roster.numbers(variables, _in(read, situation)) for roster, situation in self._parts]
        return Partial(
            present=np.concatenate([part.present for part in found]),
            numbers=np.concatenate([part.numbers for part in found]),
        )

    def indexed(self, read: Callable[[Any], Any]) -> Partial:
        """The same for a component that may be indexed by the situations."""
        return self.find(lambda element, situation: _at(read(element), situation.name))

    def optional(self, name: str) -> Partial:
        return self.indexed(lambda element: vars(element).get(name))  # `component` takes far longer

    def columns(self, name: str) -> Ints:
        """Of a variable that every element has."""
        return self.optional(name).numbers

    def among(self, others: "Instances", related: Callable[[Any], Any]) -> Partial:
        """The number of each one's `related` element in the same situation."""
        positions = others.elements.positions(self.elements.related(related))[self.element]
        found = np.full(len(self.element), UNNUMBERED)
        listed = np.flatnonzero(positions.present)
        for k, (_, situation) in enumerate(self._parts):
            here = self.situation[listed] == k
            found[listed[here]] = others.numbers(positions.numbers[here], situation.name)
        return partial(found)

    def points(self, nodes: "Instances", end: int = 0) -> Ints:
        return self.among(nodes, lambda element: element.nodes[end]).numbers

    def each(self, read: Callable[[Any, Situation], Any], kind: type = float) -> Any:
        return np.concatenate([roster.each(_in(read, situation), kind) for roster, situation in self._parts])


def _in(read: Callable[[Any, Situation], Any], situation: Situation) -> Callable[[Any], Any]:
    return lambda element: read(element, situation)


def _at(component: Any, t: str | None) -> Any:
    if component is None or not component.is_indexed():
        return component
    return component[t] if t in component else None  # noqa: SIM401, since `get` would create the item


def read_pipes(program: Program, arcs: Roster, networks: list[Any]) -> Pipes:
    number = {id(network): k for k, network in enumerate(networks)}
    suit = cache(Catalogue.suit)
    length = arcs.values(lambda arc: arc.length_m[None])
    fittings = arcs.each(lambda arc: arc.network.settings.fittings_allowance, float)
    stated = dict.fromkeys(name for network in networks for name in network.catalogue.own)

    def columns(name: str) -> Partial:
        return arcs.numbers(program.variables, lambda arc: vars(arc).get(name))

    is_laid = program.start[columns("inner_diameter_m").numbers] > 0
    return Pipes(
        network=arcs.each(lambda arc: number[id(arc.network)], np.intp),
        length=length,
        cost_factor=arcs.values(lambda arc: arc.cost_factor[None]),
        digging=digging(arcs),
        resistance_factor=arcs.values(lambda arc: arc.resistance_factor[None]).clip(min=LEAST_RESISTANCE),
        loss_length=length * arcs.values(lambda arc: arc.heat_loss_factor[None]).clip(min=0),
        loss_is_free=arcs.each(lambda arc: arc.loss_is_free, bool) & is_laid,
        built=columns("built").numbers,
        diameter=columns("inner_diameter_m").numbers,
        price=columns("cost_per_m").numbers,
        loss=columns("heat_loss_w_per_mk").numbers,
        existing=Partial.of(arcs.each(lambda arc: arc.existing_size)),
        kpa_per_gradient=KPA_OF_BOTH_PIPES * length * (1 + fittings),
        suitable=list(arcs.each(lambda arc: suit(arc.network.catalogue, arc.kind, arc.new_pipe))),
        kind=arcs.each(lambda arc: arc.kind),
        own={name: columns(f"pipe_{name}") for name in stated},
        price_curve=arcs.numbers(program.constraints, lambda arc: arc.envelope.get("price")),
        loss_curve=arcs.numbers(program.constraints, lambda arc: arc.envelope.get("heat_loss")),
    )


def read_points(nodes: Instances) -> Points:
    return Points(
        situation=nodes.situation,
        node=nodes.element,
        ambient_c=nodes.each(lambda _, situation: situation.ambient_c),
        dp=nodes.columns("dp_kpa"),
        supply=nodes.columns("supply_c"),
        back=nodes.columns("return_c"),
        filled=nodes.optional("filled"),
        static=nodes.indexed(lambda node: node.static_level),
    )


def read_links(arcs: Instances, nodes: Instances) -> Links:
    return Links(
        situation=arcs.situation,
        arc=arcs.element,
        first=arcs.points(nodes, 0),
        second=arcs.points(nodes, 1),
        open=arcs.each(lambda arc, situation: situation.name not in arc.out_in, bool),
        flow=arcs.columns("flow_m3_per_s"),
        peak_factor=arcs.optional("peak_factor"),
        reserve=arcs.optional("reserve"),
        reserve_onset=arcs.optional("reserve_onset"),
    )


def read_loads(drawers: Instances, draws: Draws, nodes: Instances, feeders: Instances) -> Loads:

    def stated(read: Callable[[Draw], Any], kind: type = float) -> Any:
        return drawers.elements.each(lambda drawer: read(draws[id(drawer)]), kind)[drawers.element]

    def columns(read: Callable[[Draw], Any]) -> Partial:
        return drawers.indexed(lambda drawer: read(draws[id(drawer)]))

    load = drawers.each(lambda drawer, s: draws[id(drawer)].loads[drawer.network.number_of(s)])
    share = load * drawers.each(lambda drawer, _: 1 - drawer.network.settings.heat_tolerance)
    without_outage = load / drawers.each(lambda _, situation: situation.share)
    own_peak = stated(lambda draw: draw.peak_kw.value)
    connected = columns(lambda draw: draw.connected)
    possible = connected.read(drawers.program.upper, otherwise=1.0) > 0.5

    drawing = columns(lambda draw: draw.drawing)
    # A period with hours has its mean load throughout, or the year would not add up.
    diverse = drawing.present & drawers.each(lambda drawer, s: not drawer.network.period_of(s).hours, bool)
    peak_kw = own_peak * without_outage.clip(min=1) * possible
    of_peak = without_outage.clip(max=1)
    diversity = drawn_shares(peak_kw, of_peak, diverse, drawers.situation)
    heat = share * own_peak * (diversity * possible)

    overload = stated(lambda draw: draw.overload)
    substations = _substations(drawers, draws, share * overload)
    outlet = drawers.among(feeders, lambda drawer: drawer.passes_to)
    kept_warm_c = stated(lambda draw: -np.inf if draw.kept_warm_c is None else draw.kept_warm_c)
    is_kept_warm = drawers.each(
        lambda drawer, s: draws[id(drawer)].is_kept_warm(drawer.network.number_of(s)), bool
    )
    kept_warm = is_kept_warm & (own_peak > 0)
    coldest_c, coldest_mean_c = _coldest(substations, len(load))
    # Where the heat is passed on, the consumers further on have the say.
    coldest_c[outlet.present] = drawers.each(lambda drawer, _: drawer.network.settings.room_c)[outlet.present]
    heat_per_volume = drawers.each(lambda drawer, _: laws.heat_per_volume(drawer.network.settings))
    design_drop = stated(lambda draw: draw.substation.design_drop_k)
    return Loads(
        situation=drawers.situation,
        consumer=drawers.element,
        point=drawers.points(nodes),
        draws=(heat > 0) | (kept_warm & possible),
        kept_warm=kept_warm,
        outlet=outlet,
        flow_state=columns(lambda draw: draw.flow_state),
        other_state=columns(lambda draw: draw.other_state),
        valve=columns(lambda draw: draw.valve),
        bypass=columns(lambda draw: draw.bypass),
        drawing=drawing,
        diverse=diverse,
        peak_kw=peak_kw,
        of_peak=of_peak,
        diversity=diversity,
        heat=heat,
        dwellings=stated(lambda draw: draw.dwellings) * _taps_count(drawers),
        substations=substations,
        coldest_c=np.maximum(coldest_c, kept_warm_c),
        coldest_mean_c=coldest_mean_c,
        heat_per_volume=heat_per_volume,
        design_flow=own_peak / overload / (heat_per_volume * design_drop),
        design_dp_kpa=stated(lambda draw: draw.design_dp_kpa),
        min_dp_kpa=stated(lambda draw: draw.min_dp_kpa),
        from_year=stated(lambda draw: draw.from_year),
    )


def _taps_count(drawers: Instances) -> Mask:
    def counts(drawer: Any, situation: Situation) -> bool:
        return drawer.network.settings.hot_water != "none" and (situation.peak or bool(situation.outage_of))

    return drawers.each(counts, bool)


def _substations(drawers: Instances, draws: Draws, share: Floats) -> tuple[Substations, ...]:
    """The laws of each kind, as one whose fields are arrays."""
    kinds = drawers.elements.each(lambda drawer: type(draws[id(drawer)].substation))

    def stated(name: str) -> Floats:
        return drawers.elements.each(lambda drawer: getattr(draws[id(drawer)].substation, name, None), float)

    found = []
    for kind in dict.fromkeys(kinds):
        loads = np.flatnonzero((kinds == kind)[drawers.element])
        arrays = {field.name: stated(field.name)[drawers.element[loads]] for field in fields(kind)}
        found.append(Substations(loads=loads, law=kind(**arrays), share=share[loads].clip(min=LEAST_SHARE)))
    return tuple(found)


def _coldest(substations: tuple[Substations, ...], count: int) -> tuple[Floats, Floats]:
    supply_c = np.zeros(count)
    mean_c = np.zeros(count)
    for kind in substations:
        supply_c[kind.loads] = kind.law.coldest_supply_c(kind.share)
        mean_c[kind.loads] = kind.law.coldest_mean_c(kind.share)
    return supply_c, mean_c


def read_plants(feeders: Instances, nodes: Instances) -> Plants:
    flow = feeders.columns("flow_m3_per_s")
    heat = feeders.columns("heat_kw")
    supply = feeders.columns("supply_c")
    upper = feeders.program.implied_bounds.upper
    declared_c = feeders.each(lambda feeder, situation: feeder.hottest_c(situation.name))
    is_tank = feeders.each(lambda feeder, _: feeder.tank is not None, bool)
    may_feed = (upper[flow] > 0) & (upper[heat] > 0)
    return Plants(
        situation=feeders.situation,
        producer=feeders.element,
        point=feeders.points(nodes),
        flow=flow,
        head=feeders.columns("head_kpa"),
        heat=heat,
        supply=supply,
        installed=feeders.optional("installed_kw"),
        stretch=feeders.optional("stretch"),
        set_point=feeders.find(lambda feeder, situation: feeder.set_point(situation.name)),
        hottest=np.minimum(upper[supply].clip(max=HOTTEST_C), declared_c),
        in_service=may_feed & ~is_tank,
        is_tank=is_tank,
        stores=may_feed & is_tank,
        hours=feeders.indexed(lambda feeder: feeder.network.component("plant_hours")),
    )


def read_tanks(feeders: Instances) -> Tanks:
    def columns(read: Callable[[Any, Situation], Any]) -> Partial:
        return feeders.find(
            lambda feeder, s: None if feeder.tank is None or s.day is None else read(feeder.tank, s)
        )

    hot = columns(lambda tank, s: tank.hot_c[s.day])
    return Tanks(
        plant=np.flatnonzero(hot.present),
        day=np.unique(hot.numbers, return_inverse=True)[1],
        step_h=feeders.each(lambda _, s: s.step_h or 0.0)[hot.present],
        charge=columns(lambda tank, s: tank.charge_m3_per_s[s.name]).numbers,
        charge_heat=columns(lambda tank, s: tank.charge_kw[s.name]).numbers,
        stored=columns(lambda tank, s: tank.stored_kwh[s.name]).numbers,
        volume=columns(lambda tank, _: tank.volume_m3).numbers,
        hot=hot.numbers,
        cold=columns(lambda tank, s: tank.cold_c[s.day]).numbers,
    )


def read_pumps(pumps: Instances, arcs: Instances, as_declared: Callable[[Any], bool]) -> Pumps:
    return Pumps(
        situation=pumps.situation,
        pump=pumps.element,
        link=pumps.among(arcs, lambda pump: pump.arc).numbers,
        lift=pumps.columns("lift_kpa"),
        installed=pumps.optional("installed"),
        rated=pumps.optional("rated_kw"),
        stretch=pumps.optional("stretch"),
        standard=pumps.each(lambda pump, _: as_declared(pump) and as_declared(pump.arc), bool),
    )
