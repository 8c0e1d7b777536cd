"""Service pipes from the streets to buildings and plants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ...case import InputError
from .graph import SAME_PLACE_M, Edge, Graph
from .layers import Layer
from .obstacles import Obstacles
from .offers import Offer, Streets, offers
from .options import Options
from .tags import off_the_ground

_PLANT_REACH_M = 2000.0
#: A point within an area up to this size takes it as its footprint.
_LARGEST_FOOTPRINT_M2 = 50_000.0


@dataclass(frozen=True)
class Sites:
    """The node of each building and plant, and for each building why it has no service pipe, or ""."""

    buildings: list[int]
    plants: list[int]
    reasons: list[str]
    centres: dict[int, tuple[float, float]]  # of the nodes that lie at the end of services


def footprints(layer: Layer, notes: list[str]) -> np.ndarray:
    """Makes the layer's shapes valid, and returns those that are areas, with None for the others."""
    shapes = layer.shapes = np.where(shapely.is_empty(layer.shapes), np.array(None), layer.shapes)
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[invalid] = shapely.make_valid(shapes[invalid])
    notes += layer.note(invalid, "invalid shapes repaired")
    return np.where(shapely.area(shapes) > 0, shapes, np.array(None))


def connect(
    graph: Graph, layers: tuple[Layer, Layer, Layer], obstacles: Obstacles, options: Options, notes: list[str]
) -> Sites:
    """The first obstacles are the footprints of the buildings and then of the plants, row by row."""
    roads, buildings, plants = layers
    shapes = np.r_[buildings.shapes, plants.shapes]
    homes = len(buildings.ids)
    streets = _reachable(graph, roads, plants, options, notes)
    rows = np.flatnonzero(~shapely.is_missing(shapes))
    centres, first, spot_of = np.unique(
        _centres(shapes[rows]), axis=0, return_index=True, return_inverse=True
    )
    spot_of = spot_of.ravel()
    own = rows[first]
    points = shapely.points(centres)
    own = np.where(shapely.area(shapes[own]) > 0, own, obstacles.around(points, _LARGEST_FOOTPRINT_M2))
    sites = np.where(own >= 0, obstacles.shapes[own], points)
    distance = streets.tree.query_nearest(sites, return_distance=True, all_matches=False)[1]
    longest = np.full(len(sites), options.max_service_m)
    longest[spot_of[rows >= homes]] = np.inf
    near = np.flatnonzero(distance <= longest)
    found = offers(sites[near], centres[near], own[near], longest[near], streets, obstacles, options)
    taps = graph.cut(np.array([o.edge for o in found]), np.array([o.along_m for o in found]), options.share_m)
    served = dict(
        zip(near.tolist(), _lay(graph, found, taps, sites[near], own[near], obstacles), strict=True)
    )
    spot_nodes = [served[k] if k in served else graph.add_node(centre) for k, centre in enumerate(centres)]

    nodes = [-1] * len(shapes)
    reasons = ["it has no geometry"] * len(shapes)
    for row, spot in zip(rows.tolist(), spot_of.tolist(), strict=True):
        nodes[row] = spot_nodes[spot]
        reasons[row] = "" if spot in served else f"{distance[spot]:,.0f} m from a street that reaches a plant"
    nodes = [graph.add_node(np.full(2, np.nan)) if node < 0 else node for node in nodes]
    shared = np.zeros(len(shapes), bool)
    shared[rows] = np.bincount(spot_of)[spot_of] > 1
    notes += buildings.note(shared[:homes], "buildings that share a spot and its service pipe")
    ends = {edge.end for edge in graph.edges if edge.kind == "service"}
    at = {node: (x, y) for node, (x, y) in zip(spot_nodes, centres.tolist(), strict=True) if node in ends}
    return Sites(nodes[:homes], nodes[homes:], reasons[:homes], at)


def _centres(shapes: np.ndarray) -> np.ndarray:
    """Each shape's centre, or a point within it where the centre lies outside, as in a courtyard."""
    points = shapely.centroid(shapes)
    outside = (shapely.area(shapes) > 0) & ~shapely.intersects(shapes, points)
    points[outside] = shapely.point_on_surface(shapes[outside])
    return shapely.get_coordinates(points).round(3)


def _reachable(graph: Graph, roads: Layer, plants: Layer, options: Options, notes: list[str]) -> Streets:
    """The streets at ground level that may get a pipe, and that lead to a plant."""
    lines = graph.lines()
    piece = graph.pieces()
    usable = ~graph.any_of(off_the_ground(roads) | (np.array(roads.texts["laying"]) == "forbidden"))
    if not usable.any():
        raise InputError(f"{roads.name}: every street is forbidden, or a bridge or tunnel")
    tree = shapely.STRtree(np.where(usable, lines, np.array(None)))
    fed = np.isin(piece, piece[_plant_streets(tree, plants.shapes, plants, options, notes)])
    if not fed.all():
        notes.append(
            f"Islands of street more than {options.max_bridge_m:g} m from those that reach a plant are left "
            f"out: {len(set(piece[~fed])):,}, with {shapely.length(lines[~fed]).sum():,.0f} m. "
            "--max-bridge-m sets that distance."
        )
    return Streets(graph, usable & fed, graph.any_of(np.array(roads.texts["existing_pipe"]) != ""))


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
        f"plants joined by a pipe of more than {options.max_service_m:g} m",
    )
    return edges


def _lay(
    graph: Graph,
    found: list[Offer],
    taps: list[int],
    sites: np.ndarray,
    own: np.ndarray,
    obstacles: Obstacles,
) -> list[int]:
    """Add the services, and return each site's node: where its first service ends, or the tap that it stands on.

    A tap may have moved along the street to share a node. Its pipe goes straight from there if nothing is in the way.
    """
    site = np.array([offer.site for offer in found])
    starts = np.array([graph.places[tap] for tap in taps])
    direct = shapely.shortest_line(shapely.points(starts), sites[site])
    free = obstacles.hits(direct, own[site]) == 0
    lengths = shapely.length(direct)
    nodes = {
        offer.site: tap
        for offer, tap, length in zip(found, taps, lengths, strict=True)
        if length <= SAME_PLACE_M
    }
    on_street = set(nodes)
    laid = set()
    for offer, tap, straight, is_free in zip(
        found, taps, shapely.get_coordinates(direct).reshape(-1, 2, 2), free, strict=True
    ):
        if offer.site not in on_street and (offer.site, tap) not in laid:
            moved = np.hypot(*(straight[0] - offer.points[0])) > SAME_PLACE_M
            points = (
                straight if is_free else np.vstack([straight[0], offer.points[0 if moved else 1 :]])
            ).round(3)
            if offer.site not in nodes:
                nodes[offer.site] = graph.add_node(points[-1])
            graph.edges.append(Edge(tap, nodes[offer.site], points, "service"))
            laid.add((offer.site, tap))
    return [nodes[k] for k in range(len(sites))]
