"""What an element tells the solver about its variables and its limits."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

from pyomo.core.expr.numvalue import NumericConstant

#: The usual size of a step in a pressure and in a temperature.
PRESSURE_SCALE_KPA = 100.0
TEMPERATURE_SCALE_K = 10.0


class Role(Enum):
    """Who sets a variable that is not a state, and how."""

    control = "the optimizer sets it"
    choice = "the search switches it on or off"
    capacity = "it is the least that meets its limits"
    temperature = "a control that a scan also tries at several levels"
    static_pressure = "it is the least that keeps the water liquid"
    head = "a plant's; the least that serves everyone, where the plant leads"
    lift = "a pump's; the cheapest that serves everyone, where it changes no flow"
    feed = "a plant's flow; a control, unless the plant leads"
    valve = "a control in logarithms, or it follows from the heat"
    bypass = "a control, or shut"
    layout = "it follows from the pipes that are laid"
    commitment = "a binary that the dispatch sets; it is on where the flows that it gates may run"
    charge = "the flow into a tank; a control while the dispatch has it charge"
    content = "the heat in a tank, which the dispatch plans"


class Like(Enum):
    """A scale that depends on the district."""

    flow = "all that the consumers draw"
    heat = "all their heat"
    content = "their heat in a few hours"
    volume = "the water that they draw in those hours"
    pumping = "the power that pumps their water"


@dataclass(frozen=True)
class Meaning:
    role: Role
    scale: float | Like | None = None  # the size of a step in it


class Relief(Enum):
    """What helps where a limit is exceeded."""

    pipe = "a wider pipe on the same arc"
    route = "less pressure loss along the route"
    plants = "another split of the load between the plants, which the dispatch plans"
    pressure = "more pressure from the plants"
    setting = "a variable that follows it by rule"
    unknown = "whatever the general optimizer finds"


@dataclass(frozen=True)
class Limit:
    """Makes a `law` a limit, which results and messages then call by `name`.

    One with a `unit`, which is that of the law's bounds, is listed in the results with how near it is reached.
    `complaint` is said where it is exceeded: beside the figures, or without a unit in their place.
    """

    name: str
    unit: str = ""
    complaint: str = ""
    relief: Relief = Relief.unknown
    #: For `Relief.pipe`: the limited value from flow, diameter and gradient. It falls like diameter^-steepness.
    of_pipe: Callable[[Any, Any, Any], Any] | None = None
    steepness: float = 0.0
    #: Where the catalogue's pipes state this property, the law is a share of the pipe's own.
    share_of: str | None = None


@dataclass(frozen=True)
class DeclaredLimit:
    """A limit in one situation, with its constraint and the expression that was given to that."""

    limit: Limit
    situation: str | None
    constraint: Any
    expression: Any


@dataclass(frozen=True)
class Gate:
    """A variable that is at its lower bound unless a choice is on, in the situations of these names."""

    variable: Any
    choice: Any
    situations: tuple[Any, ...]


def same(expression: Any, other: Any) -> bool:
    """Whether two expressions are one. Pyomo wraps a plain number anew, after a copy for one, so those go by value."""
    constants = isinstance(expression, NumericConstant) and isinstance(other, NumericConstant)
    return expression is other or (constants and expression.value == other.value)
