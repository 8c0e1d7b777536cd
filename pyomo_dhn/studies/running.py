"""Runs the tasks of a study on any executor, or on local processes."""

import hashlib
import multiprocessing
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from ..case import Case
from ..case.schema import SCHEMAS
from ..case.writing import csv_bytes

#: By name, the arguments of each call.
Tasks = Mapping[str, tuple[Any, ...]]
#: Each name with what its call returned, or with the exception that it ended with.
Ends = Iterator[tuple[str, Any]]


def case_digest(case: Case, *more: Any) -> bytes:
    """Tells an edited case from the one whose runs were saved."""
    digest = hashlib.sha256(repr((asdict(case.settings), *more)).encode())
    for schema in SCHEMAS:
        if (table := getattr(case, schema.name)) is not None:
            digest.update(csv_bytes(table))
    return digest.digest()


def as_they_end(
    function: Callable[..., Any], tasks: Tasks, executor: Executor | None, workers: int | None
) -> Ends:
    return _on_processes(function, tasks, workers) if executor is None else _on(executor, function, tasks)


def _on(executor: Executor, function: Callable[..., Any], tasks: Tasks) -> Ends:
    """Those that have not begun are cancelled if the caller stops."""
    futures = {}
    try:
        for name, task in tasks.items():
            try:
                futures[executor.submit(function, *task)] = name
            except BrokenExecutor as error:
                yield name, error
        for future in as_completed(futures):
            try:
                end = future.result()
            except Exception as error:
                end = error
            yield futures[future], end
    finally:
        for future in futures:
            future.cancel()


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


def _on_processes(function: Callable[..., Any], tasks: Tasks, workers: int | None) -> Ends:
    """A process that dies takes its pool's other runs with it, so those are repeated, each in its own."""
    lost = []
    wanted = workers or os.cpu_count() or 1
    with _pool(min(wanted, len(tasks) or 1)) as pool:
        for name, end in _on(pool, function, tasks):
            if isinstance(end, BrokenExecutor):
                lost.append(name)
            else:
                yield name, end
    for name in lost:
        with _pool(1) as pool:
            yield from _on(pool, function, {name: tasks[name]})
