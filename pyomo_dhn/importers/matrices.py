"""Labelled matrices in parquet files."""

from __future__ import annotations

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..case import InputError
from ..case.errors import MAX_LISTED, shown
from ..case.text import read_bytes
from ..extras import optional
from .topotherm_config import EXTRA


@dataclass(frozen=True)
class Matrix:
    """A file's name, and its frame with text for labels."""

    name: str
    frame: pd.DataFrame

    def aligned(self, ids: list[str], what: str, notes: list[str]) -> Matrix:
        """With one row for each id: by label where the labels are these ids, and else by position."""
        labels = list(self.frame.index)
        if len(labels) != len(ids):
            raise InputError(f"{self.name}: has {len(labels):,} rows, but there are {len(ids):,} {what}")
        if labels != ids and set(labels) == set(ids) and self.frame.index.is_unique:
            notes.append(f"{self.name}: the {what} are in another order, and are matched by label.")
            return Matrix(self.name, self.frame.loc[ids])
        return Matrix(self.name, self.frame.set_axis(ids))

    def numbers(self, lowest: float = -np.inf) -> pd.DataFrame:
        """Every cell as a finite float. Numbers may be stored as text."""
        try:
            values = self.frame.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            values = self.frame.astype(str).apply(pd.to_numeric, errors="coerce").to_numpy(float)
        wanted = "a number" if lowest == -np.inf else f"a number of {lowest:g} or more"
        faults = [
            f"{self.name}, row {shown(self.frame.index[row])}, column {shown(self.frame.columns[column])}: "
            f"must be {wanted}, not {shown(self.frame.iat[row, column])}"
            for row, column in np.argwhere(~(np.isfinite(values) & (values >= lowest)))[: 50 * MAX_LISTED]
        ]
        if faults:
            raise InputError(faults)
        return pd.DataFrame(values, self.frame.index, self.frame.columns)


def read_matrix(path: Path) -> Matrix:
    arrow = optional("pyarrow", EXTRA)
    data = read_bytes(path)
    try:
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    except (arrow.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path.name}: not a parquet file, or a damaged one") from None
    if frame.empty:
        raise InputError(f"{path.name}: the matrix is empty")
    frame.index, frame.columns = ([str(label).strip() for label in axis] for axis in frame.axes)
    return Matrix(path.name, frame)
