"""The choice of pipes as integer variables, for constraints on sizes and for other solvers."""

from functools import cache
from math import pi
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import nnls

from ..case import InputError, Settings
from . import laws
from .arc import ArcData
from .catalogue import NO_LIMIT
from .consumer import ConsumerData
from .equipment import equipment
from .node import NodeData
from .producer import ProducerData

#: The bounds for a global solver: in kPa where there is no head limit, in m/s, and on the logarithm of a drop in K.
MOST_HEAD_KPA, MOST_SPEED, LOG_DROP = 2500.0, 5.0, (-2.0, 5.0)
#: In l/s. It keeps the cooling of a still pipe defined.
TRICKLE = 1e-4
#: Friction is fitted by these powers of the flow, between these speeds in m/s.
POWERS, FITTED_SPEEDS = (1.5, 2), (0.25, 3.0)


def integer_sizes(network: Any, bounded: bool = False) -> None:
    """Give each arc the binary variables ``size[name]``, one for each pipe of the catalogue.

    The model is then a mixed-integer nonlinear program that any such solver can read. With `bounded`, it is for a
    global solver alone: the states get wide bounds, and each arc's laws are restated by direction and size,
    with friction fitted to about 1 %.
    """
    network.refresh()
    if network.settings.rates_pipes:
        raise InputError(
            f"{network.name}: integer_sizes has no simultaneity or hot water, whose ratings follow the layout"
        )
    if bounded and equipment(network):
        raise InputError(f"{network.name}: integer_sizes with bounded=True has no pumps or heat exchangers")
    for arc in network.elements(ArcData):
        _declare_sizes(arc)
    if bounded:
        for arc in network.elements(ArcData):
            _restate(arc)
        network.repost()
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


@cache
def _fitted(diameter: float, settings: Settings, roughness_mm: float) -> list[float]:
    """The friction gradient as a sum of `POWERS` of l/s. The law's own powers pass 10²⁰, a global solver's infinity."""
    litres = 1e3 * np.geomspace(*FITTED_SPEEDS, 40) / laws.velocity(1.0, diameter)
    gradient = laws.friction_gradient(litres / 1e3, diameter, settings, roughness_mm)
    return nnls(litres[:, None] ** np.array(POWERS) / gradient[:, None], np.ones(len(litres)))[0].tolist()


def _restate(arc: Any) -> None:
    """With a binary for the direction, and flows in l/s, since a global solver takes numbers under 10⁻⁹ for zero."""
    network, catalogue, settings = arc.network, arc.network.catalogue, arc.network.settings
    carried = 1e3 * MOST_SPEED / laws.velocity(1.0, catalogue.diameter)
    most, roughness = float(carried[-1]), catalogue.properties("roughness_mm", settings.roughness_mm)
    forward, backward, litres = (
        arc.variable(name, 0.0, (0, most)) for name in ("forward", "backward", "litres")
    )
    direction, rows = (
        arc.add("direction", pyo.Var(network.operation, within=pyo.Binary)),
        arc.add("by_direction", pyo.ConstraintList()),
    )
    arc.entries[:] = [
        (total, term)
        for total, term in arc.entries
        if not total.parent_component().local_name.endswith(("supply_inflow", "return_inflow"))
    ]
    arc.momentum.deactivate()
    fitted = [_fitted(d, settings, k) for d, k in zip(catalogue.diameter, roughness, strict=True)]
    for situation in network.situations:
        t, is_open = situation.name, float(situation.name not in arc.out_in)
        rows.add(1e3 * arc.flow_m3_per_s[t] == forward[t] - backward[t])
        rows.add(litres[t] == forward[t] + backward[t])
        rows.add(forward[t] <= most * direction[t])
        rows.add(backward[t] <= most * (1 - direction[t]))
        shares = arc.add(f"litres_by_size_{t}", pyo.Var(catalogue.names, bounds=(0, most)))
        rows.add(litres[t] == sum(shares.values()))
        gradient = 0.0
        for name, limit, terms in zip(catalogue.names, carried.tolist(), fitted, strict=True):
            rows.add(shares[name] <= is_open * limit * arc.size[name])
            gradient += sum(term * shares[name] ** power for term, power in zip(terms, POWERS, strict=True))
        length = arc.length_m[None]
        rows.add(
            arc.pressure_drop_kpa[t]
            == (2 * direction[t] - 1) * (1 + settings.fittings_allowance) * length / 1e3 * gradient
        )
        arc.carry_heat(situation, length, (litres[t] + TRICKLE) / 1e3, forward[t] / 1e3, backward[t] / 1e3)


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
    if water[0] <= network.settings.room_c:
        network.loses_heat = pyo.Constraint(network.operation, rule=lambda n, t=None: n.heat_loss_kw[t] >= 0)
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
