"""The arguments of elements that differ only in their numbers and their nodes, as arrays."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.arrays import Floats, Ints
from ..engine.spread import gathered
from ..engine.tiles import origin
from .sleeping import SleeperData

_NUMBERS = (int, float, np.floating, np.integer)


def _is_number(given: Any) -> bool:
    return isinstance(given, _NUMBERS) and not isinstance(given, bool) and given == given


def _tile_of(given: Any) -> Any:
    """That of an element which has no neighbours of its own, such as a node. Else None."""
    place = origin(given) if isinstance(given, SleeperData) else None
    return None if place is None or place[0].neighbours else place[0]


def signature(arguments: dict[str, Any]) -> Hashable:
    """The same for elements whose arguments can be put side by side."""
    elements = [id(given) for given in arguments.values() if isinstance(given, SleeperData)]
    if len(set(elements)) < len(elements):
        return id(arguments)  # a prototype's neighbours are all different
    return tuple((name, _kind(given)) for name, given in arguments.items())


def _kind(given: Any) -> Any:
    if _is_number(given):
        return float
    if given is None or isinstance(given, str | bool | np.bool_):
        return type(given), given
    if (tile := _tile_of(given)) is not None:
        return SleeperData, id(tile)
    if type(given) is dict:
        return dict, tuple((key, _kind(entry)) for key, entry in given.items())
    if isinstance(given, list | tuple):
        return type(given), tuple(map(_kind, given))
    # Anything else might change before the element wakes, so it is like no other.
    return "not a number" if isinstance(given, float) else object()


@dataclass(frozen=True)
class Numbers:
    values: Floats

    def of_member(self, member: int) -> Any:
        return self.values[member].item()

    def of_members(self, members: Ints, stand_in: Any) -> Any:
        return gathered(self.values[members])


@dataclass(frozen=True)
class Elements:
    tile: Any
    member: Ints

    def of_member(self, member: int) -> Any:
        return self.tile.members[self.member[member]]

    def of_members(self, members: Ints, stand_in: Any) -> Any:
        return stand_in(self.tile, self.member[members])


@dataclass(frozen=True)
class Shared:
    given: Any

    def of_member(self, member: int) -> Any:
        return self.given

    def of_members(self, members: Ints, stand_in: Any) -> Any:
        return self.given


@dataclass(frozen=True)
class Collection:
    """A dict, a list or a tuple. The arguments as a whole are one."""

    kind: type
    columns: dict[Any, "Column"]

    def of_member(self, member: int) -> Any:
        return self._built({key: column.of_member(member) for key, column in self.columns.items()})

    def of_members(self, members: Ints, stand_in: Any) -> Any:
        """`stand_in` makes a block for these members of a tile."""
        return self._built(
            {key: column.of_members(members, stand_in) for key, column in self.columns.items()}
        )

    def _built(self, entries: dict[Any, Any]) -> Any:
        return entries if self.kind is dict else self.kind(entries.values())


Column = Numbers | Elements | Shared | Collection


def side_by_side(given: list[Any]) -> Column:
    """Of values with one signature."""
    first = given[0]
    if _is_number(first):
        return Numbers(np.array(given))
    if (tile := _tile_of(first)) is not None:
        return Elements(tile, np.array([vars(element)["_member"] for element in given], np.intp))
    if type(first) in (dict, list, tuple):
        keys = first if type(first) is dict else range(len(first))
        return Collection(type(first), {key: side_by_side([each[key] for each in given]) for key in keys})
    return Shared(first)
