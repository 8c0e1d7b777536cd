"""The hourly shape of a building's heat demand, from its type and the air's temperature."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import pandas as pd

from ...case.text import canonical
from ...extras import optional
from .series import DAY_H

PROFILES = ("auto", "bdew", "degree-days")
DEFAULT_TYPE = "apartments"
#: Buildings are heated on days that are colder than this. Earlier days count too, with these weights.
HEATING_LIMIT_C = 15.0
DAY_WEIGHTS = np.array([1, 0.5, 0.25, 0.125])
#: The share of the hour's own temperature beside that mean, and of the load that is left outside the hours of use.
HOUR_SHARE = 0.3
SETBACK = 0.7
NIGHT_TAPS = 0.25
SATURDAY = 5
#: demandlib has hourly factors for mean temperatures in this range. Class 11 is its mean of all German homes.
BDEW_RANGE_C = (-20.0, 39.0)
BDEW_HOMES = {"EFH": 11, "MFH": 11}


@dataclass(frozen=True)
class BuildingType:
    bdew: str  # its code among the standard load profiles
    #: Assumptions for the degree-day profile.
    hot_water_share: float
    hours: tuple[int, int]
    works_weekends: bool


TYPES = {
    "house": BuildingType("EFH", 0.15, (6, 22), True),
    "apartments": BuildingType("MFH", 0.2, (6, 22), True),
    "office": BuildingType("GKO", 0.05, (6, 18), False),
    "school": BuildingType("GKO", 0.05, (6, 16), False),
    "shop": BuildingType("GHA", 0.05, (7, 20), False),
    "commercial": BuildingType("GHD", 0.1, (6, 20), False),
    "services": BuildingType("GBD", 0.1, (6, 20), False),
    "workshop": BuildingType("GMK", 0.05, (6, 18), False),
    "restaurant": BuildingType("GGA", 0.3, (9, 23), True),
    "hotel": BuildingType("GBH", 0.3, (6, 23), True),
    "hospital": BuildingType("GBH", 0.3, (0, 24), True),
    "bakery": BuildingType("GBA", 0.6, (2, 14), True),
    "laundry": BuildingType("GWA", 0.6, (6, 18), False),
    "greenhouse": BuildingType("GGB", 0.0, (0, 24), True),
    "printing": BuildingType("GPD", 0.05, (6, 18), False),
    "household_business": BuildingType("GMF", 0.2, (6, 22), True),
}
#: The codes, and OpenStreetMap's usual values of `building`.
_OTHER_NAMES = {kind.bdew.casefold(): name for name, kind in reversed(TYPES.items())} | {
    **dict.fromkeys(("detached", "semidetached_house", "terrace", "bungalow", "sfh"), "house"),
    **dict.fromkeys(("residential", "dormitory"), "apartments"),
    **dict.fromkeys(("public", "civic", "government"), "office"),
    **dict.fromkeys(("kindergarten", "college", "university"), "school"),
    **dict.fromkeys(("retail", "supermarket"), "shop"),
    "industrial": "workshop",
}


def type_of(text: str) -> str | None:
    """One of `TYPES`, or None."""
    name = canonical(text)
    return name if name in TYPES else _OTHER_NAMES.get(name)


def chosen_profiles(profiles: str, notes: list[str]) -> str:
    if profiles != "auto":
        return profiles
    if find_spec("demandlib") is not None:
        notes.append("Loads follow the BDEW standard profiles, from demandlib.")
        return "bdew"
    notes.append(
        'Loads follow degree days. For the BDEW standard profiles: pip install "pyomo_dhn[profiles]"'
    )
    return "degree-days"


def shape(profiles: str, name: str, air_c: pd.Series) -> np.ndarray:
    """Each hour's share of the year's heat. `air_c` has the hours of a calendar as its index."""
    load = _bdew(TYPES[name], air_c) if profiles == "bdew" else _by_degree_days(TYPES[name], air_c)
    return load / load.sum()


def _by_degree_days(kind: BuildingType, air_c: pd.Series) -> np.ndarray:
    """Rooms take max(15 °C − T, 0), with T mostly the mean of the last days. Taps take their share all year."""
    daily_c = air_c.to_numpy().reshape(-1, DAY_H).mean(axis=1)
    recent_c = (
        sum(weight * np.roll(daily_c, ago) for ago, weight in enumerate(DAY_WEIGHTS)) / DAY_WEIGHTS.sum()
    )
    felt_c = (1 - HOUR_SHARE) * np.repeat(recent_c, DAY_H) + HOUR_SHARE * air_c.to_numpy()
    opens, closes = kind.hours
    times = air_c.index
    in_use = (
        (times.hour >= opens) & (times.hour < closes) & (kind.works_weekends | (times.day_of_week < SATURDAY))
    )
    rooms = (HEATING_LIMIT_C - felt_c).clip(min=0) * np.where(in_use, 1.0, SETBACK)
    taps = np.where(in_use, 1.0, NIGHT_TAPS)
    if not rooms.any():
        return taps
    return (1 - kind.hot_water_share) * rooms / rooms.sum() + kind.hot_water_share * taps / taps.sum()


def _bdew(kind: BuildingType, air_c: pd.Series) -> np.ndarray:
    bdew = optional("demandlib.bdew", '"pyomo_dhn[profiles]"')
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its own use of pandas
        building = bdew.HeatBuilding(
            air_c.index,
            temperature=air_c.clip(*BDEW_RANGE_C),
            shlp_type=kind.bdew,
            building_class=BDEW_HOMES.get(kind.bdew, 0),
            wind_class=0,
        )
        return np.asarray(building.get_normalized_bdew_profile(), float)
