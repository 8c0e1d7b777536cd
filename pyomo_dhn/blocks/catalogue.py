"""The pipes on offer as arrays, and smooth curves that bound them from below."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import linprog

from ..case import Pipe, Settings
from .laws import pipe_heat_loss

OWN_PROPERTIES = (
    "roughness_mm",
    "max_gradient_pa_per_m",
    "max_velocity_m_per_s",
    "max_supply_c",
    "max_pressure_kpa",
)
NO_LIMIT = 1e9


@dataclass(frozen=True)
class Curve:
    """A quadratic in the diameter."""

    coefficients: tuple[float, float, float]

    @classmethod
    def under(cls, diameter: np.ndarray, values: np.ndarray, convex: bool) -> "Curve":
        """The curve that lies closest under the points."""
        powers = np.vander(diameter, 3, increasing=True)
        weights = -(powers / np.maximum(values, 1e-3 * values.max() + 1e-12)[:, None]).sum(axis=0)
        last = (0, 0) if len(set(diameter)) < 3 else (0 if convex else None, None)
        slope = (0, 0 if len(set(diameter)) < 2 else None)
        constant, linear, square = linprog(
            weights, powers, values, bounds=[(0, None), slope, last]
        ).x.tolist()
        return cls((constant * (1 - 1e-12), linear, square))

    def __call__(self, diameter: Any) -> Any:
        constant, linear, square = self.coefficients
        return constant + diameter * (linear + square * diameter)

    def slope(self, diameter: Any) -> Any:
        return self.coefficients[1] + 2 * self.coefficients[2] * diameter


class Catalogue:
    """By rising diameter."""

    def __init__(self, pipes: tuple[Pipe, ...], settings: Settings) -> None:
        self.pipes = pipes
        self.names = [pipe.name for pipe in pipes]
        self.diameter = np.array([pipe.inner_diameter_m for pipe in pipes])
        self.price = np.array([pipe.cost_per_m for pipe in pipes])
        self.loss = np.array([pipe_heat_loss(pipe, settings) for pipe in pipes])

        #: The properties that some pipe states for itself, with NaN for the others.
        stated = {name: np.array([getattr(pipe, name) for pipe in pipes], float) for name in OWN_PROPERTIES}
        self.own = {name: values for name, values in stated.items() if not np.isnan(values).all()}

    def properties(self, name: str, default: float | None) -> np.ndarray:
        """One of `OWN_PROPERTIES` for each pipe."""
        return np.nan_to_num(self.own.get(name, np.nan * self.diameter), nan=default or NO_LIMIT)

    def suit(self, kind: str | None) -> np.ndarray:
        """Which pipes may be laid on an arc of this kind."""
        return np.array([pipe.use != ("main" if kind == "service" else "service") for pipe in self.pipes])

    @cached_property
    def price_curve(self) -> Curve:
        return Curve.under(self.diameter, self.price, convex=True)

    @cached_property
    def loss_curve(self) -> Curve:
        return Curve.under(self.diameter, self.loss, convex=False)

    def find(self, diameter: float, price: float | None = None, loss: float | None = None) -> int:
        """The pipe of this diameter, or -1. Among several, the one nearest in heat loss and price."""
        same = np.flatnonzero(abs(self.diameter - diameter) <= 1e-9)
        if len(same) < 2:
            return int(same[0]) if len(same) else -1
        return int(
            min(same, key=lambda k: (abs(self.loss[k] - (loss or 0)), abs(self.price[k] - (price or 0))))
        )

    def interpolate(self, diameter: float) -> tuple[float, float]:
        """Price and heat loss of a size that is not on offer."""
        price, loss = (
            float(np.interp(diameter, self.diameter, values)) for values in (self.price, self.loss)
        )
        return max(price, self.price_curve(diameter)), max(loss, self.loss_curve(diameter))
