"""Small inputs on which the search once missed a plain design, each with the right result."""

from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from outside import mixed
from support import INPUTS, SHARED, audited, make_case, needs_shared, solve

import pyomo_dhn as dhn

#: A restriction may seem to pay by this share.
ALLOWED = 1.005


def designed(name, folder):
    return audited(dhn.read_case(INPUTS / name), folder)


def cost(name, folder):
    return designed(name, folder / name).summary["total_cost"]


def test_waste_heat_supplies_the_year(tmp_path):
    assert cost("dear-plant-runs", tmp_path) <= 1_388_485.5


def test_no_pipe_leads_to_a_consumer_who_is_left_out(tmp_path):
    results = designed("pipes-to-nobody", tmp_path)
    assert results.summary["investment"] <= 180_900
    flows = results.tables["arcs_by_period"].set_index("id")["flow_m3_per_s"].abs().groupby(level=0).max()
    assert (flows[results.arcs["id"][results.arcs["pipe"].notna()]] > 1e-7).all()


@pytest.mark.slow
def test_outages_do_not_lower_the_cost(tmp_path):
    assert cost("outages-cost-less/without", tmp_path) <= cost("outages-cost-less/with", tmp_path)


@pytest.mark.parametrize("drawn", ["case", pytest.param("reversed", marks=pytest.mark.slow)])
def test_the_direction_in_which_arcs_are_drawn_does_not_matter(drawn, tmp_path):
    assert cost(f"arc-direction/{drawn}", tmp_path) <= 4_437_371.5


@pytest.mark.slow
def test_a_ring_relieves_a_locked_pipe(tmp_path):
    assert designed("locked-pipe-in-ring", tmp_path).summary["status"] == "verified"


@pytest.mark.slow
def test_an_optional_consumer_behind_a_locked_pipe_is_left_out(tmp_path):
    mixed.district(117, everything=True).write(tmp_path / "given")
    assert not audited(dhn.read_case(tmp_path / "given"), tmp_path).consumers["connected"].all()


@needs_shared
@pytest.mark.slow
def test_a_tree_with_29_plants_converges(tmp_path):
    results = audited(dhn.read_case(SHARED / "faults/search/many-plants/case"), tmp_path)
    assert results.summary["status"] == "verified"


def test_a_consumer_without_load_at_the_peak_leaves_the_routes_open():
    def investment(winter_kw):
        case = dhn.synthetic_case(40, 1, 0, "town")
        year = pd.DataFrame({"id": ["cold", "mild"], "hours": [2000, 6760], "load": [1, 0.2]})
        pool = pd.DataFrame({"consumer": [case.consumers["id"][7]], "period": "cold", "load_kw": winter_kw})
        solve(model := dhn.build_model(replace(case, periods=year, consumer_periods=pool)))
        return pyo.value(model.network.investment)

    assert investment(0.0) <= 1.002 * investment(1.0)


@pytest.mark.parametrize("seed", [2, pytest.param(5, marks=pytest.mark.slow)])
def test_the_least_head_is_no_higher_than_that_of_the_least_pumping(seed):
    def head(objective):
        model = dhn.build_model(dhn.synthetic_case(consumers=30, plants=1, seed=seed, style="town"))
        plant = model.network.producer["plant1"]
        model.cost.expr = plant.head_kpa if objective == "head" else model.network.pumping
        solve(model)
        return plant.head_kpa.value

    assert head("head") <= 1.02 * head("pumping")


@pytest.mark.slow
def test_refurbishments_are_credited_with_the_smaller_pipes():
    def least_cost(fixed=None):
        m = pyo.ConcreteModel()
        m.done = pyo.Var([1, 2, 3], within=pyo.Binary, initialize=0)
        m.net = net = dhn.Network(max_gradient_pa_per_m=250)
        net.node = dhn.Node(range(4))
        net.arc = dhn.Arc(range(3), from_node=net.node, to_node=lambda b, k: b.node[k + 1], length_m=400)
        net.house = dhn.Consumer([1, 2, 3], node=net.node, peak_kw=lambda b, i: 200 - 120 * m.done[i])
        net.plant = dhn.Producer(node=net.node[0], supply_c=75)
        m.cost = pyo.Objective(expr=net.total_cost + 25_000 * sum(m.done.values()))
        if fixed is not None:
            m.done.fix(fixed)
        solve(m)
        return pyo.value(m.cost)

    assert least_cost() <= ALLOWED * min(least_cost(0), least_cost(1))


@pytest.mark.slow
def test_at_most_two_sizes_cost_no_more_than_any_catalogue_of_two():
    case = dhn.synthetic_case(25, 1, 2, "town")
    m = dhn.build_model(case)
    arcs = m.network.arc
    dhn.integer_sizes(m.network)
    m.used = pyo.Var(list(case.pipes["name"]), within=pyo.Binary)
    m.stock = pyo.Constraint(
        list(arcs), m.used.index_set(), rule=lambda m, a, n: arcs[a].size[n] <= m.used[n]
    )
    m.two = pyo.Constraint(expr=sum(m.used.values()) <= 2)
    solve(m)
    assert dhn.results(m.network).arcs["pipe"].nunique() == 2

    for pair in ([0, 3], [0, 4], [1, 3]):
        solve(by_hand := dhn.build_model(replace(case, pipes=case.pipes.iloc[pair])))
        assert pyo.value(m.cost) <= ALLOWED * pyo.value(by_hand.cost)


def test_warm_ground_may_make_up_for_a_plant_that_is_too_small(tmp_path):
    case = make_case([("A", "B", 2000)], {"B": 100}, {"A": (45, 99)}, ambient_c=44, fixed_return_c=25)
    results = audited(case, tmp_path)
    assert results.producers["heat_kw"].sum() < 99
