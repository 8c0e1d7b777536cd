"""Gauge pressures in pipes where nothing flows, which the equations leave out."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from . import laws

SLACK_KPA = 0.01


def allowed_kpa(network: Any, arcs: pd.DataFrame, node_ids: pd.Series) -> np.ndarray:
    """At each of these nodes, the least of the network's limit and the ratings of the pipes that end there."""
    limit = network.component("max_pressure_kpa")
    rating = (
        arcs["pipe"].map({pipe.name: pipe.max_pressure_kpa for pipe in network.catalogue.pipes}).astype(float)
    )
    at_ends = pd.concat([rating.set_axis(arcs[end]) for end in ("from_node", "to_node")])
    weakest = at_ends.groupby(level=0).min().reindex(node_ids).to_numpy()
    return np.fmin(weakest, np.inf if limit is None else pyo.value(limit))


def fill_idle_parts(
    network: Any,
    elements: dict[str, list[Any]],
    inputs: dict[str, pd.DataFrame],
    state: dict[str, pd.DataFrame],
    period: str | None,
) -> list[str]:
    """Each idle part stands at its zone's static level. Gives the nodes that cannot, whose pressures stay blank."""
    nodes, arcs, producers = state["nodes"], inputs["arcs"], state["producers"]
    if "supply_kpa" not in nodes or not len(arcs):
        return []
    in_use = arcs["pipe"].notna() & np.array([period not in arc.out_in for arc in elements["arcs"]])
    number = pd.Index(nodes["id"]).get_indexer
    ends = np.array([number(arcs[end][in_use]) for end in ("from_node", "to_node")])
    part = connected_components(coo_matrix((np.ones(in_use.sum()), ends), (len(nodes),) * 2), directed=False)[
        1
    ]
    idle = np.isin(np.arange(len(nodes)), ends) & nodes["supply_kpa"].isna()
    column, half = (
        laws.column_kpa(np.array([node.height_m for node in elements["nodes"]]), network.settings),
        nodes["dp_kpa"] / 2,
    )
    least = (column + half + pyo.value(network.boiling_margin_kpa)).groupby(part).transform("max")
    most = (column - half + allowed_kpa(network, arcs, nodes["id"])).groupby(part).transform("min")
    level = np.array([node.static_level[period].value for node in elements["nodes"]])
    fits = (least <= level + SLACK_KPA) & (level <= most + SLACK_KPA)
    nodes.loc[idle & fits, "supply_kpa"] = (level - column + half)[idle & fits]
    nodes.loc[idle & fits, "return_kpa"] = (level - column - half)[idle & fits]
    producers["pressurization_kpa"] = nodes["return_kpa"].to_numpy()[number(inputs["producers"]["node"])]
    return nodes["id"][idle & ~fits].tolist()
