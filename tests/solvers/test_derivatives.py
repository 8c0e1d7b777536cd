"""`sensitivities` and `ReducedProblem`, against closed forms and finite differences."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import example, school, solve

import pyomo_dhn as dhn

PERIODS = pd.DataFrame({"id": ["cold", "mild"], "hours": [2000, 6760], "load": [1.0, 0.4]})


def cubic():
    m = pyo.ConcreteModel()
    m.a = pyo.Param(initialize=1.0, mutable=True)
    m.u = pyo.Var(bounds=(0, 20), initialize=10)
    m.x = pyo.Var(initialize=1)
    m.law = pyo.Constraint(expr=m.x**3 + m.a * m.x == m.u)
    dhn.declare_states(m, m.x, m.law)
    m.least = pyo.Constraint(expr=m.x >= 0.5)
    m.cost = pyo.Objective(expr=m.x**2)
    return m


def central_differences(model, expressions, given, step=1e-5):
    """By `simulate`, which shares no derivative with the adjoint."""
    value = pyo.value(given)
    step *= abs(value)
    sides = []
    for moved in (value + step, value - step, value):
        given.set_value(moved)
        dhn.simulate(model)
        sides.append(np.array([pyo.value(expression) for expression in expressions]))
    return (sides[0] - sides[1]) / (2 * step)


def test_a_model_without_a_network_matches_its_closed_form():
    m = cubic()
    table = dhn.sensitivities(m, of={"x": m.x, "cost": m.cost}, wrt=[m.u, m.a])
    # At x = 2, the law's slope is 3x² + a = 13.
    assert table.to_numpy() == pytest.approx(np.array([[1, -2], [4, -8]]) / 13)
    assert (list(table.index), list(table.columns), m.x.value) == (["x", "cost"], ["u", "a"], 1)


def test_simulate_solves_a_model_without_a_network():
    m = cubic()
    assert dhn.simulate(m) == []
    assert m.x.value == pytest.approx(2)
    m.u.value = 0.1
    assert dhn.simulate(m) == ["not met: least"]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_town_agrees_with_finite_differences(seed):
    """Most of its elements sleep, and the price of electricity is in their prototypes."""
    m = dhn.build_model(dhn.synthetic_case(30, 1, seed, "town"))
    solve(m)
    net = m.network
    (plant,) = net.producer.values()
    plant.head_kpa.fix()
    arc = net.arc[dhn.results(net).arcs.dropna(subset="pipe")["id"].iloc[3]]
    house = next(iter(net.consumer.values()))
    of = [m.cost, plant.return_c, house.dp_kpa, plant.heat_kw * plant.flow_m3_per_s]
    wrt = [arc.resistance_factor, arc.heat_loss_factor, arc.length_m, house.peak_kw]
    wrt += [net.electricity_per_kwh, plant.supply_c, plant.head_kpa]
    table = dhn.sensitivities(m, of, wrt)
    for column, given in zip(table, wrt, strict=True):
        assert table[column].to_numpy() == pytest.approx(
            central_differences(m, of, given), rel=2e-4, abs=1e-7
        )


def test_what_elements_derive_from_a_parameter_follows_it():
    m = pyo.ConcreteModel()
    m.given = pyo.Param(range(4), initialize=dict(enumerate([80, 120, 90, 2000])), mutable=True)
    hot_c, peak_kw, mild_kw, hours = m.given.values()
    m.net = net = dhn.Network(periods=PERIODS.assign(hours=[hours, 6000]), no_load_supply_c=65)
    net.a, net.b = dhn.Node(), dhn.Node()
    net.main = dhn.Arc(from_node=net.a, to_node=net.b, length_m=300)
    net.plant = dhn.Producer(node=net.a, supply_c=hot_c)
    net.house = dhn.Consumer(node=net.b, peak_kw=2 * peak_kw, load_kw={"mild": mild_kw})
    m.cost = pyo.Objective(expr=net.total_cost)
    solve(m)
    net.plant.head_kpa.fix()
    of = [m.cost, *net.plant.return_c.values()]
    table = dhn.sensitivities(m, of, m.given)
    for column, given in zip(table, m.given.values(), strict=True):
        assert table[column].abs().max() > 0
        assert table[column].to_numpy() == pytest.approx(
            central_differences(m, of, given), rel=2e-4, abs=1e-7
        )


def test_what_cannot_be_differentiated_by_is_named():
    m = school()
    m.design_c = pyo.Param(initialize=60, mutable=True)
    m.constant = pyo.Param(initialize=3)
    node = m.network.corner
    m.network.annex = dhn.Consumer(node=node, peak_kw=10, design_supply_c=m.design_c)
    for wrt, cause in ((node.supply_c, "a state"), (m.design_c, "read it once"), (m.constant, "no mutable")):
        with pytest.raises(dhn.ModelError, match=cause):
            dhn.sensitivities(m, m.cost, wrt)


@pytest.mark.parametrize("build", [cubic, lambda: example("with_scipy").street()])
def test_the_reduced_problem_agrees_with_finite_differences(build):
    problem = dhn.ReducedProblem(build())
    x = problem.start
    random = np.random.default_rng(0)
    direction = x * random.uniform(-1, 1, len(x))
    multipliers = random.uniform(0, 1e3, len(problem.constraints(x)))

    def along(function, step=1e-5):
        return (function(x + step * direction) - function(x - step * direction)) / (2 * step)

    def lagrangian_gradient(x):
        return problem.gradient(x) - multipliers @ problem.jacobian(x)

    assert len(problem.variables) == len(problem.bounds) == len(x)
    assert len(problem.constraint_names) == len(multipliers)
    assert problem.gradient(x) @ direction == pytest.approx(along(problem.objective), rel=1e-5)
    assert problem.jacobian(x) @ direction == pytest.approx(along(problem.constraints), rel=1e-5, abs=1e-8)
    assert problem.hessian_product(x, direction) == pytest.approx(along(problem.gradient), rel=1e-4)
    assert problem.hessian_product(x, direction, multipliers) == pytest.approx(
        along(lagrangian_gradient), rel=1e-4
    )


def test_scipy_finds_the_solver_s_optimum_and_it_has_results():
    script = example("with_scipy")
    model = script.street()
    assert script.by_scipy(model) == pytest.approx(script.by_the_solver(script.street()), rel=1e-6)
    assert dhn.results(model.network).summary["total_cost"] == pytest.approx(pyo.value(model.cost))


def test_the_calibration_recovers_the_planted_factors_within_their_noise():
    script = example("calibration")
    fits = pd.concat(script.calibrate(seed) for seed in range(5))
    scores = (fits["fitted"] - fits["planted"]) / fits["error"]
    assert scores.abs().max() < 3.5
    assert 0.5 < (scores**2).mean() ** 0.5 < 1.6
    assert fits["error"].max() < 0.02


@pytest.mark.parametrize(("consumers", "periods"), [(130, 1), pytest.param(130, 2, marks=pytest.mark.slow)])
def test_newton_steps_reach_the_full_space_s_cost_in_few_iterations(consumers, periods):
    case = example("benchmarks/full_space").radial_town(consumers, periods)
    costs = []
    iterations = []
    for solver, newton_steps in (("dhn_full_space", True), ("dhn", True), ("dhn", False)):
        model = dhn.build_model(case)
        outcome = pyo.SolverFactory(solver).solve(model, relax=True, newton_steps=newton_steps)
        pyo.assert_optimal_termination(outcome)
        costs.append(pyo.value(model.cost))
        iterations.append(outcome.extra_info["iterations"])
    assert costs[1:] == pytest.approx([costs[0]] * 2, rel=1e-5)
    assert 3 * iterations[1] < iterations[2]


@pytest.mark.slow
def test_two_plants_and_a_loop_converge_to_no_more_than_the_full_space_s_cost():
    case = example("benchmarks/full_space").radial_town(120, loops=1)
    reduced, full = dhn.compare(dhn.build_model(case)).to_dict("records")
    assert reduced["termination"] == "convergenceCriteriaSatisfied"
    assert reduced["violation"] < 1e-5
    assert reduced["cost"] <= (1 + 1e-5) * full["cost"]


@pytest.mark.slow
def test_a_host_with_a_tank_takes_few_more_iterations_than_in_the_full_space():
    reduced, full = dhn.compare(example("benchmarks/tank_host").tank_host(steps=8)).to_dict("records")
    assert reduced["cost"] == pytest.approx(full["cost"], rel=1e-7)
    assert reduced["iterations"] <= 3 * full["iterations"]


def test_simulate_and_sensitivities_follow_arguments_that_are_variables():
    given = pyo.ConcreteModel()
    given.value_of = pyo.Var(["peak", "supply"], initialize={"peak": 250, "supply": 75}, bounds=(60, 300))
    given.value_of.fix()
    given.school = m = school(peak_kw=given.value_of["peak"], supply_c=given.value_of["supply"])
    solve(given)
    m.network.boiler.head_kpa.fix()
    of = [m.network.boiler.heat_kw, m.network.corner.dp_kpa]
    table = dhn.sensitivities(given, of, given.value_of)
    for column, variable in zip(table, given.value_of.values(), strict=True):
        assert table[column].abs().min() > 0
        assert table[column].to_numpy() == pytest.approx(central_differences(given, of, variable), rel=2e-4)


def test_a_relaxed_point_is_simulated_as_it_is():
    m = example("with_scipy").street()
    solve(m, relax=True)
    relaxed = pyo.value(m.cost)
    dhn.simulate(m)
    assert pyo.value(m.cost) == pytest.approx(relaxed, rel=1e-7)
