"""The assumptions that hold for a whole case: every key of case.toml."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from math import inf
from numbers import Real
from typing import Any

from . import rules
from .errors import InputError, nearest, shown
from .finance import annuity
from .headers import meant
from .rules import NO_COOLING, NOT_NEGATIVE, POSITIVE, Rule

#: The default design supply. A fixed return above it is no conflict, since nobody need have chosen it.
UNSET_SUPPLY_C = 55.0
_TILE_URL = re.compile(r"(?P<origin>https?://[A-Za-z0-9.-]+(:[0-9]+)?)/([^\s{}]|\{[zxy]\})+")


def _key(section: str, default: object, rule: Rule | tuple[str, ...] | type) -> Any:
    """`rule` is a Rule for a number, a tuple of choices, `str` or `bool`. A default of None is optional."""
    return field(default=default, metadata={"section": section, "rule": rule})


@dataclass(frozen=True)
class Settings:
    """Flat and validated. Each field's metadata gives its `section` in case.toml and its `rule`."""

    name: str = _key("", "district", str)
    crs: str | None = _key("", None, str)

    density_kg_per_m3: float = _key("water", 983.2, POSITIVE)
    heat_capacity_j_per_kgk: float = _key("water", 4185.0, POSITIVE)
    viscosity_pa_s: float = _key("water", 4.66e-4, POSITIVE)

    ambient_c: float = _key("ground", 10.0, rules.between(-60, 60))
    conductivity_w_per_mk: float = _key("ground", 1.4, POSITIVE)
    depth_m: float = _key("ground", 1.0, POSITIVE)

    friction: str = _key("pipes", "churchill", ("churchill", "cheng"))
    roughness_mm: float = _key("pipes", 0.05, POSITIVE)
    insulation_w_per_mk: float = _key("pipes", 0.03, POSITIVE)
    casing_ratio: float = _key("pipes", 1.87, rules.above(1))

    design_supply_c: float = _key("consumers", UNSET_SUPPLY_C, rules.WATER_C)
    design_return_c: float = _key("consumers", 35.0, rules.WATER_C)
    design_dp_kpa: float = _key("consumers", 50.0, POSITIVE)
    radiator_exponent: float = _key("consumers", 1.2, rules.RADIATOR_EXPONENT)
    room_c: float = _key("consumers", 20.0, rules.between(-60, 100))
    simultaneity: str = _key("consumers", "none", ("none", "winter"))
    heat_tolerance: float = _key("consumers", 0.0, rules.FRACTION)

    max_head_kpa: float | None = _key("limits", None, POSITIVE)
    max_gradient_pa_per_m: float | None = _key("limits", None, POSITIVE)
    max_velocity_m_per_s: float | None = _key("limits", None, POSITIVE)
    max_pressure_kpa: float | None = _key("limits", None, POSITIVE)
    boiling_margin_kpa: float = _key("limits", 50.0, NOT_NEGATIVE)

    interest_rate: float = _key("costs", 0.05, rules.FRACTION)
    years: float = _key("costs", 30.0, POSITIVE)
    electricity_per_kwh: float = _key("costs", 0.20, NOT_NEGATIVE)
    pump_efficiency: float = _key("costs", 0.7, rules.EFFICIENCY)
    full_load_hours: float = _key("costs", 2500.0, rules.between(0, 8784))
    heat_per_kwh: float = _key("costs", 0.05, NOT_NEGATIVE)
    friction_per_w: float = _key("costs", 0.0, NOT_NEGATIVE)
    revenue_per_kwh: float | None = _key("costs", None, NOT_NEGATIVE)

    # Later than the others, so that those keep their positions as arguments.
    fittings_allowance: float = _key("pipes", 0.0, rules.ALLOWANCE)
    min_dp_kpa: float = _key("consumers", 0.0, NOT_NEGATIVE)
    fixed_return_c: float | None = _key("consumers", None, rules.WATER_C)
    fixed_drop_k: float | None = _key("consumers", None, POSITIVE)
    min_supply_c: float | None = _key("consumers", None, rules.WATER_C)
    hot_water: str = _key("consumers", "none", ("none", "ds439"))
    no_load_supply_c: float | None = _key("producers", None, rules.WATER_C)
    currency: str = _key("", "EUR", str)
    co2_kg_per_kwh: float | None = _key("producers", None, rules.CO2)
    standing_charge: float | None = _key("costs", None, NOT_NEGATIVE)
    capacity_charge_per_kw: float | None = _key("costs", None, NOT_NEGATIVE)
    maintenance_share: float | None = _key("costs", None, rules.FRACTION)
    grant_share: float | None = _key("costs", None, rules.FRACTION)
    grant_amount: float | None = _key("costs", None, NOT_NEGATIVE)
    carbon_per_t: float | None = _key("costs", None, NOT_NEGATIVE)
    heat_escalation: float = _key("costs", 0.0, rules.ESCALATION)
    electricity_escalation: float = _key("costs", 0.0, rules.ESCALATION)
    revenue_escalation: float = _key("costs", 0.0, rules.ESCALATION)
    export_per_kwh: float | None = _key("costs", None, NOT_NEGATIVE)
    electricity_co2_kg_per_kwh: float | None = _key("costs", None, rules.CO2)
    pipe_lifetime_years: float | None = _key("costs", None, rules.LIFETIME)
    connection_lifetime_years: float | None = _key("costs", None, rules.LIFETIME)
    most_stages: float = _key("costs", 5.0, rules.STAGES)
    take_up: float = _key("consumers", 1.0, rules.SHARE)
    alternative_per_kwh: float | None = _key("costs", None, NOT_NEGATIVE)
    alternative_cost_per_kw: float | None = _key("costs", None, NOT_NEGATIVE)
    alternative_co2_kg_per_kwh: float | None = _key("costs", None, rules.CO2)
    alternative_lifetime_years: float | None = _key("costs", None, rules.LIFETIME)
    viewpoint: str = _key("costs", "operator", ("operator", "society"))
    connection_cost_per_kw: float | None = _key("costs", None, NOT_NEGATIVE)
    tile_url: str | None = _key("", None, str)
    tile_attribution: str | None = _key("", None, str)

    def __post_init__(self) -> None:
        values, faults = check_settings(vars(self))
        if faults:
            raise InputError(fault for _, fault in faults)
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @property
    def present_value(self) -> float:
        """What a payment of 1 at the end of every year is worth today."""
        return annuity(self.interest_rate, self.years)

    def escalated(self, escalation: float) -> float:
        """How many times more that is if the payment rises by this share each year."""
        return annuity(self.interest_rate, self.years, escalation) / self.present_value

    @property
    def rates_pipes(self) -> bool:
        """Whether pipes are rated for another flow than the simulated one."""
        return self.simultaneity != "none" or self.hot_water != "none"

    def supply_at(self, peak_supply_c: float, load: float) -> float:
        """A plant's temperature, on the straight line from `no_load_supply_c` up to its own at a load of 1."""
        lowest = min(self.no_load_supply_c or peak_supply_c, peak_supply_c)
        return lowest + min(load, 1.0) * (peak_supply_c - lowest)

    def changed(self, **keys: Any) -> Settings:
        """A copy with other values for some keys."""
        if unknown := [unknown_key(key) for key in keys if key not in KEYS]:
            raise InputError(unknown)
        return replace(self, **keys)


