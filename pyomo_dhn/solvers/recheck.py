"""Pyomo's own opinion of a solution. Both solvers share one extractor, which this does not use."""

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
    worst, culprit = 0.0, None
    rows = [(c, pyo.value(c.body)) for c in model.component_data_objects(pyo.Constraint, active=True)]
    used = ComponentSet(v for row, _ in rows for v in identify_variables(row.body, include_fixed=False))
    for constraint, body in (*rows, *((variable, variable.value) for variable in used)):
        for bound, sign in ((constraint.lb, -1), (constraint.ub, 1)):
            if bound is not None and (violation := sign * (body - bound) / max(abs(bound), 1)) > worst:
                worst, culprit = violation, constraint
    return float(worst), "" if culprit is None else culprit.name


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
