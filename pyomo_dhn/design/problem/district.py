"""A model's networks as arrays that nothing can change."""

from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...blocks.catalogue import Catalogue
from ...blocks.declarations import Relief, Role
from ...blocks.feeder import INSTALLATION
from ...blocks.labels import label
from ...blocks.node import TRANSIT
from ...blocks.producer import MAX_MWH
from ...blocks.situation import Situation
from ...case import Settings
from ...engine.arrays import common, union, without
from ...engine.program import Bounds, Floats, Ints, Mask, Program
from ...engine.rows import Rows
from ...engine.states import Pairs
from ..algorithms.graph import Graph
from ..parameters import Parameters
from .index import Consumers, Gates, Links, Loads, Pipes, Plants, Points, Pumps, Tanks
from .limits import NO_PRESSURE_ROWS, Limits, PressureRows
from .pipe_choices import PipeChoices
from .prices import Prices
from .slopes import Slopes, read_slopes, running_slopes
from .ties import Ties
from .timing import Timing

OBJECTIVE = np.zeros(1, np.intp)
#: Continuous linear variables, above which a host is faster in HiGHS than in IPOPT.
LARGE_HOST = 150
#: Whether a variable with one of these roles is a control depends on the layout.
_SET_WITH_THE_LAYOUT = (
    Role.feed,
    Role.head,
    Role.valve,
    Role.bypass,
    Role.layout,
    Role.choice,
    Role.commitment,
    Role.charge,
)


@dataclass(frozen=True)
class Network:
    settings: Settings
    catalogue: Catalogue
    has_valves: bool


