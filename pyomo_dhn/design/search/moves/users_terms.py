"""Moves for constraints that the surrogate cannot see."""

from collections.abc import Iterator

from ...evaluation.design import Design
from ...evaluation.finish import Candidate
from ...evaluation.operation import Operator
from ...evaluation.refine import refine
from ..state import Search, is_small, move
from .choices import is_constrained
from .layout_master import named_rows


def needs_relaxation(search: Search) -> bool:
    """Rows on pipes, consumers and integers have had their turn, unless they name a state and are still not met."""
    if search.found is None or not is_constrained(search) or not is_small(search):
        return False
    rows = named_rows(search)
    if not len(rows):
        return True
    if search.solved:
        return False
    district = search.district
    names_a_state = district.program.touching(district.pairs.states)
    return bool(names_a_state[rows].any())


def _size_changes_may_pay(search: Search) -> bool:
    """They are cheap to try on a small network. On a large one, sizing misses only loops and the user's rows."""
    return is_small(search) or not search.best.layout.topology.radial or len(search.district.general_rows) > 0


@move("size changes", when=_size_changes_may_pay)
def size_changes(search: Search) -> Iterator[Candidate]:
    """Linearized steps on the sizes of the best design, again and again while they gain much."""
    parameters = search.parameters
    for _ in range(parameters.improving_turns):
        before = search.best
        yield Candidate(built=before.layout.built, size=before.size, operated=before, resize=_refined)
        gain = before.point.objective - search.best.point.objective
        if gain <= parameters.notable_gain * abs(before.point.objective):
            return


def _refined(operator: Operator, design: Design) -> Design:
    return refine(operator, design, operator.parameters.improving_rounds)
