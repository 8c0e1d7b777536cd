"""The examples, and the Python in the README and the docs, all run."""

import re
import runpy
import sys

import pytest
from support import ROOT

import pyomo_dhn as dhn

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# tests/solvers/test_hosts.py runs the other three, and checks their answers.
SCRIPTS = [
    p
    for p in sorted((ROOT / "examples").glob("*.py"))
    if p.stem not in ("oemof_host", "oemof_units", "pyomo_host")
]


def code(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))


@pytest.mark.parametrize(
    "script",
    [
        pytest.param(path, id=path.name, marks=[pytest.mark.slow] * (path.stem == "reproduce_paper"))
        for path in SCRIPTS
    ],
)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = []
    if script.stem == "reproduce_paper":  # its own case takes a minute
        dhn.synthetic_case(consumers=24).write("case")
        arguments = ["case"]
    monkeypatch.setattr(sys, "argv", [str(script), *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", [page for page in PAGES if code(page)], ids=lambda path: path.name)
def test_code_in_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(code(page), page.name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    api = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in dhn.__all__ if f"`{name}" not in api] == []
