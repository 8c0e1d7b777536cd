"""What sizing and operation leave open about pumps: routes that suit them, and those that change flows."""

from collections.abc import Iterator

import numpy as np

from ....engine.program import Ints
from ...evaluation.finish import Candidate
from ...evaluation.operation import Design
from ..state import Search, may_reroute, move
from .exchanges import annealed, on_tree


@move("routes for pumps", when=lambda search: len(search.district.pumps.link) and may_reroute(search))
def route_for_pumps(search: Search) -> Iterator[Candidate]:
    """The surrogate takes lifts as given. So give it every pump at its most, and then none."""
    parameters = search.operator.parameters
    for share in parameters.lift_shares:
        surrogate = search.surrogate(lift_share=share)
        yield from annealed(search, surrogate, [search.best.layout.built, search.shortest], parameters.warm)


@move(
    "way through a pump",
    when=lambda s: may_reroute(s) and len(s.district.pipes.length) <= s.operator.parameters.few_arcs,
)
def through_pumps(search: Search) -> Iterator[Candidate]:
    """For each pump: the shortest paths if its arc were free, and what they anneal to."""
    district, parameters = search.district, search.operator.parameters
    arcs = np.unique(district.links.arc[district.pumps.link])
    for arc in arcs[district.choices.buildable[arcs]][: search.breadth].tolist():
        surrogate, own = search.surrogate(), district.choices.arcs == arc
        surrogate.arcs[own] = search.surrogate(lift_share=1.0).arcs[own]
        yield (direct := on_tree(district, surrogate, surrogate.tree(own), search.best.layout.connected))
        # Under a tight head, the surrogate ranks layouts with a pump poorly.
        surrogate.arcs["idle"][own] = abs(surrogate.cheapest[surrogate.usable]).sum()
        yield from annealed(
            search, surrogate, [direct.built], parameters.cool, search.best.layout.connected, doubt=np.inf
        )


def _switches(search: Search) -> Ints:
    boosting = search.best.layout.boosting
    return np.unique(search.district.pumps.installed[boosting.switched if boosting else []])


@move("choice of pumps", when=lambda search: len(_switches(search)))
def switch_pumps(search: Search) -> Iterator[Candidate]:
    """Take out all that are idle. Then try the opposite for each, and each absent one in the place of another."""
    pumps = search.district.pumps

    def flipped(best: Design, columns: Ints) -> Candidate:
        x = best.x.copy()
        x[columns] = 1 - x[columns]
        return Candidate(
            best.layout.built, best.layout.connected, start=x, size=best.size, held=best.layout.held
        )

    working = pumps.installed[search.best.x[pumps.lift] > search.operator.parameters.idle_lift_kpa]
    if len(idle := [column for column in np.setdiff1d(_switches(search), working) if search.best.x[column]]):
        yield flipped(search.best, np.array(idle))
    for _ in range(search.breadth):
        before, columns = search.best, _switches(search)
        for column in columns:
            yield flipped(before, np.array([column]))
        there = search.best.x[columns] > 0.5
        pairs = [(old, new) for old in columns[there] for new in columns[~there]]
        for pair in pairs[: 2 * search.breadth] if search.best is before else ():
            yield flipped(before, np.array(pair))
        if search.best is before or search.operator.budget_spent:
            return