@dataclass(frozen=True)
class District:
    """To vary one, use `dataclasses.replace` and `Program.changed`."""

    program: Program
    pairs: Pairs
    scale: Floats  # per column, the size of a step in it
    roles: dict[Role, Ints]  # the columns that were declared with each
    gates: Gates
    networks: tuple[Network, ...]
    situations: tuple[Situation, ...]
    network_of: Ints  # per situation
    graph: Graph
    pipes: Pipes
    choices: PipeChoices
    consumers: Consumers
    points: Points
    links: Links
    loads: Loads
    plants: Plants
    tanks: Tanks
    pumps: Pumps
    timing: Timing | None  # with stages or scenarios
    limits: Limits
    standard_laws: bool  # whether every element still has the equations that it was built with
    standard_heating: bool  # the same but for the arcs, whose own equations are those of pressure alone
    replaced_laws: Ints  # the state equations that the user wrote, or rewrote
    prices: Prices | None  # None for any other objective
    blocks: dict[str, list[Any]]  # by kind, for their names
    own_objective: bool  # whether the user has added to it, or written another
    carries_host: bool  # whether HiGHS may take the linear part of a large host
    parameters: Parameters
    pressure_rows: PressureRows = NO_PRESSURE_ROWS  # found from all the rest

    def __post_init__(self) -> None:
        for part in (self, self.choices, *filter(is_dataclass, vars(self).values()), *self.limits):
            for array in vars(part).values():
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False

    def name(self, kind: str, number: int) -> str:
        return label(self.blocks[kind][number])

    # The network

    @cached_property
    def operating_graph(self) -> Graph:
        """Of points and links."""
        leaves = ~self.graph.passable[self.points.node]
        return Graph(nodes=len(leaves), first=self.links.first, second=self.links.second, leaves=leaves)

    @property
    def usable_links(self) -> Mask:
        return self.choices.buildable[self.links.arc] & self.links.open

    @cached_property
    def no_transit(self) -> Mask:
        """Per node, whether it may have only one built arc. Those without a plant are the graph's leaves."""
        closed = self.limits.by_item(TRANSIT, "node", len(self.points.node)).present
        return np.isin(np.arange(self.graph.nodes), self.points.node[closed])

    @cached_property
    def needs(self) -> Mask:
        """Per node, whether it needs water at some time."""
        return np.isin(np.arange(self.graph.nodes), self.points.node[self.loads.point[self.loads.draws]])

    @cached_property
    def services(self) -> Mask:
        """Per arc. One without a kind is a service if it can lead to nothing but the consumers at one of its ends."""
        graph = self.graph
        is_end = ~graph.passable | (graph.degrees(np.ones(len(graph.first), bool)) == 1)
        is_house = is_end & np.isin(
            np.arange(graph.nodes), self.points.node[self.loads.point[self.loads.uses_heat]]
        )
        is_house[self.points.node[self.plants.point]] = False
        has_no_kind = np.array([kind is None for kind in self.pipes.kind], bool)
        return (self.pipes.kind == "service") | (has_no_kind & graph.touching(is_house))

    @cached_property
    def sources(self) -> Ints:
        """The nodes that have a plant in service."""
        plants = self.plants
        return np.unique(self.points.node[plants.point[plants.in_service & ~plants.is_tank]])

    @cached_property
    def sites(self) -> Ints:
        """The nodes that have such a plant, or a tank."""
        return np.unique(self.points.node[self.plants.point[self.plants.may_feed]])

    @cached_property
    def commits(self) -> bool:
        """Whether only the dispatch can say what runs: where plants have binaries, and with tanks."""
        return len(self.roles[Role.commitment]) > 0

    @property
    def has_long_year(self) -> bool:
        return len(self.situations) > self.parameters.many_situations * len(self.networks)

    def net_heats(self, x: Floats) -> Floats:
        """Per plant. That of a tank that charges is negative."""
        return self.tanks.net(x[self.plants.heat], x[self.tanks.charge_heat])

    def net_flows(self, x: Floats) -> Floats:
        return self.tanks.net(x[self.plants.flow], x[self.tanks.charge])

    @cached_property
    def hottest_in_reach(self) -> Floats:
        """Per load, the warmest water that candidate arcs could bring it. Minus infinity if there is none."""
        graph = self.operating_graph
        feeding = self.plants.point[self.plants.in_service]
        part = graph.parts(self.usable_links)
        hottest = np.full(graph.nodes, -np.inf)
        may_feed = self.plants.may_feed
        np.maximum.at(hottest, part[self.plants.point[may_feed]], self.plants.hottest[may_feed])
        reached = np.isin(self.loads.point, graph.rooted(self.usable_links, feeding).order)
        return np.where(reached, hottest[part[self.loads.point]], -np.inf)

    @cached_property
    def servable(self) -> Mask:
        """Per consumer, whether it is allowed to be connected and hot enough water can always reach it."""
        loads = self.loads
        too_cold = (loads.coldest_c >= self.hottest_in_reach) & self.standard_heating
        lacking = loads.draws & (np.isinf(self.hottest_in_reach) | too_cold)
        allowed = self.consumers.wanted_in(self.program.upper)
        return allowed & (np.bincount(loads.consumer, lacking, len(allowed)) == 0)

    @cached_property
    def least_flows(self) -> Floats:
        """Each load's flow if its situation's hottest water reached it without loss."""
        hottest = np.zeros(len(self.situations))
        np.maximum.at(hottest, self.plants.situation, self.plants.hottest * self.plants.may_feed)
        flows = self.loads.flows_at(hottest[self.loads.situation])
        return np.where(np.isfinite(flows), flows, 0.0)

    @cached_property
    def least_flows_in_reach(self) -> Floats:
        """The same for the hottest water that can reach each load, which is colder behind an exchanger."""
        flows = self.loads.flows_at(self.hottest_in_reach.clip(min=0))
        return np.where(np.isfinite(flows), flows, self.least_flows)

    @cached_property
    def governing(self) -> Mask:
        """Per situation, whether it is the period in which the most water flows in its network."""
        flow = np.bincount(self.loads.situation, self.least_flows, len(self.situations))
        flow = np.where([situation.outage_of is None for situation in self.situations], flow, -np.inf)
        fullest = {self.network_of[k]: k for k in np.argsort(flow, kind="stable").tolist()}
        return np.isin(np.arange(len(flow)), list(fullest.values()))

    def supply_in_reach(self, x: Floats) -> Floats:
        """Per arc, the hottest water that the plants of its zone feed."""
        zone = self.graph.parts(self.choices.buildable)
        hottest = np.zeros(self.graph.nodes)
        np.maximum.at(hottest, zone[self.points.node[self.plants.point]], x[self.plants.supply])
        return hottest[zone[self.graph.first]]

    def largest_flows(self, x: Floats) -> Floats:
        """The most that each arc is rated for in any situation."""
        flow = np.zeros(len(self.pipes.length))
        np.maximum.at(flow, self.links.arc, self.links.rated_flows(x))
        return flow

    # Who sets which columns

    @property
    def bounds(self) -> Bounds:
        return self.program.implied_bounds

    def columns(self, *roles: Role) -> Ints:
        return np.concatenate([self.roles[role] for role in roles])

    @cached_property
    def other_variables(self) -> Ints:
        """Free variables whose role does not depend on the layout: a host model's, for one."""
        program = self.program
        free = ~program.fixed & (program.incidence[: program.first_bound_row].getnnz(axis=0) > 0)
        free[np.r_[self.pipes.chosen_columns, self.pairs.states, self.columns(*_SET_WITH_THE_LAYOUT)]] = False
        return np.flatnonzero(free)

    @cached_property
    def carried(self) -> Ints:
        """The linear variables of a host that has many, which HiGHS sets."""
        program = self.program
        linear = self.other_variables[~program.nonlinear[self.other_variables]]
        linear = without(linear, self.columns(Role.capacity, Role.static_pressure, Role.content))
        linear = linear[program.incidence[self.pairs.equations].getnnz(axis=0)[linear] == 0]
        is_large = (~program.integer[linear]).sum() > LARGE_HOST
        return linear if is_large and self.carries_host else linear[:0]

    @cached_property
    def hosted(self) -> Ints:
        """All that HiGHS sets: those, and the host's integers."""
        return union(self.carried, self.other_variables[self.program.integer[self.other_variables]])

    @cached_property
    def shaping_binaries(self) -> Ints:
        """The host's binaries that enter the state equations, directly or through one constraint."""
        program = self.program
        hosted = self.hosted
        binaries = hosted[
            program.integer[hosted] & (program.lower[hosted] == 0) & (program.upper[hosted] == 1)
        ]
        entering = common(program.incidence[self.pairs.equations].indices, self.other_variables)
        ties = np.flatnonzero(program.touching(entering))
        return common(
            binaries,
            program.incidence[common(ties, np.r_[self.own_rows, self.pairs.equations])].indices,
        )

    @cached_property
    def other_controls(self) -> Ints:
        """The continuous `other_variables` that IPOPT sets."""
        return without(self.other_variables, self.hosted)

    @cached_property
    def own_lifts(self) -> tuple[Ints, Ints, Ints]:
        """Pumps that the user wrote: each link whose equation has a control in it, that equation, and the control."""
        is_state, at = self.pairs.find(self.links.flow)
        links = np.flatnonzero(is_state)
        rows = self.pairs.equations[at]
        columns = without(self.other_controls, self.pumps.lift)
        found = self.program.incidence[rows][:, columns].tocoo()
        controlled, first = np.unique(found.row, return_index=True)
        own = ~np.isin(links[controlled], self.pumps.link)
        return links[controlled[own]], rows[controlled[own]], columns[found.col[first[own]]]

    # Who meets which rows

    @cached_property
    def carried_rows(self) -> Ints:
        return 1 + np.flatnonzero(self.program.touching(self.carried)[1 : self.program.first_bound_row])

    @cached_property
    def restated_rows(self) -> Ints:
        """Limits as the user wrote them anew. The declared forms stand in for them, so they are only checked."""
        return np.array([pair.own_row for pair in self.program.restated], np.intp)

    @cached_property
    def hydraulic_rows(self) -> Ints:
        """The limits that sizing meets by itself."""
        limits = self.limits.relieved_by(Relief.pipe, Relief.route, Relief.pressure)
        return np.r_[limits, self.program.bound_rows(self.plants.head)]

    @cached_property
    def general_rows(self) -> Ints:
        """Constraints that only the general optimizer understands: the user's, above all."""
        program = self.program
        known = [
            OBJECTIVE,
            self.hydraulic_rows,
            self.limits.relieved_by(Relief.plants, Relief.setting),
            self.pairs.equations,
            self.choices.settled_rows,
            self.pipes.curve_rows,
            self.carried_rows,
            self.restated_rows,
            self._caps_on_heat(),
        ]
        unknown = without(np.arange(program.first_bound_row), np.concatenate(known))
        other_states = without(self.pairs.states, self.columns(Role.feed, Role.head))
        return np.r_[unknown, program.bound_rows(other_states)]

    def _caps_on_heat(self) -> Ints:
        """Rows that only bound one plant's heat from above, which the search knows as its capacity."""
        rows, columns, weights = self.program.lone_rows
        floor = np.where(weights > 0, self.program.row_lower[rows], self.program.row_upper[rows])
        return rows[np.isin(columns, self.plants.heat) & np.isinf(floor)]

    @cached_property
    def own_rows(self) -> Ints:
        """Those of the general rows that are no declared limits."""
        return without(self.general_rows, self.limits.relieved_by(Relief.unknown))

    @property
    def has_own_terms(self) -> bool:
        return bool(self.own_objective or len(self.own_rows) or len(self.hosted))

    @property
    def has_more_than_peaks(self) -> bool:
        """Whether the user's rows or further situations may give plants a reason to share."""
        return len(self.own_rows) > 0 or len(self.situations) > len(self.networks)

    @cached_property
    def plants_differ(self) -> bool:
        """Whether something other than distance may favour one plant at some time: prices, outages, the user's rows."""
        plants = self.plants
        dearest = np.full(len(self.situations), -np.inf)
        np.maximum.at(dearest, plants.situation, self.slopes.heat)
        prices_differ = (self.slopes.heat < dearest[plants.situation]).any() or np.ptp(
            self.slopes.capacity
        ) > 0
        is_out_at_times = not (plants.in_service.all() and self.links.open.all())
        return bool(
            prices_differ or is_out_at_times or len(self.own_rows) or self.commits or self.has_yearly_caps
        )

    @property
    def has_yearly_caps(self) -> bool:
        return len(self.limits[MAX_MWH]) > 0

    @cached_property
    def pipes_are_named(self) -> bool:
        """Whether a constraint of the user's ties the pipes of several arcs together, or to anything else."""
        return bool(
            self.program.touching(self.pipes.chosen_columns)[np.r_[self.own_rows, self.carried_rows]].any()
        )

    @cached_property
    def plants_are_priced(self) -> bool:
        """Whether `slopes` and the bounds say all about the choice between plants."""
        plants = self.plants
        program = self.program
        columns = np.r_[plants.heat, plants.flow, plants.installed.numbers]
        unplanned_rows = np.r_[without(self.own_rows, self.ties.users_rows), self.carried_rows]
        is_tied = program.touching(np.r_[columns, self.ties.others])[unplanned_rows].any()
        has_valves = any(network.has_valves for network in self.networks)
        _, hours = self.pairs.find(plants.hours.numbers)
        return not (is_tied or has_valves) and self.ties.prices_are_known(
            program, self.pairs.equations[hours]
        )

    @cached_property
    def ties(self) -> Ties:
        """The user's rows count only where the dispatch has to choose in any case. Otherwise IPOPT does that better."""
        plants = self.plants
        tanks = self.tanks
        sizes = common(self.roles[Role.capacity], self.program.incidence[self.limits[INSTALLATION]].indices)
        others = np.r_[
            plants.installed.numbers, sizes, tanks.volume, tanks.stored, self.roles[Role.commitment]
        ]
        return Ties.of(
            self.program,
            declared=np.r_[self.limits[INSTALLATION], self.limits.relieved_by(Relief.plants)],
            own_rows=self.own_rows if self.commits else self.own_rows[:0],
            heats=np.r_[plants.heat, tanks.charge_heat],
            others=np.unique(others),
            given=np.r_[plants.supply, plants.hours.numbers, tanks.hot, tanks.cold],
        )

    def slopes_at(self, x: Floats) -> Slopes:
        """A heat pump's heat costs what its temperature in `x` makes it."""
        if not (self.plants_are_priced and self.program.nonlinear[self.plants.heat].any()):
            return self.slopes
        return replace(self.slopes, heat=running_slopes(self.program, self.plants, x, self.plants.heat))

    @cached_property
    def slopes(self) -> Slopes:
        return read_slopes(self.program, self.plants, self.pipes, self.choices)

    def row_units(self, x: Floats) -> Floats:
        """Per row, what turns it into its limit's unit. Rows of a pipe's own limits are shares of those."""
        units = np.ones(self.program.row_count)
        for found in self.limits:
            if found.limit.share_of in self.pipes.own:
                units[found.rows] = self.pipes.own[found.limit.share_of][found.element].read(x, otherwise=1.0)
        return units

    def objective_slopes(self, x: Floats, columns: Ints) -> Floats:
        """The objective's derivatives by these columns, with all else held."""
        return Rows(self.program, OBJECTIVE, columns).jacobian(x).toarray()[0]

    def connection_profits(self, x: Floats) -> Floats:
        """Per consumer, what connecting it takes off the objective directly, without its pipes and heat."""
        connected = self.consumers.connected
        profit = np.zeros(len(connected))
        profit[connected.present] = -self.objective_slopes(x, connected.numbers)
        return profit
