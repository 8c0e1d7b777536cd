"""Discounting. Payments fall at the end of each year, and the first year's is at today's prices."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.optimize import brentq

#: A cash flow has at most so many years. The last then stands for all later ones.
MOST_YEARS = 200
#: Where a rate of return is looked for.
RATES = np.r_[np.linspace(-0.9, 1, 191), np.geomspace(1.1, 100, 40)]


def annuity(rate: float, years: float, escalation: float = 0.0) -> float:
    """What a yearly payment that starts at 1 is worth today: (1 − ((1 + g) / (1 + r))^n) / (r − g)."""
    if rate == escalation:
        return years / (1 + rate)
    growth = min(years * (math.log1p(escalation) - math.log1p(rate)), 700.0)
    return -math.expm1(growth) / (rate - escalation)


def spread(rate: float, years: float, escalation: float = 0.0) -> np.ndarray:
    """The payments from year 1 on that are worth 1 today. A part of a year pays its part."""
    count = min(math.ceil(years), MOST_YEARS)
    worth = np.array([annuity(rate, end, escalation) for end in (*range(count), years)])
    return np.diff(worth) / worth[-1] * (1 + rate) ** np.arange(1, count + 1)


@dataclass(frozen=True)
class Plan:
    """When 1 at today's prices is paid for something that is built in the year y, with a lifetime L::

    bought   in the year y
    again    in the years y + L, y + 2L, … before its last
    left     what remains of the last purchase at the end of the term, in a straight line
    yearly   in each year after y, up to its last
    """

    kind: Literal["bought", "again", "left", "yearly"]
    last_year: float = math.inf
    lifetime: float = math.inf
    escalation: float = 0.0


def discounts(rate: float, years: float) -> np.ndarray:
    """What 1 in each year of a cash flow is worth today."""
    return (1 + rate) ** -np.arange(min(math.ceil(years), MOST_YEARS) + 1.0)


@lru_cache(maxsize=64)
def payments(plan: Plan, rate: float, years: float) -> np.ndarray:
    """A row for each year of building, and a column for each year of the cash flow."""
    year = np.arange(len(discounts(rate, years)))
    age = year - year[:, None]
    end = min(years, MOST_YEARS)
    if plan.kind == "bought":
        return 1.0 * (age == 0)
    if plan.kind == "again":
        return 1.0 * ((age > 0) & (age % plan.lifetime == 0) & (year < min(plan.last_year, end)))
    if plan.kind == "left":
        share = -(end - year) / plan.lifetime % 1 * (plan.last_year >= end)
        return share[:, None] * (year == year[-1])
    each = np.r_[0.0, spread(rate, years, plan.escalation) * annuity(rate, years, plan.escalation)]
    return each * ((age > 0) & (year < plan.last_year + 1))


@lru_cache(maxsize=256)
def worths(plan: Plan, rate: float, years: float) -> np.ndarray:
    """Per year of building, the present value of those payments. A yearly plan's is over that of 1 in every year."""
    if plan.kind != "yearly":
        return payments(plan, rate, years) @ discounts(rate, years)
    last = min(plan.last_year, years)
    before = [annuity(rate, min(year, last), plan.escalation) for year in range(len(discounts(rate, years)))]
    return (annuity(rate, last, plan.escalation) - np.array(before)) / annuity(rate, years)


def rate_of_return(flows: np.ndarray) -> float | None:
    """The rate at which the flows from year 0 on are worth nothing. Of several, the one nearest zero."""

    def worth(rate: float) -> float:
        return float(flows @ (1 + rate) ** -np.arange(len(flows), dtype=float))

    signs = np.sign([worth(rate) for rate in RATES])
    roots = [brentq(worth, RATES[k], RATES[k + 1]) for k in np.flatnonzero(signs[:-1] != signs[1:])]
    return min(roots, key=abs, default=None)


def payback_years(flows: np.ndarray) -> float | None:
    """When the running sum last turns positive, with each year's flow coming in evenly."""
    balance = np.cumsum(flows)
    if balance[-1] < 0:
        return None
    owing = np.flatnonzero(balance < 0)
    return float(owing[-1] - balance[owing[-1]] / flows[owing[-1] + 1]) if len(owing) else 0.0
