"""The graph and the layers' attributes as the tables of a case."""

from __future__ import annotations

import base64
import hashlib
import math
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...blocks.tables import OPERATION
from ...case.schema import ARCS, CONSUMERS, PRODUCERS, Schema
from ...case.text import canonical, trimmed
from . import digging
from .graph import MAX_POINTS, Edge, Graph
from .layers import Layer
from .obstacles import Obstacles
from .options import Options
from .prepared import Prepared
from .projection import true_lengths
from .services import Sites

_RESERVED = ("geometry", "crosses", "pipe", "inner_diameter_m", "cost", "unconnected", "unconnected_kw")
_FACTORS = ("cost_factor", "resistance_factor", "heat_loss_factor")


def stable_ids(prefix: str, keys: list[Any]) -> list[str]:
    """Ids that depend on nothing but each key. One that is taken gets a count."""
    ids = []
    seen = Counter[str]()
    for key in keys:
        name = (
            f"{prefix}_{base64.b32encode(hashlib.blake2s(repr(key).encode()).digest())[:7].decode().lower()}"
        )
        seen[name] += 1
        ids.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return ids


def node_table(graph: Graph, sites: Sites, transit: bool) -> tuple[pd.DataFrame, dict[int, str]]:
    """The nodes in use, and the id of each. It comes from the node's place, or from its building's centre."""
    used = sorted({*sites.buildings, *sites.plants, *graph.ends().ravel().tolist()})
    keys = [tuple(f"{axis:.2f}" for axis in sites.centres.get(node, graph.places[node])) for node in used]
    ids = dict(zip(used, stable_ids("n", keys), strict=True))
    wall = dict[int, float]()
    for edge in graph.edges:
        if edge.kind == "service" and (apart := math.dist(edge.points[-1], graph.places[edge.end])) > 0.01:
            wall[edge.end] = max(wall.get(edge.end, 0.0), round(apart, 2))
    closed = set() if transit else sites.centres.keys() - set(sites.plants)
    x, y = np.array(graph.places)[used].T
    nodes = pd.DataFrame(
        {
            "id": list(ids.values()),
            "x": x,
            "y": y,
            "transit": [False if node in closed else None for node in used],
        }
    )
    return nodes.assign(wall_m=[wall.get(node) for node in used]) if wall else nodes, ids


def shape_table(**layers: np.ndarray) -> pd.DataFrame:
    """What the map shows behind the pipes. A shape too long for a cell is coarsened."""
    rows = []
    for kind, shapes in layers.items():
        for shape in shapely.simplify(shapely.get_parts(shapes[shapely.length(shapes) > 0]), 0.1):
            tolerance = 0.2
            while shapely.get_num_coordinates(shape) > MAX_POINTS:
                shape = shapely.simplify(shape, tolerance, preserve_topology=False)
                tolerance = 2 * tolerance
            rows.append((kind, shape))
    table = pd.DataFrame(rows, columns=["kind", "geometry"])
    return table.assign(geometry=shapely.to_wkt(table["geometry"].to_numpy(), rounding_precision=2))


