"""Why a design left a consumer out, and which old pipes hold it back."""

from typing import Any

import numpy as np

from ..evaluation.operation import Design
from ..evaluation.sizing import Sizing


def left_out(design: Design) -> dict[int, str]:
    """A reason for each consumer that has a load but is not connected, by its number."""
    district, layout, loads, graph = (
        design.district,
        design.layout,
        design.district.loads,
        design.district.graph,
    )
    if not (missing := np.flatnonzero(~layout.connected & (design.x[district.consumers.peak] > 0)).tolist()):
        return {}
    heat = np.bincount(
        loads.consumer, loads.heat * district.governing[loads.situation], len(layout.connected)
    )
    margin = district.connection_profits(design.x) - heat * Sizing(design).heat_prices().min(initial=np.inf)
    node = np.zeros(len(heat), np.intp)
    node[loads.consumer] = district.points.node[loads.point]
    cost = np.where(layout.built, 0.0, district.choices.trench_costs)
    forest, trench = graph.shortest_paths(cost, district.sources)
    metres = forest.from_root(np.r_[district.pipes.length * ~layout.built, 0.0][forest.arc])

    def reason(k: int) -> str:
        if not district.consumers.optional[k]:
            return "it is fixed as not connected"
        if np.isinf(trench[node[k]]):
            return "no candidate arcs lead to it"
        if not district.servable[k]:
            return "no plant that can reach it at all times is hot enough"
        if margin[k] <= 0:
            return f"its revenue falls {-margin[k]:,.0f} short of its heat and connection"
        if margin[k] <= trench[node[k]]:
            return (
                f"it would bring {margin[k]:,.0f}, but needs {metres[node[k]]:,.0f} m of trench for "
                f"{trench[node[k]]:,.0f}, which its neighbours do not make up"
            )
        return (
            f"it would bring {margin[k] - trench[node[k]]:,.0f} beyond its trench, which is less than its heat loss "
            "and pumping, and the wider pipes or the capacity that it needs"
        )

    return {k: reason(k) for k in missing}


def bottlenecks(design: Design) -> dict[int, dict[str, Any]]:
    """Each pipe in the ground that was replaced, or that is behind a broken limit, with the reason, by its arc."""
    district, choices, existing = design.district, design.district.choices, design.district.pipes.existing
    if not len(old := np.flatnonzero((existing >= 0) & design.layout.built)):
        return {}
    flow = district.largest_flows(design.x)
    gradient = choices.gradients(flow, choices.diameter)
    drop, limited = (
        gradient[choices.arcs, existing] * district.pipes.kpa_per_gradient,
        list(choices.limited(flow, gradient)),
    )
    # Where the head runs out, the blame goes to the few pipes that lose the most of it.
    short = np.isin(
        design.point.violated, np.r_[district.limits["max_head_kpa"], district.limits["enough_pressure"]]
    ).any()
    worst, found = old[np.argsort(-drop[old])[: 3 * short]], {}
    for arc in old.tolist():
        at, replaced = (arc, existing[arc]), bool(design.size[arc] != existing[arc])
        over = [
            f"{value[at]:,.{0 if value[at] > 20 else 2}f} {limit.unit}, over the limit of {most[at]:g}"
            for limit, value, most in limited
            if value[at] > most[at] * (1 + 1e-6)
        ]
        if over or replaced or arc in worst:
            pipe, reason = (
                district.blocks["arc"][arc].existing_pipe,
                over[0] if over else f"{drop[arc]:,.0f} kPa of the head",
            )
            found[arc] = {
                "arc": district.name("arc", arc),
                "existing_pipe": pipe,
                "replaced": replaced,
                "reason": reason,
            }
    return found
