"""The Kreisselmeier-Steinhauser aggregate (equation 22)."""

from dataclasses import dataclass

import numpy as np

from .program import Floats, Ints, Program


def kreisselmeier_steinhauser(excess: Floats, gamma: float) -> tuple[float, Floats]:
    """A smooth maximum, at most ln(n)/gamma above the true one, and its gradient."""
    worst = excess.max()
    weights = np.exp(gamma * (excess - worst))  # the largest term is taken out, or this overflows
    total = weights.sum()
    return float(worst + np.log(total) / gamma), weights / total


@dataclass(frozen=True)
class Aggregate:
    """One constraint in place of many inequalities: their smooth maximum is at most `allowance`."""

    outputs: Ints  # the output behind each side of each inequality
    slope: Floats
    offset: Floats
    gamma: float
    allowance: float = 0.0

    @classmethod
    def of(
        cls, program: Program, rows: Ints, outputs: Ints, gamma: float, allowance: float = 0.0
    ) -> "Aggregate":
        slope = np.r_[1 / program.row_scale[rows], -1 / program.row_scale[rows]]
        bound = np.r_[program.row_upper[rows], program.row_lower[rows]]
        finite = np.isfinite(bound)
        return cls(np.tile(outputs, 2)[finite], slope[finite], -(slope * bound)[finite], gamma, allowance)

    def excess(self, values: Floats) -> Floats:
        return self.slope * values[self.outputs] + self.offset

    def weights(self, by_side: Floats, outputs: int) -> Floats:
        """The gradient of ``by_side @ excess`` by so many outputs."""
        return np.bincount(self.outputs, by_side * self.slope, outputs)

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        """The constraint's value, and its gradient by the outputs."""
        value, weights = kreisselmeier_steinhauser(self.excess(values), self.gamma)
        return value - self.allowance, self.weights(weights, len(values))

    def overshoot(self, values: Floats) -> float:
        """How far the smooth maximum lies above the true one."""
        excess = self.excess(values)
        return kreisselmeier_steinhauser(excess, self.gamma)[0] - float(excess.max())
