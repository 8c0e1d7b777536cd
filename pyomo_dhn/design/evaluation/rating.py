"""What the consumers of a layout draw at once, and what its pipes are rated for. docs/planning.md has the rules."""

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from ..problem.index import drawn_shares

#: Makes up for the rounded corner in `laws.rated_flow`, and for water that has cooled.
MARGIN = 1.25
#: With this onset times the flow, the whole reserve counts.
SATURATED = 10.0


def rating(district: District, open_links: Mask, part: Ints, drawing: Mask) -> tuple[Ints, Floats]:
    """Columns with their values: each consumer's `drawing`, each plant's `stretch`, and each link's rating."""
    links, loads, plants = district.links, district.loads, district.plants
    if not (links.rating >= 0).any() and not (loads.drawing >= 0).any():
        return np.zeros(0, np.intp), np.zeros(0)
    shares = drawn_shares(
        loads.peak_kw, loads.of_peak, np.where(drawing & loads.diverse, part[loads.point], -1)
    )
    whole = loads.heat / loads.diversity * drawing
    wanted, drawn = (
        np.bincount(part[loads.point], heat, len(part))[part[plants.point]]
        for heat in (whole, whole * shares)
    )
    stretch = np.divide(wanted, drawn, out=np.ones(len(drawn)), where=drawn > 0)
    columns = np.r_[loads.drawing, plants.stretch, links.rating.ravel()]
    values = np.r_[shares, stretch, _of_links(district, open_links, part, drawing, shares).ravel()]
    return columns[columns >= 0], values[columns >= 0]


def stretches(district: District, part: Ints, drawing: Mask, x: Floats) -> Floats:
    """Per plant, the factor that makes up the heat that its part's consumers do not draw at the joint peak."""
    loads, at = district.loads, part[district.plants.point]
    later = loads.heat / loads.diversity * drawing * (1 - np.r_[x, 1.0][loads.drawing])
    produced = np.bincount(at, x[district.plants.heat])[at]
    return 1 + np.bincount(part[loads.point], later, len(part))[at] / produced.clip(min=1e-9)


class _Groups:
    """The flows of groups of loads, each given by their numbers."""

    def __init__(self, district: District, drawing: Mask, shares: Floats) -> None:
        loads = self._loads = district.loads
        self._whole = district.least_flows / loads.diversity * drawing
        self.drawn, self._peak = self._whole * shares, self._whole / loads.of_peak.clip(min=1e-9)
        outage = np.array([situation.share for situation in district.situations])[loads.situation]
        self._per_tap_kw = outage * district.least_flows / loads.heat.clip(min=1e-12)

    def heating(self, group: Ints) -> float:
        whole = self._whole[group].sum()
        return min(whole, laws.joint_peak(self._peak[group])) if self._loads.diverse[group[0]] else whole

    def hot_water(self, group: Ints) -> float:
        """It cools as much as these buildings' heating water does."""
        dwellings = self._loads.dwellings[group]
        return (
            laws.hot_water_kw(dwellings.sum())
            * (dwellings @ self._per_tap_kw[group])
            / (dwellings.sum() or 1)
        )

    def most_reserve(self, group: Ints) -> float:
        """The most that any subgroup's own peak lies above what it draws: ∫ max over m ≤ n(t) of m · (f(m) −
        f(n(t))) dt.
        """
        counts = np.arange(1, 201)
        table = (counts[:, None] * (laws.simultaneity(counts)[:, None] - laws.simultaneity(counts))).max(
            axis=0
        )
        layers = (
            np.diff(np.sort(self._peak[group]), prepend=0.0)
            @ table[np.arange(len(group))[::-1].clip(max=199)]
        )
        return min(layers, (self._whole - self.drawn)[group].sum())


def _of_links(district: District, open_links: Mask, part: Ints, drawing: Mask, shares: Floats) -> Floats:
    """A branch without a plant is rated for its own group. In loops and between plants any group may be behind a link,
    so those are rated for the worst one that could draw their flow.
    """
    links, loads, graph, groups = (
        district.links,
        district.loads,
        district.operating_graph,
        _Groups(district, drawing, shares),
    )
    sources = district.plants.point[district.plants.in_service]
    core = graph.without_dead_ends(
        open_links, np.isin(np.arange(graph.nodes), sources), np.zeros(len(open_links), bool)
    )
    forest = graph.rooted(open_links & ~core, np.r_[sources, graph.first[core], graph.second[core]])
    active = np.flatnonzero(
        (groups.drawn > 0) & np.isin(loads.situation, loads.situation[(shares < 1) | (loads.dwellings > 0)])
    )
    behind: dict[int, list[Ints]] = {}
    for load in active:
        behind.setdefault(loads.point[load], []).append(np.array([load]))
    found = np.zeros((3, len(open_links)))
    found[0], steepest, most = 1.0, np.zeros(graph.nodes), np.zeros(graph.nodes)
    for point in forest.order[::-1].tolist():
        if point in behind and (parent := forest.parent[point]) >= 0:
            behind.setdefault(parent, []).append(group := np.concatenate(behind.pop(point)))
            drawn, taps = groups.drawn[group].sum(), groups.hot_water(group)
            extra = max(groups.heating(group) - drawn, 0.0)
            found[:, forest.arc[point]] = 1 + extra / drawn, taps, SATURATED / drawn * (taps > 0)
            steepest[part[point]] = max(steepest[part[point]], (extra + taps) / drawn)
            most[part[point]] = max(most[part[point]], extra + taps)
    for number in np.intersect1d(part[links.first[core]], part[loads.point[active]]).tolist():
        group, mine = active[part[loads.point[active]] == number], core & (part[links.first] == number)
        if (reserve := max(most[number], groups.most_reserve(group) + groups.hot_water(group))) > 0:
            slope = max(
                steepest[number],
                1 / shares[group].min() - 1,
                groups.hot_water(group) / groups.drawn[group].sum(),
            )
            found[1:, mine] = [[MARGIN * reserve], [slope / reserve]]
    return found
