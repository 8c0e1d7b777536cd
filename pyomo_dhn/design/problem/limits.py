"""The limits that the blocks declare, as one table. Any other constraint is left to the general optimizer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints


class Relief(Enum):
    """What helps where a limit is exceeded."""

    pipe = "a wider pipe on the same arc"
    route = "less pressure loss along the route"
    pressure = "more pressure from the plants"
    plants = "another split of the load between the plants"
    setting = "a variable that follows it by rule"
    unknown = "whatever the general optimizer finds"


@dataclass(frozen=True)
class Limit:
    name: str
    kind: str  # of the element that declares it
    constraint: str  # its component there
    relief: Relief
    unit: str = ""  # a limit with a unit is listed in the results
    complaint: str = ""  # said where it is exceeded: beside the figures, or without a unit in their place
    #: For `Relief.pipe`: the limited value from flow, diameter and gradient. It falls like diameter^-steepness.
    of_pipe: Callable[[Floats, Floats, Floats], Floats] | None = None
    steepness: float = 0.0


def _velocity(flow: Floats, diameter: Floats, _: Floats) -> Floats:
    return laws.velocity(flow, diameter)


_BOILING = ", at the least pressure that keeps the water from boiling elsewhere"
_TOO_COLD = "water too cold for fixed_drop_k, which a min_supply_c would prevent,"
LIMITS = (
    Limit("max_gradient_pa_per_m", "arc", "gradient_limit", Relief.pipe, "Pa/m", "", lambda q, d, g: g, 5),
    Limit("max_velocity_m_per_s", "arc", "velocity_limit", Relief.pipe, "m/s", "", _velocity, 2),
    Limit("max_supply_c", "arc", "temperature_limit", Relief.pipe, "°C"),
    Limit("pipe_rating_kpa", "arc", "pressure_limit", Relief.route, "kPa", _BOILING),
    Limit("max_pressure_kpa", "node", "pressure_limit", Relief.route, "kPa", _BOILING),
    Limit("max_pressure_behind_pump_kpa", "pump", "pressure_limit", Relief.route, "kPa", _BOILING),
    Limit("max_head_kpa", "producer", "head_limit", Relief.route, "kPa"),
    Limit("max_kw", "producer", "capacity", Relief.plants, "kW"),
    Limit("enough_pressure", "consumer", "enough_pressure", Relief.pressure, "", "too little pressure"),
    Limit("min_dp_kpa", "consumer", "least_pressure", Relief.pressure, "", "less than min_dp_kpa"),
    Limit("liquid_supply", "node", "liquid_supply", Relief.pressure, "", "the supply boils"),
    Limit("liquid_return", "node", "liquid_return", Relief.pressure, "", "the return boils"),
    Limit("liquid_behind_pump", "pump", "liquid_return", Relief.pressure, "", "the return boils"),
    Limit("suction", "pump", "suction", Relief.pressure, "", "no pressure difference is left"),
    Limit("pump_rating", "pump", "rating", Relief.pressure, "", "more power than rated_kw"),
    Limit("presence", "pump", "presence", Relief.setting, "", "a lift without a pump installed"),
    Limit("heat_band", "consumer", "heat_band", Relief.setting, "", "heat outside the tolerance"),
    Limit("installation", "producer", "installation", Relief.setting, "", "more heat than installed_kw"),
    Limit("transit", "node", "no_transit", Relief.setting, "", "more than one built arc, though transit is false,"),
    Limit("warm_return", "consumer", "warm_return", Relief.unknown, "", _TOO_COLD),
)  # fmt: skip

#: The limits whose rows are shares of a pipe's own property, where pipes state that.
OF_OWN_PROPERTY = {
    "max_gradient_pa_per_m": "max_gradient_pa_per_m",
    "max_velocity_m_per_s": "max_velocity_m_per_s",
    "max_supply_c": "max_supply_c",
    "max_pressure_kpa": "pipe_rating_kpa",
}


@dataclass(frozen=True)
class LimitRows:
    """A limit in one model, with an entry for each element of its kind in each situation."""

    limit: Limit
    rows: Ints  # -1 where the element does not have it
    element: Ints
    situation: Ints


@dataclass(frozen=True)
class Limits:
    by_name: dict[str, LimitRows]

    def __getitem__(self, name: str) -> Ints:
        return self.by_name[name].rows

    def __iter__(self) -> Iterator[LimitRows]:
        """Those that the model has anywhere."""
        return (found for found in self.by_name.values() if (found.rows >= 0).any())

    def relieved_by(self, *reliefs: Relief) -> Ints:
        rows = np.concatenate([[-1], *(found.rows for found in self if found.limit.relief in reliefs)])
        return rows[rows >= 0]
