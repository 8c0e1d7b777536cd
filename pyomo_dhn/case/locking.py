"""One writer at a time in a folder. The system ends a lock with its process, so a kill leaves none behind."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: Where folders cannot be locked, this file stands for the lock while it is open.
LOCK_FILE = ".writing.lock"
RETRY_S = 0.05


class _Held(threading.local):
    def __init__(self) -> None:
        self.folders: set[Path] = set()


_held = _Held()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Waits for other threads and processes. The thread that holds a folder may lock it again."""
    key = folder.resolve()
    if key in _held.folders:
        yield
        return
    descriptor = None
    with suppress(OSError):  # a missing or unwritable folder has no writer to wait for
        descriptor = _acquire(folder)
    _held.folders.add(key)
    try:
        yield
    finally:
        _held.folders.remove(key)
        if descriptor is not None:
            os.close(descriptor)


if sys.platform == "win32":

    def _acquire(folder: Path) -> int:
        while True:
            try:
                return os.open(folder / LOCK_FILE, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
            except FileExistsError:
                time.sleep(RETRY_S)

else:
    import fcntl

    def _acquire(folder: Path) -> int:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except BaseException:
            os.close(descriptor)
            raise
        return descriptor
