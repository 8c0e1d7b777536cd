"""A lower bound on the cost of every design. docs/bound.md has the argument and its assumptions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...engine.program import Floats, Mask
from ..problem.district import District
from ..problem.prices import Prices
from .feeds import feeds
from .heat import Supply, needs_several_feeds, supply
from .heat_loss import Cooling, excesses, ground_is_cold
from .phases import phases, trenches

if TYPE_CHECKING:
    from .layouts import Bounded, Layouts


@dataclass
class LowerBound:
    prices: Prices
    supply: Supply
    constant: float  # all that is no part of a phase
    layouts: list["Layouts"]  # per phase
    #: Whether the dispatch pays for the plants' feeds, or the layouts do. None where no plant has one to itself.
    dispatch_pays_feeds: bool | None
    best: list["Bounded"] = field(default_factory=list)  # of each
    rounds: int = 0  # of tightening so far

    @property
    def value(self) -> float:
        return self.constant + sum(bounded.value for bounded in self.best)

    @property
    def use(self) -> Floats:
        """Per arc, how much of it the relaxation has in the last phase."""
        return self.best[-1].use

    def rules_out(self, objective: float) -> Mask:
        """The arcs that are in no design with less than this objective."""
        return np.asarray(self.value + sum(bounded.surcharges for bounded in self.best) > objective)

    def cost(self, objective: float, connected: Mask) -> float:
        """Of a design, as a gap is a share of it: without a fixed grant and without revenue."""
        return objective + self.prices.grant + float(self.prices.revenue @ connected)

    def gap(self, objective: float, connected: Mask) -> float:
        """How much better a design might be, as a share of this one's cost."""
        return (objective - self.value) / (abs(self.cost(objective, connected)) or np.inf)

    def tighten(self, district: District, stop: Callable[[], bool]) -> None:
        """One more round on the commodities, each with more work than the last."""
        arcs = sum(layouts.arcs for layouts in self.layouts)
        steps, reach = district.parameters.bound_effort(arcs, self.rounds)
        found = [layouts.bound(steps, reach, stop) for layouts in self.layouts]
        pairs = zip(found, self.best or found, strict=True)
        self.best = [max(pair, key=lambda bounded: bounded.value) for pair in pairs]
        self.rounds += 1


def obstacle(district: District) -> str | None:
    """Why the argument does not apply, if that shows before any work is done."""
    if len(district.networks) > 1:
        return "the model has several networks"
    if district.prices is None:
        return "the objective, a law or a cost term is your own, or pumping or lost heat has a negative price"
    if not ground_is_cold(district):
        return "the ground is warmer than the rooms"
    if not len(district.sources):
        return "no plant can feed"
    if (trenches(district).in_the_end(district) < 0).any():
        return "a pipe has a negative cost"
    return None


def lower_bound(
    district: District, deadline: float, stop: Callable[[], bool], dispatch_pays_feeds: bool | None = None
) -> LowerBound | None:
    """None where there is an `obstacle`, or where the floor is not finite.

    It holds whichever part pays for the feeds. By default the dispatch does, if it needs several.
    """
    from .layouts import Layouts, Losses  # they need Numba, which is slow to import

    prices = district.prices
    if prices is None or obstacle(district):
        return None
    costs = trenches(district)
    of_plants = feeds(district, costs.unless_required(district))
    if not of_plants.cost.any():
        dispatch_pays_feeds = None
    elif dispatch_pays_feeds is None:
        dispatch_pays_feeds = needs_several_feeds(district, prices, of_plants, deadline)
    if not dispatch_pays_feeds:
        of_plants = feeds(district, np.zeros(len(district.pipes.length)))
    heat = supply(district, prices, of_plants, deadline)
    if heat is None:
        return None

    is_period = np.array([situation.outage_of is None for situation in district.situations])
    loss_price = is_period * (prices.heat_loss + heat.lost)
    floors = excesses(district)
    has_warm_floor = (loss_price * (floors.warm - floors.cold)).any()
    losses = Losses(loss_price, floors, Cooling(district, floors, loss_price) if has_warm_floor else None)
    layouts = [
        Layouts(district, phase, of_plants, losses)
        for phase in phases(district, prices, heat, costs, of_plants)
    ]
    bound = LowerBound(
        prices=prices,
        supply=heat,
        constant=heat.least
        + prices.equipment
        + prices.alternatives
        - prices.grant
        + _of_idle(district, prices),
        layouts=layouts,
        dispatch_pays_feeds=dispatch_pays_feeds,
    )
    bound.tighten(district, stop)
    return bound if np.isfinite(bound.value) else None


def _of_idle(district: District, prices: Prices) -> float:
    """The terms of the consumers that never draw, and so are in no phase."""
    consumers = district.consumers
    loads = district.loads
    is_idle = np.bincount(loads.consumer, loads.draws, len(consumers.optional)) == 0
    net_cost = prices.outlay - prices.revenue
    is_connected = np.where(consumers.optional, net_cost < 0, consumers.wanted_in(district.program.start))
    return float(net_cost @ (is_idle & is_connected))
