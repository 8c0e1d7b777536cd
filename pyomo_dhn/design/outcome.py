"""What a solve hands back, and how it gets into the model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from ..engine.problem import Stop
from ..engine.program import Floats, Program, Restated
from ..engine.rows import Rows


@dataclass
class Outcome:
    """Why a solve stopped, and the point that it reached, if any."""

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
        untouched = [
            (variable, before, after)
            for variable, before, after in network.last_loaded
            if variable.value == after
        ]
        # A variable that still holds the last solution keeps the value that it had before that one.
        earlier = {id(variable): before for variable, before, _ in untouched}
        loading = [
            (variable, earlier.get(id(variable), variable.value), after) for variable, after in self.values()
        ]
        network.last_loaded = untouched + loading

    def duals(self) -> list[tuple[Any, float]]:
        """The objective's derivative by each constraint's bound, which is Pyomo's sign."""
        assert self.multipliers is not None
        program = self.program
        duals = (0.0 - program.sense * self.multipliers).tolist()  # a plain minus would give -0.0
        for pair in program.restated:
            duals[pair.row] *= self._per_own_unit(pair)
        unreported = {long_sum.row for long_sum in program.long_sums}
        unreported |= {pair.own_row for pair in program.restated}
        reported = [row for row in range(1, program.first_bound_row) if row not in unreported]
        return [(program.components[row], duals[row]) for row in reported]

    def _per_own_unit(self, pair: Restated) -> float:
        """How far a stand-in's nearer bound moves with that of the constraint that it stands for."""
        assert self.x is not None
        program = self.program
        rows = np.array([pair.row, pair.own_row])
        values = Rows(program, rows).values(self.x)
        at_upper = program.row_upper[rows] - values < values - program.row_lower[rows]
        sign = 1.0 if at_upper[0] == at_upper[1] else -1.0
        return sign / pair.factor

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
        gradient = self.multipliers[rows] @ jacobian
        return self.program.sense * gradient[back]

    def _free(self) -> list[int]:
        """The columns of the model's own variables that are not fixed."""
        free = ~self.program.fixed
        free[self.program.sum_columns] = False
        return np.flatnonzero(free).tolist()
