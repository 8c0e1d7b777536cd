"""A town on a slope of 150 m, which PN 16 pipe cannot serve as one pressure zone, designed as two."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pyomo.environ as pyo
from shapely import LineString, Point, box

import pyomo_dhn as dhn

LENGTH_M, RELIEF_M = 1200, 150


def layer(shapes, **attributes):
    frame = gpd.GeoDataFrame(attributes or None, geometry=shapes, crs=25832)
    return frame.set_geometry(frame.translate(560_000, 5_560_000))


def street(*points):
    return LineString([(x, y, RELIEF_M * x / LENGTH_M) for x, y in points])


def hillside(**layers):
    """Three streets climb from the plant, and five run across them."""
    across = range(0, LENGTH_M + 1, 300)
    streets = [street((0, y), (LENGTH_M, y)) for y in (-150, 0, 150)] + [
        street((x, -150), (x, 150)) for x in across
    ]
    places = [Point(x + side, y) for x in across for side in (-15, 15) for y in (-120, -80, -40, 40, 80, 120)]
    buildings = layer(places, kw=np.random.default_rng(0).uniform(20, 120, len(places)).round())
    case = dhn.import_gis(
        layer(streets), buildings, layer([Point(-20, 0)]), load_column="kw", supply_c=90, **layers
    )
    return replace(case, settings=case.settings.changed(max_pressure_kpa=1600, boiling_margin_kpa=150))


def stations():
    exchanger = layer([Point(700, 0)], id=["halfway"], supply_c=80, fixed_cost=60_000, cost_per_kw=25)
    return {"zones": layer([box(700, -200, 1300, 200)]), "heat_exchangers": exchanger}


if __name__ == "__main__":
    solver = pyo.SolverFactory("dhn")
    refusal = solver.solve(dhn.build_model(hillside()), time_limit=3).solver.termination_message
    print("As one zone:", refusal)

    model = dhn.build_model(hillside(**stations()))
    pyo.assert_optimal_termination(solver.solve(model))
    results = dhn.results(model.network)
    print(
        f"As two: {results.summary['total_cost']:,.0f} EUR, at most {results.nodes['supply_kpa'].max():,.0f} kPa"
    )
    print(results.tables["heat_exchangers"].iloc[0].to_string())
    dhn.write_report(results, "two-zones.html")
