import math
from dataclasses import replace

import pyomo.environ as pyo
import pytest
from support import (
    PIPES,
    RHO_CP,
    assert_balanced,
    needs_shared,
    refereed,
    ring_case,
    school,
    solve,
    worst_violation,
)

import pyomo_dhn as dhn

value = pyo.value
both = pytest.mark.parametrize("formulation", ["demand", "valve"])


@both
def test_fixed_return_and_fixed_drop(formulation):
    m = school(consumer={"fixed_return_c": 40}, formulation=formulation)
    net = m.network
    net.shop = dhn.Consumer(node=net.corner, peak_kw=50, fixed_drop_k=25)
    solve(m)
    supply = net.corner.supply_c.value
    assert value(net.school.flow_m3_per_s) == pytest.approx(250 / (RHO_CP * (supply - 40)))
    assert value(net.shop.flow_m3_per_s) == pytest.approx(50 / (RHO_CP * 25))
    assert net.corner.return_c.value == pytest.approx(supply - 300 / (RHO_CP * net.main.flow_m3_per_s.value))
    assert worst_violation(m) < 1e-6


def test_the_bypass_opens_only_where_the_supply_would_be_too_cold():
    m = school(peak_kw=3, consumer={"min_supply_c": 65}, pipes=PIPES)
    net = m.network
    net.near = dhn.Consumer(node=net.works, peak_kw=3, min_supply_c=65)
    solve(m)
    assert value(net.school.supply_c) == pytest.approx(65, abs=1e-4)
    assert net.main.flow_m3_per_s.value == pytest.approx(
        0.15 * 400 / (1e3 * RHO_CP * math.log(65 / 55)), rel=1e-4
    )
    assert value(net.school.bypass_m3_per_s) > value(net.school.flow_m3_per_s)
    assert value(net.near.bypass_m3_per_s) < 1e-6 * value(net.near.flow_m3_per_s)
    assert_balanced(dhn.results(net))


@needs_shared
@both
@pytest.mark.slow
def test_the_referee_accepts_bypasses(formulation, tmp_path):
    case = ring_case(heat_tolerance=0.05)
    case = replace(case, consumers=case.consumers.assign(peak_kw=[20, 30, 6, 25], min_supply_c=74.5))
    m = dhn.build_model(case, formulation)
    solve(m)
    refereed(m, tmp_path)
    consumers = dhn.results(m.network).consumers
    assert consumers["supply_c"].min() == pytest.approx(74.5, abs=1e-3)
    assert consumers["bypass_m3_per_s"].max() > 1e-6


def test_unphysical_states_are_refused_or_flagged():
    def message(**arguments):
        return pyo.SolverFactory("dhn").solve(school(**arguments)).solver.termination_message

    assert "needs more than 80.0 °C" in message(consumer={"min_supply_c": 80})
    assert "too cold for fixed_drop_k" in message(length_m=2000, peak_kw=4, consumer={"fixed_drop_k": 40})
    m = school(ambient_c=-10)
    m.network.end = dhn.Node()
    m.network.spur = dhn.Arc(from_node=m.network.corner, to_node=m.network.end, length_m=20)
    m.network.spur.built.fix(1)
    solve(m)
    assert dhn.results(m.network).summary["warnings"] == ["water is at or below 0 °C at nodes end"]
    case = ring_case()
    with pytest.raises(dhn.InputError, match="not both"):
        replace(case, consumers=case.consumers.assign(fixed_return_c=40, fixed_drop_k=20))


def test_simulating_given_valves_and_inflow():
    m = school(formulation="valve", pipes=PIPES)
    net = m.network
    net.shop = dhn.Consumer(node=net.corner, peak_kw=250)
    net.school.valve.value, net.shop.valve.value, net.shop.bypass_valve.value = 0.8, 0.4, 0.5
    net.boiler.flow_m3_per_s.value = 3e-3
    assert "heat outside the tolerance at consumers school, shop" in dhn.simulate(m)
    design, dp = 250 / (RHO_CP * 20), net.corner.dp_kpa.value / 50
    assert value(net.school.flow_m3_per_s) == pytest.approx(0.8 * design * dp**0.5)
    assert value(net.shop.bypass_m3_per_s) == pytest.approx(0.5 * 0.1 * design * dp)
    supply, back = value(net.shop.supply_c), value(net.shop.return_c)
    mean = (supply - back) / math.log((supply - 20) / (back - 20))
    assert value(net.shop.heat_kw) == pytest.approx(250 * (mean * math.log(35 / 15) / 20) ** 1.2)
    assert_balanced(dhn.results(net))


def test_both_formulations_operate_a_built_network_alike():
    case, costs = ring_case(heat_tolerance=0.05), []
    first = dhn.build_model(case)
    solve(first)
    for formulation in ("demand", "valve"):
        m = dhn.build_model(case, formulation)
        dhn.fix_pipes(m.network, dhn.results(first.network))
        solve(m)
        assert worst_violation(m) < 1e-6
        costs.append(value(m.cost))
    assert costs == pytest.approx([value(first.cost)] * 2, rel=1e-6)
