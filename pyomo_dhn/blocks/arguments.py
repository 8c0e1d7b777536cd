"""Arguments of blocks that are Pyomo objects, or that are indexed by element or period."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numvalue import NumericValue

from ..case import InputError
from ..case.rules import Rule

#: The attribute in which a network or an element keeps its `_Reading`s, if it has any.
_READINGS = "_read_once"


class _Reading(NamedTuple):
    """An argument that could change, with the value that was built into the equations."""

    name: str
    given: Any
    value: float


def is_live(given: Any) -> bool:
    """Whether this is a parameter, a variable or an expression, whose value may change."""
    return isinstance(given, NumericValue) and not given.is_constant()


def is_variable(given: Any) -> bool:
    """Whether this is a variable or holds one, fixed or not."""
    return is_live(given) and _has_variable(given, include_fixed=True)


def _has_variable(expression: Any, include_fixed: bool) -> bool:
    variables = identify_variables(expression, include_fixed=include_fixed)
    return next(variables, None) is not None


def _is_mapping(given: Any) -> bool:
    return isinstance(given, Mapping | pd.Series)


def _is_indexed_component(given: Any) -> bool:
    return hasattr(given, "is_indexed") and given.is_indexed()


def _is_rule(given: Any) -> bool:
    """Pyomo's expressions and components can be called too, but are no rules."""
    return callable(given) and not hasattr(given, "is_expression_type") and not hasattr(given, "ctype")


def entries(given: Any) -> dict[Any, Any] | None:
    """Of a mapping or an indexed component. None for anything else."""
    if _is_mapping(given):
        return dict(given.items())
    if _is_indexed_component(given):
        return {key: given[key] for key in given}
    return None


def share_of(element: Any, name: str, given: Any, index: tuple[Any, ...]) -> Any:
    """One element's share of an argument that is a rule, or is indexed by element, by period or by both.

    It is None where a mapping has entries for other elements alone.
    """
    key = index[0] if len(index) == 1 else index
    if type(given) is dict and key in given:  # by far the most frequent, so it comes first
        return given[key]
    if not (_is_mapping(given) or _is_indexed_component(given)):
        return given(element.parent_block(), *index) if _is_rule(given) else given
    if _is_on(given, element.network.operation) and not _is_on(given, element.parent_component().index_set()):
        return given
    if key in given:
        return given[key]

    periods = _period_keys(element.network)
    own_by_period = {
        period: given[both]
        for period in periods
        for both in ((*index, period), (*index, *_as_tuple(period)))
        if both in given
    }
    if own_by_period:
        return own_by_period

    # Iterating over a Series would give its values.
    if len(given) and all(other in periods or str(other) in periods for other in given.keys()):  # noqa: SIM118
        return given
    if not _is_mapping(given):
        raise InputError(f"{element.name}: {name} has no entry for {key!r}")
    _refuse_unknown_keys(element, name, given.keys(), periods)
    return None


def _period_keys(network: Any) -> list[Any]:
    """Their labels, and the keys that differ from those."""
    situations = network.situations
    return list(
        dict.fromkeys(
            [
                *(s.own_label for s in situations),
                *(s.label for s in situations),
                *(s.name for s in situations),
            ]
        )
    )


def _as_tuple(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def is_ambiguous(element: Any, given: Any, index: tuple[Any, ...]) -> bool:
    """Whether the keys of an argument might as well be periods as elements."""
    network = element.network
    if not (_is_mapping(given) or _is_indexed_component(given)) or len(given) > len(network.situations):
        return False
    elements = element.parent_component().index_set()
    key = index[0] if len(index) == 1 else index
    if _is_on(given, elements) or _is_on(given, network.operation):
        return elements is network.operation
    if key not in given or entries(given[key]) is not None:
        return False
    labels = {situation.own_label for situation in network.situations if not situation.outage_of}
    stated = {network.label_of(other) for other in given.keys()}  # noqa: SIM118
    are_the_elements = elements.isfinite() and set(given.keys()) == set(elements)
    return stated == labels or (stated < labels and not are_the_elements)


def _is_on(given: Any, index_set: Any) -> bool:
    return _is_indexed_component(given) and given.index_set() is index_set


def _refuse_unknown_keys(element: Any, name: str, keys: Any, periods: list[Any]) -> None:
    """A mapping may leave elements out, but one that names none at all is a mistake."""
    elements = element.parent_component().index_set()

    def names_an_element(key: Any) -> bool:
        parts = _as_tuple(key)
        endings = {ending for period in periods for ending in ((period,), _as_tuple(period))}
        before_a_period = (parts[:cut] for cut in range(1, len(parts)) if parts[cut:] in endings)
        return key in elements or any(own in elements for own in before_a_period)

    if len(keys) and not any(names_an_element(key) for key in keys):
        raise InputError(
            f"{element.name}: the keys of {name}, such as {next(iter(keys))!r}, are neither elements "
            "nor periods"
        )


def check_live(block: Any, name: str, given: Any, rule: Rule) -> None:
    """The present value of a parameter, or of anything else that the solver does not choose."""
    value = pyo.value(given, exception=False) if given.is_fixed() else None
    if value is not None and not rule.holds(value):
        raise InputError(f"{block.name}: {rule.fault(name, value)}")


def read_once(block: Any, name: str, given: Any) -> Any:
    """The value of an argument that shapes the equations. `check_read_once` refuses a later change to it."""
    if not is_live(given):
        return pyo.value(given) if isinstance(given, NumericValue) else given
    if _has_variable(given, include_fixed=False):
        raise InputError(f"{block.name}: {name} cannot be a variable. Give a number, or fix {given}")
    reading = _Reading(name=name, given=given, value=pyo.value(given))
    setattr(block, _READINGS, [*_readings(block), reading])
    return reading.value


def check_read_once(block: Any) -> None:
    for name, given, value in _readings(block):
        if not given.is_fixed() or pyo.value(given) != value:
            raise InputError(
                f"{block.name}: {name} cannot follow {given}, which was {value:g} at the declaration. "
                "Declare the block anew"
            )


def read_once_from(block: Any) -> Iterator[tuple[str, Any]]:
    """The name of each such argument, with what was given."""
    return ((reading.name, reading.given) for reading in _readings(block))


def _readings(block: Any) -> list[_Reading]:
    return getattr(block, _READINGS, [])
