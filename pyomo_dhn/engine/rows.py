"""Evaluates chosen rows of a program, with exact sparse derivatives by chosen columns."""

import math
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .kernels import Kernel, Slots, compile_kernel
from .program import Floats, Ints, Program, Terms

#: The position of an item that is not among the chosen ones.
NOT_CHOSEN = -1
#: In place of a column, for an output that is no derivative.
_VALUE = -2
#: A kernel runs on so many members at a time, which keeps its arrays in the processor's cache.
BATCH_SIZE = 8192
#: Above so many entries, indices take four bytes.
LARGE = 50_000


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
    """Some members of one shape."""

    def __init__(self, terms: Terms, members: Ints, rows: Ints, wanted: tuple[int, ...]) -> None:
        self.shape = terms.shape
        self.rows = rows  # among the chosen rows
        self.weights = terms.weights[members]
        self.columns = _compact(terms.columns.take(members, axis=1), len(terms.rows))  # slot by member
        self.numbers = [slot if isinstance(slot, float) else slot[members] for slot in terms.numbers]
        self._wanted = wanted

    def kernel(self, order: int) -> tuple[Kernel, list[Slots]]:
        shared = tuple(slot if isinstance(slot, float) else None for slot in self.numbers)
        return compile_kernel(self.shape, shared, self._wanted if order > 0 else (), order)


def _compact(indices: Ints, count: int) -> Ints:
    """NumPy is fastest with its own type of index, but on a large model half the memory matters more."""
    return indices.astype(np.int32 if count > LARGE else np.intp, copy=False)


def _batches(terms: Terms, row_at: Ints, column_at: Ints) -> list[_Batch]:
    """Of the members that feed the chosen rows."""
    rows = row_at[terms.rows]
    members = np.flatnonzero(rows != NOT_CHOSEN)
    if not len(members):
        return []
    is_wanted = [(column_at[slot[members]] != NOT_CHOSEN).any() for slot in terms.columns]
    wanted = tuple(np.flatnonzero(is_wanted).tolist())
    parts = np.array_split(members, math.ceil(len(members) / BATCH_SIZE))
    return [_Batch(terms, part, _compact(rows[part], len(members)), wanted) for part in parts]


class _Sweep:
    """One pass over the batches. Every output, times its weight, lands in one flat array."""

    def __init__(self, batches: list[_Batch], order: int) -> None:
        #: Each output's batch, and the slots that it is a derivative by.
        self.outputs: list[tuple[_Batch, Slots]] = []
        self._kernels: list[tuple[_Batch, Kernel]] = []
        for batch in batches:
            kernel, output_slots = batch.kernel(order)
            self._kernels.append((batch, kernel))
            self.outputs += [(batch, slots) for slots in output_slots]
        self.size = sum(len(batch.rows) for batch, _ in self.outputs)

    def __call__(self, x: Floats) -> Floats:
        flat = np.empty(self.size)
        start = 0
        with np.errstate(all="ignore"):
            for batch, kernel in self._kernels:
                members = len(batch.rows)
                for output in kernel(x.take(batch.columns), batch.numbers):
                    np.multiply(output, batch.weights, out=flat[start : start + members])
                    start += members
        return flat

    def rows(self) -> Ints:
        """Per place in the flat array."""
        return _joined([batch.rows for batch, _ in self.outputs])

    def columns(self, which: int, column_at: Ints) -> Ints:
        """Per place, the first or the second column that it is a derivative by, or `_VALUE`."""
        return _joined(
            [
                column_at[batch.columns[slots[which]]]
                if slots
                else np.full(len(batch.rows), _VALUE, np.int32)
                for batch, slots in self.outputs
            ]
        )


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate(parts) if parts else np.zeros(0, np.intp)


def _distinct_entries(rows: Ints, columns: Ints, shape: tuple[int, int]) -> tuple[sp.csr_matrix, Ints]:
    """A matrix with a one at each distinct pair of row and column, and the number in its data of each given pair."""
    keys = rows.astype(np.int64) * max(shape[1], 1) + columns
    order = np.argsort(keys, kind="stable")  # they come in sorted runs
    keys = keys[order]
    is_first = np.ones(len(keys), bool)
    is_first[1:] = keys[1:] != keys[:-1]
    del keys
    entry: Any = np.empty(len(order), np.int32)
    entry[order] = np.cumsum(is_first, dtype=np.int32) - 1
    first = order[is_first]
    row_starts = np.r_[0, np.cumsum(np.bincount(rows[first], minlength=shape[0]))]
    return sp.csr_matrix((np.ones(len(first)), columns[first], row_starts), shape), entry


