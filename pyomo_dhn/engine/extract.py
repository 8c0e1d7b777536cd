"""Reads the active constraints and objective of a Pyomo model into a `Program`."""

import gc
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .errors import ModelError, listing
from .numbering import Numbering
from .probe import NO_PROBE, Probe
from .program import NO_ROW, SEPARATE, Floats, Ints, Mask, Program, Restated, StandIn
from .row_writer import RowWriter
from .spread import of_members
from .tiles import awake_blocks, stood_for, tiles_in
from .tiling import Tiler, merged
from .understood import active_data, refuse_unknown_components
from .walker import LongSum, Walker

DEFAULT_GROUP = "default"
#: A restated row has this multiple of its stand-in's tolerance, so that rounding cannot set the two at odds.
RESTATED_TOLERANCE = 2.0
#: A row whose bounds are no larger than this has a scale of 1.
_NEGLIGIBLE_BOUND = 1e-9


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
    columns: Iterable[tuple[Any, Any]] = (),
    skip: Collection[int] = (),
    stand_ins: Mapping[int, StandIn] = MappingProxyType({}),
    loose: Iterable[tuple[Any, bool, bool]] = (),
    probe: Probe = NO_PROBE,
) -> Program:
    """The model as arrays.

    `columns` are variables or parameters that get a column whether they are used or not, each after its block or
    prototype. `skip` and `stand_ins` go by the ids of constraints. `loose` has variables, each with whether its
    lower and its upper bound are to be left out.

    The rows are, in this order: the objective, the constraints, the constraints with stand-ins as they were written,
    the probe's readings, the long sums, the rows of the blocks that are asleep, and the bounds of the columns.
    """
    blocks = awake_blocks(model)
    tiles = tiles_in(blocks)
    refuse_unknown_components(blocks)
    walker = Walker()
    tiled_columns = defaultdict(list)
    for block, variable in columns:
        if stood_for(block) is None:
            walker.column(variable)
        else:
            tiled_columns[id(block)].append(variable)
            if variable.parent_block() is not block:
                walker.column(variable)
    for given in probe.inputs:
        walker.column(given)

    rows = RowWriter(walker)
    sense = rows.add_objective(_only_objective(blocks))
    for constraint in active_data(blocks, pyo.Constraint):
        if id(constraint) in stand_ins:
            rows.add_stand_in(constraint, stand_ins[id(constraint)])
        elif id(constraint) not in skip:
            rows.add_constraint(constraint)
    restated = rows.add_originals(stand_ins)
    for reading in probe.readings:
        rows.add_reading(reading)
    rows.add_long_sums()
    tiler = Tiler(rows)
    tiler.add_tiles(tiles, tiled_columns, skip, shared={id(given) for given in probe.inputs})
    described = _Columns.of(tiler.variables)
    for variable, without_lower, without_upper in loose:
        described.loosen(walker.column(variable), without_lower, without_upper)
    return _program(tiler, described, blocks, sense, restated)


def _program(
    tiler: Tiler, described: "_Columns", blocks: list[Any], sense: float, restated: list[Restated]
) -> Program:
    """With a row for each column's bounds, and the scales."""
    variables = tiler.variables
    constraints = tiler.constraints
    first_bound_row = len(constraints)
    bounded = np.flatnonzero(np.isfinite(described.lower) | np.isfinite(described.upper))
    bound_row = np.full(len(variables), NO_ROW)
    bound_row[bounded] = first_bound_row + np.arange(len(bounded))
    row_lower = np.concatenate([*tiler.lower, described.lower[bounded]])
    row_upper = np.concatenate([*tiler.upper, described.upper[bounded]])
    tiler.linear.add(bound_row[bounded], bounded, 1.0)

    def row_of(key: int) -> int | None:
        column = variables.by_id.get(key)
        return (
            constraints.by_id.get(key) if column is None or bound_row[column] == NO_ROW else bound_row[column]
        )

    factors = _suffix(blocks, "scaling_factor")
    row_scale = _scales(factors, row_of, default=_size_of_bounds(row_lower, row_upper))
    row_group = _groups(_suffix(blocks, "aggregate"), row_of, len(row_lower))
    for pair in restated:
        row_scale[pair.own_row] = RESTATED_TOLERANCE * pair.factor * row_scale[pair.row]
        row_group[pair.own_row] = row_group[pair.row]
    return Program(
        variables=variables,
        start=described.start,
        lower=described.lower,
        upper=described.upper,
        fixed=described.fixed,
        integer=described.integer,
        nominal=_scales(factors, variables.by_id.get, default=np.ones(len(variables))),
        bound_row=bound_row,
        constraints=constraints,
        row_lower=row_lower,
        row_upper=row_upper,
        row_scale=row_scale,
        row_group=row_group,
        constant=tiler.constants.matrix((len(row_lower), 1)).toarray()[:, 0],
        linear=tiler.linear.matrix((len(row_lower), len(variables))),
        terms=merged(tiler.terms),
        sense=sense,
        first_bound_row=first_bound_row,
        long_sums=tiler.long_sums,
        restated=restated,
    )


