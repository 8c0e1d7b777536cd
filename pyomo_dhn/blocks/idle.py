"""Gauge pressures in pipes where nothing flows, which the equations leave out."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from . import laws


def fill_idle_parts(
    network: Any,
    elements: dict[str, list[Any]],
    inputs: dict[str, pd.DataFrame],
    state: dict[str, pd.DataFrame],
    period: str | None,
) -> None:
    """Each idle part keeps its zone's static level, as far as its own heights and the limits allow."""
    nodes, arcs, producers = state["nodes"], inputs["arcs"], state["producers"]
    if "supply_kpa" not in nodes or not len(arcs):
        return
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
    least = (column + half + pyo.value(network.boiling_margin_kpa) + 1e-3).groupby(part).transform("max")
    limit = network.component("max_pressure_kpa")
    most = (column - half + (np.inf if limit is None else pyo.value(limit))).groupby(part).transform("min")
    level = np.array([node.static_level[period].value for node in elements["nodes"]])
    mean = np.maximum(np.minimum(level, most), least) - column
    nodes.loc[idle, "supply_kpa"], nodes.loc[idle, "return_kpa"] = (mean + half)[idle], (mean - half)[idle]
    producers["pressurization_kpa"] = nodes["return_kpa"].to_numpy()[number(inputs["producers"]["node"])]
