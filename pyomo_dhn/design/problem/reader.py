"""Reads a Pyomo model into a `District`, once for each solve."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...blocks.arc import ArcData
from ...blocks.declarations import PRESSURE_SCALE_KPA, TEMPERATURE_SCALE_K, Like, Limit, Meaning, Relief, Role
from ...blocks.drawer import DrawerData
from ...blocks.element import ElementData
from ...blocks.feeder import INSTALLATION, FeederData
from ...blocks.loading import still_loaded
from ...blocks.network import networks
from ...blocks.node import TRANSIT, NodeData
from ...blocks.pump import PumpData
from ...blocks.roster import Roster
from ...blocks.storage import BALANCE, LAYERS, ROOM
from ...case import Settings
from ...engine.arrays import without
from ...engine.extract import extract
from ...engine.numbering import UNNUMBERED
from ...engine.probe import NO_PROBE, Probe
from ...engine.program import Floats, Ints, Program
from ...engine.states import Pairs, declared, pair_states, with_nominals
from ..algorithms.graph import Graph
from ..parameters import Parameters
from .district import District, Network
from .index import Consumers, Gates, Pipes
from .instances import (
    Draws,
    Instances,
    read_links,
    read_loads,
    read_pipes,
    read_plants,
    read_points,
    read_pumps,
    read_tanks,
)
from .limits import NO_ROWS, LimitRows, Limits
from .pipe_choices import PipeChoices
from .pressure_rows import pressure_rows
from .prices import bare_objective, read_prices
from .restating import Restatements, restatements
from .timing import read_timing, with_given_digs

#: The kinds of element that the search knows. Any other is of the kind "element".
KINDS = {"arc": ArcData, "node": NodeData, "pump": PumpData, "producer": FeederData, "consumer": DrawerData}
_CURVES = ("price", "heat_loss")
#: Newton's tolerance on a plant's flow is absolute under this share of the demand.
NOMINAL_FEED = 0.1
#: A tank's content and volume are scaled by so many hours of the highest load.
TANK_HOURS = 4.0
SECONDS_PER_HOUR = 3600
Blocks = dict[str, Roster]


def read_district(
    model: Any,
    curves: bool = False,
    simulating: bool = False,
    parameters: Parameters | None = None,
    probe: Probe = NO_PROBE,
    afresh: bool = False,
) -> District:
    """`curves` also extracts the catalogue's smooth curves, which only continuous diameters need.

    While `simulating`, consumers keep the substations of the last solve. `afresh`, no trench is dug twice yet.
    """
    owners = networks(model)
    for network in owners:
        network.simulating = simulating
        network.refresh()
    with _variables_following(owners) if simulating else nullcontext():
        return _read(model, owners, curves, parameters or Parameters(), probe, afresh)


@contextmanager
def _variables_following(owners: list[Any]) -> Iterator[None]:
    """Meanwhile, a variable that a constraint ties to a variable argument has the value that this asks for."""
    elements = [element for network in owners for element in network.roster(ElementData).awake]
    tied = [pair for element in elements for pair in element.derived() if not pair[0].is_fixed()]
    before = [variable.value for variable, _ in tied]
    try:
        for variable, source in tied:
            value = pyo.value(source, exception=False)
            variable.set_value(variable.value if value is None else value, skip_validation=True)
        yield
    finally:
        for (variable, _), value in zip(tied, before, strict=True):
            variable.set_value(value, skip_validation=True)


def _read(
    model: Any, owners: list[Any], curves: bool, parameters: Parameters, probe: Probe, afresh: bool
) -> District:
    restated = restatements(model, owners)
    blocks = _by_kind(owners)
    alike = {kind: roster.representatives for kind, roster in blocks.items()}
    elements = [element for found in alike.values() for element in found]
    draws = {id(drawer): drawer.draw() for drawer in alike["consumer"]}
    # As columns, the probabilities can be changed to price a design in each future.
    chances = [chance for network in owners for chance in (network.component("probability") or {}).values()]
    probe = replace(probe, inputs=(*probe.inputs, *chances))
    program, pairs = _extracted(model, alike, draws, restated, curves, probe)

    def as_declared(element: Any) -> bool:
        return element.unchanged and id(element) not in restated.altered

    situations = [(network, situation) for network in owners for situation in network.situations]
    each = {kind: Instances(program, found, situations) for kind, found in blocks.items()}
    limits = _limits(each, restated)
    pipes = read_pipes(program, blocks["arc"], owners)
    program = _with_least_losses(program, pipes, blocks["arc"])
    links = read_links(each["arc"], each["node"])
    timing = read_timing(each["arc"], owners, [situation for _, situation in situations])
    if timing is not None:
        program = with_given_digs(program, timing, links.arc, links.situation, afresh)
        links = replace(links, open=links.open & (timing.unlaid.read(program.start, otherwise=0.0) < 0.5))
    streets, graph = _graphs(blocks, limits)
    meanings = _meanings(program, elements)
    loads = read_loads(each["consumer"], draws, each["node"], each["producer"])
    heating = all(map(as_declared, (*owners, *alike["node"], *alike["consumer"], *alike["producer"])))
    has_exchangers = not loads.uses_heat.all() or any(
        feeder.source is not None for feeder in alike["producer"]
    )
    is_unchanged = heating and all(map(as_declared, (*alike["arc"], *alike["pump"])))
    standard = is_unchanged and not has_exchangers
    is_priced = is_unchanged and all(as_declared(feeder.listed_as) for feeder in alike["producer"])
    objective, _ = bare_objective(program)
    district = District(
        program=program,
        pairs=pairs,
        scale=program.nominal,
        roles=_roles(meanings),
        gates=_gates(program, elements),
        networks=tuple(Network(n.settings, n.catalogue, has_valves=n.formulation == "valve") for n in owners),
        situations=tuple(situation for _, situation in situations),
        network_of=np.array([k for k, network in enumerate(owners) for _ in network.situations]),
        graph=graph,
        pipes=pipes,
        choices=PipeChoices(program, pipes, [(n.catalogue, _live(n)) for n in owners], limits, streets),
        consumers=_consumers(program, blocks["consumer"], draws),
        points=read_points(each["node"]),
        links=links,
        timing=timing,
        loads=loads,
        plants=read_plants(each["producer"], each["node"]),
        tanks=read_tanks(each["producer"]),
        pumps=read_pumps(each["pump"], each["arc"], as_declared),
        limits=limits,
        standard_laws=standard,
        standard_heating=heating,
        replaced_laws=NO_ROWS if standard else _replaced_laws(program, pairs, elements),
        prices=read_prices(program, owners, blocks) if is_priced else None,
        blocks={kind: list(roster) for kind, roster in blocks.items()} | {"network": owners},
        own_objective=not any(objective is own for network in owners for own in network.objectives),
        carries_host=not curves,
        parameters=parameters,
    )
    district = _scaled(_with_idle_exchangers(_with_tanks_in_reach(district)), meanings)
    return replace(district, pressure_rows=pressure_rows(district))


def _by_kind(owners: list[Any]) -> Blocks:
    blocks: dict[str, list[Any]] = {kind: [] for kind in (*KINDS, "element")}
    kind_of: dict[type, str] = {}
    for network in owners:
        for element in network.elements(ElementData):
            if type(element) not in kind_of:
                kinds = (kind for kind, base in KINDS.items() if isinstance(element, base))
                kind_of[type(element)] = next(kinds, "element")
            blocks[kind_of[type(element)]].append(element)
    return {kind: Roster(elements) for kind, elements in blocks.items()}


def _extracted(
    model: Any, alike: dict[str, list[Any]], draws: Draws, restated: Restatements, curves: bool, probe: Probe
) -> tuple[Program, Pairs]:
    """What the search reads or sets gets a column, even if no row uses it. `alike` has the representatives by kind."""
    declarations = list(declared(model))
    columns = [(state.block, state.variable) for state in declarations if state.variable is not None]
    for drawer in alike["consumer"]:
        draw = draws[id(drawer)]
        shares = () if draw.drawing is None else draw.drawing.values()
        columns += [(drawer, data) for data in (draw.peak_kw, *shares)]
    tanks = [feeder.tank for feeder in alike["producer"] if feeder.tank is not None]
    for element in (*alike["arc"], *alike["producer"], *alike["pump"], *tanks):
        variables = element.component_map(pyo.Var).values()
        columns += [(element, data) for variable in variables for data in variable.values()]
    kept = _CURVES if curves else ()
    skip = {id(row) for arc in alike["arc"] for side, row in arc.envelope.items() if side not in kept}
    loose = [bounds for feeder in alike["producer"] for bounds in feeder.loose_bounds()]
    program = extract(model, columns, skip, restated.stand_ins, loose, probe)
    program = with_nominals(program, declarations)
    return program, pair_states(program, declarations)


def _with_least_losses(program: Program, pipes: Pipes, arcs: Roster) -> Program:
    """A heat loss that is free is at least the catalogue's, unless the user has deactivated that row."""
    free = np.flatnonzero(pipes.loss_is_free)
    if not len(free):
        return program
    least = program.lower[pipes.loss[free]].clip(min=0)
    for k, arc in enumerate(arcs.only(pipes.loss_is_free)):
        if arc.catalogue["heat_loss"].active:
            _, of_catalogue = arc.properties(arc.inner_diameter_m.value, arc.cost_per_m.value, 0.0)
            least[k] = max(least[k], of_catalogue)
    columns = pipes.loss[free]
    return program.changed(lower=(columns, least), start=(columns, np.maximum(program.start[columns], least)))


