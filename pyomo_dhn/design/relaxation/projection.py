"""The multi-level projection and the penalized pipe cost: equations 23 to 25, with their slopes."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...blocks.arc import NO_PIPE_M
from ...blocks.catalogue import Catalogue
from ...engine.program import Floats

#: Below this steepness a smoothed step is taken to be a straight line.
LEAST_STEEPNESS = 1e-6


@dataclass(frozen=True)
class Stage:
    gamma: float  # sharpness of the aggregate
    chi: float  # steepness of the projection onto sizes
    upsilon: float  # from a linear cost (0) to the catalogue's (1)
    omega: float  # steepness of the steps in cost


def heaviside(value: Floats, threshold: float, steepness: float) -> tuple[Floats, Floats]:
    """Equation 23 on [0, 1]. As printed it is 0/0 at zero steepness, where its limit is the identity."""
    if steepness < LEAST_STEEPNESS:
        return value, np.ones_like(value)
    below = np.tanh(steepness * threshold)
    above = np.tanh(steepness * (1 - threshold))
    height = below + above
    curve = np.tanh(steepness * (value - threshold))
    step = (below + curve) / height
    slope = steepness * (1 - curve**2) / height
    return step, slope


def staircase(
    d: Floats, knots: Floats, levels: Floats, threshold: float, steepness: float
) -> tuple[Floats, Floats]:
    """One smoothed step between each pair of knots, from the level at one to that at the next."""
    interval = np.clip(np.searchsorted(knots, d) - 1, 0, len(knots) - 2)
    width = np.diff(knots)[interval]
    rise = np.diff(levels)[interval]
    position = (d - knots[interval]) / width
    step, slope = heaviside(position, threshold, steepness)
    return levels[interval] + rise * step, rise / width * slope


def levels(catalogue: Catalogue) -> tuple[Floats, Floats]:
    """Diameters and prices, beginning with no pipe at no cost. Of sizes with one diameter, the cheapest counts."""
    order = np.lexsort((catalogue.price, catalogue.diameter))
    diameters, cheapest = np.unique(catalogue.diameter[order], return_index=True)
    prices = catalogue.price[order[cheapest]]
    no_pipe = min(NO_PIPE_M, diameters[0] / 2)
    return np.r_[no_pipe, diameters], np.r_[0.0, prices]


def project(d: Floats, knots: Floats, chi: float) -> tuple[Floats, Floats]:
    """Equation 24. The bounds keep `d` at or below the largest size, so its last branch is not needed."""
    return staircase(d, knots, levels=knots, threshold=0.5, steepness=chi)


def penalized_price(
    d: Floats, knots: Floats, prices: Floats, upsilon: float, omega: float
) -> tuple[Floats, Floats]:
    """Equation 25, its linear part corrected to run from no pipe to the largest."""
    stepped, stepped_slope = _stepped_price(d, knots, prices, omega)
    linear_slope = prices[-1] / (knots[-1] - knots[0])
    price = upsilon * stepped + (1 - upsilon) * linear_slope * (d - knots[0])
    slope = upsilon * stepped_slope + (1 - upsilon) * linear_slope
    return price, slope


def _stepped_price(d: Floats, knots: Floats, prices: Floats, omega: float) -> tuple[Floats, Floats]:
    """The catalogue's prices, with smoothed steps.

    The first step, the trench, is not cut off at the smallest size. While `omega` is small it then spans
    several sizes, so that mains, too, gain from giving up their flow to a neighbour.
    """
    trench_price = prices[1]
    surcharges = np.maximum(prices - trench_price, 0)
    surcharge, surcharge_slope = staircase(d, knots, levels=surcharges, threshold=0.0, steepness=omega)
    steepness = omega / (knots[1] - knots[0])
    trench = np.tanh(steepness * (d - knots[0]))
    price = surcharge + trench_price * trench
    slope = surcharge_slope + trench_price * steepness * (1 - trench**2)
    return price, slope


class Projected:
    """Coordinates for IPOPT: scaled logarithms of diameters, which give diameter, price and heat loss."""

    def __init__(
        self,
        catalogue: Catalogue,
        stage: Stage,
        start: Floats,
        lower: Floats,
        upper: Floats,
        scale: Floats,
        digging: Floats | float = 0.0,
    ) -> None:
        self._digging = digging
        self._catalogue = catalogue
        self._stage = stage
        self._knots, self._prices = levels(catalogue)
        self.scale = scale
        self.start = np.log(start.clip(lower, upper)) / scale
        self.lower = np.log(lower) / scale
        self.upper = np.log(upper) / scale

    def controls(self, z: Floats) -> tuple[Floats, sp.csr_matrix]:
        """All diameters, then all prices, then all heat losses, and their Jacobian by `z`."""
        stage = self._stage
        unprojected = np.exp(z * self.scale)
        diameter, projection_slope = project(unprojected, self._knots, stage.chi)
        price, price_slope = penalized_price(diameter, self._knots, self._prices, stage.upsilon, stage.omega)
        if np.any(self._digging):  # a price that is the same for every size
            is_dug = np.sign(self._knots - self._knots[0])
            share, share_slope = penalized_price(diameter, self._knots, is_dug, stage.upsilon, stage.omega)
            price = price + self._digging * share
            price_slope = price_slope + self._digging * share_slope
        loss, loss_slope = self._heat_loss(diameter)

        diameter_by_z = projection_slope * unprojected * self.scale  # equation 27
        slopes = np.r_[diameter_by_z, price_slope * diameter_by_z, loss_slope * diameter_by_z]
        # Each row has one entry, in the column of its own arc.
        columns = np.tile(np.arange(len(z)), 3)
        row_starts = np.arange(len(slopes) + 1)
        jacobian = sp.csr_matrix((slopes, columns, row_starts), (len(slopes), len(z)))
        return np.r_[diameter, price, loss], jacobian

    def _heat_loss(self, diameter: Floats) -> tuple[Floats, Floats]:
        """The catalogue's, faded out below the smallest size, since it has to vanish with the pipe."""
        knots = self._knots
        curve = self._catalogue.loss_curve
        steepness = 2 / (knots[1] - knots[0])
        presence = np.tanh(steepness * (diameter - knots[0]))
        full_loss = curve(diameter)
        slope = curve.slope(diameter) * presence + full_loss * steepness * (1 - presence**2)
        return full_loss * presence, slope
