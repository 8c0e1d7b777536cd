"""The steady states that one set of pipes has to serve."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Situation:
    """`name` indexes the operating variables. It is None for a network with one design point."""

    name: str | None
    ambient_c: float
    load: float = 1.0
