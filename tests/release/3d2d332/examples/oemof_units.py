"""A week of an oemof-solph model with units that are on or off, designed together with the pipes.

The hours are grouped into three periods of the network. HiGHS decides the units, and IPOPT has nothing to do.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from oemof import solph

import pyomo_dhn as dhn

HOURS = np.arange(168)
LOAD = 0.6 + 0.3 * np.cos(2 * np.pi * (HOURS - 7) / 24) + 0.1 * np.cos(2 * np.pi * HOURS / 168)
PERIOD = np.array(["low", "middle", "high"])[np.digitize(LOAD, [0.45, 0.75])]
WEIGHT = 8760 / len(HOURS) * dhn.Settings().present_value


def host(demand):
    """Two units with a minimum load and a cost for each start, and an electric boiler. Returns the flow to the
    district.
    """
    system = solph.EnergySystem(
        timeindex=pd.date_range("2030", periods=len(HOURS) + 1, freq="h"), infer_last_interval=False
    )
    heat = solph.Bus(label="heat")
    district = solph.components.Sink(label="district", inputs={heat: demand})
    system.add(
        heat,
        district,
        solph.components.Source(label="electric", outputs={heat: solph.Flow(variable_costs=0.2 * WEIGHT)}),
    )
    for name, kw, price, start in ("wood", 330, 0.04, 40), ("gas", 250, 0.08, 5):
        on_or_off = solph.NonConvex(startup_costs=start * WEIGHT)
        flow = solph.Flow(
            nominal_capacity=kw, minimum=0.55, variable_costs=price * WEIGHT, nonconvex=on_or_off
        )
        system.add(solph.components.Source(label=name, outputs={heat: flow}))
    m = solph.Model(system)
    return m, [m.flow[heat, district, hour] for hour in HOURS]


def build():
    m, sold = host(solph.Flow())
    periods = pd.DataFrame({"id": PERIOD, "load": LOAD}).groupby("id")["load"].agg(load="mean", hours="count")
    m.network = net = dhn.Network(
        periods=periods.assign(hours=periods["hours"] * 8760 / len(HOURS)), heat_per_kwh=0
    )
    net.node = dhn.Node(range(3))
    net.arc = dhn.Arc(range(2), from_node=net.node, to_node=lambda n, k: n.node[k + 1], length_m=200)
    net.consumer = dhn.Consumer([1, 2], node=net.node, peak_kw={1: 300, 2: 170})
    net.plant = dhn.Producer(node=net.node[0], supply_c=75)
    m.feed = pyo.Constraint(
        range(len(HOURS)), rule=lambda m, hour: sold[hour] == net.plant.heat_kw[PERIOD[hour]]
    )
    m.objective.expr += net.total_cost
    return m


if __name__ == "__main__":
    model = build()
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(model))
    ours = pyo.value(model.objective - model.network.total_cost)
    alone, _ = host(
        solph.Flow(fix=[model.network.plant.heat_kw[period].value for period in PERIOD], nominal_capacity=1)
    )
    del alone.dual, alone.rc
    pyo.SolverFactory("highs").solve(alone)
    print(
        f"The units cost {ours:,.0f}. HiGHS alone, at the same heat, finds {pyo.value(alone.objective):,.0f}."
    )
