"""A solved network's payments, year by year."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..case.finance import Plan, payback_years, rate_of_return
from ..engine.evaluate import evaluate
from .element import ElementData
from .network import COST_TERMS, NetworkData
from .outlook import RUNNING_TERMS
from .payments import Payment
from .roster import Roster

#: The terms that are paid every year, each with its kind of price.
YEARLY = RUNNING_TERMS | {
    "maintenance": "maintenance",
    "revenue": "revenue",
    "revenue_from_charges": "revenue",
}
#: What the listed payments leave of a term is rounding if it is under this share of it.
ROUNDING = 1e-10


def cash_flow(network: NetworkData, summary: dict[str, Any]) -> pd.DataFrame:
    """With money that comes in positive. With scenarios, it is the mean over them."""
    listed = _listed_payments(network)
    worths = {"revenue": summary.get("revenue", 0.0), "revenue_from_charges": summary.get("charges", 0.0)}
    worths |= {name: summary[name] for name in COST_TERMS}
    paid: dict[str, np.ndarray] = {}
    for name, worth in worths.items():
        if name == "grant":
            listed[name] -= pyo.value(network.price_or_zero("grant_share")) * paid["investment"]
        paid[name] = _completed(network, name, listed[name], worth)

    charges = paid["revenue_from_charges"]
    # Subtracted from zero, since negating a cost of 0 would be written as -0.
    terms = pd.DataFrame(
        {"heat_sales": paid["revenue"] - charges, "charges": charges}
        | {name: 0.0 - paid[name] for name in COST_TERMS}
    )
    net = terms.sum(axis=1)
    discounted = net * network.discounts
    terms.insert(0, "year", np.arange(len(terms)))
    return terms.assign(
        net=net, cumulative=net.cumsum(), discounted=discounted, cumulative_discounted=discounted.cumsum()
    )


def _completed(network: NetworkData, name: str, listed: np.ndarray, worth: float) -> np.ndarray:
    """With the rest of a term's present value: in every year if it is yearly, and else at the start."""
    rest = worth - listed @ network.discounts
    if abs(rest) <= ROUNDING * abs(worth):
        return listed
    plan = network.yearly_plan(YEARLY[name]) if name in YEARLY else Plan("bought")
    return listed + _worth_as_much(network, network.payments(plan)[0], rest)


def _worth_as_much(network: NetworkData, pattern: np.ndarray, worth: float) -> np.ndarray:
    return pattern * worth / (pattern @ network.discounts or 1.0)


def _listed_payments(network: NetworkData) -> dict[str, np.ndarray]:
    """By the name of their total: what the elements list, and what running each phase costs."""
    listed: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(network.discounts)))
    elements = network.roster(ElementData)
    # A present value that the user has changed scales all that is yearly.
    scale = pyo.value(network.present_value) / network.settings.present_value
    for number in range(max((len(element.payments) for element in elements.representatives), default=0)):
        for (name, plan), by_year in _amounts(elements, number, len(network.discounts)).items():
            listed[name] += by_year @ network.payments(plan) * (scale if plan.kind == "yearly" else 1.0)
    for phase in network.phases if network.is_timed else ():
        worths = evaluate([network.in_phase(name, phase) for name in RUNNING_TERMS])
        for (name, kind), worth in zip(RUNNING_TERMS.items(), worths, strict=True):
            listed[name] += _worth_as_much(network, network.running_payments(kind, phase), worth)
    return listed


def _amounts(elements: Roster, number: int, years: int) -> dict[tuple[str, Plan], np.ndarray]:
    """Of each element's payment of this number, summed by their total, their plan and their year of building."""
    payers = elements.only(elements.each(lambda element: len(element.payments), int) > number)
    kinds: dict[tuple[str, Plan], int] = {}

    def kind_of(payment: Payment) -> int:
        return kinds.setdefault((payment.total.local_name, payment.plan), len(kinds))

    kind = payers.each(lambda element: kind_of(element.payments[number]), int)
    amount = payers.values(lambda element: element.payments[number].amount)
    year = payers.values(lambda element: element.payments[number].year).round().astype(int).clip(0, years - 1)
    return {key: np.bincount(year, amount * (kind == k), years) for key, k in kinds.items()}


def returns(table: pd.DataFrame) -> dict[str, float | None]:
    net = table["net"].to_numpy()
    return {
        "internal_rate_of_return": rate_of_return(net),
        "payback_years": payback_years(net),
        "discounted_payback_years": payback_years(table["discounted"].to_numpy()),
    }
