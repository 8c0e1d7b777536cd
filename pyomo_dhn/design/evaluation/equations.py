"""The equations of one layout: unbuilt arcs and dry parts removed, and a role given to each plant."""

from dataclasses import replace
from enum import Enum
from functools import cached_property

import numpy as np

from ...blocks.declarations import PRESSURE_SCALE_KPA, Relief, Role
from ...blocks.drawer import ENOUGH_PRESSURE
from ...blocks.element import PRESENCE
from ...blocks.formulations import HEAT_BAND, LEAST_VALVE
from ...engine.adjoint import Adjoint
from ...engine.arrays import common, union, without
from ...engine.errors import ConvergenceError
from ...engine.newton import System
from ...engine.optimize import Optimizer
from ...engine.problem import Point, Problem, Scaled, constraints_beside
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ...engine.states import Pairs
from ..problem.district import District
from .rating import rating
from .rest import Rest
from .storing import Storing
from .topology import Topology

#: Makes the least head the optimum even where pumping is free, and an open valve. See `Problem.tie_break`.
TIE_BREAK = 1e-4
VALVE_TIE_BREAK = -3.0
#: The multiple of the design flows that a second start has.
FLUSH = 10.0
#: How far the coordinate of a control may change at once: of a plant's flow, and of what the states depend on steeply.
FEED_STEP = 0.3
GENTLE_STEP = 1.0
#: A plant is brought to within this share of its dispatched heat, with its flow changing by at most this factor.
HEAT_TOLERANCE = 1e-4
MOST_FLOW_RATIO = 2.0
#: Rows that a layout leaves out are not scaled for a tight test.
LEFT_OUT_TOLERANCE = 1e-4
_PRESSURES = (Role.head, Role.static_pressure, Role.lift)
#: These may be set by rule, where no optimizer sees their bounds.
_SET_BY_RULE = (*_PRESSURES, Role.feed, Role.capacity, Role.bypass, Role.commitment)


class Drive(Enum):
    """Which quantities are the design variables."""

    lead = "one plant of each connected part holds its head, and the others set their flows"
    heads = "every plant holds its head, so that a network can come apart"
    valves = "the paper's own: valve settings and plant inflows"


