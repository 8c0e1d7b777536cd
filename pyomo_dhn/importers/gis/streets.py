"""From lines as they were drawn to a graph: duplicates, junctions, gaps and islands."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet

from ...case import InputError
from .graph import SAME_PLACE_M, Edge, Graph
from .layers import Layer
from .options import Options

_GRID_M = 0.001
_DUPLICATE_M = 0.5


def street_graph(layer: Layer, options: Options, notes: list[str]) -> Graph:
    lines, rows = _single_lines(layer, notes)
    copy = _duplicates(lines, min(_DUPLICATE_M, max(options.snap_m, _GRID_M)))
    notes += layer.note(np.isin(np.arange(len(layer.ids)), rows[copy]), "duplicate lines dropped")
    graph = _noded(lines[~copy], rows[~copy])
    if (splits := len(graph.edges) - int((~copy).sum())) > 0:
        notes.append(f"{layer.name}: splits made at junctions: {splits:,}.")
    if gaps := _close_gaps(graph, options.snap_m):
        notes.append(f"{layer.name}: gaps of up to {options.snap_m:g} m closed: {gaps:,}.")
    _bridge_islands(graph, options.max_bridge_m)
    return graph


def _single_lines(layer: Layer, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Plain lines with a length, and the row that each came from."""
    notes += layer.note(shapely.get_num_geometries(layer.shapes) > 1, "multi-part lines taken apart")
    parts, rows = layer.shapes, np.arange(len(layer.shapes))
    areas = np.zeros(len(rows), bool)
    while ((kinds := shapely.get_type_id(parts)) >= shapely.GeometryType.POLYGON).any():
        area = kinds == shapely.GeometryType.POLYGON
        areas[rows[area]] = True
        parts, index = shapely.get_parts(np.where(area, shapely.boundary(parts), parts), return_index=True)
        rows = rows[index]
    usable = shapely.length(parts) > 2 * _GRID_M
    if not usable.any():
        raise InputError(f"{layer.name}: holds no lines; is this the layer of streets?")
    notes += layer.note(areas, "areas replaced by their outlines")
    notes += layer.note(~np.isin(np.arange(len(areas)), rows[usable]), "features of zero length dropped")
    return parts[usable], rows[usable]


def _duplicates(lines: np.ndarray, within_m: float) -> np.ndarray:
    """Which lines run beside a longer or earlier one all the way."""
    length = shapely.length(lines)
    middles = shapely.line_interpolate_point(lines, 0.5, normalized=True)
    line, other = shapely.STRtree(lines).query(middles, "dwithin", within_m)
    rank = np.argsort(np.argsort(-length, kind="stable"))
    # A very short line lies close to its neighbours without being a copy of them.
    suspect = (rank[line] > rank[other]) & (length[line] > 4 * within_m)
    line, other = line[suspect], other[suspect]
    covered = shapely.covers(shapely.buffer(lines[other], within_m), lines[line])
    return np.isin(np.arange(len(lines)), line[covered])


def _noded(lines: np.ndarray, rows: np.ndarray) -> Graph:
    # Rounding to a grid makes the union robust, and joins ends that differ by rounding alone.
    parts = shapely.get_parts(shapely.union_all(lines, grid_size=_GRID_M))
    middles = shapely.line_interpolate_point(parts, 0.5, normalized=True)
    origin = rows[shapely.STRtree(lines).query_nearest(middles, all_matches=False)[1]]
    points = np.split(shapely.get_coordinates(parts).round(3), np.cumsum(shapely.get_num_points(parts))[:-1])
    graph, nodes = Graph(), dict[tuple[float, float], int]()
    for line, row, length in zip(points, origin.tolist(), shapely.length(parts).tolist(), strict=True):
        start, end = (nodes.setdefault((x, y), len(nodes)) for x, y in line[[0, -1]].tolist())
        graph.edges.append(Edge(start, end, line, "street", ((row, length),)))
    graph.places = list(nodes)
    return graph


def _close_gaps(graph: Graph, snap_m: float) -> int:
    """Link each loose end to the nearest street that it does not meet already."""
    lines, ends = graph.lines(), graph.ends()
    own, side = np.nonzero(np.bincount(ends.ravel())[ends] == 1)
    loose, root, length = ends[own, side], ends[own, 1 - side], shapely.length(lines[own])
    places = shapely.points(np.array(graph.places))
    k, edge = shapely.STRtree(lines).query(places[loose], "dwithin", max(snap_m, SAME_PLACE_M))
    gap = shapely.distance(places[loose[k]], lines[edge])
    along = shapely.line_locate_point(lines[edge], places[loose[k]])
    # An edge can be near its own loose end only with its other end: a ring drawn not quite closed.
    itself = edge == own[k]
    gap[itself] = shapely.distance(places[loose[k]], places[root[k]])[itself]
    along[itself] = np.where(side[k] == 0, length[k], 0.0)[itself]
    overshoot = (ends[edge] == root[k, None]).any(axis=1) & (length[k] <= 3 * snap_m)
    order = np.argsort(gap, kind="stable")
    order = order[(~overshoot & (gap <= max(snap_m, SAME_PLACE_M)))[order]]
    best = order[np.unique(k[order], return_index=True)[1]]
    pairs = zip(loose[k[best]].tolist(), graph.cut(edge[best], along[best], snap_m / 4), strict=True)
    links = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})
    for start, end in links:
        graph.link(start, end, "street")
    return len(links)


def _bridge_islands(graph: Graph, max_bridge_m: float) -> None:
    """Join the pieces by the shortest links, as Kruskal's algorithm does."""
    lines, piece = graph.lines(), graph.pieces()
    small = np.flatnonzero(piece != np.bincount(piece).argmax())
    k, there = shapely.STRtree(lines).query(lines[small], "dwithin", max_bridge_m)
    pairs = np.column_stack([small[k], there])[piece[small[k]] != piece[there]]
    pairs = pairs[np.argsort(shapely.distance(*lines[pairs.T]), kind="stable")]
    joined = DisjointSet(piece.tolist())
    pairs = pairs[[joined.merge(a, b) for a, b in piece[pairs].tolist()]]
    if len(pairs):
        feet = shapely.points(shapely.get_coordinates(shapely.shortest_line(*lines[pairs.T])))
        nodes = graph.cut(pairs.ravel(), shapely.line_locate_point(lines[pairs.ravel()], feet))
        for start, end in zip(nodes[::2], nodes[1::2], strict=True):
            graph.link(start, end, "bridge")
