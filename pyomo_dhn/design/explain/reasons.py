"""Why a design left a consumer out, and which old pipes hold it back."""

from typing import Any

import numpy as np

from ...blocks.declarations import Limit
from ...blocks.drawer import ENOUGH_PRESSURE
from ...blocks.feeder import MAX_HEAD
from ...engine.program import Floats, Ints
from ..evaluation.design import Design
from ..evaluation.prospects import Prospect, Trial, prospects
from ..problem.pipe_choices import LIMIT_ALLOWANCE

#: Where the head runs out, the blame goes to this many existing pipes: those that lose the most of it.
MOST_BLAMED = 3
#: Figures above this are given without decimals.
WHOLE_ABOVE = 20


def left_out(design: Design, trials: dict[int, Trial]) -> dict[int, str]:
    """A reason for each consumer that has a load but is not connected, by its number."""
    return {k: _reason(design, k, prospect, trials.get(k)) for k, prospect in prospects(design).items()}


def _why_held(consumer: Any) -> str:
    if consumer.dropped:
        return "it is dropped"
    return "it is fixed as not connected" if consumer.connected.fixed else "the kept design does not reach it"


def _reason(design: Design, consumer: int, prospect: Prospect, trial: Trial | None) -> str:
    district = design.district
    currency = district.blocks["consumer"][consumer].network.settings.currency

    def money(amount: float) -> str:
        return f"{amount:,.0f} {currency}"

    if not district.consumers.optional[consumer]:
        return _why_held(district.blocks["consumer"][consumer])
    if np.isinf(prospect.trench):
        return "no candidate arcs lead to it"
    if not district.servable[consumer]:
        return "no plant that can reach it at all times is hot enough"
    if prospect.short_in is not None:
        period = district.situations[prospect.short_in].label
        text = "the plants have too little capacity left for it"
        return f"{text} in {period}" if period else text
    if prospect.margin <= 0:
        return f"its revenue falls {money(-prospect.margin)} short of its heat and connection"
    net = prospect.margin - prospect.trench
    if net <= 0:
        return (
            f"it would lose {money(-net)}: it brings {money(prospect.margin)}, but needs {prospect.metres:,.0f} m of "
            f"trench for {money(prospect.trench)}, which its neighbours do not make up"
        )
    if trial is None:
        return (
            f"it would bring {money(net)} beyond its trench, but that leaves out its heat loss, pumping and wider "
            "pipes. It was not simulated on its own"
        )
    if not trial.design.point.feasible:
        return f"it would pay {money(net)} beyond its trench, but then {_obstacle(trial.design)}"
    return (
        f"it would lose {money(trial.loss)}: it brings {money(net)} beyond its trench, but its heat loss, pumping "
        "and wider pipes cost more"
    )


def _obstacle(design: Design) -> str:
    """The limit that a design exceeds most, and where."""
    district = design.district
    row = design.point.violated[0]
    for declared in district.limits:
        if row not in declared.rows:
            continue
        kind = declared.kind
        element = declared.element[declared.rows == row][0]
        text = f"{declared.limit.name} is exceeded at {kind} {district.name(kind, element)}"
        block = district.blocks[kind][element]
        if kind == "arc" and block.locked:
            return f"{text}, whose {block.existing_pipe} is locked"
        return text
    return f"{district.program.row_name(row)} is not met"


def bottlenecks(design: Design) -> dict[int, dict[str, Any]]:
    """Each pipe in the ground that was replaced, or that is behind a broken limit, with the reason, by its arc."""
    district = design.district
    choices = district.choices
    old_arcs = np.flatnonzero(district.pipes.existing.present & design.layout.built)
    if not len(old_arcs):
        return {}

    # The design's flows, as if they ran through the old pipes.
    old_size = district.pipes.existing_or(design.size)
    flow = district.largest_flows(design.x)
    gradient = choices.gradients(flow, choices.diameter)
    drop_kpa = gradient[choices.arcs, old_size] * district.pipes.kpa_per_gradient
    limited = list(choices.limited(flow, gradient))
    blamed = _blamed_for_the_head(design, old_arcs, drop_kpa)

    found = {}
    for arc in old_arcs.tolist():
        replaced = bool(design.size[arc] != old_size[arc])
        over_limit = _first_over_limit(limited, arc, old_size[arc])
        if over_limit or replaced or arc in blamed:
            found[arc] = {
                "arc": district.name("arc", arc),
                "existing_pipe": district.blocks["arc"][arc].existing_pipe,
                "replaced": replaced,
                "reason": over_limit or f"{drop_kpa[arc]:,.0f} kPa of the head",
            }
    return found


def _blamed_for_the_head(design: Design, arcs: Ints, drop_kpa: Floats) -> list[int]:
    limits = design.district.limits
    head_rows = np.r_[limits[MAX_HEAD], limits[ENOUGH_PRESSURE]]
    if not np.isin(design.point.violated, head_rows).any():
        return []
    by_falling_drop = arcs[np.argsort(-drop_kpa[arcs])]
    return by_falling_drop[:MOST_BLAMED].tolist()


def _first_over_limit(limited: list[tuple[Limit, Floats, Floats]], arc: int, size: int) -> str | None:
    """The figures of the first limit that an arc exceeds in this size."""
    for limit, values, bounds in limited:
        value = values[arc, size]
        most = bounds[arc, size]
        if value > most * LIMIT_ALLOWANCE:
            decimals = 0 if value > WHOLE_ABOVE else 2
            return f"{value:,.{decimals}f} {limit.unit}, over the limit of {most:g}"
    return None
