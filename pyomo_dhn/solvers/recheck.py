"""Pyomo's own opinion of a solution. Both solvers share one extractor, which this does not use."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import identify_variables

from ..design.outcome import Outcome
from ..engine.errors import ModelError

#: Looser than the solvers' own tolerance, because rows are not scaled here.
_TOLERANCE = 1e-3


def worst_violation(model: Any) -> tuple[float, str]:
    """The constraint or variable that is furthest outside its bounds, relative to the bound or to 1."""
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    variables = ComponentSet(
        variable
        for constraint in constraints
        for variable in identify_variables(constraint.body, include_fixed=False)
    )
    values = [(constraint, pyo.value(constraint.body)) for constraint in constraints]
    values += [(variable, variable.value) for variable in variables]

    worst = 0.0
    culprit = None
    for component, value in values:
        for violation in _beyond_bounds(component, value):
            if violation > worst:
                worst = violation
                culprit = component
    return float(worst), "" if culprit is None else culprit.name


def _beyond_bounds(component: Any, value: float) -> Iterator[float]:
    """For each bound that it has. Negative where that holds."""
    if (lower := component.lb) is not None:
        yield (lower - value) / max(abs(lower), 1)
    if (upper := component.ub) is not None:
        yield (value - upper) / max(abs(upper), 1)


def checked_by_pyomo(model: Any, outcome: Outcome) -> float:
    """The worst violation at the outcome. The model keeps the values that it had."""
    before = [(variable, variable.value) for variable, _ in outcome.values()]
    outcome.load()
    try:
        worst, name = worst_violation(model)
    finally:
        for variable, value in before:
            variable.set_value(value, skip_validation=True)
    if worst > _TOLERANCE:
        raise ModelError(f"Pyomo finds {name} violated by {worst:.3g} at a solution that the solver accepted")
    return worst
