"""Discounting. Payments fall at the end of each year, and the first year's is at today's prices."""

import math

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
