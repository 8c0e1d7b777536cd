"""Imports of optional libraries, which say how to get what is missing."""

import importlib
from typing import Any


def optional(module: str, install: str) -> Any:
    """`install` is what to give pip."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which is missing: pip install {install}"
        ) from error
