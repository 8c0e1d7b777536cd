"""The choice of pipes as integer variables, for constraints on sizes and for other solvers."""

from math import pi
from typing import Any

import pyomo.environ as pyo

from ..case import InputError
from .arc import ArcData
from .catalogue import NO_LIMIT
from .consumer import ConsumerData
from .node import NodeData
from .producer import ProducerData

#: The bounds for a global solver: in kPa where there is no head limit, in m/s, and on the logarithm of a drop in K.
MOST_HEAD_KPA, MOST_SPEED, LOG_DROP = 2500.0, 10.0, (-2.0, 5.0)


def integer_sizes(network: Any, bounded: bool = False) -> None:
    """Give each arc the binary variables ``size[name]``, one for each pipe of the catalogue.

    The model is then a mixed-integer nonlinear program that any such solver can read. With `bounded`, the states
    get the wide bounds that a global solver needs.
    """
    network.refresh()
    if network.settings.rates_pipes:
        raise InputError(
            f"{network.name}: integer_sizes has no simultaneity or hot water, whose ratings follow the layout"
        )
    for arc in network.elements(ArcData):
        _declare_sizes(arc)
    if bounded:
        _bound_states(network)


def _declare_sizes(arc: Any) -> None:
    catalogue, settings = arc.network.catalogue, arc.network.settings
    arc.size = pyo.Var(catalogue.names, within=pyo.Binary, initialize=0)
    chosen, price = (
        list(arc.size.values()),
        catalogue.price * [name != arc.existing_pipe for name in catalogue.names],
    )
    for name, suitable in zip(catalogue.names, catalogue.suit(arc.kind), strict=True):
        if not suitable and name != arc.existing_pipe:
            arc.size[name].fix(0)

    def mixed(values: Any) -> Any:
        return sum(value * binary for value, binary in zip(values.tolist(), chosen, strict=True))

    arc.of_size = pyo.ConstraintList()
    arc.of_size.add(arc.built == sum(chosen))
    for variable, values in (
        (arc.inner_diameter_m, catalogue.diameter),
        (arc.cost_per_m, price),
        (arc.heat_loss_w_per_mk, catalogue.loss),
    ):
        arc.of_size.add(variable == mixed(values))
    for name in catalogue.own:
        values = catalogue.properties(name, getattr(settings, name, None))
        unbuilt = NO_LIMIT if name.startswith("max") else values[-1]
        arc.of_size.add(arc.component(f"pipe_{name}") == unbuilt * (1 - arc.built) + mixed(values))


def _bound_states(network: Any) -> None:
    catalogue, plants, limit = (
        network.catalogue,
        network.elements(ProducerData),
        network.component("max_head_kpa"),
    )
    hottest = max(supply.ub or supply.value for plant in plants for supply in plant.supply_c.values())
    water, head = (
        (min(s.ambient_c for s in network.situations), hottest),
        MOST_HEAD_KPA if limit is None else pyo.value(limit),
    )
    flow = MOST_SPEED * pi * catalogue.diameter[-1] ** 2 / 4
    for kind, ranges in (
        (NodeData, {"dp_kpa": (0, head), "supply_c": water, "return_c": water}),
        (ConsumerData, {"log_drop": LOG_DROP}),
        (ProducerData, {"head_kpa": (0, head), "flow_m3_per_s": (0, flow)}),
        (ArcData, {"flow_m3_per_s": (-flow, flow), "inner_diameter_m": (0, catalogue.diameter[-1])}),
    ):
        for element in network.elements(kind):
            for name, (low, high) in ranges.items():
                for variable in vars(element).get(name, {}).values():
                    variable.setlb(low if variable.lb is None else max(low, variable.lb))
                    variable.setub(high if variable.ub is None else min(high, variable.ub))
