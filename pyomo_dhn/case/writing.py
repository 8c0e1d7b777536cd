"""Writing several files as one step, so that a failure loses nothing."""

from __future__ import annotations

import csv
import io
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from .errors import InputError
from .locking import locked
from .text import escaped, list_folder, reason

_STAGE_PREFIX = ".writing-"
_PLAN = "moves.json"
Plan = dict[str, list[str]]  # the names of the "retired" files and of the "new" ones


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Plain UTF-8 at full precision, with text that a spreadsheet will not run."""
    columns = []
    for name, series in frame.items():
        cells = zip(series.tolist(), series.isna().tolist(), strict=True)
        texts = ["" if missing else str(value) for value, missing in cells]
        columns.append([escaped(str(name)), *(texts if series.dtype.kind in "iufb" else map(escaped, texts))])
    text = io.StringIO()
    plain = csv.writer(text, lineterminator="\n")
    # The csv module quotes only the line ending in use, but readers break rows at either.
    quoted = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in zip(*columns, strict=True):
        (quoted if "\r" in "".join(row) else plain).writerow(row)
    return text.getvalue().encode("utf-8", errors="replace")


def writable_entries(folder: Path) -> list[Path]:
    """What a folder holds now, or an InputError if it can be neither written to nor created."""
    existing = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), Path())
    if not os.path.isdir(existing):
        raise InputError(f"{existing}: a folder is needed, but this is a file")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: no permission to write in this folder")
    return list_folder(folder) if existing == folder else []


@contextmanager
def exclusively(folder: Path) -> Iterator[None]:
    """Keeps other writers out of a folder, after finishing the work of any that was killed there."""
    with locked(folder):
        for stage in sorted(folder.glob(f"{_STAGE_PREFIX}*")):
            with suppress(OSError):
                _recover(folder, stage)
        yield


def create_folder(folder: Path) -> None:
    writable_entries(folder)
    with _as_input_error(folder):
        folder.mkdir(parents=True, exist_ok=True)


def write_files(folder: Path, files: Mapping[str, bytes], retired: Iterable[str] = ()) -> None:
    """Put `files` in place in their order, instead of the `retired` ones. On failure, nothing changes.

    The files are written to a stage, then a list of the moves to come, and then the moves are made. So after a
    kill, either the folder is untouched, or the list and all that it names are there for `_recover`.
    """
    create_folder(folder)
    with _as_input_error(folder), exclusively(folder):
        # Inside the folder, so that each move stays on one file system and is atomic.
        stage = Path(tempfile.mkdtemp(prefix=_STAGE_PREFIX, dir=folder))
        plan = {"retired": list(retired), "new": list(files)}
        try:
            (stage / "new").mkdir()
            (stage / "old").mkdir()
            for name, content in files.items():
                _write_durably(stage / "new" / name, content)
            _write_durably(stage / _PLAN, json.dumps(plan).encode())
            for source, target in _moves(folder, stage, plan):
                os.replace(source, target)
        except BaseException:
            _take_back(folder, stage, plan)
            raise
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: cannot be written: {reason(error)}") from error


def _write_durably(path: Path, content: bytes) -> None:
    with open(path, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _moves(folder: Path, stage: Path, plan: Plan) -> list[tuple[Path, Path]]:
    out = [(folder / name, stage / "old" / name) for name in plan["retired"]]
    return out + [(stage / "new" / name, folder / name) for name in plan["new"]]


def _take_back(folder: Path, stage: Path, plan: Plan) -> None:
    """Undoes the moves that were made. Should that fail too, the stage stays, with the earlier files."""
    if (stage / _PLAN).exists():
        for source, target in reversed(_moves(folder, stage, plan)):
            if os.path.lexists(target) and not os.path.lexists(source):
                os.replace(target, source)
        (stage / _PLAN).unlink()
    shutil.rmtree(stage, ignore_errors=True)


def _recover(folder: Path, stage: Path) -> None:
    """Makes the moves that a killed writer had left, or clears its stage if it had made none."""
    if stage.is_symlink() or not {path.name for path in stage.iterdir()} <= {"new", "old", _PLAN}:
        return
    plan = _read_plan(stage)
    if plan is None:
        moved_any = any(stage.glob("old/*"))
        if not moved_any or not any(stage.glob("new/*")):
            shutil.rmtree(stage)
        return
    placed = [name for name in plan["new"] if not (stage / "new" / name).exists()]
    for source, target in _moves(folder, stage, plan):
        if source.name in placed or not os.path.lexists(source):
            continue
        if os.path.lexists(target):  # someone has put a file there since, which is not ours to replace
            return
        os.replace(source, target)
    shutil.rmtree(stage)


def _read_plan(stage: Path) -> Plan | None:
    """None unless it is whole, and names only files of the folder itself."""
    try:
        saved = json.loads((stage / _PLAN).read_bytes())
        plan = {part: list(saved[part]) for part in ("retired", "new")}
        plain = all(Path(name).name == name != ".." for names in plan.values() for name in names)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return plan if plain else None
