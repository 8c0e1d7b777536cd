"""The steady states that one set of pipes has to serve."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..case import InputError, Settings
from ..case.checks import check_case


@dataclass(frozen=True)
class Situation:
    """`name` indexes the operating variables. It is None for a network with nothing but one design point."""

    name: str | None
    ambient_c: float
    load: float = 1.0
    hours: float | None = None  # a year; None at a design point, which is priced by full-load hours
    heat_per_kwh: float | None = None  # None where the network's own price applies
    electricity_per_kwh: float | None = None
    peak: bool = True  # friction is priced here alone


def situations(settings: Settings, periods: Any) -> list[Situation]:
    if periods is None:
        return [Situation(None, settings.ambient_c)]
    try:
        table = pd.DataFrame(periods)
    except (TypeError, ValueError):
        raise InputError("periods: a DataFrame with the columns of periods.csv is needed") from None
    table = check_case({"periods": table}, settings, [])[0]["periods"]
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [
        Situation(
            row["id"],
            settings.ambient_c if row["ambient_c"] is None else row["ambient_c"],
            *(row[name] for name in ("load", "hours", "heat_per_kwh", "electricity_per_kwh")),
            peak=k == table["load"].idxmax(),
        )
        for k, row in enumerate(rows)
    ]
