"""A consumer's equations, in two ways: with its heat given, or with its valves as design variables."""

from typing import Any

import pyomo.environ as pyo

from . import laws
from .arguments import is_live
from .declarations import TEMPERATURE_SCALE_K, Limit, Relief, Role
from .situation import Situation
from .substation import CORNER_K, FixedDrop, Radiators

TINY = 1e-12
#: A substation whose load is a variable stays ready: at no load, it passes the water for this share of its peak.
LEAST_LOAD = 1e-4
#: What an open bypass passes at the design pressure, as a share of the design flow.
BYPASS_SHARE = 0.1
LEAST_VALVE = 1e-3
#: A thermostat's variable counts its margin in so many K, and its corner is rounded off within this.
MARGIN_UNIT_K = 100
THERMOSTAT_CORNER = 1e-4

MIN_DP = Limit("min_dp_kpa", complaint="less than min_dp_kpa", relief=Relief.pressure)
HEAT_BAND = Limit("heat_band", complaint="heat outside the tolerance", relief=Relief.setting)
WARM_RETURN = Limit(
    "warm_return", complaint="water too cold for fixed_drop_k, which a min_supply_c would prevent,"
)

ByName = dict[str | None, Any]  # an expression for each situation


class _Formulation:
    """A `relative_flow` is the flow over that at the consumer's peak and design temperatures."""

    def __init__(self, consumer: Any) -> None:
        self.consumer = consumer
        self.settings = consumer.network.settings
        self.situations = consumer.network.situations
        self.design_drop_k = consumer.substation.design_drop_k

    def heats(self, situation: Situation) -> Any:
        """1 while it takes heat, and else 0."""
        if self.consumer.load_varies(situation):
            return self.consumer.used_in(situation)
        share = self.consumer.share(situation)
        has_load = share / (share + TINY) if is_live(share) else float(share > 0)
        return self.consumer.in_use * has_load

    def above(self, temperature: Any, least: float) -> Any:
        return self.consumer.in_use * (temperature - least) / TEMPERATURE_SCALE_K

    def declare_pressure(self, relative_flow: ByName) -> ByName:
        """Gives what it needs with its valve wide open."""
        consumer = self.consumer
        needed = {
            t: consumer.in_use * laws.substation_dp(consumer.overload * flow, consumer.design_dp_kpa)
            for t, flow in relative_flow.items()
        }
        consumer.need_pressure("enough_pressure", lambda s: needed[s.name])
        if consumer.min_dp_kpa:
            consumer.need_pressure("least_pressure", lambda s: self.heats(s) * consumer.min_dp_kpa, MIN_DP)
        return needed

    def declare_warm_return(self) -> None:
        """The other laws keep the return above the room's temperature by themselves."""
        consumer = self.consumer

        def warm(situation: Situation) -> Any:
            margin = self.above(consumer.return_c[situation.name], self.settings.room_c)
            return self.heats(situation) * margin >= 0

        if isinstance(consumer.substation, FixedDrop):
            consumer.law("warm_return", warm, WARM_RETURN)


class ByDemand(_Formulation):
    """The heat is the least allowed. The state is the logarithm of the temperature drop, so the flow stays positive."""

    def declare(self) -> None:
        consumer = self.consumer
        supply = consumer.supply_c
        log_drop = consumer.variable("log_drop", laws.log(self.design_drop_k))
        drop = {s.name: pyo.exp(log_drop[s.name]) for s in self.situations}
        ready = {s.name: self._ready_for(s) for s in self.situations}
        relative_flow = {t: ready[t] * self.design_drop_k / drop[t] for t in drop}
        consumer.quantity("heat_kw", lambda s: consumer.share(s) * consumer.present(s))
        consumer.quantity(
            "flow_m3_per_s", lambda s: consumer.design_flow(consumer.present(s)) * relative_flow[s.name]
        )

        def returned(situation: Situation) -> Any:
            t = situation.name
            if consumer.load_varies(situation):
                return supply[t] - drop[t] * consumer.share(situation) / ready[t]
            return supply[t] - drop[t]

        consumer.quantity("return_c", returned)

        def cools(situation: Situation) -> Any:
            t = situation.name
            of_its_size = (ready[t] + TINY) * consumer.overload
            return self.heats(situation) * consumer.substation.mismatch(supply[t], drop[t], of_its_size) == 0

        consumer.state(log_drop, consumer.law("radiator", cools), max_step=1.0, tear=True)
        needed = self.declare_pressure(relative_flow)
        consumer.quantity(
            "valve", lambda s: (needed[s.name] / laws.magnitude(consumer.dp_kpa[s.name], 1e-9)) ** 0.5
        )
        if consumer.min_supply_c is None:
            consumer.quantity("bypass_m3_per_s", lambda _: 0.0)
        else:
            self._declare_thermostat()
        self.declare_warm_return()

    def _ready_for(self, situation: Situation) -> Any:
        """The share of the peak that it draws water for. What it does not take of that goes back to the return."""
        share = self.consumer.share(situation)
        return laws.magnitude(share, LEAST_LOAD) if self.consumer.load_varies(situation) else share

    def _declare_thermostat(self) -> None:
        """Either the bypass is shut, or the supply is at its minimum.

        One variable runs along both arms. Positive, it is the bypass's share of the design flow. Negative, it is the
        supply's margin.
        """
        consumer = self.consumer
        opening = consumer.variable("bypass_opening", 0.01)
        design_flow = consumer.design_flow(consumer.connected_kw)

        def holds(situation: Situation) -> Any:
            t = situation.name
            margin = MARGIN_UNIT_K * laws.positive_part(-opening[t], THERMOSTAT_CORNER)
            return consumer.used_in(situation) * (consumer.supply_c[t] - consumer.min_supply_c - margin) == 0

        def passed(situation: Situation) -> Any:
            share = laws.positive_part(opening[situation.name], THERMOSTAT_CORNER)
            return consumer.there(situation.phase) * design_flow * share

        consumer.quantity("bypass_m3_per_s", passed)
        consumer.state(opening, consumer.law("thermostat", holds), max_step=1.0, tear=True)


