"""The sums that elements add their terms to: the balances of nodes, and the totals of a network."""

from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import NPV_SumExpression, SumExpression

from ..engine.open_sums import posted, set_posted
from .declarations import same


class Sums:
    """Writes the sums, and remembers what it wrote, so that a user's changes are noticed and never overwritten.

    Each total is a named Pyomo expression. An element's ``entries`` are pairs of a total and a term to add to it.
    The terms of elements that are asleep are not written until they wake.
    """

    def __init__(self, totals: Iterable[Any]) -> None:
        #: The elements whose terms are in the sums.
        self.posted: list[Any] = []
        #: What was last written to each total. None once a term has been added on top of a user's change.
        self._written = ComponentMap((total, posted(total)) for total in totals)
        #: What each of these totals is without any element's terms.
        self._base = ComponentMap(self._written.items())

    @property
    def unedited(self) -> bool:
        """Whether every total still holds what was written here."""
        return all(same(posted(total), written) for total, written in self._written.items())

    def begin(self, total: Any) -> None:
        """Take on a further total, as it is now."""
        self._written[total] = self._base[total] = posted(total)

    def post(self, element: Any) -> None:
        """Add an element's terms."""
        self.posted.append(element)
        for total, term in element.entries:
            self.extend(total, term)

    def extend(self, total: Any, term: Any) -> None:
        so_far = posted(total)
        unedited = same(self._written.get(total, so_far), so_far)
        summed = so_far + term
        if type(summed) is NPV_SumExpression:
            # Pyomo nests sums without variables two by two, which soon gets too deep to evaluate.
            summed = SumExpression(list(summed.args))
        set_posted(total, summed)
        self._written[total] = posted(total) if unedited else None

    def rewrite(self, total: Any, expression: Any) -> None:
        """Unless the user has written another."""
        if same(self._written[total], posted(total)):
            self._write(total, expression)

    def edited(self) -> list[Any]:
        """The totals with elements' terms that the user has changed. `clear` would lose those changes."""
        remaining = [total for total in self._posted_to() if not _is_deleted(total)]
        return [total for total in remaining if not same(posted(total), self._written[total])]

    def clear(self) -> None:
        """Take every element's terms out again."""
        for total in self._posted_to():
            del self._written[total]
            if not _is_deleted(total):
                self._write(total, self._base.get(total, 0.0))
        self.posted = []

    def _write(self, total: Any, expression: Any) -> None:
        set_posted(total, expression)
        self._written[total] = posted(total)

    def _posted_to(self) -> ComponentSet:
        return ComponentSet(total for element in self.posted for total, _ in element.entries)


def _is_deleted(total: Any) -> bool:
    return total.parent_component() is None
