"""Evaluates chosen rows of a program, with exact sparse derivatives by chosen columns."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .kernels import Kernel, Slots, compile_kernel
from .program import Floats, Ints, Program, Terms

#: The position of an item that is not among the chosen ones.
NOT_CHOSEN = -1


def positions(chosen: Ints, size: int) -> Ints:
    """Where each of `size` items stands in `chosen`, or `NOT_CHOSEN`."""
    where = np.full(size, NOT_CHOSEN, np.intp)
    where[chosen] = np.arange(len(chosen))
    return where


def with_entries(pattern: sp.csr_matrix, entries: Floats) -> sp.csr_matrix:
    """Shares the pattern. On small systems, SciPy's constructor costs more than the arithmetic."""
    matrix = copy(pattern)
    matrix.data = entries
    return matrix


class _Batch:
    """The members of one shape that feed the chosen rows."""

    def __init__(self, terms: Terms, row_at: Ints, column_at: Ints) -> None:
        keep = row_at[terms.rows] != NOT_CHOSEN
        self.shape = terms.shape
        self.rows = row_at[terms.rows[keep]]  # among the chosen rows
        self.weights = terms.weights[keep]
        self.columns = np.ascontiguousarray(terms.columns[:, keep])  # of the program, slot by member
        self.numbers = [slot if isinstance(slot, float) else slot[keep] for slot in terms.numbers]
        self.chosen_columns = column_at[self.columns]
        self._shared = tuple(slot if isinstance(slot, float) else None for slot in terms.numbers)
        has_chosen_column = (self.chosen_columns != NOT_CHOSEN).any(axis=1)
        self._wanted = tuple(np.flatnonzero(has_chosen_column).tolist())

    def kernel(self, order: int) -> tuple[Kernel, list[Slots]]:
        wanted = self._wanted if order > 0 else ()
        return compile_kernel(self.shape, self._shared, wanted, order)


class _Output(NamedTuple):
    """One output of a batch's kernel."""

    batch: _Batch
    slots: Slots
    places: Ints  # of its members in the sweep's flat array

    def columns(self, which: int) -> Ints:
        """For each member, the first or the second column that this is a derivative by."""
        return self.batch.chosen_columns[self.slots[which]]


class _Sweep:
    """One pass over the batches. Every output lands in one flat array, which sparse maps then gather."""

    def __init__(self, batches: list[_Batch], order: int) -> None:
        self.outputs: list[_Output] = []
        self.size = 0
        self._kernels: list[tuple[_Batch, Kernel]] = []
        for batch in batches:
            kernel, output_slots = batch.kernel(order)
            self._kernels.append((batch, kernel))
            members = len(batch.rows)
            for slots in output_slots:
                self.outputs.append(_Output(batch, slots, places=self.size + np.arange(members)))
                self.size += members

    def __call__(self, x: Floats) -> Floats:
        flat = np.empty(self.size)
        start = 0
        with np.errstate(all="ignore"):
            for batch, kernel in self._kernels:
                members = len(batch.rows)
                for output in kernel(x[batch.columns], batch.numbers):
                    flat[start : start + members] = output
                    start += members
        return flat

    def values_map(self, row_count: int) -> sp.csr_matrix:
        """Takes the flat array to the nonlinear part of each row."""
        rows, places, weights = _members([output for output in self.outputs if not output.slots])
        return sp.csr_matrix((weights, (rows, places)), (row_count, self.size), dtype=float)


def _members(outputs: list[_Output]) -> tuple[Ints, Ints, Floats]:
    """The row, the place in the flat array and the weight of every member of these outputs."""
    rows = _joined([output.batch.rows for output in outputs])
    places = _joined([output.places for output in outputs])
    weights = _joined([output.batch.weights for output in outputs])
    return rows, places, weights


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(parts) if parts else np.zeros(0, np.intp)


def _distinct_entries(rows: Ints, columns: Ints, width: int) -> tuple[tuple[Ints, Ints], Ints]:
    """The distinct pairs of row and column in sorted order, and the number among those of each given pair."""
    width = max(width, 1)
    keys = rows.astype(np.int64) * width + columns
    distinct, entry = np.unique(keys, return_inverse=True)
    return np.divmod(distinct, width), entry


class _FirstOrder(NamedTuple):
    sweep: _Sweep
    to_values: sp.csr_matrix  # from the sweep's flat array
    to_entries: sp.csr_matrix
    linear_entries: Floats
    pattern: sp.csr_matrix


