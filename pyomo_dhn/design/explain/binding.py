"""How close a design runs to each of its limits, and what they cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...blocks.declarations import Relief
from ...blocks.labels import label
from ...blocks.node import TRANSIT
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from ..evaluation.design import Design
from ..problem.district import District
from ..problem.limits import LimitRows

#: Catalogue sizes are coarse, so a limit this close already rules out the next cheaper choice.
NEAR = 0.02
#: A row this close to its bound is active. Interior-point multipliers of the others are tiny, not zero.
ACTIVE = 1e-4
#: Of the constraints that are no limit of the network.
MOST_LISTED = 50


class _RowFigures:
    """The value, excess and dual of each row at a design."""

    def __init__(self, design: Design) -> None:
        point = design.point
        program = design.district.program
        count = program.row_count
        self._program = program
        self._unit = design.district.row_units(design.x)
        self._value = np.zeros(count)
        self._value[point.constraints] = Rows(program, point.constraints).values(design.x)
        self._excess = np.full(count, -np.inf)
        self._excess[point.constraints] = point.excess
        self._dual: Floats = np.full(count, np.nan)
        if design.multipliers is not None:
            self._dual = -program.sense * design.multipliers
        self.active: Mask = self._excess > -ACTIVE

    def entry(
        self, name: str, rows: Ints, places: list[str], periods: list[str | None], symmetric: bool
    ) -> dict[str, Any]:
        """Sums up rows that share a limit. A `symmetric` limit is on the magnitude of their values."""
        worst = int(np.argmax(self._excess[rows]))
        is_yearly = len(rows) > 1 and (rows == rows[0]).all()  # one row, which is entered in every situation
        if is_yearly:
            rows = rows[:1]
        row = rows[worst]
        value = self._value[row]
        lower = self._program.row_lower[row]
        upper = self._program.row_upper[row]
        nearer_upper = value - upper > lower - value
        bound = upper if nearer_upper or symmetric else lower
        reached = abs(value) if symmetric else value

        costs = self._dual[rows] / self._unit[rows]
        if symmetric:
            costs = costs * np.sign(self._value[rows])
        return {
            "limit": name,
            "bound": float(self._unit[row] * bound),
            "reached": float(self._unit[row] * reached),
            "at": places[worst],
            "period": None if is_yearly else periods[worst],
            "binding": int(np.count_nonzero(self._excess[rows] > -NEAR)),
            "marginal_cost": float(costs[self.active[rows]].sum()),
        }


def limit_rows(design: Design, network: int) -> list[dict[str, Any]]:
    """One entry for each of the network's limits, and for each other constraint that binds.

    ``marginal_cost`` is the objective's derivative by the bound, with the pipes as they are.
    """
    district = design.district
    figures = _RowFigures(design)
    found = []
    for declared in district.limits:
        limit = declared.limit
        if not limit.unit:
            continue
        symmetric = limit.relief is not Relief.plants
        for group in _groups(district, declared, network):
            places = [district.name(declared.kind, k) for k in declared.element[group].tolist()]
            periods = [district.situations[k].label for k in declared.situation[group].tolist()]
            found.append(figures.entry(limit.name, declared.rows[group], places, periods, symmetric))
    for row in _other_binding_rows(district, figures.active):
        name = district.program.row_name(row)
        found.append(figures.entry(name, np.array([row]), places=[""], periods=[None], symmetric=False))
    return found


def _groups(district: District, declared: LimitRows, network: int) -> Iterator[Mask]:
    """The rows of a limit that make one entry: all in the network, or else those of each plant."""
    inside = district.network_of[declared.situation] == network
    if declared.limit.relief is Relief.plants:
        # A plant that is off has no flow either, so the two limits share their multipliers at random.
        running = inside & district.plants.in_service[declared.item]
        for producer in np.unique(declared.element[running]):
            yield running & (declared.element == producer)
    elif inside.any():
        yield inside


def _other_binding_rows(district: District, active: Mask) -> Ints:
    """The active inequalities that no limit's entry covers. Bounds on variables do not count."""
    program = district.program
    listed = [declared.rows for declared in district.limits if declared.limit.unit]
    covered = np.concatenate([district.limits[TRANSIT], district.restated_rows, *listed])
    rows = np.r_[district.general_rows, district.choices.settled_rows]
    rows = rows[~np.isin(rows, covered)]
    rows = rows[(rows < program.first_bound_row) & active[rows]]
    is_inequality = program.row_lower[rows] < program.row_upper[rows]
    return rows[is_inequality][:MOST_LISTED]


def exceeded(design: Design, network: int) -> list[dict[str, Any]]:
    """Each place and situation in which one of the network's limits does not hold."""
    district = design.district
    found = []
    for declared in district.limits:
        inside = district.network_of[declared.situation] == network
        violated = np.isin(declared.rows, design.point.violated)
        for k in np.flatnonzero(inside & violated):
            element = district.blocks[declared.kind][declared.element[k]]
            situation = district.situations[declared.situation[k]]
            found.append({"limit": declared.limit.name, **_place(element), "period": situation.label})
    return found


def _place(element: Any) -> dict[str, str]:
    whole = element.listed_as
    kind = whole.noun if whole.appearance is None else whole.appearance.table.removesuffix("s")
    return {"kind": kind, "id": label(whole)}
