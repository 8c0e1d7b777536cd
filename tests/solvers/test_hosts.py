"""Networks inside larger models, and models without a network."""

from itertools import product

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.common.util import NoSolutionError
from pyomo.network import Arc, Port
from support import PIPES, benchmark, example, make_case, school, solve, worst_violation

import pyomo_dhn as dhn
from pyomo_dhn.design.general import general_problem
from pyomo_dhn.engine.optimize import Optimizer

value = pyo.value


def assert_routes_agree(table):
    assert set(table["termination"]) == {"convergenceCriteriaSatisfied"}
    assert table["cost"]["dhn"] == pytest.approx(table["cost"]["dhn_full_space"], rel=1e-3)
    assert table["violation"].max() < 1e-4


@pytest.mark.slow
def test_the_pyomo_example_agrees_with_the_full_space():
    host = example("pyomo_host", run_name="__main__")
    assert_routes_agree(host.routes)
    assert worst_violation(host.model) < 1e-5


@pytest.mark.slow
def test_the_oemof_example_agrees_with_the_full_space_and_its_balances_close():
    pytest.importorskip("oemof.solph")
    host = example("oemof_host", run_name="__main__")
    assert_routes_agree(host.routes)
    m = host.model
    bus = host.heat_bus(m)
    assert bus.sum(axis=1).abs().max() < 1e-4
    assert list(-bus["district"]) == pytest.approx([heat.value for heat in m.network.plant.heat_kw.values()])
    assert bus["store"].max() > 10
    assert worst_violation(m) < 1e-5


def two_networks(sense):
    """They share a limited cheap source, and one lies two blocks deep."""
    m = pyo.ConcreteModel()
    m.north, m.region = school(pipes=PIPES[1:2]), pyo.Block()
    m.region.south = school(peak_kw=100, pipes=PIPES[2:3], ambient_c=5)
    m.nets = [m.north.network, m.region.south.network]
    m.north.cost.deactivate()
    m.region.south.cost.deactivate()
    m.most = pyo.Param(initialize=200, mutable=True)
    m.cheap, m.dear, m.spare = (pyo.Var(bounds=(0, None), units=pyo.units.kW) for _ in range(3))
    m.nets[0].boiler.supply_c.unfix()
    m.nets[0].boiler.supply_c.bounds = 55, 90
    m.demand = pyo.Param(initialize=0, mutable=True)
    m.balance = pyo.Constraint(
        expr=(m.cheap + m.dear + m.spare) / pyo.units.kW - sum(n.boiler.heat_kw for n in m.nets) == m.demand
    )
    m.limit = pyo.Constraint(expr=m.cheap <= m.most * pyo.units.kW)
    m.least = pyo.Param(initialize=72, mutable=True)
    m.warm = pyo.Constraint(expr=m.nets[0].school.supply_c >= m.least)
    cost = sum(net.total_cost for net in m.nets) + 300 * m.cheap + 900 * m.dear + 1000 * m.spare
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.slow
def test_duals_are_the_objectives_derivatives():
    m, costs = two_networks(1), []
    for parameter in (m.demand, m.most, m.least):
        parameter.value += 0.01
        solve(m)
        parameter.value -= 0.01
        costs.append(value(m.cost))
    for sense, solver in product([1, -1], ["dhn", "dhn_full_space"]):
        m = two_networks(sense)
        solve(m, solver)
        assert m.cheap.value == pytest.approx(200)
        assert m.rc[m.spare] == pytest.approx(sense * 100, rel=0.01)
        assert [dhn.results(net).arcs["pipe"][0] for net in m.nets] == ["M", "L"]
        slopes = [(sense * cost - value(m.cost)) / 0.01 for cost in costs]
        assert [m.dual[c] for c in (m.balance, m.limit, m.warm)] == pytest.approx(slopes, rel=0.01)


def test_what_is_not_supported_is_named():
    m = school()
    m.units = pyo.Var(within=pyo.Integers)
    m.enough = pyo.Constraint(expr=100 * m.units >= m.network.boiler.heat_kw)
    m.cost.expr += 1000 * m.units
    solve(m)
    assert m.units.value == 3
    m.bought = pyo.Var()
    m.port = Port(initialize={"heat_kw": m.bought})
    m.feed = Arc(source=m.port, destination=m.network.boiler.port)
    with pytest.raises(dhn.ModelError, match="not expanded.*feed"):
        solve(m)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    solve(m)
    assert m.bought.value == pytest.approx(m.network.boiler.heat_kw.value)


def test_units_that_are_on_or_off_cost_what_highs_finds():
    pytest.importorskip("oemof.solph")
    host = example("oemof_units", run_name="__main__")
    assert host.ours == pytest.approx(value(host.alone.objective), rel=0.005)
    assert worst_violation(host.model) < 1e-6


@pytest.mark.parametrize("seed", [0, 18, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 4))])
def test_the_users_terms_cost_no_more_than_enumeration(seed):
    free, best = benchmark("own_terms").run(seed)
    assert free <= best + 0.005 * abs(best) < float("inf")


