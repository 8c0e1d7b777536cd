"""Branch exchange on a spanning tree, compiled by Numba. `pipes`, `arcs` and `sites` are those of `Surrogate`.

A chord is an arc outside the tree. An exchange adds one, and cuts the cycle that it closes somewhere else.
"""

from typing import Any

import numpy as np

from ..algorithms.compiling import compiled
from ..algorithms.graph import Forest, Graph

DRY = 1e-10
#: A node of the tree. `flow`, `heat` and `multiplier` are sums over its branch, the last being the price of a kPa
#: lost above it. `cost` is its arc's, `lost` the kPa from its site to it, and `mark` and `path` are scratch space.
#: Nothing may hang on a `leaf`.
NODE = np.dtype(
    [(name, np.intp) for name in ("parent", "arc", "site", "leaf", "mark", "path")]
    + [(name, float) for name in ("flow", "heat", "multiplier", "cost", "lost")]
)


def nodes_of(tree: Forest, graph: Graph) -> Any:
    nodes = np.zeros(len(tree.parent), NODE)
    nodes["parent"], nodes["arc"], nodes["mark"] = tree.parent, tree.arc, -1
    nodes["leaf"] = ~graph.passable
    return nodes


def exchanged(tree: Forest, graph: Graph, chord: int, old: int, new: int, draw: float) -> Forest:
    """The tree after one exchange, in which `old` comes to hang on `new`."""
    nodes = nodes_of(tree, graph)
    if (place := _find_cut(nodes, old, new, draw, 0)[1]) >= 0:
        _turn_round(nodes, np.zeros((len(nodes), 0)), place, new, chord)
    return Forest.of(nodes["parent"].copy(), nodes["arc"].copy(), tree.order[:1])


@compiled
def arc_cost(pipes: Any, arcs: Any, arc: int, flow: float, multiplier: float) -> tuple[float, float]:
    """The cost and the pressure drop with the best size."""
    if flow < DRY:
        return arcs[arc].idle, 0.0
    root, price = flow**0.5, multiplier + arcs[arc].friction * flow
    best, best_drop, widest = np.inf, 0.0, 0
    for size in range(pipes.shape[1]):
        pipe = pipes[arc, size]
        if pipe.most_flow > 0:
            widest = size
        if pipe.most_flow >= flow and pipe.cost < best:
            drop = flow * (pipe.rough * flow + pipe.smooth * root)
            if pipe.cost + price * drop < best:
                best, best_drop = pipe.cost + price * drop, drop
    if best == np.inf:  # too much for any size, which costs as much as many more pipes
        pipe = pipes[arc, widest]
        best_drop = flow * (pipe.rough * flow + pipe.smooth * root)
        best = (abs(pipe.cost) + 1) * (100 * flow / pipe.most_flow - 90) + price * best_drop
    return best + arcs[arc].lifting * flow - multiplier * arcs[arc].lift, best_drop - arcs[arc].lift


@compiled
def _cost(
    pipes: Any,
    arcs: Any,
    sites: Any,
    nodes: Any,
    tolls: Any,
    arc: int,
    a: int,
    of_a: float,
    b: int,
    of_b: float,
) -> float:
    """Of `arc`, if it carried `of_a` times the branch at node `a` plus `of_b` times that at `b`."""
    flow = of_a * nodes[a].flow + of_b * nodes[b].flow
    multiplier = of_a * nodes[a].multiplier + of_b * nodes[b].multiplier
    k = arc - len(arcs)
    if k < 0:
        return arc_cost(pipes, arcs, arc, flow, multiplier)[0]
    site, heat = sites[k], of_a * nodes[a].heat + of_b * nodes[b].heat
    outside = max(heat - site.most_heat, site.least_heat - heat, 0.0)
    return (
        of_a * tolls[a, k]
        + of_b * tolls[b, k]
        + site.penalty * outside
        + site.head * (site.pumping * flow - multiplier)
    )


@compiled
def _combine(nodes: Any, tolls: Any, a: int, of_a: float, b: int, of_b: float) -> None:
    """The sums at node `a` become `of_a` times themselves plus `of_b` times those at `b`."""
    nodes[a].flow = of_a * nodes[a].flow + of_b * nodes[b].flow
    nodes[a].heat = of_a * nodes[a].heat + of_b * nodes[b].heat
    nodes[a].multiplier = of_a * nodes[a].multiplier + of_b * nodes[b].multiplier
    for k in range(tolls.shape[1]):
        tolls[a, k] = of_a * tolls[a, k] + of_b * tolls[b, k]


