"""What the consumers of a layout draw at once, and what its pipes are rated for. docs/planning.md has the rules."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints, Mask
from ..problem.index import drawn_shares
from .topology import Topology

#: Makes up for the rounded corner in `laws.rated_flow`, and for water that has cooled.
MARGIN = 1.25
#: With this onset times the flow, the whole reserve counts.
SATURATED = 10.0
#: Beyond so many buildings, `laws.simultaneity` is level.
MOST_BUILDINGS = 200


@dataclass(frozen=True)
class Rating:
    """Per link, the arguments of `laws.rated_flow`."""

    factor: Floats
    reserve: Floats
    onset: Floats

    def rated(self, flow: Floats) -> Floats:
        return laws.rated_flow(flow, self.factor, self.reserve, self.onset)

    def most_flow(self, links: Ints, rated: Floats) -> Floats:
        """About the inverse: with the whole reserve, or with the part that has set in."""
        factor = self.factor[links]
        reserve = self.reserve[links]
        return np.maximum((rated - reserve) / factor, rated / (factor + reserve * self.onset[links]))


def link_rating(topology: Topology) -> Rating:
    links = topology.district.links
    if not links.peak_factor.present.any():
        return Rating(
            factor=np.ones(len(links.arc)), reserve=np.zeros(len(links.arc)), onset=np.zeros(len(links.arc))
        )
    return _of_links(topology, _Groups(topology, _shares(topology)))


def _shares(topology: Topology) -> Floats:
    loads = topology.district.loads
    return drawn_shares(
        loads.peak_kw, loads.of_peak, topology.drawing & loads.diverse, topology.part[loads.point]
    )


def rating(topology: Topology) -> tuple[Ints, Floats]:
    """Columns with their values: each consumer's `drawing`, each plant's `stretch`, and each link's rating."""
    district = topology.district
    links = district.links
    loads = district.loads
    if not links.peak_factor.present.any():
        return np.zeros(0, np.intp), np.zeros(0)
    part = topology.part[loads.point]
    shares = _shares(topology)
    whole = loads.heat / loads.diversity * topology.drawing
    at_plants = topology.part[district.plants.point]
    wanted = np.bincount(part, whole, len(topology.part))[at_plants]
    drawn = np.bincount(part, whole * shares, len(topology.part))[at_plants]
    stretch = np.divide(wanted, drawn, out=np.ones(len(drawn)), where=drawn > 0)
    rated = _of_links(topology, _Groups(topology, shares))
    settings = (
        (loads.drawing, shares),
        (district.plants.stretch, stretch),
        (links.peak_factor, rated.factor),
        (links.reserve, rated.reserve),
        (links.reserve_onset, rated.onset),
    )
    columns = np.concatenate([columns.numbers for columns, _ in settings])
    return columns, np.concatenate([values[columns.present] for columns, values in settings])


def set_stretches(topology: Topology, x: Floats) -> None:
    """Sets, in place, the factor on each pump's hours that makes up for the heat not drawn at the joint peak."""
    district = topology.district
    loads = district.loads
    plants = district.plants
    if not plants.stretch.present.any():
        return
    parts = len(topology.part)
    at = topology.part[plants.point]
    produced = np.bincount(at, x[plants.heat], parts).clip(min=1e-9)
    later = loads.heat / loads.diversity * topology.drawing * (1 - loads.drawing.read(x, otherwise=1.0))
    outlets = loads.outlet.numbers
    for _ in range(1 + len(np.unique(loads.consumer[loads.outlet.present]))):  # exchangers may stand in a row
        stretch = 1 + np.bincount(topology.part[loads.point], later, parts) / produced
        later[loads.outlet.present] = (stretch[at[outlets]] - 1) * x[plants.heat[outlets]]
    plants.stretch.write(x, stretch[at])
    district.pumps.stretch.write(x, stretch[topology.part[district.links.first[district.pumps.link]]])


