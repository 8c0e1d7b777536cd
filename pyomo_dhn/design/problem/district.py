"""A model's networks as arrays that nothing can change."""

from dataclasses import dataclass, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...blocks.catalogue import Catalogue
from ...blocks.labels import label
from ...blocks.situation import Situation
from ...case import Settings
from ...engine.program import Bounds, Floats, Ints, Mask, Program
from ...engine.rows import Rows, positions
from ...engine.states import Pairs
from ..algorithms.graph import Graph
from .index import Consumers, Links, Loads, Pipes, Plants, Points, Pumps
from .limits import OF_OWN_PROPERTY, Limits, Relief
from .pipe_choices import PipeChoices

HEAD_SCALE_KPA = 100.0
#: Continuous linear variables, above which a host is faster in HiGHS than in IPOPT.
LARGE_HOST = 150


@dataclass(frozen=True)
class Network:
    settings: Settings
    catalogue: Catalogue
    has_valves: bool


@dataclass(frozen=True)
class Prices:
    """Floors on the prices of a kW in the standard objective, for each situation."""

    pumping: Floats
    friction: Floats
    heat_loss: Floats
    delivered: Floats
    #: Per consumer, if it is connected: what it costs beside the pipes, and what it pays as far as that counts.
    outlay: Floats
    revenue: Floats
    investment: float  # what each unit of it costs in all, with maintenance and less a grant
    constant: float


