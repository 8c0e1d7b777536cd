"""The first half of an import: every layer read, projected and checked, before any street is joined to another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ...case import InputError, Settings
from ...case.errors import collecting
from .digging import price_streets
from .existing import with_planning
from .heat import full_load_hours, heat_settings, peak_loads, supply_temperatures
from .heights import ground
from .layers import Layer, read_layer
from .options import Options
from .projection import project
from .stations import Stations
from .tags import left_out, off_the_ground


@dataclass(frozen=True)
class Prepared:
    streets: Layer  # with the existing pipes as further rows
    buildings: Layer
    plants: Layer
    obstacles: list[Layer]
    stations: Stations
    crs: Any
    peak_kw: np.ndarray  # per building, like the next
    own_hours: np.ndarray
    supply_c: np.ndarray  # per plant
    settings: Settings
    skipped: np.ndarray  # the streets' rows that are no streets
    barriers: np.ndarray  # those of them that services go round
    height: Callable[[np.ndarray], np.ndarray] | None


def prepare(sources: dict[str, Any], options: Options, pipes: Any, notes: list[str]) -> Prepared:
    """`sources` has the streets, the buildings and the plants."""
    layers, stations = _read_all(sources, options, notes)
    streets, buildings, plants, *further = layers
    problems: list[str] = []
    with collecting(problems):
        crs = project([*layers, *stations.layers.values()], options.crs, notes)
    with collecting(problems):
        peak = peak_loads(buildings, options)
        supply = supply_temperatures(plants, options)
        settings = heat_settings(buildings, peak, supply, options, notes)
    if problems:
        raise InputError(problems)

    laid = None if options.existing_pipes is None else further.pop()
    price_streets(streets, options, notes)
    streets = with_planning(streets, laid, options, pipes, notes)
    skipped, barriers = left_out(streets, options, notes)
    _check_distinct(streets.shapes[~skipped], buildings, plants, peak)
    return Prepared(
        streets=streets,
        buildings=buildings,
        plants=plants,
        obstacles=further,
        stations=stations,
        crs=crs,
        peak_kw=peak,
        own_hours=np.where(peak > 0, full_load_hours(buildings), np.nan),
        supply_c=supply,
        settings=settings,
        skipped=skipped,
        barriers=barriers,
        height=ground((streets, buildings, plants), skipped | off_the_ground(streets), crs, options, notes),
    )


def _read_all(sources: dict[str, Any], options: Options, notes: list[str]) -> tuple[list[Layer], Stations]:
    """The three layers, then the obstacles, and last the existing pipes."""
    given = [*sources.items(), *(("obstacles", source) for source in options.obstacles)]
    if options.existing_pipes is not None:
        given.append(("pipes", options.existing_pipes))
    problems: list[str] = []
    layers = []
    for role, source in given:
        with collecting(problems):
            layers.append(read_layer(source, role, options, notes))
    stations = Stations({})
    for role in ("pumps", "heat_exchangers", "zones", "storages"):
        if (source := getattr(options, role)) is not None:
            with collecting(problems):
                stations.layers[role] = read_layer(source, role, options, notes)
    if problems:
        raise InputError(problems)
    return layers, stations


def _check_distinct(streets: np.ndarray, buildings: Layer, plants: Layer, peak_kw: np.ndarray) -> None:
    """One file may hold all three layers, but then filters have to tell its features apart."""
    lines = set(shapely.to_wkb(streets[shapely.length(streets) > 0]))
    loaded = set(shapely.to_wkb(buildings.shapes[peak_kw > 0])) - {None}
    sites = set(shapely.to_wkb(plants.shapes)) - {None}
    for layer, own, others, cause in (
        (plants, loaded, sites, "every building with a load is also a plant"),
        (plants, sites, lines, "every plant is also a street"),
        (buildings, loaded, lines, "every building with a load is also a street"),
    ):
        if own and own <= others:
            raise InputError(
                f"{layer.name}: {cause}. If one file holds several layers, pick the features of each, as in "
                "--only type=route --only buildings.type=house --only plants.type=boiler"
            )
