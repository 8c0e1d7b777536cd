"""Zones: the parts of a network that no candidate arc joins, so that their water never mixes."""

from dataclasses import dataclass, field
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from .arc import ArcData
from .drawer import DrawerData
from .feeder import FeederData
from .node import NodeData


@dataclass
class Zone:
    drawers: list[Any] = field(default_factory=list)
    feeders: list[Any] = field(default_factory=list)  # without tanks, which bring no heat of their own


class Zones:
    """Each network's are found when one of its nodes is first asked for."""

    def __init__(self) -> None:
        self._by_node: dict[int, Zone] = {}

    def of(self, node: Any) -> Zone:
        if id(node) not in self._by_node:
            self._add(node.network)
        return self._by_node[id(node)]

    def _add(self, network: Any) -> None:
        joined = DisjointSet(map(id, network.elements(NodeData, active=None)))
        arcs = network.roster(ArcData)
        arcs = arcs.only(arcs.each(lambda arc: arc.is_candidate, bool))
        for ends in zip(
            arcs.related(lambda arc: arc.from_node), arcs.related(lambda arc: arc.to_node), strict=True
        ):
            joined.merge(*map(id, ends))
        for nodes in joined.subsets():
            self._by_node |= dict.fromkeys(nodes, Zone())
        drawers = network.roster(DrawerData)
        for drawer, node in zip(drawers, drawers.related(lambda drawer: drawer.node), strict=True):
            self._by_node[id(node)].drawers.append(drawer)
        for feeder in network.elements(FeederData):
            if feeder.tank is None:
                self._by_node[id(feeder.node)].feeders.append(feeder)
