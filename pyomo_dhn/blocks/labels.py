"""The kinds of element that have a table, and each element's id in it."""

from typing import Any

from .arc import ArcData
from .consumer import ConsumerData
from .heat_exchanger import HeatExchangerData
from .node import NodeData
from .producer import ProducerData
from .pump import PumpData

KINDS = {"arcs": ArcData, "nodes": NodeData, "consumers": ConsumerData, "producers": ProducerData}
#: These have a table only where a network has any. Their `design_row` and `operation_row` fill it.
EQUIPMENT = {"pumps": PumpData, "heat_exchangers": HeatExchangerData}


def label(element: Any) -> str:
    """An element's id: its index where it comes from a case, else its name within the network."""
    if element.is_side:
        return f"{label(element.parent_block())} (heat exchanger)"
    network, parent = element.network, element.parent_component()
    table = parent.local_name + "s"
    listed = table in KINDS or isinstance(element, EQUIPMENT.get(table, ()))
    if parent.is_indexed() and parent.parent_block() is network and listed:
        return str(element.index())
    inside = element.name.startswith(f"{network.name}.") or network.parent_block() is None
    return element.getname(fully_qualified=True, relative_to=network if inside else None)
