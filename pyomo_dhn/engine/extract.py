"""Reads the active constraints and objective of a Pyomo model into a `Program`."""

import gc
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc

from .errors import ModelError, listing
from .program import NO_ROW, Floats, Mask, Program, Restated, StandIn, SumState
from .walker import LongSum, Walker

DEFAULT_GROUP = "default"
#: A restated row has this multiple of its stand-in's tolerance, so that rounding cannot set the two at odds.
RESTATED_TOLERANCE = 2.0
#: A row whose bounds are no larger than this has a scale of 1.
_NEGLIGIBLE_BOUND = 1e-9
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
def extract(
    model: Any,
    columns: Iterable[Any] = (),
    skip: Collection[int] = (),
    stand_ins: Mapping[int, StandIn] = MappingProxyType({}),
) -> Program:
    """The model as arrays.

    `columns` are variables or parameters to number first, whether they are used or not. `skip` and `stand_ins`
    go by the ids of constraints. The rows are, in this order: the objective, the constraints, the constraints
    with stand-ins as they were written, the long sums, and the bounds of the columns.
    """
    walker = Walker()
    for variable in columns:
        walker.column(variable)
    blocks = list(model.block_data_objects(active=True))
    _refuse_untransformed(blocks)

    rows = _RowWriter(walker)
    sense = rows.add_objective(_only_objective(blocks))
    for constraint in _active(blocks, pyo.Constraint):
        if id(constraint) in stand_ins:
            rows.add_stand_in(constraint, stand_ins[id(constraint)])
        elif id(constraint) not in skip:
            rows.add_constraint(constraint)
    restated = rows.add_originals(stand_ins)
    long_sums = rows.add_long_sums()

    variables = walker.variables
    described = _Columns.of(variables)
    first_bound_row = len(rows.components)
    bounded = np.flatnonzero(np.isfinite(described.lower) | np.isfinite(described.upper))
    bound_row = np.full(len(variables), NO_ROW)
    bound_row[bounded] = first_bound_row + np.arange(len(bounded))
    components = rows.components + [variables[k] for k in bounded]
    row_lower = np.concatenate([rows.lower, described.lower[bounded]])
    row_upper = np.concatenate([rows.upper, described.upper[bounded]])

    entries = walker.linear
    shape = (first_bound_row, len(variables))
    linear = sp.csr_matrix((entries.weights, (entries.rows, entries.columns)), shape, dtype=float)
    of_bounds = sp.identity(len(variables), format="csr")[bounded]

    factors = _suffix(blocks, "scaling_factor")
    groups = _suffix(blocks, "aggregate")
    row_scale = _scales(factors, components, default=_size_of_bounds(row_lower, row_upper))
    for pair in restated:
        row_scale[pair.own_row] = RESTATED_TOLERANCE * pair.factor * row_scale[pair.row]
    return Program(
        variables=variables,
        start=described.start,
        lower=described.lower,
        upper=described.upper,
        fixed=described.fixed,
        integer=described.integer,
        nominal=_scales(factors, variables, default=np.ones(len(variables))),
        bound_row=bound_row,
        components=components,
        row_lower=row_lower,
        row_upper=row_upper,
        row_scale=row_scale,
        row_group=[groups.get(id(component), DEFAULT_GROUP) for component in components],
        constant=np.r_[walker.constant, np.zeros(len(bounded))],
        linear=sp.vstack([linear, of_bounds], "csr"),
        terms=walker.terms(),
        sense=sense,
        first_bound_row=first_bound_row,
        long_sums=long_sums,
        restated=restated,
    )


class _RowWriter:
    """Hands rows to a walker, and keeps the component and the bounds of each."""

    def __init__(self, walker: Walker) -> None:
        self._walker = walker
        self.components: list[Any] = []
        self.lower: list[float] = []
        self.upper: list[float] = []

    def add_objective(self, objective: Any) -> float:
        """Returns the sign by which it is minimized. Without an objective, the row is zero."""
        maximizes = objective is not None and objective.sense == pyo.maximize
        sense = -1.0 if maximizes else 1.0
        expression = 0 if objective is None else objective.expr
        self._walker.add_row(objective, (sense, expression))
        self._note(objective, -np.inf, np.inf)
        return sense

    def add_constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression()
        equals_parameter = lower is upper and hasattr(lower, "is_constant") and not lower.is_constant()
        if equals_parameter:  # it moves into the body, which keeps the derivative by it
            self._walker.add_row(constraint, (1.0, body), (-1.0, lower))
            self._note(constraint, 0.0, 0.0)
        else:
            self._walker.add_row(constraint, (1.0, body))
            lower_value = -np.inf if lower is None else pyo.value(lower)
            upper_value = np.inf if upper is None else pyo.value(upper)
            self._note(constraint, lower_value, upper_value)

    def add_stand_in(self, constraint: Any, stand_in: StandIn) -> None:
        self._walker.add_row(constraint, (1.0, stand_in.body))
        self._note(constraint, stand_in.lower, stand_in.upper)

    def add_originals(self, stand_ins: Mapping[int, StandIn]) -> list[Restated]:
        """A second row for each constraint that has a stand-in, as it was written."""
        restated = []
        for row, constraint in enumerate(self.components.copy()):
            if id(constraint) in stand_ins:
                factor = stand_ins[id(constraint)].factor
                restated.append(Restated(row=row, own_row=len(self.components), factor=factor))
                self.add_constraint(constraint)
        return restated

    def add_long_sums(self) -> list[SumState]:
        """The row ``sum − column = 0`` for each. Walking one may bring up further long sums inside it."""
        walker = self._walker
        added: list[SumState] = []
        while len(added) < len(walker.long_sums):
            pending = list(walker.long_sums.values())[len(added) :]
            for long_sum in pending:
                added.append(SumState(column=walker.column(long_sum), row=len(self.components)))
                walker.add_row(long_sum, (-1.0, long_sum), (1.0, long_sum.expression))
                self._note(long_sum, 0.0, 0.0)
        return added

    def _note(self, component: Any, lower: float, upper: float) -> None:
        self.components.append(component)
        self.lower.append(lower)
        self.upper.append(upper)


