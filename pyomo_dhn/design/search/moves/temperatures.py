"""Supply temperatures that are design variables.

With the pipes given, IPOPT finds them. But other pipes suit another temperature, and no gradient shows that,
so a scan sizes the layout anew at each level.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ....engine.program import Ints
from ...evaluation.finish import settle
from ...evaluation.operation import Design
from ...problem.district import District
from ..state import Session


def free_temperatures(district: District) -> Ints:
    return district.plants.supply[np.isin(district.plants.supply, district.other_controls)]


@contextmanager
def held(district: District, columns: Ints) -> Iterator[None]:
    """Layouts made meanwhile do not have these columns among their controls."""
    before = district.program.fixed[columns]
    district.program.fixed[columns] = True
    try:
        yield
    finally:
        district.program.fixed[columns] = before


def scan_temperatures(session: Session, resize: bool) -> None:
    """Leaves the session's best design on a layout whose temperatures are free."""
    district, operator, best = session.district, session.operator, session.best
    columns = free_temperatures(district)
    if best is None or not len(columns):
        return
    low, high = (
        district.implied_bounds[0][columns].clip(min=0),
        district.implied_bounds[1][columns].clip(max=200),
    )
    # Nothing is paid for in an outage, so the hottest water is best: it needs the least pipe and pressure.
    in_outage = np.array([situation.outage_of is not None for _, situation in district.states])
    costless = np.isin(columns, district.plants.supply[in_outage[district.plants.state]])
    feed, found = best.x[district.plants.flow].clip(min=0), [best]
    cost: dict[float, tuple[float, float]] = {}

    def at_level(level: float, near: Design) -> None:
        x = near.x.copy()
        x[columns] = np.where(costless, high, low + level * (high - low))
        with held(district, columns):
            design = operator.start(near.size, x, feed, persist=False)
        if design is not None:
            found.append(settle(operator, design))
        cost[level] = (np.inf, np.inf) if design is None else found[-1].point.rank

    # Each round looks more closely around the best level so far.
    count = 9 if len(district.points.node) < 2500 else 5
    first, last = 0.0, 1.0
    for _ in range(3 if count == 9 else 2) if resize else ():
        for level in np.linspace(last, first, count).round(9).tolist():
            if level not in cost and not session.options.expired:
                at_level(level, min(found, key=lambda design: design.point.rank))
        centre, step = min(cost, key=cost.__getitem__, default=0.5), (last - first) / (count - 1)
        first, last = max(centre - step, 0.0), min(centre + step, 1.0)

    session.best = None
    for design in sorted(found, key=lambda design: design.point.rank)[: count // 2]:
        freed = operator.start(design.size, design.x, None)
        if freed is not None and resize:
            freed = settle(operator, freed)
        session.offer(design if freed is None else freed, "supply temperatures")
