"""The straight service pipes of each site: from a foot on a street to the site's wall."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely

from .graph import SAME_PLACE_M, Graph
from .obstacles import Obstacles
from .options import Options

#: A further candidate is at most this much longer than the shortest.
_LONGER = 1.5
_LONGER_M = 15.0
#: It leads another way, or the same way to a street behind the first.
_APART = math.radians(50)
_IN_LINE = math.radians(20)
_BEHIND_M = 2.0
#: A pipe to a wall's middle is preferred to one that is shorter by this share and these metres, but ends at a corner.
_CORNER = 1.25
_CORNER_M = 1.0


@dataclass(frozen=True)
class Offer:
    site: int
    points: np.ndarray  # from the foot to the wall
    edge: int
    along_m: float
    is_blocked: bool


class Streets:
    """The edges that can be tapped, in straight pieces, so that it does not matter how lines were cut."""

    def __init__(self, graph: Graph, open_edges: np.ndarray, laid: np.ndarray) -> None:
        self.lines = graph.lines()
        points, owner = shapely.get_coordinates(self.lines, return_index=True)
        first = np.flatnonzero(
            (owner[:-1] == owner[1:]) & open_edges[owner[:-1]] & np.diff(points, axis=0).any(axis=1)
        )
        self.ends = points[np.c_[first, first + 1]]
        self.edge = owner[first]
        self.laid = laid[self.edge]
        self.tree = shapely.STRtree(shapely.linestrings(self.ends))
        self.vertex = np.unique(self.ends.reshape(-1, 2), axis=0, return_inverse=True)[1].reshape(-1, 2)

    def positions(self, feet: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The edge that each of these points lies on, and the metres along it."""
        points = shapely.points(np.reshape(feet, (-1, 2)))
        edges = self.edge[self.tree.nearest(points)]
        return edges, shapely.line_locate_point(self.lines[edges], points)

    def nearest_approaches(
        self, site: np.ndarray, piece: np.ndarray, centres: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pairs at which a street comes closest to a site's centre, and those points.

        The end of a piece counts only if every piece that meets there leads away.
        """
        start = self.ends[piece, 0]
        way = self.ends[piece, 1] - self.ends[piece, 0]
        share = (((centres[site] - start) * way).sum(axis=1) / (way * way).sum(axis=1)).clip(0, 1)
        keep = (share > 1e-9) & (share < 1 - 1e-9)
        at_end = np.flatnonzero(~keep)
        vertex = self.vertex[piece[at_end], share[at_end].round().astype(int)]
        _, first, count = np.unique(
            site[at_end] * self.vertex.size + vertex, return_index=True, return_counts=True
        )
        keep[at_end[first[count == np.bincount(self.vertex.ravel())[vertex[first]]]]] = True
        return keep, (start + share[:, None] * way)[keep]


def offers(
    sites: np.ndarray,
    centres: np.ndarray,
    own: np.ndarray,
    streets: Streets,
    obstacles: Obstacles,
    options: Options,
) -> list[Offer]:
    """Straight pipes that cross nothing, or else the one that crosses the least."""
    (_, nearest), distance = streets.tree.query_nearest(sites, return_distance=True, all_matches=False)
    reach = np.maximum(np.minimum(_LONGER * distance + _LONGER_M, options.max_service_m), distance) + 1e-6
    site, piece = streets.tree.query(sites, "dwithin", reach)
    keep, feet = streets.nearest_approaches(site, piece, centres)
    site = np.r_[site[keep], np.arange(len(sites))]
    piece = np.r_[piece[keep], nearest]
    lines = shapely.shortest_line(np.r_[shapely.points(feet), streets.tree.geometries[nearest]], sites[site])
    points = shapely.get_coordinates(lines).reshape(-1, 2, 2)
    length = shapely.length(lines)
    hits = obstacles.hits(lines, own[site])
    rank = np.r_[length[: len(feet)], _CORNER * distance + _CORNER_M]

    chosen: list[list[int]] = [[] for _ in sites]
    way = points[:, 0] - centres[site]
    bearing = np.arctan2(way[:, 1], way[:, 0]).tolist()
    far = np.hypot(*way.T).tolist()

    def distinct(k: int, other: int) -> bool:
        angle = abs(math.remainder(bearing[k] - bearing[other], math.tau))
        return angle >= _APART or (angle < _IN_LINE and far[k] * math.cos(angle) > far[other] + _BEHIND_M)

    order = np.lexsort((rank, hits, site))
    for k in order[(length <= reach[site])[order]].tolist():
        others = chosen[site[k]]
        laid = streets.laid[piece[k]]
        if others and (hits[k] or length[others[0]] <= SAME_PLACE_M):
            continue
        alike = [other for other in others if streets.laid[piece[other]] == laid]
        if (len(others) < options.candidates or (laid and not alike)) and all(
            distinct(k, other) for other in alike
        ):
            others.append(k)

    found = [k for own_choice in chosen for k in own_choice]
    edges = streets.edge[piece[found]]
    along = shapely.line_locate_point(streets.lines[edges], shapely.points(points[found, 0]))
    is_blocked = (hits > 0) & (length > SAME_PLACE_M)
    return [
        Offer(int(site[k]), points[k], edge, at, bool(is_blocked[k]))
        for k, edge, at in zip(found, edges.tolist(), along.tolist(), strict=True)
    ]
