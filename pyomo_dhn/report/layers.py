"""Results as GIS layers."""

import os
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from ..case import InputError, Results
from ..extras import optional
from .files import write_new
from .geometry import drawing, node_numbers

_EXTRA = '"pyomo_dhn[gis]"'


def write_layers(results: Results, file: str | os.PathLike[str]) -> None:
    """Write a new ``.gpkg`` in the case's coordinate system, or a ``.geojson`` in WGS 84 as that format requires."""
    write_new(Path(file), layers_file(results, Path(file).suffix.lower()))


def coordinate_system(crs: str) -> Any:
    pyproj = optional("pyproj", _EXTRA)
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"case.toml: crs {crs[:60]!r} is not a coordinate system; write it like 'EPSG:25832'"
        ) from None


def layers_file(results: Results, suffix: str) -> bytes:
    if suffix not in (".gpkg", ".geojson"):
        raise InputError(f"layers are written as .gpkg or .geojson, not {suffix!r}")
    layers = _layers(results)
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / f"design{suffix}"
        if suffix == ".gpkg":
            for name, layer in layers.items():
                layer.to_file(file, layer=name)
        else:
            del layers["nodes"]
            tagged = [
                layer.rename(columns={"layer": "input_layer"}).assign(layer=name)
                for name, layer in layers.items()
            ]
            _distinct(pd.concat(tagged, ignore_index=True)).to_crs(4326).to_file(file, COORDINATE_PRECISION=8)
        return file.read_bytes()


def _layers(results: Results) -> dict[str, Any]:
    geopandas, shapely, picture = optional("geopandas", _EXTRA), optional("shapely", _EXTRA), drawing(results)
    if picture.schematic or not results.summary.get("crs"):
        raise InputError("GIS layers need x and y on every node, and a crs in case.toml")
    crs, points = coordinate_system(results.summary["crs"]), shapely.points(picture.places)
    shapes = {
        "arcs": [shapely.LineString(line) for line in picture.lines],
        "nodes": points,
        "consumers": points[node_numbers(results, results.consumers["node"])],
        "producers": points[node_numbers(results, results.producers["node"])],
    }
    return {
        name: geopandas.GeoDataFrame(
            _distinct(getattr(results, name).drop(columns="geometry", errors="ignore")),
            geometry=list(shape),
            crs=crs,
        )
        for name, shape in shapes.items()
    }


def _distinct(frame: Any) -> Any:
    """GDAL ignores letter case in field names, and keeps two for itself."""
    taken, names = {"fid", "geom"}, []
    for name in map(str, frame.columns):
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        names.append(name)
    return frame.set_axis(names, axis=1)
