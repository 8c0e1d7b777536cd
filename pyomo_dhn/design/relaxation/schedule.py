"""The continuation parameters, stage by stage."""

from dataclasses import dataclass

import numpy as np

from ...case import InputError
from ...engine.program import Floats
from .projection import Stage


@dataclass(frozen=True)
class Schedule:
    """How the continuation parameters of equation 26 rise, each from its first to its last value.

    ``gamma`` sharpens the aggregated constraint, ``chi`` the projection onto sizes, and ``omega`` the steps in
    cost. They grow geometrically. ``upsilon`` blends a linear cost into the catalogue's, and gets there in
    the first half of the stages. IPOPT takes at most ``iterations`` steps in each stage.
    """

    stages: int = 20
    gamma: tuple[float, float] = (30.0, 1e5)
    chi: tuple[float, float] = (0.0, 100.0)
    upsilon: tuple[float, float] = (0.0, 1.0)
    omega: tuple[float, float] = (0.0, 100.0)
    iterations: int = 60

    def __post_init__(self) -> None:
        if self.stages < 1 or self.iterations < 1:
            raise InputError("a schedule needs at least one stage and one iteration")
        if min(self.gamma) <= 0 or min(*self.chi, *self.upsilon, *self.omega) < 0 or max(self.upsilon) > 1:
            raise InputError("a schedule needs gamma > 0, chi >= 0, omega >= 0, and upsilon from 0 to 1")

    def values(self) -> list[Stage]:
        progress = np.linspace(0, 1, self.stages)
        gamma = _geometric(self.gamma, progress)
        chi = _geometric(self.chi, progress**4)  # the projection freezes the layout, so it comes last
        upsilon = np.interp(progress, (0, 0.5), self.upsilon)
        omega = _geometric(self.omega, progress**2)
        return [
            Stage(gamma=float(gamma[k]), chi=float(chi[k]), upsilon=float(upsilon[k]), omega=float(omega[k]))
            for k in range(self.stages)
        ]


def _geometric(ends: tuple[float, float], progress: Floats) -> Floats:
    """From one end to the other as `progress` goes from 0 to 1. It is geometric in 1 + value, so an end may be 0."""
    logarithm = np.interp(progress, (0, 1), np.log1p(ends))
    return np.expm1(logarithm)
