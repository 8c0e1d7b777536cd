"""A plant that heats and pumps the water."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import inf
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import declare_custom_block

from ..case import InputError
from ..case.rules import ANY_NUMBER, CO2, HOTTEST_C, NO_COOLING, NOT_NEGATIVE, WATER_C
from .arguments import entries, is_live, is_variable
from .declarations import TEMPERATURE_SCALE_K, Limit, Relief, Role
from .design_point import plant_hours, write_plant_hours, write_yearly_co2
from .feeder import FeederData
from .network import TONNES_PER_KG
from .payments import read_upkeep, read_year
from .phase import Phase
from .plant_costs import declare_heat_pump, declare_investment, declare_power, electricity_per_heat
from .situation import Situation

SMALL_STEP_K = 1e-3
KWH_PER_MWH = 1e3

ONE_OF = Limit("one_of", complaint="more than one plant with this one_of is built", relief=Relief.plants)
MIN_KW = Limit("min_kw", complaint="less heat than min_kw", relief=Relief.plants)
MAX_MWH = Limit("max_mwh", "MWh", relief=Relief.plants)
#: The arguments that enter its costs, beside its price of heat.
_PRICES = (
    "fixed_cost",
    "maintenance_share",
    "grant_share",
    "carnot_share",
    "source_c",
    "power_per_heat",
    "min_kw",
    "max_mwh",
)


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
    With periods, ``supply_c``, ``max_kw``, ``heat_per_kwh``, ``source_c`` and ``availability`` may each be a
    mapping from period to value. What it may give, and what it costs::

        capacity       heat_kw ≤ availability · max_kw
        installation   heat_kw ≤ availability · installed_kw
        least_output   heat_kw ≥ min_kw · running
        yearly_cap     Σ hours · heat_kw ≤ 1000 · max_mwh
        one_site       Σ built ≤ 1,  over the plants with its ``one_of``
        cost = fixed_cost · built + capacity_cost_per_kw · installed_kw

    Each year it costs ``maintenance_share`` of that. A ``grant_share`` of it is paid by others, and it is bought again
    after ``lifetime_years``. It runs after ``from_year`` and up to ``until_year``, which are stages of the network.
    A ``carnot_share`` makes it a heat pump, whose ``cop`` is
    carnot_share · (supply_c + 273.15) / (supply_c − source_c), and at most 10. With ``power_per_heat`` it sells
    electricity.
    ``co2_kg_per_kwh`` is for its heat. ``out_in`` lists the outages in which it is out.
    Without periods, simultaneity spreads the year's heat over more hours, so pumping is multiplied by
    ``stretch``, which the solver sets.

    =================  ====  ==============================================================
    ``supply_c``       °C    a variable, fixed unless it has a range
    ``return_c``       °C    of the water that comes back
    ``flow_m3_per_s``  m³/s  never negative
    ``head_kpa``       kPa   supply minus return pressure at the plant
    ``heat_kw``        kW
    ``installed_kw``   kW    only with ``capacity_cost_per_kw``
    ``earlier_kw``     kW    the same by the year of each stage before its last
    ``built``                binary; only with ``fixed_cost`` or ``one_of``
    ``running``              binary, in each period; only with ``min_kw``
    ``yearly_kwh``     kWh   with periods, or with prices by plant
    ``port``                 has ``heat_kw``
    ``water_port``           has ``flow_m3_per_s``, ``supply_c`` and ``return_c``
    =================  ====  ==============================================================
    """

    noun = "producer"
    tiles = False  # there are few, and each may rewrite the network's CO₂
    out_in: frozenset[str]
    co2_kg_per_kwh: float
    states_co2: bool
    one_of: str | None
    stage_years: list[int]  # of the stages in which it may run
    sources_c: dict[str | None, Any]  # of a heat pump
    has_own_price: bool  # whether its heat costs other than the network's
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
        fixed_cost: Any = None,
        one_of: str | None = None,
        min_kw: Any = None,
        max_mwh: Any = None,
        maintenance_share: Any = None,
        carnot_share: Any = None,
        source_c: Any = None,
        power_per_heat: Any = None,
        availability: Any = None,
        from_year: int = 0,
        until_year: int | None = None,
        lifetime_years: int | None = None,
        grant_share: Any = None,
    ) -> None:
        self.attach(node=node)
        self._declare_supply(supply_c, min_supply_c, max_supply_c)
        self.feed_water(max_kw, availability)
        self.keep(out_in=self.outages(out_in))
        for outage in self.out_in:
            self.flow_m3_per_s[outage].fix(0)
        last_year = self._declare_years(from_year, until_year)
        upkeep = read_upkeep(self, lifetime_years, maintenance_share, grant_share, last_year)
        self._declare_site(fixed_cost, one_of)
        self._declare_output_limits(min_kw, max_mwh)
        if carnot_share is not None:
            declare_heat_pump(self, carnot_share, source_c)
        if power_per_heat is not None:
            declare_power(self, power_per_heat)
        self._declare_co2(co2_kg_per_kwh)
        self._declare_heat_price(heat_per_kwh)
        self.pay_for_capacity(capacity_cost_per_kw, upkeep, self.stage_years)
        declare_investment(self, fixed_cost, upkeep)
        if self._concerns_the_others:  # for other solvers, which do not refresh the network
            self.follow_network(self.network)

    @property
    def unchanged(self) -> bool:
        varies = self.has_variable(*_PRICES) or any(map(is_variable, self._prices.values()))
        return super().unchanged and not varies

    @property
    def _concerns_the_others(self) -> bool:
        """Whether `follow_network` has anything to write for it."""
        shares_a_year = (
            self.states_co2 or self.has_own_price or self.network.component("plant_hours") is not None
        )
        return self.one_of is not None or (shares_a_year and not self.network.has_periods)

    @property
    def is_heat_pump(self) -> bool:
        return self.component("cop") is not None

    @property
    def yearly_kwh(self) -> Any:
        network = self.network
        return sum(network.chance(phase) * self.kwh_in(phase) for phase in network.phases if phase.is_last)

    def kwh_in(self, phase: Phase) -> Any:
        """In a year."""
        return sum(
            self.hours_in(s) * self.heat_kw[s.name] for s in self.network.situations if s.phase is phase
        )

    def hours_in(self, situation: Situation) -> Any:
        """What turns its kW in a situation into kWh a year."""
        return plant_hours(self.network, situation) if situation.hours is None else situation.weight

    def hottest_c(self, t: str | None) -> float:
        supply = self.supply_c[t]
        return supply.value if supply.fixed else supply.ub or HOTTEST_C

    def price_per_kwh(self, situation: Situation) -> Any:
        """Its own, or else the period's, or else the network's. A heat pump has none but its own."""
        others = (0.0,) if self.is_heat_pump else (situation.heat_per_kwh, self.network.heat_per_kwh)
        prices = self._prices[situation.name], *others
        return next(price for price in prices if price is not None)

    def heat_price(self, situation: Situation) -> Any:
        """Of a kW throughout a period, at present value."""
        worth = self.network.escalated_value("heat", situation.phase)
        return worth * self.hours_in(situation) * self.price_per_kwh(situation)

    def least_kwh_cost(self, situation: Situation) -> float:
        """The least that a kWh in each year of its phase costs today: with its carbon, and at its best COP."""
        network = self.network
        t = situation.name
        phase = situation.phase
        cost = network.escalated_value("heat", phase) * self.price_per_kwh(situation)
        cost += network.carbon_price(self.co2_kg_per_kwh, phase)
        worth = network.escalated_value("electricity", phase)
        if self.is_heat_pump:
            coolest_c = self.supply_c[t].value if self.supply_c[t].fixed else self.supply_c[t].lb or 0.0
            carbon = network.carbon_price(network.price_or_zero("electricity_co2_kg_per_kwh"), phase)
            cost += (worth * network.electricity_price(situation) + carbon) * electricity_per_heat(
                self, situation, coolest_c
            )
        if self.component("power_kw") is not None:
            cost -= worth * network.export_price(situation) * self.power_per_heat[None]
        return pyo.value(cost)

    @classmethod
    def follow_network(cls, network: Any) -> None:
        plants = network.elements(ProducerData)
        for plant in plants:
            if plant.one_of is not None:
                rivals = (other.built for other in plants if other.one_of == plant.one_of)
                plant.rewrite(plant.built_sites, sum(rivals))
        if network.has_periods:
            return
        by_plant = any(plant.has_own_price for plant in plants)
        if by_plant or network.prices_by_plant.value:
            network.prices_by_plant.value = int(by_plant)
            for plant, point in product(plants, network.design_points):
                cost = plant.heat_price(point) * plant.heat_kw[point.name] if by_plant else 0.0
                plant.rewrite(plant.heat_cost[point.name], cost)
        write_plant_hours(network)
        if any(plant.states_co2 for plant in plants):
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

    def _declare_years(self, from_year: Any, until_year: Any) -> float:
        """Gives its last."""
        network = self.network
        first = read_year(self, "from_year", from_year, begins_a_stage=True)
        last = inf if until_year is None else read_year(self, "until_year", until_year, begins_a_stage=True)
        years = [year for year in network.stage_years if first <= year < last]
        if not years:
            raise InputError(
                f"{self.name}: until_year ends it before its first stage, in which it would give heat"
            )
        self.keep(stage_years=years)
        for situation in network.situations:
            if situation.phase.start not in years:
                self.flow_m3_per_s[situation.name].fix(0)
        return last

    def _declare_site(self, fixed_cost: Any, one_of: Any) -> None:
        self.keep(one_of=None if one_of is None else str(one_of))
        if fixed_cost is not None or one_of is not None:
            self.commitment("built")
        if one_of is not None:
            sites = self.expression("built_sites", 0.0)
            self.as_limit(self.add("one_site", pyo.Constraint(expr=sites <= 1)), ONE_OF)

    def _declare_output_limits(self, min_kw: Any, max_mwh: Any) -> None:
        if is_live(min_kw) or min_kw:
            least = self.parameter("min_kw", min_kw, NOT_NEGATIVE)
            running = self.commitment("running", by_situation=True)
            scale = pyo.value(least, exception=False) or 1.0
            self.law(
                "least_output",
                lambda s: (self.heat_kw[s.name] - least * running[s.name]) / scale >= 0,
                MIN_KW,
            )
        if max_mwh is not None:
            most = self.parameter("max_mwh", max_mwh, NOT_NEGATIVE)
            cap = self._declare_yearly_cap(most)
            if not is_variable(most):
                self.as_limit(cap, MAX_MWH)

    def _declare_yearly_cap(self, most: Any) -> Any:
        """With several phases, each one's stands at its peak."""
        network = self.network
        if len(network.phases) == 1:
            yearly_mwh = self.expression("yearly_mwh", self.kwh_in(network.phases[0]) / KWH_PER_MWH)
            return self.add("yearly_cap", pyo.Constraint(expr=yearly_mwh <= most))
        cap = self.add("yearly_cap", pyo.Constraint(network.operation))
        for situation in network.situations:
            if situation.peak:
                cap[situation.name] = self.kwh_in(situation.phase) / KWH_PER_MWH <= most
        return cap

    def _declare_co2(self, given: float | None) -> None:
        """A heat pump's is that of its electricity, unless it states more."""
        network = self.network
        factor = None if self.is_heat_pump else network.settings.co2_kg_per_kwh
        if given is not None:
            factor = self.number("co2_kg_per_kwh", given, CO2)
        self.keep(co2_kg_per_kwh=factor or 0.0, states_co2=factor is not None)
        if factor and network.has_periods:
            tonnes_per_kwh = TONNES_PER_KG * factor
            self.contribute(
                network.yearly_co2_t, lambda s: tonnes_per_kwh * network.hours_in(s) * self.heat_kw[s.name]
            )

    def _declare_heat_price(self, heat_per_kwh: Any) -> None:
        network = self.network
        makes_power = self.component("power_kw") is not None
        self.keep(has_own_price=heat_per_kwh is not None or self.is_heat_pump or makes_power)
        if not network.has_periods:
            price = None if heat_per_kwh is None else self.parameter("heat_per_kwh", heat_per_kwh)
            self.keep(_prices=dict.fromkeys(self.heat_kw, price))
            cost = self.quantity("heat_cost", lambda _: 0.0)  # until `follow_network` prices it
            self.contribute(network.production, lambda s: cost[s.name])
            return
        own = self.by_period("heat_per_kwh", {} if heat_per_kwh is None else heat_per_kwh, ANY_NUMBER)
        self.keep(_prices={s.name: own(s) for s in network.situations})
        self.contribute(network.production, lambda s: self.heat_price(s) * self.heat_kw[s.name])


if TYPE_CHECKING:
    Producer: Any  # made by the decorator
