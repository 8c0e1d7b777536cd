"""What new pipes should not cross, and the corners by which they go round it."""

from __future__ import annotations

import numpy as np
import shapely

#: Closes the slit between two houses of a terrace.
_SKIN_M = 0.05
#: A way round keeps this far from walls, and may turn this often along one.
_CLEARANCE_M = 0.6
_STEP_M = 15.0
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

    def corners(
        self, sites: np.ndarray, own: np.ndarray, reach_m: np.ndarray, further: np.ndarray
    ) -> np.ndarray:
        """Free points just outside the obstacles within each site's reach. Its own walls get more, to enter at."""
        near = np.unique(self._tree.query(sites, "dwithin", reach_m)[1])
        outlines = shapely.buffer(
            self.shapes[near], _CLEARANCE_M, cap_style="square", join_style="mitre", mitre_limit=2
        )
        outlines = shapely.segmentize(
            shapely.simplify(outlines, _CLEARANCE_M / 3), np.where(np.isin(near, own), _STEP_M / 3, _STEP_M)
        )
        corners = np.unique(np.r_[shapely.get_coordinates(outlines), further].round(3), axis=0)
        return corners[self.hits(shapely.points(corners)) == 0]
