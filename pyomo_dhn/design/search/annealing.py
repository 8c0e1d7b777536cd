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

KEPT = 10


@dataclass(frozen=True)
class Annealed:
    tree: Forest
    cost: float  # by the surrogate
    key: bytes  # the same for trees that differ only in dry arcs


class Annealer:
    def __init__(self, surrogate: Surrogate, start: Forest, served: Mask, parameters: Parameters) -> None:
        from . import kernels  # Numba takes a while to import, and many solves never get here

        self._kernels, self._surrogate, self._parameters = kernels, surrogate, parameters
        graph, self._sites, self._nodes = (
            surrogate.graph,
            surrogate.sites.copy(),
            kernels.nodes_of(start, surrogate.graph),
        )
        reached = np.isin(np.arange(graph.nodes), start.order)
        usable = (
            np.r_[surrogate.usable, np.ones(len(self._sites), bool)]
            & reached[graph.first]
            & reached[graph.second]
        )
        self._chords = np.setdiff1d(np.flatnonzero(usable), start.arc)
        self._flow, self._heat, self._own_tolls = (
            surrogate.at_nodes(own, served) for own in (surrogate.flow, surrogate.heat, surrogate.tolls)
        )
        self._loaded = np.flatnonzero((self._flow > 0) & reached)
        self._multiplier, self._log_share = np.zeros(graph.nodes), np.log(self._flow[self._loaded])
        self._scarcity = np.zeros(len(self._sites))  # the price of a kPa at each site, beyond that of pumping
        arcs = self._chords[self._chords < len(surrogate.arcs)]
        self._unit = float(np.median(abs(surrogate.cheapest[arcs if len(arcs) else surrogate.usable])))
        self._add_up()

    def run(self, heat: float, seed: list[int], stop: Callable[[], bool]) -> list[Annealed]:
        """The best distinct layouts passed. `heat` is the first temperature, in units of a typical arc's cost."""
        random, parameters, nodes, graph = (
            np.random.default_rng(seed),
            self._parameters,
            self._nodes,
            self._surrogate.graph,
        )
        sweeps = min(parameters.sweeps, parameters.sweeps_per_chord * (len(self._chords) + 1))
        count, ends = (
            parameters.exchanges(len(self._chords)) // sweeps,
            np.c_[graph.first, graph.second],
        )
        for _ in range(10):
            self._update_multipliers(1.0)
        passed: dict[bytes, tuple[float, Ints, Ints]] = {}
        for sweep, temperature in enumerate(
            [*np.geomspace(heat, parameters.frozen, sweeps), *[0.0] * parameters.quenching_sweeps]
        ):
            draws = random.random((count, 3))
            draws[:, 2] = -self._unit * temperature * np.log1p(-draws[:, 2]) + 1e-9 * self._unit
            self._kernels.sweep(*self._arrays, ends, self._chords, draws)
            self._add_up()
            self._update_multipliers(1 - 0.8 * min(sweep / sweeps, 1))
            wet = np.sort(nodes["arc"][nodes["flow"] > self._kernels.DRY])
            passed[wet.tobytes()] = self.cost(), nodes["parent"].copy(), nodes["arc"].copy()
            if len(passed) > KEPT:
                del passed[max(passed, key=lambda key: passed[key][0])]
            if stop() or not count:
                break
        root = np.array([graph.nodes - 1])
        return [
            Annealed(Forest.of(parent, arc, root), cost, key) for key, (cost, parent, arc) in passed.items()
        ]

    def cost(self) -> float:
        """The surrogate's objective: the Lagrangian without its multipliers, at the heads that are needed."""
        sites, arcs, (site, _, highest, pumping) = self._sites, self._surrogate.arcs, self._needs()
        multiplier = self._multiplier[self._loaded]
        priced = multiplier @ self._nodes["lost"][self._loaded] + sites["head"] @ (
            pumping - np.bincount(site, multiplier, len(sites))
        )
        unused = np.r_[arcs["idle"], sites["penalty"] * sites["least_heat"]][self._chords].sum()
        beyond = self._scarcity @ np.where(np.isfinite(sites["most_head"]), highest - sites["most_head"], 0)
        return float(self._nodes["cost"].sum() - priced + pumping @ highest + beyond + unused)

    def _add_up(self) -> None:
        nodes = self._nodes
        nodes["flow"], nodes["heat"], nodes["multiplier"] = self._flow, self._heat, self._multiplier
        self._arrays = self._surrogate.pipes, self._surrogate.arcs, self._sites, nodes, self._own_tolls.copy()
        self._kernels.add_up(*self._arrays)

    def _needs(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Each loaded node's site and the head that it needs there; each site's highest, and its cost per kPa."""
        site, highest = self._nodes["site"][self._loaded], np.zeros(len(self._sites))
        need = (self._nodes["lost"] + self._surrogate.need)[self._loaded]
        np.maximum.at(highest, site, need)
        return (
            site,
            need,
            highest,
            self._sites["pumping"] * np.bincount(site, self._flow[self._loaded], len(highest)),
        )

    def _update_multipliers(self, rate: float) -> None:
        """One exponentiated-gradient step of the dual. At a site with the head limit H, for each consumer i:

        share_i    ∝ share_i · exp(rate · share_step · (need_i / highest − 1)),  summing to 1
        scarcity+f ← (scarcity+f) · exp(rate · scarcity_step · (head / H − 1)),  where f lets it leave zero
        multiplier_i = (pumping + scarcity) · share_i

        `head` lies halfway between the highest need and the mean by shares.
        """
        p, count, limit = self._parameters, len(self._sites), self._sites["most_head"]
        site, need, highest, pumping = self._needs()
        self._log_share += p.share_step * rate * (need / highest[site].clip(min=1e-9) - 1)
        top = np.full(count, -np.inf)
        np.maximum.at(top, site, self._log_share)
        self._log_share = np.maximum(self._log_share - top[site], p.least_log_share)
        share = np.exp(self._log_share)
        share /= np.bincount(site, share, count)[site]
        mean = np.bincount(site, share * need, count)

        excess = np.clip((mean + highest) / (2 * limit) - 1, -p.most_excess, p.most_excess)
        floor = 0.05 * self._unit / limit + 0.2 * pumping
        self._scarcity = ((self._scarcity + floor) * np.exp(p.scarcity_step * rate * excess) - floor).clip(
            0, 1e5 * floor
        )
        self._multiplier[self._loaded] = (pumping + self._scarcity)[site] * share
        self._sites["head"] = np.minimum(mean, limit)
        self._add_up()
