"""What a consumer costs to connect and to supply, and what it pays."""

from typing import Any

import pyomo.environ as pyo

from ..case.rules import ANY_NUMBER, NOT_NEGATIVE, TARIFFS


def declare_payments(consumer: Any, connection_cost: Any, tariffs: tuple[Any, ...]) -> None:
    """`tariffs` are its own in the order of `TARIFFS`, with None for the network's. Each year, if it is connected::

    revenue = revenue_per_kwh · its heat + standing_charge + capacity_charge_per_kw · peak_kw
    """
    network = consumer.network
    if connection_cost is not None:
        cost = consumer.parameter("connection_cost", connection_cost, ANY_NUMBER)
        consumer.entries.append((network.connection, cost * consumer.in_use))
    price, standing, capacity = (
        network.component(name) if given is None else consumer.parameter(name, given, NOT_NEGATIVE)
        for name, given in zip(TARIFFS, tariffs, strict=True)
    )
    consumer.keep(tariffs=dict(zip(TARIFFS, (price, standing, capacity), strict=True)))
    consumer.keep(pays=any(tariff is not None for tariff in (price, standing, capacity)))
    kwh = consumer.yearly_hours * consumer.connected_kw
    consumer.entries.append((network.yearly_delivered_kwh, kwh))
    if consumer.pays:
        network.sells_heat.value = 1
    if price is not None:
        consumer.entries.append((network.revenue, network.escalated_value("revenue") * price * kwh))
    for charge, amount in ((standing, consumer.in_use), (capacity, consumer.connected_kw)):
        if charge is not None:
            term = network.escalated_value("revenue") * charge * amount
            consumer.entries.extend([(network.revenue, term), (network.revenue_from_charges, term)])
    if not network.has_periods:  # where any heat is sold, all of it has to be bought
        bought = network.sells_heat * network.heat_per_kwh * network.escalated_value("heat")
        consumer.entries.append((network.production, bought * kwh))


def outlay_and_revenue(consumer: Any) -> tuple[float, float]:
    """Its own terms in the network's cost and revenue, if it is connected."""
    network, switch = consumer.network, vars(consumer).get("connected")
    before = None if switch is None else switch.value

    def within(*totals: Any) -> float:
        return sum(pyo.value(term) for total, term in consumer.entries if any(total is t for t in totals))

    if switch is not None:
        switch.set_value(1)
    try:
        per_kwh = pyo.value(network.carbon_price(network.least_co2_kg_per_kwh))
        carbon = per_kwh * within(network.yearly_delivered_kwh)
        return within(*network.cost_terms.values()) + carbon, within(network.revenue)
    finally:
        if switch is not None:
            switch.set_value(before, skip_validation=True)
