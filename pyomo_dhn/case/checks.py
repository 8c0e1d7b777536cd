"""All tables of a case together: the schema, then what spans columns, tables and settings."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from .changes import check_changes
from .columns import Checked, check_table
from .errors import InputError, collecting, shown
from .rules import ALTERNATIVE_PRICES, NO_COOLING, PEAK, TARIFFS
from .schema import SCHEMAS
from .settings import UNSET_SUPPLY_C, Settings, inverted
from .table import Table

#: Probabilities may miss a sum of 1 by this much, as three times 0.333 does. They are then scaled.
PROBABILITY_SLACK = 0.011


def check_case(
    sources: Mapping[str, Table | pd.DataFrame], settings: Settings | None, problems: list[str]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The normalised tables and the notes on them, or an InputError that begins with `problems`.

    A table or the settings may be absent because they could not be read. The rest is still checked.
    """
    problems = list(problems)
    tables: dict[str, Checked] = {}
    for schema in SCHEMAS:
        if schema.name in sources:
            with collecting(problems):
                tables[schema.name] = check_table(sources[schema.name], schema, tables)
    for name, check in _CHECKS.items():
        if name in tables:
            check(tables[name], tables, settings)
    for table in tables.values():
        _years(table, settings)
    problems += [problem for table in tables.values() for problem in table.problems]
    if problems:
        raise InputError(problems)
    notes = [note for table in tables.values() for note in table.notes]
    return {name: table.frame for name, table in tables.items()}, notes


