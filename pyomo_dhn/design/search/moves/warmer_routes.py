"""Branch exchanges for when water arrives so cold that the substations need more head than there is.

The surrogate takes each consumer's flow as given, so it cannot see this. Here a tree is ranked by the temperatures
along it, in its widest pipes::

    score = ‖ excess of each substation's need over its site's head, excess of each site's load ‖ + a little trench
"""

from collections.abc import Iterator

import numpy as np

from ....blocks import laws
from ....engine.program import Floats, Ints, Mask
from ...algorithms.graph import Forest
from ...evaluation.design import Design
from ...evaluation.finish import Candidate
from ..state import Search, may_reroute, move
from ..surrogate import Surrogate
from .exchanges import on_tree

#: The share of the head limit that is left for friction in pipes of a sensible size.
FRICTION = 0.03
#: In the score, the weights of the present trench and of a site's overload.
TRENCH_WEIGHT = 0.05
OVERLOAD_WEIGHT = 10
#: Flows are tabulated at so many supply temperatures, up to this multiple of the least flow.
TABLE_POINTS = 160
MOST_FLOW_MULTIPLE = 5
#: Flows and temperatures depend on each other. They take so many damped turns.
TURNS = 3
KEPT_SHARE = 0.2
NEW_SHARE = 0.8


def starved_by_cooling(design: Design) -> bool:
    """Whether some substation alone needs about all the head that its network may have."""
    district = design.district
    plants = district.plants
    if design.point.feasible or len(district.networks) > 1:
        return False
    most_head = district.bounds.upper[plants.head[plants.in_service]].max(initial=0)
    most_needed = design.layout.rules.margins.needed_dp(design.x).max(initial=0)
    return bool(most_needed > (1 - FRICTION) * most_head)


@move("warmer routes", when=may_reroute, wants=starved_by_cooling)
def warmer_routes(search: Search) -> Iterator[Candidate]:
    """Reroute a tree that the head limit refused. That may also beat a feasible design with loops."""
    before = None
    for turn in range(search.parameters.warming_rounds):
        starved = search.rejected
        if starved is None or starved is before:
            return
        before = starved
        surrogate = search.surrogate(parted=True)
        tree = _anneal(search, _Score(starved, surrogate), surrogate.tree(starved.layout.built), turn)
        yield on_tree(search.district, surrogate, tree, starved.layout.connected)


class _Substations:
    """Each served consumer's flow and need of pressure, by its supply temperature."""

    def __init__(self, design: Design, served_loads: Ints, coldest_c: float, hottest_c: float) -> None:
        district = design.district
        loads = district.loads
        self._supply_c = np.linspace(coldest_c, hottest_c, TABLE_POINTS)
        most_flow = MOST_FLOW_MULTIPLE * district.least_flows
        flows = [np.minimum(loads.flows_at(np.full(len(loads.heat), c)), most_flow) for c in self._supply_c]
        self._flow = np.array([flow[served_loads] for flow in flows])
        self._need = np.array([loads.substation_dp(flow)[served_loads] for flow in flows])

    @property
    def least_flow(self) -> Floats:
        return self._flow[-1]

    def at(self, supply_c: Floats) -> tuple[Floats, Floats]:
        """By linear interpolation."""
        place = np.interp(supply_c, self._supply_c, np.arange(TABLE_POINTS))
        low = place.astype(np.intp).clip(max=TABLE_POINTS - 2)
        each = np.arange(len(place))

        def interpolated(table: Floats) -> Floats:
            return table[low, each] * (low + 1 - place) + table[low + 1, each] * (place - low)

        return interpolated(self._flow), interpolated(self._need)


