"""A station that heats one network's water with another's, and keeps their pressures apart."""

from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block
from pyomo.core.expr import identify_variables

from ..case import InputError
from ..case.rules import HOTTEST_C, NOT_NEGATIVE, WATER_C
from . import laws
from .appearance import HEAT_EXCHANGER
from .arguments import is_variable
from .declarations import PRESSURE_SCALE_KPA, Limit, Relief, Role
from .drawer import Draw, DrawerData
from .element import ElementData
from .feeder import FeederData
from .network import networks
from .node import NodeData
from .payments import Upkeep, buy, own_part, read_upkeep
from .situation import Situation
from .substation import FixedReturn
from .zones import Zone, Zones

#: Rounds off the corner where the secondary reaches its set temperature, in K.
CORNER_K = 1e-3
#: Guesses for the search: the least drop on the primary side, and the load that stands for water kept warm.
LEAST_DROP_K = 20
WARMING_LOAD = 1e-3
ONE_WAY = Limit("one_way", complaint="a primary colder than the secondary's return", relief=Relief.plants)


@declare_custom_block(name="HeatExchanger", rule="build")
class HeatExchangerData(ElementData):
    """Draws heat from ``primary_node`` and feeds it into ``secondary_node``, in counterflow.

    The nodes are in two networks, or in two zones of one: parts that no candidate arc joins. It may be declared
    anywhere in the model. Each side has its own static pressure. With p for the primary and s for the secondary::

        approach   supply_s = min(supply_c, supply_p − approach_k)
                   return_p = return_s + approach_k
        balance    ρ·cp · flow_p · (supply_p − return_p) = ρ·cp · flow_s · (supply_s − return_s) = heat_kw
        dp_kpa of the primary ≥ pressure_loss_kpa, while water flows
        cost = fixed_cost + cost_per_kw · the most heat_kw in any period

    Without ``supply_c`` the secondary follows the primary. Its own pump pays for ``pressure_loss_kpa`` beside its
    head. ``supply_c`` and ``max_kw`` may each be a mapping from period to value.
    ``lifetime_years``, ``maintenance_share`` and ``grant_share`` are as on a producer.

    ==============  ====  ==========================================================================
    ``heat_kw``     kW
    ``cost``              part of the secondary network's ``capacity``
    ``primary``           with ``flow_m3_per_s``, ``supply_c``, ``return_c`` and ``dp_kpa``
    ``secondary``         with a plant's water and head, ``max_kw`` and its capacity's cost
    ``static_kpa``  kPa   of the secondary zone at a height of 0; only in one network with heights
    ==============  ====  ==========================================================================
    """

    noun = "heat_exchanger"
    tiles = False  # it has elements inside
    appearance = HEAT_EXCHANGER
    primary_node: Any
    approach: Any
    upkeep: Upkeep
    pressure_loss_kpa: float
    set_c: dict[str | None, Any]  # the secondary's wanted temperature, or None

    def home(self, arguments: dict[str, Any]) -> Any:
        """Only until `declare` knows the secondary's."""
        return super().home(arguments) or next(iter(networks(self.model())), None)

    def declare(
        self,
        primary_node: Any = None,
        secondary_node: Any = None,
        supply_c: Any = None,
        approach_k: Any = 3.0,
        pressure_loss_kpa: float = 50.0,
        max_kw: Any = None,
        fixed_cost: Any = 0.0,
        cost_per_kw: Any = None,
        lifetime_years: int | None = None,
        maintenance_share: Any = None,
        grant_share: Any = None,
    ) -> None:
        self._check(primary_node, secondary_node)
        self.keep(network=secondary_node.network)
        self.attach(secondary_node=secondary_node)
        self.keep(
            primary_node=primary_node,
            approach=self.parameter("approach_k", approach_k, NOT_NEGATIVE),
            pressure_loss_kpa=self.number("pressure_loss_kpa", pressure_loss_kpa, NOT_NEGATIVE),
        )
        wanted = self.by_period("supply_c", {} if supply_c is None else supply_c, WATER_C)
        self.keep(set_c={s.name: wanted(s) for s in self.network.situations})
        self.keep(upkeep=read_upkeep(self, lifetime_years, maintenance_share, grant_share))
        self.add("secondary", Outlet(node=secondary_node, max_kw=max_kw, capacity_cost_per_kw=cost_per_kw))
        self.add("primary", Intake(node=primary_node))
        self.primary.keep(passes_to=self.secondary)
        self.secondary.keep(source=self.primary)
        self.quantity("heat_kw", lambda s: self.secondary.heat_kw[s.name])
        cost = self.parameter("fixed_cost", fixed_cost, NOT_NEGATIVE)
        buy(self, self.network.capacity, cost, self.upkeep, self.network.stage_years[0])
        if cost_per_kw is not None:
            cost = cost + self.secondary.capacity_cost_per_kw[None] * self.secondary.installed_kw
        self.expression("cost", cost)
        if primary_node.network is self.network and secondary_node.component("filled") is not None:
            self.variable("static_kpa", 0.0, role=Role.static_pressure, scale=PRESSURE_SCALE_KPA)

    def _check(self, primary: Any, secondary: Any) -> None:
        if not (isinstance(primary, NodeData) and isinstance(secondary, NodeData)) or primary is secondary:
            raise InputError(f"{self.name}: primary_node and secondary_node must be two different Nodes")
        both = primary.network, secondary.network
        if len({tuple((s.name, s.hours, s.phase) for s in network.situations) for network in both}) > 1:
            raise InputError(
                f"{self.name}: its two networks need the same periods and outages, stages and scenarios"
            )
        if any(network.formulation == "valve" for network in both):
            raise InputError(f"{self.name}: a heat exchanger cannot be combined with the paper's valves")

    def follow_arguments(self) -> None:
        if not self.primary_node.network.active:
            raise InputError(f"{self.name} is active, but {self.primary_node.network.name} is not")

    def least_cost(self) -> float:
        """Its fixed cost. That of its size is its outlet's."""
        return own_part(self, *self.network.cost_terms.values())

    @property
    def unchanged(self) -> bool:
        return super().unchanged and not self.has_variable("fixed_cost", "approach_k")

    def surplus_k(self, t: str | None) -> Any:
        """How much hotter the primary is than the set temperature needs."""
        if self.set_c[t] is None:
            return 0.0
        return laws.positive_part(self.primary_node.supply_c[t] - self.approach - self.set_c[t], CORNER_K)

    @classmethod
    def follow_network(cls, network: Any) -> None:
        """Each secondary zone stands on the static pressure of the first exchanger that feeds it."""
        zones = Zones()
        nodes = network.roster(NodeData)
        for node, present in zip(nodes, nodes.each(lambda node: node.static_level), strict=True):
            owners = (feeder.listed_as for feeder in zones.of(node).feeders)
            levels = (owner.static_kpa for owner in owners if owner.component("static_kpa") is not None)
            level = next(levels, network.component("static_kpa"))
            if present is not None and present is not level:
                node.stand_on(level)

    def design_row(self) -> dict[str, Any]:
        """Its row in the results, with elements in place of their ids."""
        return {
            "primary_node": self.primary_node,
            "secondary_node": self.nodes[0],
            "rated_kw": max(pyo.value(heat) for heat in self.heat_kw.values()),
            "cost": pyo.value(self.cost),
            "pressure_loss_kpa": self.pressure_loss_kpa,
        }

    def operation_row(self, t: str | None) -> dict[str, Any]:
        row = {"heat_kw": self.heat_kw[t]}
        for side, pressure in (("primary", "dp_kpa"), ("secondary", "head_kpa")):
            for name in ("flow_m3_per_s", "supply_c", "return_c", pressure):
                row[f"{side}_{name}"] = self.component(side).component(name)[t]
        if (gauge := self.nodes[0].component("return_kpa")) is not None:
            row["secondary_pressurization_kpa"] = gauge[t]
        return row


