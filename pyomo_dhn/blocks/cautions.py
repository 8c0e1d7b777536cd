"""What a planner should know about a design that meets its constraints."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..case.pipes import has_built_in
from ..engine.errors import listing
from ..engine.evaluate import evaluate
from .consumer import ConsumerData
from .equipment import exchangers
from .heat_exchanger import HeatExchangerData
from .idle import allowed_kpa
from .labels import label
from .network import NetworkData
from .pump import PumpData
from .situation import days
from .storage import StorageData
from .validity import beyond_the_model, loads_in

#: That of PN 16 pipe.
USUAL_RATING_KPA = 1600
#: Under these, an engineer would object: the spread at the peak, the supply for hot tap water, and the speed in m/s.
LEAST_SPREAD_K = 8.0
TAP_SUPPLY_C = 50.0
LEAST_SPEED = 0.05
#: A consumer is tiny under this share of the mean peak. It sets the head if it needs so many times any other's.
TINY = 0.2
TINY_NEEDS_MORE = 1.5
#: A valve is wide open above this.
WIDE_OPEN = 0.99
#: The periods cover the peak if they reach this share of it.
NEARLY_PEAK = 0.9
#: Less heat, and less flow in m³/s, is a solver's noise.
NO_HEAT_KW = 1e-3
NO_FLOW = 1e-9
#: By so many K, the tap water's supply and an exchanger's set temperature may be missed without remark.
TAP_SLACK_K = 0.05
SET_SLACK_K = 0.1
#: Within a day, the periods may stand for numbers of days that differ by this share, from rounding.
EVEN_DAYS = 1e-3


def route_findings(frames: dict[str, pd.DataFrame]) -> dict[str, list[str]]:
    """The buildings whose plots carry others' water, and the built arcs that cross a building or an obstacle."""
    arcs = frames["arcs"].reindex(columns=["id", "from_node", "to_node", "pipe", "kind", "crosses"])
    built = arcs[arcs["pipe"].notna()]
    findings = {}
    if passed := _transit_buildings(built, frames["consumers"], frames["producers"]):
        findings["transit_buildings"] = passed
    crossing = built.dropna(subset="crosses")
    if len(crossing):
        findings["crossings"] = [f"{arc.id} ({arc.crosses})" for arc in crossing.itertuples()]
    return findings


def _transit_buildings(built: pd.DataFrame, consumers: pd.DataFrame, producers: pd.DataFrame) -> list[str]:
    """The consumers at whose node several service pipes meet, with no main and no plant."""
    if not len(consumers):
        return []
    ends = built[["from_node", "to_node"]]
    pipes_at = ends.stack().value_counts()
    services_at = ends[built["kind"] == "service"].stack().value_counts()
    only_services = services_at == pipes_at[services_at.index]
    plots = services_at.index[(services_at > 1) & only_services]
    passed = consumers["node"].isin(plots.difference(producers["node"]))
    return list(consumers["id"][passed])


def cautions(
    network: NetworkData,
    frames: dict[str, pd.DataFrame],
    by_period: dict[str, pd.DataFrame],
    routes: dict[str, list[str]],
    unfit_nodes: list[str],
) -> Iterator[str]:
    """States that solve the equations, but that a real network would not survive or allow.

    `frames` are the main tables at the peak, and `by_period` the same with a row for each situation.
    `unfit_nodes` are those of idle parts that cannot stand at their zone's static pressure.
    """
    arcs = frames["arcs"]
    yield from network.solve_summary.get("warnings", ())
    if network.case:
        yield from network.case.warnings
    yield from _excess_grant(network)
    yield from _unconverted_prices(network)
    yield from _doubtful_routes(routes)
    yield from _high_pressure(network, arcs, by_period["nodes"])
    yield from _frozen_water(arcs, by_period["nodes"])
    yield from _cooling_plants(by_period["producers"])
    yield from _high_head(network, by_period["producers"])
    yield from _unfit_idle_parts(unfit_nodes)
    yield from beyond_the_model(network, frames)
    if len(arcs) and len(frames["consumers"]):
        yield from _poor_practice(network, frames, by_period["consumers"])
    yield from _pumps_left_out(network)
    yield from _high_pressure_behind_pumps(network)
    yield from _joined_networks(network)
    yield from _weak_exchangers(network)
    yield from _missing_peak(network)
    yield from _uneven_days(network)


def _excess_grant(network: NetworkData) -> Iterator[str]:
    if network.settings.grant_amount is None:
        return
    grant = -evaluate([network.grant])[0]
    outlay = sum(evaluate([network.investment, network.connection, network.capacity]))
    if grant > outlay:
        yield f"the grant of {grant:,.0f} is more than the {outlay:,.0f} invested, yet counts in full"


