"""The arcs that one of several plants needs before its water can reach anybody."""

from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Mask
from ..problem.district import District


@dataclass(frozen=True)
class Feeds:
    """What is `paid` for here is bound up with the choice of plants, and is left out of the bound on the layout."""

    arcs: Mask  # the dead ends that lead to plants alone
    paid: Floats  # per arc
    cost: Floats  # per node, of the feed that its plants have to themselves


def feeds(district: District, trench: Floats) -> Feeds:
    """`trench` is the least that each arc costs if it is used."""
    graph = district.graph
    usable = district.choices.buildable
    nowhere = np.zeros(len(usable), bool)
    is_site = np.isin(np.arange(graph.nodes), district.sites)
    is_site[district.points.node[district.plants.point[district.loads.outlet.numbers]]] = False
    if is_site.sum() < 2:
        return Feeds(arcs=nowhere, paid=np.zeros(len(usable)), cost=np.zeros(graph.nodes))
    needs = district.needs | (np.isin(np.arange(graph.nodes), district.sites) & ~is_site)
    inner = graph.without_dead_ends(usable, needs, nowhere)
    arcs = graph.without_dead_ends(usable, needs | is_site, nowhere) & ~inner
    forest = graph.rooted(arcs, np.flatnonzero(needs | (graph.degrees(inner) > 0)))
    is_own = forest.on_arcs(forest.totals(is_site.astype(int)) == 1, len(usable))
    paid = np.where(is_own, trench, 0.0)
    return Feeds(arcs=arcs, paid=paid, cost=forest.from_root(forest.arc_values(paid)) * is_site)
