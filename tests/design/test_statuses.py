"""A status, a bound or a figure never claims more than happened."""

import gc
import logging
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import declare_custom_block
from support import ring_case, school, solve

import pyomo_dhn as dhn
from pyomo_dhn.blocks.element import ElementData
from pyomo_dhn.design import solve as solving
from pyomo_dhn.design.problem.reader import read_district
from pyomo_dhn.design.search.methods import AUTO
from pyomo_dhn.design.search.moves import starts
from pyomo_dhn.design.search.state import Move
from pyomo_dhn.engine.errors import ConvergenceError


def diverge(*_):
    raise ConvergenceError("no state")


def test_a_move_that_fails_is_recorded_and_the_others_still_run():
    plain = solving.solve(dhn.build_model(ring_case()), solving.Request())
    m, moves = dhn.build_model(ring_case()), (Move("unlucky", diverge, lambda _: True), *AUTO)
    (outcome := solving.solve(m, solving.Request(moves=moves))).load()
    assert (outcome.objective, outcome.bound) == (plain.objective, plain.bound)
    summary = dhn.results(m.network).summary
    assert summary["failures"] == [{"step": "unlucky", "count": 1, "error": "no state", "given_up": True}]
    assert "'unlucky' was given up" in summary["warnings"][0]


def test_the_quick_layout_is_not_optimal_in_place_of_a_method(monkeypatch):
    monkeypatch.setattr(starts, "continuation", diverge)
    outcome = pyo.SolverFactory("dhn").solve(m := dhn.build_model(ring_case()), method="continuation")
    summary = dhn.results(m.network).summary
    assert not pyo.check_optimal_termination(outcome)
    assert (summary["status"], summary["origin"]) == ("stalled", "quick layout")


def test_the_iteration_limit_is_not_optimal():
    m = school()
    m.waste, m.gas = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, None), initialize=400)
    m.feed = pyo.Constraint(expr=m.waste + m.gas >= m.network.boiler.heat_kw)
    m.cost.expr += 200 * m.waste + 1500 * m.gas
    outcome = pyo.SolverFactory("dhn").solve(m, options={"max_iter": 1})
    assert outcome.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert dhn.results(m.network).summary["status"] == "iteration_limit"


@declare_custom_block(name="Grant", rule="build")
class GrantData(ElementData):
    def declare(self):
        self.contribute(self.network.investment, lambda _: -0.4 * self.network.main.cost)


def test_an_element_of_the_users_own_withholds_the_bound():
    m = school()
    m.network.grant = Grant()  # noqa: F821
    assert solve(m).extra_info["lower_bound"] is None
    assert pyo.value(m.network.investment) == pytest.approx(0.6 * pyo.value(m.network.main.cost))


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_keeps_its_bound_and_its_diagnosis(copy):
    assert solve(copy(school())).problem.lower_bound == solve(school()).problem.lower_bound > 0
    assert (
        "hotter water" in pyo.SolverFactory("dhn").solve(copy(school(supply_c=40))).solver.termination_message
    )


def test_the_cost_of_a_mwh_includes_the_heat_once():
    figures = []
    for settings in ({}, {"revenue_per_kwh": 0.1}):
        solve(m := school(**settings))
        figures.append(dhn.results(m.network).summary["cost_per_mwh"])
    assert figures[0] == pytest.approx(figures[1]) and figures[0] > 50


def test_a_log_at_info_stays_short(caplog):
    with caplog.at_level(logging.INFO):
        solve(dhn.build_model(ring_case()))
    assert len(caplog.records) < 10


def test_reading_leaves_no_cycle_for_each_term():
    model = dhn.build_model(dhn.synthetic_case(80, 1))
    read_district(model)
    gc.collect()
    gc.disable()
    try:
        read_district(model)
        assert gc.collect() < len(model.network.arc)
    finally:
        gc.enable()


def test_the_problem_cannot_be_changed():
    district = read_district(school())
    for array in (
        district.program.fixed,
        district.program.row_upper,
        district.loads.heat,
        district.choices.allowed,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        district.loads = None


def test_a_sum_of_many_constant_terms_stays_flat():
    m = school(revenue_per_kwh=0.1)
    m.network.flats = dhn.Consumer(range(1200), node=m.network.corner, peak_kw=1, connection_cost=2)
    assert pyo.value(m.network.connection) == pytest.approx(2400)
    assert pyo.value(m.network.revenue) == pytest.approx(0.1 * 1450 * 2500 * m.network.present_value.value)