@declare_custom_block(name="Outlet", rule="build")
class OutletData(FeederData):
    """The secondary side. Its temperature is a state, and its heat is paid for upstream."""

    #: What feeds the primary's zone.
    upstream: list[Any]

    def home(self, arguments: dict[str, Any]) -> Any:
        return arguments["node"].network

    @property
    def listed_as(self) -> Any:
        return self.parent_block()

    def declare(self, node: Any = None, max_kw: Any = None, capacity_cost_per_kw: Any = None) -> None:
        self.attach(node=node)
        self.keep(upstream=[])
        exchanger = self.listed_as
        supply = self.variable("supply_c", self.network.settings.design_supply_c)

        def approaches(situation: Situation) -> Any:
            t = situation.name
            return supply[t] == exchanger.primary_node.supply_c[t] - exchanger.approach - exchanger.surplus_k(
                t
            )

        self.state(supply, self.law("approach", approaches), nominal=100.0)
        self.feed_water(max_kw)
        self.law("one_way", lambda s: self.heat_kw[s.name] >= 0, ONE_WAY)
        stretch = self.component("stretch")

        def own_loss_kw(situation: Situation) -> Any:
            kw = exchanger.pressure_loss_kpa * self.flow_m3_per_s[situation.name]
            return kw if stretch is None else stretch[situation.name] * kw

        self.pay_for_pumping(own_loss_kw, self.network.pump_efficiency)
        self.pay_for_capacity(capacity_cost_per_kw, exchanger.upkeep, self.network.stage_years)

    def set_point(self, t: str | None) -> Any:
        given = self.listed_as.set_c[t]
        variables = list(identify_variables(given, include_fixed=False)) if is_variable(given) else []
        if len(variables) == 1 and variables[0].has_lb() and variables[0].has_ub():
            return variables[0]
        return None

    def hottest_c(self, t: str | None) -> float:
        exchanger = self.listed_as
        approach = 0.0 if is_variable(exchanger.approach) else pyo.value(exchanger.approach)
        hottest = max((feeder.hottest_c(t) for feeder in self.upstream), default=HOTTEST_C) - approach
        wanted = exchanger.set_c[t]
        return hottest if wanted is None or is_variable(wanted) else min(hottest, pyo.value(wanted))


