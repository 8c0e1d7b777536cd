"""Where a pump or a pressure zone would help a design that exceeds a limit on pressure."""

from collections.abc import Iterator

import numpy as np

from ...blocks import laws
from ...blocks.feeder import MAX_HEAD
from ...blocks.roster import Roster
from ...engine.errors import listing
from ..evaluation.design import Design


def remedies(design: Design) -> Iterator[str]:
    """A pump for too high a head. For too high a gauge pressure a zone, or else a pump if none is named yet."""
    district = design.district
    plants = district.plants
    x = design.x
    violated = design.point.violated

    over_head = district.limits.by_item(MAX_HEAD, "producer", len(plants.head)).among(violated)
    if over_head.any():
        excess = np.where(over_head, x[plants.head] - district.bounds.upper[plants.head], 0)
        yield from _pump(design, plants.point[excess.argmax()], excess.max())

    for gauge in design.layout.rules.margins.gauges:
        rows = gauge.rows.rows
        if not (gauge.is_ceiling and np.isin(rows, violated).any()):
            continue
        spare = gauge.spare(x)
        worst = spare.argmin()
        point = gauge.point[worst]
        limit_kpa = district.program.row_upper[rows[worst]] * district.row_units(x)[rows[worst]]
        if zone := _zone(design, point, limit_kpa):
            yield zone
        elif not over_head.any():
            yield from _pump(design, point, -spare[worst])


def _pump(design: Design, point: int, excess_kpa: float) -> Iterator[str]:
    """Lower the head in the part around `point` by the excess, and find where a pump makes up for it.

    Of the arcs that still have pressure at their start, it is the last with the most starved consumers behind it.
    """
    district = design.district
    topology = design.layout.topology
    plants = district.plants
    x = design.x

    dp = x[district.points.dp] - excess_kpa
    in_part = topology.part == topology.part[point]
    lacking = in_part & (dp < design.layout.rules.margins.needed_dp(x))
    starved = np.bincount(district.loads.point, topology.drawing, len(dp)) * lacking

    forest = district.operating_graph.rooted(topology.open, plants.point[x[plants.flow] > 0])
    behind = forest.totals(starved)
    ends = forest.order[forest.has_parent[forest.order]]  # each stands for the arc above it
    places = ends[(dp[forest.parent[ends]] >= 0) & (behind[ends] > 0)]
    if not len(places):
        return
    most_helpful = places[behind[places] == behind[places].max()]
    best = most_helpful[-1]
    arc = district.name("arc", district.links.arc[forest.arc[best]])
    yield (
        f"a pump that lifts up to {excess_kpa:,.0f} kPa on arc {arc} would help "
        f"{int(behind[best]):,} of the {int(starved.sum()):,} consumers that lack pressure; see pumps.csv"
    )


def _zone(design: Design, point: int, limit_kpa: float) -> str | None:
    """Where the terrain takes over half of the pressure allowed: the arcs that cross the middle height."""
    district = design.district
    topology = design.layout.topology
    points = district.points
    links = district.links

    in_zone = topology.wet & points.static.among([points.static.number(point)])
    height = Roster(district.blocks["node"]).each(lambda node: node.height_m, float)[points.node]
    low = height[in_zone].min()
    high = height[in_zone].max()
    network = district.networks[district.network_of[points.situation[point]]]
    column_kpa = laws.column_kpa(high - low, network.settings)
    if column_kpa <= limit_kpa / 2:
        return None

    middle = (low + high) / 2
    above = height > middle
    crossing = topology.open & in_zone[links.first] & (above[links.first] != above[links.second])
    arcs = listing(district.name("arc", arc) for arc in links.arc[crossing])
    return (
        f"the {high - low:,.0f} m between the lowest and the highest node alone take {column_kpa:,.0f} kPa. "
        f"A heat exchanger at about {middle:,.0f} m would part two pressure zones: pipes cross that height on "
        f"arcs {arcs}; see heat_exchangers.csv"
    )