class Equations:
    """`feed` ranks the plants: in each connected part, the one with the most leads.

    `held` are columns that keep their values, though the model leaves them free.
    """

    def __init__(self, topology: Topology, feed: Floats, drive: Drive, held: Ints, rest: Rest | None) -> None:
        district = topology.district
        self.topology = topology
        self.district = district
        self.feed = feed
        self.held = held
        self.rest = Rest.nowhere(district) if rest is None else rest.possible_in(topology)
        self.storing = Storing(topology, self.rest)
        #: Per plant, whether it has a flow.
        self.feeds = topology.running & district.plants.may_feed & ~self.rest.plants
        by_valves = self._driven_by_valves(drive)
        #: Per plant: whether its head is the least that serves its part, and whether its head is given at all.
        self.leads = self._leaders(drive, by_valves[district.plants.situation])
        self.holds_head = self.leads | self._has_fixed_head
        self._balancing = self._balancing_plants()

        self._still = self._still_columns()
        valves = _Valves(topology, by_valves[district.loads.situation])
        self._shut = valves.shut
        self._followers = valves.followers
        every = valves.swapped(self._with_plants_roles(district.pairs))
        applies = ~np.isin(every.states, np.r_[self._dry_states(), self._idle_states()])
        self.pairs = every[applies]
        self._left_out = every.equations[~applies]
        unused = (self._left_out, valves.unused_rows, district.pipes.curve_rows, district.limits[PRESENCE])
        held_elsewhere = (district.restated_rows, district.carried_rows, self.storing.idle_rows)
        self._unused_rows = np.concatenate([*unused, *held_elsewhere])
        self.controls = self._controls(valves.controls)

    @cached_property
    def problem(self) -> Problem:
        return self.problem_with(System(self.district.program, self.pairs), self.controls)

    def release(self) -> None:
        """Frees the memory of its derivatives and factorizations. They are made anew when they are needed."""
        for name in ("problem", "optimizer", "lenient_optimizer", "by_pipes", "by_host"):
            vars(self).pop(name, None)

    def problem_with(self, system: System, controls: Ints) -> Problem:
        """This layout's constraints, on a system and controls that may extend its own."""
        district = self.district
        program = district.program
        rows = constraints_beside(program, system, self._unused_rows)
        idle = without(district.pairs.states, np.r_[system.states, controls])
        rows = union(rows, np.r_[program.bound_rows(idle), district.choices.settled_rows]).astype(np.intp)
        on_pressures = np.isin(controls, district.columns(*_PRESSURES)) / PRESSURE_SCALE_KPA
        on_valves = VALVE_TIE_BREAK * np.isin(controls, district.roles[Role.valve])
        return Problem(
            system=system,
            controls=controls,
            constraints=rows,
            tie_break=TIE_BREAK * (on_pressures + on_valves),
            checked=without(self._checked, rows),
        )

    def prepare(self, x: Floats) -> Floats:
        """Sets, in place, what the layout's equations leave out."""
        district = self.district
        points = district.points
        plants = district.plants
        topology = self.topology
        dry = ~topology.wet
        x[np.r_[self._still, self._shut, plants.flow[~self.feeds]]] = 0.0
        self.storing.prepare(x)
        self._commit(x)
        idle_head = np.zeros(len(topology.part))
        np.maximum.at(idle_head, topology.part[plants.point], district.bounds.lower[plants.head])
        x[points.dp[dry]] = idle_head[topology.part[dry]]
        x[plants.head[~topology.running]] = idle_head[topology.part[plants.point[~topology.running]]]
        x[points.supply[dry]] = points.ambient_c[dry]
        x[points.back[dry]] = points.ambient_c[dry]
        x[district.links.flow[self.rest.links]] = 0.0
        optional = district.consumers.optional
        district.consumers.connected[optional].write(x, topology.connected[optional])
        points.filled.write(x, topology.wet)
        columns, values = self._rating
        x[columns] = values
        return self.with_gates_shut(x)

    def _commit(self, x: Floats) -> None:
        """Sets, in place, each binary of the dispatch: on if a flow that it gates may run."""
        district = self.district
        gates = district.gates
        binaries = district.roles[Role.commitment]
        flowing = np.r_[
            without(district.plants.flow[self.feeds], self._held_at_zero(x)), self.storing.controls
        ]
        on = np.isin(binaries, np.r_[gates.choice[np.isin(gates.column, flowing)], self.rest.kept_on])
        x[binaries] = np.clip(
            on, np.ceil(district.bounds.lower[binaries]), np.floor(district.bounds.upper[binaries])
        )

    def _held_at_zero(self, x: Floats) -> Ints:
        followers = self.district.plants.flow[~self.holds_head]
        held = common(self.held, followers)
        return held[x[held] == 0]

    def with_gates_shut(self, x: Floats) -> Floats:
        """Sets, in place, the controls of what is not installed to their lower bounds."""
        shut = common(self.district.gates.shut_in(x), self.controls)
        x[shut] = self.district.bounds.lower[shut]
        return x

    def share_out(self, x: Floats, feed: Floats) -> Floats:
        """Starts, in place, the plants of each part at flows in the ratio of `feed`, which is negative to charge."""
        district = self.district
        plants = district.plants
        topology = self.topology
        part = topology.part[plants.point]
        parts = len(topology.part)
        of_loads = topology.part[district.loads.point]
        demand = np.bincount(of_loads, district.least_flows * topology.drawing, parts)
        heat = np.bincount(of_loads, district.loads.heat * topology.drawing, parts)
        flow_per_kw = (demand / heat.clip(min=1e-9)).clip(min=1e-12)[part]
        most = np.minimum(
            district.bounds.upper[plants.flow], district.bounds.upper[plants.heat] * flow_per_kw
        )
        charging = district.tanks.plant[self.storing.charging]
        if len(charging):
            charge = (-feed * (demand / np.bincount(part, feed, parts).clip(min=1e-12))[part]).clip(min=0)[
                charging
            ]
            x[self.storing.controls] = charge
            demand = demand + np.bincount(part[charging], charge, parts)
        weight = (feed.clip(min=0) + 1e-12 * (feed.max(initial=0) or 1)) * self.feeds
        full = np.zeros(len(part), bool)
        for _ in range(np.bincount(part).max(initial=1)):  # what a full plant cannot give goes to the others
            left = (demand - np.bincount(part, np.where(full, most, 0), parts))[part]
            open_weight = np.bincount(part, weight * ~full, parts)[part].clip(min=1e-300)
            flows = np.where(full, most, left * weight / open_weight)
            full |= flows > most
        free = topology.running & ~district.program.fixed[plants.flow]
        x[plants.flow[free]] = flows[free].clip(0, most[free])
        return x

    def solved(self, x: Floats, warm: bool) -> Floats:
        """At a low load, water may cool to the ground's temperature, where Newton finds no slope.

        So a second start has large flows, which keep it warm.
        """
        try:
            return self.problem.system.solve(x, warm)
        except ConvergenceError:
            loads = self.district.loads
            by_demand = loads.flow_state.present & ~loads.valve.present
            low = self.topology.drawing & by_demand & (loads.heat > 0)
            drop = loads.heat[low] / (loads.heat_per_volume * loads.design_flow * loads.diversity)[low]
            x = x.copy()
            loads.flow_state[low].write(x, np.log(drop / FLUSH))
            return self.problem.system.solve(x, warm=False)

    def at_heats(self, x: Floats, heat: Floats) -> Floats:
        """A solved point at which the plants that do not lead give about this heat, and no more than they may."""
        district = self.district
        plants = district.plants
        follows = np.isin(plants.flow, self.controls) & (heat > 0)
        wanted = np.minimum(heat, (1 - HEAT_TOLERANCE) * district.bounds.upper[plants.heat])[follows]
        tanks = district.tanks
        charges = self.storing.charging & (heat[tanks.plant] < 0)
        flows = np.r_[plants.flow[follows], tanks.charge[charges]]
        heats = np.r_[plants.heat[follows], tanks.charge_heat[charges]]
        wanted = np.r_[wanted, -heat[tanks.plant[charges]]]
        for _ in range(district.parameters.matching_rounds):
            ratio = wanted / x[heats].clip(min=wanted / MOST_FLOW_RATIO)
            if abs(ratio - 1).max(initial=0) < HEAT_TOLERANCE:
                break
            x = x.copy()
            x[flows] *= ratio
            self.storing.set_layers(x)
            x = self.problem.system.solve(x)
        return x

    def complete(self, x: Floats) -> Floats:
        """With the valves that follow from the states."""
        x = x.copy()
        x[self._followers.states] = 1.0
        return System(self.district.program, self._followers).solve(x, warm=False)

    def fully_checked(self, point: Point, x: Floats) -> Point:
        """Also against the rows that this layout leaves out because they hold by themselves. `x` is `complete`."""
        program = self.district.program
        known = np.r_[0, self.pairs.equations, point.constraints, point.checked]
        rows = without(np.arange(program.row_count), known)
        excess = program.excess(rows, Rows(program, rows).values(x))
        unmet = excess > LEFT_OUT_TOLERANCE
        return replace(
            point,
            checked=np.r_[point.checked, rows[unmet]],
            checked_excess=np.r_[point.checked_excess, excess[unmet]],
        )

    def coordinates(self, x: Floats, controls: Ints | None = None, scale: Floats | None = None) -> Scaled:
        district = self.district
        columns = self.controls if controls is None else controls
        scale = district.scale if scale is None else scale
        lower = district.program.lower[columns]
        # As a bound, since an interior-point method would leave a little of what is not installed.
        upper = np.where(np.isin(columns, district.gates.shut_in(x)), lower, district.program.upper[columns])
        logarithmic = np.isin(columns, np.r_[district.roles[Role.valve], district.pipes.diameter])
        return Scaled(x[columns], lower, upper, scale[columns], logarithmic)

    @cached_property
    def optimizer(self) -> Optimizer:
        return Optimizer(self.problem)

    @cached_property
    def lenient_optimizer(self) -> Optimizer:
        """Blind to the limits that wider pipes would meet."""
        limits = self.district.limits.relieved_by(Relief.pipe, Relief.route)
        return Optimizer(replace(self.problem, constraints=without(self.problem.constraints, limits)))

    @cached_property
    def by_pipes(self) -> Adjoint:
        """Derivatives by every arc's diameter, price and heat loss, and then by the controls."""
        pipes = self.district.pipes
        return self.adjoint_by(np.r_[pipes.diameter, pipes.price, pipes.loss, self.controls])

    @cached_property
    def by_host(self) -> Adjoint:
        """Derivatives by the controls, and then by what HiGHS sets."""
        return self.adjoint_by(np.r_[self.controls, self.district.hosted])

    def adjoint_by(self, columns: Ints) -> Adjoint:
        rows = np.r_[self.problem.constraints, self.district.carried_rows]
        return Adjoint(Problem(system=self.problem.system, controls=columns, constraints=rows))

    @cached_property
    def _rating(self) -> tuple[Ints, Floats]:
        return rating(self.topology)

    @cached_property
    def _checked(self) -> Ints:
        """Rows that no optimizer is given, but that a design has to meet."""
        district = self.district
        set_by_rule = np.r_[district.columns(*_SET_BY_RULE), district.points.filled.numbers]
        return np.r_[
            district.program.bound_rows(set_by_rule),
            district.limits[PRESENCE],
            district.carried_rows,
            district.restated_rows,
            self.storing.idle_rows,
            common(self._left_out, district.replaced_laws),
        ]

    def _balancing_plants(self) -> Ints:
        """In each piece between resting links that has no leader, the plant with the most feed."""
        plants = self.district.plants
        if not self.rest.links.any():
            return np.zeros(0, np.intp)
        piece = self.district.operating_graph.parts(self.topology.wet_links & ~self.rest.links)[plants.point]
        followers = np.flatnonzero(self.feeds & ~np.isin(piece, piece[self.holds_head]))
        followers = followers[np.argsort(-self.feed[followers], kind="stable")]
        _, first = np.unique(piece[followers], return_index=True)
        return followers[first]

    def _driven_by_valves(self, drive: Drive) -> Mask:
        """Per situation. Unless that is asked for, it takes a plant whose flow is fixed."""
        district = self.district
        by_valves = np.array([network.has_valves for network in district.networks])[district.network_of]
        if drive is Drive.valves:
            return by_valves
        fixed = district.program.fixed[district.plants.flow]
        return by_valves & (np.bincount(district.plants.situation, fixed, len(by_valves)) > 0)

    @property
    def _has_fixed_head(self) -> Mask:
        return self.topology.running & self.district.program.fixed[self.district.plants.head]

    def _leaders(self, drive: Drive, by_valves: Mask) -> Mask:
        """In each part without a fixed head, the plant with the most feed. Those with a fixed flow come last."""
        plants = self.district.plants
        fixed_flow = self.district.program.fixed[plants.flow]
        group = plants.point if drive is Drive.heads else self.topology.part[plants.point]
        led = set(group[self._has_fixed_head].tolist())
        leads = np.zeros(len(group), bool)
        usable = self.feeds & ~by_valves
        for plant in np.lexsort((-self.feed, fixed_flow)).tolist():
            follows = drive is Drive.heads and fixed_flow[plant] and not fixed_flow[leads].all()
            if usable[plant] and group[plant] not in led and not follows:
                led.add(group[plant])
                leads[plant] = True
        return leads

    def _with_plants_roles(self, pairs: Pairs) -> Pairs:
        """A plant's pump equation gives its flow if it holds its head, and else its head.

        At a resting link, the flow is known, and its equation gives that of the plant that balances one side.
        """
        plants = self.district.plants
        states = pairs.states.copy()
        unknown = np.where(self.holds_head, plants.flow, plants.head)
        for columns in (plants.flow, plants.head):
            is_state, at = pairs.find(columns)
            states[at] = unknown[is_state]
        _, resting = pairs.find(self.district.links.flow[self.rest.links])
        states[resting] = plants.flow[self._balancing]
        return replace(pairs, states=states)

    def _still_columns(self) -> Ints:
        """What is zero, because no water gets there."""
        district = self.district
        idle = ~self.topology.running
        return np.r_[
            district.links.flow[~self.topology.wet_links],
            district.points.dp[~self.topology.wet],
            district.plants.flow[idle],
            district.plants.head[idle],
            district.plants.heat[idle],
        ]

    def _dry_states(self) -> Ints:
        points = self.district.points
        dry = ~self.topology.wet
        return np.r_[self._still, points.supply[dry], points.back[dry]]

    def _idle_states(self) -> Ints:
        """Those of the loads that draw nothing. One that is only kept warm keeps its bypass."""
        loads = self.district.loads
        idle = ~self.topology.drawing
        return np.r_[loads.flow_state[idle | (loads.heat == 0)].numbers, loads.other_state[idle].numbers]

    def _controls(self, valves: Ints) -> Ints:
        district = self.district
        plants = district.plants
        static = district.points.static
        following = self.feeds & ~self.holds_head
        following[self._balancing] = False
        columns = np.r_[
            plants.head[self.holds_head],
            np.sort(plants.flow[following]),
            valves,
            district.other_controls,
            self.storing.controls,
        ]
        dry_zones = without(static.numbers, static[self.topology.wet].numbers)
        unused = np.r_[self.held, dry_zones, self.storing.idle_columns]
        return columns[~district.program.fixed[columns] & ~np.isin(columns, unused)]


