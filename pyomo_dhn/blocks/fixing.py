"""Fixes a network at the pipes and equipment of a result."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..case import InputError, Results
from ..engine.errors import listing
from .arc import ArcData, digging
from .consumer import ConsumerData
from .digs import INTERIM
from .equipment import equipment
from .heat_exchanger import HeatExchangerData
from .labels import label
from .producer import ProducerData
from .roster import Roster
from .storage import StorageData

#: A size that is fixed is so much larger than the design's, which has no room to spare.
SIZE_MARGIN = 1 + 1e-6
#: The variables of a plant that start from a design's values.
_STARTED = ("flow_m3_per_s", "supply_c")


def fix_pipes(network: Any, design: Results | None = None) -> None:
    """Fix every arc at the pipe that a result gives it, so that a solve optimizes the operation alone.

    The consumers keep that result's radiators and valves, whatever their loads. Its sites and tanks stay too.
    Without a result, each arc gets its `new_pipe` or its `existing_pipe`, or none.
    """
    network.last_loaded = []
    roster = network.roster(ArcData, active=None)
    arcs = dict(zip(map(label, roster), roster.like, strict=True))
    chosen = _existing_pipes(roster) if design is None else _designed_pipes(design)
    problems = _problems(network, arcs, chosen, from_design=design is not None)
    if problems:
        raise InputError(problems)
    _fix_arcs(network, roster, [chosen[name] for name in arcs])
    if design is not None:
        _fix_digs(network, network.roster(ArcData, active=None), design.arcs.set_index("id").loc[list(arcs)])
        _fix_consumers(network, design.consumers)
        _fix_equipment(network, design)
        _fix_plants(network, design)
        _start_as_designed(network, design)


def _existing_pipes(arcs: Roster) -> dict[str, str | None]:
    is_built = arcs.values(lambda arc: arc.built) > 0
    pipes = arcs.each(lambda arc: arc.new_pipe or arc.existing_pipe)
    pipes[~is_built] = None
    chosen = dict(zip(map(label, arcs), pipes, strict=True))
    if not any(chosen.values()):
        raise InputError(
            "arcs.csv: no arc has an existing_pipe, so a design is needed to take the pipes from"
        )
    return chosen


def _designed_pipes(design: Results) -> dict[str, str | None]:
    if "pipe" not in design.arcs:
        return {}
    rows = zip(design.arcs["id"], design.arcs["pipe"], strict=True)
    return {name: pipe if pd.notna(pipe) else None for name, pipe in rows}


def _problems(
    network: Any, arcs: dict[str, Any], chosen: dict[str, str | None], from_design: bool
) -> list[str]:
    """Why these pipes cannot be laid on these arcs."""
    problems = []
    if missing := [name for name in arcs if name not in chosen]:
        problems.append(f"the design's arcs.csv gives no pipe column or row for {listing(missing)}")
    for row, (name, pipe) in enumerate(chosen.items(), start=2):
        where = f"the design's arcs.csv, row {row}"
        if name not in arcs:
            if pipe is not None:
                problems.append(f"{where}: the case has no arc {name!r}")
        elif pipe is not None and pipe not in network.catalogue.names:
            problems.append(f"{where}: the catalogue has no pipe {pipe!r}")
        elif from_design:
            conflict = _conflict(arcs[name], pipe)
            if conflict:
                problems.append(f"{where}: arc {name!r} {conflict}")
    return problems


def _fix_arcs(network: Any, arcs: Roster, pipes: list[str | None]) -> None:
    catalogue = network.catalogue
    built = np.array([pipe is not None for pipe in pipes], bool)
    size = np.array([0 if pipe is None else catalogue.names.index(pipe) for pipe in pipes], int)
    diameter = np.where(built, catalogue.diameter[size], 0.0)
    is_kept = arcs.each(lambda arc: arc.existing_size, float) == size
    shares_its_bore = (catalogue.diameter == diameter[:, None]).sum(axis=1) > 1
    price = np.where(is_kept, 0.0, catalogue.price[size] + digging(arcs))
    arcs.write(_fix_arc, built.astype(int), diameter, shares_its_bore, built * catalogue.loss[size], price)


def _fix_arc(arc: Any, built: int, diameter: float, shares_its_bore: bool, loss: float, price: float) -> None:
    own_loss = arc.heat_loss_w_per_mk
    is_the_users = own_loss.fixed and (arc.pinned_loss is None or own_loss.value != arc.pinned_loss)
    pins_loss = shares_its_bore or not is_the_users
    arc.keep(was_candidate=arc.is_candidate, pinned_m=diameter, pinned_loss=loss)
    arc.cost_per_m.unfix()
    if shares_its_bore:  # then the diameter alone does not say which pipe is laid
        arc.cost_per_m.fix(price)
    if pins_loss:
        own_loss.fix(loss, skip_validation=True)
    arc.built.fix(built, skip_validation=True)
    arc.inner_diameter_m.fix(diameter, skip_validation=True)


def _fix_digs(network: Any, arcs: Roster, designed: pd.DataFrame) -> None:
    """The years of the pipes, and the interim ones."""
    if not network.is_timed or "build_year" not in designed:
        return
    digs = designed.reindex(columns=["build_year", "interim_year", "interim_pipe"])
    first = network.stage_years[0]
    year = digs["build_year"].astype(float).fillna(first).to_numpy()
    arcs.write(lambda arc, own: arc.build_year.fix(own, skip_validation=True), year)
    if digs["interim_pipe"].isna().all() or not len(network.early_stage):
        return
    catalogue = network.catalogue
    size = pd.Index(catalogue.names).get_indexer(digs["interim_pipe"])
    if len(unknown := digs["interim_pipe"][size < 0].dropna()):
        raise InputError(f"the design's arcs.csv: the catalogue has no interim_pipe {unknown.iloc[0]!r}")
    is_laid_anew = digs["interim_year"].notna().to_numpy()
    values = (
        np.where(size < 0, 0.0, catalogue.diameter[size]),
        np.where(is_laid_anew, catalogue.price[size] + digging(arcs), 0.0),
        np.where(size < 0, 0.0, catalogue.loss[size]),
        digs["interim_year"].astype(float).fillna(first).to_numpy(),
    )
    arcs.write(_fix_interim, *values)


def _fix_interim(arc: Any, *values: float) -> None:
    for name, value in zip((*INTERIM, "interim_year"), values, strict=True):
        arc.component(name).fix(value, skip_validation=True)


def fix_capacities(network: Any, design: Results) -> None:
    """Each plant has the size that a result gives it, from the same stage on."""
    designed = design.producers.set_index("id").reindex(columns=["installed_kw", "build_year"])
    by_stage = pd.DataFrame(
        design.tables.get("producers_by_stage"), columns=["id", "from_year", "installed_kw"]
    )
    sizes = by_stage.set_index(["id", "from_year"])["installed_kw"].to_dict()
    for plant in network.elements(ProducerData):
        own = designed.reindex([label(plant)]).iloc[0]
        if plant.component("installed_kw") is not None and pd.notna(own["installed_kw"]):
            plant.installed_kw.fix(SIZE_MARGIN * own["installed_kw"])
        for year, size in (plant.component("earlier_kw") or {}).items():
            if (label(plant), year) in sizes:
                size.fix(SIZE_MARGIN * sizes[label(plant), year])
        for year, built in (plant.component("built_by") or {}).items():
            if pd.notna(own["build_year"]):
                built.fix(int(own["build_year"] <= year))


def _fix_consumers(network: Any, designed: pd.DataFrame) -> None:
    """Each substation keeps the load that it was sized for, and each optional consumer the design's choice."""
    consumers = network.roster(ConsumerData)
    designed = designed.set_index("id").reindex(
        index=list(map(label, consumers)), columns=["substation_kw", "peak_kw", "connected"]
    )
    sized_kw = designed["substation_kw"].fillna(designed["peak_kw"]).fillna(0.0).to_numpy(float)
    is_stated = designed["connected"].notna().to_numpy()
    consumers.write(_fix_consumer, sized_kw, is_stated, designed["connected"].fillna(0).to_numpy(int))


