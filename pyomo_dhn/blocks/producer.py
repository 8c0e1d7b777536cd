"""A plant that heats and pumps the water."""

from typing import TYPE_CHECKING, Any

from pyomo.core.base.block import declare_custom_block

from ..case.rules import POSITIVE, WATER_C
from . import laws
from .element import ElementData


@declare_custom_block(name="Producer", rule="build")
class ProducerData(ElementData):
    """A plant on ``node`` that feeds water at ``supply_c``, and at most ``max_kw`` if given (equation 12)::

        pump      head_kpa = node.dp_kpa
        heating   heat_kw = ρ·cp · flow · (supply_c − return_c)

    In the demand formulation the head is the design variable, and in the valve formulation the flow.
    Either may be fixed.

    =================  ====  ==========================================
    ``supply_c``       °C    a fixed variable
    ``return_c``       °C    of the water that comes back
    ``flow_m3_per_s``  m³/s  never negative
    ``head_kpa``       kPa   supply minus return pressure at the plant
    ``heat_kw``        kW
    =================  ====  ==========================================
    """

    def declare(self, node: Any = None, supply_c: Any = None, max_kw: Any = None) -> None:
        self.attach(node=node)
        network = self.network
        supply = self.variable("supply_c", self.number("supply_c", supply_c, WATER_C))
        supply.fix()
        flow = self.variable("flow_m3_per_s", 0.0, (0, None))
        head = self.variable("head_kpa", 2 * network.settings.design_dp_kpa, (0, None))
        heat = self.variable("heat_kw", 0.0)
        back = self.quantity("return_c", lambda s: node.return_c[s.name])

        pump = self.law("pump", lambda s: head[s.name] == node.dp_kpa[s.name])
        per_volume = laws.heat_per_volume(network.settings)
        heating = self.law(
            "heating", lambda s: heat[s.name] == per_volume * flow[s.name] * (supply[s.name] - back[s.name])
        )
        by_demand = network.formulation == "demand"
        self.state(flow if by_demand else head, pump)
        self.state(heat, heating)
        if max_kw is not None:
            most = self.parameter("max_kw", max_kw, POSITIVE)
            self.law("capacity", lambda s: heat[s.name] <= most)
        if (limit := network.component("max_head_kpa")) is not None:
            self.law("head_limit", lambda s: head[s.name] <= limit)

        self.contribute(node.net_inflow, lambda s: flow[s.name])
        self.contribute(
            node.supply_inflow,
            lambda s: 0.5 * (flow[s.name] + abs(flow[s.name])) * (supply[s.name] - node.supply_c[s.name]),
        )
        self.contribute(network.heat_loss_kw, lambda s: heat[s.name])
        self.contribute(network.pumping, lambda s: network.pumping_price * (head[s.name] * flow[s.name]))

    @property
    def node(self) -> Any:
        return self.nodes[0]


if TYPE_CHECKING:
    Producer: Any  # made by the decorator
