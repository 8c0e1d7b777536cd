"""Fails each plant and main of a finished design in turn."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..blocks import build_model, fix_pipes
from ..blocks.labels import label
from ..case import Case, InputError, Results
from ..case.results import FAILURE_COLUMNS
from ..design.evaluation.boosting import installed_in
from ..design.evaluation.layout import Layout
from ..design.evaluation.operation import Operator
from ..design.explain.infeasibility import unserved
from ..design.parameters import Parameters
from ..design.problem.district import District
from ..design.problem.limits import Relief
from ..design.problem.reader import read_district
from ..engine.extract import paused_collector
from ..engine.problem import Options
from ..engine.program import Mask

#: Halvings of the share that can be served, which gives it to 1.6 %.
HALVINGS = 6
#: With less load, water arrives cooler and a little more flows. Limits on pipes and heads may be passed by this
#: share before anything is shed, which is less than one step of shedding would gain.
SLIGHT = 0.01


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
    choices, links, loads, in_service = (
        district.choices,
        district.links,
        district.loads,
        district.plants.in_service,
    )
    built = choices.required
    if (cut_off := Layout(district, built, np.ones(len(in_service))).unserved).any():
        raise InputError(f"the design does not fit the case: {unserved(district, cut_off)}")
    forest = district.graph.rooted(built, district.plants.point)
    count = forest.totals(np.bincount(loads.point, loads.draws, district.graph.nodes))
    behind, bridge = forest.on_arcs(count, len(built)), district.graph.bridges(built, forest)
    below = forest.on_arcs(
        forest.totals(np.bincount(loads.point, loads.heat * loads.draws, len(count))), len(built)
    )

    intakes = forest.totals(np.bincount(loads.point, loads.outlet >= 0, len(count)))
    feeds_zone = forest.on_arcs(intakes, len(built)) > 0

    intact = _lost(district, built)
    rows = [("intact", "no failure", *intact)] if any(intact) else []
    for k in range(len(district.blocks["producer"])):
        report(f"without producer {district.name('producer', k)}")
        plants = replace(district.plants, in_service=in_service & (district.plants.producer != k))
        plant = district.blocks["producer"][k]
        name = (
            ("heat exchanger", label(plant.parent_block())) if plant.is_side else ("producer", label(plant))
        )
        rows.append((*name, *_lost(replace(district, plants=plants), built)))
    for k in np.flatnonzero(
        installed_in(district, district.program.start) & built[district.pumps.link]
    ).tolist():
        report(f"without pump {district.name('pump', k)}")
        stopped = (district.pumps.lift[k : k + 1], 0.0)
        program = district.program.changed(lower=stopped, upper=stopped, start=stopped)
        rows.append(("pump", district.name("pump", k), *_lost(replace(district, program=program), built)))
    for k in np.flatnonzero(built & (~bridge | (behind > 1) | feeds_zone)).tolist():
        if bridge[k] and not feeds_zone[k]:  # what is left carries less than before
            lost = below[k], 0.0
        else:
            report(f"without arc {district.name('arc', k)}")
            lost = _lost(replace(district, links=replace(links, open=links.arc != k)), built)
        rows.append(("arc", district.name("arc", k), *lost))
    table = pd.DataFrame(rows, columns=FAILURE_COLUMNS[:4])
    table["lost_kw"] = table["cut_off_kw"] + table["shortfall_kw"]
    table["lost_share"] = table["lost_kw"] / max(loads.heat[loads.draws & (loads.outlet < 0)].sum(), 1e-9)
    return table.sort_values("lost_kw", ascending=False, kind="stable", ignore_index=True)


def _at_peak(case: Case) -> Case:
    if case.periods is None:
        return replace(case, outages=None)
    peak = case.periods.loc[[case.periods["load"].idxmax()]]
    tables = {name: getattr(case, name) for name in ("consumer_periods", "producer_periods")}
    tables = {name: t[t["period"].isin(peak["id"])] for name, t in tables.items() if t is not None}
    return replace(case, outages=None, periods=peak, **tables)


def _lost(district: District, built: Mask) -> tuple[float, float]:
    """The kW that are cut off, and those that the rest must shed."""
    loads, program = district.loads, district.program
    feed = np.ones(len(district.plants.in_service))
    while True:  # an exchanger that is cut off cannot feed its zone
        cut_off = Layout(district, built, feed).unserved
        in_service = district.plants.in_service & ~np.isin(np.arange(len(feed)), loads.outlet[cut_off])
        if (in_service == district.plants.in_service).all():
            break
        district = replace(district, plants=replace(district.plants, in_service=in_service))
    own = loads.heat * (loads.outlet < 0)
    left = own[loads.draws & ~cut_off].sum()
    peaks = district.consumers.peak[loads.consumer]
    # A failed arc that is still built would keep its two ends' pressures apart from the equations.
    size = np.where(district.links.open, district.choices.sizes_in(program.start), -1)
    operator = Operator(Options(), Parameters())

    def serves(share: float) -> bool:
        x = program.start.copy()
        x[peaks] *= share * ~cut_off
        shed = replace(district, loads=replace(loads, draws=loads.draws & ~cut_off, heat=share * loads.heat))
        design = operator.start(Layout(shed, size >= 0, feed), size, x)
        if design is None:
            return False
        # The failed arc's own rows no longer apply.
        unmet, point = np.setdiff1d(design.point.violated, district.choices.settled_rows), design.point
        slight = np.intersect1d(
            point.constraints[point.excess < SLIGHT], district.limits.relieved_by(Relief.pipe, Relief.route)
        )
        return not len(np.setdiff1d(unmet, slight) if share == 1 else unmet)

    low, high = (1.0, 1.0) if not left or serves(1.0) else (0.0, 1.0)
    for _ in range(HALVINGS if low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if serves(middle) else (low, middle)
    return float(own[cut_off].sum()), float(left * (1 - low))
