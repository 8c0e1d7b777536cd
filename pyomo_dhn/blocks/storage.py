"""A tank of hot water between the supply and the return line."""

from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from ..case import InputError
from ..case.rules import FRACTION, HOTTEST_C, NOT_NEGATIVE, POSITIVE
from . import laws
from .appearance import STORAGE
from .declarations import TEMPERATURE_SCALE_K, Like, Limit, Relief, Role
from .element import ElementData
from .feeder import MOST_FLOW, FeederData
from .node import NOMINAL
from .payments import buy, read_upkeep, read_year
from .situation import DAY_H, Situation, days

BALANCE = Limit("tank_balance", complaint="the tank does not end its day as it began", relief=Relief.plants)
ROOM = Limit("tank_room", complaint="more heat than the tank holds", relief=Relief.plants)
LAYERS = Limit(
    "tank_layers", complaint="water at other temperatures than it was stored at", relief=Relief.setting
)
#: A tank with less than this, in m³, is not there.
NO_VOLUME = 1e-6


@declare_custom_block(name="Storage", rule="build")
class StorageData(ElementData):
    """A tank on ``node``, with hot water above cold. It shifts heat between the periods of one ``day``.

    To charge, it takes water from the supply and gives its cold water to the return. To discharge, it takes water
    from the return and pumps its hot water into the supply. Each layer is at the mean of what enters it in the day::

        charging   charge_kw = ρ·cp · charge_m3_per_s · (node.supply_c − cold_c)
                   outlet.heat_kw = ρ·cp · outlet.flow_m3_per_s · (hot_c − node.return_c)
                   heat_kw = outlet.heat_kw − charge_kw
        balance    stored_kwh = stored_kwh before · (1 − loss_per_day)^(step_h / 24) − heat_kw · step_h
        room       stored_kwh ≤ ρ·cp · volume_m3 · (hot_c − cold_c) / 3600
        hot_layer  Σ step_h · charge_m3_per_s · (node.supply_c − hot_c) = 0
        cold_layer Σ step_h · outlet.flow_m3_per_s · (node.return_c − cold_c) = 0
        cost = fixed_cost · installed + cost_per_m3 · volume_m3

    It is idle in outages, in periods without a day, and before its ``from_year``.
    ``lifetime_years``, ``maintenance_share`` and ``grant_share`` are as on a producer.

    ======================  ====  ===================================================
    ``volume_m3``           m³    at most ``max_m3``. Fix it for a tank that exists.
    ``installed``                 binary
    ``heat_kw``             kW    positive when it feeds
    ``stored_kwh``          kWh   at the end of the period
    ``hot_c``, ``cold_c``   °C    by day
    ``outlet``                    with a plant's water and head
    ``cost``                      part of the network's ``capacity``
    ======================  ====  ===================================================
    """

    noun = "storage"
    tiles = False  # it has an element inside
    appearance = STORAGE
    build_year: int

    def declare(
        self,
        node: Any = None,
        max_m3: Any = None,
        fixed_cost: Any = 0.0,
        cost_per_m3: Any = 0.0,
        loss_per_day: Any = 0.0,
        from_year: int = 0,
        lifetime_years: int | None = None,
        maintenance_share: Any = None,
        grant_share: Any = None,
    ) -> None:
        self.attach(node=node)
        settings = self.network.settings
        if self.network.formulation == "valve":
            raise InputError(
                f"{self.name}: a tank cannot be combined with the paper's valves, which have no periods"
            )
        first = read_year(self, "from_year", from_year, begins_a_stage=True)
        self.keep(build_year=max(int(first), self.network.stage_years[0]))
        day = self.add("day", pyo.Set(initialize=list(days(self.network.situations))))
        for name, start in (("hot_c", settings.design_supply_c), ("cold_c", settings.design_return_c)):
            layer = self.add(name, pyo.Var(day, initialize=start))
            self.describe(layer, Role.control, TEMPERATURE_SCALE_K)
        self.add("outlet", TankOutlet(node=node))
        self._declare_charging()
        self._declare_size(max_m3, fixed_cost, cost_per_m3)
        upkeep = read_upkeep(self, lifetime_years, maintenance_share, grant_share)
        buy(self, self.network.capacity, self.cost, upkeep, self.build_year)
        self._declare_content(self.parameter("loss_per_day", loss_per_day, FRACTION, may_vary=False))
        self._declare_layers()

    def _declare_charging(self) -> None:
        network = self.network
        node = self.nodes[0]
        flow = self.variable("charge_m3_per_s", 0.0, (0, None), Role.charge, Like.flow)
        heat = self.variable("charge_kw", 0.0)

        def cold_c(situation: Situation) -> Any:
            return network.settings.design_return_c if situation.day is None else self.cold_c[situation.day]

        def charging(situation: Situation) -> Any:
            t = situation.name
            return heat[t] == laws.heat_per_volume(network.settings) * flow[t] * (
                node.supply_c[t] - cold_c(situation)
            )

        self.state(heat, self.law("charging", charging))
        self.contribute(node.net_inflow, lambda s: -flow[s.name])
        self.contribute(node.return_inflow, lambda s: flow[s.name] * (cold_c(s) - node.return_c[s.name]))
        self.contribute(network.heat_loss_kw, lambda s: -heat[s.name])
        self.quantity("heat_kw", lambda s: self.outlet.heat_kw[s.name] - heat[s.name])
        for situation in network.situations:
            if situation.day is None or situation.phase.start < self.build_year:
                flow[situation.name].fix(0)
                self.outlet.flow_m3_per_s[situation.name].fix(0)

    def _declare_size(self, max_m3: Any, fixed_cost: Any, cost_per_m3: Any) -> None:
        most = None if max_m3 is None else self.parameter("max_m3", max_m3, POSITIVE, may_vary=False)
        volume = self.add("volume_m3", pyo.Var(initialize=0.0, bounds=(0, most)))
        self.describe(volume, Role.capacity, Like.volume)
        installed = self.describe(
            self.add("installed", pyo.Var(initialize=1, within=pyo.Binary)), Role.commitment
        )
        self.only_if(installed, self.charge_m3_per_s, MOST_FLOW, "charge_if_installed")
        self.only_if(installed, self.outlet.flow_m3_per_s, MOST_FLOW, "discharge_if_installed")
        cost = self.parameter("fixed_cost", fixed_cost, NOT_NEGATIVE) * installed
        cost = cost + self.parameter("cost_per_m3", cost_per_m3, NOT_NEGATIVE) * volume
        self.expression("cost", cost)

    def _declare_content(self, loss_per_day: Any) -> None:
        settings = self.network.settings
        stored = self.variable("stored_kwh", 0.0, (0, None), Role.content, Like.content)
        before = {
            situation.name: day[k - 1].name
            for day in days(self.network.situations).values()
            for k, situation in enumerate(day)
        }
        for t in stored:
            if t not in before:
                stored[t].fix(0)

        def balance(situation: Situation) -> Any:
            t = situation.name
            if situation.step_h is None:
                return pyo.Constraint.Skip
            kept = (1 - loss_per_day) ** (situation.step_h / DAY_H)
            return stored[t] - kept * stored[before[t]] + situation.step_h * self.heat_kw[t] == 0

        def room(situation: Situation) -> Any:
            if situation.day is None:
                return pyo.Constraint.Skip
            full = laws.tank_kwh(
                self.volume_m3, self.hot_c[situation.day], self.cold_c[situation.day], settings
            )
            return stored[situation.name] - full <= 0

        self.law("balance", balance, BALANCE)
        self.law("room", room, ROOM)

    def _declare_layers(self) -> None:
        """Each law is in kWh, and stands at the first period of its day."""
        node = self.nodes[0]
        by_first = {day[0].name: day for day in days(self.network.situations).values()}
        heat_per_volume = laws.heat_per_volume(self.network.settings)

        def declare(name: str, flow: Any, entering_c: Any, layer_c: Any) -> None:
            def mixing(first: Situation) -> Any:
                if first.name not in by_first:
                    return pyo.Constraint.Skip
                terms = (
                    s.step_h * flow[s.name] * (entering_c[s.name] - layer_c[s.day])
                    for s in by_first[first.name]
                )
                return sum(heat_per_volume * term for term in terms) == 0

            self.law(name, mixing, LAYERS)

        declare("hot_layer", self.charge_m3_per_s, node.supply_c, self.hot_c)
        declare("cold_layer", self.outlet.flow_m3_per_s, node.return_c, self.cold_c)

    @property
    def yearly_loss_mwh(self) -> float:
        """What it takes in a year, less what it feeds."""
        network = self.network
        kwh = (
            network.reported(s.phase) * (s.hours or 0.0) * self.heat_kw[s.name] for s in network.situations
        )
        return 0.0 - 1e-3 * sum(map(pyo.value, kwh))

    def design_row(self) -> dict[str, Any]:
        """Its row in the results, with its node in place of the id."""
        return {
            "node": self.nodes[0],
            "installed": int(self.volume_m3.value > NO_VOLUME),
            "volume_m3": self.volume_m3.value,
            "loss_mwh": self.yearly_loss_mwh,
            "cost": pyo.value(self.cost),
        }

    def operation_row(self, t: str | None) -> dict[str, Any]:
        """The flow has the sign of the heat. The layers have no temperature on a day on which it is idle."""
        situations = self.network.situations
        day = next(situation.day for situation in situations if situation.name == t)
        is_used = any(self.charge_m3_per_s[s.name].value > 0 for s in situations if s.day == day)
        return {
            "heat_kw": self.heat_kw[t],
            "stored_kwh": self.stored_kwh[t],
            "flow_m3_per_s": self.outlet.flow_m3_per_s[t] - self.charge_m3_per_s[t],
            "hot_c": self.hot_c[day] if is_used else float("nan"),
            "cold_c": self.cold_c[day] if is_used else float("nan"),
            "head_kpa": self.outlet.head_kpa[t],
        }


@declare_custom_block(name="TankOutlet", rule="build")
class TankOutletData(FeederData):
    """The side of a tank that discharges. Its heat was paid for when it was made."""

    @property
    def listed_as(self) -> Any:
        return self.parent_block()

    def declare(self, node: Any = None) -> None:
        self.attach(node=node)
        tank = self.listed_as
        self.keep(tank=tank)
        idle_c = self.network.settings.design_supply_c
        supply = self.variable("supply_c", idle_c)

        def from_the_top(situation: Situation) -> Any:
            return supply[situation.name] == (idle_c if situation.day is None else tank.hot_c[situation.day])

        self.state(supply, self.law("top", from_the_top), NOMINAL)
        self.feed_water(max_kw=None)

    def hottest_c(self, t: str | None) -> float:
        """The search narrows this to the hottest water of the plants that can fill it."""
        return HOTTEST_C


if TYPE_CHECKING:
    Storage: Any  # made by the decorator
    TankOutlet: Any = None
