"""Gauge pressures in pipes where nothing flows, which the equations leave out."""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from . import laws
from .roster import Roster

#: By this much, a static level may miss what a part needs: the optimizer's tolerance.
SLACK_KPA = 0.01


def allowed_kpa(network: Any, arcs: pd.DataFrame, node_ids: pd.Series) -> np.ndarray:
    """At each of these nodes, the least of the network's limit and the ratings of the pipes that end there."""
    limit = network.component("max_pressure_kpa")
    network_limit = np.inf if limit is None else pyo.value(limit)
    ratings = {pipe.name: pipe.max_pressure_kpa for pipe in network.catalogue.pipes}
    of_arcs = arcs["pipe"].map(ratings).astype(float)
    at_ends = pd.concat([of_arcs.set_axis(arcs[end]) for end in ("from_node", "to_node")])
    weakest = at_ends.groupby(level=0).min()
    return np.fmin(weakest.reindex(node_ids).to_numpy(), network_limit)


def fill_idle_parts(
    network: Any,
    elements: dict[str, Roster],
    inputs: dict[str, pd.DataFrame],
    state: dict[str, pd.DataFrame],
    period: str | None,
) -> list[str]:
    """Fills in the pressures of `state`, with each idle part standing at its zone's static level.

    With the weight of the water column up to a node, its pressures are level − column ± dp / 2. A part can
    stand at that level if no return boils and no supply passes its limit. Returns the nodes of the parts that
    cannot, whose pressures stay blank.
    """
    nodes = state["nodes"]
    arcs = inputs["arcs"]
    if "supply_kpa" not in nodes or not len(arcs):
        return []
    node_ids = pd.Index(nodes["id"])
    in_service = elements["arcs"].each(lambda arc: period not in arc.out_in, bool)
    part, has_pipe = _parts(node_ids, arcs[arcs["pipe"].notna() & in_service])
    idle = has_pipe & nodes["supply_kpa"].isna()

    heights = elements["nodes"].each(lambda node: node.height_m, float)
    column = laws.column_kpa(heights, network.settings)
    half_dp = nodes["dp_kpa"] / 2
    node_least = column + half_dp + pyo.value(network.boiling_margin_kpa)
    node_most = column - half_dp + allowed_kpa(network, arcs, nodes["id"])
    least = node_least.groupby(part).transform("max")
    most = node_most.groupby(part).transform("min")
    level = elements["nodes"].values(lambda node: node.static_level[period])
    fits = (least <= level + SLACK_KPA) & (level <= most + SLACK_KPA)

    standing = idle & fits
    nodes.loc[standing, "supply_kpa"] = (level - column + half_dp)[standing]
    nodes.loc[standing, "return_kpa"] = (level - column - half_dp)[standing]
    plant_nodes = node_ids.get_indexer(inputs["producers"]["node"])
    state["producers"]["pressurization_kpa"] = nodes["return_kpa"].to_numpy()[plant_nodes]
    return nodes["id"][idle & ~fits].tolist()


def _parts(node_ids: pd.Index, pipes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the number of the part that these pipes join it to, and whether any of them ends there."""
    count = len(node_ids)
    starts = node_ids.get_indexer(pipes["from_node"])
    ends = node_ids.get_indexer(pipes["to_node"])
    adjacency = coo_matrix((np.ones(len(pipes)), (starts, ends)), shape=(count, count))
    _, part = connected_components(adjacency, directed=False)
    has_pipe = np.isin(np.arange(count), [starts, ends])
    return part, has_pipe
