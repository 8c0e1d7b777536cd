"""What a network knows of its elements: who they are, which of them sleep, and the sums that they add to."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from ..case import InputError
from ..engine.errors import listing
from ..engine.open_sums import make_quick
from ..engine.tiles import blocks_in, is_asleep
from .arguments import check_read_once
from .batch import Batch, wake_the_affected
from .pickling import with_contents
from .renaming import undo_renaming
from .roster import Roster
from .sums import Sums

#: The attribute in which a component keeps the error that its declaration ended with.
REFUSAL = "_refusal"


def _refuse_half_built(elements: list[Any]) -> None:
    components = {id(element._component): element for element in elements}
    for element in components.values():
        component = element.parent_component()
        if REFUSAL in vars(component):
            raise InputError(
                f"{component.name} is only half built, so declare it anew or delete it. "
                f"Its declaration ended with: {getattr(component, REFUSAL)}"
            )


def _lineage(block: Any) -> Iterator[Any]:
    """The block, its parent, and so on up to the model."""
    while block is not None:
        yield block
        block = block.parent_block()


class MembersData(BlockData):
    #: Of its elements that were put to sleep when they were declared.
    batches: list[Batch]
    _guests: list[Any]  # its elements that are declared outside it
    _sums: Sums

    def _wake_all(self) -> None:
        """Before a change to what elements read when they are declared."""
        for batch in vars(self).get("batches", ()):
            batch.wake_all()

    def _members(self, active: bool | None = True) -> list[Any]:
        """Its elements, with those that are declared outside it."""
        members = [block for block in blocks_in(self, active) if vars(block).get("network") is self]
        for guest in self._guests:
            lineage = list(_lineage(guest))
            in_this_model = lineage[-1] is self.model()
            if in_this_model and (not active or all(block.active for block in lineage)):
                members.append(guest)
        return members

    def elements(self, kind: type[Any], active: bool | None = True) -> list[Any]:
        """The blocks of one kind that belong to this network."""
        return [block for block in self._members(active) if isinstance(block, kind)]

    def roster(self, kind: type[Any], active: bool | None = True) -> Roster:
        """The same, for reading them without waking any."""
        return Roster(self.elements(kind, active))

    def lists(self, element: Any) -> bool:
        """Whether it is among the members, active or not."""
        component = element.parent_component()
        if "_holder" in vars(element) or component is None:
            return False
        is_guest = any(guest is element for guest in self._guests) and element.model() is self.model()
        return is_guest or any(block is self for block in _lineage(element))

    def __reduce_ex__(self, protocol: Any) -> Any:
        if "_guests" not in vars(self):  # it is not built yet
            return super().__reduce_ex__(protocol)
        return with_contents(self, self._members(active=None))

    def add_batch(self, batch: Batch) -> None:
        self.batches.append(batch)
        for total in self.component_map(pyo.Expression).values():
            make_quick(total)
        batch.take_over()

    def wake_contributors(self, total: Any) -> None:
        """See `engine.open_sums`. The sum may also be one of its elements'."""
        for batch in self.batches:
            for _, members in batch.contributors(total):
                batch.wake_all(members)

    def waiting_value(self, total: Any) -> float:
        return sum(batch.waiting_value(total) for batch in self.batches)

    def post(self, element: Any) -> None:
        """Add an element's terms to the balances of its nodes and to the network's totals."""
        declared_inside = any(block is self for block in _lineage(element))
        if not declared_inside and not any(guest is element for guest in self._guests):
            self._guests.append(element)
        self._sums.post(element)

    def _follow_elements(self) -> list[Any]:
        """Brings the elements and the sums up to date. Gives the active elements' representatives."""
        active = self._members()
        _refuse_half_built(active)
        active_ids = {id(element) for element in active}
        wake_the_affected(self.batches, active_ids)
        roster = Roster(active)
        for block in (self, *roster.awake):
            undo_renaming(block)
            check_read_once(block)
        for element in roster.awake:
            element.check_arguments()
            for node in element.nodes:
                if id(node) not in active_ids:
                    raise InputError(f"{element.name} is active, but its node {node.name} is not")
        roster.write(lambda element: element.follow_arguments())
        one_of_each_kind = {type(element): element for element in roster.representatives}
        for element in one_of_each_kind.values():
            element.follow_network(self)
        posted_ids = {id(element) for element in self._sums.posted}
        if {id(element) for element in active if not is_asleep(element)} != posted_ids:
            self.repost()
        return roster.representatives

    def repost(self) -> None:
        """Rebuild the sums from the entries that the active elements have now."""
        edited = [total.name for total in self._sums.edited()]
        if edited:
            raise InputError(
                f"{listing(edited)} must be rebuilt, since elements were deactivated, deleted or activated, and "
                f"your changes there would be lost. Call {self.name}.refresh() before you make them."
            )
        self._sums.clear()
        for element in self._members():
            if not is_asleep(element):
                self.post(element)
