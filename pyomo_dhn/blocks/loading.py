"""What the last solve has put into a model's variables."""

from typing import Any

import numpy as np

from ..engine.spread import Spread, of_member
from ..engine.tiles import stood_for

#: A variable with its value before and after. For a prototype's, the latter is a spread with NaN for members awake.
Loaded = tuple[Any, Any, Any]


def still_loaded(network: Any) -> list[Loaded]:
    """The variables that still hold it, with those of the elements that have woken since."""
    found = []
    for variable, before, after in network.last_loaded:
        if type(after) is not Spread:
            if variable.value == after:
                found.append((variable, before, after))
            continue
        tile = stood_for(variable.parent_block())
        assert tile is not None
        held = variable.value
        if type(held) is Spread and (held.values == after.values)[tile.asleep].all():
            found.append((variable, before, Spread(np.where(tile.asleep, after.values, np.nan))))
        for member in np.flatnonzero(~tile.asleep & ~np.isnan(after.values)).tolist():
            real = tile.real(variable, member)
            if real is not None and real.value == after.values[member]:
                found.append((real, of_member(before, member), real.value))
    return found
