"""Reads a Pyomo model into a `District`, once for each solve."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression

from ...blocks import laws
from ...blocks.catalogue import Catalogue
from ...blocks.labels import KINDS
from ...blocks.network import YEAR_HOURS, networks
from ...blocks.pump import PumpData
from ...blocks.tariffs import outlay_and_revenue
from ...case import Settings
from ...case.rules import HOTTEST_C
from ...engine.extract import extract
from ...engine.program import Floats, Ints, Program
from ...engine.states import Pairs, declared, pair_states
from ..algorithms.graph import Graph
from .district import HEAD_SCALE_KPA, District, Network, Prices
from .index import Consumers, Links, Loads, Pipes, Plants, Points, Pumps, drawn_shares
from .limits import LIMITS, Limit, LimitRows, Limits
from .pipe_choices import PipeChoices

TEMPERATURE_SCALE_K = 10.0
_CURVES = ("price", "heat_loss")


def read_district(
    model: Any, curves: bool = False, limits: tuple[Limit, ...] = LIMITS, simulating: bool = False
) -> District:
    """`curves` also extracts the catalogue's smooth curves, which only continuous diameters need."""
    owners = networks(model)
    for network in owners:
        network.simulating = simulating
        network.refresh()
    kinds = (KINDS | {"pumps": PumpData}).items()
    blocks = {name[:-1]: [e for n in owners for e in n.elements(kind, sides=True)] for name, kind in kinds}
    program, pairs = _extracted(model, blocks, curves)
    situations = [(network, situation) for network in owners for situation in network.situations]
    each = {kind: _Instances(program, elements, situations) for kind, elements in blocks.items()}
    table = Limits({k.name: each[k.kind].limit(k) for k in limits})
    pipes = _pipes(program, blocks["arc"], owners)
    connected = program.columns_of(consumer.component("connected") for consumer in blocks["consumer"])

    number = {id(node): k for k, node in enumerate(blocks["node"])}
    ends = np.array([[number[id(node)] for node in arc.nodes] for arc in blocks["arc"]], np.intp)
    leaves = np.isin(np.arange(len(number)), each["node"].element[table["transit"] >= 0])
    single = Graph(len(number), *ends.reshape(-1, 2).T, leaves=leaves)  # type: ignore[misc]
    graph = replace(
        single,
        leaves=leaves & ~np.isin(np.arange(len(number)), [number[id(p.node)] for p in blocks["producer"]]),
    )
    heating = all(e.unchanged for e in (*owners, *blocks["node"], *blocks["consumer"], *blocks["producer"]))
    standard = heating and all(e.unchanged for e in (*blocks["arc"], *blocks["pump"]))
    standard &= not any(e.is_side for e in (*blocks["consumer"], *blocks["producer"]))
    intact = (row for found in blocks.values() for element in found for row in element.intact)
    district = District(
        program=program,
        pairs=pairs,
        scale=program.nominal,
        networks=tuple(Network(n.settings, n.catalogue, n.formulation == "valve") for n in owners),
        situations=tuple(situation for _, situation in situations),
        network_of=np.array([k for k, network in enumerate(owners) for _ in network.situations]),
        graph=graph,
        pipes=pipes,
        choices=PipeChoices(program, pipes, [(n.catalogue, _live(n)) for n in owners], table, single),
        consumers=Consumers(
            program.columns_of(consumer.demand for consumer in blocks["consumer"]),
            connected,
            (connected >= 0) & (program.lower[connected] < program.upper[connected]),
        ),
        points=_points(each["node"]),
        links=_links(each["arc"], each["node"]),
        loads=_loads(each["consumer"], each["node"], each["producer"]),
        plants=_plants(each["producer"], each["node"]),
        pumps=_pumps(each["pump"], each["arc"]),
        limits=table,
        standard_laws=standard,
        standard_heating=heating,
        replaced_laws=np.zeros(0, np.intp)
        if standard
        else np.setdiff1d(pairs.equations, program.rows_of(intact)),
        prices=_prices(program, owners, blocks) if standard else None,
        blocks=blocks | {"network": owners},
        own_objective=not any(
            _objective(program) is own for n in owners for own in (n.total_cost, n.net_present_value)
        ),
        carries_host=not curves,
    )
    return _scaled(_with_idle_exchangers(district))


