"""A plant that heats and pumps the water."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import declare_custom_block

from ..case import InputError
from ..case.rules import ANY_NUMBER, CO2, HOTTEST_C, NO_COOLING, WATER_C
from .arguments import entries, is_live, is_variable
from .carbon import TONNES_PER_KG, write_yearly_co2
from .declarations import TEMPERATURE_SCALE_K, Role
from .feeder import FeederData
from .situation import Situation

SMALL_STEP_K = 1e-3


@dataclass(frozen=True)
class _Wanted:
    """The arguments on its temperature in one situation. Any may be live, and the range may be None."""

    least: Any
    given: Any
    most: Any
    load: float  # that the temperature slides with


@dataclass(frozen=True)
class _Temperature:
    low: float
    value: float
    high: float


@declare_custom_block(name="Producer", rule="build")
class ProducerData(FeederData):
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

    noun = "producer"
    tiles = False  # there are few, and each may rewrite the network's CO₂
    out_in: frozenset[str]
    co2_kg_per_kwh: float
    states_co2: bool
    _wanted: dict[str | None, _Wanted]
    _temperatures: dict[str | None, _Temperature]  # as they were last set
    _prices: dict[str | None, Any]  # its own, or None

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
        self._declare_supply(supply_c, min_supply_c, max_supply_c)
        self.feed_water(max_kw)
        self.keep(out_in=self.outages(out_in))
        for outage in self.out_in:
            self.flow_m3_per_s[outage].fix(0)
        self._declare_co2(co2_kg_per_kwh)
        self._declare_heat_price(heat_per_kwh)
        self.pay_for_capacity(capacity_cost_per_kw)
        if self.states_co2:  # for other solvers, which do not refresh the network
            self.follow_network(self.network)

    @property
    def unchanged(self) -> bool:
        return super().unchanged and not any(map(is_variable, self._prices.values()))

    def hottest_c(self, t: str | None) -> float:
        supply = self.supply_c[t]
        return supply.value if supply.fixed else supply.ub or HOTTEST_C

    def price_per_kwh(self, situation: Situation) -> Any:
        """Its own, or else the period's, or else the network's."""
        prices = self._prices[situation.name], situation.heat_per_kwh, self.network.heat_per_kwh
        return next(price for price in prices if price is not None)

    def heat_price(self, situation: Situation) -> Any:
        """Of a kW throughout a period, at present value."""
        return self.network.escalated_value("heat") * situation.weight * self.price_per_kwh(situation)

    @classmethod
    def follow_network(cls, network: Any) -> None:
        if not network.has_periods and any(plant.states_co2 for plant in network.elements(ProducerData)):
            write_yearly_co2(network)

    def follow_arguments(self) -> None:
        """A temperature is set only when its arguments change, so that fixing or bounding it by hand holds."""
        super().follow_arguments()
        for t, wanted in self._wanted.items():
            new = self._following(t, wanted) if is_variable(wanted.given) else self._stated(wanted)
            if new.high <= self.network.settings.room_c:
                raise InputError(f"{self.name}: supply_c ({new.high:g}) must be above room_c; {NO_COOLING}")
            if not new.low <= new.value <= new.high:
                raise InputError(f"{self.name}: supply_c must lie between min_supply_c and max_supply_c")
            if self._temperatures.get(t) != new:
                self._temperatures[t] = new
                supply = self.supply_c[t]
                supply.fixed = new.low == new.high
                supply.bounds = (None, None) if supply.fixed else (new.low, new.high)
                supply.set_value(new.value)

    def derived(self) -> Iterator[tuple[Any, Any]]:
        for t, wanted in self._wanted.items():
            supply = self.supply_c[t]
            if is_variable(wanted.given):
                yield supply, wanted.given
            elif is_live(wanted.given) and supply.fixed and supply.value == self._temperatures[t].value:
                # Around its present value, the temperature is a straight line in the parameter.
                given = pyo.value(wanted.given)
                cooler = self._stated(replace(wanted, given=given - SMALL_STEP_K))
                slope = (supply.value - cooler.value) / SMALL_STEP_K
                yield supply, supply.value + slope * (wanted.given - given)

    def _stated(self, wanted: _Wanted) -> _Temperature:
        """From a number or a parameter. It slides with the load, but not below its range."""
        given = pyo.value(wanted.given) if is_live(wanted.given) else wanted.given
        at_peak = self.number("supply_c", given, WATER_C)
        floor = 0 if wanted.least is None else min(pyo.value(wanted.least), at_peak)
        value = max(self.network.settings.supply_at(at_peak, wanted.load), floor)
        return _Temperature(
            low=value if wanted.least is None else pyo.value(wanted.least),
            value=value,
            high=value if wanted.most is None else pyo.value(wanted.most),
        )

    def _following(self, t: str | None, wanted: _Wanted) -> _Temperature:
        """From a variable of the user's, whose bounds serve where no range is given."""
        own_low, own_high = compute_bounds_on_expr(wanted.given)
        low = (own_low or self.network.settings.room_c) if wanted.least is None else pyo.value(wanted.least)
        high = (own_high or HOTTEST_C) if wanted.most is None else pyo.value(wanted.most)
        if t in self._temperatures:
            start = self._temperatures[t].value
        else:
            start = pyo.value(wanted.given, exception=False) or high
        return _Temperature(low=low, value=min(max(start, low), high), high=high)

    def _declare_supply(self, given: Any, least: Any, most: Any) -> None:
        situations = self.network.situations
        supply = self.variable("supply_c", 0.0, role=Role.temperature, scale=TEMPERATURE_SCALE_K)
        given_in = self.period_values("supply_c", given, WATER_C)
        least_in = self.period_values("min_supply_c", least, WATER_C)
        most_in = self.period_values("max_supply_c", most, WATER_C)
        if any(is_variable(least_in(s)) or is_variable(most_in(s)) for s in situations):
            raise InputError(
                f"{self.name}: min_supply_c and max_supply_c cannot be variables. Constrain supply_c"
            )
        slides = self.network.has_periods and entries(given) is None
        wanted = {
            s.name: _Wanted(
                least=least_in(s), given=given_in(s), most=most_in(s), load=s.load if slides else 1.0
            )
            for s in situations
        }
        self.keep(_wanted=wanted, _temperatures={})

        def follows(situation: Situation) -> Any:
            if not is_variable(given_in(situation)):
                return pyo.Constraint.Skip
            return supply[situation.name] == given_in(situation)

        if any(is_variable(given_in(s)) for s in situations):
            self.law("supply_follows", follows)
        self.follow_arguments()

    def _declare_co2(self, given: float | None) -> None:
        network = self.network
        factor = (
            network.settings.co2_kg_per_kwh if given is None else self.number("co2_kg_per_kwh", given, CO2)
        )
        self.keep(co2_kg_per_kwh=factor or 0.0, states_co2=factor is not None)
        if factor and network.has_periods:
            tonnes_per_kwh = TONNES_PER_KG * factor
            self.contribute(
                network.yearly_co2_t, lambda s: tonnes_per_kwh * network.hours_in(s) * self.heat_kw[s.name]
            )

    def _declare_heat_price(self, heat_per_kwh: Any) -> None:
        network = self.network
        self.keep(_prices={})
        if not network.has_periods:
            if heat_per_kwh is not None:
                raise InputError(f"{self.name}: a producer's own heat_per_kwh needs periods")
            return
        own = self.by_period("heat_per_kwh", {} if heat_per_kwh is None else heat_per_kwh, ANY_NUMBER)
        self.keep(_prices={s.name: own(s) for s in network.situations})
        self.contribute(network.production, lambda s: self.heat_price(s) * self.heat_kw[s.name])


if TYPE_CHECKING:
    Producer: Any  # made by the decorator
