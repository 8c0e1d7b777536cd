"""A building: its load, its substation and what it pays."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import declare_custom_block
from pyomo.network import Port

from ..case import InputError
from ..case.rules import HEAT_KW, NO_COOLING, NOT_NEGATIVE, POSITIVE, RADIATOR_EXPONENT, TARIFFS, WATER_C
from ..case.settings import UNSET_SUPPLY_C
from . import laws
from .alternative import ALTERNATIVE, declare_alternative
from .arguments import is_live, is_variable
from .declarations import Role
from .drawer import Draw, DrawerData
from .formulations import LEAST_LOAD, TINY, ByDemand, ByValve
from .payments import read_year
from .period_set import PeriodSet
from .phase import Phase
from .roster import Roster
from .situation import Situation
from .substation import FixedDrop, FixedReturn, Radiators, Substation
from .tariffs import declare_connection, declare_payments, ramps

#: A variable load is at most this multiple of the peak.
MOST_LOAD = 2
#: Where a variable load starts if nothing says.
USUAL_KW = 100.0
USUAL_DROP_K = 20.0
#: The arguments that shape its equations. Each defaults to the setting of its name.
_RULES = {
    "design_supply_c": WATER_C,
    "design_return_c": WATER_C,
    "design_dp_kpa": POSITIVE,
    "radiator_exponent": RADIATOR_EXPONENT,
    "fixed_return_c": WATER_C,
    "fixed_drop_k": POSITIVE,
    "min_supply_c": WATER_C,
    "min_dp_kpa": NOT_NEGATIVE,
}
_FIXED_LAWS = ("fixed_return_c", "fixed_drop_k")


@declare_custom_block(name="Consumer", rule="build")
class ConsumerData(DrawerData):
    """A building on ``node`` that needs ``peak_kw``.

    ``design_supply_c``, ``design_return_c``, ``design_dp_kpa`` and ``radiator_exponent`` default to the
    network's settings, and give ξ and ζ by equation 29. Equations 7 to 11 and 14::

        heat_kw = ρ·cp · flow · (supply_c − return_c)
        radiator          heat_kw = ξ · LMTD(supply_c, return_c, room_c) ^ n
        enough_pressure   dp_kpa ≥ ζ · flow²,  with  valve = sqrt(ζ · flow² / dp_kpa)
        least_pressure    dp_kpa ≥ min_dp_kpa

    ``fixed_return_c`` or ``fixed_drop_k`` takes the radiator's place. With ``min_supply_c``, the bypass
    opens just far enough to keep the supply that warm. ``load_kw`` maps periods to loads, in place of their
    share of the peak. Either may be a variable. ``port`` and ``water_port`` are as on a producer. An ``optional``
    consumer has the variable ``connected``, which the solver chooses by its ``connection_cost`` and by what it pays:
    ``revenue_per_kwh``, and each year a ``standing_charge`` and a ``capacity_charge_per_kw`` of its peak.
    Its substation costs ``connection_cost_per_kw`` of its peak besides. A ``dropped`` consumer is never connected.

    Radiators and valve are sized for ``peak_kw``. `fix_pipes` and `simulate` keep them as a design had them, and
    ``overload`` is then ``peak_kw`` over the load that they were sized for.

    It is connected in ``from_year``, and takes heat from the next. ``absent_in`` lists the scenarios without it.
    On its own it would cost ``alternative_cost``, from ``alternative_per_kwh``, ``alternative_cost_per_kw`` and
    ``alternative_co2_kg_per_kwh``.

    With simultaneity, the solver sets ``drawing``, its share of its load at the joint peak. ``dwellings`` counts
    its taps.

    In the demand formulation ``heat_kw`` is the least that the tolerance allows. In the valve formulation
    ``valve`` and ``bypass_valve`` are variables, and ``heat_band`` holds the heat within the tolerance.

    ===================  ====  ======================================
    ``heat_kw``          kW
    ``flow_m3_per_s``    m³/s  through the heating system
    ``bypass_m3_per_s``  m³/s
    ``supply_c``         °C
    ``return_c``         °C    as the water leaves the heating system
    ``dp_kpa``           kPa
    ``valve``                  α, from 0 (shut) to 1 (wide open)
    ===================  ====  ======================================
    """

    noun = "consumer"
    _first_attributes = {"substation_kw": None, "designed_kw": None, "_peak_expression": None}
    substation: Substation
    demand: Any  # the parameter or variable that holds its peak
    #: 1, unless it is not connected or has no load. Then the substation's equations hold whatever the water does.
    in_use: Any
    connected_kw: Any
    from_year: Any
    phases: list[Phase]  # those in which it is there
    varies: bool  # whether any of its loads is a variable
    #: The loads that the substation was sized for: as `fix_pipes` has pinned it, and in the last solve.
    substation_kw: float | None
    designed_kw: float | None
    _peak_expression: Any  # that `demand` follows
    _own_kw: dict[str | None, Any]
    _varying: list[Any]  # the situations in which its load's share of the peak is a variable
    _loads: dict[str | None, Any]  # over the peak, without an outage's share

    def declare(
        self,
        node: Any = None,
        peak_kw: Any = None,
        design_supply_c: float | None = None,
        design_return_c: float | None = None,
        design_dp_kpa: float | None = None,
        radiator_exponent: float | None = None,
        fixed_return_c: float | None = None,
        fixed_drop_k: float | None = None,
        min_supply_c: float | None = None,
        load_kw: Any = None,
        optional: bool = False,
        connection_cost: Any = None,
        revenue_per_kwh: Any = None,
        full_load_hours: float | None = None,
        min_dp_kpa: float | None = None,
        dwellings: float = 0,
        standing_charge: Any = None,
        capacity_charge_per_kw: Any = None,
        from_year: int = 0,
        absent_in: Any = None,
        alternative_per_kwh: Any = None,
        alternative_cost_per_kw: Any = None,
        alternative_co2_kg_per_kwh: Any = None,
        connection_cost_per_kw: Any = None,
        dropped: bool = False,
    ) -> None:
        self.attach(node=node)
        self._read_phases(from_year, absent_in)
        self._read_design_point(
            design_supply_c=design_supply_c,
            design_return_c=design_return_c,
            design_dp_kpa=design_dp_kpa,
            radiator_exponent=radiator_exponent,
            fixed_return_c=fixed_return_c,
            fixed_drop_k=fixed_drop_k,
            min_supply_c=min_supply_c,
            min_dp_kpa=min_dp_kpa,
        )
        self.keep(dwellings=self.number("dwellings", dwellings, NOT_NEGATIVE))
        if full_load_hours is not None:
            full_load_hours = self.number("full_load_hours", full_load_hours, NOT_NEGATIVE)
        self.keep(full_load_hours=full_load_hours)

        peak = self._declare_peak(peak_kw)
        connected = self.choice("connected") if optional or dropped else 1
        self.keep(dropped=self.switch("dropped", dropped))
        if dropped:
            self.connected.fix(0)
        self.keep(demand=peak, in_use=connected * (peak / (peak + TINY)), connected_kw=connected * peak)
        self.add("overload", pyo.Param(initialize=1.0, mutable=True, within=pyo.Reals))
        self._declare_loads(load_kw)
        if self.network.settings.simultaneity != "none":
            self.variable("drawing", 1.0, role=Role.layout)
        declare_connection(self, connection_cost, connection_cost_per_kw)
        declare_payments(self, (revenue_per_kwh, standing_charge, capacity_charge_per_kw))
        declare_alternative(self, (alternative_per_kwh, alternative_cost_per_kw, alternative_co2_kg_per_kwh))
        self._declare_water()

    @property
    def has_radiators(self) -> bool:
        return isinstance(self.substation, Radiators)

    @property
    def unchanged(self) -> bool:
        """Proofs and bounds need loads and prices that are known."""
        return (
            super().unchanged
            and not self.varies
            and not self.has_variable("connection_cost", "connection_cost_per_kw", *TARIFFS, *ALTERNATIVE)
        )

    @property
    def yearly_hours(self) -> Any:
        """The heat in a year, over ``peak_kw``. It is that of the last stage, as the mean over the futures."""
        return sum(
            self.network.chance(phase) * self.hours_in(phase) for phase in self.phases if phase.is_last
        )

    def hours_in(self, phase: Phase) -> Any:
        """The same in one phase."""
        network = self.network
        if network.has_periods:
            return sum(self.share(s) * s.weight for s in network.situations if s.phase is phase)
        hours = network.full_load_hours if self.full_load_hours is None else self.full_load_hours
        return phase.load_factor * self.there(phase) * hours

    def there(self, phase: Phase) -> Any:
        """0 before its year and in a future without it, and else 1."""
        return self.network.counts(phase) if phase in self.phases else 0.0

    def used_in(self, situation: Situation) -> Any:
        return self.in_use * self.there(situation.phase)

    def load(self, situation: Situation) -> Any:
        """The demand over ``peak_kw``."""
        return situation.share * self.there(situation.phase) * self._loads[situation.name]

    def share(self, situation: Situation) -> Any:
        """The least heat allowed, over ``peak_kw``."""
        return self.load(situation) * (1 - self.network.settings.heat_tolerance)

    def present(self, situation: Situation) -> Any:
        """The peak that draws water: none if it is not connected, and with simultaneity a share."""
        drawing = self.component("drawing")
        kw = self.there(situation.phase) * self.connected_kw
        return kw if drawing is None else drawing[situation.name] * kw

    def design_flow(self, peak_kw: Any) -> Any:
        return peak_kw / (laws.heat_per_volume(self.network.settings) * self.substation.design_drop_k)

    def draw(self) -> Draw:
        by_valve = self.network.formulation == "valve"
        return Draw(
            peak_kw=self.demand,
            loads=[self._present_load(situation) for situation in self.network.situations],
            substation=self.substation,
            overload=self.overload.value,
            design_dp_kpa=self.design_dp_kpa,
            min_dp_kpa=self.min_dp_kpa,
            kept_warm_c=self.min_supply_c,
            dwellings=self.dwellings,
            connected=self.component("connected"),
            drawing=self.component("drawing"),
            flow_state=self.component("log_flow" if by_valve else "log_drop"),
            other_state=self.component("log_cooling" if by_valve else "bypass_opening"),
            valve=self.valve if by_valve else None,
            bypass=self.component("bypass_valve"),
            from_year=self.from_year,
            absent=frozenset(
                k for k, s in enumerate(self.network.situations) if not pyo.value(self.there(s.phase))
            ),
        )

    def _present_load(self, situation: Situation) -> Any:
        load = pyo.value(self.load(situation))
        return (
            max(load, LEAST_LOAD * pyo.value(self.there(situation.phase)))
            if self.load_varies(situation)
            else load
        )

    def load_varies(self, situation: Situation) -> bool:
        return situation.name in self._varying

    def derived(self) -> Iterator[tuple[Any, Any]]:
        if self._peak_expression is not None:
            yield self.demand, self._peak_expression
        if self._sized_kw:
            yield self.overload, self.demand / self._sized_kw
        for t, kw in self._own_kw.items():
            if self.demand.value:
                yield self._loads[t], kw / self.demand

    @property
    def _sized_kw(self) -> Any:
        """What the substation is sized for, unless that is the present peak."""
        sized_kw = self.substation_kw or (self.designed_kw if self.network.simulating else None)
        return sized_kw if self.demand.value and not self.varies else None

    def follow_arguments(self) -> None:
        if self._peak_expression is not None and not is_variable(self.demand):
            self.demand.value = pyo.value(self._peak_expression)
        peak = self.demand.value
        if not peak >= 0:
            raise InputError(f"{self.name}: {HEAT_KW.fault('peak_kw', peak)}")
        self.overload.value = peak / self._sized_kw if self._sized_kw else 1.0
        for t, kw in self._own_kw.items():
            if not peak and not is_variable(self.demand) and (is_variable(kw) or pyo.value(kw)):
                raise InputError(f"{self.name}: load_kw needs a peak_kw above 0, which sizes the substation")
            if t not in self._varying:
                self._loads[t].value = pyo.value(kw) / (peak or 1)

    @classmethod
    def follow_network(cls, network: Any) -> None:
        if network.is_timed:
            network.set_ramps(ramps(network, network.roster(ConsumerData)))

    def _read_phases(self, from_year: Any, absent_in: Any) -> None:
        network = self.network
        year = read_year(self, "from_year", from_year, begins_a_stage=False)
        absent = set(map(str, [absent_in] if isinstance(absent_in, str) else absent_in or ()))
        if unknown := absent - {phase.scenario for phase in network.phases}:
            raise InputError(
                f"{self.name}: absent_in names the scenario {min(unknown)!r}, which the network lacks"
            )
        there = [phase for phase in network.phases if phase.scenario not in absent and year < phase.end]
        self.keep(from_year=np.maximum(year, network.stage_years[0]), phases=there)

    def _read_design_point(self, **given: float | None) -> None:
        """One with a law of its own takes none from the settings."""
        own_law = any(given[name] is not None for name in (*_FIXED_LAWS, "design_return_c"))
        for name, rule in _RULES.items():
            if given[name] is not None:
                self.keep(**{name: self.number(name, given[name], rule)})
            elif own_law and name in _FIXED_LAWS:
                self.keep(**{name: None})
            else:
                self.keep(**{name: getattr(self.network.settings, name)})
        # A fixed return above a design supply that nobody chose moves that up.
        unchosen = given["design_supply_c"] is None and self.design_supply_c == UNSET_SUPPLY_C
        if unchosen and self.fixed_return_c is not None and self.fixed_return_c >= UNSET_SUPPLY_C:
            self.keep(design_supply_c=self.fixed_return_c + USUAL_DROP_K)
        self.keep(substation=self._chosen_substation())

    def _chosen_substation(self) -> Substation:
        room = self.network.settings.room_c
        if self.fixed_return_c is not None and self.fixed_drop_k is not None:
            raise InputError(f"{self.name}: give fixed_return_c or fixed_drop_k, not both")
        if self.fixed_drop_k is not None:
            return FixedDrop(drop_k=self.fixed_drop_k, room_c=room, design_return_c=self.design_return_c)
        if self.fixed_return_c is not None:
            if not room < self.fixed_return_c < self.design_supply_c:
                cooling = f"; {NO_COOLING}" if self.fixed_return_c <= room else ""
                raise InputError(
                    f"{self.name}: fixed_return_c must lie between room_c and design_supply_c{cooling}"
                )
            return FixedReturn(return_c=self.fixed_return_c, design_supply_c=self.design_supply_c)
        if not self.design_supply_c > self.design_return_c > room:
            cooling = f"; {NO_COOLING}" if self.design_supply_c <= room else ""
            raise InputError(f"{self.name}: design_supply_c > design_return_c > room_c must hold{cooling}")
        return Radiators(
            room_c=room,
            design_supply_c=self.design_supply_c,
            design_return_c=self.design_return_c,
            exponent=self.radiator_exponent,
        )

    def _declare_peak(self, given: Any) -> Any:
        """A parameter or a variable, so that the solver has one column for it."""
        if is_variable(given):
            low, high = compute_bounds_on_expr(given)
            start = (
                pyo.value(given, exception=False) or high or low or USUAL_KW
            )  # the first pipes are sized by it
            peak = self.add("peak_kw", pyo.Var(initialize=start, bounds=(0, None)))
            self.keep(_peak_expression=given)
            self.add("peak_follows", pyo.Constraint(expr=peak == given))
            return peak
        if is_live(given) and not given.is_parameter_type():
            self.keep(_peak_expression=given)
            given = pyo.value(given)
        return self.parameter("peak_kw", given, HEAT_KW)

    def _declare_loads(self, load_kw: Any) -> None:
        situations = self.network.situations
        own_in = self.period_values("load_kw", load_kw, HEAT_KW)
        own_kw = {s.name: own_in(s) for s in situations if own_in(s) is not None}
        self.keep(_own_kw=own_kw, _loads={s.name: s.load for s in situations})
        self.keep(varies=any(map(is_variable, (self.demand, *own_kw.values()))))
        self.keep(_varying=[t for t, kw in own_kw.items() if self._share_varies(kw)])
        if self._varying:
            shares = self._declare_varying_shares()
            self._loads |= {t: shares[t] for t in self._varying}
        if len(self._varying) < len(own_kw):
            shares = self._declare_given_shares()
            self._loads |= {t: shares[t] for t in own_kw if t not in self._varying}
        self.follow_arguments()

    def _share_varies(self, kw: Any) -> bool:
        return is_variable(kw) or (is_variable(self.demand) and (is_live(kw) or kw > 0))

    def _declare_given_shares(self) -> Any:
        shares = pyo.Param(self.network.operation, initialize=1.0, mutable=True, within=pyo.Reals)
        return self.add("given_share" if self._varying else "load_share", shares)

    def _declare_varying_shares(self) -> Any:
        index = self.network.operation
        if None not in self._varying:
            index = PeriodSet([s for s in self.network.situations if self.load_varies(s)])
        shares = self.add("load_share", pyo.Var(index, initialize=1.0, bounds=(0, MOST_LOAD)))

        def follows(situation: Situation) -> Any:
            if situation.name not in self._varying:
                return pyo.Constraint.Skip
            return shares[situation.name] * self.demand == self._own_kw[situation.name]

        self.law("load_follows", follows)
        return shares

    def _declare_water(self) -> None:
        self.quantity("supply_c", lambda s: self.node.supply_c[s.name])
        self.quantity("dp_kpa", lambda s: self.node.dp_kpa[s.name])
        formulation = ByDemand if self.network.formulation == "demand" else ByValve
        formulation(self).declare()
        water = {"flow_m3_per_s": self.flow_m3_per_s, "supply_c": self.supply_c, "return_c": self.return_c}
        self.add("port", Port(initialize={"heat_kw": self.heat_kw}))
        self.add("water_port", Port(initialize=water))
        self.draw_water(self.flow_m3_per_s, self.return_c, self.heat_kw, self.bypass_m3_per_s)


def connected_consumers(network: Any) -> Roster:
    consumers = network.roster(ConsumerData)
    return consumers.only(consumers.values(lambda consumer: consumer.connected_kw) > 0)


if TYPE_CHECKING:
    Consumer: Any  # made by the decorator
