"""The default gap, and what is left of it where the bound is given the design's routes and customers.

usage: gaps.py [CASE...]

Without a case folder, it imports a generated town of 3,000 buildings, whose three plants each have 45 % of its peak.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyomo.environ as pyo
from gis_import import write_town

import pyomo_dhn as dhn

#: From the generated town's own plant, in metres east and north: one beside each of three sides.
PLANT_PLACES = ((-84, 288), (497, 82), (-42, 1571))


def town_with_three_plants() -> dhn.Case:
    with tempfile.TemporaryDirectory() as scratch:
        streets, buildings, plant = map(gpd.read_file, write_town(Path(scratch), 3000))
    shapes = [plant.translate(*place)[0] for place in PLANT_PLACES]
    plants = gpd.GeoDataFrame({"kw": [0.45 * buildings["kw"].sum()] * 3}, geometry=shapes, crs=plant.crs)
    return dhn.import_gis(streets, buildings, plants, load_column="kw", supply_c=80, capacity_column="kw")


def designed(case: dhn.Case) -> dhn.Results:
    model = dhn.build_model(case)
    pyo.SolverFactory("dhn").solve(model)
    return dhn.results(model.network)


def with_routes_of(design: dhn.Results, case: dhn.Case) -> dhn.Case:
    laying = np.where(design.arcs["pipe"].notna(), "required", "forbidden")
    consumers = case.consumers.assign(optional=False, dropped=design.consumers.get("connected", 1) == 0)
    return replace(case, arcs=case.arcs.assign(laying=laying), consumers=consumers)


if __name__ == "__main__":
    print("| Case | Cost | Gap | With the routes known | Seconds |\n|---|---|---|---|---|")
    for case in list(map(dhn.read_case, sys.argv[1:])) or [town_with_three_plants()]:
        began = time.perf_counter()
        design = designed(case)
        seconds = time.perf_counter() - began
        known = designed(with_routes_of(design, case)).summary["gap"]
        summary = design.summary
        figures = f"{summary['total_cost']:,.0f} | {summary['gap']:.1%} | {known:.1%} | {seconds:.1f}"
        print(f"| {case.settings.name} | {figures} |")
