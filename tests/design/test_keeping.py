"""Prescribed pipes, the price of digging and of substations, and changing a design as little as may be."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from outside import mixed
from support import audited, make_case, run, school, solve

import pyomo_dhn as dhn

COLUMNS = ["table", "id", "column", "value"]


def changed(case, *rows):
    return replace(case, changes=pd.concat([case.changes, pd.DataFrame(rows, columns=COLUMNS)]))


def two_ways(**columns):
    case = make_case([("P", "H", 100), ("P", "G", 70), ("G", "H", 70)], {"H": 100}, {"P": 80})
    return replace(case, arcs=case.arcs.assign(**columns))


@pytest.mark.parametrize("method", ["auto", "continuation"])
def test_a_longer_way_through_a_garden_beats_a_dear_road(method, tmp_path):
    case = two_ways(civil_cost_per_m=[3000, 50, 50], cost_factor=[1, 1, 2])
    arcs = audited(case, tmp_path, method=method).arcs
    price = case.pipes.set_index("name")["cost_per_m"][arcs["pipe"][2]]
    assert arcs["civil_cost"].tolist() == pytest.approx([0, 3500, 7000])
    assert arcs["cost"][2] == pytest.approx(70 * 2 * (price + 50))


def test_a_pipe_that_stays_is_not_dug_and_a_new_pipe_of_its_size_is(tmp_path):
    old = {"existing_pipe": ["M", None, None], "civil_cost_per_m": 200}
    kept = audited(two_ways(**old), tmp_path / "kept").arcs.iloc[0]
    assert (kept["action"], kept["cost"], kept["civil_cost"]) == ("kept", 0, 0)
    case = two_ways(**old, new_pipe=["M", None, None])
    renewed = audited(case, tmp_path / "renewed").arcs.iloc[0]
    assert (renewed["action"], renewed["pipe"], renewed["civil_cost"]) == ("replaced", "M", 20_000)


def test_a_relaxation_pays_for_digging_too():
    def relaxed(civil):
        solve(model := dhn.build_model(two_ways(civil_cost_per_m=civil)), relax=True)
        return pyo.value(model.cost)

    assert relaxed(200) - relaxed(0) == pytest.approx(200 * 100, rel=1e-4)


def test_substations_are_priced_by_size():
    solve(model := school(connection_cost_per_kw=80, consumer={"connection_cost": 3000}))
    assert pyo.value(model.network.connection) == pytest.approx(3000 + 80 * 250)
    assert dhn.results(model.network).consumers["substation_cost"].tolist() == pytest.approx([20_000])


def test_a_dropped_customer_gets_no_pipe_and_says_why(tmp_path):
    case = make_case([("P", "A", 100), ("A", "B", 100)], {"A": 50, "B": 80}, {"P": 80})
    results = audited(changed(case, ("consumers", "cB", "dropped", True)), tmp_path)
    assert results.arcs["pipe"].notna().tolist() == [True, False]
    assert results.consumers["left_out_because"][1] == "it is dropped"
    assert results.tables["changes"].to_numpy().tolist() == [["consumers", "cB", "dropped", "true"]]


def largest_flows(results):
    rows = results.tables.get("arcs_by_period", results.arcs)
    return rows["flow_m3_per_s"].abs().groupby(rows["id"]).max()


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (2, ["existing", "optional", "digging", "changes"]),
        (4, ["digging"]),
        *(pytest.param(seed, None, marks=pytest.mark.slow) for seed in (101, 102, 105)),
    ],
)
def test_only_pipes_whose_flow_changes_may_change(seed, features, tmp_path):
    mixed.district(seed, only=features, everything=True).write(tmp_path / "mixed")
    case = dhn.read_case(tmp_path / "mixed")
    first = audited(case, tmp_path / "first")
    same = audited(case, tmp_path / "same", keep=first, seed=7)
    assert same.arcs["pipe"].equals(first.arcs["pipe"]) and same.summary["kept"]["pipes"] == []
    assert same.summary["total_cost"] == pytest.approx(first.summary["total_cost"], rel=1e-6)

    mains = first.arcs[first.arcs["pipe"].notna() & first.arcs["id"].str.startswith("a")]
    street = mains["id"].sample(1, random_state=seed).iloc[0]
    after = audited(changed(case, ("arcs", street, "laying", "forbidden")), tmp_path / "after", keep=first)
    differing = first.arcs["id"][first.arcs["pipe"].fillna("") != after.arcs["pipe"].fillna("")].tolist()
    assert street in differing and [pipe["arc"] for pipe in after.summary["kept"]["pipes"]] == differing
    assert not np.isclose(
        largest_flows(first)[differing], largest_flows(after)[differing], rtol=0.01, atol=0
    ).any()
    cost = after.summary["total_cost"] - first.summary["total_cost"]
    assert after.summary["kept"]["change"]["total_cost"] == pytest.approx(cost)


def test_a_design_that_the_search_would_not_choose_is_kept(tmp_path):
    detour = audited(two_ways(laying=["forbidden", None, None]), tmp_path / "detour")
    kept = audited(two_ways(), tmp_path / "kept", keep=tmp_path / "detour/result")
    assert kept.arcs["pipe"].equals(detour.arcs["pipe"])
    assert kept.summary["lower_bound"] <= audited(two_ways(), tmp_path / "free").summary["total_cost"]


def test_a_grown_load_widens_only_the_pipes_on_its_way(tmp_path):
    case = make_case([("P", "A", 100), ("A", "B", 100), ("A", "C", 100)], {"B": 40, "C": 40}, {"P": 80})
    wide = audited(changed(case, ("arcs", "a2", "new_pipe", "L")), tmp_path / "wide")
    grown = audited(changed(case, ("consumers", "cB", "peak_kw", 900)), tmp_path / "grown", keep=wide)
    assert [pipe["arc"] for pipe in grown.summary["kept"]["pipes"]] == ["a0", "a1"]


def test_a_limit_that_the_kept_pipes_cannot_meet_is_warned_of(tmp_path):
    first = audited(two_ways(), tmp_path / "first")
    limit = 0.5 * first.arcs["gradient_pa_per_m"].max()
    case = replace(two_ways(), settings=dhn.Settings(max_gradient_pa_per_m=limit))
    after = audited(case, tmp_path / "after", keep=first)
    assert any("wider pipes where the flow has not changed" in text for text in after.summary["warnings"])


def test_the_command_says_what_the_change_cost_and_spares_the_kept_result(tmp_path, capsys):
    two_ways().write(tmp_path / "case")
    assert run("design", tmp_path / "case", "--out", tmp_path / "first") == 0
    (tmp_path / "case/changes.csv").write_text("table,id,column,value\narcs,a0,laying,forbidden\n")
    assert run("design", tmp_path / "case", "--keep", tmp_path / "first", "--out", tmp_path / "first") == 2
    assert run("design", tmp_path / "case", "--keep", tmp_path / "first", "--out", tmp_path / "second") == 0
    before, after = (dhn.read_results(tmp_path / name).summary["total_cost"] for name in ("first", "second"))
    printed = capsys.readouterr().out
    assert f"{round(after - before):+,} EUR" in printed and "2 added, 1 removed, 0 of another size" in printed


def test_a_result_of_another_district_is_refused(tmp_path):
    other = audited(two_ways(), tmp_path)
    with pytest.raises(dhn.InputError, match="no pipe of that design"):
        solve(school(), keep=other)


def test_a_closed_street_is_blamed_and_not_the_house_that_no_main_may_pass():
    case = make_case(
        [("P", "A", 50), ("A", "B", 50), ("A", "H", 9), ("B", "H", 9)], {"B": 50, "H": 20}, {"P": 80}
    )
    case = replace(case, nodes=case.nodes.assign(transit=case.nodes["id"] != "H"))
    closed = dhn.build_model(changed(case, ("arcs", "a1", "laying", "forbidden")))
    message = pyo.SolverFactory("dhn").solve(closed).solver.termination_message
    assert "cB" in message and "are forbidden" in message