@declare_custom_block(name="Intake", rule="build")
class IntakeData(DrawerData):
    """The primary side. Its flow follows the secondary's, so what it tells the search is an estimate."""

    _estimate: Draw

    def home(self, arguments: dict[str, Any]) -> Any:
        return arguments["node"].network

    @property
    def listed_as(self) -> Any:
        return self.parent_block()

    def declare(self, node: Any = None) -> None:
        self.attach(node=node)
        exchanger = self.listed_as
        outlet = exchanger.secondary
        self.parameter("expected_kw", 0.0)
        ratio = self.variable("flow_ratio", 0.7)

        def balance(situation: Situation) -> Any:
            """Solved for the ratio of the flows. Where the primary has no surplus, that is 1."""
            t = situation.name
            if exchanger.set_c[t] is None:
                return ratio[t] == 1
            rise = laws.positive_part(exchanger.set_c[t] - outlet.return_c[t], CORNER_K)
            return ratio[t] == rise / (rise + exchanger.surplus_k(t))

        self.state(ratio, self.law("balance", balance), max_step=0.3, tear=True)
        water = laws.heat_per_volume(outlet.network.settings) / laws.heat_per_volume(self.network.settings)
        flow = self.quantity("flow_m3_per_s", lambda s: water * ratio[s.name] * outlet.flow_m3_per_s[s.name])
        back = self.quantity("return_c", lambda s: outlet.return_c[s.name] + exchanger.approach)
        self.quantity("supply_c", lambda s: node.supply_c[s.name])
        self.quantity("dp_kpa", lambda s: node.dp_kpa[s.name])
        self.need_pressure(
            "enough_pressure", lambda s: exchanger.pressure_loss_kpa * laws.flowing(flow[s.name])
        )
        self.draw_water(flow, back, outlet.heat_kw)

    def draw(self) -> Draw:
        return self._estimate

    def follow_arguments(self) -> None:
        exchanger = self.listed_as
        if not exchanger.network.active:
            raise InputError(f"{exchanger.name} is active, but {exchanger.network.name} is not")

    @classmethod
    def follow_network(cls, network: Any) -> None:
        zones = Zones()
        for intake in network.elements(IntakeData):
            intake._estimate_anew(zones, ())

    def _estimate_anew(self, zones: Zones, passed: tuple[Zone, ...]) -> None:
        """`passed` are the zones that the heat has come through. The exchangers further on are estimated first."""
        own = zones.of(self.node)
        fed = zones.of(self.passes_to.node)
        if any(fed is zone for zone in (*passed, own)):
            raise InputError(
                f"{self.listed_as.name}: its secondary zone leads back to its primary node, by candidate arcs or other "
                "exchangers. Remove or forbid every arc between the two zones"
            )
        for drawer in fed.drawers:
            if isinstance(drawer, IntakeData):
                drawer._estimate_anew(zones, (*passed, own))
        self.passes_to.keep(upstream=own.feeders)
        self.keep(_estimate=self._share_of([drawer.draw() for drawer in fed.drawers], len(fed.feeders)))

    def _share_of(self, draws: list[Draw], feeders: int) -> Draw:
        """The load of the secondary zone, shared evenly among what feeds it."""
        exchanger = self.listed_as
        settings = self.network.settings

        def zone_kw(k: int) -> float:
            loads = (max(draw.loads[k], WARMING_LOAD if draw.is_kept_warm(k) else 0.0) for draw in draws)
            return sum(load * draw.peak_kw.value for load, draw in zip(loads, draws, strict=True))

        expected = [zone_kw(k) / feeders for k in range(len(self.network.situations))]
        self.expected_kw.value = max(expected)
        returns = [draw.substation.design_return_c for draw in draws] or [settings.design_return_c]
        back = sum(returns) / len(returns) + pyo.value(exchanger.approach)
        return Draw(
            peak_kw=self.expected_kw,
            loads=[kw / (max(expected) or 1) for kw in expected],
            substation=FixedReturn(back, design_supply_c=max(settings.design_supply_c, back + LEAST_DROP_K)),
            min_dp_kpa=exchanger.pressure_loss_kpa,
            from_year=min((draw.from_year for draw in draws), default=0),
        )


if TYPE_CHECKING:
    HeatExchanger: Any  # made by the decorator
    Intake: Any = None
    Outlet: Any = None
