from dataclasses import replace
from itertools import product

import pandas as pd
import pyomo.environ as pyo
import pytest
from support import PIPES, RHO_CP, audited, benchmark, example, make_case, solve, worst_violation

import pyomo_dhn as dhn
from pyomo_dhn.report.profile import pressure_profile

YEAR = pd.DataFrame({"id": ["cold", "mild"], "hours": [1500, 6000], "load": [1, 0.15]})


def two_zones(periods=None, pipes=PIPES, **exchanger):
    ways = [("P", "A", 1000), ("S", "B", 400), ("B", "C", 500)]
    case = make_case(
        ways, {"A": 600, "B": 300, "C": 200}, {"P": 95}, pipes, max_pressure_kpa=1200, max_head_kpa=450
    )
    given = {"id": ["x"], "primary_node": "A", "secondary_node": "S", "fixed_cost": 1e4, "cost_per_kw": 50}
    nodes = case.nodes.assign(height_m=[80, 120, 160, 0, 80])
    return replace(case, nodes=nodes, periods=periods, heat_exchangers=pd.DataFrame(given | exchanger))


def designed(case):
    solve(m := dhn.build_model(case))
    assert worst_violation(m) < 1e-5
    return m, dhn.results(m.network)


@pytest.mark.parametrize("supply_c", [None, 70, 94])
def test_heat_temperatures_and_costs_by_hand(supply_c):
    results = designed(two_zones(supply_c=supply_c, approach_k=4, pressure_loss_kpa=30))[1]
    x, plant, summary = results.tables["heat_exchangers"].iloc[0], results.producers.iloc[0], results.summary
    assert x["secondary_supply_c"] == pytest.approx(min(supply_c or 200, x["primary_supply_c"] - 4))
    assert x["primary_return_c"] == pytest.approx(x["secondary_return_c"] + 4)
    for side in ("primary", "secondary"):
        carried = RHO_CP * x[f"{side}_flow_m3_per_s"] * (x[f"{side}_supply_c"] - x[f"{side}_return_c"])
        assert carried == pytest.approx(500 + results.arcs["heat_loss_kw"][1:].sum())
    assert plant["heat_kw"] == pytest.approx(1100 + results.arcs["heat_loss_kw"].sum())
    assert x["primary_dp_kpa"] == pytest.approx(30)
    kw = (
        plant["head_kpa"] * plant["flow_m3_per_s"]
        + (x["secondary_head_kpa"] + 30) * x["secondary_flow_m3_per_s"]
    )
    assert summary["pumping_mwh"] == pytest.approx(2.5 * kw / 0.7)
    assert summary["capacity"] == pytest.approx(1e4 + 50 * x["heat_kw"])
    assert summary["delivered_mwh"] == pytest.approx(2750)
    assert list(results.consumers["id"]) == ["cA", "cB", "cC"]
    assert any("under its supply_c" in warning for warning in summary["warnings"]) == (supply_c == 94)
    # Each zone has its own static pressure, which just keeps its highest point from boiling.
    assert list(results.nodes.set_index("id")["return_kpa"][["A", "C"]]) == pytest.approx([50, 50], abs=0.01)
    assert list(pressure_profile(results)[1]["node"]) == ["P", "A", "S", "B", "C"]


def test_against_enumeration_over_sizes():
    m, results = designed(two_zones(supply_c=70))
    costs = []
    for sizes in product([0.05, 0.08, 0.125], [0.05, 0.08], [0.03, 0.05, 0.08]):
        for arc, size in zip(m.network.arc.values(), sizes, strict=True):
            arc.inner_diameter_m.value = size
        costs += [] if dhn.simulate(m) else [pyo.value(m.cost)]
    assert 3 < len(costs) < 18
    assert results.summary["total_cost"] == pytest.approx(min(costs), rel=1e-5)
    assert 0.75 * min(costs) < results.summary["lower_bound"] <= min(costs)  # it knows no limit on the head


