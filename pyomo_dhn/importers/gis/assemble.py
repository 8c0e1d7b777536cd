"""The steps of a GIS import, in their order."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from ...case import Case, InputError
from ...case.errors import collecting
from ...case.pipes import DEFAULT_PIPES, pipe_frame
from ...case.schema import CONSUMERS, PRODUCERS
from ...case.text import canonical
from .chains import simplify
from .graph import Edge, Graph
from .heat import heat_settings, peak_loads, supply_temperatures
from .layers import Layer, read_layer
from .options import Options
from .projection import crs_name, project
from .services import connect
from .streets import street_graph
from .tables import arc_table, node_table, site_table


def assemble(streets: Any, buildings: Any, plants: Any, options: Options, pipes: Any) -> Case:
    notes: list[str] = []
    problems: list[str] = []
    layers = []
    for role, source in ("streets", streets), ("buildings", buildings), ("plants", plants):
        with collecting(problems):
            layers.append(read_layer(source, role, options, notes))
    if problems:
        raise InputError(problems)
    streets, buildings, plants = layers
    with collecting(problems):
        crs = project(layers, options.crs, notes)
    with collecting(problems):
        peak, supply = peak_loads(buildings, options), supply_temperatures(plants, options)
        settings = heat_settings(buildings, peak, supply, options, notes)
    if problems:
        raise InputError(problems)

    graph = street_graph(streets, options, notes)
    sites = connect(graph, buildings, plants, options, notes)
    loads = _served_loads(buildings, peak, sites.reasons, notes)
    laid = _laid_pipes(streets, options.existing_pipe_column, pipes)
    dropped = simplify(graph, {*sites.buildings, *sites.plants}, laid)
    if not graph.edges:
        raise InputError(f"{buildings.name}: every building in reach is at the plant, so no pipe is needed")
    notes += _street_notes(streets, graph, dropped)
    capacity, total = plants.numbers.get("max_kw", np.array(np.nan)).sum(), loads["peak_kw"].sum()
    if capacity < total:
        notes.append(
            f"{plants.name}: a capacity of {capacity:,.6g} kW cannot meet a load of {total:,.0f} kW. "
            f"Is {options.capacity_column} in kW?"
        )

    nodes, ids = node_table(graph, sites.buildings + sites.plants)
    return Case(
        nodes,
        arc_table(graph, ids, streets, crs).assign(
            existing_pipe=[laid[e.streets[0][0]] or None if e.streets else None for e in graph.edges]
        ),
        site_table(buildings, [ids[node] for node in sites.buildings], CONSUMERS, **loads),
        site_table(plants, [ids[node] for node in sites.plants], PRODUCERS, supply_c=supply),
        pipes,
        settings.changed(crs=crs_name(crs), name=options.name or settings.name),
        notes=tuple(notes),
    )


def _laid_pipes(streets: Layer, column: str | None, pipes: Any) -> list[str]:
    table = streets.table
    if column is None:
        return [""] * len(streets.ids)
    cells = next(
        (cells for name, cells in table.columns.items() if canonical(name) == canonical(column)), None
    )
    if cells is None:
        raise InputError(f"{streets.name}: has no column {column!r}")
    known = set(pipe_frame(DEFAULT_PIPES if pipes is None else pipes)["name"])
    if wrong := [row for row, cell in enumerate(cells) if cell and cell not in known]:
        raise InputError(
            f"{table.where(row)}: {column} {cells[row]!r} is not in the catalogue" for row in wrong
        )
    return cells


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
