"""Elements of one indexed component that are asleep, with the prototype that was declared for all of them."""

from collections.abc import Iterator
from functools import cached_property
from math import isclose
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..engine.arrays import Ints
from ..engine.open_sums import keep_open
from ..engine.spread import of_member, of_members
from ..engine.tiles import Neighbour, Tile, counterpart, origin
from .member_arguments import Column

#: A number that was computed once for a prototype and once for a member is the same within this share.
SAME_NUMBER = 1e-12


class Batch(Tile):
    def __init__(
        self, members: list[Any], arguments: Column, prototype: Any, neighbours: list[Neighbour]
    ) -> None:
        self.members = members
        self.asleep = np.ones(len(members), bool)
        self.arguments = arguments
        self.prototype = prototype
        self.neighbours = neighbours
        #: Pyomo's links upwards are weak, and a member has to wake even if its component has been deleted.
        self._above = [
            members[0].parent_component(),
            members[0].parent_block(),
            members[0].parent_block().parent_component(),
        ]
        #: The attributes that were set on the prototype after it was declared.
        self.kept: set[str] = set()

    @property
    def entries(self) -> list[tuple[Any, Any]]:
        return self.prototype.entries

    def take_over(self) -> None:
        """From now on the members' terms count in the sums that they belong to."""
        self.prototype.keep(_stands_for=self)
        for number, member in enumerate(self.members):
            vars(member).update(_tile=self, _member=number)
        for total, _ in self.entries:
            if self.neighbour_of(total) is None:
                keep_open(total)
        for neighbour, totals in zip(self.neighbours, self._totals_at_neighbours, strict=True):
            tile = neighbour.tile
            awake = np.unique(neighbour.member[~tile.asleep[neighbour.member]])
            for block in (tile.prototype, *(tile.members[k] for k in awake)):
                for total in totals:
                    keep_open(counterpart(total, block))

    # Waking

    def has_ctype(self, ctype: type) -> bool:
        return ctype in self.prototype._ctypes

    def wake_block(self, block: Any) -> None:
        self.wake(vars(block)["_member"])

    def wake(self, member: int) -> None:
        """It is declared as it would have been at first, and then takes over what the prototype has for it."""
        if not self.asleep[member]:
            return
        self.asleep[member] = False
        element = self.members[member]
        element.get_up()
        element.declare_with(self.arguments.of_member(member))
        for batch, role in self._dependents():
            if batch.asleep[batch._members_at(role, member)].any():
                for total in batch._totals_at_neighbours[role]:
                    keep_open(counterpart(total, element))
        self._copy_state(element, member)
        element.network.post(element)

    def wake_all(self, members: Ints | None = None) -> None:
        for member in (np.flatnonzero(self.asleep) if members is None else members).tolist():
            self.wake(member)

    def _copy_state(self, element: Any, member: int) -> None:
        element.keep(**{name: of_member(getattr(self.prototype, name), member) for name in self.kept})
        for own, real in self._pairs(pyo.Var, element):
            real.stale = True  # or a new value would make every other variable stale
            real.set_value(of_member(own.value, member), skip_validation=True)
            real.stale = own.stale
            real.fixed = own.fixed
        for own, real in self._pairs(pyo.Param, element):
            real.value = of_member(own.value, member)

    def _pairs(self, ctype: type, element: Any) -> Iterator[tuple[Any, Any]]:
        """The prototype's own variables or mutable parameters, each with the element's."""
        for name, component in self.prototype.component_map(ctype).items():
            real = element.component(name)
            if real is not None and not component.is_reference() and getattr(component, "mutable", True):
                yield from ((own, real[index]) for index, own in component.items() if index in real)

    def has_parameter(self, parameter: Any, member: int) -> bool:
        """Whether a parameter of a member that is awake has the value that it would have asleep."""
        own = counterpart(parameter, self.prototype)
        if own is None or not hasattr(own, "value"):
            return False
        value = of_member(own.value, member)
        return isinstance(parameter.value, int | float) and isclose(
            parameter.value, value, rel_tol=SAME_NUMBER
        )

    def is_as_declared(self, member: int) -> bool:
        """Whether the stand-ins for a member that is awake still say the same as it."""
        element = self.members[member]
        parameters = (real for _, real in self._pairs(pyo.Param, element))
        return element.unchanged and all(self.has_parameter(parameter, member) for parameter in parameters)

    @property
    def has_dependents(self) -> bool:
        return any(batch.asleep.any() for batch, _ in self._dependents())

    # Open sums

    def contributors(self, total: Any) -> Iterator[tuple[Any, Ints]]:
        """Each of the prototype's terms in a sum of the network or of a neighbour, with the members that add it."""
        place = origin(total.parent_block())
        if place is None:
            terms = (term for target, term in self.entries if target is total)
            yield from ((term, np.flatnonzero(self.asleep)) for term in terms)
            return
        tile, member = place
        for role, neighbour in enumerate(self.neighbours):
            if neighbour.tile is not tile:
                continue
            members = self._members_at(role, member)
            members = members[self.asleep[members]]
            if len(members):
                own = counterpart(total, neighbour.stand_in)
                yield from ((term, members) for target, term in self.entries if target is own)

    def waiting_value(self, total: Any) -> float:
        evaluator = self.evaluator()
        values = (
            np.broadcast_to(of_members(evaluator(term), members), len(members))
            for term, members in self.contributors(total)
        )
        return float(sum(value.sum() for value in values))

    def wake_dependents(self, member: int) -> None:
        """Those whose neighbour this member is."""
        for batch, role in self._dependents():
            batch.wake_all(batch._members_at(role, member))

    def _dependents(self) -> Iterator[tuple["Batch", int]]:
        for batch in self.prototype.network.batches:
            yield from (
                (batch, role) for role, neighbour in enumerate(batch.neighbours) if neighbour.tile is self
            )

    def _members_at(self, role: int, neighbour: int) -> Ints:
        order, ends = self._by_neighbour[role]
        return order[ends[neighbour] : ends[neighbour + 1]]

    @cached_property
    def _by_neighbour(self) -> list[tuple[Ints, Ints]]:
        """Per role, the members in the order of their neighbours, and where those of each neighbour begin."""
        found = []
        for neighbour in self.neighbours:
            counts = np.bincount(neighbour.member, minlength=len(neighbour.tile.members))
            found.append((np.argsort(neighbour.member, kind="stable"), np.r_[0, np.cumsum(counts)]))
        return found

    @cached_property
    def _totals_at_neighbours(self) -> list[list[Any]]:
        """Per role, the stand-in's sums that the prototype adds to."""
        totals = {id(total): total for total, _ in self.entries}.values()
        return [[total for total in totals if total.parent_block() is n.stand_in] for n in self.neighbours]


def wake_the_affected(batches: list[Batch], active_ids: set[int]) -> None:
    """A prototype stands only for active elements, whose neighbours are active and as they were declared."""
    for batch in batches:
        is_active = np.array([id(member) in active_ids for member in batch.members])
        batch.wake_all(np.flatnonzero(~is_active))
        if batch.has_dependents:
            for member in np.flatnonzero(~batch.asleep).tolist():
                if not (is_active[member] and batch.is_as_declared(member)):
                    batch.wake_dependents(member)
