import io
import pickle

import pyomo.environ as pyo
import pytest
from support import PIPES, make_case, ring_case, school, solve, worst_violation

import pyomo_dhn as dhn


def test_pprint_shows_variables_and_equations():
    out = io.StringIO()
    school().pprint(out)
    assert all(
        name in out.getvalue() for name in ("inner_diameter_m", "momentum", "radiator", "supply_mixing")
    )


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_stands_alone(copy):
    m = dhn.build_model(ring_case())
    twin = copy(m)
    twin.network.consumer["cB"].peak_kw = 400
    solve(twin)
    assert all(arc.flow_m3_per_s.value == 0 for arc in m.network.arc.values())
    solve(m)
    assert dhn.results(twin.network).consumers["heat_kw"][0] == 400
    assert dhn.results(m.network).consumers["heat_kw"][0] == 80
    assert worst_violation(twin) < 1e-6


def test_indexed_blocks_take_mappings_rules_components_and_constants():
    m = pyo.ConcreteModel()
    m.peak = pyo.Param([1, 2], initialize={1: 40, 2: 60}, mutable=True)
    m.network = net = dhn.Network(pipes=PIPES)
    net.at = dhn.Node([0, 1, 2], x={0: 0, 1: 30, 2: 30}, y=lambda _, k: 40 * k)
    net.street = dhn.Arc([(0, 1), (1, 2)], from_node=lambda n, a, _: n.at[a], to_node=lambda n, _, b: n.at[b])
    net.quarter = pyo.Block()
    net.quarter.house = dhn.Consumer([1, 2], node=net.at, peak_kw=m.peak, design_dp_kpa=30)
    net.plant = dhn.Producer(node=net.at[0], supply_c=75)
    m.cost = pyo.Objective(expr=net.total_cost)
    m.peak[2] = 70
    solve(m)
    results = dhn.results(net)
    assert list(results.arcs["length_m"]) == [50, 40]
    assert dict(zip(results.consumers["id"], results.consumers["heat_kw"], strict=True)) == {
        "quarter.house[1]": 40,
        "quarter.house[2]": 70,
    }


def test_deactivating_an_element_takes_it_out_of_the_balances_until_it_returns():
    m = dhn.build_model(make_case([("A", "B", 100), ("A", "B", 300)], {"A": 20, "B": 50}, {"A": 75}))
    net = m.network
    net.arc["a0"].deactivate()
    net.consumer["cA"].deactivate()
    solve(m)
    results = dhn.results(net)
    assert list(results.arcs["pipe"].notna()) == [False, True]
    assert net.producer["pA"].heat_kw.value == pytest.approx(50 + results.summary["heat_loss_kw"], rel=1e-5)
    net.arc["a0"].activate()
    solve(m)
    assert list(dhn.results(net).arcs["pipe"].notna()) == [True, False]
    net.node["B"].deactivate()
    with pytest.raises(dhn.InputError, match=r"is active, but its node network.node\[B\] is not"):
        solve(m)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda n: dhn.Arc(from_node=n.works, to_node=n.corner, length_m=-1), "length_m must be above 0"),
        (lambda n: dhn.Arc(from_node=n.works, to_node=n.corner), "needs a length_m"),
        (lambda n: dhn.Arc(from_node=n.works, to_node=n.works, length_m=1), "begins and ends"),
        (lambda n: dhn.Consumer(node=n.main, peak_kw=1), "node must be a Node"),
        (lambda n: dhn.Consumer(node=n.works), "peak_kw must be a number"),
        (
            lambda n: dhn.Consumer(node=n.works, peak_kw=1, design_return_c=60),
            "design_supply_c > design_return_c",
        ),
        (lambda n: dhn.Producer(node=school().network.works, supply_c=70), "must be a Node of network"),
    ],
)
def test_bad_arguments_name_the_block(make, message):
    m = school()  # a block holds its parent weakly, and its name depends on it
    net = m.network
    with pytest.raises(dhn.InputError, match=f"network.extra.*{message}"):
        net.extra = make(net)


def test_results_refuse_values_that_no_solve_verified():
    m = school()
    with pytest.raises(dhn.InputError, match="no solution"):
        dhn.results(m.network)
    solve(m)
    m.network.main.inner_diameter_m.value = 0.3
    with pytest.raises(dhn.InputError, match="does not hold its last solution"):
        dhn.results(m.network)
