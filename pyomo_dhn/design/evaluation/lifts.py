"""What pumps could add to the pressure difference, and at what cost: the blocks', and those that users write."""

from dataclasses import dataclass

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from .boosting import installed_in, power_per_kpa
from .operation import Design

#: In kPa, for a lift without a bound.
MOST_LIFT_KPA = 2500.0


@dataclass(frozen=True)
class Lifts:
    """In kPa along the flow, for each link that has a pump."""

    link: Ints
    now: Floats
    least: Floats
    most: Floats
    price: Floats  # of a kPa in this situation
    rating: Floats  # of a kPa more in the situation that sizes the pump
    fixed: Floats  # what it saves to have no lift in any situation


def lifts(design: Design, x: Floats, by_column: Floats) -> Lifts:
    """`by_column` has the objective's total derivative by each control, and a zero for column -1."""
    district, layout = design.district, design.layout
    pumps, (lower, upper) = district.pumps, district.bounds
    link, rows, columns = district.own_lifts
    gain = np.r_[np.ones(len(pumps.link)), _gains(design, x, link, rows, columns)]
    none, column = np.zeros(len(link)), np.r_[pumps.lift, columns]
    chosen: Mask = layout.boosting.chosen if layout.boosting else np.zeros(0, bool)
    there, fixed = np.r_[installed_in(district, x), none + 1], np.zeros(len(chosen))
    if chosen.any():
        switches, back = np.unique(pumps.installed[chosen], return_inverse=True)
        (still := x.copy())[pumps.lift] = 0.0
        fixed[chosen] = (
            Rows(district.program, np.zeros(1, np.intp), switches).jacobian(still).toarray()[0][back]
        )
    free = np.isin(column, layout.controls)
    ends = np.where(free, [lower[column], upper[column]], x[column]).clip(-1e12, 1e12)
    ends = (ends * gain * np.maximum(there, np.r_[chosen, none])).clip(
        -MOST_LIFT_KPA * 10, MOST_LIFT_KPA * 10
    )
    now = gain * there * x[column]
    now[: len(fixed)] *= abs(laws.direction(x[district.links.flow[pumps.link]]))
    per_kpa = np.divide(1, gain, out=np.zeros(len(gain)), where=abs(gain) > 1e-9)
    return Lifts(
        np.r_[pumps.link, link],
        now,
        np.maximum(ends.min(axis=0), np.minimum(now, 0)),
        np.minimum(ends.max(axis=0), np.where(np.isfinite(upper[column]), np.inf, now + MOST_LIFT_KPA)),
        (by_column[column] * per_kpa).clip(min=0),
        np.r_[by_column[pumps.rated] * power_per_kpa(district, x), none].clip(min=0),
        np.r_[fixed, none].clip(min=0),
    )


def _gains(design: Design, x: Floats, link: Ints, rows: Ints, columns: Ints) -> Floats:
    """The kPa downstream for each unit of a control u in a link's equation r: −(∂r/∂u) / (∂r/∂dp)."""
    if not len(link):
        return np.zeros(0)
    district, links, each = design.district, design.district.links, np.arange(len(link))
    dp = district.points.dp[np.where(x[links.flow[link]] >= 0, links.second[link], links.first[link])]
    distinct, back = np.unique(np.r_[columns, dp], return_inverse=True)
    jacobian = Rows(district.program, rows, distinct).jacobian(x)
    by_control, by_dp = (np.asarray(jacobian[each, part]).ravel() for part in np.split(back, 2))
    return np.divide(-by_control, by_dp, out=np.zeros(len(link)), where=by_dp != 0)
