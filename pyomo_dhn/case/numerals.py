"""Numbers as people write them: with a decimal point or comma, and perhaps thousands separators."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from .errors import shown

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)"
        rf"(\d*|[1-9]\d{{0,2}}(?P<group>[{other} '])(\d{{2,3}}(?P=group))*\d{{3}})"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\xa0": " ", "\u2009": " ", "\u202f": " "})


class Exact(str):
    """The text of a cell that was stored as a number, so that its point is a decimal point for certain."""


def decimal_mark(cells: Iterable[str], presumed: str | None = None) -> str | None:
    """The decimal mark that the cells prove, `presumed` if they prove none, and None if they prove both."""
    marks: set[str] = set()
    for cell in cells:
        if ("," in cell or ("." in cell and "." not in marks)) and not isinstance(cell, Exact):
            text = cell.translate(_TYPOGRAPHY)
            fits = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
            if len(fits) == 1:
                marks.update(fits)
    if not marks:
        return presumed
    return marks.pop() if len(marks) == 1 else None


def parse_number(text: str, decimal: str | None = None) -> float:
    """The finite number that `text` spells, or a ValueError that says why there is none.

    `decimal` is the file's decimal mark, if known. It only decides cases like `1.234` and `1,234`.
    """
    if isinstance(text, Exact) or (decimal == "." and _PLAIN.fullmatch(text)):
        number = float(text)
    else:
        number = _spelled(text.strip().translate(_TYPOGRAPHY), decimal)
    if not math.isfinite(number):
        raise ValueError(f"{shown(text)} is not a finite number")
    return number


def _spelled(text: str, decimal: str | None) -> float:
    if either := _EITHER.fullmatch(text):
        whole = text.replace(either[1], "")
        if decimal is None:
            raise ValueError(
                f"{shown(text)} is ambiguous: {either[1]!r} may mark decimals or thousands. "
                f"Write {text}0 for the one or {whole} for the other"
            )
        return float(text.replace(",", ".") if either[1] == decimal else whole)
    for mark, spelling in _SPELLINGS.items():
        if found := spelling.fullmatch(text):
            digits = text.replace(found["group"], "") if found["group"] else text
            return float(digits.replace(mark, "."))
    finite = "finite " if text.lstrip("+-").casefold() in ("nan", "inf", "infinity") else ""
    raise ValueError(f"{shown(text)} is not a {finite}number")
