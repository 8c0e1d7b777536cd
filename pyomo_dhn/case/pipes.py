"""The catalogue of pipes that a design chooses from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields

import pandas as pd

from .checks import check_case
from .errors import InputError


@dataclass(frozen=True)
class Pipe:
    """One size. The cost is for the trench with both pipes; the heat loss is for one pipe."""

    name: str
    inner_diameter_m: float
    cost_per_m: float
    casing_diameter_m: float | None = None
    heat_loss_w_per_mk: float | None = None


_FIELDS = [field.name for field in fields(Pipe)]

# Nominal size, then in millimetres the steel pipe's outer diameter and wall, and the series 1 casing.
_EN_253 = (
    (20, 26.9, 2.6, 90),
    (25, 33.7, 2.6, 90),
    (32, 42.4, 2.6, 110),
    (40, 48.3, 2.6, 110),
    (50, 60.3, 2.9, 125),
    (65, 76.1, 2.9, 140),
    (80, 88.9, 3.2, 160),
    (100, 114.3, 3.6, 200),
    (125, 139.7, 3.6, 225),
    (150, 168.3, 4.0, 250),
    (200, 219.1, 4.5, 315),
    (250, 273.0, 5.0, 400),
    (300, 323.9, 5.6, 450),
    (350, 355.6, 5.6, 500),
    (400, 406.4, 6.3, 560),
    (450, 457.0, 6.3, 630),
    (500, 508.0, 6.3, 710),
    (600, 610.0, 7.1, 800),
)


def _indicative(size: int, outer_mm: float, wall_mm: float, casing_mm: float) -> Pipe:
    inner = round((outer_mm - 2 * wall_mm) / 1e3, 4)
    # A smooth curve, not a quotation: a fixed cost of digging, then terms for width and for steel.
    cost = round(550 + 4500 * inner + 3500 * inner**2, -1)
    return Pipe(f"DN{size}", inner, cost, casing_mm / 1e3)


DEFAULT_PIPES: tuple[Pipe, ...] = tuple(_indicative(*size) for size in _EN_253)


def pipe_frame(pipes: pd.DataFrame | Iterable[Pipe]) -> pd.DataFrame:
    """The pipes as a table, not yet validated."""
    if isinstance(pipes, pd.DataFrame):
        return pipes
    listed = list(pipes) if isinstance(pipes, Iterable) else [None]
    if not all(isinstance(pipe, Pipe) for pipe in listed):
        raise InputError("pipes: a pandas DataFrame or a list of Pipe is needed")
    return pd.DataFrame([vars(pipe) for pipe in listed], columns=_FIELDS)


def catalogue(pipes: pd.DataFrame | Iterable[Pipe]) -> tuple[Pipe, ...]:
    """The pipes, validated and by rising diameter. Pipes of one diameter keep their order."""
    frame = check_case({"pipes": pipe_frame(pipes)}, None, [])[0]["pipes"]
    rows = frame.sort_values("inner_diameter_m", kind="stable")[_FIELDS].to_dict("records")
    return tuple(Pipe(**{key: value for key, value in row.items() if pd.notna(value)}) for row in rows)
