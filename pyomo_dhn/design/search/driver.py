"""Runs moves in turn. Only this evaluates candidates, skips repeats, watches the clock and records failures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...engine.errors import ConvergenceError, ModelError
from ..evaluation.design import Design
from ..evaluation.finish import Candidate, finish
from .state import Move, Search, Step


class Driver:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.error: ConvergenceError | None = None  # the last one
        self._tried: set[int] = set()

    def run(self, moves: Sequence[Move | Step], timed: bool = True) -> None:
        """One that fails to converge is given up, and the next one runs."""
        search = self.search
        for move in moves:
            if not move.applies(search):
                continue
            try:
                if timed:
                    search.check_time()
                if isinstance(move, Step):
                    move.take(search)
                else:
                    self._make(move, moves, timed)
            except ConvergenceError as error:
                search.operator.failures.append(error)
                self.note_failures(move.name, given_up=True)
            finally:
                self.note_failures(move.name)

    def offer(self, design: Design | None, origin: str) -> None:
        """Keep the design if it is the best so far."""
        search = self.search
        if design is None or not design.beats(search.found):
            return
        search.found = design
        search.origin = origin
        if design.layout.topology.drawing.any():
            search.reference = design
        if design.point.feasible:
            search.record(origin, design.point.objective, "verified design")

    def start_afresh(self) -> Design | None:
        """Forget the best design and its history, so that a method has to find its own. Gives that design."""
        search = self.search
        reserve = search.found
        search.found = None
        search.history.clear()
        return reserve

    def note_failures(self, step: str, given_up: bool = False) -> None:
        errors = self.search.operator.failures
        if not errors:
            return
        self.error = errors[-1].with_traceback(None)
        entry = {"step": step, "count": len(errors), "error": str(self.error), "given_up": given_up}
        self.search.failures.append(entry)
        errors.clear()

    def _make(self, move: Move, moves: Sequence[Move | Step], timed: bool) -> None:
        search = self.search
        wishes = [other.wants for other in moves if isinstance(other, Move) and other.wants]
        for candidate in move.propose(search):
            if timed:
                search.check_time()
            design = self._evaluate(candidate)
            search.latest = design
            self.offer(design, move.name)
            self._note_if_cheapest(design)
            if design is not None and design is not search.found and self._is_large:
                design.layout.equations.release()
            if design is None or design.point.feasible or not any(wants(design) for wants in wishes):
                continue
            if search.rejected is None or design.point.rank < search.rejected.point.rank:
                search.rejected = design

    @property
    def _is_large(self) -> bool:
        return len(self.search.district.pairs) >= self.search.parameters.many_states

    def _make_room(self, candidate: Candidate) -> None:
        """In a large model, only one layout at a time keeps its derivatives."""
        search = self.search
        if not self._is_large:
            return
        kept = None if candidate.operated is None else candidate.operated.layout
        designs = [search.found, search.latest, search.reference, search.cheapest, search.rejected]
        for design in (*designs, *(trial.design for trial in search.trials.values())):
            if design is not None and design.layout is not kept:
                design.layout.equations.release()

    def _note_if_cheapest(self, design: Design | None) -> None:
        search = self.search
        if design is None or not design.layout.topology.drawing.any():
            return
        is_cheaper = search.cheapest is None or design.point.objective < search.cheapest.point.objective
        if is_cheaper and np.isin(design.point.violated, search.district.own_rows).all():
            search.cheapest = design

    def _evaluate(self, candidate: Candidate) -> Design | None:
        """None for a repeat too."""
        search = self.search
        start = candidate.start
        served = candidate.served
        if served is None:
            served = (
                search.best.layout.connected if start is None else search.district.consumers.wanted_in(start)
            )
        held = search.held if candidate.held is None else candidate.held
        resting = None if candidate.rest is None else np.r_[candidate.rest.plants, candidate.rest.links]
        planned = None if candidate.dispatch is None else np.sign(candidate.dispatch.heat)
        arrays = candidate.built, served, start, held, candidate.size, resting, planned
        key = hash(tuple(None if array is None else array.tobytes() for array in arrays))
        if key in self._tried and candidate.operated is None:
            return None
        self._tried.add(key)
        self._make_room(candidate)
        complete = replace(
            candidate, served=served, start=search.best.x if start is None else start, held=held
        )
        to_beat = search.best.point.objective if search.solved else np.inf
        try:
            return finish(search.district, search.operator, complete, to_beat)
        except ModelError as error:
            if search.found is None or isinstance(error, ConvergenceError):
                raise
            # The user's equations determine the states of other layouts, so only this one is at fault.
            search.operator.failures.append(ConvergenceError(str(error)))
            return None
