"""A junction of the supply line, with its twin in the return line."""

from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from ..case.rules import ANY_NUMBER
from . import laws
from .element import ElementData


@declare_custom_block(name="Node", rule="build")
class NodeData(ElementData):
    """A junction, with optional coordinates ``x`` and ``y`` in metres.

    Return flows mirror supply flows, so one pressure difference describes both lines. Water mixes
    perfectly in each (equations 5 and 6)::

        mass_balance    Σ q_in = 0
        supply_mixing   Σ max(q_in, 0) · (T_arriving − supply_c) = 0
        return_mixing   Σ max(q_in, 0) · (T_arriving − return_c) = 0

    ============  ====  =======================================
    ``dp_kpa``    kPa   supply minus return pressure
    ``supply_c``  °C    temperature in the supply line
    ``return_c``  °C    temperature in the return line
    ============  ====  =======================================

    With ``transit=False``, as for a building, no water may pass through: ``no_transit`` holds ``built_arcs`` to 1.

    With ``height_m`` it also has the gauge pressures ``supply_kpa`` and ``return_kpa``. They stay under the
    network's ``max_pressure_kpa`` and clear of boiling, wherever the solver sets ``filled`` to 1.
    """

    def declare(
        self,
        x: float | None = None,
        y: float | None = None,
        height_m: float | None = None,
        transit: bool = True,
    ) -> None:
        given = x is not None and y is not None
        self.keep(
            position=(self.number("x", x, ANY_NUMBER), self.number("y", y, ANY_NUMBER)) if given else None
        )
        settings = self.network.settings
        for variable, start, nominal, total, balance in (
            ("dp_kpa", settings.design_dp_kpa, 100.0, "net_inflow", "mass_balance"),
            ("supply_c", settings.design_supply_c, 100.0, "supply_inflow", "supply_mixing"),
            ("return_c", settings.design_return_c, 100.0, "return_inflow", "return_mixing"),
        ):
            state, terms = self.variable(variable, start), self.total(total)
            # In litres, so that other solvers' default tolerances mean something.
            equation = self.law(balance, lambda s: 1e3 * terms[s.name] == 0)  # noqa: B023
            self.state(state, equation, nominal)
        if not self.switch("transit", transit):
            self.add("built_arcs", pyo.Expression(expr=0.0))
            self._remember(self.add("no_transit", pyo.Constraint(expr=self.built_arcs <= 1)))
        rated = settings.max_pressure_kpa is not None or "max_pressure_kpa" in self.network.catalogue.own
        if height_m is not None or rated:
            self._declare_pressures(self.number("height_m", height_m or 0.0, ANY_NUMBER))

    def _declare_pressures(self, height_m: float) -> None:
        """Friction mirrors in the two lines, so their mean pressure depends on the height alone."""
        network = self.network
        if network.component("static_kpa") is None:
            network.static_kpa = pyo.Var(network.operation, initialize=0.0)
        self.keep(height_m=height_m)
        filled = self.variable("filled", 1.0, (0, 1))
        self.keep(static_level=network.static_kpa)
        supply = self.quantity("supply_kpa", lambda s: self._gauge(s.name, 0.5))
        back = self.quantity("return_kpa", lambda s: self._gauge(s.name, -0.5))

        self.law(
            "liquid_supply",
            lambda s: filled[s.name] * self.above_boiling(supply[s.name], self.supply_c[s.name]) >= 0,
        )
        self.law(
            "liquid_return",
            lambda s: filled[s.name] * self.above_boiling(back[s.name], self.return_c[s.name]) >= 0,
        )
        if (limit := network.component("max_pressure_kpa")) is not None:
            self.law("pressure_limit", lambda s: filled[s.name] * supply[s.name] <= limit)

    def above_boiling(self, pressure_kpa: Any, water_c: Any) -> Any:
        """In bar, beyond the margin."""
        return (pressure_kpa - laws.boiling_kpa(water_c) - self.network.boiling_margin_kpa) / 100

    def _gauge(self, t: str | None, share: float) -> Any:
        return (
            self.static_level[t]
            - laws.column_kpa(self.height_m, self.network.settings)
            + share * self.dp_kpa[t]
        )

    def stand_on(self, level: Any) -> None:
        """Take the static pressure of another zone."""
        if vars(self).get("static_level", level) is not level:
            self.keep(static_level=level)
            for t in level:
                self.rewrite(self.supply_kpa[t], self._gauge(t, 0.5))
                self.rewrite(self.return_kpa[t], self._gauge(t, -0.5))


if TYPE_CHECKING:
    Node: Any  # made by the decorator
