"""A limit that the user writes anew, at another scale, changes no design."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from support import school, solve, worst_violation

import pyomo_dhn as dhn

LIMITS = {
    "max_gradient_pa_per_m": 250,
    "max_velocity_m_per_s": 1.0,
    "max_head_kpa": 180,
    "max_pressure_kpa": 420,
}
CONSTRAINTS = (
    "gradient_limit",
    "velocity_limit",
    "head_limit",
    "capacity",
    "pressure_limit",
    "liquid_return",
    "enough_pressure",
)


def hilly_town():
    case = dhn.synthetic_case(12, 1, 0, "town")
    case = replace(
        case,
        nodes=case.nodes.assign(height_m=(case.nodes["x"] - case.nodes["x"].min()) / 30),
        producers=case.producers.assign(max_kw=1.3 * case.consumers["peak_kw"].sum()),
        settings=case.settings.changed(**LIMITS),
    )
    return dhn.build_model(case)


def named(model, name):
    found = [c for c in model.component_data_objects(pyo.Constraint) if c.local_name == name]
    assert found
    return found


def scaled(constraint, factor):
    low, high = (None if bound is None else factor * bound for bound in (constraint.lb, constraint.ub))
    return (low, factor * constraint.body, high) if factor > 0 else (high, factor * constraint.body, low)


def design(model):
    solve(model)
    assert worst_violation(model) < 1e-6
    return pytest.approx(pyo.value(model.cost), rel=1e-9), list(dhn.results(model.network).arcs["pipe"])


@pytest.fixture(scope="module")
def original():
    return design(hilly_town())


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_rewritten_in_place(name, original):
    m = hilly_town()
    for constraint in named(m, name):
        constraint.set_value(scaled(constraint, 1e-3))
    assert design(m) == original


def test_all_deactivated_and_written_elsewhere_with_the_other_sign(original):
    m = hilly_town()
    m.mine = pyo.ConstraintList()
    for name in CONSTRAINTS:
        for constraint in named(m, name):
            constraint.deactivate()
            m.mine.add(scaled(constraint, -70.0))
    assert design(m) == original


def test_a_gradient_limit_on_the_unsigned_quantity_in_kpa(original):
    m = hilly_town()
    for arc in m.network.arc.values():
        arc.gradient_limit.set_value(arc.gradient_pa_per_m / 1000 <= 0.25)
    assert design(m) == original


def test_another_limit_under_the_old_name_is_met_as_written():
    m = school(max_gradient_pa_per_m=1000)
    m.network.main.gradient_limit.set_value(m.network.main.velocity_m_per_s <= 0.3)
    solve(m)
    assert 0.15 < pyo.value(m.network.main.velocity_m_per_s) <= 0.3


def test_the_dual_is_in_the_users_unit():
    def dual(restate):
        m = school(producer={"min_supply_c": 66, "max_supply_c": 95}, heat_per_kwh=0.5, max_head_kpa=35)
        m.network.main.inner_diameter_m.fix(0.0703)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        limit = m.network.boiler.head_limit
        if restate:
            limit.set_value(m.network.boiler.head_kpa / 100 <= 0.35)
        solve(m)
        return m.dual[limit]

    per_kpa = dual(restate=False)
    assert per_kpa < -1
    assert dual(restate=True) == pytest.approx(100 * per_kpa, rel=1e-4)
