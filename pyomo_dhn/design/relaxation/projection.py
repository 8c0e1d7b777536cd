"""The multi-level projection and the penalized pipe cost: equations 23 to 25, with their slopes."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...blocks.arc import NO_PIPE_M
from ...blocks.catalogue import Catalogue
from ...engine.program import Floats


@dataclass(frozen=True)
class Stage:
    gamma: float  # sharpness of the aggregate
    chi: float  # steepness of the projection onto sizes
    upsilon: float  # from a linear cost (0) to the catalogue's (1)
    omega: float  # steepness of the steps in cost


def heaviside(value: Floats, threshold: float, steepness: float) -> tuple[Floats, Floats]:
    """Equation 23 on [0, 1]. As printed it is 0/0 at zero steepness, where its limit is the identity."""
    if steepness < 1e-6:
        return value, np.ones_like(value)
    below, curve = np.tanh(steepness * threshold), np.tanh(steepness * (value - threshold))
    height = below + np.tanh(steepness * (1 - threshold))
    return (below + curve) / height, steepness * (1 - curve**2) / height


def staircase(
    d: Floats, knots: Floats, levels: Floats, threshold: float, steepness: float
) -> tuple[Floats, Floats]:
    """One smoothed step between each pair of knots."""
    k = np.clip(np.searchsorted(knots, d) - 1, 0, len(knots) - 2)
    width, rise = np.diff(knots)[k], np.diff(levels)[k]
    step, slope = heaviside((d - knots[k]) / width, threshold, steepness)
    return levels[k] + rise * step, rise / width * slope


def levels(catalogue: Catalogue) -> tuple[Floats, Floats]:
    """Diameters and prices, beginning with no pipe at no cost."""
    order = np.lexsort((catalogue.price, catalogue.diameter))
    diameter, first = np.unique(catalogue.diameter[order], return_index=True)
    return np.r_[min(NO_PIPE_M, diameter[0] / 2), diameter], np.r_[0.0, catalogue.price[order[first]]]


def project(d: Floats, knots: Floats, chi: float) -> tuple[Floats, Floats]:
    """Equation 24. The bounds keep `d` at or below the largest size, so its last branch is not needed."""
    return staircase(d, knots, knots, 0.5, chi)


def penalized_price(
    d: Floats, knots: Floats, prices: Floats, upsilon: float, omega: float
) -> tuple[Floats, Floats]:
    """Equation 25, its linear part corrected to run from no pipe to the largest.

    The first step, the trench, is not cut off at the smallest size. While `omega` is small it then spans
    several sizes, so that mains, too, gain from giving up their flow to a neighbour.
    """
    stepped, slope = staircase(d, knots, np.maximum(prices - prices[1], 0), 0.0, omega)
    steepness = omega / (knots[1] - knots[0])
    trench = np.tanh(steepness * (d - knots[0]))
    stepped, slope = stepped + prices[1] * trench, slope + prices[1] * steepness * (1 - trench**2)
    rate = prices[-1] / (knots[-1] - knots[0])
    return upsilon * stepped + (1 - upsilon) * rate * (d - knots[0]), upsilon * slope + (1 - upsilon) * rate


class Projected:
    """Coordinates for IPOPT: scaled logarithms of diameters, which give diameter, price and heat loss."""

    def __init__(
        self, catalogue: Catalogue, stage: Stage, start: Floats, lower: Floats, upper: Floats, scale: Floats
    ) -> None:
        self._catalogue, self._stage, self.scale = catalogue, stage, scale
        self._knots, self._prices = levels(catalogue)
        self.start, self.lower, self.upper = (
            np.log(d) / scale for d in (start.clip(lower, upper), lower, upper)
        )

    def controls(self, z: Floats) -> tuple[Floats, sp.csr_matrix]:
        raw, stage, knots = np.exp(z * self.scale), self._stage, self._knots
        diameter, slope = project(raw, knots, stage.chi)
        slope = slope * raw * self.scale  # equation 27
        price, price_slope = penalized_price(diameter, knots, self._prices, stage.upsilon, stage.omega)
        # Heat loss has to vanish with the pipe too.
        rate = 2 / (knots[1] - knots[0])
        presence, curve = np.tanh(rate * (diameter - knots[0])), self._catalogue.loss_curve
        loss_slope = curve.slope(diameter) * presence + curve(diameter) * rate * (1 - presence**2)
        slopes = np.r_[slope, price_slope * slope, loss_slope * slope]
        chain = sp.csr_matrix(
            (slopes, np.tile(np.arange(len(z)), 3), np.arange(len(slopes) + 1)), (len(slopes), len(z))
        )
        return np.r_[diameter, price, curve(diameter) * presence], chain
