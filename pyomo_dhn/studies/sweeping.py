"""Runs a case over a grid of settings, on any executor."""

import hashlib
import itertools
import json
import multiprocessing
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..blocks import build_model, results
from ..blocks.network import COST_TERMS
from ..case import Case, InputError, Results, read_results
from ..case.errors import shown
from ..case.rules import MAX_RUNS, WATER_C
from ..case.schema import SCHEMAS
from ..case.writing import csv_bytes, writable_entries, write_files
from ..design.solve import METHODS, Request, solve
from ..report.comparison import MOST_VARIANTS
from ..report.sweep_page import sweep_html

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
_RUNS, _ROW, _OUTPUTS = "runs", "run.json", ("sweep.csv", "sweep.html")
Point = dict[str, Any]
Run = tuple[dict[str, Any], Results | None]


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
    points, folder = _points(grid), None if out is None else Path(out)
    for point in points:
        varied(case, point, tables=False)
    names = _names(case, points, time_limit)
    rows: dict[str, dict[str, Any]] = {}
    if folder is not None:
        _claim(folder)
        for name in names:
            with suppress(OSError, ValueError):
                rows[name] = json.loads((folder / _RUNS / name / _ROW).read_text("utf-8"))
    waiting = {name: point for name, point in zip(names, points, strict=True) if name not in rows}
    report(f"{len(points):,} runs, of which {len(points) - len(waiting):,} are done")

    tasks = {name: (case, point, time_limit) for name, point in waiting.items()}
    for name, (row, tables) in _on_processes(tasks, workers) if executor is None else _on(executor, tasks):
        rows[name] = row
        if folder is not None and row["status"] != "error":
            # The row goes in last, so a run that has one is whole.
            if tables is not None:
                tables.write(folder / _RUNS / name)
            write_files(folder / _RUNS / name, {_ROW: json.dumps(row).encode()})
        report(f"{len(rows):,} of {len(set(names)):,}: {waiting[name]}: {row['status']}")

    table = pd.DataFrame(
        [point | rows[name] | {"run": name} for name, point in zip(names, points, strict=True)]
    )
    table = table.reindex(columns=[*points[0], *_FIGURES, "message", "run"])
    if folder is not None:
        designs = [
            (point, name) for point, name in zip(points, names, strict=True) if "total_cost" in rows[name]
        ]
        variants = [(point, read_results(folder / _RUNS / name)) for point, name in designs[:MOST_VARIANTS]]
        files = dict(
            zip(_OUTPUTS, (csv_bytes(table), sweep_html(table, list(points[0]), variants)), strict=True)
        )
        write_files(folder, files, [name for name in files if (folder / name).exists()])
    return table


def varied(case: Case, point: Point, tables: bool = True) -> Case:
    """Without `tables`, only checks the point."""
    keys = dict(point)
    seed, method = keys.pop("seed", 0), keys.pop("method", "auto")
    if not isinstance(seed, int) or seed < 0 or method not in METHODS:
        raise InputError(f"a seed is a whole number of 0 or more, and a method one of {', '.join(METHODS)}")
    own = {name: keys.pop(name) for name in ("supply_c", "load_factor") if name in keys}
    if wrong := [name for name, value in own.items() if not (isinstance(value, int | float) and value > 0)]:
        raise InputError(f"{wrong[0]} must be a number above 0, not {shown(own[wrong[0]])}")
    settings = case.settings.changed(**keys)
    if (hot := own.get("supply_c")) is not None and not (WATER_C.holds(hot) and hot > settings.room_c):
        raise InputError(
            f"supply_c must be {WATER_C.wording}, and above room_c ({settings.room_c:g}), not {hot:g}"
        )
    if not tables:
        return case
    factor, by_period = own.get("load_factor", 1), case.consumer_periods
    return replace(
        case,
        settings=settings,
        producers=case.producers.assign(supply_c=own.get("supply_c", case.producers["supply_c"])),
        consumers=case.consumers.assign(peak_kw=factor * case.consumers["peak_kw"]),
        consumer_periods=None
        if by_period is None
        else by_period.assign(load_kw=factor * by_period["load_kw"]),
    )


