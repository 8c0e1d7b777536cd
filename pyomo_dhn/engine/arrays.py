"""The kinds of array that the package passes around, and sets of indices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # NumPy's stubs give a weighted bincount an integer type
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


# Sets of indices, as sorted arrays. NumPy's own functions hash them first, which takes ten times as long.


def distinct(indices: Any) -> Ints:
    ordered = np.sort(indices, axis=None)
    is_first = np.ones(len(ordered), bool)
    is_first[1:] = ordered[1:] != ordered[:-1]
    return ordered[is_first]


def union(indices: Any, others: Any) -> Ints:
    return distinct(np.concatenate((indices, others), axis=None))


def without(indices: Any, others: Any) -> Ints:
    own = distinct(indices)
    return own[~_among(own, others)]


def common(indices: Any, others: Any) -> Ints:
    own = distinct(indices)
    return own[_among(own, others)]


def _among(own: Ints, others: Any) -> Mask:
    others = distinct(others)
    if not len(others):
        return np.zeros(len(own), bool)
    return others[np.searchsorted(others, own).clip(max=len(others) - 1)] == own