def _nodes(nodes: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    for name, other in ("x", "y"), ("y", "x"):
        lone = nodes.frame[name].isna() & nodes.frame[other].notna()
        nodes.reject(name, lone, lambda _: "give both x and y, or neither")
    if nodes.frame["height_m"].notna().any():
        nodes.reject(
            "height_m",
            nodes.frame["height_m"].isna(),
            lambda _: "height_m is empty, but other nodes have one",
        )


def _arcs(arcs: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    start = arcs.frame["from_node"]
    end = arcs.frame["to_node"]
    arcs.reject("to_node", start == end, lambda row: f"the arc starts and ends at node {shown(end[row])}")
    old = arcs.frame["existing_pipe"]
    arcs.reject(
        "locked",
        arcs.frame["locked"].fillna(False) & old.isna(),
        lambda _: "only an existing_pipe can be locked",
    )
    is_set = arcs.frame["new_pipe"].notna()
    is_forbidden = arcs.frame["laying"] == "forbidden"
    arcs.reject("new_pipe", is_set & is_forbidden, lambda _: "a forbidden arc can have no new_pipe")
    is_locked = arcs.frame["locked"].fillna(False)
    arcs.reject("new_pipe", is_set & is_locked, lambda _: "a locked pipe cannot give way to a new_pipe")
    if "pipes" in tables:
        for column in ("existing_pipe", "new_pipe"):
            _in_catalogue(arcs, column, tables["pipes"].frame["name"])
    if "nodes" not in tables:
        return
    nodes = tables["nodes"]
    places = nodes.frame[["id", "x", "y"]].assign(sound=~(nodes.faulty("x") | nodes.faulty("y")))
    places = places.drop_duplicates("id").set_index("id").astype(float)
    tail = places.reindex(start).to_numpy()
    head = places.reindex(end).to_numpy()
    with np.errstate(over="ignore"):
        straight = np.hypot(*(tail - head)[:, :2].T)
    length = arcs.frame["length_m"].to_numpy()
    needed = np.isnan(length) & (tail[:, 2] == 1) & (head[:, 2] == 1) & ~arcs.faulty("to_node")

    def ends(row: int) -> str:
        return f"length_m is empty, and nodes {shown(start[row])} and {shown(end[row])}"

    unplaced = needed & ~np.isfinite(straight)
    arcs.reject("length_m", unplaced, lambda row: f"{ends(row)} do not both have coordinates")
    arcs.reject("length_m", needed & (straight == 0), lambda row: f"{ends(row)} are at the same place")
    arcs.frame["length_m"] = np.where(needed, straight, length)
    if needed.any() and (straight[needed] < 0.1).all():
        arcs.notes.append(
            f"{arcs.table.name}: every length taken from coordinates is below 0.1 m. "
            "x and y must be metres, not degrees."
        )


def _in_catalogue(arcs: Checked, column: str, names: pd.Series) -> None:
    pipe = arcs.frame[column]
    unknown = pipe.notna() & ~pipe.isin(names)
    arcs.reject(column, unknown, lambda row: f"{column} {shown(pipe[row])} is not in the catalogue")


def _consumers(consumers: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    frame = consumers.frame
    if (frame["peak_kw"] == 0).all():
        consumers.faults.append((-1, f"{consumers.table.name}: no consumer has a peak_kw above 0"))
    elif ((frame["peak_kw"] == 0) | frame["dropped"].fillna(False)).all():
        consumers.faults.append((-1, f"{consumers.table.name}: every consumer with a load is dropped"))
    hot, cold = (
        frame[name].fillna(getattr(settings, name, np.nan)).mask(consumers.faulty(name))
        for name in ("design_supply_c", "design_return_c")
    )
    room = settings.room_c if settings else np.nan
    if settings:
        _reasons_to_connect(consumers, settings)
    own_law = frame[["fixed_return_c", "fixed_drop_k", "design_return_c"]].notna().any(axis=1)
    fixed, drop = (
        frame[name].fillna(pd.Series(getattr(settings, name, None), frame.index, float).mask(own_law))
        for name in ("fixed_return_c", "fixed_drop_k")
    )
    radiators = fixed.isna() & drop.isna()
    consumers.reject(
        "design_supply_c", radiators & (hot <= cold), lambda row: inverted(hot[row], cold[row], room)
    )
    consumers.reject(
        "design_return_c",
        radiators & (cold <= room),
        lambda row: f"design_return_c ({cold[row]:g}) must be above room_c ({room:g})",
    )
    consumers.reject(
        "fixed_drop_k",
        fixed.notna() & drop.notna(),
        lambda _: "give fixed_return_c or fixed_drop_k, not both",
    )
    consumers.reject(
        "fixed_return_c",
        fixed <= room,
        lambda row: f"fixed_return_c ({fixed[row]:g}) must be above room_c ({room:g}); {NO_COOLING}",
    )
    stated = frame["design_supply_c"].notna() | (hot != UNSET_SUPPLY_C)
    consumers.reject(
        "fixed_return_c",
        stated & (fixed >= hot),
        lambda row: f"fixed_return_c ({fixed[row]:g}) must be below design_supply_c ({hot[row]:g})",
    )


def _reasons_to_connect(consumers: Checked, settings: Settings) -> None:
    frame = consumers.frame
    for_society = settings.viewpoint == "society"
    names = ALTERNATIVE_PRICES if for_society else TARIFFS
    wanted = "an alternative_per_kwh from society's viewpoint" if for_society else "a revenue_per_kwh"
    if all(getattr(settings, name) is None for name in names):
        lacking = frame["optional"].fillna(False) & frame[list(names)].isna().all(axis=1)
        consumers.reject(
            "optional", lacking, lambda _: f"an optional consumer needs {wanted}, here or in case.toml"
        )


def _years(table: Checked, settings: Settings | None) -> None:
    if settings is None or "from_year" not in table.frame or table.frame["from_year"].dtype != float:
        return
    first = table.frame["from_year"]
    table.reject(
        "from_year",
        first >= settings.years,
        lambda row: (
            f"from_year ({first[row]:g}) must be before the end of the term, years = {settings.years:g}"
        ),
    )


def _scenarios(scenarios: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    total = scenarios.frame["probability"].sum(skipna=False)
    if abs(total - 1) > PROBABILITY_SLACK:
        scenarios.faults.append(
            (-1, f"{scenarios.table.name}: the probabilities add up to {total:g}, not to 1")
        )


def _by_scenario(table: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    frame = table.frame
    if len(frame) and "scenarios" not in tables:
        table.faults.append((-1, f"{table.table.name}: needs scenarios.csv"))
    table.reject(
        "scenario",
        frame.duplicated(["consumer", "scenario"]),
        lambda row: (
            f"consumer {shown(frame['consumer'][row])} is listed twice for scenario {shown(frame['scenario'][row])}"
        ),
    )


def _producers(producers: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    supply = producers.frame["supply_c"]
    room = settings.room_c if settings else np.nan
    producers.reject(
        "supply_c",
        supply <= room,
        lambda row: f"supply_c ({supply[row]:g}) must be above room_c ({room:g}); {NO_COOLING}",
    )
    frame = producers.frame
    producers.reject(
        "supply_c",
        (supply < frame["min_supply_c"]) | (supply > frame["max_supply_c"]),
        lambda row: f"supply_c ({supply[row]:g}) must lie between min_supply_c and max_supply_c",
    )
    producers.reject(
        "until_year",
        frame["until_year"] <= frame["from_year"].fillna(0),
        lambda row: (
            f"until_year ({frame['until_year'][row]:g}) must be after from_year, in which the plant is built"
        ),
    )
    producers.reject(
        "min_kw",
        frame["min_kw"] > frame["max_kw"],
        lambda row: f"min_kw ({frame['min_kw'][row]:g}) is above max_kw ({frame['max_kw'][row]:g})",
    )


def _pumps(pumps: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    arc = pumps.frame["arc"]
    pumps.reject("arc", arc.duplicated(), lambda row: f"arc {shown(arc[row])} has a pump already")


def _heat_exchangers(exchangers: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    frame = exchangers.frame
    if "arcs" not in tables:
        return
    arcs = tables["arcs"].frame
    sides = frame[["primary_node", "secondary_node"]].to_numpy()
    ends = arcs.loc[arcs["laying"] != "forbidden", ["from_node", "to_node"]].to_numpy()
    zones = DisjointSet([*ends.ravel(), *sides.ravel()])
    for pair in ends:
        zones.merge(*pair)
    if "producers" in tables:
        plants = {zones[node] for node in tables["producers"].frame["node"] if node in zones}
        fed = plants | {zones[node] for node in sides[:, 1]}
        exchangers.reject(
            "primary_node",
            np.array([zones[first] not in fed and zones[second] in plants for first, second in sides], bool),
            lambda _: "no plant reaches primary_node, but one reaches secondary_node. Are the two swapped?",
        )
    exchangers.reject(
        "secondary_node",
        np.array([zones.connected(*pair) for pair in sides], bool),
        lambda row: (
            f"candidate arcs join {shown(sides[row, 0])} to {shown(sides[row, 1])}, but each side needs a zone of its "
            "own. Remove every arc between the zones, or set its laying to forbidden"
        ),
    )


def _periods(periods: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    frame = periods.frame
    periods.reject(
        "step_h",
        frame["step_h"].notna() & frame["day"].isna(),
        lambda _: "step_h needs a day, which says what the period follows",
    )
    if (hours := periods.frame["hours"].sum()) > 8784.5:
        periods.faults.append(
            (-1, f"{periods.table.name}: the hours add up to {hours:,.0f}, more than a year")
        )


def _by_period(table: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    frame = table.frame
    kind = table.frame.columns[0]
    if len(frame) and "periods" not in tables:
        table.faults.append((-1, f"{table.table.name}: needs periods.csv"))
    table.reject(
        "period",
        frame.duplicated([kind, "period"]),
        lambda row: (
            f"{kind} {shown(frame[kind][row])} is listed twice for period {shown(frame['period'][row])}"
        ),
    )
    if f"{kind}s" not in tables:
        return
    own = (
        tables[f"{kind}s"]
        .frame.drop_duplicates("id")
        .set_index("id")
        .reindex(frame[kind])
        .reset_index(drop=True)
    )
    if kind == "consumer":
        table.reject(
            "load_kw",
            frame["load_kw"] > 2 * own["peak_kw"],
            lambda row: (
                f"load_kw ({frame['load_kw'][row]:g}) is over twice the peak_kw ({own['peak_kw'][row]:g})"
            ),
        )
    else:
        outside = (frame["supply_c"] < own["min_supply_c"]) | (frame["supply_c"] > own["max_supply_c"])
        table.reject("supply_c", outside, lambda _: "supply_c must lie between min_supply_c and max_supply_c")


def _outages(outages: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    frame = outages.frame
    taken = tables["periods"].frame["id"] if "periods" in tables else [PEAK]
    outages.reject(
        "id", frame["id"].isin(taken), lambda row: f"id {shown(frame['id'][row])} is the name of a period"
    )
    outages.reject(
        "arc",
        frame["arc"].isna() & frame["producer"].isna(),
        lambda _: "name the producer or arc that is out",
    )


def _pipes(pipes: Checked, tables: Mapping[str, Checked], settings: Settings | None) -> None:
    frame = pipes.frame
    inner = frame["inner_diameter_m"]
    casing = frame["casing_diameter_m"]
    pipes.reject(
        "casing_diameter_m",
        casing <= inner,
        lambda row: f"casing_diameter_m ({casing[row]:g}) must be above inner_diameter_m ({inner[row]:g})",
    )
    outer_m = frame["outer_diameter_m"]
    spacing = frame["twin_spacing_m"]
    pipes.reject(
        "twin_spacing_m",
        spacing.notna() & ~((inner < outer_m) & (outer_m < spacing) & (spacing + outer_m < casing)),
        lambda _: (
            "a twin pipe needs inner_diameter_m < outer_diameter_m < twin_spacing_m, and a casing_diameter_m "
            "above the sum of the last two"
        ),
    )
    if settings is None:
        return
    # The formula for heat loss holds for a buried pipe only.
    outer = casing.fillna(settings.casing_ratio * inner)
    depth = settings.depth_m
    pipes.reject(
        "casing_diameter_m",
        (outer >= 2 * depth) & (frame["heat_loss_w_per_mk"].isna() | spacing.notna()),
        lambda row: (
            f"the casing of {shown(frame['name'][row])} ({outer[row]:g} m across) "
            f"is too large to be buried at depth_m = {depth:g}"
        ),
    )


_CHECKS = {
    "nodes": _nodes,
    "arcs": _arcs,
    "consumers": _consumers,
    "producers": _producers,
    "pumps": _pumps,
    "heat_exchangers": _heat_exchangers,
    "pipes": _pipes,
    "periods": _periods,
    "consumer_periods": _by_period,
    "producer_periods": _by_period,
    "outages": _outages,
    "scenarios": _scenarios,
    "consumer_scenarios": _by_scenario,
    "changes": lambda changes, tables, _: check_changes(changes, tables),
}
