"""Each pure algorithm, against enumeration or a closed form."""

from itertools import product

import numpy as np
import pytest

from pyomo_dhn.design.algorithms.clusters import clusters
from pyomo_dhn.design.algorithms.commodities import Problem, relaxed
from pyomo_dhn.design.algorithms.graph import Forest, Graph
from pyomo_dhn.design.algorithms.highs import minimize
from pyomo_dhn.design.algorithms.knapsacks import Curves
from pyomo_dhn.design.algorithms.steiner import steiner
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


def small_graph(seed, nodes=7, chords=3):
    rng = np.random.default_rng(seed)
    ends = [(rng.integers(k), k) for k in range(1, nodes)] + [
        rng.choice(nodes, 2, replace=False) for _ in range(chords)
    ]
    return Graph(nodes, *np.array(ends).T), rng.uniform(1, 10, len(ends)), rng


def subsets(graph):
    return map(np.array, product([False, True], repeat=len(graph.first)))


@pytest.mark.parametrize("seed", range(6))
def test_paths_and_spanning_trees_are_the_shortest(seed):
    graph, cost, _ = small_graph(seed)
    distance = np.r_[0.0, np.full(graph.nodes - 1, np.inf)]
    for _, (a, b, c) in product(range(graph.nodes), list(zip(graph.first, graph.second, cost, strict=True))):
        distance[a], distance[b] = min(distance[a], distance[b] + c), min(distance[b], distance[a] + c)
    forest, found = graph.shortest_paths(cost, np.array([0]))
    assert found == pytest.approx(distance)
    assert forest.from_root(np.r_[cost, 0][forest.arc]) == pytest.approx(distance)
    least = min(
        cost[s].sum() for s in subsets(graph) if s.sum() == graph.nodes - 1 and not graph.parts(s).any()
    )
    assert cost[graph.spanning(cost)].sum() == pytest.approx(least)


@pytest.mark.parametrize("seed", range(6))
def test_the_steiner_tree_is_the_cheapest(seed):
    graph, cost, rng = small_graph(seed)
    needs = rng.random(graph.nodes) < 0.5
    least = min(cost[s].sum() for s in subsets(graph) if not graph.parts(s)[needs].any())
    found = steiner(graph, cost, needs, np.array([0]), np.inf)
    assert (cost[found.chosen].sum(), found.bound) == pytest.approx((least, least), rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("reach", [0.2, 10])
def test_the_commodities_bound_lies_close_under_the_cheapest_tree(seed, reach):
    """Each arc costs its length times the least of two lines in its flow. Small balls weaken the bound."""
    graph, length, rng = small_graph(seed)
    load, least, with_arc = np.r_[0, rng.uniform(1, 3, graph.nodes - 1)], np.inf, np.full(len(length), np.inf)
    for tree in subsets(graph):
        if tree.sum() == graph.nodes - 1 and not graph.parts(tree).any():
            forest = graph.rooted(tree, np.array([0]))
            flow = forest.on_arcs(forest.totals(load), len(tree))
            cost = length @ (tree * np.minimum(1 + 0.2 * flow, 1.6 + 0.05 * flow))
            least, with_arc = min(least, cost), np.minimum(with_arc, np.where(tree, cost, np.inf))
    curves = Curves(
        np.array([4, 99, np.inf]), np.outer(length, [1, 1.6, np.inf]), np.outer(length, [0.2, 0.05, 0])
    )
    taps = np.arange(graph.nodes - 1)
    found = relaxed(
        Problem(graph, load == 0, curves, load[1:], taps, taps + 1, 0.0 * taps), 400, reach, lambda: False
    )
    assert (0.98 if reach > 1 else 0.6) * least < found.bound <= least * (1 + 1e-12)
    assert (found.bound + found.surcharges <= with_arc * (1 + 1e-12)).all()


def test_the_potentials_grow_with_a_grid_and_not_with_its_square():
    def potentials(side):
        grid = np.arange(side * side).reshape(side, side)
        first, second = (
            np.r_[grid[:-1].ravel(), grid[:, :-1].ravel()],
            np.r_[grid[1:].ravel(), grid[:, 1:].ravel()],
        )
        length = np.random.default_rng(0).random(len(first))
        return len(clusters(Graph(grid.size, first, second), length, grid.ravel(), grid.ravel(), 4).ball_node)

    assert potentials(80) < 24 * potentials(20)  # of 16 times the nodes


def test_highs_solves_a_knapsack_and_proves_nothing_without_a_solution():
    found = minimize(-np.array([6.0, 5, 5]), 0, 1, True, [(np.array([[3, 2, 2]]), 0, 4)], deadline=np.inf)
    assert (list(found.x.round()), found.bound) == ([0, 1, 1], pytest.approx(-10))
    found = minimize(np.ones(1), 0, 1, True, [(np.ones((1, 1)), 2, 3)], deadline=np.inf)
    assert (found.x, found.bound) == (None, -np.inf)


def test_each_node_gets_the_value_of_the_arc_above_it():
    graph = Graph(nodes=4, first=np.array([2, 0]), second=np.array([1, 1]))
    forest = graph.rooted(np.ones(2, bool), np.array([0]))
    assert forest.arc_values(np.array([5.0, 7.0])).tolist() == [0, 7, 5, 0]
    assert forest.arc_values(np.array([5, 7]), at_roots=np.inf).tolist() == [np.inf, 7, 5, np.inf]
