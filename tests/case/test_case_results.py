import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pyomo_dhn.case import InputError, Results, check_result_folder, read_results


@pytest.fixture
def results():
    arcs = {"id": ["007", "NA"], "pipe": ["100", None], "cost": [0.1 + 0.2, np.nan], "zip": ["01234", "5"]}
    return Results(
        arcs=pd.DataFrame(arcs),
        nodes=pd.DataFrame(
            {"id": ["=1+1", "@x", "+A1", "-2+3", "'=x", "-5", "'a", "a\rb"], "dp_kpa": -1.234}
        ),
        consumers=pd.DataFrame({"id": ["c"], "served": [True], "floors": [3], "=SUM(A1)": [np.inf]}),
        producers=pd.DataFrame({"id": ["p"]}),
        summary={"total_cost": np.float64(1.5), "gap": float("nan"), "stages": [np.int64(2), np.inf]},
        tables={"history": pd.DataFrame({"stage": [1, 2], "cost": [2.0, 1.5]})},
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_round_trip(results, tmp_path):
    results.write(tmp_path / "a/b")
    back = read_results(tmp_path / "a/b")
    for name in "arcs", "nodes", "consumers", "producers":
        pd.testing.assert_frame_equal(getattr(back, name), getattr(results, name), check_exact=True)
    pd.testing.assert_frame_equal(back.tables["history"], results.tables["history"])
    assert back.summary == {"format_version": 1, "total_cost": 1.5, "gap": None, "stages": [2, None]}


def test_text_cannot_run_as_a_formula(results, tmp_path):
    results.write(tmp_path)
    written = pd.read_csv(tmp_path / "nodes.csv")
    assert written["id"].tolist()[:7] == ["'=1+1", "'@x", "'+A1", "'-2+3", "''=x", "-5", "'a"]
    assert written["dp_kpa"][0] == -1.234
    assert "'=SUM(A1)" in pd.read_csv(tmp_path / "consumers.csv")


def test_rewriting_removes_only_its_own_stale_files(results, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    results.write(tmp_path, files={"map.html": b"<p>"})
    assert contents(tmp_path)["map.html"] == b"<p>"
    replace(results, tables={}).write(tmp_path)
    kept = {"arcs.csv", "nodes.csv", "consumers.csv", "producers.csv", "summary.json", "notes.txt"}
    assert set(contents(tmp_path)) == kept


@pytest.mark.parametrize("name", ["arcs.csv", "Nodes.CSV", "summary.json", "history.csv", "map.html"])
def test_never_overwrites_a_users_file(results, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="not from an earlier result"):
        results.write(tmp_path, files={"map.html": b""})
    assert contents(tmp_path) == {name: b"{}"}


def test_never_writes_into_a_case(results, case_folder, tmp_path):
    folder = case_folder(case=None)
    results.write(tmp_path / "out")
    shutil.copytree(folder, tmp_path / "out", dirs_exist_ok=True)
    for target in folder, tmp_path / "out":
        for attempt in check_result_folder, results.write:
            with pytest.raises(InputError, match="this is a case folder"):
                attempt(target)
    with pytest.raises(InputError, match="this is a file"):
        check_result_folder(folder / "arcs.csv/out")


@pytest.mark.parametrize("name", ["../x", "arcs.csv", "history.csv", "case.toml", ".."])
def test_bad_names_of_further_files(results, tmp_path, name):
    with pytest.raises(InputError, match="cannot be the name"):
        results.write(tmp_path / "out", files={name: b""})


@pytest.mark.parametrize("failing", [0, 3, 8, 11])
def test_a_failed_write_leaves_the_earlier_result(results, tmp_path, monkeypatch, failing):
    results.write(tmp_path)
    before, calls, move = contents(tmp_path), iter(range(100)), os.replace

    def flaky(source, target):
        if next(calls) == failing:
            raise PermissionError(13, "in use")
        move(source, target)

    monkeypatch.setattr(os, "replace", flaky)
    with pytest.raises(InputError, match="cannot be written: in use"):
        replace(results, arcs=results.arcs[:1], summary={}).write(tmp_path)
    assert contents(tmp_path) == before


def test_newer_format_is_refused(results, tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 2}))
    for attempt in read_results, results.write:
        with pytest.raises(InputError, match="format_version 2 is newer"):
            attempt(tmp_path)


def test_a_guessed_code_page_is_reported(results, tmp_path, caplog):
    results.write(tmp_path)
    read_results(tmp_path)
    assert not caplog.records
    (tmp_path / "producers.csv").write_bytes("id\nSüd\n".encode("cp1252"))
    assert read_results(tmp_path).producers["id"].tolist() == ["Süd"]
    assert "producers.csv is not UTF-8 and was read as Windows-1252" in caplog.text


def test_result_edited_in_a_spreadsheet(results, tmp_path):
    results.write(tmp_path)
    (tmp_path / "arcs.csv").write_text("ID;Pipe;cost;remark\n007;DN50;1,5;wider\nNA;;;\n")
    assert read_results(tmp_path).arcs.loc[0].tolist() == ["007", "DN50", 1.5, "wider"]
