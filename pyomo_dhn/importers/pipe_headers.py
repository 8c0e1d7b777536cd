"""What the headers of a pipe catalogue mean, and in which units."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from ..case import InputError, Table
from ..case.errors import shown
from ..case.text import canonical

# A factor of NaN marks a diameter without a unit, which its size then decides.
_LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "inch": 0.0254}
_DIAMETER = _LENGTH | {"": float("nan")}
_MONEY = {
    f"{currency}{length}": factor
    for currency in ("", "€", "eur", "euro", "$", "usd", "£", "gbp", "chf", "dkk", "sek", "nok", "pln")
    for length, factor in (("", 1.0), ("/m", 1.0), ("perm", 1.0), ("/km", 1e-3), ("/ft", 1 / 0.3048))
}
_CELSIUS = dict.fromkeys(["", "°C", "Celsius", "degC"], 1.0)
_PLAIN = {"": 1.0}

#: For each quantity, its names in order of preference, and the factor from each unit to ours.
_QUANTITIES: dict[str, tuple[tuple[str, ...], dict[str, float]]] = {
    "name": (("name", "std_type", "label_3", "label", "type", "code"), _PLAIN),
    "dn": (("DN", "DN number", "nominal width", "nominal diameter", "nominal size"), {"": 1.0, "mm": 1.0}),
    "inner": (
        (
            "inner diameter",
            "internal diameter",
            "inside diameter",
            "inner",
            "d int",
            "d inner",
            "d in",
            "di",
            "diameter",
        ),
        _DIAMETER,
    ),
    "casing": (("casing diameter", "jacket diameter", "casing", "jacket"), _DIAMETER),
    "cost": (("cost", "costs", "price", "fix_costs"), _MONEY),
    "u": (("heat loss", "U-value", "U", "heat_transfer_coeff"), {"W/mK": 1.0, "W/Km": 1.0, "kW/mK": 1e3}),
    "loss": (("loss", "heat loss", "losses"), {"W/m": 1.0, "kW/m": 1e3}),
    "supply": (("T_forward", "T_supply", "supply", "supply temperature"), _CELSIUS),
    "return": (("T_return", "return", "return temperature"), _CELSIUS),
    "level": (("temperature level", "mean temperature"), _CELSIUS),
    "ground": (("T_ground", "ground temperature"), _CELSIUS),
    "roughness": (("roughness", "k"), {"mm": 1.0, "m": 1e3}),
    "velocity": (("max velocity", "maximum velocity", "v max", "velocity limit"), {"": 1.0, "m/s": 1.0}),
    "gradient": (
        ("max gradient", "max pressure loss", "R max"),
        {"Pa/m": 1.0, "kPa/m": 1e3, "bar/km": 100.0},
    ),
    "hottest": (("max supply", "max temperature", "T max"), _CELSIUS),
    "rating": (("max pressure", "pressure rating", "p max"), {"kPa": 1.0, "bar": 100.0, "MPa": 1e3}),
    "twin_spacing": (("twin spacing",), _LENGTH),
    "use": (("use",), _PLAIN),
    "sector": (("sector",), _PLAIN),
    "active": (("active",), _PLAIN),
    # DHNx gives cost and loss as straight lines in the capacity, in kW.
    "capacity": (("cap_max",), _PLAIN),
    "cost_per_kw": (("capex_pipes",), _PLAIN),
    "fixed_loss": (("l_factor_fix",), {"": 1e3}),
    "loss_per_kw": (("l_factor",), {"": 1e3}),
}
TEXTS = ("name", "use", "sector", "active")


@dataclass(frozen=True)
class Header:
    column: str
    factor: float


def _letters(text: str) -> str:
    """`U-value [W/(m·K)]` and `u_value_w_per_mk` come out the same."""
    words = re.findall(r"[a-z0-9€$£]+", unicodedata.normalize("NFKC", text).casefold())
    return "".join(word for word in words if word not in ("per", "pro"))


_MEANINGS = {
    _letters(f"{name} {unit}"): (quantity, rank, factor)
    for quantity, (names, units) in _QUANTITIES.items()
    for rank, name in enumerate(names)
    for unit, factor in units.items()
}


def _spellings(name: str, unit: str) -> list[str]:
    if not unit:
        return [name]
    return [f"{name} [{unit}]", f"{name} ({unit})", canonical(f"{name} {unit.replace('/', ' per ')}")]


#: By these the header is found below a title.
EXPECTED = [
    spelling
    for names, units in _QUANTITIES.values()
    for name in names
    for unit in units
    for spelling in _spellings(name, unit)
]


def recognise(table: Table) -> dict[str, Header]:
    """The column that holds each quantity. Columns of no known meaning are left out."""
    where = f"{table.name}, row {table.header_line}"
    candidates: dict[str, list[tuple[int, str, float]]] = {}
    for column, cells in table.columns.items():
        if any(cells) and (meaning := _MEANINGS.get(_letters(column))):
            candidates.setdefault(meaning[0], []).append((meaning[1], column, meaning[2]))
    found = {}
    faults = []
    for quantity, columns in candidates.items():
        (rank, column, factor), *others = sorted(columns)
        if others and (others[0][0] == rank or quantity == "cost"):
            faults.append(f"{where}: {shown(column)} and {shown(others[0][1])} say the same; keep one")
        found[quantity] = Header(column, factor)

    # Passing over a known quantity in an unknown unit would put a default in place of the user's data.
    has_loss = bool(found.keys() & {"u", "loss"})
    for column, cells in table.columns.items():
        stem = _letters(re.split(r"[\[(]", column)[0])
        for quantity in ("inner", "casing", "cost", *(() if has_loss else ("u", "loss"))):
            names, units = _QUANTITIES[quantity]
            if quantity not in found and any(cells) and stem in map(_letters, names):
                known = ", ".join(f"[{unit}]" for unit in [u for u in units if u][:4])
                faults.append(f"{where}: the unit of {shown(column)} is not known; write one of {known}")
                break
    if faults:
        raise InputError(faults)
    return found
