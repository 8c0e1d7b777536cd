"""What the tanks of one layout do. On a day without a plan, a tank's columns and rows leave the optimization."""

import numpy as np

from ...blocks.storage import BALANCE, LAYERS, ROOM
from ...engine.program import Floats, Ints, Mask
from .rest import Rest
from .topology import Topology


class Storing:
    def __init__(self, topology: Topology, rest: Rest) -> None:
        district = topology.district
        tanks = district.tanks
        self._district = district
        self._tanks = tanks
        #: Per tank and period.
        self.charging: Mask = rest.charging[tanks.plant]
        feeding = (topology.running & district.plants.stores & ~rest.plants)[tanks.plant]
        self._is_idle = tanks.day_sums(self.charging | feeding) == 0

    @property
    def in_use(self) -> bool:
        return not self._is_idle.all()

    @property
    def controls(self) -> Ints:
        return self._tanks.charge[self.charging]

    @property
    def idle_columns(self) -> Ints:
        tanks = self._tanks
        unused_volumes = np.setdiff1d(tanks.volume, tanks.volume[~self._is_idle])
        return np.r_[
            tanks.stored[self._is_idle], tanks.hot[self._is_idle], tanks.cold[self._is_idle], unused_volumes
        ]

    @property
    def idle_rows(self) -> Ints:
        district = self._district
        rows = np.concatenate([district.limits[limit] for limit in (BALANCE, ROOM, LAYERS)])
        return rows[district.program.touching(self.idle_columns)[rows]] if len(rows) else rows

    def prepare(self, x: Floats) -> None:
        """Sets, in place, what is no control to the least that it may be."""
        tanks = self._tanks
        emptied = np.intersect1d(self.idle_columns, np.r_[tanks.stored, tanks.volume])
        x[tanks.charge[~self.charging]] = 0.0
        x[emptied] = self._district.bounds.lower[emptied]

    def set_layers(self, x: Floats) -> None:
        """Sets, in place, each layer to the mean of the water that enters it."""
        district = self._district
        tanks = self._tanks
        point = district.plants.point[tanks.plant]
        entering = (
            (tanks.hot, x[tanks.charge], x[district.points.supply[point]]),
            (tanks.cold, x[district.plants.flow[tanks.plant]], x[district.points.back[point]]),
        )
        for layer, flow, water_c in entering:
            volume = tanks.day_sums(flow)
            follows = (volume > 0) & ~district.program.fixed[layer]
            x[layer[follows]] = tanks.day_sums(flow * water_c)[follows] / volume[follows]
