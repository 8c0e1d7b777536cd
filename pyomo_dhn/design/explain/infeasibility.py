"""Why there is no design, in the words of the case."""

from collections.abc import Iterator

import numpy as np

from ...engine.errors import listing
from ...engine.program import Ints, Mask
from ...engine.rows import Rows
from ..bounds.least_cost import least_heat_loss
from ..evaluation.operation import Design
from ..problem.district import District
from ..problem.limits import Relief
from .reasons import bottlenecks
from .remedies import remedies


def _named(district: District, kind: str, numbers: Ints, situations: Ints | None = None) -> str:
    numbers = np.unique(numbers)
    when = [] if situations is None else [district.situations[k].name for k in np.unique(situations)]
    names = listing(district.name(kind, k) for k in numbers)
    return f"{kind}{'s' * (len(numbers) > 1)} {names}" + (
        f" (in {listing(filter(None, when), 4)})" if any(when) else ""
    )


def _consumers(district: District, chosen: Mask) -> str:
    return _named(district, "consumer", district.loads.consumer[chosen], district.loads.situation[chosen])


def _producers(district: District, chosen: Mask) -> str:
    return _named(district, "producer", district.plants.producer[chosen], district.plants.situation[chosen])


def impossibilities(district: District, seconds: float) -> list[str]:
    """Proofs that no design exists. An empty list does not prove that one does."""
    choices, loads, plants, program = district.choices, district.loads, district.plants, district.program
    if (stuck := choices.required & ~choices.buildable).any():
        rows = choices.settled_rows[stuck[choices.settled_arc]]
        rows = rows[~np.isin(rows, program.bound_row[district.pipes.built]) | (len(rows) == 1)]
        arcs = _named(district, "arc", np.flatnonzero(stuck))
        asked = program.name_rows(rows) if len(rows) else "its kind, and the use of each pipe"
        return [f"no pipe in the catalogue meets all that is asked of {arcs}: {asked}"]

    if len(passed := np.flatnonzero(district.no_transit & (district.graph.degrees(choices.required) > 1))):
        return [
            f"transit is false at {_named(district, 'node', passed)}, but several arcs there are required or exist"
        ]
    usable = choices.buildable[district.links.arc] & district.links.open
    part = district.operating_graph.parts(usable)
    needy, at_load, at_plant = (
        loads.draws & ~district.consumers.optional[loads.consumer],
        part[loads.point],
        part[plants.point],
    )
    hottest = district.hottest_in_reach
    found = []
    if (cut_off := needy & np.isinf(hottest)).any():
        found.append(
            f"no producer can reach {_consumers(district, cut_off)}: {_why_cut_off(district, part, cut_off)}"
        )
    if (cold := needy & ~cut_off & (loads.coldest_c >= hottest)).any() and district.standard_heating:
        worst = np.flatnonzero(cold)[np.argmax((loads.coldest_c - hottest)[cold])]
        name = district.name("consumer", loads.consumer[worst])
        found.append(
            f"hotter water is needed by {_consumers(district, cold)}: {name} "
            f"needs more than {loads.coldest_c[worst]:.1f} °C, and the hottest supply_c that can reach it is "
            f"{hottest[worst]:g} °C"
        )
    if choices.pipes_are_given or not district.standard_heating:
        return found  # a simulation will say more about the limits
    demand = np.bincount(at_load, loads.heat * (needy & ~cut_off & (loads.outlet < 0)), len(part))
    capacity = np.bincount(
        at_plant, np.where(plants.in_service, district.bounds.upper[plants.heat], 0), len(part)
    )
    for short in np.flatnonzero(demand > capacity * (1 + 1e-9))[:3]:
        found.append(
            f"demand exceeds max_kw: consumers need {demand[short]:,.1f} kW before any heat loss, but "
            f"{_producers(district, at_plant == short)} can give {capacity[short]:,.1f} kW"
        )
    needed, available = demand.sum(), capacity.sum()
    if (
        not found
        and available < 1.5 * needed
        and available < needed + (loss := least_heat_loss(district, seconds))
    ):
        found.append(
            f"demand exceeds max_kw: consumers need {needed:,.1f} kW and the pipes lose at least {loss:,.1f} kW, "
            f"but {_producers(district, plants.in_service)} can give {available:,.1f} kW"
        )
    return found or (
        list(_beyond_limits(district, usable, needy, at_load, at_plant)) if district.standard_laws else []
    )


def _why_cut_off(district: District, part: Ints, cut_off: Mask) -> str:
    """The first that holds of: the plants are out, arcs are out, arcs have no pipe, and there are no arcs."""
    links, plants, graph = district.links, district.plants, district.operating_graph
    points, buildable = district.loads.point[cut_off], district.choices.buildable[links.arc]
    if np.isin(part[points], part[plants.point[plants.in_service]]).any():
        return "every way there passes through a node where transit is false"
    if (idle := np.isin(part[plants.point], part[points])).any():
        return f"{_producers(district, idle)} cannot feed, being out or having a max_kw of 0"
    for arcs, reason in (
        (buildable, "the only way there is out"),
        (np.ones(len(buildable), bool), "the arcs that lead there are forbidden, or are given no pipe"),
    ):
        wider = graph.parts(arcs)
        if np.isin(wider[points], wider[plants.point[plants.in_service]]).any():
            return reason
    return "no candidate arcs lead there"


