"""Service pipes from the streets to buildings and plants."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from ...case import InputError
from .graph import SAME_PLACE_M, Edge, Graph
from .layers import Layer
from .obstacles import Obstacles
from .offers import Offer, Streets, offers
from .options import Options
from .sharing import Piece, shared_lines
from .tags import off_the_ground
from .yards import STREET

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
    found = offers(sites[near], centres[near], own[near], streets, obstacles, options)
    is_plant = np.isinf(longest[near])
    found, lines = _with_ways_round(found, sites[near], own[near], is_plant, streets, obstacles, options)
    foot_edges, along_m = streets.positions([line.points[0] for line in lines if line.start == STREET])
    edges = np.r_[[offer.edge for offer in found], foot_edges].astype(int)
    taps = graph.cut(edges, np.r_[[offer.along_m for offer in found], along_m], options.share_m)
    ends = _lay(graph, found, taps[: len(found)], sites[near], own[near], obstacles)
    _lay_lines(graph, lines, taps[len(found) :], ends, own[near], obstacles)
    served = {int(near[site]): node for site, node in ends.items()}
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
    walls = {edge.end for edge in graph.edges if edge.kind == "service"}
    at = {node: (x, y) for node, (x, y) in zip(spot_nodes, centres.tolist(), strict=True) if node in walls}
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


def _with_ways_round(
    found: list[Offer],
    sites: np.ndarray,
    own: np.ndarray,
    is_plant: np.ndarray,
    streets: Streets,
    obstacles: Obstacles,
    options: Options,
) -> tuple[list[Offer], list[Piece]]:
    """The straight services that remain, and the lines. Buildings share theirs, and each plant has its own."""
    straight_m = np.full(len(sites), np.inf)
    for offer in found:
        if not offer.is_blocked:
            straight_m[offer.site] = min(straight_m[offer.site], math.dist(*offer.points))
    longest_m = np.where(is_plant, max(_PLANT_REACH_M, options.max_service_m), options.max_service_m)
    lines = []
    for group in (~is_plant, *(np.arange(len(sites)) == plant for plant in np.flatnonzero(is_plant))):
        lines += shared_lines(
            sites, own, np.where(group, straight_m, 0.0), streets.tree, obstacles, longest_m
        )
    has_line = {line.site for line in lines}
    has_no_choice = options.candidates == 1
    return [o for o in found if not (o.site in has_line and (o.is_blocked or has_no_choice))], lines


def _lay_lines(
    graph: Graph,
    lines: list[Piece],
    taps: list[int],
    ends: dict[int, int],
    own: np.ndarray,
    obstacles: Obstacles,
) -> None:
    """Add the lines, and to `ends` the node of each site that has none yet."""
    rooted = [line for line in lines if line.start == STREET]
    from_taps = iter(zip(taps, _from_taps(graph, rooted, taps, own, obstacles), strict=True))
    junctions: dict[int, int] = {}
    for line in lines:
        start, points = next(from_taps) if line.start == STREET else (junctions[line.start], line.points)
        nodes, key = (junctions, line.end) if line.site is None else (ends, line.site)
        assert key is not None
        if key not in nodes:
            nodes[key] = graph.add_node(points[-1].round(3))
        graph.edges.append(Edge(start, nodes[key], points.round(3), "service"))


def _from_taps(
    graph: Graph, lines: list[Piece], taps: list[int], own: np.ndarray, obstacles: Obstacles
) -> list[np.ndarray]:
    """Their points. From a tap that has moved, a line goes straight to its first corner if nothing is in the way."""
    if not lines:
        return []
    first_legs = np.array(
        [(graph.places[tap], line.points[1]) for tap, line in zip(taps, lines, strict=True)]
    )
    ends_at = np.array(
        [-1 if line.site is None or len(line.points) > 2 else own[line.site] for line in lines]
    )
    is_free = obstacles.hits(shapely.linestrings(first_legs), ends_at) == 0
    is_free |= np.hypot(*(first_legs[:, 0] - [line.points[0] for line in lines]).T) <= SAME_PLACE_M
    return [
        np.vstack([leg[0], line.points[1:] if free else line.points])
        for leg, line, free in zip(first_legs, lines, is_free, strict=True)
    ]


def _lay(
    graph: Graph,
    found: list[Offer],
    taps: list[int],
    sites: np.ndarray,
    own: np.ndarray,
    obstacles: Obstacles,
) -> dict[int, int]:
    """Add the straight services. Each site gets a node where its first one ends, or the tap that it stands on.

    A tap may have moved along the street to share a node. Its pipe goes straight from there if nothing is in the way.
    """
    if not found:
        return {}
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
    return nodes
