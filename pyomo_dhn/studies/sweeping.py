"""Runs a case over a grid of settings, on any executor."""

import hashlib
import itertools
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..blocks import build_model, results
from ..blocks.network import COST_TERMS
from ..case import Case, InputError, Results, Settings, read_results
from ..case.errors import shown
from ..case.rules import MAX_RUNS, WATER_C
from ..case.writing import csv_bytes, writable_entries, write_files
from ..design.solve import METHODS, Request, solve
from ..report.comparison import MOST_VARIANTS
from ..report.sweep_page import sweep_html
from .running import as_they_end, case_digest

_FIGURES = (
    "status",
    "total_cost",
    *COST_TERMS,
    "net_present_value",
    "connected_kw",
    "built_length_m",
    "gap",
    "seconds",
)
#: The keys of a grid that are not those of case.toml.
_OF_REQUEST = ("seed", "method")
_OF_TABLES = ("supply_c", "load_factor")

_RUNS_FOLDER = "runs"
_ROW_FILE = "run.json"
_TABLE_FILE = "sweep.csv"
_PAGE_FILE = "sweep.html"
#: A run's name has at most this many characters of its values, and this many of its digest.
_NAME_LENGTH = 80
_DIGEST_LENGTH = 8

Point = dict[str, Any]  # a value for each key of the grid
Row = dict[str, Any]  # a run's figures
Run = tuple[Row, Results | None]


class _Task(NamedTuple):
    """The arguments of `run_point`."""

    case: Case
    point: Point
    time_limit: float | None


def sweep(
    case: Case,
    grid: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str] | None = None,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    time_limit: float | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> pd.DataFrame:
    """Design the case for each combination in `grid`, and return a table with a row for each.

    The keys of `grid` are those of case.toml, or "seed", "method", "supply_c" (of every producer) or
    "load_factor" (on every consumer). With `out`, each run is saved as it ends, and a later call does not repeat
    it. A run that fails has the status "error". The default executor is a pool of `workers` local processes,
    so a script needs the usual ``if __name__ == "__main__":``.
    """
    points = _points(grid)
    for point in points:  # a wrong value stops the sweep before its first run
        _checked_settings(case, point)
    names = _names(case, points, time_limit)
    folder = None if out is None else Path(out)
    rows: dict[str, Row] = {}
    if folder is not None:
        _claim(folder)
        rows = _saved_rows(folder, names)
    tasks = {
        name: _Task(case=case, point=point, time_limit=time_limit)
        for name, point in zip(names, points, strict=True)
        if name not in rows
    }
    report(f"{len(points):,} runs, of which {len(points) - len(tasks):,} are done")

    for name, run in as_they_end(run_point, tasks, executor, workers):
        row, tables = _failed(run) if isinstance(run, Exception) else run
        rows[name] = row
        if folder is not None and row["status"] != "error":
            _save_run(folder / _RUNS_FOLDER / name, row, tables)
        report(f"{len(rows):,} of {len(set(names)):,}: {tasks[name].point}: {row['status']}")

    named_points = list(zip(names, points, strict=True))
    keys = list(points[0])
    table = pd.DataFrame([point | rows[name] | {"run": name} for name, point in named_points])
    table = table.reindex(columns=[*keys, *_FIGURES, "message", "run"])
    if folder is not None:
        designs = [(name, point) for name, point in named_points if "total_cost" in rows[name]]
        _write_overview(folder, table, keys, designs)
    return table


def varied(case: Case, point: Point) -> Case:
    """The case with a point's values."""
    settings = _checked_settings(case, point)
    supply_c = point.get("supply_c", case.producers["supply_c"])
    factor = point.get("load_factor", 1)
    by_period = case.consumer_periods
    if by_period is not None:
        by_period = by_period.assign(load_kw=factor * by_period["load_kw"])
    return replace(
        case,
        settings=settings,
        producers=case.producers.assign(supply_c=supply_c),
        consumers=case.consumers.assign(peak_kw=factor * case.consumers["peak_kw"]),
        consumer_periods=by_period,
    )


def _checked_settings(case: Case, point: Point) -> Settings:
    """The settings at a point. Raises `InputError` for any wrong value of it, also one that is no setting."""
    seed = point.get("seed", 0)
    method = point.get("method", "auto")
    if not isinstance(seed, int) or seed < 0 or method not in METHODS:
        raise InputError(f"a seed is a whole number of 0 or more, and a method one of {', '.join(METHODS)}")
    for key in _OF_TABLES:
        if key in point and not (isinstance(point[key], int | float) and point[key] > 0):
            raise InputError(f"{key} must be a number above 0, not {shown(point[key])}")

    changes = {key: value for key, value in point.items() if key not in _OF_REQUEST + _OF_TABLES}
    settings = case.settings.changed(**changes)
    supply_c = point.get("supply_c")
    if supply_c is not None and not (WATER_C.holds(supply_c) and supply_c > settings.room_c):
        raise InputError(
            f"supply_c must be {WATER_C.wording}, and above room_c ({settings.room_c:g}), not {supply_c:g}"
        )
    return settings


