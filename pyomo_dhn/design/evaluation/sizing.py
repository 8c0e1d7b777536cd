"""Proposes catalogue sizes for a simulated layout, at its flows and with prices from the adjoint."""

from functools import cached_property

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ..algorithms.graph import Forest
from ..problem.district import District
from ..problem.pipe_choices import UNBUILT
from .gauges import Gauge
from .lifts import Lifts, lifts
from .operation import Design

#: Flows under this, in m³/s, have no direction.
STILL = 1e-11
#: A planner's rule of thumb, for first sizes where the case sets no limit.
USUAL_GRADIENT = 150.0
#: The shares of a pump's range that sizing weighs. The operation then finds the exact lift.
LIFT_STEPS = np.linspace(0, 1, 48) ** 2


def first_sizes(district: District, built: Mask, flow: Floats) -> Ints:
    """Sizes to simulate a new layout with, from a guess of its flows."""
    choices, existing = district.choices, district.pipes.existing
    gradient = choices.gradients(flow, choices.diameter)
    fits = choices.within_limits(flow, gradient, district.supply_in_reach(district.program.start))
    limited = np.bincount(district.links.arc, district.limits["max_gradient_pa_per_m"] >= 0, len(flow)) > 0
    roomy = fits & (limited[:, None] | (gradient <= USUAL_GRADIENT))
    size = np.where(roomy.any(axis=1), roomy.argmax(axis=1), choices.largest)
    kept = (existing >= 0) & fits[choices.arcs, existing]
    return np.where(built, np.where(kept, existing, size), UNBUILT)


