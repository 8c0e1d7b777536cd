"""The kinds of element that every result has a table of, and each element's id in its table."""

from typing import Any

from .arc import ArcData
from .consumer import ConsumerData
from .node import NodeData
from .producer import ProducerData

KINDS = {"arcs": ArcData, "nodes": NodeData, "consumers": ConsumerData, "producers": ProducerData}


def label(element: Any) -> str:
    """An element's id: its index where its component is named after its table, else its name in the network."""
    whole = element.listed_as
    if whole is not element:
        return f"{label(whole)} ({whole.noun.replace('_', ' ')})"
    if _goes_by_index(element):
        return str(element.index())
    network = element.network
    inside = element.name.startswith(f"{network.name}.") or network.parent_block() is None
    return element.getname(fully_qualified=True, relative_to=network if inside else None)


def _goes_by_index(element: Any) -> bool:
    component = element.parent_component()
    if not component.is_indexed() or component.parent_block() is not element.network:
        return False
    # A case's components are named after their tables: `arc` for the arcs.
    table = f"{component.local_name}s"
    return table in KINDS or (element.appearance is not None and table == element.appearance.table)
