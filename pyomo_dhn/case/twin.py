"""Heat flows of two pipes in one buried casing, by Wallentén's (1991) multipole formulas of first order.

Their sum and their difference are two problems. With both pipes at one temperature, each loses `loss` to the
ground. With the one as much above their mean as the other is below, `exchange` passes between them.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import log, pi

from .settings import Settings


@dataclass(frozen=True)
class Twin:
    outer_diameter_m: float  # of each steel pipe
    spacing_m: float  # between their centres
    casing_diameter_m: float

    def loss(self, settings: Settings) -> float:
        """Of each pipe, in W/m for each K that the mean of the two lies above the ground: 2π·λᵢ / R, with

        R = 2·(λᵢ/λg)·ln(2H/c) + ln(c²/(2e·r)) + σ·ln(c⁴/(c⁴ − e⁴)) − first order
        """
        r, e, c = self._radii
        sigma = _contrast(settings)
        span = c**4 - e**4
        ground = (
            2 * settings.insulation_w_per_mk / settings.conductivity_w_per_mk * log(2 * settings.depth_m / c)
        )
        insulation = log(c**2 / (2 * e * r)) + sigma * log(c**4 / span)
        dipole = r / (2 * e) - 2 * sigma * r * e**3 / span
        damping = 1 + (r / (2 * e)) ** 2 + sigma * (2 * r * c**2 * e / span) ** 2
        return 2 * pi * settings.insulation_w_per_mk / (ground + insulation - dipole**2 / damping)

    def exchange(self, settings: Settings) -> float:
        """From supply to return, in W/m for each K of half their difference: 2π·λᵢ / R, with

        R = ln(2e/r) + σ·ln((c² + e²)/(c² − e²)) − first order
        The terms in e/H are left out, which are under a thousandth for a buried pipe.
        """
        r, e, c = self._radii
        sigma = _contrast(settings)
        span = c**4 - e**4
        insulation = log(2 * e / r) + sigma * log((c**2 + e**2) / (c**2 - e**2))
        dipole = r / (2 * e) + 2 * sigma * r * c**2 * e / span
        damping = 1 - (r / (2 * e)) ** 2 + 2 * sigma * r**2 * c**2 * (c**4 + e**4) / span**2
        return 2 * pi * settings.insulation_w_per_mk / (insulation - dipole**2 / damping)

    @property
    def _radii(self) -> tuple[float, float, float]:
        """r of a pipe, e from the casing's centre to a pipe's, and c of the casing."""
        return self.outer_diameter_m / 2, self.spacing_m / 2, self.casing_diameter_m / 2


def _contrast(settings: Settings) -> float:
    """σ = (λᵢ − λg) / (λᵢ + λg), of the insulation and the ground."""
    insulation = settings.insulation_w_per_mk
    ground = settings.conductivity_w_per_mk
    return (insulation - ground) / (insulation + ground)
