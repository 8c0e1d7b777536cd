"""From lines as they were drawn to a graph: duplicates, junctions, gaps and islands."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet

from ...case import InputError
from .graph import SAME_PLACE_M, Edge, Graph
from .layers import Layer
from .obstacles import Obstacles
from .options import Options
from .pairs import one_line_a_trench
from .tags import off_the_ground, piped

_GRID_M = 0.001
_DUPLICATE_M = 0.5
#: A pipe in the ground is linked to streets this near it.
_BESIDE_M = 12.0


def street_graph(
    layer: Layer, skipped: np.ndarray, obstacles: Obstacles, options: Options, notes: list[str]
) -> Graph:
    lines, rows = _single_lines(layer, skipped, notes)
    raised = off_the_ground(layer)
    laid = np.array(layer.texts["existing_pipe"]) != ""
    every = np.arange(len(layer.ids))
    lines, origin, paired = one_line_a_trench(lines, np.array(layer.texts["existing_pipe"])[rows])
    notes += layer.note(
        np.isin(every, rows[paired]), "existing pipes beside another of their size, taken as its return line"
    )
    rows = rows[origin]
    # Only lines that mean the same can stand in for each other.
    meaning = raised + 2 * laid + 4 * np.unique(layer.texts["laying"], return_inverse=True)[1]
    copy = _duplicates(lines, meaning[rows], min(_DUPLICATE_M, max(options.snap_m, _GRID_M)))
    notes += layer.note(
        np.isin(every, rows[copy]) & laid,
        "existing pipes beside one of another size, kept as a second pair; if they are its return, remove them",
    )
    copy &= ~piped(layer)[rows]
    notes += layer.note(np.isin(every, rows[copy]), "duplicate lines dropped")
    lines = lines[~copy]
    rows = rows[~copy]
    above = raised[rows] & ~raised[rows].all()
    graph = _noded(lines[~above], rows[~above], np.where(laid, 2, meaning >= 4))
    _add_bridges_and_tunnels(graph, lines[above], rows[above])
    if (splits := len(graph.edges) - len(lines)) > 0:
        notes.append(f"{layer.name}: splits made at junctions: {splits:,}.")
    if gaps := _close_gaps(graph, options.snap_m, raised):
        notes.append(f"{layer.name}: gaps of up to {options.snap_m:g} m closed: {gaps:,}.")
    for side in (True, False) if laid.any() else ():
        _link_beside(graph, laid, side, raised, obstacles)
    _bridge_islands(graph, options.max_bridge_m, raised, obstacles)
    return graph


def _single_lines(layer: Layer, skipped: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Plain lines with a length, and the row that each came from."""
    notes += layer.note(
        shapely.get_num_geometries(layer.shapes) * ~skipped > 1, "multi-part lines taken apart"
    )
    parts = np.where(skipped, np.array(None), layer.shapes)
    rows = np.arange(len(layer.shapes))
    areas = np.zeros(len(rows), bool)
    while ((kinds := shapely.get_type_id(parts)) >= shapely.GeometryType.POLYGON).any():
        area = kinds == shapely.GeometryType.POLYGON
        areas[rows[area]] = True
        parts, index = shapely.get_parts(np.where(area, shapely.boundary(parts), parts), return_index=True)
        rows = rows[index]
    usable = shapely.length(parts) > 2 * _GRID_M
    if not usable.any():
        raise InputError(
            f"{layer.name}: holds no lines"
            + (
                " that are not left out; see --include"
                if skipped.any()
                else "; is this the layer of streets?"
            )
        )
    notes += layer.note(areas, "areas replaced by their outlines")
    notes += layer.note(
        ~np.isin(np.arange(len(areas)), rows[usable]) & ~skipped, "features of zero length dropped"
    )
    return parts[usable], rows[usable]


def _duplicates(lines: np.ndarray, meaning: np.ndarray, within_m: float) -> np.ndarray:
    """Which lines run beside a longer or earlier one all the way."""
    length = shapely.length(lines)
    middles = shapely.line_interpolate_point(lines, 0.5, normalized=True)
    line, other = shapely.STRtree(lines).query(middles, "dwithin", within_m)
    rank = np.argsort(np.argsort(-length, kind="stable"))
    # A very short line lies close to its neighbours without being a copy of them.
    suspect = (rank[line] > rank[other]) & (length[line] > 4 * within_m) & (meaning[line] == meaning[other])
    line = line[suspect]
    other = other[suspect]
    covered = shapely.covers(shapely.buffer(lines[other], within_m), lines[line])
    return np.isin(np.arange(len(lines)), line[covered])


def _noded(lines: np.ndarray, rows: np.ndarray, priority: np.ndarray) -> Graph:
    """Where lines coincide, the row with the highest `priority` holds."""
    # Rounding to a grid makes the union robust, and joins ends that differ by rounding alone.
    parts = shapely.get_parts(shapely.union_all(lines, grid_size=_GRID_M))
    middles = shapely.line_interpolate_point(parts, 0.5, normalized=True)
    origin = rows[shapely.STRtree(lines).query_nearest(middles, all_matches=False)[1]]
    for level in (1, 2):
        special = priority[rows] == level
        part, line = shapely.STRtree(lines[special]).query_nearest(middles, 2 * _GRID_M, all_matches=False)
        origin[part] = rows[special][line]
    points = np.split(shapely.get_coordinates(parts).round(3), np.cumsum(shapely.get_num_points(parts))[:-1])
    graph = Graph()
    nodes = dict[tuple[float, float], int]()
    for line, row, length in zip(points, origin.tolist(), shapely.length(parts).tolist(), strict=True):
        start, end = (nodes.setdefault((x, y), len(nodes)) for x, y in line[[0, -1]].tolist())
        graph.edges.append(Edge(start, end, line, "street", ((row, length),)))
    graph.places = list(nodes)
    return graph


