import numpy as np
import pytest
from support import ring_case, solve, worst_violation

import pyomo_dhn as dhn
from pyomo_dhn.design.evaluation.equations import Drive
from pyomo_dhn.design.evaluation.layout import Layout
from pyomo_dhn.design.problem.reader import read_district


@pytest.mark.slow
def test_the_stages_themselves_remove_pipes_and_stay_in_the_band():
    case = dhn.synthetic_case(20, seed=4)
    m = dhn.build_model(case, "valve")
    figures = solve(m, method="paper", schedule=dhn.Schedule(stages=10, iterations=40)).extra_info
    relaxed = [step["objective"] for step in figures["history"] if step["kind"] == "relaxed"]
    assert figures["origin"] == "paper"
    assert figures["design_variables"] == len(case.arcs) + 2 * 20 + 2
    assert len(relaxed) == 11
    assert relaxed[-1] < 0.85 * relaxed[0]
    assert figures["relaxed_share_discrete"] > 0.9
    assert figures["relaxed_band_distance"] < 0.1
    assert worst_violation(m) < 1e-6
    consumers = dhn.results(m.network).consumers
    assert list(consumers["heat_kw"]) == pytest.approx(list(0.95 * consumers["peak_kw"]))


def test_the_structure_puts_flows_before_temperatures():
    district = read_district(dhn.build_model(ring_case(), "valve"))
    system = Layout.of(district, np.ones(7, bool), np.ones(2), Drive.valves).problem.system
    names = [
        {district.program.variables.real(k).parent_component().local_name for k in s.states}
        for s in system._stages
    ]
    assert names[0] == {"flow_m3_per_s", "dp_kpa", "log_flow"}
    order = [
        next(k for k, stage in enumerate(names) if name in stage)
        for name in ("supply_c", "log_cooling", "return_c")
    ]
    assert order == sorted(set(order))


def test_it_needs_valves():
    with pytest.raises(dhn.ModelError, match="formulation='valve'"):
        solve(dhn.build_model(ring_case()), method="paper")
