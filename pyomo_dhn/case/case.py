"""A design problem as validated tables, and its folder."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from .changes import Edit, Frames, spills, with_changes, without_edits
from .checks import check_case
from .doubts import doubts
from .errors import InputError, collecting, nearest
from .outlook import outlook_doubts
from .pipes import DEFAULT_PIPES, catalogue, pipe_frame, with_twin_losses
from .rules import TARIFFS
from .schema import SCHEMAS, Schema
from .settings import Settings
from .settings_file import SETTINGS_FILE, read_settings, settings_toml
from .stranding import stranding
from .table import Table, read_table
from .text import TABLE_SUFFIXES, file_key, find_file, list_folder, read_bytes
from .writing import create_folder, csv_bytes, exclusively, write_files

BUILT_IN_NOTE = (
    "No pipes were given, so the built-in catalogue of EN 253 sizes applies. "
    "Its costs are only indicative: put your own in pipes.csv."
)
TWIN_NOTE = (
    "The twin pipes' heat_loss_w_per_mk is worked out anew, from their geometry and the case's insulation and ground. "
    "To give a figure of your own, empty twin_spacing_m in pipes.csv."
)
CASE_FILES = frozenset([SETTINGS_FILE, *(s.name + suffix for s in SCHEMAS for suffix in TABLE_SUFFIXES)])


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Validated copies of the tables given. To change one, use `dataclasses.replace`.

    Every column of the schema is present. NaN in an optional one means that the setting's default
    applies. `pipes` may be given as a list of `Pipe`, or left out for the built-in catalogue.
    The tables are as `changes` leaves them.
    """

    nodes: pd.DataFrame
    arcs: pd.DataFrame
    consumers: pd.DataFrame
    producers: pd.DataFrame
    pipes: pd.DataFrame = None
    settings: Settings = Settings()
    _: KW_ONLY
    periods: pd.DataFrame = None
    consumer_periods: pd.DataFrame = None
    producer_periods: pd.DataFrame = None
    outages: pd.DataFrame = None
    notes: tuple[str, ...] = ()
    source: Path | None = None
    map_shapes: pd.DataFrame = None
    pumps: pd.DataFrame = None
    heat_exchangers: pd.DataFrame = None
    storages: pd.DataFrame = None
    scenarios: pd.DataFrame = None
    consumer_scenarios: pd.DataFrame = None
    changes: pd.DataFrame = None
    _edits: tuple[Edit, ...] = ()  # what `changes` has overwritten, so that a copy can take it back

    def __post_init__(self) -> None:
        if not isinstance(self.settings, Settings):
            raise InputError(f"settings: a Settings is needed, not {type(self.settings).__name__}")
        sources = {s.name: getattr(self, s.name) for s in SCHEMAS}
        sources = {s.name: sources[s.name] for s in SCHEMAS if s.required or sources[s.name] is not None}
        sources["pipes"] = pipe_frame(sources.get("pipes", DEFAULT_PIPES))
        frames, found = check_case(sources, self.settings, [])
        frames, edits = self._changed(frames)
        object.__setattr__(self, "_edits", edits)

        # A case that was read has these remarks already, under its files' names.
        remarks = {note.partition(": ")[2] for note in self.notes}
        notes = [*self.notes, *(note for note in found if note.partition(": ")[2] not in remarks)]
        if frames["pipes"]["twin_spacing_m"].notna().any():
            stated = frames["pipes"]["heat_loss_w_per_mk"]
            frames["pipes"] = with_twin_losses(frames["pipes"], self.settings)
            if ((stated / frames["pipes"]["heat_loss_w_per_mk"] - 1).abs() > 1e-3).any():
                notes.append(TWIN_NOTE)
        if isinstance(self.pipes, str):
            notes.append(
                f"The costs of the built-in catalogue {self.pipes} are only indicative: put your own in pipes.csv."
            )
        if self.pipes is None:
            notes.append(BUILT_IN_NOTE)
        elif BUILT_IN_NOTE in notes and catalogue(frames["pipes"]) != DEFAULT_PIPES:
            notes.remove(BUILT_IN_NOTE)
        for name, value in (frames | {"notes": tuple(dict.fromkeys(notes))}).items():
            object.__setattr__(self, name, value)

    def _changed(self, frames: Frames) -> tuple[Frames, tuple[Edit, ...]]:
        if not self._edits and "changes" not in frames:
            return frames, ()
        frames = without_edits(frames, self._edits)
        frames, edits = with_changes(frames) if "changes" in frames else (frames, ())
        by_id = {name: _labelled(name, frame) for name, frame in frames.items()}
        try:
            return check_case(by_id, self.settings, [])[0], edits
        except InputError as error:
            raise InputError(f"after changes.csv, {problem}" for problem in error.problems) from None

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Input that is valid, but probably not what was meant. Results repeat them."""
        frames = self._frames()
        stranded = stranding(without_edits(frames, self._edits), frames) if self._edits else ()
        spilt = spills(frames) if self._edits else ()
        return (*stranded, *spilt, *doubts(self), *outlook_doubts(self))

    @cached_property
    def as_written(self) -> Case:
        """Without its changes."""
        return self if self.changes is None else replace(self, changes=None)

    @property
    def sells_heat(self) -> bool:
        """Whether any consumer pays."""
        return any(
            getattr(self.settings, name) is not None or self.consumers[name].notna().any() for name in TARIFFS
        )

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(frame)} {schema.name}" for schema, frame in self._tables())
        return f"<Case {self.settings.name!r}: {sizes}>"

    def _tables(self) -> list[tuple[Schema, pd.DataFrame]]:
        return [(s, getattr(self, s.name)) for s in SCHEMAS if getattr(self, s.name) is not None]

    def _frames(self) -> Frames:
        return {schema.name: frame for schema, frame in self._tables()}

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write a new case folder. An existing case is never overwritten."""
        folder = Path(folder)
        files = {}
        unchanged = without_edits(self._frames(), self._edits)
        for schema, _ in self._tables():
            frame = unchanged[schema.name]
            unused = [c.name for c in schema.columns if not c.required and frame[c.name].isna().all()]
            files[f"{schema.name}.csv"] = csv_bytes(frame.drop(columns=unused))
        files[SETTINGS_FILE] = settings_toml(self.settings).encode("utf-8", errors="replace")
        create_folder(folder)
        with exclusively(folder):
            taken = [path.name for path in list_folder(folder) if file_key(path.name) in CASE_FILES]
            if taken:
                raise InputError(
                    f"{folder}: already holds {', '.join(taken)}; write the case to a new folder"
                )
            write_files(folder, files)


