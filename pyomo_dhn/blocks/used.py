"""The values that a design rests on, where elements, periods or pipes can replace a setting with their own."""

from collections.abc import Iterable
from math import inf, isfinite
from operator import attrgetter
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..case import Pipe
from ..case.rules import TARIFFS
from ..engine.evaluate import evaluate
from .consumer import connected_consumers
from .producer import ProducerData
from .pump import PumpData
from .roster import Read, Roster

_OF_RADIATORS = ("design_return_c", "radiator_exponent")
_OF_SUBSTATIONS = (
    "design_supply_c",
    "design_dp_kpa",
    "min_dp_kpa",
    "min_supply_c",
    "fixed_return_c",
    "fixed_drop_k",
)


def used_values(network: Any, laid: list[Pipe]) -> dict[str, list[float | None] | None]:
    """The least and the most of each such setting, or None if nothing uses it. No limit is None too."""
    consumers = connected_consumers(network)
    found = _of_situations(network) | _of_plants(network) | _of_consumers(network, consumers)
    if laid:
        found |= _of_pipes(network, laid)
    return {name: _range(values) for name, values in found.items()}


def _range(values: Iterable[Any]) -> list[float | None] | None:
    given = [value for value in values if value is not None]
    if not given:
        return None
    numbers = [value for value in given if isinstance(value, float | int)]
    expressions = [value for value in given if not isinstance(value, float | int)]
    numbers += evaluate(expressions).tolist()
    return [float(end) if isfinite(end) else None for end in (min(numbers), max(numbers))]


def _of_situations(network: Any) -> dict[str, list[Any]]:
    running = [s for s in network.situations if s.hours != 0]
    return {
        "ambient_c": [s.ambient_c for s in network.situations],
        "electricity_per_kwh": [network.electricity_price(s) for s in running],
    }


def _of_plants(network: Any) -> dict[str, list[Any]]:
    plants = network.elements(ProducerData)
    pumps = [pump for pump in network.elements(PumpData) if pyo.value(pump.installed) > 0.5]
    counts_co2 = any(plant.states_co2 for plant in plants)
    found = {
        "pump_efficiency": [network.pump_efficiency, *(pump.efficiency[None] for pump in pumps)],
        "co2_kg_per_kwh": [plant.co2_kg_per_kwh for plant in plants] if counts_co2 else [],
    }
    running = [s for s in network.situations if s.hours != 0]
    burning = [plant for plant in plants if not plant.is_heat_pump]
    if network.has_periods or network.prices_by_plant.value:
        found["heat_per_kwh"] = [plant.price_per_kwh(s) for plant in burning for s in running]
    if any(plant.component("power_kw") is not None for plant in plants):
        found["export_per_kwh"] = [network.export_price(s) for s in running]
    return found


def _of_consumers(network: Any, consumers: Roster) -> dict[str, list[Any]]:
    if not consumers:
        return {}
    radiators = consumers.only(consumers.each(lambda consumer: consumer.has_radiators, bool))
    found = {name: _distinct(consumers, attrgetter(name)) for name in _OF_SUBSTATIONS}
    found |= {name: _distinct(radiators, attrgetter(name)) for name in _OF_RADIATORS}
    found["full_load_hours"] = [] if network.has_periods else _distinct(consumers, attrgetter("yearly_hours"))
    return found | {name: _tariffs(consumers, name) for name in TARIFFS}


def _distinct(consumers: Roster, read: Read) -> list[float]:
    values = consumers.values(read)
    return np.unique(values[~np.isnan(values)]).tolist()


def _tariffs(consumers: Roster, name: str) -> list[float]:
    """Where some are charged, the others pay 0."""
    tariffs = consumers.values(lambda consumer: consumer.tariffs[name])
    return [] if np.isnan(tariffs).all() else np.unique(np.nan_to_num(tariffs)).tolist()


def _of_pipes(network: Any, laid: list[Pipe]) -> dict[str, list[Any]]:
    def limit(name: str) -> float:
        component = network.component(name)
        return inf if component is None else pyo.value(component)

    found = {"roughness_mm": [pipe.roughness_mm or network.settings.roughness_mm for pipe in laid]}
    for name in ("max_gradient_pa_per_m", "max_velocity_m_per_s"):
        found[name] = [getattr(pipe, name) or limit(name) for pipe in laid]
    found["max_pressure_kpa"] = [
        min(pipe.max_pressure_kpa or inf, limit("max_pressure_kpa")) for pipe in laid
    ]
    return found