def _with_idle_exchangers(district: District) -> District:
    """One that no heat can reach for a while, as in an outage, is idle then, if its zone has another source."""
    while (district.loads.outlet >= 0).any():
        loads, plants, links = district.loads, district.plants, district.links
        reached = np.isfinite(district.hottest_in_reach)
        cut_off = (
            (loads.outlet >= 0) & loads.draws & ~reached & np.isin(loads.consumer, loads.consumer[reached])
        )
        others = plants.in_service & ~np.isin(np.arange(len(plants.point)), loads.outlet[cut_off])
        zone = district.operating_graph.parts(district.choices.buildable[links.arc] & links.open)[
            plants.point
        ]
        if not (idle := cut_off & np.isin(zone[loads.outlet], zone[others])).any():
            break
        in_service = plants.in_service & ~np.isin(np.arange(len(zone)), loads.outlet[idle])
        loads = replace(loads, draws=loads.draws & ~idle, heat=loads.heat * ~idle)
        district = replace(district, loads=loads, plants=replace(plants, in_service=in_service))
    return district


def present_values(district: District) -> Floats:
    """The model's own values, with each arc's price and heat loss made to match the diameter that it has."""
    program, pipes, x = district.program, district.pipes, district.program.start.copy()
    built = (x[pipes.diameter] > 0) & ((x[pipes.built] > 0.5) | ~program.fixed[pipes.built])
    x[pipes.built] = built
    x[pipes.diameter] *= built
    for k, arc in enumerate(district.blocks["arc"]):
        columns = np.array([pipes.price[k], pipes.loss[k]])
        properties = arc.properties(x[pipes.diameter[k]], *x[columns]) if built[k] else (0.0, 0.0)
        x[columns] = np.where(program.fixed[columns], x[columns], properties)
    return district.choices.with_own_properties(district.choices.sizes_in(x), x)


def _objective(program: Program) -> Any:
    """Its expression, without a minus sign."""
    expression = getattr(program.components[0], "expr", None)
    return expression.arg(0) if isinstance(expression, NegationExpression) else expression


@contextmanager
def earlier_solution_undone(model: Any) -> Iterator[None]:
    """Meanwhile, each free variable that still holds what the last solve loaded has its value from before."""
    loaded = [entry for network in networks(model)[:1] for entry in network.last_loaded]
    loaded = [
        (variable, before, after)
        for variable, before, after in loaded
        if variable.value == after and not variable.fixed
    ]
    for variable, before, _ in loaded:
        variable.set_value(before, skip_validation=True)
    try:
        yield
    finally:
        for variable, _, after in loaded:
            variable.set_value(after, skip_validation=True)


def _live(network: Any) -> Settings:
    """With the limits on single pipes as their parameters have them now."""
    names = [name for name in network.catalogue.own if network.component(name) is not None]
    return network.settings.changed(**{name: pyo.value(network.component(name)) for name in names})


def _extracted(model: Any, blocks: dict[str, list[Any]], curves: bool) -> tuple[Program, Pairs]:
    declarations = list(declared(model))
    columns = [variable for variable, _, _ in declarations if variable is not None]
    columns += [consumer.demand for consumer in blocks["consumer"]]
    columns += [v for consumer in blocks["consumer"] for v in vars(consumer).get("drawing", {}).values()]
    for element in (*blocks["arc"], *blocks["producer"], *blocks["pump"]):
        columns += [v for var in element.component_map(pyo.Var).values() for v in var.values()]
    envelopes = (arc.envelope.items() for arc in blocks["arc"])
    skip = {id(row) for rows in envelopes for side, row in rows if not (curves and side in _CURVES)}
    program = extract(model, columns, skip)
    return program, pair_states(program, declarations)


class _Instances:
    """Every element of one kind in every situation of its network."""

    def __init__(self, program: Program, elements: list[Any], situations: list[tuple[Any, Any]]) -> None:
        members = defaultdict(list)
        for k, element in enumerate(elements):
            members[id(element.network)].append(k)
        pairs = [(s, k) for s, (network, _) in enumerate(situations) for k in members[id(network)]]
        self.situation, self.element = np.array(pairs, np.intp).reshape(-1, 2).T
        self.items = [(elements[k], situations[s][1]) for s, k in pairs]
        self.program = program

    def _data(self, name: str) -> list[Any]:
        found = [(vars(element).get(name), situation.name) for element, situation in self.items]
        # Not `get`, which would create a missing item.
        return [c if c is None or not c.is_indexed() else c[t] if t in c else None for c, t in found]  # noqa: SIM401

    def columns(self, *names: str) -> list[Ints]:
        return [self.program.columns_of(self._data(name)) for name in names]

    def limit(self, limit: Limit) -> LimitRows:
        return LimitRows(
            limit, self.program.rows_of(self._data(limit.constraint)), self.element, self.situation
        )

    def among(self, others: "_Instances", related: Callable[[Any], Any]) -> Ints:
        """The number of each one's `related` element in the same situation, or -1."""
        number = {(id(other), situation.name): k for k, (other, situation) in enumerate(others.items)}
        return np.array([number.get((id(related(e)), s.name), -1) for e, s in self.items], np.intp)

    def points(self, nodes: "_Instances", end: int = 0) -> Ints:
        return self.among(nodes, lambda element: element.nodes[end])


