"""A model, extracted once, with its networks laid out as arrays."""

from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ...blocks import laws
from ...blocks.network import networks
from ...engine.extract import extract, refuse_integers
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ...engine.states import declared, pair_states
from ..algorithms.graph import Graph
from .index import Elements, survey_pipes, survey_states
from .pipe_choices import Choices

HEAD_SCALE_KPA = 100.0


class District:
    """`curves` also extracts the catalogue's smooth curves, which only continuous diameters need."""

    def __init__(self, model: Any, curves: bool = False) -> None:
        self.model, self.networks = model, networks(model)
        for network in self.networks:
            network.refresh()
        self.elements = elements = Elements.of(self.networks)
        self.states = [(network, situation) for network in self.networks for situation in network.situations]
        declarations = list(declared(model))
        columns = [variable for variable, _, _ in declarations if variable is not None]
        columns += [consumer.demand for consumer in elements.consumers]
        for element in (*elements.arcs, *elements.producers):
            columns += [v for var in element.component_map(pyo.Var).values() for v in var.values()]
        sides = ("smallest", "largest") if curves else ("smallest", "largest", "price", "heat_loss")
        envelopes = [arc.envelope for arc in elements.arcs]
        skip = {id(envelope[side]) for envelope in envelopes for side in sides if side in envelope}
        self.program = program = extract(model, columns, skip)
        self.pairs = pair_states(program, declarations)
        self.pipes = survey_pipes(program, elements.arcs, self.networks)
        self.points, self.links, self.loads, self.plants = survey_states(program, elements, self.states)

        number = {id(node): k for k, node in enumerate(elements.nodes)}
        ends = np.array([[number[id(node)] for node in arc.nodes] for arc in elements.arcs], np.intp).reshape(
            -1, 2
        )
        self.graph = Graph(len(elements.nodes), ends[:, 0], ends[:, 1])
        self.operating_graph = Graph(len(self.points.node), self.links.tail, self.links.head)
        self.curve_rows = np.array(
            [program.rows_of(e.get(s) for e in envelopes) for s in ("price", "heat_loss")]
        )
        self.connected = program.columns_of(
            consumer.component("connected") for consumer in elements.consumers
        )
        #: Per consumer, whether the solver chooses to connect it.
        self.optional = (self.connected >= 0) & (
            program.lower[self.connected] < program.upper[self.connected]
        )
        refuse_integers(program, np.r_[self.owned, self.connected])
        self._set_scales()
        self.choices = Choices(
            program, self.pipes, [network.catalogue for network in self.networks], self.curve_rows
        )

    @cached_property
    def owned(self) -> Ints:
        """The columns that follow from the choice of pipes."""
        return np.r_[self.pipes.built, self.pipes.diameter, self.pipes.price, self.pipes.loss]

    @cached_property
    def other_controls(self) -> Ints:
        """Free variables whose role does not depend on the layout: a host model's, for one."""
        program = self.program
        free = ~program.fixed & (program.incidence[: program.first_bound_row].getnnz(axis=0) > 0)
        taken = np.r_[self.owned, self.pairs.states, self.plants.flow, self.plants.head, self.loads.valve]
        taken = np.r_[taken, self.loads.bypass, self.connected, self.points.filled, self.links.peak_factor]
        free[taken[taken >= 0]] = False
        return np.flatnonzero(free)

    @cached_property
    def hydraulic_rows(self) -> Ints:
        """The limits that sizing meets by itself."""
        links, program = self.links, self.program
        rows = np.r_[links.gradient_row, links.velocity_row, self.loads.pressure_row, self.plants.head_row]
        rows = np.r_[
            rows,
            program.bound_row[self.plants.head],
            self.points.liquid_rows.ravel(),
            self.points.pressure_row,
        ]
        return rows[rows >= 0]

    @cached_property
    def foreign_rows(self) -> Ints:
        """Constraints that only the general optimizer understands: the user's, above all."""
        program = self.program
        known = np.r_[
            0, self.hydraulic_rows, self.pairs.equations, self.plants.capacity_row, self.loads.band_row
        ]
        known = np.r_[known, self.plants.installation_row, self.choices.settled_rows, self.curve_rows.ravel()]
        rows = np.setdiff1d(np.arange(program.first_bound_row), known)
        bounds = program.bound_row[np.setdiff1d(self.pairs.states, np.r_[self.plants.flow, self.plants.head])]
        return np.r_[rows, bounds[bounds >= 0]]

    @cached_property
    def implied_bounds(self) -> tuple[Floats, Floats]:
        """Each column's bounds, tightened by the linear constraints on it alone."""
        program = self.program
        alone = (program.incidence.getnnz(axis=1) == 1) & (program.linear.getnnz(axis=1) == 1)
        for terms in program.terms:
            alone[terms.rows] = False
        rows = np.flatnonzero(alone)
        column, weight = (
            part[program.linear.indptr[rows]] for part in (program.linear.indices, program.linear.data)
        )
        rows, column, weight = rows[weight != 0], column[weight != 0], weight[weight != 0]
        sides = (
            np.array([program.row_lower[rows], program.row_upper[rows]]) - program.constant[rows]
        ) / weight
        lower, upper = program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, column, sides.min(axis=0))
        np.minimum.at(upper, column, sides.max(axis=0))
        return lower, upper

    @cached_property
    def hottest(self) -> Floats:
        """The warmest water that each plant can feed."""
        return self.implied_bounds[1][self.plants.supply].clip(max=200)

    @cached_property
    def in_service(self) -> Mask:
        """Per plant, whether it may feed any water."""
        upper = self.implied_bounds[1]
        return (upper[self.plants.flow] > 0) & (upper[self.plants.heat] > 0)

    @cached_property
    def must_serve(self) -> Mask:
        """The loads that every design has to supply."""
        return self.loads.draws & ~self.optional[self.loads.consumer]

    @cached_property
    def hottest_in_reach(self) -> Floats:
        """Per load, the warmest water that candidate arcs could bring it. Minus infinity if there is none."""
        part = self.operating_graph.parts(self.choices.buildable[self.links.arc] & self.links.open)
        hottest = np.full(len(part), -np.inf)
        np.maximum.at(hottest, part[self.plants.point[self.in_service]], self.hottest[self.in_service])
        return hottest[part[self.loads.point]]

    @cached_property
    def too_cold(self) -> Mask:
        """Per load, whether it is certain that no water in reach can heat it."""
        cold = self.loads.coldest >= self.hottest_in_reach
        return cold & bool(cold.any() and self.standard_heating)

    @cached_property
    def servable(self) -> Mask:
        """Per consumer, whether it is allowed to be connected and hot enough water can always reach it."""
        lacking = self.loads.draws & (self.too_cold | np.isinf(self.hottest_in_reach))
        allowed = (self.connected < 0) | (self.program.upper[self.connected] > 0.5)
        return allowed & (np.bincount(self.loads.consumer, lacking, len(allowed)) == 0)

    def wanted_in(self, x: Floats) -> Mask:
        """Per consumer, whether a column vector has it connected."""
        return (self.connected < 0) | (x[self.connected] > 0.5)

    def wanting(self, wanted: Mask, x: Floats) -> Floats:
        """A copy of `x` with these optional consumers connected."""
        x = x.copy()
        x[self.connected[self.optional]] = wanted[self.optional]
        return x

    def connection_profits(self, x: Floats) -> Floats:
        """Per consumer, what connecting it takes off the objective directly, without its pipes and heat."""
        profit, has = np.zeros(len(self.connected)), self.connected >= 0
        profit[has] = -Rows(self.program, np.zeros(1, np.intp), self.connected[has]).jacobian(x).toarray()[0]
        return profit

    @cached_property
    def trench_costs(self) -> Floats:
        """Each arc's cost with its cheapest pipe: next to none if it is required, infinite if it is forbidden."""
        choices, pipes = self.choices, self.pipes
        cheapest = np.where(choices.allowed, choices.price, np.inf).min(axis=1)
        cost = np.where(choices.buildable & ~choices.required, cheapest, 0) * pipes.length * pipes.cost_factor
        return np.where(choices.buildable, cost + 1e-9 * pipes.length, np.inf)

    def design_flows(self, x: Floats) -> Floats:
        """Per link, the size of the flow that its pipe is rated for."""
        return abs(x[self.links.flow]) * np.where(self.links.peak_factor >= 0, x[self.links.peak_factor], 1.0)

    @cached_property
    def standard_laws(self) -> bool:
        """Whether every element still has the equations that it was built with."""
        parts = [*self.networks, *(element for found in vars(self.elements).values() for element in found)]
        return all(part.unchanged for part in parts)

    @cached_property
    def standard_heating(self) -> bool:
        """The same, but for the arcs, whose own equations are those of pressure alone."""
        elements = self.elements
        return all(
            p.unchanged for p in (*self.networks, *elements.nodes, *elements.consumers, *elements.producers)
        )

    @cached_property
    def replaced_laws(self) -> Ints:
        """The state equations that the user wrote, or rewrote."""
        if self.standard_laws:
            return np.zeros(0, np.intp)
        elements = (element for found in vars(self.elements).values() for element in found)
        own = self.program.rows_of(part for element in elements for part in element.intact)
        return np.setdiff1d(self.pairs.equations, own)

    def substation_dp(self, flow: Floats) -> Floats:
        """The pressure difference in kPa that each load needs at this flow, by the standard law."""
        design_flow, design_dp = self._load_laws[5:]
        return laws.substation_dp(flow / design_flow.clip(min=1e-300), design_dp)

    def flows_at(self, supply_c: Floats) -> Floats:
        """What each load would draw at this supply temperature, by the standard laws. Infinite if too cold."""
        room, mean, fixed_return, fixed_drop, per_volume = self._load_laws[:5]
        low, high = np.zeros(len(room)), np.maximum(supply_c - room, 1e-9)
        for _ in range(40):
            drop = (low + high) / 2
            with np.errstate(divide="ignore"):  # water no warmer than the room
                enough = laws.radiator_supply_excess(drop, mean) < supply_c - room
            low, high = np.where(enough, drop, low), np.where(enough, high, drop)
        drop = np.where(fixed_drop > 0, fixed_drop, np.where(fixed_return > 0, supply_c - fixed_return, high))
        flow = self.loads.heat / (per_volume * np.maximum(drop, 1e-9))
        return np.where(self.loads.draws & (supply_c <= self.loads.coldest), np.inf, flow)

    @cached_property
    def least_flows(self) -> Floats:
        """Each load's flow if its state's hottest water reached it without loss."""
        hottest = np.zeros(len(self.states))
        np.maximum.at(hottest, self.plants.state, np.where(self.in_service, self.hottest, 0))
        flows = self.flows_at(hottest[self.loads.state])
        return np.where(np.isfinite(flows), flows, 0.0)

    @cached_property
    def _load_laws(self) -> Floats:
        rows = []
        for k, state in zip(self.loads.consumer.tolist(), self.loads.state.tolist(), strict=True):
            consumer, (network, situation) = self.elements.consumers[k], self.states[state]
            mean = consumer.mean_excess(max(consumer.share(situation), 1e-12))
            fixed = consumer.fixed_return_c or 0.0, consumer.fixed_drop_k or 0.0
            per_volume = laws.heat_per_volume(network.settings)
            design = consumer.design_flow(consumer.demand.value), consumer.design_dp_kpa
            rows.append((network.settings.room_c, mean, *fixed, per_volume, *design))
        return np.array(rows, float).reshape(-1, 7).T

    def largest_flows(self, x: Floats) -> Floats:
        """The most that each arc carries in any state."""
        flow = np.zeros(len(self.pipes.length))
        np.maximum.at(flow, self.links.arc, self.design_flows(x))
        return flow

    def gradients(self, flow: Floats, diameter: Floats) -> Floats:
        """By the standard law, for a table of diameters with a row for each arc, and a flow for each row or entry."""
        flow = flow if flow.ndim == 2 else flow[:, None]
        result = np.zeros(diameter.shape)
        for k, network in enumerate(self.networks):
            mine = self.pipes.network == k
            result[mine] = laws.friction_gradient(flow[mine], diameter[mine], network.settings)
        return result

    def limits(self, rows: Ints) -> Floats:
        """The tightest upper bound among each arc's rows."""
        limit = np.full(len(self.pipes.length), np.inf)
        np.minimum.at(limit, self.links.arc[rows >= 0], self.program.row_upper[rows[rows >= 0]])
        return limit

    def _set_scales(self) -> None:
        """Sizes of the controls, and of those states' bounds that are zero and so give no scale."""
        program, plants = self.program, self.plants
        demand = np.bincount(self.loads.state, self.least_flows, len(self.states)).clip(min=1e-6)[
            plants.state
        ]
        self.scale = program.nominal.copy()
        self.scale[plants.flow], self.scale[plants.head], self.scale[plants.supply] = (
            demand,
            HEAD_SCALE_KPA,
            10.0,
        )
        program.nominal[plants.flow], program.nominal[plants.head] = 0.1 * demand, HEAD_SCALE_KPA
        self.scale[self.points.static[self.points.static >= 0]] = HEAD_SCALE_KPA
        heat = np.bincount(self.loads.state, self.loads.heat, len(self.states)).max(initial=0) or 1.0
        self.scale[plants.installed[plants.installed >= 0]] = heat
        program.row_scale[plants.installation_row[plants.installation_row >= 0]] = heat
        for columns in (plants.flow, plants.head):
            rows = program.bound_row[columns]
            program.row_scale[rows[rows >= 0]] = self.scale[columns[rows >= 0]]
