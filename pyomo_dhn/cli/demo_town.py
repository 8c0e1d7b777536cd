"""The demo: a made-up town, with its weather, three plants to choose from and a tank. The prices are indicative."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..case import Case, synthetic_case
from ..case.practice import with_practice
from ..importers.year import with_year
from ..importers.year.series import DAY_H, PLAIN_YEAR, YEAR_DAYS, YEAR_H, calendar_of

DAYS = 5
STEP_H = 4
SUPPLY_C = 75.0
#: By the generator's load in kW: the type that takes its place, with its peak in kW and its full-load hours.
BUILDINGS = {5.0: ("house", 22.0, 2000), 15.0: ("apartments", 75.0, 2100), 50.0: ("school", 320.0, 1700)}


def demo_town(seed: int) -> Case:
    streets = synthetic_case(plants=3, seed=seed, style="town")
    consumers = pd.DataFrame(
        streets.consumers["peak_kw"].map(BUILDINGS).tolist(),
        columns=["building_type", "peak_kw", "full_load_hours"],
    )
    energy_centre, river, works = streets.producers["node"]
    plants = [
        {
            "id": "boiler",
            "node": energy_centre,
            "heat_per_kwh": 0.095,
            "capacity_cost_per_kw": 130,
            "co2_kg_per_kwh": 0.22,
        },
        {
            "id": "heat pump",
            "node": river,
            "carnot_share": 0.5,
            "capacity_cost_per_kw": 750,
            "fixed_cost": 200_000,
        },
        {"id": "waste heat", "node": works, "heat_per_kwh": 0.02, "max_kw": 700, "capacity_cost_per_kw": 250},
    ]
    producers = pd.DataFrame(plants).assign(supply_c=SUPPLY_C, maintenance_share=0.02)
    producers = producers.fillna({"fixed_cost": 80_000, "co2_kg_per_kwh": 0.0})
    tank = {
        "id": "tank",
        "node": river,
        "max_m3": 1500,
        "fixed_cost": 40_000,
        "cost_per_m3": 350,
        "loss_per_day": 0.005,
    }
    notes: list[str] = []
    settings = with_practice(streets.settings, notes).changed(
        name="demo town",
        design_supply_c=65.0,
        design_return_c=45.0,
        min_supply_c=55.0,
        interest_rate=0.04,
        electricity_co2_kg_per_kwh=0.15,
        maintenance_share=0.005,
    )
    case = replace(
        streets,
        consumers=streets.consumers[["id", "node"]].join(consumers).assign(connection_cost=4000.0),
        producers=producers,
        storages=pd.DataFrame([tank]),
        settings=settings,
        notes=(*streets.notes, *notes),
    )
    return with_year(case, made_up_year(seed), DAYS, STEP_H, profiles="degree-days")


def made_up_year(seed: int) -> pd.DataFrame:
    """A temperate year with cold spells, and electricity that is cheapest at night."""
    random = np.random.default_rng(seed)
    hour = np.arange(YEAR_H)
    season = -np.cos(2 * np.pi * (hour / DAY_H - 18) / YEAR_DAYS)
    daytime = -np.cos(2 * np.pi * (hour - 3) / DAY_H)
    spells = np.convolve(random.normal(size=YEAR_DAYS + 4), np.ones(5) / 5**0.5, "valid")
    air_c = 9.5 + 8.5 * season + 3 * daytime + 3 * np.interp(hour / DAY_H, np.arange(YEAR_DAYS), spells)
    electricity = 0.16 - 0.02 * season + 0.05 * daytime
    return pd.DataFrame({"air_c": air_c, "electricity_per_kwh": electricity}, calendar_of(PLAIN_YEAR))
