import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from enumeration import cheapest_radial_design
from support import benchmark, colebrook_drop_kpa, make_case, random_case, solve, worst_violation

import pyomo_dhn as dhn
from pyomo_dhn.cli import main
from pyomo_dhn.design.algorithms.graph import Forest
from pyomo_dhn.design.algorithms.tree_sizing import size_forest
from pyomo_dhn.report.profile import pressure_profile

YEAR = pd.DataFrame({"id": ["cold", "mild"], "hours": [1500, 6000], "load": [1, 0.3]})


def long_line(heights=None, arcs=("a1",), periods=None, pump=(), **settings):
    """The second arc points against the flow."""
    ways = [("P", "A", 1000), ("B", "A", 1000), ("B", "C", 500)]
    case = make_case(ways, {"A": 600, "B": 300, "C": 200}, {"P": 80}, **{"max_head_kpa": 200} | settings)
    columns = {"id": [f"on {arc}" for arc in arcs], "arc": arcs, "max_lift_kpa": 500, "fixed_cost": 20_000}
    pumps = pd.DataFrame(columns | {"cost_per_kw": 1000, "optional": True} | dict(pump))
    return replace(case, nodes=case.nodes.assign(height_m=heights), pumps=pumps, periods=periods)


def designed(case, formulation="demand", **settings):
    solve(m := dhn.build_model(case, formulation), **settings)
    assert worst_violation(m) < 1e-5
    return m, dhn.results(m.network)


def test_the_lift_the_power_and_the_cost_by_hand():
    _, results = designed(long_line(pump={"efficiency": 0.6}))
    pump, dp, arc = (
        results.tables["pumps"].iloc[0],
        results.nodes.set_index("id")["dp_kpa"],
        results.arcs.iloc[1],
    )
    flow, plant = -arc["flow_m3_per_s"], results.producers.iloc[0]
    lost = 2 * colebrook_drop_kpa(flow, arc["inner_diameter_m"], 1000)
    assert pump["lift_kpa"] > 100
    assert dp["A"] + pump["lift_kpa"] - dp["B"] == pytest.approx(lost, rel=0.01)
    assert pump["power_kw"] == pump["rated_kw"] == pytest.approx(pump["lift_kpa"] * flow / 0.6)
    assert results.summary["capacity"] == pump["cost"] == pytest.approx(20_000 + 1000 * pump["power_kw"])
    kw = pump["power_kw"] + plant["head_kpa"] * plant["flow_m3_per_s"] / 0.7
    assert results.summary["pumping"] == pytest.approx(15.37245 * 0.2 * 2500 * kw, rel=1e-5)
    profile = pressure_profile(results)[1]
    step = profile["station"].first_valid_index()
    assert profile["supply_kpa"].diff()[step] == pytest.approx(pump["lift_kpa"] / 2)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 6, 17, 18, 131])
def test_against_enumeration_over_routes_sizes_and_pump_sites(seed):
    rng = np.random.default_rng(seed)
    case = random_case(seed, nodes=5, max_head_kpa=float(rng.uniform(60, 250)))
    pumps = {
        "id": ["u", "v", "w"],
        "arc": rng.choice(case.arcs["id"], 3, replace=False),
        "max_lift_kpa": rng.uniform(100, 600, 3),
        "efficiency": rng.uniform(0.55, 0.85, 3),
        "fixed_cost": rng.uniform(5e3, 1.2e5, 3),
    }
    case = replace(
        case,
        arcs=case.arcs.assign(length_m=4 * case.arcs["length_m"]),
        consumers=case.consumers.assign(peak_kw=3 * case.consumers["peak_kw"]),
        pumps=pd.DataFrame(pumps).assign(cost_per_kw=2000, optional=True),
    )
    summary, best = designed(case)[1].summary, cheapest_radial_design(case)[0]
    assert summary["total_cost"] == pytest.approx(best, rel=0.005)
    assert summary["lower_bound"] <= min(best, summary["total_cost"])


