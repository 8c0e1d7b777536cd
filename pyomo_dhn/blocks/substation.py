"""How much a substation cools its water. Each law takes Pyomo expressions, numbers and arrays alike.

`share` is the heat over that which the substation is sized for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import laws

#: Halvings that find a radiator's drop.
BISECTIONS = 40
#: Rounds off the corner where the supply is no warmer than the return can be, in K.
CORNER_K = 1e-3


@dataclass(frozen=True)
class Radiators:
    """heat = ξ · LMTD(supply, return, room)ⁿ, with ξ from the design point: equations 10 and 29."""

    room_c: Any
    design_supply_c: Any
    design_return_c: Any
    exponent: Any

    @property
    def design_drop_k(self) -> Any:
        return self.design_supply_c - self.design_return_c

    def mean_excess(self, share: Any) -> Any:
        """The logarithmic mean of their temperature over the room's."""
        at_design = laws.log_mean_excess(self.design_supply_c, self.design_return_c, self.room_c)
        return laws.radiator_mean_excess(share, at_design, self.exponent)

    def mismatch(self, supply_c: Any, drop_k: Any, share: Any) -> Any:
        """In K, and zero where the law holds."""
        return supply_c - self.room_c - laws.radiator_supply_excess(drop_k, self.mean_excess(share))

    def drop_at(self, supply_c: Any, share: Any) -> Any:
        """For arrays, by bisection."""
        excess = supply_c - self.room_c
        mean_excess = self.mean_excess(share)
        low = np.zeros(len(excess))
        high = np.maximum(excess, 1e-9)
        for _ in range(BISECTIONS):
            drop = (low + high) / 2
            with np.errstate(divide="ignore"):  # water no warmer than the room
                could_cool_more = laws.radiator_supply_excess(drop, mean_excess) < excess
            low = np.where(could_cool_more, drop, low)
            high = np.where(could_cool_more, high, drop)
        return high

    def coldest_supply_c(self, share: Any) -> Any:
        """Water has to be warmer than this, however much of it flows."""
        return self.room_c + self.mean_excess(share)

    def coldest_mean_c(self, share: Any) -> Any:
        """A floor on the mean of supply and return. An arithmetic mean is never below the logarithmic one."""
        return self.room_c + self.mean_excess(share)


@dataclass(frozen=True)
class FixedReturn:
    """The water leaves at `return_c`."""

    return_c: Any
    design_supply_c: Any

    @property
    def design_return_c(self) -> Any:
        return self.return_c

    @property
    def design_drop_k(self) -> Any:
        return self.design_supply_c - self.return_c

    def mismatch(self, supply_c: Any, drop_k: Any, share: Any) -> Any:
        return supply_c - drop_k - self.return_c

    def drop_at(self, supply_c: Any, share: Any) -> Any:
        return supply_c - self.return_c

    def smooth_drop_at(self, supply_c: Any) -> Any:
        """Never negative, for an optimizer that may pass through water that is too cold."""
        return laws.positive_part(supply_c - self.return_c, CORNER_K)

    def coldest_supply_c(self, share: Any) -> Any:
        return self.return_c

    def coldest_mean_c(self, share: Any) -> Any:
        return self.return_c


@dataclass(frozen=True)
class FixedDrop:
    """The water cools by `drop_k`, and has to stay warmer than the room."""

    drop_k: Any
    room_c: Any
    design_return_c: Any  # only a guess for what lies upstream

    @property
    def design_drop_k(self) -> Any:
        return self.drop_k

    def mismatch(self, supply_c: Any, drop_k: Any, share: Any) -> Any:
        return drop_k - self.drop_k

    def drop_at(self, supply_c: Any, share: Any) -> Any:
        return self.drop_k

    def smooth_drop_at(self, supply_c: Any) -> Any:
        return self.drop_k

    def coldest_supply_c(self, share: Any) -> Any:
        return self.room_c + self.drop_k

    def coldest_mean_c(self, share: Any) -> Any:
        return self.room_c + self.drop_k / 2


Substation = Radiators | FixedReturn | FixedDrop
