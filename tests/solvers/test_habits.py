"""What Pyomo's users expect of a solver."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from support import solve, worst_violation

import pyomo_dhn as dhn
from pyomo_dhn.design.evaluation.design import Design
from pyomo_dhn.engine.problem import Point


def line(m=None, network=(), arc=(), house=(), plant=()):
    m = pyo.ConcreteModel() if m is None else m
    m.net = net = dhn.Network(**dict(network))
    net.node = dhn.Node(range(4))
    net.arc = dhn.Arc(
        range(3),
        from_node=net.node,
        to_node={k: net.node[k + 1] for k in range(3)},
        length_m=200,
        **dict(arc),
    )
    net.plant = dhn.Producer(node=net.node[0], **{"supply_c": 75, **dict(plant)})
    net.house = dhn.Consumer([1, 2, 3], node=net.node, **{"peak_kw": 200, **dict(house)})
    m.cost = pyo.Objective(expr=net.total_cost)
    return m


def cost(m):
    solve(m)
    return pyo.value(m.cost)


def year(keys, hours=(2000, 6000)):
    return {"periods": pd.DataFrame({"id": keys, "hours": list(hours), "load": [1.0, 0.4]})}


# Components


def complementarity(m):
    m.odd = Complementarity(expr=complements(m.v >= 0, m.v <= 1))


def derivative(m):
    m.time = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.time)
    m.odd = DerivativeVar(m.level)


def scattered_domain(m):
    m.odd = pyo.Var(domain=pyo.Set(initialize=[1.5, 4.5]), initialize=1.5)
    m.use = pyo.Constraint(expr=m.odd >= m.v)


@pytest.mark.parametrize("add", [complementarity, derivative, scattered_domain])
def test_what_is_not_understood_is_refused_by_name(add):
    m = line()
    m.v = pyo.Var(bounds=(0, 1))
    add(m)
    with pytest.raises(dhn.ModelError, match="odd"):
        solve(m)


def test_a_half_built_element_is_named_until_it_is_deleted():
    m = line()
    with pytest.raises(dhn.InputError):
        m.net.typo = dhn.Consumer(node=m.net.node[2], peak_kw=-1)
    with pytest.raises(dhn.InputError, match=r"net\.typo is only half built.*peak_kw"):
        solve(m)
    m.net.del_component("typo")
    assert cost(m) == pytest.approx(cost(line()))


def test_an_element_in_a_disjunct_is_refused():
    m = line()
    m.net.yes = Disjunct()
    with pytest.raises(dhn.InputError, match="disjunct"):
        m.net.yes.new = dhn.Producer(node=m.net.node[3], supply_c=75)


@pytest.mark.parametrize(("transformation", "price"), [("gdp.bigm", 1e4), ("gdp.hull", 1e6)])
def test_a_disjunction_on_a_plant_s_heat_needs_no_big_m(transformation, price):
    def with_two_plants():
        m = line(plant={"capacity_cost_per_kw": 600})
        m.net.new = dhn.Producer(node=m.net.node[3], supply_c=75, capacity_cost_per_kw=100, max_kw=900)
        return m

    m = with_two_plants()
    m.paid = pyo.Var(bounds=(0, price))
    m.choice = Disjunction(expr=[[m.paid >= price], [m.net.new.heat_kw <= 0]])
    m.cost.expr += m.paid
    pyo.TransformationFactory(transformation).apply_to(m)
    by_hand = min(cost(with_two_plants()) + price, cost(line(plant={"capacity_cost_per_kw": 600})))
    assert cost(m) == pytest.approx(by_hand, rel=1e-4)


def test_the_bound_on_a_plant_s_heat_goes_with_its_limit():
    m = line(plant={"max_kw": 100})
    assert m.net.plant.heat_kw.ub == 100
    m.net.plant.capacity.deactivate()
    assert cost(m) == pytest.approx(cost(line()))
    assert m.net.plant.heat_kw.value < m.net.plant.heat_kw.ub


# Fixed and free variables


@pytest.mark.parametrize(
    ("name", "value"), [("cost_per_m", 100), ("heat_loss_w_per_mk", 0.02), ("inner_diameter_m", 1.5)]
)
def test_a_design_with_a_fixed_value_meets_every_active_constraint(name, value):
    m = line()
    variable = m.net.arc[0].component(name)
    variable.fix(value)
    solve(m)
    assert worst_violation(m) < 1e-5
    variable.unfix()
    assert cost(m) == pytest.approx(cost(line()))
    assert all(row.active for row in m.net.arc[0].catalogue.values())


def fitted_to(m, planted):
    losses = [arc.heat_loss_w_per_mk for arc in m.net.arc.values()]
    for loss in losses:
        loss.fix(planted)
    dhn.simulate(m)
    m.cost.expr = sum((node.supply_c - node.supply_c.value) ** 2 for node in m.net.node.values())
    for loss in losses:
        loss.unfix()
        loss.value = 0.3
    outcome = solve(m)
    return [loss.value for loss in losses], outcome


def test_a_heat_loss_that_the_user_frees_is_optimized():
    m = line()
    solve(m)
    dhn.fix_pipes(m.net, dhn.results(m.net))
    losses, _ = fitted_to(m, 0.6)
    assert losses == pytest.approx([0.6] * 3, abs=1e-3)


def test_a_heat_loss_that_stays_the_catalogue_s_is_reported():
    m = line(arc={"existing_pipe": "DN65", "locked": True})
    fitted_to(m, 0.6)
    assert any("heat_loss_factor" in warning for warning in dhn.results(m.net).summary["warnings"])


def test_a_pipe_that_is_released_after_fix_pipes_gets_its_own_heat_loss():
    m = line(arc={"existing_pipe": "DN20"})
    dhn.fix_pipes(m.net)
    for arc in m.net.arc.values():
        arc.inner_diameter_m.unfix()
    assert cost(m) == pytest.approx(cost(line(arc={"existing_pipe": "DN20"})))


# Live values


@pytest.mark.parametrize(
    ("kind", "name", "good", "bad"),
    [
        ("arc", "resistance_factor", 1, 0),
        ("arc", "cost_factor", 1, -1),
        ("plant", "max_kw", 900, -1),
        ("network", "pump_efficiency", 0.7, 70),
    ],
)
def test_a_live_value_is_checked_at_each_solve(kind, name, good, bad):
    m = pyo.ConcreteModel()
    m.given = pyo.Param(initialize=good, mutable=True)
    line(m, **{kind: {name: m.given}})
    m.given = bad
    with pytest.raises(dhn.InputError, match=f"{name} must be"):
        solve(m)


def test_an_element_s_own_parameter_is_checked_too():
    m = line()
    m.net.arc[1].length_m = -5
    with pytest.raises(dhn.InputError, match=r"arc\[1\]: length_m must be"):
        solve(m)


@pytest.mark.parametrize(
    ("kind", "name", "bounds", "best"),
    [
        ("arc", "heat_loss_factor", (0, 30), 0),
        ("arc", "resistance_factor", (0.5, 3), 0.5),
        ("network", "pump_efficiency", (0, 0.8), 0.8),
    ],
)
def test_a_variable_argument_is_optimized_from_any_start(kind, name, bounds, best):
    by_hand = cost(line(**{kind: {name: best}}))
    for start in (*bounds, None):
        m = pyo.ConcreteModel()
        m.given = pyo.Var(bounds=bounds, initialize=start)
        # The search may end on either of two sets of sizes that all but tie.
        assert cost(line(m, **{kind: {name: m.given}})) == pytest.approx(by_hand, rel=1e-4)
        assert m.given.value == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("way", ["number", "fixed", "free"])
def test_a_variable_load_may_be_zero(way):
    m = pyo.ConcreteModel()
    m.kw = pyo.Var(["cold", "mild"], bounds=(0, 200), initialize=100)
    m.kw["cold"].setlb(50)
    if way == "fixed":
        m.kw["mild"].fix(0)
    line(m, network=year(["cold", "mild"]))
    loads = {"cold": m.kw["cold"], "mild": 0 if way == "number" else m.kw["mild"]}
    m.net.tank = dhn.Consumer(node=m.net.node[2], peak_kw=200, load_kw=loads)
    solve(m)
    assert [pyo.value(heat) for heat in m.net.tank.heat_kw.values()] == pytest.approx([50, 0], abs=1e-3)
    arcs_kw = sum(pyo.value(arc.heat_loss_kw["mild"]) for arc in m.net.arc.values())
    assert m.net.plant.heat_kw["mild"].value == pytest.approx(240 + arcs_kw, abs=2e-3)


# Periods


@pytest.mark.parametrize("keys", [[0, 1], [("cold", 0), ("mild", 1)]])
def test_periods_keep_the_user_s_keys_and_their_texts(keys):
    def designed(keys, named):
        m = line(
            network=year(keys) | {"outages": {"repair": 0.5}},
            plant={"supply_c": {named[0]: 80, named[1]: 70}},
        )
        solve(m)
        return m

    texts = list(map(str, keys))
    m = pickle.loads(pickle.dumps(designed(keys, keys).clone()))
    assert list(m.net.period) == [*keys, "repair"]
    assert m.net.plant.heat_kw[keys[0]] is m.net.plant.heat_kw[texts[0]]
    by_text = dhn.results(designed(texts, texts).net)
    for found in (dhn.results(m.net), dhn.results(designed(keys, texts).net)):
        assert found.summary["peak_period"] == texts[0]
        for name, table in by_text.tables.items():
            pd.testing.assert_frame_equal(found.tables[name], table)


def test_keys_that_might_be_elements_or_periods_are_refused():
    periods = {"periods": pd.DataFrame({"id": [1, 2, 3], "hours": 2000, "load": 1.0})}
    series = {1: 50, 2: 100, 3: 150}
    with pytest.raises(dhn.InputError, match="load_kw might be elements or periods"):
        line(network=periods, house={"load_kw": series})
    m = line(network=periods, house={"peak_kw": series})
    m.series = pyo.Param(m.net.period, initialize=series)
    m.net.shop = dhn.Consumer([1, 2], node=m.net.node, peak_kw=150, load_kw=m.series)
    assert [pyo.value(house.heat_kw[1]) for house in m.net.house.values()] == [50, 100, 150]
    assert [pyo.value(heat) for heat in m.net.shop[1].heat_kw.values()] == pytest.approx([50, 100, 150])


def test_hours_may_be_a_parameter():
    m = pyo.ConcreteModel()
    m.hours = pyo.Param(initialize=500, mutable=True)
    line(m, network=year(["cold", "mild"], hours=(m.hours, 6000)))
    solve(m)
    m.hours = 2000
    plain = line(network=year(["cold", "mild"]))
    assert cost(m) == pytest.approx(cost(plain))
    for name in ("delivered_mwh", "lower_bound", "total_cost"):
        assert dhn.results(m.net).summary[name] == pytest.approx(dhn.results(plain.net).summary[name])


# What a solve says


@pytest.mark.parametrize(
    "rule", [lambda net: net.house[3].dp_kpa - 900 >= 0, lambda net: net.plant.heat_kw <= 500]
)
def test_an_impossible_constraint_of_the_user_s_is_named(rule):
    m = line(network={"max_head_kpa": 300})
    m.wish = pyo.Constraint(expr=rule(m.net))
    assert "wish" in pyo.SolverFactory("dhn").solve(m).solver.termination_message


def test_highs_gets_the_user_s_options(tmp_path):
    m = line()
    m.on = pyo.Var(within=pyo.Binary)
    m.needs = pyo.Constraint(expr=m.net.plant.heat_kw <= 1000 * m.on)
    with pytest.raises(dhn.ModelError, match="no_such_option"):
        solve(m, highs_options={"no_such_option": 1})
    log = tmp_path / "highs.log"
    solve(m, highs_options={"output_flag": True, "log_to_console": False, "log_file": str(log)})
    assert "HiGHS" in log.read_text()


def test_compare_ignores_a_variable_without_effect():
    m = line()
    m.slack = pyo.Var(bounds=(0, 1e4), initialize=1)
    m.room = pyo.Constraint(expr=m.slack + m.net.plant.heat_kw <= 9000)
    row = dhn.compare(m).iloc[0]
    assert row["design_difference"] < 1e-4
    assert row["design_variable"].startswith("net.")


def test_a_point_that_is_no_state_never_beats_a_design():
    """IPOPT ends at such a point where the time limit cuts the full space short."""
    none = np.zeros(0, int)
    designs = [Design(none, None, Point(none, cost, none, none, none, none)) for cost in (1.0, np.inf)]
    assert designs[0].beats(designs[1])
    assert not designs[1].beats(designs[0])


def test_results_show_briefly_and_keep_text_as_text():
    m = line(network={"settings": dhn.Settings(name="<b>Mill</b> lane")})
    solve(m)
    results = dhn.results(m.net)
    figure = f"{pyo.value(m.cost):,.0f}"
    assert figure in repr(results)
    assert len(repr(results).splitlines()) < 15
    assert figure in results._repr_html_()
    assert "&lt;b&gt;Mill" in results._repr_html_()


# Factors


def test_factors_scale_the_pressure_loss_and_the_heat_loss_coefficient():
    def simulated(**factors):
        m = line(arc={"existing_pipe": "DN65", "locked": True, **factors})
        dhn.simulate(m)
        return m.net

    plain = simulated()
    rough = simulated(resistance_factor=2.5)
    cold = simulated(heat_loss_factor=3)
    assert pyo.value(rough.arc[0].pressure_drop_kpa / plain.arc[0].pressure_drop_kpa) == pytest.approx(2.5)

    def coefficient(net):
        """By the law of cooling, in proportion."""
        return -net.arc[0].flow_m3_per_s.value * np.log((net.node[1].supply_c.value - 10) / (75 - 10))

    assert coefficient(cold) / coefficient(plain) == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("key", [(1, ("mild", 1)), (1, "mild", 1)])
def test_a_key_may_pair_an_element_with_a_period_that_is_a_tuple(key):
    m = line(network=year([("cold", 0), ("mild", 1)]), house={"load_kw": {key: 30}})
    assert [pyo.value(house.heat_kw["mild", 1]) for house in m.net.house.values()] == pytest.approx(
        [30, 80, 80]
    )
