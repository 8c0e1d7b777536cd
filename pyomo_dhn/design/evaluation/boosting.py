"""The cheapest heads, lifts and pumps for given pipes.

A pump that is the only way to a branch changes no flow: it shifts every pressure difference behind it. Such pumps
cut a layout into segments, and their operation is a small mixed-integer program::

    minimize   the objective's gradient times the shifts, lifts, ratings and pumps installed
    such that  shift behind a pump − shift before it = the change of its lift
               each segment's tightest consumer, head and gauge pressures stay within their limits
               lift ≤ its maximum · installed,  power ≤ rating

Limits may be missed at a high price. Pumps in loops or between plants do change flows, and are left to IPOPT.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from ...blocks import laws
from ...engine.errors import ConvergenceError
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ..algorithms.highs import NO_HEURISTICS, minimize, with_grace
from ..problem.district import District

if TYPE_CHECKING:
    from .layout import Layout

#: In kPa: the margin that is kept, and the lift under which a pump is off.
INSIDE, OFF = 1e-7, 1e-6
#: Of a kPa beyond a limit, as a multiple of what all else could cost. A consumer's need counts ten times that.
PENALTY = 1e3
#: A slight cost on each pressure and pump, so that the least is best where they are free, as in an outage.
TIE_BREAK = 1e-4


class _Milp:
    """A mixed-integer linear program that is put together in named steps."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float, float, bool]] = []
        self.rows: list[tuple[dict[int, float], float, float]] = []

    def variable(
        self, cost: float, lower: float = -np.inf, upper: float = np.inf, whole: bool = False
    ) -> int:
        self.columns.append((cost, lower, upper, whole))
        return len(self.columns) - 1

    def at_most(self, terms: dict[int, float], most: float, penalty: float | None = None) -> None:
        if np.isfinite(most):
            self.rows.append(
                (terms | ({self.variable(penalty, 0.0): -1.0} if penalty else {}), -np.inf, most)
            )

    def solved(self, deadline: float) -> Floats:
        entries = [(row, *term) for row, (terms, _, _) in enumerate(self.rows) for term in terms.items()]
        rows, columns, values = zip(*entries, strict=True)
        matrix = sp.csr_matrix((values, (rows, columns)), (len(self.rows), len(self.columns)))
        cost, lower, upper, whole = np.array(self.columns, float).T
        sides = np.array([row[1:] for row in self.rows]).T
        exact: dict[str, Any] = {
            "mip_rel_gap": 0.0,
            "mip_feasibility_tolerance": 1e-9,
            "primal_feasibility_tolerance": 1e-9,
        }
        found = minimize(
            cost, lower, upper, whole, [(matrix, *sides)], deadline=deadline, **exact | NO_HEURISTICS
        ).x
        if found is None:
            raise ConvergenceError("HiGHS found no heads and lifts for the pumps")
        return found