def _labelled(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    """So that a message names a row by its id, since the file's own row is not the one at fault."""
    has_ids = "id" in frame and name != "changes"
    return frame.set_axis(frame["id"].tolist()) if has_ids else frame


def _misnamed(folder: Path, table: str) -> str | None:
    """A file that nothing reads, and whose name is nearly this table's."""
    names = [schema.name for schema in SCHEMAS]
    for path in list_folder(folder):
        stem = file_key(path.stem)
        if (
            file_key(path.suffix) in TABLE_SUFFIXES
            and stem not in names
            and nearest(stem, names, 0.8) == table
        ):
            return path.name
    return None


def read_case(folder: str | os.PathLike[str]) -> Case:
    """Read and validate a case folder. One InputError reports the faults of all its files."""
    with exclusively(Path(folder)):
        return _read_case(Path(folder))


def _read_case(folder: Path) -> Case:
    if not any(
        file_key(path.name).split(".")[0] in [s.name for s in SCHEMAS] for path in list_folder(folder)
    ):
        needed = ", ".join(f"{schema.name}.csv" for schema in SCHEMAS if schema.required)
        raise InputError(f"{folder}: not a case folder; it needs {needed}")

    names = {file_key(path.name) for path in list_folder(folder)}
    if (
        "summary.json" in names
        and SETTINGS_FILE not in names
        and b'"format_version"' in read_bytes(folder / "summary.json")[:200]
    ):
        raise InputError(
            f"{folder}: this is a result folder, without the case's settings and catalogue; give the case's"
        )
    problems: list[str] = []
    notes: list[str] = []
    settings = None
    with collecting(problems):
        path = find_file(folder, "case", [".toml"])
        settings = read_settings(path, notes) if path else Settings()
    tables: dict[str, Table] = {}
    for schema in SCHEMAS:
        with collecting(problems):
            if path := find_file(folder, schema.name):
                tables[schema.name] = read_table(
                    path, schema.names, max_rows=schema.max_rows, problems=problems
                )
            elif schema.required:
                problems.append(f"{schema.name}.csv: missing from {folder}")
            elif stray := _misnamed(folder, schema.name):
                notes.append(f"{stray} is not used. Did you mean {schema.name}{Path(stray).suffix}?")
    built_in = {} if "pipes" in tables or problems else {"pipes": pipe_frame(DEFAULT_PIPES)}
    frames, found = check_case(tables | built_in, settings, problems)
    frames = {name: frame for name, frame in frames.items() if name in tables}
    assert settings is not None
    return Case(**frames, settings=settings, notes=(*notes, *found), source=folder.resolve())
