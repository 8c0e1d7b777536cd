"""Fails each plant and main of a finished design in turn."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..blocks import build_model, fix_pipes
from ..blocks.declarations import Relief
from ..blocks.labels import label
from ..case import Case, InputError, Results
from ..case.results import FAILURE_COLUMNS
from ..design.evaluation.layout import Layout
from ..design.evaluation.operation import Operator
from ..design.evaluation.topology import Topology
from ..design.explain.violations import unserved
from ..design.parameters import Parameters
from ..design.problem.district import District
from ..design.problem.pipe_choices import UNBUILT
from ..design.problem.reader import read_district
from ..engine.extract import paused_collector
from ..engine.problem import Options
from ..engine.program import Floats, Mask

#: Halvings of the share that can be served, which gives it to 1.6 %.
HALVINGS = 6
#: With less load, water arrives cooler and a little more flows. Limits on pipes and heads may be passed by this
#: share before anything is shed, which is less than one step of shedding would gain.
SLIGHT = 0.01
#: Keeps the share that is lost defined in a network without demand.
LEAST_DEMAND_KW = 1e-9

Report = Callable[[str], None]


class _Loss(NamedTuple):
    cut_off_kw: float
    shortfall_kw: float


class _Failure(NamedTuple):
    kind: str
    id: str
    loss: _Loss


@paused_collector()
def check_outages(
    case: Case, design: Results, report: Callable[[str], None] = lambda _: None
) -> pd.DataFrame:
    """The peak demand that is lost when each producer, heat exchanger, pump and main is out.

    A main is an arc with several consumers behind it.
    `cut_off_kw` has no way to a plant. `shortfall_kw` is what the others must shed, all in the same
    proportion, for the network to meet every limit. The worst failure comes first.
    """
    model = build_model(_at_peak(case))
    fix_pipes(model.network, design)
    district = read_district(model)
    built = district.choices.required
    cut_off = Topology(district, built).unserved
    if cut_off.any():
        raise InputError(f"the design does not fit the case: {unserved(district, cut_off)}")

    failures = []
    intact = _lost(district, built)
    if intact.cut_off_kw or intact.shortfall_kw:
        failures.append(_Failure(kind="intact", id="no failure", loss=intact))
    failures += _plant_failures(district, built, report)
    failures += _pump_failures(district, built, report)
    failures += _main_failures(district, built, report)
    return _table(district, failures)


def _at_peak(case: Case) -> Case:
    """Only the period with the highest load, and without the outages that the case was designed for.

    No tank is counted on, and no plant is held to a least output or a yearly cap. It is the last stage, with every
    consumer and at the case's own loads.
    """
    plants = case.producers[~(case.producers["until_year"] < case.settings.years)]
    plants = plants.assign(min_kw=np.nan, max_mwh=np.nan, from_year=np.nan, until_year=np.nan)
    offers = case.producer_periods
    case = replace(
        case,
        storages=None,
        outages=None,
        producers=plants,
        producer_periods=None if offers is None else offers[offers["producer"].isin(plants["id"])],
        consumers=case.consumers.assign(from_year=np.nan),
        scenarios=None,
        consumer_scenarios=None,
    )
    if case.periods is None:
        return case
    peak = case.periods.loc[[case.periods["load"].idxmax()]]

    def in_peak(table: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if table is None else table[table["period"].isin(peak["id"])]

    return replace(
        case,
        periods=peak,
        consumer_periods=in_peak(case.consumer_periods),
        producer_periods=in_peak(case.producer_periods),
    )


def _plant_failures(district: District, built: Mask, report: Report) -> Iterator[_Failure]:
    """Producers, and the heat exchangers that feed a zone."""
    plants = district.plants
    for k, block in enumerate(district.blocks["producer"]):
        report(f"without producer {district.name('producer', k)}")
        others = replace(plants, in_service=plants.in_service & (plants.producer != k))
        loss = _lost(replace(district, plants=others), built)
        element = block.listed_as
        yield _Failure(kind=element.noun.replace("_", " "), id=label(element), loss=loss)


def _pump_failures(district: District, built: Mask, report: Report) -> Iterator[_Failure]:
    pumps = district.pumps
    installed = pumps.installed_in(district.program.start) & built[pumps.link]
    for k in np.flatnonzero(installed).tolist():
        name = district.name("pump", k)
        report(f"without pump {name}")
        no_lift = (pumps.lift[[k]], 0.0)
        program = district.program.changed(lower=no_lift, upper=no_lift, start=no_lift)
        yield _Failure(kind="pump", id=name, loss=_lost(replace(district, program=program), built))


def _main_failures(district: District, built: Mask, report: Report) -> Iterator[_Failure]:
    """Every built arc, except those that are the only way to at most one consumer."""
    graph = district.graph
    loads = district.loads
    forest = graph.rooted(built, district.plants.point)

    def behind_each_arc(per_load: Floats | Mask) -> Floats:
        per_node = np.bincount(loads.point, per_load, graph.nodes)
        return forest.on_arcs(forest.totals(per_node), len(built))

    consumers_behind = behind_each_arc(loads.draws)
    kw_behind = behind_each_arc(loads.heat * loads.draws)
    feeds_zone = behind_each_arc(loads.outlet.present) > 0
    bridge = graph.bridges(built, forest)
    mains = built & (~bridge | (consumers_behind > 1) | feeds_zone)

    for k in np.flatnonzero(mains).tolist():
        name = district.name("arc", k)
        if bridge[k] and not feeds_zone[k]:  # what is left carries less than before
            loss = _Loss(cut_off_kw=kw_behind[k], shortfall_kw=0.0)
        else:
            report(f"without arc {name}")
            links = replace(district.links, open=district.links.arc != k)
            loss = _lost(replace(district, links=links), built)
        yield _Failure(kind="arc", id=name, loss=loss)


def _table(district: District, failures: list[_Failure]) -> pd.DataFrame:
    loads = district.loads
    demand_kw = loads.heat[loads.draws & loads.uses_heat].sum()
    rows = [(failure.kind, failure.id, *failure.loss) for failure in failures]
    table = pd.DataFrame(rows, columns=FAILURE_COLUMNS[:4])
    table["lost_kw"] = table["cut_off_kw"] + table["shortfall_kw"]
    table["lost_share"] = table["lost_kw"] / max(demand_kw, LEAST_DEMAND_KW)
    return table.sort_values("lost_kw", ascending=False, kind="stable", ignore_index=True)


def _lost(district: District, built: Mask) -> _Loss:
    """The kW that are cut off, and those that the rest must shed."""
    district, cut_off = _without_unfed_zones(district, built)
    loads = district.loads
    demand_kw = loads.heat * loads.uses_heat
    reached_kw = demand_kw[loads.draws & ~cut_off].sum()
    share = 1.0
    if reached_kw:
        operator = Operator(Options(), Parameters())
        share = _largest_share(partial(_serves, operator, district, cut_off))
    return _Loss(cut_off_kw=float(demand_kw[cut_off].sum()), shortfall_kw=float(reached_kw * (1 - share)))


def _without_unfed_zones(district: District, built: Mask) -> tuple[District, Mask]:
    """An exchanger that is cut off cannot feed its zone, which may cut off others. Also gives the loads cut off."""
    while True:
        plants = district.plants
        cut_off = Topology(district, built).unserved
        in_service = plants.in_service.copy()
        in_service[district.loads.outlet[cut_off].numbers] = False
        if (in_service == plants.in_service).all():
            return district, cut_off
        district = replace(district, plants=replace(plants, in_service=in_service))


def _largest_share(serves: Callable[[float], bool]) -> float:
    """By bisection. It errs on the low side."""
    if serves(1.0):
        return 1.0
    low = 0.0
    high = 1.0
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if serves(middle):
            low = middle
        else:
            high = middle
    return low


def _serves(operator: Operator, district: District, cut_off: Mask, share: float) -> bool:
    """Whether every limit is met if each load that is not cut off draws this share."""
    loads = district.loads
    x = district.program.start.copy()
    # A failed arc that is still built would keep its two ends' pressures apart from the equations.
    size = np.where(district.links.open, district.choices.sizes_in(x), UNBUILT)
    x[district.consumers.peak[loads.consumer]] *= share * ~cut_off
    shed = replace(district, loads=replace(loads, draws=loads.draws & ~cut_off, heat=share * loads.heat))
    feed = np.ones(len(district.plants.in_service))
    design = operator.start(Layout.of(shed, size != UNBUILT, feed), size, x)
    if design is None:
        return False

    point = design.point
    unmet = np.setdiff1d(point.violated, district.choices.settled_rows)  # the failed arc's no longer apply
    if share == 1:
        lenient = district.limits.relieved_by(Relief.pipe, Relief.route)
        slight = np.intersect1d(point.constraints[point.excess < SLIGHT], lenient)
        unmet = np.setdiff1d(unmet, slight)
    return not len(unmet)
