"""The best catalogue sizes on one layout: sizing and simulating in turn, and repairs where that misses a limit."""

from collections import deque

import numpy as np

from ...blocks.declarations import Relief
from .design import Design, better
from .operation import Operator
from .refine import refine
from .sizing import Sizing


def settle(operator: Operator, design: Design) -> Design:
    """The best sizes on this layout. Where pipes differ in their ratings, also with a head that the weak ones stand."""
    best = _settle(operator, design, strengthen=True)
    if design.district.choices.ratings_differ:
        best = better(best, _settle(operator, design, strengthen=False))
    return best


def shrink(operator: Operator, design: Design) -> Design:
    """From a feasible design with generous pipes, as many of the proposed sizes as keep it feasible.

    In loops, a narrower pipe sends more water through the others, which sizing does not see. So the changes are tried
    all at once, and then in halves, the greatest savings first.
    """
    if not design.point.feasible:
        return design
    best = better(design, settle(operator, design))
    proposal = Sizing(best).propose()
    cost = design.district.slopes.pipes
    changed = np.flatnonzero(proposal != best.size)
    saving = cost[changed, best.size[changed]] - cost[changed, proposal[changed]]
    groups = deque([changed[np.argsort(-saving, kind="stable")]] if len(changed) else [])
    for _ in range(operator.parameters.shrinking_trials):
        if not groups or operator.options.expired:
            break
        arcs = groups.popleft()
        size = best.size.copy()
        size[arcs] = proposal[arcs]
        trial = operator.resize(best, size)
        if trial is not None and trial.beats(best):
            best = trial
        elif len(arcs) > 1:
            groups.extend(np.array_split(arcs, 2))
    return best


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
    names_a_real = district.program.touching(np.flatnonzero(~district.program.integer))
    if not names_a_real[point.violated].any():
        return design  # no slope leads to other integers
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
