"""DHNx's `lat` and `lon`, which hold degrees in some folders and metres in others."""

from __future__ import annotations

import numpy as np
import pandas as pd

_EQUATOR_M, _ECCENTRICITY_2 = 6_378_137.0, 6.69437999014e-3  # WGS 84


def in_metres(places: pd.DataFrame, arcs: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, str | None]:
    """The nodes' x and y, and their CRS if it is known. `arcs` has from_node, to_node and length."""
    if places.dropna().empty:
        return places.rename(columns={"lon": "x", "lat": "y"}), None
    if not _are_degrees(places, arcs):
        notes.append("lon and lat are taken as x and y in metres. If they have a CRS, set crs in case.toml.")
        return places.rename(columns={"lon": "x", "lat": "y"}), None

    # The plane that touches the ellipsoid at the district: true to 0.01 % within 90 km, without pyproj.
    origin = places.dropna().quantile(0.5, interpolation="lower").round(4)
    lat = np.radians(places["lat"])
    lon = np.radians(places["lon"] - origin["lon"])
    lat_0 = np.radians(origin["lat"])
    radius, radius_0 = (_EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_2 * np.sin(a) ** 2) for a in (lat, lat_0))
    x = radius * np.cos(lat) * np.sin(lon)
    y = radius * (np.sin(lat) * np.cos(lat_0) - np.cos(lat) * np.sin(lat_0) * np.cos(lon))
    y += _ECCENTRICITY_2 * (radius_0 * np.sin(lat_0) - radius * np.sin(lat)) * np.cos(lat_0)
    notes.append(
        "lon and lat are taken as WGS 84 degrees, and projected to local metres: see crs in case.toml."
    )
    crs = f"+proj=ortho +lat_0={origin['lat']} +lon_0={origin['lon']} +datum=WGS84 +units=m +type=crs"
    return pd.DataFrame({"x": x, "y": y}).round(3), crs


def _are_degrees(places: pd.DataFrame, arcs: pd.DataFrame) -> bool:
    if (places["lat"].abs() > 90).any() or (places["lon"].abs() > 180).any():
        return False
    tail, head = (places.reindex(arcs[end]).to_numpy() for end in ("from_node", "to_node"))
    apart = np.hypot(*(tail - head).T)
    length = arcs["length"].to_numpy()
    # A degree is some 100 km, so the pipes' lengths settle it. Without them, no district is 1 m across.
    if (known := (apart > 0) & (length > 0)).any():
        return bool(np.median(length[known] / apart[known]) > 3000)
    return bool((places.max() - places.min()).max() < 1)
