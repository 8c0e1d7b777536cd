"""What other pipes would do to a simulated design, to first order, and the prices of its heat and pressure."""

from functools import cached_property

import numpy as np

from ...blocks.feeder import INSTALLATION
from ...engine.program import Floats, Ints
from ...engine.rows import NOT_CHOSEN, Rows, positions
from ..problem.district import OBJECTIVE
from .design import Design
from .lifts import Lifts, lifts
from .margins import Gauge

#: Flows under this, in m³/s, have no direction.
STILL = 1e-11
#: A gradient by the pipes starts with a value for each arc's diameter, price and heat loss. The controls follow.
PIPE_PROPERTIES = 3
#: The share by which a diameter is widened for a finite difference.
_DIAMETER_STEP = 1e-6
#: Under this pressure gradient, in Pa/m, the simulated loss is too small to calibrate by.
_LEAST_GRADIENT = 1e-4
#: In kW, a floor under a demand that is divided by.
_LEAST_DEMAND_KW = 1e-9
#: No plant's head is capped under this, however little room its zone has.
_LEAST_HEAD_CAP_KPA = 1.0


class Sensitivity:
    """A design, linearized by the adjoint. Tables have a row for each arc and a column for each size.

    Where a pipe's rating is exceeded, it takes a stronger pipe if it is to `strengthen`, and else lowers the head.
    """

    def __init__(self, design: Design, strengthen: bool = True) -> None:
        district = design.district
        self._strengthen = strengthen
        self.design = design
        self.layout = design.layout
        self.district = district
        self.x = design.layout.problem.system.solve(design.x)
        self.adjoint = design.layout.equations.by_pipes
        self.adjoint.linearize(self.x)

        #: Picks each arc's present size from a table.
        self.now = (district.choices.arcs, design.size)
        #: Per link, the flow that its pipe is sized for.
        self.rated = district.links.rated_flows(self.x)
        #: Per arc, the largest flow and the highest supply temperature of any situation.
        self.flow = district.largest_flows(self.x)
        self.supply_c = self._highest_supply_c()
        fullest_links = np.flatnonzero(self.rated == self.flow[district.links.arc])
        #: The table of pressure gradients at the largest flows.
        self.gradient = self.gradients_at(fullest_links)

    def _highest_supply_c(self) -> Floats:
        links = self.district.links
        supply_c = self.x[self.district.points.supply]
        highest = np.zeros(len(self.flow))
        np.maximum.at(highest, links.arc, np.maximum(supply_c[links.first], supply_c[links.second]))
        return highest

    def gradients_at(self, links: Ints) -> Floats:
        """The table of pressure gradients at the flows of these links.

        Each row is scaled to match the simulation at the present size, in case the user replaced the law.
        """
        district = self.district
        arcs = district.links.arc[links]
        flow = np.zeros(len(self.flow))
        flow[arcs] = self.rated[links]
        simulated = np.zeros(len(flow))
        simulated[arcs] = self._friction_kpa()[links] / district.pipes.kpa_per_gradient[arcs]

        table = self._standard_gradients(flow)
        standard = table[self.now]
        correction = np.divide(simulated, standard, out=np.ones(len(flow)), where=standard > _LEAST_GRADIENT)
        return table * correction[:, None]

    def _standard_gradients(self, flow: Floats) -> Floats:
        """The friction law is slow on a whole table, and is mostly asked for at the largest flows."""
        flow = np.maximum(flow, STILL)
        choices = self.district.choices
        if np.array_equal(flow, np.maximum(self.flow, STILL)):
            return self._largest_gradients
        return choices.gradients(flow, choices.diameter)

    @cached_property
    def _largest_gradients(self) -> Floats:
        choices = self.district.choices
        return choices.gradients(np.maximum(self.flow, STILL), choices.diameter)

    def _friction_kpa(self) -> Floats:
        """Per link, the pressure difference that is lost along it, with what a pump makes up for."""
        links = self.district.links
        dp = self.x[self.district.points.dp]
        fall = dp[links.first] - dp[links.second]
        friction = abs(fall)
        if self.lifts is not None:
            pumped = self.lifts.link
            fall_along_flow = fall[pumped] * np.sign(self.x[links.flow[pumped]])
            friction[pumped] = (fall_along_flow + self.lifts.now).clip(min=0)
        return friction

    def effects(self, total: Floats, explicit: Floats) -> Floats:
        """The table of an output's changes, from its total and its explicit gradient by the pipes::

            Δf = ∂f/∂d · Δd + (df/dd − ∂f/∂d) · ΔR / R'(d) + df/dprice · Δprice + df/dloss · Δloss

        What the diameter d does through the states is taken as linear in the pipe's resistance R.
        """
        choices = self.district.choices
        arcs = len(self.flow)
        by_diameter, by_price, by_loss = total[: PIPE_PROPERTIES * arcs].reshape(PIPE_PROPERTIES, -1, 1)
        explicit_by_diameter = explicit[:arcs, None]

        direct = explicit_by_diameter * self._changes(choices.diameter)
        through_states = (by_diameter - explicit_by_diameter) * self._resistance_changes
        of_price = by_price * self._changes(choices.price)
        of_loss = by_loss * self._changes(choices.loss)
        return direct + through_states + of_price + of_loss

    def _changes(self, table: Floats) -> Floats:
        """Each size's value less the present size's."""
        return table - table[self.now][:, None]

    @cached_property
    def _resistance_changes(self) -> Floats:
        """The table of ΔR / R'(d)."""
        choices = self.district.choices
        flow = np.maximum(self.flow, STILL)
        diameter = choices.diameter[self.now][:, None]
        both_diameters = np.c_[diameter, diameter * (1 + _DIAMETER_STEP)]
        present, widened = np.hsplit(choices.gradients(flow, both_diameters, size=self.design.size), 2)
        change = self._standard_gradients(flow) - present
        return change / (widened - present) * (_DIAMETER_STEP * diameter)

    @cached_property
    def _weights(self) -> Floats:
        """Per output: the objective, and the constraints that sizing cannot see at their multipliers."""
        rows = self.adjoint.problem.outputs.rows
        solution = self.design.solution
        if solution is not None and self.design.point.feasible:
            unseen = ~np.isin(rows, self.district.hydraulic_rows)
            return solution.multipliers[rows] * unseen
        weights = np.zeros(len(rows))
        weights[OBJECTIVE] = 1.0
        return weights

    @cached_property
    def prices(self) -> tuple[Floats, Floats]:
        """The total and the explicit gradient of the weighted outputs, as `effects` takes them."""
        return self.adjoint.gradient(self._weights), self.adjoint.explicit_gradient(self._weights)

    @cached_property
    def _control_prices(self) -> Floats:
        """Per column, the total derivative by it if it is a control."""
        total, _ = self.prices
        price = np.zeros(len(self.x))
        price[self.layout.equations.controls] = total[PIPE_PROPERTIES * len(self.flow) :]
        return price

    @cached_property
    def lifts(self) -> Lifts | None:
        """None if the district has no pumps."""
        users_pumps, _, _ = self.district.own_lifts
        if not len(self.district.pumps.link) and not len(users_pumps):
            return None
        return lifts(self.design, self.x, self._control_prices)

    def plant_prices(self) -> tuple[Floats, Floats]:
        """Per plant, the cost of a kW of its heat, and of a kW of its capacity."""
        district = self.district
        plants = district.plants
        rows = self.adjoint.problem.outputs.rows
        # Limits on one plant's heat are capacities to the search, and must not count twice.
        names_several = district.program.incidence[rows].getnnz(axis=1) > 1
        priced = (self._weights != 0) & (names_several | np.isin(rows, OBJECTIVE))
        priced &= ~np.isin(rows, district.limits[INSTALLATION])

        columns = np.r_[plants.heat, np.unique(plants.installed.numbers)]
        jacobian = Rows(district.program, rows[priced], columns).jacobian(self.x)
        price = np.zeros(len(self.x))
        price[columns] = self._weights[priced] @ jacobian
        return price[plants.heat], plants.installed.read(price, otherwise=0.0)

    def heat_prices(self) -> Floats:
        """Per producer, the cost of a kW in the governing situation and of its share in the others."""
        district = self.district
        plants = district.plants
        loads = district.loads
        governs = district.governing[plants.situation]
        by_heat, by_capacity = self.plant_prices()
        price = by_heat + by_capacity * governs
        demand = np.bincount(loads.situation, loads.heat, len(district.governing))[plants.situation]
        peak = np.bincount(plants.producer, demand * governs).clip(min=_LEAST_DEMAND_KW)
        return np.bincount(plants.producer, price * demand) / peak

    def head_prices(self, situation: int) -> Floats:
        """Per plant, the cost of a kPa in this situation. In the others, losses shrink with the flow squared."""
        plants = self.district.plants
        part = self.layout.topology.part[plants.point]
        flow = self.x[plants.flow].clip(min=0)
        # The plants of one connected part share its price in proportion to their flows.
        part_flow = np.bincount(part, flow)[part].clip(min=STILL)
        part_price = np.bincount(part, self._control_prices[plants.head])[part]
        price = part_price * flow / part_flow
        part_flow = np.bincount(part, self.district.tanks.net(flow, self.x[self.district.tanks.charge]))[
            part
        ].clip(min=STILL)

        is_here = plants.situation == situation
        flow_here = np.bincount(plants.producer, part_flow * is_here)[plants.producer].clip(min=STILL)
        loss_share = np.minimum(part_flow / flow_here, 1) ** 2
        return np.bincount(plants.producer, price * loss_share)[plants.producer].clip(min=0)

    def cooling_costs(self) -> Floats:
        """The table of what a pipe's heat loss costs in head: colder water takes more flow, and so more pressure.

        Any consumer may become the critical one, so those of a part share the price of its head alike.
        """
        district = self.district
        program = district.program
        needs = district.pressure_rows.needs
        topology = self.layout.topology
        outputs = positions(self.adjoint.problem.outputs.rows, program.row_count)[needs.rows]
        applies = topology.drawing[needs.load] & (outputs != NOT_CHOSEN)
        part = topology.part[district.loads.point[needs.load[applies]]]
        head_price = self._control_prices[district.plants.head]
        part_price = np.bincount(topology.part[district.plants.point], head_price, len(topology.part))

        need_by_row = np.where(np.isfinite(program.row_upper[needs.rows]), needs.kpa, -needs.kpa)[applies]
        weights = np.zeros(len(self._weights))
        weights[outputs[applies]] = part_price[part].clip(min=0) / np.bincount(part)[part] * need_by_row
        by_pipes = self.adjoint.gradient(weights)[: PIPE_PROPERTIES * len(self.flow)]
        _, _, by_loss = by_pipes.reshape(PIPE_PROPERTIES, -1, 1)
        return by_loss * self._changes(district.choices.loss)

    @cached_property
    def head_caps(self) -> Floats:
        """Per plant, the most head that it may have.

        More head raises the supply and lowers the return, so it uses up the room between the highest pressure
        allowed and boiling at most one for one.
        """
        plants = self.district.plants
        within_room = self.x[plants.head] + self.room_kpa[plants.point]
        return np.minimum(self.district.bounds.upper[plants.head], within_room.clip(min=_LEAST_HEAD_CAP_KPA))

    @cached_property
    def room_kpa(self) -> Floats:
        """Per point, by how much its zone stays under the highest pressure allowed."""
        room = np.full(len(self.x), np.inf)
        for gauge in self.layout.rules.margins.gauges:
            if gauge.is_ceiling:
                np.minimum.at(room, gauge.static, gauge.spare(self.x) + self._stronger_by(gauge))
        return self.district.points.static.read(room, otherwise=np.inf)

    def _decides_pipes(self, gauge: Gauge) -> bool:
        """Whether these limits are pipes' ratings, and are to be met by stronger pipes."""
        return self._strengthen and bool(gauge.rating.present.any())

    def _stronger_by(self, gauge: Gauge) -> Floats | float:
        """Per row, the kPa that the strongest pipe would add to its rating."""
        if not self._decides_pipes(gauge):
            return 0.0
        strongest = np.zeros(len(self.x))
        self.district.pipes.own["max_pressure_kpa"].write(strongest, self.district.choices.strongest)
        return gauge.rating.read(strongest - self.x, otherwise=0.0).clip(min=0)

    @cached_property
    def gauge_kpa(self) -> Floats:
        """Per arc, the pressure that its pipe has to stand, as far as that is to decide the choice."""
        ratings = self.district.pipes.own.get("max_pressure_kpa")
        if ratings is None:
            return np.zeros(len(self.flow))
        pressure = np.zeros(len(self.x))
        for gauge in self.layout.rules.margins.gauges:
            if self._decides_pipes(gauge):
                columns = gauge.rating.numbers
                spare = gauge.spare(self.x)[gauge.rating.present]
                np.maximum.at(pressure, columns, self.x[columns] - spare)
        return ratings.read(pressure, otherwise=0.0)
