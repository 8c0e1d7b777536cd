import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from pyomo.core.expr.numeric_expr import MaxExpression

from pyomo_dhn import ModelError
from pyomo_dhn.engine.extract import extract
from pyomo_dhn.engine.rows import Rows

UNARY = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh".split()  # noqa: SIM905


def every_operation():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda _, k: 0.3 + 0.1 * k)
    m.p = pyo.Param(initialize=1.7, mutable=True)
    x, m.c = m.x, pyo.ConstraintList()
    m.shared = pyo.Expression(expr=x[0] * x[1] + m.p)
    for k, name in enumerate(UNARY):
        m.c.add(getattr(pyo, name)(x[k % 4] * x[(k + 1) % 4]) * (k + 1) <= 1)
    for k in range(3):  # one shape, with numbers that differ between its members
        m.c.add(x[k] ** (1.5 + k) / (k + x[3]) - 2 * x[k] >= -5)
    m.c.add(m.shared * m.shared / pyo.acosh(m.shared) + x[0] ** x[1] + m.p ** x[2] == 1)
    m.c.add(-abs(x[0] - x[3]) * x[1] + (x[2] + 3 * x[1]) / m.p + x[0] * x[0] <= 0)
    m.c.add(pyo.Expr_if(x[0] <= x[1], x[2] ** 2, x[3]) + MaxExpression((x[0], x[1] * x[2])) <= 1)
    m.c.add((-1, x[0] * pyo.units.m * x[1] + pyo.floor(x[3] + 2), 9))
    m.o = pyo.Objective(expr=m.p * sum(x[k] * x[3 - k] for k in x), sense=pyo.maximize)
    return m


def everything(program):
    return Rows(program, np.arange(program.first_bound_row), np.arange(len(program.variables)))


def differences(function, x, h=1e-6):
    return np.column_stack(
        [(function(x + step) - function(x - step)) / (2 * h) for step in h * np.eye(len(x))]
    )


def test_values_are_pyomos():
    m = every_operation()
    program = extract(m)
    expected = [-pyo.value(m.o), *(pyo.value(c.body) for c in m.c.values())]
    assert everything(program).values(program.start) == pytest.approx(expected, rel=1e-13)


def test_first_and_second_derivatives_match_differences():
    program = extract(every_operation())
    rows, x = everything(program), program.start
    assert rows.jacobian(x).toarray() == pytest.approx(differences(rows.values, x), abs=1e-7)
    weights = np.random.default_rng(0).normal(size=rows.shape[0])
    lower = sp.coo_matrix((rows.hessian(x, weights), rows.hessian_pattern), (4, 4)).toarray()
    assert lower == pytest.approx(np.tril(differences(lambda y: weights @ rows.jacobian(y), x)), abs=1e-6)


def test_terms_of_one_shape_share_a_batch():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(500), initialize=1)
    m.c = pyo.Constraint(range(499), rule=lambda m, k: pyo.exp((k + 2) * m.x[k]) + m.x[k + 1] == 0)
    assert [len(terms.rows) for terms in extract(m).terms] == [499]


def test_only_active_parts_are_read():
    m = every_operation()
    m.c[1].deactivate()
    m.off = pyo.Block()
    m.off.c = pyo.Constraint(expr=m.x[0] >= 0)
    m.off.deactivate()
    rows = extract(m).find_rows([m.c[1], m.c[2], m.off.c])
    assert [rows.number(k) for k in range(3)] == [None, 1, None]


def test_what_cannot_be_evaluated_is_named():
    m = every_operation()
    m.f = pyo.ExternalFunction(lambda a: a)
    m.opaque = pyo.Constraint(expr=m.f(m.x[0]) <= 1)
    with pytest.raises(ModelError, match="opaque: cannot differentiate"):
        extract(m)
    m.opaque.deactivate()
    m.second = pyo.Objective(expr=m.x[0])
    with pytest.raises(ModelError, match="only one objective.*second"):
        extract(m)
