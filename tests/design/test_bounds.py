"""The lower bound with flows, periods and optional consumers, against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from enumeration import cheapest_radial_design
from support import random_case, school, solve

import pyomo_dhn as dhn


@pytest.mark.parametrize("seed", range(6))
def test_the_tightest_bound_lies_under_the_optimum(seed):
    case = random_case(seed, nodes=6, chords=4, plants=1 + seed % 2, max_gradient_pa_per_m=250)
    if seed >= 3:
        loaded = case.consumers["node"][case.consumers["peak_kw"] > 0]
        case = replace(case, nodes=case.nodes.assign(transit=case.nodes["id"] != loaded.iloc[-1]))
    usual, tight = (solve(dhn.build_model(case), gap=gap).problem.lower_bound for gap in (1.0, 0.0))
    assert usual <= tight <= cheapest_radial_design(case)[0]


@pytest.mark.slow
def test_a_wanted_gap_is_met_or_warned_of():
    case = dhn.synthetic_case(40, 1, 0, "town")
    usual = solve(dhn.build_model(case), gap=1.0).extra_info["gap"]
    narrowed = solve(dhn.build_model(case), gap=0.9 * usual).extra_info
    assert narrowed["gap"] <= 0.9 * usual and not narrowed["warnings"]
    assert "could not be narrowed" in solve(school(), gap=0.0).extra_info["warnings"][0]
    (m := school()).cost.set_value(2 * m.network.total_cost)
    assert "has no effect" in solve(m, gap=0.01).extra_info["warnings"][0]


@pytest.mark.parametrize("seed", range(3))
def test_with_periods_the_bound_lies_under_every_size(seed):
    periods = pd.DataFrame({"id": ["cold", "mild"], "hours": [2000, 6760], "load": [1, 0.2 + 0.2 * seed]})
    bound, costs = solve(school(periods=periods, peak_kw=100 + 200 * seed)).problem.lower_bound, []
    for diameter in school().network.catalogue.diameter[:8]:
        (m := school(periods=periods, peak_kw=100 + 200 * seed)).network.main.inner_diameter_m.fix(diameter)
        solve(m)
        costs.append(pyo.value(m.cost))
    assert 0.9 * min(costs) < bound <= min(costs)


@pytest.mark.parametrize("seed", range(6))
def test_with_optional_consumers_the_bound_lies_under_every_choice(seed):
    case = random_case(seed, nodes=5, chords=2, max_gradient_pa_per_m=250)
    consumers = case.consumers.assign(peak_kw=case.consumers["peak_kw"] * (case.consumers["node"] != "n0"))
    settings, best = case.settings, 0.0
    price, loaded = 0.08 + 0.01 * seed, np.flatnonzero(consumers["peak_kw"] > 0)
    margin = settings.present_value * settings.full_load_hours * (price - settings.heat_per_kwh)
    for choice in list(product([0, 1], repeat=len(loaded)))[1:]:
        peaks = consumers["peak_kw"] * consumers.index.isin(loaded[np.array(choice, bool)])
        cost = cheapest_radial_design(replace(case, consumers=consumers.assign(peak_kw=peaks)))[0]
        best = max(best, margin * peaks.sum() - cost)
    case = replace(
        case, consumers=consumers.assign(optional=True), settings=settings.changed(revenue_per_kwh=price)
    )
    m = dhn.build_model(case)
    outcome, summary = solve(m), dhn.results(m.network).summary
    assert (
        best
        <= summary["value_bound"]
        == -outcome.problem.lower_bound
        < best + 0.15 * margin * consumers["peak_kw"].sum()
    )
    if summary["total_cost"]:
        assert summary["gap"] * summary["total_cost"] == pytest.approx(
            summary["value_bound"] - summary["net_present_value"]
        )
    m.cost.deactivate()
    m.value = pyo.Objective(expr=m.network.net_present_value, sense=pyo.maximize)
    assert solve(m).problem.upper_bound == pytest.approx(summary["value_bound"])
