"""A number that stands for many: one for each member of a group of blocks that are declared alike.

Code that was written for one number runs unchanged on a `Spread`. Arithmetic acts on all members at once. A
comparison has to give one answer, so it gives the first member's, and notes which of the others agree.
"""

import operator
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray

_agreeing: ContextVar[NDArray[np.bool_] | None] = ContextVar("agreeing", default=None)


class Disagreement(Exception):
    """The members of a spread answer a question differently, outside `following_the_first`."""


@contextmanager
def following_the_first(count: int) -> Iterator[NDArray[np.bool_]]:
    """Gives a mask, which in the end holds the members that would have taken the same branches as the first."""
    agreeing = np.ones(count, bool)
    token = _agreeing.set(agreeing)
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):  # as Python's own numbers do
            yield agreeing
    finally:
        _agreeing.reset(token)


def _decided(answers: NDArray[Any]) -> Any:
    same = answers == answers[0]
    agreeing = _agreeing.get()
    if agreeing is not None:
        agreeing &= same
    elif not same.all():
        raise Disagreement
    return answers[0].item()


def _is_operand(other: Any) -> bool:
    return isinstance(other, int | float | np.number)


def _arithmetic(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: "Spread", other: Any) -> Any:
        if not _is_operand(other):
            return NotImplemented
        if reflected:
            return Spread(operation(plain(other), self.values))
        return Spread(operation(self.values, plain(other)))

    return method


def _comparison(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def method(self: "Spread", other: Any) -> Any:
        return _decided(operation(self.values, plain(other))) if _is_operand(other) else NotImplemented

    return method


class Spread:
    """It says that its class is `float` or `int`, so that Pyomo and `isinstance` take it for a constant.

    It does not inherit from `float`, whose value compiled code would read without asking.
    """

    __slots__ = ("values",)

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return int if self.values.dtype.kind == "i" else float

    def __reduce__(self) -> tuple[Any, ...]:
        return Spread, (self.values,)

    def __repr__(self) -> str:
        return f"Spread({self.values})"

    def __str__(self) -> str:
        return str(_decided(self.values))

    def __format__(self, specification: str) -> str:
        return format(_decided(self.values), specification)

    def __float__(self) -> float:
        return float(_decided(self.values))

    def __bool__(self) -> bool:
        return bool(_decided(self.values != 0))

    def __neg__(self) -> "Spread":
        return Spread(-self.values)

    def __abs__(self) -> "Spread":
        return Spread(abs(self.values))

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or not all(map(_is_operand, inputs)):
            return NotImplemented
        values = function(*map(plain, inputs))
        return _decided(values) if values.dtype == bool else Spread(values)

    __add__ = _arithmetic(operator.add)
    __sub__ = _arithmetic(operator.sub)
    __mul__ = _arithmetic(operator.mul)
    __truediv__ = _arithmetic(operator.truediv)
    __pow__ = _arithmetic(np.float_power)
    __radd__ = _arithmetic(operator.add, reflected=True)
    __rsub__ = _arithmetic(operator.sub, reflected=True)
    __rmul__ = _arithmetic(operator.mul, reflected=True)
    __rtruediv__ = _arithmetic(operator.truediv, reflected=True)
    __rpow__ = _arithmetic(np.float_power, reflected=True)
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
    __eq__ = _comparison(operator.eq)
    __ne__ = _comparison(operator.ne)

    def __hash__(self) -> int:
        """A lookup depends on the value. Pyomo only looks for factors of 1, and may keep those."""
        asked_by_pyomo = sys._getframe(1).f_globals.get("__name__", "").startswith("pyomo.")
        return id(self) if asked_by_pyomo else hash(_decided(self.values))


def plain(number: Any) -> Any:
    """The array of a spread. Anything else is given back."""
    return number.values if type(number) is Spread else number


def of_members(number: Any, members: Any) -> Any:
    """The values of these members, or the number that all of them have."""
    return number.values[members] if type(number) is Spread else number


def of_member(number: Any, member: int) -> Any:
    return number.values[member].item() if type(number) is Spread else number


def gathered(values: NDArray[Any]) -> Any:
    """A spread, or one plain number if that is all there is."""
    return values[0].item() if (values == values[0]).all() else Spread(values)


def as_float(number: Any) -> Any:
    return Spread(number.values.astype(float)) if type(number) is Spread else float(number)
