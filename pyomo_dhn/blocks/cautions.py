"""What a planner should know about a design that meets its constraints."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..engine.errors import listing
from .consumer import ConsumerData
from .network import NetworkData

USUAL_RATING_KPA = 1600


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
    network: NetworkData, frames: dict[str, pd.DataFrame], routes: dict[str, list[str]]
) -> Iterator[str]:
    """States that solve the equations, but that a real network would not survive or allow."""
    arcs, nodes, producers = frames["arcs"], frames["nodes"], frames["producers"]
    yield from network.solve_summary.get("warnings", ())
    yield from network.case.warnings if network.case else ()
    if passed := routes.get("transit_buildings"):
        yield f"others' water passes through the plots of {listing(passed)}; transit = false in nodes.csv forbids that"
    if crossing := routes.get("crossings"):
        yield f"pipes cross a building or an obstacle on arcs {listing(crossing)}"
    unlimited = "supply_kpa" in nodes and network.component("max_pressure_kpa") is None
    if unlimited and (highest := nodes["supply_kpa"].max()) > USUAL_RATING_KPA:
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
    consumers = network.elements(ConsumerData)
    most = sum(c.demand.value * max(c.load(s) for s in network.situations) for c in consumers)
    if most < 0.9 * (peak := sum(c.demand.value for c in consumers)):
        yield f"no period has the peak load: the pipes are verified for {most:,.0f} kW, not for {peak:,.0f} kW"