def _unconverted_prices(network: NetworkData) -> Iterator[str]:
    currency = network.settings.currency
    in_euros = currency.strip().casefold() in ("eur", "euro", "€")
    if not in_euros and has_built_in(network.catalogue.pipes):
        yield f"the built-in pipe prices are euros, but count here as {currency} without conversion; give your own"


def _doubtful_routes(routes: dict[str, list[str]]) -> Iterator[str]:
    if passed := routes.get("transit_buildings"):
        yield f"others' water passes through the plots of {listing(passed)}; transit = false in nodes.csv forbids that"
    if crossing := routes.get("crossings"):
        yield f"pipes cross a building or an obstacle on arcs {listing(crossing)}"


def _high_pressure(network: NetworkData, arcs: pd.DataFrame, nodes: pd.DataFrame) -> Iterator[str]:
    if "supply_kpa" not in nodes:
        return
    unlimited = np.isinf(allowed_kpa(network, arcs, nodes["id"]))
    highest = nodes["supply_kpa"][unlimited].max()
    if highest > USUAL_RATING_KPA:
        yield f"a pressure of {highest:,.0f} kPa is more than PN 16 pipe takes; set max_pressure_kpa"


def _frozen_water(arcs: pd.DataFrame, nodes: pd.DataFrame) -> Iterator[str]:
    if not len(arcs):
        return
    built = arcs[arcs["inner_diameter_m"] > 0]
    wet = nodes[nodes["id"].isin([*built["from_node"], *built["to_node"]])]
    frozen = wet[np.minimum(wet["supply_c"], wet["return_c"]) <= 0]
    if len(frozen):
        yield f"water is at or below 0 °C at nodes {listing(frozen['id'].unique())}"


def _cooling_plants(producers: pd.DataFrame) -> Iterator[str]:
    cooling = producers[producers["heat_kw"] < -NO_HEAT_KW]
    if len(cooling):
        yield f"water comes back hotter than supply_c at producers {listing(cooling['id'].unique())}"


def _high_head(network: NetworkData, producers: pd.DataFrame) -> Iterator[str]:
    head = producers["head_kpa"].max()
    if network.component("max_head_kpa") is None and head > USUAL_RATING_KPA:
        yield f"a head of {head:,.0f} kPa is more than PN 16 pipe takes; set max_head_kpa"


def _unfit_idle_parts(nodes: list[str]) -> Iterator[str]:
    if nodes:
        yield (
            f"at times nothing flows at nodes {listing(dict.fromkeys(nodes))}, and the network's static pressure does "
            "not suit their heights. Those pipes need a pressure of their own, or draining"
        )


def _poor_practice(
    network: NetworkData, frames: dict[str, pd.DataFrame], consumers_by_period: pd.DataFrame
) -> Iterator[str]:
    consumers = frames["consumers"]
    served = consumers[consumers["heat_kw"] > 0]
    outages = [situation.name for situation in network.situations if situation.outage_of]
    yield from _small_spread(served)
    yield from _cool_for_taps(consumers_by_period, outages)
    yield from _head_set_by_tiny_consumer(served, network.settings.min_dp_kpa)
    # Pipes that are laid for an outage are slow at other times by design.
    if not outages:
        yield from _slow_water(frames["arcs"])


def _small_spread(served: pd.DataFrame) -> Iterator[str]:
    spread = served["supply_c"] - served["return_c"]
    small = spread[spread < LEAST_SPREAD_K].sort_values()
    if len(small):
        names = listing(served["id"][small.index])
        yield f"water cools by as little as {small.min():.1f} K at consumers {names}, so they need large flows"


def _cool_for_taps(consumers: pd.DataFrame, outages: list[str | None]) -> Iterator[str]:
    drawing = consumers[consumers["heat_kw"] > 0]
    cool = drawing[drawing["supply_c"] < TAP_SUPPLY_C - TAP_SLACK_K]
    if outages:
        cool = cool[~cool["period"].isin(outages)]
    if len(cool):
        yield (
            f"water arrives as cool as {cool['supply_c'].min():.0f} °C at consumers {listing(cool['id'].unique())}, "
            "which is too cool for hot tap water; min_supply_c would keep it warm"
        )


