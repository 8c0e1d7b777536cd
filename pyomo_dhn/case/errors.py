"""The one exception for bad input, and help with wording it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

MAX_LISTED = 20


class InputError(ValueError):
    """Input that the user has to correct. `problems` holds every fault; the message lists the first."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = (problems,) if isinstance(problems, str) else tuple(problems)
        count = len(self.problems)
        lines = list(self.problems[:MAX_LISTED])
        if count > MAX_LISTED:
            lines.append(f"... and {count - MAX_LISTED:,} more")
        if count > 1:
            lines.insert(0, f"{count:,} problems in the input:")
        super().__init__("\n  ".join(lines))


@contextmanager
def collecting(problems: list[str]) -> Iterator[None]:
    """Add the block's InputError to `problems` and carry on, so that the user sees all faults at once."""
    try:
        yield
    except InputError as error:
        problems.extend(error.problems)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `word` most likely stands for."""
    names = list(known)
    word = word[:100].casefold()
    # Leaving off the unit is the commonest slip, and edit distance rates it poorly.
    longer = [name for name in names if name.startswith(word + "_")]
    matches = longer or difflib.get_close_matches(word, names, n=1, cutoff=cutoff)
    return matches[0] if matches else None


def shown(value: object) -> str:
    """A user's value, quoted and short enough for a message."""
    text = repr(str(value)) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."
