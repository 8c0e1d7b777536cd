from dataclasses import replace

import numpy as np
import numpy_financial as npf
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import PIPES, make_case, ring_case, school, solve

import pyomo_dhn as dhn
from pyomo_dhn.case.finance import payback_years, rate_of_return, spread

KEYS = {
    "revenue_per_kwh": 0.14,
    "standing_charge": 400,
    "capacity_charge_per_kw": 30,
    "maintenance_share": 0.01,
    "grant_share": 0.3,
    "grant_amount": 20_000,
    "carbon_per_t": 80,
    "co2_kg_per_kwh": 0.2,
    "heat_escalation": 0.02,
    "electricity_escalation": 0.05,
    "revenue_escalation": -0.01,
}
YEAR = pd.DataFrame({"id": ["cold", "mild"], "hours": [1500, 6000], "load": [1, 0.3]})


def designed(case):
    solve(m := dhn.build_model(case))
    return dhn.results(m.network)


def test_each_years_payments_by_hand():
    solve(m := school(consumer={"connection_cost": 5000}, **KEYS))
    results = dhn.results(m.network)
    flow, pipes, plant = results.tables["cash_flow"], results.arcs["cost"].sum(), results.producers.iloc[0]
    sold, lost = 250 * 2500, results.arcs["heat_loss_kw"].sum() * 8760
    pumped, age = plant["head_kpa"] * plant["flow_m3_per_s"] / 0.7 * 2500, np.arange(30)
    yearly = (0.14 * sold + 400 + 30 * 250) * 0.99**age - 0.05 * (sold + lost) * 1.02**age
    yearly -= 0.2 * pumped * 1.05**age + 0.01 * pipes + 80 * 0.2e-3 * (sold + lost)
    assert list(flow["net"]) == pytest.approx([-0.7 * pipes - 5000 + 20_000, *yearly], rel=1e-6)
    expected = {
        "heat_loss_mwh": lost / 1e3,
        "heat_loss_share": lost / (lost + sold),
        "pumping_mwh": pumped / 1e3,
        "co2_t": 0.2e-3 * (sold + lost),
    }
    assert {name: results.summary[name] for name in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_discounted_cash_flow_is_the_models_value_and_the_bound_holds(seed):
    rng = np.random.default_rng(seed)
    keys = {name: value for name, value in KEYS.items() if name == "revenue_per_kwh" or rng.random() < 0.7}
    case = ring_case(interest_rate=(rate := [0, 0.05, 0.02][seed % 3]), years=[30, 17.5][seed // 3], **keys)
    case = replace(
        case,
        periods=YEAR if seed % 2 else None,
        producers=case.producers.assign(co2_kg_per_kwh=[0.3, 0.05]),
        consumers=case.consumers.assign(optional=seed > 3),
    )
    solve(m := dhn.build_model(case))
    summary, net = (results := dhn.results(m.network)).summary, results.tables["cash_flow"]["net"]
    assert npf.npv(rate, net) == pytest.approx(-pyo.value(m.cost), rel=1e-9)
    assert summary["internal_rate_of_return"] == pytest.approx(npf.irr(net), rel=1e-6)
    assert 0 <= summary["gap"] < 0.3


def test_rates_of_return_and_payback():
    for flows in np.c_[np.full(20, -100), np.random.default_rng(0).uniform(1, 60, (20, 8))]:
        assert rate_of_return(flows) == pytest.approx(npf.irr(flows))
    assert rate_of_return(np.array([-5.0, -1.0])) is payback_years(np.array([-5.0, 1.0])) is None
    assert payback_years(np.array([-100.0, 40, 40, 40])) == pytest.approx(2.5)
    assert spread(0.0, 2.5) == pytest.approx([0.4, 0.4, 0.2])


@pytest.mark.parametrize("periods", [None, YEAR])
def test_a_carbon_price_moves_the_load_to_the_clean_plant(periods):
    case = make_case([("A", "B", 50), ("B", "C", 200)], {"B": 300}, {"A": 80, "C": 80})
    case = replace(case, producers=case.producers.assign(co2_kg_per_kwh=[0.3, 0.0]), periods=periods)
    free, priced = (designed(replace(case, settings=case.settings.changed(carbon_per_t=p))) for p in (0, 200))
    assert [list(r.arcs["pipe"].notna()) for r in (free, priced)] == [[True, False], [False, True]]
    assert priced.summary["co2_t"] == pytest.approx(0, abs=1e-3)


def test_a_tiny_clean_plant_is_credited_with_no_more_than_its_share():
    case = make_case([("A", "B", 500)], {"B": 300}, {"A": 80, "B": (80, 5)}, carbon_per_t=500)
    results = designed(replace(case, producers=case.producers.assign(co2_kg_per_kwh=[0.24, 0.0])))
    summary, heat = results.summary, results.producers["heat_kw"]
    assert heat[1] == pytest.approx(5, rel=1e-3)
    expected = 0.24 * (summary["delivered_mwh"] + summary["heat_loss_mwh"]) * heat[0] / heat.sum()
    assert summary["co2_t"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "connected"),
    [
        ({}, 0),
        ({"grant_share": 0.6}, 1),
        ({"standing_charge": 3000}, 1),
        ({"capacity_charge_per_kw": 100}, 1),
        ({"revenue_escalation": 0.03}, 1),
        ({"grant_share": 0.6, "maintenance_share": 0.04}, 0),
    ],
)
def test_each_term_changes_who_is_connected(keys, connected):
    case = make_case([("P", "A", 100)], {"A": 30}, {"P": 80}, revenue_per_kwh=0.1, **keys)
    assert (
        designed(replace(case, consumers=case.consumers.assign(optional=True))).consumers["connected"][0]
        == connected
    )


def test_keys_without_effect_are_named_and_an_excessive_grant_too():
    assert len(ring_case(carbon_per_t=50, revenue_escalation=0.02).warnings) == 2
    solve(m := school(grant_amount=1e7))
    assert "grant" in dhn.results(m.network).summary["warnings"][0]


def test_the_new_terms_leave_their_names_to_the_user():
    m = school()
    m.network.maintenance = pyo.Expression(expr=1e6)
    solve(m)
    assert dhn.results(m.network).summary["total_cost"] == pytest.approx(pyo.value(m.cost))


@pytest.mark.parametrize(
    ("currency", "pipes", "warned"), [("SEK", None, True), ("€", None, False), ("SEK", PIPES, False)]
)
def test_built_in_prices_are_not_passed_off_as_another_currency(currency, pipes, warned):
    solve(m := school(currency=currency, pipes=pipes))
    assert any("are euros" in warning for warning in dhn.results(m.network).summary["warnings"]) == warned
