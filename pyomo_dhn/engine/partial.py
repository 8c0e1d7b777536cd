"""Numbers of columns or rows that only some items of a list have."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Partial:
    """For example, the column of each plant's capacity, where only some plants have a price on that."""

    present: NDArray[np.bool_]  # per item
    numbers: NDArray[np.intp]  # of the items that have one, in their order

    def __post_init__(self) -> None:
        self.present.flags.writeable = False
        self.numbers.flags.writeable = False

    @classmethod
    def of(cls, numbers: Iterable[int | None]) -> "Partial":
        listed = list(numbers)
        present = np.array([number is not None for number in listed], bool)
        return cls(present, np.array([number for number in listed if number is not None], np.intp))

    @classmethod
    def at(cls, items: NDArray[np.intp], numbers: NDArray[np.intp], count: int) -> "Partial":
        """Of `count` items, these have these numbers."""
        present = np.zeros(count, bool)
        present[items] = True
        return cls(present, numbers[np.argsort(items, kind="stable")])

    def __len__(self) -> int:
        return len(self.present)

    def __getitem__(self, items: Any) -> "Partial":
        """Of the items in a mask or an array."""
        present = self.present[items]
        return Partial(present, self.numbers[self._position[items][present]])

    def number(self, item: int) -> int | None:
        return int(self.numbers[self._position[item]]) if self.present[item] else None

    def read(self, values: NDArray[Any], otherwise: Any) -> NDArray[Any]:
        """Per item, the value at its number."""
        found = np.array(np.broadcast_to(otherwise, len(self)), values.dtype)
        found[self.present] = values[self.numbers]
        return found

    def write(self, target: NDArray[Any], values: Any) -> None:
        """Puts each item's value at its number."""
        target[self.numbers] = np.broadcast_to(values, len(self))[self.present]

    def among(self, numbers: Any) -> NDArray[np.bool_]:
        """Per item, whether it has one of these numbers."""
        found = self.present.copy()
        found[self.present] = np.isin(self.numbers, numbers)
        return found

    @cached_property
    def _position(self) -> NDArray[np.intp]:
        return np.cumsum(self.present) - 1
