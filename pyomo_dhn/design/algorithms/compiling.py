"""Numba takes a while to import, so modules that use this are themselves imported late."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # there is no folder to keep the cache in
        return numba.njit(function, nogil=True, error_model="numpy")