@compiled
def add_up(pipes: Any, arcs: Any, sites: Any, nodes: Any, tolls: Any) -> None:
    """Turns each node's own demand into its branch's, and fills in `cost`, `lost` and `site`."""
    for node in nodes:
        node.mark = 0  # the children still to be added
    for node in nodes:
        if node.parent >= 0:
            nodes[node.parent].mark += 1
    count = 0
    for leaf in range(len(nodes)):
        k = leaf
        while nodes[k].mark == 0 and nodes[k].parent >= 0:
            nodes[k].mark, nodes[count].path, count = -1, k, count + 1
            _combine(nodes, tolls, nodes[k].parent, 1.0, k, 1.0)
            k = nodes[k].parent
            nodes[k].mark -= 1
    for position in range(count - 1, -1, -1):
        k = nodes[position].path
        node, above = nodes[k], nodes[nodes[k].parent]
        node.cost = _cost(pipes, arcs, sites, nodes, tolls, node.arc, k, 1.0, k, 0.0)
        if node.arc >= len(arcs):
            node.lost, node.site = 0.0, node.arc - len(arcs)
        else:
            node.lost, node.site = (
                above.lost + arc_cost(pipes, arcs, node.arc, node.flow, node.multiplier)[1],
                above.site,
            )


@compiled
def _find_cut(nodes: Any, old: int, new: int, draw: float, mark: int) -> tuple[int, int]:
    """The two nodes' common ancestor, and a place on the `path` from `old` up to it, or -1. Near ones are likelier."""
    if nodes[new].leaf:
        return -1, -1
    first, second, top, reach = old, new, -1, 0.0 if nodes[old].leaf else draw**2
    while top < 0:  # climbing from both ends in turn needs no depths
        if first >= 0:
            top = first if nodes[first].mark == mark else -1
            nodes[first].mark = mark
            first = nodes[first].parent
        first, second = second, first
    length = 0
    while old != top:
        nodes[length].path = old
        length, old = length + 1, nodes[old].parent
    return top, int(length * reach) if length else -1


@compiled
def _turn_round(nodes: Any, tolls: Any, place: int, parent: int, chord: int) -> None:
    """Hangs the `path` on the chord. Each node's branch becomes the whole, less what was below it on the path."""
    for step in range(place, 0, -1):
        node, below = nodes[step].path, nodes[step - 1].path
        _combine(nodes, tolls, node, 1.0, below, -1.0)
        nodes[node].parent, nodes[node].arc = below, nodes[below].arc
    for step in range(place, 0, -1):
        _combine(nodes, tolls, nodes[step - 1].path, 1.0, nodes[step].path, 1.0)
    nodes[nodes[0].path].parent, nodes[nodes[0].path].arc = parent, chord


@compiled
def sweep(
    pipes: Any, arcs: Any, sites: Any, nodes: Any, tolls: Any, ends: Any, chords: Any, draws: Any
) -> None:
    """Try one exchange for each row of `draws`: a chord, a place to cut its cycle, and the rise that is accepted."""
    for node in nodes:
        node.mark = -1
    for turn in range(len(draws)):
        pick = int(draws[turn, 0] * 2 * len(chords))
        chord = chords[pick // 2]
        old, new = ends[chord, pick % 2], ends[chord, 1 - pick % 2]
        if nodes[new].leaf:
            old, new = new, old
        top, place = _find_cut(nodes, old, new, draws[turn, 1], turn)
        if place < 0:
            continue
        cut = nodes[place].path
        for making in range(2):  # the first pass prices the exchange, and the second makes it
            change = (
                _cost(pipes, arcs, sites, nodes, tolls, nodes[cut].arc, cut, 0.0, cut, 0.0) - nodes[cut].cost
            )
            for side in range(2):
                k, sign = (nodes[cut].parent, -1.0) if side == 0 else (new, 1.0)
                while k != top:
                    after = _cost(pipes, arcs, sites, nodes, tolls, nodes[k].arc, k, 1.0, cut, sign)
                    change += after - nodes[k].cost
                    if making:
                        nodes[k].cost = after
                        _combine(nodes, tolls, k, 1.0, cut, sign)
                    k = nodes[k].parent
            if making:
                chords[pick // 2] = nodes[cut].arc
                _turn_round(nodes, tolls, place, new, chord)
                for step in range(place + 1):
                    k = nodes[step].path
                    nodes[k].cost = _cost(pipes, arcs, sites, nodes, tolls, nodes[k].arc, k, 1.0, k, 0.0)
                break
            for step in range(place):
                k = nodes[step].path
                change += (
                    _cost(pipes, arcs, sites, nodes, tolls, nodes[k].arc, k, -1.0, cut, 1.0) - nodes[k].cost
                )
            change += _cost(pipes, arcs, sites, nodes, tolls, chord, cut, 1.0, cut, 0.0)
            if change - _cost(pipes, arcs, sites, nodes, tolls, chord, cut, 0.0, cut, 0.0) > draws[turn, 2]:
                break
