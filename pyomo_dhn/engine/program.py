"""A model as arrays: numbered columns, and rows that are a linear part plus batched terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import listing

Floats = NDArray[Any]  # NumPy's stubs give a weighted bincount an integer type
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Shape = tuple[Any, ...]

#: A row counts as met when it is off by less than this share of its scale.
FEASIBLE = 1e-7


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Terms:
    """Every nonlinear term of one shape. Member ``k`` adds ``weights[k]`` times itself to ``rows[k]``."""

    shape: Shape
    columns: Ints  # slot by member
    numbers: Floats  # slot by member
    rows: Ints
    weights: Floats


@dataclass(frozen=True)
class Program:
    """Row 0 is the objective, always minimized. Each bounded or fixed column has a row as well."""

    variables: list[Any]
    start: Floats
    lower: Floats
    upper: Floats
    fixed: Mask
    integer: Mask
    nominal: Floats  # the size below which a column's changes count in absolute terms
    bound_row: Ints  # per column, or -1

    components: list[Any]  # what each row came from
    row_lower: Floats
    row_upper: Floats
    row_scale: Floats
    row_group: list[Any]  # the aggregate that a row joins; None keeps it separate
    constant: Floats
    linear: sp.csr_matrix
    terms: list[Terms]

    sense: float  # -1 where the model maximizes
    first_bound_row: int
    lifted: list[tuple[int, int]]  # column and row of each long sum inside a nonlinear term

    @cached_property
    def _columns(self) -> dict[int, int]:
        return {id(variable): k for k, variable in enumerate(self.variables)}

    @cached_property
    def _rows(self) -> dict[int, int]:
        return {id(component): k for k, component in enumerate(self.components[: self.first_bound_row]) if k}

    def columns_of(self, variables: Any) -> Ints:
        """Column numbers, with -1 for a variable that the model does not use."""
        return np.array([self._columns.get(id(variable), -1) for variable in variables], np.intp)

    def rows_of(self, constraints: Any) -> Ints:
        """Row numbers, with -1 for a constraint that is absent or inactive."""
        return np.array([self._rows.get(id(constraint), -1) for constraint in constraints], np.intp)

    @cached_property
    def incidence(self) -> sp.csr_matrix:
        """Which columns each row depends on."""
        linear = self.linear.tocoo()
        rows = [linear.row] + [np.tile(t.rows, len(t.columns)) for t in self.terms]
        columns = [linear.col] + [t.columns.ravel() for t in self.terms]
        at = np.concatenate(rows), np.concatenate(columns)
        return sp.csr_matrix((np.ones(len(at[0]), bool), at), self.linear.shape)

    @cached_property
    def lone_rows(self) -> tuple[Ints, Ints, Floats]:
        """The linear rows with one free column, with that column and its coefficient."""
        free = (self.linear @ sp.diags(1.0 * ~self.fixed)).tocsr()
        free.eliminate_zeros()
        alone = free.getnnz(axis=1) == 1
        for terms in self.terms:
            alone[terms.rows] = False
        rows = np.flatnonzero(alone)
        return rows, free.indices[free.indptr[rows]], free.data[free.indptr[rows]]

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
        rows, column, weight = self.lone_rows
        constant = self.constant[rows] + self.linear[rows] @ np.where(self.fixed, self.start, 0.0)
        sides = (np.array([self.row_lower[rows], self.row_upper[rows]]) - constant) / weight
        lower, upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(lower, column, sides.min(axis=0))
        np.minimum.at(upper, column, sides.max(axis=0))
        return Bounds(lower, upper)

    def changed(self, **entries: tuple[Ints, Any]) -> "Program":
        """A copy with other values at some places, as in ``changed(lower=(columns, 0.0))``."""
        arrays = {name: getattr(self, name).copy() for name in entries}
        for name, (places, values) in entries.items():
            arrays[name][places] = values
        copy = replace(self, **arrays)
        vars(copy).update(_columns=self._columns, _rows=self._rows, incidence=self.incidence)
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
        return listing(self.variables[k].name for k in columns)

    def name_rows(self, rows: Any) -> str:
        return listing(self.row_name(k) for k in rows)

    def row_name(self, row: int) -> str:
        name = getattr(self.components[row], "name", "the objective")
        return name if row < self.first_bound_row else f"the bounds of {name}"
