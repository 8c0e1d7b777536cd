"""What a caller asks of a solve."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..case import Results
from .parameters import Parameters
from .relaxation.schedule import Schedule
from .search.methods import AUTO
from .search.state import Move, Step

METHODS = ("auto", "continuation", "paper")


@dataclass(frozen=True, kw_only=True)
class Request:
    method: str = "auto"
    relax: bool = False
    full_space: bool = False
    seed: int = 0
    schedule: Schedule | None = None
    time_limit: float | None = None
    ipopt: dict[str, Any] = field(default_factory=dict)
    highs: dict[str, Any] = field(default_factory=dict)
    newton_steps: bool = True
    warmstart: bool = False
    report: Callable[[str], None] = lambda _: None
    gap: float | None = None
    keep: Results | None = None
    moves: tuple[Move | Step, ...] = AUTO
    parameters: Parameters = field(default_factory=Parameters)
    began: float = field(default_factory=time.monotonic)

    @property
    def continuous(self) -> bool:
        """Whether diameters are to be optimized as continuous variables."""
        return self.relax or self.full_space
