"""The steps of a GIS import, in their order."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from ...case import Case, InputError
from ...case.doubts import named
from ...case.errors import collecting
from ...case.schema import CONSUMERS, PRODUCERS
from .chains import simplify
from .existing import with_planning
from .graph import Edge, Graph
from .heat import heat_settings, peak_loads, supply_temperatures
from .heights import ground, mark_summits
from .layers import Layer, read_layer
from .obstacles import Obstacles
from .options import Options
from .projection import crs_name, project
from .services import connect, footprints
from .stations import Stations
from .streets import street_graph
from .tables import arc_table, node_table, shape_table, site_table
from .tags import left_out, off_the_ground, piped


def assemble(streets: Any, buildings: Any, plants: Any, options: Options, pipes: Any) -> Case:
    notes: list[str] = []
    problems: list[str] = []
    layers, given = [], [("streets", streets), ("buildings", buildings), ("plants", plants)]
    given += [("obstacles", source) for source in options.obstacles]
    for role, source in given + [("pipes", options.existing_pipes)] * (options.existing_pipes is not None):
        with collecting(problems):
            layers.append(read_layer(source, role, options, notes))
    stations = Stations({})
    for role in ("pumps", "heat_exchangers", "zones"):
        if (source := getattr(options, role)) is not None:
            with collecting(problems):
                stations.layers[role] = read_layer(source, role, options, notes)
    if problems:
        raise InputError(problems)
    streets, buildings, plants, *further = layers
    with collecting(problems):
        crs = project([*layers, *stations.layers.values()], options.crs, notes)
    with collecting(problems):
        peak, supply = peak_loads(buildings, options), supply_temperatures(plants, options)
        settings = heat_settings(buildings, peak, supply, options, notes)
    if problems:
        raise InputError(problems)

    streets = with_planning(
        streets, None if options.existing_pipes is None else further.pop(), options, pipes, notes
    )
    skipped, barriers = left_out(streets, options, notes)
    height = ground((streets, buildings, plants), skipped | off_the_ground(streets), crs, options, notes)
    roofs = np.r_[footprints(buildings, notes), footprints(plants, notes)]
    others = shapely.make_valid(
        np.concatenate([streets.shapes[barriers], *(layer.shapes for layer in further)])
    )
    names = [
        f"{layer.name} {layer.ids[row]}"
        for layer in (streets, *further)
        for row in range(len(layer.ids))
        if layer is not streets or barriers[row]
    ]
    obstacles = Obstacles(np.r_[roofs, others], [*buildings.ids, *plants.ids, *names])

    graph = street_graph(streets, skipped, obstacles, options, notes)
    sites = connect(graph, (streets, buildings, plants), obstacles, options, notes)
    loads = _served_loads(buildings, peak, sites.reasons, notes)
    meaning = [row if any(row) else () for row in zip(*streets.texts.values(), strict=True)]
    dropped = simplify(graph, {*sites.buildings, *sites.plants}, meaning, piped(streets))
    if not graph.edges:
        raise InputError(f"{buildings.name}: every building in reach is at the plant, so no pipe is needed")
    notes += _street_notes(streets, graph, dropped)
    capacity, total = plants.numbers.get("max_kw", np.array(np.nan)).sum(), loads["peak_kw"].sum()
    if capacity < total:
        notes.append(
            f"{plants.name}: a capacity of {capacity:,.6g} kW cannot meet a load of {total:,.0f} kW. "
            f"Is {options.capacity_column} in kW?"
        )

    if height:
        mark_summits(graph, height)
    stations.place(graph, sites.plants)
    notes += buildings.note(
        np.isin(sites.buildings, stations.moved), "buildings that only another zone's streets reach"
    )
    nodes, ids = node_table(graph, sites, options.through_plots)
    if height:
        placed = nodes[["x", "y"]].fillna(nodes[["x", "y"]].dropna().iloc[0])
        nodes["height_m"] = height(placed.to_numpy()).round(2)
    arcs = arc_table(graph, ids, streets, obstacles, crs)
    if "crosses" in arcs:
        crossing = [f"{arc.id} ({arc.crosses})" for arc in arcs.dropna(subset="crosses").itertuples()]
        notes.append(
            f"Candidates that cross a building or an obstacle, for want of a way round "
            f"({len(crossing):,}): {named(crossing)}. See crosses in arcs.csv."
        )
    equipment = stations.tables(arcs, ids, notes)
    return Case(
        nodes,
        arcs,
        site_table(buildings, [ids[node] for node in sites.buildings], CONSUMERS, **loads),
        site_table(plants, [ids[node] for node in sites.plants], PRODUCERS, supply_c=supply),
        pipes,
        settings.changed(crs=crs_name(crs), name=options.name or settings.name),
        notes=tuple(notes),
        map_shapes=shape_table(street=streets.shapes[~skipped], building=roofs, obstacle=others),
        **equipment,
    )


def _served_loads(buildings: Layer, peak: np.ndarray, reasons: list[str], notes: list[str]) -> dict[str, Any]:
    """The consumers' columns on load. A building out of reach keeps its own aside, so the rest can be designed."""
    apart = np.array([bool(reason) for reason in reasons])
    served = np.where(apart, 0.0, np.nan_to_num(peak))
    if not served.any():
        row = int((peak > 0).argmax())
        raise InputError(
            f"{buildings.name}: no building with a load can be connected ({buildings.ids[row]}: {reasons[row]}). "
            "Check each layer's CRS and the order of x and y, or raise --max-service-m or --max-bridge-m"
        )
    notes += buildings.note(np.isnan(peak), "buildings without a load, kept with peak_kw 0")
    notes += buildings.note(peak == 0, "buildings with a load of 0, kept")
    if not apart.any():
        return {"peak_kw": served}
    notes.append(
        f"{buildings.name}: NOT CONNECTED: {apart.sum():,} of {len(apart):,} buildings, with "
        f"{np.nansum(peak[apart]):,.1f} kW. They stay in consumers.csv with peak_kw 0 and their load in "
        "unconnected_kw. Draw the missing streets, or raise --max-service-m or --max-bridge-m."
    )
    notes += [
        f"{buildings.table.where(row)}: {buildings.ids[row]} is not connected: {reasons[row]}"
        for row in np.flatnonzero(apart).tolist()
    ]
    return {
        "peak_kw": served,
        "unconnected_kw": np.where(apart, peak, np.nan),
        "unconnected": [reason or None for reason in reasons],
    }


def _street_notes(streets: Layer, graph: Graph, dropped: list[Edge]) -> list[str]:
    notes = []
    if bridges := [_length(edge) for edge in graph.edges if edge.kind == "bridge"]:
        notes.append(
            f"{streets.name}: islands joined by straight bridges: {len(bridges):,}, the longest "
            f"{max(bridges):,.1f} m. Check the arcs of kind 'bridge'."
        )
    if unused := [_length(edge) for edge in dropped if edge.kind == "street"]:
        notes.append(
            f"{streets.name}: dead ends and rings without buildings left out: {len(unused):,}, "
            f"with {sum(unused):,.0f} m."
        )
    return notes


def _length(edge: Edge) -> float:
    return shapely.length(shapely.linestrings(edge.points))
