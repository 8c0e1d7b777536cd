"""What lies under the pipes, and the plane that the page's map is drawn in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..case import InputError, Results
from ..case.settings import tile_origin
from .geometry import Drawing, background
from .layers import coordinate_system

OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
OPENSTREETMAP_CREDIT = "© OpenStreetMap contributors"
_WEB_MERCATOR = 3857
_EARTH_RADIUS_M = 6_378_137
_SHAPES = ("street", "building", "obstacle")


@dataclass(frozen=True, eq=False)
class Plane:
    """Metres from the district's lower left corner. On the globe, it is Web Mercator at the district's true scale."""

    origin: np.ndarray
    #: Units of Web Mercator in a metre.
    stretch: float = 1.0
    #: From the case's coordinates to Web Mercator. None where the case has no place on the globe.
    transformer: Any = None

    def metres(self, points: np.ndarray) -> np.ndarray:
        if self.transformer is not None and len(points):
            points = _transformed(self.transformer, points)
        return ((points - self.origin) / self.stretch).round(1)

    def points(self, points: np.ndarray) -> list[list[float] | None]:
        """None for one that has no place."""
        metres = self.metres(points)
        is_placed = np.isfinite(metres).all(axis=1)
        return [point if placed else None for point, placed in zip(metres.tolist(), is_placed, strict=True)]

    def lines(self, lines: Sequence[np.ndarray]) -> list[list[float]]:
        """Each as x, y, x, y and so on."""
        if not lines:
            return []
        numbers = np.nan_to_num(self.metres(np.concatenate(lines)), posinf=0, neginf=0).ravel().tolist()
        ends = np.cumsum([line.size for line in lines]).tolist()
        return [numbers[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def plane_of(results: Results, picture: Drawing) -> Plane:
    transformer = None if picture.schematic else _to_mercator(results.summary.get("crs"))
    if transformer is not None:
        world = _transformed(transformer, picture.places)
        if np.isfinite(world).all():
            stretch = math.cosh(world[:, 1].mean() / _EARTH_RADIUS_M)  # 1 / cos(latitude)
            return Plane(origin=world.min(axis=0), stretch=stretch, transformer=transformer)
    return Plane(origin=picture.places.min(axis=0))


def _transformed(transformer: Any, points: np.ndarray) -> np.ndarray:
    # As lists, since pyproj takes an array of one point for a scalar.
    return np.transpose(transformer.transform(*points.T.tolist()))


def _to_mercator(crs: str | None) -> Any:
    try:
        system = coordinate_system(crs or "")
    except (InputError, ImportError):
        return None
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(system, _WEB_MERCATOR, always_xy=True)
    except ProjError:
        return None


def ground(results: Results, picture: Drawing, plane: Plane) -> dict[str, Any]:
    is_on_globe = plane.transformer is not None
    return {
        "origin": plane.origin.tolist() if is_on_globe else [0, 0],
        "stretch": plane.stretch,
        "schematic": picture.schematic,
        "shapes": {}
        if picture.schematic
        else {kind: plane.lines(background(results, kind)) for kind in _SHAPES},
        "tiles": _tiles(results) if is_on_globe else None,
    }


def _tiles(results: Results) -> dict[str, Any]:
    given = results.summary.get("assumptions", {})
    url = str(given.get("tile_url") or OPENSTREETMAP)
    origin = tile_origin(url)
    if origin is None:
        raise InputError(f"summary.json: tile_url {url!r} is no address of map tiles")
    is_openstreetmap = origin == tile_origin(OPENSTREETMAP)
    usual_credit = OPENSTREETMAP_CREDIT if is_openstreetmap else ""
    return {
        "url": url,
        "origin": origin,
        "attribution": given.get("tile_attribution") or usual_credit,
        "needs_referer": is_openstreetmap,
    }
