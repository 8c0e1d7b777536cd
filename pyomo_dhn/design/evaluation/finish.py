"""From a layout to a verified design: catalogue sizes, best operation, every constraint met."""

import numpy as np

from ...engine.program import Floats, Mask
from ..problem.district import District
from .operation import Design, Operator
from .refine import refine
from .routes import secured
from .sizing import Sizing, first_sizes

MOST_SIZINGS = 8


def terminals(district: District) -> tuple[Mask, np.ndarray]:
    """Which nodes need water at some time, and which have a plant."""
    needs = np.zeros(district.graph.size, bool)
    needs[district.points.node[district.loads.point[district.loads.draws]]] = True
    return needs, np.unique(district.points.node[district.plants.point[district.in_service]])


def trimmed(district: District, built: Mask, feeding: Mask | None = None) -> Mask:
    """With the required arcs, and without branches that end at neither a load nor a `feeding` plant."""
    needs, sources = terminals(district)
    needs[sources if feeding is None else district.points.node[district.plants.point[feeding]]] = True
    choices = district.choices
    return district.graph.without_dead_ends(
        (built & choices.buildable) | choices.required, needs, choices.required
    )


def tree_flows(district: District, built: Mask, feeding: Mask) -> tuple[Floats, Floats]:
    """The most on each arc, and each plant's flow, if every load drew from its nearest `feeding` plant."""
    links, plants, graph = district.links, district.plants, district.operating_graph
    length = np.where(built[links.arc] & links.open, district.pipes.length[links.arc], np.inf)
    forest, _ = graph.shortest_paths(length, plants.point[feeding & district.in_service])
    below = forest.totals(np.bincount(district.loads.point, district.least_flows, graph.size))
    flow = np.zeros(len(built))
    np.maximum.at(flow, links.arc, forest.on_arcs(below, len(length)))
    return flow, below[plants.point] * feeding


def finish(operator: Operator, built: Mask, x: Floats, flow: Floats, feed: Floats) -> Design | None:
    """Size and operate a layout, from guesses of its arcs' and plants' flows. The result may be infeasible."""
    district = operator.district
    if any(situation.outage_of for _, situation in district.states):
        built = secured(district, built, district.wanted_in(x))
        flow = np.maximum(flow, tree_flows(district, built, district.in_service)[0])
    design = operator.start(first_sizes(district, built, flow), x, feed)
    return None if design is None else settle(operator, design)


def settle(operator: Operator, design: Design) -> Design:
    """Size and simulate in turn, since the flows depend a little on the sizes."""
    best, seen, margin = design, {design.size.tobytes()}, 0.0
    for turn in range(MOST_SIZINGS):
        if (operator.options.expired and best.point.feasible) or (turn > 2 and operator.weary):
            return best
        if not design.layout.only_heads and (not turn or not design.point.feasible) and _hindered(design):
            design = operator.unhindered(design)
        size = Sizing(design).propose(margin)
        if size.tobytes() not in seen:
            seen.add(size.tobytes())
            trial = operator.resize(design, size)
            if trial is None:
                break
            gain = best.point.objective - trial.point.objective
            settled = best.point.feasible and trial.point.feasible and gain < 1e-5 * abs(best.point.objective)
            design, best = trial, trial if trial.beats(best) else best
            if settled:
                break
        elif design.point.feasible or best.point.feasible:
            break
        if not design.point.feasible and turn:
            margin = max(4 * margin, 2e-4)
    return best if best.point.feasible else _repair(operator, best)


def _hindered(design: Design) -> bool:
    """Whether a limit that depends on the sizes holds the operation back."""
    district, point = design.layout.district, design.point
    limits = np.r_[district.links.gradient_row, district.links.velocity_row, district.plants.head_row]
    return bool(np.isin(point.constraints[point.excess > -1e-3], limits).any())


def _repair(operator: Operator, design: Design) -> Design:
    """Constraints that sizing cannot see often yield to lower pressure losses. The rest need linearizing."""
    best, point = design, design.point
    if point.excess[np.isin(point.constraints, operator.district.plants.capacity_row)].max(initial=0) > 0.05:
        return design  # sizes change a plant's heat only through the losses
    if np.isin(
        point.violated, np.r_[operator.district.foreign_rows, operator.district.points.pressure_row]
    ).any():
        sizing = Sizing(design)
        for share in (0.9, 0.8, 0.65, 0.5, 0.3):
            trial = operator.resize(design, sizing.propose(1e-3, share))
            if trial is None or not trial.point.violation < 0.99 * best.point.violation:
                break
            best = trial
            if best.point.feasible:
                break
    return refine(operator, best, 8)
