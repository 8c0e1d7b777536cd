"""Graph algorithms on arrays of arcs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ...engine.program import Floats, Ints, Mask


@dataclass(frozen=True)
class Forest:
    """Rooted trees. `order` lists each reached node after its parent."""

    parent: Ints  # -1 at roots and at nodes that are not reached
    arc: Ints  # to the parent
    order: Ints

    @classmethod
    def of(cls, parent: Ints, arc: Ints, roots: Ints) -> "Forest":
        size, below = len(parent), np.flatnonzero(parent >= 0)
        edges = np.r_[parent[below], np.full(len(roots), size)], np.r_[below, roots]
        graph = sp.csr_matrix((np.ones(len(edges[0])), edges), (size + 1, size + 1))
        return cls(parent, arc, csgraph.breadth_first_order(graph, size, return_predecessors=False)[1:])

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each node's value plus those of all nodes below it."""
        total, parent = [*values.tolist(), 0], self.parent.tolist()
        for node in self.order[::-1].tolist():
            total[parent[node]] += total[node]
        return np.array(total[:-1], values.dtype)

    def from_root(self, values: Floats) -> Floats:
        """Each node's value plus those of all nodes above it."""
        total, parent = [*values.tolist(), 0.0], self.parent.tolist()
        for node in self.order.tolist():
            total[node] += total[parent[node]]
        return np.array(total[:-1])

    @cached_property
    def root(self) -> Ints:
        return self.from_root(np.where(self.parent < 0, np.arange(len(self.parent)), 0)).astype(np.intp)

    def on_arcs(self, values: np.ndarray, arcs: int) -> np.ndarray:
        """Moves node values onto the arc above each node."""
        below = self.order[self.parent[self.order] >= 0]
        result = np.zeros(arcs, values.dtype)
        result[self.arc[below]] = values[below]
        return result


@dataclass(frozen=True)
class Graph:
    """An undirected multigraph."""

    nodes: int
    first: Ints  # per arc, its two ends
    second: Ints
    leaves: Mask | None = None  # the nodes that paths and trees may end at, but not pass through

    @cached_property
    def passable(self) -> Mask:
        return np.ones(self.nodes, bool) if self.leaves is None else ~self.leaves

    def one_each(self, nodes: Mask, weight: Floats) -> Mask:
        """The arcs of finite weight, less all but the lightest at each of these nodes."""
        ends, usable = np.r_[self.first, self.second], np.isfinite(weight)
        at = np.flatnonzero(nodes[ends] & np.tile(usable, 2))
        at = at[np.argsort(weight[at % len(weight)], kind="stable")]
        usable[np.delete(at, np.unique(ends[at], return_index=True)[1]) % len(weight)] = False
        return usable

    def degrees(self, usable: Mask) -> Ints:
        return np.bincount(np.r_[self.first[usable], self.second[usable]], minlength=self.nodes)

    def touching(self, nodes: Mask) -> Mask:
        return nodes[self.first] | nodes[self.second]

    def parts(self, usable: Mask) -> Ints:
        """A label for each node's connected part."""
        edges = self.first[usable], self.second[usable]
        matrix = sp.csr_matrix((np.ones(len(edges[0])), edges), (self.nodes, self.nodes))
        return csgraph.connected_components(matrix, directed=False)[1].astype(np.intp)

    def _lightest(self, weight: Floats) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """Weights and arc numbers plus one, by node pair. Infinite weights are left out."""
        arcs = np.flatnonzero(np.isfinite(weight))
        low, high = np.minimum(self.first, self.second), np.maximum(self.first, self.second)
        arcs = arcs[np.argsort(weight[arcs], kind="stable")]
        arcs = arcs[np.unique(low[arcs] * self.nodes + high[arcs], return_index=True)[1]]
        at, shape = (low[arcs], high[arcs]), (self.nodes, self.nodes)
        # SciPy reads a weight of zero as no arc.
        return sp.csr_matrix((np.maximum(weight[arcs], 1e-12), at), shape), sp.csr_matrix(
            (arcs + 1, at), shape
        )

    def shortest_paths(self, weight: Floats, sources: Ints) -> tuple[Forest, Floats]:
        """From whichever source is nearest, and the distances."""
        matrix, numbers = self._lightest(weight)
        sources = np.unique(sources)
        if not len(sources):
            return Forest(np.full(self.nodes, -1), np.full(self.nodes, -1), sources), np.full(
                self.nodes, np.inf
            )
        if directed := not self.passable.all():
            matrix = (sp.diags(self.passable * 1.0) @ (matrix + matrix.T)).tocsr()
            matrix.eliminate_zeros()
        distance, before, _ = csgraph.dijkstra(matrix, directed, sources, True, min_only=True)
        parent, arc = np.maximum(before, -1).astype(np.intp), np.full(self.nodes, -1)
        if len(below := np.flatnonzero(parent >= 0)):
            low, high = np.minimum(below, parent[below]), np.maximum(below, parent[below])
            arc[below] = np.asarray(numbers[low, high]).ravel() - 1
        return Forest.of(parent, arc, sources), distance

    def spanning(self, weight: Floats, joined: Ints | None = None) -> Mask:
        """A minimum spanning forest. Nodes in `joined` count as connected already."""
        merged, weight = (
            np.arange(self.nodes),
            np.where(self.one_each(~self.passable, weight), weight, np.inf),
        )
        if joined is not None and len(joined):
            merged[joined] = joined[0]
        graph = Graph(self.nodes, merged[self.first], merged[self.second])
        matrix, numbers = graph._lightest(np.where(graph.first == graph.second, np.inf, weight))
        chosen = np.zeros(len(self.first), bool)
        chosen[numbers.multiply(csgraph.minimum_spanning_tree(matrix) != 0).tocsr().data - 1] = True
        return chosen

    def rooted(self, usable: Mask, roots: Ints) -> Forest:
        return self.shortest_paths(np.where(usable, 1.0, np.inf), roots)[0]

    def without_dead_ends(self, usable: Mask, needed: Mask, kept: Mask) -> Mask:
        """Drops branches that lead to no `needed` node. `kept` arcs stay in any case."""
        usable = usable.copy()
        while True:
            drop = usable & ~kept & self.touching((self.degrees(usable) == 1) & ~needed)
            if not drop.any():
                return usable
            usable &= ~drop

    def bridges(self, usable: Mask, forest: Forest) -> Mask:
        """The forest's arcs that are the only way from any root to what lies below them.

        Each other arc puts a random number on one end and its negative on the other. The numbers below
        an arc then cancel exactly if no arc leaves that branch.
        """
        others = usable & ~forest.on_arcs(np.ones(self.nodes, bool), len(usable))
        marks = np.random.default_rng(0).integers(1, 2**44, others.sum())
        sums = np.zeros(self.nodes, np.int64)
        np.add.at(sums, self.first[others], marks)
        np.subtract.at(sums, self.second[others], marks)
        return forest.on_arcs(forest.totals(sums) == 0, len(usable))


def path_to_root(forest: Forest, nodes: list[int], arcs: int) -> Mask:
    """The arcs above these nodes."""
    path = np.zeros(arcs, bool)
    for node in nodes:
        while forest.parent[node] >= 0:
            path[forest.arc[node]], node = True, forest.parent[node]
    return path
