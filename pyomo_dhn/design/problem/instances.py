"""The elements of one kind in every situation, and the tables that are read from them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...blocks import laws
from ...blocks.catalogue import Catalogue
from ...blocks.drawer import Draw
from ...blocks.situation import Situation
from ...case.rules import HOTTEST_C
from ...engine.partial import Partial
from ...engine.program import Floats, Ints, Mask, Program
from .index import Links, Loads, Pipes, Plants, Points, Pumps, Substations, drawn_shares

#: Keeps a radiator's mean temperature above the room's at no load.
LEAST_SHARE = 1e-12
#: Two pipes, and from Pa to kPa.
KPA_OF_BOTH_PIPES = 2e-3


class Instances:
    """Every element of one kind in every situation of its network, numbered situation by situation."""

    def __init__(
        self, program: Program, elements: list[Any], situations: list[tuple[Any, Situation]]
    ) -> None:
        members = defaultdict(list)
        for number, element in enumerate(elements):
            members[id(element.network)].append(number)
        pairs = [(k, number) for k, (network, _) in enumerate(situations) for number in members[id(network)]]
        self.situation, self.element = np.array(pairs, np.intp).reshape(-1, 2).T
        self.items = [(elements[number], situations[k][1]) for k, number in pairs]
        self.program = program
        self._numbers = {
            (id(element), situation.name): k for k, (element, situation) in enumerate(self.items)
        }

    def number(self, element: Any, t: str | None) -> int | None:
        return self._numbers.get((id(element), t))

    def find(self, components: list[Any]) -> Partial:
        """The columns of one component of each element, or None, in each situation."""
        pairs = zip(self.element.tolist(), self.items, strict=True)
        return self.program.find_columns(_at(components[number], s.name) for number, (_, s) in pairs)

    def optional(self, name: str) -> Partial:
        # Not `component`, which takes far longer.
        return self.program.find_columns(_at(vars(element).get(name), s.name) for element, s in self.items)

    def columns(self, name: str) -> Ints:
        """Of a variable that every element has."""
        return self.optional(name).numbers

    def among(self, others: "Instances", related: Callable[[Any], Any]) -> Partial:
        """The number of each one's `related` element in the same situation."""
        return Partial.of(others.number(related(element), s.name) for element, s in self.items)

    def points(self, nodes: "Instances", end: int = 0) -> Ints:
        return self.among(nodes, lambda element: element.nodes[end]).numbers

    def each(self, read: Callable[[Any, Situation], Any], kind: type = float) -> Any:
        return np.array([read(element, situation) for element, situation in self.items], kind)


def _at(component: Any, t: str | None) -> Any:
    if component is None or not component.is_indexed():
        return component
    return component[t] if t in component else None  # noqa: SIM401, since `get` would create the item


def read_pipes(program: Program, arcs: list[Any], networks: list[Any]) -> Pipes:
    number = {id(network): k for k, network in enumerate(networks)}
    suit = cache(Catalogue.suit)
    length = np.array([pyo.value(arc.length_m[None]) for arc in arcs], float)
    fittings = np.array([arc.network.settings.fittings_allowance for arc in arcs], float)
    stated = dict.fromkeys(name for network in networks for name in network.catalogue.own)

    def columns(name: str) -> Partial:
        return program.find_columns(vars(arc).get(name) for arc in arcs)

    return Pipes(
        network=np.array([number[id(arc.network)] for arc in arcs], np.intp),
        length=length,
        cost_factor=np.array([pyo.value(arc.cost_factor[None]) for arc in arcs], float),
        built=columns("built").numbers,
        diameter=columns("inner_diameter_m").numbers,
        price=columns("cost_per_m").numbers,
        loss=columns("heat_loss_w_per_mk").numbers,
        existing=Partial.of(arc.existing_size for arc in arcs),
        kpa_per_gradient=KPA_OF_BOTH_PIPES * length * (1 + fittings),
        suitable=[suit(arc.network.catalogue, arc.kind) for arc in arcs],
        own={name: columns(f"pipe_{name}") for name in stated},
        price_curve=program.find_rows(arc.envelope.get("price") for arc in arcs),
        loss_curve=program.find_rows(arc.envelope.get("heat_loss") for arc in arcs),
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
        static=nodes.program.find_columns(_at(node.static_level, s.name) for node, s in nodes.items),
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


def read_loads(drawers: Instances, draws: list[Draw], nodes: Instances, feeders: Instances) -> Loads:
    """`draws` has one for each element."""

    def stated(read: Callable[[Draw], Any], kind: type = float) -> Any:
        return np.array([read(draw) for draw in draws], kind)[drawers.element]

    upcoming = [iter(draw.loads) for draw in draws]
    load = np.array([next(upcoming[number]) for number in drawers.element.tolist()], float)
    share = load * drawers.each(lambda drawer, _: 1 - drawer.network.settings.heat_tolerance)
    without_outage = load / drawers.each(lambda _, situation: situation.share)
    own_peak = stated(lambda draw: draw.peak_kw.value)
    connected = drawers.find([draw.connected for draw in draws])
    possible = connected.read(drawers.program.upper, otherwise=1.0) > 0.5

    drawing = drawers.find([draw.drawing for draw in draws])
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
    kept_warm = np.isfinite(kept_warm_c) & (own_peak > 0)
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
        flow_state=drawers.find([draw.flow_state for draw in draws]),
        other_state=drawers.find([draw.other_state for draw in draws]),
        valve=drawers.find([draw.valve for draw in draws]),
        bypass=drawers.find([draw.bypass for draw in draws]),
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
    )


def _taps_count(drawers: Instances) -> Mask:
    def counts(drawer: Any, situation: Situation) -> bool:
        return drawer.network.settings.hot_water != "none" and (situation.peak or bool(situation.outage_of))

    return drawers.each(counts, bool)


def _substations(drawers: Instances, draws: list[Draw], share: Floats) -> tuple[Substations, ...]:
    """The laws of each kind, as one whose fields are arrays."""
    found = []
    for kind in dict.fromkeys(type(draw.substation) for draw in draws):
        loads = np.flatnonzero(np.array([type(draw.substation) is kind for draw in draws])[drawers.element])
        own = [draws[number].substation for number in drawers.element[loads].tolist()]
        arrays = {
            field.name: np.array([getattr(law, field.name) for law in own], float) for field in fields(kind)
        }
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
        set_point=feeders.program.find_columns(feeder.set_point(s.name) for feeder, s in feeders.items),
        hottest=np.minimum(upper[supply].clip(max=HOTTEST_C), declared_c),
        in_service=(upper[flow] > 0) & (upper[heat] > 0),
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
