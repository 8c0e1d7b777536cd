"""Splits Pyomo expressions into linear entries and nonlinear terms, grouped by shape.

A shape is a term in postfix form, with its variables and numbers replaced by slots. Its tokens are
``VARIABLE``, ``NUMBER``, ``(operation, argument count)``, or an integer that repeats the value of the
token at that position, which keeps shared subexpressions shared.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core import expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .errors import ModelError
from .program import Shape, Terms

VARIABLE, NUMBER = "x", "c"
_NAMED, _LEAF, _UNARY = "named", "leaf", "unary"

#: Inside a nonlinear term, a sum longer than this becomes a state of its own, so shapes stay small.
LONG_SUM = 40

_OPERATIONS = (
    (ex.SumExpression, "sum"),
    (ex.ProductExpression, "product"),
    (ex.DivisionExpression, "division"),
    (ex.PowExpression, "power"),
    (ex.NegationExpression, "negation"),
    (ex.UnaryFunctionExpression, _UNARY),
    (ex.Expr_ifExpression, "if"),
    (MaxExpression, "max"),
    (MinExpression, "min"),
    (ex.EqualityExpression, "equal"),
    (ex.InequalityExpression, "ordered"),
    (ex.RangedExpression, "ordered"),
)
_kinds: dict[type, str] = {}


@dataclass(frozen=True)
class LiftedSum:
    """Stands where a Pyomo component would, for the column and row of a long sum."""

    name: str
    expression: Any


def _kind(node: Any) -> str:
    if not node.is_expression_type():
        kind = VARIABLE if node.is_variable_type() else _LEAF
    elif node.is_named_expression_type():
        kind = _NAMED
    else:
        kind = next((name for cls, name in _OPERATIONS if isinstance(node, cls)), "")
        if not kind:
            raise ModelError(f"cannot differentiate {node.getname()}, a {type(node).__name__}")
    _kinds[type(node)] = kind
    return kind


class Walker:
    """Collects rows. Parameters count as numbers, unless they are given a column beforehand."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.constant: list[float] = []
        self.linear: tuple[list[int], list[int], list[float]] = [], [], []
        self.lifted: dict[int, LiftedSum] = {}
        self._columns: dict[int, int] = {}
        self._members: dict[Shape, tuple[list, list, list, list]] = defaultdict(lambda: ([], [], [], []))
        self._owner: Any = None

    def column(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            column = self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def add_row(self, owner: Any, *parts: tuple[float, Any]) -> None:
        """Add a row that is the weighted sum of these expressions."""
        self._owner = owner
        self.constant.append(0.0)
        try:
            for weight, expression in parts:
                self._split(expression, weight)
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise ModelError(f"{owner.name}: {error}") from None

    def terms(self) -> list[Terms]:
        return [
            Terms(
                shape,
                np.array(columns, np.intp).reshape(len(rows), -1).T.copy(),
                np.array(numbers, float).reshape(len(rows), -1).T.copy(),
                np.array(rows, np.intp),
                np.array(weights, float),
            )
            for shape, (columns, numbers, rows, weights) in self._members.items()
        ]

    def _is_number(self, node: Any) -> bool:
        if type(node) in native_types:
            return True
        if node.is_named_expression_type():
            return self._is_number(node.arg(0))
        if node.is_potentially_variable() or id(node) in self._columns:
            return False
        return not node.is_expression_type() or all(map(self._is_number, node.args))

    def _split(self, node: Any, weight: float) -> None:
        if type(node) in native_types:
            self.constant[-1] += weight * node
            return
        kind = _kinds.get(type(node)) or _kind(node)
        if kind is VARIABLE or id(node) in self._columns:
            rows, columns, weights = self.linear
            rows.append(len(self.constant) - 1)
            columns.append(self.column(node))
            weights.append(weight)
        elif kind is _LEAF:
            self.constant[-1] += weight * value(node)
        elif kind is _NAMED or kind == "sum":
            for argument in node.args:
                self._split(argument, weight)
        elif kind == "negation":
            self._split(node.arg(0), -weight)
        elif kind == "product" and self._is_number(node.arg(0)):
            self._split(node.arg(1), weight * value(node.arg(0)))
        elif kind == "product" and self._is_number(node.arg(1)):
            self._split(node.arg(0), weight * value(node.arg(1)))
        elif kind == "division" and self._is_number(node.arg(1)):
            self._split(node.arg(0), weight / value(node.arg(1)))
        else:
            self._add_term(node, weight)

    def _add_term(self, root: Any, weight: float) -> None:
        tokens: list[Any] = []
        columns: list[int] = []
        numbers: list[float] = []
        seen: dict[int, int] = {}
        emit, known = tokens.append, self._columns

        # The hot loop of extraction: a closure over locals is twice as fast as a method.
        def walk(node: Any) -> None:
            cls = type(node)
            if cls in native_types:
                numbers.append(node)
                emit(NUMBER)
                return
            key = id(node)
            if key in seen:
                emit(seen[key])
                return
            kind = _kinds.get(cls) or _kind(node)
            if kind is VARIABLE or kind is _LEAF:
                if kind is VARIABLE or key in known:
                    columns.append(self.column(node))
                    emit(VARIABLE)
                else:
                    numbers.append(value(node))
                    emit(NUMBER)
            elif kind is _NAMED:
                walk(node.arg(0))
                return
            elif len(arguments := node.args) > LONG_SUM and kind == "sum":
                lifted = self.lifted.setdefault(key, LiftedSum(f"a sum in {self._owner.name}", node))
                columns.append(self.column(lifted))
                emit(VARIABLE)
            else:
                for argument in arguments:
                    walk(argument)
                if kind is _UNARY:
                    kind = node.getname()
                elif kind == "ordered":
                    kind = " ".join("<" if strict else "<=" for strict in np.atleast_1d(node.strict))
                emit((kind, len(arguments)))
            seen[key] = len(tokens) - 1

        try:
            walk(root)
        finally:
            walk = None  # type: ignore[assignment]  # it refers to itself, and the collector is paused
        member_columns, member_numbers, rows, weights = self._members[tuple(tokens)]
        member_columns += columns
        member_numbers += numbers
        rows.append(len(self.constant) - 1)
        weights.append(weight)


_kinds[LiftedSum] = VARIABLE
