"""The pressures along the water's way to the critical consumer."""

from typing import Any

import numpy as np
import pandas as pd

from ..blocks import laws
from ..case import Results
from .geometry import exchanger_ends, graph_of, node_numbers

#: In kPa. Behind each pump and exchanger, another consumer may have just as little to spare.
TIE = 1e-3
STILL = 1e-10


def pressure_profile(results: Results) -> tuple[str, pd.DataFrame]:
    """The consumer with the least pressure to spare, and of several the farthest, with the pressures on its way.

    `arc` is the row of the arc that leads to a point, and `station` names a pump or an exchanger just before it.
    Where the results have gauge pressures, the profile has them too, with `height_m`, the `most_kpa` allowed and the
    `least_kpa` that keeps the return from boiling. Otherwise pressures are in kPa above the return at the plant, and
    behind an exchanger above the return there.
    """
    consumers = results.consumers
    least = consumers.reindex(columns=["min_dp_kpa"])["min_dp_kpa"].astype(float)
    least = least.fillna(results.summary.get("assumptions", {}).get("min_dp_kpa", 0.0))
    spare = consumers["dp_kpa"] - np.maximum(consumers["valve"].fillna(0) ** 2 * consumers["dp_kpa"], least)
    spare = spare.where(consumers["heat_kw"] > 0, np.inf).nsmallest(50)
    tied = consumers.loc[spare.index[spare <= spare.min() + TIE]]
    routes = _Routes(results)
    profiles = {
        name: routes.to(node)
        for name, node in zip(tied["id"], node_numbers(results, tied["node"]), strict=True)
    }
    name = max(profiles, key=lambda name: profiles[name]["distance_m"].iloc[-1])
    profile = profiles[name]
    return name, _with_gauge_pressures(results, profile) if "supply_kpa" in results.nodes else profile


def _with_gauge_pressures(results: Results, profile: pd.DataFrame) -> pd.DataFrame:
    """The two lines lie evenly about their mean, which depends on the height alone."""
    nodes = results.nodes.set_index("id").loc[profile["node"]].reset_index()
    mean = (nodes["supply_kpa"] + nodes["return_kpa"]) / 2
    half = (profile["supply_kpa"] - profile["return_kpa"]) / 2
    given = results.summary.get("assumptions", {})
    ratings = results.arcs.reindex(columns=["max_pressure_kpa"])["max_pressure_kpa"].astype(float)
    before = profile["arc"].map(ratings)
    most = np.fmin(np.fmin(before, before.shift(-1)), given.get("max_pressure_kpa") or np.nan)
    return profile.assign(
        supply_kpa=mean + half,
        return_kpa=mean - half,
        height_m=nodes.reindex(columns=["height_m"])["height_m"].astype(float),
        most_kpa=most,
        least_kpa=laws.boiling_kpa(nodes["return_c"]) + given.get("boiling_margin_kpa", np.nan),
    )


class _Routes:
    """Each node hangs on its largest inflow."""

    def __init__(self, results: Results) -> None:
        self._results = results
        graph = graph_of(results)
        flow = results.arcs["flow_m3_per_s"].to_numpy(float)
        upper, lower = np.where(flow > 0, [graph.first, graph.second], [graph.second, graph.first]).tolist()
        self._feeder: dict[int, tuple[int, int | None]] = {
            lower[arc]: (upper[arc], arc) for arc in np.argsort(abs(flow)).tolist() if abs(flow[arc]) > STILL
        }
        for primary, secondary in exchanger_ends(results).T.tolist():
            self._feeder.setdefault(secondary, (primary, None))
        self._pumps = dict[str, Any]()
        self._exchangers = dict[str, str]()
        if (pumps := results.tables.get("pumps")) is not None:
            self._pumps = {pump.arc: pump for pump in pumps.itertuples() if pump.lift_kpa > TIE}
        if (exchangers := results.tables.get("heat_exchangers")) is not None:
            self._exchangers = dict(zip(exchangers["secondary_node"], exchangers["id"], strict=True))

    def to(self, node: int) -> pd.DataFrame:
        feeder = dict(self._feeder)
        steps = []
        while node in feeder:
            above, arc = feeder.pop(node)
            steps.append((node, arc))
            node = above
        arcs = self._results.arcs
        ids = self._results.nodes["id"].tolist()
        dp = self._results.nodes["dp_kpa"].tolist()
        rows = []
        distance = 0.0
        head = dp[node]

        def add(node: int, difference: float, arc: int | None = None, station: str | None = None) -> None:
            rows.append((ids[node], distance, (head + difference) / 2, (head - difference) / 2, arc, station))

        add(node, head)
        for below, arc in reversed(steps):
            if arc is None:
                head = dp[below]
                add(below, head, station=f"heat exchanger {self._exchangers[ids[below]]}")
            else:
                if pump := self._pumps.get(arcs["id"].iat[arc]):
                    add(node, dp[node] + pump.lift_kpa, station=f"pump {pump.id}")
                distance += arcs["length_m"].iat[arc]
                add(below, dp[below], arc)
            node = below
        columns = ["node", "distance_m", "supply_kpa", "return_kpa", "arc", "station"]
        return pd.DataFrame(rows, columns=columns).astype({"arc": float})
