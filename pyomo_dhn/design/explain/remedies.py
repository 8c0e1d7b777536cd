"""Where a pump or a pressure zone would help a design that exceeds a limit on pressure."""

from collections.abc import Iterator

import numpy as np

from ...blocks import laws
from ...engine.errors import listing
from ..evaluation.operation import Design


def remedies(design: Design) -> Iterator[str]:
    district, x, violated = design.district, design.x, design.point.violated
    over = np.isin(district.limits["max_head_kpa"], violated)
    if over.any():
        excess = np.where(over, x[district.plants.head] - district.bounds.upper[district.plants.head], 0)
        yield from _pump(design, district.plants.point[excess.argmax()], excess.max())
    for gauge in design.layout.gauges:
        if gauge.by_static > 0 and np.isin(gauge.rows.rows, violated).any():
            worst = (spare := gauge.spare(x)).argmin()
            point = np.r_[np.arange(len(design.layout.wet)), district.links.first[district.pumps.link]][
                gauge.place[worst]
            ]
            row = gauge.rows.rows[worst]
            limit = district.program.row_upper[row] * district.row_units(x)[row]
            yield from (zones := list(_zone(design, point, limit)))
            if not (zones or over.any()):
                yield from _pump(design, point, -spare[worst])


def _pump(design: Design, point: int, excess: float) -> Iterator[str]:
    """With `excess` less head: the last arc with pressure before it that has the most starved consumers behind it."""
    district, layout, x = design.district, design.layout, design.x
    plants, dp = district.plants, x[district.points.dp] - excess
    forest = district.operating_graph.rooted(layout.open, plants.point[x[plants.flow] > 0])
    lacking = (dp < layout.needed_dp(x)) & (layout.part == layout.part[point])
    starved = np.bincount(district.loads.point, layout.drawing, len(dp)) * lacking
    behind, below = forest.totals(starved), forest.order[forest.parent[forest.order] >= 0]
    places = below[(dp[forest.parent[below]] >= 0) & (behind[below] > 0)]
    if len(places):
        best = places[behind[places] == behind[places].max()][-1]
        arc, count = district.name("arc", district.links.arc[forest.arc[best]]), int(starved.sum())
        yield (
            f"a pump that lifts up to {excess:,.0f} kPa on arc {arc} would help "
            f"{int(behind[best]):,} of the {count:,} consumers that lack pressure; see pumps.csv"
        )


def _zone(design: Design, point: int, limit: float) -> Iterator[str]:
    """Where the terrain takes over half of the pressure allowed: the arcs that cross the middle height."""
    district, links, static = design.district, design.district.links, design.district.points.static
    inside = design.layout.wet & (static == static[point])
    height = np.array([getattr(node, "height_m", 0.0) for node in district.blocks["node"]])[
        district.points.node
    ]
    settings = district.networks[district.network_of[district.points.situation[point]]].settings
    low, high = height[inside].min(), height[inside].max()
    if (column := laws.column_kpa(high - low, settings)) > limit / 2:
        above = height > (low + high) / 2
        crossing = design.layout.open & inside[links.first] & (above[links.first] != above[links.second])
        yield (
            f"the {high - low:,.0f} m between the lowest and the highest node alone take {column:,.0f} kPa. A heat "
            f"exchanger at about {(low + high) / 2:,.0f} m would part two pressure zones: pipes cross that height on "
            f"arcs {listing(district.name('arc', arc) for arc in links.arc[crossing])}; see heat_exchangers.csv"
        )
