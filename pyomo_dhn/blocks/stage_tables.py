"""What is built when, for the results of a network with stages or scenarios."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..engine.errors import listing
from ..engine.evaluate import evaluate
from .arc import digging
from .consumer import connected_consumers
from .digs import INTERIM
from .plant_figures import NO_HEAT_KW, least_size_kw, plant_hours_by_situation
from .producer import KWH_PER_MWH
from .roster import Roster
from .situation import Situation

ARC_COLUMNS = ("build_year", "interim_pipe", "interim_year", "interim_cost")
#: The columns of the cash flow that pay for something new.
OUTLAY = ("investment", "connection", "capacity")


def add_digs(frame: pd.DataFrame, arcs: Roster, pipe_name: Callable[..., str | None]) -> None:
    """A pipe that is in the ground from the start has no year."""

    def values(name: str) -> np.ndarray:
        return arcs.values(lambda arc: arc.component(name))

    is_new = frame["pipe"].notna() & (frame.get("action") != "kept")
    frame["build_year"] = np.where(is_new, values("build_year"), np.nan)
    diameter, price, loss = map(values, INTERIM)
    if not (diameter > 0).any():
        return
    of_pipe = price - digging(arcs) * (price != 0)
    names = pd.Series(
        map(pipe_name, arcs.like, diameter.tolist(), of_pipe.tolist(), loss.tolist()), dtype=object
    )
    frame["interim_pipe"] = names
    is_laid_anew = names.notna() & (names != arcs.each(lambda arc: arc.existing_pipe))
    frame["interim_year"] = np.where(is_laid_anew, values("interim_year"), np.nan)
    frame["interim_cost"] = frame["length_m"] * frame["cost_factor"] * price


def pipes_in(network: Any, arcs: pd.DataFrame, situation: Situation) -> dict[str, Any]:
    """The pipe that lies in each trench, and its diameter."""
    digs = arcs.reindex(columns=list(ARC_COLUMNS))
    is_to_come = digs["build_year"] >= situation.phase.end
    before = digs["interim_pipe"].astype(object).where(digs["interim_pipe"].notna(), None)
    before = before.where(~(digs["interim_year"] >= situation.phase.end), None)
    diameters = dict(zip(network.catalogue.names, network.catalogue.diameter, strict=True))
    return {
        "pipe": arcs["pipe"].where(~is_to_come, before),
        "inner_diameter_m": arcs["inner_diameter_m"].where(
            ~is_to_come, before.map(diameters).astype(float).fillna(0.0)
        ),
    }


def plant_stages(network: Any, ids: pd.Series, plants: list[Any], heat_kw: np.ndarray) -> pd.DataFrame:
    """Each plant's size and yearly heat in each stage. `heat_kw` has a column for each situation."""
    start = np.array([situation.phase.start for situation in network.situations])
    chance = np.array([pyo.value(network.chance(situation.phase)) for situation in network.situations])
    hours = plant_hours_by_situation(network) * chance
    rows = [
        {
            "id": id_,
            "from_year": year,
            "installed_kw": _size_kw(plant, year, own_kw * (start <= year)),
            "yearly_mwh": hours @ (own_kw * (start == year)) / KWH_PER_MWH,
        }
        for id_, plant, own_kw in zip(ids, plants, heat_kw, strict=True)
        for year in network.stage_years
    ]
    return pd.DataFrame(rows, columns=["id", "from_year", "installed_kw", "yearly_mwh"])


def _size_kw(plant: Any, year: int, heat_so_far_kw: np.ndarray) -> float:
    if year not in plant.stage_years or not plant.active:
        return 0.0
    if plant.component("installed_kw") is None:
        return least_size_kw(plant, heat_so_far_kw)
    return (plant.installed_kw if year == plant.stage_years[-1] else plant.earlier_kw[year]).value


def plant_years(by_stage: pd.DataFrame) -> pd.Series:
    """By id, the year of the first stage in which it has a size."""
    return by_stage[by_stage["installed_kw"] > NO_HEAT_KW].groupby("id")["from_year"].min()


def stages(network: Any, arcs: pd.DataFrame, cash_flow: pd.DataFrame) -> pd.DataFrame:
    """What is there at the end of each stage, and what was paid for the new part of it, undiscounted."""
    consumers = connected_consumers(network)
    from_year = consumers.each(lambda consumer: consumer.from_year, float)
    peak_kw = consumers.values(lambda consumer: consumer.demand)
    outlay = -cash_flow[list(OUTLAY)].sum(axis=1)
    rows = []
    for year in network.stage_years:
        phases = [phase for phase in network.phases if phase.start == year]
        end = phases[0].end
        laid = pipes_in(network, arcs, next(s for s in network.situations if s.phase is phases[0]))[
            "pipe"
        ].notna()
        kwh = evaluate(
            [network.chance(phase) * network.in_phase("yearly_delivered_kwh", phase) for phase in phases]
        )
        rows.append(
            {
                "from_year": year,
                "until_year": min(end, network.settings.years),
                "consumers": int((from_year < end).sum()),
                "connected_kw": peak_kw @ (from_year < end),
                "delivered_mwh": kwh.sum() / KWH_PER_MWH,
                "built_length_m": arcs["length_m"] @ laid,
                "outlay": outlay[(cash_flow["year"] >= year) & (cash_flow["year"] < end)].sum(),
            }
        )
    return pd.DataFrame(rows)


def grouped_years(network: Any) -> Iterator[str]:
    years = connected_consumers(network).each(lambda consumer: consumer.from_year, float)
    within = np.setdiff1d(years, network.stage_years).astype(int)
    if len(within):
        yield (
            f"the physics is verified for the stages from the years {listing(map(str, network.stage_years))}, each "
            f"with all its consumers. The years {listing(map(str, within))} are grouped into those. Money keeps "
            "the true years, and a stage's running costs follow the heat that is connected. most_stages allows more"
        )
