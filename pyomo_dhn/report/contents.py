"""What the page, the workbook and a comparison say about a result."""

from typing import Any

import pandas as pd

from ..case import Results
from ..case.columns import NOT_USED
from .equipment import equipment_of
from .views import span
from .wording import ROUGH, TERMS, Range, Wording

#: An optimizer leaves an idle plant a hair above zero.
LEAST_KW = 1e-3
FIGURES = (
    "net_present_value", "internal_rate_of_return", "payback_years", "discounted_payback_years", "total_cost",
    "revenue", "cost_per_mwh", "break_even_per_kwh", "built_length_m", "connected_kw", "delivered_mwh",
    "heat_loss_mwh", "heat_loss_share", "pumping_mwh", "heat_pump_mwh", "co2_t", "mwh_per_m", "pressurization_kpa",
    "social_cost", "alternative_cost", "social_co2_t", "alternative_co2_t",
)  # fmt: skip
#: Stated first, and also where they are not set.
_ALWAYS = (
    "max_head_kpa",
    "max_gradient_pa_per_m",
    "max_velocity_m_per_s",
    "simultaneity",
    "interest_rate",
    "years",
)
#: Stated first where they are set and not zero.
_IF_SET = (
    "max_pressure_kpa", "min_dp_kpa", "min_supply_c", "no_load_supply_c", "fittings_allowance", "hot_water",
    "heat_per_kwh", "electricity_per_kwh", "revenue_per_kwh", "standing_charge", "capacity_charge_per_kw",
    "maintenance_share", "grant_share", "grant_amount", "co2_kg_per_kwh", "carbon_per_t", "heat_escalation",
    "electricity_escalation", "revenue_escalation", "export_per_kwh", "electricity_co2_kg_per_kwh",
    "pipe_lifetime_years", "connection_lifetime_years", "alternative_per_kwh", "alternative_cost_per_kw",
    "alternative_co2_kg_per_kwh", "alternative_lifetime_years",
)  # fmt: skip
#: Settings that no figure rests on.
_OF_THE_BASE_MAP = ("tile_url", "tile_attribution")
#: What marks a warning about a column or a key that the design ignores.
_IGNORED = (NOT_USED, "has no effect")
UNRECORDED = (
    "This result does not record its assumptions, so it has no cash flow, and its currency is taken to be EUR. "
    "Simulate the case with this design to get them."
)

LAST_STAGE = "Yearly figures are those of the last stage."
EXPECTED = "Money and yearly figures are means over the scenarios, by their probabilities."

DEFAULTS_ONLY = (
    "This result records only the case-wide assumptions, which single plants, consumers, periods or pipes may "
    "replace. Simulate the case with this design to get the values that were used."
)


def served(results: Results) -> pd.Series:
    """Per consumer, whether it ever gets heat."""
    return _ever_warm(results, "consumers")


def running(results: Results) -> pd.Series:
    """Per plant, whether it ever gives heat."""
    return _ever_warm(results, "producers")


def _ever_warm(results: Results, name: str) -> pd.Series:
    table = getattr(results, name)
    always = results.tables.get(f"{name}_by_period", table)
    return table["id"].isin(always["id"][always["heat_kw"] > LEAST_KW])


def figures(results: Results) -> dict[str, Any]:
    """Where nobody is served, there is nothing to pay back."""
    names = [name for name in FIGURES if name in results.summary]
    if not served(results).any():
        names = [name for name in names if not name.endswith(("payback_years", "rate_of_return"))]
    return {name: results.summary[name] for name in names}


def assumptions(results: Results) -> dict[str, Any]:
    """The settings. Where elements have their own values, those stand instead: one, a `Range`, or None."""
    given = results.summary.get("assumptions", {})
    found = {name: value for name, value in given.items() if name not in _OF_THE_BASE_MAP}
    for name, used in results.summary.get("used", {}).items():
        found[name] = None if used is None else used[0] if used[0] == used[1] else Range(*used)
    return found


def temperatures(results: Results) -> dict[str, tuple[str, str]]:
    """The spans of supply and return at the peak, at the "plants" and at the "consumers"."""
    found = {}
    for place, table in (("plants", results.producers), ("consumers", results.consumers)):
        if len(warm := table[table["heat_kw"] > LEAST_KW]):
            found[place] = f"{span(warm['supply_c'])} °C", f"{span(warm['return_c'])} °C"
    return found


