"""What a solve hands back, and how it gets into the model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from ..engine.problem import Stop
from ..engine.program import Floats, Program
from ..engine.rows import Rows


@dataclass
class Outcome:
    program: Program
    stop: Stop
    message: str
    x: Floats | None = None  # a converged state, also where it breaks a limit
    feasible: bool = False
    proven: bool = False  # whether infeasibility is certain
    objective: float | None = None  # in the model's own sense, like the bound
    bound: float | None = None
    multipliers: Floats | None = None
    figures: dict[str, Any] = field(default_factory=dict)

    def values(self) -> list[tuple[Any, float]]:
        """Each free variable of the model with its value."""
        assert self.x is not None
        return [(self.program.variables[k], float(self.x[k])) for k in self._free()]

    def load(self) -> None:
        for variable, value in self.values():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def note_loading(self, network: Any) -> None:
        """Keep what the variables hold now, so that the next solve can start from that and not from this solution."""
        held = [entry for entry in network.last_loaded if entry[0].value == entry[2]]
        earlier = {id(variable): before for variable, before, _ in held}
        network.last_loaded = [
            *held,
            *((v, earlier.get(id(v), v.value), after) for v, after in self.values()),
        ]

    def duals(self) -> list[tuple[Any, float]]:
        """The objective's derivative by each constraint's bound, which is Pyomo's sign."""
        assert self.multipliers is not None
        program, lifted = self.program, {row for _, row in self.program.lifted}
        duals = (0.0 - program.sense * self.multipliers).tolist()
        return [
            (program.components[k], duals[k]) for k in range(1, program.first_bound_row) if k not in lifted
        ]

    def reduced_costs(self) -> list[tuple[Any, float]]:
        """The objective's derivative by each variable's active bound."""
        free = self._free()
        costs = self.sensitivities(np.array(free, np.intp)).tolist()
        return [(self.program.variables[k], cost) for k, cost in zip(free, costs, strict=True)]

    def sensitivities(self, columns: Any) -> Floats:
        """The objective's derivative by columns, with everything else at its optimum."""
        assert self.multipliers is not None and self.x is not None
        rows = np.flatnonzero(self.multipliers[: self.program.first_bound_row])
        distinct, back = np.unique(columns, return_inverse=True)
        jacobian = Rows(self.program, rows, distinct).jacobian(self.x)
        return self.program.sense * (self.multipliers[rows] @ jacobian)[back]

    def _free(self) -> list[int]:
        free = ~self.program.fixed
        free[[column for column, _ in self.program.lifted]] = False
        return np.flatnonzero(free).tolist()
