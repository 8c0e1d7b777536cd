"""What new pipes should not cross, and the shortest ways round it."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

#: Closes the slit between two houses of a terrace.
_SKIN_M = 0.05
#: A way round keeps this far from walls, and may turn this often along one.
_CLEARANCE_M = 0.6
_STEP_M = 15.0
_NEIGHBOURS = 12
#: Less of a pipe than this within a shape is an inexact drawing.
_GRAZE_M = 0.3


class Obstacles:
    """Footprints, water, railways and the like, each with a name. A shape may be None."""

    def __init__(self, shapes: np.ndarray, names: list[str]) -> None:
        self.shapes = shapes
        self.names = names
        self._tree = shapely.STRtree(shapely.buffer(shapes, _SKIN_M, quad_segs=1, join_style="mitre"))

    def hits(self, lines: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        """How many obstacles each line touches, besides the one with its `own` number."""
        line, shape = self._tree.query(lines, "intersects")
        return np.bincount(line if own is None else line[shape != own[line]], minlength=len(lines))

    def around(self, points: np.ndarray, largest_m2: float) -> np.ndarray:
        """The number of an area that each point lies in, or -1."""
        point, shape = self._tree.query(points, "intersects")
        area = shapely.area(self.shapes[shape])
        found = np.full(len(points), -1)
        found[point[(area > 0) & (area < largest_m2)]] = shape[(area > 0) & (area < largest_m2)]
        return found

    def crossed(self, lines: np.ndarray, areas_only: np.ndarray) -> list[str | None]:
        """The names of what each line runs through."""
        line, shape = self._tree.query(lines, "intersects")
        area = shapely.area(self.shapes[shape]) > 0
        inside = shapely.length(shapely.intersection(lines[line], self.shapes[shape])) > _GRAZE_M
        through = np.where(area, inside, shapely.crosses(lines[line], self.shapes[shape]) & ~areas_only[line])
        found: list[list[str]] = [[] for _ in lines]
        for k, number in zip(line[through].tolist(), shape[through].tolist(), strict=True):
            found[k].append(self.names[number])
        return ["; ".join(dict.fromkeys(names)) or None for names in found]

    def detours(
        self, sites: np.ndarray, own: np.ndarray, streets: shapely.STRtree, reach_m: float
    ) -> list[np.ndarray | None]:
        """For each site, the points of the shortest free way from a street to its wall, or None.

        One run of Dijkstra's algorithm, from all streets, on the obstacles' corners. Each corner is joined to its
        nearest street and to its nearest fellows, where nothing is in between.
        """
        corners = self._corners(sites, own, reach_m)
        count = len(corners)
        points = shapely.points(corners)
        found = list[np.ndarray | None]([None] * len(sites))
        if count < 2:
            return found
        tree = KDTree(corners)
        near = tree.query(corners, min(_NEIGHBOURS + 1, count))[1][:, 1:]
        pairs = np.sort(np.c_[np.repeat(np.arange(count), near.shape[1]), near.ravel()])
        pairs = np.column_stack(np.divmod(np.unique(pairs @ [count, 1]), count))
        pairs = pairs[self.hits(shapely.linestrings(corners[pairs])) == 0]
        exits = shapely.shortest_line(streets.geometries[streets.nearest(points)], points)
        free = np.flatnonzero(self.hits(exits) == 0)
        length = (
            np.r_[np.hypot(*(corners[pairs[:, 0]] - corners[pairs[:, 1]]).T), shapely.length(exits[free])]
            + 1e-6
        )
        edges = np.r_[pairs, np.c_[np.full(len(free), count), free]]
        distance, before = dijkstra(coo_matrix((length, edges.T), (count + 1, count + 1)), False, count, True)

        nearest = tree.query(shapely.get_coordinates(shapely.centroid(sites)), min(_NEIGHBOURS, count))[1]
        fellows = np.array([np.repeat(np.arange(len(sites)), nearest.shape[1]), nearest.ravel()])
        site, corner = np.c_[shapely.STRtree(points).query(sites, "dwithin", 2 * _CLEARANCE_M), fellows]
        legs = shapely.shortest_line(points[corner], sites[site])
        total = np.where(self.hits(legs, own[site]) == 0, distance[corner] + shapely.length(legs), np.inf)
        order = np.argsort(total, kind="stable")
        for k in order[np.unique(site[order], return_index=True)[1]].tolist():
            if np.isfinite(total[k]):
                way = [corner[k]]
                while before[way[-1]] != count:
                    way.append(before[way[-1]])
                foot = shapely.get_coordinates(exits[way[-1]])[0]
                found[site[k]] = self._pulled_taut(
                    np.vstack([foot, corners[way[::-1]]]), sites[site[k]], own[site[k]]
                )
        return found

    def _pulled_taut(self, way: np.ndarray, site: shapely.Geometry, own: int) -> np.ndarray:
        """Leaves for the site's wall as soon as that is in sight, and skips every corner that it can."""
        legs = shapely.shortest_line(shapely.points(way), site)
        last = int((self.hits(legs, np.full(len(way), own)) == 0).argmax())
        kept = [last]
        while kept[-1]:
            lines = shapely.linestrings(np.stack(np.broadcast_arrays(way[: kept[-1]], way[kept[-1]]), axis=1))
            kept.append(int(np.r_[self.hits(lines)[:-1] == 0, True].argmax()))
        return np.vstack([way[kept[::-1]], shapely.get_coordinates(legs[last])[1]])

    def _corners(self, sites: np.ndarray, own: np.ndarray, reach_m: float) -> np.ndarray:
        """Free points just outside the obstacles near the sites. Their own walls get more, as places to enter."""
        near = shapely.STRtree(sites).query_nearest(self.shapes, max_distance=reach_m, all_matches=False)[0]
        outlines = shapely.buffer(
            self.shapes[near], _CLEARANCE_M, cap_style="square", join_style="mitre", mitre_limit=2
        )
        outlines = shapely.segmentize(
            shapely.simplify(outlines, _CLEARANCE_M / 3), np.where(np.isin(near, own), _STEP_M / 3, _STEP_M)
        )
        corners = np.unique(shapely.get_coordinates(outlines).round(3), axis=0)
        return corners[self.hits(shapely.points(corners)) == 0]
