"""A station that heats one network's water with another's, and keeps their pressures apart."""

from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block
from pyomo.core.expr import identify_variables

from ..case import InputError
from ..case.rules import HOTTEST_C, NOT_NEGATIVE, WATER_C
from . import laws
from .arguments import is_variable
from .consumer import MARGIN_KPA, ConsumerData
from .element import ElementData
from .network import networks
from .node import NodeData
from .producer import ProducerData
from .situation import Situation
from .zones import Zones

#: Rounds off the corner where the secondary reaches its set temperature, in K.
CORNER_K = 1e-3


@declare_custom_block(name="HeatExchanger", rule="build")
class HeatExchangerData(ElementData):
    """A consumer on ``primary_node`` and a producer on ``secondary_node``, in counterflow.

    The nodes are in two networks, or in two zones of one: parts that no candidate arc joins. It may be declared
    anywhere in the model. Each side has its own static pressure. With p for the primary and s for the secondary::

        approach   supply_s = min(supply_c, supply_p − approach_k)
                   return_p = return_s + approach_k
        balance    ρ·cp · flow_p · (supply_p − return_p) = ρ·cp · flow_s · (supply_s − return_s) = heat_kw
        dp_kpa of the primary ≥ pressure_loss_kpa, while water flows
        cost = fixed_cost + cost_per_kw · the most heat_kw in any period

    Without ``supply_c`` the secondary follows the primary. Its own pump pays for ``pressure_loss_kpa`` beside its
    head. ``supply_c`` and ``max_kw`` may each be a mapping from period to value.

    ==============  ====  ==========================================================================
    ``heat_kw``     kW
    ``cost``              part of the secondary network's ``capacity``
    ``primary``           with ``flow_m3_per_s``, ``supply_c``, ``return_c`` and ``dp_kpa``
    ``secondary``         a producer, which has ``max_kw`` and ``capacity_cost_per_kw``
    ``static_kpa``  kPa   of the secondary zone at a height of 0; only in one network with heights
    ==============  ====  ==========================================================================
    """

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
        self.add("secondary", Outlet(node=secondary_node, max_kw=max_kw, capacity_cost_per_kw=cost_per_kw))
        self.add("primary", Intake(node=primary_node))
        self.quantity("heat_kw", lambda s: self.secondary.heat_kw[s.name])
        cost = self.parameter("fixed_cost", fixed_cost, NOT_NEGATIVE)
        self.entries.append((self.network.capacity, cost))
        if cost_per_kw is not None:
            cost = cost + self.secondary.capacity_cost_per_kw[None] * self.secondary.installed_kw
        self.expression("cost", cost)
        if primary_node.network is self.network and secondary_node.component("filled") is not None:
            self.variable("static_kpa", 0.0)

    def _check(self, primary: Any, secondary: Any) -> None:
        if not (isinstance(primary, NodeData) and isinstance(secondary, NodeData)) or primary is secondary:
            raise InputError(f"{self.name}: primary_node and secondary_node must be two different Nodes")
        both = primary.network, secondary.network
        if len({tuple((s.name, s.hours) for s in network.situations) for network in both}) > 1:
            raise InputError(f"{self.name}: its two networks need the same periods and outages")
        if any(network.formulation == "valve" or network.settings.rates_pipes for network in both):
            raise InputError(
                f"{self.name}: a heat exchanger cannot be combined with simultaneity, hot water or the paper's valves"
            )

    def follow_arguments(self) -> None:
        if not self.primary_node.network.active:
            raise InputError(f"{self.name} is active, but {self.primary_node.network.name} is not")

    def surplus_k(self, t: str | None) -> Any:
        """How much hotter the primary is than the set temperature needs."""
        if self.set_c[t] is None:
            return 0.0
        return laws.positive_part(self.primary_node.supply_c[t] - self.approach - self.set_c[t], CORNER_K)

    @classmethod
    def follow_network(cls, network: Any) -> None:
        """Each secondary zone stands on the static pressure of the first exchanger that feeds it."""
        zones = Zones()
        for node in network.elements(NodeData):
            owners = (plant.parent_block() for plant in zones.of(node).producers if plant.is_side)
            levels = (owner.static_kpa for owner in owners if owner.component("static_kpa") is not None)
            node.stand_on(next(levels, network.component("static_kpa")))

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
class OutletData(ProducerData):
    """The secondary side: a producer whose temperature is a state, and whose heat is paid for upstream."""

    is_side = True

    def home(self, arguments: dict[str, Any]) -> Any:
        return arguments["node"].network

    def _declare_supply(self, given: Any, least: Any, most: Any) -> Any:
        owner = self.parent_block()
        self.keep(_supply={}, sources=[])
        supply, hot = (
            self.variable("supply_c", self.network.settings.design_supply_c),
            owner.primary_node.supply_c,
        )
        law = self.law(
            "approach", lambda s: supply[s.name] == hot[s.name] - owner.approach - owner.surplus_k(s.name)
        )
        self.state(supply, law, 100.0)
        return supply

    def _declare_co2(self, given: float | None) -> None:
        pass

    def _declare_heat_price(self, heat_per_kwh: Any) -> None:
        loss = self.parent_block().pressure_loss_kpa
        self.pay_for_pumping(lambda s: loss * self.flow_m3_per_s[s.name], self.network.pump_efficiency)

    def set_point(self, t: str | None) -> Any:
        """The variable that its temperature is set by, or None."""
        given = self.parent_block().set_c[t]
        variables = list(identify_variables(given, include_fixed=False)) if is_variable(given) else []
        return (
            variables[0] if len(variables) == 1 and variables[0].has_lb() and variables[0].has_ub() else None
        )

    def hottest_c(self, t: str | None) -> float:
        owner = self.parent_block()
        approach = 0.0 if is_variable(owner.approach) else pyo.value(owner.approach)
        hottest = max((source.hottest_c(t) for source in self.sources), default=HOTTEST_C) - approach
        free = owner.set_c[t] is None or is_variable(owner.set_c[t])
        return hottest if free else min(hottest, pyo.value(owner.set_c[t]))


