"""Branch exchanges for when water arrives so cold that the substations need more head than there is.

The surrogate takes each consumer's flow as given, so it cannot see this. Here a tree is ranked by the
temperatures along it, in its widest pipes.
"""

from collections.abc import Iterator

import numpy as np

from ....blocks import laws
from ....engine.program import Floats
from ...algorithms.graph import Forest
from ...evaluation.finish import Candidate
from ...evaluation.operation import Design
from ..state import Search, may_reroute, move
from ..surrogate import Surrogate
from .exchanges import on_tree

#: The share of the head limit that is left for friction in pipes of a sensible size.
FRICTION = 0.03
#: The excess that weighs as much as the whole trench.
TRENCH = 0.05


def starved_by_cooling(design: Design) -> bool:
    """Whether some substation alone needs about all the head that its network may have."""
    district, plants = design.district, design.district.plants
    if design.point.feasible or len(district.networks) > 1:
        return False
    most = district.bounds.upper[plants.head[plants.in_service]].max(initial=0)
    return bool(design.layout.needed_dp(design.x).max(initial=0) > (1 - FRICTION) * most)


@move("warmer routes", when=may_reroute, wants=starved_by_cooling)
def warmer_routes(search: Search) -> Iterator[Candidate]:
    """Reroute a tree that the head limit refused. That may also beat a feasible design with loops."""
    before = None
    for turn in range(2):
        starved = next(filter(starved_by_cooling, search.rejected), None)
        if starved is None or starved is before:
            return
        surrogate, before = search.surrogate(), starved
        tree = _Warming(starved, surrogate).anneal(search, surrogate.tree(starved.layout.built), turn)
        yield on_tree(search.district, surrogate, tree, starved.layout.connected)


class _Warming:
    def __init__(self, design: Design, surrogate: Surrogate) -> None:
        district = design.district
        loads, plants, choices = district.loads, district.plants, district.choices
        self.surrogate, self.served, situation = (
            surrogate,
            design.layout.connected,
            int(district.governing.argmax()),
        )
        self.settings, self.ambient = district.networks[0].settings, district.situations[situation].ambient_c
        self.conductance = choices.loss[choices.arcs, choices.largest] * district.pipes.length
        self.trench = choices.trench_costs / (choices.trench_costs[design.layout.built].sum() or 1.0)

        feeds = (plants.situation == situation) & plants.in_service
        self.site_c = np.zeros(len(surrogate.sites))
        np.maximum.at(self.site_c, surrogate.site_of[feeds], plants.hottest[feeds])
        mine = np.flatnonzero(loads.situation == situation)[self.served]
        self.node, self.heat = surrogate.node[self.served], loads.heat[mine]
        # Each consumer's flow and need of pressure by its supply temperature, up to five times the least flow.
        self.grid = np.linspace(self.ambient, self.site_c.max(), 160)
        flows = [
            np.minimum(loads.flows_at(np.full(len(loads.heat), t)), 5 * district.least_flows)
            for t in self.grid
        ]
        self.table = np.array([(q[mine], loads.substation_dp(q)[mine]) for q in flows])

    def score(self, tree: Forest, flow: Floats) -> tuple[float, Floats]:
        """Its excess over heads and capacities, plus a little for its trench; and its flows, from a guess."""
        sites, size = self.surrogate.sites, len(tree.parent)
        at_site, source = (
            tree.arc >= len(self.conductance),
            self.surrogate.site_above(tree).clip(min=0)[self.node],
        )
        conductance = np.where(at_site, 0.0, self.conductance[tree.arc.clip(max=len(self.conductance) - 1)])
        for _ in range(3):
            carried = tree.totals(np.bincount(self.node, flow, size)) + laws.STILL_FLOW
            kept = laws.retention(conductance, carried, self.settings).clip(min=1e-9)
            share = np.exp(tree.from_root(np.log(kept) * (tree.arc >= 0))[self.node])
            drawn, need = self._at(self.ambient + share * (self.site_c[source] - self.ambient))
            flow = 0.2 * flow + 0.8 * drawn
        short = need / ((1 - FRICTION) * sites["most_head"][source]) - 1
        over = np.bincount(source, self.heat, len(sites)) / sites["most_heat"].clip(min=1e-9) - 1
        trench = self.trench[tree.arc[(tree.arc >= 0) & ~at_site & (carried > laws.STILL_FLOW)]].sum()
        return float(np.linalg.norm(np.r_[short, 10 * over].clip(min=0)) + TRENCH * trench), flow

    def _at(self, supply_c: Floats) -> Floats:
        place = np.interp(supply_c, self.grid, np.arange(len(self.grid)))
        low, each = place.astype(np.intp).clip(max=len(self.grid) - 2), np.arange(len(place))
        return self.table[low, :, each].T * (low + 1 - place) + self.table[low + 1, :, each].T * (place - low)

    def anneal(self, search: Search, tree: Forest, turn: int) -> Forest:
        from ..kernels import exchanged  # Numba takes a while to import

        graph, random = self.surrogate.graph, np.random.default_rng([search.seed, turn])
        usable = np.r_[self.surrogate.usable, np.ones(len(self.site_c), bool)] & ~graph.touching(
            ~np.isin(np.arange(graph.nodes), tree.order)
        )
        least, flow = self.score(tree, self.table[-1, 0])
        best, now, parameters = tree, least, search.operator.parameters
        count = min(parameters.warming_work // graph.nodes, parameters.warming_exchanges)
        for step in range(count):
            chords = np.flatnonzero(usable & ~tree.on_arcs(np.ones(graph.nodes, bool), len(usable)))
            if not len(chords) or search.options.expired:
                break
            chord = random.choice(chords)
            old, new = random.permutation([graph.first[chord], graph.second[chord]])
            trial = exchanged(tree, graph, chord, old, new, random.random())
            score, flows = self.score(trial, flow)
            if score <= now * (1 + 0.1 * (1 - step / count) ** 3 * random.exponential()):
                tree, now, flow = trial, score, flows
                if now < least:
                    best, least = tree, now
        return best
