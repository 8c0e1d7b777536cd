from itertools import product

import numpy as np
import pytest

from pyomo_dhn.design.algorithms.graph import Forest, Graph
from pyomo_dhn.design.algorithms.tree_sizing import size_forest


@pytest.mark.parametrize("seed", range(25))
def test_sizing_matches_enumeration(seed):
    rng, nodes = np.random.default_rng(seed), np.arange(7)
    parent = np.array([-1, *(rng.integers(k) for k in nodes[1:])])
    forest = Forest.of(parent, parent, nodes[:1])
    drop, cost = -np.sort(-rng.uniform(1, 50, (7, 3))), np.sort(rng.uniform(1, 50, (7, 3)))
    cost[rng.integers(7), rng.integers(3)] = np.inf
    drop[0] = cost[0] = 0
    need, price = rng.uniform(0, 20, 7), rng.choice([0, 0.3, 2])

    def head(choice):
        return (forest.from_root(drop[nodes, choice]) + need).max()

    options = [(head(c), cost[nodes, c].sum()) for c in ([0, *c] for c in product(range(3), repeat=6))]
    cap = np.quantile([h for h, total in options if np.isfinite(total)], rng.choice([0.05, 0.4, 1]))
    choice = size_forest(forest, drop, cost, need, np.full(7, price), np.full(7, cap))
    assert head(choice) <= cap + 1e-6
    best = min(total + price * h for h, total in options if h <= cap)
    assert cost[nodes, choice].sum() + price * head(choice) == pytest.approx(best)


@pytest.mark.parametrize("seed", range(10))
def test_bridges_are_the_arcs_whose_loss_cuts_a_node_off(seed):
    rng = np.random.default_rng(seed)
    tail = np.r_[[rng.integers(k) for k in range(1, 12)], rng.integers(6, size=3)]
    graph, usable = Graph(12, tail, np.r_[1:12, rng.integers(6, 12, 3)]), np.ones(14, bool)
    roots = np.array([0, 11])
    expected = [len(graph.rooted(np.arange(14) != arc, roots).order) < 12 for arc in range(14)]
    assert list(graph.bridges(usable, graph.rooted(usable, roots))) == expected
