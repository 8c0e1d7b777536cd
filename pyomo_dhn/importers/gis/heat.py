"""Loads and temperatures, and the settings that follow from them."""

from __future__ import annotations

import numpy as np

from ...case import InputError, Settings
from ...case.errors import shown
from ...case.practice import MARGIN_K, with_practice, with_return
from ...case.rules import NO_COOLING
from .layers import Layer
from .options import ANNUAL_UNITS, HOURS, PEAK_UNITS, Options

_TYPICAL_KW = (0.3, 3000.0)
_LARGEST_KW = 200_000.0


def peak_loads(buildings: Layer, options: Options) -> np.ndarray:
    """In kW, and NaN where a building has none."""
    load = buildings.numbers["load"]
    unit = options.load_unit.casefold()
    column = shown(options.load_column)
    if not (load > 0).any():
        raise InputError(f"{buildings.name}: no building has a load above 0 in {column}")
    hours = _hours(buildings, options)
    wrong = ~HOURS.holds(hours) & (load > 0) & (~np.isnan(hours) | (unit in ANNUAL_UNITS))
    if wrong.any():
        raise InputError(
            f"{buildings.table.where(row)}: {options.full_load_hours_column or 'full_load_hours'} "
            + ("is empty" if np.isnan(hours[row]) else f"must be {HOURS.wording}, not {hours[row]:g}")
            for row in np.flatnonzero(wrong).tolist()
        )
    kw_each = PEAK_UNITS[unit] if unit in PEAK_UNITS else ANNUAL_UNITS[unit] / np.where(load > 0, hours, 1.0)
    peak = load * kw_each
    if options.trust_loads:
        return peak
    typical = np.median(peak[peak > 0])
    otherwise = "If the loads are right, add --trust-loads."
    if not _TYPICAL_KW[0] <= typical <= _TYPICAL_KW[1]:
        if typical > _TYPICAL_KW[1]:
            hint = "If it holds annual energy, give --load-unit kWh and --full-load-hours; if watts, --load-unit W."
        else:
            hint = "Is the unit larger, such as --load-unit MW or MWh?"
        raise InputError(
            f"{buildings.name}: with {column} in {options.load_unit}, a typical building peaks at "
            f"{typical:,.6g} kW, which is implausible. {hint} {otherwise}"
        )
    if len(huge := np.flatnonzero(peak > _LARGEST_KW)):
        raise InputError(
            f"{buildings.table.where(row)}: a peak of {peak[row]:,.0f} kW is implausible; check its unit. {otherwise}"
            for row in huge.tolist()
        )
    return peak


def supply_temperatures(plants: Layer, options: Options) -> np.ndarray:
    supply = _filled(plants, "supply_c", options.supply_c)
    if len(empty := np.flatnonzero(np.isnan(supply))):
        raise InputError(
            f"{plants.table.where(row)}: {options.supply_column} is empty; fill it in or give --supply-c"
            for row in empty.tolist()
        )
    return supply


def heat_settings(
    buildings: Layer, peak: np.ndarray, supply: np.ndarray, options: Options, notes: list[str]
) -> Settings:
    """A planner's limits, and a fixed return unless the flags describe radiators."""
    settings = with_practice(Settings(), notes)
    hours = _hours(buildings, options)
    if options.usual_hours:
        settings = settings.changed(full_load_hours=options.usual_hours)
    elif (known := (peak > 0) & ~np.isnan(hours)).any():
        settings = settings.changed(full_load_hours=round(np.average(hours[known], weights=peak[known]), 1))
    if (
        options.design_supply_c
        or options.design_return_c
        or buildings.numbers.keys() & {"design_supply_c", "design_return_c"}
    ):
        if options.return_c is not None:
            raise InputError("give --return-c or the radiators' design temperatures, not both")
        return _with_radiators(settings, buildings, peak, supply, options, notes)
    if supply.min() - MARGIN_K <= settings.room_c:
        raise InputError(f"water at {supply.min():g} °C is too cold to heat a room; {NO_COOLING}")
    settings = with_return(settings, float(supply.min()), options.return_c, notes)
    warmest = np.nanmax(_filled(buildings, "fixed_return_c", settings.fixed_return_c))
    return settings.changed(
        design_supply_c=max(
            settings.design_supply_c,
            float(warmest + supply.max()) / 2 * (warmest >= settings.design_supply_c),
        )
    )


def _with_radiators(
    usual: Settings,
    buildings: Layer,
    peak: np.ndarray,
    supply: np.ndarray,
    options: Options,
    notes: list[str],
) -> Settings:
    served = float(supply.min()) - MARGIN_K
    hot = options.design_supply_c or min(usual.design_supply_c, served)
    if hot <= usual.room_c:
        raise InputError(
            f"water at {options.design_supply_c or supply.min():g} °C is too cold to heat a room; {NO_COOLING}"
        )
    cold = options.design_return_c or min(usual.design_return_c, (hot + usual.room_c) / 2)
    if not options.design_supply_c and cold >= hot:
        hot = max(served, cold + 5)
    settings = usual.changed(design_supply_c=hot, design_return_c=cold)

    hots = _filled(buildings, "design_supply_c", hot)
    colds = _filled(buildings, "design_return_c", cold)
    if len(wrong := np.flatnonzero((hots <= colds) | (colds <= usual.room_c))):
        raise InputError(
            f"{buildings.table.where(row)}: the design return ({colds[row]:g} °C) must lie between "
            f"the room's {usual.room_c:g} °C and the design supply ({hots[row]:g} °C)"
            for row in wrong.tolist()
        )
    # At any flow a radiator is cooler than its supply, and it needs its design mean temperature.
    mean = usual.room_c + (hots - colds) / np.log((hots - usual.room_c) / (colds - usual.room_c))
    if len(short := np.flatnonzero((mean >= supply.max()) & (peak > 0))):
        row = short[hots[short].argmax()]
        raise InputError(
            f"{buildings.table.where(row)}: radiators sized for {hots[row]:g}/{colds[row]:g} °C cannot be "
            f"served by water at {supply.max():g} °C (buildings affected: {len(short):,}); "
            f"raise --supply-c to about {hots[row] + MARGIN_K:g}"
        )
    notes += buildings.note(
        (hots >= supply.max()) & (peak > 0),
        "radiators sized for water as hot as the plant's need large flows",
    )
    notes.append(f"case.toml sets radiators sized for {hot:g}/{cold:g} °C where a building gives none.")
    return settings


def full_load_hours(buildings: Layer) -> np.ndarray:
    """Each building's own, from the flag's column or else a mapped one. NaN where it has none."""
    hours = _filled(buildings, "hours", None)
    return np.where(np.isnan(hours), _filled(buildings, "full_load_hours", None), hours)


def _hours(buildings: Layer, options: Options) -> np.ndarray:
    own = full_load_hours(buildings)
    return np.where(np.isnan(own), options.usual_hours or np.nan, own)


def _filled(layer: Layer, key: str, default: float | None) -> np.ndarray:
    values = layer.numbers.get(key, np.full(len(layer.ids), np.nan))
    return np.where(np.isnan(values), np.nan if default is None else default, values)