def test_sizing_takes_a_lift_only_as_far_as_the_cap_behind_it_allows():
    forest = Forest.of(np.array([-1, 0, 1]), np.zeros(3, int), np.array([0]))
    drop, cost = np.array([[0, 0], [0, -300], [300, 50.0]]), np.array([[0, np.inf], [0, 1], [10, 100]])
    for cap, sizes in ((np.inf, [1, 0]), (200, [0, 1])):
        chosen = size_forest(
            forest, drop, cost, np.array([0, 0, 40.0]), np.zeros(3), np.array([100, cap, np.inf])
        )
        assert list(chosen[1:]) == sizes


@pytest.mark.parametrize(
    "case", [long_line(), long_line(heights=[20, 40, 10, 0], periods=YEAR, max_pressure_kpa=1200)]
)
@pytest.mark.pandapipes
def test_the_full_space_the_taylor_test_and_pandapipes_agree(case):
    m, results = designed(case)
    assert results.tables["pumps"]["lift_kpa"][0] > 100
    assert dhn.taylor_test(m).passed
    costs = dhn.compare(dhn.build_model(case))["cost"]
    assert costs.iloc[0] == pytest.approx(costs.iloc[1], rel=1e-5)
    pytest.importorskip("pandapipes")
    kelvin, pressure = benchmark("validation").against_pandapipes(m.network)
    assert kelvin < 0.01
    assert pressure < 0.002


def test_the_pressure_behind_a_pump_keeps_the_limit():
    results = designed(long_line(heights=0, max_pressure_kpa=400))[1]
    behind = results.nodes.set_index("id")["dp_kpa"]["A"] + results.tables["pumps"]["lift_kpa"][0]
    assert behind <= 350.001
    assert results.summary["total_cost"] > designed(long_line(heights=0))[1].summary["total_cost"]


def test_each_period_has_its_lift_and_a_dear_pump_is_left_out():
    lifts = designed(long_line(periods=YEAR))[1].tables["pumps_by_period"].set_index("period")["lift_kpa"]
    assert lifts["mild"] < 0.2 * lifts["cold"]
    dear = designed(long_line(pump={"fixed_cost": 1e6}))[1]
    assert list(dear.tables["pumps"].loc[0, ["installed", "lift_kpa", "cost"]]) == [0, 0, 0]
    assert dear.summary["total_cost"] == pytest.approx(
        designed(replace(long_line(), pumps=None))[1].summary["total_cost"]
    )
    assert designed(long_line(pump={"fixed_cost": 1e6, "optional": False}))[1].summary["capacity"] > 1e6


@pytest.mark.parametrize(("method", "formulation"), [("continuation", "demand"), ("paper", "valve")])
def test_the_other_methods_use_it_too(method, formulation):
    short = dhn.Schedule(stages=2, iterations=15)
    other, auto = (
        designed(long_line(), formulation, method=method, schedule=short)[1],
        designed(long_line())[1],
    )
    assert other.summary["total_cost"] == pytest.approx(auto.summary["total_cost"], rel=0.005)


@pytest.mark.slow
def test_a_quota_on_pumps_keeps_the_better_one():
    m = dhn.build_model(long_line(arcs=("a1", "a2")))
    m.quota = pyo.Constraint(expr=sum(pump.installed for pump in m.network.pump.values()) <= 1)
    solve(m)
    alone = [designed(long_line(arcs=(arc,)))[1].summary["total_cost"] for arc in ("a1", "a2")]
    assert pyo.value(m.cost) == pytest.approx(min(alone), rel=1e-4)


@pytest.mark.parametrize("fixed_cost", [100, 1e6])
def test_a_pump_between_two_plants_is_weighed_too(fixed_cost):
    case = make_case(
        [("P", "A", 2000), ("A", "Q", 50)], {"A": 900}, {"P": 80, "Q": (80, 400)}, max_head_kpa=250
    )
    pump = pd.DataFrame({"id": ["u"], "arc": "a0", "max_lift_kpa": 2000, "fixed_cost": fixed_cost})
    without, always = (designed(replace(case, pumps=own))[1].summary["total_cost"] for own in (None, pump))
    results = designed(replace(case, pumps=pump.assign(optional=True)))[1]
    assert results.summary["total_cost"] == pytest.approx(min(without, always), rel=1e-4)
    assert results.tables["pumps"]["installed"][0] == (fixed_cost == 100)


