"""The catalogue of pipes that a design chooses from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from .checks import check_case
from .errors import InputError, shown
from .settings import Settings
from .text import canonical
from .twin import Twin


@dataclass(frozen=True)
class Pipe:
    """One size. The cost is for both pipes, laid; the heat loss is for one pipe."""

    name: str
    inner_diameter_m: float
    cost_per_m: float
    casing_diameter_m: float | None = None
    heat_loss_w_per_mk: float | None = None
    roughness_mm: float | None = None  # this and the next two replace the case's value
    max_gradient_pa_per_m: float | None = None
    max_velocity_m_per_s: float | None = None
    max_supply_c: float | None = None
    use: str | None = None  # "main" or "service", or None for either
    max_pressure_kpa: float | None = None  # its rating, as a gauge pressure
    outer_diameter_m: float | None = None  # this and the next only for two pipes in one casing
    twin_spacing_m: float | None = None

    @property
    def twin(self) -> Twin | None:
        if self.outer_diameter_m and self.twin_spacing_m and self.casing_diameter_m:
            return Twin(self.outer_diameter_m, self.twin_spacing_m, self.casing_diameter_m)
        return None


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


# Nominal size, then in millimetres the series 1 casing of EN 15698 and the gap between the two steel pipes.
_TWIN = {20: (125, 19), 25: (140, 19), 32: (160, 19), 40: (160, 19), 50: (200, 20), 65: (225, 20), 80: (250, 25),
         100: (315, 25), 125: (400, 30), 150: (450, 40), 200: (560, 45)}  # fmt: skip
# In millimetres, the outer diameter and wall of PE-X in SDR 11, and a usual casing.
_PLASTIC = ((25, 2.3, 75), (32, 2.9, 75), (40, 3.7, 90), (50, 4.6, 110), (63, 5.8, 125), (75, 6.8, 140),
            (90, 8.2, 160), (110, 10.0, 180), (125, 11.4, 180), (160, 14.6, 250))  # fmt: skip
PLASTIC_RATING_KPA = 600.0
_TWIN_PRICE, _PLASTIC_PRICE = 0.9, 0.75  # over that of a pair of steel pipes


def _twin(size: int, outer_mm: float, wall_mm: float) -> Pipe:
    """Its loss is that for the default insulation, ground and depth, until a case gives others."""
    casing_mm, gap_mm = _TWIN[size]
    single = _indicative(size, outer_mm, wall_mm, casing_mm)
    twin = Twin(round(outer_mm / 1e3, 4), round((outer_mm + gap_mm) / 1e3, 4), casing_mm / 1e3)
    return replace(
        single,
        name=f"DN{size} twin",
        cost_per_m=round(_TWIN_PRICE * single.cost_per_m, -1),
        heat_loss_w_per_mk=twin.loss(Settings()),
        outer_diameter_m=twin.outer_diameter_m,
        twin_spacing_m=twin.spacing_m,
    )


def _plastic(outer_mm: int, wall_mm: float, casing_mm: float) -> Pipe:
    steel = _indicative(outer_mm, outer_mm, wall_mm, casing_mm)
    return replace(
        steel,
        name=f"PEX {outer_mm}",
        cost_per_m=round(_PLASTIC_PRICE * steel.cost_per_m, -1),
        roughness_mm=0.007,
        max_supply_c=80.0,
        max_pressure_kpa=PLASTIC_RATING_KPA,
    )


CATALOGUES = {
    "steel": DEFAULT_PIPES,
    "steel-twin": tuple(_twin(*size[:3]) for size in _EN_253 if size[0] in _TWIN),
    "plastic": tuple(_plastic(*size) for size in _PLASTIC),
}


def built_in(names: str) -> list[Pipe] | None:
    """The catalogues of these names, which have commas between them. None if any is unknown."""
    keys = dict.fromkeys(canonical(name).replace("_", "-") for name in names.split(","))
    return [pipe for key in keys for pipe in CATALOGUES[key]] if keys.keys() <= CATALOGUES.keys() else None


def has_built_in(pipes: Iterable[Pipe]) -> bool:
    """Whether these include a built-in catalogue at its indicative prices, which are euros."""

    def offers(listed: Iterable[Pipe]) -> set[tuple[str, float, float]]:
        return {(pipe.name, pipe.inner_diameter_m, pipe.cost_per_m) for pipe in listed}

    own = offers(pipes)
    return any(own >= offers(listed) for listed in CATALOGUES.values())


def with_twin_losses(frame: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """A valid table of pipes, in which each twin pipe has the heat loss that these settings give it."""
    losses = {pipe.name: pipe.twin.loss(settings) for pipe in catalogue(frame) if pipe.twin}
    own = frame["name"].map(losses).astype(float)
    return frame.assign(heat_loss_w_per_mk=own.fillna(frame["heat_loss_w_per_mk"]))


def pipe_frame(pipes: pd.DataFrame | Iterable[Any]) -> pd.DataFrame:
    """The pipes as a table, not yet validated."""
    if isinstance(pipes, str):
        if (named := built_in(pipes)) is None:
            raise InputError(
                f"pipes: the built-in catalogues are {', '.join(CATALOGUES)}, not {shown(pipes)}"
            )
        pipes = named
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