def _limits(each: dict[str, Instances], restated: Restatements) -> Limits:
    """In the order of their reliefs. A limit that holds in all situations at once is entered in each."""
    found = []
    for kind, instances in each.items():
        entries: dict[Limit, list[tuple[Ints, Ints]]] = defaultdict(list)  # of items and their rows
        for element, members, positions in instances.elements.groups():
            for own in element.declared_limits:
                rows = instances.program.constraints.find_tiled(restated.holder(own), members)
                situations = element.network.situations
                for t in [s.name for s in situations] if own.situation is None else [own.situation]:
                    entries[own.limit].append((instances.numbers(positions, t), rows))
        for limit, listed in entries.items():
            item, rows = (np.concatenate(parts) for parts in zip(*listed, strict=True))
            order = np.argsort(item, kind="stable")
            order = order[rows[order] != UNNUMBERED]
            if len(order):
                item = item[order]
                found.append(
                    LimitRows(
                        limit=limit,
                        kind=kind,
                        rows=rows[order],
                        element=instances.element[item],
                        situation=instances.situation[item],
                        item=item,
                    )
                )
    return Limits(tuple(sorted(found, key=lambda rows: list(Relief).index(rows.limit.relief))))


def _meanings(program: Program, elements: list[Any]) -> dict[Meaning, Ints]:
    """The columns of the variables that were declared with each."""
    variables: dict[Meaning, dict[int, tuple[Any, Any]]] = defaultdict(dict)
    for element in elements:
        for variable, meaning in element.declared_variables:
            variables[meaning][id(variable)] = (variable.parent_block(), variable)
    found = {}
    for meaning, distinct in variables.items():
        each = ((block, data) for block, variable in distinct.values() for data in variable.values())
        found[meaning] = program.variables.gather(each).numbers
    return found


