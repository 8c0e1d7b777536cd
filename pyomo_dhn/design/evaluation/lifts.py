"""What pumps could add to the pressure difference, and at what cost: the blocks', and those that users write."""

from dataclasses import dataclass

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints
from ...engine.rows import Rows
from .boosting import power_per_kpa
from .design import Design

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

    def followed_by(self, other: "Lifts") -> "Lifts":
        return Lifts(
            link=np.concatenate([self.link, other.link]),
            now=np.concatenate([self.now, other.now]),
            least=np.concatenate([self.least, other.least]),
            most=np.concatenate([self.most, other.most]),
            price=np.concatenate([self.price, other.price]),
            rating=np.concatenate([self.rating, other.rating]),
            fixed=np.concatenate([self.fixed, other.fixed]),
        )


def lifts(design: Design, x: Floats, by_column: Floats) -> Lifts:
    """`by_column` has the objective's total derivative by each control."""
    return _of_pumps(design, x, by_column).followed_by(_of_own_laws(design, x, by_column))


def _bounds(design: Design, x: Floats, columns: Ints) -> tuple[Floats, Floats]:
    """The lower and the upper bounds of these columns. What the layout holds stays as it is."""
    lower, upper = design.district.bounds
    free = np.isin(columns, design.layout.equations.controls)
    return np.where(free, lower[columns], x[columns]), np.where(free, upper[columns], x[columns])


def _of_pumps(design: Design, x: Floats, by_column: Floats) -> Lifts:
    """One that is not installed can lift only if the operation may install it."""
    district = design.district
    pumps = district.pumps
    boosting = design.layout.rules.boosting
    if boosting is None:  # the blocks have no pumps
        may_install = np.zeros(0, bool)
        fixed = np.zeros(0)
    else:
        may_install = boosting.chosen
        fixed = pumps.installed.read(boosting.prices(x), otherwise=0.0) * may_install

    installed = pumps.installed_in(x)
    may_lift = installed | may_install
    lower, upper = _bounds(design, x, pumps.lift)
    gain = abs(laws.direction(x[district.links.flow[pumps.link]]))
    rating = pumps.rated.read(by_column, otherwise=0.0) * power_per_kpa(district, x)
    return Lifts(
        link=pumps.link,
        now=installed * x[pumps.lift] * gain,
        least=lower * may_lift,
        most=upper * may_lift,
        price=by_column[pumps.lift].clip(min=0),
        rating=rating.clip(min=0),
        fixed=fixed.clip(min=0),
    )


def _of_own_laws(design: Design, x: Floats, by_column: Floats) -> Lifts:
    """The lift is taken as gain · u, for the control u in the link's equation."""
    link, rows, columns = design.district.own_lifts
    control = x[columns]
    gain = _gains(design, x, link, rows, columns)
    control_per_kpa = np.divide(1, gain, out=np.zeros(len(link)), where=gain != 0)
    reach = MOST_LIFT_KPA * abs(control_per_kpa)
    reach[np.isin(columns, design.district.gates.shut_in(x))] = 0.0

    lower, upper = _bounds(design, x, columns)
    lift_at_lower = gain * lower.clip(control - reach, control + reach)
    lift_at_upper = gain * upper.clip(control - reach, control + reach)
    now = gain * control
    least = np.minimum(lift_at_lower, lift_at_upper)
    return Lifts(
        link=link,
        now=now,
        least=np.maximum(least, np.minimum(now, 0)),  # it throttles no more than it does today
        most=np.maximum(lift_at_lower, lift_at_upper),
        price=(by_column[columns] * control_per_kpa).clip(min=0),
        rating=np.zeros(len(link)),
        fixed=np.zeros(len(link)),
    )


def _gains(design: Design, x: Floats, link: Ints, rows: Ints, controls: Ints) -> Floats:
    """The kPa downstream for each unit of a control u in a link's equation r: −(∂r/∂u) / (∂r/∂dp)."""
    if not len(link):
        return np.zeros(0)
    district = design.district
    links = district.links
    forward = x[links.flow[link]] >= 0
    downstream = np.where(forward, links.second[link], links.first[link])
    columns, position = np.unique(np.r_[controls, district.points.dp[downstream]], return_inverse=True)
    control_position, dp_position = np.split(position, 2)

    jacobian = Rows(district.program, rows, columns).jacobian(x)
    each_row = np.arange(len(link))
    by_control = np.asarray(jacobian[each_row, control_position]).ravel()
    by_dp = np.asarray(jacobian[each_row, dp_position]).ravel()
    return np.divide(-by_control, by_dp, out=np.zeros(len(link)), where=by_dp != 0)
