from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import (
    PIPES,
    SHARED,
    benchmark,
    build_everything,
    make_case,
    needs_shared,
    ring_case,
    school,
    solve,
    worst_violation,
)

import pyomo_dhn as dhn
from pyomo_dhn.cli import main

value = pyo.value
YEAR = pd.DataFrame(
    {
        "id": ["peak", "winter", "summer"],
        "hours": [100, 4000, 4660],
        "load": [1, 0.55, 0.15],
        "ambient_c": [3, 7, 15],
    }
)


def designed(case):
    m = dhn.build_model(case)
    solve(m)
    assert worst_violation(m) < 1e-5
    return m


def test_each_period_is_its_own_steady_state_and_is_priced_by_its_hours():
    prices = {"heat_per_kwh": [0.09, None, 0.02], "electricity_per_kwh": [0.4, 0.1, None]}
    m = school(pipes=PIPES[1:2], periods=YEAR.assign(**prices), friction_per_w=2.0)
    solve(m)
    net, years = m.network, dhn.Settings().present_value
    heat, head, flow = (
        np.array([v.value for v in var.values()])
        for var in (net.boiler.heat_kw, net.boiler.head_kpa, net.boiler.flow_m3_per_s)
    )
    assert value(net.production) == pytest.approx(years * (YEAR["hours"] * [0.09, 0.05, 0.02]) @ heat)
    assert value(net.pumping) == pytest.approx(
        years * (YEAR["hours"] * [0.4, 0.1, 0.2]) @ (head * flow) / 0.7
    )
    assert value(net.friction) == pytest.approx(4e3 * value(net.main.pressure_drop_kpa["peak"]) * flow[0])
    for period in YEAR.itertuples():
        supply, back = value(net.school.supply_c[period.id]), value(net.school.return_c[period.id])
        kept = np.exp(-0.19 * 400 / (983.2 * 4185 * flow[period.Index]))
        assert supply == pytest.approx(period.ambient_c + (75 - period.ambient_c) * kept)
        mean = (supply - back) / np.log((supply - 20) / (back - 20))
        assert (mean * np.log(35 / 15) / 20) ** 1.2 == pytest.approx(period.load)


def test_zero_and_tiny_loads_idle_plants_and_reversing_flows():
    periods = pd.DataFrame({"id": ["west", "east", "tiny", "off"], "hours": 2000, "load": [1, 1, 1e-3, 0]})
    plants = pd.DataFrame({"producer": ["pD", "pA"], "period": ["west", "east"], "max_kw": 0})
    loads = pd.DataFrame({"consumer": ["cB", "cE"], "period": ["west", "east"], "load_kw": [0, 90]})
    m = designed(
        replace(
            ring_case(max_gradient_pa_per_m=250),
            periods=periods,
            producer_periods=plants,
            consumer_periods=loads,
        )
    )
    tables = dhn.results(m.network).tables
    flows = tables["arcs_by_period"].pivot(index="id", columns="period", values="flow_m3_per_s")
    assert (flows["west"] * flows["east"] < 0).any()
    assert (flows["off"] == 0).all()
    assert list(tables["by_period"]["delivered_kw"]) == pytest.approx([310, 420, 0.39, 0])
    heat = tables["producers_by_period"].set_index(["id", "period"])["heat_kw"]
    assert (heat["pD", "west"], heat["pA", "east"]) == pytest.approx((0, 0), abs=1e-9)
    balance = heat.groupby("period").sum() - tables["by_period"].set_index("id")[
        ["delivered_kw", "heat_loss_kw"]
    ].sum(axis=1)
    assert balance.abs().max() < 1e-3


def test_tap_water_is_kept_warm_without_any_load():
    m = school(consumer={"min_supply_c": 60}, periods=YEAR.assign(load=[1, 0.02, 0]))
    solve(m)
    assert value(m.network.school.supply_c["summer"]) == pytest.approx(60, abs=1e-3)
    assert worst_violation(m) < 1e-5


@pytest.mark.pandapipes
def test_pandapipes_confirms_each_period():
    pytest.importorskip("pandapipes")
    m = designed(replace(dhn.synthetic_case(30, 2, 1, "town"), periods=YEAR.assign(load=[1, 0.6, 0.3])))
    for period in YEAR["id"]:
        kelvin, pressure = benchmark("validation").against_pandapipes(m.network, period)
        assert kelvin < 0.01
        # At part load, service pipes are not fully turbulent, and pandapipes' Swamee-Jain law does not apply.
        assert pressure < (0.002 if period == "peak" else 0.01)


def waste_heat_case():
    case = dhn.synthetic_case(40, 2, 2, "town")
    plants = case.producers.assign(max_kw=[None, 0.4 * case.consumers["peak_kw"].sum()])
    peak_only = replace(case, producers=plants)
    return peak_only, replace(peak_only, periods=YEAR, producers=plants.assign(heat_per_kwh=[0.07, 0.005]))


@pytest.mark.slow
def test_designing_for_the_year_beats_operating_the_peak_design_at_its_best():
    peak_only, year = waste_heat_case()
    operated = dhn.build_model(year)
    dhn.fix_pipes(operated.network, dhn.results(designed(peak_only).network))
    solve(operated)
    assert value(designed(year).cost) < 0.97 * value(operated.cost)


