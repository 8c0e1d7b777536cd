"""A network inside an oemof-solph model: a boiler, a heat pump and a store, designed together with the pipes.

The heat pump's efficiency falls as the supply temperature rises, while colder water needs wider pipes.
"""

import pandas as pd
import pyomo.environ as pyo
from oemof import solph

import pyomo_dhn as dhn

# Four six-hour blocks of one typical day, which stands for the year.
DAY = pd.DataFrame(
    {"id": ["night", "morning", "noon", "evening"], "hours": 2190, "load": [0.35, 1.0, 0.5, 0.8]}
)
POWER_PER_KWH, GAS_PER_KWH, SOURCE_C = [0.10, 0.28, 0.16, 0.34], 0.07, 8.0


def build():
    system = solph.EnergySystem(
        timeindex=pd.date_range("2030-01-01", periods=5, freq="6h"), infer_last_interval=False
    )
    power, gas, heat = (solph.Bus(label=name) for name in ("power", "gas", "heat"))
    days = 365 * dhn.Settings().present_value
    boiler = solph.components.Converter(
        label="boiler",
        inputs={gas: solph.Flow()},
        outputs={heat: solph.Flow()},
        conversion_factors={heat: 0.92},
    )
    store = solph.components.GenericStorage(
        label="store",
        inputs={heat: solph.Flow()},
        outputs={heat: solph.Flow()},
        nominal_capacity=900,
        loss_rate=0.002,
    )
    # oemof's converters have a fixed efficiency, so the heat pump is a sink and a source, joined below.
    compressor = solph.components.Sink(label="compressor", inputs={power: solph.Flow()})
    condenser = solph.components.Source(label="condenser", outputs={heat: solph.Flow(nominal_capacity=320)})
    district = solph.components.Sink(label="district", inputs={heat: solph.Flow()})
    grid = solph.components.Source(
        label="grid", outputs={power: solph.Flow(variable_costs=[days * p for p in POWER_PER_KWH])}
    )
    well = solph.components.Source(
        label="gas supply", outputs={gas: solph.Flow(variable_costs=days * GAS_PER_KWH)}
    )
    system.add(power, gas, heat, boiler, store, compressor, condenser, district, grid, well)
    m = solph.Model(system)

    # oemof pays for the heat, so the network must not price it again.
    m.network = net = dhn.Network(periods=DAY, heat_per_kwh=0, max_gradient_pa_per_m=250)
    net.works, net.square, net.park = dhn.Node(), dhn.Node(), dhn.Node()
    net.main = dhn.Arc(from_node=net.works, to_node=net.square, length_m=350)
    net.spur = dhn.Arc(from_node=net.square, to_node=net.park, length_m=220)
    net.plant = dhn.Producer(node=net.works, supply_c=70, min_supply_c=45, max_supply_c=85)
    net.flats = dhn.Consumer(node=net.square, peak_kw=300)
    net.school = dhn.Consumer(node=net.park, peak_kw=180)

    m.coupling = pyo.ConstraintList()
    for step, period in enumerate(DAY["id"]):
        supply_c = net.plant.supply_c[period]
        cop = 0.45 * (supply_c + 273.15) / (supply_c - SOURCE_C)
        m.coupling.add(m.flow[condenser, heat, step] == cop * m.flow[power, compressor, step])
        m.coupling.add(m.flow[heat, district, step] == net.plant.heat_kw[period])
    m.objective.expr += net.total_cost
    return m


def heat_bus(m):
    """What enters the heat bus in each period, in kW. What leaves it is negative."""
    flows = {}
    for source, target in m.FLOWS:
        for sign, end, other in ((1, target, source), (-1, source, target)):
            if end.label == "heat":
                values = pd.Series([m.flow[source, target, step].value for step in m.TIMESTEPS], DAY["id"])
                flows[other.label] = flows.get(other.label, 0) + sign * values
    return pd.DataFrame(flows)


if __name__ == "__main__":
    routes = dhn.compare(build())
    print(routes[["termination", "cost", "violation", "variables", "iterations"]])
    model = build()
    model.solve(solver="dhn")
    print(heat_bus(model).assign(supply_c=[t.value for t in model.network.plant.supply_c.values()]).round(1))
    print(dhn.results(model.network).arcs[["id", "pipe"]])
