"""Sorts the members of an indexed element into batches, and declares a prototype for each.

Members whose arguments have one signature are declared at once, with a spread for each number. Those that would have
taken other branches of `declare` than the first go into another batch. Whatever cannot be a batch is declared as usual,
which also gives any error its proper name.
"""

import weakref
from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.network import Port

from ..engine.arrays import Ints, Mask
from ..engine.open_sums import can_open, keep_open, posted
from ..engine.spread import following_the_first
from ..engine.tiles import TILES, Neighbour, is_asleep
from ..engine.walker import Walker
from .batch import Batch
from .member_arguments import side_by_side, signature
from .network import NetworkData, is_own_class
from .outlook import OutlookData
from .sleeping import SleeperData

#: Fewer elements are declared as usual, since a prototype and its neighbours cost as much as several of them.
LEAST_MEMBERS = 12
#: After so many prototypes that stood for too few, the rest of a signature's members are declared as usual.
MOST_POOR_PROTOTYPES = 4
#: A prototype may have only these components.
_TILED_TYPES = {pyo.Var, pyo.Param, pyo.Expression, pyo.Constraint, pyo.Set, Port}
_WAITING = "_waiting"

#: An element with its arguments.
Member = tuple[Any, dict[str, Any]]


class _NoBatch(Exception):
    """`declare` does something that a prototype cannot stand for."""


def wait_for_a_batch(element: Any, arguments: dict[str, Any]) -> bool:
    """False if the element has to be declared as usual. The batches are made when the last member arrives."""
    component = element.parent_component()
    if not (element.tiles and component.is_indexed()) or TILES in vars(component):
        return False
    index_set = component.index_set()
    if _WAITING not in vars(component):
        if not index_set.isfinite() or len(index_set) < LEAST_MEMBERS:
            return False
        setattr(component, _WAITING, _Waiting(len(index_set)))
    waiting = getattr(component, _WAITING)
    waiting.members[id(element)] = (element, arguments)
    element.fall_asleep(waiting)
    if len(component._data) == waiting.count:
        delattr(component, _WAITING)
        setattr(component, TILES, [])
        _sort_into_batches(component, list(waiting.members.values()))
    return True


class _Waiting:
    """The members so far. A rule for a later one may look inside any of them."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.members: dict[int, Member] = {}

    def has_ctype(self, ctype: type) -> bool:
        return True

    def wake_block(self, block: Any) -> None:
        _declare_as_usual(*self.members.pop(id(block)))


def _declare_as_usual(element: Any, arguments: dict[str, Any]) -> None:
    element.get_up()
    del vars(element)["_tile"]
    element.declare_with(arguments)
    element.network.post(element)


def _sort_into_batches(component: Any, members: list[Member]) -> None:
    by_signature = defaultdict(list)
    for member in members:
        if is_own_class(type(member[0])) or _has_untouched_nodes(*member):
            by_signature[signature(member[1])].append(member)
    for alike in by_signature.values():
        for batch in _batches(alike):
            getattr(component, TILES).append(batch)
            batch.prototype.network.add_batch(batch)
    for element, _ in members:
        if "_member" not in vars(element):
            element.wake()


def _has_untouched_nodes(element: Any, arguments: dict[str, Any]) -> bool:
    """A user's `declare` might read what has been done to them since they were declared."""
    nodes = (given for given in arguments.values() if isinstance(given, SleeperData))
    return not element.network.solve_summary and all(map(is_asleep, nodes))


def _batches(members: list[Member]) -> list[Batch]:
    batches: list[Batch] = []
    poor = 0
    while len(members) >= LEAST_MEMBERS and poor < MOST_POOR_PROTOTYPES:
        try:
            batch, agreeing = _traced(members)
        except Exception:  # an error of the first member's, or `declare` needs a real element
            break
        if agreeing.all():
            return [*batches, batch]
        of_the_first = _batches([member for member, agrees in zip(members, agreeing, strict=True) if agrees])
        batches += of_the_first
        poor += not of_the_first
        members = [member for member, agrees in zip(members, agreeing, strict=True) if not agrees]
    return batches


