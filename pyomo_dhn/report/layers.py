"""Results as GIS layers."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..case import InputError, Results
from ..extras import optional
from .equipment import equipment_of
from .files import write_new
from .geometry import drawing, equipment_places, node_numbers
from .styles import style_table

_EXTRA = '"pyomo_dhn[gis]"'
#: A number that loses nothing as one. So not 007, and not an id of sixteen digits.
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?")
_IDS = (
    "id",
    "node",
    "from_node",
    "to_node",
    "pipe",
    "existing_pipe",
    "arc",
    "primary_node",
    "secondary_node",
)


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
            # Older releases of QGIS warn of later versions of the format.
            layers["pipes"] = layers["arcs"][layers["arcs"]["pipe"].notna()]
            for name, layer in layers.items():
                layer.to_file(
                    file,
                    layer=name,
                    VERSION="1.2",
                    geometry_type="LineString" if name in ("arcs", "pipes") else "Point",
                )
            styles = style_table(layers, equipment_of(results))
            optional("pyogrio", _EXTRA).write_dataframe(styles, file, layer="layer_styles")
        else:
            del layers["nodes"]
            tagged = [
                layer.rename(columns={"layer": "input_layer"}).assign(layer=name)
                for name, layer in layers.items()
            ]
            _distinct(pd.concat(tagged, ignore_index=True)).to_crs(4326).to_file(
                file, RFC7946="YES", COORDINATE_PRECISION=8
            )
        return file.read_bytes()


def _layers(results: Results) -> dict[str, Any]:
    geopandas = optional("geopandas", _EXTRA)
    shapely = optional("shapely", _EXTRA)
    picture = drawing(results)
    if picture.schematic or not results.summary.get("crs"):
        raise InputError("GIS layers need x and y on every node, and a crs in case.toml")
    crs = coordinate_system(results.summary["crs"])
    points = shapely.points(picture.places)
    shapes = {
        "arcs": [shapely.LineString(line) for line in picture.lines],
        "nodes": points,
        "consumers": points[node_numbers(results, results.consumers["node"])],
        "producers": points[node_numbers(results, results.producers["node"])],
    }
    for name, places in equipment_places(results, picture).items():
        shapes[name] = [None if np.isnan(place).any() else shapely.Point(place) for place in places]
    frames = {
        name: results.tables[name] if name in results.tables else getattr(results, name) for name in shapes
    }
    return {
        name: geopandas.GeoDataFrame(
            _distinct(_typed(frames[name].drop(columns="geometry", errors="ignore"))),
            geometry=list(shape),
            crs=crs,
        )
        for name, shape in shapes.items()
    }


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A case keeps the attributes that it does not know as text. Those that were numbers become numbers again."""
    frame = frame.copy()
    for name, column in frame.items():
        texts = [] if name in _IDS or column.dtype.kind != "O" else column.dropna().astype(str).tolist()
        if texts and all(map(_NUMBER.fullmatch, texts)):
            whole = all(text.lstrip("-").isdigit() for text in texts)
            frame[name] = pd.to_numeric(column).astype("Int64" if whole else float)
    return frame


def _distinct(frame: Any) -> Any:
    """GDAL ignores letter case in field names, and keeps two for itself."""
    taken = {"fid", "geom"}
    names = []
    for name in map(str, frame.columns):
        while name.casefold() in taken:
            name += "_"
        taken.add(name.casefold())
        names.append(name)
    return frame.set_axis(names, axis=1)
