"""What an extraction has to add to a model, so that chosen expressions can be differentiated by chosen inputs."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Reading:
    """An expression that gets a row without bounds. It stands where a constraint would."""

    name: str
    expression: Any

    def parent_block(self) -> None:
        return None


@dataclass(frozen=True)
class Probe:
    readings: tuple[Reading, ...] = ()
    #: Variables and mutable parameters that get a column, wherever they appear.
    inputs: tuple[Any, ...] = ()


NO_PROBE = Probe()
