"""A plant's year from one design point: it has the share of the year's heat that it has at the peak."""

from typing import Any

import pyomo.environ as pyo

from ..engine.evaluate import evaluate
from ..engine.states import Declaration, add_declarations
from .drawer import DrawerData
from .feeder import FeederData
from .network import TONNES_PER_KG, YEAR_HOURS

#: Keeps a supplier's share defined where none supplies anything.
_TINY_KW = 1e-6


def plant_hours(network: Any) -> Any:
    """The state that turns a plant's kW into its kWh a year. It is declared when it is first asked for::

    plant_hours · Σ heat_kw of the suppliers = the network's heat in a year
    """
    if network.component("plant_hours") is None:
        network.plant_hours = pyo.Var(initialize=network.settings.full_load_hours)
        network.plant_hours_law = pyo.Constraint(expr=network.plant_hours == network.settings.full_load_hours)
        add_declarations(network, Declaration(network.plant_hours, network.plant_hours_law, YEAR_HOURS))
    return network.plant_hours


def write_plant_hours(network: Any) -> None:
    """For the suppliers that it has now."""
    if network.component("plant_hours") is None:
        return
    t = network.situations[0].name
    supplied_kw = sum(feeder.heat_kw[t] for feeder in _suppliers(network)) + _TINY_KW
    law = network.plant_hours * supplied_kw - _yearly_kwh(network, upstream=())
    network.plant_hours_law.set_value(law / YEAR_HOURS == 0)


def yearly_hours(network: Any) -> float:
    """The value that `plant_hours` has, whether or not it is declared."""
    t = network.situations[0].name
    supplied_kw = sum(feeder.heat_kw[t].value for feeder in _suppliers(network)) + _TINY_KW
    return float(evaluate([_yearly_kwh(network, upstream=())])[0]) / supplied_kw


def write_yearly_co2(network: Any) -> None:
    """Set the network's ``yearly_co2_t`` to its year's heat times Σ share · factor over its own plants.

    The least factor is taken out of that sum, so that the CO₂ is linear where all plants have the same.
    """
    suppliers = _suppliers(network)
    plants = [feeder for feeder in suppliers if feeder.source is None]
    least = min((plant.co2_kg_per_kwh for plant in plants), default=0.0)
    network.least_co2_kg_per_kwh = least
    if network.component("plant_hours") is not None:
        of_plants = sum(TONNES_PER_KG * plant.co2_kg_per_kwh * plant.yearly_kwh for plant in plants)
        network.rewrite_total(network.yearly_co2_t, network.electricity_co2_t + of_plants)
        return
    dirtier = [plant for plant in plants if plant.co2_kg_per_kwh > least]
    extra = sum((plant.co2_kg_per_kwh - least) * _share(plant, suppliers) for plant in dirtier)
    imports_heat = len(plants) < len(suppliers)
    made_here = sum(_share(plant, suppliers) for plant in plants) if imports_heat else 1
    tonnes_per_kwh = TONNES_PER_KG * (least * made_here + extra)
    of_plants = tonnes_per_kwh * _yearly_kwh(network, upstream=())
    network.rewrite_total(network.yearly_co2_t, network.electricity_co2_t + of_plants)


def _suppliers(network: Any) -> list[Any]:
    """Its plants, and the feeders that bring heat from another network."""
    feeders = [feeder for feeder in network.elements(FeederData) if feeder.tank is None]
    plants = [feeder for feeder in feeders if feeder.source is None]
    imports = [
        feeder for feeder in feeders if feeder.source is not None and feeder.source.network is not network
    ]
    return plants + imports


def _share(feeder: Any, suppliers: list[Any]) -> Any:
    """Its share of the heat that all suppliers give at the design point."""
    if len(suppliers) == 1:
        return 1
    t = feeder.network.situations[0].name
    return feeder.heat_kw[t] / (sum(other.heat_kw[t] for other in suppliers) + _TINY_KW)


def _yearly_kwh(network: Any, upstream: tuple[Any, ...]) -> Any:
    """What it delivers, loses, and passes on to other networks. Heat that returns `upstream` is not counted."""
    t = network.situations[0].name
    kwh = network.yearly_delivered_kwh + YEAR_HOURS * network.heat_loss_kw[t]
    passed = (*upstream, network)
    for drawer in network.roster(DrawerData).representatives:
        feeder = drawer.passes_to
        if feeder is None or any(feeder.network is other for other in passed):
            continue
        share = _share(feeder, _suppliers(feeder.network))
        kwh = kwh + share * _yearly_kwh(feeder.network, passed)
    return kwh
