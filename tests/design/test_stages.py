"""Stages and lifetimes, against sums by hand, enumeration and the outside audit."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from browser import in_browser, needs_browser
from outside import audit, mixed, staging
from support import ROOT, audited, make_case, page_text, run, school, solve, worst_violation

import pyomo_dhn as dhn

slow = pytest.mark.slow
STEEP = [
    dhn.Pipe("S", 0.03, 200, heat_loss_w_per_mk=0.15),
    dhn.Pipe("M", 0.06, 600, heat_loss_w_per_mk=0.19),
    dhn.Pipe("XL", 0.125, 1500, heat_loss_w_per_mk=0.30),
]


def street(year=10, **keys):
    """A small building at once, and a large one behind it later."""
    case = make_case(
        [("A", "B", 300), ("B", "C", 100)], {"B": 50, "C": 900}, {"A": 80}, max_gradient_pa_per_m=250, **keys
    )
    return replace(case, consumers=case.consumers.assign(from_year=[0, year]))


def priced(case, design):
    model = dhn.build_model(case)
    dhn.fix_pipes(model.network, design)
    solve(model)
    return pyo.value(model.cost)


def designed(case):
    solve(model := dhn.build_model(case))
    return dhn.results(model.network)


def test_the_cash_flow_is_the_one_worked_in_the_docs():
    page = (ROOT / "docs" / "decades.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], script := {})
    rows = [line.split("|")[1:-1] for line in page.splitlines() if re.match(r"\| \d \|", line)]
    by_hand = np.array(
        [[float(cell.replace("−", "-").replace(",", "").strip() or 0) for cell in row] for row in rows]
    )
    columns = [
        "year",
        "investment",
        "capacity",
        "replacement",
        "residual",
        "production",
        "heat_sales",
        "net",
        "discounted",
    ]
    table = script["results"].tables["cash_flow"]
    assert table[columns].to_numpy() == pytest.approx(by_hand, abs=0.5)
    assert table["discounted"].sum() == pytest.approx(pyo.value(script["m"].value), rel=1e-9)
    assert pyo.value(script["m"].value) == pytest.approx(56_826, abs=0.5)
    assert worst_violation(script["m"]) < 1e-6


@pytest.mark.parametrize(("year", "is_dug_twice"), [(1, False), (20, True)])
def test_a_wider_pipe_now_is_weighed_against_a_second_dig(year, is_dug_twice, tmp_path):
    case = street(year, pipes=STEEP)
    results = audited(case, tmp_path)
    main = results.arcs.iloc[0]
    assert (main["pipe"], main["build_year"], main.get("interim_pipe")) == (
        ("XL", year, "S") if is_dug_twice else ("XL", 0, None)
    )
    assert results.arcs["build_year"][1] == year
    assert priced(case, dhn.read_results(tmp_path / "result")) == pytest.approx(results.summary["total_cost"])


def test_an_old_pipe_is_replaced_only_when_it_has_to_be(tmp_path):
    case = street(4)
    results = audited(replace(case, arcs=case.arcs.assign(existing_pipe=["S", None])), tmp_path)
    main = results.arcs.iloc[0]
    assert (main["action"], main["interim_pipe"], main["build_year"], main["interim_cost"]) == (
        "replaced",
        "S",
        4,
        0,
    )
    assert results.tables["cash_flow"]["investment"][0] == 0


def test_a_ring_waits_until_it_is_needed(tmp_path):
    case = make_case(
        [("A", "B", 200), ("A", "B", 300)], {"B": 200}, {"A": 80}, pipes=STEEP[1:2], max_gradient_pa_per_m=250
    )
    later = pd.DataFrame({"id": ["late"], "node": "B", "peak_kw": 700, "from_year": 8})
    case = replace(case, consumers=pd.concat([case.consumers, later], ignore_index=True))
    results = audited(case, tmp_path)
    assert results.arcs["build_year"].tolist() == [0, 8]
    assert priced(case, results) == pytest.approx(results.summary["total_cost"])


def test_a_plant_comes_when_it_is_needed_and_grows(tmp_path):
    case = street()
    plants = {
        "id": ["small", "large"],
        "node": "A",
        "supply_c": 80,
        "max_kw": [100, None],
        "fixed_cost": [1e3, 3e5],
    }
    results = audited(
        replace(case, producers=pd.DataFrame(plants).assign(capacity_cost_per_kw=[50, 100])), tmp_path
    )
    assert results.producers["build_year"].tolist() == [0, 10]
    size = results.tables["producers_by_stage"].set_index(["id", "from_year"])["installed_kw"]
    assert (
        50 < size["small", 0] < 60
        and size["small", 10] == pytest.approx(100, rel=1e-4)
        and size["large", 0] == 0
    )


def test_a_plant_that_closes_hands_over(tmp_path):
    case = street()
    plants = {
        "id": ["mobile", "lasting"],
        "node": ["A", "C"],
        "supply_c": 80,
        "until_year": [10, None],
        "from_year": [0, 10],
    }
    results = audited(replace(case, producers=pd.DataFrame(plants)), tmp_path)
    heat = results.tables["producers_by_stage"].set_index(["id", "from_year"])["yearly_mwh"]
    assert heat["mobile", 10] == heat["lasting", 0] == 0 < heat["mobile", 0]
    assert dhn.check_outages(replace(case, producers=pd.DataFrame(plants)), results)[
        "lost_share"
    ].max() == pytest.approx(1)


def test_every_stage_is_verified():
    """Alone on a main for the later load, the first building gets water that is too cold."""
    case = make_case([("A", "B", 1500), ("B", "C", 50)], {"B": 8, "C": 900}, {"A": 60}, max_head_kpa=150)
    assert designed(case).summary["status"] == "verified"
    model = dhn.build_model(replace(case, consumers=case.consumers.assign(from_year=[0, 5])))
    dhn.fix_pipes(model.network, designed(case))
    outcome = pyo.SolverFactory("dhn").solve(model)
    assert not pyo.check_optimal_termination(outcome)
    assert "from year 0" in outcome.solver.termination_message


def test_many_years_are_grouped_and_money_keeps_them(tmp_path):
    names = [f"n{k:02}" for k in range(15)]
    case = make_case(
        [(a, b, 40) for a, b in zip(names, names[1:], strict=False)], dict.fromkeys(names[1:], 20), {"n00": 80},
        revenue_per_kwh=0.1, most_stages=3,
    )  # fmt: skip
    results = audited(replace(case, consumers=case.consumers.assign(from_year=range(14))), tmp_path)
    assert len(results.tables["stages"]) == 3
    assert results.arcs["build_year"].tolist() == list(range(14))
    assert results.tables["cash_flow"]["heat_sales"][:15].tolist() == pytest.approx(5000 * np.arange(15))
    assert any("are grouped" in warning for warning in results.summary["warnings"])


def test_a_year_that_is_fixed_holds_and_the_model_simulates_again():
    model = dhn.build_model(street())
    model.network.arc["a1"].build_year.fix(3)
    solve(model)
    assert dhn.results(model.network).arcs["build_year"].tolist() == [0, 3]
    cost = pyo.value(model.cost)
    copy = pickle.loads(pickle.dumps(model))
    assert dhn.simulate(copy) == [] and pyo.value(copy.cost) == pytest.approx(cost)


def test_a_second_solve_starts_without_the_first_one_s_digs():
    solve(model := dhn.build_model(street(20, pipes=STEEP)))
    cost = pyo.value(model.cost)
    assert dhn.simulate(model) == [] and pyo.value(model.cost) == pytest.approx(cost)
    model.network.consumer["cB"].peak_kw = 900
    solve(model, warmstart=True)
    assert "interim_pipe" not in dhn.results(model.network).arcs


def test_the_full_space_agrees():
    table = dhn.compare(dhn.build_model(street()))
    assert table["cost"].iloc[0] == pytest.approx(table["cost"].iloc[1], rel=1e-5)


@pytest.mark.parametrize("lifetime", [12, 30, 50])
def test_pipes_are_bought_again_and_credited(lifetime, tmp_path):
    summary = audited(street(0, pipe_lifetime_years=lifetime), tmp_path).summary
    again, left = {12: (1.05**-12 + 1.05**-24, 0.5), 30: (0, 0), 50: (0, 0.4)}[lifetime]
    assert summary["replacement"] == pytest.approx(again * summary["investment"])
    assert summary["residual"] == pytest.approx(-left * 1.05**-30 * summary["investment"])
    assert 0 <= summary["gap"] < 0.1


@pytest.mark.parametrize(
    ("table", "columns", "words"),
    [
        ("consumers", {"from_year": [0, 2031]}, "row 3: from_year must be a whole number from 0 to 200"),
        ("consumers", {"from_year": [0, 2.5]}, "row 3: from_year must be a whole number"),
        ("consumers", {"from_year": [0, 30]}, "before the end of the term"),
        ("producers", {"from_year": 5, "until_year": 5}, "must be after from_year"),
        ("producers", {"lifetime_years": 0}, "lifetime_years must be a whole number of years"),
    ],
)
def test_bad_years_are_named(table, columns, words):
    case = street()
    with pytest.raises(dhn.InputError, match=words.partition(": ")[2] or words):
        replace(case, **{table: getattr(case, table).assign(**columns)})


def test_a_year_without_its_stage_is_refused():
    with pytest.raises(dhn.InputError, match=r"Network\(stages=\[0, 4\]\)"):
        school(consumer={"from_year": 4})
    with pytest.raises(dhn.InputError, match=r"Network\(stages=\[0, 3, 5\]\)"):
        school(producer={"until_year": 3}, stages=[0, 5])


def test_a_plant_that_comes_too_late_is_a_proof():
    case = street()
    outcome = pyo.SolverFactory("dhn").solve(
        dhn.build_model(replace(case, producers=case.producers.assign(from_year=3)))
    )
    assert "from year 0" in outcome.solver.termination_message


@pytest.mark.parametrize("seeds", [range(30, 33), pytest.param(range(30), marks=slow)])
def test_the_design_is_that_of_enumeration(seeds, tmp_path):
    for seed in seeds:
        case = staging.district(seed)
        cost = audited(case, tmp_path / str(seed)).summary["total_cost"]
        assert cost == pytest.approx(staging.cheapest(case), rel=0.005), seed


def in_turn(case, year):
    """The first stage alone, and then the second on what the first has laid."""
    at_once = replace(case, consumers=case.consumers.assign(from_year=0))
    early_kw = case.consumers["peak_kw"] * (case.consumers["from_year"] == 0)
    first = designed(replace(at_once, consumers=at_once.consumers.assign(peak_kw=early_kw))).arcs["pipe"]
    second = designed(replace(at_once, arcs=case.arcs.assign(existing_pipe=first)))
    is_kept = second.arcs["action"] == "kept"
    digs = {"build_year": np.where(is_kept, 0, year), "interim_pipe": first.where(~is_kept)}
    return replace(
        second,
        arcs=second.arcs.assign(**digs, interim_year=np.where(digs["interim_pipe"].notna(), 0, np.nan)),
    )


def two_stage_town(seed):
    rng = np.random.default_rng(seed)
    case = dhn.synthetic_case(int(rng.integers(8, 30)), 1, seed, "town")
    year = int(rng.choice([4, 12, 22]))
    east = case.nodes.set_index("id")["x"][case.consumers["node"]].to_numpy()
    is_late = east > np.median(east) if seed % 2 else rng.permutation(len(east)) >= len(east) // 2
    consumers = case.consumers.assign(
        from_year=year * is_late, peak_kw=case.consumers["peak_kw"] * np.where(is_late, 10, 2)
    )
    settings = case.settings.changed(interest_rate=float(rng.choice([0.03, 0.08])))
    return replace(
        case, consumers=consumers, producers=case.producers.assign(max_kw=None), settings=settings
    ), year


@pytest.mark.parametrize("seed", [1, 13, *(pytest.param(seed, marks=slow) for seed in (0, 2, 3, 4, 10, 28))])
def test_foresight_beats_all_at_once_and_each_stage_in_turn(seed, tmp_path):
    case, year = two_stage_town(seed)
    cost = audited(case, tmp_path).summary["total_cost"]
    at_once = designed(replace(case, consumers=case.consumers.assign(from_year=0)))
    assert cost <= priced(case, replace(at_once, arcs=at_once.arcs.assign(build_year=0))) * (1 + 1e-6)
    assert cost <= priced(case, in_turn(case, year)) * (1 + 1e-6)


@pytest.mark.parametrize("seed", [11, *(pytest.param(seed, marks=slow) for seed in (2, 7))])
def test_stages_and_lifetimes_mix_with_the_other_features(seed, tmp_path):
    district = mixed.district(seed, everything=True)
    assert {"stages", "lifetimes"} & set(district.features)
    district.write(tmp_path / "given")
    audited(dhn.read_case(tmp_path / "given"), tmp_path)


@pytest.mark.parametrize(
    ("file", "column", "change", "words"),
    [
        ("arcs", "build_year", 10, "unbuilt or out"),
        ("arcs", "build_year", 0, "laid before it is needed"),
        ("cash_flow", "heat_loss", -1.0, "cash flow's heat_loss"),
    ],
)
def test_the_audit_finds_a_planted_fault(file, column, change, words, tmp_path):
    audited(street(), tmp_path)
    path = tmp_path / "result" / f"{file}.csv"
    pd.read_csv(path).assign(**{column: change}).to_csv(path, index=False)
    assert any(words in fault for fault in audit.judge(tmp_path / "case", tmp_path / "result"))


@needs_browser
def test_the_page_shows_the_years(tmp_path):
    street(20, pipes=STEEP, pipe_lifetime_years=25).write(tmp_path / "case")
    assert run("design", tmp_path / "case", "--out", tmp_path / "out") == 0
    assert run("report", tmp_path / "out") == 0
    page = tmp_path / "out" / "report.html"
    assert all(words in page_text(page) for words in ("|Stages|", "replaced later", "Value left at the end"))
    script = """
        choose("colouring", "year"); seen.years = text("legend");
        choose("colouring", "size"); choose("period", "0"); seen.early = text("legend");
    """
    seen = in_browser(page, tmp_path, script)
    assert seen["years"].startswith("Build year") and "20" in seen["years"] and "laid later" in seen["early"]
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["gap"] > 0


def test_a_late_building_without_a_load_is_no_fault():
    case = make_case([("P", "A", 100), ("A", "B", 100)], {"A": 50, "B": 0}, {"P": 80})
    late = replace(case, consumers=case.consumers.assign(from_year=[0, 10]))
    assert designed(late).summary["total_cost"] == pytest.approx(designed(case).summary["total_cost"])
