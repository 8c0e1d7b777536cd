"""Recognises a declared limit that the user has written anew: in other units, or with another bound.

Nothing is trusted by its name. A constraint counts as the limit if, wherever it is tried, its slack is the same
rising straight line in the limit's. The solver then works with the declared form, and checks the user's as well.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from ...blocks.declarations import DeclaredLimit
from ...blocks.element import ElementData
from ...engine.evaluate import evaluate
from ...engine.program import Floats, StandIn
from ...engine.tiles import awake_blocks

#: Random points, each with its mirror image so that both sides of a limit are met.
PAIRS = 4
#: How far the points lie from the present values, as a share of those, or of 1.
SPREAD = 0.4
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Restatements:
    stand_ins: dict[int, StandIn]  # by the id of the user's constraint
    holders: dict[int, Any]  # by the id of each declared limit that is not intact: the constraint, or None
    altered: set[int]  # the ids of the elements with a limit that is gone, or has another bound

    def holder(self, declared: DeclaredLimit) -> Any:
        """The constraint that now stands for this limit, or None."""
        return self.holders.get(id(declared), declared.constraint)


def restatements(model: Any, networks: list[Any]) -> Restatements:
    elements = [element for network in networks for element in network.roster(ElementData).awake]
    edited = [
        (element, declared)
        for element in elements
        for declared in element.declared_limits
        if not element.still_has(declared.constraint, declared.expression)
    ]
    found = Restatements(stand_ins={}, holders={}, altered=set())
    candidates = _by_variables(list(_foreign_inequalities(model, elements))) if edited else {}
    for element, declared in edited:
        found.holders[id(declared)] = None
        original = _Bounded.of(pyo.Constraint(expr=declared.expression))
        is_kept = False
        for constraint in candidates.get(frozenset(map(id, original.variables)), ()):
            stand_in = (
                None if id(constraint) in found.stand_ins else _stand_in(original, _Bounded.of(constraint))
            )
            if stand_in is not None:
                found.stand_ins[id(constraint)] = stand_in
                found.holders[id(declared)] = constraint
                is_kept = (stand_in.lower, stand_in.upper) == (original.lower, original.upper)
                break
        if not is_kept:
            found.altered.add(id(element))
    return found


def _foreign_inequalities(model: Any, elements: list[Any]) -> Iterable[Any]:
    """The active constraints that no element has declared as they are."""
    own = {id(data) for element in elements for data in element.intact}
    for element in elements:
        intact = (d for d in element.declared_limits if element.still_has(d.constraint, d.expression))
        own.update(id(declared.constraint) for declared in intact)
    blocks = awake_blocks(model)
    active = (
        c for b in blocks for c in b.component_data_objects(pyo.Constraint, active=True, descend_into=False)
    )
    return (constraint for constraint in active if id(constraint) not in own and not constraint.equality)


def _by_variables(constraints: Iterable[Any]) -> dict[frozenset[int], list[Any]]:
    found = defaultdict(list)
    for constraint in constraints:
        found[frozenset(map(id, identify_variables(constraint.body)))].append(constraint)
    return found


@dataclass(frozen=True)
class _Bounded:
    lower: float
    body: Any
    upper: float
    variables: list[Any]

    @classmethod
    def of(cls, constraint: Any) -> "_Bounded":
        if not constraint.parent_component().is_constructed():
            constraint.construct()
        return cls(
            lower=-np.inf if constraint.lb is None else constraint.lb,
            body=constraint.body,
            upper=np.inf if constraint.ub is None else constraint.ub,
            variables=list(identify_variables(constraint.body)),
        )

    def slack(self) -> float:
        value = evaluate([self.body])[0]
        return min(self.upper - value, value - self.lower)


def _stand_in(original: _Bounded, written: _Bounded) -> StandIn | None:
    """Fits  written slack = factor · (original slack + widening)."""
    slacks = _sampled_slacks(original, written)
    if slacks is None or not np.ptp(slacks[:, 0]):
        return None
    declared, own = slacks.T
    # From the points nearest to the bounds, where least is lost to rounding.
    near = np.argmin(abs(declared))
    factor = np.ptp(own) / np.ptp(declared)
    if not factor > 0:
        return None
    widening = own[near] / factor - declared[near]
    size = abs(declared) + abs(declared[near]) + abs(widening)
    if not (abs(own / factor - declared - widening) <= TOLERANCE * size).all():
        return None
    if abs(widening) <= TOLERANCE * size[near]:
        widening = 0.0
    return StandIn(original.lower - widening, original.body, original.upper + widening, float(factor))


def _sampled_slacks(original: _Bounded, written: _Bounded) -> Floats | None:
    """A row for each point. None if either is undefined at one. The variables keep their values."""
    variables = original.variables
    before = [variable.value for variable in variables]
    centre = np.array([value or 1.0 for value in before])
    steps = SPREAD * np.random.default_rng(0).uniform(-1, 1, (PAIRS, len(variables)))
    points = centre * (1 + np.r_[steps, -steps])
    # What has no bound may change its sign, as a flow does.
    signless = [variable.lb is None and not variable.value for variable in variables]
    points[PAIRS:, signless] *= -1
    slacks = []
    try:
        for point in points.tolist():
            for variable, value in zip(variables, point, strict=True):
                variable.set_value(value, skip_validation=True)
            slacks.append((original.slack(), written.slack()))
    except (ArithmeticError, ValueError, TypeError):
        return None
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
    return np.array(slacks) if np.isfinite(slacks).all() else None
