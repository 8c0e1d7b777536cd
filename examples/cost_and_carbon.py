"""The front of cost against CO₂, for a street between a gas boiler and a dearer, cleaner wood boiler.

Each point is the cheapest design under a cap on the year's CO₂. The cap's dual is the price of one more tonne saved.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn

PERIODS = pd.DataFrame({"id": ["winter", "summer"], "hours": [3000, 5760], "load": [1.0, 0.3]})


def street():
    m = pyo.ConcreteModel()
    m.network = net = dhn.Network(periods=PERIODS, max_gradient_pa_per_m=250)
    net.node = dhn.Node(range(5))
    net.arc = dhn.Arc(range(4), from_node=net.node, to_node=lambda net, k: net.node[k + 1], length_m=150)
    net.house = dhn.Consumer([1, 2, 3], node=net.node, peak_kw=200)
    net.gas = dhn.Producer(node=net.node[0], supply_c=75, heat_per_kwh=0.05, co2_kg_per_kwh=0.22)
    net.wood = dhn.Producer(node=net.node[4], supply_c=75, heat_per_kwh=0.07, co2_kg_per_kwh=0.03)
    m.cost = pyo.Objective(expr=net.total_cost)
    return m


def front(shares=(0.75, 0.5, 0.25)):
    """The cheapest design of all, and then those with these shares of its CO₂."""
    m = street()
    net = m.network
    solver = pyo.SolverFactory("dhn")
    pyo.assert_optimal_termination(solver.solve(m))
    points = [{"co2_t": pyo.value(net.yearly_co2_t), "cost": pyo.value(m.cost), "price_per_t": np.nan}]

    m.most_co2_t = pyo.Param(initialize=0.0, mutable=True)
    m.cap = pyo.Constraint(expr=net.yearly_co2_t <= m.most_co2_t)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for share in shares:
        m.most_co2_t = share * points[0]["co2_t"]
        pyo.assert_optimal_termination(solver.solve(m))
        # The cost is a present value, and the cap holds in every year.
        price = -m.dual.get(m.cap, np.nan) / pyo.value(net.present_value)
        points.append({"co2_t": pyo.value(net.yearly_co2_t), "cost": pyo.value(m.cost), "price_per_t": price})
    return pd.DataFrame(points)


if __name__ == "__main__":
    print(front().round(0))
