"""What can go wrong with a model, named by the components at fault."""

from collections.abc import Callable, Iterable
from typing import Any


class ModelError(ValueError):
    """The model cannot be solved as it is declared."""


class ConvergenceError(ModelError):
    """Newton's method found no state at the given design variables."""


def listing(items: Iterable[Any], most: int = 8, name: Callable[[Any], str] = str) -> str:
    """The first few names, and a count of the rest."""
    found = list(items)
    rest = f" and {len(found) - most} more" if len(found) > most else ""
    return ", ".join(map(name, found[:most])) + rest