def test_sizing_trades_against_a_lift_that_the_user_wrote():
    def cost(own):
        case = make_case(
            [("P", "A", 1000), ("A", "B", 5), ("B", "C", 1000)],
            {"A": 600, "C": 600},
            {"P": 80},
            max_head_kpa=200,
        )
        net = (m := dhn.build_model(case)).network
        arc = net.arc["a1"]
        if own:
            arc.momentum.deactivate()
            arc.bar = pyo.Var(bounds=(0, 9), initialize=0)
            arc.pump = pyo.Constraint(expr=arc.pressure_drop_kpa == -50 * arc.bar)
            m.cost.expr += net.present_value * 0.2 * 2500 / 0.7 * 100 * arc.bar * arc.flow_m3_per_s
        else:
            net.booster = dhn.Pump(arc=arc, max_lift_kpa=900)
        solve(m)
        assert net.arc["a2"].inner_diameter_m.value == 0.05
        return pyo.value(m.cost)

    assert cost(own=True) == pytest.approx(cost(own=False), rel=0.005)


def test_copies_fixed_lifts_and_deactivation():
    m = pickle.loads(pickle.dumps(dhn.build_model(long_line()).clone()))
    pump = m.network.pump["on a1"]
    pump.lift_kpa.fix(123)
    solve(m)
    assert pyo.value(pump.installed * pump.lift_kpa) == 123
    assert dhn.results(m.network).summary["gap"] is not None
    pump.deactivate()
    solve(m)
    assert pyo.value(m.cost) == pytest.approx(
        designed(replace(long_line(), pumps=None))[1].summary["total_cost"]
    )
    pump.activate()
    m.network.second = dhn.Pump(arc=pump.arc, max_lift_kpa=10)
    with pytest.raises(dhn.InputError, match="has another pump"):
        solve(m)


def test_the_arc_that_the_message_names_does_help(tmp_path, capsys):
    case = make_case([("P", "A", 100), ("A", "B", 9000)], {"A": 300, "B": 1500}, {"P": 80}, max_head_kpa=150)
    case.write(tmp_path / "case")
    design = ["design", str(tmp_path / "case"), "--out", str(tmp_path / "out"), "--quiet"]
    assert main(design) == 3
    assert "on arc a1 would help 1 of the 1 consumers" in capsys.readouterr().err
    (tmp_path / "case" / "pumps.csv").write_text("id,arc,max_lift_kpa,optional\n007,a1,1200,yes\n")
    assert main(design) == 0
    assert main(["outages", *design[1:], "--design", str(tmp_path / "out")]) == 0
    saved = dhn.read_results(tmp_path / "out")
    assert list(saved.tables["pumps"].loc[0, ["id", "installed"]]) == ["007", 1]
    assert saved.tables["failures"].set_index("id")["shortfall_kw"]["007"] > 300


def test_a_dear_plant_is_closed_for_a_pump():
    case = make_case(
        [("P", "A", 50), ("A", "B", 600), ("Q", "B", 50)],
        {"A": 400, "B": 400},
        {"P": 80, "Q": 80},
        max_head_kpa=60,
    )
    pump = pd.DataFrame({"id": ["u"], "arc": "a1", "max_lift_kpa": 800, "fixed_cost": 1000, "optional": True})
    case = replace(case, pumps=pump, periods=YEAR, producers=case.producers.assign(heat_per_kwh=[0.01, 0.05]))
    forced = replace(case, arcs=case.arcs.assign(laying=[None, None, "forbidden"]))
    assert designed(case)[1].summary["total_cost"] == pytest.approx(designed(forced)[1].summary["total_cost"])


@pytest.mark.parametrize("solver", ["dhn", "dhn_full_space"])
def test_a_pump_that_is_left_out_does_not_stall_the_optimizer(solver):
    case = long_line(periods=YEAR, pump={"fixed_cost": 1e6})
    case = replace(
        case,
        producers=case.producers.assign(min_supply_c=65, max_supply_c=90),
        outages=pd.DataFrame({"id": ["works"], "arc": "spare", "share": 0.5}),
        arcs=pd.concat([case.arcs, case.arcs[:1].assign(id="spare", length_m=5000)], ignore_index=True),
    )
    solve(m := dhn.build_model(case), solver)
    assert pyo.value(m.network.pump["on a1"].installed) == 0
