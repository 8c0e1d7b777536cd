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
    """The periods or the one design point, and then the outages.

    `outages` has the share of the peak demand that each must still serve.
    """
    if periods is None:
        found = [Situation(name=PEAK if outages else None, ambient_c=settings.ambient_c)]
    else:
        found = _periods(settings, periods)
    peak = next(situation for situation in found if situation.peak)
    for name, share in (outages or {}).items():
        is_share = isinstance(share, Real) and 0 < share <= 1
        name_taken = any(situation.name == str(name) for situation in found)
        if name_taken or not is_share:
            raise InputError(f"outage {name!r} needs a name of its own, and a share above 0 and at most 1")
        outage = replace(peak, name=str(name), hours=0.0, peak=False, outage_of=peak.name, share=float(share))
        found.append(outage)
    return found


def _periods(settings: Settings, periods: Any) -> list[Situation]:
    try:
        table = pd.DataFrame(periods)
    except (TypeError, ValueError):
        raise InputError("periods: a DataFrame with the columns of periods.csv is needed") from None
    checked_tables = check_case({"periods": table}, settings, [])[0]
    table = checked_tables["periods"]
    none_for_blanks = table.astype(object).where(table.notna(), None)
    return [
        Situation(
            name=row["id"],
            ambient_c=settings.ambient_c if row["ambient_c"] is None else row["ambient_c"],
            load=row["load"],
            hours=row["hours"],
            heat_per_kwh=row["heat_per_kwh"],
            electricity_per_kwh=row["electricity_per_kwh"],
            peak=k == table["load"].idxmax(),
        )
        for k, row in enumerate(none_for_blanks.to_dict("records"))
    ]
