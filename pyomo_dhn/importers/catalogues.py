"""Pipe catalogues as other tools and manufacturers list them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..case import InputError, Settings, Table, read_table
from ..case.checks import check_case
from ..case.errors import collecting, shown
from ..case.pipes import built_in, pipe_frame
from ..case.schema import PIPES
from ..case.text import canonical
from .cells import flags, number_cells, only, whole
from .pipe_headers import EXPECTED, TEXTS, Header, recognise
from .topotherm_config import read_config

Basis = Literal["trench", "pipe"]
Numbers = dict[str, np.ndarray]
NOMINAL = re.compile(r"DN[\s_-]*(\d+)", re.IGNORECASE)


def read_pipes(
    path: str | os.PathLike[str],
    *,
    costs: Sequence[float] | None = None,
    diameters_mm: Sequence[float] | Literal["nominal"] | None = None,
    cost_per: Basis | None = None,
    loss_per: Basis | None = None,
    loss_at_c: Sequence[float] | None = None,
    match: str | None = None,
    notes: list[str] | None = None,
) -> pd.DataFrame:
    """A catalogue in the columns of pipes.csv, from a table, topotherm's config.yaml, or a built-in name.

    costs: a, b and optionally c of a + b·d + c·d² a metre, for an inner diameter of d metres.
    diameters_mm: one inner diameter for each size, or "nominal" to take the DN number for it.
    cost_per, loss_per: what the figures are for. Costs and losses in W/m are otherwise taken to be for
        the trench, and U-values for one pipe.
    loss_at_c: the supply and return temperatures at which losses in W/m hold.
    match: keep only the sizes whose name contains this text.
    notes: a list to which every assumption is added.
    """
    path = Path(path)
    notes = [] if notes is None else notes
    for keyword, basis in ("cost_per", cost_per), ("loss_per", loss_per):
        if basis not in (None, "trench", "pipe"):
            raise InputError(f"{keyword} must be 'trench' or 'pipe', not {shown(basis)}")
    table = _read(path)
    notes += table.notes
    headers = recognise(table)
    table = _chosen(table, headers, match, notes)
    numeric = {quantity: header for quantity, header in headers.items() if quantity not in TEXTS}
    sizes = numeric.pop("dn", None)  # may well be written "DN 25"
    read = table.numbers(*(header.column for header in numeric.values()))
    numbers = {
        quantity: read[header.column] * _factor(table, header, read[header.column], notes)
        for quantity, header in numeric.items()
    }
    names = _names(table, headers)

    problems: list[str] = []
    inner = np.ones(len(table))
    with collecting(problems):
        inner = _diameters(
            table, numbers, whole(table.columns[sizes.column]) if sizes else names, diameters_mm, notes
        )
    with collecting(problems):
        cost = _costs(table, numbers, inner, costs, cost_per, notes)
    with collecting(problems):
        u_value = _u_values(table, numbers, loss_per, loss_at_c, notes)
    if problems:
        raise InputError(problems)

    figures = {"inner_diameter_m": inner, "cost_per_m": cost, "heat_loss_w_per_mk": u_value}
    figures |= {"casing_diameter_m": numbers.get("casing"), "roughness_mm": numbers.get("roughness")}
    limits = {
        "max_velocity_m_per_s": "velocity",
        "max_gradient_pa_per_m": "gradient",
        "max_supply_c": "hottest",
        "max_pressure_kpa": "rating",
        "twin_spacing_m": "twin_spacing",
    }
    figures |= {name: numbers.get(quantity) for name, quantity in limits.items()}
    columns = {"name": names or [f"{1e3 * d:g} mm" for d in inner]}
    columns |= {name: number_cells(values) for name, values in figures.items() if values is not None}
    columns |= {"use": table.columns[headers["use"].column]} if "use" in headers else {}
    if "twin_spacing" in headers:  # other catalogues have an outer diameter too, which means nothing here
        outer = next(
            (name for name in table.columns if canonical(name) == "outer_diameter_m"), "outer_diameter_m"
        )
        columns["outer_diameter_m"] = number_cells(table.numbers(outer)[outer])
    used = {header.column for quantity, header in headers.items() if quantity not in ("dn", "capacity")}
    columns |= {
        name: cells
        for name, cells in table.columns.items()
        if name not in used and any(cells) and canonical(name) not in [*columns, *PIPES.names]
    }
    frames, found = check_case({"pipes": Table(table.name, columns, table.lines)}, None, [])
    notes += found
    return frames["pipes"]


def _read(path: Path) -> Table:
    if not path.exists() and (named := built_in(str(path))):
        columns = pipe_frame(named).dropna(axis=1, how="all").fillna("").astype(str).to_dict("list")
        note = f"The costs of the built-in catalogue {path} are only indicative: put your own in pipes.csv."
        return Table(str(path), columns, list(range(1, len(named) + 1)), notes=(note,))
    if path.suffix.casefold() not in (".yaml", ".yml"):
        return read_table(path, EXPECTED)
    if (table := read_config(path).pipe_table()) is None:
        raise InputError(f"{path.name}: no pipe sizes are listed under piping.diameters")
    return table


def _names(table: Table, headers: dict[str, Header]) -> list[str]:
    if "name" in headers:
        return table.columns[headers["name"].column]
    sizes = whole(table.columns[headers["dn"].column]) if "dn" in headers else []
    return [f"DN{size}" if size[:1].isdigit() else size for size in sizes]


def _chosen(table: Table, headers: dict[str, Header], match: str | None, notes: list[str]) -> Table:
    def keep(rows: list[bool], which: str) -> Table:
        if not any(rows):
            raise InputError(f"{table.name}: no pipe is listed {which}")
        if not all(rows):
            notes.append(f"{table.name}: kept the {sum(rows)} of {len(rows)} pipes listed {which}.")
        return only(table, rows)

    table = keep([True] * len(table), "below the header")
    if "sector" in headers:
        sectors = table.columns[headers["sector"].column]
        table = keep([bool(re.search("heat|all|^$", s.casefold())) for s in sectors], "for heating")
    if "active" in headers:
        table = keep(flags(table, headers["active"].column, True), "as active")
    if match is not None:
        named = [match.casefold() in name.casefold() for name in _names(table, headers)]
        table = keep(named, f"with {shown(match)} in the name")
    return table


def _factor(table: Table, header: Header, values: np.ndarray, notes: list[str]) -> float:
    if not np.isnan(header.factor):
        return header.factor
    # No heating pipe is under 10 mm or over 1.5 m across, and 2 or 4 may be inches.
    given = values[~np.isnan(values)]
    for unit, factor, fits in ("metres", 1.0, given < 1.5), ("millimetres", 1e-3, given >= 10):
        if fits.all():
            notes.append(f"{table.name}: {shown(header.column)} has no unit, and is taken as {unit}.")
            return factor
    raise InputError(
        f"{table.name}, row {table.header_line}: add [m] or [mm] to the header {shown(header.column)}"
    )


def _given(values: Any, counts: Sequence[int], wanted: str) -> np.ndarray:
    try:
        found = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(wanted) from None
    if found.ndim != 1 or len(found) not in counts or not np.isfinite(found).all():
        raise InputError(wanted)
    return found


def _diameters(table: Table, numbers: Numbers, sizes: list[str], given: Any, notes: list[str]) -> np.ndarray:
    how = f"--pipe-diameters (diameters_mm= in Python): {len(table)} values in mm, or 'nominal' for the DN numbers"
    if given is None:
        if "inner" in numbers:
            return numbers["inner"]
        raise InputError(
            f"{table.name}: no inner diameters. Add a column 'Inner diameter [mm]', or give {how}"
        )
    if not (isinstance(given, str) and given == "nominal"):
        return _given(given, [len(table)], f"{table.name}: give {how}") / 1e3
    found = [NOMINAL.search(f"DN{size}" if size.isdecimal() else size) for size in sizes or [""] * len(table)]
    if not all(found):
        raise InputError(
            f"{table.where(row)}: no DN number to take the diameter from"
            for row, dn in enumerate(found)
            if not dn
        )
    notes.append(f"{table.name}: each size's DN number is taken as its inner diameter in millimetres.")
    return np.array([float(dn[1]) / 1e3 for dn in found if dn])


def _at_capacity(table: Table, numbers: Numbers, fixed: str, slope: str) -> np.ndarray:
    """One of DHNx's straight lines, at the size's largest capacity."""
    rate = np.nan_to_num(numbers.get(slope, np.zeros(len(table))))
    capacity = numbers.get("capacity", np.full(len(table), np.nan))
    if rows := np.flatnonzero((rate != 0) & np.isnan(capacity)).tolist():
        raise InputError(f"{table.where(row)}: a figure per kW needs the size's cap_max" for row in rows)
    return numbers.get(fixed, 0) + rate * np.nan_to_num(capacity)


def _costs(
    table: Table, numbers: Numbers, inner: np.ndarray, given: Any, per: Basis | None, notes: list[str]
) -> np.ndarray:
    how = (
        "--pipe-costs A B [C] (costs= in Python) for A + B*d + C*d^2 a metre at an inner diameter of d metres; "
        "the built-in catalogue has 550 4500 3500"
    )
    if given is not None:
        terms = _given(given, [2, 3], f"{table.name}: give {how}")
        cost = np.polynomial.polynomial.polyval(inner, terms)
        curve = " + ".join(f"{term:g}{power}" for term, power in zip(terms, ("", "*d", "*d^2"), strict=False))
        notes.append(f"{table.name}: a metre costs {curve}, for an inner diameter of d metres.")
    elif numbers.keys() & {"cost", "cost_per_kw"}:
        cost = _at_capacity(table, numbers, "cost", "cost_per_kw")
    else:
        raise InputError(f"{table.name}: no costs. Add a column 'Cost [EUR/m]', or give {how}")
    if per == "pipe":
        notes.append(f"{table.name}: costs are for one pipe, and are doubled for the trench.")
        return 2 * cost
    if per is None and not {"cost_per_m", "inner_diameter_m"} <= table.columns.keys():
        notes.append(
            f"{table.name}: costs are taken as per metre of trench, with both pipes. "
            "If they are for one pipe, give --pipe-cost-per pipe (cost_per='pipe' in Python)."
        )
    return cost


def _u_values(
    table: Table, numbers: Numbers, per: Basis | None, at_c: Any, notes: list[str]
) -> np.ndarray | None:
    if "u" in numbers:
        if per is None and "heat_loss_w_per_mk" not in table.columns:
            notes.append(
                f"{table.name}: U-values are taken as for one pipe. "
                "If they are for the pair, give --pipe-loss-per trench (loss_per='trench' in Python)."
            )
        if (missing := np.isnan(numbers["u"]).sum()) > 0:
            notes.append(
                f"{table.name}: sizes without a U-value ({missing}) take theirs from the insulation."
            )
        return numbers["u"] / (2 if per == "trench" else 1)
    if "loss" in numbers:
        loss = numbers["loss"]
    elif numbers.keys() & {"fixed_loss", "loss_per_kw"}:
        loss = _at_capacity(table, numbers, "fixed_loss", "loss_per_kw")
    else:
        notes.append(
            f"{table.name}: no U-values in W/mK, so heat loss follows from the insulation in case.toml."
        )
        return None

    how = "--pipe-loss-at SUPPLY RETURN (loss_at_c= in Python)"
    if at_c is not None:
        mean = np.full(len(table), _given(at_c, [2], f"{table.name}: give two temperatures as {how}").mean())
    elif {"supply", "return"} <= numbers.keys():
        mean = (numbers["supply"] + numbers["return"]) / 2
    elif "level" in numbers:
        mean = numbers["level"]
    else:
        raise InputError(f"{table.name}: the losses come without the temperatures they hold at; give {how}")
    ground = numbers.get("ground", np.full(len(table), Settings().ambient_c))
    if rows := np.flatnonzero(~np.isnan(loss) & ~(mean > ground)).tolist():
        raise InputError(
            f"{table.where(row)}: the loss needs water temperatures above the ground's" for row in rows
        )
    hint = " If they are for one pipe, give --pipe-loss-per pipe (loss_per='pipe' in Python)." * (per is None)
    notes.append(
        f"{table.name}: losses are taken as for {'one pipe' if per == 'pipe' else 'both pipes'}, with water at "
        f"a mean of {np.nanmean(mean):g} °C in ground at {np.nanmean(ground):g} °C, and become U-values.{hint}"
    )
    return loss / np.where(mean > ground, mean - ground, np.nan) / (1 if per == "pipe" else 2)
