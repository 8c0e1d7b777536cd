"""Figures derived from results, shared by the page and the plots."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..case import InputError, Results
from .geometry import graph_of, node_numbers

#: What a map can be coloured by, and the legend of each.
COLOURINGS = {
    "size": "inner diameter, mm",
    "temperature": "supply temperature, °C",
    "pressure": "pressure difference, kPa",
    "velocity": "velocity, m/s",
    "gradient": "pressure gradient, Pa/m",
}


def in_period(results: Results, period: str | None) -> Results:
    """The results with the operation of another period in the main tables."""
    if period is None:
        return results
    if period not in set(results.tables.get("by_period", {"id": ()})["id"]):
        raise InputError(f"the results have no period {period!r}")
    frames = {}
    for name in ("arcs", "nodes", "consumers", "producers"):
        rows = results.tables[f"{name}_by_period"]
        rows = rows[rows["period"] == period].drop(columns=["id", "period"]).reset_index(drop=True)
        frames[name] = getattr(results, name).assign(**rows)
    return replace(results, **frames)


def arc_values(results: Results) -> pd.DataFrame:
    """A column for each colouring, missing where an arc is not built."""
    arcs, graph = results.arcs, graph_of(results)
    supply, dp = (results.nodes[name].to_numpy(float) for name in ("supply_c", "dp_kpa"))
    values = {
        "size": 1e3 * arcs["inner_diameter_m"],
        "temperature": (supply[graph.first] + supply[graph.second]) / 2,
        "pressure": (dp[graph.first] + dp[graph.second]) / 2,
        "velocity": arcs["velocity_m_per_s"],
        "gradient": arcs["gradient_pa_per_m"],
    }
    return pd.DataFrame(values, dtype=float).where(arcs["pipe"].notna(), axis=0)


def heat_density(results: Results) -> pd.Series:
    """Per arc, the MWh a year of all consumers behind it, over the metres of trench from it onwards."""
    consumers, graph, length = results.consumers, graph_of(results), results.arcs["length_m"].to_numpy(float)
    share = consumers["heat_kw"] / (consumers["heat_kw"].sum() or 1)
    mwh = consumers.get("yearly_mwh", share * (results.summary.get("delivered_mwh") or 0))
    built, plants = (
        results.arcs["pipe"].notna().to_numpy(),
        results.producers[results.producers["heat_kw"] > 0],
    )
    forest, _ = graph.shortest_paths(np.where(built, length, np.inf), node_numbers(results, plants["node"]))
    heat = forest.totals(np.bincount(node_numbers(results, consumers["node"]), mwh, graph.nodes))
    density = heat / forest.totals(np.r_[length, 0.0][forest.arc]).clip(min=1e-9)
    return pd.Series(forest.on_arcs(density, len(length))).where(built)


def bill_of_materials(results: Results) -> pd.DataFrame:
    """The pipe to be bought, so without what stays in the ground. Mains come before services."""
    built = results.arcs[results.arcs["pipe"].notna() & (results.arcs.get("action") != "kept")]
    service = built.reindex(columns=["kind"])["kind"] == "service"
    bill = (
        built.assign(use=np.where(service, "service", "main"))
        .groupby(["use", "pipe"])
        .agg(
            inner_diameter_m=("inner_diameter_m", "first"),
            arcs=("id", "count"),
            length_m=("length_m", "sum"),
            cost=("cost", "sum"),
        )
    )
    return bill.sort_values(["use", "inner_diameter_m"]).reset_index()


def pressure_profile(results: Results) -> tuple[str, pd.DataFrame]:
    """The consumer with the least pressure to spare, and the pressures along its water's way from the plant.

    Pressures are in kPa above the return at the plant.
    """
    consumers, graph = results.consumers, graph_of(results)
    least = consumers.reindex(columns=["min_dp_kpa"])["min_dp_kpa"].astype(float)
    least = least.fillna(results.summary.get("assumptions", {}).get("min_dp_kpa", 0.0))
    spare = consumers["dp_kpa"] - np.maximum(consumers["valve"].fillna(0) ** 2 * consumers["dp_kpa"], least)
    critical = consumers.loc[spare.where(consumers["heat_kw"] > 0, np.inf).idxmin()]
    flow = results.arcs["flow_m3_per_s"].to_numpy(float)
    upper, lower = (
        np.where(flow > 0, graph.first, graph.second),
        np.where(flow > 0, graph.second, graph.first),
    )
    feeder = {int(lower[arc]): arc for arc in np.argsort(abs(flow)) if abs(flow[arc]) > 1e-10}
    nodes, arcs = [int(node_numbers(results, pd.Series([critical["node"]]))[0])], []
    while (arc := feeder.pop(nodes[-1], None)) is not None:
        nodes.append(upper[arc])
        arcs.append(arc)
    path = results.nodes.iloc[nodes[::-1]]
    dp = path["dp_kpa"].to_numpy(float)
    profile = {
        "node": path["id"].to_numpy(),
        "distance_m": np.cumsum([0.0, *results.arcs["length_m"].iloc[arcs[::-1]]]),
        "arc": [np.nan, *arcs[::-1]],  # the row of the arc that leads there
        "supply_kpa": (dp[0] + dp) / 2,
        "return_kpa": (dp[0] - dp) / 2,
    }
    return critical["id"], pd.DataFrame(profile)


def span(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.0f}" for value in (values.min(), values.max())))
