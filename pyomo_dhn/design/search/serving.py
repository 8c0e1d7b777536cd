"""What the surrogate's sites cost each consumer, where consumers differ in their years and futures."""

import numpy as np

from ...blocks.declarations import Role
from ...blocks.feeder import INSTALLATION
from ...engine.arrays import common
from ...engine.program import Floats, Mask
from ..evaluation.sensitivity import Sensitivity
from ..evaluation.topology import NO_FLOW
from ..problem.district import District
from .sites import Feeders


def serving_over_the_years(sensitivity: Sensitivity, feeders: Feeders) -> tuple[Floats, Mask]:
    """Per consumer and site, its cost, and whether it draws in a stage in which that site has no plant::

    cost = Σ situations  its heat · the site's price  +  the most that the capacity for one of those heats costs
    """
    district = sensitivity.district
    plants = district.plants
    loads = district.loads
    assert district.timing is not None
    sites = len(feeders.nodes)
    site_of_node = np.full(district.graph.nodes, sites)  # one more, for the plants that have none
    site_of_node[np.r_[feeders.nodes, feeders.joined_nodes]] = np.r_[np.arange(sites), feeders.joined_site]
    site = site_of_node[district.points.node[plants.point]]

    def least(values: Floats, among: Mask) -> Floats:
        """Per situation and site. It is infinite without such a plant."""
        found = np.full((len(district.situations), sites + 1), np.inf)
        np.minimum.at(found, (plants.situation[among], site[among]), values[among])
        return found[:, :sites]

    by_heat, _ = sensitivity.plant_prices()
    cheapest = least(by_heat, plants.in_service)
    dearest_running = -least(-by_heat, sensitivity.x[plants.flow] > NO_FLOW)
    price = np.where(np.isfinite(dearest_running) & feeders.are_joined, dearest_running, cheapest)
    capacity_price = least(_capacity_prices(district, sensitivity.x), plants.in_service)

    running = np.zeros((len(district.consumers.optional), sites))
    capacity = np.zeros(running.shape)
    np.add.at(running, loads.consumer, loads.heat[:, None] * np.nan_to_num(price, posinf=0)[loads.situation])
    np.maximum.at(
        capacity,
        loads.consumer,
        loads.heat[:, None] * np.nan_to_num(capacity_price, posinf=0)[loads.situation],
    )

    _, stage = np.unique(district.timing.start, return_inverse=True)
    has_plant = np.zeros((stage.max() + 1, sites), bool)
    np.logical_or.at(has_plant, stage, np.isfinite(cheapest))
    lacks_a_plant = np.zeros(running.shape, bool)
    np.logical_or.at(
        lacks_a_plant, loads.consumer[loads.draws], ~has_plant[stage[loads.situation[loads.draws]]]
    )
    return running + capacity, lacks_a_plant


def _capacity_prices(district: District, x: Floats) -> Floats:
    """Per plant, of a kW from its situation's stage on: the slopes of all the sizes that have to hold that heat."""
    prices = np.zeros(len(district.plants.heat))
    for found in district.limits:
        if found.limit == INSTALLATION:
            rows = district.program.incidence[found.rows]
            sizes = common(district.roles[Role.capacity], rows.indices)
            np.add.at(prices, found.item, (rows[:, sizes] != 0) @ district.objective_slopes(x, sizes))
    return prices
