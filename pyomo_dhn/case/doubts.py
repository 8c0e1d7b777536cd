"""Input that is valid, but probably not what was meant."""

import math
from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np
import pandas as pd

from .columns import NOT_USED
from .lines import line
from .pipes import CATALOGUES, PLASTIC_RATING_KPA, catalogue, has_built_in
from .settings import Settings

#: How far a node may lie from where its arcs put it: metres, and a share of the arc's length.
SLACK_M = 1.0
SLACK = 0.02
#: The most metres between the two sides of a heat exchanger that need no warning.
STATION_M = 50.0
#: Per kWh. Dearer heat or power is probably priced per MWh or in cents.
DEAR = 2.0
MOST_OUT_OF_REACH = 200


class CaseLike(Protocol):
    """What the checks read of a case. The optional tables may be None."""

    @property
    def settings(self) -> Settings: ...
    @property
    def nodes(self) -> pd.DataFrame: ...
    @property
    def arcs(self) -> pd.DataFrame: ...
    @property
    def consumers(self) -> pd.DataFrame: ...
    @property
    def producers(self) -> pd.DataFrame: ...
    @property
    def pipes(self) -> pd.DataFrame: ...
    @property
    def periods(self) -> pd.DataFrame: ...
    @property
    def producer_periods(self) -> pd.DataFrame: ...
    @property
    def pumps(self) -> pd.DataFrame: ...
    @property
    def heat_exchangers(self) -> pd.DataFrame: ...
    @property
    def storages(self) -> pd.DataFrame: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def sells_heat(self) -> bool: ...


class Doubt(str):
    """A note that counts as a warning, on something that the case's tables no longer show."""


def doubts(case: CaseLike) -> Iterator[str]:
    yield from (note for note in case.notes if NOT_USED in note or isinstance(note, Doubt))
    for check in (
        _out_of_reach,
        _misplaced,
        _far_apart,
        _prices,
        _hours,
        _pipes,
        _without_effect,
        _of_plants,
    ):
        yield from check(case)


def named(ids: Iterable[str], most: int = 8) -> str:
    names = list(dict.fromkeys(ids))
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _out_of_reach(case: CaseLike) -> Iterator[str]:
    """An import keeps the load of a building that it could not connect in `unconnected_kw`."""
    consumers = case.consumers.reindex(columns=["id", "peak_kw", "unconnected_kw"])
    kw = pd.to_numeric(consumers["unconnected_kw"], errors="coerce")
    apart = (kw > 0) & (consumers["peak_kw"] == 0)
    if apart.any():
        yield (
            f"{apart.sum():,} of {len(consumers):,} buildings are out of the streets' reach, and their "
            f"{kw[apart].sum():,.1f} kW are in no figure: {named(consumers['id'][apart], MOST_OUT_OF_REACH)}. "
            "See unconnected in consumers.csv"
        )


def _pipes(case: CaseLike) -> Iterator[str]:
    """Built-in pipes that were saved without what the built-in catalogues say of them."""
    pipes = case.pipes
    plastic = pipes["name"].isin([pipe.name for pipe in CATALOGUES["plastic"]])
    rated = (case.settings.max_pressure_kpa or math.inf) <= PLASTIC_RATING_KPA
    if not rated and (plastic & pipes["max_pressure_kpa"].isna()).any():
        yield f"pipes.csv: the PEX pipes have no max_pressure_kpa. Their usual rating is {PLASTIC_RATING_KPA:g} kPa"
    usual = pipes["name"].map({pipe.name: pipe.heat_loss_w_per_mk for pipe in CATALOGUES["steel-twin"]})
    low = pipes["twin_spacing_m"].isna() & (pipes["heat_loss_w_per_mk"] < 0.97 * usual.astype(float))
    if low.any():
        yield (
            f"pipes.csv: {named(pipes['name'][low], 3)} lose less heat than the built-in twin pipes of those names. "
            "Unless the figures are your own, take the catalogue steel-twin anew"
        )
    if (pipes["outer_diameter_m"].notna() & pipes["twin_spacing_m"].isna()).any():
        yield "pipes.csv: outer_diameter_m has no effect without twin_spacing_m"


