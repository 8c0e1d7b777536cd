"""A plant that heats and pumps the water."""

from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import declare_custom_block
from pyomo.network import Port

from ..case import InputError
from ..case.rules import ANY_NUMBER, CO2, HOTTEST_C, NO_COOLING, NOT_NEGATIVE, WATER_C
from . import laws
from .arguments import entries, is_live, is_variable
from .carbon import write_yearly_co2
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
    ``co2_kg_per_kwh`` is for its heat. ``out_in`` lists the outages in which it is out.
    Without periods, simultaneity spreads the year's heat over more hours, so pumping is multiplied by
    ``stretch``, which the solver sets.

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
        co2_kg_per_kwh: float | None = None,
    ) -> None:
        self.attach(node=node)
        network = self.network
        supply = self._declare_supply(supply_c, min_supply_c, max_supply_c)
        flow = self.variable("flow_m3_per_s", 0.0, (0, None))
        self.keep(out_in=self.outages(out_in))
        for outage in self.out_in:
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
            # The search knows `capacity` as a fixed limit. A variable one is a constraint like the user's own.
            name = "chosen_capacity" if any(is_variable(most(s)) for s in network.situations) else "capacity"
            self.law(name, lambda s: pyo.Constraint.Skip if most(s) is None else heat[s.name] <= most(s))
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
        self.pay_for_pumping(lambda s: stretch[s.name] * head[s.name] * flow[s.name], network.pump_efficiency)
        self._declare_co2(co2_kg_per_kwh)
        self._declare_heat_price(heat_per_kwh)
        self._declare_capacity_cost(capacity_cost_per_kw)
        if vars(self).get("states_co2"):  # for other solvers, which do not refresh the network
            self.follow_network(network)

    @property
    def node(self) -> Any:
        return self.nodes[0]

    @property
    def unchanged(self) -> bool:
        """Bounds need prices that are known."""
        prices = *vars(self).get("_prices", {}).values(), *vars(self).get("capacity_cost_per_kw", {}).values()
        return super().unchanged and not any(map(is_variable, prices))

    def _declare_supply(self, given: Any, least: Any, most: Any) -> Any:
        network, supply, own = (
            self.network,
            self.variable("supply_c", 0.0),
            self.period_values("supply_c", given, WATER_C),
        )
        least, most = (
            self.period_values(name, side, WATER_C)
            for name, side in (("min_supply_c", least), ("max_supply_c", most))
        )
        sliding = network.has_periods and entries(given) is None
        self.keep(
            _supply={
                s.name: (least(s), own(s), most(s), s.load if sliding else 1.0) for s in network.situations
            },
            _set={},
        )
        if any(is_variable(side(s)) for side in (least, most) for s in network.situations):
            raise InputError(
                f"{self.name}: min_supply_c and max_supply_c cannot be variables. Constrain supply_c"
            )
        if any(is_variable(own(s)) for s in network.situations):
            self.law(
                "supply_follows",
                lambda s: supply[s.name] == own(s) if is_variable(own(s)) else pyo.Constraint.Skip,
            )
        self.follow_arguments()
        return supply

    def follow_arguments(self) -> None:
        """A temperature is set only when its arguments change, so that fixing or bounding it by hand holds."""
        for name, (least, given, most, load) in self._supply.items():
            if is_variable(given):
                low, high = compute_bounds_on_expr(given)
                low = (low or self.network.settings.room_c) if least is None else pyo.value(least)
                high = (high or HOTTEST_C) if most is None else pyo.value(most)
                now = self._set[name][1] if name in self._set else pyo.value(given, exception=False) or high
                value = min(max(now, low), high)
            else:
                value = self.number("supply_c", pyo.value(given) if is_live(given) else given, WATER_C)
                value = max(
                    self.network.settings.supply_at(value, load),
                    min(0 if least is None else pyo.value(least), value),
                )
                low, high = (value if side is None else pyo.value(side) for side in (least, most))
            if high <= self.network.settings.room_c:
                raise InputError(f"{self.name}: supply_c ({high:g}) must be above room_c; {NO_COOLING}")
            if not low <= value <= high:
                raise InputError(f"{self.name}: supply_c must lie between min_supply_c and max_supply_c")
            if self._set.get(name) != (low, value, high):
                self._set[name], variable = (low, value, high), self.supply_c[name]
                variable.bounds, variable.fixed = (low, high) if low < high else (None, None), low == high
                variable.set_value(value)

    def hottest_c(self, t: str | None) -> float:
        supply = self.supply_c[t]
        return supply.value if supply.fixed else supply.ub or HOTTEST_C

    def price_per_kwh(self, situation: Situation) -> Any:
        """Its own, or else the period's, or else the network's."""
        prices = self._prices[situation.name], situation.heat_per_kwh, self.network.heat_per_kwh
        return next(price for price in prices if price is not None)

    def heat_price(self, situation: Situation) -> Any:
        """Of a kW throughout a period, at present value."""
        return self.network.escalated_value("heat") * situation.hours * self.price_per_kwh(situation)

    @classmethod
    def follow_network(cls, network: Any) -> None:
        if not network.has_periods and any(
            vars(plant).get("states_co2") for plant in network.elements(ProducerData)
        ):
            write_yearly_co2(network)

    def _declare_co2(self, given: float | None) -> None:
        network = self.network
        factor = (
            network.settings.co2_kg_per_kwh if given is None else self.number("co2_kg_per_kwh", given, CO2)
        )
        self.keep(co2_kg_per_kwh=factor or 0.0, states_co2=factor is not None)
        if factor and network.has_periods:
            self.contribute(
                network.yearly_co2_t,
                lambda s: 1e-3 * factor * network.hours_in(s) * self.heat_kw[s.name],
            )

    def _declare_heat_price(self, heat_per_kwh: Any) -> None:
        network, heat = self.network, self.heat_kw
        if heat_per_kwh is not None and not network.has_periods:
            raise InputError(f"{self.name}: a producer's own heat_per_kwh needs periods")
        if network.has_periods:
            own = self.by_period("heat_per_kwh", {} if heat_per_kwh is None else heat_per_kwh, ANY_NUMBER)
            self.keep(_prices={s.name: own(s) for s in network.situations})
            self.contribute(network.production, lambda s: self.heat_price(s) * heat[s.name])

    def _declare_capacity_cost(self, capacity_cost: Any) -> None:
        if capacity_cost is not None:
            price = self.parameter("capacity_cost_per_kw", capacity_cost, NOT_NEGATIVE)
            installed = self.add("installed_kw", pyo.Var(initialize=0.0, bounds=(0, None)))
            self.law("installation", lambda s: self.heat_kw[s.name] <= installed)
            self.entries.append((self.network.capacity, price * installed))


if TYPE_CHECKING:
    Producer: Any  # made by the decorator
