"""One design for several futures, and the network against heating each building on its own."""

from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from outside import mixed, staging
from support import audited, designed_folder, make_case, page_text, school, solve

import pyomo_dhn as dhn

slow = pytest.mark.slow
PV = (1 - 1.05**-30) / 0.05
FUTURES = pd.DataFrame({"id": ["lean", "rich"], "probability": [0.7, 0.3], "load_factor": [0.8, 1.1]})


def street(**keys):
    arcs = [("A", "B", 200), ("B", "C", 150), ("C", "D", 30), ("B", "E", 900)]
    return make_case(arcs, {"B": 100, "D": 600, "E": 15}, {"A": 80}, max_gradient_pa_per_m=250, **keys)


def in_doubt(case):
    absent = pd.DataFrame({"consumer": ["cD"], "scenario": "lean", "connected": False})
    consumers = case.consumers.assign(connection_cost=1000)
    return replace(
        case,
        consumers=consumers,
        scenarios=FUTURES.assign(heat_price_factor=[1, 2]),
        consumer_scenarios=absent,
    )


def test_a_service_and_a_connection_are_paid_only_where_they_are_used(tmp_path):
    results = audited(in_doubt(street()), tmp_path)
    assert results.summary["connection"] == pytest.approx(2300)
    assert results.summary["investment"] == pytest.approx(results.arcs["cost"] @ [1, 1, 0.3, 1])


def test_each_future_has_its_cost_and_that_of_a_design_for_it_alone(tmp_path):
    case = in_doubt(street())
    results = audited(case, tmp_path / "both")
    futures = results.tables["scenarios"].set_index("id")
    assert futures["cost"] @ futures["probability"] == pytest.approx(results.summary["total_cost"])
    assert futures["regret"]["lean"] > 100_000
    for name in futures.index:
        alone = replace(
            case,
            scenarios=case.scenarios[case.scenarios["id"] == name].assign(probability=1),
            consumer_scenarios=case.consumer_scenarios[case.consumer_scenarios["scenario"] == name],
        )
        assert futures["hindsight_cost"][name] == pytest.approx(
            audited(alone, tmp_path / name).summary["total_cost"]
        )


def test_a_declared_network_takes_scenarios():
    solve(model := school(scenarios=FUTURES, consumer={"absent_in": "lean", "min_supply_c": 60}))
    heat = {name: pyo.value(kw) for name, kw in model.network.school.heat_kw.items()}
    assert heat == pytest.approx({"peak, lean": 0, "peak, rich": 275})
    assert dhn.results(model.network).tables["scenarios"]["hindsight_cost"][0] == 0
    with pytest.raises(dhn.InputError, match="names the scenario 'poor'"):
        school(scenarios=FUTURES, consumer={"absent_in": ["poor"]})


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"scenarios": FUTURES.assign(probability=[0.7, 0.7])}, "add up to 1.4"),
        ({"scenarios": FUTURES.assign(load_factor=[80, 110])}, "load_factor must be"),
        (
            {"consumer_scenarios": pd.DataFrame({"consumer": ["cD"], "scenario": "lean"})},
            "needs scenarios.csv",
        ),
    ],
)
def test_bad_scenarios_are_named(tables, words):
    with pytest.raises(dhn.InputError, match=words):
        replace(street(), **tables)


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 22), marks=slow)])
def test_the_design_is_that_of_enumeration(seeds, tmp_path):
    for seed in seeds:
        case = staging.district(seed, scenarios=True)
        cost = audited(case, tmp_path / str(seed)).summary["total_cost"]
        assert cost == pytest.approx(staging.cheapest(case), rel=0.005), seed


@pytest.mark.parametrize("seed", [74, *(pytest.param(seed, marks=slow) for seed in (20, 29, 38))])
def test_scenarios_mix_with_the_other_features(seed, tmp_path):
    district = mixed.district(seed, everything=True)
    assert "scenarios" in district.features
    district.write(tmp_path / "given")
    audited(dhn.read_case(tmp_path / "given"), tmp_path)


def for_society(**keys):
    case = street(viewpoint="society", alternative_per_kwh=0.09, alternative_cost_per_kw=800, **keys)
    return replace(case, consumers=case.consumers.assign(optional=True))


def test_society_connects_those_for_whom_the_network_is_cheaper(tmp_path):
    case = for_society(alternative_co2_kg_per_kwh=0.2, co2_kg_per_kwh=0.05, carbon_per_t=100)
    results = audited(case, tmp_path / "free")
    per_kw = 800 + PV * 2500 * (0.09 + 0.02)
    assert results.consumers["connected"].tolist() == [1, 1, 0]
    assert results.summary["alternative_cost"] == pytest.approx(715 * per_kw)
    assert results.summary["social_cost"] == pytest.approx(results.summary["total_cost"] + 15 * per_kw)
    assert results.summary["social_co2_t"] == pytest.approx(results.summary["co2_t"] + 15 * 2.5 * 0.2)
    everybody = audited(replace(case, consumers=case.consumers.assign(optional=False)), tmp_path / "all")
    assert results.summary["social_cost"] < everybody.summary["social_cost"]


def test_an_optional_consumer_needs_an_alternative_for_society():
    case = street(viewpoint="society", revenue_per_kwh=0.1)
    assert any("only among optional" in warning for warning in case.warnings)
    with pytest.raises(dhn.InputError, match="needs an alternative_per_kwh"):
        replace(case, consumers=case.consumers.assign(optional=True))


@pytest.mark.parametrize("kind", ["plain", "charges", "periods", "decades"])
def test_the_break_even_tariff_gives_a_value_of_zero(kind, tmp_path):
    case = street(heat_escalation=0.02)
    if kind == "charges":
        case = street(revenue_per_kwh=0.2, standing_charge=500, revenue_escalation=0.01, grant_share=0.2)
    if kind == "periods":
        case = replace(
            case, periods=pd.DataFrame({"id": ["a", "b"], "hours": [1000, 5000], "load": [1, 0.3]})
        )
    if kind == "decades":
        case = in_doubt(street(revenue_per_kwh=0.2, revenue_escalation=0.02, pipe_lifetime_years=40))
        case = replace(case, consumers=case.consumers.assign(from_year=[0, 7, 2]))
    tariff = audited(case, tmp_path / "first").summary["break_even_per_kwh"]
    solve(model := dhn.build_model(replace(case, settings=case.settings.changed(revenue_per_kwh=tariff))))
    again = dhn.results(model.network)
    assert again.summary["net_present_value"] == pytest.approx(0, abs=1e-6 * again.summary["total_cost"])


def test_the_page_compares_both_ways_and_lists_the_futures(tmp_path):
    text = page_text(designed_folder(in_doubt(for_society()), tmp_path) / "report.html")
    assert all(
        words in text
        for words in ("Each on its own", "cheaper over the term", "breaks even", "With hindsight")
    )
