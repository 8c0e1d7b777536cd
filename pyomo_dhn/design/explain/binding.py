"""How close a design runs to each of its limits, and what they cost."""

from typing import Any

import numpy as np

from ...blocks.labels import label
from ...engine.rows import Rows
from ..evaluation.operation import Design
from ..problem.limits import Relief

#: Catalogue sizes are coarse, so a limit this close already rules out the next cheaper choice.
NEAR = 0.02
MOST_LISTED = 50


def limit_rows(design: Design, network: int) -> list[dict[str, Any]]:
    """One entry for each of the network's limits, and for each other constraint that binds.

    ``marginal_cost`` is the objective's derivative by the bound, with the pipes as they are.
    """
    district, point, program = design.district, design.point, design.district.program
    value, excess = np.zeros(len(program.components)), np.full(len(program.components), -np.inf)
    value[point.constraints] = Rows(program, point.constraints).values(design.x)
    excess[point.constraints] = point.excess
    dual = np.full(len(value), np.nan) if design.multipliers is None else -program.sense * design.multipliers

    unit = district.row_units(design.x)

    def entry(
        name: str, rows: np.ndarray, places: list[str], signed: bool, periods: list[str | None] | None = None
    ) -> dict[str, Any]:
        worst = int(np.argmax(excess[rows]))
        row, near = rows[worst], rows[excess[rows] > -NEAR]
        upper = value[row] - program.row_upper[row] > program.row_lower[row] - value[row]
        return {
            "limit": name,
            "bound": float(
                unit[row] * (program.row_upper[row] if upper or signed else program.row_lower[row])
            ),
            "reached": float(unit[row] * (abs(value[row]) if signed else value[row])),
            "at": places[worst],
            "period": periods[worst] if periods else None,
            "binding": len(near),
            # Interior-point multipliers of slack rows are tiny, not zero.
            "marginal_cost": float(
                (dual[rows] / unit[rows] * (np.sign(value[rows]) if signed else 1))[
                    excess[rows] > -1e-4
                ].sum()
            ),
        }

    found = []
    for own in district.limits:
        kept = (own.rows >= 0) & (district.network_of[own.situation] == network) & bool(own.limit.unit)
        apart = own.limit.relief is Relief.plants  # each plant's is a matter of its own
        if (
            apart
        ):  # a plant that is off has no flow either, so the two limits share their multipliers at random
            kept &= district.plants.in_service
        for group in np.unique(apart * own.element[kept]):
            mine = kept & (apart * own.element == group)
            places = [district.name(own.limit.kind, k) for k in own.element[mine].tolist()]
            periods = [district.situations[k].name for k in own.situation[mine].tolist()]
            found.append(entry(own.limit.name, own.rows[mine], places, not apart, periods))
    others = np.r_[district.general_rows, district.choices.settled_rows]
    others = others[~np.isin(others, district.limits["transit"])]
    others = others[(others < program.first_bound_row) & (excess[others] > -1e-4)]
    others = others[program.row_lower[others] < program.row_upper[others]][:MOST_LISTED]
    return found + [entry(program.row_name(row), np.array([row]), [""], signed=False) for row in others]


def exceeded(design: Design, network: int) -> list[dict[str, Any]]:
    """Each place and situation in which one of the network's limits does not hold."""
    district, found = design.district, []
    for own in district.limits:
        mine = np.isin(own.rows, design.point.violated) & (district.network_of[own.situation] == network)
        found += [
            {
                "limit": own.limit.name,
                **_place(district.blocks[own.limit.kind][element], own.limit.kind),
                "period": district.situations[situation].name,
            }
            for element, situation in zip(
                own.element[mine].tolist(), own.situation[mine].tolist(), strict=True
            )
        ]
    return found


def _place(element: Any, kind: str) -> dict[str, str]:
    if element.is_side:
        return {"kind": "heat_exchanger", "id": label(element.parent_block())}
    return {"kind": kind, "id": label(element)}
