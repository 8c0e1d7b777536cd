"""Branch exchange on a spanning tree, compiled by Numba. `pipes`, `arcs` and `sites` are those of `Surrogate`.

A node's branch is the node with all that lies below it. A chord is an arc outside the tree. An exchange adds one,
and cuts the cycle that it closes somewhere else. `serving` has a row for each node and a column for each site: what
it costs to serve the node's branch from there. Where several situations matter, further columns follow: the flow
into the branch in each.
"""

from typing import Any

import numpy as np

from ...engine.program import Floats, Ints
from ..algorithms.compiling import compiled_in_place
from ..algorithms.graph import NO_PARENT, Forest, Graph

#: An arc with less flow than this is not built.
DRY = 1e-10
#: The `mark` of a node that no search for a common ancestor has passed.
UNMARKED = -1
#: What `_find_cut` gives where a chord allows no exchange.
NO_CUT = -1
#: A flow that no size can carry costs this many of the widest pipe, and so many more for each capacity beyond it.
OVERLOAD_PIPES = 10
OVERLOAD_SLOPE = 100

#: A node of the tree.
NODE = np.dtype(
    [
        ("parent", np.intp),
        ("arc", np.intp),  # to the parent
        ("site", np.intp),  # that feeds it
        ("leaf", np.intp),  # whether nothing may hang on it
        ("mark", np.intp),  # scratch space
        ("path", np.intp),  # scratch space: down the rows, a list of nodes
        ("flow", float),  # this and the next two are sums over its branch
        ("heat", float),
        ("multiplier", float),  # the price of a kPa lost above it
        ("cost", float),  # of its arc
        ("lost", float),  # the kPa from its site to it
    ]
)

#: An array of records, such as `NODE`.
Records = Any


def nodes_of(tree: Forest, graph: Graph) -> Records:
    nodes = np.zeros(len(tree.parent), NODE)
    nodes["parent"] = tree.parent
    nodes["arc"] = tree.arc
    nodes["mark"] = UNMARKED
    nodes["leaf"] = ~graph.passable
    return nodes


def exchanged(tree: Forest, graph: Graph, chord: int, old: int, new: int, draw: float) -> Forest:
    """The tree after one exchange, in which `old` comes to hang on `new`. `draw`, from 0 to 1, picks the cut."""
    nodes = nodes_of(tree, graph)
    _, place = _find_cut(nodes, old, new, draw, 0)
    if place != NO_CUT:
        no_sites = np.zeros((len(nodes), 0))
        _turn_round(nodes, no_sites, place, new, chord)
    return Forest.of(nodes["parent"].copy(), nodes["arc"].copy(), tree.order[:1])


@compiled_in_place
def arc_cost(pipes: Records, arcs: Records, arc: int, flow: float, multiplier: float) -> tuple[float, float]:
    """The cost and the pressure drop with the size that minimizes  cost + (multiplier + friction · flow) · drop."""
    return _sized(pipes, arcs, arc, flow, multiplier, flow, 0.0, 0.0, 1.0)


@compiled_in_place
def _sized(
    pipes: Records,
    arcs: Records,
    arc: int,
    flow: float,
    multiplier: float,
    largest_flow: float,
    rough_price: float,
    smooth_price: float,
    laying: float,
) -> tuple[float, float]:
    """The same for a size that also carries the `largest_flow`, and with further prices on its two coefficients.

    `laying` multiplies the size's own cost.
    """
    if largest_flow < DRY:
        return arcs[arc].idle, 0.0
    rough_drop = flow * flow
    smooth_drop = flow * flow**0.5
    drop_price = multiplier + arcs[arc].friction * flow
    rough_price += drop_price * rough_drop
    smooth_price += drop_price * smooth_drop
    best_cost = np.inf
    best = 0
    widest = 0
    for size in range(pipes.shape[1]):
        pipe = pipes[arc, size]
        if pipe.most_flow > 0:
            widest = size
        if pipe.most_flow >= largest_flow and laying * pipe.cost < best_cost:
            cost = laying * pipe.cost + rough_price * pipe.rough + smooth_price * pipe.smooth
            if cost < best_cost:
                best_cost = cost
                best = size
    if best_cost == np.inf:  # too much for any size
        best = widest
        pipe = pipes[arc, widest]
        pipe_count = OVERLOAD_SLOPE * largest_flow / pipe.most_flow - (OVERLOAD_SLOPE - OVERLOAD_PIPES)
        best_cost = (abs(pipe.cost) + 1) * pipe_count + rough_price * pipe.rough + smooth_price * pipe.smooth
    drop = rough_drop * pipes[arc, best].rough + smooth_drop * pipes[arc, best].smooth
    lift = arcs[arc].lift
    return best_cost + arcs[arc].lifting * flow - multiplier * lift, drop - lift


