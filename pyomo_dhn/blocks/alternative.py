"""Heating a building on its own, and how the network compares with that."""

from math import inf
from typing import Any

import numpy as np

from ..case.finance import Plan
from ..case.rules import ALTERNATIVE_PRICES, CO2, NOT_NEGATIVE
from .network import TONNES_PER_KG
from .payments import Upkeep
from .roster import Roster
from .tariffs import chance, count_heat, discounted_hours, rate

ALTERNATIVE = (*ALTERNATIVE_PRICES, "alternative_co2_kg_per_kwh")
_RULES = (NOT_NEGATIVE, NOT_NEGATIVE, CO2)


def declare_alternative(consumer: Any, given: tuple[Any, ...]) -> None:
    """`given` are its own values in the order of `ALTERNATIVE`. As present values, from its year on::

    alternative_cost = alternative_cost_per_kw · peak_kw + (alternative_per_kwh + the price of its CO₂) · its heat
    """
    network = consumer.network
    per_kwh, per_kw, co2 = (rate(consumer, *each) for each in zip(ALTERNATIVE, given, _RULES, strict=True))
    consumer.keep(own_co2_kg_per_kwh=None)
    if per_kwh is None and per_kw is None:
        return
    count_heat(consumer)
    consumer.keep(own_co2_kg_per_kwh=co2)
    cost_per_kw: Any = 0.0
    if per_kw is not None:
        upkeep = Upkeep(lifetime=network.settings.alternative_lifetime_years or inf)
        plans = [(1.0, Plan("bought")), *upkeep.renewals.values()]
        worth = sum(sign * network.worth(plan, consumer.from_year) for sign, plan in plans)
        cost_per_kw += chance(consumer) * worth * per_kw
    if per_kwh is not None:
        cost_per_kw += per_kwh * discounted_hours(consumer, "heat")
    if co2 is not None:
        carbon_per_kwh = network.price_or_zero("carbon_per_t") * TONNES_PER_KG * co2
        cost_per_kw += carbon_per_kwh * discounted_hours(consumer, "carbon")
    consumer.expression("alternative_cost", cost_per_kw * consumer.demand)
    consumer.pay(network.left_out_term(), cost_per_kw * (consumer.demand - consumer.connected_kw))


def alternative_costs(consumers: Roster) -> np.ndarray:
    """NaN where one has none."""
    return consumers.values(lambda consumer: consumer.component("alternative_cost"))


def comparison(consumers: Roster, summary: dict[str, Any]) -> dict[str, float]:
    """All buildings on their own, and with the network, which leaves some of them so."""
    cost = np.nan_to_num(alternative_costs(consumers))
    is_left_out = consumers.values(lambda consumer: consumer.demand - consumer.connected_kw) > 0
    figures = {"alternative_cost": cost.sum(), "social_cost": summary["total_cost"] + cost @ is_left_out}
    factor = consumers.values(lambda consumer: consumer.own_co2_kg_per_kwh)
    if not np.isnan(factor).all():
        kwh = consumers.values(lambda consumer: consumer.yearly_hours * consumer.demand)
        tonnes = TONNES_PER_KG * np.nan_to_num(factor) * kwh
        figures["alternative_co2_t"] = tonnes.sum()
        if "co2_t" in summary:
            figures["social_co2_t"] = summary["co2_t"] + tonnes @ is_left_out
    return {name: float(value) for name, value in figures.items()}
