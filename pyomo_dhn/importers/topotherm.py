"""A case from topotherm's incidence matrices and config.yaml."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import pandas as pd

from ..case import Case, InputError, Settings, Table, find_file
from ..case.errors import collecting, shown
from ..case.practice import MARGIN_K, with_practice, with_return
from ..case.settings import check_settings
from .catalogues import read_pipes
from .cells import number_cells, with_attributes
from .matrices import Matrix, read_matrix
from .peers import Demand, check_supply, finished, kw_per_unit, with_series
from .topotherm_config import Config, read_config

_REQUIRED = ("a_i", "a_c", "a_p", "l_i", "q_c")
_OPTIONAL = ("positions", "flh_sinks", "flh_sources")
_SUPPLY_C, _RETURN_C = 70.0, 55.0  # topotherm's defaults
#: Our setting, then topotherm's key and the factor between their units.
_SETTINGS = {
    "viscosity_pa_s": ("water.dynamic_viscosity", 1.0),
    "density_kg_per_m3": ("water.density", 1.0),
    "heat_capacity_j_per_kgk": ("water.heat_capacity_cp", 1.0),
    "conductivity_w_per_mk": ("ground.thermal_conductivity", 1.0),
    "ambient_c": ("temperatures.ambient", 1.0),
    "max_gradient_pa_per_m": ("piping.max_pr_loss", 1.0),
    "roughness_mm": ("piping.roughness", 1e3),
    "insulation_w_per_mk": ("piping.thermal_conductivity", 1.0),
    "depth_m": ("piping.depth", 1.0),
    "interest_rate": ("economics.pipes_c_irr", 1.0),
    "years": ("economics.pipes_lifetime", 1.0),
}


def import_topotherm(
    folder: str | os.PathLike[str],
    *,
    load_unit: str | None = None,
    supply_c: float | None = None,
    pipes: pd.DataFrame | None = None,
    loads: str | os.PathLike[str] | None = None,
    return_c: float | None = None,
    periods: int = 4,
) -> Case:
    """Read the folder of A_i.parquet. `case.notes` lists every assumption.

    load_unit: "W", "kW" or "MW". Without it, loads must be plausible in kW.
    supply_c: of every producer, in place of the temperature in config.yaml.
    periods: how many a load series is reduced to, beside the peak. 0 keeps the peak alone.
    pipes: a catalogue, in place of the one in config.yaml.
    return_c: of every consumer, in place of the temperature in config.yaml.
    loads: a parquet file of consumers by time steps, in place of Q_c.parquet.
    """
    folder = Path(folder)
    notes = list[str]()
    problems = list[str]()
    files = _read(folder, loads)
    config_path = find_file(folder, "config", [".yaml", ".yml"])
    config = read_config(config_path) if config_path else Config("config.yaml", {})
    if config_path is None:
        notes.append("There is no config.yaml, so the defaults in case.toml apply.")

    node_ids = list(files["a_i"].frame.index)
    with collecting(problems):
        nodes = _nodes(files, node_ids, notes)
    with collecting(problems):
        arcs = _arcs(files, notes)
    with collecting(problems):
        producers = _attached(files["a_p"].aligned(node_ids, "nodes", notes))
    with collecting(problems):
        consumers = _attached(files["a_c"].aligned(node_ids, "nodes", notes))
    with collecting(problems):
        demand = _demand(files, load_unit, notes)
    with collecting(problems):
        settings, supply = _settings(config, supply_c, return_c, notes)
    if problems:
        raise InputError(problems)

    settings = settings.changed(name=folder.resolve().name or "district")
    consumers["peak_kw"] = number_cells(demand.peak_kw)
    if demand.full_load_hours is not None:
        energy = (demand.series_kw * demand.full_load_hours).sum()
        consumers["full_load_hours"] = number_cells(energy / demand.peak_kw.where(demand.peak_kw > 0))
        hours = min(round(energy.sum() / demand.peak_kw.sum(), 1), 8760.0)
        settings = settings.changed(full_load_hours=hours)
        notes.append(f"{files['flh_sinks'].name}: full_load_hours is {hours:g}, the mean weighted by load.")
    producers["supply_c"] = number_cells([supply] * len(producers["id"]))
    producers |= _producer_figures(files, config, producers["id"], notes)
    if pipes is None and config_path and config.pipe_table():
        pipes = read_pipes(config_path, cost_per="trench", notes=notes)
        notes.append(f"{config.name}: costs are taken as per metre of trench, with both pipes.")
    tables = {
        "nodes": _table(files["a_i"].name, nodes),
        "arcs": _table(f"{files['a_i'].name} and {files['l_i'].name}", arcs),
        "consumers": _table(files["a_c"].name, consumers),
        "producers": _table(files["a_p"].name, producers),
    }
    case = finished(tables, pipes, settings, notes, folder)
    return with_series(case, demand, periods)


def _read(folder: Path, loads: str | os.PathLike[str] | None) -> dict[str, Matrix]:
    paths = {stem: find_file(folder, stem, [".parquet"]) for stem in (*_REQUIRED, *_OPTIONAL)}
    if loads is not None:
        paths["q_c"] = Path(loads)
    files = {}
    problems = list[str]()
    for stem, path in paths.items():
        if path:
            with collecting(problems):
                files[stem] = read_matrix(path)
        elif stem in _REQUIRED:
            problems.append(f"{stem.capitalize()}.parquet: missing from {folder}")
    if problems:
        raise InputError(problems)
    return files


def _table(name: str, columns: dict[str, list[str]]) -> Table:
    return Table(name, columns, list(range(1, len(columns["id"]) + 1)))


def _nodes(files: dict[str, Matrix], ids: list[str], notes: list[str]) -> dict[str, list[str]]:
    if "positions" not in files:
        notes.append("There is no positions.parquet, so the nodes have no coordinates.")
        return {"id": ids}
    positions = files["positions"].aligned(ids, "nodes", notes)
    frame = positions.frame
    named = {name.casefold(): name for name in frame.columns}
    pairs = [[named[x], named[y]] for x, y in (("x_rel", "y_rel"), ("x", "y")) if {x, y} <= named.keys()]
    axes = pairs[0] if pairs else list(frame.columns)
    if len(axes) != 2:
        raise InputError(f"{positions.name}: the columns x_rel and y_rel are needed")
    x, y = Matrix(positions.name, frame[axes]).numbers().to_numpy().T
    notes.append(f"{positions.name}: taken as metres. If they have a CRS, set crs in case.toml.")
    theirs = {
        name: cells.astype(str).where(cells.notna(), "").tolist()
        for name, cells in frame.drop(columns=axes).items()
    }
    return with_attributes({"id": ids, "x": number_cells(x), "y": number_cells(y)}, theirs)


def _arcs(files: dict[str, Matrix], notes: list[str]) -> dict[str, list[str]]:
    incidence = files["a_i"].numbers()
    ids = list(incidence.columns)
    values = incidence.to_numpy()
    sound = (np.count_nonzero(values, axis=0) == 2) & (values.max(axis=0) == 1) & (values.min(axis=0) == -1)
    if not sound.all():
        raise InputError(
            f"{files['a_i'].name}, column {shown(ids[column])}: an edge needs one 1, one -1 and otherwise 0"
            for column in np.flatnonzero(~sound)
        )
    lengths = files["l_i"].aligned(ids, "edges", notes).numbers(lowest=0)
    if lengths.shape[1] != 1:
        raise InputError(f"{files['l_i'].name}: one column of lengths is needed, not {lengths.shape[1]}")
    return {
        "id": ids,
        "from_node": list(incidence.index[values.argmax(axis=0)]),
        "to_node": list(incidence.index[values.argmin(axis=0)]),
        "length_m": number_cells(lengths.iloc[:, 0]),
    }


def _attached(matrix: Matrix) -> dict[str, list[str]]:
    """The id and the node of each consumer or producer."""
    incidence = matrix.numbers()
    ids = list(incidence.columns)
    values = np.abs(incidence.to_numpy())
    if len(columns := np.flatnonzero((np.count_nonzero(values, axis=0) != 1) | (values.max(axis=0) != 1))):
        raise InputError(
            f"{matrix.name}, column {shown(ids[column])}: exactly one node needs a 1 or -1, and the others 0"
            for column in columns
        )
    return {"id": ids, "node": list(incidence.index[values.argmax(axis=0)])}


def _demand(files: dict[str, Matrix], unit: str | None, notes: list[str]) -> Demand:
    ids = list(files["a_c"].frame.columns)
    name = files["q_c"].name
    series = files["q_c"].aligned(ids, "consumers", notes).numbers(lowest=0).T.reset_index(drop=True)
    series_kw = series * kw_per_unit(series.max().to_numpy(), unit, name, notes)
    if len(series) > 1:
        notes.append(f"{name}: a consumer's peak is the largest of its {len(series):,} time steps.")
    hours = None
    if matrix := files.get("flh_sinks"):
        hours = matrix.aligned(ids, "consumers", notes).numbers(lowest=0).T.reset_index(drop=True)
        if len(hours) != len(series):
            notes.append(f"{matrix.name}: not used, as its time steps are not the {len(series)} of {name}.")
            hours = None
    return Demand(series_kw.max(), series_kw, hours)


def _producer_figures(
    files: dict[str, Matrix], config: Config, ids: list[str], notes: list[str]
) -> dict[str, list[str]]:
    columns = {}
    if limits := config.numbers("economics.source_max_power"):
        if len(limits) not in (1, len(ids)) or min(limits) <= 0:
            raise InputError(
                f"{config.name}: economics.source_max_power needs a figure above 0 for each of {len(ids)} producers"
            )
        columns["max_kw"] = number_cells(
            np.broadcast_to(np.where(np.isinf(limits), np.nan, limits), len(ids))
        )
        notes.append(f"{config.name}: source_max_power is read as kW, whatever the unit of the loads.")
    if matrix := files.get("flh_sources"):
        hours = matrix.aligned(ids, "producers", notes).numbers(lowest=0)
        columns["full_load_hours"] = number_cells(hours.sum(axis=1))
    return columns


def _settings(
    config: Config, supply_c: float | None, return_c: float | None, notes: list[str]
) -> tuple[Settings, float]:
    """The settings, and the producers' temperature."""
    keys = {ours: theirs for ours, (theirs, _) in _SETTINGS.items()} | {
        "heat_per_kwh": "economics.source_price"
    }
    given = {
        ours: float(f"{value * factor:.12g}")
        for ours, (theirs, factor) in _SETTINGS.items()
        if (value := config.number(theirs)) is not None
    }
    if prices := config.numbers(keys["heat_per_kwh"]):
        given["heat_per_kwh"] = float(f"{np.mean(prices):.6g}")
        notes.append(
            f"{config.name}: lost heat costs {given['heat_per_kwh']:g} a kWh, the mean of source_price."
        )
    values, faults = check_settings(given)
    if faults:
        raise InputError(f"{config.name}: {keys[key]}: {fault}" for key, fault in faults)
    if "ambient_c" in given:
        notes.append(
            f"{config.name}: pipes lose heat to {given['ambient_c']:g} °C all year: ambient_c in case.toml."
        )
    notes.append(
        "Every consumer is connected and pumping is priced. "
        "heat_price, source_min_power and the sources' investment are not used."
    )

    hot = config.number("temperatures.supply")
    cold = config.number("temperatures.return")
    if hot is None or cold is None:
        notes.append(f"Temperatures that {config.name} lacks are topotherm's {_SUPPLY_C:g}/{_RETURN_C:g} °C.")
    hot = _SUPPLY_C if hot is None else hot
    cold = _RETURN_C if cold is None else cold
    check_supply(hot, f"{config.name}: temperatures.supply")
    if not cold < hot:
        raise InputError(f"{config.name}: temperatures.supply ({hot:g}) must be above the return ({cold:g})")
    supply = hot if supply_c is None else supply_c
    check_supply(supply, "the supply temperature")
    notes.append(f"Producers supply {supply:g} °C. Water cools on its way here, unlike in topotherm.")
    stated = cold if return_c is None and cold <= supply - MARGIN_K else return_c
    return with_return(with_practice(Settings(**values), notes), supply, stated, notes), supply
