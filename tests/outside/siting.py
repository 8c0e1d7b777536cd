"""Small districts with plants and a tank to choose, and their best dispatch by oemof.solph. No code is the solver's."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo

RHO_CP = 983.2 * 4.185
#: Of 1 a year for 30 years at 5 %.
PRESENT_VALUE = (1 - 1.05**-30) / 0.05


def tables(seed):
    """A street with three sites. The boiler can serve it alone."""
    rng = np.random.default_rng([25, seed])
    count = int(rng.integers(4, 7))
    street = [f"s{k}" for k in range(count)]
    arcs = [(a, b, rng.uniform(40, 120)) for a, b in itertools.pairwise(street)]
    homes = {"boiler": street[0], "river": street[-1], "works": street[rng.integers(count)]}
    arcs += [(site, corner, rng.uniform(20, 250)) for site, corner in homes.items()]
    peak_kw = rng.uniform(80, 400, count).round()
    total = peak_kw.sum()
    third = [
        {"heat_per_kwh": 0.015, "max_kw": round(0.3 * total), "max_mwh": round(total * rng.uniform(0.5, 2))},
        {
            "heat_per_kwh": 0.16,
            "power_per_heat": 0.7,
            "capacity_cost_per_kw": 1100,
            "min_kw": round(0.1 * total),
        },
        {"carnot_share": 0.5, "source_c": 12.0, "capacity_cost_per_kw": 900, "one_of": "heat pump"},
    ][seed % 3]
    plants = [
        {"id": "boiler", "heat_per_kwh": round(rng.uniform(0.08, 0.13), 3), "capacity_cost_per_kw": 120},
        {"id": "river", "carnot_share": 0.5, "capacity_cost_per_kw": 650, "maintenance_share": 0.02},
        {"id": "works", "capacity_cost_per_kw": 300} | third,
    ]
    plants = pd.DataFrame(plants).assign(node=list(homes), supply_c=72.0)
    plants["fixed_cost"] = (total * np.exp(rng.uniform(np.log(20), np.log(900), 3)) * [0.2, 1, 1]).round()
    if "one_of" in plants:
        plants.loc[1, "one_of"] = "heat pump"
    rows = []
    for day, days, load, air_c in (
        ("peak", 0, 0.8, -10),
        ("winter", 120, 0.45, 2),
        ("summer", 245, 0.14, 14),
    ):
        for step, swing in enumerate([-0.25, 0.25, 0.1, -0.1]):
            price = round(0.16 + 0.3 * swing + rng.uniform(-0.02, 0.02), 3)
            when = {"id": f"{day} {step}", "day": day, "hours": 6.0 * days, "load": load * (1 + swing)}
            rows.append(when | {"air_c": air_c + 8 * swing, "electricity_per_kwh": price})
    periods = pd.DataFrame(rows)
    if "power_per_heat" in plants:
        periods["export_per_kwh"] = periods["electricity_per_kwh"] - 0.01
    tank = {"id": "tank", "node": rng.choice([*homes, street[count // 2]]), "loss_per_day": 0.02}
    tank |= {"cost_per_m3": round(rng.uniform(200, 900)), "fixed_cost": round(rng.uniform(0, 60) * total)}
    return {
        "nodes": pd.DataFrame({"id": [*street, *homes]}),
        "arcs": pd.DataFrame(arcs, columns=["from_node", "to_node", "length_m"]).assign(
            id=lambda a: "a" + a["from_node"]
        ),
        "consumers": pd.DataFrame({"id": street, "node": street, "peak_kw": peak_kw}),
        "producers": plants,
        "periods": periods,
        "storages": pd.DataFrame([tank]),
    }


def restrictions(given):
    """Each set of plants, with the tank and without, as the tables of a case."""
    plants = given["producers"]
    for count in range(1, len(plants) + 1):
        for chosen in itertools.combinations(plants.index, count):
            own = plants.loc[list(chosen)]
            if "one_of" not in own or not own["one_of"].dropna().duplicated().any():
                yield given | {"producers": own}
                yield given | {"producers": own, "storages": None}


def plant_cost(summary):
    """What `best_dispatch` counts."""
    return sum(
        summary[term] for term in ("capacity", "production", "maintenance", "heat_pump_power", "power_sales")
    )


def best_dispatch(given, results):
    """The least cost of the plants and the tank that a design builds, for its heat and at its temperatures."""
    from oemof import solph

    periods = given["periods"].set_index("id")
    by_period = results.tables["producers_by_period"].pivot(index="period", columns="id").loc[periods.index]
    tank = results.tables["storages_by_period"].set_index("period").loc[periods.index]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.date_range("2023-01-01", periods=len(periods) + 1, freq="6h")
        system = solph.EnergySystem(timeindex=times, infer_last_interval=False)
        bus = solph.Bus("heat")
        demand = (by_period["heat_kw"].sum(axis=1) + tank["heat_kw"]).to_numpy()
        system.add(
            bus, solph.components.Sink("network", inputs={bus: solph.Flow(fix=demand, nominal_capacity=1)})
        )
        built = given["producers"].set_index("id")[results.producers.set_index("id")["built"] > 0]
        plants = {
            name: _source(solph, bus, name, row.dropna(), periods, by_period)
            for name, row in built.iterrows()
        }
        has_tank = results.tables["storages"]["installed"][0] > 0
        days = {
            day: _day_of_tank(solph, bus, day, periods, given) for day in periods["day"].unique() if has_tank
        }
        system.add(*plants.values(), *days.values())
        model = solph.Model(system, objective_weighting=(PRESENT_VALUE * periods["hours"]).tolist())

    fixed = (built["fixed_cost"] * (1 + PRESENT_VALUE * built["maintenance_share"].fillna(0))).sum()
    model.own = pyo.ConstraintList()
    model.runs = pyo.Var(list(plants), range(len(periods)), within=pyo.Binary)
    for name, row in built.iterrows():
        heat = [model.flow[plants[name], bus, t] for t in range(len(periods))]
        if pd.notna(row.get("max_mwh")):
            model.own.add(
                sum(h * kw for h, kw in zip(periods["hours"], heat, strict=True)) <= 1e3 * row["max_mwh"]
            )
        for t, kw in enumerate(heat if pd.notna(row.get("min_kw")) else ()):
            model.own.add(kw >= row["min_kw"] * model.runs[name, t])
            model.own.add(kw <= 4 * demand.max() * model.runs[name, t])
    if has_tank:
        model.volume = pyo.Var(bounds=(0, None))
        water = (
            results.tables["nodes_by_period"]
            .query("id == @results.tables['storages']['node'][0]")
            .set_index("period")
        )
        spread_k = (tank["hot_c"] - tank["cold_c"]).fillna(water["supply_c"] - water["return_c"])
        for day, storage in days.items():
            holds = RHO_CP / 3600 * spread_k[periods["day"] == day].mean() * model.volume
            model.own.add(model.GenericInvestmentStorageBlock.invest[storage, 0] <= holds)
        model.objective.expr += given["storages"]["cost_per_m3"][0] * model.volume
        fixed += given["storages"]["fixed_cost"][0]
    for suffix in ("dual", "rc"):
        vars(model).pop(suffix, None)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    sizes = {
        name: pyo.value(model.InvestmentFlowBlock.invest[plant, bus, 0]) for name, plant in plants.items()
    }
    return pyo.value(model.objective) + fixed, sizes


def _source(solph, bus, name, plant, periods, by_period):
    price = np.full(len(periods), plant.get("heat_per_kwh", 0.0))
    if "carnot_share" in plant:
        price = price + periods["electricity_per_kwh"] / by_period["cop"][name]
    if "power_per_heat" in plant:
        price = price - plant["power_per_heat"] * periods["export_per_kwh"]
    per_kw = plant["capacity_cost_per_kw"] * (1 + PRESENT_VALUE * plant.get("maintenance_share", 0))
    size = solph.Investment(ep_costs=per_kw, maximum=plant.get("max_kw", 1e6))
    return solph.components.Source(
        name, outputs={bus: solph.Flow(variable_costs=list(price), nominal_capacity=size)}
    )


def _day_of_tank(solph, bus, day, periods, given):
    """A storage of its own for each day, which rests on the others and so ends that day as it began."""
    today = (periods["day"] == day).to_numpy(float)
    hourly_loss = 1 - (1 - given["storages"]["loss_per_day"][0]) ** (1 / 24)
    return solph.components.GenericStorage(
        day,
        inputs={bus: solph.Flow(nominal_capacity=1e6, maximum=list(today))},
        outputs={bus: solph.Flow(nominal_capacity=1e6, maximum=list(today))},
        nominal_capacity=solph.Investment(ep_costs=0),
        loss_rate=list(hourly_loss * today),
        balanced=True,
    )
