"""One choice of arcs and consumers: where water flows, the equations that hold, and the rules that operate it."""

from dataclasses import dataclass

import numpy as np

from ...engine.problem import Problem
from ...engine.program import Floats, Ints, Mask
from ..problem.district import District
from .equations import Drive, Equations
from .rest import Rest
from .rules import Rules
from .topology import Topology

NO_COLUMNS = np.zeros(0, np.intp)


@dataclass(frozen=True)
class Layout:
    topology: Topology
    equations: Equations
    rules: Rules

    @classmethod
    def of(
        cls,
        district: District,
        built: Mask,
        feed: Floats,
        drive: Drive = Drive.lead,
        wanted: Mask | None = None,
        held: Ints = NO_COLUMNS,
        rest: Rest | None = None,
    ) -> "Layout":
        """`Topology` and `Equations` say what the arguments mean."""
        return cls.on(Topology(district, built, wanted), feed, drive, held, rest)

    @classmethod
    def on(
        cls,
        topology: Topology,
        feed: Floats,
        drive: Drive = Drive.lead,
        held: Ints = NO_COLUMNS,
        rest: Rest | None = None,
    ) -> "Layout":
        equations = Equations(topology, feed, drive, held, rest)
        return cls(topology=topology, equations=equations, rules=Rules(equations))

    @property
    def district(self) -> District:
        return self.topology.district

    @property
    def built(self) -> Mask:
        return self.topology.built

    @property
    def connected(self) -> Mask:
        return self.topology.connected

    @property
    def problem(self) -> Problem:
        return self.equations.problem
