"""What a simulated design falls short of, in the words of the case."""

from collections.abc import Iterator

import numpy as np

from ...blocks.declarations import Relief
from ...engine.errors import listing
from ...engine.program import Floats, Ints, Mask, Program
from ...engine.rows import Rows
from ..evaluation.design import Design
from ..problem.district import District
from ..problem.limits import LimitRows
from .naming import name_elements, name_loads
from .reasons import bottlenecks
from .remedies import remedies

#: A message names at most this many existing pipes.
MOST_BOTTLENECKS = 5


def violations(design: Design) -> list[str]:
    """The network's limits first, then their causes and remedies, and then any other constraint."""
    program = design.district.program
    rows = _without_repeats(program, design.point.violated)
    value = np.zeros(program.row_count)
    value[rows] = Rows(program, rows).values(design.x)

    found = []
    for limit_rows in design.district.limits:
        over = np.isin(limit_rows.rows, rows)
        if over.any():
            found.append(_exceeded_limit(design, limit_rows, over, value))
            rows = np.setdiff1d(rows, limit_rows.rows)
    found += _pipes_to_blame(design)
    found += remedies(design)
    if not np.isfinite(design.point.objective):
        found.append("the objective is NaN or infinite")
    found += _other_rows(program, rows, value)
    return found


def unserved(district: District, loads: Mask) -> str:
    return f"no built pipe connects {name_loads(district, loads)} to a producer"


def _without_repeats(program: Program, rows: Ints) -> Ints:
    """Of a violated row and its restatement, only one is worth naming."""
    if not program.restated:
        return rows
    repeats = [pair.own_row for pair in program.restated if pair.row in rows]
    return np.setdiff1d(rows, repeats).astype(np.intp)


def _exceeded_limit(design: Design, limit_rows: LimitRows, over: Mask, value: Floats) -> str:
    """Where one limit does not hold, with the worst figure if the limit has a unit."""
    district = design.district
    limit = limit_rows.limit
    place = name_elements(district, limit_rows.kind, limit_rows.element[over], limit_rows.situation[over])
    if not limit.unit:
        return f"{limit.complaint} at {place}"

    upper = district.program.row_upper
    rows = limit_rows.rows[over]
    worst = rows[np.argmax(abs(value[rows]) / upper[rows])]
    unit = district.row_units(design.x)[worst]
    reached = unit * abs(value[worst])
    most = unit * upper[worst]
    figures = f"{reached:,.5g} {limit.unit} against {most:,.5g}{limit.complaint}"
    if limit.relief is Relief.route:
        figures += f". {_who_sets_the_head(design)}"
    preposition = "on" if limit_rows.kind == "arc" else "at"
    return f"{limit.name} is exceeded {preposition} {place}: {figures}"


def _who_sets_the_head(design: Design) -> str:
    """The consumer with the least pressure to spare, in the situation with the highest head."""
    district = design.district
    loads = district.loads
    x = design.x
    situation = district.plants.situation[x[district.plants.head].argmax()]
    drawing = design.layout.topology.drawing & (loads.situation == situation)
    needed = design.layout.rules.margins.needed_dp(x)[loads.point]
    spare = np.where(drawing, x[district.points.dp[loads.point]] - needed, np.inf)

    load = int(spare.argmin())
    name = district.name("consumer", loads.consumer[load])
    supply_c = x[district.points.supply[loads.point[load]]]
    return (
        f"Consumer {name} ({loads.peak_kw[load]:,.4g} kW) sets the head: its water "
        f"arrives at {supply_c:.1f} °C, and its substation needs {needed[load]:,.0f} kPa"
    )


def _pipes_to_blame(design: Design) -> Iterator[str]:
    kept = [entry for entry in bottlenecks(design).values() if not entry["replaced"]]
    if kept:
        pipes = [f"{entry['arc']} ({entry['existing_pipe']}: {entry['reason']})" for entry in kept]
        yield f"the bottleneck is the existing pipe on {listing(pipes, MOST_BOTTLENECKS)}"


def _other_rows(program: Program, rows: Ints, value: Floats) -> Iterator[str]:
    """Violated rows that are no limit of the network go by their Pyomo names."""
    undefined = rows[~np.isfinite(value[rows])]
    if len(undefined):
        yield f"NaN or infinity in {program.name_rows(undefined)}"
    unmet = np.setdiff1d(rows, undefined)
    if len(unmet):
        yield f"not met: {program.name_rows(unmet)}"
