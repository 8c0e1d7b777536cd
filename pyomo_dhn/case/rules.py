"""Ranges of numbers and limits on size, shared by the settings and the tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_FILE_BYTES = 100_000_000
MAX_ARCS = 200_000
MAX_NODES = 2 * MAX_ARCS
MAX_RUNS = 10_000
MAX_PERIODS = 1_000
MAX_EQUIPMENT = 1_000
MAX_SCENARIOS = 50
MAX_DRAWS = 100_000
MAX_CONSUMERS = 100_000
#: Arcs times situations. A design takes about 10 kB for each, far more than its files.
MAX_MODEL_ARCS = 1_050_000


@dataclass(frozen=True)
class Rule:
    """`wording` completes "must be ..."; `holds` takes a number or an array of them."""

    wording: str
    holds: Callable[[Any], Any]
    remark: str = ""  # on what a value that breaks it probably means

    def __post_init__(self) -> None:
        _MADE[self.wording, self.remark] = self

    def __reduce__(self) -> tuple[Any, ...]:
        """Models keep their rules, and `holds` cannot be pickled."""
        return _made, (self.wording, self.remark)

    def fault(self, name: str, value: float) -> str:
        text = f"{name} must be {self.wording}, not {value:g}"
        return f"{text}; {self.remark}" if self.remark else text


_MADE: dict[tuple[str, str], Rule] = {}


def _made(wording: str, remark: str) -> Rule:
    return _MADE[wording, remark]


def above(low: float) -> Rule:
    return Rule(f"above {low:g}", lambda x: x > low)


def between(low: float, high: float) -> Rule:
    return Rule(f"between {low:g} and {high:g}", lambda x: (x >= low) & (x <= high))


POSITIVE = above(0)
ANY_NUMBER = Rule("a number", lambda x: x == x)
NOT_NEGATIVE = Rule("0 or more", lambda x: x >= 0)
NO_COOLING = "district cooling is not supported"
HEAT_KW = Rule(NOT_NEGATIVE.wording, NOT_NEGATIVE.holds, NO_COOLING)
# The upper ends catch the usual slips of unit: per cent, kelvin and millimetres.
FRACTION = Rule("at least 0 and below 1 (5 % is 0.05)", lambda x: (x >= 0) & (x < 1))
EFFICIENCY = Rule("above 0 and at most 1 (70 % is 0.7)", lambda x: (x > 0) & (x <= 1))
ALLOWANCE = Rule("between 0 and 3 (20 % is 0.2)", lambda x: (x >= 0) & (x <= 3))
ESCALATION = Rule("between -0.2 and 0.2 (2 % a year is 0.02)", lambda x: (x >= -0.2) & (x <= 0.2))
CO2 = Rule("between 0 and 3 (kilograms, not grams)", lambda x: (x >= 0) & (x <= 3))
LOAD = Rule("between 0 and 2 (60 % of the peak is 0.6)", lambda x: (x >= 0) & (x <= 2))
SHARE = Rule("between 0 and 1 (40 % is 0.4)", lambda x: (x >= 0) & (x <= 1))
POWER_PER_HEAT = between(0, 3)
AIR_C = between(-60, 60)
SOURCE_C = between(-60, 200)
STEP_H = Rule("above 0 and at most 8784 (hours)", lambda x: (x > 0) & (x <= 8784))
YEAR = Rule(
    "a whole number from 0 to 200 (years from the start, not of the calendar)",
    lambda x: (x >= 0) & (x <= 200) & (x == np.floor(x)),
)
LIFETIME = Rule("a whole number of years, at least 1", lambda x: (x >= 1) & (x == np.floor(x)))
STAGES = Rule("a whole number from 1 to 20", lambda x: (x >= 1) & (x <= 20) & (x == np.floor(x)))
PRICE_FACTOR = Rule("between 0 and 10 (a fifth dearer is 1.2)", lambda x: (x >= 0) & (x <= 10))
LOAD_FACTOR = Rule("above 0 and at most 2 (a fifth less is 0.8)", lambda x: (x > 0) & (x <= 2))
HOTTEST_C = 200.0
WATER_C = Rule("above 0 and at most 200 (degrees Celsius)", lambda x: (x > 0) & (x <= HOTTEST_C))
DIAMETER_M = Rule("above 0 and at most 3 (metres, not millimetres)", lambda x: (x > 0) & (x <= 3))
HEIGHT_M = between(-500, 9000)
#: What a consumer pays, as columns of consumers.csv and as keys.
TARIFFS = ("revenue_per_kwh", "standing_charge", "capacity_charge_per_kw")
#: What heating a building on its own costs, likewise.
ALTERNATIVE_PRICES = ("alternative_per_kwh", "alternative_cost_per_kw")
LAYINGS = ("required", "forbidden")
#: What a single design point is called once outages stand beside it.
PEAK = "peak"
RADIATOR_EXPONENT = between(1, 2)
