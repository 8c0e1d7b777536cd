"""Opening a GIS file."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyogrio

from ...case import InputError
from ...case.errors import shown
from ...case.text import canonical, file_key


def located(source: object, role: str) -> Path:
    """The file meant, whatever its letter case and stray spaces."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{role}: a path or a GeoDataFrame is needed, not {type(source).__name__}")
    path = Path(source)
    if os.path.exists(path):
        return path
    beside = path.parent.iterdir() if os.path.isdir(path.parent) else ()
    alike = [other for other in beside if file_key(other.name) == file_key(path.name)]
    if len(alike) != 1:
        raise InputError(f"{path}: no such file")
    return alike[0]


def read_features(path: Path, role: str, layer: str | None, notes: list[str]) -> gpd.GeoDataFrame:
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            layer = _chosen_layer(path, role, layer)
            info = pyogrio.read_info(path, layer=layer)
            frame = pyogrio.read_dataframe(
                path, layer=layer, fid_as_index=True, force_2d=True, on_invalid="ignore"
            )
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError) as error:
        cause = str(error).split(";")[0].replace(str(path), path.name)
        raise InputError(
            f"{path.name}: cannot be read as a GeoPackage, shapefile or GeoJSON: {cause}"
        ) from None
    said = (str(remark.message) for remark in remarks if remark.category is RuntimeWarning)
    notes += [f"{path.name}: {text}" for text in list(dict.fromkeys(said))[:5]]

    for name, dtype in zip(info["fields"], info["dtypes"], strict=True):
        # One empty cell turns a column of whole numbers into floats, and id 7 into 7.0.
        if str(dtype).startswith("int") and name in frame and frame[name].dtype.kind == "f":
            frame[name] = frame[name].astype("Int64")
    # A GeoPackage's key and GeoJSON's feature ids are ids too, though they come as no column.
    key, fids = info.get("fid_column") or "fid", frame.index.to_numpy()
    if key not in frame and (info["driver"] == "GPKG" or (fids != np.arange(len(fids))).any()):
        frame.insert(0, key, fids)
    return frame.reset_index(drop=True)


def _chosen_layer(path: Path, role: str, wanted: str | None) -> str:
    names = [name for name, kind in pyogrio.list_layers(path) if kind]
    if not names:
        raise InputError(f"{path.name}: holds no layer with geometry")
    if wanted is None and len(names) == 1:
        return names[0]
    for name in names:
        if canonical(name) == canonical(wanted or role):
            return name
    cause = f"no layer {shown(wanted)}" if wanted else "several layers"
    raise InputError(f"{path.name}: has {cause}; give --{role}-layer one of {', '.join(map(shown, names))}")
