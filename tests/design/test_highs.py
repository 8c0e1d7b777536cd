"""What HiGHS says of a run is checked, and no run outlives the deadline."""

import time

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from outside import mixed

import pyomo_dhn as dhn
from pyomo_dhn.design.algorithms.highs import minimize
from pyomo_dhn.engine.errors import ConvergenceError

#: x + y ≥ 1
ONE_ROW = [(np.ones((1, 2)), 1, np.inf)]


def test_a_linear_program_has_its_optimum_bound_and_duals():
    found = minimize(np.array([2.0, 3.0]), 0, 5, False, ONE_ROW, deadline=np.inf)
    assert list(found.x) == [1, 0]
    assert found.bound == pytest.approx(2)
    assert list(found.duals) == [2]


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("cost", "upper"), [(1.0, 0.2), (-1.0, np.inf)], ids=["infeasible", "unbounded"])
def test_a_program_without_an_optimum_gives_nothing(cost, upper, integer):
    found = minimize(np.full(2, cost), 0, upper, integer, ONE_ROW, deadline=np.inf)
    assert found.x is None
    assert found.bound == -np.inf


def test_a_refused_option_or_program_is_an_error():
    with pytest.raises(ValueError, match="no_such_option"):
        minimize(np.ones(2), 0, 1, False, ONE_ROW, deadline=np.inf, no_such_option=1)
    huge_row = [(np.full((1, 2), 1e30), 1, 2)]
    with pytest.raises(ConvergenceError, match="refused"):
        minimize(np.ones(2), 0, 1, False, huge_row, deadline=np.inf)


@pytest.mark.parametrize("features", [["pumps", "capacities"], ["optional", "terrain"]])
def test_every_run_gets_the_time_that_is_left(features, monkeypatch, tmp_path):
    ends = []  # when each run would be stopped, in seconds from the start of the solve
    run = highspy.Highs.run

    def watched(solver):
        _, time_limit = solver.getOptionValue("time_limit")
        elapsed = time.monotonic() - began
        ends.append(elapsed + time_limit)
        return run(solver)

    monkeypatch.setattr(highspy.Highs, "run", watched)
    mixed.district(11, features).write(tmp_path)
    model = dhn.build_model(dhn.read_case(tmp_path))
    began = time.monotonic()
    pyo.SolverFactory("dhn").solve(model, time_limit=500)
    assert ends
    assert max(ends) < 510
