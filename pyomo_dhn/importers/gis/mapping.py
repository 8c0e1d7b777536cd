"""Which attributes fill which columns of the case, and which unused ones look as if they should."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ...case import InputError
from ...case.errors import nearest, shown
from ...case.schema import ARCS, CONSUMERS, PRODUCERS, Column
from ...case.text import canonical

_OWN = ("id", "node", "from_node", "to_node", "length_m", "peak_kw", "kind")
COLUMNS = {
    role: {column.name: column for column in schema.columns if column.name not in _OWN}
    for role, schema in (("streets", ARCS), ("buildings", CONSUMERS), ("plants", PRODUCERS))
}
_HEIGHT = r"height(_m)?|elev\w*|altitude|ele|z|h(ö|oe)he"
#: Usual names of attributes, with the option that would use each and its value.
_LIKELY = {
    "streets": {
        r"dn|laid|existing\w*|diameter\w*|nennweite": ("existing_pipe_column", "{}"),
        "forbidden": ("forbid", "{}"),
        "required": ("require", "{}"),
    },
    "buildings": {
        _HEIGHT: ("height_column", "{}"),
        r"(return|rlt?|r(ü|ue)cklauf)(_\w*)?|t_return": ("map", "fixed_return_c={}"),
        r"(price|tariff|revenue)\w*": ("map", "revenue_per_kwh={}"),
        r"flh\w*|full_load\w*": ("full_load_hours_column", "{}"),
    },
    "plants": {
        _HEIGHT: ("height_column", "{}"),
        r"(capacity|power|leistung)\w*": ("capacity_column", "{}"),
        r"(supply|vlt?|vorlauf)(_\w*)?": ("supply_column", "{}"),
    },
}


@dataclass(frozen=True)
class Suggestion:
    """An option that would put an attribute to use."""

    role: str
    attribute: str
    option: str
    value: str

    @property
    def wording(self) -> str:
        text = f"--{self.option.replace('_', '-')} {self.value}"
        may_be_the_roof = self.role == "buildings" and self.option == "height_column"
        return f"{text}, if it is the ground's," if may_be_the_roof else text


def planned(entries: Iterable[str]) -> dict[str, dict[Column, str]]:
    """By layer, the attribute for each column that `--map` names."""
    found: dict[str, dict[Column, str]] = {role: {} for role in COLUMNS}
    for entry in entries:
        target, _, attribute = str(entry).partition("=")
        layer, _, name = canonical(target).rpartition(".")
        roles = [role for role in COLUMNS if name in COLUMNS[role] and layer in ("", role)]
        if not (roles and attribute.strip()):
            guess = nearest(name, (name for columns in COLUMNS.values() for name in columns), cutoff=0)
            raise InputError(
                f"--map {shown(entry)}: write a case's column and then your attribute, as in {guess}=ATTRIBUTE"
            )
        if len(roles) > 1:
            raise InputError(f"--map {shown(entry)}: write {' or '.join(f'{role}.{name}' for role in roles)}")
        found[roles[0]][COLUMNS[roles[0]][name]] = attribute.strip()
    return found


def unused(role: str, attributes: Iterable[str], used: Iterable[str | None]) -> list[Suggestion]:
    """One for each attribute that is probably meant for the design."""
    taken = {canonical(name) for name in used if name}
    likely = _LIKELY[role] | {name: ("map", f"{role}.{name}={{}}") for name in COLUMNS[role]}
    found = []
    for name in attributes:
        uses = [use for pattern, use in likely.items() if re.fullmatch(pattern, canonical(name))]
        if uses and canonical(name) not in taken:
            option, value = uses[0]
            found.append(Suggestion(role, name, option, value.format(name)))
    return found
