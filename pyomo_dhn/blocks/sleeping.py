"""A block that declares its components only when something first looks inside it."""

from collections.abc import Iterator
from typing import Any, Protocol

from pyomo.core.base.block import BlockData

from ..engine.tiles import is_asleep

#: Pyomo's lists of a block's components. Every way into a block reads one of these, or an attribute that it lacks.
_LISTS = ("_ctypes", "_decl", "_decl_order")
#: Pyomo sets these on the members of an indexed block, whatever is inside them.
_OUTER_SLOTS = ("_index",)


class Waker(Protocol):
    def wake_block(self, block: Any) -> None:
        """Calls `get_up` on the block, and declares its components."""

    def has_ctype(self, ctype: type) -> bool:
        """Whether the block may have components of this type."""


class SleeperData(BlockData):
    _tile: Waker

    def fall_asleep(self, waker: Waker) -> None:
        """For a block that has no components yet."""
        attributes = self.__dict__
        for name in _LISTS:
            attributes.pop(name, None)
        attributes["_tile"] = waker

    def get_up(self) -> None:
        self.__dict__.update(_ctypes={}, _decl={}, _decl_order=[])

    def wake(self) -> None:
        if self._sleeps():
            self._tile.wake_block(self)

    def _sleeps(self) -> bool:
        """One that is being created, copied or unpickled has no lists either."""
        return "_tile" in vars(self) and is_asleep(self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or not self._sleeps():
            return super().__getattr__(name)
        if name == "_ctypes":
            return _Types(self)
        if name == "_decl_order":
            return _Later(self, name)
        self.wake()
        return getattr(self, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _OUTER_SLOTS:
            self.wake()
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self.wake()
        super().__delattr__(name)

    def __dir__(self) -> Any:
        self.wake()
        return super().__dir__()

    def activate(self) -> None:
        if not (self._sleeps() and self.parent_component().active):
            super().activate()

    def add_component(self, name: str, component: Any) -> None:
        self.wake()
        super().add_component(name, component)

    def _create_objects_for_deepcopy(self, memo: dict[int, Any], component_list: list[Any]) -> Any:
        """A clone sleeps on, if its network is cloned with it."""
        if id(self.__dict__.get("network")) not in memo:
            self.wake()
        if not self._sleeps():
            return super()._create_objects_for_deepcopy(memo, component_list)
        if id(self) not in memo:
            memo[id(self)] = type(self).__new__(type(self))
            component_list.append((self, memo[id(self)]))
        return memo[id(self)]


class _Later:
    """One of those lists. Pyomo fetches it for any search of a model, so only its use wakes the block."""

    def __init__(self, block: SleeperData, name: str) -> None:
        self._block = block
        self._name = name

    def _real(self) -> Any:
        self._block.wake()
        return vars(self._block)[self._name]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real(), name)

    def __getitem__(self, key: Any) -> Any:
        return self._real()[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._real())

    def __len__(self) -> int:
        return len(self._real())


class _Types(_Later):
    """A search for blocks, objectives or suffixes passes without waking it."""

    def __init__(self, block: SleeperData) -> None:
        super().__init__(block, "_ctypes")

    def __contains__(self, ctype: type) -> bool:
        return self._block._tile.has_ctype(ctype) and ctype in self._real()

    def __iter__(self) -> Iterator[Any]:
        prototype = getattr(self._block._tile, "prototype", None)
        return super().__iter__() if prototype is None else iter(prototype._ctypes)
