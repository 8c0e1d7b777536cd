"""Numbers for the variables or constraints of a model, whether they exist yet or are still a prototype's."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Ints
from .partial import Partial
from .tiles import Tile, counterpart, origin, stood_for

#: In place of a number, for an item that has none.
UNNUMBERED = -1


@dataclass(frozen=True)
class Run:
    """Consecutive numbers for one component of a prototype, one for each member that was asleep."""

    start: int
    tile: Tile
    data: Any
    members: Ints

    @property
    def numbers(self) -> slice:
        return slice(self.start, self.start + len(self.members))


@dataclass(frozen=True)
class Waiting:
    """Stands for a component of a member that is asleep, where only its name or its block is wanted."""

    tile: Tile
    data: Any
    member: int

    @property
    def name(self) -> str:
        own_name = self.data.name.removeprefix(self.tile.prototype.name)
        return self.parent_block().name + own_name

    def parent_block(self) -> Any:
        return self.tile.members[self.member]


class Numbering:
    """A sequence. An item is a Pyomo component, or a `Waiting` one."""

    def __init__(self) -> None:
        #: The items that exist by their numbers, and those numbers by the items' ids.
        self.single: dict[int, Any] = {}
        self.by_id: dict[int, int] = {}
        self.runs: list[Run] = []
        self._run_by_id: dict[int, Run] = {}
        self._members: dict[int, Ints] = {}  # by a tile's id, so that its runs share one array
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, number: int) -> Any:
        if number in self.single:
            return self.single[number]
        if not 0 <= number < self._size:
            raise IndexError(number)
        run = self.runs[bisect_right(self.runs, number, key=lambda run: run.start) - 1]
        return Waiting(run.tile, run.data, int(run.members[number - run.start]))

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(self._size))

    def real(self, number: int) -> Any:
        """The Pyomo component. Its block wakes."""
        item = self[number]
        return item.tile.real(item.data, item.member) if isinstance(item, Waiting) else item

    def add(self, item: Any) -> int:
        """An item that is added again keeps its first number for lookups."""
        number = self._size
        self.single[number] = item
        if item is not None:
            self.by_id.setdefault(id(item), number)
        self._size += 1
        return number

    def number(self, item: Any) -> int:
        """One that has none yet gets the next."""
        number = self.by_id.get(id(item))
        return self.add(item) if number is None else number

    def run(self, tile: Tile, data: Any) -> Run:
        """One that has none yet gets the next numbers."""
        if id(data) not in self._run_by_id:
            if id(tile) not in self._members:
                self._members[id(tile)] = np.flatnonzero(tile.asleep)
            run = Run(start=self._size, tile=tile, data=data, members=self._members[id(tile)])
            self.runs.append(run)
            self._run_by_id[id(data)] = run
            self._size += len(run.members)
        return self._run_by_id[id(data)]

    def find(self, items: Iterable[Any]) -> Partial:
        """Of Pyomo components. Some may be None, or have no number."""
        return Partial.of(map(self._lookup, items))

    def _lookup(self, item: Any) -> int | None:
        number = self.by_id.get(id(item))
        if number is not None or item is None or not self.runs:
            return number
        # Its block may have woken since.
        block = item.parent_block()
        place = None if block is None else origin(block)
        if place is None:
            return None
        tile, member = place
        (found,) = self.find_tiled(counterpart(item, tile.prototype), np.array([member]))
        return None if found == UNNUMBERED else int(found)

    def gather(self, items: Iterable[tuple[Any, Any]]) -> Partial:
        """Of pairs of a block and a component. A prototype's gives a number for each member that is asleep."""
        parts: list[Any] = [[]]
        for block, data in items:
            tile = stood_for(block)
            if tile is None:
                parts[-1].append(self.by_id.get(id(data), UNNUMBERED))
            else:
                parts += [self.find_tiled(data, np.flatnonzero(tile.asleep)), []]
        return partial(np.concatenate([np.asarray(part, np.intp) for part in parts]))

    def find_tiled(self, data: Any, members: Ints) -> Ints:
        """For these members of a tile, the numbers of what a component stands for, or `UNNUMBERED`.

        One that is no prototype's is the same for all of them.
        """
        run = self._run_by_id.get(id(data))
        if run is None:
            return np.full(len(members), self.by_id.get(id(data), UNNUMBERED))
        if len(members) == len(run.members) and np.array_equal(members, run.members):
            return np.arange(run.start, run.start + len(members))
        position = np.searchsorted(run.members, members).clip(max=len(run.members) - 1)
        return np.where(run.members[position] == members, run.start + position, UNNUMBERED)


def partial(numbers: Ints) -> Partial:
    present = numbers != UNNUMBERED
    return Partial(present=present, numbers=numbers[present])
