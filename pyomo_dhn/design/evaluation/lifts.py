"""What pumps could add to the pressure difference, and at what cost: the blocks', and those that users write."""

from dataclasses import dataclass, fields

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints
from ...engine.rows import Rows
from .boosting import installed_in, power_per_kpa
from .operation import Design

#: In kPa, the most by which a lift that the user wrote is taken to change at once.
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
    parts = _of_pumps(design, x, by_column), _of_own_laws(design, x, by_column)
    return Lifts(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Lifts)))


def _range(design: Design, x: Floats, columns: Ints) -> Floats:
    """A row of lower and one of upper bounds. What the layout holds stays as it is."""
    lower, upper = design.district.bounds
    return np.where(np.isin(columns, design.layout.controls), [lower[columns], upper[columns]], x[columns])


def _of_pumps(design: Design, x: Floats, by_column: Floats) -> Lifts:
    """One that is not installed can lift only if the operation may install it."""
    district, pumps, boosting = design.district, design.district.pumps, design.layout.boosting
    installed = installed_in(district, x)
    chosen = boosting.chosen if boosting else np.zeros(0, bool)
    least, most = _range(design, x, pumps.lift) * (installed | chosen)
    fixed = boosting.prices(x)[pumps.installed] * chosen if boosting else np.zeros(0)
    return Lifts(
        pumps.link,
        now=installed * x[pumps.lift] * abs(laws.direction(x[district.links.flow[pumps.link]])),
        least=least,
        most=most,
        price=by_column[pumps.lift].clip(min=0),
        rating=(by_column[pumps.rated] * power_per_kpa(district, x)).clip(min=0),
        fixed=fixed.clip(min=0),
    )


def _of_own_laws(design: Design, x: Floats, by_column: Floats) -> Lifts:
    """The lift is taken as gain · u, for the control u in the link's equation."""
    link, rows, columns = design.district.own_lifts
    gain, none = _gains(design, x, link, rows, columns), np.zeros(len(link))
    per_kpa = np.divide(1, gain, out=none.copy(), where=gain != 0)
    now, reach = gain * x[columns], MOST_LIFT_KPA * abs(per_kpa)
    ends = gain * _range(design, x, columns).clip(x[columns] - reach, x[columns] + reach)
    least = np.maximum(ends.min(axis=0), np.minimum(now, 0))
    return Lifts(link, now, least, ends.max(axis=0), (by_column[columns] * per_kpa).clip(min=0), none, none)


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
