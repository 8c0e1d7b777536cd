"""Floors on the prices in the standard objectives, which the lower bound rests on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression

from ...blocks.alternative import alternative_costs
from ...blocks.network import YEAR_HOURS
from ...blocks.roster import Roster
from ...blocks.situation import Situation
from ...blocks.tariffs import outlay_and_revenue
from ...engine.program import Floats, Program

W_PER_KW = 1e3


@dataclass(frozen=True)
class Prices:
    #: Per situation, of a kW of hydraulic power at the pumps, and of one that friction takes.
    pumping: Floats
    friction: Floats
    #: By feeder and situation, of a kW that it feeds. Without periods, only what is beyond the cheapest plant's.
    heat: Floats
    #: Per situation. Without periods, what a lost kW costs besides, and the fewest yearly hours of a plant's kW.
    heat_loss: Floats
    least_hours: Floats
    chance: Floats  # per situation, of its scenario
    #: Per consumer, if it is connected: what it costs beside pipes and plants, and what it pays as far as that counts.
    outlay: Floats
    revenue: Floats
    equipment: float  # what the elements cost in any case
    grant: float  # a fixed amount
    alternatives: (
        float  # what all consumers would cost on their own, as far as that counts; each saves its own
    )


def bare_objective(program: Program) -> tuple[Any, float]:
    """Its expression without a minus sign, and 1 if that is minimized, else −1."""
    expression = getattr(program.constraints[0], "expr", None)
    if isinstance(expression, NegationExpression):
        return expression.arg(0), -program.sense
    return expression, program.sense


def read_prices(program: Program, networks: list[Any], blocks: dict[str, Roster]) -> Prices | None:
    """Only for one network, with one of its own objectives, and without a negative price on pumping."""
    network = networks[0]
    objective, sense = bare_objective(program)
    is_for_society = sense > 0 and objective is network.component("social_cost")
    usual = network.total_cost if sense > 0 else network.net_present_value
    if len(networks) > 1 or not (is_for_society or objective is usual):
        return None
    situations = network.situations
    consumers = blocks["consumer"]
    efficiencies = [network.pump_efficiency, *(pump.efficiency[None] for pump in blocks["pump"])]
    best_efficiency = max(map(pyo.value, efficiencies))
    payments = {id(drawer): _payments(drawer) for drawer in consumers.representatives}
    outlay = consumers.each(lambda drawer: payments[id(drawer)][0], float)
    revenue = consumers.each(lambda drawer: payments[id(drawer)][1], float)
    saved = np.nan_to_num(alternative_costs(consumers)) * is_for_society

    heat = np.array([[_kwh_cost(feeder, s) for s in situations] for feeder in blocks["producer"]])
    heat = heat.reshape(-1, len(situations))
    is_plant = np.array(
        [feeder.source is None and feeder.tank is None for feeder in blocks["producer"]], bool
    )
    heat_loss, least_hours = np.zeros((2, len(situations)))
    for k, situation in enumerate(situations):
        if situation.hours is not None:
            heat[:, k] *= pyo.value(situation.weight)
        elif is_plant.any():
            cheapest = heat[is_plant, k].min()
            kwh, least_hours[k] = _year(consumers, situation)
            heat[is_plant, k] = least_hours[k] * (heat[is_plant, k] - cheapest)
            heat_loss[k] = YEAR_HOURS * cheapest
            outlay += kwh * (cheapest - _common_price(network, situation))

    prices = Prices(
        pumping=np.array([pyo.value(network.pumping_price(s, best_efficiency)) for s in situations], float),
        friction=np.array([_friction_price(network, s) for s in situations], float),
        heat=heat,
        heat_loss=heat_loss,
        least_hours=least_hours,
        chance=np.array([pyo.value(network.chance(s.phase)) for s in situations], float),
        outlay=outlay - saved,
        revenue=revenue * (sense < 0),
        equipment=sum(feeder.listed_as.least_cost() for feeder in blocks["producer"]),
        grant=pyo.value(network.price_or_zero("grant_amount")),
        alternatives=float(saved.sum()),
    )
    carbon = pyo.value(network.price_or_zero("carbon_per_t"))
    return prices if min(*prices.pumping, *prices.friction, *heat_loss, carbon) >= 0 else None


def _payments(drawer: Any) -> tuple[float, float]:
    return outlay_and_revenue(drawer) if drawer.passes_to is None else (0.0, 0.0)


def _kwh_cost(feeder: Any, situation: Situation) -> float:
    """A tank's and an exchanger's heat is paid for where it was made."""
    return feeder.least_kwh_cost(situation) if feeder.source is None and feeder.tank is None else 0.0


def _friction_price(network: Any, situation: Situation) -> float:
    return W_PER_KW * pyo.value(network.friction_per_w * network.reported(situation.phase)) * situation.peak


def _common_price(network: Any, situation: Situation) -> float:
    """Without periods, the part of a kWh's cost that is the consumers' own term, where it counts at all."""
    return pyo.value(network.escalated_value("heat", situation.phase) * network.common_heat_per_kwh)


def _year(consumers: Roster, situation: Situation) -> tuple[Floats, float]:
    """Without periods, each consumer's kWh, and a floor on the kWh over the kW of those who are connected."""

    def of_consumers(read: Any) -> Floats:
        return consumers.values(lambda drawer: read(drawer) if drawer.passes_to is None else 0.0)

    kwh = of_consumers(lambda consumer: consumer.hours_in(situation.phase) * consumer.demand)
    kw = of_consumers(lambda c: c.load(situation) * c.demand * (1 + c.network.settings.heat_tolerance))
    has_choice = any(drawer.component("connected") is not None for drawer in consumers.representatives)
    if not kw.any():
        return kwh, 0.0
    hours = (kwh[kw > 0] / kw[kw > 0]).min() if has_choice else kwh.sum() / kw.sum()
    return kwh, min(float(hours), YEAR_HOURS)
