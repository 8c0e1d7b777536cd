"""Turns the rows of each tile's prototype into those of all its members that are asleep.

A prototype is walked once, with numbers of its own. Each of its columns and rows then becomes a run of the model's.

Open sums have numbers too. With U the weights by which the rows use them, and C what the members add to them, the
rows gain U · C.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

from .arrays import Floats, Ints
from .errors import ModelError
from .numbering import UNNUMBERED, Numbering, Run
from .program import SumState, Terms
from .row_writer import RowWriter
from .spread import of_members
from .tiles import Tile, counterpart
from .walker import Entries, LongSum, Walker


@dataclass
class Pieces:
    """Parts of rows, with the model's numbers. Each list has arrays over members."""

    rows: list[Ints] = field(default_factory=list)
    columns: list[Ints] = field(default_factory=list)
    weights: list[Floats] = field(default_factory=list)

    def add(self, rows: Ints, columns: Ints, weights: Any) -> None:
        self.rows.append(rows)
        self.columns.append(columns)
        self.weights.append(np.broadcast_to(weights, len(rows)))

    def add_entries(self, entries: Entries) -> None:
        self.add(
            np.array(entries.rows, np.intp), np.array(entries.columns, np.intp), np.array(entries.weights)
        )

    def matrix(self, shape: tuple[int, int]) -> sp.csr_matrix:
        places = np.concatenate(self.rows), np.concatenate(self.columns)
        return sp.csr_matrix((np.concatenate(self.weights), places), shape, dtype=float)


class Tiler:
    """Adds to what `rows` has gathered from the blocks that are awake."""

    def __init__(self, rows: RowWriter) -> None:
        walker = rows.walker
        self.variables = walker.variables
        self.constraints = rows.components
        self.sums = walker.sums
        self.lower = [np.array(rows.lower, float)]
        self.upper = [np.array(rows.upper, float)]
        self.long_sums = list(rows.long_sums)
        self.terms = walker.terms()
        self.linear = Pieces()
        self.linear.add_entries(walker.linear)
        self.uses = Pieces()
        self.uses.add_entries(walker.uses)
        self.constants = Pieces()  # in one column
        count = len(self.constraints)
        self.constants.add(np.arange(count), np.zeros(count, np.intp), np.array(walker.constant, float))

    def add_tiles(
        self, tiles: list[Tile], columns: dict[int, list[Any]], skip: Any, shared: set[int]
    ) -> None:
        """`columns` has, by the id of a prototype, what gets a column even if no row uses it.

        `shared` has the ids of parameters from outside the tiles that have columns.
        """
        walked = [_Walked(self, tile, columns.get(id(tile.prototype), []), skip, shared) for tile in tiles]
        for prototype in walked:
            prototype.add_rows()
        targets = [prototype.targets() for prototype in walked]
        rows_by_sum = self.uses.matrix((len(self.constraints), len(self.sums))).T.tocsr()
        for prototype, sums in zip(walked, targets, strict=True):
            prototype.add_contributions(sums, rows_by_sum)


@dataclass(frozen=True)
class _Destination:
    """Where one of a prototype's rows goes. A member may appear several times, or not at all."""

    positions: Ints | slice  # among the members that are asleep
    rows: Ints
    weights: Floats | float


