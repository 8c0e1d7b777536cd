"""The arcs whose flows and sizes a dispatch weighs. In a large one, a few stand for all.

A chain is a path of the core between plants or junctions. A stretch is a part of a chain along which nothing is
drawn, so its arcs carry one flow. The arc that stands for a stretch pays for all of that, and for widening the
stretches beside it that nobody stands for. Those are contracted: their two ends become one point.
"""

from dataclasses import dataclass

import numpy as np

from ...blocks.arc import MAX_GRADIENT
from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from ..problem.slopes import Slopes
from .core import Core

#: A pipe is filled to this share of its limit, so that it still fits when the flows are simulated.
USABLE_SHARE = 0.99
#: At a given diameter, the flow grows with about this power of the pressure gradient.
FLOW_EXPONENT = 0.53

Chain = list[list[int]]  # its stretches in their order, each with its arcs


@dataclass(frozen=True)
class CoreArcs:
    arcs: Ints
    cost: Floats  # per arc and size, infinite where that is not allowed
    length: Floats  # this and the next with the arcs that each stands for
    kpa_per_gradient: Floats
    chain: Ints  # a label. Only one arc of a chain can be left out, or some load would be cut off.

    @classmethod
    def of(cls, district: District, core: Core, slopes: Slopes) -> "CoreArcs":
        pipes = district.pipes
        arcs = np.flatnonzero(core.arcs)
        most = district.parameters.dispatch_arcs(len(district.situations))
        if len(arcs) <= most and not district.commits:
            return cls(
                arcs=arcs,
                cost=slopes.pipes[arcs],
                length=pipes.length[arcs],
                kpa_per_gradient=pipes.kpa_per_gradient[arcs],
                chain=np.arange(len(arcs)),
            )

        standing_for = np.zeros(len(pipes.length), np.intp)
        is_contracted = np.zeros(len(pipes.length), bool)
        chain_of = np.zeros(len(pipes.length), np.intp)
        chains = _chains(district, core)
        for number, kept in enumerate(_kept_stretches(district, chains, most)):
            chain = chains[number]
            for position, stretch in enumerate(chain):
                nearest = chain[kept[np.argmin(abs(kept - position))]]
                standing_for[stretch] = min(nearest, key=lambda arc: district.choices.largest[arc])
                chain_of[stretch] = number
                is_contracted[stretch] = position not in kept
        chosen, group = np.unique(standing_for[arcs], return_inverse=True)
        at_least = _cost_of_at_least(slopes.pipes[arcs])
        cost = np.zeros((len(chosen), at_least.shape[1]))
        np.add.at(cost, group, at_least - at_least[:, :1] * is_contracted[arcs, None])
        return cls(
            arcs=chosen,
            cost=np.where(np.isfinite(slopes.pipes[chosen]), cost, np.inf),
            length=np.bincount(group, pipes.length[arcs]),
            kpa_per_gradient=np.bincount(group, pipes.kpa_per_gradient[arcs]),
            chain=chain_of[chosen],
        )

    def capacities(self, district: District, most_flow: float) -> Floats:
        """Per arc and size, the flow up to `most_flow` that it is good for. Without a limit, pumping says so."""
        choices = district.choices
        arcs = self.arcs
        gradient = choices.gradients(np.full(len(arcs), most_flow), choices.diameter[arcs], arcs)
        economic = most_flow * (district.parameters.economic_gradient_pa_per_m / gradient) ** FLOW_EXPONENT
        has_limit = (
            np.isfinite(choices.limits[MAX_GRADIENT][arcs]) if MAX_GRADIENT in choices.limits else False
        )
        is_largest = np.arange(gradient.shape[1]) == choices.largest[arcs, None]
        capacity = np.minimum(
            USABLE_SHARE * choices.most_flow[arcs], np.where(has_limit | is_largest, np.inf, economic)
        )
        return capacity.clip(max=most_flow)


def _cost_of_at_least(cost: Floats) -> Floats:
    """Per arc and size, the cheapest pipe that is no narrower, or else the dearest that it may have."""
    at_least = np.minimum.accumulate(cost[:, ::-1], axis=1)[:, ::-1]
    dearest = np.where(np.isfinite(at_least), at_least, -np.inf).max(axis=1, keepdims=True)
    return np.minimum(at_least, dearest)


def _chains(district: District, core: Core) -> list[Chain]:
    graph = district.graph
    node = district.points.node
    loads = district.loads
    is_end = graph.degrees(core.arcs) != 2
    is_end[np.r_[district.sites, node[loads.point[loads.outlet.present]]]] = True
    draws: Mask = np.bincount(node, core.demand_kw, graph.nodes) > 0
    left = {
        arc: (int(graph.first[arc]), int(graph.second[arc])) for arc in np.flatnonzero(core.arcs).tolist()
    }
    arcs_at: dict[int, list[int]] = {}
    for arc, ends in left.items():
        for end in ends:
            arcs_at.setdefault(end, []).append(arc)

    def walk(here: int, arc: int) -> Chain:
        chain: Chain = [[]]
        while True:
            first, second = left.pop(arc)
            chain[-1].append(arc)
            here = second if here == first else first
            onward = [other for other in arcs_at[here] if other in left]
            if is_end[here] or not onward:
                return chain
            if draws[here]:
                chain.append([])
            arc = onward[0]

    # The ends come first. What is left after them is a ring without any.
    starts = sorted(arcs_at, key=lambda start: not is_end[start])
    return [walk(start, arc) for start in starts for arc in arcs_at[start] if arc in left]


def _kept_stretches(district: District, chains: list[Chain], most: int) -> list[Ints]:
    """Per chain, their positions. Each keeps its longest. Then come narrow old pipes, the chains' ends, and length."""
    largest = district.choices.largest
    ranked = []
    kept: list[list[int]] = []
    for number, chain in enumerate(chains):
        lengths = [district.pipes.length[stretch].sum() for stretch in chain]
        kept.append([int(np.argmax(lengths))])
        narrowest = min(range(len(chain)), key=lambda position: largest[chain[position]].min())
        for position, length in enumerate(lengths):
            is_bottleneck = position == narrowest and largest[chain[position]].min() < largest.max()
            is_at_an_end = position in (0, len(chain) - 1)
            if position not in kept[number]:
                ranked.append((is_bottleneck, is_at_an_end, length, number, position))
    for *_, number, position in sorted(ranked, reverse=True)[: max(most - len(chains), 0)]:
        kept[number].append(position)
    return [np.array(positions) for positions in kept]
