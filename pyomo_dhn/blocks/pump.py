"""A booster station on an arc."""

from math import isclose
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from ..case import InputError
from ..case.rules import EFFICIENCY, NOT_NEGATIVE, POSITIVE
from ..engine.evaluate import evaluate
from . import laws
from .appearance import PUMP
from .arc import ArcData
from .declarations import PRESSURE_SCALE_KPA, Like, Limit, Relief, Role
from .element import ElementData
from .node import AT_BOILING
from .payments import SHARES, buy, read_upkeep

#: A rating that is this close to the highest power is that same figure, and is shown as such.
ROUNDING = 1e-12
MAX_PRESSURE = Limit("max_pressure_behind_pump_kpa", "kPa", AT_BOILING, Relief.route)
LIQUID_RETURN = Limit("liquid_behind_pump", complaint="the return boils", relief=Relief.pressure)
SUCTION = Limit("suction", complaint="no pressure difference is left", relief=Relief.pressure)
RATING = Limit("pump_rating", complaint="more power than rated_kw", relief=Relief.pressure)


@declare_custom_block(name="Pump", rule="build")
class PumpData(ElementData):
    """Raises the pressure difference along ``arc`` in the direction of flow, by at most ``max_lift_kpa``.

    It stands where the water enters the arc, with half of its lift in the supply line and half in the return::

        dp_kpa downstream = dp_kpa upstream + installed · lift_kpa − the loss in both pipes
        power_kw = lift_kpa · |flow| / efficiency
        presence  lift_kpa ≤ max_lift_kpa · installed
        suction   dp_kpa upstream ≥ 0
        rating    power_kw ≤ rated_kw
        cost = fixed_cost · installed + cost_per_kw · rated_kw

    ``efficiency`` defaults to the network's ``pump_efficiency``. With heights, ``pressure_limit`` and
    ``liquid_return`` hold behind it as at a node. Simultaneity stretches its running cost, as a plant's.
    ``lifetime_years``, ``maintenance_share`` and ``grant_share`` are as on a producer.

    ==================  ====  ========================================================================
    ``lift_kpa``        kPa   a design variable in each period and outage
    ``installed``             a binary variable if it is ``optional``, and else whether the arc is built
    ``flow_m3_per_s``   m³/s  never negative
    ``power_kw``        kW    electric
    ``rated_kw``        kW    the most in any period; only with ``cost_per_kw``
    ``cost``                  part of the network's ``capacity``
    ==================  ====  ========================================================================
    """

    noun = "pump"
    tiles = False  # it changes its arc
    appearance = PUMP
    arc: Any

    def declare(
        self,
        arc: Any = None,
        max_lift_kpa: Any = None,
        efficiency: Any = None,
        fixed_cost: Any = 0.0,
        cost_per_kw: Any = None,
        optional: bool = False,
        lifetime_years: int | None = None,
        maintenance_share: Any = None,
        grant_share: Any = None,
    ) -> None:
        self.stand_in(arc)
        most = self.parameter("max_lift_kpa", max_lift_kpa, POSITIVE, may_vary=False)
        if efficiency is None:
            efficiency = self.add("efficiency", pyo.Expression(expr=self.network.pump_efficiency))
        else:
            efficiency = self.parameter("efficiency", efficiency, EFFICIENCY)
        optional = self.switch("optional", optional)
        installed = self.choice("installed") if optional else self.expression("installed", arc.built)
        lift = self.variable("lift_kpa", 0.0, (0, most), Role.lift, PRESSURE_SCALE_KPA)
        if optional:
            self.only_if(installed, lift, most)
        sign = {t: laws.direction(arc.flow_m3_per_s[t]) for t in lift}
        self.contribute(arc.boosted(), lambda s: installed * lift[s.name] * sign[s.name])
        self._declare_pressures(sign)

        flow = self.quantity("flow_m3_per_s", lambda s: sign[s.name] * arc.flow_m3_per_s[s.name])
        self.quantity("power_kw", lambda s: lift[s.name] * flow[s.name] / efficiency)
        stretch = self.pumping_stretch()
        self.pay_for_pumping(lambda s: stretch[s.name] * lift[s.name] * flow[s.name], efficiency)
        cost = self.parameter("fixed_cost", fixed_cost, NOT_NEGATIVE) * installed
        if cost_per_kw is not None:
            rated = self._declare_rating(sign, efficiency)
            cost = cost + self.parameter("cost_per_kw", cost_per_kw, NOT_NEGATIVE) * rated
        upkeep = read_upkeep(self, lifetime_years, maintenance_share, grant_share)
        buy(self, self.network.capacity, self.expression("cost", cost), upkeep, self.network.stage_years[0])

    def _declare_rating(self, sign: dict[Any, Any], efficiency: Any) -> Any:
        rated = self.add("rated_kw", pyo.Var(initialize=0.0, bounds=(0, None)))
        self.describe(rated, Role.capacity, Like.pumping)

        def needed_kw(t: str | None) -> Any:
            return self.lift_kpa[t] * sign[t] * self.arc.rated_flow(t) / efficiency

        self.law("rating", lambda s: needed_kw(s.name) - rated <= 0, RATING)
        return rated

    def _declare_pressures(self, sign: dict[Any, Any]) -> None:
        start, end = self.nodes

        def upstream(name: str, t: str | None) -> Any:
            return 0.5 * ((1 + sign[t]) * start.component(name)[t] + (1 - sign[t]) * end.component(name)[t])

        self.law("suction", lambda s: upstream("dp_kpa", s.name) / PRESSURE_SCALE_KPA >= 0, SUCTION)
        if not (start.has_pressures and end.has_pressures):
            return
        filled = {t: start.filled[t] * end.filled[t] for t in sign}
        half_lift = {t: 0.5 * self.installed * self.lift_kpa[t] * sign[t] ** 2 for t in sign}

        def return_margin(t: str | None) -> Any:
            return start.above_boiling(upstream("return_kpa", t) - half_lift[t], upstream("return_c", t))

        def supply_kpa(t: str | None) -> Any:
            return upstream("supply_kpa", t) + half_lift[t]

        self.law("liquid_return", lambda s: filled[s.name] * return_margin(s.name) >= 0, LIQUID_RETURN)
        most = self.network.component("max_pressure_kpa")
        if most is not None:
            self.law("pressure_limit", lambda s: filled[s.name] * supply_kpa(s.name) <= most, MAX_PRESSURE)

    @property
    def unchanged(self) -> bool:
        """Bounds need prices that are known."""
        return super().unchanged and not self.has_variable("efficiency", "fixed_cost", "cost_per_kw", *SHARES)

    @classmethod
    def follow_network(cls, network: Any) -> None:
        free = set(map(id, network.elements(ArcData)))
        for pump in network.elements(PumpData):
            if id(pump.arc) not in free:
                raise InputError(f"{pump.name}: its arc {pump.arc.name} is not active, or has another pump")
            free.remove(id(pump.arc))

    def design_row(self) -> dict[str, Any]:
        """Its row in the results, with elements in place of their ids."""
        highest_kw = float(evaluate(self.power_kw.values()).max())
        rated = self.component("rated_kw")
        is_rated_higher = rated is not None and not isclose(rated.value, highest_kw, rel_tol=ROUNDING)
        return {
            "arc": self.arc,
            "installed": round(pyo.value(self.installed)),
            "rated_kw": rated.value if is_rated_higher else highest_kw,
            "cost": pyo.value(self.cost),
        }

    def operation_row(self, t: str | None) -> dict[str, Any]:
        return {name: self.component(name)[t] for name in ("lift_kpa", "flow_m3_per_s", "power_kw")}


if TYPE_CHECKING:
    Pump: Any  # made by the decorator
