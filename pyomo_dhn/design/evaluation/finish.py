"""From a layout to a verified design: catalogue sizes, best operation, every constraint met."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from ..problem.limits import Relief
from .layout import Layout
from .operation import Design, Operator
from .refine import refine
from .routes import secured, tree_flows, without_transit
from .sizing import Sizing, first_sizes


def settle(operator: Operator, design: Design) -> Design:
    """The best sizes on this layout. Where pipes differ in their ratings, also with a head that the weak ones stand."""
    best = _settle(operator, design, strengthen=True)
    if design.district.choices.ratings_differ:
        weak = _settle(operator, design, strengthen=False)
        best = weak if weak.beats(best) else best
    return best


def _settle(operator: Operator, design: Design, strengthen: bool) -> Design:
    """Size and simulate in turn, since the flows depend a little on the sizes."""
    best, seen, margin = design, {design.size.tobytes()}, 0.0
    for turn in range(operator.parameters.sizing_rounds):
        if (operator.options.expired and best.point.feasible) or (turn > 2 and operator.budget_spent):
            return best
        if not design.layout.only_heads and (not turn or not design.point.feasible) and _hindered(design):
            design = operator.unhindered(design)
        size = Sizing(design, strengthen).propose(margin)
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
    return _just_over(operator, best) if best.point.feasible else _repair(operator, best)


def _just_over(operator: Operator, design: Design) -> Design:
    """A narrower pipe loses less heat, so less water flows. Behind pumps, that can bring it within reach."""
    if not (lift := design.x[design.district.pumps.lift].max(initial=0)) or operator.options.expired:
        return design
    size = Sizing(design).propose(more_kpa=operator.parameters.spare_lift * lift)
    trial = operator.resize(design, size) if (size != design.size).any() else None
    return trial if trial and trial.beats(design) else design


@dataclass(frozen=True)
class Candidate:
    """What a move proposes. All but `built` may be left to the driver, which takes it from the best design."""

    built: Mask
    served: Mask | None = None  # per consumer
    flow: Floats | None = None  # a guess for each arc, to pick first sizes by
    feed: Floats | None = None  # a guess of the ratios of the plants' flows
    start: Floats | None = None  # the column vector to start from
    held: Ints | None = None  # the columns that keep their values in `start`
    size: Ints | None = (
        None  # the sizes to start from; without `feed`, the plants' flows in `start` go with them
    )
    operated: Design | None = None  # a design to go on from, which needs no first simulation
    resize: Callable[[Operator, Design], Design] = settle


def finish(district: District, operator: Operator, candidate: Candidate) -> Design | None:
    """Size and operate a complete candidate. The design may be infeasible, and is None without a state."""
    built, flow, feed, size = candidate.built, candidate.flow, candidate.feed, candidate.size
    assert candidate.start is not None and candidate.served is not None and candidate.held is not None
    x = district.consumers.wanting(candidate.served, candidate.start)
    if size is None:
        if flow is None or feed is None:
            nearest = tree_flows(district, built, district.plants.in_service)
            flow, feed = nearest[0] if flow is None else flow, nearest[1] if feed is None else feed
        built = without_transit(district, built, candidate.served, flow)
        if any(situation.outage_of for situation in district.situations):
            built = secured(district, built, candidate.served)
        if built is not candidate.built:
            flow = np.maximum(flow, tree_flows(district, built, district.plants.in_service)[0])
        size = first_sizes(district, built, flow)
    if (design := candidate.operated) is None:
        ranks = x[district.plants.flow] if feed is None else feed
        layout = Layout(district, built, ranks, wanted=candidate.served, held=candidate.held)
        fresh = candidate.size is None and not layout.only_heads and not district.has_own_terms
        if fresh and (rough := _rough(operator, layout, size, x)) is not None:
            return _if_promising(operator, rough)
        design = operator.start(
            layout, size, x, warm=feed is None, persist=candidate.size is None or feed is None
        )
    return None if design is None else candidate.resize(operator, design)


def _rough(operator: Operator, layout: Layout, size: Ints, x: Floats) -> Design | None:
    """Sized without IPOPT. First sizes can be far off, and optimizing their operation would be wasted."""
    operator.rough = True
    try:
        design = operator.start(layout, size, x, persist=False)
        for _ in range(2):
            if design is not None and ((size := Sizing(design).propose()) != design.size).any():
                design = operator.resize(design, size) or design
        return design
    finally:
        operator.rough = False


def _if_promising(operator: Operator, rough: Design) -> Design:
    parameters, cost = operator.parameters, rough.point.objective
    if cost > operator.incumbent + parameters.hope * operator.most_gain + parameters.doubt * abs(
        operator.incumbent
    ):
        return rough
    design = operator.resize(rough, rough.size)
    design = rough if design is None else settle(operator, design)
    if design.point.feasible:
        operator.most_gain = max(operator.most_gain, cost - design.point.objective)
    return design


def _hindered(design: Design) -> bool:
    """Whether a limit that depends on the sizes holds the operation back."""
    limits = design.district.limits.relieved_by(Relief.pipe, Relief.route)
    return bool(np.isin(design.point.constraints[design.point.excess > -1e-3], limits).any())


def _repair(operator: Operator, design: Design) -> Design:
    """Constraints that sizing cannot see often yield to lower pressure losses. The rest need linearizing."""
    best, point, district = design, design.point, design.district
    if (
        point.excess[np.isin(point.constraints, district.limits.relieved_by(Relief.plants))].max(initial=0)
        > 0.05
    ):
        return design  # sizes change a plant's heat only through the losses
    pressures = np.r_[district.limits["max_pressure_kpa"], district.limits["pipe_rating_kpa"]]
    if np.isin(point.violated, np.r_[district.general_rows, pressures]).any():
        sizing = Sizing(design)
        for share in operator.parameters.head_shares:
            trial = operator.resize(design, sizing.propose(1e-3, share))
            if trial is None or not trial.point.violation < 0.99 * best.point.violation:
                break
            best = trial
            if best.point.feasible:
                break
    return refine(operator, best, operator.parameters.repair_rounds)
