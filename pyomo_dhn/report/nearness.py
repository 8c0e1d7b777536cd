"""How near each pipe is to its limits."""

import numpy as np
import pandas as pd

from ..case import Results
from .geometry import graph_of
from .views import catalogue_of

#: The legend of each colouring by a limit.
NEARNESS = {
    "near_any": "nearest limit, % of it",
    "near_velocity": "velocity, % of its limit",
    "near_gradient": "pressure gradient, % of its limit",
    "near_pressure": "pressure, % of its limit",
}


def nearness(results: Results) -> pd.DataFrame:
    """A column for each of `NEARNESS`, in per cent. It is missing where an arc is not built or has no such limit."""
    arcs = results.arcs
    shares = pd.DataFrame(
        {
            "near_velocity": arcs["velocity_m_per_s"] / _limit(results, "max_velocity_m_per_s"),
            "near_gradient": arcs["gradient_pa_per_m"] / _limit(results, "max_gradient_pa_per_m"),
            "near_pressure": _highest_kpa(results) / _allowed_kpa(results),
        }
    )
    shares.insert(0, "near_any", shares.max(axis=1))
    return (100 * shares).round(1).where(arcs["pipe"].notna(), axis=0)


def _of_case(results: Results, name: str) -> float:
    return results.summary.get("assumptions", {}).get(name) or np.nan


def _of_pipes(results: Results, name: str) -> pd.Series:
    own = catalogue_of(results).reindex(columns=["name", name]).set_index("name")[name]
    return results.arcs["pipe"].map(own).astype(float)


def _limit(results: Results, name: str) -> pd.Series:
    """A pipe's own limit replaces the case's."""
    return _of_pipes(results, name).fillna(_of_case(results, name))


def _allowed_kpa(results: Results) -> pd.Series:
    """A pipe's rating and the case's limit both hold."""
    return np.fmin(_of_pipes(results, "max_pressure_kpa"), _of_case(results, "max_pressure_kpa"))


def _highest_kpa(results: Results) -> np.ndarray:
    """The supply's gauge pressure, at the end of each arc where it is higher."""
    supply = results.nodes.reindex(columns=["supply_kpa"])["supply_kpa"].to_numpy(float)
    graph = graph_of(results)
    return np.fmax(supply[graph.first], supply[graph.second])
