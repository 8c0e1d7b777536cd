"""What a design that was kept has cost to change, and where it differs."""

from collections.abc import Iterator

import pandas as pd

from ..case import Results
from .markup import paragraphs, section, table
from .wording import Wording

_MOST_PIPES = 12
_FIGURES = {"total_cost": "The total cost", "net_present_value": "The net present value"}


def rows(results: Results, words: Wording) -> Iterator[tuple[str, str]]:
    """For the console."""
    if "kept" not in results.summary:
        return
    change = results.summary["kept"]["change"]
    yield "cost of the change", f"{round(change['total_cost']):+,} {words.currency}"
    if "net_present_value" in change:
        yield "  to the value", f"{round(change['net_present_value']):+,}"
    yield "changed pipes", _counts(results)


def kept_section(results: Results, words: Wording) -> str:
    """Empty unless the result was made from an earlier one."""
    if "kept" not in results.summary:
        return ""
    kept = results.summary["kept"]
    sentences = [
        f"{_FIGURES[name]} {_moves(change, words)}, from {words.figure(name, kept['before'][name])}."
        for name, change in kept["change"].items()
    ]
    sentences.append(f"Pipes: {_counts(results)}.")
    pipes = _pipes(results).fillna("none")
    pipes = pipes.rename(columns={"before": "earlier_pipe", "after": "pipe"})
    listed = [table(pipes, words, _MOST_PIPES)] if len(pipes) else []
    return section("What has changed", paragraphs([" ".join(sentences)]), *listed)


def _moves(change: float, words: Wording) -> str:
    if not round(change):
        return "stays"
    return f"{'rises' if change > 0 else 'falls'} by {words.figure('total_cost', abs(change))}"


def _pipes(results: Results) -> pd.DataFrame:
    return pd.DataFrame(results.summary["kept"]["pipes"], columns=["arc", "before", "after"])


def _counts(results: Results) -> str:
    pipes = _pipes(results)
    added = pipes["before"].isna().sum()
    removed = pipes["after"].isna().sum()
    return f"{added:,} added, {removed:,} removed, {len(pipes) - added - removed:,} of another size"
