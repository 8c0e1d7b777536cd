"""Which of Pyomo's components the extraction understands. Any other is refused, since it may hold equations."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction
from pyomo.network import Arc, Port

from .errors import ModelError, listing

#: A call of an external function is refused where an expression has one.
_UNDERSTOOD = {
    pyo.Block,
    pyo.BooleanVar,
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.Constraint,
    pyo.Expression,
    pyo.ExternalFunction,
    pyo.Objective,
    pyo.Param,
    pyo.RangeSet,
    pyo.Set,
    pyo.SetOf,
    pyo.Suffix,
    pyo.Var,
    Port,
}
#: By name, since their packages are slow to import.
_UNDERSTOOD_NAMES = {"ContinuousSet"}
#: What to do about the most frequent others. The first that is present is named.
_ADVICE = {
    Arc: "these arcs are not expanded; apply TransformationFactory('network.expand_arcs') first",
    Disjunction: "disjunctions are not supported; apply TransformationFactory('gdp.bigm') first",
    Disjunct: "disjuncts are not supported",
    pyo.LogicalConstraint: "logical constraints are not supported",
    pyo.SOSConstraint: "SOS constraints are not supported",
}


def refuse_unknown_components(blocks: list[Any]) -> None:
    present = set().union(*(block.collect_ctypes(descend_into=False) for block in blocks))
    unknown = {ctype for ctype in present - _UNDERSTOOD if ctype.__name__ not in _UNDERSTOOD_NAMES}
    others = sorted(unknown - set(_ADVICE), key=lambda ctype: ctype.__name__)
    for ctype in (*(ctype for ctype in _ADVICE if ctype in unknown), *others):
        names = [data.name for data in active_data(blocks, ctype)]
        if names:
            advice = (
                f"the solver does not understand a {ctype.__name__}; transform it, or write it as constraints"
            )
            raise ModelError(f"{_ADVICE.get(ctype, advice)}: {listing(names)}")


def active_data(blocks: list[Any], ctype: type) -> Iterator[Any]:
    """Of the components of one type that stand directly in these blocks."""
    seen = set()  # a Reference shows a constraint a second time
    for block in blocks:
        for component in block.component_map(ctype, active=True).values():
            for data in component.values() if hasattr(component, "values") else [component]:
                if getattr(data, "active", True) and id(data) not in seen:
                    seen.add(id(data))
                    yield data