def _traced(members: list[Member]) -> tuple[Batch, Mask]:
    """A batch of all these members, which holds for those that agree with the first."""
    elements = [element for element, _ in members]
    network = elements[0].network
    arguments = side_by_side([given for _, given in members])
    neighbours: list[Neighbour] = []

    def stand_in(tile: Batch, others: Ints) -> Any:
        block = _blank(tile.members[0], network)
        block.declare_with(tile.arguments.of_members(others, None))
        neighbours.append(Neighbour(stand_in=block, tile=tile, member=others))
        return block

    prototype = _blank(elements[0], network)
    with following_the_first(len(members)) as agreeing:
        given = arguments.of_members(np.arange(len(members)), stand_in)
        if is_own_class(type(prototype)):
            prototype.declare_with(given)
        else:
            _declare_under_watch(prototype, given, [neighbour.stand_in for neighbour in neighbours])
    _check(prototype, neighbours)
    _name_after(prototype, elements[0])
    for neighbour in neighbours:
        _name_after(neighbour.stand_in, neighbour.tile.members[neighbour.member[0]])
    return Batch(elements, arguments, prototype, neighbours), agreeing


def _blank(like: Any, network: NetworkData) -> Any:
    """An element outside the model. It has no name, index or parent yet, so a `declare` that asks for one fails."""
    holder = pyo.Block(pyo.Any)
    holder.construct()
    block = type(like)(holder)
    block.keep(network=network, _holder=holder)
    return block


def _name_after(block: Any, member: Any) -> None:
    """It then has that member's name and parent, and so is cloned with the model, which still does not list it."""
    holder = block.parent_component()
    holder._data[member.index()] = block
    block._index = member.index()
    holder._name = member.parent_component().local_name
    holder._parent = weakref.ref(member.parent_block())


def _check(prototype: Any, neighbours: list[Neighbour]) -> None:
    """It has to be plain, add only to sums that can be kept open, and hide no attribute of its class."""
    owners = [prototype, prototype.network, *(neighbour.stand_in for neighbour in neighbours)]
    for total, _ in prototype.entries:
        if not can_open(total) or not any(total.parent_block() is owner for owner in owners):
            raise _NoBatch
    hides = any(hasattr(type(prototype), name) for name in vars(prototype))
    if hides or not _TILED_TYPES.issuperset(prototype._ctypes):
        raise _NoBatch


def _declare_under_watch(prototype: Any, arguments: dict[str, Any], stand_ins: list[Any]) -> None:
    """A user's element might change its network or its neighbours, or use their sums."""
    network = prototype.network
    for stand_in in stand_ins:
        quantities = {id(data) for data in stand_in.intact}
        for total in stand_in.component_data_objects(pyo.Expression):
            if id(total) not in quantities and can_open(total):
                keep_open(total)
    guard = _ReadOnly(network)
    for block in (prototype, *stand_ins):
        block.keep(network=guard)
    before = [_contents(stand_in) for stand_in in stand_ins]
    prototype.declare_with(arguments)
    for stand_in, contents in zip(stand_ins, before, strict=True):
        if list(map(id, _contents(stand_in))) != list(map(id, contents)):
            raise _NoBatch
    for block in (prototype, *stand_ins):
        block.keep(network=network)

    walker = Walker()
    for data in prototype.component_data_objects((pyo.Constraint, pyo.Expression)):
        walker.add_row(None, (1.0, data.body if data.ctype is pyo.Constraint else data))
    for _, term in prototype.entries:
        walker.add_row(None, (1.0, term))
    used = [*walker.sums, *(long_sum.expression for long_sum in walker.long_sums.values())]
    if any(can_open(total) and total.parent_block() in stand_ins for total in used):
        raise _NoBatch


def _contents(block: Any) -> list[Any]:
    """The objects that any change to it would replace."""
    found = [*vars(block).values(), *block.entries]
    for variable in block.component_data_objects(pyo.Var):
        found += [variable.value, variable.fixed, variable._lb, variable._ub, variable.domain]
    for constraint in block.component_data_objects(pyo.Constraint):
        found += [constraint.active, constraint.expr]
    found += [getattr(parameter, "value", parameter) for parameter in block.component_data_objects(pyo.Param)]
    return found + [posted(expression) for expression in block.component_data_objects(pyo.Expression)]


class _ReadOnly:
    """The network as far as `declare` can read it without changing it."""

    def __init__(self, network: NetworkData) -> None:
        vars(self)["_network"] = network

    def __getattr__(self, name: str) -> Any:
        network = self._network
        is_listed = any(
            name in own.__annotations__ or name in vars(own) for own in (NetworkData, OutlookData)
        )
        if not (network.declares(name) or is_listed):
            raise _NoBatch
        return getattr(network, name)

    def __setattr__(self, name: str, value: Any) -> None:
        raise _NoBatch
