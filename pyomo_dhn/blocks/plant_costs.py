"""What a plant costs to build and to run, and what its electricity earns."""

from typing import Any

from ..case import InputError
from ..case.rules import EFFICIENCY, FRACTION, NOT_NEGATIVE, POWER_PER_HEAT, SOURCE_C
from . import laws
from .situation import Situation


def declare_investment(plant: Any, fixed_cost: Any, maintenance_share: Any) -> None:
    """After its capacity and its binary ``built``::

    cost = fixed_cost · built + capacity_cost_per_kw · installed_kw
    maintenance, each year = maintenance_share · cost
    """
    network = plant.network
    cost = 0.0
    if fixed_cost is not None:
        cost = plant.parameter("fixed_cost", fixed_cost, NOT_NEGATIVE) * plant.built
        plant.pay(network.capacity, cost)
    if plant.component("installed_kw") is not None:
        cost = cost + plant.capacity_cost_per_kw[None] * plant.installed_kw
    plant.expression("cost", cost)
    if maintenance_share is not None:
        share = plant.parameter("maintenance_share", maintenance_share, FRACTION)
        plant.pay(network.cost_term("maintenance"), network.present_value * share * cost)


def declare_heat_pump(plant: Any, carnot_share: Any, source_c: Any) -> None:
    """It buys  electricity_kw = heat_kw / cop,  at the period's price."""
    network = plant.network
    plant.parameter("carnot_share", carnot_share, EFFICIENCY)
    own = plant.by_period("source_c", {} if source_c is None else source_c, SOURCE_C)
    plant.keep(sources_c={s.name: s.air_c if own(s) is None else own(s) for s in network.situations})
    if any(source is None for source in plant.sources_c.values()):
        raise InputError(f"{plant.name}: a heat pump needs a source_c, or else an air_c in every period")

    def per_heat(situation: Situation) -> Any:
        return electricity_per_heat(plant, situation, plant.supply_c[situation.name])

    plant.quantity("cop", lambda s: 1 / per_heat(s))
    bought = plant.quantity("electricity_kw", lambda s: plant.heat_kw[s.name] * per_heat(s))
    worth = network.escalated_value("electricity")
    plant.contribute(network.yearly_heat_pump_kwh, lambda s: plant.hours_in(s) * bought[s.name])
    plant.contribute(
        network.cost_term("heat_pump_power"),
        lambda s: worth * network.electricity_price(s) * plant.hours_in(s) * bought[s.name],
    )


def electricity_per_heat(plant: Any, situation: Situation, supply_c: Any) -> Any:
    return laws.electricity_per_heat(supply_c, plant.sources_c[situation.name], plant.carnot_share[None])


def declare_power(plant: Any, power_per_heat: Any) -> None:
    """It sells  power_kw = power_per_heat · heat_kw,  at the period's price."""
    network = plant.network
    ratio = plant.parameter("power_per_heat", power_per_heat, POWER_PER_HEAT)
    sold = plant.quantity("power_kw", lambda s: ratio * plant.heat_kw[s.name])
    worth = network.escalated_value("electricity")
    plant.contribute(
        network.cost_term("power_sales"),
        lambda s: -worth * network.export_price(s) * plant.hours_in(s) * sold[s.name],
    )
