"""A case from DHNx's folder of CSV tables."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..case import MAX_NODES, Case, InputError, Settings, Table, find_file, read_table
from ..case.errors import collecting, shown
from ..case.pipes import DEFAULT_PIPES, pipe_frame
from ..case.practice import with_practice, with_return
from ..case.schema import ARCS, CONSUMERS, PRODUCERS
from ..case.text import canonical, file_key, list_folder
from .catalogues import NOMINAL, read_pipes
from .cells import flags, number_cells, only, whole, with_attributes
from .dhnx_places import in_metres
from .peers import Demand, check_supply, finished, kw_per_unit, some, with_series
from .pipe_headers import EXPECTED, recognise

# DHNx's folders state no temperatures. These are the ones of its example catalogue.
_SUPPLY_C = 80.0
_RETURN_C = 50.0
_NODE_KINDS = ("producers", "forks", "consumers")
_KEYS = ("id", "from_node", "to_node")
_NUMBERS = {
    "producers": ("lat", "lon", "temp_inlet"),
    "forks": ("lat", "lon"),
    "consumers": ("lat", "lon", "P_heat_max", "mass_flow", "delta_temp_drop"),
    "pipes": ("length", "length[m]", "length [m]", "length_m"),
}
_OTHERS = {
    "producers": PRODUCERS.names,
    "forks": ["id"],
    "consumers": CONSUMERS.names,
    "pipes": [*ARCS.names, "existing", "hp_type", "capacity"],
}


def import_dhnx(
    folder: str | os.PathLike[str],
    *,
    load_unit: str | None = None,
    supply_c: float | None = None,
    pipes: pd.DataFrame | None = None,
    periods: int = 4,
    return_c: float | None = None,
) -> Case:
    """Read the folder of consumers.csv, or the one above it. `case.notes` lists every assumption.

    load_unit: "W", "kW" or "MW". Without it, loads must be plausible in kW.
    supply_c: of every producer, in place of its `temp_inlet` or else 80.
    periods: how many a load series is reduced to, beside the peak. 0 keeps the peak alone.
    return_c: of every consumer. By default 30 K below the coolest producer, and from 30 to 50.
    pipes: a catalogue, in place of invest_data/network/pipes.csv.
    """
    network = _network_folder(Path(folder))
    tables, numbers = _read(network)
    notes = [note for table in tables.values() for note in table.notes]
    active = {kind: flags(table, "active", True) for kind, table in tables.items()}
    for kind, fate in ("consumers", "have no load"), ("producers", "are left out"), ("pipes", "are left out"):
        if idle := [id_ for id_, on in zip(tables[kind].columns["id"], active[kind], strict=True) if not on]:
            notes.append(f"{tables[kind].name}: inactive {kind} {fate}: {some(idle)}.")

    demand = _demand(
        network, tables["consumers"], numbers["consumers"], active["consumers"], load_unit, notes
    )
    temperatures = _supply(tables["producers"], numbers["producers"], active["producers"], supply_c, notes)
    nodes, crs = _nodes(tables, numbers, notes)
    root = network.resolve().parent if file_key(network.resolve().name) == "twn_data" else Path(folder)
    settings = Settings(name=root.resolve().name or "district", crs=crs)
    coldest = temperatures[active["producers"]].min()
    settings = with_return(with_practice(settings, notes), coldest, return_c, notes)
    notes.append("Water, ground and prices take the defaults in case.toml.")

    links = tables["pipes"]
    ends = {end: links.columns[end] for end in ("from_node", "to_node")}
    arcs = _reshaped(links, ends | {"length_m": number_cells(numbers["pipes"]["length"])}, _NUMBERS["pipes"])
    pipes = _catalogue(network, notes) if pipes is None else pipes
    arcs = replace(arcs, columns=arcs.columns | _existing(links, pipes, notes))
    consumers = {"node": _node_ids(tables, "consumers"), "peak_kw": number_cells(demand.peak_kw)}
    producers = {"node": _node_ids(tables, "producers"), "supply_c": number_cells(temperatures)}
    ours = {
        "nodes": nodes,
        "arcs": only(arcs, active["pipes"]),
        "consumers": _reshaped(tables["consumers"], consumers),
        "producers": only(_reshaped(tables["producers"], producers), active["producers"]),
    }
    case = finished(ours, pipes, settings, notes, network)
    return with_series(case, demand, periods)


def _existing(links: Table, pipes: pd.DataFrame | None, notes: list[str]) -> dict[str, list[str]]:
    """A pipe in the ground is carried over if its type is in the catalogue, by name or by DN number."""
    laid = flags(links, "existing", False)
    if not any(laid):
        return {}
    names = {
        canonical(name).replace("_", "").replace("-", ""): name
        for name in pipe_frame(DEFAULT_PIPES if pipes is None else pipes)["name"]
    }
    types = links.columns.get("hp_type", [""] * len(laid))
    found = [
        names.get(canonical(t).replace("_", "").replace("-", ""), "") * old
        for t, old in zip(types, laid, strict=True)
    ]
    if lost := [
        id_ for id_, old, name in zip(links.columns["id"], laid, found, strict=True) if old and not name
    ]:
        notes.append(
            f"{links.name}: these existing pipes are priced as new ones, as their hp_type is not in the catalogue: "
            f"{some(lost)}. Name each one's size as existing_pipe in arcs.csv."
        )
    return {"existing_pipe": found}


def _subfolder(folder: Path | None, name: str) -> Path | None:
    entries = list_folder(folder) if folder else []
    return next((path for path in entries if file_key(path.name) == name and path.is_dir()), None)


def _network_folder(folder: Path) -> Path:
    if find_file(folder, "consumers"):
        return folder
    if usual := _subfolder(folder, "twn_data"):
        return usual
    found = [path for path in list_folder(folder) if path.is_dir() and find_file(path, "forks")]
    if len(found) > 1:
        raise InputError(f"{folder}: holds several networks, {some(p.name for p in found)}; name one of them")
    if not found:
        raise InputError(f"{folder}: not a DHNx folder; it needs consumers.csv, producers.csv and pipes.csv")
    return found[0]


def _read(folder: Path) -> tuple[dict[str, Table], dict[str, dict[str, np.ndarray]]]:
    """Each table, and its numeric columns, which are NaN where the table lacks them."""
    tables = {}
    numbers = {}
    problems = list[str]()
    for kind, numeric in _NUMBERS.items():
        with collecting(problems):
            path = find_file(folder, kind) or (find_file(folder, "edges") if kind == "pipes" else None)
            if path is None and kind != "forks":
                raise InputError(f"{kind}.csv: missing from {folder}")
            expected = [*_OTHERS[kind], *numeric, "active"]
            table = (
                read_table(path, expected, max_rows=MAX_NODES) if path else Table("forks.csv", {"id": []}, [])
            )
            # DHNx's ids are integers, so 3.0 is the 3 of `forks-3`.
            keys = {key: whole(table.columns[key]) for key in _KEYS if key in table.columns}
            table = replace(table, columns=table.columns | keys)
            problems += _faults(table, list(_KEYS) if kind == "pipes" else ["id"])
            with collecting(problems):
                flags(table, "active", True)
            read = table.numbers(*(name for name in numeric if name in table.columns))
            if kind == "pipes" and read:
                read["length"] = next(iter(read.values()))
            tables[kind] = table
            numbers[kind] = {name: read.get(name, np.full(len(table), np.nan)) for name in numeric}
    if problems:
        raise InputError(problems)
    return tables, numbers


def _faults(table: Table, required: list[str]) -> list[str]:
    if missing := [name for name in required if name not in table.columns]:
        return [f"{table.name}, row {table.header_line}: column {name!r} is missing" for name in missing]
    faults = table.id_faults()
    for row in range(len(table)):
        lat, lon = (table.columns[name][row] if name in table.columns else "" for name in ("lat", "lon"))
        if bool(lat) != bool(lon):
            faults.append(f"{table.where(row)}: give both lat and lon, or neither")
    return faults


def _reshaped(table: Table, ours: dict[str, list[str]], replaced: tuple[str, ...] = ()) -> Table:
    used = (*_KEYS, *replaced)
    theirs = {name: cells for name, cells in table.columns.items() if name not in used}
    return replace(table, columns=with_attributes({"id": table.columns["id"]} | ours, theirs))


def _node_ids(tables: dict[str, Table], kind: str) -> list[str]:
    return [f"{kind}-{id_}" for id_ in tables[kind].columns["id"]]


def _nodes(
    tables: dict[str, Table], numbers: dict[str, dict[str, np.ndarray]], notes: list[str]
) -> tuple[Table, str | None]:
    ids = [id_ for kind in _NODE_KINDS for id_ in _node_ids(tables, kind)]
    places = {name: np.concatenate([numbers[kind][name] for kind in _NODE_KINDS]) for name in ("lon", "lat")}
    arcs = {end: tables["pipes"].columns[end] for end in ("from_node", "to_node")}
    metres, crs = in_metres(
        pd.DataFrame(places, index=ids), pd.DataFrame(arcs | {"length": numbers["pipes"]["length"]}), notes
    )
    if unmeasured := np.isnan(numbers["pipes"]["length"]).sum():
        notes.append(f"{tables['pipes'].name}: pipes without a length ({unmeasured}) take the straight line.")
    # A fork has no table but this one to carry its attributes.
    before = [""] * len(tables["producers"])
    after = [""] * len(tables["consumers"])
    theirs = {name: before + cells + after for name, cells in tables["forks"].columns.items() if name != "id"}
    theirs |= {name: number_cells(values) for name, values in places.items() if crs or name in theirs}
    ours = {"id": ids, "x": number_cells(metres["x"]), "y": number_cells(metres["y"])}
    lines = [line for kind in _NODE_KINDS for line in tables[kind].lines]
    name = "the forks, consumers or producers (named as in 'forks-0')"
    return Table(name, with_attributes(ours, theirs), lines), crs


def _demand(
    folder: Path,
    table: Table,
    numbers: dict[str, np.ndarray],
    active: list[bool],
    unit: str | None,
    notes: list[str],
) -> Demand:
    ids = table.columns["id"]
    peak = pd.Series(numbers["P_heat_max"], index=ids)
    series = None
    source = table.name
    sequences = _subfolder(folder, "sequences")
    if sequences and (path := find_file(sequences, "consumers-heat_flow")):
        series = _series(path, ids, notes)
        source = path.name
    elif peak.isna().all() and (series := _simulated(sequences, ids, numbers, notes)) is not None:
        if unit not in (None, "kW"):
            raise InputError("loads from mass_flow and delta_temp_drop are in kW; leave out --load-unit")
        source = "mass_flow × delta_temp_drop"
        unit = "kW"
    if series is not None:
        largest = series.max().reindex(ids)
        notes.append(f"{source}: a consumer's peak is the largest of its {len(series):,} time steps.")
        if len(differs := peak.index[(peak - largest).abs() > 1e-6 * largest]):
            notes.append(f"{table.name}: the series overrides a different P_heat_max for {some(differs)}.")
        peak = largest.fillna(peak)
    peak = peak.where(np.array(active, bool), 0.0)
    if rows := np.flatnonzero(~(peak >= 0)).tolist():
        raise InputError(
            f"{table.where(row)}: consumer {shown(ids[row])} needs a P_heat_max of 0 or more, "
            "or a column in sequences/consumers-heat_flow.csv"
            for row in rows
        )
    factor = kw_per_unit(peak.to_numpy(), unit, source, notes)
    series_kw = None if series is None else series * (peak[series.columns] > 0) * factor
    return Demand(peak * factor, series_kw)


def _simulated(
    sequences: Path | None, ids: list[str], numbers: dict[str, np.ndarray], notes: list[str]
) -> pd.DataFrame | None:
    """The loads in kW of a folder for DHNx's simulation, which gives kg/s and K as series or as columns."""
    factors: list[pd.DataFrame | pd.Series] = []
    for name in ("mass_flow", "delta_temp_drop"):
        path = sequences and find_file(sequences, f"consumers-{name}")
        factors.append(_series(path, ids, notes) if path else pd.Series(numbers[name], index=ids))
    product = factors[0] * factors[1] * Settings().heat_capacity_j_per_kgk / 1e3
    series = (product.to_frame().T if isinstance(product, pd.Series) else product).dropna(axis=1, how="all")
    if series.isna().any().any():
        raise InputError(
            "sequences: consumers-mass_flow.csv and consumers-delta_temp_drop.csv have different time steps"
        )
    return None if series.empty else series


