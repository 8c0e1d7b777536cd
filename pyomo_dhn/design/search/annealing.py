"""Annealed branch exchange on the surrogate, with the price of pressure found along the way.

A site's head is set by its worst consumer, which no single exchange can price. So each consumer's need of
pressure gets a Lagrange multiplier, exchanges minimize the Lagrangian, and the multipliers move between sweeps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..algorithms.graph import Forest
from ..parameters import Parameters
from .surrogate import Surrogate

#: A run returns at most so many layouts.
KEPT = 10
#: Steps of the multipliers on the first tree, before any exchange.
FIRST_UPDATES = 10
#: The steps of the multipliers shrink by this share in the course of a run.
RATE_DECAY = 0.8
#: A rise of this share of a typical arc's cost is always accepted, so that rounding does not decide ties.
TIE_SHARE = 1e-9
#: The offset that lets a scarcity leave zero has these shares of a typical arc's cost over the head limit, and of
#: the cost of pumping. The scarcity stays below so many times the offset.
OFFSET_ARC_SHARE = 0.05
OFFSET_PUMPING_SHARE = 0.2
MOST_SCARCITY = 1e5


@dataclass(frozen=True)
class Annealed:
    tree: Forest
    cost: float  # by the surrogate
    key: bytes  # the same for trees that differ only in dry arcs


@dataclass(frozen=True)
class _Visited:
    """A tree that a run has passed. Most are dropped again, so it is not worth making a `Forest` of each."""

    cost: float
    parent: Ints
    arc: Ints


@dataclass(frozen=True)
class _Heads:
    """What the present tree asks of its sites."""

    site: Ints  # per loaded node
    need: Floats  # per loaded node, the head that it needs at its site
    highest: Floats  # per site, the highest of those
    pumping: Floats  # per site, the cost of a kPa of head


class Annealer:
    def __init__(self, surrogate: Surrogate, start: Forest, served: Mask, parameters: Parameters) -> None:
        from . import kernels  # Numba takes a while to import, and many solves never get here

        graph = surrogate.graph
        self._kernels = kernels
        self._surrogate = surrogate
        self._parameters = parameters
        self._sites = surrogate.sites.copy()
        self._nodes = kernels.nodes_of(start, graph)
        self._ends = np.c_[graph.first, graph.second]

        reached = np.isin(np.arange(graph.nodes), start.order)
        usable = np.r_[surrogate.usable, np.ones(len(self._sites), bool)]
        usable &= reached[graph.first] & reached[graph.second]
        self._chords = np.setdiff1d(np.flatnonzero(usable), start.arc)
        pipe_chords = self._chords[self._chords < len(surrogate.arcs)]
        typical_arcs = pipe_chords if len(pipe_chords) else surrogate.usable
        self._typical_cost = float(np.median(abs(surrogate.cheapest[typical_arcs])))

        self._own_flow = surrogate.at_nodes(surrogate.flow, served)
        self._own_heat = surrogate.at_nodes(surrogate.heat, served)
        self._own_serving = np.c_[
            surrogate.serving_costs_at_nodes(served), surrogate.year_flows_at_nodes(served)
        ]
        self._serving = self._own_serving.copy()  # of each node's branch, once it is added up
        self._loaded = np.flatnonzero((self._own_flow > 0) & reached)

        self._multiplier = np.zeros(graph.nodes)
        self._log_share = np.log(self._own_flow[self._loaded])
        self._scarcity = np.zeros(len(self._sites))  # the price of a kPa at each site, beyond that of pumping
        self._add_up()

    def run(self, temperature: float, seed: list[int], stop: Callable[[], bool]) -> list[Annealed]:
        """The best distinct layouts passed. It cools from this `temperature`, in units of a typical arc's cost."""
        parameters = self._parameters
        random = np.random.default_rng(seed)
        sweeps = min(parameters.sweeps, parameters.sweeps_per_chord * (len(self._chords) + 1))
        exchanges = parameters.exchanges(len(self._chords)) // sweeps
        cooling = np.geomspace(temperature, parameters.final_annealing_temperature, sweeps)
        quenching = np.zeros(parameters.quenching_sweeps)

        for _ in range(FIRST_UPDATES):
            self._update_multipliers(1.0)
        best: dict[bytes, _Visited] = {}
        for sweep, sweep_temperature in enumerate(np.r_[cooling, quenching]):
            self._sweep(sweep_temperature, exchanges, random)
            progress = min(sweep / sweeps, 1)
            self._update_multipliers(1 - RATE_DECAY * progress)
            self._remember(best)
            if stop() or not exchanges:
                break

        root = np.array([self._surrogate.graph.nodes - 1])
        return [
            Annealed(tree=Forest.of(visited.parent, visited.arc, root), cost=visited.cost, key=key)
            for key, visited in best.items()
        ]

    def cost(self) -> float:
        """The surrogate's objective: the Lagrangian without its multipliers, at the heads that are needed."""
        sites = self._sites
        heads = self._heads()
        lagrangian = self._nodes["cost"].sum()

        multiplier = self._multiplier[self._loaded]
        site_multiplier = np.bincount(heads.site, multiplier, len(sites))
        priced_drops = multiplier @ self._nodes["lost"][self._loaded]
        priced_heads = sites["head"] @ (heads.pumping - site_multiplier)
        priced = priced_drops + priced_heads

        pumping = heads.pumping @ heads.highest
        over_limit = np.where(np.isfinite(sites["most_head"]), heads.highest - sites["most_head"], 0)
        scarcity = self._scarcity @ over_limit
        cost_if_dry = np.r_[self._surrogate.arcs["idle"], sites["penalty"] * sites["least_heat"]]
        chords = cost_if_dry[self._chords].sum()
        return float(lagrangian - priced + pumping + scarcity + chords)

    def _sweep(self, temperature: float, exchanges: int, random: np.random.Generator) -> None:
        """Metropolis's rule: a rise in cost is accepted with the probability exp(−rise / temperature)."""
        draws = random.random((exchanges, 3))
        if len(self._chords) > self._parameters.scattered_chords:
            draws[:, 0].sort()
        accepted_rise = -self._typical_cost * temperature * np.log1p(-draws[:, 2])
        draws[:, 2] = accepted_rise + TIE_SHARE * self._typical_cost
        self._kernels.sweep(
            self._surrogate.pipes,
            self._surrogate.arcs,
            self._sites,
            self._nodes,
            self._serving,
            self._ends,
            self._chords,
            draws,
        )
        self._add_up()

    def _remember(self, best: dict[bytes, _Visited]) -> None:
        """Adds the present tree, and drops the dearest if that makes too many."""
        nodes = self._nodes
        in_the_year = abs(self._serving[:, len(self._sites) :]).max(axis=1, initial=0)
        wet_arcs = np.sort(nodes["arc"][np.maximum(nodes["flow"], in_the_year) > self._kernels.DRY])
        visited = _Visited(cost=self.cost(), parent=nodes["parent"].copy(), arc=nodes["arc"].copy())
        best[wet_arcs.tobytes()] = visited
        if len(best) > KEPT:
            dearest = max(best, key=lambda key: best[key].cost)
            del best[dearest]

    def _add_up(self) -> None:
        """Makes the sums over all branches anew."""
        nodes = self._nodes
        nodes["flow"] = self._own_flow
        nodes["heat"] = self._own_heat
        nodes["multiplier"] = self._multiplier
        self._serving[:] = self._own_serving
        self._kernels.add_up(self._surrogate.pipes, self._surrogate.arcs, self._sites, nodes, self._serving)

    def _heads(self) -> _Heads:
        loaded = self._loaded
        site = self._nodes["site"][loaded]
        need = self._nodes["lost"][loaded] + self._surrogate.need[loaded]
        highest = np.zeros(len(self._sites))
        np.maximum.at(highest, site, need)
        site_flow = np.bincount(site, self._own_flow[loaded], len(self._sites))
        return _Heads(site=site, need=need, highest=highest, pumping=self._sites["pumping"] * site_flow)

    def _update_multipliers(self, rate: float) -> None:
        """One exponentiated-gradient step of the dual. For each consumer i at a site::

            multiplier_i = (pumping + scarcity) · share_i

        The site's head is guessed to be the mean need by these shares, within its limit.
        """
        heads = self._heads()
        share = self._update_shares(heads, rate)
        mean_need = np.bincount(heads.site, share * heads.need, len(self._sites))
        self._update_scarcity(heads, mean_need, rate)
        self._multiplier[self._loaded] = (heads.pumping + self._scarcity)[heads.site] * share
        self._sites["head"] = np.minimum(mean_need, self._sites["most_head"])
        self._add_up()

    def _update_shares(self, heads: _Heads, rate: float) -> Floats:
        """share_i ∝ share_i · exp(rate · share_step · (need_i / highest − 1)),  summing to 1 at each site."""
        parameters = self._parameters
        site = heads.site
        relative_need = heads.need / heads.highest[site].clip(min=1e-9)
        self._log_share += parameters.share_step * rate * (relative_need - 1)

        largest = np.full(len(self._sites), -np.inf)
        np.maximum.at(largest, site, self._log_share)
        self._log_share = np.maximum(self._log_share - largest[site], parameters.least_log_share)
        weight = np.exp(self._log_share)
        return weight / np.bincount(site, weight, len(self._sites))[site]

    def _update_scarcity(self, heads: _Heads, mean_need: Floats, rate: float) -> None:
        """scarcity + offset ← (scarcity + offset) · exp(rate · scarcity_step · (head / limit − 1))

        `head` lies halfway between the highest need and the mean.
        """
        parameters = self._parameters
        limit = self._sites["most_head"]
        excess = (mean_need + heads.highest) / (2 * limit) - 1
        excess = np.clip(excess, -parameters.most_excess, parameters.most_excess)
        growth = np.exp(parameters.scarcity_step * rate * excess)
        offset = OFFSET_ARC_SHARE * self._typical_cost / limit + OFFSET_PUMPING_SHARE * heads.pumping
        scarcity = (self._scarcity + offset) * growth - offset
        self._scarcity = scarcity.clip(0, MOST_SCARCITY * offset)