def test_a_large_linear_host_that_splits_two_plants_agrees_with_ipopt(monkeypatch):
    def cost():
        m = dhn.build_model(
            make_case([("A", "B", 200), ("B", "C", 200)], {"B": 400}, {"A": 80, "C": 80}, PIPES[2:3])
        )
        for arc in m.network.arc.values():
            arc.built.fix(1)
        m.offer = pyo.Var(m.network.producer.index_set(), range(100), bounds=(0, 4))
        m.bought = pyo.Constraint(
            list(m.network.producer), rule=lambda m, p: sum(m.offer[p, :]) == m.network.producer[p].heat_kw
        )
        m.cost.expr += sum((10 * step + 200 * (p == "pC")) * offer for (p, step), offer in m.offer.items())
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solve(m)
        assert worst_violation(m) < 1e-6
        return value(m.cost)

    carried = cost()
    monkeypatch.setattr("pyomo_dhn.design.problem.district.LARGE_HOST", 10**6)
    assert carried == pytest.approx(cost(), rel=1e-4)


def test_one_diameter_for_all_pipes():
    m = dhn.build_model(
        make_case(
            [("A", "B", 90), ("B", "C", 90), ("B", "D", 90)],
            {"C": 150, "D": 20},
            {"A": 80},
            max_gradient_pa_per_m=250,
        )
    )
    m.d = pyo.Var(bounds=(0, 1))
    m.same = pyo.Constraint(list(m.network.arc), rule=lambda m, a: m.network.arc[a].inner_diameter_m == m.d)
    solve(m)
    assert m.d.value == pytest.approx(0.05)


def chain():
    m, cells = pyo.ConcreteModel(), range(50)
    m.u, m.x = pyo.Var(initialize=1), pyo.Var(cells, initialize=1)
    m.law = pyo.Constraint(cells, rule=lambda m, k: m.x[k] ** 3 + m.x[k] == m.u * (k + 1))
    dhn.declare_states(m, m.x, m.law)
    m.low = pyo.Constraint(cells, rule=lambda m, k: m.x[k] <= 4)
    m.y = pyo.Var(bounds=(0, 9))
    m.tie = pyo.Constraint(expr=m.y == m.x[9])
    m.plain = pyo.Constraint(expr=m.y + m.u <= 50)
    m.most = pyo.Objective(expr=pyo.log(sum(m.x.values())), sense=pyo.maximize)
    return m


def test_declared_states_are_eliminated():
    m = chain()
    figures = solve(m).extra_info
    assert m.u.value == pytest.approx((4**3 + 4) / 50)
    assert figures["variables"] == 2
    assert figures["constraints"] < 12


def test_users_choose_what_is_aggregated():
    m = chain()
    m.aggregate = pyo.Suffix()
    m.aggregate[m.low], m.aggregate[m.low[0]], m.aggregate[m.low[1]] = "many", None, "few"
    optimizer = Optimizer(general_problem(m)[0])
    names = [optimizer.problem.program.row_name(row) for row in optimizer.problem.outputs.rows]
    assert {names[k] for k in optimizer.separate} == {"low[0]", "tie", "plain"}
    assert sorted(len(a.outputs) for a in optimizer.aggregates(optimizer.pooled, 10)) == [1, 48]


def test_scaling_factors_set_the_tolerance_and_the_steps():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1e-9), pyo.Var(initialize=1e6)
    m.tiny = pyo.Constraint(expr=m.x - 3e-9 >= 0)
    m.cost = pyo.Objective(expr=1e9 * m.x + (1e-6 * m.y - 2) ** 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update({m.tiny: 1e9})
    m.scaling_factor[m.x], m.scaling_factor[m.y] = 1e9, 1e-6
    solve(m)
    assert (1e9 * m.x.value, m.y.value) == pytest.approx((3, 2e6), rel=1e-5)


@pytest.mark.parametrize("name", ["dhn", "dhn_full_space"])
def test_a_plain_nlp(name):
    m, solver = pyo.ConcreteModel(), SolverFactory(name)
    m.x, m.y, m.unused = pyo.Var(), pyo.Var(bounds=(None, 5)), pyo.Var(initialize=7)
    m.above = pyo.Constraint(expr=m.y >= pyo.exp(m.x))
    m.cost = pyo.Objective(expr=m.y - 2 * m.x)
    results = solver.solve(m)
    assert (m.x.value, m.y.value) == pytest.approx((0.693147, 2), rel=1e-5)
    assert results.solution_loader.get_duals([m.above])[m.above] == pytest.approx(-1, rel=1e-5)
    assert (m.x.stale, m.unused.stale, m.unused.value) == (False, True, 7)
    m.cost.deactivate()
    assert solver.solve(m).incumbent_objective is None
    m.below = pyo.Constraint(expr=m.y <= -1)
    with pytest.raises(NoSolutionError):
        solver.solve(m)
    assert (
        solver.solve(m, load_solutions=False).termination_condition is TerminationCondition.locallyInfeasible
    )
