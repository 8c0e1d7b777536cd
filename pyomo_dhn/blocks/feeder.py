"""Anything that takes water from a node's return, and pumps it hotter into the supply."""

from collections.abc import Iterator
from math import inf
from typing import Any

import pyomo.environ as pyo
from pyomo.network import Port

from ..case import InputError
from ..case.rules import NOT_NEGATIVE, SHARE
from . import laws
from .arguments import is_variable
from .declarations import PRESSURE_SCALE_KPA, Like, Limit, Relief, Role
from .element import ElementData
from .payments import Upkeep, buy_in_stages
from .situation import Situation

#: The bounds of a heat without a ``max_kw``. It is negative where the return is hotter than the supply.
MOST_KW = 1e7
#: In m³/s, more than any flow that a binary has to let through.
MOST_FLOW = 20.0
MAX_HEAD = Limit("max_head_kpa", "kPa", relief=Relief.route)
MAX_KW = Limit("max_kw", "kW", relief=Relief.plants)
INSTALLATION = Limit("installation", complaint="more heat than installed_kw", relief=Relief.setting)


class FeederData(ElementData):
    """A subclass declares ``supply_c``, calls `feed_water`, and says how hot its water can be (equation 12)::

    pump      head_kpa = node.dp_kpa
    heating   heat_kw = ρ·cp · flow · (supply_c − return_c)
    """

    #: The drawer that its heat comes from, or None if it makes the heat.
    source: Any = None
    #: The storage that it empties, if that is where its heat comes from.
    tank: Any = None
    _on_hand: dict[Any, Any]  # the share of its capacity, in the situations that state one
    _most_kw: dict[Any, float]  # the upper bounds of ``heat_kw``, as they were last set

    @property
    def node(self) -> Any:
        return self.nodes[0]

    @property
    def unchanged(self) -> bool:
        """Bounds need prices that are known."""
        return super().unchanged and not self.has_variable("capacity_cost_per_kw")

    def hottest_c(self, t: str | None) -> float:
        raise NotImplementedError

    def set_point(self, t: str | None) -> Any:
        """A variable of the user's that sets its temperature, or None."""
        return None

    def follow_arguments(self) -> None:
        if self.component("heat_kw") is not None:
            self._bound_heat()

    def loose_bounds(self) -> Iterator[tuple[Any, bool, bool]]:
        """Each heat, with whether its lower and its upper bound are there only for Pyomo's transformations."""
        for t, heat in self.heat_kw.items():
            yield heat, heat.lb == -MOST_KW, heat.ub == self._most_kw[t]

    def _bound_heat(self) -> None:
        """By ``max_kw``, for as long as that limit holds and the user has set no bound."""
        capacity = self.component("capacity")
        rows = {} if capacity is None else dict(capacity.items())
        for t, heat in self.heat_kw.items():
            most = MOST_KW
            if t in rows and rows[t].active and rows[t].body is heat and rows[t].has_ub():
                most = rows[t].ub
            if heat.ub == self._most_kw[t]:
                heat.setub(most)
                self._most_kw[t] = most

    def on_hand(self, situation: Situation) -> Any:
        """The share of its capacity that it can use."""
        return self._on_hand.get(situation.name, 1)

    def commitment(self, name: str, by_situation: bool = False) -> Any:
        """A binary variable without which nothing flows through it. The dispatch sets it."""
        index = (self.network.operation,) if by_situation else ()
        binary = self.add(name, pyo.Var(*index, initialize=1, within=pyo.Binary))
        self.describe(binary, Role.commitment)
        self.only_if(binary, self.flow_m3_per_s, MOST_FLOW, f"only_if_{name}")
        return binary

    def feed_water(self, max_kw: Any, availability: Any = None) -> None:
        network = self.network
        node = self.node
        supply = self.supply_c
        first_head = 2 * network.settings.design_dp_kpa
        flow = self.variable("flow_m3_per_s", 0.0, (0, None), Role.feed, Like.flow)
        head = self.variable("head_kpa", first_head, (0, None), Role.head, PRESSURE_SCALE_KPA)
        heat = self.variable("heat_kw", 0.0, (-MOST_KW, MOST_KW))
        self.keep(_most_kw=dict.fromkeys(heat, MOST_KW))
        back = self.quantity("return_c", lambda s: node.return_c[s.name])
        self.add("port", Port(initialize={"heat_kw": heat}))
        self.add("water_port", Port(initialize={"flow_m3_per_s": flow, "supply_c": supply, "return_c": back}))

        def heated_kw(t: str | None) -> Any:
            return laws.heat_per_volume(network.settings) * flow[t] * (supply[t] - back[t])

        pump = self.law("pump", lambda s: head[s.name] == node.dp_kpa[s.name])
        heating = self.law("heating", lambda s: heat[s.name] == heated_kw(s.name))
        self.state(flow if network.formulation == "demand" else head, pump)
        self.state(heat, heating)
        self._declare_availability(availability)
        self._declare_limits(max_kw)
        self._bound_heat()

        def warming(t: str | None) -> Any:
            return 0.5 * (flow[t] + abs(flow[t])) * (supply[t] - node.supply_c[t])

        self.contribute(node.net_inflow, lambda s: flow[s.name])
        self.contribute(node.supply_inflow, lambda s: warming(s.name))
        self.contribute(network.heat_loss_kw, lambda s: heat[s.name])
        stretch = self.pumping_stretch()
        self.pay_for_pumping(lambda s: stretch[s.name] * head[s.name] * flow[s.name], network.pump_efficiency)

    def pay_for_capacity(self, cost_per_kw: Any, upkeep: Upkeep, years: list[int]) -> None:
        """It grows in the stages of these years. Each size serves its own stage and all before, so none is smaller."""
        if cost_per_kw is None:
            return
        price = self.parameter("capacity_cost_per_kw", cost_per_kw, NOT_NEGATIVE)
        installed = self.add("installed_kw", pyo.Var(initialize=0.0, bounds=(0, None)))
        self.describe(installed, Role.capacity, Like.heat)
        self._declare_installation("installation", installed, up_to=inf)
        sizes = {}
        if len(years) > 1:
            earlier = self.add("earlier_kw", pyo.Var(years[:-1], initialize=0.0, bounds=(0, None)))
            sizes = dict(self.describe(earlier, Role.capacity, Like.heat).items())
        for year, size in sizes.items():
            self._declare_installation(f"installation_by_{year}", size, up_to=year)
        buy_in_stages(self, price, sizes | {years[-1]: installed}, upkeep)

    def _declare_installation(self, name: str, size: Any, up_to: float) -> None:
        def within(situation: Situation) -> Any:
            if situation.phase.start > up_to:
                return pyo.Constraint.Skip
            return self.heat_kw[situation.name] <= self.on_hand(situation) * size

        self.law(name, within, INSTALLATION)

    def _declare_availability(self, given: Any) -> None:
        on_hand = {}
        if given is not None:
            share_in = self.by_period("availability", given, SHARE)
            on_hand = {s.name: share_in(s) for s in self.network.situations if share_in(s) is not None}
        if any(map(is_variable, on_hand.values())):
            raise InputError(f"{self.name}: availability cannot be a variable. Make max_kw one")
        self.keep(_on_hand=on_hand)

    def _declare_limits(self, max_kw: Any) -> None:
        situations = self.network.situations
        stated = self.by_period("max_kw", max_kw, NOT_NEGATIVE) if max_kw is not None else lambda _: None

        def within(situation: Situation) -> Any:
            heat = self.heat_kw[situation.name]
            if stated(situation) is not None:
                return heat <= self.on_hand(situation) * stated(situation)
            if situation.name not in self._on_hand:
                return pyo.Constraint.Skip
            return heat <= self.on_hand(situation) * MOST_KW

        if any(is_variable(stated(situation)) for situation in situations):
            self.law("chosen_capacity", within)  # a constraint like the user's own
        elif max_kw is not None or self.component("availability") is not None:
            self.law("capacity", within, MAX_KW)
        most_head = self.network.component("max_head_kpa")
        if most_head is not None:
            self.law("head_limit", lambda s: self.head_kpa[s.name] <= most_head, MAX_HEAD)
