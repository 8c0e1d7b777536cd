"""Supply temperatures that are design variables.

With the pipes given, IPOPT finds them. But other pipes suit another temperature, and no gradient shows that,
so a scan sizes the layout anew at each level.
"""

from collections.abc import Iterator

import numpy as np

from ....engine.program import Ints
from ...evaluation.finish import Candidate
from ...evaluation.layout import NO_COLUMNS
from ...problem.district import District
from ..state import Search, move


def free_temperatures(district: District) -> Ints:
    return district.plants.supply[np.isin(district.plants.supply, district.other_controls)]


def _scanned(district: District) -> Ints:
    """With the set points of heat exchangers."""
    return np.r_[
        free_temperatures(district), np.intersect1d(district.plants.set_point, district.other_controls)
    ]


@move(
    "supply temperatures",
    when=lambda s: len(_scanned(s.district)) and not s.district.choices.pipes_are_given,
)
def scan_temperatures(search: Search) -> Iterator[Candidate]:
    """Each round looks more closely around the best level so far. The best few are then set free."""
    district, best, columns = search.district, search.best, _scanned(search.district)
    plants, low, high = (
        district.plants,
        district.bounds.lower[columns].clip(min=0),
        district.bounds.upper[columns].clip(max=200),
    )
    # Nothing is paid for in an outage, so the hottest water is best: it needs the least pipe and pressure.
    in_outage = np.array([situation.outage_of is not None for situation in district.situations])
    costless = np.isin(columns, plants.supply[in_outage[plants.situation]])
    feed, found, rank = best.x[plants.flow].clip(min=0), [best], dict[float, tuple[float, float]]()
    count, rounds = search.operator.parameters.temperature_scan(len(district.points.node))
    first, last = 0.0, 1.0
    for _ in range(rounds):
        for level in np.linspace(last, first, count).round(9).tolist():
            if level not in rank:
                near = min(found, key=lambda design: design.point.rank)
                x = near.x.copy()
                x[columns] = np.where(costless, high, low + level * (high - low))
                yield Candidate(near.layout.built, feed=feed, start=x, held=columns, size=near.size)
                rank[level] = search.latest.point.rank if search.latest else (np.inf, np.inf)
                found += filter(None, [search.latest])
        centre, step = min(rank, key=rank.__getitem__), (last - first) / (count - 1)
        first, last = max(centre - step, 0.0), min(centre + step, 1.0)
    for design in sorted(found, key=lambda design: design.point.rank)[: count // 2]:
        yield Candidate(design.layout.built, start=design.x, held=NO_COLUMNS, size=design.size)
