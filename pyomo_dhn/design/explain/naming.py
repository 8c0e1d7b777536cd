"""Elements as messages name them, such as "consumers a, b (in winter)"."""

import numpy as np

from ...engine.errors import listing
from ...engine.program import Ints, Mask
from ..problem.district import District

#: A message names at most this many situations.
MOST_SITUATIONS = 4


def name_elements(district: District, kind: str, numbers: Ints, situations: Ints | None = None) -> str:
    """Each element once, and then those of the situations that have a name."""
    numbers = np.unique(numbers)
    noun = f"{kind}s" if len(numbers) > 1 else kind
    text = f"{noun} {listing(district.name(kind, k) for k in numbers)}"
    if situations is None:
        return text
    periods = [name for k in np.unique(situations) if (name := district.situations[k].label)]
    return f"{text} (in {listing(periods, MOST_SITUATIONS)})" if periods else text


def name_loads(district: District, chosen: Mask) -> str:
    loads = district.loads
    return name_elements(district, "consumer", loads.consumer[chosen], loads.situation[chosen])


def name_plants(district: District, chosen: Mask) -> str:
    plants = district.plants
    return name_elements(district, "producer", plants.producer[chosen], plants.situation[chosen])