@compiled_in_place
def _over_the_year(
    pipes: Records,
    arcs: Records,
    serving: Floats,
    sites: int,
    arc: int,
    a: int,
    of_a: float,
    b: int,
    of_b: float,
    multiplier: float,
) -> tuple[float, float]:
    """As `arc_cost`, for the flows in the columns of `serving` after those of the sites. The first sets the heads.

    An arc that `digs_twice` may have one pipe for the flows before some stage, and another from then on.
    """
    largest_flow = 0.0
    rough_price = 0.0
    smooth_price = 0.0
    laying = 0.0
    for column in range(sites, serving.shape[1]):
        flow = abs(of_a * serving[a, column] + of_b * serving[b, column])
        largest_flow = max(largest_flow, flow)
        if flow >= DRY:
            laying = max(laying, arcs[arc].laying[column - sites])
        price = arcs[arc].pumping[column - sites] * flow * flow
        rough_price += price * flow
        smooth_price += price * flow**0.5
    downwards = max(of_a * serving[a, sites] + of_b * serving[b, sites], 0.0)
    cost, drop = _sized(
        pipes, arcs, arc, downwards, multiplier, largest_flow, rough_price, smooth_price, laying
    )
    if not arcs[arc].digs_twice:
        return cost, drop
    for later in arcs[arc].laying[: serving.shape[1] - sites]:
        if later < laying:
            early_flow = 0.0
            for column in range(sites, serving.shape[1]):
                if arcs[arc].laying[column - sites] > later:
                    early_flow = max(early_flow, abs(of_a * serving[a, column] + of_b * serving[b, column]))
            interim, _ = _sized(pipes, arcs, arc, 0.0, 0.0, early_flow, 0.0, 0.0, laying)
            final, its_drop = _sized(
                pipes, arcs, arc, downwards, multiplier, largest_flow, rough_price, smooth_price, later
            )
            if interim + final < cost:
                cost = interim + final
                drop = its_drop
    return cost, drop


@compiled_in_place
def _cost(
    pipes: Records,
    arcs: Records,
    sites: Records,
    nodes: Records,
    serving: Floats,
    arc: int,
    a: int,
    of_a: float,
    b: int,
    of_b: float,
) -> float:
    """Of `arc`, if it carried `of_a` times the branch at node `a` plus `of_b` times that at `b`."""
    flow = of_a * nodes[a].flow + of_b * nodes[b].flow
    multiplier = of_a * nodes[a].multiplier + of_b * nodes[b].multiplier
    if arc < len(arcs) and serving.shape[1] > len(sites):
        cost, _ = _over_the_year(pipes, arcs, serving, len(sites), arc, a, of_a, b, of_b, multiplier)
        return cost
    if arc < len(arcs):
        cost, _ = arc_cost(pipes, arcs, arc, flow, multiplier)
        return cost

    number = arc - len(arcs)  # the sites' arcs come last
    site = sites[number]
    heat = of_a * nodes[a].heat + of_b * nodes[b].heat
    heat_outside_range = max(heat - site.most_heat, site.least_heat - heat, 0.0)
    serving_cost = of_a * serving[a, number] + of_b * serving[b, number]
    head_cost = site.head * (site.pumping * flow - multiplier)
    return serving_cost + site.penalty * heat_outside_range + head_cost


