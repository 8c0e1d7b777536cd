"""Floors on the prices in the standard objective, which the lower bound rests on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression

from ...blocks.digs import pipe_upkeep
from ...blocks.network import YEAR_HOURS
from ...blocks.roster import Roster
from ...blocks.situation import Situation
from ...blocks.tariffs import outlay_and_revenue
from ...engine.program import Floats, Program

W_PER_KW = 1e3


@dataclass(frozen=True)
class Prices:
    #: Of a kW, in each situation.
    pumping: Floats
    friction: Floats
    heat_loss: Floats
    delivered: Floats
    #: Per consumer, if it is connected: what it costs beside the pipes, and what it pays as far as that counts.
    outlay: Floats
    revenue: Floats
    investment: float  # what each unit of it costs in all, with maintenance and renewals, and less a grant
    constant: float


def bare_objective(program: Program) -> tuple[Any, float]:
    """Its expression without a minus sign, and 1 if that is minimized, else −1."""
    expression = getattr(program.constraints[0], "expr", None)
    if isinstance(expression, NegationExpression):
        return expression.arg(0), -program.sense
    return expression, program.sense


def read_prices(program: Program, networks: list[Any], blocks: dict[str, Roster]) -> Prices | None:
    """Only for one network, whose own cost or net present value is the objective, without a negative price."""
    network = networks[0]
    objective, sense = bare_objective(program)
    if len(networks) > 1 or objective is not (network.total_cost if sense > 0 else network.net_present_value):
        return None
    plants = [feeder for feeder in blocks["producer"] if feeder.tank is None]
    efficiencies = [network.pump_efficiency, *(pump.efficiency[None] for pump in blocks["pump"])]
    best_efficiency = max(map(pyo.value, efficiencies))
    situations = network.situations
    cheapest_heat = np.array([_cheapest_heat(network, plants, situation) for situation in situations])
    payments = {id(consumer): outlay_and_revenue(consumer) for consumer in blocks["consumer"].representatives}
    outlay = blocks["consumer"].each(lambda consumer: payments[id(consumer)][0], float)
    if not network.has_periods and network.prices_by_plant.value:
        yearly_kwh = blocks["consumer"].values(lambda consumer: consumer.yearly_hours * consumer.demand)
        least_carbon = pyo.value(network.carbon_price(network.least_co2_kg_per_kwh))  # in the outlay already
        outlay += (cheapest_heat[0] / YEAR_HOURS - least_carbon) * yearly_kwh
    revenue = blocks["consumer"].each(lambda consumer: payments[id(consumer)][1], float)
    upkeep = network.present_value * network.price_or_zero("maintenance_share")
    renewed = sum(sign * network.worth(plan, 0) for sign, plan in pipe_upkeep(network).renewals.values())
    prices = Prices(
        pumping=np.array([pyo.value(network.pumping_price(s, best_efficiency)) for s in situations], float),
        friction=np.array([W_PER_KW * pyo.value(network.friction_per_w) * s.peak for s in situations], float),
        heat_loss=cheapest_heat,
        delivered=cheapest_heat * network.has_periods,
        outlay=outlay,
        revenue=revenue * (sense < 0),
        investment=pyo.value(1 + renewed + upkeep - network.price_or_zero("grant_share")),
        constant=-pyo.value(network.price_or_zero("grant_amount")),
    )
    sized = [plant for plant in plants if plant.component("installed_kw") is not None]
    others = [network.price_or_zero("carbon_per_t"), *(plant.capacity_cost_per_kw[None] for plant in sized)]
    least = min(*prices.pumping, *prices.friction, *cheapest_heat, prices.investment, *map(pyo.value, others))
    return prices if least >= 0 else None


def _cheapest_heat(network: Any, plants: list[Any], situation: Situation) -> float:
    """Of a kW throughout a situation, with its carbon. Without periods, that is a kW lost all year."""
    hours = YEAR_HOURS if situation.hours is None else situation.hours
    return hours * min((plant.least_kwh_cost(situation) for plant in plants), default=0.0)
