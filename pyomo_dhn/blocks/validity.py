"""Where a result leaves the range in which the model, or the input, means what it seems to."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..engine.errors import listing
from . import laws
from .consumer import connected_consumers
from .labels import label
from .network import YEAR_HOURS
from .roster import Roster
from .situation import Situation

#: Errors that are worth a warning: of the pressure loss as a share, and of the supply in K.
FRICTION_ERROR = 0.06
TOO_COLD_K = 0.5
#: A consumer's load is the design's if their ratio is this close to 1.
SAME_LOAD = 1e-9
#: Factors by which rounding may take a load above the joint peak, and the full-load hours above a year.
PEAK_SLACK = 1 + 1e-6
YEAR_SLACK = 1.01


def beyond_the_model(network: Any, frames: dict[str, pd.DataFrame]) -> Iterator[str]:
    """`frames` are the main tables, at the peak."""
    consumers = connected_consumers(network)
    yield from _colder_than_designed(network, consumers)
    yield from _other_loads(consumers)
    yield from _beyond_the_joint_peak(network, consumers)
    yield from _more_hours_than_a_year(network, frames)
    if not len(frames["arcs"]):
        return
    flowing = _flowing(frames)
    if len(flowing):
        yield from _other_water(network, flowing)
        yield from _twin_exchange(network, flowing)


def _flowing(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The arcs with a flow, with their mean `supply_c` and `return_c`."""
    arcs = frames["arcs"]
    arcs = arcs[arcs["flow_m3_per_s"].abs() > laws.TURNING_FLOW]
    water = frames["nodes"].set_index("id")[["supply_c", "return_c"]]
    at_start = water.loc[arcs["from_node"]].to_numpy()
    at_end = water.loc[arcs["to_node"]].to_numpy()
    mean = (at_start + at_end) / 2
    return arcs.assign(supply_c=mean[:, 0], return_c=mean[:, 1])


def loads_in(consumers: Roster, situation: Situation) -> np.ndarray:
    return consumers.values(lambda consumer: consumer.load(situation))


def _colder_than_designed(network: Any, consumers: Roster) -> Iterator[str]:
    def supply_at_full_load(situation: Situation) -> np.ndarray:
        supply_c = consumers.values(lambda consumer: consumer.node.supply_c[situation.name])
        return np.where(loads_in(consumers, situation) >= 1, supply_c, np.inf)

    coldest = np.min([supply_at_full_load(s) for s in network.situations if not s.outage_of], axis=0)
    design_c = consumers.each(lambda consumer: consumer.design_supply_c, float)
    cold = consumers.only(coldest < design_c - TOO_COLD_K)
    if not cold:
        return
    worst = np.argmin(coldest - design_c)
    text = (
        f"at full load, water is colder than consumers {listing(cold, name=label)} were designed for: "
        f"{coldest[worst]:.0f} °C at {label(consumers[worst])}, against a design_supply_c of {design_c[worst]:g}"
    )
    if not all(consumer.has_radiators for consumer in cold.representatives):
        text += ". A fixed return or drop assumes that they get their heat all the same"
    yield text


def _other_loads(consumers: Roster) -> Iterator[str]:
    changed = consumers.only(abs(consumers.values(lambda consumer: consumer.overload) - 1) > SAME_LOAD)
    if changed:
        yield (
            f"the peak_kw of consumers {listing(changed, name=label)} is not the design's. "
            "Their radiators and valves stay as they were sized; see substation_kw in consumers.csv"
        )


def _beyond_the_joint_peak(network: Any, consumers: Roster) -> Iterator[str]:
    if network.settings.simultaneity == "none" or not consumers:
        return
    peaks = consumers.values(lambda consumer: consumer.demand)
    joint = laws.joint_peak(peaks)
    loads = {}
    for situation in network.situations:
        if situation.hours:
            loads[situation.name] = peaks @ loads_in(consumers, situation)
    above = [name for name, kw in loads.items() if kw > joint * PEAK_SLACK]
    if above:
        yield (
            f"periods {listing(above)} have a mean load of up to {max(loads.values()):,.0f} kW, above the joint "
            f"peak of {joint:,.0f} kW that simultaneity gives. Pipes and plants are sized for that load, since "
            "simultaneity applies only to periods of 0 hours"
        )


def _more_hours_than_a_year(network: Any, frames: dict[str, pd.DataFrame]) -> Iterator[str]:
    drawn = frames["consumers"]["heat_kw"].sum()
    if network.has_periods or not drawn:
        return
    hours = 1e3 * frames["consumers"]["yearly_mwh"].sum() / drawn
    if hours > YEAR_SLACK * YEAR_HOURS / (1 - network.settings.heat_tolerance):
        yield (
            f"the year's heat takes {hours:,.0f} hours at the joint peak, which is more than a year has; "
            "lower full_load_hours, or turn simultaneity off"
        )


def _other_water(network: Any, arcs: pd.DataFrame) -> Iterator[str]:
    """Compares the pressure loss with that of water at each line's own temperature."""
    settings = network.settings
    flow = arcs["flow_m3_per_s"].abs().to_numpy()
    bore = arcs["inner_diameter_m"].to_numpy()
    length = arcs["length_m"].to_numpy()
    weight = length * laws.friction_gradient(flow, bore, settings)
    true_loss = 0.0
    for line in ("supply_c", "return_c"):
        viscosity = laws.water_viscosity(np.average(arcs[line], weights=weight))
        gradient = laws.friction_gradient(flow, bore, settings.changed(viscosity_pa_s=viscosity))
        true_loss += length @ gradient / 2
    error = weight.sum() / true_loss - 1
    if abs(error) > FRICTION_ERROR:
        mean_c = np.average((arcs["supply_c"] + arcs["return_c"]) / 2, weights=weight)
        yield (
            f"the water is at about {mean_c:.0f} °C, far from the temperature that its properties are for, so pressure "
            f"losses are about {abs(error):.0%} too {'high' if error > 0 else 'low'}. Set viscosity_pa_s to "
            f"{laws.water_viscosity(mean_c):.2g} in [water], and the density to match"
        )


def _twin_exchange(network: Any, arcs: pd.DataFrame) -> Iterator[str]:
    settings = network.settings
    twins = {pipe.name: pipe.twin.exchange(settings) for pipe in network.catalogue.pipes if pipe.twin}
    arcs = arcs[arcs["pipe"].isin(list(twins))]
    if not len(arcs):
        return
    half_spread = (arcs["supply_c"] - arcs["return_c"]) / 2
    conductance_w_per_k = arcs["pipe"].map(twins) * arcs["length_m"]
    passed_kw = 1e-3 * (conductance_w_per_k * half_spread).sum()
    yield (
        f"in the twin pipes about {passed_kw:,.1f} kW pass from the supply to the return at the peak, beside the "
        f"{arcs['heat_loss_kw'].sum():,.1f} kW that they lose. The model leaves that out, so water arrives cooler, and "
        "returns warmer, than stated"
    )
