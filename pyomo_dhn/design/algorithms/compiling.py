"""Compiles kernels with Numba. That takes a while to import, so modules that use this are imported late."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any

import numba
from platformdirs import user_cache_dir

#: Numba has one setting for the folder, and the search and the bound load their kernels in two threads.
_ONE_AT_A_TIME = Lock()


@contextmanager
def _cache_outside_the_package() -> Iterator[None]:
    """Numba keeps machine code beside the source, unless it is told of another folder.

    pip does not remove those files with the package, and the folder that they leave would hide the next install.
    Numba picks the folder when a function is decorated, so other people's functions are not affected.
    """
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = chosen or user_cache_dir("pyomo_dhn", appauthor=False)
    try:
        yield
    finally:
        config.CACHE_DIR = chosen


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    try:
        with _ONE_AT_A_TIME, _cache_outside_the_package():
            return numba.njit(function, cache=True, nogil=True, error_model="numpy", **options)
    except RuntimeError:  # there is no folder to keep the cache in
        return numba.njit(function, nogil=True, error_model="numpy", **options)


def compiled_in_place(function: Callable[..., Any]) -> Any:
    """For a kernel that makes no arrays. Counting references to its arguments would take most of its time."""
    return compiled(function, _nrt=False, forceinline=True)
