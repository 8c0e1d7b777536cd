"""Writers that are killed, or that meet in one folder, leave one whole result."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import pyomo_dhn as dhn
from pyomo_dhn.case import check_result_folder

TABLES = ("arcs", "nodes", "consumers", "producers")
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and SIGTERM")


def marked(mark):
    """A result whose every file says who wrote it. One of its tables is its own alone."""
    frame = pd.DataFrame({"id": [mark]})
    return dhn.Results(**dict.fromkeys(TABLES, frame), summary={"mark": mark}, tables={f"of_{mark}": frame})


def writer_of(folder):
    results = dhn.read_results(folder)
    mark = results.summary["mark"]
    assert {getattr(results, name)["id"][0] for name in TABLES} == {mark}
    assert {path.stem for path in folder.iterdir()} == {*TABLES, "summary", f"of_{mark}"}
    return mark


def write_until_killed(folder, function, calls):
    """The process ends without any clean-up, at this call of a function of `os`."""
    if pid := os.fork():
        os.waitpid(pid, 0)
        return
    real = getattr(os, function)
    left = iter(range(calls, -1, -1))
    setattr(os, function, lambda *given, **keys: real(*given, **keys) if next(left) else os._exit(9))
    try:
        marked("new").write(folder)
    finally:
        os._exit(0)


@needs_signals
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("earlier", [True, False])
@pytest.mark.parametrize(("function", "most"), [("fsync", 7), ("replace", 12), ("unlink", 7)])
def test_the_next_run_recovers_from_a_kill_at_any_step(tmp_path, function, most, earlier):
    for calls in range(most):
        folder = tmp_path / str(calls)
        if earlier:
            marked("old").write(folder)
        write_until_killed(folder, function, calls)
        check_result_folder(folder)
        if earlier or function != "fsync":
            assert writer_of(folder) in (("old", "new") if function == "fsync" else ("new",))
        marked("next").write(folder)
        assert writer_of(folder) == "next"


@needs_signals
def test_recovery_keeps_a_file_that_the_user_has_put_there_since(tmp_path):
    marked("old").write(tmp_path)
    write_until_killed(tmp_path, "replace", 6)
    (tmp_path / "nodes.csv").write_text("mine")
    with pytest.raises(dhn.InputError, match="not from an earlier result"):
        marked("next").write(tmp_path)
    assert (tmp_path / "nodes.csv").read_text() == "mine"


def test_two_writers_leave_one_whole_result(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        for _ in range(30):
            list(pool.map(lambda mark: marked(mark).write(tmp_path), "ab"))
            assert writer_of(tmp_path) in "ab"


@needs_signals
def test_sigterm_ends_a_search_with_its_best_design(tmp_path):
    dhn.synthetic_case(60).write(tmp_path / "case")
    options = ["--method", "continuation", "--out", tmp_path / "out"]
    command = [sys.executable, "-m", "pyomo_dhn", "design", tmp_path / "case", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        next(line for line in run.stderr if "(relaxed)" in line)
        run.send_signal(signal.SIGTERM)
        assert run.wait(120) == 0
    assert dhn.read_results(tmp_path / "out").summary["status"] == "interrupted"
