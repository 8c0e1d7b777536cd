"""case.toml, read and written."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .errors import InputError, nearest, shown
from .settings import KEYS, Settings, check_settings, home, unknown_key
from .text import canonical, read_text

SETTINGS_FILE = "case.toml"
SECTIONS = tuple(dict.fromkeys(key.metadata["section"] for key in KEYS.values()))


def read_settings(path: Path, notes: list[str] | None = None) -> Settings:
    text = re.sub(r"\r\n?", "\n", read_text(path, notes))
    # Text copied from a web page brings no-break spaces, which TOML allows only inside a string.
    text = re.sub(r"(?m)^[^\"'\n]+", lambda before: before[0].replace("\xa0", " "), text)
    given: dict[str, object] = {}
    faults: list[tuple[str, str]] = []
    for section, written, value in _entries(_parsed(text, path.name), faults):
        key = canonical(written)
        if key not in KEYS:
            faults.append((key, unknown_key(written)))
        elif section in SECTIONS and section != KEYS[key].metadata["section"]:
            faults.append((key, f"{key} belongs {home(key)}"))
        elif key in given:
            faults.append((key, f"{key} is given twice"))
        else:
            given[key] = value
    values, wrong = check_settings(given)
    if faults := faults + wrong:
        lines = _lines_of_keys(text)
        faults.sort(key=lambda fault: lines.get(fault[0], 0))
        raise InputError(
            f"{path.name}, line {lines[key]}: {fault}" if key in lines else f"{path.name}: {fault}"
            for key, fault in faults
        )
    return Settings(**values)


def settings_toml(settings: Settings) -> str:
    """Every key, with the absent ones as comments, so that the user sees each assumption."""
    lines = []
    for section in SECTIONS:
        if section:
            lines += ["", f"[{section}]"]
        for name, key in KEYS.items():
            if key.metadata["section"] == section:
                value = getattr(settings, name)
                # JSON's scalars are TOML's, except that TOML forbids a bare DEL.
                literal = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
                lines.append(f"# {name} is not set" if value is None else f"{name} = {literal}")
    return "\n".join(lines) + "\n"


def _parsed(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        if not place:
            raise InputError(f"{name}: not valid TOML: {error}") from None
        line = text.split("\n")[int(place[1]) - 1].strip()
        raise InputError(
            f"{name}, line {place[1]}: {shown(line)} is not valid TOML: {str(error).split(' (at')[0]}. "
            'Write each key once, numbers with a decimal point, and text in "straight quotes"'
        ) from None


def _entries(document: dict[str, Any], faults: list[tuple[str, str]]) -> Iterator[tuple[str, str, object]]:
    """Section, key and value of each entry. Sections that make no sense go to `faults`."""
    for written, content in document.items():
        name = canonical(written)
        if not isinstance(content, dict):
            if name and name in SECTIONS:
                faults.append((name, f"{name} must be a section, written [{name}]"))
            else:
                yield "", written, content
            continue
        if name not in SECTIONS:
            homes = [KEYS[key].metadata["section"] for key in map(canonical, content) if key in KEYS]
            guess = nearest(name, SECTIONS) or next(filter(None, homes), None)
            known = ", ".join(f"[{section}]" for section in SECTIONS if section)
            hint = f"did you mean [{guess}]?" if guess else f"the sections are {known}"
            faults.append((name, f"unknown section [{written}]; {hint}"))
        yield from ((name, key, value) for key, value in content.items())


def _lines_of_keys(text: str) -> dict[str, int]:
    # tomllib keeps no positions.
    lines: dict[str, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if found := re.match(r"""[\s\["']*(?:\w+\.)?(\w[\w -]*)["']?\s*[=\]]""", line[:200]):
            lines.setdefault(canonical(found[1]), number)
    return lines
