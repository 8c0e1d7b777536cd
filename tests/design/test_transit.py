"""Nodes that no water may pass through."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from enumeration import cheapest_radial_design
from support import audited, make_case, random_case

import pyomo_dhn as dhn

SHORTCUT = [("P", "H", 20), ("H", "C", 20), ("P", "S", 100), ("S", "C", 100), ("S", "H", 30)]


def closed(case, *nodes):
    return replace(case, nodes=case.nodes.assign(transit=~case.nodes["id"].isin(nodes)))


@pytest.mark.parametrize("seed", range(14))
def test_the_search_matches_enumeration_and_the_bound_lies_below(seed):
    case = random_case(seed, nodes=6, chords=4, plants=1 + seed % 2, max_gradient_pa_per_m=250)
    case = closed(case, *np.random.default_rng(seed).choice(case.nodes["id"], 2, replace=False))
    optimum, m = cheapest_radial_design(case)[0], dhn.build_model(case)
    outcome = pyo.SolverFactory("dhn").solve(m)
    if np.isinf(optimum):
        assert outcome.solver.termination_condition == pyo.TerminationCondition.infeasible
    else:
        assert outcome.problem.lower_bound <= pyo.value(m.cost) <= optimum * (1 + 2e-5)
        assert all(
            pyo.value(node.built_arcs) <= 1 for node in m.network.node.values() if "built_arcs" in vars(node)
        )


@pytest.mark.parametrize("method", ["auto", "continuation", "paper"])
def test_no_method_takes_the_shortcut_through_a_house(method):
    case = closed(make_case(SHORTCUT, {"H": 20, "C": 200}, {"P": 80}), "H")
    m = dhn.build_model(case, "valve" if method == "paper" else "demand")
    assert pyo.check_optimal_termination(pyo.SolverFactory("dhn").solve(m, method=method))
    assert dhn.results(m.network).summary["built_length_m"] == 220


def test_a_ring_for_an_outage_goes_round_the_house(tmp_path):
    case = closed(make_case([*SHORTCUT, ("P", "C", 400)], {"H": 20, "C": 200}, {"P": 80}), "H")
    for arc, length in ("a3", 420), ("a0", 220):
        outages = pd.DataFrame({"id": ["works"], "arc": [arc]})
        built = audited(replace(case, outages=outages), tmp_path / arc).summary["built_length_m"]
        assert built == length


@pytest.mark.parametrize(
    ("laying", "message"), [(None, "passes through a node"), ("required", "several arcs there")]
)
def test_the_only_way_through_a_house_is_named(laying, message):
    case = closed(make_case(SHORTCUT[:2], {"C": 200}, {"P": 80}), "H")
    m = dhn.build_model(replace(case, arcs=case.arcs.assign(laying=laying)))
    assert message in pyo.SolverFactory("dhn").solve(m).solver.termination_message