def _roles(meanings: dict[Meaning, Ints]) -> dict[Role, Ints]:
    return {
        role: np.concatenate(
            [NO_ROWS, *(columns for meaning, columns in meanings.items() if meaning.role is role)]
        )
        for role in Role
    }


def _gates(program: Program, elements: list[Any]) -> Gates:
    gates = [
        (element, gate.variable[t], gate.choice[t] if gate.choice.is_indexed() else gate.choice)
        for element in elements
        for gate in element.declared_gates
        for t in gate.situations
    ]
    column = program.variables.gather((element, variable) for element, variable, _ in gates)
    choice = program.variables.gather((element, choice) for element, _, choice in gates)
    used = column.present & choice.present
    return Gates(column=column[used].numbers, choice=choice[used].numbers)


def _consumers(program: Program, drawers: Roster, draws: Draws) -> Consumers:
    connected = drawers.numbers(program.variables, lambda drawer: draws[id(drawer)].connected)
    return Consumers(
        peak=drawers.numbers(program.variables, lambda drawer: draws[id(drawer)].peak_kw).numbers,
        connected=connected,
        optional=connected.read(program.lower < program.upper, otherwise=False),
    )


def _graphs(blocks: Blocks, limits: Limits) -> tuple[Graph, Graph]:
    """In the first, every node without transit is a leaf. In the second, water may leave those with a plant."""
    nodes = blocks["node"]

    def node_of(kind: str, end: int) -> Ints:
        return nodes.positions(blocks[kind].related(lambda element: element.nodes[end])).numbers

    closed = np.zeros(len(nodes), bool)
    for found in limits:
        if found.limit == TRANSIT:
            closed[found.element] = True
    has_plant = np.isin(np.arange(len(nodes)), node_of("producer", 0))
    streets = Graph(nodes=len(nodes), first=node_of("arc", 0), second=node_of("arc", 1), leaves=closed)
    return streets, replace(streets, leaves=closed & ~has_plant)


