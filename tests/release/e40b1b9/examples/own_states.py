"""The engine without heating: size the sections of a cooling rod whose temperatures are states."""

import pyomo.environ as pyo

import pyomo_dhn as dhn

SECTIONS, BASE_W = range(30), 5.0

m = pyo.ConcreteModel()
m.width = pyo.Var(SECTIONS, bounds=(0.05, 5), initialize=1)
m.rod = rod = pyo.Block()
rod.kelvin = pyo.Var(SECTIONS, initialize=400)


@rod.Constraint(SECTIONS)
def balance(rod, k):
    conducted = sum(
        0.2 * (m.width[k] + m.width[j]) * (rod.kelvin[j] - rod.kelvin[k])
        for j in (k - 1, k + 1)
        if j in SECTIONS
    )
    return conducted + BASE_W * (k == 0) == 2e-11 * (rod.kelvin[k] ** 4 - 300**4)


dhn.declare_states(rod, rod.kelvin, rod.balance)
m.cool = pyo.Constraint(SECTIONS, rule=lambda m, k: rod.kelvin[k] <= 420)
m.material = pyo.Objective(expr=sum(m.width.values()))

assert dhn.taylor_test(m).passed
outcome = pyo.SolverFactory("dhn").solve(m)
pyo.assert_optimal_termination(outcome)
print(f"Material {pyo.value(m.material):.2f}, base at {rod.kelvin[0].value:.1f} K")
print("IPOPT saw {variables} variables and {constraints} constraints".format(**outcome.extra_info))
