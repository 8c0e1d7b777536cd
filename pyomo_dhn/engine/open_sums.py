"""Named sums that still lack the terms of blocks that are asleep.

An open sum is a Pyomo expression whose class has been swapped. As soon as anything reads or writes its content, it
gets its own class back and wakes those blocks, which add their terms. The block that it is declared on has::

    wake_contributors(total)    wakes them
    waiting_value(total)        the value of their terms, without waking them
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core.base.expression import ExpressionData, ScalarExpression

from .evaluate import Evaluator, Incomplete, QuickValue

#: Where a named expression keeps its content. Every way to that passes through here.
(_CONTENT,) = ExpressionData.__slots__


class QuickExpression(QuickValue, ScalarExpression):
    """One that may have open sums inside."""

    __slots__ = ()


class _Open(QuickValue, Incomplete):
    __slots__ = ()
    closed_class: type

    def __getstate__(self) -> Any:
        with as_it_is(self) as total:
            return total.__getstate__()

    def __setstate__(self, state: Any) -> None:
        with as_it_is(self) as total:
            total.__setstate__(state)

    def value_by(self: Any, evaluator: Evaluator) -> Any:
        return evaluator(posted(self)) + self.parent_block().waiting_value(self)


def _complete(total: Any) -> None:
    total.__class__ = total.closed_class
    total.parent_block().wake_contributors(total)


def _read_content(total: Any) -> Any:
    _complete(total)
    return getattr(total, _CONTENT)


def _write_content(total: Any, content: Any) -> None:
    _complete(total)
    setattr(total, _CONTENT, content)


setattr(_Open, _CONTENT, property(_read_content, _write_content))


class OpenData(_Open, ExpressionData):
    __slots__ = ()
    closed_class = ExpressionData


class OpenScalar(_Open, ScalarExpression):
    __slots__ = ()
    closed_class = QuickExpression


_OPEN_CLASS = {ExpressionData: OpenData, ScalarExpression: OpenScalar, QuickExpression: OpenScalar}
OPEN_CLASSES = frozenset(_OPEN_CLASS.values())


def is_open(node: Any) -> bool:
    return type(node) in OPEN_CLASSES


def can_open(total: Any) -> bool:
    return type(total) in _OPEN_CLASS or is_open(total)


def make_quick(expression: Any) -> None:
    if type(expression) is ScalarExpression:
        expression.__class__ = QuickExpression


def keep_open(total: Any) -> None:
    if not is_open(total):
        total.__class__ = _OPEN_CLASS[type(total)]


@contextmanager
def as_it_is(total: Any) -> Iterator[Any]:
    """Meanwhile, it can be read and written without waking anything."""
    was_open = is_open(total)
    if was_open:
        total.__class__ = total.closed_class
    try:
        yield total
    finally:
        if was_open:
            keep_open(total)


def posted(total: Any) -> Any:
    """The expression that it has so far."""
    if not is_open(total):
        return total.expr
    with as_it_is(total):
        return total.expr


def set_posted(total: Any, expression: Any) -> None:
    with as_it_is(total):
        total.expr = expression
