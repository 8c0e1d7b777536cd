"""Which lines are streets that can be dug: by OpenStreetMap's tags, and by the user's filters."""

from __future__ import annotations

from collections import Counter

import numpy as np
import shapely

from ...case.text import canonical
from .filters import NO, for_layer
from .layers import OTHER_LINES, Layer, matching
from .options import Options

_MOTORWAYS = ("motorway", "motorway_link")
_NOT_STREETS = (
    "construction",
    "proposed",
    "planned",
    "razed",
    "demolished",
    "via_ferrata",
    "ladder",
    "abandoned",
    "raceway",
    "bus_guideway",
    "corridor",
    "elevator",
    "platform",
)
_CLOSED = ("private", "no")
_PATHS = ("footway", "cycleway", "path", "pedestrian", "steps", "bridleway")
#: A path is a sidewalk if so many of its points lie this near a road.
_BESIDE_M = 12.0
_BESIDE_SHARE = 0.8
_POINTS = 11


def off_the_ground(layer: Layer) -> np.ndarray:
    """Bridges and tunnels. A passage through a building is at street level."""
    return ~np.isin(_words(layer, "bridge"), NO) | ~np.isin(
        _words(layer, "tunnel"), (*NO, "building_passage")
    )


def left_out(layer: Layer, options: Options, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are no streets, and those among them that a service pipe should not cross."""
    highway = _words(layer, "highway" if layer.has("highway") else "fclass")
    why = np.full(len(highway), "", object)
    for name in reversed(OTHER_LINES):
        why[np.isin(highway, NO) & ~np.isin(_words(layer, name), NO)] = name
    mapped = _words(layer, "osm_id") != ""  # a line that the user has drawn in has none
    untagged = (highway == "no") | (mapped & (highway == "") & layer.has("highway"))
    why[untagged & (why == "")] = "other lines"
    why[~np.isin(_words(layer, "indoor"), NO)] = "indoors"
    why[np.isin(highway, _NOT_STREETS)] = "not open to traffic"
    why[np.isin(highway, _MOTORWAYS) | (_words(layer, "motorroad") == "yes")] = "motorway"
    barrier = np.isin(why, ("railway", "waterway", "motorway")) & ~off_the_ground(layer)
    barrier &= ~np.isin(_words(layer, "railway"), ("tram", "abandoned", "razed", "subway", "platform"))
    why[matching(layer.table, for_layer(options.exclude, "streets"), "exclude", notes)] = "--exclude"
    if only := for_layer(options.only, "streets"):
        why[~matching(layer.table, only, "only", notes) & (why == "")] = "--only"
    why[
        _sidewalks(layer, np.isin(highway, _PATHS) & (why == ""), ~np.isin(highway, _PATHS) & (why == ""))
    ] = "sidewalk"
    why[matching(layer.table, for_layer(options.include, "streets"), "include", notes) | piped(layer)] = ""
    if counts := Counter(why[why != ""].tolist()):
        listed = ", ".join(
            f"{reason} ({count:,}, {shapely.length(layer.shapes[why == reason]).sum():,.0f} m)"
            for reason, count in counts.items()
        )
        notes.append(f"{layer.name}: left out: {listed}. --include ATTRIBUTE=VALUE brings lines back.")
    notes += layer.note(
        np.isin(_words(layer, "access"), _CLOSED) & (why == ""),
        "private or closed ways, kept though they need consent; --forbid access=private,no keeps pipes out",
    )
    return why != "", barrier & (why != "")


def piped(layer: Layer) -> np.ndarray:
    """The lines with a pipe in them, or that must get one. Nothing drops those."""
    is_named = (np.array(layer.texts["existing_pipe"]) != "") | (np.array(layer.texts["new_pipe"]) != "")
    return is_named | (np.array(layer.texts["laying"]) == "required")


def _words(layer: Layer, name: str) -> np.ndarray:
    cells = layer.cells(name)
    words = {cell: canonical(cell) for cell in set(cells)}
    return np.array([words[cell] for cell in cells], object)


def _sidewalks(layer: Layer, paths: np.ndarray, roads: np.ndarray) -> np.ndarray:
    """Paths beside a road. One that is not tagged so, and joins two roads, is a passage of its own."""
    found = np.zeros(len(paths), bool)
    rows = np.flatnonzero(
        paths & np.isin(shapely.get_type_id(layer.shapes), (1, 5)) & (shapely.length(layer.shapes) > 0)
    )
    if len(rows) and roads.any():
        points = shapely.line_interpolate_point(
            layer.shapes[rows, None], np.linspace(0, 1, _POINTS), normalized=True
        )
        tree = shapely.STRtree(layer.shapes[roads])
        distance = tree.query_nearest(points.ravel(), return_distance=True, all_matches=False)[1].reshape(
            points.shape
        )
        joins = (distance[:, [0, -1]].max(axis=1) < 0.5) & ~np.isin(
            _words(layer, "footway")[rows], ("sidewalk", "crossing")
        )
        found[rows] = ((distance < _BESIDE_M).mean(axis=1) >= _BESIDE_SHARE) & ~joins
    return found
