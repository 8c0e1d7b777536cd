"""What a plant costs to build and to run, and what its electricity earns."""

from typing import Any

import pyomo.environ as pyo

from ..case import InputError
from ..case.rules import EFFICIENCY, NOT_NEGATIVE, POWER_PER_HEAT, SOURCE_C
from . import laws
from .declarations import Role
from .feeder import MOST_FLOW
from .payments import Upkeep, buy_in_stages
from .situation import Situation


def declare_investment(plant: Any, fixed_cost: Any, upkeep: Upkeep) -> None:
    """After its capacity and its binary ``built``::

        cost = fixed_cost · built + capacity_cost_per_kw · installed_kw

    The fixed cost is paid in the first stage in which it gives heat.
    """
    cost = 0.0
    if fixed_cost is not None:
        price = plant.parameter("fixed_cost", fixed_cost, NOT_NEGATIVE)
        cost = price * plant.built
        buy_in_stages(plant, price, _built_earlier(plant) | {plant.stage_years[-1]: plant.built}, upkeep)
    if plant.component("installed_kw") is not None:
        cost = cost + plant.capacity_cost_per_kw[None] * plant.installed_kw
    plant.expression("cost", cost)


def _built_earlier(plant: Any) -> dict[int, Any]:
    """For each stage but its last, the binary without which it gives no heat up to then."""
    if len(plant.stage_years) == 1:
        return {}
    built_by = plant.add("built_by", pyo.Var(plant.stage_years[:-1], initialize=1, within=pyo.Binary))
    plant.describe(built_by, Role.commitment)
    for year, binary in built_by.items():
        plant.only_if(binary, plant.flow_m3_per_s, MOST_FLOW, f"only_if_built_by_{year}", up_to=year)
    return dict(built_by.items())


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
    plant.contribute(network.yearly_heat_pump_kwh, lambda s: plant.hours_in(s) * bought[s.name])
    plant.contribute(
        network.cost_term("heat_pump_power"),
        lambda s: _worth_of_power(plant, s) * network.electricity_price(s) * bought[s.name],
    )


def electricity_per_heat(plant: Any, situation: Situation, supply_c: Any) -> Any:
    return laws.electricity_per_heat(supply_c, plant.sources_c[situation.name], plant.carnot_share[None])


def declare_power(plant: Any, power_per_heat: Any) -> None:
    """It sells  power_kw = power_per_heat · heat_kw,  at the period's price."""
    network = plant.network
    ratio = plant.parameter("power_per_heat", power_per_heat, POWER_PER_HEAT)
    sold = plant.quantity("power_kw", lambda s: ratio * plant.heat_kw[s.name])
    plant.contribute(
        network.cost_term("power_sales"),
        lambda s: -_worth_of_power(plant, s) * network.export_price(s) * sold[s.name],
    )


def _worth_of_power(plant: Any, situation: Situation) -> Any:
    """Of a kW of electricity throughout a situation, at a price of 1."""
    return plant.network.escalated_value("electricity", situation.phase) * plant.hours_in(situation)
