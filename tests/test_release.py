"""What worked with a release still works. The interface may grow, but not shrink or shift."""

import json
import runpy
import sys

import pyomo.environ as pyo
import pytest
from release.surface import SOLVERS, breaks, describe, parameters
from support import ROOT, solve

import pyomo_dhn as dhn

FROZEN = ROOT / "tests" / "release"
RELEASES = {file.parent.name: json.loads(file.read_text("utf-8")) for file in FROZEN.glob("*/surface.json")}


@pytest.fixture(scope="module")
def surface():
    return describe()


@pytest.mark.parametrize(("release", "name"), [(r, name) for r in sorted(RELEASES) for name in RELEASES[r]])
def test_interface_is_kept(release, name, surface):
    assert name in surface
    assert breaks(RELEASES[release][name], surface[name]) == []


@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, new=0, b=1, *, c=2: None, False),
        (lambda a, b=1, *, c=2, new: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=1, *, renamed=2: None, False),
    ],
)
def test_only_compatible_changes_pass(later, compatible):
    assert (breaks(parameters(lambda a, b=1, *, c=2: None), parameters(later)) == []) == compatible


@pytest.mark.parametrize("solver", SOLVERS)
def test_keywords_that_no_signature_shows(solver, tmp_path):
    """The methods' names, and what the legacy interface takes beside its configuration."""
    for method in ("auto", "continuation", "paper"):
        assert pyo.SolverFactory(solver).config(value={"method": method}).method == method
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
    own = {"method": "auto", "relax": False, "seed": 1, "schedule": dhn.Schedule(), "time_limit": 600}
    ignored = dict.fromkeys(["solver_io", "keepfiles", "solnfile", "report_timing", "suffixes", "io_options"])
    solve(m, solver, timelimit=600, solver_options={"max_iter": 99}, logfile=tmp_path / "log", **ignored)
    solve(m, solver, options=own | {"max_iter": 99})
    assert m.x.value == pytest.approx(2)


@pytest.mark.parametrize("script", sorted(FROZEN.glob("*/examples/*.py")), ids=lambda path: path.name)
def test_example_of_the_release_runs(script, tmp_path, monkeypatch, capsys):
    current = ROOT / "examples" / script.name
    if current.exists() and current.read_bytes() == script.read_bytes():
        return  # test_documents.py or solvers/test_hosts.py runs this very file
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
