"""Proofs that no design exists, in the words of the case."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...blocks.declarations import Relief
from ...blocks.drawer import ENOUGH_PRESSURE
from ...blocks.producer import KWH_PER_MWH, MAX_MWH
from ...blocks.situation import days
from ...engine.program import Floats, Ints, Mask
from ..bounds.heat_loss import PAIR_KW_PER_W, least_heat_loss
from ..problem.district import District
from ..problem.pipe_choices import LIMIT_ALLOWANCE
from .naming import name_elements, name_loads, name_plants

#: At most this many parts of the network are reported as short of heat.
MOST_SHORT_PARTS = 3
#: Demand has to exceed capacity by this factor, so that rounding proves nothing.
CAPACITY_ALLOWANCE = 1 + 1e-9
#: With this many times the demand in capacity, a bound on heat loss is not worth its time.
AMPLE_CAPACITY = 1.5


@dataclass(frozen=True)
class _Reach:
    """The network with every arc built that can be."""

    usable: Mask  # per link
    part: Ints  # per point, a label for its connected part
    load_part: Ints
    plant_part: Ints
    must_serve: Mask  # per load

    @classmethod
    def of(cls, district: District) -> "_Reach":
        loads = district.loads
        usable = district.choices.buildable[district.links.arc] & district.links.open
        part = district.operating_graph.parts(usable)
        return cls(
            usable=usable,
            part=part,
            load_part=part[loads.point],
            plant_part=part[district.plants.point],
            must_serve=loads.draws & ~district.consumers.optional[loads.consumer],
        )


def impossibilities(district: District, seconds: float) -> list[str]:
    """Proofs that no design exists. An empty list does not prove that one does."""
    contradiction = _required_without_pipe(district) or _required_through_leaf(district)
    if contradiction:
        return [contradiction]

    reach = _Reach.of(district)
    cut_off = reach.must_serve & np.isinf(district.hottest_in_reach)
    reached = reach.must_serve & ~cut_off
    found = []
    if cut_off.any():
        reason = _why_cut_off(district, reach.part, cut_off)
        found.append(f"no producer can reach {name_loads(district, cut_off)}: {reason}")
    if not district.standard_heating or _ground_warms_the_supply(district):
        return found
    found += _too_cold(district, reached)
    if district.choices.pipes_are_given:
        return found  # a simulation will say more about the limits

    demand, capacity = _heat_by_part(district, reach, reached)
    gained = _most_heat_gained(district, reach)
    found += _short_of_heat(district, reach, demand, capacity, gained)
    if not found and not gained.any():
        found += _short_over_a_day(district, reached)
        found += _short_over_the_year(district, reached)
    if not found and not gained.any():
        found += _short_with_heat_loss(district, reach, demand, capacity, seconds)
    if not found and district.standard_laws:
        least_flows = district.least_flows * reach.must_serve
        found += _beyond_largest_pipe(district, _unavoidable_flows(district, reach, least_flows))
        found += _beyond_highest_head(district, reach, least_flows)
    if not found and not gained.any() and not len(district.replaced_laws):
        found += _beyond_largest_pipe(district, _flows_for_exchangers(district, reach))
    return found


def _required_without_pipe(district: District) -> str | None:
    """Arcs that have to be built, although every size is ruled out."""
    choices = district.choices
    program = district.program
    stuck = choices.required & ~choices.buildable
    if not stuck.any():
        return None
    rows = choices.settled_rows[stuck[choices.settled_arc]]
    if len(rows) > 1:  # the bound that requires an arc says less than the others
        rows = rows[~np.isin(rows, program.bound_row[district.pipes.built])]
    arcs = name_elements(district, "arc", np.flatnonzero(stuck))
    asked = program.name_rows(rows) if len(rows) else "its kind, and the use of each pipe"
    return f"no pipe in the catalogue meets all that is asked of {arcs}: {asked}"


def _required_through_leaf(district: District) -> str | None:
    """Nodes without transit, at which more than one arc has to be built."""
    passed = district.no_transit & (district.graph.degrees(district.choices.required) > 1)
    if not passed.any():
        return None
    nodes = name_elements(district, "node", np.flatnonzero(passed))
    return f"transit is false at {nodes}, but several arcs there are required or exist"


def _why_cut_off(district: District, part: Ints, cut_off: Mask) -> str:
    """The first that holds of: no transit, plants are out, arcs are out, arcs have no pipe, there are no arcs."""
    plants = district.plants
    graph = district.operating_graph
    points = district.loads.point[cut_off]

    def joined_to_a_plant(labels: Ints) -> bool:
        return bool(np.isin(labels[points], labels[plants.point[plants.in_service]]).any())

    if joined_to_a_plant(part):
        by_any_arc = graph.rooted(district.links.open, plants.point[plants.in_service])
        if np.isin(points, by_any_arc.order).all():
            return "the arcs that lead there are forbidden or get no pipe, and other ways pass through a building"
        return "every way there passes through a node where transit is false"
    idle = np.isin(part[plants.point], part[points])
    if idle.any():
        return f"{name_plants(district, idle)} cannot feed, being out or having a max_kw of 0"
    buildable = district.choices.buildable[district.links.arc]
    if joined_to_a_plant(graph.parts(buildable)):
        return "the only way there is out"
    if joined_to_a_plant(graph.parts(np.ones_like(buildable))):
        return "the arcs that lead there are forbidden, or are given no pipe"
    return "no candidate arcs lead there"


def _too_cold(district: District, reached: Mask) -> Iterator[str]:
    """Loads that need hotter water than any plant within their reach gives."""
    loads = district.loads
    hottest = district.hottest_in_reach
    cold = reached & (loads.coldest_c >= hottest)
    if not cold.any():
        return
    lacking_k = loads.coldest_c - hottest
    worst = np.flatnonzero(cold)[np.argmax(lacking_k[cold])]
    name = district.name("consumer", loads.consumer[worst])
    yield (
        f"hotter water is needed by {name_loads(district, cold)}: {name} "
        f"needs more than {loads.coldest_c[worst]:.1f} °C, and the hottest supply_c that can reach it is "
        f"{hottest[worst]:g} °C"
    )


def _heat_by_part(district: District, reach: _Reach, reached: Mask) -> tuple[Floats, Floats]:
    """The kW that each connected part needs, and those that its plants can give."""
    loads = district.loads
    plants = district.plants
    load_kw = loads.heat * (reached & loads.uses_heat)
    plant_kw = np.where(plants.may_feed, district.bounds.upper[plants.heat], 0)
    demand = np.bincount(reach.load_part, load_kw, len(reach.part))
    capacity = np.bincount(reach.plant_part, plant_kw, len(reach.part))
    return demand, capacity


def _ground_warms_the_supply(district: District) -> bool:
    """Then water may arrive hotter than any plant has fed it."""
    plants = district.plants
    return bool((district.points.ambient_c[plants.point] > plants.hottest)[plants.in_service].any())


def _most_heat_gained(district: District, reach: _Reach) -> Floats:
    """Per part, the kW that its pipes could take from warm ground. No water is colder than the rooms."""
    links = district.links
    choices = district.choices
    room_c = np.array([network.settings.room_c for network in district.networks])[district.network_of]
    warmer_k = (district.points.ambient_c[links.first] - room_c[links.situation]).clip(min=0)
    w_per_k = np.where(choices.allowed, choices.loss, 0.0).max(axis=1) * district.pipes.loss_length
    gained_kw = PAIR_KW_PER_W * w_per_k[links.arc] * warmer_k * reach.usable
    return np.bincount(reach.part[links.first], gained_kw, len(reach.part))


def _short_of_heat(
    district: District, reach: _Reach, demand: Floats, capacity: Floats, gained: Floats
) -> Iterator[str]:
    short = np.flatnonzero(demand - gained > capacity * CAPACITY_ALLOWANCE)
    for part in short[:MOST_SHORT_PARTS]:
        plants = reach.plant_part == part
        yield (
            f"demand exceeds {_caps(district, plants)}: consumers need {demand[part]:,.1f} kW before any heat loss, "
            f"but {name_plants(district, plants)} can give {capacity[part]:,.1f} kW"
        )


def _needed_and_available_kw(district: District, reached: Mask) -> tuple[Floats, Floats]:
    """Per situation what the consumers need, and per plant what it can make."""
    loads = district.loads
    plants = district.plants
    needed = np.bincount(loads.situation, loads.heat * (reached & loads.uses_heat), len(district.situations))
    makes_heat = (
        plants.in_service & ~plants.is_tank & ~np.isin(np.arange(len(plants.heat)), loads.outlet.numbers)
    )
    return needed, np.where(makes_heat, district.bounds.upper[plants.heat], 0.0)


def _short_over_a_day(district: District, reached: Mask) -> Iterator[str]:
    """A tank ends its day as it began, so the plants have to make the day's heat."""
    if not district.plants.stores.any() or len(district.networks) > 1:
        return
    needed, plant_kw = _needed_and_available_kw(district, reached)
    spare = np.bincount(district.plants.situation, plant_kw, len(needed)) * CAPACITY_ALLOWANCE - needed
    for name, day in days(list(district.situations)).items():
        spare_kwh = sum((s.step_h or 0.0) * spare[district.situations.index(s)] for s in day)
        if spare_kwh < 0:
            yield f"demand exceeds max_kw on the day {name}: even with a tank, the plants lack {-spare_kwh:,.0f} kWh"
            return


