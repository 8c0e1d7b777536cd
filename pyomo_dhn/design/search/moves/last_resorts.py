"""What a planner would try before giving up: fewer consumers, every ring closed, and the widest pipes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....engine.program import Ints, Mask
from ...evaluation.core import core_arcs
from ...evaluation.finish import Candidate, mended
from ...evaluation.routes import trimmed
from ...evaluation.settling import shrink
from ...evaluation.sizing import first_sizes
from ...problem.district import District
from ...problem.pipe_choices import UNBUILT
from ..state import Move, Search
from .starts import quick_routes


def _propose(search: Search) -> Iterator[Candidate]:
    """Stops at the first feasible design, which the other moves then improve."""
    for candidate in _attempts(search):
        yield candidate
        if search.solved:
            return


def _attempts(search: Search) -> Iterator[Candidate]:
    district = search.district
    start = district.program.start
    _, *routes = quick_routes(district)
    if search.found is not None:
        routes.insert(0, search.found.layout.built)
    obliged = district.servable & ~district.consumers.optional
    if district.consumers.optional.any():
        for arcs in routes:
            yield Candidate(built=trimmed(district, arcs, served=obliged), served=obliged, start=start)
    for arcs in routes:
        candidate = mended(
            district, Candidate(built=trimmed(district, arcs, served=obliged), served=obliged, start=start)
        )
        yield replace(candidate, size=_generous_sizes(district, candidate), resize=shrink)
    yield replace(candidate, size=_widest_sizes(district, candidate.built), resize=shrink)


def _generous_sizes(district: District, candidate: Candidate) -> Ints:
    """A branch for several times its flow, and the core for as many times all the flow. Still wider ones cool more."""
    assert candidate.flow is not None
    all_flow = np.bincount(district.loads.situation, district.least_flows_in_reach).max(initial=0)
    flow = np.where(core_arcs(district, candidate.built), all_flow, candidate.flow)
    return first_sizes(district, candidate.built, district.parameters.widest_flow_multiple * flow)


def _widest_sizes(district: District, built: Mask) -> Ints:
    standing = district.choices.standing(district.supply_in_reach(district.program.start))
    widest = standing.shape[1] - 1 - standing[:, ::-1].argmax(axis=1)
    return np.where(built, widest, UNBUILT)


last_resorts = Move(name="last resort", propose=_propose, applies=lambda search: not search.solved)
