"""The cost of the pipes and the consumers, as a sum of one plain layout problem for each stage of each scenario.

A pipe that is needed from an early stage on costs what it would in the last, and for each stage before that what
waiting for the next would save. So each stage may choose a layout of its own, at its part of the price.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from ..problem.prices import Prices
from .arc_costs import ArcCosts
from .feeds import Feeds
from .heat import Supply
from .heat_loss import conductances, cooled_flows

#: A consumer that draws nothing when the most water flows still has this share of all flow, to be reached.
_TRICKLE = 1e-10


@dataclass(frozen=True)
class Phase:
    situations: Mask
    sources: Ints
    flow: Floats  # this and the next per consumer; the flow is zero if it never draws in this phase
    net_cost: Floats  # what it adds to the objective beside its pipes
    trench: Floats  # by arc and size, beyond what is `sunk`
    sunk: float
    friction: Floats  # per arc
    governing: int  # the situation of these flows

    def arc_costs(self, district: District, feeds: Feeds, loss_price: Floats, of_feeds: Floats) -> ArcCosts:
        """The prices are those of a kW/K in each situation. A plant's feed may rest in all but one."""
        price = np.where(feeds.arcs, of_feeds[self.governing], loss_price[self.situations].sum())
        return ArcCosts(district, self.trench, price[:, None] * conductances(district), self.friction)


@dataclass(frozen=True)
class Trenches:
    """By the first year of a stage, and then per arc, its part of what a unit of price costs."""

    parts: dict[float, Floats]
    of_building: Floats  # per arc, what comes with it in any size, as a pump does

    def in_the_end(self, district: District) -> Floats:
        """By arc and size."""
        cost = self.parts[max(self.parts)][:, None] * district.choices.price + self.of_building[:, None]
        return np.where(district.choices.allowed, cost, np.inf)

    def unless_required(self, district: District) -> Floats:
        """Per arc, the least that using it at any time adds."""
        is_chosen = district.choices.buildable & ~district.choices.required & ~_paid_by_use(district)
        return np.where(is_chosen, self.in_the_end(district).min(axis=1), 0.0)


def trenches(district: District) -> Trenches:
    pipes = district.pipes
    timing = district.timing
    x = district.program.start.copy()
    x[np.r_[district.links.flow, district.plants.flow, district.pumps.rated.numbers]] = 0.0
    of_building = district.objective_slopes(x, pipes.built)
    if timing is None:
        return Trenches(
            {district.situations[0].phase.start: district.objective_slopes(x, pipes.price)}, of_building
        )

    years = _latest_years(district)
    x[timing.paid_in.numbers] = 1.0

    def laid_in(year: float, columns: Ints, final_year: float) -> Floats:
        timing.set_year(timing.interim, np.full(len(pipes.length), year), x)
        timing.set_year(timing.final, np.full(len(pipes.length), final_year), x)
        return district.objective_slopes(x, columns)

    every_year = range(int(timing.start.min()), int(max(years.values())) + 1)
    whole = np.minimum.accumulate([laid_in(year, pipes.price, year) for year in every_year])
    last = every_year[-1]
    if len(years) > 1:  # an interim pipe is not bought again, so it may be the cheaper way to be early
        interim = np.minimum.accumulate(
            [laid_in(year, timing.interim_price.numbers, last) for year in every_year]
        )
        whole = np.minimum(whole, whole[-1] + interim - interim[-1])
    by_stage = np.array([whole[int(year) - every_year[0]] for year in years.values()])
    parts = by_stage - np.r_[by_stage[1:], np.zeros((1, len(pipes.length)))]
    return Trenches(dict(zip(years, parts, strict=True)), of_building)


def _paid_by_use(district: District) -> Mask:
    """With scenarios, a service is paid for only in those in which it carries water."""
    return district.services & any(situation.phase.scenario is not None for situation in district.situations)


def _latest_years(district: District) -> dict[float, float]:
    """By the first year of each stage, that in which its last consumer comes."""
    loads = district.loads
    start = np.array([situation.phase.start for situation in district.situations], float)
    year = np.maximum(loads.from_year * loads.draws, start[loads.situation])
    return {first: float(year[start[loads.situation] == first].max()) for first in np.unique(start).tolist()}


