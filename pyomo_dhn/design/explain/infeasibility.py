"""Why there is no design, in the words of the case."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...blocks import laws
from ...blocks.tables import label
from ...engine.errors import listing
from ...engine.program import Ints, Mask
from ...engine.rows import Rows
from ..bounds.least_cost import least_heat_loss
from ..evaluation.operation import Design
from ..problem.district import District
from .reasons import bottlenecks


def _named(kind: str, elements: list[Any], numbers: Ints) -> str:
    numbers = np.unique(numbers)
    return f"{kind}{'s' * (len(numbers) > 1)} {listing(label(elements[k]) for k in numbers)}"


def _when(district: District, states: Ints) -> str:
    names = [name for state in np.unique(states) if (name := district.states[state][1].name) is not None]
    return f" (in {listing(names, 4)})" if names else ""


def _consumers(district: District, chosen: Mask | Ints) -> str:
    loads = district.loads
    return _named("consumer", district.elements.consumers, loads.consumer[chosen]) + _when(
        district, loads.state[chosen]
    )


def _producers(district: District, chosen: Mask | Ints) -> str:
    plants = district.plants
    return _named("producer", district.elements.producers, plants.producer[chosen]) + _when(
        district, plants.state[chosen]
    )


def impossibilities(district: District) -> list[str]:
    """Proofs that no design exists. An empty list does not prove that one does."""
    choices, loads, plants, program = district.choices, district.loads, district.plants, district.program
    if (stuck := choices.required & ~choices.buildable).any():
        rows = choices.settled_rows[stuck[choices.settled_arc]]
        rows = rows[~np.isin(rows, program.bound_row[district.pipes.built]) | (len(rows) == 1)]
        arcs = _named("arc", district.elements.arcs, np.flatnonzero(stuck))
        return [f"no pipe in the catalogue meets all that is asked of {arcs}: {program.name_rows(rows)}"]

    usable = choices.buildable[district.links.arc] & district.links.open
    part = district.operating_graph.parts(usable)
    needy, at_load, at_plant = district.must_serve, part[loads.point], part[plants.point]
    hottest = district.hottest_in_reach
    found = []
    if (cut_off := needy & np.isinf(hottest)).any():
        found.append(
            f"no producer can reach {_consumers(district, cut_off)}: {_why_cut_off(district, part, cut_off)}"
        )
    if (cold := needy & ~cut_off & district.too_cold).any():
        worst = np.flatnonzero(cold)[np.argmax((loads.coldest - hottest)[cold])]
        name = label(district.elements.consumers[loads.consumer[worst]])
        found.append(
            f"hotter water is needed by {_consumers(district, cold)}: {name} "
            f"needs more than {loads.coldest[worst]:.1f} °C, and the hottest supply_c that can reach it is "
            f"{hottest[worst]:g} °C"
        )
    if choices.pipes_are_given or not district.standard_heating:
        return found  # a simulation will say more about the limits
    demand = np.bincount(at_load, loads.heat * (needy & ~cut_off), len(part))
    capacity = np.bincount(
        at_plant, np.where(district.in_service, district.implied_bounds[1][plants.heat], 0), len(part)
    )
    for short in np.flatnonzero(demand > capacity * (1 + 1e-9))[:3]:
        found.append(
            f"demand exceeds max_kw: consumers need {demand[short]:,.1f} kW before any heat loss, but "
            f"{_producers(district, at_plant == short)} can give {capacity[short]:,.1f} kW"
        )
    needed, available = demand.sum(), capacity.sum()
    if not found and available < 1.5 * needed and available < needed + (loss := least_heat_loss(district)):
        found.append(
            f"demand exceeds max_kw: consumers need {needed:,.1f} kW and the pipes lose at least {loss:,.1f} kW, "
            f"but {_producers(district, district.in_service)} can give {available:,.1f} kW"
        )
    return found or (
        list(_beyond_limits(district, usable, at_load, at_plant)) if district.standard_laws else []
    )


def _why_cut_off(district: District, part: Ints, cut_off: Mask) -> str:
    """The first that holds of: the plants are out, arcs are out, arcs have no pipe, and there are no arcs."""
    links, plants, graph = district.links, district.plants, district.operating_graph
    points, buildable = district.loads.point[cut_off], district.choices.buildable[links.arc]
    if (idle := np.isin(part[plants.point], part[points])).any():
        return f"{_producers(district, idle)} cannot feed, being out or having a max_kw of 0"
    for arcs, reason in (
        (buildable, "the only way there is out"),
        (np.ones(len(buildable), bool), "the arcs that lead there are forbidden, or are given no pipe"),
    ):
        wider = graph.parts(arcs)
        if np.isin(wider[points], wider[plants.point[district.in_service]]).any():
            return reason
    return "no candidate arcs lead there"


def _beyond_limits(district: District, usable: Mask, at_load: Ints, at_plant: Ints) -> Iterator[str]:
    """Limits that the widest pipes and the hottest water do not meet."""
    links, loads, plants, choices, graph = (
        district.links,
        district.loads,
        district.plants,
        district.choices,
        district.operating_graph,
    )
    least = district.least_flows * district.must_serve
    forest = graph.rooted(usable, plants.point[district.in_service])
    carried = forest.on_arcs(forest.totals(np.bincount(loads.point, least, graph.size)), len(usable))
    carried *= graph.bridges(usable, forest)
    flow = np.zeros(len(choices.arcs))
    np.maximum.at(flow, links.arc, carried)
    widest = choices.diameter[choices.arcs, choices.largest]
    for key, rows, value in (
        ("max_gradient_pa_per_m", links.gradient_row, district.gradients(flow, widest[:, None])[:, 0]),
        ("max_velocity_m_per_s", links.velocity_row, laws.velocity(flow, widest)),
    ):
        if len(over := np.flatnonzero(value > district.limits(rows) * (1 + 1e-6))):
            yield (
                f"{key} is exceeded on {_named('arc', district.elements.arcs, over)} even in the largest pipe "
                f"allowed, with at least {value[over].max():,.4g}, and there is no other route"
                + ". The bottleneck is a locked existing pipe"
                * bool((choices.existing[over] == choices.largest[over]).any())
            )

    highest = np.zeros(graph.size)
    np.maximum.at(highest, at_plant, district.implied_bounds[1][plants.head])
    if (starved := (loads.pressure_row >= 0) & (district.substation_dp(least) > highest[at_load])).any():
        yield (
            f"max_head_kpa is too low for {_consumers(district, starved)}: the substation alone needs "
            f"{district.substation_dp(least)[starved].max():,.1f} kPa, "
            f"and the limit is {highest[at_load][starved].max():g}"
        )


def violations(design: Design) -> list[str]:
    """What a simulated design falls short of."""
    district, rows = design.layout.district, design.point.violated
    program, links, plants, elements = district.program, district.links, district.plants, district.elements
    value = np.zeros(len(program.components))
    value[rows] = Rows(program, rows).values(design.x)
    found = []
    for key, unit, own in (
        ("max_gradient_pa_per_m", "Pa/m", links.gradient_row),
        ("max_velocity_m_per_s", "m/s", links.velocity_row),
        ("max_head_kpa", "kPa", plants.head_row),
        ("max_kw", "kW", plants.capacity_row),
    ):
        if (over := np.isin(own, rows)).any():
            worst = own[over][np.argmax(abs(value[own[over]]) / program.row_upper[own[over]])]
            if own is plants.head_row or own is plants.capacity_row:
                where = f"at {_producers(district, over)}"
            else:
                where = (
                    f"on {_named('arc', elements.arcs, links.arc[over])}{_when(district, links.state[over])}"
                )
            found.append(
                f"{key} is exceeded {where}: {abs(value[worst]):,.5g} {unit} against {program.row_upper[worst]:,.5g}"
            )
            rows = np.setdiff1d(rows, own)
    if (over := np.isin(district.points.pressure_row, rows)).any():
        own = district.points.pressure_row[over]
        found.append(
            f"max_pressure_kpa is exceeded at {_named('node', elements.nodes, district.points.node[over])}: "
            f"{value[own].max():,.5g} kPa against {program.row_upper[own].min():,.5g}, at the least pressure "
            "that keeps the water from boiling elsewhere"
        )
        rows = np.setdiff1d(rows, own)
    if old := [
        f"{b['arc']} ({b['existing_pipe']}: {b['reason']})" for b in bottlenecks(design) if not b["replaced"]
    ]:
        found.append(f"the bottleneck is the existing pipe on {listing(old, 5)}")
    for what, own in (
        ("too little pressure", district.loads.pressure_row),
        ("heat outside the tolerance", district.loads.band_row),
        ("water too cold for fixed_drop_k, which a min_supply_c would prevent,", district.loads.return_row),
    ):
        if (short := np.isin(own, rows)).any():
            found.append(f"{what} at {_consumers(district, short)}")
            rows = np.setdiff1d(rows, own)
    if not np.isfinite(design.point.objective):
        found.append("the objective is NaN or infinite")
    if len(undefined := rows[~np.isfinite(value[rows])]):
        found.append(f"NaN or infinity in {program.name_rows(undefined)}")
    if len(rows := np.setdiff1d(rows, undefined)):
        found.append(f"not met: {program.name_rows(rows)}")
    return found


def unserved(district: District, loads: Mask) -> str:
    return f"no built pipe connects {_consumers(district, loads)} to a producer"
