"""Differentiates a shape once with CasADi, and replays its instructions as NumPy calls on all members."""

import math
import operator
from collections.abc import Callable, Iterator
from functools import lru_cache, reduce
from typing import Any

import casadi as ca
import numpy as np

from .errors import ModelError
from .program import Shape
from .walker import NUMBER, VARIABLE

#: Takes the variable slots and the number slots, each a sequence of arrays over the members.
Kernel = Callable[[Any, Any], list[Any]]
#: The variable slots that an output is a derivative by: none for the value, one or two for a derivative.
Slots = tuple[int, ...]

#: These have the same name in Pyomo, CasADi and NumPy.
_FUNCTIONS = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh ceil floor"
#: The CasADi expression for each operation in a shape.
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

#: The NumPy source for each CasADi instruction.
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
) -> tuple[Kernel, list[Slots]]:
    """The kernel, and the slots that each of its outputs is a derivative by.

    `shared` has the numbers that all members agree on, which fold into the code, and None for the others.
    Order 0 gives the value, order 1 the value and first derivatives, and order 2 the second derivatives
    alone, each pair once.
    """
    variables = ca.SX.sym("x", shape.count(VARIABLE))
    numbers = ca.SX.sym("c", len(shared))
    number_slots = [numbers[k] if number is None else ca.SX(number) for k, number in enumerate(shared)]
    term = _build(shape, iter(ca.vertsplit(variables)), iter(number_slots))

    outputs: dict[Slots, Any] = {}
    if order < 2:
        outputs[()] = term
    if order > 0 and wanted:
        outputs |= _derivatives(term, variables, wanted, order)
    stacked = ca.vertcat(ca.SX(0, 1), *outputs.values())
    function = ca.Function("term", [variables, numbers], [ca.cse(ca.densify(stacked))])
    return _replay(function, len(outputs)), list(outputs)


def _derivatives(term: Any, variables: Any, wanted: tuple[int, ...], order: int) -> dict[Slots, Any]:
    """Those of first or of second order by the `wanted` slots, without the ones that are always zero."""
    chosen = ca.vertcat(*(variables[slot] for slot in wanted))
    derivatives: dict[Slots, Any] = {}
    if order == 1:
        gradient = ca.gradient(term, chosen)
        for i, slot in enumerate(wanted):
            derivatives[(slot,)] = gradient[i]
    else:
        hessian, _ = ca.hessian(term, chosen)
        for i, first in enumerate(wanted):
            for j, second in enumerate(wanted[: i + 1]):
                derivatives[first, second] = hessian[i, j]
    return {slots: derivative for slots, derivative in derivatives.items() if not derivative.is_zero()}


def _build(shape: Shape, variables: Iterator[Any], numbers: Iterator[Any]) -> Any:
    """The CasADi expression of a shape, whose tokens are in postfix order."""
    values: list[Any] = []
    stack: list[Any] = []
    for token in shape:
        if isinstance(token, int):  # a repeat of an earlier result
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
    """Write out the instructions of a CasADi function as a Python function, and compile that."""
    body = [f"out = [None] * {outputs}"]
    body += [_statement(function, k) for k in range(function.n_instructions())]
    body.append("return out")
    source = "\n    ".join(["def kernel(x, c):", *body])
    scope: dict[str, Any] = {"np": np, "inf": math.inf, "nan": math.nan}
    exec(source, scope)  # only operators and floats reach this text
    return scope["kernel"]


def _statement(function: Any, instruction: int) -> str:
    """One instruction as Python. CasADi's work registers become the variables w0, w1 and so on."""
    code = function.instruction_id(instruction)
    inputs = function.instruction_input(instruction)
    target = function.instruction_output(instruction)
    if code == ca.OP_OUTPUT:
        return f"out[{target[1]}] = w{inputs[0]}"
    if code == ca.OP_INPUT:
        argument, slot = inputs
        expression = f"x[{slot}]" if argument == 0 else f"c[{slot}]"
    elif code == ca.OP_CONST:
        expression = repr(function.instruction_constant(instruction))
    else:
        expression = _REPLAY[code].format(*(f"w{register}" for register in inputs))
    return f"w{target[0]} = {expression}"