def _head_set_by_tiny_consumer(served: pd.DataFrame, min_dp_kpa: float) -> Iterator[str]:
    needed_kpa = served["valve"] ** 2 * served["dp_kpa"]
    tiny = served["peak_kw"] < TINY * served["peak_kw"].mean()
    others_kpa = max(needed_kpa[~tiny].max(), min_dp_kpa)
    wide_open = served["valve"] > WIDE_OPEN
    critical = served[tiny & wide_open & (needed_kpa > TINY_NEEDS_MORE * others_kpa)]
    if len(critical):
        yield (
            f"the head is set by the tiny consumer {listing(critical['id'])} ({critical['peak_kw'].min():g} kW), "
            f"whose cooled water needs {critical['dp_kpa'].max():,.0f} kPa where no larger one needs over "
            f"{others_kpa:,.0f}"
        )


def _slow_water(arcs: pd.DataFrame) -> Iterator[str]:
    paid_for = arcs["cost"] > 0
    flowing = arcs["flow_m3_per_s"].abs() > NO_FLOW
    slow = arcs[paid_for & flowing & (arcs["velocity_m_per_s"] < LEAST_SPEED)]
    if len(slow):
        yield (
            f"water moves at under {LEAST_SPEED:g} m/s at the peak in arcs {listing(slow['id'])}, where air and "
            "dirt will collect"
        )


def _pumps_left_out(network: NetworkData) -> Iterator[str]:
    required = [pump for pump in network.elements(PumpData) if not pump.installed.is_variable_type()]
    absent = [label(pump) for pump in required if not pump.arc.built.value]
    if absent:
        yield f"pumps {listing(absent)} are left out with their arcs; laying = required would keep them"


def _high_pressure_behind_pumps(network: NetworkData) -> Iterator[str]:
    if network.component("max_pressure_kpa") is not None:
        return
    for pump in network.elements(PumpData):
        dp = max(_dp_behind(pump, t) for t in pump.lift_kpa)
        if dp > USUAL_RATING_KPA:
            yield f"{dp:,.0f} kPa behind pump {label(pump)} is more than PN 16 pipe takes; set max_pressure_kpa"


def _dp_behind(pump: Any, t: str | None) -> float:
    start, end = pump.nodes
    inlet = end if pump.arc.flow_m3_per_s[t].value < 0 else start
    return inlet.dp_kpa[t].value + pump.lift_kpa[t].value


def _joined_networks(network: NetworkData) -> Iterator[str]:
    joining = [
        label(exchanger)
        for exchanger in exchangers(network)
        if exchanger.network is not exchanger.primary_node.network
    ]
    if joining:
        yield (
            f"heat exchangers {listing(joining)} join this network to another, but its heat delivered, share of "
            "losses and cost per MWh count only its own consumers"
        )


def _weak_exchangers(network: NetworkData) -> Iterator[str]:
    for exchanger in network.elements(HeatExchangerData):
        outlet = exchanger.secondary
        running = [t for t, heat in outlet.heat_kw.items() if heat.value > NO_HEAT_KW]
        short_k = [
            pyo.value(exchanger.set_c[t] - outlet.supply_c[t])
            for t in running
            if exchanger.set_c[t] is not None
        ]
        if not running:
            yield f"heat exchanger {label(exchanger)} passes no heat, but it and its pipes are paid for"
        elif max(short_k, default=0) > SET_SLACK_K:
            yield f"heat exchanger {label(exchanger)} stays up to {max(short_k):.1f} K under its supply_c"


def _missing_peak(network: NetworkData) -> Iterator[str]:
    consumers = network.roster(ConsumerData)
    consumers = consumers.only(~consumers.each(lambda consumer: consumer.varies, bool))
    peaks = consumers.values(lambda consumer: consumer.demand)
    verified_kw = peaks @ np.max([loads_in(consumers, situation) for situation in network.situations], axis=0)
    peak_kw = peaks.sum()
    if verified_kw < NEARLY_PEAK * peak_kw:
        yield (
            f"no period has the peak load: the pipes are verified for {verified_kw:,.0f} kW, "
            f"not for {peak_kw:,.0f} kW"
        )


def _uneven_days(network: NetworkData) -> Iterator[str]:
    """A tank that charges in a period of few hours and feeds in one of many makes heat from nothing."""
    if not network.elements(StorageData):
        return
    uneven = []
    for name, day in days(network.situations).items():
        repeats = [(situation.hours or 0.0) / (situation.step_h or 1.0) for situation in day]
        if max(repeats) - min(repeats) > EVEN_DAYS * max(repeats):
            uneven.append(name)
    if uneven:
        yield (
            f"in days {listing(uneven)}, the periods' hours are not in proportion to their step_h. A tank's heat "
            "then does not add up over the year, and the costs are wrong"
        )
