"""Columns of a table as lists for a page's scripts."""

from typing import Any

import numpy as np
import pandas as pd

#: Of a user's own text.
MOST_CHARACTERS = 80
DIGITS = 6
_EXACT_POWER = 22


def cells(column: Any, most: int | None = MOST_CHARACTERS) -> list[Any]:
    """With numbers rounded to what a page shows."""
    column = pd.Series(column)
    if pd.api.types.infer_dtype(column) == "boolean":
        return [None if pd.isna(cell) else "yes" if cell else "no" for cell in column.tolist()]
    if pd.api.types.is_numeric_dtype(column):
        return _rounded(column.to_numpy(float, na_value=np.nan))
    return [None if pd.isna(cell) else str(cell)[:most] for cell in column.tolist()]


def _rounded(numbers: np.ndarray) -> list[float | None]:
    """To `DIGITS` significant digits. Dividing whole numbers by an exact power of ten gives the shortest text."""
    is_finite = np.isfinite(numbers)
    numbers = np.where(is_finite, numbers, 0.0)
    magnitude = np.floor(np.log10(np.where(numbers == 0, 1.0, abs(numbers))))
    decimals = (DIGITS - 1 - magnitude).clip(max=_EXACT_POWER)
    power = 10.0 ** abs(decimals)
    rounded = np.where(decimals >= 0, (numbers * power).round() / power, (numbers / power).round() * power)
    listed = rounded.astype(object)
    listed[~is_finite] = None
    return listed.tolist()
