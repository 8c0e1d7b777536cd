"""Which arcs make up a street, and which a building's service."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..case import Results
from ..case.streets import arcs_by_street, street_ids, street_names
from .geometry import graph_of, node_numbers


def is_service(arcs: pd.DataFrame) -> np.ndarray:
    return (arcs.reindex(columns=["kind"])["kind"] == "service").to_numpy(bool)


def services(results: Results) -> list[list[int]]:
    """For each consumer, the rows of the built service arcs from its node to the nearest main or plant."""
    graph = graph_of(results)
    built = results.arcs["pipe"].notna().to_numpy()
    service = is_service(results.arcs)
    mains = built & ~service
    plants = node_numbers(results, results.producers["node"])
    length = np.where(built & service, results.arcs["length_m"], np.inf)
    forest, _ = graph.shortest_paths(length, np.r_[graph.first[mains], graph.second[mains], plants])

    def way_from(node: int) -> list[int]:
        arcs = []
        while forest.has_parent[node]:
            arcs.append(int(forest.arc[node]))
            node = forest.parent[node]
        return arcs

    return [way_from(node) for node in node_numbers(results, results.consumers["node"])]


def streets(results: Results) -> list[dict[str, Any]]:
    """Each has the `key` by which a change names it, and the `arcs` that such a change applies to.

    An arc offers its streets by name, or by id where it has no name. `offered_on` has the arcs that offer this one.
    """
    arcs = results.arcs.assign(kind=np.where(is_service(results.arcs), "service", "street"))
    names = street_names(arcs).tolist()
    ids = street_ids(arcs).tolist()
    offered_on = defaultdict(list)
    for arc in np.flatnonzero(arcs["kind"] != "service").tolist():
        for key in dict.fromkeys(names[arc] or ids[arc]):
            offered_on[key].append(arc)
    members = arcs_by_street(arcs)
    return [
        {"key": key, "is_named": key in names[rows[0]], "arcs": members[key], "offered_on": rows}
        for key, rows in offered_on.items()
    ]