class _Groups:
    """The flows of groups of loads, each given by their numbers.

    An exchanger's load is its zone's joint peak already, so it adds to a group's whole. Its taps are the zone's.
    """

    def __init__(self, topology: Topology, shares: Floats) -> None:
        district = topology.district
        loads = district.loads
        self.shares = shares
        self._diverse = loads.diverse
        self._whole = district.least_flows_in_reach / loads.diversity * topology.drawing
        self._peak = self._whole / loads.of_peak.clip(min=1e-9)
        self.drawn = self._whole * shares
        #: Whether `drawn` is only an estimate.
        self.estimated = loads.outlet.present
        self.dwellings = _dwellings(topology)
        outage = np.array([situation.share for situation in district.situations])[loads.situation]
        self._per_tap_kw = outage * district.least_flows_in_reach / loads.heat.clip(min=1e-12)

    def above_drawn(self, group: Ints) -> float:
        """How far the group's own joint peak lies above what it draws at its part's."""
        group = group[self._diverse[group]]
        joint = min(self._whole[group].sum(), laws.joint_peak(self._peak[group]))
        return max(joint - self.drawn[group].sum(), 0.0)

    def hot_water(self, group: Ints) -> float:
        """It cools as much as these buildings' heating water does."""
        dwellings = self.dwellings[group]
        return (
            laws.hot_water_kw(dwellings.sum())
            * (dwellings @ self._per_tap_kw[group])
            / (dwellings.sum() or 1)
        )

    def most_reserve(self, group: Ints) -> float:
        """The most that any subgroup's own peak lies above what it draws.

        With n(t) buildings that have a peak above t, that is ∫ max over m ≤ n(t) of m · (f(m) − f(n(t))) dt.
        """
        group = group[~self.estimated[group]]
        counts = np.arange(1, MOST_BUILDINGS + 1)
        above = counts[:, None] * (laws.simultaneity(counts)[:, None] - laws.simultaneity(counts))
        layers = np.diff(np.sort(self._peak[group]), prepend=0.0)
        in_layer = np.arange(len(group))[::-1].clip(max=MOST_BUILDINGS - 1)
        return min(layers @ above.max(axis=0)[in_layer], (self._whole - self.drawn)[group].sum())


def _dwellings(topology: Topology) -> Floats:
    """Per load. An exchanger has all those of the part that it feeds."""
    loads = topology.district.loads
    dwellings = loads.dwellings.copy()
    fed = topology.part[topology.district.plants.point[loads.outlet.numbers]]
    for _ in np.unique(loads.consumer[loads.outlet.present]):  # exchangers may stand in a row
        in_part = np.bincount(topology.part[loads.point], dwellings * topology.drawing, len(topology.part))
        dwellings[loads.outlet.present] = in_part[fed]
    return dwellings


def _of_links(topology: Topology, groups: _Groups) -> Rating:
    """A branch without a plant is rated for its own group.

    The core is what lies in loops and between plants. There any group may be behind a link, so it is rated for the
    worst one that could draw its flow.
    """
    district = topology.district
    loads = district.loads
    graph = district.operating_graph
    count = len(topology.open)
    sources = district.plants.point[district.plants.may_feed]
    core = graph.without_dead_ends(
        topology.open, np.isin(np.arange(graph.nodes), sources), np.zeros(count, bool)
    )
    differs = (groups.shares < 1) | (groups.dwellings > 0)
    active = np.flatnonzero((groups.drawn > 0) & np.isin(loads.situation, loads.situation[differs]))
    rated = Rating(factor=np.ones(count), reserve=np.zeros(count), onset=np.zeros(count))
    steepest, most = _rate_branches(topology, groups, core, active, rated)

    part_of_load = topology.part[loads.point[active]]
    part_of_link = topology.part[district.links.first]
    for part in np.intersect1d(part_of_link[core], part_of_load).tolist():
        group = active[part_of_load == part]
        taps = groups.hot_water(group)
        reserve = max(most[part], groups.most_reserve(group) + taps)
        if reserve > 0:
            slope = max(steepest[part], 1 / groups.shares[group].min() - 1, taps / groups.drawn[group].sum())
            rated.reserve[core & (part_of_link == part)] = MARGIN * reserve
            rated.onset[core & (part_of_link == part)] = slope / reserve
    return rated


def _rate_branches(
    topology: Topology, groups: _Groups, core: Mask, active: Ints, rated: Rating
) -> tuple[Floats, Floats]:
    """Fills in `rated`, from the leaves. Gives each part's largest extra flow over the drawn, and its largest."""
    district = topology.district
    graph = district.operating_graph
    sources = district.plants.point[district.plants.may_feed]
    forest = graph.rooted(topology.open & ~core, np.r_[sources, graph.first[core], graph.second[core]])
    behind: dict[int, list[Ints]] = defaultdict(list)
    for load in active.tolist():
        behind[district.loads.point[load]].append(np.array([load]))
    steepest = np.zeros(graph.nodes)
    most = np.zeros(graph.nodes)
    below = forest.order[forest.parent[forest.order] >= 0]
    for point in below[::-1].tolist():
        if point not in behind:
            continue
        group = np.concatenate(behind.pop(point))
        behind[forest.parent[point]].append(group)
        link = forest.arc[point]
        drawn = groups.drawn[group].sum()
        extra = groups.above_drawn(group)
        taps = groups.hot_water(group)
        known = groups.drawn[group[~groups.estimated[group]]].sum()
        if groups.estimated[group].any():  # a factor would rest on the estimate
            rated.reserve[link] = extra + taps
        else:
            rated.factor[link] = 1 + extra / drawn
            rated.reserve[link] = taps
        if rated.reserve[link] > 0:
            rated.onset[link] = SATURATED / (known or drawn)
        part = topology.part[point]
        steepest[part] = max(steepest[part], (extra + taps) / drawn)
        most[part] = max(most[part], extra + taps)
    return steepest, most