@pytest.mark.parametrize("periods", [None, YEAR])
@pytest.mark.pandapipes
def test_the_full_space_the_taylor_test_and_pandapipes_agree(periods):
    m, results = designed(case := two_zones(periods, supply_c=70))
    assert dhn.taylor_test(m).passed
    costs = dhn.compare(dhn.build_model(case))["cost"]
    assert costs.iloc[0] == pytest.approx(costs.iloc[1], rel=1e-5)
    if periods is not None:
        year = results.tables["by_period"]
        bought = 15.37245 * 0.05 * year["hours"] @ (year["delivered_kw"] + year["heat_loss_kw"])
        assert results.summary["production"] == pytest.approx(bought, rel=1e-5)
    pytest.importorskip("pandapipes")
    kelvin, pressure = benchmark("validation").against_pandapipes(m.network)
    assert kelvin < 0.01
    assert pressure < 0.002


@pytest.mark.parametrize("place", ["model", "primary", "secondary"])
def test_two_networks_cost_what_two_zones_do(place):
    m = pyo.ConcreteModel()
    m.primary, m.secondary = high, low = dhn.Network(pipes=PIPES, carbon_per_t=90), dhn.Network(pipes=PIPES)
    for net, length, kw in ((high, 1000, 600), (low, 400, 300)):
        net.a, net.b = dhn.Node(), dhn.Node()
        net.main = dhn.Arc(from_node=net.a, to_node=net.b, length_m=length)
        net.load = dhn.Consumer(node=net.b, peak_kw=kw)
    high.plant = dhn.Producer(node=high.a, supply_c=95, co2_kg_per_kwh=0.2)
    (m.component(place) or m).station = dhn.HeatExchanger(
        primary_node=high.b, secondary_node=low.a, supply_c=70
    )
    m.cost = pyo.Objective(expr=high.total_cost + low.total_cost)
    solve(m := m.clone())
    one = make_case(
        [("P", "A", 1000), ("S", "B", 400)],
        {"A": 600, "B": 300},
        {"P": 95},
        carbon_per_t=90,
        co2_kg_per_kwh=0.2,
    )
    station = pd.DataFrame({"id": ["x"], "primary_node": "A", "secondary_node": "S", "supply_c": 70})
    assert pyo.value(m.cost) == pytest.approx(
        designed(replace(one, heat_exchangers=station))[1].summary["total_cost"]
    )
    for net in (m.primary, m.secondary):
        assert (results := dhn.results(net)).tables["heat_exchangers"]["heat_kw"][0] > 300
        assert b"Heat exchangers" in dhn.report.page.report_html(results)


def test_plastic_goes_behind_the_exchanger_only():
    plastic = [
        replace(pipe, name=f"PE {pipe.name}", cost_per_m=pipe.cost_per_m / 2, max_supply_c=80)
        for pipe in PIPES
    ]
    arcs = designed(two_zones(pipes=[*PIPES, *plastic], supply_c=70))[1].arcs
    assert list(arcs["pipe"].str.startswith("PE")) == [False, True, True]


def test_a_cascade_and_what_its_failures_cut_off():
    case = make_case(
        [("P", "A", 300), ("S", "B", 200), ("T", "C", 200)], {"A": 100, "B": 200, "C": 400}, {"P": 95}
    )
    stations = pd.DataFrame({"id": ["y", "x"], "primary_node": ["B", "A"], "secondary_node": ["T", "S"]})
    results = designed(case := replace(case, heat_exchangers=stations))[1]
    assert list(results.tables["heat_exchangers"]["heat_kw"]) == pytest.approx([400, 600], rel=0.03)
    lost = dhn.check_outages(case, results).set_index("id")["lost_kw"]
    assert lost.to_dict() == pytest.approx({"pP": 700, "a0": 700, "x": 600, "a1": 600, "y": 400})


