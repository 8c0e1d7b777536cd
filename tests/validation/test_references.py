import pytest
from support import SHARED, benchmark, needs_shared, solve

import pyomo_dhn as dhn

validation = benchmark("validation")


@pytest.mark.pandapipes
def test_pandapipes_on_loops_with_two_plants():
    pytest.importorskip("pandapipes")
    network = validation.looped_with_two_plants()
    results = dhn.results(network)
    assert results.arcs["pipe"].count() > len(results.nodes) + 3
    assert (results.producers["heat_kw"] > 100).all()
    kelvin, pressure = validation.against_pandapipes(network)
    assert kelvin < 0.01
    assert pressure < 0.002


@needs_shared
@pytest.mark.slow
@pytest.mark.pandapipes
def test_pandapipes_on_a_town():
    pytest.importorskip("pandapipes")
    m = dhn.build_model(dhn.read_case(SHARED / "cases" / "town-959"))
    solve(m)
    kelvin, pressure = validation.against_pandapipes(m.network)
    assert kelvin < 0.01
    assert pressure < 0.002


@needs_shared
def test_destest():
    table = validation.destest(SHARED / "data" / "destest")
    assert len(table) == 18
    assert table["inside"].all(), table
