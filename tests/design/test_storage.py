"""Tanks, against closed forms and the full space."""

import pickle
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from browser import in_browser, needs_browser
from support import RHO_CP, audited, make_case, solve, worst_violation

import pyomo_dhn as dhn

DAY = pd.DataFrame({"id": ["night", "noon"], "day": "all", "hours": 4380, "load": [0.2, 1.0]})


def with_tank(node="A", length_m=100, periods=DAY, plant=(), tank=(), **keys):
    """A building of 400 kW that returns its water at 40 °C."""
    case = make_case([("A", "B", length_m)], {"B": 400}, {"A": 80}, fixed_return_c=40, **keys)
    return replace(
        case,
        producers=case.producers.assign(**dict(plant)),
        periods=periods,
        storages=pd.DataFrame([{"id": "tank", "node": node, "cost_per_m3": 100} | dict(tank)]),
    )


def tank_of(results):
    return results.tables["storages"].iloc[0], results.tables["storages_by_period"].set_index("period")


def test_a_tank_levels_a_dear_plant(tmp_path):
    results = audited(with_tank(plant={"capacity_cost_per_kw": 1000}), tmp_path)
    tank, by_period = tank_of(results)
    loss_kw = results.summary["heat_loss_kw"]
    assert results.producers["installed_kw"][0] == pytest.approx(240 + loss_kw, rel=1e-3)
    assert by_period["heat_kw"].tolist() == pytest.approx([-160, 160], rel=1e-3)
    assert by_period["stored_kwh"].tolist() == pytest.approx([12 * 160, 0], rel=1e-3, abs=1e-3)
    assert tank["volume_m3"] == pytest.approx(12 * 160 * 3600 / (RHO_CP * 40), rel=5e-3)


def test_its_content_depends_on_the_temperatures(tmp_path):
    case = with_tank(plant={"capacity_cost_per_kw": 1000, "supply_c": 60})
    tank, by_period = tank_of(audited(case, tmp_path))
    assert by_period["hot_c"].tolist() == pytest.approx([60, 60])
    assert tank["volume_m3"] == pytest.approx(12 * 160 * 3600 / (RHO_CP * 20), rel=1e-2)


def test_a_tank_that_does_not_pay_is_left_out(tmp_path):
    results = audited(with_tank(plant={"capacity_cost_per_kw": 100}, tank={"fixed_cost": 50_000}), tmp_path)
    tank, by_period = tank_of(results)
    assert (tank["installed"], tank["cost"]) == (0, 0)
    assert not by_period["heat_kw"].any()


def test_its_size_and_its_loss_hold(tmp_path):
    case = with_tank(plant={"capacity_cost_per_kw": 2000}, tank={"max_m3": 10, "loss_per_day": 0.19})
    tank, by_period = tank_of(audited(case, tmp_path))
    assert tank["volume_m3"] == pytest.approx(10)
    assert by_period["heat_kw"]["noon"] == pytest.approx(-0.9 * by_period["heat_kw"]["night"])


def test_a_tank_at_the_far_end_saves_a_pipe_size(tmp_path):
    case = with_tank("B", length_m=1500, max_gradient_pa_per_m=200)
    without = audited(replace(case, storages=None), tmp_path / "without")
    results = audited(case, tmp_path / "with")
    assert (without.arcs["pipe"][0], results.arcs["pipe"][0]) == ("L", "M")
    assert results.summary["total_cost"] < without.summary["total_cost"] - 200_000


def test_a_tank_alone_serves_the_night_of_a_solar_plant(tmp_path):
    sun = pd.DataFrame({"producer": "pA", "period": ["night"], "availability": [0]})
    results = audited(replace(with_tank(), producer_periods=sun), tmp_path)
    assert tank_of(results)[1]["heat_kw"]["night"] > 80


def test_a_tank_lets_a_plant_keep_its_least_output(tmp_path):
    results = audited(with_tank(plant={"min_kw": 200}), tmp_path)
    assert results.tables["producers_by_period"]["heat_kw"].map(lambda kw: kw == 0 or kw > 199.99).all()


def test_a_day_that_the_plants_cannot_cover_is_a_proof():
    outcome = pyo.SolverFactory("dhn").solve(dhn.build_model(with_tank(plant={"max_kw": 200})))
    assert "even with a tank, the plants lack 960 kWh" in str(outcome)


