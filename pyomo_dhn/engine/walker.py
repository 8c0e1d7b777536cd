"""Splits Pyomo expressions into linear entries and nonlinear terms, grouped by shape.

A shape is a term in postfix form, with its variables and numbers replaced by slots. Its tokens are
``VARIABLE``, ``NUMBER``, ``(operation, argument count)``, or an integer that repeats the value of the
token at that position, which keeps shared subexpressions shared.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types, value
from pyomo.core import expr as ex
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from .errors import ModelError
from .evaluate import Evaluator
from .numbering import Numbering
from .open_sums import OPEN_CLASSES, posted
from .program import Shape, Terms

VARIABLE = "x"
NUMBER = "c"
_NAMED = "named"  # an Expression component, which stands for its one argument
_OPEN = "open"  # such a component that still lacks terms
_LEAF = "leaf"  # a parameter or a constant
_UNARY = "unary"  # a function such as exp, whose own name becomes the operation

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
#: The kind of each class of node that has been met so far.
_kinds: dict[type, str] = {}


@dataclass(frozen=True)
class LongSum:
    """Stands where a Pyomo component would, for the column and row of a long sum."""

    name: str
    expression: Any


@dataclass
class Entries:
    """Of a matrix, in coordinate form."""

    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Term:
    """One member of a shape. Its numbers may be spreads."""

    shape: Shape
    columns: list[int]
    numbers: list[Any]
    row: int
    weight: Any


@dataclass
class _Members:
    """The terms of one shape. `columns` and `numbers` hold all slots of one member, then those of the next."""

    columns: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)

    def as_terms(self, shape: Shape) -> Terms:
        count = len(self.rows)
        columns_by_member = np.array(self.columns, np.intp).reshape(count, -1)
        numbers_by_member = np.array(self.numbers, float).reshape(count, -1)
        return Terms(
            shape=shape,
            columns=columns_by_member.T.copy(),
            numbers=tuple(numbers_by_member.T),
            rows=np.array(self.rows, np.intp),
            weights=np.array(self.weights, float),
        )

    def each(self, shape: Shape) -> list[Term]:
        width = len(self.columns) // len(self.rows)
        slots = len(self.numbers) // len(self.rows)
        return [
            Term(
                shape=shape,
                columns=self.columns[k * width : (k + 1) * width],
                numbers=self.numbers[k * slots : (k + 1) * slots],
                row=row,
                weight=self.weights[k],
            )
            for k, row in enumerate(self.rows)
        ]


def _value(node: Any) -> Any:
    """Of an expression without variables."""
    if node.__class__ in native_types:
        return node
    return Evaluator()(node) if node.is_expression_type() else value(node)


def _kind(node: Any) -> str:
    """Classify a node, and note the answer for its class in `_kinds`."""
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
    """Collects rows. Parameters count as numbers, unless they have a column already, or are among `inputs`."""

    def __init__(self, inputs: Collection[int] = ()) -> None:
        self._inputs = inputs
        self.variables = Numbering()
        self.constant: list[float] = []
        self.linear = Entries()
        #: The open sums, and the weights with which the rows have them. What they hold so far is in the rows.
        self.sums = Numbering()
        self.uses = Entries()
        self.long_sums: dict[int, LongSum] = {}  # by the id of the expression
        self._columns = self.variables.by_id
        self._may_use_sums = True
        self._members: dict[Shape, _Members] = defaultdict(_Members)
        self._owner: Any = None  # the component behind the row that is being added

    def column(self, variable: Any) -> int:
        """A variable's number. One that has none yet gets the next."""
        column = self._columns.get(id(variable))
        return self.variables.add(variable) if column is None else column

    def add_row(self, owner: Any, *parts: tuple[float, Any], may_use_sums: bool = True) -> None:
        """Add a row that is the weighted sum of these expressions.

        Unless it `may_use_sums`, an open sum in it becomes a long sum, as it does inside any nonlinear term.
        """
        self._may_use_sums = may_use_sums
        self._owner = owner
        self.constant.append(0.0)
        try:
            for weight, expression in parts:
                self._split(expression, weight)
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise ModelError(f"{owner.name}: {error}") from None

    def terms(self) -> list[Terms]:
        return [members.as_terms(shape) for shape, members in self._members.items()]

    def single_terms(self) -> list[Term]:
        return [term for shape, members in self._members.items() for term in members.each(shape)]

    def _is_number(self, node: Any) -> bool:
        if node.__class__ in native_types:  # and so are spreads
            return True
        if type(node) in OPEN_CLASSES:
            return False
        if node.is_named_expression_type():
            return self._is_number(node.arg(0))
        if node.is_potentially_variable() or id(node) in self._columns or id(node) in self._inputs:
            return False
        return not node.is_expression_type() or all(map(self._is_number, node.args))

    def _split(self, node: Any, weight: float) -> None:
        """Add `weight` times an expression to the last row: as constants, linear entries and terms."""
        if node.__class__ in native_types:
            self.constant[-1] += weight * node
            return
        kind = _kinds.get(type(node)) or _kind(node)
        if kind is VARIABLE or id(node) in self._columns or id(node) in self._inputs:
            linear = self.linear
            linear.rows.append(len(self.constant) - 1)
            linear.columns.append(self.column(node))
            linear.weights.append(weight)
        elif kind is _LEAF:
            self.constant[-1] += weight * value(node)
        elif kind is _OPEN and self._may_use_sums:
            self.uses.rows.append(len(self.constant) - 1)
            self.uses.columns.append(self.sums.number(node))
            self.uses.weights.append(weight)
            self._split(posted(node), weight)
        elif kind is _OPEN:
            self._split(self._long_sum(node), weight)
        elif kind is _NAMED or kind == "sum":
            for argument in node.args:
                self._split(argument, weight)
        elif kind == "negation":
            self._split(node.arg(0), -weight)
        elif kind == "product" and self._is_number(node.arg(0)):
            self._split(node.arg(1), weight * _value(node.arg(0)))
        elif kind == "product" and self._is_number(node.arg(1)):
            self._split(node.arg(0), weight * _value(node.arg(1)))
        elif kind == "division" and self._is_number(node.arg(1)):
            self._split(node.arg(0), weight / _value(node.arg(1)))
        else:
            self._add_term(node, weight)

    def _add_term(self, root: Any, weight: float) -> None:
        """Add a nonlinear term to the last row, as one more member of its shape."""
        tokens: list[Any] = []
        columns: list[int] = []
        numbers: list[float] = []
        seen: dict[int, int] = {}  # the position of each node's token, by the node's id
        emit = tokens.append
        has_column = self._columns

        # The hot loop of extraction: a closure over locals is twice as fast as a method.
        def walk(node: Any) -> None:
            cls = node.__class__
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
                if kind is VARIABLE or key in has_column or key in self._inputs:
                    columns.append(self.column(node))
                    emit(VARIABLE)
                else:
                    numbers.append(value(node))
                    emit(NUMBER)
            elif kind is _NAMED:
                walk(node.arg(0))
                return
            elif kind is _OPEN or (kind == "sum" and node.nargs() > LONG_SUM):
                columns.append(self.column(self._long_sum(node)))
                emit(VARIABLE)
            else:
                arguments = node.args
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
        members = self._members[tuple(tokens)]
        members.columns += columns
        members.numbers += numbers
        members.rows.append(len(self.constant) - 1)
        members.weights.append(weight)

    def _long_sum(self, node: Any) -> LongSum:
        if id(node) not in self.long_sums:
            self.long_sums[id(node)] = LongSum(name=f"a sum in {self._owner.name}", expression=node)
        return self.long_sums[id(node)]


_kinds[LongSum] = VARIABLE
_kinds.update(dict.fromkeys(OPEN_CLASSES, _OPEN))
