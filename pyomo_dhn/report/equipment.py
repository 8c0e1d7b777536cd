"""A result's equipment: the tables that have a recorded appearance, whatever their kinds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..blocks.appearance import Appearance, appearances_of
from ..case import Results


@dataclass(frozen=True, eq=False)
class Equipment:
    """One kind, with a row for each element."""

    appearance: Appearance
    rows: pd.DataFrame

    @property
    def installed(self) -> np.ndarray:
        """For each row. Without the column `installed`, all are."""
        if "installed" not in self.rows:
            return np.ones(len(self.rows), bool)
        return (self.rows["installed"] != 0).to_numpy(bool)

    @property
    def count(self) -> int:
        """Of those that are installed."""
        return int(self.installed.sum())

    @property
    def page_table(self) -> pd.DataFrame:
        columns = self.appearance.page_columns
        return self.rows if columns is None else self.rows.filter(["id", *columns])

    @property
    def console_columns(self) -> list[str]:
        columns = self.appearance.console_columns
        if columns is None:
            columns = self.appearance.operation[:1]
        return [column for column in columns if column in self.rows]


def equipment_of(results: Results) -> dict[str, Equipment]:
    """By table."""
    return {
        table: Equipment(appearance=appearance, rows=results.tables[table])
        for table, appearance in appearances_of(results).items()
    }
