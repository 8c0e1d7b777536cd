from dataclasses import replace

import pytest
from support import PIPES, assert_balanced, make_case, ring_case

import pyomo_dhn as dhn
from pyomo_dhn.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line):
        status = main(line.split())
        return status, "".join(capsys.readouterr())

    return command


def test_design_then_simulate_under_the_same_and_a_higher_load(run):
    case = ring_case(max_gradient_pa_per_m=250)
    case = replace(case, arcs=case.arcs.assign(street="007", cost="theirs"))
    case.write("case")
    status, text = run("design case --out out")
    design = dhn.read_results("out")
    assert (status, design.summary["status"]) == (0, "verified")
    assert f"{design.summary['total_cost']:,.0f}" in text
    assert set(design.arcs["pipe"].dropna()) <= {pipe.name for pipe in PIPES}
    assert (set(design.arcs["street"]), set(design.arcs["input_cost"])) == ({"007"}, {"theirs"})
    assert_balanced(design)

    assert run("simulate case --design out --out again")[0] == 0
    assert dhn.read_results("again").summary["total_cost"] == pytest.approx(design.summary["total_cost"])
    replace(case, consumers=case.consumers.assign(peak_kw=900)).write("beyond-the-radiators")
    status, text = run("simulate beyond-the-radiators --design out --out strained")
    assert (status, "hotter water is needed" in text) == (3, True)
    replace(case, consumers=case.consumers.assign(peak_kw=1.8 * case.consumers["peak_kw"])).write("grown")
    status, text = run("simulate grown --design out --out strained")
    assert (status, dhn.read_results("strained").summary["status"]) == (3, "limits_exceeded")
    assert "max_gradient_pa_per_m is exceeded on arc" in text


@pytest.mark.slow
def test_demo_saves_a_case_that_can_be_read(run):
    assert run("demo --save-case template --time-limit 0")[0] == 0
    assert len(dhn.read_case("template").consumers) == len(dhn.read_results("demo-result").consumers) == 160


LINE = [("A", "B", 500)]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (make_case([*LINE, ("C", "D", 5)], {"B": 9, "D": 9}, {"A": 70}), "no producer can reach consumer cD"),
        (make_case(LINE, {"B": 9}, {"A": 43}), "cB needs more than 43.6 °C"),
        (make_case(LINE, {"B": 90}, {"A": (70, 50)}), "demand exceeds max_kw: consumers need 90.0 kW"),
        (make_case(LINE, {"B": 90}, {"A": (70, 91)}), "the pipes lose at least 5.0 kW"),
        (make_case(LINE, {"B": 90}, {"A": (70, 95.2)}), "max_kw is exceeded at producer pA"),
        (
            make_case(LINE, {"B": 9000}, {"A": 70}, max_velocity_m_per_s=2),
            "max_velocity_m_per_s is exceeded on arc a0",
        ),
        (make_case(LINE, {"B": 90}, {"A": 60}, max_head_kpa=10), "max_head_kpa is too low for consumer cB"),
        (make_case(LINE, {"B": 3000}, {"A": 70}, max_head_kpa=60), "max_head_kpa is exceeded at producer pA"),
    ],
)
def test_impossible_cases_say_why(run, tmp_path, case, message):
    case.write("case")
    status, text = run("design case --out out")
    assert (status, message in text) == (3, True), text
    assert not (tmp_path / "out").exists()


def test_bad_input_exits_2_and_loses_nothing(run, tmp_path):
    ring_case().write("case")
    arcs = tmp_path / "case" / "arcs.csv"
    before = arcs.read_text()
    assert run("design case --out case")[0] == 2
    assert arcs.read_text() == before
    assert run("design nowhere --out out")[0] == 2
    assert run("simulate case --design case --out out")[0] == 2
    arcs.write_text(before.replace("150.0", "far"))
    status, text = run("design case --out out")
    assert (status, "arcs.csv, row 3" in text, "'far'" in text) == (2, True, True)
