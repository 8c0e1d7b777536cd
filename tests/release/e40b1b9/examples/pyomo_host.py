"""A network inside a plain Pyomo model, joined by a port: waste heat, a heat pump to be sized, and a boiler."""

import pandas as pd
import pyomo.environ as pyo
from pyomo.network import Arc, Port

import pyomo_dhn as dhn

SEASONS = pd.DataFrame(
    {
        "id": ["peak", "winter", "summer"],
        "hours": [200, 4000, 4560],
        "load": [1.0, 0.55, 0.12],
        "ambient_c": [4, 7, 14],
    }
)


def build():
    m = pyo.ConcreteModel()
    m.town = pyo.Block()
    m.town.network = net = dhn.Network(periods=SEASONS, heat_per_kwh=0, max_gradient_pa_per_m=250)
    net.node = dhn.Node(range(4))
    net.street = dhn.Arc(range(3), from_node=net.node, to_node=lambda n, k: n.node[k + 1], length_m=180)
    net.houses = dhn.Consumer([1, 2, 3], node=net.node, peak_kw={1: 220, 2: 90, 3: 160})
    net.plant = dhn.Producer(node=net.node[0], supply_c=70, min_supply_c=50, max_supply_c=85)

    m.works = works = pyo.Block()
    works.waste, works.pump, works.boiler = (pyo.Var(net.period, bounds=(0, None)) for _ in range(3))
    works.pump_kw = pyo.Var(bounds=(0, None))
    works.contract = pyo.Constraint(net.period, rule=lambda b, t: b.waste[t] <= 80)
    works.size = pyo.Constraint(net.period, rule=lambda b, t: b.pump[t] <= b.pump_kw)
    works.heat = pyo.Expression(net.period, rule=lambda b, t: b.waste[t] + b.pump[t] + b.boiler[t])
    works.port = Port(initialize={"heat_kw": works.heat})
    m.feed = Arc(source=works.port, destination=net.plant.port)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)

    def per_hour(t):
        cop = 0.45 * (net.plant.supply_c[t] + 273.15) / (net.plant.supply_c[t] - 10)
        return 0.01 * works.waste[t] + 0.15 * works.pump[t] / cop + 0.09 * works.boiler[t]

    fuel = sum(hours * per_hour(t) for t, hours in zip(SEASONS["id"], SEASONS["hours"], strict=True))
    m.cost = pyo.Objective(expr=net.total_cost + 900 * works.pump_kw + net.present_value * fuel)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


if __name__ == "__main__":
    routes = dhn.compare(build())
    print(routes[["termination", "cost", "violation", "variables", "iterations"]])
    model = build()
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(model))
    print(f"A heat pump of {model.works.pump_kw.value:.0f} kW")
    for season in model.town.network.period:
        supply_c, worth = (
            model.town.network.plant.supply_c[season].value,
            -model.dual[model.works.contract[season]],
        )
        print(f"{season}: supply at {supply_c:.1f} °C; one more kW of waste heat is worth {worth:,.0f}")