def _beyond_limits(
    district: District, usable: Mask, needy: Mask, at_load: Ints, at_plant: Ints
) -> Iterator[str]:
    """Limits that the widest pipes and the hottest water do not meet."""
    links, loads, plants = district.links, district.loads, district.plants
    choices, graph = district.choices, district.operating_graph
    least = district.least_flows * needy
    forest = graph.rooted(usable, plants.point[plants.in_service])
    carried = forest.on_arcs(forest.totals(np.bincount(loads.point, least, graph.nodes)), len(usable))
    carried *= graph.bridges(usable, forest)
    flow = np.zeros(len(choices.arcs))
    np.maximum.at(flow, links.arc, carried)
    for limit, values, most in choices.limited(flow, choices.gradients(flow, choices.diameter)):
        if len(
            over := np.flatnonzero(
                ~(choices.allowed & (values <= most * (1 + 1e-6))).any(axis=1) & (flow > 0)
            )
        ):
            yield (
                f"{limit.name} is exceeded on {_named(district, 'arc', over)} even in the largest pipe "
                f"allowed, with at least {values[over, choices.largest[over]].max():,.4g}, and there is no other route"
                + ". The bottleneck is a locked existing pipe"
                * bool((district.pipes.existing == choices.largest)[over].any())
            )

    highest = np.zeros(graph.nodes)
    np.maximum.at(highest, at_plant, district.bounds.upper[plants.head])
    highest[at_load[np.isin(district.loads.situation, district.pumps.situation)]] = np.inf
    if (
        starved := (district.limits["enough_pressure"] >= 0) & (loads.substation_dp(least) > highest[at_load])
    ).any():
        yield (
            f"max_head_kpa is too low for {_consumers(district, starved)}: the substation alone needs "
            f"{loads.substation_dp(least)[starved].max():,.1f} kPa, "
            f"and the limit is {highest[at_load][starved].max():g}. A pump on the way there would help; see pumps.csv"
        )


def violations(design: Design) -> list[str]:
    """What a simulated design falls short of."""
    district, rows, program, found = design.district, design.point.violated, design.district.program, []
    value = np.zeros(len(program.components))
    value[rows] = Rows(program, rows).values(design.x)
    for own in district.limits:
        if (over := np.isin(own.rows, rows)).any():
            limit, place = own.limit, _named(district, own.limit.kind, own.element[over], own.situation[over])
            if limit.unit:
                worst = own.rows[over][
                    np.argmax(abs(value[own.rows[over]]) / program.row_upper[own.rows[over]])
                ]
                reached, most = district.row_units(design.x)[worst] * np.array(
                    [abs(value[worst]), program.row_upper[worst]]
                )
                figures = f"{reached:,.5g} {limit.unit} against {most:,.5g}{limit.complaint}"
                figures += _sets_the_head(design) * (limit.relief is Relief.route)
                where = f"{'on' if limit.kind == 'arc' else 'at'} {place}"
                found.append(f"{limit.name} is exceeded {where}: {figures}")
            else:
                found.append(f"{limit.complaint} at {place}")
            rows = np.setdiff1d(rows, own.rows)
    if old := [
        f"{b['arc']} ({b['existing_pipe']}: {b['reason']})"
        for b in bottlenecks(design).values()
        if not b["replaced"]
    ]:
        found.append(f"the bottleneck is the existing pipe on {listing(old, 5)}")
    found += remedies(design)
    if not np.isfinite(design.point.objective):
        found.append("the objective is NaN or infinite")
    if len(undefined := rows[~np.isfinite(value[rows])]):
        found.append(f"NaN or infinity in {program.name_rows(undefined)}")
    if len(rows := np.setdiff1d(rows, undefined)):
        found.append(f"not met: {program.name_rows(rows)}")
    return found


def _sets_the_head(design: Design) -> str:
    """The consumer with the least pressure to spare, in the situation with the highest head."""
    district, x, loads = design.district, design.x, design.district.loads
    needed, situation = (
        design.layout.needed_dp(x)[loads.point],
        district.plants.situation[x[district.plants.head].argmax()],
    )
    spare = np.where(
        design.layout.drawing & (loads.situation == situation),
        x[district.points.dp[loads.point]] - needed,
        np.inf,
    )
    load = int(spare.argmin())
    return (
        f". Consumer {district.name('consumer', loads.consumer[load])} ({loads.peak_kw[load]:,.4g} kW) sets "
        "the head: its water "
        f"arrives at {x[district.points.supply[loads.point[load]]]:.1f} °C, and its substation needs "
        f"{needed[load]:,.0f} kPa"
    )


def unserved(district: District, loads: Mask) -> str:
    return f"no built pipe connects {_consumers(district, loads)} to a producer"
