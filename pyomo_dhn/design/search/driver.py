"""The default method: anneal layouts on an estimate, and let the extracted model judge the best of them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...engine.errors import ConvergenceError
from ...engine.program import Floats, Mask
from ..algorithms.steiner import steiner
from ..bounds.least_cost import lower_bound
from ..evaluation.finish import finish, terminals, tree_flows, trimmed
from ..evaluation.operation import Design
from ..evaluation.refine import refine
from ..relaxation.continuation import continuation
from .annealing import Annealed, Annealer
from .moves.consumers import Selection
from .moves.loops import Links
from .moves.warmer_routes import Warming, starved_by_cooling
from .state import Session
from .surrogate import Estimate, calibrated

#: Up to this many arcs, a simulation is cheap enough for the search to try much on the model itself.
SMALL = 600
FEW_CONSUMERS = 12


class Search:
    """Work is counted in moves and simulations, never in seconds, so a seed always gives the same design."""

    def __init__(self, session: Session, seed: int) -> None:
        self.session, self.district, self.seed = session, session.district, seed
        self.arcs = len(self.district.pipes.length)
        self.breadth = int(np.clip(4000 // (self.arcs + 300), 2, 10))
        self._tried: set[bytes] = set()
        self._rounds = 0
        self._wet: Design | None = None
        self._starved: Design | None = None  # the closest design that failed since its water cooled too much

    @property
    def best(self) -> Design:
        assert self.session.best is not None
        return self.session.best

    def run(self) -> None:
        session, district = self.session, self.district
        session.check_time()
        trench = district.trench_costs
        shortest = steiner(district.graph, trench, *terminals(district), session.options.left)
        if session.best is None:
            continuation(session, None)
        if session.best is None:
            return
        if not district.choices.layout_is_given:
            self.anneal([shortest.chosen, self.best.layout.built], 0.6)
        session.bound = lower_bound(district, session.options.left)
        if not district.choices.layout_is_given:
            self.anneal([self.best.layout.built] * 2, 0.15)
            for thrift in (0.0, 0.0, 5.0):
                if not self.best.point.feasible:
                    # A plant may be short only of what the pipes lose, so losses now count for more.
                    self.anneal([self.best.layout.built] * 2, 0.3, self.estimate(thrift))
        if district.optional.any():
            self._choose_consumers()
        if not district.choices.layout_is_given and self.best.layout.drawing.any():
            self._beyond_trees(trench, shortest.chosen)
            self._warm()
        if self.arcs <= SMALL or not self.best.layout.radial or len(district.foreign_rows):
            session.offer(refine(session.operator, self.best, 4), "size changes")

    def estimate(self, thrift: float = 0.0) -> Estimate:
        """Calibrated on the best design, unless that connects nobody."""
        if self.best.layout.drawing.any() or self._wet is None:
            self._wet = self.best
        return calibrated(self._wet, thrift)

    def attempt(
        self,
        built: Mask,
        origin: str,
        flow: Floats | None = None,
        feed: Floats | None = None,
        served: Mask | None = None,
    ) -> None:
        """Finish a layout, unless that has been done before. By default it serves whom the best design serves."""
        self.session.check_time()
        served = self.best.layout.connected if served is None else served
        if (key := built.tobytes() + served.tobytes()) not in self._tried:
            self._tried.add(key)
            nearest = tree_flows(self.district, built, self.district.in_service)
            guess = nearest[0] if flow is None else flow, nearest[1] if feed is None else feed
            x = self.district.wanting(served, self.best.x)
            design = finish(self.session.operator, built, x, *guess)
            self.session.offer(design, origin)
            if design is not None and starved_by_cooling(design) and design.beats(self._starved):
                self._starved = design

    def anneal(
        self,
        starts: list[Mask],
        hot: float,
        estimate: Estimate | None = None,
        origin: str = "branch exchange",
        served: Mask | None = None,
    ) -> Mask:
        """Attempts the best layouts that it finds, and returns the first of them."""
        self.session.check_time()
        estimate = estimate or self.estimate()
        breadth = self.breadth if served is None else 2
        served = self.best.layout.connected if served is None else served
        found, layouts = self._run_annealers(estimate, starts, served, hot), []
        scale = (
            abs(self.best.point.objective)
            + abs(estimate.table[self.best.layout.built, :, 0].min(axis=1)).sum()
        )
        for candidate in found[:breadth]:
            if candidate.cost - found[0].cost > min(0.05, 1.5 / self.arcs) * scale:
                break
            flow, feed = estimate.flows(candidate.tree, served)
            layouts.append(trimmed(self.district, flow > 0, feed > 0))
            self.attempt(layouts[-1], origin, flow, feed, served)
        return layouts[0]

    def _warm(self) -> None:
        """Reroute a tree that the head limit refused. That may also beat a feasible design with loops."""
        for turn in range(2):
            self.session.check_time()
            if (before := self._starved) is None:
                return
            estimate, served = self.estimate(), before.layout.connected
            tree = Warming(before, estimate).run(
                before.layout.built, [self.seed, turn], lambda: self.session.options.expired
            )
            flow, feed = estimate.flows(tree, served)
            self.attempt(trimmed(self.district, flow > 0, feed > 0), "warmer routes", flow, feed, served)
            if self._starved is before:
                return

    def _choose_consumers(self) -> None:
        """Choose on a tree, and route the chosen anew, in turn. Small districts then try each consumer's opposite."""
        district, estimate, origin = self.district, self.estimate(), "choice of consumers"
        profit, optional = district.connection_profits(self.best.x), district.optional
        for built in (self.best.layout.built, district.choices.required):
            seen = set()
            for _ in range(4):
                served = Selection(estimate, estimate.tree(built), profit, optional).best(district.servable)
                if served.tobytes() in seen:
                    break
                seen.add(served.tobytes())
                built = self.anneal([built], 0.15, estimate, origin, served)
        for _ in range(3 if optional.sum() <= FEW_CONSUMERS else 0):
            before = self.best
            for consumer in np.flatnonzero(optional & district.servable):
                served = self.best.layout.connected ^ (np.arange(len(optional)) == consumer)
                self.anneal([self.best.layout.built], 0.15, estimate, origin, served)
            if self.best is before:
                break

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
        unusual = len(district.foreign_rows) or len(district.states) > len(district.networks)
        if len(sources) > 1 and (not self.best.point.feasible or unusual or self.arcs <= SMALL / 10):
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
        estimate = self.estimate()
        flow, feed = estimate.flows(estimate.tree(built), self.best.layout.connected)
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
