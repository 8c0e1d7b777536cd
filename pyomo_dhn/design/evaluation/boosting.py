"""The cheapest heads, lifts and pumps for given pipes.

A pump that is the only way to a branch changes no flow: it shifts every pressure difference behind it. Such pumps
cut a layout into segments, and their operation is a small mixed-integer program::

    minimize   the objective's gradient times the shifts, lifts, ratings and pumps installed
    such that  shift behind a pump − shift before it = the change of its lift
               each segment's tightest consumer, head and gauge pressures stay within their limits
               lift ≤ its maximum · installed,  power ≤ rating

Limits may be missed at a high price. Pumps in loops or between plants do change flows, and are left to IPOPT.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...blocks import laws
from ...blocks.pump import RATING
from ...engine.errors import ConvergenceError
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ..algorithms.highs import NO_HEURISTICS, with_grace
from ..algorithms.milp import Milp
from ..problem.district import OBJECTIVE, District
from .equations import Equations
from .margins import INSIDE, Margins

#: In kPa, the lift under which a pump is off.
OFF = 1e-6
#: The price of a kPa beyond a limit, as a multiple of what all else could cost at a lift of `HIGH_LIFT_KPA`.
PENALTY = 1e3
HIGH_LIFT_KPA = 1e3
#: Too little pressure counts so many times more than too much.
STARVING = 10
#: A slight cost on each pressure and pump, so that the least is best where they are free, as in an outage.
TIE_BREAK = 1e-4
_EXACT: dict[str, Any] = {
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
}


@dataclass
class _Program:
    """With its variables: the shifts by segment, and the others by the columns that they stand for."""

    price: Floats  # per column
    penalty: float
    milp: Milp = field(default_factory=Milp)
    shifts: dict[int, int] = field(default_factory=dict)
    levels: dict[int, int] = field(default_factory=dict)
    lifts: dict[int, int] = field(default_factory=dict)
    installed: dict[int, int] = field(default_factory=dict)
    ratings: dict[int, int] = field(default_factory=dict)

    def keep_margin(self, terms: dict[int, float], margin_kpa: float, weight: float = 1.0) -> None:
        if np.isfinite(margin_kpa):
            self.milp.add_row("margin", terms, upper=margin_kpa, miss_price=weight * self.penalty)


class Boosting:
    def __init__(self, equations: Equations, margins: Margins) -> None:
        district = equations.district
        topology = equations.topology
        links = district.links
        plants = district.plants
        pumps = district.pumps
        graph = district.operating_graph
        self._district = district
        self._equations = equations
        self._margins = margins

        wet = topology.wet_links
        forest = graph.rooted(wet, plants.point[topology.running & plants.may_feed])
        steered = np.isin(topology.part[links.first], topology.part[plants.point[equations.holds_head]])
        free = np.isin(pumps.lift, equations.controls) & pumps.standard
        self._on_branch = free & (graph.bridges(wet, forest) & steered)[pumps.link]
        dry = free & ~wet[pumps.link] & (district.bounds.lower[pumps.lift] <= 0)
        #: Per pump and situation, whether this class sets its lift, and whether it also decides to install it.
        self.ruled = self._on_branch | dry
        always_ruled = np.bincount(pumps.pump, ~self.ruled)[pumps.pump] == 0
        self.chosen = self._left_to_rules() & always_ruled

        cut = np.isin(np.arange(len(wet)), pumps.link[self._on_branch])
        self._segment = graph.parts(topology.open & ~cut)
        first = links.first[pumps.link]
        second = links.second[pumps.link]
        forward = forest.arc[second] == pumps.link
        self._before = np.where(forward, first, second)
        self._behind = np.where(forward, second, first)
        priced = district.points.dp, plants.head, pumps.lift, pumps.installed.numbers, pumps.rated.numbers
        self._objective = Rows(district.program, OBJECTIVE, np.unique(np.concatenate(priced)))

    def cheapest(self, x: Floats, choose: bool, deadline: float) -> Floats:
        """A copy of a solved `x` with the best heads and lifts. If it may `choose`, also with the best pumps."""
        pumps = self._district.pumps
        chosen = self.chosen & choose
        price = self.prices(x)
        buying = abs(price[np.r_[pumps.installed.numbers, pumps.rated.numbers]]).sum()
        lifting = HIGH_LIFT_KPA * abs(price[pumps.lift]).sum()
        program = _Program(price=price, penalty=PENALTY * (1 + buying + lifting))
        self._add_segments(program, x)
        self._add_gauges(program, x)
        self._add_pumps(program, x, chosen)
        found = program.milp.solve(deadline=with_grace(deadline), **_EXACT | NO_HEURISTICS).x
        if found is None:
            raise ConvergenceError("HiGHS found no heads and lifts for the pumps")
        return self._applied(program, found, x, chosen)

    def prices(self, x: Floats) -> Floats:
        """Per column, the objective's derivative by it, for those that move."""
        pumps = self._district.pumps
        # Friction is priced on installed · lift too. Taken here, that counts towards the lift alone.
        idle = x.copy()
        idle[pumps.lift] = 0.0
        idle[pumps.installed.numbers] = 1.0
        price = np.zeros(len(x))
        price[self._objective.columns] = self._objective.jacobian(idle).toarray()[0]
        return price

    def _left_to_rules(self) -> Mask:
        """Per pump and situation, whether it is optional, and no constraint of the user's names that."""
        program = self._district.program
        installed = self._district.pumps.installed
        named = program.incidence[self._district.own_rows].indices
        optional = installed.read(program.lower < program.upper, otherwise=False)
        return optional & ~installed.among(np.r_[self._equations.held, named])

    def _least(self, points: Ints, values: Floats) -> Floats:
        """Per segment."""
        least = np.full(len(self._segment), np.inf)
        np.minimum.at(least, self._segment[points], values)
        return least

    def _add_segments(self, program: _Program, x: Floats) -> None:
        """A shift for each wet segment. Only those behind a leading plant or a pump can move."""
        district = self._district
        topology = self._equations.topology
        dp = district.points.dp
        head = district.plants.head
        at = district.plants.point
        size = len(self._segment)
        margin = self._least(np.arange(size), x[dp] - self._margins.needed_dp(x))
        room = self._least(at[topology.running], (district.bounds.upper[head] - x[head])[topology.running])
        cost = np.bincount(self._segment, program.price[dp], size)
        cost += np.bincount(self._segment[at], program.price[head], size)
        movable = set(self._segment[np.r_[at[self._equations.leads], self._behind[self._on_branch]]].tolist())
        for segment in np.unique(self._segment[topology.wet]).tolist():
            reach = np.inf if segment in movable else 0.0
            shift = program.milp.add_variable(
                "shift", cost=cost[segment] + TIE_BREAK, lower=-reach, upper=reach
            )
            program.shifts[segment] = shift
            program.keep_margin({shift: -1.0}, margin[segment] - INSIDE, STARVING)
            program.keep_margin({shift: 1.0}, room[segment] - INSIDE)

    def _add_gauges(self, program: _Program, x: Floats) -> None:
        """A shift moves the supply up and the return down by half as much, and the static pressure moves both."""
        for gauge in self._margins.gauges:
            point = gauge.pump.read(self._behind, otherwise=gauge.point)
            spare = self._least(point, gauge.spare(x))
            static = dict(zip(self._segment[point].tolist(), gauge.static.tolist(), strict=True))
            for segment in np.flatnonzero(np.isfinite(spare)).tolist():
                column = static[segment]
                if column not in program.levels:
                    reach = np.inf if column in self._equations.controls else 0.0
                    program.levels[column] = program.milp.add_variable("level", lower=-reach, upper=reach)
                terms = {program.levels[column]: gauge.by_static, program.shifts[segment]: gauge.by_dp}
                program.keep_margin(terms, spare[segment] - 2 * INSIDE, 1 if gauge.is_ceiling else STARVING)

    def _add_pumps(self, program: _Program, x: Floats, chosen: Mask) -> None:
        district = self._district
        pumps = district.pumps
        milp = program.milp
        lower, upper = district.bounds
        there = pumps.installed_in(x)
        gain = abs(laws.direction(x[district.links.flow[pumps.link]]))
        power = power_per_kpa(district, x)
        for k in np.flatnonzero(self._on_branch).tolist():
            column = pumps.lift[k]
            may_lift = bool(chosen[k] or there[k])
            most = upper[column] if may_lift else lower[column]
            lift = milp.add_variable(
                "lift", cost=program.price[column] + TIE_BREAK, lower=lower[column], upper=most
            )
            program.lifts[column] = lift
            before = program.shifts[self._segment[self._before[k]]]
            behind = program.shifts[self._segment[self._behind[k]]]
            now = gain[k] * there[k] * x[column]
            milp.add_row(
                "step", {behind: 1.0, before: -1.0, lift: -gain[k] * may_lift}, lower=-now, upper=-now
            )

            switch = pumps.installed.number(k)
            if chosen[k] and switch is not None:
                if switch not in program.installed:
                    cost = program.price[switch] + TIE_BREAK
                    program.installed[switch] = milp.add_variable(
                        "installed", cost=cost, lower=0, upper=1, integer=True
                    )
                milp.add_row("presence", {lift: 1.0, program.installed[switch]: -most}, upper=0.0)
            rated = pumps.rated.number(k)
            if rated is not None:
                if rated not in program.ratings:
                    cost = program.price[rated]
                    program.ratings[rated] = milp.add_variable(
                        "rated", cost=cost, lower=lower[rated], upper=upper[rated]
                    )
                milp.add_row("rating", {lift: power[k], program.ratings[rated]: -1.0}, upper=0.0)

    def _applied(self, program: _Program, found: Floats, x: Floats, chosen: Mask) -> Floats:
        district = self._district
        pumps = district.pumps
        lower, upper = district.bounds
        x = x.copy()
        shift = np.zeros(len(self._segment))
        shift[list(program.shifts)] = found[list(program.shifts.values())]
        x[district.points.dp] += shift[self._segment]
        x[district.plants.head] += shift[self._segment[district.plants.point]]
        dry = pumps.lift[self.ruled & ~self._on_branch]
        x[dry] = lower[dry]
        for column, variable in program.lifts.items():
            lift = found[variable] if found[variable] > OFF else 0.0
            x[column] = np.clip(lift, lower[column], upper[column])
        x[pumps.installed[chosen].numbers] = 0.0
        for column, variable in program.installed.items():
            x[column] = round(found[variable])
        return x


def power_per_kpa(district: District, x: Floats) -> Floats:
    """What each kPa of lift adds to the rating that a pump needs, or 0 if it has none."""
    lift = district.pumps.lift
    rating = district.limits.by_item(RATING, "pump", len(lift))
    power = np.zeros(len(lift))
    if rating.present.any():
        power[rating.present] = (
            Rows(district.program, rating.numbers, lift[rating.present]).jacobian(x).diagonal()
        )
    return power