class Boosting:
    """Each mask has an entry for every pump in every situation.

    `ruled`: this class sets its lift. `chosen`: it also decides whether it is installed.
    `switched`: it is optional, but the search decides. `resets`: of those, it starts installed on a new layout,
    which it does unless a constraint of the user's names it.
    """

    def __init__(self, layout: "Layout") -> None:
        self._layout, district = layout, layout.district
        links, plants, pumps, graph = (
            district.links,
            district.plants,
            district.pumps,
            district.operating_graph,
        )
        wet = layout.open & layout.wet[links.first]
        forest = graph.rooted(wet, plants.point[layout.running & plants.in_service])
        steered = np.isin(layout.part[links.first], layout.part[plants.point[layout.holds_head]])
        free = np.isin(pumps.lift, layout.controls) & pumps.standard
        self._branch = free & (graph.bridges(wet, forest) & steered)[pumps.link]
        self.ruled = self._branch | (free & ~wet[pumps.link] & (district.bounds.lower[pumps.lift] <= 0))
        columns, program = pumps.installed, district.program
        optional = (
            (columns >= 0)
            & (program.lower[columns] < program.upper[columns])
            & ~np.isin(columns, layout.held)
        )
        named = np.isin(columns, program.incidence[district.own_rows].indices)
        self.chosen = optional & ~named & (np.bincount(pumps.pump, ~self.ruled)[pumps.pump] == 0)
        self.switched = optional & ~self.chosen
        self.resets = self.switched & ~named
        priced = np.r_[district.points.dp, plants.head, pumps.lift, pumps.installed, pumps.rated]
        self._priced = np.unique(priced[priced >= 0])
        self._objective = Rows(program, np.zeros(1, np.intp), self._priced)
        self.segment = graph.parts(layout.open & ~np.isin(np.arange(len(wet)), pumps.link[self._branch]))
        first, second = links.first[pumps.link], links.second[pumps.link]
        forward = forest.arc[second] == pumps.link
        self._before, self._behind = np.where(forward, first, second), np.where(forward, second, first)

    def cheapest(self, x: Floats, choose: bool, deadline: float) -> Floats:
        """A copy of a solved `x` with the best heads and lifts. If it may `choose`, also with the best pumps."""
        layout, x = self._layout, x.copy()
        district, chosen = layout.district, self.chosen & choose
        pumps, plants, points, lower = district.pumps, district.plants, district.points, district.bounds.lower
        gain = abs(laws.direction(x[district.links.flow[pumps.link]]))
        price, milp = self.prices(x), _Milp()
        scale = PENALTY * (
            1 + abs(price[np.r_[pumps.installed, pumps.rated]]).sum() + 1e3 * abs(price[pumps.lift]).sum()
        )
        shift = self._add_segments(milp, x, price, scale)
        lifts, installed = self._add_pumps(milp, x, price, shift, gain, chosen)
        found = milp.solved(with_grace(deadline))
        moves = np.zeros(len(self.segment))
        moves[list(shift)] = found[list(shift.values())]
        x[points.dp] += moves[self.segment]
        x[plants.head] += moves[self.segment[plants.point]]
        idle = pumps.lift[self.ruled & ~self._branch]
        x[idle] = lower[idle]
        for column, variable in lifts.items():
            x[column] = np.clip(
                found[variable] * (found[variable] > OFF), lower[column], district.bounds.upper[column]
            )
        x[pumps.installed[chosen]] = 0.0
        for column, variable in installed.items():
            x[column] = round(found[variable])
        return x

    def prices(self, x: Floats) -> Floats:
        """The objective's derivative by each column that moves, with a zero for column -1."""
        pumps, price, idle = self._layout.district.pumps, np.zeros(len(x) + 1), x.copy()
        # Friction is priced on installed · lift too. Taken here, that counts towards the lift alone.
        idle[pumps.lift], idle[pumps.installed[pumps.installed >= 0]] = 0.0, 1.0
        price[self._priced] = self._objective.jacobian(idle).toarray()[0]
        return price

    def _least(self, points: Ints, values: Floats, keep: Any = True) -> Floats:
        """Per segment."""
        least, keep = np.full(len(self.segment), np.inf), np.broadcast_to(keep, len(points))
        np.minimum.at(least, self.segment[points[keep]], values[keep])
        return least

    def _add_segments(self, milp: _Milp, x: Floats, price: Floats, penalty: float) -> dict[int, int]:
        """The variable for the shift of each wet segment."""
        layout, district = self._layout, self._layout.district
        points, plants, size = district.points, district.plants, len(self.segment)
        margin = self._least(np.arange(size), x[points.dp] - layout.needed_dp(x))
        room = self._least(plants.point, district.bounds.upper[plants.head] - x[plants.head], layout.running)
        cost = np.bincount(self.segment, price[points.dp], size) + np.bincount(
            self.segment[plants.point], price[plants.head], size
        )
        free = {
            *self.segment[plants.point[layout.leads]].tolist(),
            *self.segment[self._behind[self._branch]].tolist(),
        }
        shift = {}
        for segment in np.unique(self.segment[layout.wet]).tolist():
            reach = np.inf if segment in free else 0.0
            shift[segment] = own = milp.variable(cost[segment] + TIE_BREAK, -reach, reach)
            milp.at_most({own: -1.0}, margin[segment] - INSIDE, 10 * penalty)
            milp.at_most({own: 1.0}, room[segment] - INSIDE, penalty)
        self._add_gauges(milp, x, shift, penalty)
        return shift

    def _add_gauges(self, milp: _Milp, x: Floats, shift: dict[int, int], penalty: float) -> None:
        """A shift moves the supply up and the return down by half as much, and the static pressure moves both."""
        layout, district = self._layout, self._layout.district
        static, levels = np.full(len(self.segment), -1), dict[int, int]()
        static[self.segment] = district.points.static
        for gauge in layout.gauges:
            spare = self._least(
                np.r_[np.arange(len(self.segment)), self._behind][gauge.place], gauge.spare(x)
            )
            for segment in np.flatnonzero(np.isfinite(spare)).tolist():
                if (column := static[segment]) not in levels:
                    reach = np.inf if column in layout.controls else 0.0
                    levels[column] = milp.variable(0.0, -reach, reach)
                terms = {levels[column]: gauge.by_static, shift[segment]: gauge.by_dp}
                milp.at_most(terms, spare[segment] - 2 * INSIDE, penalty * (1 if gauge.by_static > 0 else 10))

    def _add_pumps(
        self, milp: _Milp, x: Floats, price: Floats, shift: dict[int, int], gain: Floats, chosen: Mask
    ) -> tuple[dict[int, int], dict[int, int]]:
        """The variables for lifts and for pumps installed, by their columns."""
        district = self._layout.district
        pumps, (lower, upper), there = district.pumps, district.bounds, installed_in(district, x)
        power, ratings = power_per_kpa(district, x), dict[int, int]()
        lifts, installed = dict[int, int](), dict[int, int]()
        for k in np.flatnonzero(self._branch).tolist():
            column, switch, rated = pumps.lift[k], pumps.installed[k], pumps.rated[k]
            most = upper[column] if chosen[k] or there[k] else lower[column]
            lifts[column] = lift = milp.variable(price[column] + TIE_BREAK, lower[column], most)
            before, behind = (shift[self.segment[point[k]]] for point in (self._before, self._behind))
            now, effect = gain[k] * there[k] * x[column], gain[k] * bool(chosen[k] or there[k])
            milp.rows.append(({behind: 1.0, before: -1.0, lift: -effect}, -now, -now))
            if chosen[k]:
                if switch not in installed:
                    installed[switch] = milp.variable(price[switch] + TIE_BREAK, 0, 1, whole=True)
                milp.at_most({lift: 1.0, installed[switch]: -most}, 0.0)
            if rated >= 0:
                if rated not in ratings:
                    ratings[rated] = milp.variable(price[rated], lower[rated], upper[rated])
                milp.at_most({lift: power[k], ratings[rated]: -1.0}, 0.0)
        return lifts, installed


def installed_in(district: District, x: Floats) -> Mask:
    """Per pump and situation."""
    return (district.pumps.installed < 0) | (x[district.pumps.installed] > 0.5)


def power_per_kpa(district: District, x: Floats) -> Floats:
    """What each kPa of lift adds to the rating that a pump needs, or 0 if it has none."""
    rows, power = district.limits["pump_rating"], np.zeros(len(district.pumps.lift))
    if (has := rows >= 0).any():
        power[has] = Rows(district.program, rows[has], district.pumps.lift[has]).jacobian(x).diagonal()
    return power
