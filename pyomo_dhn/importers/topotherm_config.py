"""topotherm's config.yaml: its numbers and its list of pipes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..case import InputError, Table
from ..case.errors import shown
from ..case.text import read_text
from ..extras import optional

EXTRA = '"pyomo_dhn[topotherm]"'
# Older files hold one list for each property, and there `outer_diameter` is the casing's.
_LISTS = {"diameter": "inner", "outer_diameter": "jacket", "cost": "cost"}


@dataclass(frozen=True)
class Config:
    name: str
    sections: dict[str, Any]

    def get(self, key: str) -> Any:
        """The value of `section.key`, or None."""
        section, _, name = key.partition(".")
        values = self.sections.get(section) or {}
        if not isinstance(values, dict):
            raise InputError(f"{self.name}: {section} must hold keys and values, not {shown(values)}")
        return values.get(name, values.get(name + "_"))

    def numbers(self, key: str) -> list[float]:
        """All the numbers under a key, however they are nested."""
        pending = [self.get(key)]
        found = list[float]()
        for seen, value in enumerate(pending):
            if seen > 1_000_000:  # YAML's aliases can make a list contain itself
                raise InputError(f"{self.name}: {key} holds too many values")
            if isinstance(value, list):
                pending += value
            elif value is not None:
                # YAML 1.1 reads `1e-4` as text.
                try:
                    found.append(float(str(value)))
                except ValueError:
                    raise InputError(f"{self.name}: {key} must be a number, not {shown(value)}") from None
        if any(map(math.isnan, found)):
            raise InputError(f"{self.name}: {key} must be a number, not NaN")
        return found

    def number(self, key: str) -> float | None:
        found = self.numbers(key)
        if len(found) > 1:
            raise InputError(f"{self.name}: {key} must be one number, not {len(found)}")
        return found[0] if found else None

    def pipe_table(self) -> Table | None:
        """The pipe sizes, if any are listed. A row's number is its place in the list."""
        sizes = self.get("piping.diameters")
        if sizes is None:
            lists = {ours: found for key, ours in _LISTS.items() if (found := self.numbers(f"piping.{key}"))}
            if len(set(map(len, lists.values()))) > 1:
                raise InputError(f"{self.name}: the lists {', '.join(_LISTS)} of piping differ in length")
            sizes = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        if not isinstance(sizes, list) or not all(isinstance(size, dict) for size in sizes):
            raise InputError(f"{self.name}: piping.diameters must list sizes with dn, inner, jacket and cost")
        if not sizes:
            return None
        columns = {
            f"{key}_m" if key in ("inner", "outer", "jacket") else str(key): [
                "" if size.get(key) is None else str(size[key]) for size in sizes
            ]
            for key in dict.fromkeys(key for size in sizes for key in size)
        }
        return Table(f"{self.name}, piping", columns, list(range(1, len(sizes) + 1)))


def read_config(path: Path) -> Config:
    yaml = optional("yaml", EXTRA)
    text = read_text(path)
    try:
        sections = yaml.safe_load(text)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path.name}, line {mark.line + 1}" if mark else path.name
        raise InputError(f"{where}: not valid YAML: {getattr(error, 'problem', error)}") from None
    if not isinstance(sections, dict):
        raise InputError(f"{path.name}: sections such as `piping:` and `temperatures:` are needed")
    return Config(path.name, sections)
