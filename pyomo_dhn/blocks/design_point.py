"""A plant's year from one design point: it has the share of the year's heat that it has at the peak.

Each phase has a design point of its own.
"""

from typing import Any

import pyomo.environ as pyo

from ..engine.evaluate import evaluate
from ..engine.states import Declaration, add_declarations
from .drawer import DrawerData
from .feeder import FeederData
from .network import TONNES_PER_KG, YEAR_HOURS
from .period_set import PeriodSet
from .situation import Situation

#: Keeps a supplier's share defined where none supplies anything.
_TINY_KW = 1e-6


def plant_hours(network: Any, point: Situation) -> Any:
    """The state that turns a plant's kW into its kWh a year. It is declared when it is first asked for::

    plant_hours · Σ heat_kw of the suppliers = the network's heat in a year
    """
    if network.component("plant_hours") is None:
        index = (PeriodSet(network.design_points),) if len(network.phases) > 1 else ()
        usual = network.settings.full_load_hours
        network.plant_hours = hours = pyo.Var(*index, initialize=usual)
        network.plant_hours_law = pyo.Constraint(hours.index_set())
        for t in hours:
            network.plant_hours_law[t] = hours[t] == usual
        add_declarations(network, Declaration(network.plant_hours, network.plant_hours_law, YEAR_HOURS))
    return _at(network.plant_hours, point)


def _at(component: Any, point: Situation) -> Any:
    return component[point.name] if component.is_indexed() else component


def write_plant_hours(network: Any) -> None:
    """For the suppliers that it has now."""
    if network.component("plant_hours") is None:
        return
    for point in network.design_points:
        supplied_kw = sum(feeder.heat_kw[point.name] for feeder in _suppliers(network)) + _TINY_KW
        law = plant_hours(network, point) * supplied_kw - _yearly_kwh(network, point, upstream=())
        _at(network.plant_hours_law, point).set_value(law / YEAR_HOURS == 0)


def yearly_hours(network: Any, point: Situation) -> float:
    """The value that `plant_hours` has, whether or not it is declared."""
    supplied_kw = sum(feeder.heat_kw[point.name].value for feeder in _suppliers(network)) + _TINY_KW
    return float(evaluate([_yearly_kwh(network, point, upstream=())])[0]) / supplied_kw


def write_yearly_co2(network: Any) -> None:
    plants = [feeder for feeder in _suppliers(network) if feeder.source is None]
    network.least_co2_kg_per_kwh = min((plant.co2_kg_per_kwh for plant in plants), default=0.0)
    for point in network.design_points:
        tonnes = network.electricity_co2_t(point.phase) + _co2_of_plants(network, plants, point)
        network.rewrite_total(network.in_phase("yearly_co2_t", point.phase), tonnes)


def _co2_of_plants(network: Any, plants: list[Any], point: Situation) -> Any:
    """The year's heat times Σ share · factor over the network's own plants.

    The least factor is taken out of that sum, so that the CO₂ is linear where all plants have the same.
    """
    if network.component("plant_hours") is not None:
        return sum(TONNES_PER_KG * plant.co2_kg_per_kwh * plant.kwh_in(point.phase) for plant in plants)
    suppliers = _suppliers(network)
    least = network.least_co2_kg_per_kwh
    dirtier = [plant for plant in plants if plant.co2_kg_per_kwh > least]
    extra = sum((plant.co2_kg_per_kwh - least) * _share(plant, suppliers, point) for plant in dirtier)
    imports_heat = len(plants) < len(suppliers)
    made_here = sum(_share(plant, suppliers, point) for plant in plants) if imports_heat else 1
    return TONNES_PER_KG * (least * made_here + extra) * _yearly_kwh(network, point, upstream=())


def _suppliers(network: Any) -> list[Any]:
    """Its plants, and the feeders that bring heat from another network."""
    feeders = [feeder for feeder in network.elements(FeederData) if feeder.tank is None]
    plants = [feeder for feeder in feeders if feeder.source is None]
    imports = [
        feeder for feeder in feeders if feeder.source is not None and feeder.source.network is not network
    ]
    return plants + imports


def _share(feeder: Any, suppliers: list[Any], point: Situation) -> Any:
    """Its share of the heat that all suppliers give at the design point."""
    if len(suppliers) == 1:
        return 1
    return feeder.heat_kw[point.name] / (sum(other.heat_kw[point.name] for other in suppliers) + _TINY_KW)


def _yearly_kwh(network: Any, point: Situation, upstream: tuple[Any, ...]) -> Any:
    """What it delivers, loses, and passes on to other networks. Heat that returns `upstream` is not counted."""
    kwh = (
        network.in_phase("yearly_delivered_kwh", point.phase) + YEAR_HOURS * network.heat_loss_kw[point.name]
    )
    passed = (*upstream, network)
    for drawer in network.roster(DrawerData).representatives:
        feeder = drawer.passes_to
        if feeder is None or any(feeder.network is other for other in passed):
            continue
        share = _share(feeder, _suppliers(feeder.network), point)
        kwh = kwh + share * _yearly_kwh(feeder.network, point, passed)
    return kwh