def homes_behind_an_exchanger(**settings):
    """Thirty homes of 20 kW and two dwellings each, at the end of the secondary's main."""
    case = make_case([("P", "A", 600), ("S", "B", 300)], {"B": 20}, {"P": 90}, max_head_kpa=500, **settings)
    homes = pd.DataFrame({"id": [f"h{k}" for k in range(30)], "node": "B", "peak_kw": 20, "dwellings": 2})
    station = pd.DataFrame({"id": ["x"], "primary_node": "A", "secondary_node": "S", "supply_c": 75})
    return replace(case, consumers=homes, heat_exchangers=station)


def test_an_exchanger_is_sized_for_its_zones_joint_peak(tmp_path):
    results = audited(homes_behind_an_exchanger(simultaneity="winter"), tmp_path)
    # Winter, Haslauer and Obernberger (2001)
    share = 0.449677646267461 + 0.551234688 / (1 + (30 / 53.84382392) ** 1.762743268)
    passed = results.tables["heat_exchangers"]["heat_kw"][0]
    assert passed == pytest.approx(600 * share + results.arcs["heat_loss_kw"][1], rel=1e-5)
    assert results.summary["delivered_mwh"] == pytest.approx(600 * 2.5)


def test_taps_behind_an_exchanger_load_the_pipes_on_both_sides(tmp_path):
    def gradients(**settings):
        case = homes_behind_an_exchanger(**settings)
        case = replace(case, arcs=case.arcs.assign(existing_pipe="XL", locked=True))
        return audited(case, tmp_path / str(len(settings))).arcs["gradient_pa_per_m"]

    # DS 439 gives 60 dwellings 235 kW beside the 600, and friction grows nearly with the square of the flow.
    taps_kw = 1.19 * 60 + 18.8 * 60**0.5 + 17.6
    growth = gradients(hot_water="ds439") / gradients()
    assert list(growth) == pytest.approx([(1 + taps_kw / 600) ** 1.9] * 2, rel=0.1)


def test_what_cannot_work_is_refused_or_explained():
    case = two_zones()
    with pytest.raises(dhn.InputError, match="row 0: candidate arcs join 'A' to 'S'"):
        replace(
            case,
            arcs=pd.concat([case.arcs, case.arcs[:1].assign(id="round", to_node="C")], ignore_index=True),
        )
    net = (m := dhn.build_model(case)).network
    net.round = dhn.Arc(from_node=net.node["P"], to_node=net.node["C"], length_m=10)
    with pytest.raises(dhn.InputError, match="leads back to its primary node"):
        solve(m)
    for column, reason in (
        ({"supply_c": 40}, "hotter water is needed"),
        ({"max_kw": 400}, "x (heat exchanger)"),
    ):
        assert (
            reason
            in pyo.SolverFactory("dhn").solve(dhn.build_model(two_zones(**column))).solver.termination_message
        )


