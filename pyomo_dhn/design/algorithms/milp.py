"""Builds linear and mixed-integer programs from named groups of variables and rows::

    minimize   cost · x
    such that  row's lower ≤ A x ≤ row's upper,  lower ≤ x ≤ upper,  some x are integers

HiGHS gets the variables and the rows in the order in which they were added.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...engine.program import Floats, Ints
from .highs import Basis, Found, minimize

#: Rows, variables and coefficients, which broadcast against each other.
Terms = tuple[ArrayLike, ArrayLike, ArrayLike]
#: A sparse or a dense matrix.
Matrix = Any


@dataclass(frozen=True)
class MilpSolution:
    """What HiGHS found. Where a limit stopped it, there may be a bound and no values, or the reverse."""

    x: Floats | None  # by the variables' numbers
    bound: float  # on the objective, or minus infinity where nothing was proven
    row_duals: Floats | None  # by the rows' numbers, for a linear program that was solved to the end
    basis: Basis | None  # to start a similar linear program from
    variable_groups: Mapping[str, Ints]
    row_groups: Mapping[str, Ints]

    @property
    def found(self) -> bool:
        return self.x is not None

    def values(self, group: str) -> Floats:
        if self.x is None:
            raise ValueError(f"no solution was found, so {group!r} has no values")
        return self.x[self.variable_groups[group]]

    def duals(self, group: str) -> Floats | None:
        """The objective's derivative by the bound of each row, if it is known."""
        rows = self.row_groups[group]
        return None if self.row_duals is None else self.row_duals[rows]


@dataclass(frozen=True)
class _Misses:
    """Rows that may be missed at a price for each unit."""

    rows: Ints
    price: ArrayLike
    signs: list[float]  # of the slack variables in these rows


