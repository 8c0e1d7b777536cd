"""Differentiates a shape once with CasADi, and replays its instructions as NumPy calls on all members."""

import math
import operator
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import casadi as ca
import numpy as np

from .errors import ModelError
from .program import Shape
from .walker import NUMBER, VARIABLE

#: Takes the variable slots and the number slots, each a sequence of arrays over the members.
Kernel = Callable[[Any, Any], list[Any]]

_FUNCTIONS = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh ceil floor"
_BUILD: dict[str, Any] = {
    "sum": lambda *terms: reduce(operator.add, terms, ca.SX(0)),
    "product": operator.mul,
    "division": operator.truediv,
    "power": operator.pow,
    "negation": operator.neg,
    "abs": ca.fabs,
    "log10": ca.log10,
    "if": ca.if_else,
    "max": lambda *terms: reduce(ca.fmax, terms),
    "min": lambda *terms: reduce(ca.fmin, terms),
    "equal": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    "< <": lambda a, b, c: ca.logic_and(a < b, b < c),
    "< <=": lambda a, b, c: ca.logic_and(a < b, b <= c),
    "<= <": lambda a, b, c: ca.logic_and(a <= b, b < c),
    "<= <=": lambda a, b, c: ca.logic_and(a <= b, b <= c),
} | {name: getattr(ca, name) for name in _FUNCTIONS.split()}

_REPLAY = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "2.0 * {0}",
    ca.OP_INV: "1.0 / {0}",
    ca.OP_POW: "np.power({0}, {1})",
    ca.OP_CONSTPOW: "np.power({0}, {1})",
    ca.OP_FABS: "np.abs({0})",
    ca.OP_FMAX: "np.maximum({0}, {1})",
    ca.OP_FMIN: "np.minimum({0}, {1})",
    ca.OP_LT: "1.0 * ({0} < {1})",
    ca.OP_LE: "1.0 * ({0} <= {1})",
    ca.OP_EQ: "1.0 * ({0} == {1})",
    ca.OP_NE: "1.0 * ({0} != {1})",
    ca.OP_NOT: "1.0 * ({0} == 0)",
    ca.OP_AND: "1.0 * np.logical_and({0}, {1})",
    ca.OP_OR: "1.0 * np.logical_or({0}, {1})",
    ca.OP_IF_ELSE_ZERO: "np.where({0} != 0, {1}, 0.0)",
} | {getattr(ca, f"OP_{name.upper()}"): f"np.{name}({{0}})" for name in [*_FUNCTIONS.split(), "sign"]}


@lru_cache(maxsize=2048)
def compile_kernel(
    shape: Shape, shared: tuple[float | None, ...], wanted: tuple[int, ...], order: int
) -> tuple[Kernel, list[tuple[int, ...]]]:
    """The kernel, and the slots that each of its outputs is a derivative by.

    `shared` has the numbers that all members agree on, which fold into the code, and None for the others.
    Order 0 gives the value, order 1 the value and first derivatives, and order 2 the second derivatives
    alone, each pair once.
    """
    variables, numbers = ca.SX.sym("x", shape.count(VARIABLE)), ca.SX.sym("c", len(shared))
    slots = [numbers[k] if number is None else ca.SX(number) for k, number in enumerate(shared)]
    term = _build(shape, iter(ca.vertsplit(variables)), iter(slots))
    outputs: dict[tuple[int, ...], Any] = {(): term} if order < 2 else {}
    if order and wanted:
        chosen = ca.vertcat(*(variables[k] for k in wanted))
        if order == 1:
            gradient = ca.gradient(term, chosen)
            outputs |= {(slot,): gradient[k] for k, slot in enumerate(wanted)}
        else:
            hessian = ca.hessian(term, chosen)[0]
            outputs |= {
                (a, b): hessian[i, j] for i, a in enumerate(wanted) for j, b in enumerate(wanted[: i + 1])
            }
    outputs = {key: output for key, output in outputs.items() if not key or not output.is_zero()}
    stacked = ca.cse(ca.densify(ca.vertcat(ca.SX(0, 1), *outputs.values())))
    return _replay(ca.Function("term", [variables, numbers], [stacked]), len(outputs)), list(outputs)


def _build(shape: Shape, variables: Any, numbers: Any) -> Any:
    values: list[Any] = []
    stack: list[Any] = []
    for token in shape:
        if isinstance(token, int):
            result = values[token]
        elif token in (VARIABLE, NUMBER):
            result = next(variables if token == VARIABLE else numbers)
        else:
            name, count = token
            if name not in _BUILD:
                raise ModelError(f"cannot differentiate the function {name}")
            arguments = [stack.pop() for _ in range(count)]
            result = _BUILD[name](*reversed(arguments))
        values.append(result)
        stack.append(result)
    return stack[0]


def _replay(function: Any, outputs: int) -> Kernel:
    lines = ["def kernel(x, c):", f"out = [None] * {outputs}"]
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        inputs, target = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            lines.append(f"out[{target[1]}] = w{inputs[0]}")
        elif code == ca.OP_INPUT:
            lines.append(f"w{target[0]} = {'xc'[inputs[0]]}[{inputs[1]}]")
        elif code == ca.OP_CONST:
            lines.append(f"w{target[0]} = {function.instruction_constant(k)!r}")
        else:
            lines.append(f"w{target[0]} = " + _REPLAY[code].format(*(f"w{i}" for i in inputs)))
    scope: dict[str, Any] = {"np": np, "inf": math.inf, "nan": math.nan}
    exec("\n    ".join([*lines, "return out"]), scope)  # only operators and floats reach this text
    return scope["kernel"]
