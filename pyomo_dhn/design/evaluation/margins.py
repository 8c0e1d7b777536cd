"""How far one layout's pressures are from their limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...engine.partial import Partial
from ...engine.program import Floats, Ints, Program
from ...engine.rows import Rows
from .topology import Topology

#: In kPa, the margin that is kept so that rounding breaks no limit.
INSIDE = 1e-7


@dataclass(frozen=True)
class Gauge:
    """The limits on gauge pressures of one kind, where there is water."""

    program: Program
    rows: Rows
    by_static: float  # what a kPa more of static pressure takes from the margin
    by_dp: float  # the same for the pressure difference
    point: Ints  # per row
    pump: Partial  # behind which it holds
    static: Ints  # the column of its zone's static pressure
    rating: Partial  # the column of its pipe's rating, if the row is a share of that
    kpa: Floats

    @property
    def is_ceiling(self) -> bool:
        return self.by_static > 0

    def spare(self, x: Floats) -> Floats:
        """In kPa."""
        unit = self.kpa * self.rating.read(x, otherwise=1.0)
        return unit * self.program.slack(self.rows.rows, self.rows.values(x))


class Margins:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._district = topology.district
        self._all = topology.district.pressure_rows

    def needed_dp(self, x: Floats) -> Floats:
        """The least pressure difference that each point may have, in kPa."""
        district = self._district
        plants = district.plants
        dp = district.points.dp
        rows, point, kpa = self._needs
        needed = np.maximum(district.bounds.lower[dp], 0.0)
        spare = kpa * district.program.slack(rows.rows, rows.values(x))
        np.maximum.at(needed, point, x[dp[point]] - spare)
        free = ~district.program.fixed[plants.head]
        np.maximum.at(needed, plants.point[free], district.bounds.lower[plants.head[free]])
        return needed

    @cached_property
    def _needs(self) -> tuple[Rows, Ints, Floats]:
        needs = self._all.needs
        drawing = self._topology.drawing[needs.load]
        point = self._district.loads.point[needs.load[drawing]]
        return Rows(self._district.program, needs.rows[drawing]), point, needs.kpa[drawing]

    @cached_property
    def gauges(self) -> list[Gauge]:
        district = self._district
        wet = self._topology.wet
        found = []
        for kind in self._all.gauges:
            applies = wet[kind.first] & wet[kind.second]
            if applies.any():
                gauge = Gauge(
                    program=district.program,
                    rows=Rows(district.program, kind.rows[applies]),
                    by_static=kind.by_static,
                    by_dp=kind.by_dp,
                    point=kind.first[applies],
                    pump=kind.pump[applies],
                    static=district.points.static[kind.first[applies]].numbers,
                    rating=kind.rating[applies],
                    kpa=kind.kpa[applies],
                )
                found.append(gauge)
        return found
