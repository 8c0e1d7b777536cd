"""Reads the active constraints and objective of a Pyomo model into a `Program`."""

import gc
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc

from .errors import ModelError, listing
from .program import Program
from .walker import LiftedSum, Walker

DEFAULT_GROUP = "default"
_UNTRANSFORMED = {
    Arc: "these arcs are not expanded; apply TransformationFactory('network.expand_arcs') first",
    Disjunction: "disjunctions are not supported; apply TransformationFactory('gdp.bigm') first",
    Disjunct: "disjuncts are not supported",
    pyo.LogicalConstraint: "logical constraints are not supported",
    pyo.SOSConstraint: "SOS constraints are not supported",
}


@contextmanager
def paused_collector() -> Iterator[None]:
    """Expression trees are many small objects that live on, so collecting garbage only wastes time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@paused_collector()
def extract(model: Any, columns: Iterable[Any] = (), skip: Collection[int] = ()) -> Program:
    """`columns` are variables or parameters to number first, used or not. `skip` has constraints' ids."""
    walker = Walker()
    for variable in columns:
        walker.column(variable)
    blocks = list(model.block_data_objects(active=True))
    _refuse_untransformed(blocks)
    objectives = list(_active(blocks, pyo.Objective))
    if len(objectives) > 1:
        raise ModelError(f"only one objective may be active, not {listing(o.name for o in objectives)}")
    objective = objectives[0] if objectives else None
    sense = -1.0 if objective is not None and objective.sense == pyo.maximize else 1.0
    walker.add_row(objective, (sense, 0 if objective is None else objective.expr))
    components, bounds = [objective], [(-np.inf, np.inf)]
    for constraint in _active(blocks, pyo.Constraint):
        if id(constraint) not in skip:
            components.append(constraint)
            bounds.append(_add_constraint(walker, constraint))

    lifted: list[tuple[int, int]] = []
    while len(lifted) < len(walker.lifted):
        for long_sum in list(walker.lifted.values())[len(lifted) :]:
            lifted.append((walker.column(long_sum), len(components)))
            walker.add_row(long_sum, (-1.0, long_sum), (1.0, long_sum.expression))
            components.append(long_sum)
            bounds.append((0.0, 0.0))

    start, lower, upper, fixed, integer = np.array([_describe(v) for v in walker.variables]).reshape(-1, 5).T
    first_bound_row = len(components)
    bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    bound_row = np.full(len(start), -1)
    bound_row[bounded] = first_bound_row + np.arange(len(bounded))
    components += [walker.variables[k] for k in bounded]
    row_lower, row_upper = np.vstack([bounds, np.column_stack([lower[bounded], upper[bounded]])]).T

    rows, entries, weights = walker.linear
    linear = sp.csr_matrix((weights, (rows, entries)), (first_bound_row, len(start)), dtype=float)
    factors, groups = _suffix(blocks, "scaling_factor"), _suffix(blocks, "aggregate")
    size = np.maximum(*(np.where(np.isfinite(side), abs(side), 0) for side in (row_lower, row_upper)))
    scale = _scales(factors, components, np.where(size > 1e-9, size, 1.0))
    return Program(
        variables=walker.variables,
        start=start.copy(),
        lower=lower.copy(),
        upper=upper.copy(),
        fixed=fixed > 0,
        integer=integer > 0,
        nominal=_scales(factors, walker.variables, np.ones(len(start))),
        bound_row=bound_row,
        components=components,
        row_lower=row_lower.copy(),
        row_upper=row_upper.copy(),
        row_scale=scale,
        row_group=[groups.get(id(component), DEFAULT_GROUP) for component in components],
        constant=np.r_[walker.constant, np.zeros(len(bounded))],
        linear=sp.vstack([linear, sp.identity(len(start), format="csr")[bounded]], "csr"),
        terms=walker.terms(),
        sense=sense,
        first_bound_row=first_bound_row,
        lifted=lifted,
    )


def refuse_integers(program: Program) -> None:
    if len(integers := np.flatnonzero(program.integer)):
        raise ModelError(
            f"without a network, free integer variables are not supported: {program.name_columns(integers)}. "
            "Fix or relax them."
        )


def _refuse_untransformed(blocks: list[Any]) -> None:
    """These hold constraints that would otherwise be passed over in silence."""
    present = set().union(*(block.collect_ctypes(descend_into=False) for block in blocks))
    for ctype, advice in _UNTRANSFORMED.items():
        if ctype in present and (names := [data.name for data in _active(blocks, ctype)]):
            raise ModelError(f"{advice}: {listing(names)}")


def _active(blocks: list[Any], ctype: type) -> Iterator[Any]:
    seen = set()  # a Reference shows a constraint a second time
    for block in blocks:
        for component in block.component_map(ctype, active=True).values():
            for data in component.values():
                if data.active and id(data) not in seen:
                    seen.add(id(data))
                    yield data


def _add_constraint(walker: Walker, constraint: Any) -> tuple[float, float]:
    lower, body, upper = constraint.to_bounded_expression()
    if lower is upper and hasattr(lower, "is_constant") and not lower.is_constant():
        walker.add_row(constraint, (1.0, body), (-1.0, lower))  # keeps the derivative by a parameter
        return 0.0, 0.0
    walker.add_row(constraint, (1.0, body))
    return -np.inf if lower is None else pyo.value(lower), np.inf if upper is None else pyo.value(upper)


def _describe(variable: Any) -> tuple[float, float, float, bool, bool]:
    """Start, lower and upper bound, whether it is fixed, and whether it is an integer."""
    if isinstance(variable, LiftedSum):
        return 0.0, -np.inf, np.inf, False, False
    start = variable.value
    if not variable.is_variable_type() or variable.fixed:
        if start is None:
            raise ModelError(f"{variable.name} is fixed without a value")
        return start, start, start, True, False
    lower, upper = variable.bounds
    lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
    return min(max(start or 0.0, lower), upper), lower, upper, False, not variable.is_continuous()


def _suffix(blocks: list[Any], name: str) -> dict[int, Any]:
    """Values by component id. Outer blocks override inner ones, and an item overrides its container."""
    values = {}
    for block in reversed(blocks):
        suffix = block.component(name)
        if isinstance(suffix, pyo.Suffix) and suffix.active:
            entries = [(key, entry) for key, entry in suffix.items() if key is not None]
            for key, entry in sorted(entries, key=lambda item: not item[0].is_indexed()):
                values.update({id(data): entry for data in (key.values() if key.is_indexed() else [key])})
    return values


def _scales(factors: dict[int, float], components: list[Any], default: np.ndarray) -> np.ndarray:
    if factors:
        for k, component in enumerate(components):
            if (factor := factors.get(id(component))) is not None:
                if not factor > 0:
                    raise ModelError(f"the scaling_factor of {component.name} must be positive")
                default[k] = 1 / factor
    return default
