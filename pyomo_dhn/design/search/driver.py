"""Runs moves in turn. Only this evaluates candidates, skips repeats, watches the clock and records failures."""

from collections.abc import Sequence
from dataclasses import replace

from ...engine.errors import ConvergenceError
from ..evaluation.finish import Candidate, finish
from ..evaluation.operation import Design
from .state import Move, Search


class Driver:
    def __init__(self, search: Search) -> None:
        self.search, self._tried = search, set[int]()
        self.error: ConvergenceError | None = None  # the last one

    def run(self, moves: Sequence[Move], timed: bool = True) -> None:
        """A move that fails to converge is given up, and the next one runs."""
        search = self.search
        for move in moves:
            if not move.applies(search):
                continue
            try:
                if timed:
                    search.check_time()
                for candidate in move.propose(search):
                    if timed:
                        search.check_time()
                    search.latest = design = self._evaluate(candidate)
                    self.offer(design, move.name)
                    if (
                        design
                        and not design.point.feasible
                        and any(m.wants and m.wants(design) for m in moves)
                    ):
                        search.rejected = sorted([*search.rejected, design], key=lambda d: d.point.rank)[:1]
            except ConvergenceError as error:
                search.operator.failures.append(error)
                self.note_failures(move.name, given_up=True)
            finally:
                self.note_failures(move.name)

    def offer(self, design: Design | None, origin: str) -> None:
        """Keep the design if it is the best so far."""
        search = self.search
        if design is not None and design.beats(search.found):
            search.found, search.origin = design, origin
            search.reference = design if design.layout.drawing.any() else search.reference
            if design.point.feasible:
                search.operator.incumbent = design.point.objective
                search.record(origin, design.point.objective, "verified design")

    def note_failures(self, step: str, given_up: bool = False) -> None:
        if errors := self.search.operator.failures:
            self.error = errors[-1].with_traceback(None)
            entry = {"step": step, "count": len(errors), "error": str(self.error), "given_up": given_up}
            self.search.failures.append(entry)
            errors.clear()

    def _evaluate(self, candidate: Candidate) -> Design | None:
        search, start, served = self.search, candidate.start, candidate.served
        if served is None:
            served = (
                search.best.layout.connected if start is None else search.district.consumers.wanted_in(start)
            )
        held = search.held if candidate.held is None else candidate.held
        arrays = candidate.built, served, start, held, candidate.size
        key = hash(tuple(array if array is None else array.tobytes() for array in arrays))
        if key in self._tried and candidate.operated is None:
            return None
        self._tried.add(key)
        start = search.best.x if start is None else start
        return finish(
            search.district, search.operator, replace(candidate, served=served, start=start, held=held)
        )
