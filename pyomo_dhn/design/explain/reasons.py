"""Why a design left a consumer out, and which old pipes hold it back."""

from typing import Any

import numpy as np

from ..evaluation.operation import Design
from ..evaluation.prospects import Prospect, Trial, prospects


def left_out(design: Design, trials: dict[int, Trial]) -> dict[int, str]:
    """A reason for each consumer that has a load but is not connected, by its number."""
    return {k: _reason(design, k, prospect, trials.get(k)) for k, prospect in prospects(design).items()}


def _reason(design: Design, consumer: int, prospect: Prospect, trial: Trial | None) -> str:
    district = design.district
    currency = district.blocks["consumer"][consumer].network.settings.currency

    def money(amount: float) -> str:
        return f"{amount:,.0f} {currency}"

    if not district.consumers.optional[consumer]:
        return "it is fixed as not connected"
    if np.isinf(prospect.trench):
        return "no candidate arcs lead to it"
    if not district.servable[consumer]:
        return "no plant that can reach it at all times is hot enough"
    if prospect.short_in is not None:
        period = district.situations[prospect.short_in].name
        return "the plants have too little capacity left for it" + (f" in {period}" if period else "")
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
    for own in district.limits:
        if row in own.rows:
            element = own.element[own.rows == row][0]
            text = (
                f"{own.limit.name} is exceeded at {own.limit.kind} {district.name(own.limit.kind, element)}"
            )
            block = district.blocks[own.limit.kind][element]
            locked = own.limit.kind == "arc" and block.locked
            return f"{text}, whose {block.existing_pipe} is locked" if locked else text
    return f"{district.program.row_name(row)} is not met"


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
