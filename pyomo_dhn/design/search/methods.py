"""Each method is a list of moves."""

from collections.abc import Iterator

from ..bounds.least_cost import lower_bound
from ..evaluation.finish import Candidate
from .moves import consumers, exchanges, layout_master, loops, pumps, starts, users_terms, warmer_routes
from .state import Move, Search, may_reroute, move


def _bound(search: Search) -> Iterator[Candidate]:
    search.bound = lower_bound(search.district, search.options.left)
    return iter(())


@move("narrowing the gap", when=lambda search: search.gap is not None)
def narrow_gap(search: Search) -> Iterator[Candidate]:
    """A little work on the bound where the gap is wide. With a wanted gap, the bound and the design take turns."""
    bound, parameters = search.bound, search.operator.parameters
    assert bound is not None

    def narrow(goal: float) -> bool:
        return (search.gap or 0.0) <= goal or search.options.expired

    if (wanted := search.wanted_gap) is None:
        if not narrow(parameters.usual_gap):
            bound.tighten(parameters.bound_work, lambda: search.options.expired)
        return
    before = 1.0
    while not narrow(wanted) and (search.gap or 0.0) < before - parameters.least_narrowing:
        before = search.gap or 0.0
        bound.tighten(parameters.bound_work * parameters.more_bound_work, lambda: narrow(wanted))
        search.say(f"lower bound: {bound.value:,.0f}, a gap of {search.gap:.2%}")
        if not narrow(wanted) and may_reroute(search):
            yield from exchanges.explore.propose(search)


BOUND = Move("lower bound", _bound, lambda search: search.found is not None)
#: The default: anneal layouts on the surrogate, and then try what that cannot see on the model itself.
AUTO = (
    starts.relaxed_layouts("continuation", when=lambda search: search.found is None),
    exchanges.explore,
    BOUND,  # early, so that a search that is cut short has one
    exchanges.change_outlets,
    pumps.route_for_pumps,
    pumps.through_pumps,
    exchanges.improve,
    exchanges.lose_less_heat,
    consumers.choose_consumers,
    layout_master.under_own_terms,
    users_terms.close_plants,
    users_terms.shortest_trench,
    users_terms.named_arcs,
    loops.share_plants,
    loops.add_links,
    starts.relaxed_layouts("continuation", when=users_terms.needs_relaxation),
    loops.open_loops,
    warmer_routes.warmer_routes,
    users_terms.size_changes,
)
