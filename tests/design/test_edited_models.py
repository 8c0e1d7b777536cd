"""Whatever a user does to a model, a verified design meets it, and a proof or a bound is true."""

import pyomo.environ as pyo
import pytest
from support import RHO_CP, make_case, school, solve, worst_violation

import pyomo_dhn as dhn

value = pyo.value


def attempt(m, **settings):
    outcome = pyo.SolverFactory("dhn").solve(m, **settings)
    return pyo.check_optimal_termination(outcome), outcome.solver.termination_message


def test_a_host_variable_that_starts_outside_its_bounds():
    m = school()
    m.x = pyo.Var(bounds=(5, 10), initialize=0)
    m.cost.expr += 1000 * m.x
    solve(m)
    assert m.x.value == pytest.approx(5)


@pytest.mark.parametrize(
    ("settings", "edit"),
    [
        ({}, lambda net: net.boiler.head_kpa.setub(1)),
        ({"producer": {"capacity_cost_per_kw": 10}}, lambda net: net.boiler.installed_kw.setub(100)),
    ],
)
def test_a_bound_that_cannot_be_met_gives_no_design(settings, edit):
    m = school(**settings)
    edit(m.network)
    solved, message = attempt(m)
    assert not solved
    assert "boiler" in message or "max_head_kpa" in message


@pytest.mark.parametrize(
    ("settings", "edit"),
    [
        ({}, lambda net: net.boiler.head_kpa.setub(10)),
        ({"producer": {"min_supply_c": 60, "max_supply_c": 90}}, lambda net: net.boiler.supply_c.setub(65)),
        ({"formulation": "valve", "heat_tolerance": 0.05}, lambda net: net.school.valve.setub(0.5)),
        ({"formulation": "valve", "heat_tolerance": 0.05}, lambda net: net.school.bypass_valve.setlb(0.5)),
        (
            {"consumer": {"optional": True}},
            lambda net: (net.school.connected.set_value(0), net.school.connected.setlb(1)),
        ),
        ({}, lambda net: net.main.catalogue["smallest"].set_value(net.main.inner_diameter_m >= 0.08)),
    ],
)
def test_a_bound_that_can_be_met_is_met(settings, edit):
    m = school(**settings)
    edit(m.network)
    bound = solve(m).problem.lower_bound
    assert worst_violation(m) < 1e-6
    assert value(m.network.school.heat_kw) > 230
    assert bound <= value(m.cost)


def test_an_idle_plant_keeps_a_fixed_head():
    m = school()
    net = m.network
    net.far = dhn.Node()
    net.spare = dhn.Producer(node=net.far, supply_c=70)
    net.spare.head_kpa.fix(300)
    solve(m)
    assert worst_violation(m) < 1e-6


def test_a_users_equation_holds_on_an_arc_that_would_be_unbuilt():
    m = school()
    net = m.network
    net.other = dhn.Arc(from_node=net.works, to_node=net.corner, length_m=900)
    net.other.momentum.deactivate()
    net.other.pumped = pyo.Constraint(expr=net.other.flow_m3_per_s == 2e-4)
    solved, message = attempt(m)
    assert net.other.flow_m3_per_s.value == pytest.approx(2e-4) if solved else "pumped" in message


def test_an_addition_to_a_total_is_not_lost():
    m = school()
    net = m.network
    net.shop = dhn.Consumer(node=net.corner, peak_kw=10)
    net.investment.expr += 1e6
    net.shop.deactivate()
    with pytest.raises(dhn.InputError, match=r"network\.investment must be rebuilt"):
        solve(m)


def test_a_replaced_radiator_may_work_with_cooler_water():
    m = school(supply_c=40)
    m.network.school.radiator.deactivate()
    m.network.school.floor = pyo.Constraint(expr=m.network.school.return_c == 25)
    solve(m)
    drop = value(m.network.school.supply_c) - 25
    assert value(m.network.school.flow_m3_per_s) == pytest.approx(250 / (RHO_CP * drop), rel=1e-6)


def test_no_bound_with_a_rewritten_cost_term():
    m = school()
    m.x = pyo.Var(bounds=(0, 1))
    m.network.capacity.expr = -1e5 * m.x
    solve(m)
    assert m.x.value == pytest.approx(1)
    assert dhn.results(m.network).summary["lower_bound"] is None


def test_the_bound_leaves_out_a_consumer_that_is_fixed_off():
    m = school(consumer={"optional": True})
    m.network.school.connected.fix(0)
    solve(m)
    assert dhn.results(m.network).summary["lower_bound"] == value(m.cost) == 0


def test_a_fixed_heat_loss_does_not_require_the_arc():
    m = dhn.build_model(
        make_case([("A", "B", 100), ("B", "C", 100), ("A", "C", 300)], {"B": 50, "C": 50}, {"A": 75})
    )
    m.network.arc["a2"].heat_loss_w_per_mk.fix(0.19)
    solve(m)
    assert m.network.arc["a2"].built.value == 0
    assert worst_violation(m) < 1e-6


@pytest.mark.parametrize("solver", ["dhn", "dhn_full_space"])
def test_relaxing_a_network_without_pipes(solver):
    m = school(peak_kw=0)
    solve(m, solver, relax=True)
    assert value(m.cost) == 0


def test_with_simultaneity_all_heat_is_still_sold():
    periods = {"id": ["winter"], "hours": [2000], "load": [0.9]}
    m = school(peak_kw=5, simultaneity="winter", periods=periods, revenue_per_kwh=0.1)
    m.network.house = dhn.Consumer(range(99), node=m.network.corner, peak_kw=5)
    solve(m)
    results = dhn.results(m.network)
    kwh = 2000 * results.tables["by_period"]["delivered_kw"].sum()
    assert kwh == pytest.approx(2000 * 450)
    assert results.summary["delivered_mwh"] == pytest.approx(kwh / 1e3)
    assert results.summary["revenue"] == pytest.approx(0.1 * kwh * value(m.network.present_value))


@pytest.mark.parametrize(
    "edit",
    [
        lambda net: net.school.peak_kw.set_value(5000),
        lambda net: net.main.length_m.set_value(4000),
        lambda net: net.boiler.supply_c.fix(60),
        lambda net: net.heat_per_kwh.set_value(1),
    ],
)
def test_a_changed_model_has_no_results(edit):
    m = school()
    solve(m)
    assert "net_present_value" not in dhn.results(m.network).summary
    edit(m.network)
    with pytest.raises(dhn.InputError, match="has changed since"):
        dhn.results(m.network)


def test_an_argument_that_is_no_parameter_cannot_be_set_later():
    net = school(max_velocity_m_per_s=2).network
    net.max_velocity_m_per_s = 3
    assert value(net.max_velocity_m_per_s) == 3
    for block, name in (net, "max_head_kpa"), (net.boiler, "max_kw"), (net.school, "design_supply_c"):
        with pytest.raises(dhn.InputError, match=f"{name} is not a parameter"):
            setattr(block, name, 60)


def test_a_negative_load_that_is_set_later_is_refused():
    m = school()
    m.network.school.peak_kw = -5
    with pytest.raises(dhn.InputError, match="peak_kw must be 0 or more"):
        solve(m)


def test_an_abstract_model_is_told_how_to_hold_a_network():
    m = pyo.AbstractModel()
    m.net = dhn.Network()
    m.net.works = dhn.Node()
    with pytest.raises(dhn.InputError, match="inside the rule of a Block"):
        m.create_instance()
