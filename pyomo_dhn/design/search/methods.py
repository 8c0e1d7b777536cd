"""Each method is a list of moves."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from ..bounds.least_cost import lower_bound
from ..evaluation.finish import Candidate
from .moves import (
    choices,
    consumers,
    exchanges,
    last_resorts,
    layout_master,
    loops,
    pumps,
    second_digs,
    starts,
    temperatures,
    territories,
    users_terms,
    warmer_routes,
)
from .state import Search, Step, may_reroute, move


def _bound(search: Search) -> None:
    """Beside the search, since HiGHS releases the interpreter's lock."""
    pool = ThreadPoolExecutor(1)
    search.bounding = pool.submit(lower_bound, search.district, search.options.left)
    pool.shutdown(wait=False)


@move("narrowing the gap", when=lambda search: search.gap is not None)
def narrow_gap(search: Search) -> Iterator[Candidate]:
    """A little work on the bound where the gap is wide. With a wanted gap, the bound and the design take turns."""
    bound = search.bound
    assert bound is not None
    parameters = search.parameters
    wanted = search.wanted_gap
    if wanted is None:
        if not _may_stop(search, parameters.usual_gap):
            bound.tighten(parameters.bound_work, lambda: search.options.expired)
        return

    work = parameters.bound_work * parameters.more_bound_work
    gap_before = 1.0
    while not _may_stop(search, wanted) and _gap(search) < gap_before - parameters.least_narrowing:
        gap_before = _gap(search)
        bound.tighten(work, lambda: _may_stop(search, wanted))
        search.say(f"lower bound: {bound.value:,.0f}, a gap of {search.gap:.2%}")
        if not _may_stop(search, wanted) and may_reroute(search):
            yield from exchanges.explore.propose(search)


def _gap(search: Search) -> float:
    """Without a gap there is nothing to narrow."""
    return search.gap or 0.0


def _may_stop(search: Search, wanted_gap: float) -> bool:
    return _gap(search) <= wanted_gap or search.options.expired


def _operation_has_changed(search: Search) -> bool:
    latest_moves = (territories.dispatch_again.name, choices.flip_switches.name)
    return search.origin in latest_moves and users_terms.size_changes.applies(search)


BOUND = Step(
    name="lower bound", take=_bound, applies=lambda search: search.found is not None and search.wants_bound
)
_AT_NEW_TEMPERATURES = replace(
    territories.dispatch_as_simulated,
    applies=lambda search: (
        search.origin == temperatures.scan_temperatures.name
        and territories.dispatch_as_simulated.applies(search)
    ),
)
#: The default: anneal layouts on the surrogate, and then try what that cannot see on the model itself.
AUTO = (
    starts.relaxed_layouts("continuation", when=lambda search: search.found is None),
    exchanges.explore,
    BOUND,  # early, so that a search that is cut short has one
    territories.join_plants,
    territories.choose_among_all_arcs,
    territories.change_territories,
    choices.flip_built,
    exchanges.change_outlets,
    pumps.route_for_pumps,
    pumps.through_pumps,
    layout_master.on_cheapest_routes,
    last_resorts.last_resorts,
    exchanges.improve,
    consumers.choose_consumers,
    choices.flip_connections,
    territories.suit_the_consumers,
    layout_master.under_own_terms,
    choices.flip_binaries,
    choices.flip_sites,
    choices.flip_named_arcs,
    loops.add_links,
    starts.relaxed_layouts("continuation", when=users_terms.needs_relaxation),
    loops.open_loops,
    warmer_routes.warmer_routes,
    users_terms.size_changes,
)
#: These follow every method.
LAST = (
    starts.quick_layouts(enough=lambda search: search.solved or search.operator.budget_spent),
    territories.dispatch_again,
    territories.dispatch_as_simulated,
    choices.flip_switches,
    replace(users_terms.size_changes, applies=_operation_has_changed),
)
#: And then these, which a relaxation has no use for.
LAST_FOR_DESIGNS = (
    temperatures.scan_temperatures,
    _AT_NEW_TEMPERATURES,
    narrow_gap,
    consumers.try_the_left_out,
    second_digs.link_later,
    second_digs.dig_twice,
)
