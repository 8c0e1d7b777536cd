import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import (
    RHO_CP,
    assert_balanced,
    build_everything,
    colebrook_drop_kpa,
    make_case,
    random_case,
    ring_case,
    school,
    solve,
    worst_violation,
)

import pyomo_dhn as dhn
from pyomo_dhn.blocks import laws

value = pyo.value


def one_pipe(diameter=0.05, **settings):
    m = school(pipes=[dhn.Pipe("only", diameter, 1000, heat_loss_w_per_mk=0.25)], **settings)
    solve(m)
    return m.network


def test_one_pipe_against_closed_forms():
    net = one_pipe()
    flow, supply, back = value(net.main.flow_m3_per_s), value(net.school.supply_c), value(net.school.return_c)
    kept = math.exp(-0.25 * 400 / (1e3 * RHO_CP * flow))
    assert supply == pytest.approx(10 + 65 * kept, abs=1e-6)
    assert value(net.boiler.return_c) == pytest.approx(10 + (back - 10) * kept, abs=1e-6)
    assert RHO_CP * flow * (supply - back) == pytest.approx(250)
    assert (supply - back) / math.log((supply - 20) / (back - 20)) == pytest.approx(20 / math.log(35 / 15))

    drop, substation = value(net.main.pressure_drop_kpa), 50 * (flow * RHO_CP * 20 / 250) ** 2
    assert drop == pytest.approx(colebrook_drop_kpa(flow, 0.05, 400), rel=0.012)
    assert net.boiler.head_kpa.value == pytest.approx(2 * drop + substation)
    assert value(net.school.valve) == pytest.approx(1)


def test_cost_terms():
    net = one_pipe(friction_per_w=3.0)
    flow, years = value(net.main.flow_m3_per_s), sum(1.05**-k for k in range(1, 31))
    assert value(net.investment) == 400 * 1000
    assert value(net.friction) == pytest.approx(3 * 2e3 * value(net.main.pressure_drop_kpa) * flow)
    assert value(net.pumping) == pytest.approx(years * 0.2 * 2500 * net.boiler.head_kpa.value * flow / 0.7)
    assert value(net.heat_loss) == pytest.approx(years * 0.05 * 8760 * (net.boiler.heat_kw.value - 250))


@pytest.mark.parametrize("friction", ["churchill", "cheng"])
def test_friction_spans_laminar_to_rough(friction):
    settings, flows = dhn.Settings(friction=friction, roughness_mm=1.0), np.array([0.0, -1e-9, 1e-6, 30.0])
    gradient = laws.friction_gradient(flows, np.full(4, 0.1), settings)
    assert gradient[:3] == pytest.approx(128 * 4.66e-4 * flows[:3] / (math.pi * 0.1**4), rel=1e-6)
    rough = (2 * math.log10(3.7 * 0.1 / 1e-3)) ** -2
    assert gradient[3] == pytest.approx(rough * 8 * 983.2 * 30**2 / (math.pi**2 * 0.1**5), rel=2e-3)


def test_heat_loss_of_a_cased_pipe():
    resistance = math.log(4 / 0.2) / (2 * math.pi * 1.4) + math.log(2) / (2 * math.pi * 0.03)
    assert laws.pipe_heat_loss(dhn.Pipe("p", 0.1, 1, 0.2), dhn.Settings()) == pytest.approx(1 / resistance)


def test_the_papers_dwelling_draws_72_percent_more_in_colder_water():
    flows = []
    for supply_c in (56.9, 69.5):
        m = dhn.build_model(make_case([("A", "B", 1)], {"A": 15}, {"A": supply_c}, heat_tolerance=0.05))
        solve(m)
        flows.append(value(m.network.consumer["cA"].flow_m3_per_s))
    assert flows[0] / flows[1] == pytest.approx(1.72, abs=0.01)


