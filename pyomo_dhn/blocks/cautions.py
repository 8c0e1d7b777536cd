"""What a planner should know about a design that meets its constraints."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..case.pipes import has_built_in
from ..engine.errors import listing
from ..engine.evaluate import evaluate
from .consumer import ConsumerData
from .equipment import equipment
from .heat_exchanger import HeatExchangerData
from .idle import allowed_kpa
from .labels import label
from .network import NetworkData
from .pump import PumpData
from .validity import beyond_the_model

USUAL_RATING_KPA = 1600
#: Under these, an engineer would object: the spread at the peak, the supply for hot tap water, and the speed in m/s.
LEAST_SPREAD_K, TAP_SUPPLY_C, LEAST_SPEED = 8.0, 50.0, 0.05
#: A consumer is tiny under this share of the mean peak.
TINY = 0.2


def route_findings(frames: dict[str, pd.DataFrame]) -> dict[str, list[str]]:
    """The buildings whose plots carry others' water, and the built arcs that cross a building or an obstacle."""
    arcs, consumers = (
        frames["arcs"].reindex(columns=["id", "from_node", "to_node", "pipe", "kind", "crosses"]),
        frames["consumers"],
    )
    built = arcs[arcs["pipe"].notna()]
    ends = built[["from_node", "to_node"]].stack()
    services = built.loc[built["kind"] == "service", ["from_node", "to_node"]].stack().value_counts()
    plots = services.index[(services > 1) & (services == ends.value_counts()[services.index])]
    passed = (
        consumers["id"][consumers["node"].isin(plots.difference(frames["producers"]["node"]))]
        if len(consumers)
        else []
    )
    crossing = [f"{arc.id} ({arc.crosses})" for arc in built.dropna(subset="crosses").itertuples()]
    return {
        name: list(found)
        for name, found in (("transit_buildings", passed), ("crossings", crossing))
        if len(found)
    }


def cautions(
    network: NetworkData,
    frames: dict[str, pd.DataFrame],
    everywhen: dict[str, pd.DataFrame],
    routes: dict[str, list[str]],
    apart: list[str],
) -> Iterator[str]:
    """States that solve the equations, but that a real network would not survive or allow.

    `apart` are the nodes of idle parts that cannot stand at their zone's static pressure.
    """
    arcs, nodes, producers = frames["arcs"], everywhen["nodes"], everywhen["producers"]
    yield from network.solve_summary.get("warnings", ())
    yield from network.case.warnings if network.case else ()
    if network.settings.grant_amount is not None:
        grant, *outlay = evaluate([network.grant, network.investment, network.connection, network.capacity])
        if -grant > sum(outlay):
            yield f"the grant of {-grant:,.0f} is more than the {sum(outlay):,.0f} invested, yet counts in full"
    currency = network.settings.currency
    if currency.strip().casefold() not in ("eur", "euro", "€") and has_built_in(network.catalogue.pipes):
        yield f"the built-in pipe prices are euros, but count here as {currency} without conversion; give your own"
    if passed := routes.get("transit_buildings"):
        yield f"others' water passes through the plots of {listing(passed)}; transit = false in nodes.csv forbids that"
    if crossing := routes.get("crossings"):
        yield f"pipes cross a building or an obstacle on arcs {listing(crossing)}"
    if "supply_kpa" in nodes:
        unlimited = np.isinf(allowed_kpa(network, arcs, nodes["id"]))
        if (highest := nodes["supply_kpa"][unlimited].max()) > USUAL_RATING_KPA:
            yield f"a pressure of {highest:,.0f} kPa is more than PN 16 pipe takes; set max_pressure_kpa"
    if len(arcs):
        built = arcs[arcs["inner_diameter_m"] > 0]
        wet = nodes[nodes["id"].isin([*built["from_node"], *built["to_node"]])]
        if len(frozen := wet[np.minimum(wet["supply_c"], wet["return_c"]) <= 0]):
            yield f"water is at or below 0 °C at nodes {listing(frozen['id'].unique())}"
    if len(cooling := producers[producers["heat_kw"] < -1e-3]):
        yield f"water comes back hotter than supply_c at producers {listing(cooling['id'].unique())}"
    if network.component("max_head_kpa") is None and (head := producers["head_kpa"].max()) > USUAL_RATING_KPA:
        yield f"a head of {head:,.0f} kPa is more than PN 16 pipe takes; set max_head_kpa"
    if apart:
        yield (
            f"at times nothing flows at nodes {listing(dict.fromkeys(apart))}, and the network's static pressure does "
            "not suit their heights. Those pipes need a pressure of their own, or draining"
        )
    yield from beyond_the_model(network, frames)
    if len(arcs) and len(frames["consumers"]):
        yield from _poor_practice(network, frames, everywhen["consumers"])
    yield from _of_equipment(network)
    consumers = [consumer for consumer in network.elements(ConsumerData) if not consumer.varies]
    most = sum(c.demand.value * max(pyo.value(c.load(s)) for s in network.situations) for c in consumers)
    if most < 0.9 * (peak := sum(c.demand.value for c in consumers)):
        yield f"no period has the peak load: the pipes are verified for {most:,.0f} kW, not for {peak:,.0f} kW"


