"""Where water can flow in one layout."""

from functools import cached_property

import numpy as np

from ...engine.program import Mask
from ..problem.district import District

#: In m³/s. A pipe with less than this carries nothing.
NO_FLOW = 1e-7


class Topology:
    """`wanted` says which optional consumers to connect, as far as the arcs reach them. By default, all."""

    def __init__(self, district: District, built: Mask, wanted: Mask | None = None) -> None:
        loads = district.loads
        consumers = district.consumers
        self.district = district
        self.built = built
        #: Per link, whether it is built and in service. Per point, a label of the part that those join it to.
        self.open = built[district.links.arc] & district.links.open
        self.part = district.operating_graph.parts(self.open)

        parts = self.part.max(initial=-1) + 1
        fed = np.bincount(self.part[district.plants.point], district.plants.in_service, parts) > 0
        cut_off = loads.draws & ~fed[self.part[loads.point]]
        reached = np.bincount(loads.consumer, cut_off, len(consumers.optional)) == 0
        chosen = reached & district.servable & (True if wanted is None else wanted)
        #: Per consumer.
        self.connected = np.where(consumers.optional, chosen, consumers.wanted_in(district.program.start))

        draws = loads.draws & self.connected[loads.consumer]
        drawn_from = np.bincount(self.part[loads.point], draws, parts) > 0
        #: Per point, whether water flows in its part.
        self.wet = (fed & drawn_from)[self.part]
        #: Per load.
        self.unserved = draws & cut_off
        self.drawing = draws & self.wet[loads.point]
        #: Per plant, whether it stands in a wet part.
        self.running = self.wet[district.plants.point]

    @property
    def wet_links(self) -> Mask:
        return self.open & self.wet[self.district.links.first]

    @cached_property
    def radial(self) -> bool:
        """No loops, and one plant in each part."""
        parts = len(np.unique(self.part[self.wet]))
        feeding = (self.running & self.district.plants.may_feed).sum()
        return bool(self.wet_links.sum() == self.wet.sum() - parts and feeding == parts)
