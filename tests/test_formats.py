"""Folders that a release saved must open, whole, in every later one. Never regenerate those in tests/formats."""

import pytest
from support import ROOT, solve

import pyomo_dhn as dhn
from pyomo_dhn.case import FORMAT_VERSION

OF_A_SEARCH = {"format_version", "value_bound"}
#: Each format version, and what release 3d2d332 added to the first: pumps, exchangers and money keys.
SAVED = [*(f"v{version}" for version in range(1, FORMAT_VERSION + 1)), "v1-stations"]


@pytest.mark.parametrize("name", SAVED)
def test_saved_folders_open_and_mean_the_same(name, tmp_path):
    folder = ROOT / "tests" / "formats" / name
    case, saved = dhn.read_case(folder / "case"), dhn.read_results(folder / "result")
    m = dhn.build_model(case)
    dhn.fix_pipes(m.network, saved)
    solve(m)
    again = dhn.results(m.network)
    assert again.summary["total_cost"] == pytest.approx(saved.summary["total_cost"], rel=1e-4)
    assert set(saved.summary) - OF_A_SEARCH <= set(again.summary)
    assert set(saved.tables) <= set(again.tables)
    assert all(
        set(getattr(saved, name)) <= set(getattr(again, name))
        for name in ("arcs", "nodes", "consumers", "producers")
    )
    dhn.write_report(saved, tmp_path / "report.html")
