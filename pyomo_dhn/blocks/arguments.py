"""Arguments of blocks that are Pyomo objects, or that are indexed by element or period."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numvalue import NumericValue

from ..case import InputError


def is_live(given: Any) -> bool:
    """Whether this is a parameter, a variable or an expression, whose value may change."""
    return isinstance(given, NumericValue) and not given.is_constant()


def is_variable(given: Any) -> bool:
    return is_live(given) and next(identify_variables(given, include_fixed=True), None) is not None


def entries(given: Any) -> dict[Any, Any] | None:
    """Of a mapping or an indexed component. None for anything else."""
    if isinstance(given, Mapping | pd.Series):
        return dict(given.items())
    return {key: given[key] for key in given} if getattr(given, "is_indexed", bool)() else None


def share_of(element: Any, name: str, given: Any, index: tuple[Any, ...]) -> Any:
    """One element's share of an argument that is a rule, or is indexed by element, by period or by both."""
    mapping, key = isinstance(given, Mapping | pd.Series), index[0] if len(index) == 1 else index
    if not (mapping or getattr(given, "is_indexed", bool)()):
        return (
            given(element.parent_block(), *index)
            if callable(given) and not hasattr(given, "is_expression_type") and not hasattr(given, "ctype")
            else given
        )
    if key in given:
        return given[key]
    elements, periods = element.parent_component().index_set(), [s.name for s in element.network.situations]
    if own := {period: given[(*index, period)] for period in periods if (*index, period) in given}:
        return own
    if len(given) and all(str(other) in periods for other in given.keys()):  # noqa: SIM118
        return given
    if not mapping:
        raise InputError(f"{element.name}: {name} has no entry for {key!r}")

    def known(other: Any) -> bool:
        paired = isinstance(other, tuple) and other[-1] in periods
        return other in elements or (paired and (other[0] if len(other) == 2 else other[:-1]) in elements)

    if len(given) and not any(map(known, given.keys())):
        raise InputError(
            f"{element.name}: the keys of {name}, such as {next(iter(given.keys()))!r}, are neither elements "
            "nor periods"
        )
    return None


def read_once(block: Any, name: str, given: Any) -> Any:
    """The value of an argument that shapes the equations. `check_read_once` refuses a later change to it."""
    if not is_live(given):
        return pyo.value(given) if isinstance(given, NumericValue) else given
    if next(identify_variables(given, include_fixed=False), None) is not None:
        raise InputError(f"{block.name}: {name} cannot be a variable. Give a number, or fix {given}")
    vars(block).setdefault("_read_once", []).append((name, given, pyo.value(given)))
    return pyo.value(given)


def check_read_once(block: Any) -> None:
    for name, given, value in vars(block).get("_read_once", ()):
        if not given.is_fixed() or pyo.value(given) != value:
            raise InputError(
                f"{block.name}: {name} cannot follow {given}, which was {value:g} at the declaration. "
                "Declare the block anew"
            )