class _Valves:
    """The roles of valves and bypasses, in the valve formulation.

    A valve that nothing else refers to follows from the least heat, as in the demand formulation. The heat band then
    gives the flow, and the valve's own equation is solved afterwards.
    """

    def __init__(self, topology: Topology, by_valves: Mask) -> None:
        district = topology.district
        loads = district.loads
        fixed = district.program.fixed
        count = len(loads.heat)
        has_valve = topology.drawing & loads.valve.present
        band = district.limits.by_item(HEAT_BAND, "consumer", count)
        referred = self._referred(district) if has_valve.any() else np.zeros(len(fixed), bool)
        follows = has_valve & ~by_valves & ~loads.valve.read(referred | fixed, otherwise=True)
        follows &= band.present & loads.flow_state.among(district.pairs.states)
        opens = has_valve & (by_valves | loads.bypass.read(referred, otherwise=False) | loads.kept_warm)

        _, self._at = district.pairs.find(loads.flow_state[follows].numbers)
        self._bands = band[follows].numbers
        self.followers = replace(district.pairs[self._at], states=loads.valve[follows].numbers)
        self.controls = np.r_[loads.valve[has_valve & ~follows].numbers, loads.bypass[opens].numbers]
        self.shut = loads.bypass[~opens & ~loads.bypass.read(fixed, otherwise=True)].numbers
        # Where the valve is a control, its upper bound says that there is enough pressure.
        implied = district.limits.by_item(ENOUGH_PRESSURE, "consumer", count)[has_valve & by_valves]
        self.unused_rows = np.r_[self.followers.equations, implied.numbers]

    def swapped(self, pairs: Pairs) -> Pairs:
        equations = pairs.equations.copy()
        tear = pairs.tear.copy()
        equations[self._at] = self._bands
        tear[self._at] = True
        return replace(pairs, equations=equations, tear=tear)

    @staticmethod
    def _referred(district: District) -> Mask:
        """Per column, whether the objective, a constraint of the user's or a tighter bound names it."""
        program = district.program
        referred = program.incidence[np.r_[0, district.general_rows]].getnnz(axis=0) > 0
        valve = district.roles[Role.valve]
        bypass = district.roles[Role.bypass]
        referred[valve] |= (program.lower[valve] > LEAST_VALVE) | (program.upper[valve] < 1)
        referred[bypass] |= program.lower[bypass] > 0
        return referred


def longest_steps(district: District, columns: Ints) -> Floats:
    """How far the coordinate of each control may change at once."""
    gentle = np.r_[district.pipes.diameter, district.columns(Role.valve, Role.temperature)]
    steps = np.where(np.isin(columns, gentle), GENTLE_STEP, np.inf)
    steps[np.isin(columns, district.columns(Role.feed, Role.charge))] = FEED_STEP
    return steps
