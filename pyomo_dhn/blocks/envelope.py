"""The rows that keep an arc's pipe within the catalogue's range, for solvers that know no catalogue."""

from typing import Any

import pyomo.environ as pyo

SIDES = ("smallest", "largest", "price", "heat_loss")
#: A row counts as broken beyond this, in its own unit.
_TOLERANCE = 1e-9


def declare_envelope(arc: Any, is_new: bool) -> None:
    """Every catalogue pipe meets these rows, so they make the model a valid relaxation."""
    catalogue = arc.network.catalogue
    built = arc.built
    diameter = arc.inner_diameter_m
    rows = arc.add("catalogue", pyo.Constraint(arc.network.catalogue_sides))
    rows["smallest"] = diameter - float(catalogue.diameter[0]) * built >= 0
    rows["largest"] = diameter - float(catalogue.diameter[-1]) * built <= 0
    least_price = built * (catalogue.price_curve(diameter) + arc.civil_cost_per_m) if is_new else 0
    rows["price"] = arc.cost_per_m - least_price >= 0
    rows["heat_loss"] = arc.heat_loss_w_per_mk - built * catalogue.loss_curve(diameter) >= 0
    arc.keep(_envelope={side: (row, row.expr) for side, row in rows.items()}, _overridden=frozenset())


def overridden_sides(arc: Any) -> frozenset[str]:
    """Those that a fixed value may break: a pipe that is cheaper, warmer, narrower or wider than the catalogue's."""
    catalogue = arc.network.catalogue
    diameter = arc.inner_diameter_m
    any_fixed = diameter.fixed or arc.cost_per_m.fixed or arc.heat_loss_w_per_mk.fixed
    if not any_fixed or (diameter.fixed and not diameter.value):
        return frozenset()
    diameters = [diameter.value] if diameter.fixed else catalogue.diameter
    new_price = max(map(catalogue.price_curve, diameters)) + arc.civil_cost_per_m
    least_price = new_price if arc.existing_size is None else 0.0
    shortfalls = {
        "smallest": (diameter, catalogue.diameter[0], 1),
        "largest": (diameter, catalogue.diameter[-1], -1),
        "price": (arc.cost_per_m, least_price, 1),
        "heat_loss": (arc.heat_loss_w_per_mk, max(map(catalogue.loss_curve, diameters)), 1),
    }
    return frozenset(
        side
        for side, (variable, edge, inwards) in shortfalls.items()
        if variable.fixed and variable.value is not None and inwards * (edge - variable.value) > _TOLERANCE
    )