def test_periods_that_cannot_hold_a_tank_get_a_warning():
    assert "a tank has no effect" in with_tank(periods=DAY.drop(columns="day")).warnings[0]
    m = dhn.build_model(with_tank(periods=DAY.assign(hours=[2000, 6000])))
    solve(m)
    assert [
        text
        for text in dhn.results(m.network).summary["warnings"]
        if "not in proportion to their step_h" in text
    ]


@pytest.mark.parametrize("node", ["A", "B"])
def test_the_full_space_agrees(node):
    periods = DAY.assign(electricity_per_kwh=[0.1, 0.3], air_c=[0, 6])
    plant = {"carnot_share": 0.5, "capacity_cost_per_kw": 800, "min_supply_c": 60, "max_supply_c": 85}
    m = dhn.build_model(with_tank(node, periods=periods, plant=plant, tank={"cost_per_m3": 400}))
    costs = dhn.compare(m)["cost"]
    assert costs["dhn"] == pytest.approx(costs["dhn_full_space"], rel=1e-5)
    designs = []
    for solver in ("dhn", "dhn_full_space"):
        solve(m, solver)
        designs.append(pyo.value(m.cost))
        assert worst_violation(m) < 1e-3
        assert m.network.storage["tank"].volume_m3.value > 10
    assert designs[0] == pytest.approx(designs[1], rel=1e-4)


def test_a_declared_tank_takes_the_user_s_constraints_and_simulates_again():
    m = pyo.ConcreteModel()
    m.network = net = dhn.Network(periods=DAY, fixed_return_c=40)
    net.works, net.corner = dhn.Node(), dhn.Node()
    net.main = dhn.Arc(from_node=net.works, to_node=net.corner, length_m=100)
    net.plant = dhn.Producer(node=net.works, supply_c=80, capacity_cost_per_kw=1000)
    net.school = dhn.Consumer(node=net.corner, peak_kw=400)
    net.tank = dhn.Storage(node=net.works, cost_per_m3=100)
    m.slow = pyo.Constraint(expr=net.tank.heat_kw["noon"] <= 50)
    m.cost = pyo.Objective(expr=net.total_cost)
    solve(m)
    cost = pyo.value(m.cost)
    assert pyo.value(net.tank.heat_kw["noon"]) == pytest.approx(50)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert dhn.simulate(copy) == []
        assert pyo.value(copy.cost) == pytest.approx(cost)
    assert dhn.taylor_test(m).passed


def test_a_design_keeps_its_tank_when_it_is_simulated(tmp_path):
    case = with_tank(plant={"capacity_cost_per_kw": 1000})
    design = audited(case, tmp_path)
    m = dhn.build_model(replace(case, storages=case.storages.assign(cost_per_m3=1e5)))
    dhn.fix_pipes(m.network, design)
    solve(m)
    assert tank_of(dhn.results(m.network))[0]["volume_m3"] == tank_of(design)[0]["volume_m3"]
    assert dhn.check_outages(case, design)["lost_share"].max() == 1


def test_continuation_designs_with_a_tank(tmp_path):
    case = with_tank(plant={"capacity_cost_per_kw": 1000})
    assert tank_of(audited(case, tmp_path, method="continuation"))[0]["installed"] == 1


@pytest.mark.pandapipes
@pytest.mark.parametrize("period", ["night", "noon"])
def test_pandapipes_agrees(period):
    pandapipes = pytest.importorskip("pandapipes")
    m = dhn.build_model(with_tank("B", length_m=800, plant={"capacity_cost_per_kw": 1000}))
    solve(m)
    net = dhn.to_pandapipes(m.network, period)
    pandapipes.pipeflow(net)
    celsius = net.res_junction["t_k"].set_axis(net.junction["name"]) - 273.15
    assert celsius["B supply"] == pytest.approx(m.network.node["B"].supply_c[period].value, abs=0.01)
    assert celsius["A return"] == pytest.approx(m.network.node["A"].return_c[period].value, abs=0.01)


@needs_browser
def test_the_page_draws_each_day_with_its_tank(tmp_path):
    results = audited(with_tank(plant={"capacity_cost_per_kw": 500}), tmp_path)
    dhn.write_report(results, tmp_path / "page.html")
    script = 'seen.traces = Object.fromEntries(byId("days").data.map((trace) => [trace.name, trace.y]));'
    traces = in_browser(tmp_path / "page.html", tmp_path, script)["traces"]
    _, by_period = tank_of(results)
    assert traces["tank"] == pytest.approx(by_period["heat_kw"].tolist(), rel=1e-3)
    assert traces["in tank"][1] == pytest.approx(by_period["stored_kwh"]["night"], rel=1e-3)
