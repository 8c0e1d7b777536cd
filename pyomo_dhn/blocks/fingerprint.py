"""Tells whether a network still has the pipes, plant settings and parameters that a solve verified."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pyomo.environ as pyo

from ..engine.arrays import Floats
from ..engine.tiles import awake_blocks, origin
from .arc import ArcData
from .producer import ProducerData
from .pump import PumpData
from .roster import Read, Roster

_SETTINGS = ((ProducerData, "head_kpa"), (ProducerData, "supply_c"), (PumpData, "lift_kpa"))


def fingerprint(network: Any, values: Callable[[Roster, Read], Floats] = Roster.values) -> tuple[Any, ...]:
    """`values` reads one variable of each element. Waking an element does not change the fingerprint."""
    found = [values(network.roster(ArcData), lambda arc: arc.inner_diameter_m)]
    for kind, name in _SETTINGS:
        elements = network.roster(kind)
        found += [values(elements, partial(_setting, name, s.name)) for s in network.situations]
    return *((own + 0.0).tobytes() for own in found), *_parameters(network)  # adding zero turns −0 into 0


def _setting(name: str, t: str | None, element: Any) -> Any:
    return element.component(name)[t]


def _parameters(network: Any) -> Iterator[Any]:
    """Those of an element that has woken count only where they differ from its batch's."""
    for block in awake_blocks(network):
        place: Any = origin(block)
        for component in block.component_map(pyo.Param, active=True).values():
            for parameter in component.values() if component.is_reference() or component.mutable else ():
                if place is None or not place[0].has_parameter(parameter, place[1]):
                    yield pyo.value(parameter, exception=False)