def phases(
    district: District, prices: Prices, supply: Supply, costs: Trenches, feeds: Feeds
) -> Iterator[Phase]:
    loads = district.loads
    plants = district.plants
    choices = district.choices
    count = len(prices.outlay)
    flow = district.least_flows * loads.uses_heat
    running = prices.pumping[loads.situation] * flow * loads.substation_dp(flow)
    running += supply.delivered * loads.heat * loads.uses_heat
    flow = cooled_flows(district) * loads.uses_heat
    # Any split of a consumer's other terms among its phases is valid. This one follows the worth of its heat.
    worth = running + (prices.heat_loss[loads.situation] + _TRICKLE) * loads.heat + _TRICKLE * loads.draws
    whole_worth = np.bincount(loads.consumer, worth, count)
    own = (prices.outlay - prices.revenue) / np.where(whole_worth > 0, whole_worth, np.inf)
    net_cost = running + worth * own[loads.consumer]

    is_plant = plants.may_feed.copy()
    is_plant[loads.outlet.numbers] = False
    number = np.array([situation.phase.number for situation in district.situations])
    for first in np.unique(number, return_index=True)[1]:
        situations = number == number[first]
        phase = district.situations[first].phase
        here = situations[loads.situation]
        sources = np.unique(district.points.node[plants.point[is_plant & situations[plants.situation]]])
        flows = np.zeros((len(number), count))
        flows[loads.situation[here], loads.consumer[here]] = flow[here]
        is_period = situations & [situation.outage_of is None for situation in district.situations]
        governing = int(np.where(is_period, flows.sum(axis=1), -1).argmax())
        draws = np.bincount(loads.consumer, here & loads.draws & loads.uses_heat, count) > 0

        trench = np.where(choices.allowed, costs.parts[phase.start][:, None] * choices.price, np.inf)
        sunk = np.zeros(len(trench))
        if phase.is_last:
            trench = costs.in_the_end(district) - feeds.paid[:, None]
            sunk = np.where(choices.required & ~_paid_by_use(district), trench.min(axis=1), 0.0)
        weight = _weights(district, prices, flow, first)
        yield Phase(
            situations=situations,
            sources=sources,
            flow=draws * flows[governing].clip(min=_TRICKLE * (flows.sum() or 1.0)),
            net_cost=np.bincount(loads.consumer, net_cost * here, count),
            trench=weight[:, None] * (trench - sunk[:, None]),
            sunk=float(weight @ sunk),
            friction=_power_price(prices, flows, is_period, governing, len(sources))
            * district.pipes.kpa_per_gradient,
            governing=governing,
        )


def _weights(district: District, prices: Prices, flow: Floats, situation: int) -> Floats:
    """Per arc, the share of its cost that this situation's scenario bears. A service is paid by its chance.

    A main serves all scenarios, so any shares will do. Unless customers are a choice, the fullest one bears it all.
    """
    weights = np.full(len(district.pipes.length), prices.chance[situation])
    if not district.consumers.optional.any():
        phases = [each.phase for each in district.situations]
        is_in_stage = [phase.start == phases[situation].start for phase in phases]
        fullest = np.where(is_in_stage, np.bincount(district.loads.situation, flow, len(phases)), -1).argmax()
        weights[~district.services] = phases[fullest].number == phases[situation].number
    return weights.clip(min=np.finfo(float).tiny)


def _power_price(prices: Prices, flows: Floats, is_period: Mask, governing: int, sources: int) -> float:
    """Of a kW of friction in the governing situation.

    With one source the others count too. At a share ρ of every flow, friction takes at least ρ³ of that power.
    """
    drawing = flows[governing] > 0
    share = np.arange(len(flows)) == governing
    if sources == 1 and drawing.any():
        share = is_period * (flows[:, drawing] / flows[governing, drawing]).min(axis=1).clip(max=1) ** 3
    return float((prices.pumping + prices.friction) @ share)
