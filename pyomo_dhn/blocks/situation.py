"""The steady states that one set of pipes has to serve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from ..case import InputError, Settings
from ..case.checks import check_case
from ..case.rules import NOT_NEGATIVE, PEAK
from .arguments import is_live, is_variable
from .phase import Phase

DAY_H = 24.0


@dataclass(frozen=True)
class Situation:
    """`name` is the user's key, which indexes the operating variables, and `label` is its text in the results.

    Both are None for a network with nothing but one design point.
    """

    name: Any
    label: str | None
    ambient_c: float
    load: float = 1.0
    hours: float | None = None  # a year; None at a design point, which is priced by full-load hours
    live_hours: Any = None  # the parameter that `hours` follows
    heat_per_kwh: float | None = None  # None where the network's own price applies
    electricity_per_kwh: float | None = None
    export_per_kwh: float | None = None
    air_c: float | None = None
    #: Situations with one day follow each other in their order, each for `step_h`, and the first follows the last.
    day: str | None = None
    step_h: float | None = None
    peak: bool = True  # friction is priced here alone
    outage_of: str | None = None  # the label of the situation that this one repeats with something out
    share: float = 1.0  # of that situation's demand, times its future's factor on the loads
    phase: Phase = Phase()
    repeats: str | None = (
        None  # where there are several phases, the period or outage that this is in one of them
    )

    @property
    def period(self) -> str | None:
        """The label of the one whose loads, capacities and temperatures apply."""
        return self.outage_of or self.own_label

    @property
    def own_label(self) -> str | None:
        """As the user knows it, whatever its phase."""
        return self.repeats or self.label

    @property
    def weight(self) -> Any:
        """The hours, for use in expressions."""
        return self.hours if self.live_hours is None else self.live_hours


def in_phases(year: list[Situation], phases: list[Phase]) -> list[Situation]:
    """The situations of a year, once in each phase. Their names then say which, as in "winter, from year 5, cold"."""
    has_stages = len({phase.start for phase in phases}) > 1

    def repeated(situation: Situation, phase: Phase) -> Situation:
        situation = replace(situation, phase=phase, share=situation.share * phase.load_factor)
        if len(phases) == 1:
            return situation
        suffix = f", from year {phase.start}" * has_stages + f", {phase.scenario}" * (
            phase.scenario is not None
        )
        own = situation.label or PEAK
        day = situation.day and situation.day + suffix
        return replace(situation, name=own + suffix, label=own + suffix, repeats=own, day=day)

    return [repeated(situation, phase) for phase in phases for situation in year]


def situations(settings: Settings, periods: Any, outages: Mapping[str, float] | None) -> list[Situation]:
    """The periods or the one design point, and then the outages.

    `outages` has the share of the peak demand that each must still serve.
    """
    if periods is None:
        only = PEAK if outages else None
        found = [Situation(name=only, label=only, ambient_c=settings.ambient_c)]
    else:
        found = _periods(settings, periods)
    peak = next(situation for situation in found if situation.peak)
    for name, share in (outages or {}).items():
        is_share = isinstance(share, Real) and 0 < share <= 1
        name_taken = any(situation.label == str(name) for situation in found)
        if name_taken or not is_share:
            raise InputError(f"outage {name!r} needs a name of its own, and a share above 0 and at most 1")
        outage = replace(
            peak,
            name=str(name),
            label=str(name),
            hours=0.0,
            live_hours=None,
            day=None,
            step_h=None,
            peak=False,
            outage_of=peak.label,
            share=float(share),
        )
        found.append(outage)
    return found


def _periods(settings: Settings, periods: Any) -> list[Situation]:
    try:
        table = pd.DataFrame(periods)
    except (TypeError, ValueError):
        raise InputError("periods: a DataFrame with the columns of periods.csv is needed") from None
    keys = [_key(cell) for cell in table.get("id", ())]
    live_hours = [cell if is_live(cell) else None for cell in table.get("hours", ())]
    if any(isinstance(key, tuple) for key in keys):
        table = table.assign(id=list(map(str, keys)))
    if "hours" in table:
        table = table.assign(hours=list(map(_present_hours, table["hours"])))
    checked_tables = check_case({"periods": table}, settings, [])[0]
    table = checked_tables["periods"]
    even_step_h = DAY_H / table["day"].map(table["day"].value_counts()).astype(float)
    table = table.assign(step_h=table["step_h"].fillna(even_step_h))
    none_for_blanks = table.astype(object).where(table.notna(), None)
    return [
        Situation(
            name=row["id"] if len(keys) != len(table) or isinstance(keys[k], str) else keys[k],
            label=row["id"],
            live_hours=live_hours[k] if len(live_hours) == len(table) else None,
            ambient_c=settings.ambient_c if row["ambient_c"] is None else row["ambient_c"],
            load=row["load"],
            hours=row["hours"],
            heat_per_kwh=row["heat_per_kwh"],
            electricity_per_kwh=row["electricity_per_kwh"],
            export_per_kwh=row["export_per_kwh"],
            air_c=row["air_c"],
            day=row["day"],
            step_h=row["step_h"],
            peak=k == table["load"].idxmax(),
        )
        for k, row in enumerate(none_for_blanks.to_dict("records"))
    ]


def days(listed: list[Situation]) -> dict[str, list[Situation]]:
    """Each day's situations, in their order."""
    found: dict[str, list[Situation]] = {}
    for situation in listed:
        if situation.day is not None:
            found.setdefault(situation.day, []).append(situation)
    return found


def _key(cell: Any) -> Any:
    """An integer or a tuple stays what it is, without NumPy's types. Anything else goes by its text."""
    if isinstance(cell, tuple):
        return tuple(part.item() if isinstance(part, np.generic) else part for part in cell)
    return int(cell) if isinstance(cell, int | np.integer) and not isinstance(cell, bool) else str(cell)


def _present_hours(cell: Any) -> Any:
    if is_variable(cell):
        raise InputError(f"periods: hours cannot be a variable, as {cell} is. Give a number or a parameter")
    return pyo.value(cell) if isinstance(cell, NumericValue) else cell


def with_present_hours(situation: Situation) -> Situation:
    if situation.live_hours is None:
        return situation
    hours = pyo.value(situation.live_hours)
    if not NOT_NEGATIVE.holds(hours):
        raise InputError(f"period {situation.label}: {NOT_NEGATIVE.fault('hours', hours)}")
    return replace(situation, hours=hours)
