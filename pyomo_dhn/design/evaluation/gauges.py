"""The limits on gauge pressures, at nodes and behind pumps."""

from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Ints, Mask, Program
from ...engine.rows import Rows
from ..problem.district import District

#: Each limit at a point and behind a pump, the kPa in a unit of its rows, and what a kPa more of static pressure
#: and of pressure difference takes from its margin.
_KINDS = (
    ("max_pressure_kpa", "max_pressure_behind_pump_kpa", 1.0, 1.0, 0.5),
    ("liquid_supply", None, 100.0, -1.0, -0.5),
    ("liquid_return", "liquid_behind_pump", 100.0, -1.0, 0.5),
)


@dataclass(frozen=True)
class Gauge:
    program: Program
    rows: Rows
    place: Ints  # per row: its point, or the number of points plus its pump's
    static: Ints  # per row, the column of its zone's static pressure
    kpa: float
    by_static: float
    by_dp: float
    rating: Ints | None = None  # for rows that are shares of their pipe's rating, the column of that

    def spare(self, x: Floats) -> Floats:
        """In kPa."""
        program, rows, values = self.program, self.rows.rows, self.rows.values(x)
        unit = self.kpa if self.rating is None else x[self.rating]
        return unit * np.minimum(program.row_upper[rows] - values, values - program.row_lower[rows])


def gauges(district: District, wet: Mask) -> list[Gauge]:
    """Those that apply where there is water."""
    links, at = district.links, district.pumps.link
    point = np.r_[np.arange(len(wet)), links.first[at]]
    filled, found = np.r_[wet, wet[links.first[at]] & wet[links.second[at]]], []
    for name, behind, kpa, by_static, by_dp in _KINDS:
        rows = np.r_[district.limits[name], district.limits[behind] if behind else np.full(len(at), -1)]
        if len(place := np.flatnonzero((rows >= 0) & filled)):
            found.append(
                Gauge(
                    district.program,
                    Rows(district.program, rows[place]),
                    place,
                    district.points.static[point[place]],
                    kpa,
                    by_static,
                    by_dp,
                )
            )
    return found + _of_pipes(district, wet)


def _of_pipes(district: District, wet: Mask) -> list[Gauge]:
    """A pipe with a pump has its highest pressure behind that."""
    links = district.links
    rows = district.limits["pipe_rating_kpa"]
    rated = np.flatnonzero((rows >= 0) & links.open & wet[links.first] & wet[links.second])
    if not len(rated):
        return []
    place = links.first.copy()
    place[district.pumps.link] = len(wet) + np.arange(len(district.pumps.link))
    gauge = Gauge(
        program=district.program,
        rows=Rows(district.program, rows[rated]),
        place=place[rated],
        static=district.points.static[links.first[rated]],
        kpa=1.0,
        by_static=1.0,
        by_dp=0.5,
        rating=district.pipes.own["max_pressure_kpa"][links.arc[rated]],
    )
    return [gauge]
