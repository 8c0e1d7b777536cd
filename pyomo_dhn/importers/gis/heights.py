"""The ground's height at each node: from a raster, an attribute or Z coordinates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from pyproj import Transformer
from scipy.spatial import KDTree

from ...case import InputError
from ...case.rules import HEIGHT_M
from ...extras import optional
from .graph import Graph
from .layers import Layer
from .options import Options
from .sources import located

Ground = Callable[[np.ndarray], np.ndarray]  # from rows of x and y to heights
_STEP_M = 10.0
#: A summit or a dip gets a node of its own if it passes both ends of its street by this much.
_RISE_M = 2.0
#: A site's own Z counts if it is this near its street's.
_AGREEING_M = 10.0


def ground(
    layers: tuple[Layer, ...], skipped: np.ndarray, crs: Any, options: Options, notes: list[str]
) -> Ground | None:
    """`layers` begin with the streets, of which the `skipped` ones do not count."""
    if options.elevation is not None:
        return _raster(options.elevation, crs, notes)
    samples = (
        []
        if options.flat
        else [
            _samples(layer, skipped if layer is layers[0] else False, bool(options.height_column))
            for layer in layers
        ]
    )
    known = np.concatenate([np.zeros((0, 3)), *samples])
    if not len(known):
        if options.height_column:
            raise InputError(f"no layer has heights in a column {options.height_column!r}")
        return None
    names = ", ".join(layer.name for layer, found in zip(layers, samples, strict=True) if len(found))
    span = f"{known[:, 2].min():,.0f} to {known[:, 2].max():,.0f} m"
    if not options.height_column:
        if not HEIGHT_M.holds(known[:, 2]).all() or not (
            len(samples[0]) or (len(samples[1]) and len(samples[2]))
        ):
            notes.append(
                f"{names}: Z coordinates ({span}) are not used, since they do not describe the district's ground."
            )
            return None
        if len(samples[0]):  # a building's Z may be that of its roof, or a placeholder
            known = known[abs(known[:, 2] - _interpolated(samples[0])(known[:, :2])) < _AGREEING_M]
    notes.append(
        f"Heights of {span} are taken from {options.height_column or 'the Z coordinates'} of {names}."
        + " --flat turns that off." * (not options.height_column)
    )
    return _interpolated(known)


def mark_summits(graph: Graph, height: Ground) -> None:
    """Pressures are checked at nodes, so each street's highest and lowest point must be one."""
    lines = graph.lines()
    length = shapely.length(lines)
    count = np.where(
        [edge.kind != "service" for edge in graph.edges], np.ceil(length / _STEP_M).astype(int) + 1, 0
    )
    edge = np.repeat(np.arange(len(lines)), count)
    first = np.cumsum(count) - count
    along = (np.arange(len(edge)) - first[edge]) / (count[edge] - 1).clip(min=1) * length[edge]
    found = height(shapely.get_coordinates(shapely.line_interpolate_point(lines[edge], along)))
    cuts = []
    for start, size in zip(first[count > 2].tolist(), count[count > 2].tolist(), strict=True):
        for profile in (found[start : start + size], -found[start : start + size]):
            if profile.max() > max(profile[0], profile[-1]) + _RISE_M:
                cuts.append(start + int(profile.argmax()))
    graph.cut(edge[cuts], along[cuts])


def _samples(layer: Layer, skipped: Any, from_column: bool) -> np.ndarray:
    """Rows of x, y and height. Z that is zero throughout means that there is none."""
    points, rows = shapely.get_coordinates(layer.shapes, return_index=True)
    z = layer.numbers.get("height", np.full(len(layer.ids), np.nan))[rows] if from_column else layer.z
    if not (from_column or np.nan_to_num(z).any()):
        return np.zeros((0, 3))
    known = np.c_[points, z]
    steps = np.flatnonzero(
        (rows[:-1] == rows[1:]) & (shapely.get_num_geometries(layer.shapes)[rows[:-1]] == 1)
    )
    count = np.ceil(np.hypot(*(points[steps + 1] - points[steps]).T) / _STEP_M).astype(int).clip(1, 1000)
    step = np.repeat(steps, count)
    share = (np.arange(len(step)) - np.repeat(np.cumsum(count) - count, count)) / np.repeat(count, count)
    known = np.r_[known, known[step] + share[:, None] * (known[step + 1] - known[step])]
    rows = np.r_[rows, rows[step]]
    return np.unique(
        known[np.isfinite(known[:, 2]) & ~np.broadcast_to(skipped, len(layer.ids))[rows]], axis=0
    )


def _interpolated(known: np.ndarray) -> Ground:
    """Linear along the line between the two nearest points."""
    tree = KDTree(known[:, :2])

    def height(places: np.ndarray) -> np.ndarray:
        first, second = known[tree.query(places, [1, min(2, len(known))])[1].T]
        way = second - first
        share = ((places - first[:, :2]) * way[:, :2]).sum(axis=1) / (way[:, :2] ** 2).sum(axis=1).clip(
            min=1e-9
        )
        return first[:, 2] + share.clip(0, 1) * way[:, 2]

    return height


def _raster(source: Any, crs: Any, notes: list[str]) -> Ground:
    rasterio = optional("rasterio", '"pyomo_dhn[raster]"')
    path = located(source, "elevation")

    def height(places: np.ndarray) -> np.ndarray:
        try:
            with rasterio.open(path) as raster:
                moved = Transformer.from_crs(crs, raster.crs or crs, always_xy=True).transform(
                    *places.T.tolist()
                )
                cells = [cell[0] for cell in raster.sample(zip(*moved, strict=True), 1, masked=True)]
                found = (
                    np.array([np.nan if cell is np.ma.masked else cell for cell in cells], float)
                    * raster.scales[0]
                    + raster.offsets[0]
                )
        except rasterio.errors.RasterioError as error:
            raise InputError(f"{path.name}: cannot be read as a raster: {error}") from None
        valid = HEIGHT_M.holds(found)
        if not valid.all():
            x, y = places[~valid][0]
            if valid.mean() < 0.8:
                raise InputError(
                    f"{path.name}: has no height at ({x:.0f}, {y:.0f}), nor for {1 - valid.mean():.0%} of the network"
                )
            notes.append(
                f"{path.name}: places without a height take their neighbours', as at ({x:.0f}, {y:.0f})."
            )
            found[~valid] = _interpolated(np.c_[places, found][valid])(places[~valid])
        return found

    return height
