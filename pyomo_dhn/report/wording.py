"""Plain words and units for the names in cases and results."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

#: In a unit, it stands for the case's currency.
MONEY = "¤"
#: A share, shown in per cent.
SHARE = "%"
_UNITS = {
    "_m3_per_s": "m³/s", "_m_per_s": "m/s", "_pa_per_m": "Pa/m", "_w_per_mk": "W/(m·K)", "_kg_per_kwh": "kg/kWh",
    "_kg_per_m3": "kg/m³", "_j_per_kgk": "J/(kg·K)", "_pa_s": "Pa·s", "_per_kwh": "¤/kWh", "_per_mwh": "¤/MWh",
    "_per_kw": "¤/kW", "_per_m": "¤/m", "_per_w": "¤/W", "_kpa": "kPa", "_kw": "kW", "_mwh": "MWh a year",
    "_mm": "mm", "_m": "m", "_c": "°C", "_k": "K", "_years": "years", "_per_m3": "¤/m³", "_m3": "m³",
    "_kwh": "kWh", "_m3_per_h": "m³/h",
}  # fmt: skip
TERMS = {
    "investment": "Pipes and trenches",
    "connection": "Connections",
    "capacity": "Plant and equipment",
    "grant": "Grant",
    "production": "Heat production",
    "heat_loss": "Heat lost",
    "pumping": "Pumping",
    "maintenance": "Maintenance",
    "carbon": "Carbon price",
    "heat_pump_power": "Electricity for heat pumps",
    "power_sales": "Electricity sold",
    "replacement": "Replacements",
    "residual": "Value left at the end",
    "friction": "Penalty on friction",
}
_NAMES = {name: (words, MONEY) for name, words in TERMS.items()} | {
    "heat_sales": ("Heat sales", MONEY),
    "charges": ("Standing and capacity charges", MONEY),
    "net": ("Net", MONEY),
    "cumulative": ("Running total", MONEY),
    "discounted": ("Discounted", MONEY),
    "cumulative_discounted": ("Discounted running total", MONEY),
    "cost": ("Cost", MONEY),
    "total_cost": ("Total cost over the term", MONEY),
    "revenue": ("Revenue over the term", MONEY),
    "net_present_value": ("Net present value", MONEY),
    "internal_rate_of_return": ("Internal rate of return", SHARE),
    "cost_per_mwh": ("Levelized cost of heat", "¤/MWh"),
    "built_length_m": ("Trench", "m"),
    "connected_kw": ("Connected load", "kW"),
    "delivered_mwh": ("Heat delivered", "MWh a year"),
    "yearly_mwh": ("Heat", "MWh a year"),
    "heat_loss_share": ("Heat loss, of the heat produced", SHARE),
    "pumping_mwh": ("Pumping energy", "MWh a year"),
    "heat_pump_mwh": ("Electricity for heat pumps", "MWh a year"),
    "electricity_mwh": ("Electricity bought", "MWh a year"),
    "power_mwh": ("Electricity made", "MWh a year"),
    "installed_kw": ("Size", "kW"),
    "heat_share": ("Share of the heat", SHARE),
    "seasonal_cop": ("Seasonal COP", ""),
    "cop": ("COP", ""),
    "carnot_share": ("Share of the Carnot COP", SHARE),
    "max_mwh": ("Yearly cap", "MWh a year"),
    "min_kw": ("Least output", "kW"),
    "loss_per_day": ("Daily loss", SHARE),
    "export_per_kwh": ("Price of electricity sold", "¤/kWh"),
    "electricity_co2_kg_per_kwh": ("CO₂ factor of electricity", "kg/kWh"),
    "step_h": ("Step", "h"),
    "hot_c": ("Hot layer", "°C"),
    "cold_c": ("Cold layer", "°C"),
    "co2_t": ("CO₂ from the heat", "t a year"),
    "mwh_per_m": ("Heat density", "MWh/m a year"),
    "gap": ("Gap to the bound, of the total cost", SHARE),
    "lower_bound": ("Lower bound on the cost", MONEY),
    "value_bound": ("Upper bound on the net present value", MONEY),
    "seconds": ("Time", "s"),
    "dp_kpa": ("Pressure difference", "kPa"),
    "gradient_pa_per_m": ("Pressure gradient", "Pa/m"),
    "valve": ("Valve opening", SHARE),
    "lost_share": ("Share of demand lost", SHARE),
    "connection_cost": ("Connection cost", MONEY),
    "connection_cost_per_kw": ("Price of a substation", "¤/kW"),
    "substation_cost": ("Substation cost", MONEY),
    "pipe_cost": ("Pipe cost", MONEY),
    "civil_cost": ("Digging", MONEY),
    "civil_cost_per_m": ("Price of digging", "¤/m"),
    "street_name": ("Street", ""),
    "max_kw": ("Plant capacity", "kW"),
    "max_head_kpa": ("Highest pump head", "kPa"),
    "max_gradient_pa_per_m": ("Highest pressure gradient", "Pa/m"),
    "max_velocity_m_per_s": ("Highest velocity", "m/s"),
    "max_pressure_kpa": ("Highest pressure", "kPa"),
    "max_supply_c": ("Highest supply temperature", "°C"),
    "max_pressure_behind_pump_kpa": ("Highest pressure behind a pump", "kPa"),
    "pipe_rating_kpa": ("Pressure rating of the pipe", "kPa"),
    "substation_kw": ("Load that the substation is sized for", "kW"),
    "load_factor": ("Factor on the loads", ""),
    "fixed_cost": ("Fixed cost", MONEY),
    "primary_dp_kpa": ("Primary pressure difference", "kPa"),
    "min_supply_c": ("Least supply temperature", "°C"),
    "min_dp_kpa": ("Least pressure difference", "kPa"),
    "enough_pressure": ("Pressure that the substation needs", ""),
    "liquid_supply": ("Boiling in the supply", ""),
    "liquid_return": ("Boiling in the return", ""),
    "fixed_return_c": ("Return temperature of consumers", "°C"),
    "fixed_drop_k": ("Cooling in consumers", "K"),
    "design_supply_c": ("Radiators' design supply", "°C"),
    "design_return_c": ("Radiators' design return", "°C"),
    "design_dp_kpa": ("Substations' design pressure difference", "kPa"),
    "no_load_supply_c": ("Supply temperature at no load", "°C"),
    "ambient_c": ("Ground temperature", "°C"),
    "conductivity_w_per_mk": ("Conductivity of the ground", "W/(m·K)"),
    "crs": ("Coordinate system", ""),
    "years": ("Term", "years"),
    "interest_rate": ("Interest rate", SHARE),
    "heat_per_kwh": ("Cost of heat", "¤/kWh"),
    "electricity_per_kwh": ("Price of electricity", "¤/kWh"),
    "revenue_per_kwh": ("Price of heat sold", "¤/kWh"),
    "standing_charge": ("Standing charge", "¤ a year"),
    "capacity_charge_per_kw": ("Capacity charge", "¤/kW a year"),
    "maintenance_share": ("Yearly maintenance, of the pipes' cost", SHARE),
    "grant_share": ("Grant, of the pipes' cost", SHARE),
    "grant_amount": ("Fixed grant", MONEY),
    "carbon_per_t": ("Carbon price", "¤/t"),
    "co2_kg_per_kwh": ("CO₂ factor", "kg/kWh"),
    "heat_escalation": ("Yearly rise in the cost of heat", SHARE),
    "electricity_escalation": ("Yearly rise in the price of electricity", SHARE),
    "revenue_escalation": ("Yearly rise in tariffs", SHARE),
    "full_load_hours": ("Full-load hours", "h a year"),
    "pump_efficiency": ("Pump efficiency", SHARE),
    "fittings_allowance": ("Allowance for fittings", SHARE),
    "heat_tolerance": ("Heat tolerance", SHARE),
    "indicative_prices": ("Pipe prices", ""),
    "break_even_per_kwh": ("Tariff that breaks even", "¤/kWh"),
    "alternative_cost": ("Cost without the network", MONEY),
    "social_cost": ("Cost of heating all buildings", MONEY),
    "alternative_co2_t": ("CO₂ without the network", "t a year"),
    "social_co2_t": ("CO₂ of all buildings", "t a year"),
    "alternative_per_kwh": ("Own heating's price of heat", "¤/kWh"),
    "alternative_cost_per_kw": ("Own heating's cost", "¤/kW"),
    "alternative_co2_kg_per_kwh": ("Own heating's CO₂ factor", "kg/kWh"),
    "alternative_lifetime_years": ("Own heating's lifetime", "years"),
    "outlay": ("Outlay", MONEY),
    "interim_cost": ("Cost of the interim pipe", MONEY),
    "probability": ("Probability", SHARE),
    "hindsight_cost": ("With hindsight", MONEY),
    "regret": ("Difference", MONEY),
    "take_up": ("Chance of signing", SHARE),
    "worth": ("Adds to the value", MONEY),
    "variance_share": ("Share of the variance", SHARE),
    "value_if_all_sign": ("If all sign", MONEY),
    "mean": ("Mean", MONEY),
    "standard_deviation": ("Standard deviation", MONEY),
    "p05": ("1 in 20 is worse than", MONEY),
    "p50": ("Median", MONEY),
    "p95": ("1 in 20 is better than", MONEY),
    "chance_of_loss": ("Chance of a loss", SHARE),
}
_CHOICES = {
    ("simultaneity", "none"): "off: all buildings peak together",
    ("simultaneity", "winter"): "on, after Winter et al.",
    ("hot_water", "none"): "not included",
    ("hot_water", "ds439"): "by DS 439",
    ("indicative_prices", True): "indicative, from the built-in catalogue",
    ("indicative_prices", False): "the case's own",
}
STATUS = {
    "verified": "A design, verified by simulation. It is not proven to be the cheapest possible.",
    "time_limit": "A design, verified by simulation. The search was stopped at its time limit.",
    "interrupted": "A design, verified by simulation. The search was interrupted.",
    "iteration_limit": "A design, verified by simulation. The optimizer ran out of iterations, so it may be dear.",
    "stalled": "A design, verified by simulation. An optimization did not converge, so it may be dear.",
    "simulated": "A simulation of given pipes and settings.",
    "limits_exceeded": "NOT a feasible design: limits are exceeded.",
    "relaxed": "NOT a design: the diameters are continuous.",
}
#: Of a sweep's run, in a word or two.
RUN_STATUS = {
    "verified": "verified",
    "time_limit": "verified, at the time limit",
    "interrupted": "verified, interrupted",
    "iteration_limit": "verified, may be dear",
    "stalled": "verified, may be dear",
    "no_design": "no design found",
    "error": "failed",
}
ROUGH = (
    "The yearly figures are rough. They come from one design point and its full-load hours, which can overstate "
    "pumping twofold, and keeps the peak's heat loss all year. Periods give better ones."
)


class Range(NamedTuple):
    """The values of a setting that differs between elements. A `high` of None is no limit."""

    low: float
    high: float | None


def is_missing(value: Any) -> bool:
    return value is None or str(value) == "<NA>" or (isinstance(value, float) and not math.isfinite(value))


def number(value: Any, digits: int = 4) -> str:
    """So many digits, or a whole number with separators."""
    if is_missing(value):
        return "–"
    text = (
        f"{value + 0.0:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{round(value, 7) + 0.0:.{digits}g}"
    )
    return text.replace("-", "−", text.startswith("-"))


class Wording:
    """For one result, whose currency it knows."""

    def __init__(self, summary: Mapping[str, Any]) -> None:
        self.currency = str(summary.get("assumptions", {}).get("currency", "EUR"))

    def _entry(self, name: str) -> tuple[str, str]:
        if name in _NAMES:
            return _NAMES[name]
        suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
        words = name.removesuffix(suffix).replace("_", " ")
        return words[:1].upper() + words[1:], _UNITS.get(suffix, "")

    def label(self, name: str) -> str:
        return self._entry(name)[0]

    def setting(self, key: str, value: Any) -> tuple[str, Any, str]:
        """A key's label, value and unit. The key `friction` is not the cost of that name."""
        name = "friction_law" if key == "friction" else key
        return self.label(name), self.shown(name, value), self.unit(name)

    def choice(self, key: str, value: Any) -> str:
        """A key's value as a person would say it, also where it is not set."""
        return (
            ("no limit" if key.startswith("max_") else "none")
            if is_missing(value)
            else self.figure(key, value)
        )

    def unit(self, name: str) -> str:
        return self._entry(name)[1].replace(MONEY, self.currency)

    def header(self, name: str) -> str:
        return ", ".join(filter(None, (self.label(name), self.unit(name))))

    def shown(self, name: str, value: Any) -> Any:
        """The value in that unit, or in words."""
        if is_missing(value):
            return None
        if isinstance(value, Range):
            ends = ("no limit" if end is None else number(self.shown(name, end)) for end in value)
            return " to ".join(ends)
        if name in ("installed", "built"):
            return "yes" if value else "no"
        if isinstance(value, str | bool):
            return _CHOICES.get((name, value), value if isinstance(value, str) else "yes" if value else "no")
        return 100 * value if self.unit(name) == SHARE else value

    def figure(self, name: str, value: Any) -> str:
        if isinstance(value, Range):
            if value.high is None:
                return f"{self.figure(name, value.low)} to no limit"
            return f"{self.shown(name, value)} {self.unit(name)}".strip()
        if (value := self.shown(name, value)) is None or isinstance(value, str):
            return "–" if value is None else value
        coarse = name.endswith(("payback_years", "_of_return", "_loss_share", "gap", "mwh_per_m", "seconds"))
        return f"{number(value, 3 if coarse else 4)} {self.unit(name)}".strip()

    def sentence(self, text: str) -> str:
        """A message that begins with a key, with words in the key's place."""
        key, _, rest = text.partition(" ")
        return (
            f"The limit on the {self.label(key).lower().removeprefix('highest ')} {rest}"
            if key in _NAMES and "_" in key
            else text
        )
