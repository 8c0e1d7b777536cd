"""Notes on attributes that look as if they were meant for the design. A flag is tried before it is suggested."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...case import Case, InputError
from ...case.errors import shown
from .mapping import Suggestion
from .options import Options
from .prepared import Prepared, prepare
from .tables import consumer_table, producer_table


def hints(found: Prepared, sources: dict[str, Any], options: Options, pipes: Any) -> list[str]:
    notes = []
    for layer in (found.streets, found.buildings, found.plants):
        for suggestion in layer.suggestions:
            unused = f"{layer.name}: the attribute {shown(suggestion.attribute)} has no effect on the design"
            if obstacle := _obstacle(suggestion, sources, options, pipes):
                notes.append(f"{unused}, and cannot be used as things are: {obstacle}")
            else:
                notes.append(f"{unused}; {suggestion.wording} would use it.")
    return notes


def _obstacle(suggestion: Suggestion, sources: dict[str, Any], options: Options, pipes: Any) -> str | None:
    """What the import would refuse with this flag added."""
    given = getattr(options, suggestion.option)
    value = (*given, suggestion.value) if isinstance(given, tuple) else suggestion.value
    added: dict[str, Any] = {suggestion.option: value}
    try:
        _check_tables(prepare(sources, replace(options, **added), pipes, []), pipes)
    except InputError as error:
        return error.problems[0]
    return None


def _check_tables(found: Prepared, pipes: Any) -> None:
    """Makes a case of the layers' columns, with every plant on one node and every building on another."""
    texts = found.streets.texts
    locks = {lock for lock, pipe in zip(texts["locked"], texts["existing_pipe"], strict=True) if pipe} or {""}
    arcs = pd.DataFrame({"locked": sorted(locks)}).assign(
        id=range(len(locks)),
        from_node="plants",
        to_node="buildings",
        length_m=1.0,
        existing_pipe=max(texts["existing_pipe"]),
    )
    Case(
        pd.DataFrame({"id": ["plants", "buildings"]}),
        arcs,
        consumer_table(found, ["buildings"] * len(found.peak_kw), peak_kw=np.nan_to_num(found.peak_kw)),
        producer_table(found, ["plants"] * len(found.supply_c)),
        pipes,
        found.settings,
    )
