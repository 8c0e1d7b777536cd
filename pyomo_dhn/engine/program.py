"""A model as arrays: numbered columns, and rows that are a linear part plus batched terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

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
