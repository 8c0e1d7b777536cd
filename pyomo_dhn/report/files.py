"""Writing a single file without putting another at risk."""

from pathlib import Path

from ..case import InputError
from ..case.writing import write_files


def write_new(file: Path, contents: bytes, mark: bytes | None = None) -> None:
    """Atomically. An existing file is replaced only if `mark` near its start shows it to be ours."""
    if file.exists():
        with file.open("rb") as existing:
            if mark is None or mark not in existing.read(1000):
                raise InputError(f"{file}: exists already; remove it or choose another name")
    write_files(file.parent, {file.name: contents}, [file.name] * file.exists())