def _series(path: Path, ids: list[str], notes: list[str]) -> pd.DataFrame:
    """Time steps by consumer ids, in the file's unit."""
    table = read_table(path, [*ids, "timestep", "snapshot"])
    notes += table.notes
    known = set(ids)
    first = next(iter(table.columns))
    steps = None if first in known else table.columns[first]
    if unknown := [name for name in list(table.columns)[1:] if name not in known]:
        raise InputError(f"{table.name}, row {table.header_line}: no consumer has the id {some(unknown)}")
    series = pd.DataFrame(table.numbers(*(name for name in table.columns if name in known)), index=steps)
    if series.empty:
        raise InputError(f"{table.name}: no loads are listed; it needs a column for each consumer id")
    rows, columns = np.nonzero(~(series.to_numpy() >= 0))
    if len(rows):
        raise InputError(
            f"{table.where(row)}: the load of consumer {shown(series.columns[column])} must be 0 or more"
            for row, column in zip(rows.tolist(), columns.tolist(), strict=True)
        )
    return series


def _supply(
    table: Table, numbers: dict[str, np.ndarray], active: list[bool], given: float | None, notes: list[str]
) -> np.ndarray:
    if not any(active):
        raise InputError(f"{table.name}: no active producer is listed; at least one is needed")
    if given is not None:
        check_supply(given, "the supply temperature")
        return np.full(len(table), float(given))
    stated = numbers["temp_inlet"]
    if (kelvin := stated > 273.15).any():  # DHNx allows either
        notes.append(f"{table.name}: a temp_inlet above 273.15 is taken as kelvin.")
    if np.isnan(stated[active]).any():
        notes.append(
            f"{table.name}: producers without a temp_inlet supply {_SUPPLY_C:g} °C. "
            "For another temperature, give --supply-c (supply_c= in Python)."
        )
    supply = np.nan_to_num(stated - 273.15 * kelvin, nan=_SUPPLY_C)
    for row in np.flatnonzero(active).tolist():
        check_supply(supply[row], f"{table.where(row)}: temp_inlet")
    return supply