def _short_over_the_year(district: District, reached: Mask) -> Iterator[str]:
    caps = [found for found in district.limits if found.limit == MAX_MWH]
    is_one_year = len(district.networks) == 1 and district.timing is None
    if not caps or not is_one_year or district.situations[0].hours is None:
        return
    plants = district.plants
    needed, plant_kw = _needed_and_available_kw(district, reached)
    hours = np.array([situation.hours for situation in district.situations])
    kwh = np.bincount(
        plants.producer, np.where(hours[plants.situation] > 0, plant_kw, 0.0) * hours[plants.situation]
    )
    np.minimum.at(kwh, caps[0].element, KWH_PER_MWH * district.program.row_upper[caps[0].rows])
    if hours @ needed > kwh.sum() * CAPACITY_ALLOWANCE:
        yield (
            f"demand exceeds max_mwh: consumers need {hours @ needed / KWH_PER_MWH:,.0f} MWh a year before any heat "
            f"loss, but the plants can give {kwh.sum() / KWH_PER_MWH:,.0f} MWh"
        )


def _caps(district: District, plants: Mask) -> str:
    """What limits these plants' heat: their ``max_kw``, or constraints and bounds of the user's."""
    program = district.program
    heat = district.plants.heat[plants]
    rows, columns, _ = program.lone_rows
    declared = district.limits.relieved_by(*Relief)
    own = rows[np.isin(columns, heat) & ~np.isin(rows, declared)]
    return f"what is allowed by {program.name_rows(own)}" if len(own) else "max_kw"