def _misplaced(case: CaseLike) -> Iterator[str]:
    """A building's services end at its walls, up to `wall_m` from its node."""
    nodes = case.nodes.set_index("id")
    arcs = case.arcs
    wall = pd.to_numeric(nodes.reindex(columns=["wall_m"])["wall_m"], errors="coerce").fillna(0.0)
    ids = arcs[["from_node", "to_node"]].to_numpy()
    places = nodes.loc[ids.ravel(), ["x", "y"]].to_numpy(float).reshape(-1, 2, 2)
    slack = wall[ids.ravel()].to_numpy().reshape(-1, 2) + SLACK_M
    drawn = places.copy()
    for k, text in enumerate(arcs.get("geometry", ())):
        if (points := line(text)) is not None:
            drawn[k] = points[[0, -1]]
    forward, backward = (np.linalg.norm(places - ends, axis=2) for ends in (drawn, drawn[:, ::-1]))
    moved = np.where((forward.sum(axis=1) <= backward.sum(axis=1))[:, None], forward, backward) > slack
    if moved.any():
        yield (
            f"nodes {named(ids[moved])} do not lie where the geometry of their arcs ends. Moving a node does not "
            "change length_m or geometry: change those too, or import again"
        )
    straight = np.linalg.norm(places[:, 0] - places[:, 1], axis=1)
    short = (straight > arcs["length_m"] * (1 + SLACK) + slack.sum(axis=1)) & ~moved.any(axis=1)
    if short.any():
        yield (
            f"length_m of arcs {named(arcs['id'][short])} is less than the distance between their nodes "
            f"{named(ids[short].ravel())}. The design uses length_m"
        )


def _far_apart(case: CaseLike) -> Iterator[str]:
    places = case.nodes.set_index("id")[["x", "y"]]
    for row in () if case.heat_exchangers is None else case.heat_exchangers.itertuples():
        if (metres := math.dist(places.loc[row.primary_node], places.loc[row.secondary_node])) > STATION_M:
            yield (
                f"heat_exchangers.csv: the two nodes of {row.id} are {metres:,.0f} m apart, and no pipe between "
                "them is laid or paid for"
            )


def _prices(case: CaseLike) -> Iterator[str]:
    tables = {
        f"{name}.csv": getattr(case, name)
        for name in ("consumers", "producers", "periods", "producer_periods")
    }
    for file, table in ({"case.toml": pd.DataFrame([vars(case.settings)])} | tables).items():
        for name in ("heat_per_kwh", "electricity_per_kwh", "revenue_per_kwh", "export_per_kwh"):
            if table is not None and name in table and (most := table[name].astype(float).max()) > DEAR:
                yield (
                    f"{file}: {name} is {most:g}. If that is a price per MWh, write {most / 1e3:g}; if it is in cents, "
                    f"{most / 100:g}. Some currencies do have such prices"
                )
    if 0 < (dearest := case.pipes["cost_per_m"].max()) < 10:
        yield (
            f"pipes.csv: no cost_per_m is above {dearest:g}. It is for a metre of trench, in the currency of the "
            "other prices"
        )


def _hours(case: CaseLike) -> Iterator[str]:
    if case.periods is not None and (hours := case.periods["hours"].sum()) < 4000:
        hint = " If they are days, multiply them by 24." * bool(360 <= hours <= 367)
        yield (
            f"periods.csv: the hours add up to {hours:,.0f} of a year's 8,760, and the rest has no heat, loss or "
            f"pumping.{hint}"
        )
    own = case.consumers["full_load_hours"][case.consumers["peak_kw"] > 0].fillna(
        case.settings.full_load_hours
    )
    if case.periods is None and not 300 <= own.median() <= 7000:
        yield f"full_load_hours is typically {own.median():g}, where buildings have 1,000 to 4,000"


