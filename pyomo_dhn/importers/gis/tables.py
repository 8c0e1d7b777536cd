"""The graph and the layers' attributes as the tables of a case."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import shapely

from ...blocks.tables import OPERATION
from ...case.schema import ARCS, Schema
from ...case.text import canonical, trimmed
from .graph import Edge, Graph
from .layers import Layer
from .projection import true_lengths

_RESERVED = ("geometry", "pipe", "inner_diameter_m", "cost", "unconnected", "unconnected_kw")


def node_table(graph: Graph, sites: list[int]) -> tuple[pd.DataFrame, dict[int, str]]:
    """The nodes in use, and the id of each."""
    used = sorted({*sites, *(node for edge in graph.edges for node in (edge.start, edge.end))})
    ids = {node: f"n{k}" for k, node in enumerate(used, 1)}
    x, y = np.array(graph.places)[used].T
    return pd.DataFrame({"id": list(ids.values()), "x": x, "y": y}), ids


def arc_table(graph: Graph, ids: dict[int, str], streets: Layer, crs: Any) -> pd.DataFrame:
    edges = graph.edges
    own = {
        "id": [f"a{k + 1}" for k in range(len(edges))],
        "from_node": [ids[edge.start] for edge in edges],
        "to_node": [ids[edge.end] for edge in edges],
        "length_m": true_lengths([edge.points for edge in edges], crs).round(3).clip(0.001),
    }
    if "cost_factor" in streets.numbers:
        factors = np.nan_to_num(streets.numbers["cost_factor"], nan=1.0).tolist()
        own["cost_factor"] = [_mean(edge, factors) for edge in edges]
    rows = [tuple(dict.fromkeys(row for row, _ in edge.streets)) for edge in edges]
    own |= {"kind": [edge.kind for edge in edges], "street_id": _joined(streets.ids, rows)}
    attributes = {name: _joined(streets.table.columns[name], rows) for name in streets.attributes}
    frame = _with_attributes(own, pd.DataFrame(attributes, dtype=object), ARCS)
    return frame.assign(geometry=shapely.to_wkt(graph.lines(), rounding_precision=3))


def site_table(layer: Layer, nodes: list[str], schema: Schema, **columns: Any) -> pd.DataFrame:
    """Consumers or producers. Mapped numbers that the schema knows go in under its names."""
    mapped = {name: values for name, values in layer.numbers.items() if name in schema.names}
    frame = _with_attributes({"id": layer.ids, "node": nodes} | mapped | columns, layer.attributes, schema)
    # So that any fault which the case finds names the user's row.
    return frame.set_axis(layer.table.lines)


def _mean(edge: Edge, values: list[float]) -> float:
    """Weighted by length, which keeps the cost of a chain of streets."""
    total = sum(metres for _, metres in edge.streets)
    return round(sum(values[row] * metres for row, metres in edge.streets) / total, 9) if total else 1.0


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