def _summed(targets: Ints, flat: Floats, count: int) -> Floats:
    """Σ flat by target. What goes to the target `count` is dropped."""
    if targets.dtype == np.intp:
        return np.bincount(targets, flat, count + 1)[:count].astype(float, copy=False)
    sums = np.zeros(count + 1)
    with np.errstate(all="ignore"):
        np.add.at(sums, targets, flat)  # which does not copy the targets
    return sums[:count]


class _FirstOrder(NamedTuple):
    sweep: _Sweep
    targets: Ints  # per place of the sweep: its row, or after the rows its entry in the Jacobian
    linear_entries: Ints
    linear_weights: Floats
    pattern: sp.csr_matrix


class _SecondOrder(NamedTuple):
    sweep: _Sweep
    rows: Ints  # per place of the sweep
    targets: Ints  # its entry in the Hessian
    pattern: tuple[Ints, Ints]


class Rows:
    """Rows as a function of the whole column vector. The sparsity pattern never changes."""

    def __init__(self, program: Program, rows: Ints, columns: Ints | None = None) -> None:
        self.rows = rows
        self.columns = np.zeros(0, np.intp) if columns is None else columns
        self.shape = len(rows), len(self.columns)
        self._program = program
        self._constant = program.constant[rows]
        self._linear = program.linear[rows]
        row_at = _compact(positions(rows, program.row_count), program.row_count)
        column_at = self._column_at()
        self._batches = [batch for terms in program.terms for batch in _batches(terms, row_at, column_at)]

    def values(self, x: Floats) -> Floats:
        sweep, rows = self._zeroth_order
        return self._constant + self._linear @ x + _summed(rows, sweep(x), len(self.rows))

    def linearize(self, x: Floats) -> tuple[Floats, sp.csr_matrix]:
        """Values and Jacobian."""
        first = self._first_order
        count = len(self.rows)
        sums = _summed(first.targets, first.sweep(x), count + first.pattern.nnz)
        entries = sums[count:]
        entries[first.linear_entries] += first.linear_weights
        return self._constant + self._linear @ x + sums[:count], with_entries(first.pattern, entries)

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
        with np.errstate(invalid="ignore"):
            weighted = np.where(weights != 0, second.sweep(x) * weights, 0.0)
        return _summed(second.targets, weighted, len(second.pattern[0]))

    def _column_at(self) -> Ints:
        count = len(self._program.variables)
        return _compact(positions(self.columns, count), count)

    @cached_property
    def _zeroth_order(self) -> tuple[_Sweep, Ints]:
        sweep = _Sweep(self._batches, order=0)
        return sweep, _compact(sweep.rows(), sweep.size)

    @cached_property
    def _first_order(self) -> _FirstOrder:
        sweep = _Sweep(self._batches, order=1)
        rows = sweep.rows()
        columns = sweep.columns(0, self._column_at())
        is_entry = columns >= 0
        linear = self._linear[:, self.columns].tocoo()
        linear.sum_duplicates()
        pattern, entry = _distinct_entries(
            np.r_[rows[is_entry], linear.row], np.r_[columns[is_entry], linear.col], self.shape
        )

        nonlinear = len(entry) - linear.nnz
        count = len(self.rows)
        targets = np.where(columns == _VALUE, rows, count + pattern.nnz)
        targets[is_entry] = count + entry[:nonlinear]
        return _FirstOrder(
            sweep=sweep,
            targets=_compact(targets, sweep.size),
            linear_entries=_compact(entry[nonlinear:].copy(), sweep.size),
            linear_weights=linear.data,
            pattern=pattern,
        )

    @cached_property
    def _second_order(self) -> _SecondOrder:
        sweep = _Sweep(self._batches, order=2)
        column_at = self._column_at()
        first = sweep.columns(0, column_at)
        second = sweep.columns(1, column_at)
        keep = (first != NOT_CHOSEN) & (second != NOT_CHOSEN)

        larger = np.maximum(first, second)[keep]
        smaller = np.minimum(first, second)[keep]
        size = len(self.columns)
        pattern, entry = _distinct_entries(larger, smaller, (size, size))
        targets = np.full(sweep.size, pattern.nnz)
        targets[keep] = entry
        lower = pattern.tocoo()
        return _SecondOrder(
            sweep=sweep,
            rows=_compact(sweep.rows(), sweep.size),
            targets=_compact(targets, sweep.size),
            pattern=(lower.row.astype(np.intp), lower.col.astype(np.intp)),
        )
