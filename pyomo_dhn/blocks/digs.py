"""When an arc's pipe is laid and paid for, in a network with stages or scenarios. The solver sets all these variables.

========================  ==========================================================================================
``build_year``            of its pipe: the first in which that is needed. Fix it to prescribe the year.
``worth_bought`` etc.     `finance.worths` in that year, for each plan of `pipe_plans`
``paid_in``               by scenario, 0 where it is a service that nobody uses, and else 1
``interim_m``             the diameter of a narrower pipe that lies there before, or 0. It has an ``interim_year``, an
                          ``interim_cost_per_m``, an ``interim_loss_w_per_mk`` and worths of its own.
``interim``, ``unlaid``   by early stage, 1 while that pipe lies there, and while the trench is held closed
========================  ==========================================================================================
"""

from math import inf
from typing import Any

import pyomo.environ as pyo

from ..case.finance import Plan
from .declarations import Role
from .payments import Upkeep, buy, pay_by_plan
from .situation import Situation

#: An interim pipe is neither bought again nor credited.
INTERIM_KINDS = ("bought", "yearly")
INTERIM = ("interim_m", "interim_cost_per_m", "interim_loss_w_per_mk")


def pipe_upkeep(network: Any) -> Upkeep:
    """Their grant is the network's own term, as is their maintenance unless it begins in different years."""
    share = network.component("maintenance_share") if network.is_timed else None
    return Upkeep(lifetime=network.settings.pipe_lifetime_years or inf, maintenance_share=share)


def pipe_plans(network: Any) -> dict[str, Plan]:
    renewals = (plan for _, plan in pipe_upkeep(network).renewals.values())
    return {plan.kind: plan for plan in (Plan("bought"), Plan("yearly"), *renewals)}


def pay_for_pipe(arc: Any, trench: Any) -> None:
    """`trench` is its length times its cost factor."""
    network = arc.network
    upkeep = pipe_upkeep(network)
    if not network.is_timed:
        buy(arc, network.investment, arc.cost, upkeep, year=0)
        return
    year = _declare_dig(arc, "build_year", "worth", list(pipe_plans(network)))
    chance = 1
    if network.component("scenario") is not None:
        paid_in = _declared(arc, "paid_in", 1, network.scenario)
        chance = sum(network.probability[scenario] * paid_in[scenario] for scenario in network.scenario)
    buy(
        arc,
        network.investment,
        chance * arc.cost,
        upkeep,
        year,
        lambda plan: arc.component(f"worth_{plan.kind}"),
    )
    if len(network.early_stage):
        _declare_interim(arc, chance * trench, upkeep)


def _declared(arc: Any, name: str, initial: float, *index: Any) -> Any:
    return arc.describe(arc.add(name, pyo.Var(*index, initialize=initial)), Role.layout)


def _declare_dig(arc: Any, year_name: str, worth_name: str, kinds: Any) -> Any:
    network = arc.network
    first = network.stage_years[0]
    for kind in kinds:
        _declared(arc, f"{worth_name}_{kind}", network.worth(pipe_plans(network)[kind], first))
    return _declared(arc, year_name, first)


def _declare_interim(arc: Any, trench: Any, upkeep: Upkeep) -> None:
    network = arc.network
    year = _declare_dig(arc, "interim_year", "interim_worth", INTERIM_KINDS)
    for name in INTERIM:
        _declared(arc, name, 0.0)
    for name in ("interim", "unlaid"):
        _declared(arc, name, 0, network.early_stage)
    cost = trench * arc.interim_cost_per_m
    own = Upkeep(maintenance_share=upkeep.maintenance_share)
    buy(arc, network.investment, cost, own, year, lambda plan: arc.component(f"interim_worth_{plan.kind}"))
    if own.maintenance_share is not None:  # it ends with the second dig
        saved = -own.maintenance_share * cost
        pay_by_plan(
            arc, network.maintenance, saved, Plan("yearly"), arc.build_year, lambda _: arc.worth_yearly
        )


def in_stage(arc: Any, situation: Situation, final: Any, interim_name: str) -> Any:
    """A property of the pipe that lies there in a situation."""
    if situation.phase.is_last:
        return final
    return final + arc.interim[situation.phase.start] * (arc.component(interim_name) - final)


def is_laid(arc: Any, situation: Situation) -> Any:
    return 1 if situation.phase.is_last else 1 - arc.unlaid[situation.phase.start]
