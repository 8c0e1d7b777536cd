"""A plant that heats and pumps the water."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block
from pyomo.network import Port

from ..case import InputError
from ..case.rules import ANY_NUMBER, NOT_NEGATIVE, WATER_C
from . import laws
from .element import ElementData
from .situation import Situation


@declare_custom_block(name="Producer", rule="build")
class ProducerData(ElementData):
    """A plant on ``node`` that feeds water at ``supply_c``, and at most ``max_kw`` if given (equation 12)::

        pump      head_kpa = node.dp_kpa
        heating   heat_kw = ρ·cp · flow · (supply_c − return_c)

    In the demand formulation the head is the design variable, and in the valve formulation the flow.
    Either may be fixed. With ``min_supply_c`` or ``max_supply_c``, the temperature is a design variable too.
    With periods, ``supply_c``, ``max_kw`` and ``heat_per_kwh`` may each be a mapping from period to value.
    ``out_in`` lists the outages in which it is out. Simultaneity spreads a peak's heat over more hours, so running
    costs are multiplied by ``stretch``, which the solver sets.

    =================  ====  ==============================================================
    ``supply_c``       °C    a variable, fixed unless it has a range
    ``return_c``       °C    of the water that comes back
    ``flow_m3_per_s``  m³/s  never negative
    ``head_kpa``       kPa   supply minus return pressure at the plant
    ``heat_kw``        kW
    ``installed_kw``   kW    the most heat in any period; only with ``capacity_cost_per_kw``
    ``port``                 has ``heat_kw``
    ``water_port``           has ``flow_m3_per_s``, ``supply_c`` and ``return_c``
    =================  ====  ==============================================================
    """

    def declare(
        self,
        node: Any = None,
        supply_c: Any = None,
        max_kw: Any = None,
        min_supply_c: float | None = None,
        max_supply_c: float | None = None,
        heat_per_kwh: Any = None,
        capacity_cost_per_kw: Any = None,
        out_in: Any = None,
    ) -> None:
        self.attach(node=node)
        network = self.network
        supply = self._declare_supply(supply_c, min_supply_c, max_supply_c)
        flow = self.variable("flow_m3_per_s", 0.0, (0, None))
        for outage in self.outages(out_in):
            flow[outage].fix(0)
        head = self.variable("head_kpa", 2 * network.settings.design_dp_kpa, (0, None))
        heat = self.variable("heat_kw", 0.0)
        back = self.quantity("return_c", lambda s: node.return_c[s.name])
        self.add("port", Port(initialize={"heat_kw": heat}))
        self.add("water_port", Port(initialize={"flow_m3_per_s": flow, "supply_c": supply, "return_c": back}))

        pump = self.law("pump", lambda s: head[s.name] == node.dp_kpa[s.name])
        per_volume = laws.heat_per_volume(network.settings)
        heating = self.law(
            "heating", lambda s: heat[s.name] == per_volume * flow[s.name] * (supply[s.name] - back[s.name])
        )
        self.state(flow if network.formulation == "demand" else head, pump)
        self.state(heat, heating)
        if max_kw is not None:
            most = self.by_period("max_kw", max_kw, NOT_NEGATIVE)
            self.law(
                "capacity", lambda s: pyo.Constraint.Skip if most(s) is None else heat[s.name] <= most(s)
            )
        if (limit := network.component("max_head_kpa")) is not None:
            self.law("head_limit", lambda s: head[s.name] <= limit)

        self.contribute(node.net_inflow, lambda s: flow[s.name])
        self.contribute(
            node.supply_inflow,
            lambda s: 0.5 * (flow[s.name] + abs(flow[s.name])) * (supply[s.name] - node.supply_c[s.name]),
        )
        self.contribute(network.heat_loss_kw, lambda s: heat[s.name])
        stretch = (
            self.variable("stretch", 1.0)
            if network.settings.simultaneity != "none"
            else dict.fromkeys(flow, 1)
        )
        self.contribute(
            network.pumping,
            lambda s: network.pumping_price(s) * (stretch[s.name] * head[s.name] * flow[s.name]),
        )
        self._declare_costs(heat_per_kwh, capacity_cost_per_kw, stretch)

    @property
    def node(self) -> Any:
        return self.nodes[0]

    def _declare_supply(self, given: Any, least: float | None, most: float | None) -> Any:
        supply, values = self.variable("supply_c", 0.0), self.period_values("supply_c", given, WATER_C)
        for situation in self.network.situations:
            variable, value = supply[situation.name], self.number("supply_c", values(situation), WATER_C)
            if not isinstance(given, Mapping | pd.Series) and self.network.has_periods:
                value = max(self.network.settings.supply_at(value, situation.load), min(least or 0, value))
            low = value if least is None else self.number("min_supply_c", least, WATER_C)
            high = value if most is None else self.number("max_supply_c", most, WATER_C)
            if not low <= value <= high:
                raise InputError(f"{self.name}: supply_c must lie between min_supply_c and max_supply_c")
            variable.value = value
            if low < high:
                variable.bounds = low, high
            else:
                variable.fix()
        return supply

    def _declare_costs(self, heat_per_kwh: Any, capacity_cost: Any, stretch: Any) -> None:
        network, heat = self.network, self.heat_kw
        if heat_per_kwh is not None and not network.has_periods:
            raise InputError(f"{self.name}: a producer's own heat_per_kwh needs periods")
        if network.has_periods:
            own = self.by_period("heat_per_kwh", {} if heat_per_kwh is None else heat_per_kwh, ANY_NUMBER)

            def production(s: Situation) -> Any:
                price = next(p for p in (own(s), s.heat_per_kwh, network.heat_per_kwh) if p is not None)
                return network.present_value * s.hours * price * (stretch[s.name] * heat[s.name])

            self.contribute(network.production, production)
        if capacity_cost is not None:
            price = self.parameter("capacity_cost_per_kw", capacity_cost, NOT_NEGATIVE)
            installed = self.add("installed_kw", pyo.Var(initialize=0.0, bounds=(0, None)))
            self.law("installation", lambda s: heat[s.name] <= installed)
            self.entries.append((network.capacity, price * installed))


if TYPE_CHECKING:
    Producer: Any  # made by the decorator
