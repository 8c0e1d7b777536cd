"""Designs of the benchmark cases, judged by the referee."""

import pyomo.environ as pyo
import pytest
from support import SHARED, needs_shared, refereed, solve

import pyomo_dhn as dhn

pytestmark = needs_shared
BEST_KNOWN = {"two-plants-16": 2_155_512, "paper-160": 61_371_089, "village-200": 7_226_149}


def model(name, formulation="demand"):
    return dhn.build_model(dhn.read_case(SHARED / "cases" / name), formulation)


@pytest.mark.parametrize(("name", "ratio"), [("village-200", 1.02), ("paper-160", 1.055)])
@pytest.mark.slow
def test_continuation(name, ratio, tmp_path):
    m = model(name)
    assert solve(m, method="continuation").extra_info["origin"] == "continuation"
    assert refereed(m, tmp_path)["total_cost"] <= ratio * BEST_KNOWN[name]


@pytest.mark.parametrize("method", ["continuation", "auto"])
@pytest.mark.slow
def test_a_minimum_diameter_and_a_cap_hold(method, tmp_path):
    m = model("paper-160")
    arc, plant = m.network.arc["a7"], m.network.producer["plant1"]
    m.wide = pyo.Constraint(expr=arc.inner_diameter_m >= 0.18)
    m.cap = pyo.Constraint(expr=plant.heat_kw <= 600)
    solve(m, method=method)
    refereed(m, tmp_path)
    assert arc.inner_diameter_m.value >= 0.2
    assert plant.heat_kw.value <= 600


@pytest.mark.slow
def test_the_papers_method(tmp_path):
    m = model("paper-160", "valve")
    figures = solve(m, method="paper").extra_info
    assert (figures["origin"], figures["design_variables"]) == ("paper", 632)
    assert refereed(m, tmp_path)["total_cost"] <= 1.08 * BEST_KNOWN["paper-160"]


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_auto(name, tmp_path):
    m = model(name)
    bound = solve(m).problem.lower_bound
    assert 0.9 * BEST_KNOWN[name] < bound < refereed(m, tmp_path)["total_cost"] <= 1.0005 * BEST_KNOWN[name]
