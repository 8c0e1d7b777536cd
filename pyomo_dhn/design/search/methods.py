"""Each method is a list of moves."""

from collections.abc import Iterator

from ..bounds.least_cost import lower_bound
from ..evaluation.finish import Candidate
from .moves import consumers, exchanges, layout_master, loops, starts, users_terms, warmer_routes
from .state import Move, Search


def _bound(search: Search) -> Iterator[Candidate]:
    search.bound = lower_bound(search.district, search.options.left)
    return iter(())


BOUND = Move("lower bound", _bound, lambda search: search.found is not None)
#: The default: anneal layouts on the surrogate, and then try what that cannot see on the model itself.
AUTO = (
    starts.relaxed_layouts("continuation", when=lambda search: search.found is None),
    exchanges.explore,
    BOUND,  # early, so that a search that is cut short has one
    exchanges.change_outlets,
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
