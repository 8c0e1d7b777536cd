"""Fits the surrogate to a simulated design: flows and capacities from its state, and prices from its adjoint."""

from typing import Any

import numpy as np

from ...blocks import laws
from ...engine.partial import Partial
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ..algorithms.graph import Graph
from ..evaluation.dating import as_if_first
from ..evaluation.design import Design
from ..evaluation.sizing import Sizing
from ..evaluation.topology import NO_FLOW
from ..problem.district import District
from .serving import serving_over_the_years
from .sites import Feeders, year_of
from .surrogate import ARC, PIPE, SITE, Surrogate

#: A plant this close to the coldest water that a consumer can use is taken to be too cold for it.
MARGIN_K = 0.5
#: With all the demand outside the sites' ranges, the penalty is so many times the cost of all arcs.
PENALTY_MULTIPLE = 5
#: A site's range of heat is narrowed to these multiples of its ends, since other routes lose other amounts.
LEAST_HEAT_MULTIPLE = 1.002
MOST_HEAT_MULTIPLE = 0.998
#: Where nobody draws in the simulation, consumers are taken to draw this multiple of their least flow.
USUAL_FLOW_MULTIPLE = 1.1
#: In m³/s. A consumer that draws at all draws this much, so that its way is built.
LEAST_DRAW = 1e-8
#: A flow or a heat under this is none.
NEGLIGIBLE = 1e-9
#: In m/s. The pressure drops at these two speeds pin down the two coefficients of each size.
SLOW_SPEED = 0.3
FAST_SPEED = 1.5
#: At a given pressure gradient, the flow falls with about this power of the resistance.
FLOW_EXPONENT = 0.53
#: The relative step of the finite difference by the diameter.
DIAMETER_STEP = 1e-6
#: This weight on the investment decides between sizes where the objective does not.
TIE_WEIGHT = 1e-12
#: Taken off a built arc's cost, so that it is lighter than any other.
BUILT_BONUS = 1e12


def calibrated(design: Design, lift_share: float | None = None, parted: bool = False) -> Surrogate:
    """Plants stay joined as they are in the design, unless they are to be `parted`.

    Each pump has a `lift_share` of its most. By default it has today's lift, or its most if that is too little.
    """
    sizing = Sizing(design)
    district = design.district
    choices = district.choices
    loads = district.loads
    feeders = Feeders.parted(district) if parted else Feeders.as_in(design)
    governing_loads = district.governing[loads.situation]
    heat = loads.heat[governing_loads]

    pipes, friction = _pipes(sizing)
    cheapest = pipes["cost"].min(axis=1)
    cost_of_all_arcs = float(abs(cheapest[choices.buildable]).sum()) or 1.0
    penalty = PENALTY_MULTIPLE * cost_of_all_arcs / max(heat.sum(), NEGLIGIBLE)

    serving_costs = _serving_costs(sizing, feeders, governing_loads, cost_if_too_cold=cost_of_all_arcs)
    flow = _load_flows(sizing, governing_loads)
    need = _pressure_needs(sizing, governing_loads, flow)
    sites = _sites(sizing, feeders, penalty)

    arcs = np.zeros(len(friction), ARC)
    arcs["idle"] = np.where(choices.required, cheapest, 0.0)
    arcs["friction"] = friction
    arcs["lift"] = _lifts(sizing, lift_share)
    arcs["lifting"] = arcs["lift"] * sites["pumping"].max(initial=0)
    year, pumping = year_of(design, feeders, flow, parting_cost=PENALTY_MULTIPLE * cost_of_all_arcs)
    arcs["pumping"][:, : len(pumping)] = pumping
    arcs["laying"] = 1.0
    if district.timing is not None and year is not None:
        for column, start in enumerate(year.start):
            arcs["laying"][:, column] = district.timing.relative_cost(np.full(len(arcs), start))
    if feeders.are_joined:  # the arcs pay for pumping, since no one head says what it costs
        sites["pumping"] = 0.0
        arcs["friction"] = 0.0

    return Surrogate(
        graph=_rooted(district.graph, feeders.nodes),
        pipes=pipes,
        arcs=arcs,
        sites=sites,
        usable=_usable_arcs(design),
        node=district.points.node[loads.point[governing_loads]],
        flow=flow[governing_loads],
        heat=heat,
        serving_costs=serving_costs,
        need=np.r_[need, 0.0],  # with the root's
        site_of=_sites_of_plants(district, feeders),
        penalty=penalty,
        year=year,
    )


