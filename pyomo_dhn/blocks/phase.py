"""The years that a network runs through: one for each stage of building, in each future."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

import pandas as pd

from ..case import InputError, Settings
from ..case.checks import check_case
from ..case.rules import YEAR


@dataclass(frozen=True)
class Phase:
    """It is built in the year `start`, and runs in those after it, up to `end`. The default is the whole term."""

    number: int = 0
    start: int = 0
    end: float = inf
    scenario: str | None = None
    probability: float = 1.0
    load_factor: float = 1.0
    heat_price_factor: float = 1.0
    electricity_price_factor: float = 1.0

    @property
    def is_last(self) -> bool:
        return self.end == inf

    def price_factor(self, kind: str) -> float:
        return getattr(self, f"{kind}_price_factor", 1.0)


def phases(settings: Settings, stages: Iterable[Any] | None, scenarios: Any) -> list[Phase]:
    """Future by future, and in each the stages in their order."""
    years = _years(settings, stages)
    spans = list(zip(years, [*years[1:], inf], strict=True))
    combined = [(future, span) for future in _futures(settings, scenarios) for span in spans]
    return [Phase(number, *span, **future) for number, (future, span) in enumerate(combined)]


def _years(settings: Settings, stages: Any) -> list[int]:
    if stages is None:
        return [0]
    years = list(stages) if isinstance(stages, Iterable) else []
    if not years or not all(isinstance(y, Real) and YEAR.holds(y) and y < settings.years for y in years):
        raise InputError(
            f"stages must list whole years before the end of the term, such as [0, 5], not {stages!r}"
        )
    return sorted(set(map(int, years)))


def _futures(settings: Settings, scenarios: Any) -> list[dict[str, Any]]:
    if scenarios is None:
        return [{}]
    try:
        table = pd.DataFrame(scenarios)
    except (TypeError, ValueError):
        raise InputError("scenarios: a DataFrame with the columns of scenarios.csv is needed") from None
    table = check_case({"scenarios": table}, settings, [])[0]["scenarios"]
    factors = table[["load_factor", "heat_price_factor", "electricity_price_factor"]]
    return factors.assign(
        scenario=table["id"], probability=table["probability"] / table["probability"].sum()
    ).to_dict("records")
