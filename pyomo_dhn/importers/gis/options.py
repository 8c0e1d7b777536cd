"""The choices of a GIS import. Each field is both a keyword and a flag."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from ...case import InputError, parse_number
from ...case.errors import collecting, shown
from ...case.rules import HEAT_KW, NOT_NEGATIVE, POSITIVE, WATER_C, Rule, between
from .filters import FILTERS, SITE_FILTERS, for_layer
from .mapping import planned

#: What one of each unit is in kW, or in kWh a year.
PEAK_UNITS = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
ANNUAL_UNITS = {"kwh": 1.0, "mwh": 1e3}
HOURS = between(1, 8784)
_FEW = Rule("a whole number from 1 to 8", lambda x: x in range(1, 9))
_WHOLE = Rule("a whole number", lambda x: x == int(x))
#: Until the profiles give the buildings their peaks, their yearly heat is spread over so many hours.
INTERIM_HOURS = 2000.0


def _option(text: str, default: object = None, rule: Rule | None = None) -> Any:
    """A `rule` makes the option a number."""
    return field(default=default, metadata={"help": text, "rule": rule})


def _column(text: str, layer: str, gives: str, rule: Rule | None = None) -> Any:
    """A column of numbers in `layer`, which obey `rule` and are known from then on as `gives`."""
    return field(default=None, metadata={"help": text, "layer": layer, "gives": gives, "cells": rule})


def _many(text: str, form: str) -> Any:
    """A flag that may be repeated. From Python it is one text, several, or a mapping."""
    return field(default=(), metadata={"help": text, "form": form})


def _file(text: str) -> Any:
    return field(default=None, metadata={"help": text, "form": "FILE"})


_OF_A_YEAR = ("hourly_load_unit", "prices", "days", "step_h", "profiles")
_MATCH = "ATTRIBUTE[=A,B]"


@dataclass(frozen=True)
class Options:
    load_column: str = _column("the buildings' heat load", "buildings", "load", HEAT_KW)
    load_unit: str = _option("W, kW or MW at peak, or kWh or MWh a year", "kW")
    full_load_hours: float | None = _option("turns annual energy into a peak", None, HOURS)
    full_load_hours_column: str | None = _column("the same for each building", "buildings", "hours")
    trust_loads: bool = _option("accept loads that look like a slip of unit", False)

    supply_c: float | None = _option("the plants' supply temperature", None, WATER_C)
    supply_column: str | None = _column("the same for each plant", "plants", "supply_c", WATER_C)
    capacity_column: str | None = _column("each plant's capacity in kW", "plants", "max_kw", POSITIVE)
    design_supply_c: float | None = _option("the supply that radiators are sized for", None, WATER_C)
    design_supply_column: str | None = _column(
        "the same for each building", "buildings", "design_supply_c", WATER_C
    )
    design_return_c: float | None = _option("the return that radiators are sized for", None, WATER_C)
    design_return_column: str | None = _column(
        "the same for each building", "buildings", "design_return_c", WATER_C
    )
    cost_factor_column: str | None = _column(
        "multiplies the cost of a street's trench", "streets", "cost_factor", NOT_NEGATIVE
    )

    civil_cost_per_m: float | None = _option("the price of digging a metre of street", None, NOT_NEGATIVE)
    civil_cost: Any = _many(
        "that price in some streets, as in surface=sett,paving_stones:420", f"{_MATCH}:PRICE"
    )
    civil_cost_column: str | None = _column(
        "that price for each street", "streets", "civil_cost_per_m", NOT_NEGATIVE
    )
    garden_cost_per_m: float | None = _option("the price of digging for a service", None, NOT_NEGATIVE)

    existing_pipe_column: str | None = _option("names the catalogue pipe that lies in a street already")
    connection_cost_column: str | None = _column(
        "what connecting a building costs", "buildings", "connection_cost"
    )

    street_id_column: str | None = _option("the streets' ids")
    building_id_column: str | None = _option("the buildings' ids")
    plant_id_column: str | None = _option("the plants' ids")
    streets_layer: str | None = _option("the layer to read, in a file with several")
    buildings_layer: str | None = _option("likewise for buildings")
    plants_layer: str | None = _option("likewise for plants")
    crs: str | None = _option("the coordinate system of layers that name none, such as EPSG:25832")
    x_column: str | None = _option("easting or longitude, in a table")
    y_column: str | None = _option("northing or latitude, in a table")

    snap_m: float = _option("the widest gap to close at a street's end", 2.0, between(0, 100))
    max_bridge_m: float = _option("the longest link to an island of street", 100.0, NOT_NEGATIVE)
    max_service_m: float = _option("the longest service pipe", 200.0, POSITIVE)
    candidates: int = _option("the most service pipes to offer a building", 3, _FEW)
    share_m: float = _option("how far a tap may move to share a node", 3.0, NOT_NEGATIVE)
    name: str | None = _option("the district's name")
    like: Any = field(
        default=None,
        metadata={"help": "take over this case's settings, catalogue, periods and changes", "form": "CASE"},
    )

    return_c: float | None = _option("the consumers' return temperature", None, WATER_C)
    through_plots: bool = _option("let mains pass through buildings' plots", False)
    obstacles: Any = _many("a layer that new services go round, such as water", "FILE")
    existing_pipes: Any = _file("a layer of pipes in the ground, with --existing-pipe-column")
    only: Any = _many(
        "use only the streets with this attribute or value; buildings.ATTRIBUTE and plants.ATTRIBUTE pick those",
        _MATCH,
    )
    exclude: Any = _many("leave out these streets, buildings or plants", _MATCH)
    include: Any = _many("use these streets, whatever else leaves them out", _MATCH)
    forbid: Any = _many("keep these streets on the map, but lay no pipe in them", _MATCH)
    require: Any = _many("lay a pipe in these streets in any case", _MATCH)
    map: Any = _many("fill a column of the case from an attribute", "COLUMN=ATTRIBUTE")
    loads: Any = _file("a table that is joined to the buildings by id")
    loads_id_column: str | None = _option("its ids, if they are not named as the buildings'")
    height_column: str | None = _option("the ground's height in m, in any of the three layers")
    elevation: Any = _file("a raster of the ground's height in m, such as a GeoTIFF")
    flat: bool = _option("take no heights from Z coordinates", False)
    pumps: Any = _file("points for booster pumps, with the columns of pumps.csv as attributes")
    heat_exchangers: Any = _file("likewise for heat_exchangers.csv")
    zones: Any = _file("polygons of the pressure zones that the heat exchangers feed")
    storages: Any = _file("points for tanks, with the columns of storages.csv as attributes")
    weather: Any = _file(
        "a year of the air's temperature, to make representative days as the command year does"
    )
    hourly_loads: Any = _file("that command's --loads")
    hourly_load_unit: str = _option("their unit: W, kW or MW", "kW")
    prices: Any = _file("that command's --prices")
    days: int = _option("how many representative days, with the peak", 8, _WHOLE)
    step_h: int = _option("the hours of each period", 4, _WHOLE)
    profiles: str = _option("bdew, degree-days, or auto for the first at hand", "auto")

    def __post_init__(self) -> None:
        problems = []
        for option in fields(self):
            value = getattr(self, option.name)
            rule = option.metadata.get("rule")
            if option.default == ():
                object.__setattr__(self, option.name, _listed(value))
            if rule is None or (value is None and option.default is None):
                continue
            number = _number(value)
            if not (math.isfinite(number) and rule.holds(number)):
                problems.append(f"{flag(option.name)} must be {rule.wording}, not {shown(value)}")
            object.__setattr__(self, option.name, number)
        object.__setattr__(self, "load_unit", str(self.load_unit).strip())
        unit = self.load_unit.casefold()
        if unit not in PEAK_UNITS | ANNUAL_UNITS:
            problems.append(f"--load-unit must be W, kW, MW, kWh or MWh, not {shown(self.load_unit)}")
        if self._lacks_hours and not self.makes_a_year:
            problems.append(
                "annual energy needs --full-load-hours (about 2000 for homes) or --full-load-hours-column, "
                "or --weather"
            )
        of_a_year = [option for option in fields(self) if option.name in _OF_A_YEAR]
        given = [
            flag(option.name) for option in of_a_year if _is_given(getattr(self, option.name), option.default)
        ]
        if given and not self.makes_a_year:
            problems.append(f"{', '.join(given)} apply to a year; give --weather FILE")
        if not self.load_column:
            problems.append("name the buildings' column of heat loads with --load-column")
        if self.existing_pipes is not None and not self.existing_pipe_column:
            problems.append("name the sizes in --existing-pipes with --existing-pipe-column")
        if self.zones is not None and self.heat_exchangers is None:
            problems.append("--zones are fed by heat exchangers; give --heat-exchangers FILE")
        if self.loads_id_column and self.loads is None:
            problems.append("--loads-id-column applies to a table; give --loads FILE")
        if self.flat + bool(self.height_column) + (self.elevation is not None) > 1:
            problems.append("give only one of --height-column, --elevation and --flat")
        with collecting(problems):
            planned(self.map)
        with collecting(problems):
            self.civil_costs()
        if self.supply_c is None and "supply_c" not in self.mapped("plants"):
            problems.append("give the plants' temperature with --supply-c or --supply-column")
        for name in FILTERS:
            on_sites = [
                entry for role in ("buildings", "plants") for entry in for_layer(getattr(self, name), role)
            ]
            if on_sites and name not in SITE_FILTERS:
                problems.append(
                    f"{flag(name)} applies to streets alone; --only and --exclude pick buildings and plants"
                )
        if bool(self.x_column) != bool(self.y_column):
            problems.append("give both --x-column and --y-column, or neither")
        if problems:
            raise InputError(problems)

    @property
    def makes_a_year(self) -> bool:
        return self.weather is not None or self.hourly_loads is not None

    @property
    def _lacks_hours(self) -> bool:
        is_annual = self.load_unit.casefold() in ANNUAL_UNITS
        return is_annual and self.full_load_hours is None and not self.full_load_hours_column

    @property
    def peaks_follow_profiles(self) -> bool:
        return self._lacks_hours and self.makes_a_year

    @property
    def usual_hours(self) -> float | None:
        """The full-load hours of a building without its own."""
        return INTERIM_HOURS if self.peaks_follow_profiles else self.full_load_hours

    def civil_costs(self) -> list[tuple[str, float]]:
        """Each filter of `civil_cost` with its price."""
        found = []
        for entry in self.civil_cost:
            streets, _, price = str(entry).rpartition(":")
            if not streets:
                raise InputError(
                    f"--civil-cost {shown(entry)}: write ATTRIBUTE=VALUE:PRICE, as in surface=sett:420"
                )
            if not 0 <= _number(price) < math.inf:
                raise InputError(
                    f"--civil-cost {shown(entry)}: write the price as a plain number, such as 1200"
                )
            found.append((streets, _number(price)))
        return found

    def mapped(self, layer: str) -> dict[str, tuple[str, Rule | None]]:
        """The user's columns of numbers in a layer, with their rules, by what they give."""
        chosen = planned(self.map)[layer].items()
        return {column.name: (name, column.rule) for column, name in chosen if column.kind == "number"} | {
            option.metadata["gives"]: (getattr(self, option.name), option.metadata["cells"])
            for option in fields(self)
            if option.metadata.get("layer") == layer and getattr(self, option.name)
        }


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_given(value: Any, default: Any) -> bool:
    return value is not None if default is None else value != default


def _listed(value: Any) -> tuple[Any, ...]:
    if isinstance(value, dict):
        return tuple(
            f"{key}={','.join(map(str, v)) if isinstance(v, list | tuple | set) else v}"
            for key, v in value.items()
        )
    return () if value is None else tuple(value) if isinstance(value, list | tuple) else (value,)


def _number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, Real) else parse_number(str(value))
    except ValueError:
        return math.nan
