"""Money that is paid in given years: its present value enters the network's terms, and the cash flow lists it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import pyomo.environ as pyo

from ..case import InputError
from ..case.finance import Plan
from ..case.rules import FRACTION, LIFETIME, YEAR

#: The arguments of an `Upkeep` that may be variables.
SHARES = ("maintenance_share", "grant_share")
#: Gives a plan's entry of `finance.worths`.
Worth = Callable[[Plan], Any]


@dataclass(frozen=True)
class Payment:
    """The amount is at today's prices, and counts with the sign of its total. The year may be a variable."""

    total: Any
    amount: Any
    plan: Plan
    year: Any


@dataclass(frozen=True)
class Upkeep:
    """What follows from a purchase. Either share may be None."""

    lifetime: float = inf
    last_year: float = inf
    maintenance_share: Any = None
    grant_share: Any = None

    @property
    def renewals(self) -> dict[str, tuple[float, Plan]]:
        """By cost term, the sign and the plan."""
        if self.lifetime == inf:
            return {}
        return {
            "replacement": (1.0, Plan("again", self.last_year, self.lifetime)),
            "residual": (-1.0, Plan("left", self.last_year, self.lifetime)),
        }


def read_upkeep(
    element: Any, lifetime_years: Any, maintenance_share: Any, grant_share: Any, last_year: float = inf
) -> Upkeep:
    def share(name: str, given: Any) -> Any:
        return None if given is None else element.parameter(name, given, FRACTION)

    return Upkeep(
        lifetime=inf
        if lifetime_years is None
        else element.number("lifetime_years", lifetime_years, LIFETIME),
        last_year=last_year,
        maintenance_share=share("maintenance_share", maintenance_share),
        grant_share=share("grant_share", grant_share),
    )


def read_year(element: Any, name: str, given: Any, begins_a_stage: bool) -> Any:
    """A consumer may come within a stage. A plant or a tank changes the physics, so its year `begins_a_stage`."""
    network = element.network
    year = element.number(name, given, YEAR)
    years = network.stage_years
    if name == "from_year" and year >= network.settings.years:
        raise InputError(f"{element.name}: from_year must be before the end of the term")
    is_within = years[0] < year < network.settings.years
    if is_within and (year not in years if begins_a_stage else not network.is_timed):
        raise InputError(
            f"{element.name}: {name} needs a stage, as in Network(stages={sorted({*years, int(year)})})"
        )
    return year


def pay_by_plan(
    element: Any, total: Any, amount: Any, plan: Plan, year: Any, worth: Worth | None = None
) -> None:
    network = element.network
    factor = network.worth(plan, year) if worth is None else worth(plan)
    if plan.kind == "yearly":
        factor = factor * network.present_value
    element.pay(total, factor * amount)
    element.payments.append(Payment(total=total, amount=amount, plan=plan, year=year))


def buy(element: Any, term: Any, cost: Any, upkeep: Upkeep, year: Any, worth: Worth | None = None) -> None:
    """With its replacements, what is left of it, its maintenance and its grant."""
    network = element.network
    pay_by_plan(element, term, cost, Plan("bought"), year, worth)
    for name, (sign, plan) in upkeep.renewals.items():
        pay_by_plan(element, network.cost_term(name), sign * cost, plan, year, worth)
    if upkeep.maintenance_share is not None:
        yearly = Plan("yearly", upkeep.last_year)
        pay_by_plan(
            element, network.cost_term("maintenance"), upkeep.maintenance_share * cost, yearly, year, worth
        )
    if upkeep.grant_share is not None:
        pay_by_plan(
            element, network.cost_term("grant"), -upkeep.grant_share * cost, Plan("bought"), year, worth
        )


def buy_in_stages(element: Any, price: Any, reached: dict[int, Any], upkeep: Upkeep) -> None:
    """Equipment that grows. `reached` has its size in each stage, by the stage's year."""
    before: Any = 0
    for year, size in reached.items():
        buy(element, element.network.capacity, price * (size - before), upkeep, year)
        before = size


def own_part(element: Any, *totals: Any) -> float:
    """The value of its terms in these totals."""
    wanted = {id(total) for total in totals}
    return sum(pyo.value(term) for total, term in element.entries if id(total) in wanted)