class _SecondOrder(NamedTuple):
    sweep: _Sweep
    rows: Ints  # that each place in the sweep's flat array belongs to
    to_entries: sp.csr_matrix
    pattern: tuple[Ints, Ints]


class Rows:
    """Rows as a function of the whole column vector. The sparsity pattern never changes."""

    def __init__(self, program: Program, rows: Ints, columns: Ints | None = None) -> None:
        self.rows = rows
        self.columns = np.zeros(0, np.intp) if columns is None else columns
        self.shape = len(rows), len(self.columns)
        self._constant = program.constant[rows]
        self._linear = program.linear[rows]
        row_at = positions(rows, program.row_count)
        column_at = positions(self.columns, len(program.variables))
        feeding = [terms for terms in program.terms if (row_at[terms.rows] != NOT_CHOSEN).any()]
        self._batches = [_Batch(terms, row_at, column_at) for terms in feeding]

    def values(self, x: Floats) -> Floats:
        sweep, to_values = self._zeroth_order
        return self._constant + self._linear @ x + to_values @ sweep(x)

    def linearize(self, x: Floats) -> tuple[Floats, sp.csr_matrix]:
        """Values and Jacobian."""
        first = self._first_order
        flat = first.sweep(x)
        values = self._constant + self._linear @ x + first.to_values @ flat
        entries = first.linear_entries + first.to_entries @ flat
        return values, with_entries(first.pattern, entries)

    def jacobian(self, x: Floats) -> sp.csr_matrix:
        return self.linearize(x)[1]

    @property
    def pattern(self) -> sp.csr_matrix:
        """Ones where the Jacobian has entries, in the order of its data."""
        return self._first_order.pattern

    @property
    def hessian_pattern(self) -> tuple[Ints, Ints]:
        """Row and column of each entry in the lower triangle."""
        return self._second_order.pattern

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        """The entries of the Hessian of ``multipliers @ values``."""
        second = self._second_order
        weights = multipliers[second.rows]
        # A row without a multiplier adds nothing, even where its curvature is infinite.
        weighted = np.where(weights != 0, second.sweep(x) * weights, 0.0)
        return second.to_entries @ weighted

    @cached_property
    def _zeroth_order(self) -> tuple[_Sweep, sp.csr_matrix]:
        sweep = _Sweep(self._batches, order=0)
        return sweep, sweep.values_map(len(self.rows))

    @cached_property
    def _first_order(self) -> _FirstOrder:
        sweep = _Sweep(self._batches, order=1)
        derivatives = [output for output in sweep.outputs if output.slots]
        rows, places, weights = _members(derivatives)
        columns = _joined([output.columns(0) for output in derivatives])
        keep = columns != NOT_CHOSEN
        linear = self._linear[:, self.columns].tocoo()

        all_rows = np.r_[rows[keep], linear.row]
        all_columns = np.r_[columns[keep], linear.col]
        pattern, entry = _distinct_entries(all_rows, all_columns, len(self.columns))
        count = len(pattern[0])
        nonlinear = np.count_nonzero(keep)
        to_entries = sp.csr_matrix(
            (weights[keep], (entry[:nonlinear], places[keep])), (count, sweep.size), dtype=float
        )
        return _FirstOrder(
            sweep=sweep,
            to_values=sweep.values_map(len(self.rows)),
            to_entries=to_entries,
            linear_entries=np.bincount(entry[nonlinear:], linear.data, count),
            pattern=sp.csr_matrix((np.ones(count), pattern), self.shape),
        )

    @cached_property
    def _second_order(self) -> _SecondOrder:
        sweep = _Sweep(self._batches, order=2)
        rows, places, weights = _members(sweep.outputs)
        first = _joined([output.columns(0) for output in sweep.outputs])
        second = _joined([output.columns(1) for output in sweep.outputs])
        keep = (first != NOT_CHOSEN) & (second != NOT_CHOSEN)

        larger = np.maximum(first, second)[keep]
        smaller = np.minimum(first, second)[keep]
        pattern, entry = _distinct_entries(larger, smaller, len(self.columns))
        count = len(pattern[0])
        to_entries = sp.csr_matrix((weights[keep], (entry, places[keep])), (count, sweep.size), dtype=float)
        return _SecondOrder(sweep=sweep, rows=rows, to_entries=to_entries, pattern=pattern)
