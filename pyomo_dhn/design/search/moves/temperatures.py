"""Supply temperatures that are design variables.

With the pipes given, IPOPT finds them. But other pipes suit another temperature, and no gradient shows that,
so a scan sizes the layout anew at each level.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ....engine.program import Floats, Ints
from ...evaluation.design import Design
from ...evaluation.finish import Candidate
from ...evaluation.layout import NO_COLUMNS
from ...problem.district import District
from ..state import Search, may_reroute, move
from .exchanges import explore

#: In °C. A scan stays within these, whatever the bounds allow.
COLDEST_C = 0
HOTTEST_C = 200
#: Levels are rounded to so many digits, so that a later round knows those that were tried.
LEVEL_DIGITS = 9
#: The rank of a level that gave no design, which is behind all others.
LAST_RANK = (np.inf, np.inf)


def free_temperatures(district: District) -> Ints:
    """The columns of the plants' supply temperatures that are controls."""
    supply = district.plants.supply
    return supply[np.isin(supply, district.other_controls)]


def _scanned(district: District) -> Ints:
    """With the set points of heat exchangers."""
    set_points = np.intersect1d(district.plants.set_point.numbers, district.other_controls)
    return np.r_[free_temperatures(district), set_points]


def _temperatures_at(district: District, columns: Ints, level: float) -> Floats:
    """The level runs from 0 at the lower bounds to 1 at the upper ones."""
    plants = district.plants
    low = district.bounds.lower[columns].clip(min=COLDEST_C)
    high = district.bounds.upper[columns].clip(max=HOTTEST_C)
    # Nothing is paid for in an outage, so the hottest water is best: it needs the least pipe and pressure.
    is_outage = np.array([situation.outage_of is not None for situation in district.situations])
    in_outage = np.isin(columns, plants.supply[is_outage[plants.situation]])
    return np.where(in_outage, high, low + level * (high - low))


def _rank(design: Design) -> tuple[float, float]:
    return design.point.rank


def _may_scan(search: Search) -> bool:
    return len(_scanned(search.district)) > 0 and not search.district.choices.pipes_are_given


@move("supply temperatures", when=_may_scan)
def scan_temperatures(search: Search) -> Iterator[Candidate]:
    """Each round looks more closely around the best level so far. The best few are then set free."""
    district = search.district
    columns = _scanned(district)
    feed = search.best.x[district.plants.flow].clip(min=0)
    level_count, rounds = search.parameters.temperature_scan(len(district.points.node))

    designs = [search.best]
    ranks: dict[float, tuple[float, float]] = {}  # by level
    lowest = 0.0
    highest = 1.0
    for _ in range(rounds):
        for level in np.linspace(highest, lowest, level_count).round(LEVEL_DIGITS).tolist():
            if level in ranks:
                continue
            best = min(designs, key=_rank)
            start = best.x.copy()
            start[columns] = _temperatures_at(district, columns, level)
            yield Candidate(built=best.layout.built, feed=feed, start=start, held=columns, size=best.size)
            if search.latest is None:
                ranks[level] = LAST_RANK
            else:
                ranks[level] = _rank(search.latest)
                designs.append(search.latest)
        best_level = min(ranks, key=lambda level: ranks[level])
        step = (highest - lowest) / (level_count - 1)
        lowest = max(best_level - step, 0.0)
        highest = min(best_level + step, 1.0)

    designs += yield from _rerouted(search, columns)
    for design in sorted(designs, key=_rank)[: search.parameters.freed_levels(level_count)]:
        yield Candidate(built=design.layout.built, start=design.x, held=NO_COLUMNS, size=design.size)


def _rerouted(search: Search, columns: Ints) -> Generator[Candidate, None, list[Design]]:
    """Temperatures far from those that the routes were found for may suit other routes. Gives a better design."""
    before = search.best
    change_k = abs(before.x - search.district.program.start)[columns].max()
    if change_k < search.parameters.notable_change_k or not may_reroute(search):
        return []
    for candidate in explore.propose(search):
        yield replace(candidate, start=before.x, held=columns)
    return [] if search.best is before else [search.best]
