"""Opening a GIS file."""

from __future__ import annotations

import os
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyogrio

from ...case import MAX_FILE_BYTES, InputError
from ...case.errors import shown
from ...case.text import canonical, decoded, file_key

_STRAY = "some bytes in its attributes are no text, and were replaced by \ufffd."
_TAG = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')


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
        with warnings.catch_warnings(record=True) as remarks, tempfile.TemporaryDirectory() as scratch:
            warnings.simplefilter("always")
            readable = _plain_geojson(path, Path(scratch), notes)
            layer = _chosen_layer(readable, role, layer)
            info, frame = _read(readable, layer, notes)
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
    if info["driver"] == "OSM":
        return _from_osm(frame.reset_index(drop=True), role)
    if {"osm_id", "building", "natural"} <= set(frame) and not (suited := _suited(frame, role)).all():
        notes.append(f"{path.name}: OpenStreetMap's areas that are no {role}, left out: {(~suited).sum():,}.")
        frame = frame[suited]
    # A GeoPackage's key and GeoJSON's feature ids are ids too, though they come as no column.
    key = info.get("fid_column") or "fid"
    fids = frame.index.to_numpy()
    if key not in frame and (info["driver"] == "GPKG" or (fids != np.arange(len(fids))).any()):
        frame.insert(0, key, fids)
    return frame.reset_index(drop=True)


def _plain_geojson(path: Path, scratch: Path, notes: list[str]) -> Path:
    """GDAL reads GeoJSON only as UTF-8, and passes over a feature whose type is in other letters."""
    if path.suffix.strip().casefold() not in (".geojson", ".json") or path.stat().st_size > MAX_FILE_BYTES:
        return path
    data = path.read_bytes()
    try:
        text = decoded(data, path.name, notes)
    except InputError:
        if b"\0" in data:
            raise
        text = data.decode("utf-8-sig", errors="replace")
        notes.append(f"{path.name}: {_STRAY}")
    text = re.sub(r'("type"\s*:\s*)"feature"', r'\1"Feature"', text, flags=re.IGNORECASE)
    if text.encode() == data:
        return path
    (scratch / path.name).write_bytes(text.encode())
    return scratch / path.name


def _read(path: Path, layer: str, notes: list[str]) -> tuple[dict[str, Any], gpd.GeoDataFrame]:
    """Latin-1 takes any byte, so a layer with stray ones is read as that and decoded here."""

    def mended(cell: Any) -> Any:
        return cell.encode("latin-1", "replace").decode("utf-8", "replace") if isinstance(cell, str) else cell

    settings = {"layer": layer, "fid_as_index": True, "on_invalid": "ignore"}
    try:
        return pyogrio.read_info(path, layer=layer), pyogrio.read_dataframe(path, **settings)
    except UnicodeDecodeError:
        frame = pyogrio.read_dataframe(path, encoding="ISO-8859-1", **settings)
        for name in frame.select_dtypes(["object", "string"]):
            frame[name] = frame[name].map(mended)
        notes.append(f"{path.name}: {_STRAY}")
        return pyogrio.read_info(path, layer=layer, encoding="ISO-8859-1"), frame.rename(columns=mended)


def _from_osm(frame: gpd.GeoDataFrame, role: str) -> gpd.GeoDataFrame:
    """The features that suit the role, with OpenStreetMap's own ids."""
    frame = frame[_suited(frame, role)]
    ids = frame["osm_id"].fillna(frame["osm_way_id"]) if "osm_way_id" in frame else frame["osm_id"]
    frame = frame.drop(columns=["osm_id", "osm_way_id", "z_order"], errors="ignore").assign(id=ids)
    if role == "streets" and "highway" in frame:
        frame["highway"] = frame["highway"].fillna("no")
    return frame.reset_index(drop=True).dropna(axis=1, how="all") if len(frame) else frame


def _suited(frame: gpd.GeoDataFrame, role: str) -> Any:
    """Of OpenStreetMap's areas, the buildings, and as obstacles the water too. Those that a user drew in stay."""
    if role not in ("buildings", "obstacles") or "building" not in frame:
        return np.ones(len(frame), bool)
    drawn_in = frame.filter(["osm_id", "osm_way_id"]).isna().all(axis=1)
    return drawn_in | frame["building"].notna() | ((role == "obstacles") & (frame["natural"] == "water"))


def with_tags(frame: Any, wanted: list[str]) -> Any:
    """GDAL gives most OpenStreetMap tags in one column, as "key"=>"value". The `wanted` ones get their own."""
    if "other_tags" not in frame:
        return frame
    tags = [{canonical(key): value for key, value in _TAG.findall(str(cell))} for cell in frame["other_tags"]]
    missing = {canonical(name) for name in wanted} - {canonical(name) for name in frame}
    found = {
        key: [row.get(key) for row in tags] for key in sorted(missing) if any(key in row for row in tags)
    }
    return frame.drop(columns="other_tags").assign(**found)


def _chosen_layer(path: Path, role: str, wanted: str | None) -> str:
    names = [name for name, kind in pyogrio.list_layers(path) if kind]
    if not names:
        raise InputError(f"{path.name}: holds no layer with geometry")
    if wanted is None and path.suffix.casefold() in (".osm", ".pbf"):
        return {"buildings": "multipolygons", "plants": "points", "obstacles": "multipolygons"}.get(
            role, "lines"
        )
    if wanted is None and len(names) == 1:
        return names[0]
    for name in names:
        if canonical(name) == canonical(wanted or role):
            return name
    cause = f"no layer {shown(wanted)}" if wanted else "several layers"
    if role not in ("streets", "buildings", "plants"):
        raise InputError(
            f"{path.name}: has {cause}; name the one to read {role!r}, or save it as a file of its own"
        )
    raise InputError(f"{path.name}: has {cause}; give --{role}-layer one of {', '.join(map(shown, names))}")
