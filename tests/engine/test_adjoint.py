import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dhn.engine.adjoint import Adjoint
from pyomo_dhn.engine.aggregate import kreisselmeier_steinhauser
from pyomo_dhn.engine.extract import extract
from pyomo_dhn.engine.newton import System
from pyomo_dhn.engine.problem import Problem, constraints_beside, plain_coordinates
from pyomo_dhn.engine.states import declare_states, declared, pair_states
from pyomo_dhn.engine.taylor import taylor_remainders

BLOCKS = 6


@pytest.fixture
def problem():
    """Independent blocks that share one control."""
    m, blocks = pyo.ConcreteModel(), range(BLOCKS)
    m.shared, m.u = pyo.Var(initialize=1.2), pyo.Var(blocks, initialize=lambda _, k: 1 + k / 4)
    m.x, m.y = pyo.Var(blocks, initialize=1), pyo.Var(blocks, initialize=1)
    m.f = pyo.Constraint(blocks, rule=lambda m, k: m.x[k] ** 3 + m.y[k] == m.u[k] * m.shared)
    m.g = pyo.Constraint(blocks, rule=lambda m, k: pyo.exp(m.y[k]) == 1 + m.x[k] * m.u[k])
    m.limit = pyo.Constraint(blocks, rule=lambda m, k: m.x[k] * m.y[k] + m.shared**2 <= 3)
    m.cost = pyo.Objective(expr=sum(m.x[k] ** 2 * m.u[k] - m.y[k] for k in blocks))
    declare_states(m, [m.x, m.y], [m.f, m.g])
    program = extract(m)
    system = System(program, pair_states(program, declared(m)))
    return Problem(
        system, program.find_columns([m.shared, *m.u.values()]).numbers, constraints_beside(program, system)
    )


def at(problem, change):
    x = problem.program.start.copy()
    x[problem.controls] += change
    return problem.system.solve(problem.system.solve(x))


def differences(problem, function, h=1e-5):
    steps = h * np.eye(len(problem.controls))
    return np.column_stack([(function(at(problem, s)) - function(at(problem, -s))) / (2 * h) for s in steps])


@pytest.mark.parametrize("by_adjoints", [True, False])
def test_reduced_jacobian_costs_one_solve_for_all_blocks(problem, by_adjoints, monkeypatch):
    if by_adjoints:
        monkeypatch.setattr("pyomo_dhn.engine.adjoint.TANGENTS_PER_ADJOINT", 0)
    expected, adjoint = differences(problem, problem.outputs.values), Adjoint(problem)
    adjoint.linearize(at(problem, 0))
    factorizations = problem.system.factorizations
    assert adjoint.jacobian(1 + np.arange(BLOCKS)).toarray() == pytest.approx(expected[1:], abs=1e-8)
    assert adjoint.solves == by_adjoints
    assert adjoint.gradient(np.eye(BLOCKS + 1)[0]) == pytest.approx(expected[0], abs=1e-8)
    assert problem.system.factorizations == factorizations


def test_reduced_hessian(problem):
    adjoint, weights = Adjoint(problem), np.linspace(1, 2, BLOCKS + 1)

    def gradient(x):
        adjoint.linearize(x)
        return adjoint.gradient(weights)

    expected, x = differences(problem, gradient), at(problem, 0)
    adjoint.linearize(x)
    assert adjoint.hessian(x, weights).toarray() == pytest.approx(expected, abs=1e-7)
    assert ((abs(expected) > 1e-6) == (adjoint.hessian_pattern.toarray() != 0)).all()


def test_taylor_test_tells_a_wrong_gradient(problem, monkeypatch):
    x = problem.program.start
    coordinates = plain_coordinates(problem.program, problem.controls, x)
    assert taylor_remainders(problem, coordinates, x, 0, 1e-2).passed
    right = Adjoint.gradient
    monkeypatch.setattr(Adjoint, "gradient", lambda self, weights: 1.02 * right(self, weights))
    assert not taylor_remainders(problem, coordinates, x, 0, 1e-2).passed


@pytest.mark.parametrize("gamma", [1.0, 50.0, 1e5])
def test_aggregate_bounds_the_maximum_without_overflow(gamma):
    excess = np.random.default_rng(1).normal(0, 30, 100)
    value, weights = kreisselmeier_steinhauser(excess, gamma)
    assert excess.max() <= value <= excess.max() + np.log(100) / gamma
    assert weights.sum() == pytest.approx(1)
