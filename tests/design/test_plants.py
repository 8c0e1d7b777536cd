"""Sites, heat pumps, least outputs and caps, against closed forms, enumeration and oemof.solph."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from outside import mixed, siting
from support import audited, make_case, school, solve

import pyomo_dhn as dhn

PV = siting.PRESENT_VALUE
SETTINGS = dhn.Settings(design_supply_c=60, design_return_c=40, max_gradient_pa_per_m=250)
SEASONS = pd.DataFrame(
    {
        "id": ["peak", "winter", "summer"],
        "hours": [0, 3000, 5760],
        "load": [1, 0.6, 0.1],
        "air_c": [-12, 2, 15],
    }
)
slow = pytest.mark.slow


def two_plants(first, second, periods=SEASONS, **keys):
    """A building of 400 kW between a boiler and another plant."""
    case = make_case([("A", "B", 100), ("B", "C", 100)], {"B": 400}, {"A": 75, "C": 75}, **keys)
    plants = pd.DataFrame([first, second]).assign(id=["boiler", "other"], node=["A", "C"], supply_c=75)
    return replace(case, producers=plants, periods=periods)


def designed(case):
    """The results, or None."""
    model = dhn.build_model(case)
    outcome = pyo.SolverFactory("dhn").solve(model)
    return dhn.results(model.network) if pyo.check_optimal_termination(outcome) else None


def heats(results):
    return results.tables["producers_by_period"].pivot(index="period", columns="id", values="heat_kw")


def sites(results):
    tanks = results.tables.get("storages", pd.DataFrame({"id": [], "installed": []}))
    return {*results.producers.query("built > 0")["id"], *tanks.query("installed > 0")["id"]}


def test_a_heat_pump_buys_its_heat_over_its_cop():
    m = school(supply_c=60, producer={"carnot_share": 0.5}, periods=SEASONS, electricity_co2_kg_per_kwh=0.4)
    solve(m)
    results = dhn.results(m.network)
    heat_kw = heats(results)["boiler"]
    kwh = 3000 * heat_kw["winter"] / (0.5 * 333.15 / 58) + 5760 * heat_kw["summer"] / (0.5 * 333.15 / 45)
    summary = results.summary
    assert summary["heat_pump_power"] == pytest.approx(PV * 0.2 * kwh)
    assert summary["production"] == 0
    assert summary["co2_t"] == pytest.approx(0.4 * (kwh / 1e3 + summary["pumping_mwh"]))
    assert results.producers["seasonal_cop"][0] == pytest.approx(
        1e3 * results.producers["yearly_mwh"][0] / kwh
    )


@pytest.mark.parametrize("source_c", [58, 60, 90])
def test_no_cop_is_above_ten(source_c):
    m = school(supply_c=60, producer={"carnot_share": 0.5, "source_c": source_c})
    assert pyo.value(m.network.boiler.cop) == pytest.approx(10)


def test_a_heat_pump_without_a_source_is_named():
    with pytest.raises(dhn.InputError, match="producers.csv, row 3: heat pump 'other' needs a source_c"):
        dhn.build_model(two_plants({}, {"carnot_share": 0.5}, SEASONS.drop(columns="air_c")))


@pytest.mark.parametrize(("fixed_cost", "built"), [(100_000, 1), (2_000_000, 0)])
def test_a_site_is_built_if_it_saves_its_fixed_cost(fixed_cost, built, tmp_path):
    other = {"heat_per_kwh": 0.02, "fixed_cost": fixed_cost, "maintenance_share": 0.01}
    results = audited(two_plants({"heat_per_kwh": 0.08}, other), tmp_path)
    assert results.producers["built"].tolist() == [1 - built, built]
    assert results.summary["capacity"] == built * fixed_cost
    assert results.summary["maintenance"] == pytest.approx(PV * 0.01 * built * fixed_cost)


def test_only_one_of_two_sites_is_built(tmp_path):
    base = {"heat_per_kwh": 0.02, "capacity_cost_per_kw": 1500}
    peak = {"heat_per_kwh": 0.08, "capacity_cost_per_kw": 50}
    assert sites(designed(two_plants(peak, base))) == {"boiler", "other"}
    assert sites(audited(two_plants(peak | {"one_of": "x"}, base | {"one_of": "x"}), tmp_path)) == {"other"}


def test_a_plant_stays_off_under_its_least_output(tmp_path):
    heat_kw = heats(
        audited(two_plants({"heat_per_kwh": 0.08}, {"heat_per_kwh": 0.02, "min_kw": 100}), tmp_path)
    )
    assert heat_kw["other"]["summer"] == 0
    assert heat_kw["boiler"]["winter"] == 0


@pytest.mark.parametrize("periods", [SEASONS, None], ids=["periods", "one design point"])
def test_a_yearly_cap_is_used_up(periods, tmp_path):
    results = audited(
        two_plants({"heat_per_kwh": 0.1}, {"heat_per_kwh": 0.01, "max_mwh": 500}, periods), tmp_path
    )
    assert results.producers["yearly_mwh"][1] == pytest.approx(500, rel=1e-5)
    (cap,) = (row for row in results.summary["limits"] if row["limit"] == "max_mwh")
    assert cap["marginal_cost"] == pytest.approx(-PV * 90, rel=0.03)


def test_caps_that_cannot_cover_the_year_are_a_proof():
    outcome = pyo.SolverFactory("dhn").solve(dhn.build_model(two_plants({"max_mwh": 100}, {"max_mwh": 200})))
    assert "consumers need 950 MWh a year before any heat loss, but the plants can give 300" in str(outcome)


def test_solar_heat_is_sized_by_what_is_on_hand(tmp_path):
    case = two_plants({"heat_per_kwh": 0.1}, {"heat_per_kwh": 0, "capacity_cost_per_kw": 1500})
    sun = pd.DataFrame({"producer": "other", "period": SEASONS["id"], "availability": [0, 0.05, 0.5]})
    results = audited(replace(case, producer_periods=sun), tmp_path)
    heat_kw = heats(results)
    # A kW earns 4,658 in summer and winter, but only 231 in winter alone.
    assert heat_kw["boiler"]["summer"] == pytest.approx(0, abs=1e-3)
    assert results.producers["installed_kw"][1] == pytest.approx(heat_kw["other"]["summer"] / 0.5)
    assert heat_kw["other"]["peak"] == 0


def test_combined_heat_and_power_runs_when_electricity_is_dear(tmp_path):
    periods = SEASONS.assign(export_per_kwh=[0, 0.2, 0.02])
    results = audited(
        two_plants({"heat_per_kwh": 0.07}, {"heat_per_kwh": 0.12, "power_per_heat": 0.8}, periods), tmp_path
    )
    heat_kw = heats(results)
    assert heat_kw["boiler"]["winter"] == heat_kw["other"]["summer"] == 0
    assert results.summary["power_sales"] == pytest.approx(
        -PV * 0.2 * 0.8 * 3000 * heat_kw["other"]["winter"]
    )


def test_a_plant_s_own_price_works_without_periods(tmp_path):
    results = audited(two_plants({}, {"heat_per_kwh": 0.02}, periods=None), tmp_path)
    summary = results.summary
    assert results.producers["heat_share"].tolist() == [0, 1]
    assert summary["production"] == pytest.approx(PV * 0.02 * (400 * 2500 + 8760 * summary["heat_loss_kw"]))
    assert summary["lower_bound"] < summary["total_cost"] < 1.02 * summary["lower_bound"]


def test_a_deactivated_plant_leaves_its_rivals_and_the_year():
    m = dhn.build_model(two_plants({"one_of": "x"}, {"one_of": "x", "heat_per_kwh": 0.01}, periods=None))
    m.network.producer["other"].deactivate()
    solve(m)
    results = dhn.results(m.network)
    assert results.producers["built"].tolist() == [1, 0]
    assert results.summary["production"] == 0


@pytest.mark.slow
def test_the_user_s_rules_on_sites_and_carbon_reach_the_dispatch():
    dirty = {"heat_per_kwh": 0.03, "co2_kg_per_kwh": 0.3, "fixed_cost": 1000}
    m = dhn.build_model(two_plants(dirty, {"heat_per_kwh": 0.09, "fixed_cost": 1000}))
    m.cap = pyo.Constraint(expr=m.network.yearly_co2_t <= 150)
    solve(m)
    assert pyo.value(m.network.producer["boiler"].yearly_kwh) == pytest.approx(500_000, rel=1e-5)
    m.one = pyo.Constraint(expr=sum(plant.built for plant in m.network.producer.values()) == 1)
    solve(m)
    assert sites(dhn.results(m.network)) == {"other"}


def test_simulating_keeps_the_sites():
    case = two_plants({"heat_per_kwh": 0.08}, {"heat_per_kwh": 0.02, "fixed_cost": 2e6})
    case = replace(case, arcs=case.arcs.assign(laying="required"))
    design = designed(case)
    m = dhn.build_model(replace(case, producers=case.producers.assign(fixed_cost=1.0)))
    dhn.fix_pipes(m.network, design)
    solve(m)
    assert sites(dhn.results(m.network)) == {"boiler"}


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"source_c": 10}, "source_c has no effect"),
        ({"maintenance_share": 0.02}, "maintenance_share has no effect"),
        ({"one_of": "x"}, "one_of has no effect"),
        ({"power_per_heat": 0.5}, "electricity earns nothing"),
    ],
)
def test_a_column_without_effect_is_named(plant, words):
    assert [warning for warning in two_plants({}, plant).warnings if f"at other, {words}" in warning]


@pytest.mark.parametrize("days", [False, True], ids=["one design point", "periods"])
@pytest.mark.slow
def test_the_supply_temperature_of_a_heat_pump_is_the_best_of_a_scan(days):
    case = dhn.synthetic_case(8, 1, seed=2, style="town")
    case = replace(case, consumers=case.consumers.assign(peak_kw=60), periods=SEASONS if days else None)
    plant = case.producers.assign(carnot_share=0.5, source_c=5, max_kw=None)

    def at(supply_c, **more):
        return designed(replace(case, producers=plant.assign(supply_c=supply_c, **more)))

    free = at(80, min_supply_c=45, max_supply_c=90)
    scan = {supply_c: at(supply_c) for supply_c in (56, 58, 60, 62, 65, 70, 80)}
    costs = {supply_c: results.summary["total_cost"] for supply_c, results in scan.items() if results}
    best_c = min(costs, key=costs.get)
    assert costs[best_c] < 0.95 * costs[80]
    assert free.summary["total_cost"] <= costs[best_c] * (1 + 1e-4)
    assert days or abs(free.producers["supply_c"][0] - best_c) <= 2


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=slow) for seed in (0, 2, 3))])
def test_sizes_and_dispatch_are_those_of_oemof(seed, tmp_path):
    given = siting.tables(seed)
    results = audited(dhn.Case(**given, settings=SETTINGS), tmp_path)
    cost, sizes = siting.best_dispatch(given, results)
    assert siting.plant_cost(results.summary) == pytest.approx(cost, rel=0.005)
    installed_kw = results.producers.set_index("id")["installed_kw"]
    assert installed_kw[list(sizes)].tolist() == pytest.approx(
        list(sizes.values()), abs=0.005 * installed_kw.sum()
    )


@slow
@pytest.mark.parametrize("seed", range(3))
def test_the_sites_are_those_of_enumeration(seed):
    given = siting.tables(seed)
    free = designed(dhn.Case(**given, settings=SETTINGS))
    restricted = [designed(dhn.Case(**tables, settings=SETTINGS)) for tables in siting.restrictions(given)]
    best = min(filter(None, restricted), key=lambda results: results.summary["total_cost"])
    assert sites(free) == sites(best)
    assert free.summary["total_cost"] <= 1.001 * best.summary["total_cost"]


@pytest.mark.parametrize("seed", [18, 21, *(pytest.param(seed, marks=slow) for seed in (2, 3, 9, 12, 20))])
def test_plants_and_tanks_mix_with_the_other_features(seed, tmp_path):
    district = mixed.district(seed, everything=True)
    assert {"tanks", "plant_kinds"} & set(district.features)
    district.write(tmp_path / "mixed")
    summary = audited(dhn.read_case(tmp_path / "mixed"), tmp_path).summary
    assert np.isfinite(summary["total_cost"])
