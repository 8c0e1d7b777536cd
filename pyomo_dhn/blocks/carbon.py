"""A year's CO₂ from one design point: each plant has the share of the year's heat that it has at the peak."""

from typing import Any

from .element import ElementData
from .network import YEAR_HOURS

_TINY_KW = 1e-6


def write_yearly_co2(network: Any) -> None:
    """The least factor is taken out of the plants' mean, so that the CO₂ is linear where all have the same."""
    feeders = _feeders(network)
    plants = [plant for plant in feeders if not plant.is_side]
    least = network.least_co2_kg_per_kwh = min((plant.co2_kg_per_kwh for plant in plants), default=0.0)
    dirtier = [(p.co2_kg_per_kwh - least) * _share(p, feeders) for p in plants if p.co2_kg_per_kwh > least]
    own = 1 if len(plants) == len(feeders) else sum(_share(plant, feeders) for plant in plants)
    network.rewrite_total(
        network.yearly_co2_t, 1e-3 * (least * own + sum(dirtier)) * _yearly_kwh(network, ())
    )


def _feeders(network: Any) -> list[Any]:
    """Its plants, and the exchangers that bring heat from another network."""
    elements = network.elements(ElementData, sides=True)
    outlets = [
        e.secondary for e in elements if "primary_node" in vars(e) and e.primary_node.network is not network
    ]
    return [e for e in elements if "states_co2" in vars(e)] + outlets


def _share(plant: Any, feeders: list[Any]) -> Any:
    t = plant.network.situations[0].name
    return (
        1 if len(feeders) == 1 else plant.heat_kw[t] / (sum(other.heat_kw[t] for other in feeders) + _TINY_KW)
    )


def _yearly_kwh(network: Any, upstream: tuple[Any, ...]) -> Any:
    """What it delivers, loses, and passes on to other networks."""
    kwh = network.yearly_delivered_kwh + YEAR_HOURS * network.heat_loss_kw[network.situations[0].name]
    owners = {
        id(e.parent_block()): e.parent_block() for e in network.elements(ElementData, sides=True) if e.is_side
    }
    for owner in owners.values():
        if not any(owner.network is other for other in (*upstream, network)):
            kwh = kwh + _share(owner.secondary, _feeders(owner.network)) * _yearly_kwh(
                owner.network, (*upstream, network)
            )
    return kwh