def arc_table(
    graph: Graph, ids: dict[int, str], sites: Sites, found: Prepared, obstacles: Obstacles, options: Options
) -> pd.DataFrame:
    """Streets run from west to east, and services to their buildings, so that neither depends on other lines."""
    streets = found.streets
    turned = (
        edge
        if edge.kind == "service" or graph.places[edge.start] < graph.places[edge.end]
        else edge.reversed()
        for edge in graph.edges
    )
    edges = graph.edges = sorted(
        turned, key=lambda edge: (edge.kind == "service", *edge.points[0], *edge.points[-1], *edge.points[1])
    )
    own: dict[str, Any] = {
        "id": stable_ids("a", [(ids[edge.start], ids[edge.end]) for edge in edges]),
        "from_node": [ids[edge.start] for edge in edges],
        "to_node": [ids[edge.end] for edge in edges],
        "length_m": true_lengths([edge.points for edge in edges], found.crs).round(3).clip(0.001),
    }
    for name, cells in streets.texts.items():
        own[name] = [str(cells[edge.streets[0][0]]) or None if edge.streets else None for edge in edges]
    own["locked"] = [pipe and lock for pipe, lock in zip(own["existing_pipe"], own["locked"], strict=True)]
    crossed = obstacles.crossed(graph.lines(), np.array([edge.kind == "street" for edge in edges]))
    if any(
        crossed := [
            None if pipe else names for names, pipe in zip(crossed, own["existing_pipe"], strict=True)
        ]
    ):
        own["crosses"] = crossed
    plants = set(sites.plants)
    kinds = ["feed" if edge.kind == "service" and edge.end in plants else edge.kind for edge in edges]
    for name in _FACTORS:
        if name in streets.numbers:
            factors = np.nan_to_num(streets.numbers[name], nan=1.0).tolist()
            own[name] = [_mean(edge, factors, 1.0) for edge in edges]
    if digging.COLUMN in streets.numbers or options.garden_cost_per_m is not None:
        own[digging.COLUMN] = _digging(edges, kinds, streets, options)
    rows = [tuple(dict.fromkeys(row for row, _ in edge.streets)) for edge in edges]
    own |= {"kind": kinds, "street_id": _joined(streets.ids, rows)}
    attributes = {name: _joined(streets.table.columns[name], rows) for name in streets.attributes}
    frame = _with_attributes(own, pd.DataFrame(attributes, dtype=object), ARCS)
    return frame.assign(geometry=shapely.to_wkt(graph.lines(), rounding_precision=3))


def consumer_table(found: Prepared, nodes: list[str], **loads: Any) -> pd.DataFrame:
    """Each building keeps its own full-load hours, and so its yearly heat."""
    return _site_table(found.buildings, nodes, CONSUMERS, **loads, full_load_hours=found.own_hours)


def producer_table(found: Prepared, nodes: list[str]) -> pd.DataFrame:
    return _site_table(found.plants, nodes, PRODUCERS, supply_c=found.supply_c)


def _site_table(layer: Layer, nodes: list[str], schema: Schema, **columns: Any) -> pd.DataFrame:
    """Consumers or producers. Mapped numbers that the schema knows go in under its names."""
    mapped: dict[str, Any] = {name: values for name, values in layer.numbers.items() if name in schema.names}
    mapped |= {name: [str(cell) or None for cell in cells] for name, cells in layer.texts.items()}
    frame = _with_attributes({"id": layer.ids, "node": nodes} | mapped | columns, layer.attributes, schema)
    # So that any fault which the case finds names the user's row.
    return frame.set_axis(layer.table.lines)


def _digging(edges: list[Edge], kinds: list[str], streets: Layer, options: Options) -> list[float]:
    elsewhere = {kind: digging.off_the_streets(kind, streets, options) for kind in {*kinds, "street"}}
    stated = streets.numbers.get(digging.COLUMN, np.zeros(len(streets.ids)))
    prices = np.nan_to_num(stated, nan=elsewhere["street"]).tolist()
    return [_mean(edge, prices, elsewhere[kind]) for edge, kind in zip(edges, kinds, strict=True)]


def _mean(edge: Edge, values: list[float], otherwise: float) -> float:
    """Weighted by length, which keeps the cost of a chain of streets."""
    total = sum(metres for _, metres in edge.streets)
    if not total:
        return otherwise
    return round(sum(values[row] * metres for row, metres in edge.streets) / total, 9)


def _joined(cells: list[str], rows: list[tuple[int, ...]]) -> list[str | None]:
    texts = {key: "; ".join(dict.fromkeys(cells[row] for row in key if cells[row])) for key in set(rows)}
    return [texts[key] or None for key in rows]


def _with_attributes(own: dict[str, Any], attributes: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """An attribute whose name means something else in a case or a result gets the prefix `input_`."""
    taken = {*own, *schema.names, *OPERATION[schema.name], *_RESERVED}
    theirs = {canonical(name) for name in attributes}
    columns = dict(own)
    for given, series in attributes.items():
        name = trimmed(given) or "unnamed"
        while canonical(name) in taken or (name != trimmed(given) and canonical(name) in theirs):
            name = f"input_{name}"
        taken.add(canonical(name))
        columns[name] = series
    return pd.DataFrame(columns)
