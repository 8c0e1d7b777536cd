"""Total derivatives of any expressions, by any variables and parameters."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import identify_mutable_parameters

from ..blocks.arguments import read_once_from
from ..design.derivatives import Linearization
from ..engine.errors import ModelError
from ..engine.probe import Probe, Reading
from ..engine.tiles import awake_blocks


def sensitivities(model: Any, of: Any, wrt: Any) -> pd.DataFrame:
    """A table of total derivatives, with a row for each expression and a column for each variable or parameter.

    Each of `of` and `wrt` is a component, indexed or not, a list of them, or a mapping from labels to them. `of` may
    also hold plain expressions. The states are solved at the model's present values and follow, and all else is held:
    pipes, heads and temperatures too. The model's values stay as they are.
    """
    probe, labels = probe_for(model, of, wrt)
    table = Linearization(model, probe).derivatives()
    return pd.DataFrame(table, index=[reading.name for reading in probe.readings], columns=labels)


def probe_for(model: Any, of: Any, wrt: Any) -> tuple[Probe, list[Any]]:
    """With the inputs' labels."""
    readings = tuple(Reading(name=label, expression=_expression(item)) for label, item in _labelled(of))
    labelled_inputs = list(_labelled(wrt))
    if not (readings and labelled_inputs):
        raise ModelError("sensitivities needs at least one expression, and one variable or parameter")
    inputs = tuple(_input(model, label, item) for label, item in labelled_inputs)
    _refuse_what_was_read_once(model, inputs)
    return Probe(readings=readings, inputs=inputs), [label for label, _ in labelled_inputs]


def _labelled(given: Any) -> Iterator[tuple[Any, Any]]:
    """The single items, each with its name unless a mapping gives it another."""
    if isinstance(given, Mapping):
        for label, entry in given.items():
            items = list(_labelled(entry))
            yield from [(label, items[0][1])] if len(items) == 1 else items
    elif hasattr(given, "is_indexed") and given.is_indexed():
        for data in given.values():
            yield from _labelled(data)
    elif isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "is_indexed"):
        for entry in given:
            yield from _labelled(entry)
    else:
        yield given.name if hasattr(given, "parent_block") else str(given), given


def _expression(item: Any) -> Any:
    if getattr(item, "ctype", None) is pyo.Constraint:
        return item.body
    if not isinstance(item, NumericValue):
        raise ModelError(f"cannot differentiate {item}, which is no expression of the model")
    return item


def _input(model: Any, label: Any, item: Any) -> Any:
    """An element shows an argument that is a variable as an expression of its own."""
    while isinstance(item, NumericValue) and item.is_named_expression_type():
        item = item.expr
    is_leaf = isinstance(item, NumericValue) and (item.is_variable_type() or item.is_parameter_type())
    if not is_leaf or item.is_constant():
        raise ModelError(f"cannot differentiate by {label}, which is no variable and no mutable parameter")
    if item.model() is not model.model():
        raise ModelError(f"cannot differentiate by {label}, which belongs to another model")
    return item


def _refuse_what_was_read_once(model: Any, inputs: tuple[Any, ...]) -> None:
    ids = set(map(id, inputs))
    for block in awake_blocks(model):
        for name, given in read_once_from(block):
            for leaf in (*identify_variables(given), *identify_mutable_parameters(given)):
                if id(leaf) in ids:
                    raise ModelError(
                        f"cannot differentiate by {leaf.name}: {block.name} has read it once, as its {name}"
                    )