def _of_equipment(network: NetworkData) -> Iterator[str]:
    pumps = network.elements(PumpData)
    if absent := [label(p) for p in pumps if not (p.installed.is_variable_type() or p.arc.built.value)]:
        yield f"pumps {listing(absent)} are left out with their arcs; laying = required would keep them"
    if network.component("max_pressure_kpa") is None:
        for pump in pumps:
            inlet = {t: pump.nodes[int(flow.value < 0)] for t, flow in pump.arc.flow_m3_per_s.items()}
            dp = max(inlet[t].dp_kpa[t].value + lift.value for t, lift in pump.lift_kpa.items())
            if dp > USUAL_RATING_KPA:
                yield f"{dp:,.0f} kPa behind pump {label(pump)} is more than PN 16 pipe takes; set max_pressure_kpa"
    if joining := [
        label(e)
        for e in equipment(network).get("heat_exchangers", ())
        if e.network is not e.primary_node.network
    ]:
        yield (
            f"heat exchangers {listing(joining)} join this network to another, but its heat delivered, share of "
            "losses and cost per MWh count only its own consumers"
        )
    for exchanger in network.elements(HeatExchangerData):
        outlet = exchanger.secondary
        running = [t for t, heat in outlet.heat_kw.items() if heat.value > 1e-3]
        short = [
            pyo.value(exchanger.set_c[t] - outlet.supply_c[t])
            for t in running
            if exchanger.set_c[t] is not None
        ]
        if not running:
            yield f"heat exchanger {label(exchanger)} passes no heat, but it and its pipes are paid for"
        elif max(short, default=0) > 0.1:
            yield f"heat exchanger {label(exchanger)} stays up to {max(short):.1f} K under its supply_c"


def _poor_practice(
    network: NetworkData, frames: dict[str, pd.DataFrame], always: pd.DataFrame
) -> Iterator[str]:
    arcs, served = frames["arcs"], frames["consumers"][frames["consumers"]["heat_kw"] > 0]
    spread = served["supply_c"] - served["return_c"]
    if (spread < LEAST_SPREAD_K).any():
        names = listing(served["id"][spread[spread < LEAST_SPREAD_K].sort_values().index])
        yield f"water cools by as little as {spread.min():.1f} K at consumers {names}, so they need large flows"
    outages = [situation.name for situation in network.situations if situation.outage_of]
    cool = always[(always["heat_kw"] > 0) & (always["supply_c"] < TAP_SUPPLY_C - 0.05)]
    if len(cool := cool[~cool["period"].isin(outages)] if outages else cool):
        yield (
            f"water arrives as cool as {cool['supply_c'].min():.0f} °C at consumers {listing(cool['id'].unique())}, "
            "which is too cool for hot tap water; min_supply_c would keep it warm"
        )
    need = served["valve"] ** 2 * served["dp_kpa"]
    tiny = served["peak_kw"] < TINY * served["peak_kw"].mean()
    others = max(need[~tiny].max(), network.settings.min_dp_kpa)
    if len(setting := served[tiny & (served["valve"] > 0.99) & (need > 1.5 * others)]):
        yield (
            f"the head is set by the tiny consumer {listing(setting['id'])} ({setting['peak_kw'].min():g} "
            "kW), whose cooled "
            f"water needs {setting['dp_kpa'].max():,.0f} kPa where no larger one needs over {others:,.0f}"
        )
    slow = arcs[
        (arcs["cost"] > 0) & (arcs["velocity_m_per_s"] < LEAST_SPEED) & (arcs["flow_m3_per_s"].abs() > 1e-9)
    ]
    if len(slow) and not outages:
        yield (
            f"water moves at under {LEAST_SPEED:g} m/s at the peak in arcs {listing(slow['id'])}, where air and "
            "dirt will collect"
        )