class Milp:
    """A program that is put together in steps. It can be solved, given more rows, and solved again.

    Adding under a name that is in use extends that group. `add_variable` and `add_row` do without arrays, for
    small programs that are built in a loop.
    """

    def __init__(self) -> None:
        self._variable_groups: dict[str, list[int]] = {}
        self._cost: list[float] = []
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._integer: list[bool] = []

        self._row_groups: dict[str, list[int]] = {}
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        self._last_resorts: list[_Misses] = []

        self._terms: list[Terms] = []
        self._single_terms: list[tuple[int, int, float]] = []

    def add_variables(
        self,
        group: str,
        count: int,
        *,
        cost: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> Ints:
        """Returns their numbers. Each setting is one value for all, or an array with a value for each."""
        variables = self._new_variables(count, cost, lower, upper, integer)
        self._variable_groups.setdefault(group, []).extend(variables.tolist())
        return variables

    def add_variable(
        self,
        group: str,
        *,
        cost: float = 0.0,
        lower: float = -np.inf,
        upper: float = np.inf,
        integer: bool = False,
    ) -> int:
        variable = self._new_variable(cost, lower, upper, integer)
        self._variable_groups.setdefault(group, []).append(variable)
        return variable

    def set_cost(self, variables: Ints, cost: ArrayLike) -> None:
        """For costs that cannot be worked out before the variables have their numbers."""
        for variable, value in zip(variables.tolist(), _listed(cost, len(variables)), strict=True):
            self._cost[variable] = value

    def integers(self, *groups: str) -> Ints:
        """The numbers of the integer variables in these groups, as far as there are such groups."""
        members = [variable for group in groups for variable in self._variable_groups.get(group, ())]
        return np.array([variable for variable in members if self._integer[variable]], np.intp)

    def set_integer(self, variables: Ints, integer: bool) -> None:
        for variable in variables.tolist():
            self._integer[variable] = integer

    def fix(self, variables: Ints, values: Floats) -> None:
        for variable, value in zip(variables.tolist(), values.tolist(), strict=True):
            self._lower[variable] = value
            self._upper[variable] = value

    def matrix(self, height: int, *terms: Terms) -> sp.csr_matrix:
        """A matrix over all variables so far, for `add_rows`. Coefficients in the same place add up."""
        shape = (height, len(self._cost))
        if not terms:
            return sp.csr_matrix(shape)
        spread = [np.broadcast_arrays(*term) for term in terms]
        rows, variables, coefficients = (
            np.concatenate(parts, axis=None) for parts in zip(*spread, strict=True)
        )
        return sp.csr_matrix((coefficients.astype(float), (rows, variables)), shape)

    def add_rows(
        self,
        group: str,
        matrix: Matrix | Mapping[str, Matrix],
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        miss_price: ArrayLike | None = None,
        last_resort: bool = False,
    ) -> Ints:
        """Returns their numbers. `matrix` is over all variables, or a dict with a matrix for each group it involves.

        With a `miss_price`, each row may miss its bounds at that cost for each unit. As a `last_resort`, it may do
        so only in a second attempt, which `solve` makes if the first finds no solution.
        """
        if last_resort and miss_price is None:
            raise ValueError(f"the rows {group!r} need a price to be missed as a last resort")
        blocks = self._blocks(group, matrix)
        count = blocks[0][1].shape[0]
        rows = len(self._row_lower) + np.arange(count)
        row_lower = _listed(-np.inf if lower is None else lower, count)
        row_upper = _listed(np.inf if upper is None else upper, count)

        self._row_groups.setdefault(group, []).extend(rows.tolist())
        self._row_lower.extend(row_lower)
        self._row_upper.extend(row_upper)
        for variables, block in blocks:
            self._terms.append((rows[block.row], variables[block.col], block.data.astype(float)))
        if miss_price is not None:
            misses = _Misses(rows=rows, price=miss_price, signs=_slack_signs(lower, upper))
            if last_resort:
                self._last_resorts.append(misses)
            else:
                self._allow(misses)
        return rows

    def add_row(
        self,
        group: str,
        coefficients: Mapping[int, float],
        *,
        lower: float | None = None,
        upper: float | None = None,
        miss_price: float | None = None,
    ) -> int:
        """One row, with its coefficients by the variables' numbers."""
        row = len(self._row_lower)
        self._row_groups.setdefault(group, []).append(row)
        self._row_lower.append(-np.inf if lower is None else lower)
        self._row_upper.append(np.inf if upper is None else upper)
        for variable, coefficient in coefficients.items():
            self._single_terms.append((row, variable, coefficient))
        if miss_price is not None:
            for sign in _slack_signs(lower, upper):
                slack = self._new_variable(miss_price, 0.0, np.inf, False)
                self._single_terms.append((row, slack, sign))
        return row

    def solve(self, *, deadline: float, basis: Basis | None = None, **options: Any) -> MilpSolution:
        """The arguments are those of `highs.minimize`, and `options` are HiGHS's own.

        A second attempt gives values alone, since its bound, duals and basis are those of another program.
        """
        found = self._minimize(deadline, basis, options)
        if found.x is None and self._last_resorts:
            x = self._with_last_resorts()._minimize(deadline, None, options).x
            found = Found(x=None if x is None else x[: len(self._cost)])
        return MilpSolution(
            x=found.x,
            bound=found.bound,
            row_duals=found.duals,
            basis=found.basis,
            variable_groups=_as_arrays(self._variable_groups),
            row_groups=_as_arrays(self._row_groups),
        )

    def _new_variable(self, cost: float, lower: float, upper: float, integer: bool) -> int:
        self._cost.append(cost)
        self._lower.append(lower)
        self._upper.append(upper)
        self._integer.append(integer)
        return len(self._cost) - 1

    def _new_variables(
        self, count: int, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike, integer: ArrayLike
    ) -> Ints:
        variables = len(self._cost) + np.arange(count)
        self._cost.extend(_listed(cost, count))
        self._lower.extend(_listed(lower, count))
        self._upper.extend(_listed(upper, count))
        self._integer.extend(_listed(integer, count))
        return variables

    def _blocks(self, group: str, matrix: Matrix | Mapping[str, Matrix]) -> list[tuple[Ints, sp.coo_matrix]]:
        """Each matrix of a group of rows, after the variables that its columns stand for."""
        if not isinstance(matrix, Mapping) or sp.issparse(matrix):  # a DOK matrix is a dict too
            whole = sp.coo_matrix(matrix)
            if whole.shape[1] > len(self._cost):
                raise ValueError(f"the rows {group!r} have more columns than there are variables")
            return [(np.arange(whole.shape[1]), whole)]

        blocks = []
        for name, part in matrix.items():
            variables = np.array(self._variable_groups[name], np.intp)
            block = sp.coo_matrix(part)
            if block.shape[1] != len(variables):
                raise ValueError(f"the rows {group!r} need a column for each variable of {name!r}")
            blocks.append((variables, block))
        if len({block.shape[0] for _, block in blocks}) != 1:
            raise ValueError(f"the rows {group!r} need matrices of one height")
        return blocks

    def _allow(self, misses: _Misses) -> None:
        for sign in misses.signs:
            slack = self._new_variables(len(misses.rows), misses.price, 0.0, np.inf, False)
            self._terms.append((misses.rows, slack, sign))

    def _with_last_resorts(self) -> "Milp":
        """A copy with slack variables, so that this program stays strict."""
        program = copy(self)
        program._cost = self._cost.copy()
        program._lower = self._lower.copy()
        program._upper = self._upper.copy()
        program._integer = self._integer.copy()
        program._terms = self._terms.copy()
        for misses in self._last_resorts:
            program._allow(misses)
        return program

    def _minimize(self, deadline: float, basis: Basis | None, options: dict[str, Any]) -> Found:
        terms = list(self._terms)
        if self._single_terms:
            rows, variables, coefficients = zip(*self._single_terms, strict=True)
            terms.append((rows, variables, coefficients))
        matrix = self.matrix(len(self._row_lower), *terms)
        return minimize(
            np.array(self._cost, float),
            np.array(self._lower, float),
            np.array(self._upper, float),
            np.array(self._integer, bool),
            [(matrix, np.array(self._row_lower, float), np.array(self._row_upper, float))],
            deadline=deadline,
            basis=basis,
            **options,
        )


def _listed(values: ArrayLike, count: int) -> list[Any]:
    return np.broadcast_to(values, count).tolist()


def _as_arrays(groups: dict[str, list[int]]) -> dict[str, Ints]:
    return {name: np.array(numbers, np.intp) for name, numbers in groups.items()}


def _slack_signs(lower: ArrayLike | None, upper: ArrayLike | None) -> list[float]:
    """A slack variable is added to a row to reach its lower bound, or taken off to stay under its upper one."""
    signs = []
    if lower is not None:
        signs.append(1.0)
    if upper is not None:
        signs.append(-1.0)
    return signs