def _replaced_laws(program: Program, pairs: Pairs, elements: list[Any]) -> Ints:
    intact = program.constraints.gather((element, data) for element in elements for data in element.intact)
    return without(pairs.equations, intact.numbers)


def _live(network: Any) -> Settings:
    """With the limits on single pipes as their parameters have them now."""
    names = [name for name in network.catalogue.own if network.component(name) is not None]
    return network.settings.changed(**{name: pyo.value(network.component(name)) for name in names})


def _with_tanks_in_reach(district: District) -> District:
    """A tank is as hot as the plants that can fill it in its day, and in service where none of those is."""
    plants = district.plants
    tanks = district.tanks
    if not plants.is_tank.any():
        return district
    zone = district.operating_graph.parts(district.usable_links)[plants.point]
    hottest_in_zone = np.zeros(zone.max() + 1)
    np.maximum.at(hottest_in_zone, zone, plants.hottest * plants.in_service)
    hottest_in_day = np.zeros(len(tanks.day))
    np.maximum.at(hottest_in_day, tanks.day, hottest_in_zone[zone[tanks.plant]])
    hottest = np.where(plants.is_tank, 0.0, plants.hottest)
    hottest[tanks.plant] = hottest_in_day[tanks.day]
    stores = plants.stores & (hottest > 0)
    is_alone = stores & (hottest_in_zone[zone] == 0)
    plants = replace(plants, hottest=hottest, stores=stores, in_service=plants.in_service | is_alone)
    return replace(district, plants=plants)


def _with_idle_exchangers(district: District) -> District:
    """One that no heat can reach for a while, as in an outage, is idle then, if its zone has another source."""
    while district.loads.outlet.present.any():
        loads = district.loads
        plants = district.plants
        reached = np.isfinite(district.hottest_in_reach)
        at_other_times = np.isin(loads.consumer, loads.consumer[reached])
        cut_off = loads.outlet.present & loads.draws & ~reached & at_other_times
        others = plants.in_service.copy()
        others[loads.outlet[cut_off].numbers] = False
        zone = district.operating_graph.parts(district.usable_links)[plants.point]
        idle = cut_off & loads.outlet.read(np.isin(zone, zone[others]), otherwise=False)
        if not idle.any():
            break
        in_service = plants.in_service.copy()
        in_service[loads.outlet[idle].numbers] = False
        loads = replace(loads, draws=loads.draws & ~idle, heat=loads.heat * ~idle)
        district = replace(district, loads=loads, plants=replace(plants, in_service=in_service))
    return district


