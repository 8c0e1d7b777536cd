"""A case from a planner's layers of streets, buildings and plants."""

from __future__ import annotations

from typing import Any

from ...case import Case, read_case
from ...extras import optional
from ..year import with_year
from .like import with_tables_of
from .options import Options

__all__ = ["import_gis"]


def import_gis(
    streets: Any,
    buildings: Any,
    plants: Any,
    *,
    load_column: str,
    supply_c: float | None = None,
    pipes: Any = None,
    **options: Any,
) -> Case:
    """Join three layers, each a path or a GeoDataFrame, into a network of candidate trenches.

    `options` are the flags of `pyomo-dhn import gis` with underscores, such as `load_unit="MWh"`.
    `pipes` is a catalogue as `Case` takes it. The case's `notes` say what was repaired and which
    buildings could not be connected.
    """
    chosen = Options(load_column=load_column, supply_c=supply_c, **options)
    for module in ("geopandas", "pyogrio", "shapely"):
        optional(module, '"pyomo_dhn[gis]"')
    # Only now, because the modules beneath import those libraries at their top.
    from .assemble import assemble

    earlier = chosen.like if isinstance(chosen.like, Case | None) else read_case(chosen.like)
    if earlier is not None and pipes is None:
        pipes = earlier.as_written.pipes
    case = assemble(streets, buildings, plants, chosen, pipes, earlier)
    if earlier is not None:
        case = with_tables_of(earlier, case, chosen)
    if not chosen.makes_a_year:
        return case
    return with_year(
        case,
        chosen.weather,
        chosen.days,
        chosen.step_h,
        loads=chosen.hourly_loads,
        load_unit=chosen.hourly_load_unit,
        prices=chosen.prices,
        profiles=chosen.profiles,
        keep_peaks=not chosen.peaks_follow_profiles,
    )
