"""Times a case with three plants, a tank and eight days of six periods, against the same plants at one design point."""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from against_release import measured

import pyomo_dhn as dhn

DAYS = 8
STEPS = 6


def with_three_plants(case):
    """A boiler at its first plant, a heat pump in the far east, and waste heat in the far south."""
    junctions = case.nodes[~case.nodes["id"].isin(case.consumers["node"])].set_index("id")
    first = case.producers.iloc[0]
    plants = {
        "id": ["boiler", "heat pump", "waste heat"],
        "node": [first["node"], junctions["x"].idxmax(), junctions["y"].idxmin()],
        "supply_c": first["supply_c"],
        "heat_per_kwh": [0.13, None, 0.02],
        "carnot_share": [None, 0.5, None],
        "source_c": [None, 0, None],
        "max_kw": [None, None, 0.15 * case.consumers["peak_kw"].sum()],
        "capacity_cost_per_kw": [120, 600, 300],
        "fixed_cost": [5e4, 1e5, 5e4],
    }
    return replace(case, producers=pd.DataFrame(plants))


def with_days_and_tank(case):
    day = np.repeat(np.arange(DAYS), STEPS)
    daytime = np.sin(2 * np.pi * (np.tile(np.arange(STEPS), DAYS) - 0.5) / STEPS)
    is_peak = day == 0
    periods = {
        "id": [f"p{k}" for k in range(DAYS * STEPS)],
        "day": day,
        "hours": np.where(is_peak, 0, 8760 / (DAYS - 1) / STEPS),
        "load": np.linspace(0.8, 0.06, DAYS)[day] * np.where(is_peak, 1, 0.7) * (1 + 0.25 * daytime),
        "air_c": -10 + 3.7 * day + 3 * daytime,
        "electricity_per_kwh": 0.17 + 0.07 * daytime,
    }
    at_heat_pump = case.producers["node"][1]
    tank = {"id": "tank", "node": at_heat_pump, "cost_per_m3": 400, "fixed_cost": 2e4, "loss_per_day": 0.01}
    return replace(
        case,
        producers=case.producers.assign(source_c=None),
        periods=pd.DataFrame(periods),
        storages=pd.DataFrame([tank]),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="a case folder with coordinates")
    point = with_three_plants(dhn.read_case(parser.parse_args().case))
    command = Path(sys.executable).with_name("pyomo-dhn")
    rows = {}
    for name, case in {"one period": point, "days and a tank": with_days_and_tank(point)}.items():
        with tempfile.TemporaryDirectory() as scratch:
            case.write(Path(scratch) / "case")
            rows[name] = measured(command, Path(scratch) / "case", Path(scratch) / "out")
    print(pd.DataFrame(rows).T.round(1).to_string())
