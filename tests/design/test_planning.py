"""Existing pipes, optional consumers, simultaneity, terrain and outages."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from enumeration import cheapest_radial_design
from support import (
    SHARED,
    assert_balanced,
    benchmark,
    make_case,
    needs_shared,
    random_case,
    ring_case,
    solve,
    worst_violation,
)

import pyomo_dhn as dhn
from pyomo_dhn.blocks import laws
from pyomo_dhn.cli import main

YEARS = dhn.Settings().present_value
SOURCES = ["generated", pytest.param("village-200", marks=[needs_shared, pytest.mark.slow])]


def source(name):
    return (
        dhn.synthetic_case(40, 1, 1, "town")
        if name == "generated"
        else dhn.read_case(SHARED / "cases" / name)
    )


def designed(case, **settings):
    m = dhn.build_model(case)
    solve(m, **settings)
    assert worst_violation(m) < 1e-5
    return m.network


def design(case, **settings):
    return dhn.results(designed(case, **settings))


def refusal(case):
    return pyo.SolverFactory("dhn").solve(dhn.build_model(case)).solver.termination_message


def as_built(case, **columns):
    return replace(case, arcs=case.arcs.assign(existing_pipe=design(case).arcs["pipe"], **columns))


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_a_built_network_needs_nothing_and_growth_replaces_only_what_it_must(name):
    case = as_built(source(name))
    before = design(case)
    assert before.summary["investment"] == 0
    assert set(before.arcs["action"].dropna()) == {"kept"}

    far = before.consumers["dp_kpa"].idxmin()
    grown = case.consumers.assign(peak_kw=case.consumers["peak_kw"] + 120 * (case.consumers.index == far))
    arcs = case.arcs.assign(laying=np.where(case.arcs["existing_pipe"].isna(), "forbidden", None))
    after = design(replace(case, consumers=grown, arcs=arcs))
    old = after.arcs.dropna(subset="existing_pipe")
    diameter = case.pipes.set_index("name")["inner_diameter_m"][old["existing_pipe"]].to_numpy()
    too_small = abs(laws.friction_gradient(old["flow_m3_per_s"].to_numpy(), diameter, case.settings)) > 250
    assert too_small.any()
    assert list(old["action"] == "replaced") == list(too_small)
    assert [entry["arc"] for entry in after.summary["bottlenecks"]] == list(old["id"][too_small])


@pytest.mark.parametrize("method", ["auto", "continuation"])
def test_required_forbidden_and_locked_arcs(method):
    case = ring_case(max_gradient_pa_per_m=250)
    arcs = case.arcs.assign(
        laying=["forbidden", None, "required", *[None] * 4],
        existing_pipe=[*[None] * 6, "XL"],
        locked=[*[None] * 6, True],
    )
    arcs = design(replace(case, arcs=arcs), method=method).arcs
    assert (arcs["action"][0], arcs["action"][2], arcs["pipe"][6], arcs["cost"][6]) == (None, "new", "XL", 0)


def test_an_existing_network_is_simulated_without_a_design_and_its_bottleneck_named(tmp_path, capsys):
    case = make_case([("A", "B", 300), ("B", "C", 200)], {"B": 50, "C": 300}, {"A": 75}, max_head_kpa=400)
    replace(case, arcs=case.arcs.assign(existing_pipe=["L", "M"])).write(tmp_path / "sound")
    assert main(["simulate", str(tmp_path / "sound"), "--out", str(tmp_path / "out")]) == 0
    assert list(dhn.read_results(tmp_path / "out").arcs["action"]) == ["kept", "kept"]
    narrow = replace(case, arcs=case.arcs.assign(existing_pipe=["L", "S"], locked=[False, True]))
    assert "the bottleneck is the existing pipe on a1 (S:" in refusal(narrow)
    assert "locked existing pipe" in refusal(
        replace(narrow, settings=dhn.Settings(max_gradient_pa_per_m=250))
    )


def for_sale(case, price, **columns):
    consumers = case.consumers.assign(optional=True, **columns)
    return replace(case, consumers=consumers, settings=case.settings.changed(revenue_per_kwh=price))


@pytest.mark.parametrize(
    "seed", [3, 5, 7, *(pytest.param(k, marks=pytest.mark.slow) for k in (0, 1, 2, 4, 6))]
)
def test_the_choice_of_consumers_matches_enumeration(seed):
    case, price = random_case(seed, nodes=5, chords=2, max_gradient_pa_per_m=400), 0.08 + 0.005 * seed
    loaded = case.consumers[case.consumers["peak_kw"] > 0]
    worth = [0.0]
    for chosen in list(product([False, True], repeat=len(loaded)))[1:]:
        served = loaded[list(chosen)]
        income = YEARS * 2500 * (price - 0.05) * served["peak_kw"].sum() - 9000 * len(served)
        worth.append(income - cheapest_radial_design(replace(case, consumers=served))[0])
    summary = design(for_sale(case, price, connection_cost=9000)).summary
    assert summary["net_present_value"] == pytest.approx(max(worth), rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.slow
def test_connected_load_rises_with_the_price_from_none_to_all(name):
    case = source(name)
    runs = [design(for_sale(case, price)) for price in (0.06, 0.13, 3.0)]
    none, some, everyone = (run.summary["connected_kw"] for run in runs)
    assert none == runs[0].summary["built_length_m"] == 0
    assert 0 < some < everyone == pytest.approx(case.consumers["peak_kw"].sum())
    consumers, summary = runs[1].consumers, runs[1].summary
    assert list(consumers["left_out_because"].notna()) == list(consumers["heat_kw"] == 0)
    assert summary["mwh_per_m"] == pytest.approx(2.5 * some / summary["built_length_m"])
    assert summary["cost_per_mwh"] == pytest.approx(summary["total_cost"] / (YEARS * 2.5 * some))


def test_each_consumer_left_out_has_its_reason(tmp_path):
    arcs = [("A", "B", 50), ("B", "C", 5000), ("D", "E", 10), ("B", "F", 5), ("B", "G", 5)]
    case = make_case(arcs, dict.fromkeys("BCEFG", 100), {"A": 70})
    case = for_sale(case, 0.1, connection_cost=[0, 0, 0, 1e6, 0], min_supply_c=[None] * 4 + [75])
    reasons = list(design(case).consumers["left_out_because"])
    expected = ["5,000 m of trench", "no candidate arcs", "short of its heat and connection", "hot enough"]
    assert reasons[0] is None
    assert all(part in reason for part, reason in zip(expected, reasons[1:], strict=True))
    replace(case, settings=case.settings.changed(revenue_per_kwh=0.01)).write(tmp_path / "case")
    assert main(["design", str(tmp_path / "case"), "--out", str(tmp_path / "out")]) == 0


def test_a_small_plant_serves_the_best_customers():
    case = make_case(
        [("A", "B", 20), ("A", "C", 20), ("A", "D", 20)], dict.fromkeys("BCD", 100), {"A": (70, 215)}
    )
    assert list(design(for_sale(case, 0.1, revenue_per_kwh=[0.2, 0.1, 0.3])).consumers["connected"]) == [
        1,
        0,
        1,
    ]


@pytest.mark.slow
def test_simultaneity_narrows_the_mains_but_not_the_service_pipes():
    case = dhn.synthetic_case(200, 1, 0, "town")
    full = design(case)
    arcs = case.arcs.assign(laying=np.where(full.arcs["pipe"].notna(), "required", "forbidden"))
    shared = design(replace(case, arcs=arcs, settings=case.settings.changed(simultaneity="winter")))
    assert_balanced(shared)
    # Each layer of 0.01 kW is shared by the buildings that are larger, under Winter's curve.
    larger = (full.consumers["heat_kw"].to_numpy() > np.arange(0.005, 2000, 0.01)[:, None]).sum(axis=1)
    joint = 0.01 * larger @ np.minimum(0.449678 + 0.551235 / (1 + (larger / 53.8438) ** 1.762743), 1)
    assert shared.consumers["heat_kw"].sum() == pytest.approx(joint, rel=1e-4)
    assert (shared.arcs["inner_diameter_m"] < full.arcs["inner_diameter_m"]).sum() >= 3
    service = case.arcs["to_node"].isin(case.consumers["node"])
    assert list(shared.arcs["pipe"][service]) == list(full.arcs["pipe"][service])
    assert (shared.arcs["velocity_m_per_s"] / full.arcs["velocity_m_per_s"])[service].between(1, 1.25).all()


def hilly(case, rise_m, **settings):
    x = case.nodes["x"]
    nodes = case.nodes.assign(height_m=200 + rise_m * (x - x.min()) / (x.max() - x.min()))
    return replace(case, nodes=nodes, settings=case.settings.changed(**settings))


@pytest.mark.parametrize(("supply_c", "steam_kpa"), [(80, 0), (140, 260)])
def test_the_pressurization_just_keeps_the_top_from_boiling(supply_c, steam_kpa):
    case = make_case([("A", "B", 200)], {"B": 500}, {"A": supply_c})
    results = design(replace(case, nodes=case.nodes.assign(height_m=[10, 50])))
    bottom, top = results.nodes.itertuples()
    steam_kpa = max(steam_kpa - 10.3 * (supply_c - top.supply_c), 0)  # steam tables: 10.3 kPa/K near 140 °C
    assert min(top.return_kpa, top.supply_kpa - steam_kpa) == pytest.approx(50, abs=4 if steam_kpa else 0.01)
    assert bottom.supply_kpa - top.supply_kpa == pytest.approx(
        983.2 * 9.81 * 0.04 + (bottom.dp_kpa - top.dp_kpa) / 2
    )
    assert results.summary["pressurization_kpa"] == bottom.return_kpa


@pytest.mark.slow
def test_the_highest_pressure_widens_the_pipes_until_it_cannot():
    case = source("generated")
    free = design(hilly(case, 40))
    limit = free.nodes["supply_kpa"].max() - 30
    tight = design(hilly(case, 40, max_pressure_kpa=limit))
    assert limit - 15 < tight.nodes["supply_kpa"].max() <= limit
    assert tight.summary["investment"] > free.summary["investment"]
    assert "max_pressure_kpa is exceeded at node" in refusal(
        hilly(dhn.synthetic_case(6, 1, 0, "town"), 90, max_pressure_kpa=300)
    )


@pytest.mark.pandapipes
def test_heights_agree_with_pandapipes():
    pytest.importorskip("pandapipes")
    kelvin, pressure = benchmark("validation").against_pandapipes(designed(hilly(source("generated"), 60)))
    assert kelvin < 0.01
    assert pressure < 0.002


def test_an_arc_outage_closes_a_ring():
    arcs = [("A", "B", 100), ("B", "C", 100), ("C", "D", 100), ("D", "A", 150), ("C", "E", 40)]
    case = make_case(arcs, {"B": 100, "C": 100, "E": 50}, {"A": 75}, max_gradient_pa_per_m=250)
    plain = design(case)
    safe = design(replace(case, outages=pd.DataFrame({"id": ["dig"], "arc": ["a0"], "share": 0.8})))
    assert (plain.arcs["pipe"].count(), safe.arcs["pipe"].count()) == (3, 5)
    assert safe.tables["by_period"].set_index("id")["delivered_kw"].to_dict() == pytest.approx(
        {"peak": 250, "dig": 200}
    )
    assert safe.tables["arcs_by_period"].query("period == 'dig'")["flow_m3_per_s"].iloc[0] == 0
    assert "no producer can reach consumer cE (in dig)" in refusal(
        replace(case, outages=pd.DataFrame({"id": ["dig"], "arc": ["a4"]}))
    )

    lost = dhn.check_outages(case, plain).set_index("id")["lost_kw"]
    assert lost.to_dict() == {"pA": 250, "a0": 250, "a1": 150}
    lost = dhn.check_outages(case, safe).set_index("id")
    assert lost.loc["a0", "cut_off_kw"] == 0
    assert lost.loc["a0", "lost_share"] <= 0.2 + 1 / 64


@pytest.mark.parametrize(
    "name", ["generated", pytest.param("paper-160", marks=[needs_shared, pytest.mark.slow])]
)
@pytest.mark.pandapipes
def test_either_plant_may_fail(name):
    pytest.importorskip("pandapipes")
    case = dhn.synthetic_case(30, 2, 1, "town") if name == "generated" else source(name)
    case = replace(case, settings=case.settings.changed(friction="churchill"))
    outages = pd.DataFrame({"id": ["first", "second"], "producer": case.producers["id"], "share": 0.7})
    network = designed(replace(case, outages=outages))
    tables = dhn.results(network).tables
    delivered = tables["by_period"].set_index("id")["delivered_kw"]
    assert list(delivered / delivered["peak"]) == pytest.approx([1, 0.7, 0.7])
    for outage in outages.itertuples():
        assert (
            tables["producers_by_period"]
            .set_index(["id", "period"])
            .loc[(outage.producer, outage.id), "heat_kw"]
            == 0
        )
        kelvin, pressure = benchmark("validation").against_pandapipes(network, outage.id)
        assert kelvin < 0.01
        assert pressure < 0.01


def test_a_plant_failure_leaves_what_the_other_can_give(tmp_path):
    case = make_case([("A", "B", 50), ("B", "C", 50)], {"B": 400}, {"A": (75, 300), "C": (75, 200)})
    case.write(tmp_path / "case")
    design(case).write(tmp_path / "out")
    assert (
        main(
            [
                "outages",
                *(
                    str(tmp_path / n) if n[0] != "-" else n
                    for n in ("case", "--design", "out", "--out", "out")
                ),
            ]
        )
        == 0
    )
    lost = pd.read_csv(tmp_path / "out" / "failures.csv").set_index("id")["shortfall_kw"]
    assert (lost["pA"], lost["pC"]) == pytest.approx((203, 103), abs=5)


def test_everything_combines():
    case = as_built(dhn.synthetic_case(12, 2, 3, "town"))
    case = replace(
        case, arcs=case.arcs.assign(existing_pipe=case.arcs["existing_pipe"].where(case.arcs.index % 3 == 0))
    )
    case = replace(
        hilly(for_sale(case, 0.16), 20, max_pressure_kpa=700, simultaneity="winter"),
        periods=pd.DataFrame({"id": ["peak", "rest"], "hours": [500, 6000], "load": [1, 0.35]}),
        outages=pd.DataFrame({"id": ["boiler"], "producer": ["plant1"], "share": 0.6}),
    )
    results = design(case)
    delivered = results.tables["by_period"].set_index("id")["delivered_kw"]
    assert results.summary["net_present_value"] > 0
    assert delivered["boiler"] == pytest.approx(0.6 * delivered["peak"])
    assert "kept" in set(results.arcs["action"])