def warnings_of(case: Case, grid: Mapping[str, Iterable[Any]]) -> list[str]:
    """Those of the first and the last variant, which a key without effect gives."""
    points = _points(grid)
    return list(
        dict.fromkeys(text for point in (points[0], points[-1]) for text in varied(case, point).warnings)
    )


def run_point(case: Case, point: Point, time_limit: float | None) -> Run:
    method = point.get("method", "auto")
    request = Request(method, seed=point.get("seed", 0), time_limit=time_limit)
    model = build_model(varied(case, point), "valve" if method == "paper" else "demand")
    outcome = solve(model, request)
    if not outcome.feasible:
        return {"status": "no_design", "message": outcome.message.replace("\n", " ")}, None
    outcome.load()
    tables = results(model.network)
    return {name: tables.summary.get(name) for name in _FIGURES}, tables


def _points(grid: Mapping[str, Iterable[Any]]) -> list[Point]:
    values = {}
    for key, given in grid.items():
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        values[key] = [value.item() if hasattr(value, "item") else value for value in listed]
    points = [
        dict(zip(values, row, strict=True))
        for row in itertools.islice(itertools.product(*values.values()), MAX_RUNS + 1)
    ]
    if not values or not 0 < len(points) <= MAX_RUNS:
        raise InputError(f"a sweep needs at least one key with a value, and has at most {MAX_RUNS:,} runs")
    return points


def _names(case: Case, points: list[Point], time_limit: float | None) -> list[str]:
    """A run is named by its values. A digest of all that it depends on tells an edited case from a finished one."""
    digest = hashlib.sha256(repr((asdict(case.settings), time_limit)).encode())
    for schema in SCHEMAS:
        if (table := getattr(case, schema.name)) is not None:
            digest.update(csv_bytes(table))
    names = []
    for point in points:
        values = sorted((key, float(v) if isinstance(v, int) else v) for key, v in point.items())
        words = "_".join(f"{key}={v:g}" if isinstance(v, float) else f"{key}={v}" for key, v in values)
        mark = hashlib.sha256(digest.digest() + json.dumps(values).encode()).hexdigest()[:8]
        names.append(f"{re.sub(r'[^A-Za-z0-9_=.+-]', '-', words)[:80]}_{mark}")
    return names


def _claim(folder: Path) -> None:
    present = {path.name for path in writable_entries(folder)}
    if _RUNS not in present and (taken := present.intersection([*_OUTPUTS, "case.toml", "nodes.csv"])):
        raise InputError(f"{folder}: holds {min(taken)}, and is not an earlier sweep; choose another folder")
    (folder / _RUNS).mkdir(parents=True, exist_ok=True)


def _on(executor: Executor, tasks: dict[str, tuple[Any, ...]]) -> Iterator[tuple[str, Run]]:
    futures = {}
    try:
        for name, task in tasks.items():
            try:
                futures[executor.submit(run_point, *task)] = name
            except BrokenExecutor as error:
                yield name, _failed(error)
        for future in as_completed(futures):
            try:
                run = future.result()
            except Exception as error:
                run = _failed(error)
            yield futures[future], run
    finally:
        for future in futures:
            future.cancel()


def _failed(error: Exception) -> Run:
    return {"status": "error", "message": f"{type(error).__name__}: {error}"}, None


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    """After Ctrl-C, a pool would wait for its workers to finish the runs that they have been handed."""
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _on_processes(tasks: dict[str, tuple[Any, ...]], workers: int | None) -> Iterator[tuple[str, Run]]:
    """A process that dies takes its pool's other runs with it, so those are repeated, each in its own."""
    lost = []
    with _pool(min(workers or os.cpu_count() or 1, len(tasks) or 1)) as pool:
        for name, run in _on(pool, tasks):
            if run[0].get("message", "").startswith("BrokenProcessPool"):
                lost.append(name)
            else:
                yield name, run
    for name in lost:
        with _pool(1) as pool:
            yield from _on(pool, {name: tasks[name]})
