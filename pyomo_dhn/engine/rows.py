"""Evaluates chosen rows of a program, with exact sparse derivatives by chosen columns."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .kernels import Kernel, compile_kernel
from .program import Floats, Ints, Program, Terms


def positions(chosen: Ints, size: int) -> Ints:
    """Where each of `size` items stands in `chosen`, or -1."""
    where = np.full(size, -1, np.intp)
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
        keep = row_at[terms.rows] >= 0
        self.shape = terms.shape
        self.rows, self.weights = row_at[terms.rows[keep]], terms.weights[keep]
        self.columns = np.ascontiguousarray(terms.columns[:, keep])
        self.numbers = np.ascontiguousarray(terms.numbers[:, keep])
        self.local = column_at[self.columns]
        self.shared = tuple(float(s[0]) if (s == s[0]).all() else None for s in terms.numbers)
        self.wanted = tuple(np.flatnonzero((self.local >= 0).any(axis=1)).tolist())

    def kernel(self, order: int) -> tuple[Kernel, list[tuple[int, ...]]]:
        return compile_kernel(self.shape, self.shared, self.wanted if order else (), order)


class _Pass:
    """One sweep over the batches. Every output lands in one flat array, which sparse maps then gather."""

    def __init__(self, batches: list[_Batch], order: int) -> None:
        self._kernels = [(batch, *batch.kernel(order)) for batch in batches]
        self.outputs: list[tuple[_Batch, tuple[int, ...], Ints]] = []
        self.size = 0
        for batch, _, keys in self._kernels:
            for key in keys:
                self.outputs.append((batch, key, self.size + np.arange(len(batch.rows))))
                self.size += len(batch.rows)

    def __call__(self, x: Floats) -> Floats:
        flat, at = np.empty(self.size), 0
        with np.errstate(all="ignore"):
            for batch, kernel, _ in self._kernels:
                for output in kernel(x[batch.columns], batch.numbers):
                    flat[at : at + len(batch.rows)] = output
                    at += len(batch.rows)
        return flat

    def values_map(self, rows: int) -> sp.csr_matrix:
        parts = [(batch.rows, at, batch.weights) for batch, key, at in self.outputs if not key]
        row, at, weight = _joined(parts, 3)
        return sp.csr_matrix((weight, (row, at)), (rows, self.size), dtype=float)


def _joined(parts: Sequence[tuple[np.ndarray, ...]], width: int) -> list[np.ndarray]:
    return [np.concatenate(part) for part in zip(*parts, strict=True)] or [np.zeros(0, np.intp)] * width


class Rows:
    """Rows as a function of the whole column vector. The sparsity pattern never changes."""

    def __init__(self, program: Program, rows: Ints, columns: Ints | None = None) -> None:
        self.rows = rows
        self.columns = np.zeros(0, np.intp) if columns is None else columns
        self.shape = len(rows), len(self.columns)
        row_at = positions(rows, len(program.components))
        column_at = positions(self.columns, len(program.variables))
        self._constant, self._linear = program.constant[rows], program.linear[rows]
        self._batches = [_Batch(t, row_at, column_at) for t in program.terms if (row_at[t.rows] >= 0).any()]

    def values(self, x: Floats) -> Floats:
        sweep, gather = self._zeroth
        return self._constant + self._linear @ x + gather @ sweep(x)

    def linearize(self, x: Floats) -> tuple[Floats, sp.csr_matrix]:
        """Values and Jacobian."""
        sweep, gather_values, gather_entries, linear_entries, pattern = self._first
        flat = sweep(x)
        entries = linear_entries + gather_entries @ flat
        jacobian = with_entries(pattern, entries)
        return self._constant + self._linear @ x + gather_values @ flat, jacobian

    def jacobian(self, x: Floats) -> sp.csr_matrix:
        return self.linearize(x)[1]

    @property
    def pattern(self) -> sp.csr_matrix:
        """Ones where the Jacobian has entries, in the order of its data."""
        return self._first[-1]

    @property
    def hessian_pattern(self) -> tuple[Ints, Ints]:
        """Row and column of each entry in the lower triangle."""
        return self._second[-1]

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        """The entries of the Hessian of ``multipliers @ values``."""
        sweep, rows, gather, _ = self._second
        weights = multipliers[rows]
        return gather @ np.where(weights != 0, sweep(x) * weights, 0.0)

    @cached_property
    def _zeroth(self) -> tuple[_Pass, sp.csr_matrix]:
        sweep = _Pass(self._batches, 0)
        return sweep, sweep.values_map(self.shape[0])

    @cached_property
    def _first(self) -> tuple[_Pass, sp.csr_matrix, sp.csr_matrix, Floats, sp.csr_matrix]:
        sweep = _Pass(self._batches, 1)
        parts = [(b.rows, b.local[key[0]], at, b.weights) for b, key, at in sweep.outputs if key]
        row, column, at, weight = _joined(parts, 4)
        row, column, at, weight = (part[column >= 0] for part in (row, column, at, weight))
        linear = self._linear[:, self.columns].tocoo()
        width = max(self.shape[1], 1)
        keys = np.r_[row, linear.row].astype(np.int64) * width + np.r_[column, linear.col]
        keys, entry = np.unique(keys, return_inverse=True)
        pattern = sp.csr_matrix((np.ones(len(keys)), np.divmod(keys, width)), self.shape)
        gather = sp.csr_matrix((weight, (entry[: len(row)], at)), (len(keys), sweep.size), dtype=float)
        linear_entries = np.bincount(entry[len(row) :], linear.data, len(keys))
        return sweep, sweep.values_map(self.shape[0]), gather, linear_entries, pattern

    @cached_property
    def _second(self) -> tuple[_Pass, Ints, sp.csr_matrix, tuple[Ints, Ints]]:
        sweep = _Pass(self._batches, 2)
        parts = [(b.rows, b.local[key[0]], b.local[key[1]], at, b.weights) for b, key, at in sweep.outputs]
        rows, first, second, at, weight = _joined(parts, 5)
        keep = (first >= 0) & (second >= 0)
        width = max(self.shape[1], 1)
        keys = np.maximum(first, second)[keep] * width + np.minimum(first, second)[keep]
        keys, entry = np.unique(keys, return_inverse=True)
        gather = sp.csr_matrix((weight[keep], (entry, at[keep])), (len(keys), sweep.size), dtype=float)
        return sweep, rows, gather, np.divmod(keys, width)
