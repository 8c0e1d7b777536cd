"""What the plants cost at least, and what a further kW costs: the year's dispatch without any pipes.

With d the kW that each zone takes in each situation, and any prices λ ≥ 0::

    cost of heat, capacity, sites and tanks  ≥  min over all dispatches and d of (that cost − λ · d)  +  λ · d

The minimum is a small mixed-integer program. d is what the consumers take and the pipes lose, so λ prices both for the
bound on the layout. It is the dual of the dispatch for the consumers alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...engine.arrays import without
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ..algorithms.milp import Milp
from ..problem.district import District
from ..problem.prices import Prices
from ..problem.slopes import running_slopes
from .feeds import Feeds
from .heat_loss import most_heat_loss

#: Of branch and bound.
MOST_NODES = 200
#: No tank charges or discharges at more than so many times the most that the network takes.
_BURST = 48.0
_NO_HEAT_KW = 1e-6
#: A design loses about this share of the most that any could. It only ranks the guesses at λ.
_LIKELY_LOSS = 0.1


@dataclass(frozen=True)
class Supply:
    least: float  # the minimum above
    delivered: Floats  # λ, per load
    lost: Floats  # per situation, the least λ of any zone
    worth: Floats  # per plant, of a kW that it feeds: its zone's λ, less that of the zone which passes it on
    columns: Ints  # this and the next: what the cost above is linear in
    slopes: Floats

    def slack(self, district: District, x: Floats) -> float:
        """By how much a design's plants cost more than the bound allows for the heat that they give."""
        return float(self.slopes @ x[self.columns] - self.worth @ district.net_heats(x) - self.least)


def needs_several_feeds(district: District, prices: Prices, feeds: Feeds, deadline: float) -> bool:
    """Whether the cheapest dispatch uses more than one plant's site. The bound on the layout pays for one by itself."""
    return _Dispatch(district, prices, feeds).sites_in_use(deadline) > 1


def supply(district: District, prices: Prices, feeds: Feeds, deadline: float) -> Supply | None:
    """None where HiGHS proves nothing."""
    dispatch = _Dispatch(district, prices, feeds)
    guesses = [(price, dispatch.least_at(price, deadline)) for price in dispatch.marginal_prices(deadline)]
    price, least = max(guesses, key=lambda guess: dispatch.promise(*guess))
    if not np.isfinite(least):
        return None
    lost = np.full(len(district.situations), np.inf)
    np.minimum.at(lost, dispatch.situation[dispatch.is_fed], price[dispatch.is_fed])
    delivered = price[dispatch.balance_of_load]
    outlet = district.loads.outlet
    worth = price[dispatch.balance_of_plant]
    worth[outlet.numbers] -= delivered[outlet.present]
    return Supply(
        least=least,
        delivered=delivered,
        worth=worth,
        lost=np.where(np.isfinite(lost), lost, 0.0),
        columns=dispatch.columns,
        slopes=dispatch.slopes,
    )


