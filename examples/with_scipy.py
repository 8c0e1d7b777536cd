"""Optimizes a network's diameters with SciPy, on the adjoint's gradients, and compares that with the solver."""

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import pyomo_dhn as dhn


def street():
    m = pyo.ConcreteModel()
    m.network = net = dhn.Network(max_gradient_pa_per_m=250, max_head_kpa=200)
    net.node = dhn.Node(range(6))
    net.arc = dhn.Arc(
        range(5), from_node=net.node, to_node=lambda net, k: net.node[k + 1], length_m=150, laying="required"
    )
    net.house = dhn.Consumer(range(1, 6), node=net.node, peak_kw=120)
    net.plant = dhn.Producer(node=net.node[0], supply_c=75)
    m.cost = pyo.Objective(expr=net.total_cost)
    return m


def by_scipy(model):
    problem = dhn.ReducedProblem(model)
    # SLSQP wants numbers near 1, so variables and cost count in their first values.
    unit = problem.start
    cost_unit = problem.objective(problem.start)
    result = minimize(
        lambda z: problem.objective(z * unit) / cost_unit,
        np.ones(len(unit)),
        jac=lambda z: problem.gradient(z * unit) * unit / cost_unit,
        bounds=problem.bounds / unit[:, None],
        constraints={
            "type": "ineq",
            "fun": lambda z: problem.constraints(z * unit),
            "jac": lambda z: problem.jacobian(z * unit) * unit,
        },
        method="SLSQP",
        options={"ftol": 1e-10, "maxiter": 200},
    )
    assert result.success, result.message
    problem.load(result.x * unit)
    return pyo.value(model.cost)


def by_the_solver(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(model, relax=True))
    return pyo.value(model.cost)


if __name__ == "__main__":
    print(f"SciPy: {by_scipy(street()):,.0f}")
    print(f"dhn:   {by_the_solver(street()):,.0f}")
