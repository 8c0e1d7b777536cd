"""A supply and a return line that are drawn side by side are one trench."""

from __future__ import annotations

import numpy as np
import shapely

#: The widest that the two pipes of one trench lie apart, centre to centre.
PAIR_M = 1.5
#: A stretch runs beside a line if it advances along that by this share of its own length.
PARALLEL = 0.9


def one_line_a_trench(lines: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lines, without each stretch of a pipe that runs beside a longer one of its size.

    `sizes` is empty where a line is no pipe. Gives the pieces that are left, the line that each came from, and
    a mask of the lines that lost a stretch. The two lines of a pair need not be split at the same places.
    """
    pipes = np.flatnonzero(sizes != "")
    left = {int(line): [lines[line]] for line in pipes}
    shortened = np.zeros(len(lines), bool)
    done = np.zeros(len(lines), bool)
    tree = shapely.STRtree(lines[pipes])
    for line in pipes[np.argsort(-shapely.length(lines[pipes]), kind="stable")].tolist():
        near = pipes[tree.query(lines[line], "dwithin", PAIR_M)]
        for other in near[done[near] & (sizes[near] == sizes[line])].tolist():
            for kept in left[other]:
                left[line] = [piece for whole in left[line] for piece in _apart_from(whole, kept)]
        shortened[line] = shapely.length(left[line]).sum() < lines[line].length - 1e-6
        done[line] = True
    pieces = [(piece, line) for line in range(len(lines)) for piece in left.get(line, [lines[line]])]
    return np.array([piece for piece, _ in pieces]), np.array([line for _, line in pieces], int), shortened


def _apart_from(line: shapely.LineString, other: shapely.LineString) -> list[shapely.LineString]:
    """What is left of `line` without its stretches beside `other`. Stubs that end within the trench go too."""
    trench = other.buffer(PAIR_M, cap_style="flat")
    inside = _stretches(line.intersection(trench))
    crossing = [stretch for stretch in inside if not _runs_beside(stretch, other)]
    if len(crossing) == len(inside):
        return [line]
    rest = _stretches(shapely.MultiLineString([*_stretches(line.difference(trench)), *crossing]))
    return [piece for piece in rest if piece.length > PAIR_M]


def _stretches(shape: shapely.Geometry) -> list[shapely.LineString]:
    parts = [part for part in shapely.get_parts(shape) if part.length > 0]
    return list(shapely.get_parts(shapely.line_merge(shapely.MultiLineString(parts))))


def _runs_beside(stretch: shapely.LineString, other: shapely.LineString) -> bool:
    along = shapely.line_locate_point(other, shapely.points(stretch.coords))
    return bool(np.ptp(along) >= PARALLEL * stretch.length)
