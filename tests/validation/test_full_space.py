from dataclasses import replace

import pyomo.environ as pyo
import pytest
from support import (
    benchmark,
    build_everything,
    make_case,
    random_case,
    ring_case,
    school,
    solve,
    worst_violation,
)

import pyomo_dhn as dhn
from pyomo_dhn.engine import optimize

PAPER = {"friction": "cheng", "friction_per_w": 1e5, "heat_tolerance": 0.05, "electricity_per_kwh": 0}
LIMITS = {"max_gradient_pa_per_m": 150, "max_head_kpa": 160, "heat_tolerance": 0.05}
CASES = {
    "tree": random_case(1, chords=0, **LIMITS),
    "tree at the paper's costs": random_case(2, nodes=9, chords=0, **PAPER),
    "one loop": make_case(
        [("A", "B", 150), ("B", "C", 90), ("A", "C", 200)], {"B": 300, "C": 420}, {"A": 75}, **PAPER
    ),
    "two plants": make_case(
        [("A", "B", 300), ("B", "C", 200)], {"B": 500}, {"A": (80, 300), "C": (75, 300)}, **LIMITS
    ),
    "two loops, two plants": ring_case(**PAPER),
}
# Left free, a loop has a local optimum for each arc that could shrink to the smallest size. That is a choice
# of layout, so it is made beforehand.
RING_CLOSERS = {"one loop": {"a1": 0.05}, "two loops, two plants": {"a1": 0.03, "a4": 0.03}}


@pytest.mark.parametrize("formulation", ["demand", "valve"])
@pytest.mark.parametrize("name", CASES)
def test_both_routes_reach_one_optimum(name, formulation):
    m = build_everything(dhn.build_model(CASES[name], formulation))
    for arc, diameter in RING_CLOSERS.get(name, {}).items():
        m.network.arc[arc].inner_diameter_m.fix(diameter)
    table = dhn.compare(m)
    assert set(table["termination"]) == {"convergenceCriteriaSatisfied"}, table.T
    assert table["cost"]["dhn"] == pytest.approx(table["cost"]["dhn_full_space"], rel=1e-3)
    assert table["violation"].max() < 1e-4
    assert table["variables"]["dhn"] < table["variables"]["dhn_full_space"] / 2


@pytest.mark.parametrize("periods", [1, 3])
def test_multipliers_in_the_aggregate_reach_the_same_optimum(monkeypatch, periods):
    monkeypatch.setattr(optimize, "LARGE", 10)
    m = dhn.build_model(benchmark("full_space").radial_town(30, periods))
    table = dhn.compare(m)
    assert set(table["termination"]) == {"convergenceCriteriaSatisfied"}, table.T
    assert table["cost"]["dhn"] == pytest.approx(table["cost"]["dhn_full_space"], rel=1e-5)
    assert table["violation"].max() < 1e-4
    assert table["constraints"]["dhn"] <= periods


@pytest.mark.parametrize(("first", "second"), [("dhn", "dhn_full_space"), ("dhn_full_space", "dhn")])
def test_each_accepts_the_others_optimum(first, second):
    m = build_everything(dhn.build_model(ring_case(**PAPER)))
    solve(m, first, relax=True)
    cost = pyo.value(m.cost)
    assert dhn.results(m.network).summary["status"] == "relaxed"
    solve(m, second, relax=True, warmstart=True)
    assert pyo.value(m.cost) == pytest.approx(cost, rel=1e-3)


def test_full_space_lands_on_the_catalogue_above_its_relaxation():
    m, costs = school(max_gradient_pa_per_m=250), []
    for relax in (True, False):
        assert solve(m, "dhn_full_space", relax=relax).extra_info["pyomo_violation"] < 1e-6
        costs.append((pyo.value(m.cost), pyo.value(m.network.main.gradient_pa_per_m)))
    assert costs[0][1] == pytest.approx(250)
    assert costs[0][0] < costs[1][0]
    assert dhn.results(m.network).arcs["pipe"][0] == "DN40"


@pytest.mark.parametrize("formulation", ["demand", "valve"])
def test_the_nl_file_holds_the_same_equations(tmp_path, formulation):
    """CasADi's own NL reader evaluates the file at our solution."""
    import casadi

    case = ring_case(**LIMITS)
    m = dhn.build_model(replace(case, settings=case.settings.changed(max_head_kpa=500)), formulation)
    solve(m)
    assert worst_violation(m) < 1e-6
    m.write(str(tmp_path / "model.nl"), io_options={"export_defined_variables": False})
    nlp = casadi.NlpBuilder()
    nlp.import_nl(str(tmp_path / "model.nl"))
    cost, rows = casadi.Function("nl", [casadi.vertcat(*nlp.x)], [nlp.f, casadi.vertcat(*nlp.g)])(nlp.x_init)
    assert float(cost) == pytest.approx(pyo.value(m.cost))
    assert all(
        lo - 1e-5 <= g <= up + 1e-5 for lo, g, up in zip(nlp.g_lb, rows.full().ravel(), nlp.g_ub, strict=True)
    )


@pytest.mark.parametrize("nudge", [5, 7, 8, 9, 10])
def test_an_optimum_with_pipes_at_rest_is_reached_whatever_the_rounding(nudge):
    """A change in the ninth digit stands for another processor's arithmetic. The full space ends at this cost."""
    m = build_everything(dhn.build_model(CASES["two loops, two plants"]))
    m.network.consumer["cB"].peak_kw = 80 * (1 + 1e-9 * nudge)
    for arc, diameter in RING_CLOSERS["two loops, two plants"].items():
        m.network.arc[arc].inner_diameter_m.fix(diameter)
    solve(m, relax=True)
    assert pyo.value(m.cost) == pytest.approx(1_420_087, rel=1e-5)
