"""Which part of a design's cost a wide gap lies in."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..evaluation.design import Design
from .least_cost import LowerBound, lower_bound

_PARTS = {
    "routes": "the choice of routes and customers",
    "plants": "the cost of the heat and the plants",
    "operation": "the pipes' sizes, heat loss and pumping",
}


def gap_parts(
    bound: LowerBound, design: Design, deadline: float, stop: Callable[[], bool]
) -> dict[str, float]:
    """Shares of the cost that add up to the gap. That of the routes is what the bound gains from knowing them."""
    district = design.district
    layout = design.layout
    objective = design.point.objective
    consumers = replace(district.consumers, optional=np.zeros(len(layout.connected), bool))
    known = replace(
        district,
        choices=district.choices.narrowed(layout.built, district.choices.allowed),
        consumers=consumers,
        program=district.program.changed(
            start=(consumers.connected.numbers, design.x[consumers.connected.numbers])
        ),
    )
    closer = lower_bound(known, deadline, stop) or bound
    left = max(objective - max(closer.value, bound.value), 0.0)
    plants = float(np.clip(closer.supply.slack(district, design.x), 0.0, left))
    cost = abs(bound.cost(objective, layout.connected))
    parts = {"routes": objective - bound.value - left, "plants": plants, "operation": left - plants}
    return {name: float(part / cost) for name, part in parts.items()}


def doubt(gap: float, parts: dict[str, float]) -> str:
    """The warning, with the largest part first."""
    ranked = sorted(parts, key=lambda name: -parts[name])
    listed = "; ".join(f"{100 * parts[name]:.0f} lie in {_PARTS[name]}" for name in ranked)
    return f"the gap is {gap:.0%}, so a much cheaper design is not ruled out. Of its points, {listed}"
