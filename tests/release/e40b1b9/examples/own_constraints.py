"""Add plain Pyomo constraints to a district, and replace the friction law of its pipes."""

from math import pi

import pyomo.environ as pyo

import pyomo_dhn as dhn

case = dhn.synthetic_case(consumers=20, plants=2, seed=1, style="town")
m = dhn.build_model(case)
net = m.network
main, plant = net.arc[case.arcs["id"][0]], net.producer[case.producers["id"][0]]

# Room for a later extension, and a plant whose permit is limited.
m.reserve = pyo.Constraint(expr=main.inner_diameter_m >= 0.1)
m.permit = pyo.Constraint(expr=plant.heat_kw <= 60)

# Old, encrusted pipes: a constant friction factor in place of Churchill's law. Use bore_m, which unlike
# inner_diameter_m is never zero, and round off |flow| so that the slope at rest is not zero either.
for arc in net.arc.values():
    flow = arc.flow_m3_per_s
    loss_pa_per_m = 0.04 * 8 * 983.2 / pi**2 * flow * pyo.sqrt(flow**2 + 1e-12) / arc.bore_m**5
    arc.momentum.deactivate()
    arc.encrusted = pyo.Constraint(expr=1e3 * arc.pressure_drop_kpa == arc.length_m * loss_pa_per_m)

assert dhn.taylor_test(m).passed
pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(m))

print(
    f"The main has {1e3 * main.inner_diameter_m.value:.0f} mm, and the plant gives {plant.heat_kw.value:.1f} kW."
)
print(f"Total cost: {pyo.value(m.cost):,.0f}")
