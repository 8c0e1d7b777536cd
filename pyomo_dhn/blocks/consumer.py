"""A building's substation: a heating system behind a valve, and a bypass."""

from math import log
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import declare_custom_block
from pyomo.network import Port

from ..case import InputError
from ..case.rules import HEAT_KW, NO_COOLING, NOT_NEGATIVE, POSITIVE, RADIATOR_EXPONENT, TARIFFS, WATER_C
from ..case.settings import UNSET_SUPPLY_C
from . import laws
from .arguments import is_live, is_variable
from .element import ElementData
from .situation import Situation
from .tariffs import declare_payments

#: What an open bypass passes at the design pressure, as a share of the design flow.
BYPASS_SHARE = 0.1
#: The unit of a consumer's pressure margin, in kPa. It sets the margin's weight in the aggregate.
MARGIN_KPA = 100.0
LEAST_VALVE = 1e-3
#: A variable load stays above this share of the peak, since the substation's equations need some flow.
LEAST_LOAD = 1e-4
USUAL_DROP_K = 20.0
_TINY = 1e-12


def _guess(kw: Any) -> float:
    """Where a variable load starts. The search takes its first flows from it."""
    low, high = compute_bounds_on_expr(kw)
    return pyo.value(kw, exception=False) or high or low or 100.0