@compiled_in_place
def _add_branch(nodes: Records, serving: Floats, node: int, other: int, sign: float) -> None:
    """Adds the sums at `other` to those at `node`, or takes them off if `sign` is -1."""
    nodes[node].flow += sign * nodes[other].flow
    nodes[node].heat += sign * nodes[other].heat
    nodes[node].multiplier += sign * nodes[other].multiplier
    for site in range(serving.shape[1]):
        serving[node, site] += sign * serving[other, site]


@compiled_in_place
def add_up(pipes: Records, arcs: Records, sites: Records, nodes: Records, serving: Floats) -> None:
    """Turns each node's own demand into its branch's, and fills in `cost`, `lost` and `site`."""
    count = _sum_branches(nodes, serving)
    for position in range(count - 1, -1, -1):
        k = nodes[position].path
        node = nodes[k]
        node.cost = _cost(pipes, arcs, sites, nodes, serving, node.arc, k, 1.0, k, 0.0)
        if node.arc >= len(arcs):
            node.lost = 0.0
            node.site = node.arc - len(arcs)
            continue
        if serving.shape[1] > len(sites):
            _, drop = _over_the_year(
                pipes, arcs, serving, len(sites), node.arc, k, 1.0, k, 0.0, node.multiplier
            )
        else:
            _, drop = arc_cost(pipes, arcs, node.arc, node.flow, node.multiplier)
        node.lost = nodes[node.parent].lost + drop
        node.site = nodes[node.parent].site


@compiled_in_place
def _sum_branches(nodes: Records, serving: Floats) -> int:
    """Adds each node to its parent. Lists them in `path`, children first, and returns how many there are."""
    for node in nodes:
        node.mark = 0  # the children still to be added
    for node in nodes:
        if node.parent != NO_PARENT:
            nodes[node.parent].mark += 1
    count = 0
    for start in range(len(nodes)):
        k = start
        while nodes[k].mark == 0 and nodes[k].parent != NO_PARENT:
            nodes[k].mark = UNMARKED  # so that it is added only once
            nodes[count].path = k
            count += 1
            parent = nodes[k].parent
            _add_branch(nodes, serving, parent, k, 1.0)
            nodes[parent].mark -= 1
            k = parent
    return count


@compiled_in_place
def _find_cut(nodes: Records, old: int, new: int, draw: float, mark: int) -> tuple[int, int]:
    """The two nodes' common ancestor, and the place on the `path` from `old` up to it whose arc is cut, or NO_CUT.

    Places near `old` are likelier. No node may have this `mark` yet.
    """
    if nodes[new].leaf:
        return NO_PARENT, NO_CUT

    # Climbing from both ends in turn needs no depths: the ancestor is the first node that is passed twice.
    climbing = old
    waiting = new
    while climbing == NO_PARENT or nodes[climbing].mark != mark:
        above = NO_PARENT
        if climbing != NO_PARENT:
            nodes[climbing].mark = mark
            above = nodes[climbing].parent
        climbing = waiting
        waiting = above
    ancestor = climbing

    length = 0
    k = old
    while k != ancestor:
        nodes[length].path = k
        length += 1
        k = nodes[k].parent
    if length == 0:
        return ancestor, NO_CUT
    if nodes[old].leaf:  # any higher cut would hang nodes on it
        return ancestor, 0
    return ancestor, int(length * draw**2)


@compiled_in_place
def _turn_round(nodes: Records, serving: Floats, place: int, parent: int, chord: int) -> None:
    """Hangs the `path` on the chord. Each node's branch becomes the whole, less what was below it on the path."""
    for step in range(place, 0, -1):
        node = nodes[step].path
        below = nodes[step - 1].path
        _add_branch(nodes, serving, node, below, -1.0)
        nodes[node].parent = below
        nodes[node].arc = nodes[below].arc
    for step in range(place, 0, -1):
        _add_branch(nodes, serving, nodes[step - 1].path, nodes[step].path, 1.0)
    start = nodes[0].path
    nodes[start].parent = parent
    nodes[start].arc = chord


