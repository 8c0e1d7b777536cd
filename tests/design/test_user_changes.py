"""What the user adds, replaces, fixes or deactivates takes effect, under every method."""

import pyomo.environ as pyo
import pytest
from support import PIPES, make_case, ring_case, school, solve, worst_violation

import pyomo_dhn as dhn

value = pyo.value
pytestmark = pytest.mark.parametrize("method", ["auto", "continuation"])


@pytest.fixture
def m():
    model = dhn.build_model(ring_case(max_gradient_pa_per_m=250, max_head_kpa=600))
    yield model
    if model.network.solve_summary:
        assert worst_violation(model) < 1e-6


def test_minimum_diameter_builds_an_arc_that_would_be_left_out(m, method):
    m.wide = pyo.Constraint(expr=m.network.arc["a2"].inner_diameter_m >= 0.06)
    solve(m, method=method)
    assert m.network.arc["a2"].inner_diameter_m.value == 0.08


@pytest.mark.parametrize("cap", [0, 50, 200])
def test_cap_on_a_producer(m, method, cap):
    m.cap = pyo.Constraint(expr=m.network.producer["pA"].heat_kw <= cap)
    solve(m, method=method)
    assert m.network.producer["pA"].heat_kw.value <= cap + 1e-5


@pytest.mark.slow
def test_plants_that_must_share_equally_are_joined(m, method):
    first, second = m.network.producer.values()
    m.equal = pyo.Constraint(expr=first.heat_kw == second.heat_kw)
    solve(m, method=method)
    assert first.heat_kw.value == pytest.approx(second.heat_kw.value)


def test_fixed_variables(m, method):
    net = m.network
    net.arc["a0"].built.fix(0)
    net.arc["a3"].inner_diameter_m.fix(0.1)
    net.producer["pA"].head_kpa.fix(300)
    net.producer["pD"].flow_m3_per_s.fix(0)
    solve(m, method=method)
    arcs = dhn.results(net).arcs
    assert (arcs["pipe"][0], arcs["pipe"][3]) == (None, "100 mm")
    assert net.arc["a3"].cost_per_m.value == pytest.approx(1020 + 330 * 20 / 45)
    assert net.node["A"].dp_kpa.value == pytest.approx(300)


def test_a_cost_term_moves_the_route(method):
    m = dhn.build_model(make_case([("A", "B", 100), ("A", "C", 80), ("C", "B", 80)], {"B": 50}, {"A": 75}))
    m.cost.expr += 1e7 * m.network.arc["a0"].inner_diameter_m
    solve(m, method=method)
    assert [arc.built.value for arc in m.network.arc.values()] == [0, 1, 1]


def test_constraints_on_states_change_the_size(method):
    m = school(pipes=PIPES, electricity_per_kwh=2)
    solve(m, method=method)
    assert m.network.main.inner_diameter_m.value == 0.05
    m.slow = pyo.Constraint(expr=m.network.main.velocity_m_per_s <= 0.2)
    m.strong = pyo.Constraint(expr=m.network.school.dp_kpa >= 120)
    solve(m, method=method)
    assert m.network.main.inner_diameter_m.value == 0.125
    assert value(m.network.school.dp_kpa) == pytest.approx(120, abs=1e-3)
    m.slow.deactivate()
    m.warm = pyo.Constraint(expr=m.network.school.supply_c >= 74.15)
    solve(m, method=method)
    assert m.network.main.inner_diameter_m.value == 0.03


def test_replaced_pipe_law(m, method):
    for arc in m.network.arc.values():
        arc.momentum.deactivate()
        flow = arc.flow_m3_per_s
        arc.mine = pyo.Constraint(
            expr=arc.pressure_drop_kpa
            == 0.05 * arc.length_m * flow * (flow**2 + 1e-14) ** 0.5 / arc.bore_m**5
        )
    solve(m, method=method)
    built = dhn.results(m.network).arcs.dropna()
    expected = 50 * built["flow_m3_per_s"] ** 2 / built["inner_diameter_m"] ** 5
    assert list(built["gradient_pa_per_m"]) == pytest.approx(list(expected))
    assert built["gradient_pa_per_m"].max() <= 250


def test_limits_are_mutable_and_can_be_lifted(method):
    m = school(pipes=PIPES, max_gradient_pa_per_m=250, electricity_per_kwh=0)
    m.network.max_gradient_pa_per_m = 30
    solve(m, method=method)
    assert m.network.main.inner_diameter_m.value == 0.08
    m.network.main.gradient_limit.deactivate()
    solve(m, method=method)
    assert m.network.main.inner_diameter_m.value == 0.03


def test_faulty_models_are_named(m, method):
    m.network.arc["a1"].momentum.deactivate()
    with pytest.raises(dhn.ModelError, match=r"not square.*arc\[a1\].flow_m3_per_s"):
        solve(m, method=method)
    bad = school()
    bad.network.main.momentum.set_value(
        bad.network.main.pressure_drop_kpa == pyo.log(-1 - bad.network.main.flow_m3_per_s)
    )
    with pytest.raises(dhn.ModelError, match="NaN or infinity in network.main.momentum"):
        solve(bad, method=method)
