"""The limits that the elements declare, as rows. Any other constraint is left to the general optimizer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...blocks.declarations import Limit, Relief
from ...engine.partial import Partial
from ...engine.program import Floats, Ints

NO_ROWS = np.zeros(0, np.intp)


@dataclass(frozen=True)
class LimitRows:
    """One limit, with an entry for each element and situation that has it."""

    limit: Limit
    kind: str  # of those elements, as `District.blocks` has them
    rows: Ints
    element: Ints
    situation: Ints
    item: Ints  # the element in that situation: the number of its point, link, load, plant or pump


@dataclass(frozen=True)
class Limits:
    declared: tuple[LimitRows, ...]

    def __iter__(self) -> Iterator[LimitRows]:
        return iter(self.declared)

    def __getitem__(self, limit: Limit) -> Ints:
        """Its rows, in whatever kinds of element."""
        return np.concatenate([NO_ROWS, *(found.rows for found in self if found.limit == limit)])

    def by_item(self, limit: Limit, kind: str, count: int) -> Partial:
        """For each of the `count` items of a kind, its row of this limit."""
        for found in self:
            if found.limit == limit and found.kind == kind:
                return Partial.at(found.item, found.rows, count)
        return Partial.at(NO_ROWS, NO_ROWS, count)

    def relieved_by(self, *reliefs: Relief) -> Ints:
        return np.concatenate([NO_ROWS, *(found.rows for found in self if found.limit.relief in reliefs)])


@dataclass(frozen=True)
class Needs:
    """Rows that ask for a least pressure difference at a load."""

    rows: Ints
    load: Ints
    kpa: Floats  # in a unit of the row


@dataclass(frozen=True)
class GaugeRows:
    """Limits on gauge pressures, of which a kPa more of static pressure and of pressure difference takes alike."""

    by_static: float
    by_dp: float
    rows: Ints
    kpa: Floats  # in a unit of the row, or 1 where that is the pipe's rating
    rating: Partial  # the column of that
    first: Ints  # the points that have to be wet for it to apply
    second: Ints
    pump: Partial  # behind which it holds


@dataclass(frozen=True)
class PressureRows:
    needs: Needs
    gauges: tuple[GaugeRows, ...]


NO_PRESSURE_ROWS = PressureRows(Needs(rows=NO_ROWS, load=NO_ROWS, kpa=np.zeros(0)), gauges=())
