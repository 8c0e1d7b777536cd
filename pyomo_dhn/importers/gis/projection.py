"""One coordinate system in metres for all layers, and lengths on the ellipsoid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from ...case import InputError
from ...case.errors import collecting, shown
from .layers import Layer

_WGS84 = CRS.from_epsg(4326)
_EARTH = Geod(ellps="WGS84")
_SCALE_ERROR = 0.003  # national grids stay within this


def project(layers: Sequence[Layer], fallback: Any, notes: list[str]) -> CRS:
    """Move every layer to the first of their systems that is true to scale, or else to the local UTM zone."""
    try:
        given = None if fallback is None else CRS.from_user_input(fallback)
    except ProjError:
        raise InputError(f"--crs {shown(fallback)} is not known; give a code such as EPSG:25832") from None
    problems: list[str] = []
    for layer in layers:
        with collecting(problems):
            layer.crs = _system(layer, given, notes)
    if problems:
        raise InputError(problems)

    first = layers[0]
    points = shapely.get_coordinates(first.shapes)
    # An actual vertex, since the mean of longitudes either side of 180° is on the far side of the Earth.
    middle = points[np.argsort(points[:, 1])[len(points) // 2]]
    place = _moved(middle[None], first.crs, _WGS84)
    target = next((layer.crs for layer in layers if _is_true(layer.crs, place)), _local(*place[0]))
    for layer in layers:
        if layer.crs != target:
            points = _moved(shapely.get_coordinates(layer.shapes), layer.crs, target)
            if not np.isfinite(points).all():
                raise InputError(f"{layer.name}: lies far from the streets; is {layer.crs.name} its system?")
            layer.shapes = shapely.set_coordinates(layer.shapes.copy(), points)
            notes.append(f"{layer.name}: projected from {layer.crs.name} to {target.name}.")
    return target


def crs_name(crs: CRS) -> str:
    authority = crs.to_authority(min_confidence=90)
    return ":".join(authority) if authority else crs.to_wkt()


def true_lengths(lines: Sequence[np.ndarray], crs: CRS) -> np.ndarray:
    """Metres on the ground, which even a good grid misses by some parts in ten thousand."""
    lon, lat = _moved(np.concatenate(lines), crs, _WGS84).T
    steps = np.append(_EARTH.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2], 0.0)
    ends = np.cumsum([len(line) for line in lines])
    steps[ends - 1] = 0.0
    return np.add.reduceat(steps, np.append(0, ends[:-1]))


def _system(layer: Layer, given: CRS | None, notes: list[str]) -> CRS:
    points, rows = shapely.get_coordinates(layer.shapes, return_index=True)
    if not len(points):
        raise InputError(f"{layer.name}: no feature has a geometry")
    if len(broken := np.unique(rows[~np.isfinite(points).all(axis=1)])):
        raise InputError(f"{layer.table.where(row)}: a coordinate is not a number" for row in broken)
    own = None if layer.crs is None else CRS.from_user_input(layer.crs).to_2d()
    if own is not None and (
        "undefined" in own.name.casefold() or not (own.is_geographic or own.is_projected)
    ):
        own = None
    if own is not None and not _outside(points, own).any():
        return own
    # GeoJSON that names no system claims degrees, whatever it holds.
    if given is not None and (own is None or _outside(points, own).all()):
        own = given.to_2d()
        if not _outside(points, own).any():
            notes.append(f"{layer.name}: taken to be in {own.name}.")
            return own
    request = "name the system with --crs, such as --crs EPSG:25832, or EPSG:4326 for longitude and latitude"
    if own is None:
        raise InputError(f"{layer.name}: has no coordinate system (CRS); {request}")
    at = int(_outside(points, own).argmax())
    raise InputError(
        f"{layer.table.where(rows[at])}: ({points[at, 0]:.10g}, {points[at, 1]:.10g}) "
        f"is no place in {own.name}; correct it, or {request}"
    )


def _moved(points: np.ndarray, source: CRS, target: CRS) -> np.ndarray:
    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(f"{source.name} cannot be converted to {target.name}; check the CRS") from None
    return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist()))


def _outside(points: np.ndarray, crs: CRS) -> np.ndarray:
    lon, lat = _moved(points, crs, _WGS84).T
    return ~((np.abs(lon) <= 360) & (np.abs(lat) <= 90))


def _is_true(crs: CRS, lon_lat: np.ndarray) -> bool:
    # Web Mercator is nearly true at the equator, but nobody's survey grid.
    if not crs.is_projected or crs.axis_info[0].unit_conversion_factor != 1 or "Pseudo" in crs.name:
        return False
    point = _moved(lon_lat, _WGS84, crs)[0]
    probes = [np.array([point, point + step]) for step in ((100, 0), (0, 100), (60, 80))]
    return bool((np.abs(true_lengths(probes, crs) / 100 - 1) < _SCALE_ERROR).all())


def _local(lon: float, lat: float) -> CRS:
    if not -80 <= lat <= 84:
        return CRS.from_epsg(5041 if lat > 0 else 5042)  # polar stereographic
    return CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) % 360 // 6))