def _fix_consumer(consumer: Any, sized_kw: float, is_stated: bool, connected: int) -> None:
    consumer.keep(substation_kw=sized_kw or None)
    if consumer.component("connected") is not None and is_stated:
        consumer.connected.fix(connected, skip_validation=True)


def _fix_equipment(network: Any, design: Results) -> None:
    """Whatever is optional is installed as in the design."""
    for table, elements in equipment(network).items():
        if "installed" not in design.tables.get(table, ()):
            continue
        installed = design.tables[table].set_index("id")["installed"]
        for element in elements:
            if element.installed.is_variable_type() and label(element) in installed:
                element.installed.fix(int(installed[label(element)]))


def _fix_plants(network: Any, design: Results) -> None:
    """The sites that were chosen, and the volumes of the tanks."""
    built = design.producers.set_index("id").reindex(columns=["built"])["built"].dropna()
    for plant in network.elements(ProducerData):
        if plant.component("built") is not None and label(plant) in built:
            plant.built.fix(int(built[label(plant)]))
    tanks = design.tables.get("storages", pd.DataFrame(columns=["id", "volume_m3"])).set_index("id")
    for tank in network.elements(StorageData):
        if label(tank) in tanks.index:
            tank.volume_m3.fix(float(tanks["volume_m3"][label(tank)]), skip_validation=True)


