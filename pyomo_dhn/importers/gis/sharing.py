"""Which buildings are offered a shared line, and those lines as few, taut pieces."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely

from .obstacles import Obstacles
from .yards import STREET, Yards, yards

#: A building looks for a shared line if its own straight service is blocked, or longer than this.
_FAR_M = 12.0
#: A way round, or a stub, is offered only if it saves this much on the straight service.
_SAVING_M = 2.0
#: A free straight service is so many times, and so many metres, shorter than the longest way that may replace it.
_LONGER = 1.5
_LONGER_M = 10.0


@dataclass(frozen=True)
class Piece:
    """From a junction, or from a street, to the next junction or to a site's wall. Junctions have any numbers."""

    start: int  # or `STREET`
    points: np.ndarray
    end: int | None = None
    site: int | None = None


def shared_lines(
    sites: np.ndarray,
    own: np.ndarray,
    straight_m: np.ndarray,
    streets: shapely.STRtree,
    obstacles: Obstacles,
    longest_m: np.ndarray,
) -> list[Piece]:
    """Each after the piece that feeds it. `straight_m` is a site's shortest free service, and infinite without one."""
    seekers = np.flatnonzero(straight_m > _FAR_M)
    if not len(seekers):
        return []
    longest_m = np.minimum(longest_m, _LONGER * straight_m + _LONGER_M)
    found = yards(sites[seekers], own[seekers], longest_m[seekers], streets, obstacles)
    doors = {int(seekers[site]): corner for site, corner in found.doors.items()}
    if not doors:
        return []
    doors = _in_passing(found, sites, own, straight_m, obstacles) | doors
    pieces = _taut(_pieces(found, doors, sites), sites, own, obstacles)
    return [piece for piece in pieces if not _saves_nothing(piece, straight_m)]


def _in_passing(
    found: Yards, sites: np.ndarray, own: np.ndarray, straight_m: np.ndarray, obstacles: Obstacles
) -> dict[int, int]:
    """For each site near a street, the corner of a line that passes it nearer than that."""
    on_lines = np.array(list(found.above))
    points = shapely.points(found.corners[on_lines])
    near = np.flatnonzero((straight_m <= _FAR_M) & (straight_m > _SAVING_M))
    site, corner = shapely.STRtree(points).query(sites[near], "dwithin", straight_m[near] - _SAVING_M)
    site = near[site]
    stubs = shapely.shortest_line(points[corner], sites[site])
    free = np.flatnonzero(obstacles.hits(stubs, own[site]) == 0)
    longest_first = free[np.argsort(-shapely.length(stubs[free]), kind="stable")]
    return dict(zip(site[longest_first].tolist(), on_lines[corner[longest_first]].tolist(), strict=True))


def _pieces(found: Yards, doors: dict[int, int], sites: np.ndarray) -> list[Piece]:
    """A junction is a corner at which two or more ways leave."""
    leaving = Counter([*found.above.values(), *doors.values()])

    def upwards(corner: int) -> tuple[int, list[np.ndarray]]:
        """The next junction from here on, and the points from there to here."""
        points = [found.corners[corner]]
        while leaving[corner] < 2:
            if found.above[corner] == STREET:
                return STREET, [found.feet[corner], *points[::-1]]
            corner = found.above[corner]
            points.append(found.corners[corner])
        return corner, points[::-1]

    pieces = []
    for corner, above in found.above.items():
        if leaving[corner] > 1:
            start, points = (STREET, [found.feet[corner]]) if above == STREET else upwards(above)
            pieces.append(Piece(start, np.array([*points, found.corners[corner]]), end=corner))
    stubs = shapely.shortest_line(shapely.points(found.corners[list(doors.values())]), sites[list(doors)])
    for (site, corner), wall in zip(doors.items(), shapely.get_coordinates(stubs)[1::2], strict=True):
        start, points = upwards(corner)
        pieces.append(Piece(start, np.array([*points, wall]), site=site))
    return pieces


def _taut(pieces: list[Piece], sites: np.ndarray, own: np.ndarray, obstacles: Obstacles) -> list[Piece]:
    """Each skips the corners that it can, and leaves for its site's wall as soon as that is in sight."""
    bent = [k for k, piece in enumerate(pieces) if len(piece.points) > 2]
    if not bent:
        return pieces
    ways = _cut_short([pieces[k] for k in bent], sites, own, obstacles)
    pairs = [np.tril_indices(len(way), -1) for way in ways]
    lines = np.concatenate([way[np.c_[i, j]] for way, (i, j) in zip(ways, pairs, strict=True)])
    is_free = obstacles.hits(shapely.linestrings(lines)) == 0
    taut = list(pieces)
    for k, way, free in zip(
        bent, ways, np.split(is_free, np.cumsum([len(i) for i, _ in pairs])), strict=False
    ):
        in_sight = np.eye(len(way), k=-1, dtype=bool)
        in_sight[np.tril_indices(len(way), -1)] |= free
        kept = [len(way) - 1]
        while kept[-1]:
            kept.append(int(in_sight[kept[-1]].argmax()))
        taut[k] = Piece(pieces[k].start, way[kept[::-1]], pieces[k].end, pieces[k].site)
    return taut


def _cut_short(
    pieces: list[Piece], sites: np.ndarray, own: np.ndarray, obstacles: Obstacles
) -> list[np.ndarray]:
    ways = [piece.points for piece in pieces]
    ending = [k for k, piece in enumerate(pieces) if piece.site is not None]
    if not ending:
        return ways
    counts = [len(ways[k]) - 1 for k in ending]
    site = np.repeat([pieces[k].site for k in ending], counts)
    stubs = shapely.shortest_line(shapely.points(np.concatenate([ways[k][:-1] for k in ending])), sites[site])
    is_free = obstacles.hits(stubs, own[site]) == 0
    walls = shapely.get_coordinates(stubs)[1::2]
    for k, first, count in zip(ending, np.cumsum(counts) - counts, counts, strict=True):
        last = int(is_free[first : first + count].argmax())
        ways[k] = np.vstack([ways[k][: last + 1], walls[first + last]])
    return ways


def _saves_nothing(piece: Piece, straight_m: np.ndarray) -> bool:
    """Whether it is one site's own way, and about as long as its straight service."""
    if piece.start != STREET or piece.site is None:
        return False
    return bool(np.hypot(*np.diff(piece.points, axis=0).T).sum() > straight_m[piece.site] - _SAVING_M)