@dataclass(frozen=True)
class _Columns:
    """What the model says of each column."""

    start: Floats
    lower: Floats
    upper: Floats
    fixed: Mask
    integer: Mask

    @classmethod
    def of(cls, variables: list[Any]) -> "_Columns":
        table = np.array([_describe(variable) for variable in variables]).reshape(-1, 5)
        start, lower, upper, fixed, integer = table.T
        return cls(
            start=start.copy(), lower=lower.copy(), upper=upper.copy(), fixed=fixed > 0, integer=integer > 0
        )


def refuse_integers(program: Program) -> None:
    integers = np.flatnonzero(program.integer)
    if len(integers):
        raise ModelError(
            f"without a network, free integer variables are not supported: {program.name_columns(integers)}. "
            "Fix or relax them."
        )


def _refuse_untransformed(blocks: list[Any]) -> None:
    """These hold constraints that would otherwise be passed over in silence."""
    present = set().union(*(block.collect_ctypes(descend_into=False) for block in blocks))
    for ctype, advice in _UNTRANSFORMED.items():
        if ctype not in present:
            continue
        names = [data.name for data in _active(blocks, ctype)]
        if names:
            raise ModelError(f"{advice}: {listing(names)}")


def _only_objective(blocks: list[Any]) -> Any:
    """The active objective, or None."""
    objectives = list(_active(blocks, pyo.Objective))
    if len(objectives) > 1:
        raise ModelError(f"only one objective may be active, not {listing(o.name for o in objectives)}")
    return objectives[0] if objectives else None


def _active(blocks: list[Any], ctype: type) -> Iterator[Any]:
    seen = set()  # a Reference shows a constraint a second time
    for block in blocks:
        for component in block.component_map(ctype, active=True).values():
            for data in component.values():
                if data.active and id(data) not in seen:
                    seen.add(id(data))
                    yield data


def _describe(variable: Any) -> tuple[float, float, float, bool, bool]:
    """Start, lower and upper bound, whether it is fixed, and whether it is an integer."""
    if isinstance(variable, LongSum):
        return 0.0, -np.inf, np.inf, False, False
    start = variable.value
    if not variable.is_variable_type() or variable.fixed:
        if start is None:
            raise ModelError(f"{variable.name} is fixed without a value")
        return start, start, start, True, False
    lower, upper = variable.bounds
    if lower is None:
        lower = -np.inf
    if upper is None:
        upper = np.inf
    within_bounds = min(max(start or 0.0, lower), upper)
    return within_bounds, lower, upper, False, not variable.is_continuous()


def _suffix(blocks: list[Any], name: str) -> dict[int, Any]:
    """Values by component id. Outer blocks override inner ones, and an item overrides its container."""
    values = {}
    for block in reversed(blocks):
        suffix = block.component(name)
        if not (isinstance(suffix, pyo.Suffix) and suffix.active):
            continue
        entries = [(key, entry) for key, entry in suffix.items() if key is not None]
        for key, entry in entries:
            if key.is_indexed():
                values.update({id(data): entry for data in key.values()})
        for key, entry in entries:
            if not key.is_indexed():
                values[id(key)] = entry
    return values


def _size_of_bounds(lower: Floats, upper: Floats) -> Floats:
    """The larger of each row's finite bounds in magnitude, or 1 where that is next to nothing."""
    lower_size = np.where(np.isfinite(lower), abs(lower), 0)
    upper_size = np.where(np.isfinite(upper), abs(upper), 0)
    size = np.maximum(lower_size, upper_size)
    return np.where(size > _NEGLIGIBLE_BOUND, size, 1.0)


def _scales(factors: dict[int, float], components: list[Any], default: Floats) -> Floats:
    """The inverse of each component's scaling factor, where it has one."""
    if not factors:
        return default
    scales = default.copy()
    for k, component in enumerate(components):
        factor = factors.get(id(component))
        if factor is None:
            continue
        if not factor > 0:
            raise ModelError(f"the scaling_factor of {component.name} must be positive")
        scales[k] = 1 / factor
    return scales
