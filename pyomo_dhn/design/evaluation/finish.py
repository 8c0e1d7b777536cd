"""From a layout to a verified design: catalogue sizes, best operation, every constraint met."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...blocks.declarations import Relief
from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from .design import Design, better
from .layout import Layout
from .operation import Effort, Operator
from .refine import refine
from .routes import secured, tree_flows, without_transit
from .sizing import Sizing, first_sizes


def settle(operator: Operator, design: Design) -> Design:
    """The best sizes on this layout. Where pipes differ in their ratings, also with a head that the weak ones stand."""
    best = _settle(operator, design, strengthen=True)
    if design.district.choices.ratings_differ:
        best = better(best, _settle(operator, design, strengthen=False))
    return best


@dataclass(frozen=True)
class Candidate:
    """What a move proposes. All but `built` may be left to the driver, which takes it from the best design."""

    built: Mask
    served: Mask | None = None  # per consumer
    flow: Floats | None = None  # a guess for each arc, to pick first sizes by
    feed: Floats | None = None  # a guess of the ratios of the plants' flows
    start: Floats | None = None  # the column vector to start from
    held: Ints | None = None  # the columns that keep their values in `start`
    size: Ints | None = None  # the sizes to start from; without `feed`, the flows in `start` go with them
    operated: Design | None = None  # a design to go on from, which needs no first simulation
    resize: Callable[[Operator, Design], Design] = settle


def finish(
    district: District, operator: Operator, candidate: Candidate, to_beat: float = np.inf
) -> Design | None:
    """Size and operate a complete candidate. The design may be infeasible, and is None without a state.

    One whose objective cannot come under `to_beat` may be left rough.
    """
    if candidate.operated is not None:
        return candidate.resize(operator, candidate.operated)
    assert candidate.start is not None and candidate.served is not None and candidate.held is not None
    is_new = candidate.size is None
    candidate = _with_first_sizes(district, candidate) if is_new else candidate
    assert candidate.start is not None and candidate.served is not None and candidate.held is not None
    assert candidate.size is not None

    x = district.consumers.wanting(candidate.served, candidate.start)
    warm = candidate.feed is None
    feed = x[district.plants.flow] if candidate.feed is None else candidate.feed
    layout = Layout.of(district, candidate.built, feed, wanted=candidate.served, held=candidate.held)
    if is_new and not layout.rules.suffice and not district.has_own_terms:
        rough = _rough(operator, layout, candidate.size, x)
        if rough is not None:
            return _if_promising(operator, rough, to_beat)
    design = operator.start(layout, candidate.size, x, warm=warm, persist=is_new or warm)
    return None if design is None else candidate.resize(operator, design)


def _with_first_sizes(district: District, candidate: Candidate) -> Candidate:
    """With the arcs mended for transit and outages, and with guesses of the feed and the sizes."""
    assert candidate.served is not None
    in_service = district.plants.in_service
    flow = candidate.flow
    feed = candidate.feed
    if flow is None or feed is None:
        nearest_flow, nearest_feed = tree_flows(district, candidate.built, in_service)
        flow = nearest_flow if flow is None else flow
        feed = nearest_feed if feed is None else feed
    built = without_transit(district, candidate.built, candidate.served, flow)
    if any(situation.outage_of for situation in district.situations):
        built = secured(district, built, candidate.served)
    if built is not candidate.built:
        flow = np.maximum(flow, tree_flows(district, built, in_service)[0])
    return replace(candidate, built=built, feed=feed, size=first_sizes(district, built, flow))


def _rough(operator: Operator, layout: Layout, size: Ints, x: Floats) -> Design | None:
    """Sized without IPOPT."""
    design = operator.start(layout, size, x, persist=False, effort=Effort.rough)
    if design is None:
        return None
    for _ in range(operator.parameters.rough_rounds):
        size = Sizing(design).propose()
        if (size != design.size).any():
            design = operator.resize(design, size, Effort.rough) or design
    return design


def _if_promising(operator: Operator, rough: Design, to_beat: float) -> Design:
    parameters = operator.parameters
    cost = rough.point.objective
    if cost > to_beat + parameters.gain_multiple * operator.most_gain + parameters.cost_allowance * abs(
        to_beat
    ):
        return rough
    operated = operator.resize(rough, rough.size)
    design = rough if operated is None else settle(operator, operated)
    if design.point.feasible:
        operator.most_gain = max(operator.most_gain, cost - design.point.objective)
    return design


def _settle(operator: Operator, design: Design, strengthen: bool) -> Design:
    """Size and simulate in turn, since the flows depend a little on the sizes.

    While the sizes proposed turn out not to meet the limits, those are tightened by a growing margin.
    """
    parameters = operator.parameters
    best = design
    seen = {design.size.tobytes()}
    margin = 0.0
    for turn in range(parameters.sizing_rounds):
        if operator.options.expired and best.point.feasible:
            return best
        if turn >= parameters.sure_sizing_rounds and operator.budget_spent:
            return best
        if (turn == 0 or not design.point.feasible) and _hindered(operator, design):
            design = operator.unhindered(design)
        size = Sizing(design, strengthen).propose(margin)
        if size.tobytes() not in seen:
            seen.add(size.tobytes())
            trial = operator.resize(design, size)
            if trial is None:
                break
            settled = _gains_little(operator, best, trial)
            design = trial
            best = better(best, trial)
            if settled:
                break
        elif design.point.feasible or best.point.feasible:
            break
        if not design.point.feasible and turn > 0:
            margin = max(parameters.margin_growth * margin, parameters.first_margin)
    return _just_over(operator, best) if best.point.feasible else _repair(operator, best)


def _gains_little(operator: Operator, best: Design, trial: Design) -> bool:
    gain = best.point.objective - trial.point.objective
    both_feasible = best.point.feasible and trial.point.feasible
    return both_feasible and gain < operator.parameters.least_gain * abs(best.point.objective)


def _hindered(operator: Operator, design: Design) -> bool:
    """Whether a limit that depends on the sizes holds back what IPOPT would do."""
    if design.layout.rules.suffice:
        return False
    binding = design.point.constraints[design.point.excess > -operator.parameters.binding_within]
    return bool(np.isin(binding, design.district.limits.relieved_by(Relief.pipe, Relief.route)).any())


def _just_over(operator: Operator, design: Design) -> Design:
    """A narrower pipe loses less heat, so less water flows. Behind pumps, that can bring it within reach."""
    highest_lift = design.x[design.district.pumps.lift].max(initial=0)
    if not highest_lift or operator.options.expired:
        return design
    size = Sizing(design).propose(more_kpa=operator.parameters.spare_lift * highest_lift)
    return better(design, operator.resize(design, size)) if (size != design.size).any() else design


def _repair(operator: Operator, design: Design) -> Design:
    """Constraints that sizing cannot see often yield to lower pressure losses. The rest need linearizing."""
    point = design.point
    district = design.district
    on_plants = np.isin(point.constraints, district.limits.relieved_by(Relief.plants))
    if point.excess[on_plants].max(initial=0) > operator.parameters.beyond_repair:
        return design  # sizes change a plant's heat only through the losses
    ceilings = [gauge.rows.rows for gauge in design.layout.rules.margins.gauges if gauge.is_ceiling]
    if np.isin(point.violated, np.concatenate([district.general_rows, *ceilings])).any():
        design = _under_lower_heads(operator, design)
    return refine(operator, design, operator.parameters.repair_rounds)


def _under_lower_heads(operator: Operator, design: Design) -> Design:
    """Sized for less and less head, for as long as that lessens the violation."""
    parameters = operator.parameters
    sizing = Sizing(design)
    best = design
    for share in parameters.head_shares:
        trial = operator.resize(design, sizing.propose(parameters.repair_margin, share))
        if trial is None or not trial.point.violation < parameters.repair_progress * best.point.violation:
            break
        best = trial
        if best.point.feasible:
            break
    return best
