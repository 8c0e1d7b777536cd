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
from .equipment import exchangers
from .node import NodeData
from .producer import ProducerData
from .pump import PumpData
from .storage import StorageData

#: The bounds for a global solver: in kPa where there is no head limit, in m/s, and on the logarithm of a drop in K.
MOST_HEAD_KPA = 2500.0
MOST_SPEED = 5.0
LOG_DROP = (-2.0, 5.0)
#: In l/s. It keeps the cooling of a still pipe defined.
TRICKLE = 1e-4
#: Friction is fitted by these powers of the flow, between these speeds in m/s.
POWERS = (1.5, 2)
FITTED_SPEEDS = (0.25, 3.0)
#: The number of speeds that the fit is made at.
FITTED_POINTS = 40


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
    if network.is_timed:
        raise InputError(
            f"{network.name}: integer_sizes has no stages or scenarios, whose years follow the flows"
        )
    if bounded and (network.elements(PumpData) or network.elements(StorageData) or exchangers(network)):
        raise InputError(
            f"{network.name}: integer_sizes with bounded=True has no pumps, tanks or heat exchangers"
        )
    for arc in network.elements(ArcData):
        _declare_sizes(arc)
    if bounded:
        for arc in network.elements(ArcData):
            _restate(arc)
        network.repost()
        _bound_states(network)


def _declare_sizes(arc: Any) -> None:
    """At most one size is chosen, and each property of the pipe is Σ size[name] · that pipe's."""
    catalogue = arc.network.catalogue
    settings = arc.network.settings
    arc.size = pyo.Var(catalogue.names, within=pyo.Binary, initialize=0)
    chosen = list(arc.size.values())
    is_existing = np.arange(len(chosen)) == arc.existing_size
    price = np.where(is_existing, 0.0, catalogue.price + arc.civil_cost_per_m)
    for binary, is_allowed in zip(chosen, catalogue.suit(arc.kind, arc.new_pipe) | is_existing, strict=True):
        if not is_allowed:
            binary.fix(0)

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
    """The friction gradient as a sum of `POWERS` of l/s. The law's own powers pass 10²⁰, a global solver's infinity.

    The coefficients c ≥ 0 minimize the squared relative errors, Σ (Σₖ cₖ · litres^powerₖ / gradient − 1)².
    """
    speeds = np.geomspace(*FITTED_SPEEDS, FITTED_POINTS)
    litres = 1e3 * speeds / laws.velocity(1.0, diameter)
    gradient = laws.friction_gradient(litres / 1e3, diameter, settings, roughness_mm)
    terms = litres[:, None] ** np.array(POWERS)
    coefficients, _ = nnls(terms / gradient[:, None], np.ones(len(litres)))
    return coefficients.tolist()


def _restate(arc: Any) -> None:
    """With a binary for the direction, and flows in l/s, since a global solver takes numbers under 10⁻⁹ for zero."""
    network = arc.network
    catalogue = network.catalogue
    settings = network.settings
    capacities = (1e3 * MOST_SPEED / laws.velocity(1.0, catalogue.diameter)).tolist()
    most = capacities[-1]
    roughness = catalogue.properties("roughness_mm", settings.roughness_mm)
    fitted = [_fitted(bore, settings, mm) for bore, mm in zip(catalogue.diameter, roughness, strict=True)]
    length = arc.length_m[None]

    forward = arc.variable("forward", 0.0, (0, most))
    backward = arc.variable("backward", 0.0, (0, most))
    litres = arc.variable("litres", 0.0, (0, most))
    direction = arc.add("direction", pyo.Var(network.operation, within=pyo.Binary))
    rows = arc.add("by_direction", pyo.ConstraintList())
    _withdraw_laws(arc)
    for situation in network.situations:
        t = situation.name
        rows.add(1e3 * arc.flow_m3_per_s[t] == forward[t] - backward[t])
        rows.add(litres[t] == forward[t] + backward[t])
        rows.add(forward[t] <= most * direction[t])
        rows.add(backward[t] <= most * (1 - direction[t]))

        # Only the chosen size carries water, so the gradient is a sum over all sizes.
        by_size = arc.add(f"litres_by_size_{t}", pyo.Var(catalogue.names, bounds=(0, most)))
        rows.add(litres[t] == sum(by_size.values()))
        is_open = 0.0 if t in arc.out_in else 1.0
        gradient = 0.0
        for name, capacity, coefficients in zip(catalogue.names, capacities, fitted, strict=True):
            rows.add(by_size[name] <= is_open * capacity * arc.size[name])
            terms = zip(coefficients, POWERS, strict=True)
            gradient += sum(coefficient * by_size[name] ** power for coefficient, power in terms)

        sign = 2 * direction[t] - 1
        kpa_per_gradient = (1 + settings.fittings_allowance) * length / 1e3 * arc.resistance_factor[None]
        rows.add(arc.pressure_drop_kpa[t] == sign * kpa_per_gradient * gradient)
        arc.carry_heat(situation, length, (litres[t] + TRICKLE) / 1e3, forward[t] / 1e3, backward[t] / 1e3)


def _withdraw_laws(arc: Any) -> None:
    """Take out the arc's own friction law, and the heat that it brings to its nodes."""
    arc.momentum.deactivate()
    arc.entries[:] = [
        (total, term)
        for total, term in arc.entries
        if not total.parent_component().local_name.endswith(("supply_inflow", "return_inflow"))
    ]


def _bound_states(network: Any) -> None:
    plants = network.elements(ProducerData)
    hottest = max(supply.ub or supply.value for plant in plants for supply in plant.supply_c.values())
    coldest = min(situation.ambient_c for situation in network.situations)
    water = (coldest, hottest)
    limit = network.component("max_head_kpa")
    head = MOST_HEAD_KPA if limit is None else pyo.value(limit)
    widest = network.catalogue.diameter[-1]
    flow = MOST_SPEED * pi * widest**2 / 4
    if coldest <= network.settings.room_c:
        network.loses_heat = pyo.Constraint(network.operation, rule=lambda n, t=None: n.heat_loss_kw[t] >= 0)
    for kind, ranges in (
        (NodeData, {"dp_kpa": (0, head), "supply_c": water, "return_c": water}),
        (ConsumerData, {"log_drop": LOG_DROP}),
        (ProducerData, {"head_kpa": (0, head), "flow_m3_per_s": (0, flow)}),
        (ArcData, {"flow_m3_per_s": (-flow, flow), "inner_diameter_m": (0, widest)}),
    ):
        for element in network.elements(kind):
            for name, (low, high) in ranges.items():
                component = element.component(name)
                if component is not None:
                    _tighten(component, low, high)


def _tighten(component: Any, low: float, high: float) -> None:
    for variable in component.values():
        variable.setlb(low if variable.lb is None else max(low, variable.lb))
        variable.setub(high if variable.ub is None else min(high, variable.ub))