def _rooted(graph: Graph, site_nodes: Ints) -> Graph:
    """With one more node, and an arc from it to each site."""
    root = graph.nodes
    return Graph(
        nodes=graph.nodes + 1,
        first=np.r_[graph.first, np.full(len(site_nodes), root)],
        second=np.r_[graph.second, site_nodes],
        leaves=np.r_[~graph.passable, False],
    )


def _usable_arcs(design: Design) -> Mask:
    """A plant without transit keeps the arc that it has. The move `change_outlets` tries the others."""
    district = design.district
    with_one_outlet = district.no_transit & district.graph.passable
    weight = district.choices.trench_costs - BUILT_BONUS * design.layout.built
    return district.graph.one_each(with_one_outlet, weight)


def _sites_of_plants(district: District, feeders: Feeders) -> Partial:
    """In every situation, a plant has the site that its producer has in the governing one."""
    producer = district.plants.producer
    site_of_producer = Partial.at(producer[feeders.plants], feeders.site, len(district.blocks["producer"]))
    return site_of_producer[producer]


def _pipes(sizing: Sizing) -> tuple[Any, Floats]:
    """A PIPE for each arc and size, and each arc's price of friction."""
    district = sizing.district
    choices = district.choices
    arc_count = len(district.pipes.length)
    total, explicit = sizing.prices
    through_states = total[: 3 * arc_count] - explicit[: 3 * arc_count]
    through_diameter, _, through_loss = through_states.reshape(3, -1)

    diameter = choices.diameter[sizing.now]
    diameters = np.c_[diameter, diameter * (1 + DIAMETER_STEP)]
    gradient, wider_gradient = choices.gradients(sizing.flow, diameters, size=sizing.design.size).T
    resistance = _relative_resistance(sizing, gradient)
    kpa_per_gradient = district.pipes.kpa_per_gradient * resistance
    drop_by_diameter = kpa_per_gradient * (wider_gradient - gradient) / (DIAMETER_STEP * diameter)
    friction = _network_ratio(sizing, through_diameter, drop_by_diameter * sizing.flow).clip(min=0)

    allowed = choices.standing(district.supply_in_reach(sizing.x))
    most_flow = choices.most_flow / resistance[:, None] ** FLOW_EXPONENT
    rough, smooth = _friction_coefficients(district)
    pipes = np.zeros(choices.diameter.shape, PIPE)
    pipes["cost"] = np.where(allowed, _pipe_costs(sizing, through_loss), np.inf)
    pipes["most_flow"] = np.where(allowed, most_flow, 0.0)
    pipes["rough"] = kpa_per_gradient[:, None] * rough
    pipes["smooth"] = kpa_per_gradient[:, None] * smooth
    return pipes, friction


def _network_ratio(sizing: Sizing, amount: Floats, per: Floats) -> Floats:
    """Per arc, Σ amount / Σ per over the arcs of its network that have flow.

    What passes through the states is known only for such arcs, so their mean serves for all.
    """
    network = sizing.district.pipes.network
    has_flow = sizing.flow > NEGLIGIBLE
    numerator = np.bincount(network, amount * has_flow)
    denominator = np.bincount(network, per * has_flow)
    ratio = np.divide(numerator, denominator, out=np.zeros(len(denominator)), where=denominator != 0)
    return ratio[network]


def _relative_resistance(sizing: Sizing, standard_gradient: Floats) -> Floats:
    """Per arc, the simulated pressure drops over the standard law's. It is 1 unless the user replaced the law."""
    length = sizing.district.pipes.length
    ratio = _network_ratio(sizing, sizing.gradient[sizing.now] * length, standard_gradient * length)
    ratio[ratio <= 0] = 1.0
    return ratio


def _friction_coefficients(district: District) -> tuple[Floats, Floats]:
    """Per arc and size, `rough` and `smooth` of the straight line  gradient / q^1.5 = rough · √q + smooth."""
    choices = district.choices
    speed_per_flow = laws.velocity(1.0, choices.diameter)
    slow_flow = SLOW_SPEED / speed_per_flow
    fast_flow = FAST_SPEED / speed_per_flow
    at_slow = choices.gradients(slow_flow, choices.diameter) / slow_flow**1.5
    at_fast = choices.gradients(fast_flow, choices.diameter) / fast_flow**1.5
    rough = (at_fast - at_slow) / (np.sqrt(fast_flow) - np.sqrt(slow_flow))
    smooth = at_slow - rough * np.sqrt(slow_flow)
    return rough, smooth