class ByValve(_Formulation):
    """The paper's own. The states are logarithms too: with either free in sign, Newton finds negative heat."""

    def declare(self) -> None:
        consumer = self.consumer
        valve = consumer.variable("valve", 1.0, (LEAST_VALVE, 1), Role.valve)
        bypass = consumer.variable("bypass_valve", 0.0, (0, 1), Role.bypass)
        log_flow = consumer.variable("log_flow", 0.0)
        relative_flow = {s.name: pyo.exp(log_flow[s.name]) for s in self.situations}
        design_flow = consumer.design_flow(consumer.connected_kw)
        flow = consumer.quantity("flow_m3_per_s", lambda s: design_flow * relative_flow[s.name])
        needed = self.declare_pressure(relative_flow)

        def throttles(situation: Situation) -> Any:
            t = situation.name
            return consumer.in_use * valve[t] ** 2 * consumer.dp_kpa[t] == needed[t]

        consumer.state(log_flow, consumer.law("throttling", throttles), max_step=1.0)
        sized_flow = consumer.design_flow(consumer.connected_kw / consumer.overload)
        per_kpa = BYPASS_SHARE * sized_flow / consumer.design_dp_kpa
        consumer.quantity("bypass_m3_per_s", lambda s: per_kpa * (bypass[s.name] * consumer.dp_kpa[s.name]))

        if isinstance(consumer.substation, Radiators):
            drop = self._declare_radiators(relative_flow)
        else:
            drop = {t: consumer.substation.smooth_drop_at(consumer.supply_c[t]) for t in relative_flow}
        consumer.quantity("return_c", lambda s: consumer.supply_c[s.name] - drop[s.name])
        consumer.quantity(
            "heat_kw", lambda s: laws.heat_per_volume(self.settings) * flow[s.name] * drop[s.name]
        )
        self._declare_band(relative_flow, drop)
        if consumer.min_supply_c is not None:
            consumer.law(
                "warm_supply", lambda s: self.above(consumer.supply_c[s.name], consumer.min_supply_c) >= 0
            )
        self.declare_warm_return()

    def _declare_band(self, relative_flow: ByName, drop: ByName) -> None:
        """Equation 14."""
        consumer = self.consumer
        tolerance = self.settings.heat_tolerance

        def band(situation: Situation) -> Any:
            t = situation.name
            of_demand = relative_flow[t] * drop[t] / (consumer.load(situation) * self.design_drop_k)
            return 1 - tolerance, 1 + consumer.in_use * (of_demand - 1), 1 + tolerance

        consumer.law("heat_band", band, HEAT_BAND)

    def _declare_radiators(self, relative_flow: ByName) -> ByName:
        """The drop at a given flow. With w = ln((supply − room) / (return − room)), it is w times the mean excess."""
        consumer = self.consumer
        log_cooling = consumer.variable("log_cooling", 0.0)
        cooling = {t: pyo.exp(log_cooling[t]) for t in relative_flow}
        excess = {
            t: laws.positive_part(consumer.supply_c[t] - self.settings.room_c, CORNER_K) for t in cooling
        }
        drop = {t: excess[t] * (1 - pyo.exp(-cooling[t])) for t in cooling}

        def cools(situation: Situation) -> Any:
            t = situation.name
            share = relative_flow[t] * drop[t] / self.design_drop_k
            mean_excess = consumer.substation.mean_excess(share * consumer.overload)
            return consumer.in_use * pyo.log(drop[t] / (cooling[t] * mean_excess)) == 0

        consumer.state(log_cooling, consumer.law("radiator", cools), max_step=1.0)
        return drop
