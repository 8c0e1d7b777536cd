"""What sizing and operation leave open about pumps: routes that suit them, and those that change flows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....engine.program import Mask
from ...evaluation.finish import Candidate
from ..state import Search, is_small, may_reroute, move
from ..surrogate import Surrogate
from .exchanges import annealed, on_tree


@move("routes for pumps", when=lambda search: len(search.district.pumps.link) and may_reroute(search))
def route_for_pumps(search: Search) -> Iterator[Candidate]:
    """The surrogate takes lifts as given. So give it every pump at its most, and then none."""
    parameters = search.parameters
    for share in parameters.lift_shares:
        surrogate = search.surrogate(lift_share=share)
        starts = [search.best.layout.built, search.shortest]
        yield from annealed(search, surrogate, starts, parameters.rerouting_annealing_temperature)


@move("way through a pump", when=lambda search: may_reroute(search) and is_small(search))
def through_pumps(search: Search) -> Iterator[Candidate]:
    """For each pump: the shortest paths if its arc were free, and what they anneal to."""
    district = search.district
    temperature = search.parameters.improving_annealing_temperature
    pump_arcs = np.unique(district.links.arc[district.pumps.link])
    buildable = pump_arcs[district.choices.buildable[pump_arcs]]
    for arc in buildable[: search.breadth].tolist():
        only_arc = district.choices.arcs == arc
        surrogate = _with_pump_in_use(search, only_arc)
        direct = on_tree(district, surrogate, surrogate.tree(only_arc), search.best.layout.connected)
        yield direct
        # Under a tight head, the surrogate ranks layouts with a pump poorly, so all count as tied.
        served = search.best.layout.connected
        yield from annealed(search, surrogate, [direct.built], temperature, served, tie_margin=np.inf)


def _with_pump_in_use(search: Search, pump_arc: Mask) -> Surrogate:
    """This pump lifts its most, and leaving its arc without flow costs as much as all arcs together."""
    surrogate = search.surrogate()
    arcs = surrogate.arcs.copy()
    arcs[pump_arc] = search.surrogate(lift_share=1.0).arcs[pump_arc]
    arcs["idle"][pump_arc] = abs(surrogate.cheapest[surrogate.usable]).sum()
    return replace(surrogate, arcs=arcs)
