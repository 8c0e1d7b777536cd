"""Branch exchanges for when water arrives so cold that the substations need more head than there is.

The estimate takes each consumer's flow as given, so it cannot see this. Here a tree is ranked by the
temperatures along it, in its widest pipes.
"""

from collections.abc import Callable

import numpy as np

from ....blocks import laws
from ....engine.program import Floats, Mask
from ...algorithms.graph import Forest
from ...evaluation.operation import Design
from ..surrogate import Estimate, governing_states

#: Moves times nodes, and the most moves on a small network.
WORK, MOST_MOVES = 2_000_000, 4000
#: The share of the head limit that is left for friction in pipes of a sensible size.
FRICTION = 0.03
#: The excess that weighs as much as the whole trench.
TRENCH = 0.05


def starved_by_cooling(design: Design) -> bool:
    """Whether some substation alone needs about all the head that its network may have."""
    district, plants = design.layout.district, design.layout.district.plants
    if design.point.feasible or len(district.networks) > 1:
        return False
    most = district.implied_bounds[1][plants.head[district.in_service]].max(initial=0)
    return bool(design.layout.needed_dp(design.x).max(initial=0) > (1 - FRICTION) * most)


class Warming:
    def __init__(self, design: Design, estimate: Estimate) -> None:
        district = design.layout.district
        loads, plants, choices = district.loads, district.plants, district.choices
        self.estimate, self.served = estimate, design.layout.connected
        state = int(governing_states(district).argmax())
        network, situation = district.states[state]
        self.settings, self.ambient = network.settings, situation.ambient_c
        self.conductance = choices.loss[choices.arcs, choices.largest] * district.pipes.length
        self.trench = district.trench_costs / (district.trench_costs[design.layout.built].sum() or 1.0)

        feeds = (plants.state == state) & district.in_service
        self.site_c = np.zeros(len(estimate.sites))
        np.maximum.at(self.site_c, estimate.site_of[feeds], district.hottest[feeds])
        mine = np.flatnonzero(loads.state == state)[self.served]
        self.node, self.heat = estimate.node[self.served], loads.heat[mine]
        # Each consumer's flow and need of pressure by its supply temperature, up to five times the least flow.
        self.grid = np.linspace(self.ambient, self.site_c.max(), 160)
        flows = [
            np.minimum(district.flows_at(np.full(len(loads.heat), t)), 5 * district.least_flows)
            for t in self.grid
        ]
        self.table = np.array([(q[mine], district.substation_dp(q)[mine]) for q in flows])

    def score(self, tree: Forest, flow: Floats) -> tuple[float, Floats]:
        """Its excess over heads and capacities, plus a little for its trench; and its flows, from a guess."""
        sites, size = self.estimate.sites, len(tree.parent)
        site = tree.arc - self.estimate.arcs
        at_site = site >= 0
        source = tree.from_root(np.where(at_site, site, 0)).astype(np.intp)[self.node]
        conductance = np.where(at_site, 0.0, self.conductance[tree.arc.clip(max=self.estimate.arcs - 1)])
        for _ in range(3):
            carried = tree.totals(np.bincount(self.node, flow, size)) + laws.STILL_FLOW
            kept = laws.retention(conductance, carried, self.settings).clip(min=1e-9)
            share = np.exp(tree.from_root(np.log(kept) * (tree.arc >= 0))[self.node])
            drawn, need = self._at(self.ambient + share * (self.site_c[source] - self.ambient))
            flow = 0.2 * flow + 0.8 * drawn
        short = need / ((1 - FRICTION) * sites[source, 2]) - 1
        over = np.bincount(source, self.heat, len(sites)) / sites[:, 1].clip(min=1e-9) - 1
        trench = self.trench[tree.arc[(tree.arc >= 0) & ~at_site & (carried > laws.STILL_FLOW)]].sum()
        return float(np.linalg.norm(np.r_[short, 10 * over].clip(min=0)) + TRENCH * trench), flow

    def _at(self, supply_c: Floats) -> Floats:
        place = np.interp(supply_c, self.grid, np.arange(len(self.grid)))
        low, each = place.astype(np.intp).clip(max=len(self.grid) - 2), np.arange(len(place))
        return self.table[low, :, each].T * (low + 1 - place) + self.table[low + 1, :, each].T * (place - low)

    def run(self, built: Mask, seed: list[int], stop: Callable[[], bool]) -> Forest:
        """Anneals from `built` and returns the best tree."""
        graph, random = self.estimate.graph, np.random.default_rng(seed)
        best = tree = self.estimate.tree(built)
        usable = np.r_[self.estimate.usable, np.ones(len(self.site_c), bool)]
        usable &= np.isin(graph.tail, tree.order)
        least, flow = self.score(tree, self.table[-1, 0])
        now, moves = least, min(WORK // graph.size, MOST_MOVES)
        for move in range(moves):
            chords = np.flatnonzero(usable & ~tree.on_arcs(np.ones(graph.size, bool), len(usable)))
            if not len(chords) or stop():
                break
            chord = random.choice(chords)
            ends = random.permutation([graph.tail[chord], graph.head[chord]])
            trial = _exchanged(tree, chord, ends[0], ends[1], random.random() ** 2)
            score, flows = self.score(trial, flow)
            if score <= now * (1 + 0.1 * (1 - move / moves) ** 3 * random.exponential()):
                tree, now, flow = trial, score, flows
                if now < least:
                    best, least = tree, now
        return best


def _exchanged(tree: Forest, chord: int, node: int, onto: int, reach: float) -> Forest:
    """With `node` fed through `chord` from `onto`, and with it a share `reach` of its old way round the loop."""
    above, path = set(), []
    at = onto
    while at >= 0:
        above.add(at)
        at = tree.parent[at]
    while node not in above:
        path.append(node)
        node = tree.parent[node]
    if not path:
        return tree
    path = path[: 1 + int(reach * len(path))]
    parent, arc = tree.parent.copy(), tree.arc.copy()
    parent[path], arc[path] = [onto, *path[:-1]], [chord, *tree.arc[path[:-1]]]
    return Forest.of(parent, arc, tree.order[:1])
