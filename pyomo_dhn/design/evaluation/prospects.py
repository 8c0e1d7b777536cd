"""What each consumer that is left out would bring, at the prices of the heat that is still to be had."""

from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..algorithms.graph import path_to_root
from .operation import Design
from .sizing import Sizing


@dataclass(frozen=True)
class Prospect:
    margin: float  # its revenue, less its heat and its connection
    trench: float  # the cheapest new pipe that reaches it; infinite if there is none
    metres: float
    path: Ints  # the arcs from a plant to it
    short_in: int | None  # a situation in which the plants have too little left for it

    @property
    def seems_to_pay(self) -> bool:
        return self.short_in is None and self.margin > self.trench


@dataclass(frozen=True)
class Trial:
    """The design with one consumer more."""

    design: Design
    loss: float  # by how much its objective is worse


def prospects(design: Design) -> dict[int, Prospect]:
    """By number, for each consumer that has a load and is not connected."""
    district = design.district
    missing = np.flatnonzero(~design.layout.connected & (design.x[district.consumers.peak] > 0))
    if not len(missing):
        return {}
    built = design.layout.built
    profit = district.connection_profits(design.x)
    heat_cost, short = _heat_costs(design)
    node = np.zeros(len(profit), np.intp)
    node[district.loads.consumer] = district.points.node[district.loads.point]
    cost = np.where(built, 0.0, district.choices.trench_costs)
    forest, trench = district.graph.shortest_paths(cost, district.sources)
    found = {}
    for consumer in missing.tolist():
        path = np.flatnonzero(path_to_root(forest, [node[consumer]], len(built)))
        lacking = district.loads.situation[short & (district.loads.consumer == consumer)]
        found[consumer] = Prospect(
            margin=profit[consumer] - heat_cost[consumer],
            trench=trench[node[consumer]],
            metres=float(district.pipes.length[path] @ ~built[path]),
            path=path,
            short_in=int(lacking[0]) if len(lacking) else None,
        )
    return found


def _heat_costs(design: Design) -> tuple[Floats, Mask]:
    """What each consumer's heat would cost, and per load whether the plants lack the capacity for it.

    In each situation the load takes what the plants have to spare, the cheapest first. A plant that then gives
    more than it ever did pays for the capacity.
    """
    district = design.district
    plants = district.plants
    loads = district.loads
    by_heat, by_capacity = Sizing(design).plant_prices()
    given = design.x[plants.heat]
    spare = (district.bounds.upper[plants.heat] - given).clip(min=0)
    installed = np.where(plants.installed >= 0, design.x[plants.installed], np.inf)
    generates = plants.in_service & ~np.isin(np.arange(len(given)), loads.outlet)

    count = len(district.consumers.optional)
    cost = np.zeros(count)
    wanted = loads.heat.copy()
    enlargement = np.zeros((len(district.blocks["producer"]), count))
    order = np.argsort(by_heat, kind="stable")
    for plant in order[generates[order]].tolist():
        here = np.flatnonzero(loads.situation == plants.situation[plant])
        taken = np.minimum(wanted[here], spare[plant])
        wanted[here] -= taken
        cost[loads.consumer[here]] += by_heat[plant] * taken
        beyond = by_capacity[plant] * (given[plant] + taken - installed[plant]).clip(min=0)
        np.maximum.at(enlargement[plants.producer[plant]], loads.consumer[here], beyond)
    has_plants = np.isin(loads.situation, plants.situation[generates])
    return cost + enlargement.sum(axis=0), has_plants & (wanted > 1e-6 * loads.heat)