@pytest.mark.slow
def test_the_hillside_is_impossible_as_one_zone_and_gets_its_stations_from_layers(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    from shapely import Point

    town = example("two_zones")
    one = pyo.SolverFactory("dhn").solve(dhn.build_model(town.hillside()), time_limit=0)
    assert "A heat exchanger at about 75 m" in one.solver.termination_message
    pumps = town.layer([Point(450, 3)], max_lift_kpa=[300], note="by the school")
    case = town.hillside(pumps=pumps, **town.stations())
    nodes, arc = case.nodes.set_index("id"), case.arcs.set_index("id").loc[case.pumps["arc"][0]]
    assert nodes["x"][arc["from_node"]] - 560_000 == pytest.approx(450)
    assert (case.arcs["laying"] == "forbidden").sum() == 2
    solve(m := dhn.build_model(case))
    results = dhn.results(m.network)
    assert results.nodes["supply_kpa"].max() < 1600
    uphill = nodes["x"][results.consumers["node"]].to_numpy() > 560_700
    assert results.tables["heat_exchangers"]["heat_kw"][0] == pytest.approx(
        results.consumers["peak_kw"][uphill].sum(), rel=0.03
    )
    dhn.write_layers(results, tmp_path / "design.gpkg")
    assert geopandas.read_file(tmp_path / "design.gpkg", layer="heat_exchangers").geometry.x[
        0
    ] == pytest.approx(560_700)
    with pytest.raises(dhn.InputError, match="row 1: other streets join the two sides of halfway"):
        town.hillside(heat_exchangers=town.stations()["heat_exchangers"])


def test_slips_in_the_table_are_named():
    case = two_zones()
    with pytest.raises(dhn.InputError, match="swapped"):
        two_zones(primary_node="S", secondary_node="A")
    assert "are 400 m apart" in " ".join(
        replace(case, nodes=case.nodes.assign(x=[0, 0, 0, 0, 400], y=0)).warnings
    )
    priced = two_zones(cost="7", fixed_cost=None)
    assert designed(priced)[1].tables["heat_exchangers"]["input_cost"][0] == "7"


def test_zones_strand_no_building_and_shapefiles_keep_their_attributes(tmp_path):
    pytest.importorskip("geopandas")
    from shapely import Point, box

    town = example("two_zones")
    # The second box takes in the end of a street of the lower zone, which the upper one cannot reach.
    zones = town.layer([box(700, -200, 1300, 200).union(box(250, 60, 350, 130))])
    town.layer([Point(700, 0)], pressure_l=[80]).to_file(tmp_path / "stations.shp")
    case = town.hillside(zones=zones, heat_exchangers=tmp_path / "stations.shp")
    assert case.heat_exchangers["pressure_loss_kpa"][0] == 80
    assert any("only another zone's streets reach (4)" in note for note in case.notes)
    m = dhn.build_model(case)
    assert "can reach" not in pyo.SolverFactory("dhn").solve(m, time_limit=0).solver.termination_message
    with pytest.raises(dhn.InputError, match="row 2: no heat exchanger"):
        town.hillside(
            zones=town.layer([box(700, -200, 1300, 200), box(250, 60, 350, 130)]),
            heat_exchangers=tmp_path / "stations.shp",
        )


def test_a_period_without_load_behind_it_needs_no_pressure_and_costs_no_pipe():
    idle = pd.DataFrame({"consumer": ["cB", "cC"], "period": "mild", "load_kw": 0.0})
    none, little = (
        designed(replace(two_zones(YEAR), consumer_periods=idle.assign(load_kw=kw)))[1] for kw in (0, 20)
    )
    assert list(none.arcs["pipe"]) == list(little.arcs["pipe"])
    assert none.tables["heat_exchangers_by_period"]["primary_dp_kpa"][1] < 5
    designed(two_zones(YEAR.assign(load=[1, 0])))


def test_a_backup_plant_takes_over_while_the_primary_is_out():
    case = make_case([("P", "A", 300), ("S", "B", 200)], {"B": 400}, {"P": 95, "B": 80})
    case = replace(
        case,
        heat_exchangers=pd.DataFrame({"id": ["x"], "primary_node": "A", "secondary_node": "S"}),
        producers=case.producers.assign(heat_per_kwh=[0.02, 0.2]),
        periods=YEAR,
        outages=pd.DataFrame({"id": ["down"], "producer": "pP"}),
    )
    heat = designed(case)[1].tables["heat_exchangers_by_period"].set_index("period")["heat_kw"]
    assert (heat["cold"], heat["down"]) == pytest.approx((400, 0), abs=10)


@pytest.mark.slow
def test_a_free_set_point_is_as_good_as_the_best_fixed_one():
    def cost(supply_c):
        net = (m := dhn.build_model(replace(two_zones(), heat_exchangers=None))).network
        m.wanted = pyo.Var(bounds=(60, 90), initialize=62)
        net.x = dhn.HeatExchanger(
            primary_node=net.node["A"], secondary_node=net.node["S"], supply_c=supply_c or m.wanted
        )
        solve(m)
        return pyo.value(m.cost)

    assert cost(None) <= 1.001 * min(map(cost, (65, 75, 85)))
