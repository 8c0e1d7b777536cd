"""Which of our names a user's header probably stands for."""

from __future__ import annotations

import re
from collections.abc import Iterable

from .errors import nearest
from .text import canonical

_UNITS = r"(_(m|mm|km|c|k|degc|kpa|pa|bar|w|kw|mw|kwh|mwh|h|s|mk|per|pct|percent|eur|usd|gbp))+$"
#: Other words for a name, without units.
_SYNONYMS = {
    "fixed_return_c": "return return_temp return_temperature t_return t_ret rlt ruecklauf rücklauf",
    "fixed_drop_k": "drop delta_t dt deltat spread cooling temperature_drop",
    "supply_c": "supply supply_temp supply_temperature t_supply flow_temperature temperature vorlauf",
    "min_supply_c": "min_supply min_temp min_temperature t_min supply supply_temperature",
    "max_supply_c": "max_temp max_temperature t_max temperature_limit",
    "min_dp_kpa": "dp dp_min min_pressure min_differential_pressure pressure_difference",
    "max_kw": "capacity power max_power max_heat max_capacity p_max peak",
    "max_velocity_m_per_s": "velocity v_max vmax max_speed velocity_limit",
    "max_gradient_pa_per_m": "gradient r_max max_pressure_loss pressure_gradient max_pressure_drop",
    "roughness_mm": "k wall_roughness",
    "heat_loss_w_per_mk": "u u_value loss",
    "height_m": "z elevation altitude ele ground_level",
    "length_m": "len distance",
    "fixed_cost": "price investment capex",
    "max_lift_kpa": "lift head max_head max_head_kpa",
    "cost_factor": "factor multiplier cost_multiplier",
    "existing_pipe": "existing dn laid pipe",
    "laying": "forbidden required",
    "revenue_per_kwh": "price tariff heat_price",
    "heat_per_kwh": "price cost heat_price heat_cost fuel_price fuel_cost",
    "electricity_per_kwh": "power_price electricity_price",
    "capacity_cost_per_kw": "capex investment",
    "full_load_hours": "flh hours",
    "dwellings": "flats apartments households units",
    "ambient_c": "ground ground_temperature temperature",
    "load": "load_factor share part_load",
    "fittings_allowance": "minor_losses",
    "use": "usage purpose",
}


def stem(header: str) -> str:
    """Without units, in brackets or at the end: `Max. velocity [m/s]` is `max_velocity`."""
    words = re.sub(r"[\W_]+", "_", re.sub(r"[\[(].*|°c?|%", "", canonical(header))).strip("_")
    return re.sub(_UNITS, "", words)


def meant(header: str, names: Iterable[str]) -> str | None:
    names = list(names)
    own = stem(header)
    same = ["fixed_cost"] * (canonical(header) == "cost" and "fixed_cost" in names)  # not cost_per_kw
    same += [name for name in names if stem(name) == own]
    same += [name for name in names if own in _SYNONYMS.get(name, "").split()]
    return (
        None
        if header.startswith("input_")
        else same[0]
        if same
        else nearest(canonical(header), names, cutoff=0.8)
    )
