"""A solved network's year, and its cash flow."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from ..case import Settings
from ..case.finance import payback_years, rate_of_return, spread
from ..engine.evaluate import evaluate
from ..engine.open_sums import is_open
from .consumer import ConsumerData
from .network import COST_TERMS, YEAR_HOURS, NetworkData
from .producer import ProducerData
from .storage import StorageData

#: The terms that are paid every year, each with the key of its escalation if any. The others are paid at the start.
YEARLY = {
    "heat_sales": "revenue_escalation",
    "charges": "revenue_escalation",
    "production": "heat_escalation",
    "heat_loss": "heat_escalation",
    "pumping": "electricity_escalation",
    "maintenance": None,
    "carbon": None,
    "heat_pump_power": "electricity_escalation",
    "power_sales": "electricity_escalation",
}


def yearly_figures(network: NetworkData, summary: dict[str, Any], loss_kw: list[float]) -> dict[str, Any]:
    """`loss_kw` is for each situation. The cost of a MWh spreads every cost over the years' discounted heat."""
    connected_kw = network.roster(ConsumerData).values(lambda consumer: consumer.in_use * consumer.demand)
    delivered_mwh = _value(network.yearly_delivered_kwh) / 1e3
    hours = [YEAR_HOURS if situation.hours is None else situation.hours for situation in network.situations]
    lost_mwh = float(np.dot(hours, loss_kw)) / 1e3
    tanks_mwh = sum(tank.yearly_loss_mwh for tank in network.elements(StorageData))
    discounted_mwh = delivered_mwh * network.present_value.value
    figures: dict[str, Any] = {
        "connected_kw": float(connected_kw.sum()),
        "delivered_mwh": delivered_mwh,
        "mwh_per_m": _ratio(delivered_mwh, summary["built_length_m"]),
        "cost_per_mwh": _ratio(summary["total_cost"], discounted_mwh),
        "heat_loss_mwh": lost_mwh,
        "heat_loss_share": _ratio(lost_mwh, delivered_mwh + lost_mwh + tanks_mwh),
        "pumping_mwh": _value(network.yearly_pumping_kwh) / 1e3,
        "yearly_figures_from": "periods" if network.has_periods else "one design point",
    }
    if not (network.has_periods or network.sells_heat.value):  # the heat itself is no term of the total
        figures["cost_per_mwh"] += 1e3 * pyo.value(network.common_heat_price / network.present_value)
    plants = network.elements(ProducerData)
    if not network.has_periods and network.prices_by_plant.value:
        figures["prices_by_plant"] = True
    if any(plant.is_heat_pump for plant in plants):
        figures["heat_pump_mwh"] = _value(network.yearly_heat_pump_kwh) / 1e3
    if network.settings.electricity_co2_kg_per_kwh is not None or any(plant.states_co2 for plant in plants):
        figures["co2_t"] = _value(network.yearly_co2_t)
    if is_open(network.revenue) or not is_constant(network.revenue.expr):
        figures["revenue"] = _value(network.revenue)
        figures["charges"] = _value(network.revenue_from_charges)
        figures["net_present_value"] = figures["revenue"] - summary["total_cost"]
    return figures


def _value(expression: Any) -> float:
    return float(evaluate([expression])[0])


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else np.nan


def cash_flow(summary: dict[str, Any], settings: Settings) -> pd.DataFrame:
    """Each term's present value as payments by year, with money that comes in positive."""
    rate = settings.interest_rate
    charges = summary.get("charges", 0.0)
    present_values = {"heat_sales": summary.get("revenue", 0.0) - charges, "charges": charges}
    # Subtracted from zero, since negating a cost of 0 would be written as -0.
    present_values |= {name: 0.0 - summary[name] for name in COST_TERMS}

    year = np.arange(len(spread(rate, settings.years)) + 1)
    table = pd.DataFrame({"year": year})
    for name, amount in present_values.items():
        payments = np.zeros(len(year))
        if name in YEARLY:
            key = YEARLY[name]
            escalation = 0.0 if key is None else getattr(settings, key)
            payments[1:] = amount * spread(rate, settings.years, escalation)
        else:
            payments[0] = amount
        table[name] = payments

    net = table[list(present_values)].sum(axis=1)
    discounted = net / (1 + rate) ** year
    return table.assign(
        net=net, cumulative=net.cumsum(), discounted=discounted, cumulative_discounted=discounted.cumsum()
    )


def returns(table: pd.DataFrame) -> dict[str, float | None]:
    net = table["net"].to_numpy()
    return {
        "internal_rate_of_return": rate_of_return(net),
        "payback_years": payback_years(net),
        "discounted_payback_years": payback_years(table["discounted"].to_numpy()),
    }