@declare_custom_block(name="Intake", rule="build")
class IntakeData(ConsumerData):
    """The primary side. Its peak, loads and return temperature are estimates, which only guide the search."""

    is_side = True

    def home(self, arguments: dict[str, Any]) -> Any:
        return arguments["node"].network

    def declare(self, node: Any = None) -> None:  # type: ignore[override]
        self.attach(node=node)
        owner, settings = self.parent_block(), self.network.settings
        outlet = owner.secondary
        self.keep(
            **{
                name: getattr(settings, name)
                for name in ("design_supply_c", "design_return_c", "radiator_exponent")
            },
            **dict.fromkeys(("fixed_return_c", "fixed_drop_k", "min_supply_c")),
            demand=self.parameter("peak_kw", 0.0),
            overload=1.0,
            design_dp_kpa=0.0,
            min_dp_kpa=owner.pressure_loss_kpa,
            dwellings=0,
            varies=False,
            _expected_kw={},
        )
        # The balance, solved for the ratio of the flows. Where the primary has no surplus, it is 1.
        ratio = self.variable("flow_ratio", 0.7)

        def balance(s: Situation) -> Any:
            if (wanted := owner.set_c[s.name]) is None:
                return ratio[s.name] == 1
            rise = laws.positive_part(wanted - outlet.return_c[s.name], CORNER_K)
            return ratio[s.name] == rise / (rise + owner.surplus_k(s.name))

        self.state(ratio, self.law("balance", balance), max_step=0.3, tear=True)
        water = laws.heat_per_volume(outlet.network.settings) / laws.heat_per_volume(settings)
        flow = self.quantity("flow_m3_per_s", lambda s: water * ratio[s.name] * outlet.flow_m3_per_s[s.name])
        back = self.quantity("return_c", lambda s: outlet.return_c[s.name] + owner.approach)
        self.quantity("supply_c", lambda s: node.supply_c[s.name])
        dp = self.quantity("dp_kpa", lambda s: node.dp_kpa[s.name])
        needed = {t: owner.pressure_loss_kpa * laws.direction(flow[t]) ** 2 for t in flow}
        self.law("enough_pressure", lambda s: (dp[s.name] - needed[s.name]) / MARGIN_KPA >= 0)
        self.contribute(node.net_inflow, lambda s: -flow[s.name])
        self.contribute(node.return_inflow, lambda s: flow[s.name] * (back[s.name] - node.return_c[s.name]))
        self.contribute(self.network.heat_loss_kw, lambda s: -outlet.heat_kw[s.name])

    def follow_arguments(self) -> None:
        if not (owner := self.parent_block()).network.active:
            raise InputError(f"{owner.name} is active, but {owner.network.name} is not")

    @classmethod
    def follow_network(cls, network: Any) -> None:
        zones = Zones()
        for intake in network.elements(IntakeData, sides=True):
            intake._estimate(zones, ())

    def _estimate(self, zones: Zones, upstream: tuple[Any, ...]) -> None:
        """The load of the secondary zone, shared evenly among what feeds it."""
        owner = self.parent_block()
        zone = zones.of(owner.nodes[0])
        if any(zone is other for other in (*upstream, zones.of(self.node))):
            raise InputError(
                f"{owner.name}: its secondary zone leads back to its primary node, by candidate arcs or other "
                "exchangers. Remove or forbid every arc between the two zones"
            )
        for further in (consumer for consumer in zone.consumers if consumer.is_side):
            further._estimate(zones, (*upstream, zones.of(self.node)))
        owner.secondary.keep(sources=zones.of(self.node).producers)
        for s in owner.network.situations:
            # Water that is kept warm flows without any load.
            loads = (
                max(pyo.value(c.load(s)), 1e-3 * bool(c.min_supply_c)) * c.demand.value
                for c in zone.consumers
            )
            self._expected_kw[s.name] = sum(loads) / len(zone.producers)
        self.demand.value = max(self._expected_kw.values())
        returns = [c.fixed_return_c or c.design_return_c for c in zone.consumers] or [self.design_return_c]
        back = sum(returns) / len(returns) + pyo.value(owner.approach)
        self.keep(fixed_return_c=back, design_supply_c=max(self.network.settings.design_supply_c, back + 20))

    def load(self, situation: Situation) -> Any:
        return self._expected_kw[situation.name] / (self.demand.value or 1)

    def coldest_supply_c(self, situation: Situation) -> float:
        """The secondary's consumers have the say."""
        return self.network.settings.room_c


if TYPE_CHECKING:
    HeatExchanger: Any  # made by the decorator
    Intake: Any = None
    Outlet: Any = None
