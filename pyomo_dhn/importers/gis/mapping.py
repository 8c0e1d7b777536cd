"""Which attributes fill which columns of the case, and which unused ones look as if they should."""

from __future__ import annotations

import re
from collections.abc import Iterable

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
#: Usual names of attributes, and the flag that would use each.
_LIKELY = {
    "streets": {
        r"dn|laid|existing\w*|diameter\w*|nennweite": "--existing-pipe-column {}",
        "forbidden": "--forbid {}",
        "required": "--require {}",
    },
    "buildings": {
        _HEIGHT: "--height-column {}, if it is the ground's,",
        r"(return|rlt?|r(ü|ue)cklauf)(_\w*)?|t_return": "--map fixed_return_c={}",
        r"(price|tariff|revenue)\w*": "--map revenue_per_kwh={}",
        r"flh\w*|full_load\w*": "--full-load-hours-column {}",
    },
    "plants": {
        _HEIGHT: "--height-column {}",
        r"(capacity|power|leistung)\w*": "--capacity-column {}",
        r"(supply|vlt?|vorlauf)(_\w*)?": "--supply-column {}",
    },
}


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


def unused(role: str, attributes: Iterable[str], used: Iterable[str | None]) -> list[str]:
    """A hint for each attribute that is probably meant for the design."""
    taken, hints = {canonical(name) for name in used if name}, []
    likely = _LIKELY[role] | {name: f"--map {role}.{name}={{}}" for name in COLUMNS[role]}
    for name in attributes:
        flag = next(
            (flag for pattern, flag in likely.items() if re.fullmatch(pattern, canonical(name))), None
        )
        if flag and canonical(name) not in taken:
            hints.append(
                f"the attribute {shown(name)} has no effect on the design; {flag.format(name)} would use it."
            )
    return hints