def _scaled(district: District, meanings: dict[Meaning, Ints]) -> District:
    """With sizes for the controls, and for those bounds of states that are zero and so give no scale."""
    program = district.program
    plants = district.plants
    loads = district.loads
    count = len(district.situations)
    demand = np.bincount(loads.situation, district.least_flows, count).clip(min=1e-6)[plants.situation]
    most_flow = demand.max(initial=0)
    most_heat = np.bincount(loads.situation, loads.heat, count).max(initial=0) or 1.0
    sizes = {
        Like.flow: most_flow,
        Like.heat: most_heat,
        Like.content: TANK_HOURS * most_heat,
        Like.volume: TANK_HOURS * SECONDS_PER_HOUR * most_flow,
        Like.pumping: PRESSURE_SCALE_KPA * most_flow,
    }

    scale = program.nominal.copy()
    for meaning, columns in meanings.items():
        if meaning.scale is not None:
            scale[columns] = sizes[meaning.scale] if isinstance(meaning.scale, Like) else meaning.scale
    scale[plants.flow] = demand  # each in its own situation
    scale[district.tanks.charge] = demand[district.tanks.plant]
    scale[plants.set_point.numbers] = TEMPERATURE_SCALE_K
    scale[district.consumers.peak] = program.start[district.consumers.peak].clip(min=1.0)

    pumping = np.r_[plants.flow, plants.head]
    bounded = pumping[np.isfinite(program.lower[pumping]) | np.isfinite(program.upper[pumping])]
    row_scale = program.row_scale.copy()
    row_scale[program.bound_rows(bounded)] = scale[bounded]
    row_scale[district.limits[INSTALLATION]] = most_heat
    for limit in (BALANCE, ROOM, LAYERS):
        row_scale[district.limits[limit]] = sizes[Like.content]
    for pair in program.restated:
        row_scale[pair.own_row] *= row_scale[pair.row] / program.row_scale[pair.row]
    program = program.changed(
        nominal=(pumping, np.r_[NOMINAL_FEED * demand, scale[plants.head]]),
        row_scale=(np.arange(len(row_scale)), row_scale),
    )
    return replace(district, program=program, scale=scale)


def present_values(district: District) -> Floats:
    """The model's own values, with each arc's price and heat loss made to match the diameter that it has."""
    program = district.program
    pipes = district.pipes
    x = program.start.copy()
    built = (x[pipes.diameter] > 0) & ((x[pipes.built] > 0.5) | ~program.fixed[pipes.built])
    x[pipes.built] = built
    x[pipes.diameter] *= built
    for k, arc in enumerate(Roster(district.blocks["arc"]).like):
        columns = np.array([pipes.price[k], pipes.loss[k]])
        properties = np.zeros(2)
        if built[k]:
            digging = np.array([pipes.digging[k], 0.0])
            given = x[columns] - digging * (x[pipes.price[k]] != 0)
            properties[:] = arc.properties(x[pipes.diameter[k]], *given)
            properties += digging * (not arc.keeps(x[pipes.diameter[k]], given[0]))
        stays = program.fixed[columns] | [False, pipes.loss_is_free[k]]
        x[columns] = np.where(stays, x[columns], properties)
    return district.choices.with_own_properties(district.choices.sizes_in(x), x)


@contextmanager
def earlier_solution_undone(model: Any) -> Iterator[None]:
    """Meanwhile, each free variable that still holds what the last solve loaded has its value from before."""
    loaded = [
        entry for network in networks(model)[:1] for entry in still_loaded(network) if not entry[0].fixed
    ]
    for variable, before, _ in loaded:
        variable.set_value(before, skip_validation=True)
    try:
        yield
    finally:
        for variable, _, after in loaded:
            variable.set_value(after, skip_validation=True)