def _pipe_costs(sizing: Sizing, through_loss: Floats) -> Floats:
    """Per arc and size: the objective's own terms in still water, and what heat loss costs through the states."""
    district = sizing.district
    choices = district.choices
    length = district.pipes.length
    still = as_if_first(district, sizing.x)
    still[district.links.flow] = 0.0
    objective = Rows(district.program, np.zeros(1, np.intp), district.pipes.columns)
    by_built, by_diameter, by_price, by_loss = objective.jacobian(still).toarray().reshape(4, -1, 1)

    price_weight = by_price + TIE_WEIGHT * length[:, None]
    loss_length = district.pipes.loss_length
    mean_through_loss = _network_ratio(sizing, through_loss, loss_length * _time_in_use(sizing)) * loss_length
    loss_weight = by_loss + mean_through_loss[:, None]
    return (
        by_built + by_diameter * choices.diameter + price_weight * choices.price + loss_weight * choices.loss
    )


def _time_in_use(sizing: Sizing) -> Floats | float:
    """Per arc, the share of a first-stage pipe's discounted years."""
    timing = sizing.district.timing
    if timing is None:
        return 1.0
    return timing.relative_cost(timing.final.year.read(sizing.x, otherwise=0.0))


def _lifts(sizing: Sizing, share: float | None) -> Floats:
    """Per arc, the lift of its pump in the governing situation."""
    district = sizing.district
    links = district.links
    pumps = sizing.lifts
    by_arc = np.zeros(len(district.pipes.length))
    if not pumps:
        return by_arc
    if share is None and not sizing.design.point.feasible:
        share = 1.0
    lift = pumps.now if share is None else pumps.least + share * (pumps.most - pumps.least)
    governing = district.governing[links.situation[pumps.link]]
    by_arc[links.arc[pumps.link[governing]]] = lift[governing]
    return by_arc


def _serving_costs(
    sizing: Sizing, feeders: Feeders, governing_loads: Mask, cost_if_too_cold: float
) -> Floats:
    """Per consumer and site: its heat at the price of the site's cheapest plant, and more if all are too cold."""
    plants = sizing.district.plants
    loads = sizing.district.loads
    hottest_c = np.zeros(len(feeders.nodes))
    np.maximum.at(hottest_c, feeders.site, plants.hottest[feeders.plants])
    heat_price = np.full(len(feeders.nodes), np.inf)
    np.minimum.at(heat_price, feeders.site, sizing.heat_prices()[plants.producer[feeders.plants]])

    if feeders.are_joined:
        heat_price = _marginal_prices(sizing, feeders)

    needed_c = loads.coldest_c[governing_loads, None] + MARGIN_K
    too_cold = (needed_c >= hottest_c) & loads.draws[governing_loads, None]
    if sizing.district.timing is None:
        return loads.heat[governing_loads, None] * heat_price + cost_if_too_cold * too_cold
    costs, is_out_of_its_years = serving_over_the_years(sizing, feeders)
    consumers = loads.consumer[governing_loads]
    return costs[consumers] + cost_if_too_cold * (too_cold | is_out_of_its_years[consumers])


def _marginal_prices(sizing: Sizing, feeders: Feeders) -> Floats:
    """Per site, the cost of a kW more at the peak: from its dearest running plant, in the cheapest capacity."""
    district = sizing.district
    plants = district.plants
    loads = district.loads
    by_heat, by_capacity = sizing.plant_prices()
    site_of = _sites_of_plants(district, feeders)
    running = site_of.present & (sizing.x[plants.flow] > NO_FLOW)
    site = site_of[running].numbers
    dearest = np.full((len(feeders.nodes), len(district.situations)), -np.inf)
    np.maximum.at(dearest, (site, plants.situation[running]), by_heat[running])
    capacity = np.full(len(feeders.nodes), np.inf)
    np.minimum.at(capacity, feeders.site, by_capacity[feeders.plants])
    demand = np.bincount(loads.situation, loads.heat, len(district.situations))
    peak = np.bincount(district.network_of, demand * district.governing)[district.network_of]
    return np.where(np.isfinite(dearest), dearest, 0.0) @ (demand / peak.clip(min=NEGLIGIBLE)) + capacity


def _load_flows(sizing: Sizing, governing_loads: Mask) -> Floats:
    """Per load, its flow as simulated. One that is not served exceeds its least flow as much as the others do."""
    district = sizing.district
    x = sizing.x
    links = district.links
    loads = district.loads
    plants = district.plants
    point_count = len(district.points.node)

    ends = np.r_[links.second, links.first, plants.point]
    inflows = np.r_[x[links.flow], -x[links.flow], district.net_flows(x)]
    drawn = np.bincount(ends, inflows, point_count)
    least_flow = np.maximum(district.least_flows, LEAST_DRAW) * loads.draws
    least_drawn = np.bincount(loads.point, least_flow * sizing.layout.topology.drawing, point_count)

    governing_points = np.unique(loads.point[governing_loads])
    mean_multiple = drawn[governing_points].sum() / least_drawn[governing_points].sum().clip(min=1e-12)
    multiple = np.full(point_count, mean_multiple or USUAL_FLOW_MULTIPLE)
    np.divide(drawn, least_drawn, out=multiple, where=least_drawn > 0)
    return least_flow * multiple[loads.point]


