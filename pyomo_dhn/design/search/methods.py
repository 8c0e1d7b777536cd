"""Each method is a list of moves."""

from dataclasses import replace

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
from .moves.bounding import BOUND, SECOND_BOUND, narrow_gap, relaxed_routes
from .state import Search


def _operation_has_changed(search: Search) -> bool:
    latest_moves = (territories.dispatch_again.name, choices.flip_switches.name)
    return search.origin in latest_moves and users_terms.size_changes.applies(search)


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
    BOUND,
    exchanges.explore,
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
    relaxed_routes,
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
    SECOND_BOUND,
    narrow_gap,
    consumers.try_the_left_out,
    second_digs.link_later,
    second_digs.dig_twice,
)
