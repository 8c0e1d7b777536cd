"""The steady states that one set of pipes has to serve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import pandas as pd

from ..case import InputError, Settings
from ..case.checks import check_case
from ..case.rules import PEAK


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
    outage_of: str | None = None  # the situation that this one repeats with something out
    share: float = 1.0  # of that situation's demand

    @property
    def period(self) -> str | None:
        """Whose loads, capacities and temperatures apply."""
        return self.outage_of or self.name


def situations(settings: Settings, periods: Any, outages: Mapping[str, float] | None) -> list[Situation]:
    """`outages` has the share of the peak demand that each must still serve."""
    if periods is None:
        normal = [Situation(PEAK if outages else None, settings.ambient_c)]
    else:
        normal = _periods(settings, periods)
    peak = next(situation for situation in normal if situation.peak)
    for name, share in (outages or {}).items():
        if not (isinstance(share, Real) and 0 < share <= 1) or str(name) in [s.name for s in normal]:
            raise InputError(f"outage {name!r} needs a name of its own, and a share above 0 and at most 1")
        normal.append(
            replace(peak, name=str(name), hours=0.0, peak=False, outage_of=peak.name, share=float(share))
        )
    return normal


def _periods(settings: Settings, periods: Any) -> list[Situation]:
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
            **{name: row[name] for name in ("load", "hours", "heat_per_kwh", "electricity_per_kwh")},
            peak=k == table["load"].idxmax(),
        )
        for k, row in enumerate(rows)
    ]