def _add_bridges_and_tunnels(graph: Graph, lines: np.ndarray, rows: np.ndarray) -> None:
    """They meet other lines only at their ends."""
    if not len(lines):
        return
    ends = np.column_stack([shapely.get_point(lines, 0), shapely.get_point(lines, -1)]).ravel()
    ground = graph.lines()
    end, edge = shapely.STRtree(ground).query_nearest(ends, SAME_PLACE_M, all_matches=False)
    places = [(x, y) for x, y in shapely.get_coordinates(ends).round(3).tolist()]
    nodes = dict(
        zip(
            (places[k] for k in end),
            graph.cut(edge, shapely.line_locate_point(ground[edge], ends[end])),
            strict=True,
        )
    )
    for place in places:
        if place not in nodes:
            nodes[place] = graph.add_node(np.array(place))
    for line, row, start, last in zip(lines, rows.tolist(), places[::2], places[1::2], strict=True):
        points = shapely.get_coordinates(line).round(3)
        points[[0, -1]] = graph.places[nodes[start]], graph.places[nodes[last]]
        graph.edges.append(Edge(nodes[start], nodes[last], points, "street", ((row, line.length),)))


def _link_beside(
    graph: Graph, laid: np.ndarray, from_pipes: bool, raised: np.ndarray, obstacles: Obstacles
) -> None:
    """Link the ends and junctions of the existing pipes to a street beside them, or those of the streets to a pipe."""
    lines = graph.lines()
    ends = graph.ends()
    on_pipe = graph.any_of(laid)
    own = on_pipe == from_pipes
    others = (on_pipe != from_pipes) & ~graph.any_of(raised) & graph.any_of(laid | ~laid)
    nodes = np.setdiff1d(ends[own], ends[~own])
    nodes = nodes[from_pipes | (np.bincount(ends.ravel())[nodes] != 2)]
    places = shapely.points(np.array(graph.places))[nodes]
    k, edge = shapely.STRtree(np.where(others, lines, np.array(None))).query_nearest(
        places, _BESIDE_M, all_matches=False
    )
    free = obstacles.hits(shapely.shortest_line(places[k], lines[edge])) == 0
    k = k[free]
    edge = edge[free]
    linked = {frozenset(pair) for pair in ends.tolist()}
    for start, end in zip(
        nodes[k].tolist(), graph.cut(edge, shapely.line_locate_point(lines[edge], places[k])), strict=True
    ):
        if start != end and {start, end} not in linked:
            graph.link(start, end, "street")


def _close_gaps(graph: Graph, snap_m: float, raised: np.ndarray) -> int:
    """Link each loose end to the nearest street that it does not meet already."""
    lines = graph.lines()
    ends = graph.ends()
    own, side = np.nonzero(np.bincount(ends.ravel())[ends] == 1)
    loose = ends[own, side]
    root = ends[own, 1 - side]
    length = shapely.length(lines[own])
    places = shapely.points(np.array(graph.places))
    k, edge = shapely.STRtree(lines).query(places[loose], "dwithin", max(snap_m, SAME_PLACE_M))
    gap = shapely.distance(places[loose[k]], lines[edge])
    along = shapely.line_locate_point(lines[edge], places[loose[k]])
    # An edge can be near its own loose end only with its other end: a ring drawn not quite closed.
    itself = edge == own[k]
    gap[itself] = shapely.distance(places[loose[k]], places[root[k]])[itself]
    along[itself] = np.where(side[k] == 0, length[k], 0.0)[itself]
    overshoot = (ends[edge] == root[k, None]).any(axis=1) & (length[k] <= 3 * snap_m)
    overshoot |= graph.any_of(raised)[edge] & (
        np.minimum(along, shapely.length(lines[edge]) - along) > snap_m
    )
    order = np.argsort(gap, kind="stable")
    order = order[(~overshoot & (gap <= max(snap_m, SAME_PLACE_M)))[order]]
    best = order[np.unique(k[order], return_index=True)[1]]
    pairs = zip(loose[k[best]].tolist(), graph.cut(edge[best], along[best], snap_m / 4), strict=True)
    links = sorted({(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]})
    for start, end in links:
        graph.link(start, end, "street")
    return len(links)


def _bridge_islands(graph: Graph, max_bridge_m: float, raised: np.ndarray, obstacles: Obstacles) -> None:
    """Join the pieces by the shortest links, as Kruskal's algorithm does. Links that cross nothing come first."""
    lines = graph.lines()
    piece = graph.pieces()
    small = np.flatnonzero(piece != np.bincount(piece).argmax())
    k, there = shapely.STRtree(lines).query(lines[small], "dwithin", max_bridge_m)
    pairs = np.column_stack([small[k], there])[piece[small[k]] != piece[there]]
    pairs = pairs[~graph.any_of(raised)[pairs].any(axis=1)]
    links = shapely.shortest_line(*lines[pairs.T])
    pairs = pairs[np.lexsort((shapely.length(links), obstacles.hits(links) > 0))]
    joined = DisjointSet(piece.tolist())
    pairs = pairs[np.array([joined.merge(a, b) for a, b in piece[pairs].tolist()], bool)]
    if len(pairs):
        feet = shapely.points(shapely.get_coordinates(shapely.shortest_line(*lines[pairs.T])))
        nodes = graph.cut(pairs.ravel(), shapely.line_locate_point(lines[pairs.ravel()], feet))
        for start, end in zip(nodes[::2], nodes[1::2], strict=True):
            graph.link(start, end, "bridge")
