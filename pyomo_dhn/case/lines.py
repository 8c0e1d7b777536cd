"""Shapes as well-known text (WKT), without a GIS library."""

import re

import numpy as np

_LINE = re.compile(r"\s*LINESTRING\s*Z?M?\s*\([^()]*\)\s*", re.IGNORECASE)


def rings(text: object) -> list[np.ndarray]:
    """The x and y of each line or ring in a shape. The column is the user's, so anything else is passed over."""
    try:
        parts = re.findall(r"\(([^()]*)\)", text) if isinstance(text, str) else []
        found = [np.array([point.split()[:2] for point in part.split(",")], float) for part in parts]
    except ValueError:
        return []
    return [
        points for points in found if len(points) > 1 and points.shape[1] == 2 and np.isfinite(points).all()
    ]


def line(text: object) -> np.ndarray | None:
    return next(iter(rings(text)), None) if isinstance(text, str) and _LINE.fullmatch(text) else None
