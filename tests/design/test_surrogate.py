"""The surrogate against the extracted model, and the compiled exchanges against sums made anew."""

import numpy as np
import pytest
from support import random_case

import pyomo_dhn as dhn
from pyomo_dhn.design.evaluation.finish import Candidate, finish
from pyomo_dhn.design.evaluation.layout import NO_COLUMNS
from pyomo_dhn.design.evaluation.operation import Operator
from pyomo_dhn.design.evaluation.routes import trimmed
from pyomo_dhn.design.parameters import Parameters
from pyomo_dhn.design.problem.reader import read_district
from pyomo_dhn.design.search import kernels
from pyomo_dhn.design.search.annealing import Annealer
from pyomo_dhn.design.search.calibration import calibrated
from pyomo_dhn.engine.problem import Options


def random_designs(seed, count, **settings):
    """Random trees on one district, each sized and operated."""
    model = dhn.build_model(random_case(seed, nodes=12, chords=6, **settings))
    district = read_district(model)
    rng = np.random.default_rng(seed)
    for _ in range(count):
        tree = district.graph.spanning(rng.random(len(district.pipes.length)))
        built = trimmed(district, tree)
        candidate = Candidate(
            built=built, served=district.servable, start=district.program.start, held=NO_COLUMNS
        )
        yield finish(district, Operator(Options(), Parameters()), candidate)


def surrogate_cost(surrogate, built, served):
    """With the multipliers of pressure settled."""
    annealer = Annealer(surrogate, surrogate.tree(built), served, Parameters())
    for _ in range(20):
        annealer._update_multipliers(1.0)
    return annealer.cost()


@pytest.mark.parametrize("seed", range(3))
def test_it_prices_other_trees_as_the_model_does(seed):
    designs = list(random_designs(seed, 8, max_gradient_pa_per_m=300))
    surrogate = calibrated(designs[0])
    served = designs[0].layout.connected

    guessed = np.array([surrogate_cost(surrogate, design.layout.built, served) for design in designs])
    actual = np.array([design.point.objective for design in designs])
    assert np.ptp(actual) > 0.1 * actual[0]
    assert guessed - guessed[0] == pytest.approx(actual - actual[0], abs=0.015 * actual[0])


def test_its_flows_and_drops_are_the_simulated_ones():
    design = next(random_designs(4, 1))
    district = design.district
    built = design.layout.built
    surrogate = calibrated(design)

    flow, _ = surrogate.flows(surrogate.tree(built), design.layout.connected)
    assert flow == pytest.approx(district.largest_flows(design.x), rel=1e-6, abs=1e-10)

    pipe = surrogate.pipes[district.choices.arcs, design.size]
    drop = pipe["rough"] * flow**2 + pipe["smooth"] * flow**1.5
    dp = design.x[district.points.dp]
    simulated_drop = abs(dp[district.graph.first] - dp[district.graph.second])
    assert drop[built] == pytest.approx(simulated_drop[built], rel=0.03)


def test_every_node_but_the_root_has_a_site_above_it():
    design = next(random_designs(0, 1, plants=2))
    surrogate = calibrated(design)
    tree = surrogate.tree(design.layout.built)
    root = surrogate.graph.nodes - 1

    site_above = surrogate.site_above(tree)
    assert site_above.number(root) is None
    for node in range(root):
        top = node
        while tree.parent[top] != root:
            top = tree.parent[top]
        assert site_above.number(node) == tree.arc[top] - len(surrogate.arcs)


@pytest.mark.parametrize(("seed", "situations"), [(0, 0), (1, 0), (2, 3)])
def test_exchanges_keep_the_sums_of_a_spanning_tree(seed, situations):
    design = next(random_designs(seed, 1, plants=2))
    surrogate = calibrated(design)
    graph = surrogate.graph
    tree = surrogate.tree(design.layout.built)
    tables = (surrogate.pipes, surrogate.arcs, surrogate.sites)
    rng = np.random.default_rng(seed)
    own_flow, own_heat, own_multiplier = rng.uniform(1e-4, 1e-3, (3, graph.nodes))
    own_serving = rng.uniform(1e-4, 1e-3, (2, graph.nodes)).T
    own_serving = np.c_[own_serving, rng.uniform(-5e-4, 1e-3, (graph.nodes, situations))]  # plants feed in

    def add_up(nodes):
        """Makes the sums in `nodes` anew, and gives each branch's serving costs."""
        nodes["flow"] = own_flow
        nodes["heat"] = own_heat
        nodes["multiplier"] = own_multiplier
        serving = own_serving.copy()
        kernels.add_up(*tables, nodes, serving)
        return serving

    nodes = kernels.nodes_of(tree, graph)
    serving = add_up(nodes)
    all_arcs = list(range(len(graph.first)))
    chords = np.setdiff1d(all_arcs, tree.arc)
    draws = rng.random((500, 3))
    draws[:, 2] *= 1e99  # the rise in cost that is accepted
    kernels.sweep(*tables, nodes, serving, np.c_[graph.first, graph.second], chords, draws)

    assert (nodes["arc"] != tree.arc).any()
    below_root = nodes[:-1]
    assert sorted([*below_root["arc"], *chords]) == all_arcs
    sum_of_ends = graph.first + graph.second
    assert sum_of_ends[below_root["arc"]] == pytest.approx(below_root["parent"] + np.arange(len(below_root)))

    anew = nodes.copy()
    serving_anew = add_up(anew)
    for field in ("flow", "heat", "multiplier", "cost"):
        assert nodes[field] == pytest.approx(anew[field], rel=1e-6)
    assert serving == pytest.approx(serving_anew)
