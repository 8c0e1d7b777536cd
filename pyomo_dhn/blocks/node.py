"""A junction of the supply line, with its twin in the return line."""

from typing import TYPE_CHECKING, Any

from pyomo.core.base.block import declare_custom_block

from ..case.rules import ANY_NUMBER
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
    """

    def declare(self, x: float | None = None, y: float | None = None) -> None:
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


if TYPE_CHECKING:
    Node: Any  # made by the decorator
