"""Pumps, tanks and heat exchangers on the streets, and the zones that the exchangers part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import shapely
from scipy.cluster.hierarchy import DisjointSet

from ...case import InputError
from ...case.doubts import named
from ...case.schema import HEAT_EXCHANGERS, PUMPS, STORAGES, Schema
from ...case.text import canonical
from ...design.algorithms.graph import Graph as Network
from .graph import Graph
from .layers import Layer

#: A station lies at most so far from its street. No piece that it cuts off is shorter than the second length.
REACH_M = 50.0
SHORTEST_M = 3.0
#: A shapefile cuts names off here.
SHAPEFILE_NAME = 10
_PLACES = ("id", "arc", "node", "primary_node", "secondary_node")


@dataclass
class Stations:
    """Each pump's arc and each exchanger is a pair of nodes, and each tank a node."""

    layers: dict[str, Layer]
    pumps: list[tuple[int, int]] = field(default_factory=list)
    exchangers: list[tuple[int, int]] = field(default_factory=list)
    tanks: list[int] = field(default_factory=list)
    zone: list[int] = field(default_factory=list)  # per node, its polygon or -1
    moved: list[int] = field(default_factory=list)  # buildings that only another zone's streets reach

    def place(self, graph: Graph, plants: list[int]) -> None:
        """Cuts the streets where the stations stand."""
        self.zone = self._zones(graph)
        for row in range(len(self.layers["heat_exchangers"].ids) if "heat_exchangers" in self.layers else 0):
            self._place_exchanger(graph, row)
        for row in range(len(self.layers["storages"].ids) if "storages" in self.layers else 0):
            self._place_tank(graph, row, plants)
        for row in range(len(self.layers["pumps"].ids) if "pumps" in self.layers else 0):
            self._place_pump(graph, row, plants)
        if "zones" in self.layers:
            self._join_stranded(graph, plants)
        if self.exchangers:
            self._orient(graph, plants)

    def _zones(self, graph: Graph) -> list[int]:
        zone = np.full(len(graph.places), -1)
        if (layer := self.layers.get("zones")) is not None:
            if len(wrong := np.flatnonzero(shapely.get_dimensions(layer.shapes) != 2)):
                raise InputError(f"{layer.table.where(wrong[0])}: a zone must be a polygon")
            for row in np.argsort(-shapely.area(layer.shapes)):  # a zone within another comes last
                zone[shapely.intersects_xy(shapely.make_valid(layer.shapes[row]), np.array(graph.places))] = (
                    row
                )
        return zone.tolist()

    def _parts(self, graph: Graph) -> DisjointSet:
        parts = DisjointSet(range(len(graph.places)))
        for edge in graph.edges:
            if self.zone[edge.start] == self.zone[edge.end]:
                parts.merge(edge.start, edge.end)
        return parts

    def _join_stranded(self, graph: Graph, plants: list[int]) -> None:
        """What its own zone cannot reach, as a dead end across the border, joins the zone of its shortest way in."""
        layer = self.layers["zones"]
        sources = [*plants, *(node for pair in self.exchangers for node in pair)]
        if unfed := sorted(set(range(len(layer.ids))) - {self.zone[node] for node in sources}):
            raise InputError(
                f"{layer.table.where(unfed[0])}: no heat exchanger stands at the border of this zone"
            )
        # Water does not pass through buildings, so they follow once the streets are settled.
        ordered = [graph.edges[k] for k in np.argsort(shapely.length(graph.lines()))]
        streets = [edge for edge in ordered if edge.kind != "service" or edge.end in plants]
        parts = self._parts(Graph(graph.places, streets))
        while True:
            fed = {parts[node] for node in sources}
            edge = next((e for e in streets if (parts[e.start] in fed) != (parts[e.end] in fed)), None)
            if edge is None:
                break
            near, far = (edge.start, edge.end) if parts[edge.start] in fed else (edge.end, edge.start)
            for node in parts.subset(far):
                self.zone[node] = self.zone[near]
            parts.merge(near, far)
        services = [edge for edge in ordered if edge.kind == "service" and edge.end not in plants]
        junctions = {edge.start for edge in services}
        for (
            edge
        ) in graph.edges:  # a shared line is in the zone of its tap, and its pieces come in their order
            if edge.kind == "service" and edge.end in junctions:
                self.zone[edge.end] = self.zone[edge.start]
        settled = {edge.end for edge in services if self.zone[edge.start] == self.zone[edge.end]}
        for edge in services:
            if edge.end not in settled:
                settled.add(edge.end)
                self.zone[edge.end] = self.zone[edge.start]
                self.moved.append(edge.end)

    def _nearest(self, graph: Graph, role: str, row: int, crossing: bool) -> tuple[int, float, float]:
        """The edge, the metres along it, and its length."""
        layer = self.layers[role]
        lines = graph.lines()
        point = shapely.centroid(layer.shapes[row])
        usable = [
            e.kind != "service" and (self.zone[e.start] != self.zone[e.end]) == crossing for e in graph.edges
        ]
        distance = np.where(usable, np.nan_to_num(shapely.distance(lines, point), nan=np.inf), np.inf)
        if not distance[edge := int(distance.argmin())] <= REACH_M:
            street = (
                "a street that crosses a zone's border" if crossing else "a street that the network could use"
            )
            raise InputError(
                f"{layer.table.where(row)}: {layer.ids[row]} is not within {REACH_M:g} m of {street}"
            )
        return edge, shapely.line_locate_point(lines[edge], point), lines[edge].length

    def _place_exchanger(self, graph: Graph, row: int) -> None:
        edge, along, length = self._nearest(graph, "heat_exchangers", row, "zones" in self.layers)
        whole = graph.edges[edge]
        margin = min(SHORTEST_M, length / 2)
        near = graph.cut(np.array([edge]), np.array([np.clip(along, margin, length - margin)]))[0]
        if near in (whole.start, whole.end):
            layer = self.layers["heat_exchangers"]
            raise InputError(
                f"{layer.table.where(row)}: {layer.ids[row]} is on a street too short to cut; move it"
            )
        far = graph.add_node(np.array(graph.places[near]))
        graph.edges[-1] = replace(graph.edges[-1], start=far)
        self.zone += [self.zone[whole.start], self.zone[whole.end]]
        self.exchangers.append((near, far))

    def _place_tank(self, graph: Graph, row: int, plants: list[int]) -> None:
        """At a plant that is within reach, and else in the street."""
        point = shapely.centroid(self.layers["storages"].shapes[row])
        to_plants = np.nan_to_num(
            shapely.distance(shapely.points([graph.places[node] for node in plants]), point), nan=np.inf
        )
        if to_plants.min() <= REACH_M:
            self.tanks.append(plants[to_plants.argmin()])
            return
        edge, along, length = self._nearest(graph, "storages", row, crossing=False)
        whole = graph.edges[edge]
        if min(along, length - along) <= SHORTEST_M:
            self.tanks.append(whole.start if along < length / 2 else whole.end)
            return
        self.tanks.append(graph.cut(np.array([edge]), np.array([along]))[0])
        self.zone.append(self.zone[whole.start])

    def _place_pump(self, graph: Graph, row: int, plants: list[int]) -> None:
        """A pump stands where the water enters its arc. So it gets the piece that leads away from the plants."""
        edge, along, length = self._nearest(graph, "pumps", row, crossing=False)
        whole = graph.edges[edge]
        links = np.r_[graph.ends(), np.reshape(self.exchangers, (-1, 2)).astype(int)]
        metres = np.r_[shapely.length(graph.lines()), np.zeros(len(self.exchangers))]
        distance = Network(len(graph.places), links[:, 0], links[:, 1]).shortest_paths(
            metres, np.array(plants)
        )[1]
        forward = distance[whole.start] <= distance[whole.end]
        near, far = (whole.start, whole.end) if forward else (whole.end, whole.start)
        if (before := min(along if forward else length - along, length - SHORTEST_M)) > SHORTEST_M:
            near = graph.cut(np.array([edge]), np.array([before if forward else length - before]))[0]
            self.zone.append(self.zone[far])
        self.pumps.append((near, far))

    def _orient(self, graph: Graph, plants: list[int]) -> None:
        """The primary side is the one with fewer exchangers between it and a plant. The first plant breaks ties."""
        parts = self._parts(graph)
        layer = self.layers["heat_exchangers"]
        depth = {parts[node]: rank / len(plants) for rank, node in reversed(list(enumerate(plants)))}
        for _ in self.exchangers:
            for pair in self.exchangers:
                for known, other in (pair, pair[::-1]):
                    if parts[known] in depth:
                        depth.setdefault(parts[other], depth[parts[known]] + 1)
        for row, (near, far) in enumerate(self.exchangers):
            if parts.connected(near, far):
                raise InputError(
                    f"{layer.table.where(row)}: other streets join the two sides of {layer.ids[row]}. Draw the "
                    "zone that it feeds as a polygon, and give that with --zones"
                )
            if depth.get(parts[far], np.inf) < depth.get(parts[near], np.inf):
                self.exchangers[row] = far, near

    def tables(self, arcs: pd.DataFrame, ids: dict[int, str], notes: list[str]) -> dict[str, pd.DataFrame]:
        """The case's tables of stations. Forbids, in place, the arcs from one zone to another."""
        zone = {name: self.zone[node] for node, name in ids.items()}
        if (crossing := arcs["from_node"].map(zone) != arcs["to_node"].map(zone)).any():
            arcs.loc[crossing, "laying"] = "forbidden"
            notes.append(
                f"Arcs between zones are forbidden ({crossing.sum():,}): {named(arcs['id'][crossing])}."
            )
        found = {}
        if self.pumps:
            arc = {
                frozenset(row[1:]): row[0]
                for row in arcs[["id", "from_node", "to_node"]].itertuples(index=False)
            }
            own = [arc.get(frozenset(ids[node] for node in pair)) for pair in self.pumps]
            found["pumps"] = _table(self.layers["pumps"], PUMPS, arc=own)
        if self.tanks:
            found["storages"] = _table(
                self.layers["storages"], STORAGES, node=[ids[node] for node in self.tanks]
            )
        if self.exchangers:
            primary, secondary = ([ids[node] for node in side] for side in zip(*self.exchangers, strict=True))
            layer = self.layers["heat_exchangers"]
            found["heat_exchangers"] = _table(
                layer, HEAT_EXCHANGERS, primary_node=primary, secondary_node=secondary
            )
        return found


def _table(layer: Layer, schema: Schema, **places: Sequence[str | None]) -> pd.DataFrame:
    """Attributes with the names of the table's columns fill them. The case checks them, by the layer's rows."""
    cut = {name[:SHAPEFILE_NAME]: name for name in schema.names if name not in _PLACES}
    given = layer.attributes.rename(columns=lambda name: cut.get(canonical(name), name))
    if missing := [
        c.name for c in schema.columns if c.required and c.name not in _PLACES and c.name not in given
    ]:
        raise InputError(f"{layer.name}: needs the attribute {missing[0]}")
    given = given.rename(columns=lambda name: f"input_{name}" if canonical(name) in _PLACES else name)
    return pd.DataFrame({"id": layer.ids} | places).join(given).set_axis(layer.table.lines)