@declare_custom_block(name="Consumer", rule="build")
class ConsumerData(ElementData):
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

    Radiators and valve are sized for ``peak_kw``. `fix_pipes` and `simulate` keep them as a design had them, and
    ``overload`` is then ``peak_kw`` over the load that they were sized for.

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
    ) -> None:
        self.attach(node=node)
        settings = self.network.settings
        if fixed_return_c is None and fixed_drop_k is None and design_return_c is None:
            fixed_return_c, fixed_drop_k = settings.fixed_return_c, settings.fixed_drop_k
        for name, given, rule in (
            ("design_supply_c", design_supply_c, WATER_C),
            ("design_return_c", design_return_c, WATER_C),
            ("design_dp_kpa", design_dp_kpa, POSITIVE),
            ("radiator_exponent", radiator_exponent, RADIATOR_EXPONENT),
            ("fixed_return_c", fixed_return_c, WATER_C),
            ("fixed_drop_k", fixed_drop_k, POSITIVE),
            ("min_supply_c", min_supply_c, WATER_C),
            ("min_dp_kpa", min_dp_kpa, NOT_NEGATIVE),
            ("dwellings", dwellings, NOT_NEGATIVE),
        ):
            default = None if name.startswith("fixed") else getattr(settings, name, None)
            self.keep(**{name: default if given is None else self.number(name, given, rule)})
        self._settle_design_point(states_supply=design_supply_c is not None)
        peak = self._declare_peak(peak_kw)
        self.add("overload", pyo.Param(initialize=1.0, mutable=True, within=pyo.Reals))
        self.keep(substation_kw=None, designed_kw=None)
        # One, except without any load: then the substation's equations hold whatever the water does.
        connected = self.add("connected", pyo.Var(initialize=1, within=pyo.Binary)) if optional else 1
        self.keep(demand=peak, in_use=connected * (peak / (peak + _TINY)), connected_kw=connected * peak)

        self._declare_loads(load_kw)
        if settings.simultaneity != "none":
            self.variable("drawing", 1.0)
        tariffs = revenue_per_kwh, standing_charge, capacity_charge_per_kw
        if full_load_hours is not None:
            full_load_hours = self.number("full_load_hours", full_load_hours, NOT_NEGATIVE)
        self.keep(full_load_hours=full_load_hours)
        declare_payments(self, connection_cost, tariffs)

        self.quantity("supply_c", lambda s: node.supply_c[s.name])
        self.quantity("dp_kpa", lambda s: node.dp_kpa[s.name])
        if self.network.formulation == "demand":
            self._declare_by_demand()
        else:
            self._declare_by_valve()
        if fixed_drop_k is not None:
            self.law(
                "warm_return",
                lambda s: self._heats(s) * self._above(self.return_c[s.name], settings.room_c) >= 0,
            )

        flow, bypass = self.flow_m3_per_s, self.bypass_m3_per_s
        self.add("port", Port(initialize={"heat_kw": self.heat_kw}))
        water = {"flow_m3_per_s": flow, "supply_c": self.supply_c, "return_c": self.return_c}
        self.add("water_port", Port(initialize=water))
        self.contribute(node.net_inflow, lambda s: -flow[s.name] - bypass[s.name])
        self.contribute(
            node.return_inflow,
            lambda s: (
                flow[s.name] * (self.return_c[s.name] - node.return_c[s.name])
                + bypass[s.name].expr * (node.supply_c[s.name] - node.return_c[s.name])
            ),
        )
        self.contribute(self.network.heat_loss_kw, lambda s: -self.heat_kw[s.name])

    @property
    def node(self) -> Any:
        return self.nodes[0]

    @property
    def has_radiators(self) -> bool:
        return self.fixed_return_c is None and self.fixed_drop_k is None

    def _settle_design_point(self, states_supply: bool) -> None:
        """A fixed return above a design supply that nobody chose moves that up, by the usual drop."""
        room = self.network.settings.room_c
        if self.has_radiators and not self.design_supply_c > self.design_return_c > room:
            cooling = f"; {NO_COOLING}" if self.design_supply_c <= room else ""
            raise InputError(f"{self.name}: design_supply_c > design_return_c > room_c must hold{cooling}")
        if self.fixed_return_c is None:
            return
        if self.fixed_drop_k is not None:
            raise InputError(f"{self.name}: give fixed_return_c or fixed_drop_k, not both")
        if not states_supply and self.fixed_return_c >= self.design_supply_c == UNSET_SUPPLY_C:
            self.keep(design_supply_c=self.fixed_return_c + USUAL_DROP_K)
        if not room < self.fixed_return_c < self.design_supply_c:
            cooling = f"; {NO_COOLING}" if self.fixed_return_c <= room else ""
            raise InputError(
                f"{self.name}: fixed_return_c must lie between room_c and design_supply_c{cooling}"
            )

    @property
    def design_drop_k(self) -> float:
        if self.fixed_return_c is not None:
            return self.design_supply_c - self.fixed_return_c
        return self.fixed_drop_k or self.design_supply_c - self.design_return_c

    def _declare_peak(self, given: Any) -> Any:
        """A parameter or a variable, so that the solver has one column for it."""
        self.keep(_peak=None)
        if is_variable(given):
            peak = self.add("peak_kw", pyo.Var(initialize=_guess(given), bounds=(0, None)))
            self.add("peak_follows", pyo.Constraint(expr=peak == given))
            return peak
        if is_live(given) and not given.is_parameter_type():
            self.keep(_peak=given)
            given = pyo.value(given)
        return self.parameter("peak_kw", given, HEAT_KW)

    def _declare_loads(self, load_kw: Any) -> None:
        own, situations = self.period_values("load_kw", load_kw, HEAT_KW), self.network.situations
        self.keep(
            _own_kw={s.name: own(s) for s in situations if own(s) is not None},
            _loads={s.name: s.load for s in situations},
        )
        self.keep(varies=any(map(is_variable, (self.demand, *self._own_kw.values()))))
        if self._own_kw and self.varies:
            shares = self.add(
                "load_share",
                pyo.Var(
                    list(self._own_kw) if situations[0].name else self.network.operation,
                    initialize=1.0,
                    bounds=(LEAST_LOAD, 2),
                ),
            )
            self.law(
                "load_follows",
                lambda s: (
                    shares[s.name] * self.demand == own(s) if s.name in self._own_kw else pyo.Constraint.Skip
                ),
            )
        elif self._own_kw:
            shares = self.add(
                "load_share",
                pyo.Param(self.network.operation, initialize=1.0, mutable=True, within=pyo.Reals),
            )
        self._loads |= {name: shares[name] for name in self._own_kw}
        self.follow_arguments()

    def follow_arguments(self) -> None:
        if self._peak is not None:
            self.demand.value = pyo.value(self._peak)
        if not self.demand.value >= 0:
            raise InputError(f"{self.name}: {HEAT_KW.fault('peak_kw', self.demand.value)}")
        sized_kw = self.substation_kw or (self.designed_kw if self.network.simulating else None)
        self.overload.value = (
            self.demand.value / sized_kw if sized_kw and self.demand.value and not self.varies else 1.0
        )
        for name, kw in self._own_kw.items():
            if not self.demand.value and (is_variable(kw) or pyo.value(kw)):
                raise InputError(f"{self.name}: load_kw needs a peak_kw above 0, which sizes the substation")
            if not self.varies:
                self._loads[name].value = pyo.value(kw) / (self.demand.value or 1)

    @property
    def unchanged(self) -> bool:
        """Proofs and bounds need loads and prices that are known."""
        prices = (p for name in ("connection_cost", *TARIFFS) for p in vars(self).get(name, {}).values())
        return super().unchanged and not self.varies and not any(map(is_variable, prices))

    def load(self, situation: Situation) -> Any:
        """The demand over ``peak_kw``."""
        return situation.share * self._loads[situation.name]

    def share(self, situation: Situation) -> Any:
        """The least heat allowed, over ``peak_kw``."""
        return self.load(situation) * (1 - self.network.settings.heat_tolerance)

    def present(self, situation: Situation) -> Any:
        """The peak that draws water: none if it is not connected, and with simultaneity a share."""
        return self._drawing(situation) * self.connected_kw

    def _drawing(self, situation: Situation) -> Any:
        return self.drawing[situation.name] if "drawing" in vars(self) else 1

    @property
    def yearly_hours(self) -> Any:
        """The heat in a year, over ``peak_kw``."""
        network = self.network
        if network.has_periods:
            return sum(self.share(s) * (s.hours or 0.0) for s in network.situations)
        return network.full_load_hours if self.full_load_hours is None else self.full_load_hours

    def mean_excess(self, share: Any) -> Any:
        """Of its radiators over the room, when they give this share of ``peak_kw``."""
        if not self.has_radiators:
            return 1.0
        design = laws.log_mean_excess(
            self.design_supply_c, self.design_return_c, self.network.settings.room_c
        )
        return laws.radiator_mean_excess(share * self.overload, design, self.radiator_exponent)

    def coldest_supply_c(self, situation: Situation) -> float:
        """Water has to be warmer than this, however much of it flows."""
        room = self.network.settings.room_c
        if self.fixed_drop_k is not None:
            coldest = room + self.fixed_drop_k
        else:
            coldest = self.fixed_return_c or room + pyo.value(self.mean_excess(self.share(situation)))
        return max(coldest, self.min_supply_c or coldest)

    def coldest_mean_c(self, situation: Situation) -> float:
        """A floor on the mean of supply and return. An arithmetic mean is never below the logarithmic one."""
        room = self.network.settings.room_c
        if self.fixed_drop_k is not None:
            return room + self.fixed_drop_k / 2
        return self.fixed_return_c or room + pyo.value(self.mean_excess(self.share(situation)))

    def design_flow(self, peak_kw: Any) -> Any:
        return peak_kw / (laws.heat_per_volume(self.network.settings) * self.design_drop_k)

    def _above(self, temperature: Any, least: float) -> Any:
        return self.in_use * (temperature - least) / 10

    def _heats(self, situation: Situation) -> Any:
        share = self.share(situation)
        return self.in_use * (share / (share + _TINY) if is_live(share) else float(share > 0))

    def _declare_pressure(self, relative_flow: dict[Any, Any]) -> dict[Any, Any]:
        needed = {
            t: self.in_use * laws.substation_dp(self.overload * q, self.design_dp_kpa)
            for t, q in relative_flow.items()
        }
        self.law("enough_pressure", lambda s: (self.dp_kpa[s.name] - needed[s.name]) / MARGIN_KPA >= 0)
        if least := self.min_dp_kpa:
            self.law(
                "least_pressure", lambda s: (self.dp_kpa[s.name] - self._heats(s) * least) / MARGIN_KPA >= 0
            )
        return needed

    def _declare_by_demand(self) -> None:
        """The state is the logarithm of the temperature drop, so the flow stays positive."""
        settings, situations, supply = self.network.settings, self.network.situations, self.supply_c
        state = self.variable("log_drop", log(self.design_drop_k))
        drop = {s.name: pyo.exp(state[s.name]) for s in situations}
        relative_flow = {s.name: self.share(s) * self.design_drop_k / drop[s.name] for s in situations}
        self.quantity("heat_kw", lambda s: self.share(s) * self.present(s))
        self.quantity("flow_m3_per_s", lambda s: self.design_flow(self.present(s)) * relative_flow[s.name])
        back = self.quantity("return_c", lambda s: supply[s.name] - drop[s.name])

        def mismatch(s: Situation) -> Any:
            if self.fixed_drop_k is not None:
                return drop[s.name] - self.fixed_drop_k
            if self.fixed_return_c is not None:
                return back[s.name] - self.fixed_return_c
            needed = laws.radiator_supply_excess(drop[s.name], self.mean_excess(self.share(s) + _TINY))
            return supply[s.name] - settings.room_c - needed

        radiator = self.law("radiator", lambda s: self._heats(s) * mismatch(s) == 0)
        self.state(state, radiator, max_step=1.0, tear=True)
        needed = self._declare_pressure(relative_flow)
        self.quantity("valve", lambda s: (needed[s.name] / laws.magnitude(self.dp_kpa[s.name], 1e-9)) ** 0.5)

        if self.min_supply_c is None:
            self.quantity("bypass_m3_per_s", lambda _: 0.0)
            return
        # One variable runs along both arms of "the bypass is shut, or the supply is at its minimum":
        # positive, it is the bypass's share of the design flow; negative, the margin in units of 100 K.
        opening = self.variable("bypass_opening", 0.01)
        self.quantity(
            "bypass_m3_per_s",
            lambda s: self.design_flow(self.connected_kw) * laws.positive_part(opening[s.name], 1e-4),
        )
        margin = {s.name: 100 * laws.positive_part(-opening[s.name], 1e-4) for s in situations}
        thermostat = self.law(
            "thermostat", lambda s: self.in_use * (supply[s.name] - self.min_supply_c - margin[s.name]) == 0
        )
        self.state(opening, thermostat, max_step=1.0, tear=True)

    def _declare_by_valve(self) -> None:
        """The states are logarithms too: with either free in sign, Newton finds negative heat."""
        settings, situations = self.network.settings, self.network.situations
        valve, bypass = (
            self.variable("valve", 1.0, (LEAST_VALVE, 1)),
            self.variable("bypass_valve", 0.0, (0, 1)),
        )
        log_flow = self.variable("log_flow", 0.0)
        relative_flow = {s.name: pyo.exp(log_flow[s.name]) for s in situations}
        flow = self.quantity(
            "flow_m3_per_s", lambda s: self.design_flow(self.connected_kw) * relative_flow[s.name]
        )
        needed = self._declare_pressure(relative_flow)
        throttling = self.law(
            "throttling", lambda s: self.in_use * valve[s.name] ** 2 * self.dp_kpa[s.name] == needed[s.name]
        )
        self.state(log_flow, throttling, max_step=1.0)
        opening = BYPASS_SHARE * self.design_flow(self.connected_kw / self.overload) / self.design_dp_kpa
        self.quantity("bypass_m3_per_s", lambda s: opening * (bypass[s.name] * self.dp_kpa[s.name]))

        drop = self._declare_cooling(relative_flow)
        self.quantity("return_c", lambda s: self.supply_c[s.name] - drop[s.name])
        self.quantity("heat_kw", lambda s: laws.heat_per_volume(settings) * flow[s.name] * drop[s.name])
        share = {
            s.name: relative_flow[s.name] * drop[s.name] / (self.load(s) * self.design_drop_k)
            for s in situations
        }
        tolerance = settings.heat_tolerance
        self.law("heat_band", lambda s: (1 - tolerance, 1 + self.in_use * (share[s.name] - 1), 1 + tolerance))
        if self.min_supply_c is not None:
            self.law("warm_supply", lambda s: self._above(self.supply_c[s.name], self.min_supply_c) >= 0)

    def _declare_cooling(self, relative_flow: dict[Any, Any]) -> dict[Any, Any]:
        """The temperature drop at a given flow."""
        if self.fixed_drop_k is not None:
            return dict.fromkeys(relative_flow, self.fixed_drop_k)
        floor = self.fixed_return_c or self.network.settings.room_c
        excess = {t: laws.positive_part(self.supply_c[t] - floor, 1e-3) for t in relative_flow}
        if self.fixed_return_c is not None:
            return excess
        # w = ln((supply − room) / (return − room)), so that the drop is w times the mean excess.
        state = self.variable("log_cooling", 0.0)
        cooling = {t: pyo.exp(state[t]) for t in relative_flow}
        drop = {t: excess[t] * (1 - pyo.exp(-cooling[t])) for t in relative_flow}

        def mismatch(s: Situation) -> Any:
            share = relative_flow[s.name] * drop[s.name] / self.design_drop_k
            return pyo.log(drop[s.name] / (cooling[s.name] * self.mean_excess(share)))

        radiator = self.law("radiator", lambda s: self.in_use * mismatch(s) == 0)
        self.state(state, radiator, max_step=1.0)
        return drop


if TYPE_CHECKING:
    Consumer: Any  # made by the decorator
