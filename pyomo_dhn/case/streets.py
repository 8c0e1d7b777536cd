"""The streets that arcs run along."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from .text import canonical

#: An arc along several streets lists them with this between.
BETWEEN = "; "
#: What layers call a street's name, the likeliest first.
_NAMES = (
    "street_name",
    "name",
    "street",
    "strasse",
    "straße",
    "strassenname",
    "straßenname",
    "road_name",
    "rue",
)


def name_column(columns: Iterable[str]) -> str | None:
    """The one that holds the street's name, if any."""
    given = {canonical(str(column)): column for column in columns}
    return next((given[name] for name in map(canonical, _NAMES) if name in given), None)


def street_names(arcs: pd.DataFrame) -> pd.Series:
    """For each arc, a list of the names of its streets."""
    return _listed(arcs, name_column(arcs.columns))


def street_ids(arcs: pd.DataFrame) -> pd.Series:
    """For each arc, a list of the ids that its streets have in their layer."""
    return _listed(arcs, "street_id" if "street_id" in arcs else None)


def arcs_by_street(arcs: pd.DataFrame) -> dict[str, list[int]]:
    """By each street's name, and by its id, the positions of the arcs along it. Services are none of them."""
    found = defaultdict(list)
    streets = zip(street_names(arcs), street_ids(arcs), arcs["kind"], strict=True)
    for position, (names, ids, kind) in enumerate(streets):
        for street in dict.fromkeys([*names, *ids]) if kind != "service" else ():
            found[street].append(position)
    return dict(found)


def _listed(arcs: pd.DataFrame, column: str | None) -> pd.Series:
    cells = [None] * len(arcs) if column is None else arcs[column].tolist()
    lists = [[] if pd.isna(cell) else str(cell).split(BETWEEN) for cell in cells]
    return pd.Series(lists, index=arcs.index, dtype=object)
