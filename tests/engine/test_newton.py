import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp

from pyomo_dhn import ModelError
from pyomo_dhn.engine import linear
from pyomo_dhn.engine.extract import extract
from pyomo_dhn.engine.newton import System
from pyomo_dhn.engine.states import declare_states, declared, pair_states
from pyomo_dhn.engine.structure import matching, stages


@pytest.fixture(params=["default", "SuperLU"])
def any_lu(request, monkeypatch):
    if request.param == "SuperLU":
        monkeypatch.setattr(linear, "nbklu", None)


def solved(m):
    program = extract(m)
    x = System(program, pair_states(program, declared(m))).solve(program.start)
    return lambda *variables: list(x[program.find_columns(variables).numbers])


def two_states(first, second, start=1.0):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=start), pyo.Var(initialize=start)
    m.first, m.second = pyo.Constraint(expr=first(m.x, m.y)), pyo.Constraint(expr=second(m.x, m.y))
    declare_states(m, [m.x, m.y], [m.first, m.second])
    return m


def test_damping_converges_where_full_steps_diverge(any_lu):
    m = two_states(lambda x, y: pyo.atan(x - 2) == 0, lambda x, y: y**3 == x + 6, start=3.45)
    assert solved(m)(m.x, m.y) == pytest.approx([2, 2], abs=1e-9)


def test_a_step_into_nan_is_shortened(any_lu):
    m = two_states(lambda x, y: pyo.log(x) == -3, lambda x, y: y == x)
    assert solved(m)(m.y) == pytest.approx([np.exp(-3)])


def test_a_replacement_takes_the_place_of_a_deactivated_equation():
    m = two_states(lambda x, y: x == 1, lambda x, y: y == 2 * x)
    m.first.deactivate()
    with pytest.raises(ModelError, match="not square: no active equation determines x"):
        solved(m)
    m.mine = pyo.Constraint(expr=m.x + m.y == 9)
    assert solved(m)(m.x, m.y) == pytest.approx([3, 6])


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (
            lambda x, y: x + y == 1,
            lambda x, y: 2 * x + 2 * y == 3,
            "singular: first, second do not determine x, y",
        ),
        (lambda x, y: x == 1, lambda x, y: x**2 + 0 * pyo.exp(y) == 1, "not square|Too few|first"),
        (lambda x, y: x == 1, lambda x, y: y == pyo.sqrt(x - 5), "NaN or infinity in second"),
        (lambda x, y: x == 1, lambda x, y: pyo.exp(y) + pyo.exp(-2 * y) == x - 1, "did not converge in y"),
    ],
)
def test_faults_are_named(any_lu, first, second, message):
    m = two_states(first, second)
    program = extract(m, [(m, m.x), (m, m.y)])
    with pytest.raises(ModelError, match=message):
        System(program, pair_states(program, declared(m))).solve(program.start)


def test_stages_follow_the_coupled_blocks():
    pattern = np.zeros((5, 5))
    pattern[3:, 3:] = pattern[:2, :2] = 1
    pattern[0, 2] = pattern[2, 2] = pattern[2, 4] = 1
    assert [sorted(rows) for rows, _ in stages(sp.csr_matrix(pattern), matching(sp.csr_matrix(pattern)))] == [
        [3, 4],
        [2],
        [0, 1],
    ]


def test_factors_survive_a_singular_matrix_and_stale_pivots(any_lu):
    lu, right = linear.sparse_lu(), np.array([1.0, 2.0])
    with pytest.raises(linear.SingularError):
        lu.factor(sp.csr_matrix(np.ones((2, 2))))
    for corner in (1.0, 1e-17, 1.0):
        matrix = np.array([[corner, 1], [1, -corner]])
        lu.factor(sp.csr_matrix(matrix))
        assert matrix @ lu.solve(right) == pytest.approx(right)


@pytest.mark.parametrize("seed", range(30))
def test_matching_is_maximal(seed):
    rng = np.random.default_rng(seed)
    pattern = rng.random(rng.integers(1, 12, 2)) < 0.2
    match = matching(sp.csr_matrix(pattern))
    rows = np.flatnonzero(match >= 0)
    assert pattern[rows, match[rows]].all()
    assert len(set(match[rows])) == np.linalg.matrix_rank(pattern * rng.normal(size=pattern.shape))
