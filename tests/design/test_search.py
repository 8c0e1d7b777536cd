"""The search and the bound, against exhaustive enumeration on a simulator of the tests' own."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from enumeration import cheapest_radial_design
from support import PIPES, benchmark, make_case, random_case, ring_case, school, solve, worst_violation

import pyomo_dhn as dhn

SETTINGS = [
    {"max_gradient_pa_per_m": 250},
    {"max_head_kpa": 90},
    {"friction_per_w": 3e3, "heat_tolerance": 0.05},
    {"max_velocity_m_per_s": 0.8, "electricity_per_kwh": 2.0, "heat_per_kwh": 0.2},
]


@pytest.mark.parametrize("seed", range(16))
def test_the_search_finds_the_optimum_and_the_bound_lies_below_it(seed):
    case = random_case(seed, nodes=6, chords=3, plants=1 + seed // 8, **SETTINGS[seed % 4])
    (optimum, shortest), m = cheapest_radial_design(case), dhn.build_model(case)
    outcome = solve(m)
    assert pyo.value(m.cost) <= optimum * (1 + 2e-5)
    assert PIPES[0].cost_per_m * shortest < outcome.problem.lower_bound <= pyo.value(m.cost)
    assert dhn.results(m.network).summary["gap"] == pytest.approx(
        1 - outcome.problem.lower_bound / pyo.value(m.cost)
    )


def test_a_loop_is_kept_where_the_catalogue_ends():
    case = make_case(
        [("A", "B", 100), ("A", "B", 120)], {"B": 900}, {"A": 75}, PIPES[:2], max_gradient_pa_per_m=400
    )
    m = dhn.build_model(case)
    solve(m)
    assert [arc.built.value for arc in m.network.arc.values()] == [1, 1]


def test_a_loop_is_kept_where_it_saves_more_friction_than_it_costs():
    costs = []
    for second in (None, 0):
        case = make_case(
            [("A", "B", 100), ("A", "B", 100)], {"B": 400}, {"A": 75}, PIPES[:1], friction_per_w=1e3
        )
        m = dhn.build_model(case)
        if second is not None:
            m.network.arc["a1"].built.fix(second)
        solve(m)
        costs.append(pyo.value(m.cost))
    assert costs[0] < 0.6 * costs[1]


def test_plants_share_a_consumer_that_neither_can_serve():
    arcs = [("A", "B", 200), ("B", "C", 300), ("C", "D", 50)]
    m = dhn.build_model(
        make_case(arcs, {"B": 500}, {"A": (80, 300), "D": (75, 300)}, max_gradient_pa_per_m=200)
    )
    solve(m)
    assert all(200 < plant.heat_kw.value <= 300.0001 for plant in m.network.producer.values())
    assert worst_violation(m) < 1e-6


def test_a_consumer_is_not_given_to_a_nearer_plant_that_is_too_cold():
    case = make_case([("A", "B", 500), ("B", "C", 20)], {"B": 100, "C": 100}, {"A": 95, "C": 50})
    case = replace(case, consumers=case.consumers.assign(design_supply_c=[90, 50], design_return_c=[70, 30]))
    m = dhn.build_model(case)
    solve(m)
    assert [arc.built.value for arc in m.network.arc.values()] == [1, 0]


@pytest.mark.slow
def test_a_tight_head_limit_is_met_by_routes_that_keep_the_water_warm():
    """The limit refuses the cheapest trees. The referee accepts one at 6,194,756."""
    case = dhn.synthetic_case(16, 1, 2, "paper")
    m = dhn.build_model(replace(case, settings=case.settings.changed(max_head_kpa=22)))
    solve(m)
    assert worst_violation(m) < 1e-6
    assert pyo.value(m.cost) <= 1.01 * 6_194_756


def test_a_constraint_between_arcs():
    m = dhn.build_model(ring_case())
    solve(m)
    first, second = [arc for arc in m.network.arc.values() if arc.built.value][:2]
    m.either = pyo.Constraint(expr=first.built + second.built <= 1)
    solve(m)
    assert first.built.value + second.built.value <= 1


def test_a_seed_gives_one_design():
    tables = []
    for _ in range(2):
        m = dhn.build_model(dhn.synthetic_case(80, 3, 5, "town"))
        solve(m, seed=11)
        tables.append(dhn.results(m.network).arcs)
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.cost.set_value(0.5 * m.network.total_cost),
        lambda m: m.network.main.cost.set_value(0.1 * m.network.main.cost_per_m),
        lambda m: m.network.investment.set_value(m.network.investment.expr - 1e5),
        lambda m: m.network.main.momentum.set_value(m.network.main.pressure_drop_kpa == 0),
        lambda m: m.network.school.enough_pressure.deactivate(),
    ],
)
def test_the_bound_is_withheld_where_a_change_voids_it(change):
    m = school()
    m.harmless = pyo.Constraint(expr=m.network.school.supply_c >= 60)
    assert solve(m).extra_info["lower_bound"] > 0
    change(m)
    assert solve(m).extra_info["lower_bound"] is None


@pytest.mark.parametrize(("seed", "feasible"), [(2, True), (3, True), (29, False), (32, True)])
def test_random_districts(seed, feasible):
    row = benchmark("random_districts").run(seed)
    if feasible:
        assert row["auto"] <= row["continuation"] * (1 + 1e-9) < np.inf
    else:
        assert "exceeds max_kw" in row["remark"]
