"""Blocks that are asleep, and the prototype that stands for them.

A block that is asleep has no components yet. Its `Tile` has one prototype for all its members, declared with a `Spread`
wherever their numbers differ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .arrays import Floats, Ints, Mask
from .evaluate import Evaluator
from .spread import Spread, of_members

#: The attribute in which an indexed block lists the tiles of its members.
TILES = "_tiles"


@dataclass(frozen=True)
class Neighbour:
    """A block that the prototype refers to, in the place of one of another tile's members."""

    stand_in: Any
    tile: "Tile"
    member: Ints  # for each member of the prototype's tile


class Tile:
    prototype: Any
    members: list[Any]
    asleep: Mask
    neighbours: list[Neighbour]

    @property
    def entries(self) -> list[tuple[Any, Any]]:
        """Pairs of an open sum, and the term that each member adds to it."""
        raise NotImplementedError

    def wake(self, member: int) -> None:
        raise NotImplementedError

    def neighbour_of(self, data: Any) -> Neighbour | None:
        """Whose stand-in this component is part of."""
        owner = data.parent_block()
        return next((neighbour for neighbour in self.neighbours if neighbour.stand_in is owner), None)

    def evaluator(self) -> Evaluator:
        """For expressions of the prototype."""
        return Evaluator(self._value)

    def real(self, data: Any, member: int) -> Any:
        """What a component of the prototype stands for in one member, which wakes. None if it has been deleted."""
        return counterpart(data, self.members[member])

    def _value(self, variable: Any) -> Any:
        neighbour = self.neighbour_of(variable)
        if neighbour is None:
            return variable.value
        tile = neighbour.tile
        values: Floats = np.empty(len(self.members))
        values[:] = of_members(counterpart(variable, tile.prototype).value, neighbour.member)
        for k in np.flatnonzero(self.asleep & ~tile.asleep[neighbour.member]).tolist():
            values[k] = tile.real(variable, neighbour.member[k]).value
        return Spread(values)


def counterpart(data: Any, block: Any) -> Any:
    """The component of the same name and index in another block, or None."""
    component = block.component(data.parent_component().local_name)
    index = data.index()
    return component[index] if component is not None and index in component else None  # noqa: SIM401


def is_asleep(block: Any) -> bool:
    return "_decl" not in vars(block)


def origin(block: Any) -> tuple[Tile, int] | None:
    """The tile that a block is or was a member of, with its number there."""
    attributes = vars(block)
    return (attributes["_tile"], attributes["_member"]) if "_member" in attributes else None


def stood_for(block: Any) -> Tile | None:
    """The tile whose prototype this is."""
    return vars(block).get("_stands_for")


def blocks_in(root: Any, active: bool | None = True) -> list[Any]:
    """As Pyomo's `block_data_objects`, but faster, since it does not ask inside those that are asleep."""
    found: dict[int, Any] = {}  # a Reference shows a block a second time

    def visit(block: Any) -> None:
        if id(block) in found or (active and not block.active):
            return
        found[id(block)] = block
        if is_asleep(block):
            return
        for component in _sub_blocks(block, active):
            for child in component.values():
                if "_decl" in child.__dict__:
                    visit(child)
                elif (
                    child._active or not active
                ):  # most are asleep, and a call for each would double the time
                    found[id(child)] = child

    visit(root)
    return list(found.values())


def awake_blocks(root: Any) -> list[Any]:
    return [block for block in blocks_in(root) if not is_asleep(block)]


def tiles_in(blocks: list[Any]) -> list[Tile]:
    """Those with members that are asleep, directly inside these blocks."""
    components = (component for block in blocks for component in _sub_blocks(block, active=True))
    return [tile for component in components for tile in getattr(component, TILES, ()) if tile.asleep.any()]


def representatives(root: Any) -> list[Any]:
    """The active blocks that are awake, and a prototype for the others."""
    awake = awake_blocks(root)
    return awake + [tile.prototype for tile in tiles_in(awake)]


def _sub_blocks(block: Any, active: bool | None) -> Iterator[Any]:
    if pyo.Block in block._ctypes:  # far faster than an empty `component_map`
        yield from block.component_map(pyo.Block, active=active).values()