def _conflict(arc: Any, pipe: str | None) -> str | None:
    if arc.laying == "forbidden":
        return None if pipe is None else "has a pipe, but the case forbids it"
    if arc.new_pipe not in (None, pipe):
        return f"does not have {arc.new_pipe}, which is the case's new_pipe"
    if arc.locked and pipe != arc.existing_pipe:
        return f"does not keep {arc.existing_pipe}, which the case locks"
    return "has no pipe, but the case requires one" if arc.laying == "required" and pipe is None else None


@contextmanager
def operated_as_designed(network: Any, design: Results) -> Iterator[None]:
    """Meanwhile, the plants have the design's temperatures and flows as their values."""
    plants = [*network.elements(ProducerData), *(e.secondary for e in network.elements(HeatExchangerData))]
    variables = [each for plant in plants for name in _STARTED for each in plant.component(name).values()]
    before = [variable.value for variable in variables]
    _start_as_designed(network, design)
    try:
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)


def _start_as_designed(network: Any, design: Results) -> None:
    """The design's temperatures and its split between plants, in each period that it has, else at its peak."""
    plant_rows = _rows_by_period(design.producers, design.tables.get("producers_by_period"))
    for plant in network.elements(ProducerData):
        _start_plant(plant, label(plant), plant_rows, prefix="")
    exchanger_rows = _rows_by_period(
        design.tables.get("heat_exchangers"), design.tables.get("heat_exchangers_by_period")
    )
    for exchanger in network.elements(HeatExchangerData):
        _start_plant(exchanger.secondary, label(exchanger), exchanger_rows, prefix="secondary_")


def _rows_by_period(*tables: pd.DataFrame | None) -> dict[tuple[str, str | None], dict[str, Any]]:
    """By id and period. The rows of a table at the peak have the period None."""
    rows: dict[tuple[str, str | None], dict[str, Any]] = {}
    for table in tables:
        if table is not None:
            rows |= {(row["id"], row.get("period")): row for row in table.to_dict("records")}
    return rows


def _start_plant(
    plant: Any, id_: str, rows: dict[tuple[str, str | None], dict[str, Any]], prefix: str
) -> None:
    at_peak = rows.get((id_, None), {})
    for name in _STARTED:
        for period, variable in plant.component(name).items():
            given = rows.get((id_, plant.network.label_of(period)), at_peak).get(prefix + name)
            if not variable.fixed and isinstance(given, float) and given >= 0:
                variable.set_value(given, skip_validation=True)
