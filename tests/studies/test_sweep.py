import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest
from support import ring_case

import pyomo_dhn as dhn
from pyomo_dhn.cli import main
from pyomo_dhn.studies import sweeping

CASE = ring_case()
GRID = {"max_gradient_pa_per_m": [30, 250], "supply_c": [40, 70, 90]}


def in_turn(case=CASE, grid=GRID, out=None):
    with ThreadPoolExecutor(1) as executor:
        return dhn.sweep(case, grid, out, executor=executor)


@pytest.fixture(scope="module")
def serial():
    return in_turn()


def assert_same(table, serial):
    pd.testing.assert_frame_equal(
        table.drop(columns="seconds"), serial.drop(columns="seconds"), check_dtype=False
    )


def test_the_table(serial):
    assert list(serial["status"]) == ["no_design", "verified", "verified"] * 2
    assert "hotter water" in serial["message"][0]
    assert serial["run"][1].startswith("max_gradient_pa_per_m=30_supply_c=70_")
    assert serial["investment"][1] > serial["investment"][4]


@pytest.mark.parametrize("supply_c", [15, 353.15])
def test_an_impossible_temperature_is_refused_before_any_run(supply_c, tmp_path):
    with pytest.raises(dhn.InputError, match=f"^supply_c must be .* not {supply_c}$"):
        in_turn(grid={"supply_c": [70, supply_c]}, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_finished_runs_survive_and_a_failed_one_is_tried_again(serial, tmp_path, monkeypatch):
    run_point, calls = sweeping.run_point, []

    def failing(case, point, time_limit):
        calls.append(point)
        if len(calls) == 2:
            raise MemoryError("too large")
        return run_point(case, point, time_limit)

    monkeypatch.setattr(sweeping, "run_point", failing)
    assert list(in_turn(out=tmp_path)["status"]).count("error") == 1
    table = in_turn(out=tmp_path)
    assert_same(table, serial)
    assert calls[6:] == [calls[1]]
    assert (
        dhn.read_results(tmp_path / "runs" / table["run"][2]).summary["total_cost"] == table["total_cost"][2]
    )
    edited = replace(CASE, consumers=CASE.consumers.assign(peak_kw=10))
    assert (
        in_turn(edited, {"supply_c": [40], "max_gradient_pa_per_m": [30]}, tmp_path)["run"][0]
        != table["run"][0]
    )


@pytest.mark.slow
def test_the_command_on_local_processes(serial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CASE.write("case")
    vary = ["--vary", "max_gradient_pa_per_m=30,250", "--vary", "supply_c=40,70,90"]
    assert main(["sweep", "case", *vary, "--out", "out", "--workers", "2"]) == 0
    assert list(pd.read_csv("out/sweep.csv")["total_cost"]) == pytest.approx(
        list(serial["total_cost"]), nan_ok=True
    )
    page = (tmp_path / "out" / "sweep.html").read_text("utf-8")
    assert "Supply: 70 °C" in page
    assert "Pipes that differ" in page
    assert main(["sweep", "case", "--vary", "max_gradient=1", "--out", "out"]) == 2
    assert main(["sweep", "case", *vary, "--out", "case"]) == 2


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(serial):
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**local) as cluster,
        distributed.Client(cluster.scheduler_address) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(line):
            if line.startswith("1 of"):
                os.kill(victims.pop(), signal.SIGTERM)

        assert_same(dhn.sweep(CASE, GRID, executor=client.get_executor(pure=False), report=kill_one), serial)
        assert not victims
