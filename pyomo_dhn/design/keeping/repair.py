"""The earlier layout, mended where the case has changed, and with as few other sizes as will do."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...engine.program import Mask
from ..algorithms.steiner import steiner
from ..evaluation.design import Design
from ..evaluation.earlier import Earlier
from ..evaluation.routes import secured, tree_flows, without_transit
from ..problem.district import District
from ..problem.pipe_choices import UNBUILT

#: A pipe is sized anew if its flow changes by the first of these shares, or where that fails, by the second.
FLOW_CHANGES = (0.1, 0.002)
#: To route along a pipe that is there costs these shares of its trench. More favours joining near a plant.
WIDENINGS = (0.01, 0.2, 0.6)
#: Among the mended layouts, each pipe that changes counts with this share of its cost on top.
RELUCTANCE = 0.25
GROWN = "keeping the design took wider pipes where the flow has not changed, as the limits could not be met otherwise"

#: The best design of a district, which need not be feasible.
Searcher = Callable[[District], Design | None]


@dataclass(frozen=True)
class Repair:
    design: Design
    warning: str | None = None


def repaired(district: District, earlier: Earlier, search: Searcher, seconds: float) -> Iterator[Repair]:
    """Feasible designs, each better than the last. Other sites and pumps are a second resort."""
    district = earlier.with_its_customers(district)
    layouts = list({built.tobytes(): built for built in _layouts(district, earlier, seconds)}.values())
    with_stations = earlier.with_its_stations(district)
    has_stations = (with_stations.program.lower != district.program.lower).any()
    has_stations |= (with_stations.program.upper != district.program.upper).any()
    for held in (with_stations, district) if has_stations else (district,):
        least = None
        for built in layouts:
            repair = _sized(held, earlier, built, search)
            if repair is not None and (least is None or _rank(repair, earlier) < least):
                least = _rank(repair, earlier)
                yield repair
        if least is not None:
            return


def _rank(repair: Repair, earlier: Earlier) -> tuple[bool, float]:
    design = repair.design
    changed = np.flatnonzero(earlier.differs(design))
    size = np.where(design.size == UNBUILT, earlier.size, design.size)
    upheaval = abs(design.district.slopes.pipes[changed, size[changed]]).sum()
    return repair.warning is not None, design.point.objective + RELUCTANCE * upheaval


def _layouts(district: District, earlier: Earlier, seconds: float) -> Iterator[Mask]:
    """Ways to join whoever is cut off. Where nobody is, they are all the same."""
    choices = district.choices
    left = (earlier.built & choices.buildable) | choices.required
    for widening in WIDENINGS:
        routing = replace(district, parameters=replace(district.parameters, widening=widening))
        joined = secured(routing, left, district.servable)
        yield _tidied(district, joined)
        if (joined == left).all():
            return
    loads = district.loads
    served = district.points.node[loads.point[loads.draws & district.servable[loads.consumer]]]
    needs = np.isin(np.arange(district.graph.nodes), served)
    cost = choices.trench_costs * np.where(left, WIDENINGS[0], 1.0)
    shortest = steiner(district.graph, cost, needs, district.sources, seconds).chosen
    yield _tidied(district, secured(district, _tidied(district, left | shortest), district.servable))


def _tidied(district: District, built: Mask) -> Mask:
    """Without the arcs that no water reaches, and those that lead to nobody."""
    graph = district.graph
    reached = np.isin(np.arange(graph.nodes), graph.rooted(built, district.sites).order)
    built = built & graph.touching(reached & graph.passable)
    flow, _ = tree_flows(district, built, district.plants.in_service)
    built = without_transit(district, built, district.servable, flow)
    drawing = district.loads.draws & district.servable[district.loads.consumer]
    needed = np.zeros(graph.nodes, bool)
    needed[np.r_[district.sites, district.points.node[district.loads.point[drawing]]]] = True
    required = district.choices.required
    return graph.without_dead_ends(built | required, needed, required)


def _sized(district: District, earlier: Earlier, built: Mask, search: Searcher) -> Repair | None:
    """Frees more and more of the sizes, until the limits are met."""
    sizes = np.arange(district.choices.allowed.shape[1])
    as_before = district.choices.allowed & (sizes == earlier.size[:, None])
    has_size = as_before.any(axis=1)

    def best(free: Mask, may_grow: bool = False) -> Design | None:
        kept = sizes >= earlier.size[:, None] if may_grow else as_before
        choices = district.choices.narrowed(built, kept | (free | ~has_size)[:, None])
        return search(replace(district, choices=choices))

    nowhere = np.zeros(len(built), bool)
    unchanged = best(nowhere)
    if unchanged is not None and unchanged.point.feasible and earlier.has_the_task_of(unchanged):
        return Repair(unchanged)
    simulated = unchanged or best(built)
    if simulated is None:
        return None
    change = earlier.flow_changes(simulated)
    tried = nowhere
    design = unchanged
    for least in FLOW_CHANGES:
        free = built & has_size & (change > least)
        if (free != tried).any():
            design = _better(best(free), design)
        if design is not None and design.point.feasible:
            return Repair(design)
        tried = free
    design = best(tried, may_grow=True)
    return Repair(design, GROWN) if design is not None and design.point.feasible else None


def _better(trial: Design | None, design: Design | None) -> Design | None:
    return trial if trial is not None and trial.beats(design) else design
