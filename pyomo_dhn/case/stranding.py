"""The buildings that a case's changes cut off from every plant."""

from collections.abc import Iterator, Mapping

import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from .doubts import MOST_OUT_OF_REACH, named


def stranding(before: Mapping[str, pd.DataFrame], after: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """A warning that names them, if there are any."""
    consumers = after["consumers"]
    is_wanted = (consumers["peak_kw"] > 0) & ~consumers["dropped"].fillna(False).astype(bool)
    stranded = consumers[is_wanted & _is_reached(before) & ~_is_reached(after)]
    if stranded.empty:
        return
    must_be_served = ~stranded["optional"].fillna(False).astype(bool)
    advice = (
        "Drop them, or leave them a way" if must_be_served.any() else "They are optional, and are left out"
    )
    yield (
        f"changes.csv cuts {len(stranded):,} of the buildings off from every plant, with "
        f"{stranded['peak_kw'].sum():,.1f} kW: {named(stranded['id'], MOST_OUT_OF_REACH)}. {advice}"
    )


def _is_reached(frames: Mapping[str, pd.DataFrame]) -> pd.Series:
    """Per consumer, whether arcs that may be laid lead to it from a plant."""
    nodes = frames["nodes"]
    arcs = frames["arcs"]
    plants = set(frames["producers"]["node"])
    dead_ends = set(nodes["id"][~nodes["transit"].fillna(True).astype(bool)]) - plants
    links = arcs.loc[arcs["laying"] != "forbidden", ["from_node", "to_node"]].to_numpy().tolist()
    if "heat_exchangers" in frames:
        links += frames["heat_exchangers"][["primary_node", "secondary_node"]].to_numpy().tolist()
    parts = DisjointSet(nodes["id"])
    for first, second in links:
        if first not in dead_ends and second not in dead_ends:
            parts.merge(first, second)
    fed = {parts[node] for node in plants}
    passed = {node for node in nodes["id"] if parts[node] in fed}
    beside = {
        end for first, second in links if first in passed or second in passed for end in (first, second)
    }
    return frames["consumers"]["node"].isin(passed | beside)
