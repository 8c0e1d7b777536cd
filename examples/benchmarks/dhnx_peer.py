"""DHNx's linear model on the same case, with its layout then sized by us. Needs dhnx and CBC."""

import time
from functools import partialmethod
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn
from pyomo_dhn.blocks import laws


def cost_line(case, catalogue):
    """Cost per metre, heat loss included, as a line in the kW that a size carries at the gradient limit."""
    settings, flows = case.settings, np.geomspace(1e-5, 5, 2000)
    gradients = laws.friction_gradient(flows, catalogue.diameter[:, None], settings)
    supply_c = case.producers["supply_c"].max()
    per_flow = laws.heat_per_volume(settings) * (supply_c - settings.design_return_c)
    kw = per_flow * flows[(gradients <= (settings.max_gradient_pa_per_m or 250)).sum(axis=1) - 1]
    excess = supply_c + settings.design_return_c - 2 * settings.ambient_c
    cost = catalogue.price + settings.present_value * settings.heat_per_kwh * 8.76 * excess * catalogue.loss
    needed = max(np.searchsorted(kw, case.consumers["peak_kw"].sum()) + 1, 2)
    return np.polyfit(kw[:needed], cost[:needed], 1)


def measure(case, time_limit=600):
    """For cases whose consumers and producers each have a node of their own, as DHNx requires."""
    import dhnx
    from oemof.solph import Model

    model = dhn.build_model(case)
    slope, fixed = cost_line(case, model.network.catalogue)
    names, network = {}, dhnx.network.ThermalNetwork()
    forks = case.nodes["id"][~case.nodes["id"].isin([*case.consumers["node"], *case.producers["node"]])]
    for kind, nodes in (
        ("forks", forks),
        ("consumers", case.consumers["node"]),
        ("producers", case.producers["node"]),
    ):
        names |= {node: f"{kind}-{k}" for k, node in enumerate(nodes)}
        network.components[kind] = pd.DataFrame(
            {"lat": 0.0, "lon": 0.0}, index=pd.RangeIndex(len(nodes), name="id")
        )
    network.components["consumers"]["P_heat_max"] = case.consumers["peak_kw"].to_numpy()
    # It wants every pipe drawn away from producers and towards consumers.
    order = {"producers": 0, "forks": 1, "consumers": 2}
    ends = [
        sorted((names[a], names[b]), key=lambda name: order[name.split("-")[0]])
        for a, b in zip(case.arcs["from_node"], case.arcs["to_node"], strict=True)
    ]
    pipes = pd.DataFrame(ends, columns=["from_node", "to_node"]).rename_axis("id")
    network.components["pipes"] = pipes.assign(length=case.arcs["length_m"] * case.arcs["cost_factor"])

    def table(**columns):
        return pd.DataFrame([{"active": 1} | columns])

    bus = {"label_2": "heat", "excess": 0, "shortage": 0, "shortage costs": 0, "excess costs": 0}
    line = {
        "capex_pipes": slope,
        "fix_costs": fixed,
        "cap_max": 1.01 * case.consumers["peak_kw"].sum(),
        "cap_min": 0,
    }
    options = {
        "network": {"pipes": table(label_3="pipe", nonconvex=1, l_factor=0, l_factor_fix=0, **line)},
        "consumers": {"bus": table(**bus), "demand": table(label_2="heat", nominal_capacity=1)},
        "producers": {"bus": table(**bus), "source": table(label_2="heat")},
    }
    began = time.perf_counter()
    # DHNx has no option to keep the best layout that CBC has at its time limit.
    with patch.object(Model, "solve", partialmethod(Model.solve, allow_nonoptimal=True)):
        network.optimize_investment(
            invest_options=options,
            solver="cbc",
            solve_kw={"tee": False},
            solver_cmdline_options={"ratioGap": 1e-3, "seconds": time_limit},
        )
    seconds = time.perf_counter() - began

    capacity = network.results.optimization["components"]["pipes"]["capacity"]
    for arc, kw in zip(model.network.arc.values(), capacity, strict=True):
        arc.built.fix(int(kw > 1e-6))
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(model))
    return {"dhnx_seconds": seconds, "dhnx_cost": pyo.value(model.cost)}
