"""The price of digging: by street or surface, and apart for services, which run through gardens."""

from __future__ import annotations

import numpy as np

from ...case.doubts import Doubt
from .layers import Layer, matching
from .options import Options

COLUMN = "civil_cost_per_m"


def price_streets(streets: Layer, options: Options, notes: list[str]) -> None:
    """A street's own price comes first, then the last filter that it matches, and then the general price."""
    by_filter = np.full(len(streets.ids), np.nan)
    for entry, price in options.civil_costs():
        attribute, equals, values = entry.partition("=")
        unmatched: list[str] = []
        singly = [attribute + equals + value for value in values.split(",")]
        by_filter[matching(streets.table, singly, "civil-cost", unmatched)] = price
        notes += map(Doubt, unmatched)
    own = streets.numbers.get(COLUMN, by_filter)
    prices = np.where(np.isnan(own), by_filter, own)
    if options.civil_cost_per_m is None and np.isnan(prices).all():
        return
    if options.civil_cost_per_m is None:
        notes += streets.note(np.isnan(prices), "streets whose digging is free, without --civil-cost-per-m")
    if options.garden_cost_per_m is None:
        notes.append("Digging for services is free, without --garden-cost-per-m.")
    streets.numbers[COLUMN] = np.nan_to_num(prices, nan=options.civil_cost_per_m or 0.0)


def off_the_streets(kind: str, streets: Layer, options: Options) -> float:
    """A plant's feed and a link to an island are mains, at the general price or else the streets' middle one."""
    if kind == "service":
        return options.garden_cost_per_m or 0.0
    if options.civil_cost_per_m is not None:
        return options.civil_cost_per_m
    return float(np.nanmedian(streets.numbers.get(COLUMN, 0.0)))