def test_a_site_with_a_capacity_cost_may_go_unused():
    case, installed = make_case([("A", "B", 150), ("B", "C", 100)], {"B": 200}, {"A": 75, "C": 75}), []
    for dear in (100, 900):
        m = designed(
            replace(case, periods=YEAR, producers=case.producers.assign(capacity_cost_per_kw=[100, dear]))
        )
        producers = dhn.results(m.network).producers
        assert list(producers["installed_kw"]) == pytest.approx(list(producers["heat_kw"]), abs=1e-3)
        assert value(m.network.capacity) == pytest.approx(producers["installed_kw"] @ [100, dear])
        installed.append(list(producers["installed_kw"] > 1))
    assert installed == [[False, True], [True, False]]


@pytest.mark.parametrize(
    "source", ["generated", pytest.param("village-200", marks=[needs_shared, pytest.mark.slow])]
)
@pytest.mark.slow
def test_a_free_supply_temperature_beats_a_sweep(source):
    case = (
        dhn.synthetic_case(30, 1, 1, "town")
        if source == "generated"
        else dhn.read_case(SHARED / "cases" / source)
    )
    free = designed(replace(case, producers=case.producers.assign(min_supply_c=60, max_supply_c=110)))
    fixed, sweep = dhn.build_model(case), []
    for arc in fixed.network.arc.values():
        arc.built.fix(free.network.arc[arc.index()].built.value)
    for supply_c in range(60, 111, 10):
        fixed.network.producer["plant1"].supply_c.fix(supply_c)
        solve(fixed)
        sweep.append(value(fixed.cost))
    assert value(free.cost) <= min(sweep) * (1 + 1e-7)


def test_supply_temperature_falls_with_the_load():
    m = school(producer={"min_supply_c": 30, "max_supply_c": 90}, periods=YEAR, max_gradient_pa_per_m=250)
    solve(m)
    peak, winter, summer = (supply.value for supply in m.network.boiler.supply_c.values())
    assert peak > winter + 5 > summer + 10


def test_periods_through_the_command_line(tmp_path):
    replace(ring_case(), periods=YEAR).write(tmp_path / "case")
    assert main(["design", str(tmp_path / "case"), "--out", str(tmp_path / "out"), "--quiet"]) == 0
    results = dhn.read_results(tmp_path / "out")
    assert (results.summary["peak_period"], len(results.tables["arcs_by_period"])) == ("peak", 21)
    assert "<h2>Periods and outages</h2>" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"periods": YEAR.assign(hours=5000)}, "more than a year"),
        ({"periods": YEAR.assign(load=55)}, "60 % of the peak is 0.6"),
        (
            {"consumer_periods": pd.DataFrame({"consumer": ["cB"], "period": "peak", "load_kw": 1})},
            "needs periods.csv",
        ),
        (
            {"periods": YEAR, "producer_periods": pd.DataFrame({"producer": ["pA"] * 2, "period": "peak"})},
            "twice",
        ),
        (
            {"periods": YEAR, "producer_periods": pd.DataFrame({"producer": ["pA"], "period": "spring"})},
            "not in periods",
        ),
    ],
)
def test_bad_periods(tables, message):
    with pytest.raises(dhn.InputError, match=message):
        replace(ring_case(), **tables)


@pytest.mark.parametrize("seed", range(4))
def test_a_reduced_year_keeps_hours_energy_and_the_bill(seed):
    rng, case = np.random.default_rng(seed), ring_case()
    loads = pd.DataFrame(
        rng.beta(1, 3, (8760, 4)) * case.consumers["peak_kw"].to_numpy(), columns=case.consumers["id"]
    )
    price = pd.DataFrame({"heat_per_kwh": rng.uniform(0.02, 0.1, 8760)})
    reduced = dhn.with_periods(case, loads, 3 + seed, price)
    periods = reduced.periods.set_index("id")
    assert (len(periods), periods["hours"].sum(), periods["load"]["peak"]) == (4 + seed, 8760, 1)
    by_consumer = reduced.consumer_periods.pivot(index="period", columns="consumer", values="load_kw")
    assert list(periods["hours"][1:] @ by_consumer) == pytest.approx(list(loads.sum()))
    bill = (periods["hours"] * periods["heat_per_kwh"] * periods["load"]).sum() * 390
    assert bill == pytest.approx(loads.sum(axis=1) @ price["heat_per_kwh"])


def test_an_operation_that_has_not_converged_has_no_marginal_costs():
    case = replace(ring_case(friction_per_w=50), periods=YEAR)
    m = build_everything(dhn.build_model(case), 0.05)
    pyo.SolverFactory("dhn").solve(m, options={"max_iter": 1})
    assert dhn.results(m.network).consumers["marginal_cost_per_kw"].isna().all()


@pytest.mark.slow
def test_marginal_costs_match_differences():
    case = replace(ring_case(friction_per_w=50), periods=YEAR)
    case = replace(case, producers=case.producers.assign(heat_per_kwh=[0.03, 0.06], max_kw=[180, None]))
    m = build_everything(dhn.build_model(case), 0.05)
    m.network.arc["a6"].built.fix(0)
    m.network.arc["a6"].inner_diameter_m.fix(0)
    solve(m)
    results = dhn.results(m.network)

    def slope(parameter):
        costs, middle = [], parameter.value
        for step in (0.05, -0.05):
            parameter.value = middle + step
            solve(m)
            costs.append(value(m.cost))
        parameter.value = middle
        return (costs[0] - costs[1]) / 0.1

    differences = [slope(consumer.peak_kw) for consumer in m.network.consumer.values()]
    assert list(results.consumers["marginal_cost_per_kw"]) == pytest.approx(differences, rel=0.01)
    (limit,) = results.summary["limits"]
    assert limit["marginal_cost"] == pytest.approx(slope(m.network.producer["pA"].max_kw), rel=0.01)
    assert limit["marginal_cost"] < -100
