"""The builder of linear and mixed-integer programs, against enumeration and closed forms."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_dhn.design.algorithms.milp import Milp


@pytest.mark.parametrize("form", ["groups", "whole", "terms", "single rows"])
@pytest.mark.parametrize("seed", range(3))
def test_a_knapsack_matches_enumeration(seed, form):
    rng = np.random.default_rng(seed)
    cost = -rng.uniform(1, 9, 7)
    weight = rng.uniform(1, 9, (2, 7))
    capacity = weight.sum(axis=1) / 2
    fitting = [x for x in product((0, 1), repeat=7) if (weight @ x <= capacity).all()]
    best = min(fitting, key=lambda x: cost @ x)

    program = Milp()
    first = program.add_variables("first", 3, cost=cost[:3], lower=0, upper=1, integer=True)
    second = program.add_variables("second", 4, lower=0, upper=1, integer=True)
    program.set_cost(second, cost[3:])
    if form == "groups":
        matrices = {"second": sp.csr_matrix(weight[:, 3:]), "first": weight[:, :3]}
        program.add_rows("capacity", matrices, upper=capacity)
    elif form == "whole":
        program.add_rows("capacity", sp.dok_matrix(weight), upper=capacity)
    elif form == "terms":
        halves = ([[0], [1]], second, weight[:, 3:] / 2)
        matrix = program.matrix(2, (0, first, weight[0, :3]), (1, first, weight[1, :3]), halves, halves)
        program.add_rows("capacity", matrix, upper=capacity)
    else:
        for row, most in zip(weight, capacity, strict=True):
            program.add_row("capacity", dict(enumerate(row)), upper=most)
    solution = program.solve(deadline=np.inf, mip_rel_gap=0.0)

    assert solution.values("first") == pytest.approx(best[:3])
    assert solution.values("second") == pytest.approx(best[3:])
    assert solution.bound == pytest.approx(cost @ best)
    assert solution.duals("capacity") is None


def dispatch(demand, **missing):
    """Two plants of 4 units each, at 1 and at 3 for each unit."""
    program = Milp()
    program.add_variables("output", 2, cost=[1, 3], lower=0)
    program.add_rows("capacity", sp.identity(2), upper=4)
    program.add_rows("demand", np.ones((1, 2)), lower=demand, upper=demand, **missing)
    return program


def test_duals_are_the_marginal_costs():
    solution = dispatch(6).solve(deadline=np.inf)
    assert solution.values("output") == pytest.approx([4, 2])
    assert solution.duals("demand") == pytest.approx([3])
    assert solution.duals("capacity") == pytest.approx([-2, 0])


def test_a_basis_saves_the_iterations():
    options = {"deadline": np.inf, "presolve": "off", "simplex_iteration_limit": 1}
    basis = dispatch(6).solve(deadline=np.inf).basis
    assert dispatch(7).solve(**options).basis is None
    assert dispatch(7).solve(basis=basis, **options).bound == pytest.approx(13)


@pytest.mark.parametrize(("demand", "output", "cost"), [(6, [4, 0], 8), (-1, [0, 0], 2)])
def test_a_priced_row_is_missed_where_that_is_cheaper(demand, output, cost):
    solution = dispatch(demand, miss_price=2).solve(deadline=np.inf)
    assert solution.values("output") == pytest.approx(output)
    assert solution.bound == pytest.approx(cost)


@pytest.mark.parametrize(("price", "value"), [(0.5, 5), (2.0, 3)])
def test_a_single_row_is_missed_in_the_same_way(price, value):
    program = Milp()
    x = program.add_variable("x", cost=-1, upper=5)
    program.add_row("limit", {x: 1.0}, upper=3, miss_price=price)
    program.add_variable("x", cost=1, lower=0.5, integer=True)
    assert program.solve(deadline=np.inf).values("x") == pytest.approx([value, 1])


def test_a_last_resort_is_not_taken_while_the_rows_can_be_met():
    solution = dispatch(6, miss_price=2, last_resort=True).solve(deadline=np.inf)
    assert solution.values("output") == pytest.approx([4, 2])
    assert solution.duals("demand") == pytest.approx([3])


def test_a_last_resort_gives_values_alone_and_leaves_the_program_strict():
    program = dispatch(9, miss_price=2, last_resort=True)
    for _ in range(2):
        solution = program.solve(deadline=np.inf)
        assert solution.x == pytest.approx([4, 0])
        assert solution.duals("demand") is None
        assert solution.basis is None
        assert solution.bound == -np.inf


def test_rows_added_after_solving_count():
    program = dispatch(6)
    assert program.solve(deadline=np.inf).found
    program.add_row("outage", {0: 1.0}, upper=0)
    solution = program.solve(deadline=np.inf)
    assert not solution.found
    with pytest.raises(ValueError, match="no solution"):
        solution.values("output")


def test_groups_may_be_empty():
    program = Milp()
    program.add_variables("none", 0)
    program.add_variable("x", cost=1, lower=2)
    assert program.solve(deadline=np.inf).values("x") == pytest.approx([2])
    program.add_rows("none", program.matrix(0), upper=0, miss_price=np.zeros(0))
    solution = program.solve(deadline=np.inf)
    assert len(solution.values("none")) == len(solution.duals("none")) == 0


def test_rows_that_do_not_fit_are_refused():
    program = dispatch(6)
    with pytest.raises(ValueError, match="more columns"):
        program.add_rows("wide", np.ones((1, 3)))
    with pytest.raises(ValueError, match="each variable of 'output'"):
        program.add_rows("narrow", {"output": np.ones((1, 1))})
    with pytest.raises(ValueError, match="need a price"):
        program.add_rows("free", np.ones((1, 2)), last_resort=True)
    program.add_variable("other")
    with pytest.raises(ValueError, match="one height"):
        program.add_rows("ragged", {"output": np.ones((1, 2)), "other": np.ones((2, 1))})
