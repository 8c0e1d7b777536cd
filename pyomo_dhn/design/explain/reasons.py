"""Why a design left a consumer out, and which old pipes hold it back."""

from typing import Any

import numpy as np

from ...blocks import laws
from ...blocks.tables import label
from ..evaluation.finish import terminals
from ..evaluation.operation import Design
from ..evaluation.sizing import Sizing
from ..search.surrogate import governing_states


def left_out(design: Design) -> dict[int, str]:
    """A reason for each consumer that has a load but is not connected, by its number."""
    district, layout = design.layout.district, design.layout
    consumers, loads, graph = district.elements.consumers, district.loads, district.graph
    missing = [k for k in np.flatnonzero(~layout.connected).tolist() if consumers[k].demand.value > 0]
    if not missing:
        return {}
    governing = governing_states(district)
    heat = np.bincount(loads.consumer, loads.heat * governing[loads.state], len(consumers))
    margin = district.connection_profits(design.x) - heat * Sizing(design).heat_prices(governing).min(
        initial=np.inf
    )
    node = np.zeros(len(consumers), np.intp)
    node[loads.consumer] = district.points.node[loads.point]
    cost = np.where(layout.built, 0.0, district.trench_costs)
    forest, trench = graph.shortest_paths(cost, terminals(district)[1])
    metres = forest.from_root(np.r_[district.pipes.length * ~layout.built, 0.0][forest.arc])

    def reason(k: int) -> str:
        if not district.optional[k]:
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


def bottlenecks(design: Design) -> list[dict[str, Any]]:
    """Each pipe in the ground that was replaced, or that is behind a broken limit, with the reason."""
    district, size = design.layout.district, design.size
    choices, links = district.choices, district.links
    old = np.flatnonzero((choices.existing >= 0) & design.layout.built)
    if not len(old):
        return []
    flow, diameter = district.largest_flows(design.x), choices.diameter[choices.arcs, choices.existing]
    gradient, speed = district.gradients(flow, diameter[:, None])[:, 0], laws.velocity(flow, diameter)
    most_gradient, most_speed = district.limits(links.gradient_row), district.limits(links.velocity_row)
    drop = 2e-3 * gradient * district.pipes.length
    # Where the head runs out, the blame goes to the few pipes that lose the most of it.
    short = np.isin(design.point.violated, np.r_[district.plants.head_row, district.loads.pressure_row]).any()
    worst = old[np.argsort(-drop[old])[: 3 * short]]
    found = []
    for arc in old.tolist():
        replaced = size[arc] != choices.existing[arc]
        if gradient[arc] > most_gradient[arc] * (1 + 1e-6):
            reason = f"{gradient[arc]:,.0f} Pa/m, over the limit of {most_gradient[arc]:g}"
        elif speed[arc] > most_speed[arc] * (1 + 1e-6):
            reason = f"{speed[arc]:.2f} m/s, over the limit of {most_speed[arc]:g}"
        elif replaced or arc in worst:
            reason = f"{drop[arc]:,.0f} kPa of the head"
        else:
            continue
        element = district.elements.arcs[arc]
        entry = {"arc": label(element), "existing_pipe": element.existing_pipe, "replaced": bool(replaced)}
        found.append(entry | {"reason": reason, "network": element.network})
    return found