@dataclass(frozen=True)
class _Columns:
    """What the model says of each column."""

    start: Floats
    lower: Floats
    upper: Floats
    fixed: Mask
    integer: Mask

    @classmethod
    def of(cls, variables: Numbering) -> "_Columns":
        table = np.empty((5, len(variables)))
        described = [_describe(variable) for variable in variables.single.values()]
        table[:, list(variables.single)] = np.array(described).reshape(-1, 5).T
        for run in variables.runs:
            for row, number in zip(table, _describe(run.data), strict=True):
                row[run.numbers] = of_members(number, run.members)
        start, lower, upper, fixed, integer = table
        return cls(
            start=np.minimum(np.maximum(start, lower), upper),
            lower=lower.copy(),
            upper=upper.copy(),
            fixed=fixed > 0,
            integer=integer > 0,
        )

    def loosen(self, column: int, without_lower: bool, without_upper: bool) -> None:
        if without_lower and not self.fixed[column]:
            self.lower[column] = -np.inf
        if without_upper and not self.fixed[column]:
            self.upper[column] = np.inf


def refuse_integers(program: Program) -> None:
    integers = np.flatnonzero(program.integer)
    if len(integers):
        raise ModelError(
            f"without a network, free integer variables are not supported: {program.name_columns(integers)}. "
            "Fix or relax them."
        )


def _only_objective(blocks: list[Any]) -> Any:
    """The active objective, or None."""
    objectives = list(active_data(blocks, pyo.Objective))
    if len(objectives) > 1:
        raise ModelError(f"only one objective may be active, not {listing(o.name for o in objectives)}")
    return objectives[0] if objectives else None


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
    is_continuous = variable.is_continuous()
    if not (is_continuous or variable.is_integer()):
        raise ModelError(f"the domain of {variable.name} is neither a range of reals nor one of integers")
    return 0.0 if start is None else start, lower, upper, False, not is_continuous


def _suffix(blocks: list[Any], name: str) -> dict[int, tuple[Any, Any]]:
    """Components with their values, by id. Outer blocks override inner ones, and an item its container."""
    values = {}
    for block in reversed(blocks):
        suffix = block.component(name)
        if not (isinstance(suffix, pyo.Suffix) and suffix.active):
            continue
        entries = [(key, entry) for key, entry in suffix.items() if key is not None]
        for key, entry in entries:
            if key.is_indexed():
                values.update({id(data): (data, entry) for data in key.values()})
        for key, entry in entries:
            if not key.is_indexed():
                values[id(key)] = (key, entry)
    return values


def _size_of_bounds(lower: Floats, upper: Floats) -> Floats:
    """The larger of each row's finite bounds in magnitude, or 1 where that is next to nothing."""
    lower_size = np.where(np.isfinite(lower), abs(lower), 0)
    upper_size = np.where(np.isfinite(upper), abs(upper), 0)
    size = np.maximum(lower_size, upper_size)
    return np.where(size > _NEGLIGIBLE_BOUND, size, 1.0)


def _scales(
    factors: dict[int, tuple[Any, float]], number_of: Callable[[int], int | None], default: Floats
) -> Floats:
    """The inverse of each component's scaling factor, where it has one. `number_of` takes a component's id."""
    for key, (component, factor) in factors.items():
        number = number_of(key)
        if number is None or factor is None:
            continue
        if not factor > 0:
            raise ModelError(f"the scaling_factor of {component.name} must be positive")
        default[number] = 1 / factor
    return default


def _groups(names: dict[int, tuple[Any, Any]], row_of: Callable[[int], int | None], count: int) -> Ints:
    """Per row, the number of its aggregate."""
    numbers = {DEFAULT_GROUP: 0}
    groups = np.zeros(count, np.intp)
    for key, (_, name) in names.items():
        row = row_of(key)
        if row is not None:
            groups[row] = SEPARATE if name is None else numbers.setdefault(name, len(numbers))
    return groups
