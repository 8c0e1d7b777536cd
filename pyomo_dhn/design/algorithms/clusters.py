"""Neighbouring commodities as a tree of clusters, each with a ball of the nodes around it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...engine.program import Floats, Ints
from .compiling import compiled
from .graph import NO_PARENT, Graph

#: A cluster has up to so many times the commodities of its parts.
FAN = 4
#: What a node without a commodity counts for, so that empty streets join their clusters too.
_EMPTY_NODE = 0.01
#: A cluster of n commodities has a ball of at least this many nodes times √n.
_LEAST_BALL = 6


@dataclass(frozen=True)
class Clusters:
    """Each is numbered after its parent. The first holds all commodities, and the last ones a single one each."""

    of: Ints  # by level and commodity
    parent: Ints
    #: Each pair of a cluster and a node of its ball, in the order of the nodes and then of the clusters.
    ball_node: Ints
    ball_cluster: Ints

    def sums(self, values: Floats) -> Floats:
        """Per cluster, over its commodities."""
        return np.bincount(self.of.ravel(), np.tile(values, len(self.of)), len(self.parent))

    def pair(self, node: Ints, cluster: Ints) -> Ints:
        """The numbers of these pairs, or one past the last where the node is not in the ball."""
        count = len(self.parent)
        keys = np.r_[self.ball_node * count + self.ball_cluster, -1]
        wanted = node * count + cluster
        found = np.searchsorted(keys[:-1], wanted)
        return np.where(keys[found] == wanted, found, len(keys) - 1)


def clusters(graph: Graph, length: Floats, tap_commodity: Ints, tap_node: Ints, reach: float) -> Clusters:
    """A commodity is at home at its first tap. A ball has `reach` times its cluster's share of the nodes."""
    home = tap_node[np.unique(tap_commodity, return_index=True)[1]]
    of = _levels(graph, length, home)
    count = int(of.max()) + 1
    parent = np.full(count, NO_PARENT)
    parent[of[1:]] = of[:-1]

    members = np.bincount(of.ravel())
    size = reach * np.maximum(members * graph.nodes / len(home), _LEAST_BALL * np.sqrt(members))
    size = size.clip(max=graph.nodes).astype(np.intp)
    size[members == members[parent]] = 0  # its parent does its work
    seeds = _incidence(of[:, tap_commodity].ravel(), np.tile(tap_node, len(of)), (count, graph.nodes))
    ends = np.r_[graph.first, graph.second]
    around = _incidence(ends, np.roll(ends, len(graph.first)), (graph.nodes, graph.nodes))
    cluster, node = _balls(around.indptr, around.indices, seeds.indptr, seeds.indices, size)
    keys = np.unique(np.r_[node * count + cluster, np.arange(graph.nodes) * count])
    ball_node, ball_cluster = np.divmod(keys, count)
    return Clusters(of=of, parent=parent, ball_node=ball_node, ball_cluster=ball_cluster)


def _incidence(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sp.csr_matrix:
    return sp.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)


def _levels(graph: Graph, length: Floats, home: Ints) -> Ints:
    count = len(home)
    largest = FAN ** np.arange(1.0, np.log(max(count / 2, 1)) / np.log(FAN))
    weight = np.bincount(home, minlength=graph.nodes) + _EMPTY_NODE
    order = np.argsort(length, kind="stable")
    parts = _joined(graph.first[order], graph.second[order], weight, largest + 0.5)
    between = [np.unique(part[home], return_inverse=True)[1] for part in parts[::-1]]
    levels = np.array([np.zeros(count, np.intp), *between, np.arange(count)])
    sizes = levels.max(axis=1) + 1
    return np.asarray(levels + (np.cumsum(sizes) - sizes)[:, None])


@compiled
def _joined(first: Ints, second: Ints, weight: Floats, largest: Floats) -> Ints:
    """Kruskal's algorithm with a cap on the parts' weights, for one cap after another. Half the cap goes first."""
    leader = np.arange(len(weight))
    parts = np.empty((len(largest), len(weight)), np.intp)
    for level in range(len(largest)):
        for cap in (largest[level] / 2, largest[level]):
            for arc in range(len(first)):
                one = _leader(leader, first[arc])
                other = _leader(leader, second[arc])
                if one != other and weight[one] + weight[other] <= cap:
                    leader[other] = one
                    weight[one] += weight[other]
        for node in range(len(weight)):
            parts[level, node] = _leader(leader, node)
    return parts


@compiled
def _leader(leader: Ints, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@compiled
def _balls(around_start: Ints, around: Ints, seed_start: Ints, seeds: Ints, size: Ints) -> tuple[Ints, Ints]:
    """Each cluster's seeds, and further nodes breadth first until it has its `size`."""
    clusters = np.empty(size.sum() + len(seeds), np.intp)
    nodes = np.empty(len(clusters), np.intp)
    seen_by = np.full(len(around_start), -1)
    end = 0
    for cluster in range(len(size)):
        if not size[cluster]:
            continue
        begin = end
        for node in seeds[seed_start[cluster] : seed_start[cluster + 1]]:
            seen_by[node] = cluster
            nodes[end] = node
            end += 1
        visited = begin
        while visited < end < begin + size[cluster]:
            for node in around[around_start[nodes[visited]] : around_start[nodes[visited] + 1]]:
                if seen_by[node] != cluster and end < begin + size[cluster]:
                    seen_by[node] = cluster
                    nodes[end] = node
                    end += 1
            visited += 1
        clusters[begin:end] = cluster
    return clusters[:end], nodes[:end]
