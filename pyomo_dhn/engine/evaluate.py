"""The values of many Pyomo expressions."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value

from .program import Floats


def evaluate(expressions: Iterable[Any]) -> Floats:
    """Like `pyomo.environ.value` for each, but shared subexpressions are evaluated once."""
    known: dict[int, tuple[Any, float]] = {}
    return np.array([_visit(expression, known) for expression in expressions], float)


def _visit(node: Any, known: dict[int, tuple[Any, float]]) -> float:
    if type(node) in native_types:
        return node
    if not node.is_expression_type():
        return node.value if node.is_variable_type() else value(node)
    if id(node) not in known:
        # The node is kept, so that its id is not used again.
        known[id(node)] = node, node._apply_operation([_visit(argument, known) for argument in node.args])
    return known[id(node)][1]