class _Score:
    def __init__(self, design: Design, surrogate: Surrogate) -> None:
        district = design.district
        loads = district.loads
        plants = district.plants
        choices = district.choices
        served = design.layout.connected
        situation = int(district.governing.argmax())
        self.surrogate = surrogate
        self._settings = district.networks[0].settings
        self._ambient_c = district.situations[situation].ambient_c

        # Per arc of the surrogate. Those of the sites lose nothing and cost nothing.
        of_sites = np.zeros(len(surrogate.sites))
        self._conductance = np.r_[
            choices.loss[choices.arcs, choices.largest] * district.pipes.loss_length, of_sites
        ]
        present_trench = choices.trench_costs[design.layout.built].sum() or 1.0
        self._trench = np.r_[choices.trench_costs / present_trench, of_sites]

        feeds = (plants.situation == situation) & plants.in_service
        self._site_c = np.zeros(len(surrogate.sites))
        np.maximum.at(self._site_c, surrogate.site_of[feeds].numbers, plants.hottest[feeds])
        served_loads = np.flatnonzero(loads.situation == situation)[served]
        self._node = surrogate.node[served]
        self._heat = loads.heat[served_loads]
        self.substations = _Substations(design, served_loads, self._ambient_c, self._site_c.max())

    def of(self, tree: Forest, flow: Floats) -> tuple[float, Floats]:
        """With the consumers' flows on this tree, from a guess of them."""
        sites = self.surrogate.sites
        site = self.surrogate.site_above(tree)[self._node].read(np.arange(len(sites)), otherwise=0)
        conductance = tree.arc_values(self._conductance)
        excess_at_site = self._site_c[site] - self._ambient_c
        for _ in range(TURNS):
            carried = tree.totals(np.bincount(self._node, flow, len(tree.parent))) + laws.STILL_FLOW
            kept = laws.retention(conductance, carried, self._settings).clip(min=1e-9)
            kept_from_site = np.exp(tree.from_root(np.log(kept))[self._node])
            drawn, need = self.substations.at(self._ambient_c + kept_from_site * excess_at_site)
            flow = KEPT_SHARE * flow + NEW_SHARE * drawn

        starving = need / ((1 - FRICTION) * sites["most_head"][site]) - 1
        overload = np.bincount(site, self._heat, len(sites)) / sites["most_heat"].clip(min=1e-9) - 1
        excess = np.r_[starving, OVERLOAD_WEIGHT * overload].clip(min=0)
        trench = tree.arc_values(self._trench)[carried > laws.STILL_FLOW].sum()
        return float(np.linalg.norm(excess) + TRENCH_WEIGHT * trench), flow


def _usable_arcs(surrogate: Surrogate, tree: Forest) -> Mask:
    graph = surrogate.graph
    out_of_reach = ~np.isin(np.arange(graph.nodes), tree.order)
    return np.r_[surrogate.usable, np.ones(len(surrogate.sites), bool)] & ~graph.touching(out_of_reach)


def _anneal(search: Search, score: _Score, tree: Forest, turn: int) -> Forest:
    """The tree with the least score among those that random exchanges pass."""
    from ..kernels import exchanged  # Numba takes a while to import

    parameters = search.parameters
    graph = score.surrogate.graph
    random = np.random.default_rng([search.seed, turn])
    usable = _usable_arcs(score.surrogate, tree)
    present, flow = score.of(tree, score.substations.least_flow)
    best_tree = tree
    least = present
    steps = min(parameters.warming_work // graph.nodes, parameters.warming_exchanges)
    for step in range(steps):
        in_tree = tree.on_arcs(np.ones(graph.nodes, bool), len(usable))
        chords = np.flatnonzero(usable & ~in_tree)
        if not len(chords) or search.options.expired:
            break
        chord = random.choice(chords)
        old, new = random.permutation([graph.first[chord], graph.second[chord]])
        trial = exchanged(tree, graph, chord, old, new, random.random())
        trial_score, trial_flow = score.of(trial, flow)
        tolerance = parameters.warming_tolerance * (1 - step / steps) ** 3
        if trial_score > present * (1 + tolerance * random.exponential()):
            continue
        tree = trial
        present = trial_score
        flow = trial_flow
        if present < least:
            best_tree = tree
            least = present
    return best_tree
