"""The default method: anneal layouts on an estimate, and let the extracted model judge the best of them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..engine.errors import ConvergenceError
from ..engine.program import Floats, Mask
from .annealing import Annealed, Annealer
from .bound import lower_bound
from .continuation import continuation
from .estimate import Estimate, calibrated
from .finish import finish, terminals, tree_flows, trimmed
from .links import Links
from .operation import Design
from .refine import refine
from .session import Session
from .starts import trench_costs
from .steiner import steiner

#: Up to this many arcs, a simulation is cheap enough for the search to try much on the model itself.
SMALL = 600


class Search:
    """Work is counted in moves and simulations, never in seconds, so a seed always gives the same design."""

    def __init__(self, session: Session, seed: int) -> None:
        self.session, self.district, self.seed = session, session.district, seed
        self.arcs = len(self.district.pipes.length)
        self.breadth = int(np.clip(4000 // (self.arcs + 300), 2, 10))
        self._tried: dict[bytes, Design | None] = {}
        self._rounds = 0

    @property
    def best(self) -> Design:
        assert self.session.best is not None
        return self.session.best

    def run(self) -> None:
        session, district = self.session, self.district
        session.check_time()
        trench = trench_costs(district)
        shortest = steiner(district.graph, trench, *terminals(district), session.options.left)
        session.bound = lower_bound(district, session.options.left)
        if session.best is None:
            continuation(session, None)
        if session.best is None:
            return
        if not district.choices.layout_is_given:
            self.anneal([shortest.chosen, self.best.layout.built], 0.6)
            self.anneal([self.best.layout.built] * 2, 0.15)
            for thrift in (0.0, 0.0, 5.0):
                if not self.best.point.feasible:
                    # A plant may be short only of what the pipes lose, so losses now count for more.
                    self.anneal([self.best.layout.built] * 2, 0.3, calibrated(self.best, thrift))
            self._beyond_trees(trench, shortest.chosen)
        if self.arcs <= SMALL or not self.best.layout.radial or len(district.foreign_rows):
            session.offer(refine(session.operator, self.best, 4), "size changes")

    def attempt(
        self, built: Mask, origin: str, flow: Floats | None = None, feed: Floats | None = None
    ) -> Design | None:
        """Finish a layout, unless that has been done before."""
        self.session.check_time()
        if built.tobytes() not in self._tried:
            nearest = tree_flows(self.district, built, self.district.in_service)
            guess = nearest[0] if flow is None else flow, nearest[1] if feed is None else feed
            self._tried[built.tobytes()] = design = finish(self.session.operator, built, self.best.x, *guess)
            self.session.offer(design, origin)
        return self._tried[built.tobytes()]

    def anneal(
        self,
        starts: list[Mask],
        hot: float,
        estimate: Estimate | None = None,
        origin: str = "branch exchange",
    ) -> None:
        self.session.check_time()
        estimate = estimate or calibrated(self.best)
        served = np.ones(len(estimate.node), bool)
        found = self._run_annealers(estimate, starts, served, hot)
        for candidate in found[: self.breadth]:
            if candidate.cost - found[0].cost > min(0.1, 3 / self.arcs) * abs(self.best.point.objective):
                break
            flow, feed = estimate.flows(candidate.tree, served)
            self.attempt(trimmed(self.district, flow > 0, feed > 0), origin, flow, feed)

    def _run_annealers(
        self, estimate: Estimate, starts: list[Mask], served: Mask, hot: float
    ) -> list[Annealed]:
        """The distinct layouts that they pass, cheapest first. The kernels release the interpreter's lock."""
        annealers = [Annealer(estimate, estimate.tree(start), served) for start in starts]
        chords, cancelled = len(annealers[0].chords), threading.Event()
        moves = min(5000 * chords, 1_200_000 + 500 * chords)
        self._rounds += 1

        def stop() -> bool:
            return cancelled.is_set() or self.session.options.expired

        with ThreadPoolExecutor(2) as pool:
            try:
                runs = [
                    pool.submit(a.run, moves, hot, [self.seed, self._rounds, k], stop)
                    for k, a in enumerate(annealers)
                ]
                found = [candidate for run in runs for candidate in run.result()]
            finally:
                cancelled.set()
        distinct = {candidate.key: candidate for candidate in sorted(found, key=lambda c: -c.cost)}
        return sorted(distinct.values(), key=lambda c: c.cost)

    def _beyond_trees(self, trench: Floats, shortest: Mask) -> None:
        """What the estimate cannot see: shared plants, loops, and the user's own constraints."""
        district = self.district
        if not self.best.point.feasible or len(district.foreign_rows):
            self.attempt(self._connected(shortest), "shortest trench")
            self._flip_named_arcs()
        sources = terminals(district)[1]
        if len(sources) > 1 and (
            not self.best.point.feasible or len(district.foreign_rows) or self.arcs <= SMALL / 10
        ):
            needs = terminals(district)[0]
            needs[sources] = True
            firsts = sources[
                np.unique(district.graph.parts(np.isfinite(trench))[sources], return_index=True)[1]
            ]
            shared = steiner(district.graph, trench, needs, firsts, self.session.options.left).chosen
            self.attempt(
                trimmed(district, district.graph.spanning(np.where(shared, 0, trench))), "shared plants"
            )
        for _ in range(2 + len(sources)):
            before = self.best
            self._add_links(before)
            if self.best is before:
                break
        if self.arcs <= SMALL and (not self.best.point.feasible or len(district.foreign_rows)):
            with suppress(ConvergenceError):
                continuation(self.session, None)
        if not self.best.layout.radial:
            self._drop_weak_arcs()

    def _connected(self, built: Mask) -> Mask:
        estimate = calibrated(self.best)
        flow, feed = estimate.flows(estimate.tree(built), np.ones(len(estimate.node), bool))
        return trimmed(self.district, flow > 0, feed > 0)

    def _flip_named_arcs(self) -> None:
        """Build or forbid, in turn, each arc whose pipe a violated constraint names."""
        district = self.district
        for _ in range(4):
            before = self.best
            rows = np.intersect1d(before.point.violated, district.foreign_rows)
            named = (
                district.program.incidence[rows][:, district.owned].getnnz(axis=0).reshape(4, -1).any(axis=0)
            )
            arcs = np.flatnonzero(named & district.choices.buildable & ~district.choices.required)
            for arc in arcs[np.argsort(-district.pipes.length[arcs], kind="stable")][: 2 * self.breadth]:
                flipped = before.layout.built ^ (district.choices.arcs == arc)
                if flipped[arc]:
                    self.attempt(flipped, "the user's constraints")
                else:
                    estimate = calibrated(before)
                    usable = estimate.usable & (district.choices.arcs != arc) & (before.layout.built | ~named)
                    self.anneal([flipped], 0.1, replace(estimate, usable=usable), "the user's constraints")
            if self.best is before or self.session.operator.weary:
                return

    def _add_links(self, design: Design) -> None:
        if design.solution is None:
            with suppress(ConvergenceError):
                design = self.session.operator.optimize(design, 1e-6)
        flow, feed = self.district.largest_flows(design.x), design.x[self.district.plants.flow].clip(min=0)
        for path, carried in Links(design).promising(max(self.breadth // 2, 2)):
            if self.session.operator.weary:
                return
            self.attempt(
                design.layout.built | path, "loops and links", np.maximum(flow, carried * path), feed
            )

    def _drop_weak_arcs(self) -> None:
        """Open each loop or link where the least flows, in case it does not pay after all."""
        district = self.district
        for _ in range(self.breadth):
            before, sources = self.best, terminals(district)[1]
            built, flow = before.layout.built, district.largest_flows(before.x)
            spare = (
                built
                & ~district.choices.required
                & ~district.graph.bridges(built, district.graph.rooted(built, sources))
            )
            feed = before.x[district.plants.flow].clip(min=0)
            for arc in sorted(np.flatnonzero(spare), key=lambda a: flow[a] / district.pipes.length[a])[:2]:
                self.attempt(
                    trimmed(district, built & (district.choices.arcs != arc), feed > 1e-9),
                    "opened loop",
                    flow,
                    feed,
                )
            if self.best is before or self.session.operator.weary:
                return
