"""What a consumer costs to connect and to supply, and what it pays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo

from ..case.rules import ANY_NUMBER, NOT_NEGATIVE, TARIFFS


def declare_payments(consumer: Any, connection_cost: Any, tariffs: tuple[Any, ...]) -> None:
    """Add a consumer's connection cost, its heat and its revenue to its entries in the network's totals.

    `tariffs` are its own in the order of `TARIFFS`, with None for the network's. Each year, if it is connected::

        revenue = revenue_per_kwh · its heat + standing_charge + capacity_charge_per_kw · peak_kw
    """
    network = consumer.network
    if connection_cost is not None:
        cost = consumer.parameter("connection_cost", connection_cost, ANY_NUMBER)
        consumer.entries.append((network.connection, cost * consumer.in_use))

    rates = {name: _rate(consumer, name, own) for name, own in zip(TARIFFS, tariffs, strict=True)}
    consumer.keep(tariffs=rates)
    consumer.keep(pays=any(rate is not None for rate in rates.values()))
    if consumer.pays:
        network.sells_heat.value = 1

    yearly_kwh = consumer.yearly_hours * consumer.connected_kw
    consumer.entries.append((network.yearly_delivered_kwh, yearly_kwh))
    price = rates["revenue_per_kwh"]
    if price is not None:
        consumer.entries.append((network.revenue, network.escalated_value("revenue") * price * yearly_kwh))
    _add_charge(consumer, rates["standing_charge"], consumer.in_use)
    _add_charge(consumer, rates["capacity_charge_per_kw"], consumer.connected_kw)
    if not network.has_periods:  # where any heat is sold, all of it has to be bought
        purchase_price = network.sells_heat * network.common_heat_price
        consumer.entries.append((network.production, purchase_price * yearly_kwh))


def _rate(consumer: Any, name: str, own: Any) -> Any:
    """The consumer's own tariff as a parameter, else the network's, else None."""
    if own is None:
        return consumer.network.component(name)
    return consumer.parameter(name, own, NOT_NEGATIVE)


def _add_charge(consumer: Any, rate: Any, amount: Any) -> None:
    """A yearly payment that does not depend on the heat."""
    if rate is None:
        return
    network = consumer.network
    term = network.escalated_value("revenue") * rate * amount
    consumer.entries.append((network.revenue, term))
    consumer.entries.append((network.revenue_from_charges, term))


def outlay_and_revenue(consumer: Any) -> tuple[float, float]:
    """Its own terms in the network's cost and revenue, if it is connected."""
    network = consumer.network
    with _as_if_connected(consumer):
        carbon_per_kwh = pyo.value(network.carbon_price(network.least_co2_kg_per_kwh))
        carbon = carbon_per_kwh * _own_part(consumer, network.yearly_delivered_kwh)
        outlay = _own_part(consumer, *network.cost_terms.values()) + carbon
        return outlay, _own_part(consumer, network.revenue)


def _own_part(consumer: Any, *totals: Any) -> float:
    """The value of its terms in these totals."""
    wanted = {id(total) for total in totals}
    return sum(pyo.value(term) for total, term in consumer.entries if id(total) in wanted)


@contextmanager
def _as_if_connected(consumer: Any) -> Iterator[None]:
    connected = consumer.component("connected")  # only an optional consumer has this variable
    if connected is None:
        yield
        return
    before = connected.value
    connected.set_value(1)
    try:
        yield
    finally:
        connected.set_value(before, skip_validation=True)
