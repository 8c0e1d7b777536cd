"""A design's figures as tables, and their folder."""

from __future__ import annotations

import itertools
import json
import logging
import math
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .case import CASE_FILES, Case
from .display import as_html, as_text
from .errors import InputError, collecting, shown
from .settings_file import SETTINGS_FILE
from .table import Table, read_table
from .text import file_key, find_file, list_folder, read_text
from .writing import create_folder, csv_bytes, exclusively, writable_entries, write_files

FORMAT_VERSION = 1
SUMMARY_FILE = "summary.json"
#: Near the start of each page that this package writes.
PAGE_MARK = b'<meta name="generator" content="pyomo_dhn">'
FAILURE_COLUMNS = ["kind", "id", "cut_off_kw", "shortfall_kw", "lost_kw", "lost_share"]
_MAIN = ("arcs", "nodes", "consumers", "producers")
_MAIN_FILES = tuple(f"{name}.csv" for name in _MAIN)
_ALWAYS_TEXT = ("id", "pipe", "name", "node", "from_node", "to_node")
_FILE_NAME = re.compile(r'[^\x00-\x1f/\\:*?"<>|]*[^\x00-\x1f/\\:*?"<>|. ]')
_INFINITE = {"inf": math.inf, "-inf": -math.inf}


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """One row for every row of the case. Each of `tables` is written as `<name>.csv`."""

    arcs: pd.DataFrame
    nodes: pd.DataFrame
    consumers: pd.DataFrame
    producers: pd.DataFrame
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    case: Case | None = None

    def __post_init__(self) -> None:
        for name in _MAIN:
            object.__setattr__(self, name, _with_plain_text(getattr(self, name)))
        tables = {name: _with_plain_text(frame) for name, frame in self.tables.items()}
        object.__setattr__(self, "tables", tables)

    def __repr__(self) -> str:
        return as_text(self.summary, self._all_tables)

    def _repr_html_(self) -> str:
        return as_html(self.summary, self._all_tables)

    @property
    def _all_tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in _MAIN} | self.tables

    def write(self, folder: str | os.PathLike[str], files: Mapping[str, bytes] | None = None) -> None:
        """Write a result folder, with further `files` by name, in place of any earlier result there."""
        folder = Path(folder)
        files = files or {}
        frames = [*((name, getattr(self, name)) for name in _MAIN), *self.tables.items()]
        further = [*(f"{name}.csv" for name in self.tables), *files]
        _check_names(further)
        contents = {f"{name}.csv": csv_bytes(frame) for name, frame in frames} | dict(files)
        own = {
            "format_version": FORMAT_VERSION,
            "written_files": list(contents),
            # CSV has no types, and a postcode must not come back as a number.
            "text_columns": {name: _text_columns(frame) for name, frame in frames},
        }
        summary = {"format_version": FORMAT_VERSION} | _plain(self.summary) | own
        contents[SUMMARY_FILE] = (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
        create_folder(folder)
        with exclusively(folder):
            write_files(folder, contents, _replaceable(folder, further, self.case))


def _with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Text as objects, and None where it is missing. pandas 3 would give it a type of its own, with NaN."""
    typed = [name for name, kind in frame.dtypes.items() if isinstance(kind, pd.StringDtype)]
    if not typed:
        return frame
    frame = frame.copy()
    for name in typed:
        frame[name] = frame[name].astype(object).where(frame[name].notna(), None)
    return frame


def add_files(
    folder: Path, files: Mapping[str, bytes], tables: Mapping[str, pd.DataFrame] | None = None
) -> None:
    """Add to a saved result, in place of its own files of these names. A later result replaces them all."""
    with exclusively(folder):
        _add_files(folder, files, tables or {})


def _add_files(folder: Path, files: Mapping[str, bytes], tables: Mapping[str, pd.DataFrame]) -> None:
    summary = _read_summary(folder)
    contents = {f"{name}.csv": csv_bytes(frame) for name, frame in tables.items()} | dict(files)
    owned = _names(summary.get("written_files", list(_MAIN_FILES)))
    present = [
        path.name for path in writable_entries(folder) if file_key(path.name) in map(file_key, contents)
    ]
    if taken := [name for name in present if name not in owned and not _is_ours(folder / name)]:
        raise InputError(
            f"{folder}: holds {', '.join(taken)}, not from this result; move that elsewhere first"
        )
    summary["written_files"] = list(dict.fromkeys([*owned, *contents]))
    recorded = summary.get("text_columns")
    summary["text_columns"] = (recorded if isinstance(recorded, dict) else {}) | {
        name: _text_columns(frame) for name, frame in tables.items()
    }
    contents[SUMMARY_FILE] = (json.dumps(summary, indent=2) + "\n").encode()
    write_files(folder, contents, [SUMMARY_FILE, *present])


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(1000)
    return PAGE_MARK in start or start.startswith(",".join(FAILURE_COLUMNS).encode())


def read_failures(folder: Path, results: Results) -> pd.DataFrame | None:
    """A table of single failures that lies beside a result without being listed in it, if it fits the design."""
    if not _is_ours(path := folder / "failures.csv"):
        return None
    table = _read_frame(path, ["kind"], keyed=False)
    arcs = results.arcs
    fits = table["id"].isin(arcs["id"][arcs["pipe"].notna()]) | (table["kind"] != "arc")
    return table if fits.all() else None


def check_result_folder(
    folder: str | os.PathLike[str], names: Iterable[str] = (), case: Case | None = None
) -> None:
    """Raise the InputError that `Results.write` would, given the `names` of any further files."""
    further = list(names)
    _check_names(further)
    with exclusively(Path(folder)):
        _replaceable(Path(folder), further, case)


def set_aside(folder: Path) -> Path | None:
    """Move the folder's result, if it has one, to a new subfolder, so that it cannot pass for that of a failed run."""
    with exclusively(folder):
        try:
            names = _replaceable(folder, [], None)
        except InputError:
            return None
        if not names:
            return None
        places = (folder / f"earlier-result-{number}" for number in itertools.count(1))
        place = next(place for place in places if not os.path.lexists(place))
        place.mkdir()
        # The summary goes last, since it is what says that the other files are ours.
        for name in reversed(names):
            os.replace(folder / name, place / name)
        return place


def read_results(folder: str | os.PathLike[str]) -> Results:
    """Read a result folder. `case` is None, since the folder does not hold it."""
    with exclusively(Path(folder)):
        return _read_results(Path(folder))


def _read_results(folder: Path) -> Results:
    if not any(path.name == SUMMARY_FILE for path in list_folder(folder)):
        raise InputError(f"{folder}: not a result folder; it has no {SUMMARY_FILE}")
    summary = _read_summary(folder)
    _check_version(folder, summary)
    summary.pop("written_files", None)
    recorded = summary.pop("text_columns", None)
    text = {name: _names(cells) for name, cells in recorded.items()} if isinstance(recorded, dict) else {}

    problems: list[str] = []
    frames = {}
    for name in dict.fromkeys([*_MAIN, *text]):
        with collecting(problems):
            if path := find_file(folder, file_key(name)):
                frames[name] = _read_frame(path, text.get(name, []), name in _MAIN)
            elif name in _MAIN:
                problems.append(f"{name}.csv: missing from {folder}")
    if problems:
        raise InputError(problems)
    main = {name: frames.pop(name) for name in _MAIN}
    return Results(**main, summary=summary, tables=frames)


def _check_names(further: list[str]) -> None:
    taken = {file_key(name) for name in (*_MAIN_FILES, SUMMARY_FILE, SETTINGS_FILE)}
    for name in further:
        if not _FILE_NAME.fullmatch(name) or file_key(name) in taken:
            raise InputError(f"{shown(name)} cannot be the name of a further file in a result folder")
        taken.add(file_key(name))


def _replaceable(folder: Path, further: list[str], case: Case | None) -> list[str]:
    """The earlier result's files in the folder, its summary first. Refuses to put anything else at risk."""
    wanted = {file_key(name) for name in (*_MAIN_FILES, SUMMARY_FILE, *further)}
    entries = writable_entries(folder)
    earlier: dict[str, Any] = {}
    with suppress(InputError):
        earlier = _read_summary(folder)
    owned = {SUMMARY_FILE, *_names(earlier.get("written_files", list(_MAIN_FILES)))} if earlier else set()
    if (case and case.source == folder.resolve()) or _holds_case(entries):
        raise InputError(f"{folder}: this is a case folder, whose files are input; write results to another")
    if earlier:
        _check_version(folder, earlier)
    # Names are matched against the folder's own entries, so an edited summary cannot reach outside it.
    ours = [path.name for path in entries if path.name in owned and not path.is_dir()]
    if taken := [path.name for path in entries if file_key(path.name) in wanted and path.name not in ours]:
        raise InputError(
            f"{folder}: holds {', '.join(taken)}, not from an earlier result; write results to another folder"
        )
    return sorted(ours, key=lambda name: name != SUMMARY_FILE)


def _holds_case(entries: list[Path]) -> bool:
    for path in entries:
        key = file_key(path.name)
        if key == SETTINGS_FILE:
            return True
        # A case may have been copied over an earlier result, so the summary's word is not enough.
        if key in CASE_FILES and key.startswith("arcs."):
            with suppress(InputError):
                columns = read_table(path, ["id", "from_node", "pipe"], problems=[]).columns
                if "from_node" in columns and "pipe" not in columns:
                    return True
    return False


def _read_summary(folder: Path) -> dict[str, Any]:
    text = read_text(folder / SUMMARY_FILE)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{SUMMARY_FILE}: not valid JSON: {error}") from None
    if not isinstance(summary, dict) or type(summary.get("format_version")) is not int:
        raise InputError(f"{SUMMARY_FILE}: has no format_version, so {folder} is not a result folder")
    return summary


def _check_version(folder: Path, summary: Mapping[str, Any]) -> None:
    if (version := summary["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{folder / SUMMARY_FILE}: format_version {version} is newer than this release knows "
            f"({FORMAT_VERSION}); upgrade pyomo_dhn"
        )


def _names(recorded: object) -> list[str]:
    return [name for name in recorded if isinstance(name, str)] if isinstance(recorded, list) else []


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [str(name) for name, cells in frame.items() if any(isinstance(c, str) for c in cells.tolist())]


def _plain(value: Any) -> Any:
    """The value in the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    return value if isinstance(value, str | int) else str(value)


def _read_frame(path: Path, text: list[str], keyed: bool) -> pd.DataFrame:
    text = [*text, *_ALWAYS_TEXT]
    table = read_table(path, reversed(text))
    for note in table.notes:
        logging.getLogger("pyomo_dhn").warning(note)
    if keyed:
        _check_ids(table)
    decimal = table.decimal_mark(name for name in table.columns if name not in text)
    frame = {}
    for name, cells in table.columns.items():
        values = None if name in text else _typed(table, name, decimal)
        frame[name] = pd.Series([str(c) or None for c in cells], dtype=object) if values is None else values
    return pd.DataFrame(frame)


def _check_ids(table: Table) -> None:
    if "id" not in table.columns:
        raise InputError(f"{table.name}, row {table.header_line}: column 'id' is missing")
    if faults := table.id_faults():
        raise InputError(faults)


def _typed(table: Table, name: str, decimal: str | None) -> Any:
    """A column's truth values or numbers, or None if it is text, such as remarks added by the user."""
    cells = table.columns[name]
    if any(cells) and all(cell.casefold() in ("true", "false", "") for cell in cells):
        truths = [cell.casefold() == "true" if cell else None for cell in cells]
        return pd.Series(truths, dtype=bool if all(cells) else "boolean")
    if cells and all(re.fullmatch(r"-?[0-9]{1,18}", cell) for cell in cells):
        return np.array([int(cell) for cell in cells])
    values, faults = table.parse(name, decimal)
    for row in [row for row in faults if cells[row] in _INFINITE]:
        values[row] = _INFINITE[cells[row]]
        del faults[row]
    if faults and np.isnan(values).all() and not any("ambiguous" in fault for fault in faults.values()):
        return None
    if faults:
        raise InputError(f"{table.where(row)}: {fault}" for row, fault in faults.items())
    return values