def warnings_of(case: Case, grid: Mapping[str, Iterable[Any]]) -> list[str]:
    """Those of the first and the last variant, which a key without effect gives."""
    points = _points(grid)
    first = varied(case, points[0])
    last = varied(case, points[-1])
    return list(dict.fromkeys([*first.warnings, *last.warnings]))


def run_point(case: Case, point: Point, time_limit: float | None) -> Run:
    method = point.get("method", "auto")
    request = Request(method=method, seed=point.get("seed", 0), time_limit=time_limit)
    model = build_model(varied(case, point), "valve" if method == "paper" else "demand")
    outcome = solve(model, request)
    if not outcome.feasible:
        return {"status": "no_design", "message": outcome.message.replace("\n", " ")}, None
    outcome.load()
    tables = results(model.network)
    return {name: tables.summary.get(name) for name in _FIGURES}, tables


def _points(grid: Mapping[str, Iterable[Any]]) -> list[Point]:
    combinations = itertools.product(*(_plain_values(given) for given in grid.values()))
    # One more than is allowed shows that there are too many, without listing them all.
    points = [dict(zip(grid, values, strict=True)) for values in itertools.islice(combinations, MAX_RUNS + 1)]
    if not len(grid) or not 0 < len(points) <= MAX_RUNS:
        raise InputError(f"a sweep needs at least one key with a value, and has at most {MAX_RUNS:,} runs")
    return points


def _plain_values(given: Any) -> list[Any]:
    """One value or several, as a list in which NumPy's numbers are Python's."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = given if several else [given]
    return [value.item() if hasattr(value, "item") else value for value in values]


def _names(case: Case, points: list[Point], time_limit: float | None) -> list[str]:
    """A run is named by its values. A digest of all that it depends on tells an edited case from a finished one."""
    digest = case_digest(case, time_limit)
    return [_name(point, digest) for point in points]


def _name(point: Point, of_case: bytes) -> str:
    """Neither the order of the keys matters, nor whether a number is written as 70 or 70.0."""
    values = sorted((key, float(v) if isinstance(v, int) else v) for key, v in point.items())
    words = "_".join(f"{key}={v:g}" if isinstance(v, float) else f"{key}={v}" for key, v in values)
    safe_words = re.sub(r"[^A-Za-z0-9_=.+-]", "-", words)
    digest = hashlib.sha256(of_case + json.dumps(values).encode()).hexdigest()
    return f"{safe_words[:_NAME_LENGTH]}_{digest[:_DIGEST_LENGTH]}"


def _claim(folder: Path) -> None:
    """Refuses a folder that holds a case, a result or outputs of the same names, unless it is an earlier sweep."""
    present = {path.name for path in writable_entries(folder)}
    taken = present & {_TABLE_FILE, _PAGE_FILE, "case.toml", "nodes.csv"}
    if taken and _RUNS_FOLDER not in present:
        raise InputError(f"{folder}: holds {min(taken)}, and is not an earlier sweep; choose another folder")
    (folder / _RUNS_FOLDER).mkdir(parents=True, exist_ok=True)


def _saved_rows(folder: Path, names: list[str]) -> dict[str, Row]:
    """A run whose row is missing or unreadable counts as not done."""
    rows = {}
    for name in names:
        with suppress(OSError, ValueError):
            rows[name] = json.loads((folder / _RUNS_FOLDER / name / _ROW_FILE).read_text("utf-8"))
    return rows


def _save_run(run_folder: Path, row: Row, tables: Results | None) -> None:
    """The row goes in last, so a run that has one is whole."""
    if tables is not None:
        tables.write(run_folder)
    write_files(run_folder, {_ROW_FILE: json.dumps(row).encode()})


def _write_overview(
    folder: Path, table: pd.DataFrame, keys: list[str], designs: list[tuple[str, Point]]
) -> None:
    """The table of all runs, and the page that compares the first designs."""
    variants = [
        (point, read_results(folder / _RUNS_FOLDER / name)) for name, point in designs[:MOST_VARIANTS]
    ]
    files = {_TABLE_FILE: csv_bytes(table), _PAGE_FILE: sweep_html(table, keys, variants)}
    earlier = [name for name in files if (folder / name).exists()]
    write_files(folder, files, earlier)


def _failed(error: Exception) -> Run:
    return {"status": "error", "message": f"{type(error).__name__}: {error}"}, None