def _short_with_heat_loss(
    district: District, reach: _Reach, demand: Floats, capacity: Floats, seconds: float
) -> Iterator[str]:
    """In the situation in which the plants have the least to spare."""
    situation_of_part = np.zeros(len(reach.part), np.intp)
    situation_of_part[reach.part] = district.points.situation
    needed = np.bincount(situation_of_part, demand, len(district.situations))
    available = np.bincount(situation_of_part, capacity, len(district.situations))
    k = int(np.argmin(available - needed))
    if available[k] >= AMPLE_CAPACITY * needed[k]:
        return
    loss = least_heat_loss(district, k, seconds)
    if available[k] < needed[k] + loss:
        plants = district.plants.in_service & (district.plants.situation == k)
        yield (
            f"demand exceeds {_caps(district, plants)}: consumers need {needed[k]:,.1f} kW and the pipes lose at "
            f"least {loss:,.1f} kW, but {name_plants(district, plants)} can give {available[k]:,.1f} kW"
        )


def _unavoidable_flows(district: District, reach: _Reach, least_flows: Floats) -> Floats:
    """Per arc, the most that it carries in any situation as the only way to some loads."""
    plants = district.plants
    graph = district.operating_graph
    forest = graph.rooted(reach.usable, plants.point[plants.may_feed])
    drawn = np.bincount(district.loads.point, least_flows, graph.nodes)
    carried = forest.on_arcs(forest.totals(drawn), len(reach.usable))
    carried *= graph.bridges(reach.usable, forest)
    flow = np.zeros(len(district.choices.arcs))
    np.maximum.at(flow, district.links.arc, carried)
    return flow


