"""What each consumer that is left out would bring, at the prices of the heat that is still to be had."""

from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..algorithms.graph import path_to_root
from .design import Design
from .sensitivity import Sensitivity

#: The plants lack the capacity for a load if more than this share of it is left unmet.
_UNMET_SHARE = 1e-6


@dataclass(frozen=True)
class Prospect:
    """An estimate for one consumer, without a simulation."""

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
    loads = district.loads
    has_load = design.x[district.consumers.peak] > 0
    missing = np.flatnonzero(has_load & ~design.layout.connected)
    if not len(missing):
        return {}
    built = design.layout.built
    profit = district.connection_profits(design.x)
    heat_cost, is_short = _heat_costs(design)
    node = np.zeros(len(profit), np.intp)
    node[loads.consumer] = district.points.node[loads.point]
    arc_cost = np.where(built, 0.0, district.choices.trench_costs)
    forest, trench = district.graph.shortest_paths(arc_cost, district.sources)

    later = np.ones(len(profit))
    if district.timing is not None:
        years = np.unique(loads.from_year)
        costs = [district.timing.relative_cost(np.full(len(built), year)).mean() for year in years]
        later[loads.consumer] = np.interp(loads.from_year, years, costs)

    found = {}
    for consumer in missing.tolist():
        path = np.flatnonzero(path_to_root(forest, [node[consumer]], len(built)))
        short_situations = loads.situation[is_short & (loads.consumer == consumer)]
        found[consumer] = Prospect(
            margin=profit[consumer] - heat_cost[consumer],
            trench=later[consumer] * trench[node[consumer]],
            metres=float(district.pipes.length[path] @ ~built[path]),
            path=path,
            short_in=int(short_situations[0]) if len(short_situations) else None,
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
    by_heat, by_capacity = Sensitivity(design).plant_prices()
    given = design.x[plants.heat]
    spare = (district.bounds.upper[plants.heat] - given).clip(min=0)
    installed = plants.installed.read(design.x, otherwise=np.inf)
    is_outlet = np.isin(np.arange(len(given)), loads.outlet.numbers)
    generates = plants.in_service & ~is_outlet

    consumers = len(district.consumers.optional)
    heat_cost = np.zeros(consumers)
    # A producer is enlarged once, for the situation that asks the most of it.
    capacity_cost = np.zeros((len(district.blocks["producer"]), consumers))
    unmet = loads.heat.copy()
    cheapest_first = np.argsort(by_heat, kind="stable")
    for plant in cheapest_first[generates[cheapest_first]].tolist():
        here = np.flatnonzero(loads.situation == plants.situation[plant])
        consumer = loads.consumer[here]
        taken = np.minimum(unmet[here], spare[plant])
        unmet[here] -= taken
        heat_cost[consumer] += by_heat[plant] * taken
        beyond_installed = (given[plant] + taken - installed[plant]).clip(min=0)
        np.maximum.at(capacity_cost[plants.producer[plant]], consumer, by_capacity[plant] * beyond_installed)

    has_plants = np.isin(loads.situation, plants.situation[generates])
    is_short = has_plants & (unmet > _UNMET_SHARE * loads.heat)
    return heat_cost + capacity_cost.sum(axis=0), is_short
