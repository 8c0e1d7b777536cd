"""Graph algorithms on arrays of arcs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ...engine.program import Floats, Ints, Mask

#: A forest's `parent` and `arc` at its roots, and at the nodes that it does not reach.
NO_PARENT = -1
NO_ARC = -1
#: Weights are raised to this, since SciPy reads a weight of zero as no arc.
_LEAST_WEIGHT = 1e-12
#: The marks of `Graph.bridges` are below this: enough that they do not cancel by chance, and their sums fit 64 bits.
_MOST_MARK = 2**44


@dataclass(frozen=True)
class Forest:
    """Rooted trees. `order` lists each reached node after its parent."""

    parent: Ints  # or NO_PARENT
    arc: Ints  # to the parent, or NO_ARC
    order: Ints

    @classmethod
    def of(cls, parent: Ints, arc: Ints, roots: Ints) -> "Forest":
        """Finds the order by one breadth-first search, from an extra node above all roots."""
        top = len(parent)
        children = np.flatnonzero(parent != NO_PARENT)
        above = np.r_[parent[children], np.full(len(roots), top)]
        below = np.r_[children, roots]
        matrix = sp.csr_matrix((np.ones(len(above)), (above, below)), (top + 1, top + 1))
        order = csgraph.breadth_first_order(matrix, top, return_predecessors=False)
        return cls(parent=parent, arc=arc, order=order[1:])

    @cached_property
    def has_parent(self) -> Mask:
        return self.parent != NO_PARENT

    @cached_property
    def _children(self) -> Ints:
        """`order` without the roots."""
        return self.order[self.has_parent[self.order]]

    @cached_property
    def root(self) -> Ints:
        """Per node. A node that is not reached is its own root."""
        number_at_roots = np.where(self.has_parent, 0, np.arange(len(self.parent)))
        return self.from_root(number_at_roots).astype(np.intp)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Each node's value plus those of all nodes below it."""
        total = values.tolist()  # a loop over lists is much faster than one over arrays
        parent = self.parent.tolist()
        for node in self._children[::-1].tolist():
            total[parent[node]] += total[node]
        return np.array(total, values.dtype)

    def from_root(self, values: Floats) -> Floats:
        """Each node's value plus those of all nodes above it."""
        total = values.astype(float).tolist()
        parent = self.parent.tolist()
        for node in self._children.tolist():
            total[node] += total[parent[node]]
        return np.array(total)

    def on_arcs(self, values: np.ndarray, arcs: int) -> np.ndarray:
        """Moves node values onto the arc above each node."""
        result = np.zeros(arcs, values.dtype)
        result[self.arc[self._children]] = values[self._children]
        return result

    def arc_values(self, values: np.ndarray, at_roots: float = 0.0) -> np.ndarray:
        """Gives each node the value of the arc above it. Roots, and nodes that are not reached, get `at_roots`."""
        shape = (len(self.parent), *values.shape[1:])
        result = np.full(shape, at_roots, np.result_type(values, at_roots))
        result[self.has_parent] = values[self.arc[self.has_parent]]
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
        usable = np.isfinite(weight)
        node_of_end = np.r_[self.first, self.second]
        arc_of_end = np.tile(np.arange(len(weight)), 2)
        ends = np.flatnonzero(nodes[node_of_end] & usable[arc_of_end])
        ends = ends[np.argsort(weight[arc_of_end[ends]], kind="stable")]
        _, lightest = np.unique(node_of_end[ends], return_index=True)
        heavier = np.delete(ends, lightest)
        usable[arc_of_end[heavier]] = False
        return usable

    def degrees(self, usable: Mask) -> Ints:
        return np.bincount(np.r_[self.first[usable], self.second[usable]], minlength=self.nodes)

    def touching(self, nodes: Mask) -> Mask:
        return nodes[self.first] | nodes[self.second]

    def parts(self, usable: Mask) -> Ints:
        """A label for each node's connected part."""
        first = self.first[usable]
        second = self.second[usable]
        matrix = sp.csr_matrix((np.ones(len(first)), (first, second)), (self.nodes, self.nodes))
        _, labels = csgraph.connected_components(matrix, directed=False)
        return labels.astype(np.intp)

    def _lightest(self, weight: Floats) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """Of the lightest arc between each two nodes, its weight and its number plus one.

        The lower node is the row. Infinite weights are left out.
        """
        low = np.minimum(self.first, self.second)
        high = np.maximum(self.first, self.second)
        arcs = np.flatnonzero(np.isfinite(weight))
        arcs = arcs[np.argsort(weight[arcs], kind="stable")]
        _, first_of_pair = np.unique(low[arcs] * self.nodes + high[arcs], return_index=True)
        arcs = arcs[first_of_pair]

        pairs = (low[arcs], high[arcs])
        shape = (self.nodes, self.nodes)
        weights = sp.csr_matrix((np.maximum(weight[arcs], _LEAST_WEIGHT), pairs), shape)
        numbers = sp.csr_matrix((arcs + 1, pairs), shape)
        return weights, numbers

    def shortest_paths(self, weight: Floats, sources: Ints) -> tuple[Forest, Floats]:
        """From whichever source is nearest, and the distances."""
        parent = np.full(self.nodes, NO_PARENT, np.intp)
        arc = np.full(self.nodes, NO_ARC)
        if not len(sources):
            return Forest(parent=parent, arc=arc, order=np.zeros(0, np.intp)), np.full(self.nodes, np.inf)

        sources = np.unique(sources)
        weights, numbers = self._lightest(weight)
        has_leaves = not self.passable.all()
        if has_leaves:  # each arc becomes two directions, less those that start at a leaf
            both_ways = weights + weights.T
            weights = (sp.diags(self.passable.astype(float)) @ both_ways).tocsr()
            weights.eliminate_zeros()
        distance, predecessor, _ = csgraph.dijkstra(
            weights, directed=has_leaves, indices=sources, return_predecessors=True, min_only=True
        )

        children = np.flatnonzero(predecessor >= 0)
        if len(children):
            parent[children] = predecessor[children]
            low = np.minimum(children, parent[children])
            high = np.maximum(children, parent[children])
            arc[children] = np.asarray(numbers[low, high]).ravel() - 1
        return Forest.of(parent, arc, sources), distance

    def spanning(self, weight: Floats, joined: Ints | None = None) -> Mask:
        """A minimum spanning forest. Nodes in `joined` count as connected already."""
        merged_node = np.arange(self.nodes)
        if joined is not None and len(joined):
            merged_node[joined] = joined[0]
        merged = Graph(nodes=self.nodes, first=merged_node[self.first], second=merged_node[self.second])
        usable = self.one_each(~self.passable, weight) & (merged.first != merged.second)
        weights, numbers = merged._lightest(np.where(usable, weight, np.inf))

        in_forest = csgraph.minimum_spanning_tree(weights) != 0
        arcs = numbers.multiply(in_forest).tocsr().data - 1
        chosen = np.zeros(len(self.first), bool)
        chosen[arcs] = True
        return chosen

    def rooted(self, usable: Mask, roots: Ints) -> Forest:
        """The paths of fewest arcs from these roots."""
        forest, _ = self.shortest_paths(np.where(usable, 1.0, np.inf), roots)
        return forest

    def without_dead_ends(self, usable: Mask, needed: Mask, kept: Mask) -> Mask:
        """Drops branches that lead to no `needed` node. `kept` arcs stay in any case."""
        usable = usable.copy()
        while True:
            dead_ends = (self.degrees(usable) == 1) & ~needed
            dropped = usable & ~kept & self.touching(dead_ends)
            if not dropped.any():
                return usable
            usable &= ~dropped

    def bridges(self, usable: Mask, forest: Forest) -> Mask:
        """The forest's arcs that are the only way from any root to what lies below them.

        Each other arc puts a random mark on one end and its negative on the other. The marks below
        an arc then cancel exactly if no arc leaves that branch.
        """
        in_forest = forest.on_arcs(np.ones(self.nodes, bool), len(usable))
        others = usable & ~in_forest
        marks = np.random.default_rng(0).integers(1, _MOST_MARK, others.sum())
        sums = np.zeros(self.nodes, np.int64)
        np.add.at(sums, self.first[others], marks)
        np.subtract.at(sums, self.second[others], marks)
        return forest.on_arcs(forest.totals(sums) == 0, len(usable))


def path_to_root(forest: Forest, nodes: list[int], arcs: int) -> Mask:
    """The arcs above these nodes."""
    path = np.zeros(arcs, bool)
    for node in nodes:
        while forest.parent[node] != NO_PARENT:
            path[forest.arc[node]] = True
            node = forest.parent[node]
    return path
