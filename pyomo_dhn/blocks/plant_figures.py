"""Each plant's size and year, for the results."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..engine.evaluate import evaluate
from .business import reported_weights
from .design_point import yearly_hours
from .producer import KWH_PER_MWH

#: Less heat is a solver's noise.
NO_HEAT_KW = 1e-3
#: The last three stand only where some plant has them.
COLUMNS = (
    "built",
    "installed_kw",
    "yearly_mwh",
    "heat_share",
    "full_load_hours",
    "cost",
    "seasonal_cop",
    "electricity_mwh",
    "power_mwh",
)
_ALWAYS = 6


def plant_figures(network: Any, plants: list[Any], heat_kw: np.ndarray) -> pd.DataFrame:
    """A row for each plant. `heat_kw` has a column for each situation, and zeros for a plant that is deactivated."""
    hours = plant_hours_by_situation(network) * reported_weights(network)
    rows = [_figures(plant, own_kw, hours) for plant, own_kw in zip(plants, heat_kw, strict=True)]
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    table["heat_share"] = table["yearly_mwh"] / (table["yearly_mwh"].sum() or np.nan)
    unused = [name for name in COLUMNS[_ALWAYS:] if table[name].isna().all()]
    return table.drop(columns=unused)


def plant_hours_by_situation(network: Any) -> np.ndarray:
    return np.array([yearly_hours(network, s) if s.hours is None else s.hours for s in network.situations])


def _figures(plant: Any, heat_kw: np.ndarray, hours: np.ndarray) -> dict[str, float]:
    def yearly_mwh(name: str) -> float:
        return float(hours @ evaluate(plant.component(name).values())) / KWH_PER_MWH * plant.active

    gives_heat = heat_kw.max() > NO_HEAT_KW
    installed_kw = _installed_kw(plant, heat_kw)
    heat_mwh = float(hours @ heat_kw) / KWH_PER_MWH
    built = plant.component("built")
    figures = {
        "built": int(gives_heat if built is None else plant.active and built.value > 0.5),
        "installed_kw": installed_kw,
        "yearly_mwh": heat_mwh,
        "full_load_hours": KWH_PER_MWH * heat_mwh / installed_kw if gives_heat else np.nan,
        "cost": pyo.value(plant.cost) * plant.active,
    }
    if plant.is_heat_pump:
        bought_mwh = yearly_mwh("electricity_kw")
        figures["electricity_mwh"] = bought_mwh
        figures["seasonal_cop"] = heat_mwh / bought_mwh if gives_heat and bought_mwh > 0 else np.nan
    if plant.component("power_kw") is not None:
        figures["power_mwh"] = yearly_mwh("power_kw")
    return figures


def _installed_kw(plant: Any, heat_kw: np.ndarray) -> float:
    """Without a price on its capacity, the least that gives this heat."""
    if plant.component("installed_kw") is not None:
        return plant.installed_kw.value * plant.active
    return least_size_kw(plant, heat_kw)


def least_size_kw(plant: Any, heat_kw: np.ndarray) -> float:
    on_hand = np.array([pyo.value(plant.on_hand(situation)) for situation in plant.network.situations])
    return float((heat_kw[on_hand > 0] / on_hand[on_hand > 0]).max(initial=0))
