"""How close a design runs to each of its limits, and what they cost."""

from typing import Any

import numpy as np

from ...blocks.tables import label
from ...engine.rows import Rows
from ..evaluation.operation import Design

#: Catalogue sizes are coarse, so a limit this close already rules out the next cheaper choice.
NEAR = 0.02
MOST_LISTED = 50


def limit_rows(design: Design, network: Any) -> list[dict[str, Any]]:
    """One entry for each of the network's limits, and for each other constraint that binds.

    ``marginal_cost`` is the objective's derivative by the bound, with the pipes as they are.
    """
    district, point = design.layout.district, design.point
    program, links, plants, elements = district.program, district.links, district.plants, district.elements
    points = district.points
    value, excess = np.zeros(len(program.components)), np.full(len(program.components), -np.inf)
    value[point.constraints] = Rows(program, point.constraints).values(design.x)
    excess[point.constraints] = point.excess
    dual = np.full(len(value), np.nan) if design.multipliers is None else -program.sense * design.multipliers

    def entry(name: str, rows: np.ndarray, places: list[Any], signed: bool) -> dict[str, Any]:
        worst = int(np.argmax(excess[rows]))
        row, near = rows[worst], rows[excess[rows] > -NEAR]
        upper = value[row] - program.row_upper[row] > program.row_lower[row] - value[row]
        return {
            "limit": name,
            "bound": float(program.row_upper[row] if upper or signed else program.row_lower[row]),
            "reached": float(abs(value[row]) if signed else value[row]),
            "at": label(places[worst]) if places else "",
            "binding": len(near),
            # Interior-point multipliers of slack rows are tiny, not zero.
            "marginal_cost": float(
                (dual[rows] * (np.sign(value[rows]) if signed else 1))[excess[rows] > -1e-4].sum()
            ),
        }

    found = []
    mine = np.array([owner is network for owner, _ in district.states])
    for name, rows, numbers, states, kind in (
        ("max_gradient_pa_per_m", links.gradient_row, links.arc, links.state, elements.arcs),
        ("max_velocity_m_per_s", links.velocity_row, links.arc, links.state, elements.arcs),
        ("max_pressure_kpa", points.pressure_row, points.node, points.state, elements.nodes),
        ("max_head_kpa", plants.head_row, plants.producer, plants.state, elements.producers),
    ):
        if (keep := (rows >= 0) & mine[states]).any():
            found.append(entry(name, rows[keep], [kind[k] for k in numbers[keep]], signed=True))
    for producer in np.unique(plants.producer[(plants.capacity_row >= 0) & mine[plants.state]]):
        rows = plants.capacity_row[(plants.producer == producer) & (plants.capacity_row >= 0)]
        found.append(entry("max_kw", rows, [elements.producers[producer]] * len(rows), signed=False))
    others = np.r_[district.foreign_rows, district.choices.settled_rows]
    others = others[(others < program.first_bound_row) & (excess[others] > -1e-4)]
    others = others[program.row_lower[others] < program.row_upper[others]][:MOST_LISTED]
    return found + [entry(program.row_name(row), np.array([row]), [], signed=False) for row in others]