def _pipes(program: Program, arcs: list[Any], owners: list[Any]) -> Pipes:
    number = {id(network): k for k, network in enumerate(owners)}
    suit = cache(Catalogue.suit)
    names = "built", "inner_diameter_m", "cost_per_m", "heat_loss_w_per_mk"
    built, diameter, price, loss = (program.columns_of(vars(arc)[name] for arc in arcs) for name in names)
    return Pipes(
        np.array([number[id(arc.network)] for arc in arcs], np.intp),
        np.array([pyo.value(arc.length_m[None]) for arc in arcs], float),
        np.array([pyo.value(arc.cost_factor[None]) for arc in arcs], float),
        *(built, diameter, price, loss),
        np.array([arc.existing_size for arc in arcs], np.intp),
        np.array(
            [
                2e-3 * pyo.value(arc.length_m[None]) * (1 + arc.network.settings.fittings_allowance)
                for arc in arcs
            ],
            float,
        ),
        [suit(arc.network.catalogue, arc.kind) for arc in arcs],
        {
            name: program.columns_of(vars(arc).get(f"pipe_{name}") for arc in arcs)
            for name in {name for n in owners for name in n.catalogue.own}
        },
        np.array([program.rows_of(arc.envelope.get(side) for arc in arcs) for side in _CURVES]),
    )


def _points(nodes: _Instances) -> Points:
    ambient = np.array([situation.ambient_c for _, situation in nodes.items], float)
    dp, supply, back, filled = nodes.columns("dp_kpa", "supply_c", "return_c", "filled")
    levels = (node.static_level[s.name] if "filled" in vars(node) else None for node, s in nodes.items)
    static = nodes.program.columns_of(levels)
    return Points(nodes.situation, nodes.element, ambient, dp, supply, back, filled, static)


def _links(arcs: _Instances, nodes: _Instances) -> Links:
    is_open = np.array([situation.name not in arc.out_in for arc, situation in arcs.items], bool)
    ends = arcs.points(nodes, 0), arcs.points(nodes, 1)
    flow, *rating = arcs.columns("flow_m3_per_s", "peak_factor", "reserve", "reserve_onset")
    return Links(arcs.situation, arcs.element, *ends, is_open, flow, np.array(rating))


def _loads(consumers: _Instances, nodes: _Instances, producers: _Instances) -> Loads:
    value = pyo.value
    connected, valve, bypass, drawing = consumers.columns("connected", "valve", "bypass_valve", "drawing")
    possible = (connected < 0) | (consumers.program.upper[connected] > 0.5)
    heat = np.array([value(c.share(s)) * value(c.demand) for c, s in consumers.items], float)
    load = np.array([value(c.load(s)) / s.share for c, s in consumers.items], float)
    peak = np.array([c.demand.value for c, _ in consumers.items], float) * load.clip(min=1) * possible
    # A period with hours has its mean load throughout, or the year would not add up.
    diverse = (drawing >= 0) & np.array([not c.network.period_of(s).hours for c, s in consumers.items], bool)
    diversity = drawn_shares(peak, load.clip(max=1), np.where(diverse, consumers.situation, -1))
    heat *= diversity * possible
    taps = [
        c.dwellings * (s.peak or bool(s.outage_of)) * (c.network.settings.hot_water != "none")
        for c, s in consumers.items
    ]
    rating = drawing, diverse, peak, load.clip(max=1), diversity, heat, np.array(taps, float)
    warm = np.array([c.min_supply_c is not None and c.demand.value > 0 for c, _ in consumers.items], bool)
    by_demand = consumers.columns("log_drop", "bypass_opening")
    own_states = np.maximum(by_demand, consumers.columns("log_flow", "log_cooling")).T
    arguments = [
        (
            *(c.coldest_supply_c(s), c.coldest_mean_c(s), c.network.settings.room_c),
            *(
                value(c.mean_excess(max(value(c.share(s)), 1e-12))),
                c.fixed_return_c or 0.0,
                c.fixed_drop_k or 0.0,
            ),
            *(
                laws.heat_per_volume(c.network.settings),
                c.design_flow(c.demand.value / value(c.overload)),
                c.design_dp_kpa,
                c.min_dp_kpa,
            ),
        )
        for c, s in consumers.items
    ]
    place, draws = (
        (consumers.situation, consumers.element, consumers.points(nodes)),
        (heat > 0) | (warm & possible),
    )
    outlet = consumers.among(producers, lambda c: c.parent_block().secondary if c.is_side else None)
    return Loads(
        *place, draws, warm, outlet, own_states, valve, bypass, *rating, *np.reshape(arguments, (-1, 10)).T
    )