class _Walked:
    """One prototype, walked. Its rows are its constraints, then its terms in open sums, and then its long sums."""

    def __init__(self, tiler: Tiler, tile: Tile, columns: list[Any], skip: Any, shared: set[int]) -> None:
        self._tiler = tiler
        self._tile = tile
        self._members = np.flatnonzero(tile.asleep)
        self._walker = walker = Walker(shared)
        self._rows = rows = RowWriter(walker)
        self._numbers: dict[int, Ints] = {}  # of its columns, as far as they were needed

        for variable in columns:
            self._column_numbers(walker.column(variable))
        for constraint in _constraints(tile.prototype):
            if id(constraint) not in skip:
                rows.add_constraint(constraint)
        first = len(rows.components)
        for _, term in tile.entries:
            rows.add_contribution(tile.prototype, term)
        self._contributions = range(first, len(rows.components))
        rows.add_long_sums()
        self._terms = walker.single_terms()

    def add_rows(self) -> None:
        tiler = self._tiler
        destinations = {}
        for row, component in self._rows.components.single.items():
            if row in self._contributions:
                continue
            numbers = _numbers_of(tiler.constraints.run(self._tile, component))
            destinations[row] = _Destination(positions=slice(None), rows=numbers, weights=1.0)
            tiler.lower.append(self._of_each(self._rows.lower[row]))
            tiler.upper.append(self._of_each(self._rows.upper[row]))
        for long_sum in self._rows.long_sums:
            pairs = zip(self._column_numbers(long_sum.column), destinations[long_sum.row].rows, strict=True)
            tiler.long_sums += [SumState(column=int(column), row=int(row)) for column, row in pairs]

        uses = self._walker.uses
        for row, total, weight in zip(uses.rows, uses.columns, uses.weights, strict=True):
            sums = self._resolved(tiler.sums, self._walker.sums[total])
            tiler.uses.add(destinations[row].rows, sums, self._of_each(weight))
        self._add(destinations)

    def targets(self) -> list[Ints]:
        """For each of its entries, the open sum that each member adds to."""
        return [self._resolved(self._tiler.sums, total) for total, _ in self._tile.entries]

    def add_contributions(self, targets: list[Ints], rows_by_sum: sp.csr_matrix) -> None:
        destinations = {}
        for row, sums in zip(self._contributions, targets, strict=True):
            used = rows_by_sum[sums].tocoo()
            if used.nnz:
                destinations[row] = _Destination(
                    used.row.astype(np.intp), used.col.astype(np.intp), used.data
                )
        self._add(destinations)

    def _add(self, destinations: dict[int, _Destination]) -> None:
        tiler = self._tiler
        walker = self._walker
        for row, to in destinations.items():
            constant = self._at(walker.constant[row], to)
            if np.any(constant):
                tiler.constants.add(to.rows, np.zeros_like(to.rows), to.weights * constant)
        linear = walker.linear
        for row, column, weight in zip(linear.rows, linear.columns, linear.weights, strict=True):
            if row in destinations:
                to = destinations[row]
                columns = self._column_numbers(column)[to.positions]
                tiler.linear.add(to.rows, columns, to.weights * self._at(weight, to))
        for term in self._terms:
            if term.row not in destinations:
                continue
            to = destinations[term.row]
            slots = [self._column_numbers(column)[to.positions] for column in term.columns]
            tiled = Terms(
                shape=term.shape,
                columns=np.array(slots, np.intp).reshape(len(slots), len(to.rows)),
                numbers=tuple(self._at(number, to) for number in term.numbers),
                rows=to.rows,
                weights=np.broadcast_to(to.weights * self._at(term.weight, to), len(to.rows)),
            )
            tiler.terms.append(tiled)

    def _at(self, number: Any, to: _Destination) -> Any:
        return of_members(number, self._members[to.positions])

    def _of_each(self, number: Any) -> Floats:
        return np.broadcast_to(of_members(number, self._members), len(self._members)).astype(float)

    def _column_numbers(self, column: int) -> Ints:
        if column not in self._numbers:
            self._numbers[column] = self._resolved(self._tiler.variables, self._walker.variables[column])
        return self._numbers[column]

    def _resolved(self, numbering: Numbering, data: Any) -> Ints:
        """Per member that is asleep, the number of its own component, of its neighbour's, or of one for all."""
        tile = self._tile
        if isinstance(data, LongSum) or data.parent_block() is tile.prototype:
            return _numbers_of(numbering.run(tile, data))
        neighbour = tile.neighbour_of(data)
        if neighbour is None:
            return np.full(len(self._members), numbering.number(data))

        others = neighbour.member[self._members]
        own = counterpart(data, neighbour.tile.prototype)
        if neighbour.tile.asleep.any():
            numbering.run(neighbour.tile, own)
        numbers = numbering.find_tiled(own, others)
        for k in np.flatnonzero(numbers == UNNUMBERED).tolist():
            real = neighbour.tile.real(own, others[k])
            if real is None:
                name = own.parent_component().local_name
                raise ModelError(f"{neighbour.tile.members[others[k]].name} has lost its {name}")
            numbers[k] = numbering.number(real)
        return numbers


def _numbers_of(run: Run) -> Ints:
    return np.arange(run.start, run.start + len(run.members))


def _constraints(block: Any) -> Iterable[Any]:
    return block.component_data_objects(pyo.Constraint, active=True, descend_into=False)


def merged(terms: list[Terms]) -> list[Terms]:
    """One for each shape. The list is emptied on the way, which keeps the memory down."""
    by_shape: dict[Any, list[Terms]] = {}
    for part in terms:
        by_shape.setdefault(part.shape, []).append(part)
    terms.clear()
    return [_joined(by_shape.pop(shape)) for shape in list(by_shape)]


def _joined(parts: list[Terms]) -> Terms:
    counts = [len(part.rows) for part in parts]
    slots = zip(*(part.numbers for part in parts), strict=True)
    return Terms(
        shape=parts[0].shape,
        columns=np.concatenate([part.columns for part in parts], axis=1, dtype=np.int32),
        numbers=tuple(_joined_slot(slot, counts) for slot in slots),
        rows=np.concatenate([part.rows for part in parts], dtype=np.int32),
        weights=np.concatenate([part.weights for part in parts]),
    )


def _joined_slot(numbers: tuple[Any, ...], counts: list[int]) -> Floats | float:
    first = np.ravel(numbers[0])[0]
    if all((number == first).all() if type(number) is np.ndarray else number == first for number in numbers):
        return float(first)
    parts = [np.broadcast_to(number, count) for number, count in zip(numbers, counts, strict=True)]
    return np.concatenate(parts, dtype=float)
