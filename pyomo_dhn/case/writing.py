"""Writing several files as one step, so that a failure loses nothing."""

from __future__ import annotations

import csv
import io
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from .errors import InputError
from .text import escaped, list_folder, reason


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


def write_files(folder: Path, files: Mapping[str, bytes], retired: Iterable[str] = ()) -> None:
    """Put `files` in place in their order, instead of the `retired` ones. On failure, nothing changes."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Inside the folder, so that each move stays on one file system and is atomic.
        stage = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        moved: list[tuple[Path, Path]] = []
        try:
            new, old = stage / "new", stage / "old"
            new.mkdir()
            old.mkdir()
            for name, content in files.items():
                with open(new / name, "wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            moves = [(folder / name, old / name) for name in retired]
            for source, target in moves + [(new / name, folder / name) for name in files]:
                os.replace(source, target)
                moved.append((source, target))
        except BaseException:
            # Should this fail too, the stage stays: it holds the earlier files.
            for source, target in reversed(moved):
                os.replace(target, source)
            shutil.rmtree(stage, ignore_errors=True)
            raise
        shutil.rmtree(stage, ignore_errors=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: cannot be written: {reason(error)}") from error
