"""A solved network's year, and what its heat costs."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_constant

from ..engine.evaluate import evaluate
from ..engine.open_sums import is_open
from .alternative import comparison
from .consumer import ConsumerData
from .network import YEAR_HOURS, NetworkData
from .producer import ProducerData
from .roster import Roster
from .storage import StorageData
from .tariffs import discounted_hours


def yearly_figures(network: NetworkData, summary: dict[str, Any], loss_kw: list[float]) -> dict[str, Any]:
    """`loss_kw` is for each situation."""
    consumers = network.roster(ConsumerData)
    connected_kw = consumers.values(lambda consumer: consumer.in_use * consumer.demand)
    delivered_mwh = _value(network.yearly_delivered_kwh) / 1e3
    hours = [YEAR_HOURS if situation.hours is None else situation.hours for situation in network.situations]
    lost_mwh = float(np.dot(hours * reported_weights(network), loss_kw)) / 1e3
    tanks_mwh = sum(tank.yearly_loss_mwh for tank in network.elements(StorageData))
    figures: dict[str, Any] = {
        "connected_kw": float(connected_kw.sum()),
        "delivered_mwh": delivered_mwh,
        "mwh_per_m": _ratio(delivered_mwh, summary["built_length_m"]),
        "heat_loss_mwh": lost_mwh,
        "heat_loss_share": _ratio(lost_mwh, delivered_mwh + lost_mwh + tanks_mwh),
        "pumping_mwh": _value(network.yearly_pumping_kwh) / 1e3,
        "yearly_figures_from": "periods" if network.has_periods else "one design point",
    }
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
    figures |= _prices_of_heat(network, consumers, summary | figures)
    if network.has_alternatives:
        figures |= comparison(consumers, summary | figures)
    return figures


def reported_weights(network: NetworkData) -> np.ndarray:
    """Per situation, its phase's weight in a year's figures."""
    return np.array([pyo.value(network.reported(situation.phase)) for situation in network.situations], float)


def _prices_of_heat(network: NetworkData, consumers: Roster, summary: dict[str, Any]) -> dict[str, float]:
    """Every cost over the years' discounted heat, and the one tariff that would earn what the charges do not."""

    def discounted_kwh(kind: str) -> float:
        return float(consumers.values(lambda own: discounted_hours(own, kind) * own.connected_kw).sum())

    cost = summary["total_cost"]
    if not (network.has_periods or network.sells_heat.value):  # the heat itself is no term of the total
        cost += pyo.value(network.common_heat_per_kwh) * discounted_kwh("heat")
    return {
        "cost_per_mwh": 1e3 * _ratio(cost, discounted_kwh("level")),
        "break_even_per_kwh": _ratio(cost - summary.get("charges", 0.0), discounted_kwh("revenue")),
    }


def _value(expression: Any) -> float:
    return float(evaluate([expression])[0])


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else np.nan
