"""The lower bound with flows, periods and optional consumers, against enumeration."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from enumeration import cheapest_radial_design
from outside import bounded
from support import audited, make_case, page_text, random_case, run, school, solve

import pyomo_dhn as dhn
from pyomo_dhn.design.bounds.least_cost import LowerBound, lower_bound
from pyomo_dhn.design.problem.reader import read_district


@pytest.mark.parametrize("seed", [2, 3, *(pytest.param(k, marks=pytest.mark.slow) for k in (0, 1, 4, 5))])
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
    narrowed = solve(dhn.build_model(case), gap=0.98 * usual).extra_info
    assert narrowed["gap"] <= 0.98 * usual < 0.02 and not narrowed["warnings"]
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


@pytest.mark.parametrize("seed", [3, *(pytest.param(k, marks=pytest.mark.slow) for k in (0, 1, 2, 4, 5))])
def test_with_optional_consumers_the_bound_lies_close_to_the_best_choice(seed):
    case, least = bounded.optional(seed)
    m = dhn.build_model(case)
    outcome, summary = solve(m), dhn.results(m.network).summary
    settings = case.settings
    margin = (
        settings.present_value * settings.full_load_hours * (settings.revenue_per_kwh - settings.heat_per_kwh)
    )
    assert -least <= summary["value_bound"] == -outcome.problem.lower_bound
    assert summary["value_bound"] < -least + 0.06 * margin * case.consumers["peak_kw"].sum()
    if summary["total_cost"]:
        assert summary["gap"] * summary["total_cost"] == pytest.approx(
            summary["value_bound"] - summary["net_present_value"]
        )
    m.cost.deactivate()
    m.value = pyo.Objective(expr=m.network.net_present_value, sense=pyo.maximize)
    assert solve(m).problem.upper_bound == pytest.approx(summary["value_bound"])


@pytest.mark.parametrize(
    "seed", [0, 2, 3, 7, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (4, 6, 8, 10, 18))]
)
def test_no_kind_of_district_has_a_bound_above_its_optimum(seed):
    case, least = bounded.KINDS[seed % len(bounded.KINDS)](seed)
    assert 0.7 * least < bounded.tightest_bound(case) <= least


@pytest.mark.parametrize(("peak_kw", "length_m"), [(500, 300), (20, 600), (5, 2000)])
def test_the_floor_on_heat_loss_holds_however_much_the_water_cools(peak_kw, length_m):
    """One pipe in the ground and free pumping, so that its heat loss is the whole cost."""
    case = make_case(
        [("P", "H", length_m)], {"H": peak_kw}, {"P": 80}, fixed_return_c=45, electricity_per_kwh=0
    )
    case = replace(case, arcs=case.arcs.assign(existing_pipe="L"))
    solve(m := dhn.build_model(case))
    summary = dhn.results(m.network).summary
    assert summary["total_cost"] == pytest.approx(summary["heat_loss"])
    assert 0 <= summary["gap"] < (0.02 if peak_kw == 500 else 0.25)


def test_heat_is_priced_in_merit_order_under_the_capacities():
    """Two plants at the building, so that the dispatch is the whole cost: 60 kW are cheap, and 40 kW dear."""
    case = make_case([("P", "Q", 100)], {"P": 100}, {"P": 80}, electricity_per_kwh=0)
    plants = {
        "id": ["base", "peak"],
        "node": "P",
        "supply_c": 80,
        "max_kw": [60, 200],
        "heat_per_kwh": [0.02, 0.1],
    }
    periods = pd.DataFrame({"id": ["cold", "mild"], "hours": [2000, 6760], "load": [1, 0.3]})
    case = replace(
        case, producers=pd.DataFrame(plants).assign(capacity_cost_per_kw=[300, 50]), periods=periods
    )
    yearly = 2000 * (60 * 0.02 + 40 * 0.1) + 6760 * 30 * 0.02
    by_hand = case.settings.present_value * yearly + 60 * 300 + 40 * 50
    assert solve(dhn.build_model(case)).problem.lower_bound == pytest.approx(by_hand)


def test_a_wide_gap_says_where_it_lies():
    """The bound knows no limit on the head, which here takes a far wider pipe."""
    m = school(length_m=3000, peak_kw=300, max_head_kpa=52, design_dp_kpa=50)
    figures = solve(m).extra_info
    parts = figures["gap_parts"]
    assert sum(parts.values()) == pytest.approx(figures["gap"]) and max(parts, key=parts.get) == "operation"
    assert "lie in the pipes' sizes" in figures["warnings"][0]
    assert "gap_parts" not in solve(school()).extra_info


def test_an_exchanger_that_must_be_paid_for_is_no_doubt_about_the_plants():
    """The one plant gives what is taken and lost, and the exchanger passes on what is taken and lost behind it."""
    case = make_case([("P", "A", 3000), ("B", "H", 50)], {"H": 300}, {"P": 90}, max_head_kpa=60)
    station = {"id": ["x"], "primary_node": "A", "secondary_node": "B", "supply_c": 80, "cost_per_kw": 900}
    case = replace(case, heat_exchangers=pd.DataFrame(station).assign(pressure_loss_kpa=50))
    parts = solve(dhn.build_model(case)).extra_info["gap_parts"]
    assert parts["plants"] < 0.005 and parts["operation"] > 0.15


def test_the_bound_does_not_draw_for_nothing_on_a_plant_that_is_left_out():
    """P and Q are both needed, unless R gets its long feed. Every design has 600 m of pipe or more."""
    arcs = [("P", "A", 50), ("Q", "A", 50), ("A", "H", 600), ("R", "H", 900)]
    case = make_case(arcs, {"A": 10, "H": 90}, {"P": (80, 70), "Q": (80, 70), "R": 80})
    bound = solve(dhn.build_model(case)).problem.lower_bound
    assert 600 * case.pipes["cost_per_m"].min() < bound <= cheapest_radial_design(case)[0]


def test_the_bound_rules_out_a_long_way_round_and_never_an_arc_of_the_optimum():
    case = make_case([("P", "A", 100), ("A", "H", 100), ("P", "H", 900)], {"A": 50, "H": 100}, {"P": 80})
    bound = lower_bound(read_district(dhn.build_model(case)), np.inf, lambda: False)
    assert bound.rules_out(cheapest_radial_design(case)[0]).tolist() == [False, False, True]


def test_a_seed_gives_one_bound():
    case = dhn.synthetic_case(20, 2, 1, "town")
    assert (
        solve(dhn.build_model(case)).problem.lower_bound == solve(dhn.build_model(case)).problem.lower_bound
    )


def test_water_that_an_exchanger_cools_further_needs_less_pipe(tmp_path):
    case = make_case([("P", "A", 2000), ("B", "H", 50)], {"H": 2000}, {"P": 95}, fixed_drop_k=20)
    station = pd.DataFrame({"id": ["x"], "primary_node": "A", "secondary_node": "B", "supply_c": 60})
    assert 0 < audited(replace(case, heat_exchangers=station), tmp_path).summary["gap"] < 0.3


@pytest.mark.parametrize("laying", [None, "required"])
def test_a_service_counts_only_in_the_futures_that_use_it(laying, tmp_path):
    case = make_case(
        [("P", "A", 50), ("A", "H", 400), ("Q", "A", 300)], {"A": 50, "H": 50}, {"P": (80, 70), "Q": 80}
    )
    case = replace(
        case,
        arcs=case.arcs.assign(kind=[None, "service", "service"], laying=[None, laying, None]),
        scenarios=pd.DataFrame({"id": ["all", "few"], "probability": [0.2, 0.8]}),
        consumer_scenarios=pd.DataFrame({"consumer": ["cH"], "scenario": "few", "connected": False}),
    )
    assert 0 < audited(case, tmp_path).summary["gap"] < 0.6


def test_a_bound_that_a_design_beats_is_withheld(monkeypatch):
    monkeypatch.setattr(LowerBound, "value", 1e9)
    figures = solve(school()).extra_info
    assert figures["lower_bound"] is None and "is withheld" in figures["warnings"][0]


def test_a_design_without_a_bound_says_why():
    assert "no_bound" not in solve(school()).extra_info
    hurried = pyo.SolverFactory("dhn").solve(school(), time_limit=1e-9)
    assert "cut short" in hurried.extra_info["no_bound"]
    (m := school()).cost.set_value(2 * m.network.total_cost)
    assert "is your own" in solve(m).extra_info["no_bound"]
    (m := school()).network.main.inner_diameter_m.fix(m.network.catalogue.diameter[5])
    assert "no_bound" not in solve(m).extra_info


def test_the_console_and_the_page_say_why_there_is_no_bound(tmp_path, capsys):
    make_case([("P", "H", 100)], {"H": 50}, {"P": 80}, ambient_c=25).write(tmp_path / "case")
    assert run("design", tmp_path / "case", "--out", tmp_path / "result") == 0
    reason = "since the ground is warmer than the rooms"
    assert reason in capsys.readouterr().out
    assert reason in page_text(tmp_path / "result" / "report.html")
