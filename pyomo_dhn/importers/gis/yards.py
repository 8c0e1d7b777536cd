"""Service lines through yards and along terraces, which neighbours share.

The lines are trees on the obstacles' corners, each with one foot on a street. They grow by the rule of Takahashi and
Matsuyama (1980): the building that is nearest to a street or to a line joins next, by its shortest free way.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from .obstacles import Obstacles

#: What a corner hangs on, if not on another.
STREET = -1
#: Each corner is linked to so many of its nearest fellows.
_NEIGHBOURS = 12
#: A line keeps this far from a building that is only a point.
_PAST_A_POINT_M = 1.5
#: A line comes this near to each of its buildings, so that those behind can go on from there.
_LONGEST_STUB_M = 1.6
#: A metre of line that is there already counts as this share of a new one, for its wider pipe and its heat loss.
_SHARED = 0.15
#: A link counts as its length to this power, so that a line along a wall calls at every corner there.
_CALLING = 1.002


@dataclass(frozen=True)
class Yards:
    corners: np.ndarray
    feet: np.ndarray  # each corner's nearest point on a street
    above: dict[int, int]  # for each corner on a line, the next one towards the street, or `STREET`
    doors: dict[int, int]  # for each site that a line reaches, the corner from which its stub leaves


@dataclass(frozen=True)
class _Ways:
    """The free links. Places are the corners, and then the sites."""

    first: np.ndarray
    second: np.ndarray
    length: np.ndarray
    exit_m: np.ndarray  # per corner, to its foot, and infinite where something is in the way


def yards(
    sites: np.ndarray, own: np.ndarray, longest_m: np.ndarray, streets: shapely.STRtree, obstacles: Obstacles
) -> Yards:
    """A site is left out if even a way of its own would be longer than its `longest_m`."""
    corners = obstacles.corners(sites, own, longest_m, further=_beside(sites[own < 0], streets))
    if len(corners) < 2:
        return Yards(corners, corners, {}, {})
    points = shapely.points(corners)
    exits = shapely.shortest_line(streets.geometries[streets.nearest(points)], points)
    ways = _ways(corners, exits, sites, own, obstacles)
    above, doors = _grown(_within_reach(ways, longest_m), len(sites))
    return Yards(corners, shapely.get_coordinates(exits)[::2], above, doors)


def _beside(points: np.ndarray, streets: shapely.STRtree) -> np.ndarray:
    """A building without a footprint has a corner to its left and to its right, as seen from the street."""
    if not len(points):
        return np.zeros((0, 2))
    lines = shapely.shortest_line(streets.geometries[streets.nearest(points)], points)
    foot, place = shapely.get_coordinates(lines).reshape(-1, 2, 2).swapaxes(0, 1)
    east, north = (place - foot).T
    aside = _PAST_A_POINT_M * np.c_[-north, east] / np.hypot(east, north).clip(min=1e-9)[:, None]
    return np.r_[place + aside, place - aside]


def _ways(
    corners: np.ndarray, exits: np.ndarray, sites: np.ndarray, own: np.ndarray, obstacles: Obstacles
) -> _Ways:
    count = len(corners)
    tree = KDTree(corners)
    near = tree.query(corners, min(_NEIGHBOURS + 1, count))[1][:, 1:]
    pairs = np.sort(np.c_[np.repeat(np.arange(count), near.shape[1]), near.ravel()])
    pairs = np.column_stack(np.divmod(np.unique(pairs @ [count, 1]), count))
    pairs = pairs[obstacles.hits(shapely.linestrings(corners[pairs])) == 0]
    apart = np.hypot(*(corners[pairs[:, 0]] - corners[pairs[:, 1]]).T)

    points = shapely.points(corners)
    site, corner = shapely.STRtree(points).query(sites, "dwithin", _LONGEST_STUB_M)
    stubs = shapely.shortest_line(points[corner], sites[site])
    is_free = obstacles.hits(stubs, own[site]) == 0
    return _Ways(
        first=np.r_[pairs[:, 0], pairs[:, 1], corner[is_free]],
        second=np.r_[pairs[:, 1], pairs[:, 0], count + site[is_free]],
        length=np.r_[apart, apart, shapely.length(stubs[is_free])] + 1e-6,
        exit_m=np.where(obstacles.hits(exits) == 0, shapely.length(exits) + 1e-6, np.inf),
    )


def _within_reach(ways: _Ways, longest_m: np.ndarray) -> _Ways:
    """Without the sites that are too far, and the corners that are farther from every site than a street is."""
    count = len(ways.exit_m)
    outside = count + len(longest_m)

    def distances(
        first: np.ndarray, second: np.ndarray, starts: np.ndarray, start_m: np.ndarray
    ) -> np.ndarray:
        ends = np.r_[first, np.full(len(starts), outside)], np.r_[second, starts]
        return dijkstra(coo_matrix((np.r_[ways.length, start_m], ends), (outside + 1,) * 2), True, outside)

    exits = np.flatnonzero(np.isfinite(ways.exit_m))
    own_way = distances(ways.first, ways.second, exits, ways.exit_m[exits])[count:outside]
    reached = np.flatnonzero(own_way <= longest_m)
    horizon = own_way[reached].max(initial=0.0) + 1.0
    is_useful = distances(ways.second, ways.first, count + reached, horizon - own_way[reached]) <= horizon
    kept = is_useful[ways.first] & is_useful[ways.second]
    exit_m = np.where(is_useful[:count], ways.exit_m, np.inf)
    return _Ways(ways.first[kept], ways.second[kept], ways.length[kept], exit_m)


def _grown(ways: _Ways, sites: int) -> tuple[dict[int, int], dict[int, int]]:
    """Dijkstra's algorithm from the streets, in which each way that reaches a site becomes a start itself."""
    count = len(ways.exit_m)
    links = coo_matrix((ways.length**_CALLING, (ways.first, ways.second)), (count + sites,) * 2).tocsr()
    starts, targets, lengths = (part.tolist() for part in (links.indptr, links.indices, links.data))
    distance = [*(ways.exit_m**_CALLING).tolist(), *[np.inf] * sites]
    before = [STREET] * len(distance)
    step = distance.copy()  # the length of the link to `before`
    depth = {STREET: 0.0}  # along the lines
    doors = {}
    waiting = [(metres, corner) for corner, metres in enumerate(distance) if metres < np.inf]
    heapq.heapify(waiting)

    def join(corner: int) -> None:
        way = []
        while corner not in depth:
            way.append(corner)
            corner = before[corner]
        for corner in reversed(way):
            depth[corner] = depth[before[corner]] + step[corner]
            distance[corner] = min(distance[corner], _SHARED * depth[corner])
            heapq.heappush(waiting, (distance[corner], corner))

    while waiting:
        metres, place = heapq.heappop(waiting)
        if metres > distance[place]:
            continue
        if place >= count:
            if place - count not in doors:
                doors[place - count] = before[place]
                join(before[place])
            continue
        for link in range(starts[place], starts[place + 1]):
            target = targets[link]
            further = metres + lengths[link]
            if further < distance[target] and target not in depth:
                distance[target] = further
                before[target] = place
                step[target] = lengths[link]
                heapq.heappush(waiting, (further, target))
    return {corner: before[corner] for corner in depth if corner != STREET}, doors
