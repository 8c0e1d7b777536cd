"""Reads many elements at once, without waking those that are asleep."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..engine.arrays import Floats, Ints, Mask
from ..engine.evaluate import Evaluator
from ..engine.numbering import UNNUMBERED, Numbering, partial
from ..engine.partial import Partial
from ..engine.spread import Disagreement, Spread, of_members
from ..engine.tiles import is_asleep
from .batch import Batch

#: Takes an element or a prototype. It may use the numbers that it finds there in arithmetic, but not branch on them.
Read = Callable[[Any], Any]


class _Part(NamedTuple):
    """Those of the elements that one prototype stands for."""

    batch: Batch
    members: Ints
    positions: Ints


class Roster(Sequence[Any]):
    """A list of elements. It knows which of them were asleep when it was made, so use it at once."""

    def __init__(self, elements: list[Any]) -> None:
        self._elements = elements
        self.awake: list[Any] = []
        awake_positions = []
        asleep: dict[Batch, tuple[list[int], list[int]]] = {}
        for position, element in enumerate(elements):
            attributes = vars(element)
            if not (is_asleep(element) and "_member" in attributes):
                element.wake()  # if it still waits for a batch
                self.awake.append(element)
                awake_positions.append(position)
                continue
            members, positions = asleep.setdefault(attributes["_tile"], ([], []))
            members.append(attributes["_member"])
            positions.append(position)
        self._awake_positions = np.array(awake_positions, np.intp)
        self._parts = [_Part(batch, np.array(own), np.array(at)) for batch, (own, at) in asleep.items()]

    def __len__(self) -> int:
        return len(self._elements)

    def __getitem__(self, position: Any) -> Any:
        return self._elements[position]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._elements)

    def only(self, chosen: Mask) -> "Roster":
        return self if chosen.all() else Roster([self._elements[k] for k in np.flatnonzero(chosen).tolist()])

    @property
    def representatives(self) -> list[Any]:
        """The elements that are awake, and the prototypes of the others."""
        return self.awake + [part.batch.prototype for part in self._parts]

    def groups(self) -> Iterator[tuple[Any, Ints, Ints]]:
        """Each representative with the members of its batch, or else one, and with their positions in this roster."""
        one = np.zeros(1, np.intp)
        for k, element in enumerate(self.awake):
            yield element, one, self._awake_positions[k : k + 1]
        for batch, members, positions in self._parts:
            yield batch.prototype, members, positions

    @property
    def like(self) -> Any:
        """Per element, its representative. That has its methods, and those attributes that are no numbers."""
        return self.each(lambda element: element)

    def each(self, read: Read, kind: type = object) -> Any:
        """An array of plain attributes. In one of floats, None is NaN."""
        found: Any = np.empty(len(self), kind)
        for position, element in zip(self._awake_positions.tolist(), self.awake, strict=True):
            found[position] = read(element)
        for batch, members, positions in self._parts:
            given = read(batch.prototype)
            if type(given) is Spread or kind is not object:
                found[positions] = of_members(given, members)
            else:  # NumPy would unpack a sequence
                one = np.empty(1, object)
                one[0] = given
                found[positions] = one
        return found

    def values(self, read: Read) -> Floats:
        """Of expressions. None is NaN."""
        found = np.empty(len(self))
        evaluator = Evaluator()
        found[self._awake_positions] = np.array([evaluator(read(element)) for element in self.awake], float)
        for batch, members, positions in self._parts:
            with np.errstate(all="ignore"):
                found[positions] = of_members(batch.evaluator()(read(batch.prototype)), members)
        return found

    def numbers(self, numbering: Numbering, read: Read) -> Partial:
        """The columns or the rows of one component of each element, which may be None."""
        found = np.empty(len(self), np.intp)
        own = numbering.find(read(element) for element in self.awake)
        found[self._awake_positions] = UNNUMBERED
        found[self._awake_positions[own.present]] = own.numbers
        for batch, members, positions in self._parts:
            found[positions] = numbering.find_tiled(read(batch.prototype), members)
        return partial(found)

    def related(self, read: Read) -> Any:
        """An array of other elements, such as each one's node, or of None."""
        found = self.each(read)
        for batch, members, positions in self._parts:
            for neighbour in batch.neighbours:
                if found[positions[0]] is neighbour.stand_in:
                    others = neighbour.tile.members
                    found[positions] = np.fromiter(
                        (others[k] for k in neighbour.member[members].tolist()), object
                    )
        return found

    def positions(self, elements: Any) -> Partial:
        """Where these stand in this roster."""
        return Partial.of(map(self._position_by_id.get, map(id, elements)))

    @cached_property
    def _position_by_id(self) -> dict[int, int]:
        return {id(element): position for position, element in enumerate(self._elements)}

    def write(self, write: Callable[..., Any], *columns: Any) -> None:
        """Calls `write` for each representative, with its number from each column.

        A prototype is written to only if all its members are listed, and agree in every branch that `write` takes.
        Otherwise they wake.
        """
        awake = self._awake_positions.tolist()
        for batch, members, positions in self._parts:
            if not _wrote_to_prototype(batch, members, write, [column[positions] for column in columns]):
                batch.wake_all(members)
            awake += positions[~batch.asleep[members]].tolist()
        for position in awake:
            write(self._elements[position], *(column[position].item() for column in columns))


def _wrote_to_prototype(batch: Batch, members: Ints, write: Callable[..., Any], columns: list[Any]) -> bool:
    if batch.asleep[members].sum() < batch.asleep.sum():
        return False
    spreads = []
    for column in columns:
        values = np.full(len(batch.members), column[0])  # those that are awake follow the first
        values[members] = column
        spreads.append(Spread(values))
    before = dict(vars(batch.prototype))
    try:
        write(batch.prototype, *spreads)
    except Disagreement:
        return False
    batch.kept |= {name for name, kept in vars(batch.prototype).items() if before.get(name) is not kept}
    return True
