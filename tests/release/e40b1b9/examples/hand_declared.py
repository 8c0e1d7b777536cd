"""Declare a small network block by block, and let the solver choose between two routes to the school."""

import pyomo.environ as pyo

import pyomo_dhn as dhn

m = pyo.ConcreteModel()
m.network = net = dhn.Network(max_gradient_pa_per_m=250)

net.works = dhn.Node(x=0, y=0)
net.market = dhn.Node(x=300, y=0)
net.hill = dhn.Node(x=300, y=200)
net.high_street = dhn.Arc(from_node=net.works, to_node=net.market)
net.school_lane = dhn.Arc(from_node=net.market, to_node=net.hill)
net.shortcut = dhn.Arc(from_node=net.works, to_node=net.hill, cost_factor=0.8)  # across a field

net.boiler = dhn.Producer(node=net.works, supply_c=75)
net.town_hall = dhn.Consumer(node=net.market, peak_kw=180)
net.school = dhn.Consumer(node=net.hill, peak_kw=250)

m.cost = pyo.Objective(expr=net.total_cost)
pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(m, tee=True))

print(dhn.results(net).arcs[["id", "pipe", "velocity_m_per_s", "cost"]])
print(f"The school gets water at {pyo.value(net.school.supply_c):.1f} °C.")
