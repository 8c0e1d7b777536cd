"""Small layers drawn in metres, and checks on the cases made from them."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.cluster.hierarchy import DisjointSet

from pyomo_dhn.importers.gis import import_gis

# Where the grid's scale is 1, so that drawn metres are true metres.
EAST, NORTH = 680_000, 5_560_000
MAIN = [(0, 0), (200, 0)]


def layer(shapes, **columns):
    """From points as tuples, lines as lists, WKT or shapes."""
    makers = {tuple: shapely.Point, list: shapely.LineString, str: shapely.from_wkt}
    drawn = gpd.GeoSeries([makers.get(type(shape), lambda same: same)(shape) for shape in shapes])
    return gpd.GeoDataFrame(columns, geometry=drawn.translate(EAST, NORTH), crs=25832)


def imported(streets=(MAIN,), buildings=((100, 20),), plants=((0, 0),), **options):
    """Any layer may be given as its shapes alone. The case is checked before it is returned."""
    if isinstance(buildings, list | tuple):
        buildings = layer(buildings, kw=[20.0] * len(buildings))
    layers = [layer(x) if isinstance(x, list | tuple) else x for x in (streets, buildings, plants)]
    case = import_gis(*layers, **{"load_column": "kw", "supply_c": 80} | options)
    assert_sound(case)
    return case


def assert_sound(case):
    """Every line runs between its nodes, and every load is within reach of a plant."""
    places, arcs = case.nodes.set_index("id")[["x", "y"]], case.arcs
    lines = shapely.from_wkt(arcs["geometry"].to_numpy())
    for column, end in ("from_node", 0), ("to_node", -1):
        found = shapely.get_coordinates(shapely.get_point(lines, end))
        wall = (
            case.nodes.set_index("id")
            .reindex(columns=["wall_m"])
            .loc[arcs[column], "wall_m"]
            .astype(float)
            .fillna(0)
        )
        assert (
            np.hypot(*(found - places.loc[arcs[column]].to_numpy()).T)
            <= wall * (end == -1) * 1.01 + 2e-2 * (wall > 0) + 2e-3
        ).all()
    assert not [warning for warning in case.warnings if "length_m" in warning]
    np.testing.assert_allclose(shapely.length(lines), arcs["length_m"], rtol=0.01, atol=2e-3)
    pieces = DisjointSet(places.index)
    for start, end in zip(arcs["from_node"], arcs["to_node"], strict=True):
        pieces.merge(start, end)
    fed = {pieces[node] for node in case.producers["node"]}
    assert {pieces[node] for node in case.consumers.query("peak_kw > 0")["node"]} <= fed


def lengths(case, kind="street"):
    return sorted(case.arcs.query("kind == @kind")["length_m"].round().astype(int))


def building_places(case):
    places = case.nodes.set_index("id").loc[case.consumers["node"], ["x", "y"]] - pd.Series(
        {"x": EAST, "y": NORTH}
    )
    return [tuple(place) for place in places.round(1).to_numpy().tolist()]


def noted(case, text):
    return any(text in note for note in case.notes)
