"""Input that is valid, but probably not what was meant."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .lines import line

if TYPE_CHECKING:
    from .case import Case

#: How far a node may lie from where its arcs put it: metres, and a share of the arc's length.
SLACK_M, SLACK = 1.0, 0.02


def doubts(case: Case) -> Iterator[str]:
    yield from _misplaced(case)


def named(ids: Iterable[str], most: int = 8) -> str:
    names = list(dict.fromkeys(ids))
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _misplaced(case: Case) -> Iterator[str]:
    """A building's services end at its walls, up to `wall_m` from its node."""
    nodes, arcs = case.nodes.set_index("id"), case.arcs
    wall = pd.to_numeric(nodes.reindex(columns=["wall_m"])["wall_m"], errors="coerce").fillna(0.0)
    ids = arcs[["from_node", "to_node"]].to_numpy()
    places = nodes.loc[ids.ravel(), ["x", "y"]].to_numpy(float).reshape(-1, 2, 2)
    slack, drawn = wall[ids.ravel()].to_numpy().reshape(-1, 2) + SLACK_M, places.copy()
    for k, text in enumerate(arcs.get("geometry", ())):
        if (points := line(text)) is not None:
            drawn[k] = points[[0, -1]]
    forward, backward = (np.linalg.norm(places - ends, axis=2) for ends in (drawn, drawn[:, ::-1]))
    moved = np.where((forward.sum(axis=1) <= backward.sum(axis=1))[:, None], forward, backward) > slack
    if moved.any():
        yield (
            f"nodes {named(ids[moved])} do not lie where the geometry of their arcs ends. Moving a node does not "
            "change length_m or geometry: change those too, or import again"
        )
    straight = np.linalg.norm(places[:, 0] - places[:, 1], axis=1)
    short = (straight > arcs["length_m"] * (1 + SLACK) + slack.sum(axis=1)) & ~moved.any(axis=1)
    if short.any():
        yield (
            f"length_m of arcs {named(arcs['id'][short])} is less than the distance between their nodes "
            f"{named(ids[short].ravel())}. The design uses length_m"
        )
