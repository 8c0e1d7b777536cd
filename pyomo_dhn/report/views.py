"""Figures derived from results, shared by the page and the plots."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..blocks.appearance import appearances_of
from ..case import InputError, Results
from ..design.algorithms.graph import Graph
from .geometry import exchanger_ends, graph_of, node_numbers

#: What a map can be coloured by, and the legend of each.
COLOURINGS = {
    "size": "inner diameter, mm",
    "temperature": "supply temperature, °C",
    "pressure": "pressure difference, kPa",
    "velocity": "velocity, m/s",
    "gradient": "pressure gradient, Pa/m",
}
SECONDS_PER_HOUR = 3600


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
    tables = dict(results.tables)
    for name in appearances_of(results):
        rows = tables[f"{name}_by_period"].query("period == @period")
        tables[name] = tables[name].assign(**rows.drop(columns=["id", "period"]).reset_index(drop=True))
    return replace(results, **frames, tables=tables)


def with_sides(results: Results) -> Results:
    """With each heat exchanger as a consumer and as a producer too, which `exchanger` marks."""
    if (table := results.tables.get("heat_exchangers")) is None:
        return results
    frames = {}
    for name, side in (("consumers", "primary_"), ("producers", "secondary_")):
        rows = table[["id", "heat_kw", *(column for column in table if column.startswith(side))]]
        rows = rows.rename(columns=lambda column: column.removeprefix(side)).assign(exchanger=True)  # noqa: B023
        if name == "consumers":
            rows = rows.assign(bypass_m3_per_s=0.0, valve=0.0, min_dp_kpa=table["pressure_loss_kpa"])
        frames[name] = pd.concat(
            [getattr(results, name).assign(exchanger=False), rows.dropna(subset="node")], ignore_index=True
        )
    return replace(results, **frames)


def with_tanks(results: Results) -> Results:
    """With each tank that charges as a consumer, and each that discharges as a producer."""
    if (tanks := results.tables.get("storages")) is None:
        return results
    rows = tanks[["id", "node", "head_kpa"]].assign(
        heat_kw=tanks["heat_kw"].abs(), flow_m3_per_s=tanks["flow_m3_per_s"].abs()
    )
    charging = rows[tanks["flow_m3_per_s"] < 0].assign(bypass_m3_per_s=0.0)
    feeding = rows.assign(supply_c=tanks["hot_c"])[tanks["flow_m3_per_s"] > 0]
    if "return_kpa" in results.nodes:
        feeding["pressurization_kpa"] = feeding["node"].map(results.nodes.set_index("id")["return_kpa"])
    return replace(
        results,
        consumers=pd.concat([results.consumers, charging], ignore_index=True),
        producers=pd.concat([results.producers, feeding], ignore_index=True),
    )


def arc_values(results: Results) -> pd.DataFrame:
    """A column for each colouring, missing where an arc is not built."""
    arcs = results.arcs
    graph = graph_of(results)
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
    consumers = results.consumers
    graph = graph_of(results)
    count = len(results.arcs)
    share = consumers["heat_kw"] / (consumers["heat_kw"].sum() or 1)
    mwh = consumers.get("yearly_mwh", share * (results.summary.get("delivered_mwh") or 0))
    built = results.arcs["pipe"].notna().to_numpy()
    plants = with_sides(results).producers.query("heat_kw > 0")
    inner = exchanger_ends(results)
    graph = Graph(graph.nodes, np.r_[graph.first, inner[0]], np.r_[graph.second, inner[1]])
    length = np.r_[np.where(built, results.arcs["length_m"], np.inf), np.zeros(inner.shape[1])]
    forest, _ = graph.shortest_paths(length, np.setdiff1d(node_numbers(results, plants["node"]), inner[1]))
    heat = forest.totals(np.bincount(node_numbers(results, consumers["node"]), mwh, graph.nodes))
    density = heat / forest.totals(np.r_[length, 0.0][forest.arc]).clip(min=1e-9)
    return pd.Series(forest.on_arcs(density, len(length))[:count]).where(built)


def catalogue_of(results: Results) -> pd.DataFrame:
    """The pipes that the case offered, or else the names of those laid. A result records only a short catalogue."""
    recorded = results.summary.get("inputs", {}).get("pipes")
    if isinstance(recorded, list) and recorded:
        return pd.DataFrame(recorded)
    laid = results.arcs.dropna(subset="pipe").sort_values("inner_diameter_m")
    return pd.DataFrame({"name": laid["pipe"].unique()})


def with_hourly_flows(frame: pd.DataFrame) -> pd.DataFrame:
    """With a column in m³/h behind each one in m³/s."""
    frame = frame.copy()
    for name in frame.filter(regex="_m3_per_s$").select_dtypes("number"):
        hourly = name.removesuffix("_s") + "_h"
        if hourly not in frame:
            frame.insert(frame.columns.get_loc(name) + 1, hourly, SECONDS_PER_HOUR * frame[name])
    return frame


def span(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.0f}" for value in (values.min(), values.max())))
