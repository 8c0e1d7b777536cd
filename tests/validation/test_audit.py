"""Districts that mix the planning features, judged by an audit that shares no code with the package."""

import pytest
from outside import mixed, practice
from support import audited

import pyomo_dhn as dhn


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_the_audit_accepts_a_mixed_district(seed, tmp_path):
    mixed.district(seed).write(tmp_path / "mixed")
    audited(dhn.read_case(tmp_path / "mixed"), tmp_path)


@pytest.mark.parametrize("seed", [12, 16, 17, 20, 30, 33])
def test_and_one_with_a_planners_further_keys(seed, tmp_path):
    mixed.district(seed).write(tmp_path / "mixed")
    audited(practice.with_further_keys(dhn.read_case(tmp_path / "mixed"), seed), tmp_path)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_designs_with_factors_on_their_arcs_pass_and_respect_their_bound(seed, tmp_path):
    mixed.district(seed, only=["ageing", "existing", "periods"]).write(tmp_path / "mixed")
    summary = audited(dhn.read_case(tmp_path / "mixed"), tmp_path).summary
    assert summary["lower_bound"] <= summary["total_cost"]
