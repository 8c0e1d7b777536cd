"""Districts with base and peak plants over a year, and restrictions that cannot make a design cheaper."""

from dataclasses import replace

import numpy as np
import pandas as pd

import pyomo_dhn as dhn

YEAR = pd.DataFrame(
    {"id": ["peak", "winter", "spring", "summer"], "hours": [0, 2000, 3000, 3760], "load": [1, 0.6, 0.3, 0.1]}
)
#: Plants count as enough for a period at this multiple of its load.
RESERVE = 1.3
RESTRICTIONS = ("merit", "plant", "arc", "consumer", "outage", "reversed")


def district(seed, most_consumers=24):
    """The cheaper a plant's heat, the dearer its capacity. Optional consumers, outages and a ring come at random."""
    random = np.random.default_rng([seed, 22])
    count = int(random.integers(2, 4))
    case = dhn.synthetic_case(int(random.integers(6, most_consumers)), count, seed, "town")
    price = random.permutation(np.geomspace(random.uniform(0.01, 0.04), random.uniform(0.09, 0.2), count))
    producers = case.producers.assign(
        supply_c=80.0,
        heat_per_kwh=price.round(3),
        capacity_cost_per_kw=(12 / price).round(-1),
        max_kw=(case.consumers["peak_kw"].sum() * random.uniform(0.65, 0.95, count)).round(),
    )
    settings = case.settings.changed(fixed_return_c=45, min_dp_kpa=50)
    case = replace(case, producers=producers, periods=YEAR, settings=settings)
    optional, outage, ring = random.random(3) < 0.5
    if optional or not (outage or ring):
        consumers = case.consumers.assign(optional=random.random(len(case.consumers)) < 0.4)
        case = replace(
            case, consumers=consumers, settings=settings.changed(revenue_per_kwh=random.uniform(0.1, 0.2))
        )
    if outage:
        case = with_outage(case, random, "first")
    if ring:
        case = with_ring(case, random)
    return case


def is_spare(case, arcs):
    """Whether the other arcs still join every node."""
    others = case.arcs[~case.arcs["id"].isin(arcs)]
    reached = {case.nodes["id"].iloc[0]}
    for _ in range(len(case.nodes)):
        touching = others[others["from_node"].isin(reached) | others["to_node"].isin(reached)]
        if reached >= (ends := {*touching["from_node"], *touching["to_node"]}):
            break
        reached |= ends
    return len(reached) == len(case.nodes)


def spare_arcs(case):
    return [arc for arc in case.arcs["id"] if is_spare(case, [arc])]


def with_outage(case, random, name):
    spare = spare_arcs(case)
    if spare and random.random() < 0.5:
        row = {"id": name, "arc": random.choice(spare), "share": 0.6}
    else:
        row = {"id": name, "producer": random.choice(case.producers["id"]), "share": 0.5}
    return replace(case, outages=pd.concat([case.outages, pd.DataFrame([row])], ignore_index=True))


def with_ring(case, random):
    """Existing pipes on one loop of streets."""
    ring = spare_arcs(case)
    for arc in random.permutation(ring):
        kept = [other for other in ring if other != arc]
        streets = case.arcs[case.arcs["id"].isin(kept)]
        while len(streets):
            ends = pd.concat([streets["from_node"], streets["to_node"]]).value_counts()
            loose = ends.index[ends == 1]
            if not len(loose):
                ring = list(streets["id"])
                break
            streets = streets[~(streets["from_node"].isin(loose) | streets["to_node"].isin(loose))]
    pipe = case.pipes["name"].iloc[int(random.integers(2, 6))] if case.pipes is not None else "DN50"
    return replace(
        case, arcs=case.arcs.assign(existing_pipe=np.where(case.arcs["id"].isin(ring), pipe, None))
    )


def in_merit_order(case):
    """In each period, plants are off unless all the cheaper ones together are too small."""
    plants = case.producers.sort_values("heat_per_kwh")
    peak = case.consumers["peak_kw"].sum()
    cheaper = plants["max_kw"].cumsum() - plants["max_kw"]
    off = [
        (plant, period, 0.0)
        for period, load in zip(YEAR["id"], YEAR["load"], strict=True)
        for plant in plants["id"][cheaper >= RESERVE * load * peak]
    ]
    return replace(case, producer_periods=pd.DataFrame(off, columns=["producer", "period", "max_kw"]))


def restricted(case, kind, seed):
    """None where the case offers no such restriction."""
    random = np.random.default_rng([seed, RESTRICTIONS.index(kind)])
    arcs = case.arcs
    if kind == "merit":
        return in_merit_order(case)
    if kind == "plant":
        off = {"producer": random.choice(case.producers["id"]), "period": YEAR["id"][1:], "max_kw": 0.0}
        return replace(case, producer_periods=pd.DataFrame(off))
    if kind == "arc":
        existing = arcs["id"][arcs.reindex(columns=["existing_pipe"])["existing_pipe"].notna()]
        free = sorted(
            set(spare_arcs(case)) - set(existing) - set(() if case.outages is None else case.outages["arc"])
        )
        if not free:
            return None
        return replace(
            case, arcs=arcs.assign(laying=np.where(arcs["id"] == random.choice(free), "forbidden", None))
        )
    if kind == "consumer":
        optional = case.consumers.reindex(columns=["optional"])["optional"].fillna(False).astype(bool)
        if not optional.any():
            return None
        optional[random.choice(np.flatnonzero(optional))] = False
        return replace(case, consumers=case.consumers.assign(optional=optional))
    if kind == "outage":
        return with_outage(case, random, "second")
    return replace(case, arcs=arcs.assign(from_node=arcs["to_node"], to_node=arcs["from_node"]))