def simulated(case):
    m = dhn.build_model(case)
    for arc in m.network.arc.values():
        arc.inner_diameter_m.value = 0.08 if int(arc.index()[1:]) % 2 else 0.05
    for producer in m.network.producer.values():
        producer.flow_m3_per_s.value = 1.0 if producer.index() == "pn0" else 2e-5
    assert dhn.simulate(m) == []
    return m


@pytest.mark.parametrize("seed", range(12))
def test_random_networks_balance_however_they_are_drawn(seed):
    case = random_case(
        seed,
        nodes=5 + seed,
        chords=seed % 4,
        plants=1 + seed % 2,
        friction=["churchill", "cheng"][seed % 3 == 0],
    )
    m = simulated(case)
    first = dhn.results(m.network)
    assert_balanced(first)
    assert worst_violation(m) < 1e-6

    flip, arcs = np.random.default_rng(seed).random(len(case.arcs)) < 0.5, case.arcs.copy()
    arcs.loc[flip, ["from_node", "to_node"]] = arcs.loc[flip, ["to_node", "from_node"]].to_numpy()
    tables = (t.sample(frac=1, random_state=seed) for t in (case.nodes, arcs, case.consumers, case.producers))
    second = dhn.results(simulated(dhn.Case(*tables, case.pipes, case.settings)).network)
    nodes = second.nodes.set_index("id").loc[first.nodes["id"]]
    for column in ("supply_c", "return_c", "dp_kpa"):
        assert nodes[column].to_numpy() == pytest.approx(first.nodes[column].to_numpy(), abs=1e-5)
    flows = second.arcs.set_index("id").loc[first.arcs["id"], "flow_m3_per_s"].to_numpy()
    assert np.where(flip, -flows, flows) == pytest.approx(first.arcs["flow_m3_per_s"].to_numpy(), abs=1e-10)


def test_dead_end_zero_demand_parallel_arcs_and_a_consumer_at_the_plant():
    arcs = [("A", "B", 100), ("B", "A", 100), ("B", "C", 50), ("B", "D", 70)]
    m = build_everything(dhn.build_model(make_case(arcs, {"A": 30, "B": 90, "C": 0}, {"A": 75})), 0.05)
    solve(m)
    results = dhn.results(m.network)
    flows, consumers = results.arcs["flow_m3_per_s"], results.consumers.set_index("id")
    half = consumers.loc["cB", "flow_m3_per_s"] / 2
    assert list(flows) == pytest.approx([half, -half, 0, 0], abs=1e-12)
    assert list(consumers["heat_kw"]) == [30, 90, 0]
    assert consumers.loc["cA", "supply_c"] == pytest.approx(75, abs=1e-4)
    assert consumers.loc["cC", "supply_c"] == pytest.approx(10)
    assert_balanced(results)


def test_water_of_two_plants_mixes():
    case = make_case(
        [("A", "B", 10), ("C", "B", 10)], {"B": 300}, {"A": 90, "C": 60}, [dhn.Pipe("p", 0.1, 1, None, 0.0)]
    )
    m = build_everything(dhn.build_model(case))
    m.network.producer["pC"].flow_m3_per_s.fix(5e-4)
    solve(m)
    hot = m.network.producer["pA"].flow_m3_per_s.value
    assert value(m.network.consumer["cB"].supply_c) == pytest.approx((90 * hot + 60 * 5e-4) / (hot + 5e-4))


@pytest.mark.parametrize("formulation", ["demand", "valve"])
@pytest.mark.parametrize("friction", ["churchill", "cheng"])
def test_adjoint_gradients_are_second_order_on_loops_with_two_plants(formulation, friction):
    case = ring_case(friction=friction, friction_per_w=10, heat_tolerance=0.05, max_gradient_pa_per_m=250)
    result = dhn.taylor_test(dhn.build_model(case, formulation))
    assert result.orders == pytest.approx({"objective": 2, "aggregate": 2}, abs=0.05)