@compiled_in_place
def sweep(
    pipes: Records,
    arcs: Records,
    sites: Records,
    nodes: Records,
    serving: Floats,
    ends: Ints,
    chords: Ints,
    draws: Floats,
) -> None:
    """Tries one exchange for each row of `draws`: a chord, a place to cut its cycle, and the rise that is accepted."""
    for node in nodes:
        node.mark = UNMARKED
    for turn in range(len(draws)):
        pick = int(draws[turn, 0] * 2 * len(chords))
        position = pick // 2
        chord = chords[position]
        side = pick % 2
        if nodes[ends[chord, 1 - side]].leaf:  # nothing may hang on it, so it is the end that moves
            side = 1 - side
        old = ends[chord, side]
        new = ends[chord, 1 - side]
        ancestor, place = _find_cut(nodes, old, new, draws[turn, 1], turn)
        if place == NO_CUT:
            continue
        rise = _exchange_cost(pipes, arcs, sites, nodes, serving, chord, new, ancestor, place)
        if rise > draws[turn, 2]:
            continue
        cut = nodes[place].path
        chords[position] = nodes[cut].arc
        _exchange(pipes, arcs, sites, nodes, serving, chord, new, ancestor, place)


@compiled_in_place
def _exchange_cost(
    pipes: Records,
    arcs: Records,
    sites: Records,
    nodes: Records,
    serving: Floats,
    chord: int,
    new: int,
    ancestor: int,
    place: int,
) -> float:
    """What `_exchange` would add to the cost. Only the arcs of the chord's cycle change."""
    cut = nodes[place].path
    # The arc that is cut runs dry.
    change = _cost(pipes, arcs, sites, nodes, serving, nodes[cut].arc, cut, 0.0, cut, 0.0) - nodes[cut].cost
    # The arcs above it lose its branch, and those above the chord gain it.
    for k, sign in ((nodes[cut].parent, -1.0), (new, 1.0)):
        while k != ancestor:
            after = _cost(pipes, arcs, sites, nodes, serving, nodes[k].arc, k, 1.0, cut, sign)
            change += after - nodes[k].cost
            k = nodes[k].parent
    # The arcs between the chord and the cut carry the rest of the branch, the other way.
    for step in range(place):
        k = nodes[step].path
        after = _cost(pipes, arcs, sites, nodes, serving, nodes[k].arc, k, -1.0, cut, 1.0)
        change += after - nodes[k].cost
    # The chord was dry, and carries the whole branch.
    change += _cost(pipes, arcs, sites, nodes, serving, chord, cut, 1.0, cut, 0.0)
    return change - _cost(pipes, arcs, sites, nodes, serving, chord, cut, 0.0, cut, 0.0)


@compiled_in_place
def _exchange(
    pipes: Records,
    arcs: Records,
    sites: Records,
    nodes: Records,
    serving: Floats,
    chord: int,
    new: int,
    ancestor: int,
    place: int,
) -> None:
    """Cuts off the branch at this place on the `path`, and hangs it on `new` by the chord."""
    cut = nodes[place].path
    for k, sign in ((nodes[cut].parent, -1.0), (new, 1.0)):
        while k != ancestor:
            nodes[k].cost = _cost(pipes, arcs, sites, nodes, serving, nodes[k].arc, k, 1.0, cut, sign)
            _add_branch(nodes, serving, k, cut, sign)
            k = nodes[k].parent
    _turn_round(nodes, serving, place, new, chord)
    for step in range(place + 1):
        k = nodes[step].path
        nodes[k].cost = _cost(pipes, arcs, sites, nodes, serving, nodes[k].arc, k, 1.0, k, 0.0)