@dataclass(frozen=True)
class District:
    """To vary one, use `dataclasses.replace` and `Program.changed`."""

    program: Program
    pairs: Pairs
    scale: Floats  # per column, the size of a step in it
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
    pumps: Pumps
    limits: Limits
    standard_laws: bool  # whether every element still has the equations that it was built with
    standard_heating: bool  # the same but for the arcs, whose own equations are those of pressure alone
    replaced_laws: Ints  # the state equations that the user wrote, or rewrote
    prices: Prices | None  # None for any other objective
    blocks: dict[str, list[Any]]  # by kind, for their names
    own_objective: bool  # whether the user has added to it, or written another
    carries_host: bool  # whether HiGHS may take the linear part of a large host

    def __post_init__(self) -> None:
        for part in (self, self.choices, *filter(is_dataclass, vars(self).values()), *self.limits):
            for array in vars(part).values():
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False

    def name(self, kind: str, number: int) -> str:
        return label(self.blocks[kind][number])

    @property
    def bounds(self) -> Bounds:
        return self.program.implied_bounds

    @cached_property
    def operating_graph(self) -> Graph:
        """Of points and links."""
        return Graph(
            len(self.points.node), self.links.first, self.links.second, ~self.graph.passable[self.points.node]
        )

    @cached_property
    def no_transit(self) -> Mask:
        """Per node, whether it may have only one built arc. Those without a plant are the graph's leaves."""
        return np.isin(np.arange(self.graph.nodes), self.points.node[self.limits["transit"] >= 0])

    @cached_property
    def needs(self) -> Mask:
        """Per node, whether it needs water at some time."""
        return np.isin(np.arange(self.graph.nodes), self.points.node[self.loads.point[self.loads.draws]])

    @cached_property
    def sources(self) -> Ints:
        """The nodes that have a plant in service."""
        return np.unique(self.points.node[self.plants.point[self.plants.in_service]])

    @cached_property
    def other_controls(self) -> Ints:
        """The continuous `other_variables` that IPOPT sets."""
        return np.setdiff1d(self.other_variables, self.hosted)

    @cached_property
    def carried(self) -> Ints:
        """The linear variables of a host that has many, which HiGHS sets."""
        linear = self.other_variables[~self.program.nonlinear[self.other_variables]]
        linear = np.setdiff1d(linear, np.r_[self.plants.installed, self.points.static, self.pumps.rated])
        linear = linear[self.program.incidence[self.pairs.equations].getnnz(axis=0)[linear] == 0]
        return linear[
            : None if self.carries_host and (~self.program.integer[linear]).sum() > LARGE_HOST else 0
        ]

    @cached_property
    def hosted(self) -> Ints:
        """All that HiGHS sets: those, and the host's integers."""
        return np.union1d(self.carried, self.other_variables[self.program.integer[self.other_variables]])

    @cached_property
    def carried_rows(self) -> Ints:
        return 1 + np.flatnonzero(self.program.touching(self.carried)[1 : self.program.first_bound_row])

    @cached_property
    def other_variables(self) -> Ints:
        """Free variables whose role does not depend on the layout: a host model's, for one."""
        program, plants, loads = self.program, self.plants, self.loads
        free = ~program.fixed & (program.incidence[: program.first_bound_row].getnnz(axis=0) > 0)
        taken = np.r_[self.pipes.columns, self.pairs.states, plants.flow, plants.head, loads.valve]
        taken = np.r_[
            taken, loads.bypass, self.consumers.connected, self.points.filled, self.links.rating.ravel()
        ]
        taken = np.r_[
            taken,
            loads.drawing,
            plants.stretch,
            self.pumps.installed,
            self.pumps.stretch,
            *self.pipes.own.values(),
        ]
        free[taken[taken >= 0]] = False
        return np.flatnonzero(free)

    @cached_property
    def hydraulic_rows(self) -> Ints:
        """The limits that sizing meets by itself."""
        heads = self.program.bound_row[self.plants.head]
        return np.r_[self.limits.relieved_by(Relief.pipe, Relief.route, Relief.pressure), heads[heads >= 0]]

    @cached_property
    def general_rows(self) -> Ints:
        """Constraints that only the general optimizer understands: the user's, above all."""
        program, plants = self.program, self.plants
        known = np.r_[0, self.hydraulic_rows, self.limits.relieved_by(Relief.plants, Relief.setting)]
        known = np.r_[known, self.pairs.equations, self.choices.settled_rows, self.pipes.curve_rows.ravel()]
        rows, columns, weights = program.lone_rows
        caps = np.isin(columns, plants.heat) & np.isinf(
            np.where(weights > 0, program.row_lower[rows], program.row_upper[rows])
        )
        known = np.r_[known, self.carried_rows, rows[caps]]
        bounds = program.bound_row[np.setdiff1d(self.pairs.states, np.r_[plants.flow, plants.head])]
        return np.r_[np.setdiff1d(np.arange(program.first_bound_row), known), bounds[bounds >= 0]]

    @cached_property
    def own_rows(self) -> Ints:
        """Those of them that the user wrote."""
        return np.setdiff1d(self.general_rows, self.limits.relieved_by(Relief.unknown))

    @cached_property
    def own_lifts(self) -> tuple[Ints, Ints, Ints]:
        """Pumps that the user wrote: each link whose equation has a control in it, that equation, and the control."""
        at = positions(self.pairs.states, len(self.program.variables))[self.links.flow]
        rows, columns = self.pairs.equations[at], np.setdiff1d(self.other_controls, self.pumps.lift)
        found = self.program.incidence[rows][:, columns].tocoo()
        link, first = np.unique(found.row, return_index=True)
        keep = (at[link] >= 0) & ~np.isin(link, self.pumps.link)
        return link[keep], rows[link[keep]], columns[found.col[first[keep]]]

    @property
    def has_own_terms(self) -> bool:
        return bool(self.own_objective or len(self.own_rows) or len(self.hosted))

    @cached_property
    def hottest_in_reach(self) -> Floats:
        """Per load, the warmest water that candidate arcs could bring it. Minus infinity if there is none."""
        graph, usable = self.operating_graph, self.choices.buildable[self.links.arc] & self.links.open
        part, hottest, plants = graph.parts(usable), np.full(graph.nodes, -np.inf), self.plants
        np.maximum.at(hottest, part[plants.point[plants.in_service]], plants.hottest[plants.in_service])
        reached = np.isin(self.loads.point, graph.rooted(usable, plants.point[plants.in_service]).order)
        return np.where(reached, hottest[part[self.loads.point]], -np.inf)

    @cached_property
    def servable(self) -> Mask:
        """Per consumer, whether it is allowed to be connected and hot enough water can always reach it."""
        loads, connected, hottest = self.loads, self.consumers.connected, self.hottest_in_reach
        lacking = loads.draws & (np.isinf(hottest) | ((loads.coldest_c >= hottest) & self.standard_heating))
        allowed = (connected < 0) | (self.program.upper[connected] > 0.5)
        return allowed & (np.bincount(loads.consumer, lacking, len(allowed)) == 0)

    @cached_property
    def least_flows(self) -> Floats:
        """Each load's flow if its situation's hottest water reached it without loss."""
        hottest = np.zeros(len(self.situations))
        np.maximum.at(hottest, self.plants.situation, self.plants.hottest * self.plants.in_service)
        flows = self.loads.flows_at(hottest[self.loads.situation])
        return np.where(np.isfinite(flows), flows, 0.0)

    @cached_property
    def governing(self) -> Mask:
        """Per situation, whether it is the period in which the most water flows in its network."""
        flow = np.bincount(self.loads.situation, self.least_flows, len(self.situations))
        flow = np.where([situation.outage_of is None for situation in self.situations], flow, -1.0)
        chosen = {self.network_of[k]: k for k in np.argsort(flow, kind="stable").tolist()}
        return np.isin(np.arange(len(flow)), list(chosen.values()))

    def supply_in_reach(self, x: Floats) -> Floats:
        """Per arc, the hottest water that the plants of its zone feed."""
        zone = self.graph.parts(self.choices.buildable)
        hottest = np.zeros(self.graph.nodes)
        np.maximum.at(hottest, zone[self.points.node[self.plants.point]], x[self.plants.supply])
        return hottest[zone[self.graph.first]]

    def row_units(self, x: Floats) -> Floats:
        """Per row, what turns it into its limit's unit. Rows of a pipe's own limits are shares of those."""
        units = np.ones(len(self.program.components) + 1)
        for name, columns in self.pipes.own.items():
            if name in OF_OWN_PROPERTY:
                units[self.limits[OF_OWN_PROPERTY[name]]] = np.r_[x, 1.0][columns[self.links.arc]]
        return units[:-1]

    def connection_profits(self, x: Floats) -> Floats:
        """Per consumer, what connecting it takes off the objective directly, without its pipes and heat."""
        connected = self.consumers.connected
        profit, has = np.zeros(len(connected)), connected >= 0
        profit[has] = -Rows(self.program, np.zeros(1, np.intp), connected[has]).jacobian(x).toarray()[0]
        return profit

    def largest_flows(self, x: Floats) -> Floats:
        """The most that each arc is rated for in any situation."""
        flow = np.zeros(len(self.pipes.length))
        np.maximum.at(flow, self.links.arc, self.links.rated_flows(x))
        return flow