class Sizing:
    """What every other size would do to a design, to first order.

    Where a pipe's rating is exceeded, it takes a stronger pipe if it is to `strengthen`, and else lowers the head.
    """

    def __init__(self, design: Design, strengthen: bool = True) -> None:
        self._strengthen = strengthen
        self.design, self.layout = design, design.layout
        self.district = district = design.district
        self.adjoint = design.layout.by_pipes
        self.x = design.layout.problem.system.solve(design.x)
        self.adjoint.linearize(self.x)
        links, choices = district.links, district.choices
        self.rated = links.rated_flows(self.x)
        self.flow = district.largest_flows(self.x)
        self.supply_c, supply = np.zeros(len(self.flow)), self.x[district.points.supply]
        np.maximum.at(self.supply_c, links.arc, np.maximum(supply[links.first], supply[links.second]))
        self.now = choices.arcs, design.size
        self.gradient = self._gradients(np.flatnonzero(self.rated == self.flow[links.arc]))

    def _gradients(self, chosen: Ints) -> Floats:
        """At the flows of these links. Scaled to match the simulation, in case the user replaced the law."""
        district, links = self.district, self.district.links
        flow, seen, arcs = np.zeros(len(self.flow)), np.zeros(len(self.flow)), links.arc[chosen]
        dp = self.x[district.points.dp]
        flow[arcs] = self.rated[chosen]
        lost = abs(dp[links.first] - dp[links.second])
        if self.lifts:
            at = self.lifts.link
            fall = (dp[links.first[at]] - dp[links.second[at]]) * np.sign(self.x[links.flow[at]])
            lost[at] = (fall + self.lifts.now).clip(min=0)
        seen[arcs] = lost[chosen] / district.pipes.kpa_per_gradient[arcs]
        table = district.choices.gradients(flow, district.choices.diameter)
        standard = table[self.now]
        return table * np.divide(seen, standard, out=np.ones(len(flow)), where=standard > 1e-4)[:, None]

    def effects(self, total: Floats, explicit: Floats) -> Floats:
        """The change of an output for each arc and size, from its derivatives by the arcs' pipes.

        What a diameter does through the states is taken as linear in the pipe's resistance.
        """
        choices, count = self.district.choices, len(self.flow)
        by_diameter, by_price, by_loss = total[: 3 * count].reshape(3, -1, 1)
        direct = explicit[:count, None]
        diameter, price, loss = (
            table[self.now][:, None] for table in (choices.diameter, choices.price, choices.loss)
        )
        effect = direct * (choices.diameter - diameter) + (by_diameter - direct) * self._resistance
        return effect + by_price * (choices.price - price) + by_loss * (choices.loss - loss)

    @cached_property
    def _resistance(self) -> Floats:
        """The change of resistance, over its derivative by the diameter."""
        diameter = self.district.choices.diameter
        now = diameter[self.now][:, None]
        flow = np.maximum(self.flow, STILL)
        own, wider = np.hsplit(
            self.district.choices.gradients(flow, np.c_[now, now * (1 + 1e-6)], size=self.design.size), 2
        )
        return (self.district.choices.gradients(flow, diameter) - own) / (wider - own) * (1e-6 * now)

    @cached_property
    def _weights(self) -> Floats:
        """The objective, and the constraints that sizing cannot see at their multipliers."""
        rows, solution = self.adjoint.problem.outputs.rows, self.design.solution
        weights = np.eye(1, len(rows))[0]
        if solution is not None and self.design.point.feasible:
            weights = solution.multipliers[rows] * ~np.isin(rows, self.district.hydraulic_rows)
        return weights

    @cached_property
    def prices(self) -> tuple[Floats, Floats]:
        """The total and the explicit gradient, as `effects` takes them."""
        return self.adjoint.gradient(self._weights), self.adjoint.explicit_gradient(self._weights)

    @cached_property
    def _by_control(self) -> Floats:
        """By column, with a zero for column -1."""
        total = np.zeros(len(self.x) + 1)
        total[self.layout.controls] = self.prices[0][3 * len(self.flow) :]
        return total

    @cached_property
    def lifts(self) -> Lifts | None:
        if not len(self.district.pumps.link) and not len(self.district.own_lifts[0]):
            return None
        return lifts(self.design, self.x, self._by_control)

    def plant_prices(self) -> tuple[Floats, Floats]:
        """Per plant, the cost of a kW of its heat, and of a kW of its capacity."""
        district, plants, rows = self.district, self.district.plants, self.adjoint.problem.outputs.rows
        # Limits on one plant's heat are capacities to the search, and must not count twice.
        priced = (self._weights != 0) & ((district.program.incidence[rows].getnnz(axis=1) > 1) | (rows == 0))
        priced &= ~np.isin(rows, district.limits["installation"])
        installed = np.unique(plants.installed[plants.installed >= 0])
        by_column = np.zeros(len(self.x) + 1)
        columns = np.r_[plants.heat, installed]
        by_column[columns] = self._weights[priced] @ Rows(district.program, rows[priced], columns).jacobian(
            self.x
        )
        return by_column[plants.heat], by_column[plants.installed]

    def heat_prices(self) -> Floats:
        """Per producer, the cost of a kW in the governing situation and of its share in the others."""
        district, plants, governing = self.district, self.district.plants, self.district.governing
        by_heat, by_capacity = self.plant_prices()
        price = by_heat + by_capacity * governing[plants.situation]
        demand = np.bincount(district.loads.situation, district.loads.heat, len(governing))[plants.situation]
        peak = np.bincount(plants.producer, demand * governing[plants.situation]).clip(min=1e-9)
        return np.bincount(plants.producer, price * demand) / peak

    def propose(self, margin: float = 0.0, head_share: float = 1.0, more_kpa: float = 0.0) -> Ints:
        """The cheapest sizes under the limits, each tightened by `margin`, and under a share of today's heads.

        `more_kpa` is added to the heads allowed.
        """
        district, size = self.district, self.design.size
        # The catalogue price breaks ties where the objective is indifferent.
        cost = self.effects(*self.prices) + 1e-12 * district.choices.price * district.pipes.length[:, None]
        cost[
            ~district.choices.within_limits(self.flow, self.gradient, self.supply_c, margin, self.gauge_kpa)
        ] = np.inf
        proposal = cost.argmin(axis=1)
        plants = district.plants
        cap = self.head_caps * (1 - margin / 2) + more_kpa
        if head_share < 1:
            cap = np.minimum(cap, head_share * self.x[plants.head])
        fed = np.bincount(plants.situation, self.x[plants.flow], len(district.situations))
        sized, paid = set[int](), np.zeros(len(size), bool)
        for situation in np.argsort(-fed, kind="stable").tolist():
            network, mine = district.network_of[situation], plants.situation == situation
            first = network not in sized
            if first or self.lifts or (self.x[plants.head[mine]] > 0.3 * cap[mine]).any():
                price = self.head_prices(situation) if first else np.zeros(len(cap))
                arcs, chosen = self._size_situation(situation, cost, price, cap, first, paid)
                proposal[arcs] = chosen
                # The other states may widen what this one needs, but not narrow it.
                cost[arcs] = np.where(np.arange(cost.shape[1]) >= chosen[:, None], cost[arcs], np.inf)
                sized.add(network)
        return np.where(size == UNBUILT, UNBUILT, proposal)

    @cached_property
    def head_caps(self) -> Floats:
        """Per plant. More head raises the supply and lowers the return, so it uses up the room between the
        highest pressure allowed and boiling at most one for one."""
        district, head = self.district, self.district.plants.head
        room = self._room[district.plants.point]
        return np.minimum(district.bounds.upper[head], (self.x[head] + room).clip(min=1.0))

    @cached_property
    def _room(self) -> Floats:
        """Per point, the kPa by which its zone stays under the highest pressure allowed."""
        room = np.full(len(self.x) + 1, np.inf)
        for gauge in self.layout.gauges:
            if gauge.by_static > 0:
                np.minimum.at(room, gauge.static, gauge.spare(self.x) + self._stronger_by(gauge))
        return room[self.district.points.static]

    def _stronger_by(self, gauge: Gauge) -> Floats | float:
        """Per row, the kPa that the strongest pipe would add to its rating."""
        if gauge.rating is None or not self._strengthen:
            return 0.0
        strongest = np.zeros(len(self.x))
        strongest[self.district.pipes.own["max_pressure_kpa"]] = self.district.choices.strongest
        return (strongest - self.x)[gauge.rating].clip(min=0)

    @cached_property
    def gauge_kpa(self) -> Floats:
        """Per arc, the pressure that its pipe has to stand, as far as that is to decide the choice."""
        pressure = np.zeros(len(self.x))
        for gauge in self.layout.gauges:
            if gauge.rating is not None and self._strengthen:
                np.maximum.at(pressure, gauge.rating, self.x[gauge.rating] - gauge.spare(self.x))
        columns = self.district.pipes.own.get("max_pressure_kpa")
        return np.zeros(len(self.flow)) if columns is None else pressure[columns]

    def head_prices(self, situation: int) -> Floats:
        """Per plant, the cost of a kPa in this situation. In the others, losses shrink with the flow squared."""
        plants, layout = self.district.plants, self.layout
        part, flow = layout.part[plants.point], self.x[plants.flow].clip(min=0)
        part_flow = np.bincount(part, flow)[part].clip(min=STILL)
        price = np.bincount(part, self._by_control[plants.head])[part] * flow / part_flow
        here = np.bincount(plants.producer, part_flow * (plants.situation == situation))[plants.producer]
        weighted = price * np.minimum(part_flow / here.clip(min=STILL), 1) ** 2
        return np.bincount(plants.producer, weighted)[plants.producer].clip(min=0)

    def _size_situation(
        self, situation: int, cost: Floats, price: Floats, cap: Floats, first: bool, paid: Mask
    ) -> tuple[Ints, Ints]:
        """Each point hangs on its largest inflow. Any other arc ends in a leaf that keeps today's pressure.

        A pump is a node above its arc's, whose options are lifts. The arcs whose pumps are used join `paid`.
        """
        from ..algorithms.tree_sizing import size_forest  # Numba takes a while to import

        district, links, plants = self.district, self.district.links, self.district.plants
        points = np.flatnonzero(district.points.situation == situation)
        moving = np.flatnonzero((links.situation == situation) & (self.rated > STILL))
        if not len(moving):
            return moving, moving
        moving = moving[np.argsort(-self.rated[moving], kind="stable")]
        forward = self.x[links.flow[moving]] > 0
        ends = np.array([links.first[moving], links.second[moving]])
        up, down = np.where(forward, ends, ends[::-1])
        node = len(points) + np.arange(len(moving))
        largest = np.unique(down, return_index=True)[1]
        node[largest] = down[largest] - points[0]

        pumped, lift_drops, lift_costs, lift_caps = self._lift_options(moving, up, first, paid)
        count, arcs = len(points) + len(moving) + len(pumped), links.arc[moving]
        pump = count - len(pumped) + np.arange(len(pumped))
        parent, need = np.full(count, -1), np.zeros(count)
        parent[node], need[node] = up - points[0], self.x[district.points.dp[down]]
        parent[pump], parent[node[pumped]] = parent[node[pumped]], pump
        need[: len(points)] = self.layout.needed_dp(self.x)[points]
        forest = Forest.of(parent, parent, np.setdiff1d(up - points[0], node))
        sizes, shape = cost.shape[1], (count, max(cost.shape[1], lift_costs.shape[1]))
        drops, costs = np.zeros(shape), np.full(shape, np.inf)
        costs[:, 0] = 0.0
        drops[node, :sizes] = district.pipes.kpa_per_gradient[arcs, None] * self._gradients(moving)[arcs]
        costs[node, :sizes] = cost[arcs]
        drops[pump, : lift_costs.shape[1]], costs[pump, : lift_costs.shape[1]] = lift_drops, lift_costs
        mine = plants.situation == situation
        roots, caps = forest.root[plants.point[mine] - points[0]], np.full(count, np.inf)
        np.minimum.at(caps, roots, cap[mine])
        caps[pump] = lift_caps
        chosen = size_forest(forest, drops, costs, need, np.bincount(roots, price[mine], count), caps)
        paid[arcs[pumped]] |= chosen[pump] > 0
        return arcs, chosen[node]

    def _lift_options(
        self, moving: Ints, up: Ints, first: bool, paid: Mask
    ) -> tuple[Ints, Floats, Floats, Floats]:
        """Which of the `moving` links have a pump; each one's drops and costs; and the most pressure behind it."""
        if not (own := self.lifts):
            return np.zeros(0, np.intp), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0)
        district, links = self.district, self.district.links
        _, pumped, k = np.intersect1d(moving, own.link, return_indices=True)
        arc, flow = links.arc[own.link], self.rated[own.link]
        # In the other situations, losses shrink with the flow squared.
        weight = np.minimum(flow / flow[k, None], 1) ** 2 * (arc == arc[k, None])
        price = first * (weight @ own.price) + own.rating[k] * (first | ~paid[arc[k]])
        lift = own.least[k, None] + (own.most - own.least)[k, None] * LIFT_STEPS
        cost = (price[:, None] + 1e-9) * lift + (own.fixed[k] * ~paid[arc[k]])[:, None] * (lift > 0)
        dp, here = self.x[district.points.dp], self.layout.part[up[pumped]]
        highest = np.zeros(len(dp))
        np.maximum.at(highest, self.layout.part, dp)
        behind = np.maximum(dp[up[pumped]] + own.now[k], highest[here])
        return pumped, -lift, cost, behind + self._room[up[pumped]]
