"""Inputs that are each well formed, but do not say what their author meant, or do not fit each other."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from support import make_case, school, solve

import pyomo_dhn as dhn

LINE = make_case([("A", "B", 100), ("B", "C", 100)], {"B": 80, "C": 50}, {"A": 75})


def designed(case):
    m = dhn.build_model(case)
    solve(m)
    return dhn.results(m.network)


def test_a_misnamed_table_gets_a_note(tmp_path):
    LINE.write(tmp_path)
    (tmp_path / "Outage.csv").write_text("id,producer\nx,pA\n")
    (tmp_path / "remarks.csv").write_text("text\nhello\n")
    assert dhn.read_case(tmp_path).notes == ("Outage.csv is not used. Did you mean outages.csv?",)


def test_an_unknown_pipe_of_the_built_in_catalogue_names_file_and_row(tmp_path):
    replace(LINE, pipes=None).write(tmp_path)
    (tmp_path / "pipes.csv").unlink(missing_ok=True)
    LINE.arcs.assign(existing_pipe=["DN 80", None]).to_csv(tmp_path / "arcs.csv", index=False)
    with pytest.raises(dhn.InputError, match=r"arcs\.csv, row 2: existing_pipe 'DN 80'"):
        dhn.read_case(tmp_path)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"outages": pd.DataFrame({"id": ["x"], "producer": ["pA"]})}, "producer pA (in x) cannot feed"),
        ({"outages": pd.DataFrame({"id": ["x"], "arc": ["a1"]})}, "the only way there is out"),
        ({"arcs": LINE.arcs.assign(laying=[None, "forbidden"])}, "forbidden"),
        ({"arcs": LINE.arcs[:1]}, "no candidate arcs lead there"),
    ],
)
def test_why_a_consumer_is_cut_off(changes, cause):
    outcome = pyo.SolverFactory("dhn").solve(dhn.build_model(replace(LINE, **changes)))
    assert cause in outcome.solver.termination_message


@pytest.mark.parametrize(
    ("columns", "cause"),
    [({"existing_pipe": "XL", "locked": True}, "locks"), ({"laying": "forbidden"}, "forbids")],
)
def test_a_design_that_contradicts_the_case_is_refused(columns, cause):
    m = dhn.build_model(replace(LINE, arcs=LINE.arcs.assign(**columns)))
    with pytest.raises(dhn.InputError, match=f"row 2: arc 'a0' .*{cause}"):
        dhn.fix_pipes(m.network, designed(LINE))


def test_failures_are_not_blamed_for_a_consumer_that_was_never_connected():
    with pytest.raises(dhn.InputError, match="no built pipe connects consumer cC"):
        dhn.check_outages(LINE, designed(replace(LINE, consumers=LINE.consumers[:1])))


def test_warnings_of_a_missing_peak_and_an_implausible_head():
    m = school(periods={"id": ["mild"], "hours": [3000], "load": [0.3]})
    solve(m)
    assert "verified for 75 kW, not for 250 kW" in " ".join(dhn.results(m.network).summary["warnings"])
    m = school(length_m=1000)
    m.network.main.inner_diameter_m.fix(0.025)
    solve(m)
    assert "set max_head_kpa" in " ".join(dhn.results(m.network).summary["warnings"])


def test_simulating_a_design_with_periods_and_an_outage_reproduces_it(tmp_path):
    case = make_case([("A", "B", 300), ("B", "C", 200)], {"B": 400}, {"A": 75, "C": 75})
    case = replace(
        case,
        producers=case.producers.assign(min_supply_c=60, max_supply_c=95, heat_per_kwh=[0.02, 0.05]),
        periods=pd.DataFrame({"id": ["cold", "mild"], "hours": [500, 5000], "load": [1, 0.3]}),
        outages=pd.DataFrame({"id": ["down"], "producer": ["pA"], "share": [0.8]}),
    )
    designed(case).write(tmp_path)
    design, m = dhn.read_results(tmp_path), dhn.build_model(case)
    dhn.fix_pipes(m.network, design)
    solve(m)
    assert pyo.value(m.cost) == pytest.approx(design.summary["total_cost"], rel=1e-6)
    assert design.tables["producers_by_period"].set_index(["id", "period"])["supply_c"]["pC", "down"] > 90


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("request_to_stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_ends_a_sweep_without_waiting_for_its_runs(tmp_path, request_to_stop):
    dhn.synthetic_case(2000, style="town").write(tmp_path / "case")
    options = ["--vary", "seed=0,1,2", "--vary", "method=paper", "--workers", "1", "--out", tmp_path / "out"]
    command = [sys.executable, "-m", "pyomo_dhn", "sweep", tmp_path / "case", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as sweep:
        next(line for line in sweep.stderr if "runs, of which" in line)
        time.sleep(1)
        os.kill(sweep.pid, request_to_stop)  # the worker gets none, and would go on for many minutes
        try:
            assert sweep.wait(60) == 130
        finally:
            if sweep.poll() is None:
                os.killpg(sweep.pid, signal.SIGKILL)
