"""Small districts of every kind, each with the cost of a design that no bound may exceed.

usage: bounded.py FIRST_SEED LAST_SEED

That cost is the optimum by an enumeration which shares no search with the package. Exits 1 if a bound is above it.
"""

import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo

sys.path.insert(0, str(Path(__file__).parents[1]))

from enumeration import cheapest_radial_design
from outside import siting, staging, year
from support import make_case, random_case

import pyomo_dhn as dhn

SITING = dhn.Settings(design_supply_c=60, design_return_c=40, max_gradient_pa_per_m=250)


def designed_cost(case):
    model = dhn.build_model(case)
    solved = pyo.check_optimal_termination(pyo.SolverFactory("dhn").solve(model))
    return pyo.value(model.cost) if solved else np.inf


def plain(seed):
    """Also with long, lightly loaded streets, where the water arrives cold, and with dear heat."""
    rng = np.random.default_rng(seed)
    settings = {"heat_per_kwh": float(rng.choice([0.05, 0.3])), "max_gradient_pa_per_m": 250}
    case = random_case(seed, nodes=5, chords=3, plants=1 + seed % 2, **settings)
    arcs = case.arcs.assign(length_m=case.arcs["length_m"] * rng.choice([1, 5]))
    consumers = case.consumers.assign(
        peak_kw=case.consumers["peak_kw"] * rng.choice([0.1, 1], len(case.consumers))
    )
    case = replace(case, arcs=arcs, consumers=consumers)
    return case, cheapest_radial_design(case)[0]


def optional(seed):
    case = random_case(seed, nodes=5, chords=2, max_gradient_pa_per_m=250)
    consumers = case.consumers.assign(peak_kw=case.consumers["peak_kw"] * (case.consumers["node"] != "n0"))
    settings, least = case.settings, 0.0
    price, loaded = 0.08 + 0.01 * (seed % 7), np.flatnonzero(consumers["peak_kw"] > 0)
    margin = settings.present_value * settings.full_load_hours * (price - settings.heat_per_kwh)
    for choice in list(product([0, 1], repeat=len(loaded)))[1:]:
        peaks = consumers["peak_kw"] * consumers.index.isin(loaded[np.array(choice, bool)])
        cost = cheapest_radial_design(replace(case, consumers=consumers.assign(peak_kw=peaks)))[0]
        least = min(least, cost - margin * peaks.sum())
    settings = settings.changed(revenue_per_kwh=price)
    return replace(case, consumers=consumers.assign(optional=True), settings=settings), least


def pumps(seed):
    rng = np.random.default_rng(seed)
    case = random_case(seed, nodes=5, max_head_kpa=float(rng.uniform(80, 250)))
    stations = {
        "id": ["u", "v"],
        "arc": rng.choice(case.arcs["id"], 2, replace=False),
        "max_lift_kpa": rng.uniform(100, 600, 2),
        "efficiency": rng.uniform(0.55, 0.85, 2),
        "fixed_cost": rng.uniform(5e3, 1.2e5, 2),
    }
    arcs = case.arcs.assign(length_m=4 * case.arcs["length_m"])
    case = replace(case, arcs=arcs, pumps=pd.DataFrame(stations).assign(cost_per_kw=2000, optional=True))
    return case, cheapest_radial_design(case)[0]


def exchanger(seed):
    """Every choice of sizes, each simulated."""
    rng = np.random.default_rng(seed)
    arcs = [("P", "A", rng.uniform(100, 900)), ("B", "H", rng.uniform(100, 900))]
    case = make_case(arcs, {"A": rng.uniform(20, 300), "H": rng.uniform(20, 300)}, {"P": 90})
    law = [{}, {"fixed_drop_k": 20}, {"fixed_return_c": 45}][seed % 3]
    case = replace(case, consumers=case.consumers.assign(**law))
    station = {"id": ["x"], "primary_node": "A", "secondary_node": "B", "supply_c": rng.uniform(60, 85)}
    prices = {"fixed_cost": rng.uniform(0, 5e4), "cost_per_kw": rng.uniform(0, 200)}
    case = replace(case, heat_exchangers=pd.DataFrame(station | prices))
    choices = product(case.pipes["name"][:3], repeat=2)
    return case, min(designed_cost(replace(case, arcs=case.arcs.assign(new_pipe=names))) for names in choices)


def plants(seed):
    case = year.small_district(seed)
    return case, year.cheapest(case).cost


def sites(seed):
    """With tanks. Each choice of sites is designed by the package."""
    given = siting.tables(seed)
    costs = [designed_cost(dhn.Case(**tables, settings=SITING)) for tables in siting.restrictions(given)]
    return dhn.Case(**given, settings=SITING), min(costs)


def stages(seed):
    case = staging.district(seed)
    return case, staging.cheapest(case)


def scenarios(seed):
    case = staging.district(seed, scenarios=True)
    return case, staging.cheapest(case)


KINDS = (plain, optional, pumps, exchanger, plants, sites, stages, scenarios, plain, plants)


def tightest_bound(case):
    """None where there is no design, and infinite where the solver has found it too high itself."""
    figures = pyo.SolverFactory("dhn").solve(dhn.build_model(case), gap=0.0).extra_info
    is_withheld = any("is withheld" in warning for warning in figures.get("warnings", ()))
    return np.inf if is_withheld else figures.get("lower_bound")


if __name__ == "__main__":
    above = []
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        kind = KINDS[seed % len(KINDS)]
        case, least = kind(seed)
        bound = tightest_bound(case) if np.isfinite(least) else None
        if bound is not None and bound > least + 1e-9 * abs(least):
            above.append(seed)
        print(seed, kind.__name__, least, bound, flush=True)
    print(f"above the optimum: {above}")
    sys.exit(bool(above))
