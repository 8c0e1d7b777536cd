"""What a consumer costs to connect and to supply, and what it pays."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Any

import numpy as np

from ..case.rules import ANY_NUMBER, NOT_NEGATIVE, TARIFFS, Rule
from .payments import Upkeep, buy, own_part, pay_by_plan
from .phase import Phase
from .roster import Roster


def declare_connection(consumer: Any, lump_sum: Any, per_kw: Any) -> None:
    """Bought once, if it is connected:  connection_cost + connection_cost_per_kw · peak_kw."""
    network = consumer.network
    costs = []
    if lump_sum is not None:
        costs.append(consumer.parameter("connection_cost", lump_sum, ANY_NUMBER) * consumer.in_use)
    per_kw = rate(consumer, "connection_cost_per_kw", per_kw)
    consumer.keep(substation_cost=0.0 if per_kw is None else per_kw * consumer.connected_kw)
    if per_kw is not None:
        costs.append(consumer.substation_cost)
    if costs:
        upkeep = Upkeep(lifetime=network.settings.connection_lifetime_years or inf)
        buy(consumer, network.connection, chance(consumer) * sum(costs), upkeep, consumer.from_year)


def declare_payments(consumer: Any, tariffs: tuple[Any, ...]) -> None:
    """Add a consumer's heat and its revenue to its entries in the network's totals.

    `tariffs` are its own in the order of `TARIFFS`, with None for the network's. Each year, if it is connected::

        revenue = revenue_per_kwh · its heat + standing_charge + capacity_charge_per_kw · peak_kw
    """
    rates = {name: rate(consumer, name, own) for name, own in zip(TARIFFS, tariffs, strict=True)}
    consumer.keep(tariffs=rates, counts_heat=False)
    if any(own is not None for own in rates.values()):
        count_heat(consumer)
    for phase in consumer.phases:
        _declare_phase(consumer, phase)


def _declare_phase(consumer: Any, phase: Phase) -> None:
    network = consumer.network

    def pay_yearly(total: Any, kind: str, amount: Any) -> None:
        expected = network.chance(phase) * phase.price_factor(kind) * amount
        pay_by_plan(consumer, total, expected, network.yearly_plan(kind, phase), _first_year(consumer, phase))

    yearly_kwh = consumer.hours_in(phase) * consumer.connected_kw
    consumer.entries.append((network.in_phase("yearly_delivered_kwh", phase), yearly_kwh))
    per_kwh, standing, per_kw = consumer.tariffs.values()
    if per_kwh is not None:
        pay_yearly(network.revenue, "revenue", per_kwh * yearly_kwh)
    for price, amount in ((standing, consumer.in_use), (per_kw, consumer.connected_kw)):
        if price is not None:
            pay_yearly(network.revenue, "revenue", price * amount)
            pay_yearly(network.revenue_from_charges, "revenue", price * amount)
    if not network.has_periods:
        pay_yearly(network.production, "heat", network.sells_heat * network.common_heat_per_kwh * yearly_kwh)


def count_heat(consumer: Any) -> None:
    """Where any heat is sold or saves another cost, all of it has to be bought, even without periods."""
    consumer.keep(counts_heat=True)
    consumer.network.sells_heat.value = 1


def rate(consumer: Any, name: str, own: Any, rule: Rule = NOT_NEGATIVE) -> Any:
    """The consumer's own price as a parameter, else the network's, else None."""
    return consumer.network.component(name) if own is None else consumer.parameter(name, own, rule)


def chance(consumer: Any) -> Any:
    """Of the futures that have it."""
    return sum(consumer.network.chance(phase) for phase in consumer.phases if phase.is_last)


def _first_year(consumer: Any, phase: Phase) -> Any:
    return np.maximum(consumer.from_year, phase.start)


def discounted_hours(consumer: Any, kind: str) -> Any:
    """The expected present value of its heat over ``peak_kw``, at a price of this kind that is 1 today."""
    network = consumer.network

    def of(phase: Phase) -> Any:
        worth = network.worth(network.yearly_plan(kind, phase), _first_year(consumer, phase))
        return network.chance(phase) * phase.price_factor(kind) * worth * consumer.hours_in(phase)

    return network.present_value * sum(map(of, consumer.phases))


def ramps(network: Any, consumers: Roster) -> list[np.ndarray]:
    """By phase and year, the share of the phase's heat that is connected. Optional consumers all count."""
    first_running = consumers.each(lambda consumer: consumer.from_year, float).astype(int) + 1
    years = len(network.discounts)

    def ramp(phase: Phase) -> np.ndarray:
        kwh = consumers.values(lambda consumer: consumer.hours_in(phase) * consumer.demand)
        connected = np.bincount(first_running, np.nan_to_num(kwh), years).cumsum()
        return connected / connected[-1] if connected[-1] > 0 else np.ones(years)

    return list(map(ramp, network.phases))


def outlay_and_revenue(consumer: Any) -> tuple[float, float]:
    """Its own terms in the network's cost and revenue, if it is connected."""
    network = consumer.network
    with _as_if_connected(consumer):
        return own_part(consumer, *network.cost_terms.values()), own_part(consumer, network.revenue)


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
