"""Candidate trenches as lines between numbered nodes, and cutting them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

SAME_PLACE_M = 0.05
MAX_POINTS = 4000  # so that a shape's text fits a CSV cell


@dataclass(frozen=True)
class Edge:
    """`points` run from `start` to `end`. `streets` holds each street's row and its metres in this edge."""

    start: int
    end: int
    points: np.ndarray
    kind: str  # street, bridge or service
    streets: tuple[tuple[int, float], ...] = ()

    def reversed(self) -> Edge:
        return Edge(self.end, self.start, self.points[::-1], self.kind, self.streets[::-1])


@dataclass
class Graph:
    places: list[tuple[float, float]] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)

    def add_node(self, place: np.ndarray) -> int:
        self.places.append((float(place[0]), float(place[1])))
        return len(self.places) - 1

    def link(self, start: int, end: int, kind: str) -> None:
        self.edges.append(Edge(start, end, np.array([self.places[start], self.places[end]]), kind))

    def lines(self) -> np.ndarray:
        owner = np.repeat(np.arange(len(self.edges)), [len(edge.points) for edge in self.edges])
        return shapely.linestrings(np.concatenate([edge.points for edge in self.edges]), indices=owner)

    def ends(self) -> np.ndarray:
        return np.array([(edge.start, edge.end) for edge in self.edges])

    def any_of(self, rows: np.ndarray) -> np.ndarray:
        """For each edge, whether it runs along any of the streets in a mask."""
        marked = rows.tolist()
        return np.array([any(marked[row] for row, _ in edge.streets) for edge in self.edges], bool)

    def pieces(self) -> np.ndarray:
        """For each edge, the number of the connected piece that it lies in."""
        start, end = self.ends().T
        links = coo_matrix((np.ones(len(start)), (start, end)), shape=(len(self.places),) * 2)
        return connected_components(links, directed=False)[1][start]

    def cut(self, edges: np.ndarray, along_m: np.ndarray, share_m: float = 0.0) -> list[int]:
        """A node for each position on an edge, at most `share_m` from it. This renumbers the edges."""
        wanted = defaultdict(list)
        for k in np.lexsort((along_m, edges)).tolist():
            wanted[int(edges[k])].append((float(along_m[k]), k))
        nodes = [0] * len(edges)
        for number, stops in wanted.items():
            self._cut_edge(number, stops, max(share_m, SAME_PLACE_M), nodes)
        return nodes

    def _cut_edge(
        self, number: int, stops: list[tuple[float, int]], share_m: float, nodes: list[int]
    ) -> None:
        edge = self.edges[number]
        run = np.append(0, np.cumsum(np.hypot(*np.diff(edge.points, axis=0).T)))
        length = float(run[-1])
        groups: list[list[tuple[float, int]]] = []
        for at, k in stops:
            if min(at, length - at) <= share_m:
                nodes[k] = edge.start if at <= length - at else edge.end
            elif groups and at - groups[-1][0][0] <= 2 * share_m:
                groups[-1].append((at, k))
            else:
                groups.append([(at, k)])
        if not groups:
            return
        marks = [0.0, *((group[0][0] + group[-1][0]) / 2 for group in groups), length]
        places = np.column_stack([np.interp(marks, run, axis) for axis in edge.points.T])
        places[1:-1] = places[1:-1].round(3)
        chain = [edge.start, *(self.add_node(place) for place in places[1:-1]), edge.end]
        for group, node in zip(groups, chain[1:], strict=False):
            for _, k in group:
                nodes[k] = node
        after = np.searchsorted(run, np.add(marks, 1e-3))
        before = np.searchsorted(run, np.add(marks, -1e-3))
        parts = []
        for i in range(len(marks) - 1):
            points = np.concatenate(
                [places[i : i + 1], edge.points[after[i] : before[i + 1]], places[i + 1 : i + 2]]
            )
            share = (marks[i + 1] - marks[i]) / length
            streets = tuple((row, metres * share) for row, metres in edge.streets)
            parts.append(replace(edge, start=chain[i], end=chain[i + 1], points=points, streets=streets))
        self.edges[number] = parts[0]
        self.edges += parts[1:]