def sizes(results: Results) -> str:
    """The narrowest and the widest pipe, or nothing if none is laid."""
    names = results.arcs.dropna(subset="pipe").sort_values("inner_diameter_m")["pipe"].tolist()
    return " to ".join(dict.fromkeys(names[:1] + names[-1:]))


def figure_text(words: Wording, name: str, value: Any) -> str:
    if value is None and name.endswith("payback_years"):
        return "not within the term"
    return "none" if value is None and name == "internal_rate_of_return" else words.figure(name, value)


def costs(results: Results) -> dict[str, float]:
    return {name: results.summary[name] for name in TERMS if results.summary.get(name)}


def outlay(results: Results) -> float:
    """What is paid at the start, or over all stages, before any grant."""
    if "stages" in results.tables:
        return float(results.tables["stages"]["outlay"].sum())
    return sum(results.summary.get(name) or 0.0 for name in ("investment", "connection", "capacity"))


def has_periods(results: Results) -> bool:
    return "by_period" in results.tables and bool((results.tables["by_period"]["hours"] > 0).any())


def shown_year(results: Results) -> pd.DataFrame:
    """The periods of the last stage, in the likeliest future."""
    periods = results.tables["by_period"]
    if "from_year" in periods:
        periods = periods[periods["from_year"] == periods["from_year"].max()]
    if "scenario" in periods:
        futures = results.tables.get("scenarios", pd.DataFrame({"id": periods["scenario"], "probability": 1}))
        periods = periods[periods["scenario"] == futures["id"][futures["probability"].idxmax()]]
    return periods


def yearly_notes(results: Results) -> list[str]:
    of_phases = [LAST_STAGE] * (len(results.tables.get("stages", ())) > 1) + [EXPECTED] * (
        "scenarios" in results.tables
    )
    if has_periods(results):
        return of_phases
    unsold = (
        "No heat is sold in this case, so the total cost and the cash flow leave out the heat that is delivered. "
        "The levelized cost includes it."
    )
    is_unpriced = results.summary.keys().isdisjoint(("revenue", "prices_by_plant", "alternative_cost"))
    return [ROUGH, *[unsold] * is_unpriced, *of_phases]


def warnings(results: Results, words: Wording) -> list[str]:
    summary = results.summary
    texts = [*map(words.sentence, summary.get("violations", ())), *summary.get("warnings", ())]
    if "assumptions" not in summary:
        return [*texts, UNRECORDED]
    return texts if "used" in summary else [*texts, DEFAULTS_ONLY]


def is_about_columns(warning: str) -> bool:
    """Such a warning is for whoever keeps the case, and not for the client."""
    return any(phrase in warning for phrase in _IGNORED)


def main_assumptions(results: Results, words: Wording) -> list[tuple[str, str]]:
    given = assumptions(results)
    rows = [
        (f"{line} at the {place}", text)
        for place, spans in temperatures(results).items()
        for line, text in zip(("Supply", "Return"), spans, strict=True)
    ]
    if not given:
        return rows
    names = [
        *_ALWAYS,
        *(name for name in _IF_SET if given.get(name) not in (None, 0, "none") or _free_heat(name, given)),
        "indicative_prices",
    ]
    names += ["full_load_hours"] * (not has_periods(results))
    return rows + [
        (words.label(name), "no limit" if given.get(name) is None else words.figure(name, given[name]))
        for name in names
    ]


def _free_heat(name: str, given: dict[str, Any]) -> bool:
    return name == "heat_per_kwh" and given.get(name) == 0


def description(results: Results) -> str:
    connected = served(results)
    consumers = f"{connected.sum():,} of {len(connected):,} consumers"
    if not sizes(results):
        return f"No pipe is laid. {consumers} are served."
    count = int(running(results).sum())
    plants = "1 plant" if count == 1 else f"{count} plants"
    sentences = [
        f"{results.summary['built_length_m']:,.0f} m of trench, in {sizes(results)}, serve {consumers} "
        f"from {plants}, with {results.consumers['heat_kw'].sum():,.0f} kW at the peak."
    ]
    for kind in equipment_of(results).values():
        if kind.count:
            sentences.append(f"It has {kind.count} {kind.appearance.noun(kind.count)}.")
    arcs = results.arcs
    kept = arcs["length_m"][arcs["action"] == "kept"].sum() if "action" in arcs else 0
    if kept:
        sentences.append(f"Of the trench, {kept:,.0f} m is in the ground already.")
    return " ".join(sentences)
