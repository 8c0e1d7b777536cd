"""Fewer arcs for the same choices: dead ends go, and chains become one edge."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from .graph import MAX_POINTS, Edge, Graph


def simplify(graph: Graph, sites: set[int], meaning: list[tuple[str, ...]], kept: np.ndarray) -> list[Edge]:
    """Keep what can carry heat between `sites`, and return the edges left out.

    Streets that are `kept` stay in any case. Edges whose streets differ in `meaning` stay apart.
    """
    piece = graph.pieces()
    ends = graph.ends()
    inhabited = np.isin(piece, piece[np.isin(ends, list(sites)).any(axis=1) | graph.any_of(kept)])
    edges: dict[int, Edge] = {}
    at: dict[int, set[int]] = defaultdict(set)
    dropped = []

    def stays(edge: Edge) -> bool:
        return any(kept[row] for row, _ in edge.streets)

    def put(number: int, edge: Edge) -> None:
        if edge.start == edge.end and stays(edge):
            halves = _halved(graph, edge)
            sites.add(halves[0].end)
            put(number, halves[0])
            put(-1 - number, halves[1])
        elif edge.start == edge.end:  # a ring with nothing on it
            dropped.append(edge)
        else:
            edges[number] = edge
            at[edge.start].add(number)
            at[edge.end].add(number)

    def take(number: int, node: int) -> Edge:
        """Remove an edge, and return it as leading away from `node`."""
        edge = edges.pop(number)
        at[edge.start].remove(number)
        at[edge.end].remove(number)
        return edge if edge.start == node else edge.reversed()

    for number, edge in enumerate(graph.edges):
        if inhabited[number]:
            put(number, edge)
    waiting = list(at)
    while waiting:
        node = waiting.pop()
        if node in sites or len(at[node]) > 2:
            continue
        numbers = sorted(at[node])
        if len(numbers) == 1 and not stays(edges[numbers[0]]):
            dropped.append(take(numbers[0], node))
            waiting.append(dropped[-1].end)
        elif len(numbers) == 2 and edges[numbers[0]].kind == edges[numbers[1]].kind != "service":
            meanings = {meaning[edges[k].streets[0][0]] if edges[k].streets else () for k in numbers}
            if len(meanings) > 1:
                continue
            first = take(numbers[0], node).reversed()
            second = take(numbers[1], node)
            points = np.concatenate([first.points, second.points[1:]])
            put(numbers[0], Edge(first.start, second.end, points, first.kind, first.streets + second.streets))
            waiting += [first.start, second.end]
    graph.edges = [part for number in sorted(edges) for part in _in_parts(graph, edges[number])]
    return dropped


def _in_parts(graph: Graph, edge: Edge) -> list[Edge]:
    if len(edge.points) <= MAX_POINTS:
        return [edge]
    return [part for half in _halved(graph, edge) for part in _in_parts(graph, half)]


def _halved(graph: Graph, edge: Edge) -> tuple[Edge, Edge]:
    middle = len(edge.points) // 2
    node = graph.add_node(edge.points[middle])
    first = Edge(edge.start, node, edge.points[: middle + 1], edge.kind, edge.streets)
    second = Edge(node, edge.end, edge.points[middle:], edge.kind, edge.streets)
    return first, second