def _without_effect(case: CaseLike) -> Iterator[str]:
    settings = case.settings
    consumers = case.consumers
    periods = case.periods is not None
    dwellings = consumers["dwellings"].sum()
    use = case.pipes["use"]
    service = case.arcs["kind"] == "service"
    own_law = consumers[["fixed_return_c", "fixed_drop_k", "design_return_c"]].notna().any(axis=1).all()
    by_electricity = settings.electricity_co2_kg_per_kwh is not None
    factors = np.where(
        case.producers["carnot_share"].notna(), by_electricity, settings.co2_kg_per_kwh is not None
    )
    factors |= case.producers["co2_kg_per_kwh"].notna()
    for applies, text in (
        (
            settings.carbon_per_t and not (factors.any() or by_electricity),
            "case.toml: carbon_per_t has no effect, since no producer has a co2_kg_per_kwh",
        ),
        (
            factors.any() and not factors.all(),
            f"producers.csv: {named(case.producers['id'][~factors])} without a co2_kg_per_kwh count as free of CO₂",
        ),
        (
            (case.arcs["civil_cost_per_m"] > 0).any() and has_built_in(catalogue(case.pipes)),
            "arcs.csv: civil_cost_per_m is added to the built-in prices, which include digging already. "
            "Give the pipes' own prices in pipes.csv",
        ),
        (
            settings.revenue_escalation and not case.sells_heat,
            "case.toml: revenue_escalation has no effect, since no consumer pays",
        ),
        (
            dwellings and settings.hot_water == "none",
            'consumers.csv: dwellings has no effect without hot_water = "ds439"',
        ),
        (
            not dwellings and settings.hot_water != "none",
            "case.toml: hot_water has no effect, since consumers.csv has no dwellings",
        ),
        (
            not periods and settings.no_load_supply_c,
            "case.toml: no_load_supply_c has no effect without periods.csv",
        ),
        (
            periods and consumers["full_load_hours"].notna().any(),
            "consumers.csv: full_load_hours has no effect with periods.csv",
        ),
        (
            not periods and consumers["building_type"].notna().any(),
            "consumers.csv: building_type has no effect until the command `year` makes periods from it",
        ),
        (
            (use == "service").any() and not service.any(),
            "pipes.csv: no service pipe can be laid, since no arc's kind is service",
        ),
        (
            own_law and (settings.fixed_return_c or settings.fixed_drop_k),
            "case.toml: the fixed return or drop has no effect, since every consumer has a law of its own",
        ),
    ):
        if applies:
            yield text


def _of_plants(case: CaseLike) -> Iterator[str]:
    """Columns of plants and tanks that lack what they need to take effect."""
    plants = case.producers.set_index("id")
    periods = pd.DataFrame(case.periods).reindex(columns=["export_per_kwh", "day"])
    by_period = pd.DataFrame(case.producer_periods).reindex(columns=["producer", "source_c", "availability"])
    is_sized = plants["capacity_cost_per_kw"].notna()
    has_source = plants["source_c"].notna() | plants.index.isin(
        by_period.dropna(subset="source_c")["producer"]
    )
    is_partly_on_hand = plants.index.isin(by_period.query("0 < availability < 1")["producer"])
    makes_power = plants["power_per_heat"] > 0
    export_prices = periods["export_per_kwh"].notna()
    is_sold = case.settings.export_per_kwh is not None or (len(periods) > 0 and export_prices.all())
    for unused, text in (
        (has_source & plants["carnot_share"].isna(), "source_c has no effect without a carnot_share"),
        (
            plants["one_of"].notna() & ~plants["one_of"].duplicated(keep=False),
            "one_of has no effect, since no other plant has that label",
        ),
        (
            is_partly_on_hand & ~is_sized & plants["max_kw"].isna(),
            "an availability limits nothing without a max_kw or a capacity_cost_per_kw",
        ),
        (makes_power & (not is_sold), "electricity earns nothing where there is no export_per_kwh"),
    ):
        if unused.any():
            yield f"producers.csv: at {named(plants.index[unused])}, {text}"
    if not makes_power.any() and (case.settings.export_per_kwh is not None or export_prices.any()):
        yield "export_per_kwh has no effect, since no producer has a power_per_heat"
    if case.storages is not None and len(case.storages) and periods["day"].isna().all():
        yield (
            "storages.csv: a tank has no effect unless periods.csv says with `day` which periods follow each other. "
            "The command `year` makes such periods"
        )
