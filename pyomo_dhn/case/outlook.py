"""A case over its decades: the stages that are simulated, and the inputs on them that have no effect."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .doubts import CaseLike, named
from .rules import ALTERNATIVE_PRICES

#: By table, the columns that make up an element's investment.
_COSTS = {
    "producers": ("fixed_cost", "capacity_cost_per_kw"),
    "storages": ("fixed_cost", "cost_per_m3"),
    "pumps": ("fixed_cost", "cost_per_kw"),
    "heat_exchangers": ("fixed_cost", "cost_per_kw"),
}


def stage_years(case: CaseLike) -> list[int] | None:
    """The year in which each stage is built, or None if everything is there from the start to the end.

    A stage begins with the first consumers, and whenever a plant or a tank comes or goes. Up to `most_stages`, the next
    consumers' year follows, so that the thin first years are simulated as they are. Then come those that most lower
    Σ peak_kw · (from_year − the year of its stage).
    """
    loaded = case.consumers[case.consumers["peak_kw"] > 0]
    kw = loaded["peak_kw"].groupby(loaded["from_year"].fillna(0)).sum()
    years = kw.index.to_numpy(int)
    tanks = pd.DataFrame(case.storages, columns=["from_year"])
    changes = np.r_[case.producers["from_year"], case.producers["until_year"], tanks["from_year"]].astype(
        float
    )
    changes = changes[(changes > years[0]) & (changes < case.settings.years)]
    stages = {int(years[0]), *changes.astype(int).tolist()}

    def early_kw_years(added: int) -> float:
        starts = np.array(sorted({*stages, added}))
        return float(kw.to_numpy() @ (years - starts[np.searchsorted(starts, years, "right") - 1]))

    while len(stages) < case.settings.most_stages and (left := sorted(set(years.tolist()) - stages)):
        stages.add(left[0] if left[0] == years[1] else min(left, key=early_kw_years))
    anyone_is_late = (case.consumers["from_year"] > 0).any()
    is_timed = len(stages) > 1 or anyone_is_late or (case.producers["until_year"] < case.settings.years).any()
    return sorted(stages) if is_timed else None


def outlook_doubts(case: CaseLike) -> Iterator[str]:
    yield from _upkeep_of_nothing(case)
    yield from _of_alternatives(case)
    costs = case.consumers[["connection_cost", "connection_cost_per_kw"]]
    are_free = costs.isna().all(axis=None) and case.settings.connection_cost_per_kw is None
    if case.settings.connection_lifetime_years and are_free:
        yield "case.toml: connection_lifetime_years has no effect, since no consumer has a connection_cost"


def _upkeep_of_nothing(case: CaseLike) -> Iterator[str]:
    for name, costs in _COSTS.items():
        table = getattr(case, name)
        for column in () if table is None else ("maintenance_share", "lifetime_years", "grant_share"):
            unused = (table[column] > 0) & table[list(costs)].isna().all(axis=1)
            if unused.any():
                yield (
                    f"{name}.csv: at {named(table['id'][unused])}, {column} has no effect without a {costs[0]} or a "
                    f"{costs[1]}"
                )


def _of_alternatives(case: CaseLike) -> Iterator[str]:
    settings = case.settings
    consumers = case.consumers[case.consumers["peak_kw"] > 0]

    def stated(name: str) -> pd.Series:
        return consumers[name].notna() | (getattr(settings, name) is not None)

    by_kwh, by_kw = map(stated, ALTERNATIVE_PRICES)
    is_priced = by_kwh | by_kw
    if is_priced.any() and not is_priced.all():
        yield f"consumers.csv: {named(consumers['id'][~is_priced])} have no alternative, which counts as free"
    if (stated("alternative_co2_kg_per_kwh") & ~is_priced).any():
        yield "alternative_co2_kg_per_kwh has no effect without an alternative_per_kwh or an alternative_cost_per_kw"
    if settings.alternative_lifetime_years and not by_kw.any():
        yield "case.toml: alternative_lifetime_years has no effect without an alternative_cost_per_kw"
    if settings.viewpoint == "society" and not consumers["optional"].fillna(False).any():
        yield 'case.toml: viewpoint = "society" chooses only among optional consumers, and none is'
