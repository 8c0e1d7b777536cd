"""Service pipes from the streets to buildings and plants."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ...case import InputError
from .graph import SAME_PLACE_M, Graph
from .layers import Layer
from .options import Options

_PLANT_REACH_M = 2000.0
# A further candidate is at most this much longer than the first, and leads another way.
_LONGER, _LONGER_M, _APART = 1.5, 15.0, math.radians(50)


@dataclass(frozen=True)
class Sites:
    """The node of each building and plant, and for each building why it has no service pipe, or ""."""

    buildings: list[int]
    plants: list[int]
    reasons: list[str]


def connect(graph: Graph, buildings: Layer, plants: Layer, options: Options, notes: list[str]) -> Sites:
    homes, works = _points(buildings, notes), _points(plants, notes)
    lines, piece = graph.lines(), graph.pieces()
    streets = shapely.STRtree(lines)
    fed = np.isin(piece, piece[_plant_streets(streets, works, plants, options, notes)])
    if not fed.all():
        notes.append(
            f"Islands of street more than {options.max_bridge_m:g} m from those that reach a plant are left "
            f"out: {len(set(piece[~fed])):,}, with {shapely.length(lines[~fed]).sum():,.0f} m. "
            "--max-bridge-m sets that distance."
        )
    reachable = shapely.STRtree(np.where(fed, lines, np.array(None)))

    places = np.full((len(homes) + len(works), 2), np.nan)
    coordinates, rows = shapely.get_coordinates(np.append(homes, works), return_index=True)
    places[rows] = coordinates.round(3)
    spots, spot_of = np.unique(places[rows], axis=0, return_inverse=True)
    spot_of = spot_of.ravel()
    points = shapely.points(spots)
    distance = reachable.query_nearest(points, return_distance=True, all_matches=False)[1]
    near = distance <= options.max_service_m
    near[spot_of[rows >= len(homes)]] = True
    spot_nodes = _tap(graph, reachable, points, distance, near, options)

    nodes, reasons = [-1] * len(places), ["it has no geometry"] * len(places)
    for row, spot in zip(rows.tolist(), spot_of.tolist(), strict=True):
        nodes[row] = spot_nodes[spot]
        reasons[row] = "" if near[spot] else f"{distance[spot]:,.0f} m from a street that reaches a plant"
    nodes = [graph.add_node(places[row]) if node < 0 else node for row, node in enumerate(nodes)]
    shared = np.zeros(len(places), bool)
    shared[rows] = np.bincount(spot_of)[spot_of] > 1
    notes += buildings.note(shared[: len(homes)], "buildings that share a spot and its service pipe")
    return Sites(nodes[: len(homes)], nodes[len(homes) :], reasons[: len(homes)])


def _points(layer: Layer, notes: list[str]) -> np.ndarray:
    """Each feature's centre, or a point within it where the centre lies outside, as in a courtyard."""
    shapes = np.where(shapely.is_empty(layer.shapes), np.array(None), layer.shapes)
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid])
    notes += layer.note(invalid, "invalid shapes repaired")
    points = shapely.centroid(shapes)
    outside = (shapely.area(shapes) > 0) & ~shapely.intersects(shapes, points)
    points[outside] = shapely.point_on_surface(shapes[outside])
    return points


def _plant_streets(
    streets: shapely.STRtree, points: np.ndarray, plants: Layer, options: Options, notes: list[str]
) -> np.ndarray:
    """The edge nearest to each plant."""
    if len(missing := np.flatnonzero(shapely.is_missing(points))):
        raise InputError(f"{plants.table.where(row)}: the plant has no geometry" for row in missing.tolist())
    (_, edges), distance = streets.query_nearest(points, return_distance=True, all_matches=False)
    if len(far := np.flatnonzero(distance > max(_PLANT_REACH_M, options.max_service_m))):
        raise InputError(
            f"{plants.table.where(row)}: the plant is {distance[row]:,.0f} m from the nearest street; "
            "check the layer's CRS, draw the route, or raise --max-service-m"
            for row in far.tolist()
        )
    notes += plants.note(
        distance > options.max_service_m,
        f"plants joined by a straight line of more than {options.max_service_m:g} m",
    )
    return edges


def _tap(
    graph: Graph,
    streets: shapely.STRtree,
    points: np.ndarray,
    distance: np.ndarray,
    near: np.ndarray,
    options: Options,
) -> list[int]:
    """Give the `near` points their service pipes. Returns the node of every point."""
    reach = np.minimum(_LONGER * distance + _LONGER_M, options.max_service_m)
    reach = np.where(distance <= SAME_PLACE_M, distance, np.maximum(reach, distance)) + 1e-6
    k, edge = streets.query(points[near], "dwithin", reach[near])
    spot, lines, places = np.flatnonzero(near)[k], streets.geometries[edge], shapely.get_coordinates(points)
    along = shapely.line_locate_point(lines, points[spot])
    way = shapely.get_coordinates(shapely.line_interpolate_point(lines, along)) - places[spot]
    bearings, spots = np.arctan2(way[:, 1], way[:, 0]).tolist(), spot.tolist()

    chosen: list[int] = []
    taken: list[list[float]] = [[] for _ in points]
    for i in np.lexsort((np.hypot(*way.T), spot)).tolist():
        others = taken[spots[i]]
        if len(others) < (options.candidates if distance[spots[i]] > SAME_PLACE_M else 1) and all(
            abs(math.remainder(bearings[i] - other, math.tau)) >= _APART for other in others
        ):
            others.append(bearings[i])
            chosen.append(i)

    taps = graph.cut(edge[chosen], along[chosen], options.share_m)
    pairs = list(dict.fromkeys(zip(spot[chosen].tolist(), taps, strict=True)))
    # A building that stands on its tap needs no pipe, and an arc must have a length.
    on_street = {s: tap for s, tap in pairs if math.dist(places[s], graph.places[tap]) <= SAME_PLACE_M}
    nodes = [on_street[s] if s in on_street else graph.add_node(place) for s, place in enumerate(places)]
    for s, tap in pairs:
        if s not in on_street:
            graph.link(tap, nodes[s], "service")
    return nodes
