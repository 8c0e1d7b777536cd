"""The pipes on offer as arrays, and smooth curves that bound them from below."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import linprog

from ..case import Pipe, Settings
from .laws import pipe_heat_loss

#: What a pipe may state for itself, in place of the setting of the same name.
OWN_PROPERTIES = (
    "roughness_mm",
    "max_gradient_pa_per_m",
    "max_velocity_m_per_s",
    "max_supply_c",
    "max_pressure_kpa",
)
#: Stands for a limit that is not set, where a number is needed.
NO_LIMIT = 1e9
#: Diameters that differ by no more than this are the same.
_SAME_DIAMETER_M = 1e-9


@dataclass(frozen=True)
class Curve:
    """A quadratic in the diameter."""

    coefficients: tuple[float, float, float]

    @classmethod
    def under(cls, diameter: np.ndarray, values: np.ndarray, convex: bool) -> "Curve":
        """The curve that lies closest under the points.

        A linear program maximizes Σ curve(d) / value, subject to curve(d) ≤ value at each point. The constant and
        the linear coefficient are not negative, and nor is the square's if the curve is to be convex.
        """
        powers = np.vander(diameter, 3, increasing=True)
        divisor = np.maximum(values, 1e-3 * values.max() + 1e-12)  # a value may be zero
        objective = -(powers / divisor[:, None]).sum(axis=0)

        # Two diameters determine no more than a line, and one a constant.
        distinct = len(set(diameter))
        zero = (0, 0)
        not_negative = (0, None)
        curvature = not_negative if convex else (None, None)
        bounds = [
            not_negative,
            not_negative if distinct >= 2 else zero,
            curvature if distinct >= 3 else zero,
        ]
        solution = linprog(objective, A_ub=powers, b_ub=values, bounds=bounds)
        constant, linear, square = solution.x.tolist()
        lowered = constant * (1 - 1e-12)  # so that rounding leaves the curve under the points
        return cls(coefficients=(lowered, linear, square))

    def __call__(self, diameter: Any) -> Any:
        constant, linear, square = self.coefficients
        return constant + diameter * (linear + square * diameter)

    def slope(self, diameter: Any) -> Any:
        _, linear, square = self.coefficients
        return linear + 2 * square * diameter


class Catalogue:
    """The pipes by rising diameter. A size is a position in these arrays."""

    def __init__(self, pipes: tuple[Pipe, ...], settings: Settings) -> None:
        self.pipes = pipes
        self.names = [pipe.name for pipe in pipes]
        self.diameter = np.array([pipe.inner_diameter_m for pipe in pipes])
        self.price = np.array([pipe.cost_per_m for pipe in pipes])
        self.loss = np.array([pipe_heat_loss(pipe, settings) for pipe in pipes])

        stated = {name: np.array([getattr(pipe, name) for pipe in pipes], float) for name in OWN_PROPERTIES}
        #: The properties that some pipe states for itself, with NaN for the others.
        self.own = {name: values for name, values in stated.items() if not np.isnan(values).all()}

    def properties(self, name: str, default: float | None) -> np.ndarray:
        """One of `OWN_PROPERTIES` for each pipe: its own, else the default, else `NO_LIMIT`."""
        stated = self.own.get(name, np.full(len(self.pipes), np.nan))
        return np.nan_to_num(stated, nan=default or NO_LIMIT)

    def suit(self, kind: str | None, prescribed: str | None = None) -> np.ndarray:
        """Which pipes may be laid on an arc of this kind. One that is prescribed is the only one, whatever its use."""
        if prescribed is not None:
            return np.array([name == prescribed for name in self.names])
        other_use = "main" if kind == "service" else "service"
        return np.array([pipe.use != other_use for pipe in self.pipes])

    @cached_property
    def price_curve(self) -> Curve:
        return Curve.under(self.diameter, self.price, convex=True)

    @cached_property
    def loss_curve(self) -> Curve:
        return Curve.under(self.diameter, self.loss, convex=False)

    def find(self, diameter: float, price: float | None = None, loss: float | None = None) -> int | None:
        """The size of this diameter, if there is one. Among several, the nearest in heat loss, and then in price."""
        sizes = np.flatnonzero(abs(self.diameter - diameter) <= _SAME_DIAMETER_M)
        if not len(sizes):
            return None
        if len(sizes) == 1:
            return int(sizes[0])

        def distance(size: int) -> tuple[float, float]:
            return abs(self.loss[size] - (loss or 0)), abs(self.price[size] - (price or 0))

        return min(map(int, sizes), key=distance)

    def interpolate(self, diameter: float) -> tuple[float, float]:
        """Price and heat loss of a size that is not on offer. Neither lies under its curve."""
        price = float(np.interp(diameter, self.diameter, self.price))
        loss = float(np.interp(diameter, self.diameter, self.loss))
        return max(price, self.price_curve(diameter)), max(loss, self.loss_curve(diameter))
