import io
import os
import signal

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoSolutionError
from support import ring_case, school, solve, worst_violation

import pyomo_dhn as dhn
from pyomo_dhn.engine.reduced import Reduced

LEGACY = pyo.TerminationCondition


def test_both_interfaces_agree_and_print_only_with_tee(capfd):
    old, new = school(), school()
    solve(old)
    assert capfd.readouterr() == ("", "")
    stream = io.StringIO()
    results = SolverFactory("dhn").solve(new, tee=stream)
    assert "verified design" in stream.getvalue()
    assert results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
    assert results.incumbent_objective == pytest.approx(pyo.value(new.cost)) == pyo.value(old.cost)
    assert "not proven globally optimal" in results.extra_info.message


def test_loading_can_wait():
    old, new = dhn.build_model(ring_case()), dhn.build_model(ring_case())
    old.dual = None  # as in oemof's models
    legacy = pyo.SolverFactory("dhn", solver_io="lp").solve(old, load_solutions=False)
    current = SolverFactory("dhn").solve(new, load_solutions=False)
    for m in (old, new):
        assert all(arc.built.value == 1 for arc in m.network.arc.values())
        with pytest.raises(dhn.InputError, match="load it"):
            dhn.results(m.network)
    old.solutions.load_from(legacy)
    current.solution_loader.load_vars()
    for m in (old, new):
        assert worst_violation(m) < 1e-6
        assert dhn.results(m.network).summary["total_cost"] == pytest.approx(current.incumbent_objective)


@pytest.mark.parametrize("method", ["auto", "continuation"])
def test_time_limit_gives_a_verified_design_and_does_not_leak(method):
    solver, m = pyo.SolverFactory("dhn"), dhn.build_model(ring_case())
    results = solver.solve(m, timelimit=0, method=method, options={"max_iter": 7})
    assert results.solver.termination_condition == LEGACY.maxTimeLimit
    assert worst_violation(m) < 1e-6
    assert dhn.results(m.network).summary["status"] == "time_limit"
    assert not solver.options.value()
    assert solver.solve(school()).solver.termination_condition == LEGACY.optimal


def test_ctrl_c_inside_ipopt_gives_the_best_design_so_far(monkeypatch):
    original = Reduced.objective

    def interrupted(self, z):
        if not hasattr(self, "hessian"):  # in a stage of the continuation
            os.kill(os.getpid(), signal.SIGINT)
        return original(self, z)

    monkeypatch.setattr(Reduced, "objective", interrupted)
    m = dhn.build_model(ring_case())
    results = SolverFactory("dhn").solve(m, method="continuation")
    assert results.termination_condition is TerminationCondition.interrupted
    assert results.solution_status is SolutionStatus.feasible
    assert worst_violation(m) < 1e-6


def test_options_reach_ipopt(tmp_path):
    solve(school(), options={"output_file": str(tmp_path / "log"), "file_print_level": 5, "tol": 1})
    assert "Number of Iterations" in (tmp_path / "log").read_text()
    with pytest.raises(dhn.ModelError, match="no_such_option"):
        solve(school(), options={"no_such_option": 1})
    with pytest.raises(ValueError, match="metod"):
        solve(school(), metod="auto")


def test_infeasibility_is_called_proven_only_where_it_is():
    m = school(supply_c=40)
    results = SolverFactory("dhn").solve(m, load_solutions=False)
    assert results.termination_condition is TerminationCondition.provenInfeasible
    with pytest.raises(NoSolutionError, match="hotter water is needed by consumer school"):
        SolverFactory("dhn").solve(m)

    m = school()
    m.warm = pyo.Constraint(expr=m.network.school.supply_c >= 74.99)
    results = SolverFactory("dhn").solve(m, load_solutions=False)
    assert results.termination_condition is TerminationCondition.locallyInfeasible
    legacy = pyo.SolverFactory("dhn").solve(m)
    assert legacy.solver.termination_condition == LEGACY.infeasible
    assert "not met: warm" in legacy.solver.termination_message
    assert m.network.main.flow_m3_per_s.value == 0
