"""What needs no optimizer: the least heads, lifts, static pressures, capacities and years of one layout."""

from functools import cached_property

import numpy as np

from ...blocks.declarations import Role
from ...engine.arrays import common, without
from ...engine.problem import Point
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from .boosting import Boosting
from .dating import dated
from .equations import Equations
from .margins import INSIDE, Margins
from .rating import set_stretches


class Rules:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._topology = equations.topology
        self._district = equations.district
        self.margins = Margins(self._topology)

    @cached_property
    def boosting(self) -> Boosting | None:
        return Boosting(self._equations, self.margins) if len(self._district.pumps.lift) else None

    @cached_property
    def set_by_rule(self) -> Mask:
        """Per control."""
        district = self._district
        columns = [
            district.plants.head[self._equations.leads],
            district.columns(Role.capacity, Role.static_pressure),
        ]
        if self.boosting:
            columns.append(district.pumps.lift[self.boosting.ruled])
        return np.isin(self._equations.controls, np.concatenate(columns))

    @cached_property
    def suffice(self) -> bool:
        """Whether these rules are all there is to operate."""
        return bool(self.set_by_rule.all())

    @cached_property
    def switches(self) -> Ints:
        """The columns of the choices that only the search can make: no rule does, and they connect no consumer."""
        district = self._district
        columns = without(district.roles[Role.choice], district.consumers.connected.numbers)
        columns = columns[district.program.lower[columns] < district.program.upper[columns]]
        columns = without(columns, self._equations.held)
        if self.boosting:
            columns = without(columns, district.pumps.installed[self.boosting.chosen].numbers)
        return columns

    def switched_on(self, x: Floats) -> Floats:
        """Sets, in place, how a new layout starts: with every switch on that no constraint of the user's names."""
        named = self._district.program.incidence[self._district.own_rows].indices
        x[without(self.switches, named)] = 1.0
        return x

    def least_heads(self, x: Floats, deadline: float) -> Point:
        """The solved point with everything at its least."""
        problem = self._equations.problem
        x = self.at_least_heads(x, deadline, choose_pumps=True)
        x = problem.system.solve(self._equations.with_gates_shut(x))
        return problem.assess(self.tightened(x))

    def at_least_heads(self, x: Floats, deadline: float, choose_pumps: bool = False) -> Floats:
        """A copy with the pressures of each part lowered, or raised, until the tightest margin is zero."""
        x = dated(self._district, x)
        if self.boosting and self.boosting.ruled.any() and self._topology.wet.any():
            return self.boosting.cheapest(x, choose_pumps, deadline)
        points = self._district.points
        plants = self._district.plants
        part = self._topology.part
        margin = np.full(len(part), np.inf)
        np.minimum.at(margin, part, x[points.dp] - self.margins.needed_dp(x))
        led = part[plants.point[self._equations.leads]]
        shift = np.zeros(len(part))
        shift[led] = INSIDE - margin[led]
        x = x.copy()
        x[points.dp] += shift[part]
        x[plants.head] += shift[part[plants.point]]
        return x

    def with_true_years(self, point: Point) -> Point:
        """An optimizer may have started a flow in a pipe that was to be laid later."""
        x = dated(self._district, point.x)
        if np.array_equal(x, point.x, equal_nan=True):
            return point
        problem = self._equations.problem
        return problem.assess(problem.system.solve(x))

    def tightened(self, x: Floats) -> Floats:
        """Sets, in place, what follows from the heads and flows."""
        self._set_static_pressures(x)
        set_stretches(self._topology, x)
        self._set_capacities(x)
        return x

    def _set_static_pressures(self, x: Floats) -> None:
        """To the least at which no water boils."""
        floors = [gauge for gauge in self.margins.gauges if not gauge.is_ceiling]
        if not floors:
            return
        static = np.concatenate([gauge.static for gauge in floors])
        least = x[static] - np.concatenate([gauge.spare(x) for gauge in floors]) + INSIDE
        free = np.isin(static, self._equations.controls)
        x[static[free]] = self._district.bounds.lower[static[free]]
        np.maximum.at(x, static[free], least[free])

    def _set_capacities(self, x: Floats) -> None:
        """To the least that meets each limit that they enter. Those are linear in them."""
        rows = self._capacity_rows
        if not len(rows.columns):
            return
        x[rows.columns] = self._district.bounds.lower[rows.columns]
        values, jacobian = rows.linearize(x)
        slopes = jacobian.tocoo(copy=True)
        slopes.eliminate_zeros()  # no capacity helps a plant that is not on hand
        lacking = -self._district.program.slack(rows.rows, values)[slopes.row] / abs(slopes.data)
        columns = rows.columns[slopes.col]
        np.maximum.at(x, columns, x[columns] + lacking)
        # A tank that is at its largest is too full instead, which the operation can mend.
        volumes = common(self._district.tanks.volume, rows.columns)
        x[volumes] = np.minimum(x[volumes], self._district.bounds.upper[volumes])

    @cached_property
    def _capacity_rows(self) -> Rows:
        district = self._district
        columns = common(district.roles[Role.capacity], self._equations.controls)
        declared = np.concatenate([columns[:0], *(found.rows for found in district.limits)])
        rows = declared[district.program.touching(columns)[declared]] if len(columns) else declared[:0]
        return Rows(district.program, rows, columns)
