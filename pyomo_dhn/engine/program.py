"""A model as arrays: numbered columns, and rows that are a linear part plus batched terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .arrays import Floats as Floats
from .arrays import Ints as Ints
from .arrays import Mask as Mask
from .errors import listing
from .numbering import Numbering
from .partial import Partial

Shape = tuple[Any, ...]

#: A row counts as met when it is off by less than this share of its scale.
FEASIBLE = 1e-7
#: In `Program.bound_row`, for a column that has no bounds.
NO_ROW = -1
#: In `Program.row_group`, for a row that joins no aggregate.
SEPARATE = -1


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Terms:
    """Every nonlinear term of one shape. Member ``k`` adds ``weights[k]`` times itself to ``rows[k]``."""

    shape: Shape
    columns: Ints  # slot by member
    numbers: tuple[Floats | float, ...]  # per slot: by member, or one for all
    rows: Ints
    weights: Floats


@dataclass(frozen=True)
class StandIn:
    """A constraint that says the same as ``lower ≤ body ≤ upper``, with `factor` times that one's slack."""

    lower: float
    body: Any
    upper: float
    factor: float


@dataclass(frozen=True)
class Restated:
    """The two rows of such a constraint."""

    row: int  # in the stand-in's form, for the solver
    own_row: int  # as it was written, which a solution has to meet too
    factor: float


@dataclass(frozen=True)
class SumState:
    """A long sum inside a nonlinear term has a column of its own, and a row that sets that column to the sum."""

    column: int
    row: int


class LoneRows(NamedTuple):
    """Linear rows with one free column each."""

    rows: Ints
    columns: Ints
    coefficients: Floats


@dataclass(frozen=True)
class Program:
    """Row 0 is the objective, always minimized. Each bounded or fixed column has a row as well."""

    variables: Numbering
    start: Floats
    lower: Floats
    upper: Floats
    fixed: Mask
    integer: Mask
    nominal: Floats  # the size below which a column's changes count in absolute terms
    bound_row: Ints  # per column, or NO_ROW

    constraints: Numbering  # what each row came from, but for those of the bounds
    row_lower: Floats
    row_upper: Floats
    row_scale: Floats
    row_group: Ints  # the aggregate that a row joins, or SEPARATE
    constant: Floats
    linear: sp.csr_matrix
    terms: list[Terms]

    sense: float  # -1 where the model maximizes
    first_bound_row: int
    long_sums: list[SumState]
    restated: list[Restated]

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    @property
    def sum_columns(self) -> Ints:
        """The columns of the long sums, which are no variables of the model."""
        return np.array([long_sum.column for long_sum in self.long_sums], np.intp)

    @property
    def sum_rows(self) -> Ints:
        """The rows of the long sums, which are no constraints of the model."""
        return np.array([long_sum.row for long_sum in self.long_sums], np.intp)

    def find_columns(self, variables: Any) -> Partial:
        """Some may be None, or not be used by the model."""
        return self.variables.find(variables)

    def find_rows(self, constraints: Any) -> Partial:
        """Some may be None, or not be active."""
        return self.constraints.find(constraints)

    def bound_rows(self, columns: Ints) -> Ints:
        """The rows of these columns' bounds, as far as they have any."""
        rows = self.bound_row[columns]
        return rows[rows != NO_ROW]

    def slack(self, rows: Ints, values: Floats) -> Floats:
        """How far rows lie inside their nearer bound."""
        return np.minimum(self.row_upper[rows] - values, values - self.row_lower[rows])

    @cached_property
    def incidence(self) -> sp.csr_matrix:
        """Which columns each row depends on."""
        linear = self.linear.tocoo()
        row_parts = [linear.row]
        column_parts = [linear.col]
        for terms in self.terms:
            slots = len(terms.columns)
            row_parts.append(np.tile(terms.rows, slots))
            column_parts.append(terms.columns.ravel())
        rows = np.concatenate(row_parts)
        columns = np.concatenate(column_parts)
        return sp.csr_matrix((np.ones(len(rows), bool), (rows, columns)), self.linear.shape)

    @cached_property
    def lone_rows(self) -> LoneRows:
        """The linear rows with one free column, with that column and its coefficient."""
        drop_fixed = sp.diags(np.where(self.fixed, 0.0, 1.0))
        free = (self.linear @ drop_fixed).tocsr()
        free.eliminate_zeros()
        alone = free.getnnz(axis=1) == 1
        for terms in self.terms:
            alone[terms.rows] = False
        rows = np.flatnonzero(alone)
        only_entry = free.indptr[rows]
        return LoneRows(rows=rows, columns=free.indices[only_entry], coefficients=free.data[only_entry])

    @cached_property
    def nonlinear(self) -> Mask:
        """Per column, whether any row is nonlinear in it."""
        found = np.zeros(len(self.variables), bool)
        for terms in self.terms:
            found[terms.columns] = True
        return found

    @cached_property
    def implied_bounds(self) -> Bounds:
        """Each column's bounds, tightened by the linear constraints on it alone."""
        rows, columns, coefficients = self.lone_rows
        fixed_values = np.where(self.fixed, self.start, 0.0)
        constant = self.constant[rows] + self.linear[rows] @ fixed_values
        at_row_lower = (self.row_lower[rows] - constant) / coefficients
        at_row_upper = (self.row_upper[rows] - constant) / coefficients
        lower = self.lower.copy()
        upper = self.upper.copy()
        # A negative coefficient swaps the two.
        np.maximum.at(lower, columns, np.minimum(at_row_lower, at_row_upper))
        np.minimum.at(upper, columns, np.maximum(at_row_lower, at_row_upper))
        return Bounds(lower, upper)

    def changed(self, **entries: tuple[Ints, Any]) -> "Program":
        """A copy with other values at some places, as in ``changed(lower=(columns, 0.0))``."""
        arrays = {name: getattr(self, name).copy() for name in entries}
        for name, (places, values) in entries.items():
            arrays[name][places] = values
        copy = replace(self, **arrays)
        # The structure is the same, so the copy starts with these cached properties filled in.
        vars(copy).update(incidence=self.incidence)
        return copy

    def touching(self, columns: Ints) -> Mask:
        """Per row, whether it depends on any of these columns."""
        chosen = np.zeros(len(self.variables), bool)
        chosen[columns] = True
        return self.incidence @ chosen

    def excess(self, rows: Ints, values: Floats) -> Floats:
        """How far rows lie outside their bounds, over their scale. Negative inside."""
        beyond = np.maximum(values - self.row_upper[rows], self.row_lower[rows] - values)
        return np.where(np.isnan(values), np.inf, beyond) / self.row_scale[rows]

    def name_columns(self, columns: Any) -> str:
        return listing(columns, name=lambda column: self.variables[column].name)

    def name_rows(self, rows: Any) -> str:
        return listing(rows, name=self.row_name)

    def row_name(self, row: int) -> str:
        if row < self.first_bound_row:
            return getattr(self.constraints[row], "name", "the objective")
        column = np.flatnonzero(self.bound_row != NO_ROW)[row - self.first_bound_row]
        return f"the bounds of {self.variables[column].name}"
