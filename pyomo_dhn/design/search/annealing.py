"""Annealed branch exchange, with the price of pressure found along the way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Mask
from ..algorithms.graph import Forest
from .surrogate import Estimate

SWEEPS = 120
#: The last sweeps accept only gains.
QUENCH = 6
KEPT = 10


@dataclass(frozen=True)
class Annealed:
    tree: Forest
    cost: float  # by the estimate
    key: bytes  # the same for trees that differ only in dry arcs


class Annealer:
    """One run. Consumers that need the most pressure gain weight between sweeps, as in a multiplier method."""

    def __init__(self, estimate: Estimate, start: Forest, served: Mask) -> None:
        from . import kernels as exchange  # Numba takes a while to import, and many solves never get here

        self._kernels, self._estimate = exchange, estimate
        graph, count = estimate.graph, len(estimate.sites)
        self._tree = np.c_[start.parent, start.arc, np.zeros(graph.size, np.intp)]
        self._ends = np.c_[graph.tail, graph.head]
        reached = np.isin(np.arange(graph.size), start.order)
        candidates = np.r_[estimate.usable, np.ones(count, bool)] & reached[graph.tail]
        self.chords = np.setdiff1d(np.flatnonzero(candidates), start.arc)
        self._own = np.insert(estimate.node_demand(served), exchange.WEIGHT, 0.0, axis=1)
        self._loaded = np.flatnonzero((self._own[:, exchange.FLOW] > 0) & reached)
        self._limit = estimate.sites[:, exchange.HEAD]
        self._sites = np.c_[estimate.sites, np.full(count, estimate.penalty)]
        self._sites[:, exchange.HEAD] = 0.0
        self._arrays = estimate.table, np.c_[estimate.idle, estimate.friction], self._sites, self._tree
        self._cost, self._lost = np.zeros(graph.size), np.zeros(graph.size)
        self._work = np.zeros((graph.size, 2), np.intp)
        self._favour = np.log(self._own[self._loaded, exchange.FLOW])
        self._scarcity = np.zeros(count)  # of a kPa at each site, beyond the price of pumping
        cheapest = estimate.table[:, :, 0].min(axis=1)
        open_arcs = self.chords[self.chords < estimate.arcs]
        self.unit = float(np.median(abs(cheapest[open_arcs if len(open_arcs) else estimate.usable])))
        self._add_up()

    def run(self, moves: int, hot: float, seed: list[int], stop: Callable[[], bool]) -> list[Annealed]:
        """The best distinct layouts passed. `hot` is the first temperature, in units of a typical arc's cost."""
        random = np.random.default_rng(seed)
        for _ in range(10):
            self._reweigh(1.0)
        passed: dict[bytes, tuple[float, np.ndarray]] = {}
        for sweep, temperature in enumerate([*np.geomspace(hot, 0.004, SWEEPS), *[0.0] * QUENCH]):
            draws = random.random((moves // SWEEPS, 3))
            draws[:, 2] = -self.unit * temperature * np.log1p(-draws[:, 2]) + 1e-9 * self.unit
            self._kernels.sweep(
                *self._arrays, self._sums, self._cost, self._ends, self.chords, draws, self._work
            )
            self._add_up()
            self._reweigh(1 - 0.8 * min(sweep / SWEEPS, 1))
            wet = np.sort(self._tree[self._sums[:, self._kernels.FLOW] > self._kernels.DRY, 1])
            passed[wet.tobytes()] = self.cost(), self._tree[:, :2].T.copy()
            if len(passed) > KEPT:
                del passed[max(passed, key=lambda key: passed[key][0])]
            if stop() or not moves:
                break
        root = np.array([len(self._tree) - 1])
        return [
            Annealed(Forest.of(tree[0], tree[1], root), cost, key) for key, (cost, tree) in passed.items()
        ]

    def cost(self) -> float:
        """With each site at the head that its worst consumer needs, not the weighted mean."""
        kernels, (site, _, highest) = self._kernels, self._needs()
        weight, flow = (
            np.bincount(site, self._own[self._loaded, k], len(highest))
            for k in (kernels.WEIGHT, kernels.FLOW)
        )
        pumping = self._sites[:, kernels.PRICE] * flow
        lagrangian = self._own[self._loaded, kernels.WEIGHT] @ self._lost[self._loaded]
        lagrangian += self._sites[:, kernels.HEAD] @ (pumping - weight)
        idle = self._estimate.idle[self.chords[self.chords < self._estimate.arcs]].sum()
        lacking = self._sites[
            self.chords[self.chords >= self._estimate.arcs] - self._estimate.arcs, kernels.LEAST_HEAT
        ]
        beyond = self._scarcity @ np.where(np.isfinite(self._limit), highest - self._limit, 0)
        return float(
            self._cost.sum()
            - lagrangian
            + pumping @ highest
            + beyond
            + idle
            + self._estimate.penalty * lacking.sum()
        )

    def _add_up(self) -> None:
        self._sums = self._own.copy()
        self._kernels.add_up(*self._arrays, self._sums, self._cost, self._lost, self._work)

    def _needs(self) -> tuple[np.ndarray, Floats, Floats]:
        """Each loaded node's site and the head that it needs there, and the highest at each site."""
        site = self._tree[self._loaded, 2]
        need = self._lost[self._loaded] + self._estimate.need[self._loaded]
        highest = np.zeros(len(self._sites))
        np.maximum.at(highest, site, need)
        return site, need, highest

    def _reweigh(self, rate: float) -> None:
        kernels, count, (site, need, highest) = self._kernels, len(self._sites), self._needs()
        self._favour += 4 * rate * (need / highest[site].clip(min=1e-9) - 1)
        top = np.full(count, -np.inf)
        np.maximum.at(top, site, self._favour)
        self._favour = np.maximum(self._favour - top[site], -9.0)
        share = np.exp(self._favour)
        share /= np.bincount(site, share, count)[site]
        mean = np.bincount(site, share * need, count)

        pumping = self._sites[:, kernels.PRICE] * np.bincount(
            site, self._own[self._loaded, kernels.FLOW], count
        )
        over = np.clip((mean + highest) / (2 * self._limit) - 1, -0.3, 0.3)
        floor = 0.05 * self.unit / self._limit + 0.2 * pumping
        self._scarcity = ((self._scarcity + floor) * np.exp(2 * rate * over) - floor).clip(0, 1e5 * floor)
        self._own[self._loaded, kernels.WEIGHT] = (pumping + self._scarcity)[site] * share
        self._sites[:, kernels.HEAD] = np.minimum(mean, self._limit)
        self._add_up()
