"""The audit of a design over decades: every stage of every scenario, and the cash flow year by year.

Written from docs/decades.md and docs/doubt.md; shares no code with the package. It needs a term of whole years.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

if __package__:
    from . import audit
else:
    import audit

column, words, table, Faults = audit.column, audit.words, audit.table, audit.Faults
ALTERNATIVE = ("alternative_per_kwh", "alternative_cost_per_kw", "alternative_co2_kg_per_kwh")
NEW = {"from_year", "until_year", "lifetime_years", "grant_share", *ALTERNATIVE}
RUNNING = {
    "production": "heat",
    "heat_loss": "heat",
    "pumping": "electricity",
    "heat_pump_power": "electricity",
    "power_sales": "electricity",
    "carbon": "carbon",
}
ONCE = ("investment", "connection", "capacity", "replacement", "residual", "maintenance", "grant")
FLOWS = 1e-7  # m³/s


def applies(d: audit.Design) -> bool:
    equipment = (d.pumps, d.heat_exchangers, d.storages)
    keys = {"pipe_lifetime_years", "connection_lifetime_years", *ALTERNATIVE}
    return (
        any(NEW & set(frame) for frame in (d.consumers, d.producers, *equipment))
        or any("maintenance_share" in frame for frame in equipment)
        or bool(keys & set(d.s))
        or (d.case / "scenarios.csv").exists()
    )


class Year(audit.Design):
    """One stage of one scenario, as a design of its own."""

    def __init__(self, d: audit.Design, start: int, end: float, future: dict, periods: pd.DataFrame) -> None:
        vars(self).update(copy.copy(vars(d)))
        self.first, self.last, self.future = start, end, future
        self.s = d.s | {"revenue_per_kwh": 0.0}  # so that `audit.costs` prices all heat
        if "from_year" in periods:
            own = periods[(periods["from_year"] == start) & (words(periods, "scenario") == future["id"])]
            names = dict(zip(own["id"], words(own, "repeats"), strict=True))
            self.by_period = {
                n: t[t["period"].isin(names)].assign(period=lambda t: t["period"].map(names))
                for n, t in d.by_period.items()
            }
        arcs = d.main["arcs"]
        before = np.where(column(arcs, "interim_year", 0) < end, words(arcs, "interim_pipe"), "")
        self.lay(np.where(column(arcs, "build_year", 0) < end, d.pipe, before))
        listed = table(d.case / "consumer_scenarios.csv").reindex(
            columns=["consumer", "scenario", "connected"]
        )
        is_absent = listed["connected"].astype(str).str.lower().isin(["false", "0", "no"])
        self.exists = ~d.consumers.index.isin(
            listed["consumer"][is_absent & (listed["scenario"] == future["id"])]
        )
        self.connected = d.connected & self.exists & (column(d.consumers, "from_year", 0) < end)
        hours = column(d.consumers, "full_load_hours", d.s["full_load_hours"])
        self.consumers = d.consumers.assign(full_load_hours=hours * future["load_factor"])
        self.in_service = (column(d.producers, "from_year", 0) <= start) & (
            column(d.producers, "until_year", np.inf) > start
        )

    def state(self, name: str) -> dict[str, pd.DataFrame]:
        if self.by_period["arcs"].empty:
            return self.main
        return {
            n: t[t["period"] == name].set_index("id").reindex(getattr(self, n).index)
            for n, t in self.by_period.items()
        }

    def scenarios(self) -> list[audit.Scenario]:
        factor = self.future["load_factor"]
        return [
            replace(case, load_kw=factor * case.load_kw, max_kw=np.where(self.in_service, case.max_kw, 0))
            for case in super().scenarios()
        ]

    def demand_kwh(self) -> np.ndarray:
        """Of every building, whether it is connected or not."""
        if self.periods.empty:
            return column(self.consumers, "full_load_hours") * self.peak
        return sum(case.hours * case.load_kw for case in self.scenarios()) * (1 - self.s["heat_tolerance"])

    def flows(self) -> np.ndarray:
        flow = [column(self.state(case.name)["arcs"], "flow_m3_per_s") for case in self.scenarios()]
        return np.abs(flow).max(axis=0) > FLOWS


class Books:
    """Costs by term and year."""

    def __init__(self, d: audit.Design) -> None:
        self.s, self.years = d.s, d.years
        self.paid = {name: np.zeros(len(d.years)) for name in (*ONCE, *RUNNING, "heat_sales", "charges")}

    def each_year(self, after: float, until: float, kind: str = "") -> np.ndarray:
        rise = 1 + self.s.get(f"{kind}_escalation", 0)
        return rise ** (self.years - 1.0) * ((self.years > after) & (self.years <= until))

    def buy(self, term, cost, year, lifetime=np.inf, maintenance=0.0, grant=0.0, until=np.inf) -> None:
        end = self.years[-1]
        self.paid[term][int(year)] += cost
        self.paid["grant"][int(year)] -= grant * cost
        self.paid["maintenance"] += maintenance * cost * self.each_year(year, until)
        while year + lifetime < min(until, end):
            year += lifetime
            self.paid["replacement"][int(year)] += cost
        if np.isfinite(lifetime) and until >= end:
            self.paid["residual"][end] -= cost * (year + lifetime - end) / lifetime

    def equipment(self, given: pd.DataFrame, cost: np.ndarray, year) -> None:
        defaults = {"lifetime_years": np.inf, "maintenance_share": 0, "grant_share": 0, "until_year": np.inf}
        terms = (column(given, name, default) for name, default in defaults.items())
        for row in zip(cost, np.broadcast_to(year, len(cost)), *terms, strict=True):
            self.buy("capacity", *row)


def years_of(d: audit.Design, result: Path) -> list[Year]:
    periods = table(result / "by_period.csv")
    starts = sorted(set(column(table(result / "stages.csv"), "from_year", 0).astype(int))) or [0]
    given = table(d.case / "scenarios.csv")
    given = given if len(given) else pd.DataFrame({"id": [""], "probability": 1.0})
    factors = {
        f"{name}_factor": column(given, f"{name}_factor", 1)
        for name in ("load", "heat_price", "electricity_price")
    }
    futures = given.assign(**factors, probability=given["probability"] / given["probability"].sum()).to_dict(
        "records"
    )
    spans = list(zip(starts, [*starts[1:], np.inf], strict=True))
    return [Year(d, *span, future, periods) for future in futures for span in spans]


def services(d: audit.Design) -> np.ndarray:
    nodes = np.arange(len(d.nodes))
    closed = (words(d.nodes, "transit") != "") & ~audit.flag(d.nodes, "transit")
    is_end = closed | (d.at_nodes(np.r_[d.start, d.end], None) == 1)
    is_house = is_end & np.isin(nodes, d.home) & ~np.isin(nodes, np.r_[d.site, d.tank, d.secondary])
    kind = words(d.arcs, "kind")
    return (kind == "service") | ((kind == "") & (is_house[d.start] | is_house[d.end]))


def timing(d: audit.Design, years: list[Year]) -> Faults:
    """Stages begin where plants change, each consumer has its way in its true year, and no pipe comes too early."""
    starts = sorted({year.first for year in years})
    changes = np.r_[
        column(d.producers, "from_year"), column(d.producers, "until_year"), column(d.storages, "from_year")
    ]
    if missed := set(changes[(changes > starts[0]) & (changes < d.years[-1])]) - set(starts):
        yield f"no stage begins in the years {missed}"
    arcs, wanted = d.main["arcs"], column(d.consumers, "from_year", 0)
    laid = np.where(
        words(arcs, "interim_pipe") != "", column(arcs, "interim_year", 0), column(arcs, "build_year", 0)
    )
    for year in years:
        for true_year in np.unique(np.maximum(wanted, year.first)[year.connected & (d.peak > 0)]):
            reached = np.isin(np.arange(len(d.nodes)), d.site[year.in_service])
            there = d.built & (laid <= true_year)
            a, b = (
                np.r_[d.start[there], d.end[there], d.primary],
                np.r_[d.end[there], d.start[there], d.secondary],
            )
            while (reached[a] & ~reached[b]).any():
                reached[b[reached[a]]] = True
            if (lacking := year.connected & (d.peak > 0) & (wanted <= true_year) & ~reached[d.home]).any():
                yield f"no pipe in year {true_year:g} to {', '.join(d.consumers.index[lacking])}"
    needed = np.min([np.where(year.flows(), year.first, np.inf) for year in years], axis=0)
    early = np.isfinite(needed) & (laid < needed) & (d.old == "")
    if early.any():
        yield f"laid before it is needed: {', '.join(d.arcs.index[early])}"


def books_of(d: audit.Design, years: list[Year], only: str | None = None) -> Books:
    """As expected, or in one scenario."""
    s, books, arcs = d.s, Books(d), d.main["arcs"]
    chances = {
        y.future["id"]: y.future["probability"] if only is None else 1.0 * (y.future["id"] == only)
        for y in years
    }
    used = {name: np.any([y.flows() for y in years if y.future["id"] == name], axis=0) for name in chances}
    is_optional = services(d) & np.any(list(used.values()), axis=0)
    share = np.where(is_optional, sum(chances[name] * used[name] for name in chances), 1)
    first = years[0].first
    upkeep = {"maintenance": s["maintenance_share"], "grant": s["grant_share"]}
    interim = copy.copy(d)
    interim.lay(words(arcs, "interim_pipe"))
    for k, (year, before) in enumerate(
        zip(column(arcs, "build_year", 0), column(arcs, "interim_year", 0), strict=True)
    ):
        books.buy(
            "investment", share[k] * d.arc_cost[k], year, s.get("pipe_lifetime_years", np.inf), **upkeep
        )
        books.buy("investment", share[k] * interim.arc_cost[k], before, until=year, **upkeep)
    books.paid["grant"][0] -= s["grant_amount"]

    plant_cost, exchanger_cost = np.zeros(len(d.producers)), np.zeros(len(d.heat_exchangers))
    for start in sorted({year.first for year in years}):
        stage = [year for year in years if year.first == start]
        for given, before, costs in (
            (d.producers, plant_cost, [audit.plant_years(year)["cost"] for year in stage]),
            (
                d.heat_exchangers,
                exchanger_cost,
                [dict(audit.station_costs(year))["heat_exchangers"] for year in stage],
            ),
        ):
            more = (np.max(costs, axis=0) - before).clip(min=0)
            books.equipment(given, more, start)
            before += more
    books.equipment(
        d.pumps, np.max([dict(audit.station_costs(year))["pumps"] for year in years], axis=0), first
    )
    books.equipment(d.storages, audit.tank_costs(d), column(d.storages, "from_year", 0).clip(min=first))
    for year in years:
        _run(d, books, year, chances[year.future["id"]])
    return books


def _stated(d: audit.Design, *names: str) -> list[np.ndarray]:
    return [column(d.consumers, name, d.s.get(name, np.nan)) for name in names]


def _prices_heat(d: audit.Design) -> bool:
    given = _stated(d, "revenue_per_kwh", "standing_charge", "capacity_charge_per_kw", *ALTERNATIVE[:2])
    return bool(np.isfinite(given).any())


def _run(d: audit.Design, books: Books, year: Year, chance: float) -> None:
    s, kwh = d.s, year.demand_kwh()
    since = np.maximum(column(d.consumers, "from_year", 0), year.first)
    counted = kwh * year.exists * (since < year.last)
    ramp = np.array([counted @ (since < k) for k in d.years]) / (counted.sum() or 1)
    by_plant = not d.periods.empty or bool(d.summary.get("prices_by_plant"))
    terms = audit.costs(year)
    for name, kind in RUNNING.items():
        if name != "production" or by_plant:
            today = terms[name] / d.present_value(name) * year.future.get(f"{kind}_price_factor", 1)
            books.paid[name] += chance * today * ramp * books.each_year(year.first, year.last, kind)
    tariff, standing, per_kw = np.nan_to_num(
        _stated(d, "revenue_per_kwh", "standing_charge", "capacity_charge_per_kw")
    )
    bought = s["heat_per_kwh"] * year.future["heat_price_factor"] * (_prices_heat(d) and not by_plant)
    for k in np.flatnonzero(year.connected & (d.peak > 0)):
        earning = chance * books.each_year(since[k], year.last, "revenue")
        books.paid["heat_sales"] -= tariff[k] * kwh[k] * earning
        books.paid["charges"] -= (standing[k] + per_kw[k] * d.peak[k]) * earning
        books.paid["production"] += chance * bought * kwh[k] * books.each_year(since[k], year.last, "heat")
        if year.last == np.inf:
            cost, paid_in = (
                chance * d.connection_cost[k],
                column(d.consumers, "from_year", 0)[k],
            )
            books.buy("connection", cost, paid_in, s.get("connection_lifetime_years", np.inf))


def alternatives(d: audit.Design, years: list[Year], only: str | None = None) -> np.ndarray:
    """Per consumer, the present value of heating itself."""
    per_kwh, per_kw, co2 = np.nan_to_num(_stated(d, *ALTERNATIVE))
    is_priced = np.isfinite(_stated(d, *ALTERNATIVE[:2])).any(axis=0)
    costs = np.zeros(len(per_kw))
    for year in [year for year in years if year.last == np.inf]:
        chance = year.future["probability"] if only is None else year.future["id"] == only
        kwh = year.demand_kwh()
        for k in np.flatnonzero(year.exists & is_priced):
            own, since = Books(d), column(d.consumers, "from_year", 0)[k]
            own.buy("capacity", per_kw[k] * d.peak[k], since, d.s.get("alternative_lifetime_years", np.inf))
            heat = per_kwh[k] * year.future["heat_price_factor"] * own.each_year(since, np.inf, "heat")
            carbon = d.s["carbon_per_t"] * co2[k] / 1e3 * own.each_year(since, np.inf)
            costs[k] += chance * (sum(own.paid.values()) + kwh[k] * (heat + carbon)) @ d.discount
    return costs


def money(d: audit.Design, years: list[Year], result: Path) -> Faults:
    """With simultaneity or hot water, only the terms that do not depend on how pipes are rated."""
    books, labels = books_of(d, years), pd.Index([f"year {k}" for k in d.years])
    summary = d.summary | {"heat_sales": d.summary.get("charges", 0) - d.summary.get("revenue", 0)}
    summary["charges"] = -summary.get("charges", 0)
    for name, paid in books.paid.items():
        if not (d.rated and name in RUNNING):
            slack = 0.5 + audit.RELATIVE * abs(paid).max()
            yield from audit.equal(f"cash flow's {name}", labels, -column(d.cash_flow, name), paid, slack)
            yield from _claim(name, summary[name], paid @ d.discount)
    value = d.summary.get("revenue", 0) - d.summary["total_cost"]
    yield from _claim("discounted cash flow", column(d.cash_flow, "net") @ d.discount, value, 1e-9)
    yield from _claim(
        "total_cost",
        d.summary["total_cost"],
        sum(summary[name] for name in (*ONCE, *RUNNING, "friction")),
        1e-9,
    )
    if (own := alternatives(d, years)).any():
        yield from _claim("alternative_cost", d.summary["alternative_cost"], own.sum())
        yield from _claim(
            "social_cost", d.summary["social_cost"], d.summary["total_cost"] + own @ ~d.connected
        )
    futures = table(result / "scenarios.csv")
    for row in () if d.rated or d.s["friction_per_w"] else futures.itertuples():
        paid = books_of(d, years, only=row.id).paid
        if d.s.get("viewpoint") == "society":
            paid |= {
                "heat_sales": alternatives(d, years, row.id) @ ~d.connected * (d.years == 0),
                "charges": 0,
            }
        cost = sum(paid.values()) @ d.discount
        if (
            abs(row.cost - cost) > audit.RELATIVE * abs(d.summary["total_cost"]) + 0.5
            or row.hindsight_cost > row.cost + 0.5
        ):
            yield f"scenario {row.id}: {row.cost:.8g} against {cost:.8g}, and {row.hindsight_cost:.8g} with hindsight"


def _claim(name: str, claimed: float, value: float, relative: float = audit.RELATIVE) -> Faults:
    if not abs(claimed - value) <= relative * abs(value) + 0.5:
        yield f"summary: {name} is {claimed}, against {value:.8g}"


def faults(d: audit.Design, result: Path) -> Faults:
    years = years_of(d, result)
    labels, built = words(d.producers, "one_of"), np.zeros(len(d.producers))
    for year in years:
        name = f"from year {year.first} {year.future['id']}"
        for case in year.scenarios():
            yield from (f"{name}, {case.name}: {fault}" for fault in audit.physics(year, case))
            is_to_come = column(d.storages, "from_year", 0) > year.first
            heat = column(year.state(case.name)["storages"], "heat_kw")
            yield from audit.equal(
                f"{name}: tank before its year", d.storages.index, heat, 0, 1e-6, is_to_come
            )
        yield from (f"{name}, {fault}" for fault in audit.tank_days(year))
        plants = audit.plant_years(year)
        built = np.maximum(built, plants["built"])
        most_mwh = column(d.producers, "max_mwh", np.inf) * (1 + 1e-6)
        yield from audit.at_most(f"{name}: max_mwh", d.producers.index, plants["heat"] / 1e3, most_mwh, 1e-3)
    yield from audit.at_most(
        "one_of", d.producers.index, (labels[:, None] == labels) @ built, 1, 0, labels != ""
    )
    yield from timing(d, years)
    yield from money(d, years, result)
