"""The equations of one layout: unbuilt arcs and dry parts removed, and a role given to each plant."""

from dataclasses import replace
from enum import Enum
from functools import cached_property

import numpy as np

from ...blocks.consumer import LEAST_VALVE, MARGIN_KPA
from ...engine.adjoint import Adjoint
from ...engine.errors import ConvergenceError
from ...engine.newton import System
from ...engine.optimize import Optimizer
from ...engine.problem import Point, Problem, Scaled, constraints_beside
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows, positions
from ...engine.states import Pairs
from ..problem.district import HEAD_SCALE_KPA, District
from ..problem.limits import Relief
from .boosting import Boosting, installed_in, power_per_kpa
from .gauges import Gauge, gauges
from .rating import rating, stretches

#: Makes the least head the optimum even where pumping is free. See `Problem.lean`.
LEAN = 1e-4
#: The multiple of the design flows that a second start has.
FLUSH = 10.0
NO_COLUMNS = np.zeros(0, np.intp)


class Drive(Enum):
    """Which quantities are the design variables."""

    lead = "one plant of each connected part holds its head, and the others set their flows"
    heads = "every plant holds its head, so that a network can come apart"
    valves = "the paper's own: valve settings and plant inflows"


class Layout:
    """`feed` ranks the plants: in each connected part, the one with the most leads.

    `wanted` says which optional consumers to connect, as far as the arcs reach them. By default, all.
    `held` are columns that keep their values, though the model leaves them free.
    """

    def __init__(
        self,
        district: District,
        built: Mask,
        feed: Floats,
        drive: Drive = Drive.lead,
        wanted: Mask | None = None,
        held: Ints = NO_COLUMNS,
    ) -> None:
        self.district, self.built, self.feed, self.held = district, built, feed, held
        program, links, loads, plants = district.program, district.links, district.loads, district.plants
        self.open = built[links.arc] & links.open
        self.part = part = district.operating_graph.parts(self.open)
        parts = part.max(initial=-1) + 1
        fed = np.bincount(part[plants.point], district.plants.in_service, parts) > 0
        cut_off = loads.draws & ~fed[part[loads.point]]
        reached = np.bincount(loads.consumer, cut_off, len(district.consumers.optional)) == 0
        chosen = reached & district.servable & (True if wanted is None else wanted)
        self.connected = np.where(
            district.consumers.optional, chosen, district.consumers.wanted_in(program.start)
        )
        draws = loads.draws & self.connected[loads.consumer]
        self.unserved = draws & cut_off
        self.wet = (fed & (np.bincount(part[loads.point], draws, parts) > 0))[part]
        self.drawing = draws & self.wet[loads.point]
        self.running = self.wet[plants.point]

        by_valves = np.array([network.has_valves for network in district.networks])[district.network_of]
        if drive is not Drive.valves:
            by_valves &= np.bincount(plants.situation, program.fixed[plants.flow], len(by_valves)) > 0
        self._assign_plants(feed, drive, by_valves[plants.situation])
        pairs, valves, dropped = self._pair_up(by_valves[loads.situation])

        heads, flows = plants.head[self.holds_head], plants.flow[self.running & ~self.holds_head]
        flows = np.setdiff1d(flows, plants.flow[~district.plants.in_service])
        controls = np.r_[heads, flows, valves, district.other_controls]
        dry = np.setdiff1d(district.points.static, district.points.static[self.wet])
        self.controls = controls[~program.fixed[controls] & ~np.isin(controls, np.r_[held, dry])]
        self.pairs, self._dropped = (
            pairs,
            np.r_[dropped, district.pipes.curve_rows.ravel(), district.limits["presence"]],
        )
        self.problem = self.problem_with(System(program, pairs), self.controls)

    def problem_with(self, system: System, controls: Ints) -> Problem:
        """This layout's constraints, on a system and controls that may extend its own."""
        district, program = self.district, self.district.program
        rows = constraints_beside(program, system, np.r_[self._dropped, district.carried_rows])
        idle = program.bound_row[np.setdiff1d(district.pairs.states, np.r_[system.states, controls])]
        rows = np.union1d(rows, np.r_[idle[idle >= 0], district.choices.settled_rows]).astype(np.intp)
        pressures = np.isin(
            controls, np.r_[district.plants.head, district.points.static, district.pumps.lift]
        )
        lean = pressures / HEAD_SCALE_KPA - 3.0 * np.isin(controls, district.loads.valve)
        return Problem(system, controls, rows, LEAN * lean, np.setdiff1d(self._checked, rows))

    @cached_property
    def _checked(self) -> Ints:
        """Bounds on what this class sets by rule, and the user's own equations for what the layout leaves out."""
        district, plants, points = self.district, self.district.plants, self.district.points
        columns = np.r_[plants.head, plants.flow, plants.installed, points.static, points.filled]
        columns = np.r_[columns, district.loads.bypass, district.pumps.lift, district.pumps.rated]
        rows = np.r_[district.program.bound_row[columns[columns >= 0]], district.limits["presence"]]
        return np.r_[
            rows[rows >= 0], district.carried_rows, np.intersect1d(self._left_out, district.replaced_laws)
        ]

    def _assign_plants(self, feed: Floats, drive: Drive, by_valves: Mask) -> None:
        plants, fixed = self.district.plants, self.district.program.fixed
        self.holds_head = self.running & fixed[plants.head]
        group = plants.point if drive is Drive.heads else self.part[plants.point]
        taken = set(group[self.holds_head].tolist())
        self.leads = np.zeros(len(group), bool)
        usable = self.running & plants.in_service & ~by_valves
        for k in np.lexsort((-feed, fixed[plants.flow])).tolist():
            follows = (
                drive is Drive.heads and fixed[plants.flow[k]] and not fixed[plants.flow[self.leads]].all()
            )
            if usable[k] and group[k] not in taken and not follows:
                taken.add(group[k])
                self.leads[k] = True
        self.holds_head |= self.leads

    def _pair_up(self, by_valves: Mask) -> tuple[Pairs, Ints, Ints]:
        """The layout's states and equations, the valves that are controls, and the rows that do not apply."""
        district, program = self.district, self.district.program
        points, loads, plants, declared = district.points, district.loads, district.plants, district.pairs
        at = positions(declared.states, len(program.variables) + 1)
        states, equations, tear = declared.states.copy(), declared.equations.copy(), declared.tear.copy()
        pump = np.maximum(at[plants.flow], at[plants.head])
        states[pump[pump >= 0]] = np.where(self.holds_head, plants.flow, plants.head)[pump >= 0]

        # A valve that nothing else refers to follows from the least heat, as in the demand formulation.
        referred = np.r_[program.incidence[district.general_rows].getnnz(axis=0) > 0, False]
        referred[program.incidence[0].indices] = True
        referred[loads.valve] |= (program.lower[loads.valve] > LEAST_VALVE) | (program.upper[loads.valve] < 1)
        referred[loads.bypass] |= program.lower[loads.bypass] > 0
        has_valve = self.drawing & (loads.valve >= 0)
        follows = has_valve & ~by_valves & ~referred[loads.valve] & ~program.fixed[loads.valve]
        follows &= (district.limits["heat_band"] >= 0) & (at[loads.own_states[:, 0]] >= 0)
        swapped = at[loads.own_states[follows, 0]]
        self._followers = Pairs(
            loads.valve[follows], equations[swapped], declared.max_step[swapped], tear[swapped]
        )
        equations[swapped], tear[swapped] = district.limits["heat_band"][follows], True
        opens = has_valve & (by_valves | referred[loads.bypass] | loads.kept_warm)
        self._shut = loads.bypass[(loads.bypass >= 0) & ~opens & ~program.fixed[loads.bypass]]

        self._still = np.r_[
            district.links.flow[~(self.open & self.wet[district.links.first])],
            points.dp[~self.wet],
            *(columns[~self.running] for columns in (plants.flow, plants.head, plants.heat)),
        ]
        dry = np.r_[self._still, points.supply[~self.wet], points.back[~self.wet]]
        idle = np.r_[loads.own_states[~self.drawing].ravel(), loads.own_states[loads.heat == 0, 0]]
        keep = ~np.isin(states, np.r_[dry, idle])
        valves = np.r_[loads.valve[has_valve & ~follows], loads.bypass[opens]]
        implied = district.limits["enough_pressure"][has_valve & by_valves]  # by the valve's upper bound
        self._left_out = equations[~keep]
        dropped = np.r_[self._left_out, self._followers.equations, implied]
        return Pairs(states, equations, declared.max_step, tear)[keep], valves, dropped

    def prepare(self, x: Floats) -> Floats:
        """Sets, in place, what the layout's equations leave out."""
        points, plants = self.district.points, self.district.plants
        x[self._still] = x[self._shut] = x[plants.flow[~plants.in_service]] = 0.0
        head = np.zeros(len(self.part))  # that an idle plant has to hold
        np.maximum.at(head, self.part[plants.point], self.district.bounds.lower[plants.head])
        x[points.dp[~self.wet]] = head[self.part[~self.wet]]
        x[plants.head[~self.running]] = head[self.part[plants.point[~self.running]]]
        x[points.supply[~self.wet]] = x[points.back[~self.wet]] = points.ambient_c[~self.wet]
        x[self.district.consumers.connected[self.district.consumers.optional]] = self.connected[
            self.district.consumers.optional
        ]
        x[points.filled[points.filled >= 0]] = self.wet[points.filled >= 0]
        x[self._rating[0]] = self._rating[1]
        return x

    @cached_property
    def _rating(self) -> tuple[Ints, Floats]:
        return rating(self.district, self.open, self.part, self.drawing)

    def share_out(self, x: Floats, feed: Floats) -> Floats:
        """Starts, in place, the plants of each part at flows in the ratio of `feed`."""
        district, plants = self.district, self.district.plants
        part, parts = self.part[plants.point], len(self.part)
        weight = (feed + 1e-12 * (feed.max(initial=0) or 1)) * district.plants.in_service
        demand = np.bincount(self.part[district.loads.point], district.least_flows * self.drawing, parts)
        heat = np.bincount(self.part[district.loads.point], district.loads.heat * self.drawing, parts)
        upper = district.bounds.upper
        most = np.minimum(
            upper[plants.flow], upper[plants.heat] * (demand / heat.clip(min=1e-9)).clip(min=1e-12)[part]
        )
        full = np.zeros(len(part), bool)
        for _ in range(np.bincount(part).max(initial=1)):  # what a full plant cannot give goes to the others
            left = (demand - np.bincount(part, np.where(full, most, 0), parts))[part]
            flows = np.where(
                full, most, left * weight / np.bincount(part, weight * ~full, parts)[part].clip(min=1e-300)
            )
            full |= flows > most
        free = self.running & ~district.program.fixed[plants.flow]
        x[plants.flow[free]] = flows[free].clip(0, most[free])
        return x

    def solved(self, x: Floats, warm: bool) -> Floats:
        """At a low load, water may cool to the ground's temperature, where Newton finds no slope. Large flows
        keep it warm.
        """
        try:
            return self.problem.system.solve(x, warm)
        except ConvergenceError:
            loads, x = self.district.loads, x.copy()
            low = self.drawing & (loads.valve < 0) & (loads.heat > 0) & (loads.outlet < 0)
            drop = loads.heat[low] / (loads.heat_per_volume * loads.design_flow * loads.diversity)[low]
            x[loads.own_states[low, 0]] = np.log(drop / FLUSH)
            return self.problem.system.solve(x, warm=False)

    def complete(self, x: Floats) -> Floats:
        """With the valves that follow from the states."""
        x = x.copy()
        x[self._followers.states] = 1.0
        return System(self.district.program, self._followers).solve(x, warm=False)

    def coordinates(self, x: Floats, controls: Ints | None = None, scale: Floats | None = None) -> Scaled:
        district, program = self.district, self.district.program
        columns = self.controls if controls is None else controls
        logarithmic = np.isin(columns, np.r_[district.loads.valve, district.pipes.diameter])
        lower, upper = program.lower[columns], program.upper[columns]
        # As a bound, since an interior-point method would leave a pump that is not installed a little lift.
        upper = np.where(np.isin(columns, district.pumps.lift[~installed_in(district, x)]), lower, upper)
        return Scaled(
            x[columns], lower, upper, (district.scale if scale is None else scale)[columns], logarithmic
        )

    @cached_property
    def optimizer(self) -> Optimizer:
        return Optimizer(self.problem)

    @cached_property
    def lenient_optimizer(self) -> Optimizer:
        """Blind to the limits that wider pipes would meet."""
        limits = self.district.limits.relieved_by(Relief.pipe, Relief.route)
        return Optimizer(replace(self.problem, constraints=np.setdiff1d(self.problem.constraints, limits)))

    @cached_property
    def by_pipes(self) -> Adjoint:
        """Derivatives by every arc's diameter, price and heat loss, and then by the controls."""
        pipes, problem = self.district.pipes, self.problem
        columns = np.r_[pipes.diameter, pipes.price, pipes.loss, self.controls]
        return Adjoint(
            Problem(problem.system, columns, np.r_[problem.constraints, self.district.carried_rows])
        )

    @cached_property
    def by_host(self) -> Adjoint:
        """Derivatives by the controls, and then by what HiGHS sets."""
        rows = np.r_[self.problem.constraints, self.district.carried_rows]
        return Adjoint(Problem(self.problem.system, np.r_[self.controls, self.district.hosted], rows))

    @cached_property
    def _pressure_rows(self) -> tuple[Mask, Rows]:
        rows = np.array([self.district.limits[name] for name in ("enough_pressure", "min_dp_kpa")])
        present = self.drawing & (rows >= 0)
        return present, Rows(self.district.program, rows[present])

    def needed_dp(self, x: Floats) -> Floats:
        """The least pressure difference that each point may have, in kPa."""
        district, (present, rows) = self.district, self._pressure_rows
        lower, at = district.bounds.lower, district.loads.point[np.nonzero(present)[1]]
        needed = np.maximum(lower[district.points.dp], 0.0)
        margin = MARGIN_KPA * (rows.values(x) - district.program.row_lower[rows.rows])
        np.maximum.at(needed, at, x[district.points.dp[at]] - margin)
        free = ~district.program.fixed[district.plants.head]
        np.maximum.at(needed, district.plants.point[free], lower[district.plants.head[free]])
        return needed

    def at_least_heads(self, x: Floats, deadline: float, choose_pumps: bool = False) -> Floats:
        """A copy with the pressures of each part lowered, or raised, until the tightest margin is zero."""
        if self.boosting and self.boosting.ruled.any() and self.wet.any():
            return self.boosting.cheapest(x, choose_pumps, deadline)
        district, x = self.district, x.copy()
        margin = np.full(len(self.part), np.inf)
        np.minimum.at(margin, self.part, x[district.points.dp] - self.needed_dp(x))
        shift = np.zeros(len(self.part))
        led = self.part[district.plants.point[self.leads]]
        shift[led] = 1e-7 - margin[led]
        x[district.points.dp] += shift[self.part]
        x[district.plants.head] += shift[self.part[district.plants.point]]
        return x

    def least_heads(self, x: Floats, deadline: float) -> Point:
        return self.problem.assess(
            self.tightened(self.problem.system.solve(self.at_least_heads(x, deadline, choose_pumps=True)))
        )

    def tightened(self, x: Floats) -> Floats:
        """Sets, in place, each plant's capacity to the most that it gives, and the static pressure to the least."""
        plants, lower = self.district.plants, self.district.bounds.lower
        liquid = [gauge for gauge in self.gauges if gauge.by_static < 0]
        if liquid:
            static = np.concatenate([gauge.static for gauge in liquid])
            least = x[static] - np.concatenate([gauge.spare(x) for gauge in liquid]) + 1e-7
            free = np.isin(static, self.controls)
            x[static[free]] = lower[static[free]]
            np.maximum.at(x, static[free], least[free])
        if (plants.stretch >= 0).any():
            x[plants.stretch[plants.stretch >= 0]] = stretches(self.district, self.part, self.drawing, x)[
                plants.stretch >= 0
            ]
        free = np.isin(plants.installed, self.controls)
        x[plants.installed[free]] = lower[plants.installed[free]]
        np.maximum.at(x, plants.installed[free], x[plants.heat[free]])
        return self._with_ratings(x) if len(self.district.pumps.lift) else x

    def _with_ratings(self, x: Floats) -> Floats:
        """Sets, in place, what follows from the pumps' lifts. One that is not installed has none."""
        district, pumps, lower = self.district, self.district.pumps, self.district.bounds.lower
        absent = pumps.lift[~installed_in(district, x) & np.isin(pumps.lift, self.controls)]
        x[absent] = lower[absent]
        free = np.isin(pumps.rated, self.controls)
        x[pumps.rated[free]] = lower[pumps.rated[free]]
        np.maximum.at(x, pumps.rated[free], (power_per_kpa(district, x) * x[pumps.lift])[free])
        if (spread := pumps.stretch >= 0).any():
            stretch = np.ones(len(self.part))
            stretch[self.part[district.plants.point]] = np.r_[x, 1.0][district.plants.stretch]
            x[pumps.stretch[spread]] = stretch[self.part[district.links.first[pumps.link[spread]]]]
        return x

    @cached_property
    def gauges(self) -> list[Gauge]:
        return gauges(self.district, self.wet)

    @cached_property
    def boosting(self) -> Boosting | None:
        return Boosting(self) if len(self.district.pumps.lift) else None

    @cached_property
    def only_heads(self) -> bool:
        """Whether the least heads, lifts, capacities and static pressures are all there is to operate."""
        return bool(self.by_rule.all())

    @cached_property
    def by_rule(self) -> Mask:
        """Which controls those are."""
        plants, pumps = self.district.plants, self.district.pumps
        columns = np.r_[plants.head[self.leads], plants.installed, self.district.points.static, pumps.rated]
        return np.isin(
            self.controls, np.r_[columns, pumps.lift[self.boosting.ruled] if self.boosting else NO_COLUMNS]
        )

    @cached_property
    def radial(self) -> bool:
        """No loops, and one plant in each part."""
        parts = len(np.unique(self.part[self.wet]))
        links = (self.open & self.wet[self.district.links.first]).sum()
        feeding = (self.running & self.district.plants.in_service).sum()
        return bool(links == self.wet.sum() - parts and feeding == parts)


def longest_steps(district: District, columns: Ints) -> Floats:
    """How far the coordinate of each control may change at once."""
    gentle = np.r_[district.pipes.diameter, district.loads.valve, district.plants.supply]
    steps = np.where(np.isin(columns, gentle), 1.0, np.inf)
    steps[np.isin(columns, district.plants.flow)] = 0.3
    return steps
