"""A solved network's year, and its cash flow."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from ..case import Settings
from ..case.finance import payback_years, rate_of_return, spread
from ..engine.evaluate import evaluate
from .consumer import ConsumerData
from .network import COST_TERMS, YEAR_HOURS, NetworkData
from .producer import ProducerData

#: The terms that are paid every year, each with the key of its escalation. The others are paid at the start.
YEARLY = {
    "heat_sales": "revenue_escalation",
    "charges": "revenue_escalation",
    "production": "heat_escalation",
    "heat_loss": "heat_escalation",
    "pumping": "electricity_escalation",
    "maintenance": "",
    "carbon": "",
}


def yearly_figures(network: NetworkData, summary: dict[str, Any], loss_kw: list[float]) -> dict[str, Any]:
    """`loss_kw` is for each situation. The cost of a MWh spreads every cost over the years' discounted heat."""
    kw = evaluate(consumer.in_use * consumer.demand for consumer in network.elements(ConsumerData))
    mwh, pumping = (evaluate([network.yearly_delivered_kwh, network.yearly_pumping_kwh]) / 1e3).tolist()
    lost = (
        float(np.dot([YEAR_HOURS if s.hours is None else s.hours for s in network.situations], loss_kw)) / 1e3
    )
    figures = {
        "connected_kw": float(kw.sum()),
        "delivered_mwh": mwh,
        "mwh_per_m": mwh / (summary["built_length_m"] or np.nan),
        "cost_per_mwh": summary["total_cost"] / (mwh * network.present_value.value or np.nan),
        "heat_loss_mwh": lost,
        "heat_loss_share": lost / (mwh + lost or np.nan),
        "pumping_mwh": pumping,
        "yearly_figures_from": "periods" if network.has_periods else "one design point",
    }
    if not (network.has_periods or network.sells_heat.value):  # the heat itself is no term of the total
        price = network.heat_per_kwh * network.escalated_value("heat") / network.present_value
        figures["cost_per_mwh"] += 1e3 * pyo.value(price)
    if any(plant.states_co2 for plant in network.elements(ProducerData)):
        figures["co2_t"] = float(evaluate([network.yearly_co2_t])[0])
    if not is_constant(network.revenue.expr):
        figures["revenue"], figures["charges"] = evaluate(
            [network.revenue, network.revenue_from_charges]
        ).tolist()
        figures["net_present_value"] = figures["revenue"] - summary["total_cost"]
    return figures


def cash_flow(summary: dict[str, Any], settings: Settings) -> pd.DataFrame:
    """Each term's present value as payments by year, with money that comes in positive."""
    charges, rate = summary.get("charges", 0.0), settings.interest_rate
    worth = {"heat_sales": summary.get("revenue", 0.0) - charges, "charges": charges}
    worth |= {name: 0.0 - summary[name] for name in COST_TERMS}
    year = np.arange(len(spread(rate, settings.years)) + 1)
    table = pd.DataFrame({"year": year})
    for name, amount in worth.items():
        if name in YEARLY:
            table[name] = np.r_[
                0.0, amount * spread(rate, settings.years, getattr(settings, YEARLY[name], 0.0))
            ]
        else:
            table[name] = np.where(year == 0, amount, 0.0)
    net = table[list(worth)].sum(axis=1)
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