def _pressure_needs(sizing: Sizing, governing_loads: Mask, flow: Floats) -> Floats:
    """Per node, the most that one of its consumers needs: as simulated, or else at its `flow`."""
    district = sizing.district
    layout = sizing.layout
    loads = district.loads
    simulated = layout.rules.margins.needed_dp(sizing.x)[loads.point]
    by_load = np.where(layout.topology.drawing, simulated, loads.substation_dp(flow))
    by_node = np.zeros(district.graph.nodes)
    np.maximum.at(by_node, district.points.node[loads.point[governing_loads]], by_load[governing_loads])
    return by_node


def _sites(sizing: Sizing, feeders: Feeders, penalty: float) -> Any:
    """A SITE for each."""
    least_heat, most_heat = _heat_ranges(sizing, feeders)
    sites = np.zeros(len(feeders.nodes), SITE)
    sites["least_heat"] = np.bincount(feeders.site, least_heat * LEAST_HEAT_MULTIPLE)
    sites["most_heat"] = np.bincount(feeders.site, most_heat * MOST_HEAT_MULTIPLE)
    if (
        feeders.are_joined and sizing.layout.equations.storing.in_use
    ):  # then the plants' capacities do not limit the peak
        sites["most_heat"] = np.inf
    sites["most_head"] = _head_limits(sizing, feeders)
    sites["pumping"] = _pumping_prices(sizing, feeders)
    sites["penalty"] = penalty
    return sites


def _heat_ranges(sizing: Sizing, feeders: Feeders) -> tuple[Floats, Floats]:
    """Per feeder, the least and the most heat that it can deliver, by its bounds on heat and on flow.

    That is the consumers' heat, so it is less the losses that the feeder's part of the network has now.
    """
    district = sizing.district
    topology = sizing.layout.topology
    loads = district.loads
    lower, upper = district.bounds
    heat_columns = district.plants.heat[feeders.plants]
    flow_columns = district.plants.flow[feeders.plants]

    part = topology.part[district.plants.point[feeders.plants]]
    part_count = len(topology.part)
    delivered = np.bincount(topology.part[loads.point], loads.heat * topology.drawing, part_count)
    produced = np.bincount(part, sizing.x[heat_columns], part_count)
    pumped = np.bincount(part, sizing.x[flow_columns], part_count)
    producing = produced > NEGLIGIBLE

    def delivered_per(amount: Floats) -> Floats:
        """Per feeder. One in an idle part gets the mean of the other parts."""
        mean = delivered[producing].sum() / amount[producing].sum() if producing.any() else 1.0
        by_part = np.divide(delivered, amount, out=np.full(part_count, mean), where=producing)
        return by_part[part]

    per_heat = delivered_per(produced)
    per_flow = delivered_per(pumped)
    least = np.maximum(lower[heat_columns].clip(min=0) * per_heat, lower[flow_columns] * per_flow)
    most = np.minimum(upper[heat_columns] * per_heat, upper[flow_columns] * per_flow)
    return least, most


def _head_limits(sizing: Sizing, feeders: Feeders) -> Floats:
    """Per site, the lowest of its plants' limits."""
    district = sizing.district
    own_bound = district.bounds.upper[district.plants.head]
    by_plant = np.where(sizing.layout.topology.running, sizing.head_caps, own_bound)
    by_site = np.full(len(feeders.nodes), np.inf)
    np.minimum.at(by_site, feeders.site, by_plant[feeders.plants])
    return by_site


def _pumping_prices(sizing: Sizing, feeders: Feeders) -> Floats:
    """Per site, the cost of a kPa of head for a unit of flow. It is the mean over the plants of a situation."""
    district = sizing.district
    feeder_situation = district.plants.situation[feeders.plants]
    feeder_flow = sizing.x[district.plants.flow[feeders.plants]]
    prices = np.zeros(len(feeders.nodes))
    for situation in np.flatnonzero(district.governing).tolist():
        here = feeder_situation == situation
        head_prices = sizing.head_prices(situation)[feeders.plants]
        total_flow = max(feeder_flow[here].sum(), 1e-12)
        prices[feeders.site[here]] = head_prices[here].sum() / total_flow
    return prices
