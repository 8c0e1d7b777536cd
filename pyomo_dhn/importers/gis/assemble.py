"""The steps of a GIS import, in their order."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from ...case import Case, InputError
from ...case.doubts import named
from ...case.streets import name_column
from .chains import simplify
from .graph import Edge, Graph
from .heights import mark_summits
from .hints import hints
from .layers import Layer
from .like import settings_like
from .obstacles import Obstacles
from .options import Options
from .prepared import prepare
from .projection import crs_name
from .services import connect, footprints
from .streets import street_graph
from .tables import arc_table, consumer_table, node_table, producer_table, shape_table
from .tags import piped


def assemble(
    streets: Any, buildings: Any, plants: Any, options: Options, pipes: Any, earlier: Case | None = None
) -> Case:
    notes: list[str] = []
    sources = {"streets": streets, "buildings": buildings, "plants": plants}
    found = prepare(sources, options, pipes, notes)
    notes += hints(found, sources, options, pipes)
    streets = found.streets
    buildings = found.buildings
    plants = found.plants
    stations = found.stations
    roofs = np.r_[footprints(buildings, notes), footprints(plants, notes)]
    others = shapely.make_valid(
        np.concatenate([streets.shapes[found.barriers], *(layer.shapes for layer in found.obstacles)])
    )
    names = [
        f"{layer.name} {layer.ids[row]}"
        for layer in (streets, *found.obstacles)
        for row in range(len(layer.ids))
        if layer is not streets or found.barriers[row]
    ]
    obstacles = Obstacles(np.r_[roofs, others], [*buildings.ids, *plants.ids, *names])

    graph = street_graph(streets, found.skipped, obstacles, options, notes)
    sites = connect(graph, (streets, buildings, plants), obstacles, options, notes)
    loads = _served_loads(buildings, found.peak_kw, sites.reasons, notes)
    meaning = _meanings(streets)
    dropped = simplify(graph, {*sites.buildings, *sites.plants}, meaning, piped(streets))
    if not graph.edges:
        raise InputError(f"{buildings.name}: every building in reach is at the plant, so no pipe is needed")
    notes += _street_notes(streets, graph, dropped)
    capacity = plants.numbers.get("max_kw", np.array(np.nan)).sum()
    total = loads["peak_kw"].sum()
    if capacity < total:
        notes.append(
            f"{plants.name}: a capacity of {capacity:,.6g} kW cannot meet a load of {total:,.0f} kW. "
            f"Is {options.capacity_column} in kW?"
        )

    if found.height:
        mark_summits(graph, found.height)
    stations.place(graph, sites.plants)
    notes += buildings.note(
        np.isin(sites.buildings, stations.moved), "buildings that only another zone's streets reach"
    )
    nodes, ids = node_table(graph, sites, options.through_plots)
    if found.height:
        placed = nodes[["x", "y"]].fillna(nodes[["x", "y"]].dropna().iloc[0])
        nodes["height_m"] = found.height(placed.to_numpy()).round(2)
    arcs = arc_table(graph, ids, sites, found, obstacles, options)
    if "crosses" in arcs:
        crossing = [f"{arc.id} ({arc.crosses})" for arc in arcs.dropna(subset="crosses").itertuples()]
        notes.append(
            f"Candidates that cross a building or an obstacle, for want of a way round "
            f"({len(crossing):,}): {named(crossing)}. See crosses in arcs.csv."
        )
    settings = found.settings.changed(crs=crs_name(found.crs), name=options.name or found.settings.name)
    if earlier is not None:
        settings = settings_like(earlier, settings, options)
        notes[:] = [note for note in notes if not note.startswith("case.toml sets")]
    equipment = stations.tables(arcs, ids, notes)
    return Case(
        nodes,
        arcs,
        consumer_table(found, [ids[node] for node in sites.buildings], **loads),
        producer_table(found, [ids[node] for node in sites.plants]),
        pipes,
        settings,
        notes=tuple(notes),
        map_shapes=shape_table(street=streets.shapes[~found.skipped], building=roofs, obstacle=others),
        **equipment,
    )


def _meanings(streets: Layer) -> list[tuple[str, ...]]:
    """What keeps two lines apart that meet end to end: their pipes, and their names, by which they may be changed."""
    column = name_column(streets.attributes.columns)
    names = [] if column is None else [streets.table.columns[column]]
    return [row if any(row) else () for row in zip(*streets.texts.values(), *names, strict=True)]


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
