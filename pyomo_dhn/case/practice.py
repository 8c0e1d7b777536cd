"""What a planner would assume for a new case. Importers write it into case.toml, where it can be changed."""

from __future__ import annotations

from .errors import InputError
from .rules import NO_COOLING
from .settings import Settings

#: Sophena defaults to 80/50 °C, and it and City Energy Analyst allow 20 % for fittings.
DROP_K = 30.0
RETURN_C = (30.0, 50.0)
PRACTICE = {"min_dp_kpa": 50.0, "fittings_allowance": 0.2}
LIMITS = {"max_gradient_pa_per_m": 250.0, "max_head_kpa": 1600.0}
#: What the water may lose on its way to the last house.
MARGIN_K = 10.0


def with_practice(settings: Settings, notes: list[str]) -> Settings:
    """Limits that are set already stay."""
    settings = settings.changed(
        **PRACTICE, **{key: getattr(settings, key) or limit for key, limit in LIMITS.items()}
    )
    notes.append(
        f"case.toml sets limits of {settings.max_gradient_pa_per_m:g} Pa/m and {settings.max_head_kpa:g} kPa of head, "
        f"at least {settings.min_dp_kpa:g} kPa at each consumer, and {settings.fittings_allowance:.0%} for fittings."
    )
    return settings


def with_return(settings: Settings, coolest_c: float, return_c: float | None, notes: list[str]) -> Settings:
    """Consumers that return their water at one temperature, with substations sized for a supply that can reach them."""
    room = settings.room_c
    if coolest_c <= room:
        raise InputError(f"water at {coolest_c:g} °C is too cold to heat a room; {NO_COOLING}")
    if return_c is None:
        return_c = min(max(coolest_c - DROP_K, RETURN_C[0]), RETURN_C[1], (coolest_c + room) / 2)
    if not room < return_c < coolest_c:
        raise InputError(
            f"the return ({return_c:g} °C) must lie between the room's {room:g} °C and the supply ({coolest_c:g} °C)"
        )
    hot = max(coolest_c - MARGIN_K, (coolest_c + return_c) / 2)
    notes.append(
        f"Consumers return their water at {return_c:g} °C: fixed_return_c in case.toml, or --return-c."
    )
    return settings.changed(
        design_supply_c=float(hot), design_return_c=float(return_c), fixed_return_c=float(return_c)
    )
