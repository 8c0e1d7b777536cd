"""The values of many Pyomo expressions, which may hold spreads and open sums."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core.expr import UnaryFunctionExpression

from .arrays import Floats
from .spread import Spread


class Incomplete:
    """An expression whose arguments are costly to look at, and which knows a cheaper way to its value."""

    __slots__ = ()

    def value_by(self, evaluator: "Evaluator") -> Any:
        raise NotImplementedError


class Evaluator:
    """Like `pyomo.environ.value`, but shared subexpressions are evaluated once, and nothing is woken."""

    def __init__(self, of_variable: Callable[[Any], Any] = attrgetter("value")) -> None:
        self._of_variable = of_variable
        self._known: dict[int, tuple[Any, Any]] = {}

    def __call__(self, node: Any) -> Any:
        if node.__class__ in native_types:
            return node
        if not node.is_expression_type():
            return self._of_variable(node) if node.is_variable_type() else value(node)
        if id(node) not in self._known:
            # The node is kept, so that its id is not used again.
            self._known[id(node)] = node, self._operation(node)
        return self._known[id(node)][1]

    def _operation(self, node: Any) -> Any:
        if isinstance(node, Incomplete):
            return node.value_by(self)
        arguments = [self(argument) for argument in node.args]
        if isinstance(node, UnaryFunctionExpression) and type(arguments[0]) is Spread:
            return getattr(np, node.getname())(*arguments)
        return node._apply_operation(arguments)


def evaluate(expressions: Iterable[Any]) -> Floats:
    evaluator = Evaluator()
    return np.array([evaluator(expression) for expression in expressions], float)


class QuickValue:
    """For a named expression or an objective, so that `pyomo.environ.value` of it wakes nothing."""

    __slots__ = ()

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        try:
            found = Evaluator()(self)
        except (TypeError, ValueError, ArithmeticError):
            found = None
        # Where a value is missing, Pyomo's own evaluation says how.
        return super().__call__(*arguments, **options) if found is None else found  # type: ignore[misc]
