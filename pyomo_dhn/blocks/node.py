"""A junction of the supply line, with its twin in the return line."""

from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from ..case.rules import ANY_NUMBER
from . import laws
from .declarations import PRESSURE_SCALE_KPA, Limit, Relief, Role
from .element import ElementData

AT_BOILING = ", at the least pressure that keeps the water from boiling elsewhere"
MAX_PRESSURE = Limit("max_pressure_kpa", "kPa", AT_BOILING, Relief.route)
LIQUID_SUPPLY = Limit("liquid_supply", complaint="the supply boils", relief=Relief.pressure)
LIQUID_RETURN = Limit("liquid_return", complaint="the return boils", relief=Relief.pressure)
TRANSIT = Limit(
    "transit", complaint="more than one built arc, though transit is false,", relief=Relief.setting
)
#: Balances are in litres, so that other solvers' default tolerances mean something.
LITRES_PER_M3 = 1e3
#: Below this size of a pressure or a temperature, Newton's tolerance is absolute.
NOMINAL = 100.0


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

    noun = "node"
    _first_attributes = {"height_m": 0.0, "static_level": None}
    position: tuple[float, float] | None
    #: This and the next only with gauge pressures.
    height_m: float
    static_level: Any

    def declare(
        self,
        x: float | None = None,
        y: float | None = None,
        height_m: float | None = None,
        transit: bool = True,
    ) -> None:
        settings = self.network.settings
        self.keep(position=None)
        if x is not None and y is not None:
            self.keep(position=(self.number("x", x, ANY_NUMBER), self.number("y", y, ANY_NUMBER)))
        self._declare_balance("dp_kpa", settings.design_dp_kpa, "net_inflow", "mass_balance")
        self._declare_balance("supply_c", settings.design_supply_c, "supply_inflow", "supply_mixing")
        self._declare_balance("return_c", settings.design_return_c, "return_inflow", "return_mixing")
        if not self.switch("transit", transit):
            self.add("built_arcs", pyo.Expression(expr=0.0))
            self.as_limit(self.add("no_transit", pyo.Constraint(expr=self.built_arcs <= 1)), TRANSIT)
        rated = settings.max_pressure_kpa is not None or "max_pressure_kpa" in self.network.catalogue.own
        if height_m is not None or rated:
            self._declare_pressures(self.number("height_m", height_m or 0.0, ANY_NUMBER))

    @property
    def has_pressures(self) -> bool:
        return self.static_level is not None

    def above_boiling(self, pressure_kpa: Any, water_c: Any) -> Any:
        """Beyond the margin, in units of the pressure's scale."""
        return (
            pressure_kpa - laws.boiling_kpa(water_c) - self.network.boiling_margin_kpa
        ) / PRESSURE_SCALE_KPA

    def stand_on(self, level: Any) -> None:
        """Take the static pressure of another zone."""
        if self.has_pressures and self.static_level is not level:
            self.keep(static_level=level)
            for t in level:
                self.rewrite(self.supply_kpa[t], self._gauge(t, 0.5))
                self.rewrite(self.return_kpa[t], self._gauge(t, -0.5))

    def _declare_balance(self, variable: str, start: float, total: str, law: str) -> None:
        state = self.variable(variable, start)
        terms = self.total(total)
        self.state(state, self.law(law, lambda s: LITRES_PER_M3 * terms[s.name] == 0), NOMINAL)

    def _declare_pressures(self, height_m: float) -> None:
        """Friction mirrors in the two lines, so their mean pressure depends on the height alone."""
        network = self.network
        if network.component("static_kpa") is None:
            network.static_kpa = pyo.Var(network.operation, initialize=0.0)
        self.keep(height_m=height_m, static_level=network.static_kpa)
        self.describe(network.static_kpa, Role.static_pressure, PRESSURE_SCALE_KPA)
        filled = self.variable("filled", 1.0, (0, 1), Role.layout)
        supply = self.quantity("supply_kpa", lambda s: self._gauge(s.name, 0.5))
        back = self.quantity("return_kpa", lambda s: self._gauge(s.name, -0.5))

        def liquid(pressure: Any, water_c: Any, t: str | None) -> Any:
            return filled[t] * self.above_boiling(pressure[t], water_c[t]) >= 0

        self.law("liquid_supply", lambda s: liquid(supply, self.supply_c, s.name), LIQUID_SUPPLY)
        self.law("liquid_return", lambda s: liquid(back, self.return_c, s.name), LIQUID_RETURN)
        most = network.component("max_pressure_kpa")
        if most is not None:
            self.law("pressure_limit", lambda s: filled[s.name] * supply[s.name] <= most, MAX_PRESSURE)

    def _gauge(self, t: str | None, share_of_dp: float) -> Any:
        mean = self.static_level[t] - laws.column_kpa(self.height_m, self.network.settings)
        return mean + share_of_dp * self.dp_kpa[t]


if TYPE_CHECKING:
    Node: Any  # made by the decorator
