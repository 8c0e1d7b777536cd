"""The districts of `mixed`, with a random mix of a planner's further keys."""

from dataclasses import replace

import numpy as np
import pandas as pd

import pyomo_dhn as dhn


def with_further_keys(case, seed):
    rng, keys = np.random.default_rng([seed, 99]), {}
    consumers, pipes, arcs, nodes = (
        case.consumers.copy(),
        case.pipes.copy(),
        case.arcs.copy(),
        case.nodes.copy(),
    )
    degree = pd.concat([arcs["from_node"], arcs["to_node"]]).value_counts()
    homes = consumers["node"][degree[consumers["node"]].to_numpy() == 1]

    def chosen():
        return rng.random() < 0.4

    if chosen():
        keys["fittings_allowance"] = 0.2
    if chosen():
        keys["min_dp_kpa"] = 50
        consumers["min_dp_kpa"] = rng.choice([np.nan, 0, 90], len(consumers))
    if chosen():
        keys |= {"fixed_return_c": 38.0} if chosen() else {"fixed_drop_k": 22.0}
    if chosen() and case.producers["supply_c"].min() >= 70:
        keys["min_supply_c"] = 55.0
    if chosen():
        keys["hot_water"] = "ds439"
        consumers["dwellings"] = (consumers["peak_kw"] // 12).clip(upper=30)
    if chosen():
        pipes["max_velocity_m_per_s"] = np.linspace(0.8, 3, len(pipes))
        pipes["roughness_mm"] = rng.choice([np.nan, 0.01, 0.1], len(pipes))
    if chosen():
        pipes["max_gradient_pa_per_m"] = np.where(pipes["inner_diameter_m"] < 0.04, 400, np.nan)
    if chosen():
        plastic = dhn.read_pipes("plastic")[:5].assign(use=rng.choice(["service", "either"]))
        pipes = pd.concat([pipes, plastic], ignore_index=True)
        arcs["kind"] = np.where(
            arcs["from_node"].isin(homes) | arcs["to_node"].isin(homes), "service", "street"
        )
    if chosen():
        nodes["transit"] = ~nodes["id"].isin(homes)
    if chosen():
        twins = dhn.read_pipes("steel-twin")[:6]
        pipes = pd.concat([pipes, twins], ignore_index=True)
        keys["insulation_w_per_mk"] = 0.026
    return replace(
        case, nodes=nodes, arcs=arcs, consumers=consumers, pipes=pipes, settings=case.settings.changed(**keys)
    )