def _plants(producers: _Instances, nodes: _Instances) -> Plants:
    names = "flow_m3_per_s", "head_kpa", "heat_kw", "supply_c", "installed_kw", "stretch"
    flow, head, heat, supply, installed, stretch = producers.columns(*names)
    upper = producers.program.implied_bounds.upper
    hottest, in_service = upper[supply].clip(max=HOTTEST_C), (upper[flow] > 0) & (upper[heat] > 0)
    hottest = np.minimum(hottest, [p.hottest_c(s.name) for p, s in producers.items])
    place = producers.situation, producers.element, producers.points(nodes)
    wanted = producers.program.columns_of(
        p.set_point(s.name) if p.is_side else None for p, s in producers.items
    )
    return Plants(*place, flow, head, heat, supply, installed, stretch, wanted, hottest, in_service)


def _pumps(pumps: _Instances, arcs: _Instances) -> Pumps:
    columns = pumps.columns("lift_kpa", "installed", "rated_kw", "stretch")
    link = pumps.among(arcs, lambda pump: pump.arc) if pumps.items else pumps.element
    standard = np.array([pump.unchanged and pump.arc.unchanged for pump, _ in pumps.items], bool)
    lift, installed, rated, stretch = columns
    return Pumps(pumps.situation, pumps.element, link, lift, installed, rated, stretch, standard)


def _prices(program: Program, owners: list[Any], blocks: dict[str, list[Any]]) -> Prices | None:
    """Only for one network, whose own cost or net present value is the objective, without a negative price."""
    network, objective, value = owners[0], program.components[0], pyo.value
    sign = program.sense * (-1 if isinstance(getattr(objective, "expr", None), NegationExpression) else 1)
    if len(owners) > 1 or _objective(program) is not (
        network.total_cost if sign > 0 else network.net_present_value
    ):
        return None
    rows, plants, consumers = [], blocks["producer"], blocks["consumer"]
    efficiency = max(
        [value(network.pump_efficiency), *(value(pump.efficiency[None]) for pump in blocks["pump"])]
    )
    for s in network.situations:
        if network.has_periods:
            dues = (p.heat_price(s) + s.hours * network.carbon_price(p.co2_kg_per_kwh) for p in plants)
            lost = heat = min(map(value, dues), default=0.0)
        else:
            carbon = YEAR_HOURS * network.carbon_price(network.least_co2_kg_per_kwh)
            lost, heat = value(network.heat_loss_price + carbon) * (not s.outage_of), 0.0
        rows.append(
            (
                value(network.pumping_price(s, efficiency)),
                1e3 * value(network.friction_per_w) * s.peak,
                lost,
                heat,
            )
        )
    outlay, revenue = np.reshape([outlay_and_revenue(consumer) for consumer in consumers], (-1, 2)).T
    installing = (
        value(plant.capacity_cost_per_kw[None])
        for plant in plants
        if plant.component("installed_kw") is not None
    )
    upkeep = network.present_value * network.price_or_zero("maintenance_share")
    investment, constant = (
        value(1 + upkeep - network.price_or_zero("grant_share")),
        -value(network.price_or_zero("grant_amount")),
    )
    pumping, friction, lost, delivered = np.array(rows).T
    return (
        Prices(pumping, friction, lost, delivered, outlay, revenue * (sign < 0), investment, constant)
        if min(np.min(rows), *installing, investment, value(network.price_or_zero("carbon_per_t"))) >= 0
        else None
    )


def _scaled(district: District) -> District:
    """With sizes for the controls, and for those bounds of states that are zero and so give no scale."""
    program, plants, loads, count = (
        district.program,
        district.plants,
        district.loads,
        len(district.situations),
    )
    demand = np.bincount(loads.situation, district.least_flows, count).clip(min=1e-6)[plants.situation]
    heat = np.bincount(loads.situation, loads.heat, count).max(initial=0) or 1.0
    scale, row_scale = (
        np.r_[program.nominal, 0.0],
        np.r_[program.row_scale, 0.0],
    )  # the last entry takes each -1
    scale[plants.flow], scale[plants.supply], scale[plants.installed] = demand, TEMPERATURE_SCALE_K, heat
    scale[plants.set_point] = TEMPERATURE_SCALE_K
    scale[np.r_[plants.head, district.points.static, district.pumps.lift]] = HEAD_SCALE_KPA
    scale[district.pumps.rated] = HEAD_SCALE_KPA * demand.max(initial=0)
    scale[district.consumers.peak] = program.start[district.consumers.peak].clip(min=1.0)
    pumps = np.r_[plants.flow, plants.head]
    row_scale[program.bound_row[pumps]], row_scale[district.limits["installation"]] = scale[pumps], heat
    nominal = np.r_[0.1 * demand, scale[plants.head]]
    program = program.changed(
        nominal=(pumps, nominal), row_scale=(np.arange(len(row_scale) - 1), row_scale[:-1])
    )
    return replace(district, program=program, scale=scale[:-1])
