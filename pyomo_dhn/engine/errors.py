"""What can go wrong with a model, named by the components at fault."""

from collections.abc import Iterable


class ModelError(ValueError):
    """The model cannot be solved as it is declared."""


class ConvergenceError(ModelError):
    """Newton's method found no state at the given design variables."""


def listing(names: Iterable[str], most: int = 8) -> str:
    """The first few names, and a count of the rest."""
    found = list(names)
    rest = f" and {len(found) - most} more" if len(found) > most else ""
    return ", ".join(found[:most]) + rest
