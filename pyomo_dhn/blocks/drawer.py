"""Anything that takes water from a node's supply, and gives it back cooler to the return."""

from dataclasses import dataclass
from typing import Any

from .declarations import PRESSURE_SCALE_KPA, Limit, Relief
from .element import BySituation, ElementData
from .substation import Substation

ENOUGH_PRESSURE = Limit("enough_pressure", complaint="too little pressure", relief=Relief.pressure)


@dataclass(frozen=True)
class Draw:
    """What the search needs to know of a drawer, to guess its flow before any simulation.

    Components that a drawer does not have are None.
    """

    peak_kw: Any  # a parameter or a variable
    loads: list[float]  # over the peak, in each situation of its network
    substation: Substation
    overload: float = 1.0  # the peak over the load that the substation is sized for
    design_dp_kpa: float = 0.0  # what it needs at its design flow; the need grows with the flow squared
    min_dp_kpa: float = 0.0
    kept_warm_c: float | None = None
    dwellings: float = 0.0
    connected: Any = None
    drawing: Any = None  # its share of its load at the joint peak
    #: The state that sets its flow, and any other one. Neither has an equation while it draws nothing.
    flow_state: Any = None
    other_state: Any = None
    valve: Any = None
    bypass: Any = None
    from_year: float = 0
    absent: frozenset[int] = frozenset()  # the numbers of the situations in which it is not there

    def is_kept_warm(self, situation: int) -> bool:
        return self.kept_warm_c is not None and situation not in self.absent


class DrawerData(ElementData):
    """A subclass calls `draw_water` and `need_pressure`, and says in `draw` what to expect of it."""

    #: The feeder that its heat goes on to, or None if it uses the heat.
    passes_to: Any = None

    @property
    def node(self) -> Any:
        return self.nodes[0]

    def draw(self) -> Draw:
        raise NotImplementedError

    def draw_water(self, flow: Any, return_c: Any, heat_kw: Any, bypass: Any = None) -> None:
        """Enters its water into the node's balances, and its heat into the network's. All are by situation."""
        node = self.node

        def outflow(t: str | None) -> Any:
            return -flow[t] if bypass is None else -flow[t] - bypass[t]

        def returned(t: str | None) -> Any:
            cooled = flow[t] * (return_c[t] - node.return_c[t])
            if bypass is None:
                return cooled
            return cooled + bypass[t].expr * (node.supply_c[t] - node.return_c[t])

        self.contribute(node.net_inflow, lambda s: outflow(s.name))
        self.contribute(node.return_inflow, lambda s: returned(s.name))
        self.contribute(self.network.heat_loss_kw, lambda s: -heat_kw[s.name])

    def need_pressure(self, name: str, needed_kpa: BySituation, limit: Limit = ENOUGH_PRESSURE) -> None:
        """A floor on its node's pressure difference. The scale sets the margin's weight in the aggregate."""
        self.law(name, lambda s: (self.dp_kpa[s.name] - needed_kpa(s)) / PRESSURE_SCALE_KPA >= 0, limit)