def _flows_for_exchangers(district: District, reach: _Reach) -> Floats:
    """The same with the heat that passes through exchangers. Their return is at best as cold as the ground."""
    loads = district.loads
    plants = district.plants
    passes_on = loads.outlet.present
    flow = np.zeros(len(district.choices.arcs))
    is_source = plants.may_feed & ~np.isin(np.arange(len(plants.point)), loads.outlet.numbers)
    if not passes_on.any() or not is_source.any():
        return flow
    graph = district.operating_graph
    graph = replace(
        graph,
        first=np.r_[graph.first, loads.point[passes_on]],
        second=np.r_[graph.second, plants.point[loads.outlet.numbers]],
        leaves=np.zeros(graph.nodes, bool),
    )
    usable = np.r_[reach.usable, np.ones(passes_on.sum(), bool)]
    forest = graph.rooted(usable, plants.point[is_source])
    widest_drop_k = plants.hottest[is_source].max() - district.points.ambient_c.min()
    least = loads.heat * (reach.must_serve & loads.uses_heat) / (loads.heat_per_volume.max() * widest_drop_k)
    carried = forest.on_arcs(forest.totals(np.bincount(loads.point, least, graph.nodes)), len(usable))
    carried *= graph.bridges(usable, forest)
    np.maximum.at(flow, district.links.arc, carried[: len(reach.usable)])
    return flow


def _beyond_largest_pipe(district: District, flow: Floats) -> Iterator[str]:
    """Limits on single pipes that no allowed size meets at these flows."""
    choices = district.choices
    gradient = choices.gradients(flow, choices.diameter)
    for limit, values, most in choices.limited(flow, gradient):
        fits = choices.allowed & (values <= most * LIMIT_ALLOWANCE)
        over = np.flatnonzero(~fits.any(axis=1) & (flow > 0))
        if not len(over):
            continue
        worst = values[over, choices.largest[over]].max()
        figure = f"{worst:,.0f}" if worst >= 1e3 else f"{worst:.4g}"
        text = (
            f"{limit.name} is exceeded on {name_elements(district, 'arc', over)} even in the largest pipe "
            f"allowed, with at least {figure} {limit.unit}, and there is no other route"
        )
        if district.pipes.kept(choices.largest)[over].any():
            text += ". The bottleneck is a locked existing pipe"
        yield text


def _beyond_highest_head(district: District, reach: _Reach, least_flows: Floats) -> Iterator[str]:
    """Substations that need more than the head of any plant in their part, in a situation without pumps."""
    loads = district.loads
    highest = np.zeros(district.operating_graph.nodes)  # per part
    np.maximum.at(highest, reach.plant_part, district.bounds.upper[district.plants.head])
    with_pumps = np.isin(loads.situation, district.pumps.situation)
    highest[reach.load_part[with_pumps]] = np.inf

    available = highest[reach.load_part]
    needed = loads.substation_dp(least_flows)
    has_limit = district.limits.by_item(ENOUGH_PRESSURE, "consumer", len(least_flows)).present
    starved = has_limit & (needed > available)
    if starved.any():
        yield (
            f"max_head_kpa is too low for {name_loads(district, starved)}: the substation alone needs "
            f"{needed[starved].max():,.1f} kPa, and the limit is {available[starved].max():g}. "
            "A pump on the way there would help; see pumps.csv"
        )
