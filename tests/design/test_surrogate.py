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
from pyomo_dhn.design.search.surrogate import calibrated
from pyomo_dhn.engine.problem import Options


def random_designs(seed, count, **settings):
    model = dhn.build_model(random_case(seed, nodes=12, chords=6, **settings))
    district, rng = read_district(model), np.random.default_rng(seed)
    for _ in range(count):
        built = trimmed(district, district.graph.spanning(rng.random(len(district.pipes.length))))
        candidate = Candidate(built, district.servable, start=district.program.start, held=NO_COLUMNS)
        yield finish(district, Operator(Options(), Parameters()), candidate)


@pytest.mark.parametrize("seed", range(3))
def test_it_prices_other_trees_as_the_model_does(seed):
    designs = list(random_designs(seed, 8, max_gradient_pa_per_m=300))
    surrogate, served, guessed = calibrated(designs[0]), designs[0].layout.connected, []
    for design in designs:
        annealer = Annealer(surrogate, surrogate.tree(design.layout.built), served, Parameters())
        for _ in range(20):
            annealer._update_multipliers(1.0)
        guessed.append(annealer.cost())
    actual = np.array([design.point.objective for design in designs])
    assert np.ptp(actual) > 0.1 * actual[0]
    assert np.array(guessed) - guessed[0] == pytest.approx(actual - actual[0], abs=0.015 * actual[0])


def test_its_flows_and_drops_are_the_simulated_ones():
    design = next(random_designs(4, 1))
    surrogate, district, built = calibrated(design), design.district, design.layout.built
    flow = surrogate.flows(surrogate.tree(built), design.layout.connected)[0]
    assert flow == pytest.approx(district.largest_flows(design.x), rel=1e-6, abs=1e-10)
    pipe, dp = surrogate.pipes[district.choices.arcs, design.size], design.x[district.points.dp]
    drop = pipe["rough"] * flow**2 + pipe["smooth"] * flow**1.5
    assert drop[built] == pytest.approx(
        abs(dp[district.graph.first] - dp[district.graph.second])[built], rel=0.03
    )


@pytest.mark.parametrize("seed", range(3))
def test_exchanges_keep_the_sums_of_a_spanning_tree(seed):
    design, rng = next(random_designs(seed, 1, plants=2)), np.random.default_rng(seed)
    surrogate = calibrated(design)
    graph, tree = surrogate.graph, surrogate.tree(design.layout.built)
    own, tables = (
        rng.uniform(1e-4, 1e-3, (5, graph.nodes)),
        (surrogate.pipes, surrogate.arcs, surrogate.sites),
    )

    def added_up(nodes):
        nodes["flow"], nodes["heat"], nodes["multiplier"] = own[:3]
        kernels.add_up(*tables, nodes, tolls := own[3:].T.copy())
        return nodes, tolls

    (nodes, tolls), chords = (
        added_up(kernels.nodes_of(tree, graph)),
        np.setdiff1d(range(len(graph.first)), tree.arc),
    )
    kernels.sweep(
        *tables, nodes, tolls, np.c_[graph.first, graph.second], chords, rng.random((500, 3)) * [1, 1, 1e99]
    )
    assert (nodes["arc"] != tree.arc).any()
    assert sorted([*nodes["arc"][:-1], *chords]) == list(range(len(graph.first)))
    assert (graph.first + graph.second)[nodes["arc"][:-1]] == pytest.approx(
        nodes["parent"][:-1] + np.arange(graph.nodes - 1)
    )
    anew, anew_tolls = added_up(nodes.copy())
    for field in ("flow", "heat", "multiplier", "cost"):
        assert nodes[field] == pytest.approx(anew[field], rel=1e-6)
    assert tolls == pytest.approx(anew_tolls)
