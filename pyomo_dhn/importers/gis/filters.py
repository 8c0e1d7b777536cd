"""The flags that pick features: ATTRIBUTE=A,B for streets, and buildings.ATTRIBUTE=A,B or the like for others."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...case.text import canonical

FILTERS = ("only", "exclude", "include", "forbid", "require")
#: These also pick buildings and plants.
SITE_FILTERS = ("only", "exclude")
_ROLES = ("streets", "buildings", "plants")
NO = ("", "no", "f", "false", "0", "none")


def for_layer(entries: Iterable[str], role: str) -> list[str]:
    """The entries that concern this layer, without its name."""
    found = []
    for entry in map(str, entries):
        prefix, dot, rest = entry.partition(".")
        if dot and canonical(prefix) in _ROLES:
            found += [rest] if canonical(prefix) == role else []
        elif role == "streets":
            found.append(entry)
    return found


def attribute_of(entry: str) -> str:
    return entry.partition("=")[0].strip()


def matches(entry: str, cells: list[str]) -> np.ndarray:
    """The cells with one of the entry's values. A bare ATTRIBUTE takes any value but "no"."""
    values = entry.partition("=")[2]
    words = np.array([canonical(cell) for cell in cells], object)
    return (
        np.isin(words, [canonical(value) for value in values.split(",")]) if values else ~np.isin(words, NO)
    )