def _catalogue(network: Path, notes: list[str]) -> pd.DataFrame | None:
    options = _subfolder(_subfolder(network.resolve().parent, "invest_data"), "network")
    if options is None or (path := find_file(options, "pipes")) is None:
        return None
    label = f"invest_data/network/{path.name}"
    found: list[str] = []
    try:
        table = read_table(path, EXPECTED)
        headers = recognise(table)
        names = (
            only(table, flags(table, "active", True)).columns[headers["name"].column]
            if "name" in headers
            else []
        )
        if "inner" not in headers and not (names and all(map(NOMINAL.search, names))):
            notes.append(
                f"{label}: not used, as its pipe types have no diameters or DN numbers. Give --pipes FILE."
            )
            return None
        pipes = read_pipes(
            path,
            diameters_mm=None if "inner" in headers else "nominal",
            loss_at_c=None if headers.keys() & {"supply", "level"} else (_SUPPLY_C, _RETURN_C),
            # In DHNx a pipe is the pair.
            cost_per="trench",
            loss_per="trench",
            notes=found,
        )
    except InputError as error:
        # The network's own table has the same name.
        raise InputError(f"invest_data/network/{problem}" for problem in error.problems) from None
    notes += [f"invest_data/network/{note}" for note in found]
    notes.append(
        f"{label}: costs are taken as the whole investment in a metre of trench, not as annuities. "
        "Hydraulics replace cap_min and cap_max, and the rest of invest_data is not read."
    )
    return pipes
