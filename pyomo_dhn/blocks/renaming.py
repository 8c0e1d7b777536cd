"""Keeps components within reach of their own names after Pyomo's core.scale_model, which renames them."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from ..engine.errors import ModelError

#: What core.scale_model puts before the name of each variable and constraint.
_PREFIX = "scaled_"


def by_either_name(find: Callable[[Any], Any], name: Any) -> Any:
    """What `find` gives for a name, or else for that name with the prefix."""
    found = find(name)
    if found is None and isinstance(name, str):
        return find(_PREFIX + name)
    return found


def undo_renaming(block: Any) -> None:
    """Let the old names lead to their components again. The scaling must have left their units alone."""
    factors = getattr(block.model(), "component_scaling_factor_map", None)
    if factors is None:  # the model has not been scaled
        return
    for component in block.component_objects((pyo.Var, pyo.Constraint), descend_into=False):
        if any(factors.get(data, 1) != 1 for data in component.values()):
            raise ModelError(
                f"core.scale_model has scaled {component.name}, but a network must keep its units. The "
                "solver reads scaling_factor itself"
            )
        old_name = component.local_name.removeprefix(_PREFIX)
        # Not by setattr, with which Pyomo would try to add the component a second time.
        vars(block).setdefault(old_name, component)