class _Dispatch:
    """A balance is a zone in a situation."""

    def __init__(self, district: District, prices: Prices, feeds: Feeds) -> None:
        self._district = district
        self._prices = prices
        self._feeds = feeds
        self._net_cost = prices.outlay - prices.revenue
        plants = district.plants
        loads = district.loads
        part = district.operating_graph.parts(district.choices.buildable[district.links.arc])
        has_plant = np.isin(part, part[plants.point])
        balance = np.unique(np.where(has_plant, part, -1), return_inverse=True)[1]
        self.situation = np.zeros(balance.max() + 1, np.intp)
        self.situation[balance] = district.points.situation
        self.is_fed: Mask = np.bincount(balance[plants.point], plants.may_feed, len(self.situation)) > 0
        self.balance_of_load = balance[loads.point]
        self.balance_of_plant = balance[plants.point]

        consumers = district.consumers
        certain = ~consumers.optional & consumers.wanted_in(district.program.start)
        self._heat = loads.heat * loads.uses_heat * self.is_fed[self.balance_of_load]
        self._least_kw = np.bincount(
            self.balance_of_load, self._heat * certain[loads.consumer], len(self.situation)
        )
        self._most_kw = self._most_taken()[self.situation] * self.is_fed

        others = district.ties.others
        self.columns = np.r_[district.ties.heats, others]
        own = running_slopes(district.program, plants, district.program.start, others)
        self.slopes = np.r_[
            prices.heat[plants.producer, plants.situation], np.zeros(len(district.tanks.plant)), own
        ]

    def _most_taken(self) -> Floats:
        """Per situation. With valves a consumer may take more than its load, by as much as it may take less."""
        district = self._district
        loads = district.loads
        tolerance = district.networks[0].settings.heat_tolerance
        most = loads.heat / loads.diversity.clip(min=1e-9) * (1 + tolerance) / (1 - tolerance)
        return np.bincount(loads.situation, most, len(district.situations)) + most_heat_loss(district)

    def _for_the_consumers(self) -> Milp:
        """An optional one is served as far as it pays for its heat."""
        district = self._district
        loads = district.loads
        milp = self._program(taken_cost=0.0, most_kw=self._least_kw)
        is_optional = district.consumers.optional
        served = milp.add_variables(
            "served", len(is_optional), cost=self._net_cost, lower=0, upper=is_optional
        )
        self._add_balances(milp, (self.balance_of_load, served[loads.consumer], -self._heat))
        return milp

    def sites_in_use(self, deadline: float) -> int:
        district = self._district
        plants = district.plants
        x = self._for_the_consumers().solve(deadline=deadline, mip_max_nodes=MOST_NODES).x
        return (
            0
            if x is None
            else len(set(district.points.node[plants.point[x[: len(plants.heat)] > _NO_HEAT_KW]]))
        )

    def marginal_prices(self, deadline: float) -> Iterator[Floats]:
        """Guesses at λ.

        With binaries there are three: with the best ones held, with them relaxed, and the cheapest plant's price.
        """
        milp = self._for_the_consumers()

        def duals() -> Floats:
            found = milp.solve(deadline=deadline).duals("balance")
            return np.zeros(len(self.situation)) if found is None else found.clip(min=0) * self.is_fed

        binaries = milp.integers("planned", "used")
        best = milp.solve(deadline=deadline, mip_max_nodes=MOST_NODES).x if len(binaries) else None
        milp.set_integer(binaries, False)
        yield duals()
        if best is not None:
            milp.fix(binaries, best[binaries].round())
            yield duals()
            yield self._cheapest()

    def _cheapest(self) -> Floats:
        plants = self._district.plants
        makes_heat = plants.in_service.copy()
        makes_heat[self._district.loads.outlet.numbers] = False
        price = np.full(len(self._district.situations), np.inf)
        np.minimum.at(price, plants.situation[makes_heat], self.slopes[: len(makes_heat)][makes_heat])
        return np.nan_to_num(price, posinf=0.0).clip(min=0)[self.situation] * self.is_fed

    def promise(self, price: Floats, least: float) -> float:
        """Roughly the bound that these prices lead to, but for the pipes."""
        district = self._district
        loads = district.loads
        of_heat = np.bincount(loads.consumer, price[self.balance_of_load] * self._heat, len(self._net_cost))
        of_optional = (self._net_cost + of_heat).clip(max=0) @ district.consumers.optional
        lost_kw = (
            _LIKELY_LOSS
            * most_heat_loss(district)[self.situation]
            / np.bincount(self.situation)[self.situation]
        )
        return float(least + of_optional + price @ (self._least_kw + lost_kw))

    def least_at(self, price: Floats, deadline: float) -> float:
        milp = self._program(taken_cost=-price, most_kw=self._most_kw)
        self._add_balances(milp)
        return milp.solve(deadline=deadline, mip_max_nodes=MOST_NODES).bound

    def _program(self, taken_cost: Floats | float, most_kw: Floats) -> Milp:
        district = self._district
        plants = district.plants
        lower, upper = (bound[self.columns] for bound in district.bounds)
        heats = len(district.ties.heats)
        most = self._most_kw.max(initial=0) * (_BURST if plants.stores.any() else 1.0)
        may_flow = np.r_[plants.may_feed, plants.stores[district.tanks.plant]]
        upper[:heats] = upper[:heats].clip(max=most) * may_flow
        lower[:heats] = 0.0
        milp = Milp()
        integer = district.program.integer[self.columns]
        milp.add_variables("planned", len(upper), cost=self.slopes, lower=lower, upper=upper, integer=integer)
        milp.add_variables("taken", len(most_kw), cost=taken_cost, lower=self._least_kw, upper=most_kw)
        self._add_ties(milp)
        self._add_gates(milp, upper[:heats])
        return milp

    def _add_balances(self, milp: Milp, *further: tuple[Ints, Ints, Floats]) -> None:
        """fed − charged − passed on = taken.  The program's first variables are `columns`, and then come those."""
        district = self._district
        tanks = district.tanks
        outlet = district.loads.outlet
        of_plant = self.balance_of_plant
        balances = np.arange(len(self.situation))
        matrix = milp.matrix(
            len(balances),
            (of_plant, np.arange(len(of_plant)), 1),
            (of_plant[tanks.plant], len(of_plant) + np.arange(len(tanks.plant)), -1),
            (self.balance_of_load[outlet.present], outlet.numbers, -1),
            (balances, len(self.columns) + balances, -1),
            *further,
        )
        milp.add_rows("balance", matrix, lower=0, upper=0)

    def _add_ties(self, milp: Milp) -> None:
        """The declared rows on sizes, sites and tanks, at the temperatures and hours that restrict the least."""
        district = self._district
        program = district.program
        plants = district.plants
        tanks = district.tanks
        rows = without(district.ties.rows, district.ties.users_rows)
        if not len(rows):
            return
        x = program.start.copy()
        x[self.columns] = 0.0
        x[tanks.hot] = plants.hottest.max()
        x[tanks.cold] = min(situation.ambient_c for situation in district.situations)
        x[plants.hours.numbers] = 0.0
        np.maximum.at(
            x, plants.hours.numbers, self._prices.least_hours[plants.situation[plants.hours.present]]
        )
        offset, slopes = Rows(program, rows, self.columns).linearize(x)
        entries = sp.coo_matrix(slopes)
        matrix = milp.matrix(len(rows), (entries.row, entries.col, entries.data))
        milp.add_rows(
            "ties", matrix, lower=program.row_lower[rows] - offset, upper=program.row_upper[rows] - offset
        )

    def _add_gates(self, milp: Milp, most_kw: Floats) -> None:
        """heat ≤ its most · binary,  for each binary that gates its flow, and for the feed that it needs."""
        district = self._district
        plants = district.plants
        gates = district.gates
        place = np.full(len(district.program.start), -1)
        place[self.columns] = np.arange(len(self.columns))
        place[np.r_[plants.flow, district.tanks.charge]] = np.arange(len(most_kw))
        gated = (place[gates.column] >= 0) & (place[gates.column] < len(most_kw)) & (place[gates.choice] >= 0)

        cost = self._feeds.cost[district.points.node[plants.point]]
        fed = np.flatnonzero(cost > 0)
        sites, site = np.unique(district.points.node[plants.point[fed]], return_inverse=True)
        used = milp.add_variables(
            "used", len(sites), cost=self._feeds.cost[sites], lower=0, upper=1, integer=True
        )

        heat = np.r_[place[gates.column[gated]], fed]
        binary = np.r_[place[gates.choice[gated]], used[site]]
        rows = np.arange(len(heat))
        milp.add_rows(
            "gates", milp.matrix(len(rows), (rows, heat, 1), (rows, binary, -most_kw[heat])), upper=0
        )
