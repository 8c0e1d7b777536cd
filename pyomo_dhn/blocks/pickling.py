"""Pickles a network's elements one after another.

Each element refers to its neighbours, so pickle would follow a whole network in one recursion. An element is therefore
pickled as an empty shell wherever it is met, and its network brings the contents of all of them.
"""

from typing import Any


def as_shell(element: Any) -> tuple[Any, ...]:
    """For `__reduce_ex__`. The network comes along, even if the element alone is pickled."""
    return _new, (type(element),), (element.network,), None, None, _leave_empty


def with_contents(network: Any, elements: list[Any]) -> tuple[Any, ...]:
    contents = [(block, block.__getstate__()) for block in (network, *elements)]
    return _new, (type(network),), contents, None, None, _fill


def _new(kind: Any) -> Any:
    return object.__new__(kind)


def _leave_empty(element: Any, network: Any) -> None:
    pass


def _fill(network: Any, contents: list[tuple[Any, Any]]) -> None:
    for block, state in contents:
        block.__setstate__(state)
