"""Time and cost of the reduced and the full space, for a host with a heat pump, a boiler and a tank over three days."""

import argparse

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn

#: Of each kind of day: how many a year has, the mean load, and the air's temperature.
DAYS = {"winter": (90, 0.8, 0), "spring": (150, 0.45, 8), "summer": (125, 0.12, 17)}
KWH_PER_M3_K = 1.15


def year(steps):
    rows = [
        {
            "id": (day, step),
            "hours": count * 24 / steps,
            "load": load * (1 + 0.25 * swing),
            "air_c": air_c,
            "price": 0.16 + 0.09 * swing,
        }
        for day, (count, load, air_c) in DAYS.items()
        for step, swing in enumerate(np.sin(2 * np.pi * np.arange(steps) / steps))
    ]
    return {row["id"]: row for row in rows}


def tank_host(steps=24):
    periods = year(steps)
    m = pyo.ConcreteModel()
    table = pd.DataFrame(periods.values())[["id", "hours", "load"]]
    m.network = net = dhn.Network(periods=table, heat_per_kwh=0, max_gradient_pa_per_m=250)
    net.node = dhn.Node(range(5))
    net.arc = dhn.Arc(range(4), from_node=net.node, to_node=lambda net, k: net.node[k + 1], length_m=150)
    net.house = dhn.Consumer([1, 2, 3, 4], node=net.node, peak_kw={1: 220, 2: 90, 3: 160, 4: 60})
    net.plant = plant = dhn.Producer(node=net.node[0], supply_c=70, min_supply_c=45, max_supply_c=85)

    m.pump_kw = pyo.Var(net.period, bounds=(0, None))
    m.boiler_kw = pyo.Var(net.period, bounds=(0, None))
    m.stored_kwh = pyo.Var(net.period, bounds=(0, None))
    m.rated_kw = pyo.Var(bounds=(0, None))
    m.tank_m3 = pyo.Var(bounds=(0, 500))

    @m.Constraint(net.period)
    def balance(m, day, step):
        t = day, step
        charged_kwh = 24 / steps * (m.pump_kw[t] + m.boiler_kw[t] - plant.heat_kw[t])
        return m.stored_kwh[day, (step + 1) % steps] == 0.99 * m.stored_kwh[t] + charged_kwh

    @m.Constraint(net.period)
    def rating(m, *t):
        return m.pump_kw[t] <= m.rated_kw

    @m.Constraint(net.period)
    def room(m, *t):
        return m.stored_kwh[t] <= KWH_PER_M3_K * m.tank_m3 * (plant.supply_c[t] - plant.return_c[t])

    def yearly_cost(t):
        mean_k = (plant.supply_c[t] + plant.return_c[t]) / 2 + 273.15
        cop = 0.45 * mean_k / (mean_k - 273.15 - periods[t]["air_c"] + 8)
        return periods[t]["hours"] * (periods[t]["price"] * m.pump_kw[t] / cop + 0.11 * m.boiler_kw[t])

    running = net.present_value * sum(map(yearly_cost, net.period))
    m.cost = pyo.Objective(expr=net.total_cost + 900 * m.rated_kw + 600 * m.tank_m3 + running)
    return m


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=24, help="in each day")
    print(dhn.compare(tank_host(parser.parse_args().steps)).T.to_string())
