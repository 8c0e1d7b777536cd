"""Moves for constraints that the surrogate cannot see."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...evaluation.finish import Candidate
from ...evaluation.refine import refine
from ..state import Search, may_reroute, move
from ..surrogate import calibrated
from .exchanges import annealed, on_tree
from .layout_master import named_rows


def _constrained(search: Search) -> bool:
    return may_reroute(search) and bool(not search.solved or len(search.district.own_rows))


def _small(search: Search) -> bool:
    return len(search.district.pipes.length) <= search.operator.parameters.few_arcs


def needs_relaxation(search: Search) -> bool:
    """Rows on pipes, consumers and integers have had their turn, unless they name a state and are still not met."""
    if search.found is None or not (_constrained(search) and _small(search)):
        return False
    rows, district = named_rows(search), search.district
    return not len(rows) or bool(
        not search.solved and district.program.touching(district.pairs.states)[rows].any()
    )


@move("shortest trench", when=_constrained)
def shortest_trench(search: Search) -> Iterator[Candidate]:
    surrogate = search.surrogate()
    yield Candidate(
        on_tree(
            search.district, surrogate, surrogate.tree(search.shortest), search.best.layout.connected
        ).built
    )


@move("the user's constraints", when=_constrained)
def named_arcs(search: Search) -> Iterator[Candidate]:
    """Build or forbid, in turn, each arc whose pipe a violated constraint names."""
    district, choices = search.district, search.district.choices
    for _ in range(4):
        before = search.best
        rows = district.program.incidence[np.intersect1d(before.point.violated, district.general_rows)]
        named = rows[:, district.pipes.columns].getnnz(axis=0).reshape(4, -1).any(axis=0)
        arcs = np.flatnonzero(named & choices.buildable & ~choices.required)
        for arc in arcs[np.argsort(-district.pipes.length[arcs], kind="stable")][: 2 * search.breadth]:
            flipped = before.layout.built ^ (choices.arcs == arc)
            if flipped[arc]:
                yield Candidate(flipped)
            else:
                surrogate = calibrated(before)
                usable = surrogate.usable & (choices.arcs != arc) & (before.layout.built | ~named)
                yield from annealed(search, replace(surrogate, usable=usable), [flipped], 0.1)
        if search.best is before or search.operator.budget_spent:
            return


def _plants_have_terms(search: Search) -> bool:
    district = search.district
    return district.has_own_terms and len(district.sources) > len(district.networks) and may_reroute(search)


@move("closed plants", when=_plants_have_terms)
def close_plants(search: Search) -> Iterator[Candidate]:
    """A fixed or concave cost has no slope that says so, so each site is closed in turn, and each opened or swapped."""
    tried = set()
    while True:
        before, surrogate = search.best, search.surrogate()
        flow, site = before.x[search.district.plants.flow], surrogate.site_of
        is_open, each = (
            np.bincount(site[site >= 0], flow[site >= 0]) > 1e-4 * flow.sum(),
            np.eye(len(surrogate.sites), dtype=bool),
        )
        swaps = [is_open ^ shut ^ new for shut in each[is_open] for new in each[~is_open]]
        for sites in [*(is_open ^ each), *swaps[: 2 * search.breadth], *[is_open] * (not is_open.all())]:
            if (
                sites.tobytes() not in tried
                and surrogate.sites["most_heat"][sites].sum()
                >= 0.9 * surrogate.heat[before.layout.connected].sum()
                > 0
            ):
                tried.add(sites.tobytes())
                shut = search.district.plants.flow[(site >= 0) & ~sites[site]]
                only, heat = surrogate.only_from(sites), search.operator.parameters.warm
                for candidate in annealed(search, only, [before.layout.built], heat, before.layout.connected):
                    yield replace(candidate, held=np.r_[search.held, shut])
        if search.best is before:
            return


@move("size changes", when=lambda s: _small(s) or not s.best.layout.radial or len(s.district.general_rows))
def size_changes(search: Search) -> Iterator[Candidate]:
    best, rounds = search.best, search.operator.parameters.improving_rounds
    yield Candidate(
        best.layout.built, size=best.size, operated=best, resize=lambda op, design: refine(op, design, rounds)
    )
