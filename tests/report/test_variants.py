import json
import re
import runpy
import shlex
import shutil
from dataclasses import replace

import pandas as pd
import pytest
from browser import in_browser, needs_browser
from support import ROOT, ring_case

import pyomo_dhn as dhn
from pyomo_dhn.cli import main
from pyomo_dhn.report.comparison import input_differences

SAVED = ROOT / "tests" / "formats" / "v1"


def run(*arguments):
    return main([*map(str, arguments), "--quiet"])


def text_of(page):
    return page.read_text("utf-8").partition('id="data"')[0]


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(SAVED / "result", tmp_path / "saved")


def test_a_result_of_format_1_gets_its_page_and_loses_nothing(saved):
    before = dhn.read_results(saved)
    assert run("report", saved) == run("report", saved) == 0
    assert "does not record its assumptions" in text_of(saved / "report.html")
    assert dhn.read_results(saved).summary == before.summary
    assert run("simulate", SAVED / "case", "--design", SAVED / "result", "--out", saved) == 0


def test_report_replaces_no_file_of_the_users_and_names_what_is_missing(saved, capsys):
    (saved / "design.xlsx").write_text("mine")
    assert run("report", saved) == 2
    assert (saved / "design.xlsx").read_text() == "mine"
    assert not (saved / "report.html").exists()
    pd.read_csv(saved / "arcs.csv").drop(columns="length_m").to_csv(saved / "arcs.csv", index=False)
    assert run("report", saved) == 2
    assert "arcs.csv: column 'length_m' is missing" in capsys.readouterr().err


def test_failures_appear_once_checked_and_go_with_their_design(tmp_path):
    case, out = tmp_path / "case", tmp_path / "out"
    ring_case().write(case)
    for command, shown in (
        (("design", case, "--out", out), False),
        (("outages", case, "--design", out, "--out", out), True),
        (("report", out), True),
        (("design", case, "--out", out), False),
        (("report", out), False),
    ):
        assert run(*command) == 0
        assert ("Single failures" in text_of(out / "report.html")) == shown


def test_failures_under_another_case_stay_out_of_the_report_and_a_design_too_small_is_named(tmp_path, capsys):
    (case := ring_case(max_gradient_pa_per_m=250)).write(tmp_path / "case")
    replace(case, consumers=case.consumers.assign(peak_kw=2 * case.consumers["peak_kw"])).write(
        tmp_path / "colder"
    )
    assert run("design", tmp_path / "case", "--out", out := tmp_path / "out") == 0
    assert run("outages", tmp_path / "colder", "--design", out, "--out", out) == run("report", out) == 0
    assert "even without a failure" in capsys.readouterr().err
    assert "Single failures" not in text_of(out / "report.html")


@needs_browser
def test_the_period_is_chosen_and_exceeded_limits_are_marked_in_it_alone(tmp_path):
    case = dhn.read_case(SAVED / "case")
    replace(case, settings=case.settings.changed(max_gradient_pa_per_m=100)).write(tmp_path / "case")
    assert run("simulate", tmp_path / "case", "--design", SAVED / "result", "--out", tmp_path / "out") == 3
    script = """
        seen.marked = {};
        choose("colouring", "gradient");
        for (const option of byId("period").options) {
          choose("period", option.value);
          seen.marked[option.text] = map.lines.filter((line) => line.colour === ALARM).length;
        }
        seen.charts = ["cash", "year"].map((id) => document.querySelectorAll(`#${id} .trace`).length > 1);
    """
    seen = in_browser(tmp_path / "out" / "report.html", tmp_path, script)
    arcs = dhn.read_results(tmp_path / "out").tables["arcs_by_period"]
    over = (arcs["gradient_pa_per_m"] > 100.01).groupby(arcs["period"]).sum().to_dict()
    assert seen == {"marked": over, "charts": [True, True]}
    assert min(over.values()) == 0 < max(over.values())


def test_differences_in_the_inputs_are_found_and_no_others(tmp_path):
    base = ring_case()
    other = replace(
        base,
        settings=base.settings.changed(interest_rate=0.03),
        consumers=base.consumers.assign(peak_kw=[80, 200, 60, 110])[:3],
        pipes=base.pipes.assign(cost_per_m=[700, 900, 1020, 1350]),
    )
    for name, case in (("a", base), ("b", other)):
        case.write(tmp_path / name)
        assert run("design", tmp_path / name, "--out", tmp_path / name / "out") == 0
    assert list(input_differences({name: dhn.read_results(tmp_path / name / "out") for name in "ab"})) == [
        ["Interest rate", "5 %", "3 %"],
        ["Consumers", "4", "3; lacks cF"],
        ["Consumers, cC: peak", "140 kW", "200 kW"],
        ["Pipes, M: cost", "820 EUR/m", "900 EUR/m"],
    ]
    assert (
        run("compare", tmp_path / "a" / "out", tmp_path / "b" / "out", SAVED / "result", "--out", tmp_path)
        == 0
    )
    assert ">b/out<" in text_of(tmp_path / "compare.html")
    assert run("compare", tmp_path / "a" / "out", "--out", tmp_path) == 2


@needs_browser
def test_the_walk_through_runs_from_layers_to_two_compared_variants(tmp_path, monkeypatch):
    pytest.importorskip("geopandas")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "planner_layers.py"))
    page = (ROOT / "docs" / "gis.md").read_text("utf-8").partition("### From Python")[0]
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).replace("\\\n", "").splitlines():
        assert main(shlex.split(line)[1:]) == 0
    script = """
        seen.legend = text("legend");
        choose("second", 0);
        seen.same = text("legend");
    """
    seen = in_browser(tmp_path / "variants" / "compare.html", tmp_path, script)
    warm, cool = (
        dhn.read_results(name).arcs["inner_diameter_m"] for name in ("village-design", "cooler-design")
    )
    wider = dhn.read_results("village-design").arcs["length_m"][(cool > warm) & (warm > 0)].sum()
    assert f"wider: {wider:,.0f} m" in seen["legend"]
    assert "wider" not in seen["same"]
    assert (
        json.loads((tmp_path / "cooler-design" / "summary.json").read_text("utf-8"))["status"] == "verified"
    )
