"""Plants and pipes that are held at rest.

Water at rest loses no heat, and the first trickle loses all that it has. So rest is a local optimum with a kink, which
neither Newton nor IPOPT can land on. It is chosen instead, and the equations are arranged for it.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ...blocks.declarations import Role
from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from .topology import Topology


@dataclass(frozen=True)
class Rest:
    plants: Mask  # that feed nothing
    links: Mask  # that carry nothing, since the plants on each side serve that side alone
    charging: Mask  # per plant, whether it is a tank that takes heat. The others take none.
    #: The columns of binaries that are on in any case. The others are on where something that they gate may flow.
    kept_on: Ints = field(default_factory=lambda: np.zeros(0, np.intp))

    @classmethod
    def nowhere(cls, district: District) -> "Rest":
        """But for the tanks, which do nothing without a plan."""
        plants = district.plants
        return cls(
            plants=plants.stores & ~plants.in_service,
            links=np.zeros(len(district.links.flow), bool),
            charging=np.zeros(len(plants.flow), bool),
        )

    @classmethod
    def at(cls, district: District, x: Floats, no_flow: float = 0.0) -> "Rest":
        """What has no more than this flow, where the plants may be dispatched."""
        rest = cls(
            plants=x[district.plants.flow] <= no_flow,
            links=abs(x[district.links.flow]) <= no_flow,
            charging=district.net_flows(x) < -no_flow,
            kept_on=named_and_on(district, x),
        )
        return rest if district.plants_are_priced else rest.committed(district)

    def committed(self, district: District) -> "Rest":
        """Only what no gradient can choose: the tanks, and the plants whose binaries are off."""
        gates = district.gates
        running = district.plants.flow[~self.plants]
        on = np.r_[gates.choice[np.isin(gates.column, running)], self.kept_on]
        is_off = np.isin(gates.choice, district.roles[Role.commitment]) & ~np.isin(gates.choice, on)
        is_held = district.plants.stores | np.isin(district.plants.flow, gates.column[is_off])
        return replace(self, plants=self.plants & is_held, links=np.zeros_like(self.links))

    def possible_in(self, topology: Topology) -> "Rest":
        """The plants that are free to rest while another of their part runs, and the links that part such runners."""
        district = topology.district
        plants = district.plants
        lower = district.bounds.lower
        fixed = district.program.fixed
        serving = plants.may_feed & topology.running
        is_bound = (lower[plants.flow] > 0) | (lower[plants.heat] > 0) | fixed[plants.head]
        part = topology.part[plants.point]
        idle = self.plants & serving & ~is_bound
        idle &= np.isin(part, part[serving & ~idle]) | ~plants.in_service
        charging = self.charging.copy()
        charging[district.tanks.plant] |= lower[district.tanks.charge] > 0

        running = serving & ~idle
        can_balance = ~np.isin(topology.part, part[running & (fixed[plants.flow] | fixed[plants.head])])
        candidates = self.links & topology.wet_links & can_balance[district.links.first]
        links = _parting_links(topology, candidates, plants.point[running])
        return replace(self, plants=idle, links=links, charging=charging & serving)

    @property
    def anywhere(self) -> bool:
        return bool(self.plants.any() or self.links.any())


def named_and_on(district: District, x: Floats) -> Ints:
    """The binaries of the dispatch that are on, and that a constraint of the user's names."""
    binaries = district.roles[Role.commitment]
    if not len(binaries):
        return binaries
    named = np.isin(binaries, district.program.incidence[district.own_rows].indices)
    return binaries[named & (x[binaries] > 0.5)]


def _parting_links(topology: Topology, candidates: Mask, plant_points: Ints) -> Mask:
    """Those that are the only way between two pieces, each of which has a running plant."""
    parting = np.zeros(len(candidates), bool)
    if not candidates.any() or len(np.unique(topology.part[plant_points])) == len(plant_points):
        return parting
    graph = topology.district.operating_graph
    is_bridge = graph.bridges(
        topology.wet_links, graph.rooted(topology.wet_links, _one_in_each_part(topology, plant_points))
    )
    candidates = candidates & is_bridge
    piece = graph.parts(topology.wet_links & ~candidates)
    pieces = DisjointSet(piece.tolist())
    has_plant = set(piece[plant_points].tolist())
    for link in np.flatnonzero(candidates).tolist():
        ends = (pieces[piece[graph.first[link]]], pieces[piece[graph.second[link]]])
        if has_plant.issuperset(ends):
            parting[link] = True
            continue
        pieces.merge(*ends)
        if not has_plant.isdisjoint(ends):
            has_plant.add(pieces[ends[0]])
    return parting


def _one_in_each_part(topology: Topology, points: Ints) -> Ints:
    _, first = np.unique(topology.part[points], return_index=True)
    return points[first]