KEYS: dict[str, Field[Any]] = {key.name: key for key in fields(Settings)}


def home(key: str) -> str:
    """Where a key belongs in case.toml, in words."""
    section = KEYS[key].metadata["section"]
    return f"in [{section}]" if section else "at the top, above the first section"


def unknown_key(key: str) -> str:
    guess = meant(key, KEYS) or nearest(key, KEYS) or nearest(key, KEYS, cutoff=0)
    assert guess is not None
    return f"unknown key {shown(key)}; did you mean {guess!r} {home(guess)}?"


def check_settings(given: Mapping[str, object]) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """The valid values in their proper types, defaults included, and each fault with its key."""
    values = {}
    faults = []
    for name, key in KEYS.items():
        value = given.get(name, key.default)
        try:
            absent = value is None and key.default is None
            values[name] = None if absent else _converted(value, key.metadata["rule"])
        except ValueError as wanted:
            faults.append((name, f"{name} must be {wanted}, not {shown(value)}"))
    return values, [*faults, *_conflicts(values), *_tile_faults(values)]


def tile_origin(url: str) -> str | None:
    """The scheme, host and port of a `tile_url`, or None if it is no address of map tiles."""
    found = _TILE_URL.fullmatch(url)
    names_a_tile = all(part in url for part in ("{z}", "{x}", "{y}"))
    return found["origin"] if found and names_a_tile else None


def _tile_faults(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    url = values.get("tile_url")
    if url is not None and tile_origin(url) is None:
        wanted = 'an address like "https://tiles.example.org/{z}/{x}/{y}.png", with no other braces'
        yield "tile_url", f"tile_url must be {wanted}, not {shown(url)}"


def _converted(value: object, rule: Rule | tuple[str, ...] | type) -> object:
    if isinstance(rule, Rule):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError("a number without quotes" if isinstance(value, str) else "a number")
        if not abs(value) < 1e300:  # type: ignore[operator]
            raise ValueError("a finite number")
        if not rule.holds(float(value)):
            raise ValueError(rule.wording)
        return float(value)
    if isinstance(rule, tuple):
        if (choice := str(value).strip().casefold()) not in rule:
            raise ValueError(" or ".join(map(repr, rule)))
        return choice
    if not isinstance(value, rule):
        raise ValueError("true or false" if rule is bool else "text in quotes")
    return value


def _conflicts(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if values.get("fixed_return_c") and values.get("fixed_drop_k"):
        yield "fixed_drop_k", "give fixed_return_c or fixed_drop_k, not both"
    hot = values.get("design_supply_c")
    cold = values.get("design_return_c")
    fixed = values.get("fixed_return_c")
    room = values.get("room_c", -inf)
    radiators = not (fixed or values.get("fixed_drop_k"))
    if hot and cold and radiators and hot <= cold:
        yield "design_supply_c", inverted(hot, cold, room)
    if hot and fixed and hot != UNSET_SUPPLY_C and hot <= fixed:
        yield "design_supply_c", f"design_supply_c ({hot:g}) must be above fixed_return_c ({fixed:g})"
    for name in ("design_return_c", "fixed_return_c", "no_load_supply_c"):
        applies = radiators or name != "design_return_c"
        if applies and values.get(name) is not None and values[name] <= room:
            yield name, f"{name} ({values[name]:g}) must be above room_c ({room:g}); {NO_COOLING}"


def inverted(design_supply_c: float, design_return_c: float, room_c: float) -> str:
    """What to say of radiators whose supply is no warmer than their return."""
    text = f"design_supply_c ({design_supply_c:g}) must be above design_return_c ({design_return_c:g})"
    if design_supply_c <= room_c:
        return f"{text}; {NO_COOLING}"
    return f"{text}. Radiators need both, so set it too" if design_supply_c == UNSET_SUPPLY_C else text
