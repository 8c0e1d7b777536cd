"""What a solve hands back, and how it gets into the model."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from ..blocks.loading import still_loaded
from ..engine.problem import Stop
from ..engine.program import Floats, Mask, Program, Restated
from ..engine.rows import Rows
from ..engine.spread import Spread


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
        """Each free variable of the model with its value. Their elements wake."""
        assert self.x is not None
        return [(self.program.variables.real(k), float(self.x[k])) for k in self._free()]

    def load(self) -> None:
        for variable, value in self._loading():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def note_loading(self, network: Any) -> None:
        """Keep what the variables hold now, so that the next solve can start from that and not from this solution."""
        untouched = still_loaded(network)
        # A variable that still holds the last solution keeps the value that it had before that one.
        earlier = {id(variable): before for variable, before, _ in untouched}
        loading = [
            (variable, earlier.get(id(variable), variable.value), after)
            for variable, after in self._loading()
        ]
        network.last_loaded = untouched + loading

    def _loading(self) -> Iterator[tuple[Any, Any]]:
        """As `values`, but a prototype's variable takes a spread for the members that are still asleep."""
        assert self.x is not None
        variables = self.program.variables
        is_free = self._is_free()
        yield from ((variable, float(self.x[k])) for k, variable in variables.single.items() if is_free[k])
        for run in variables.runs:
            if not is_free[run.start]:
                continue
            values = np.full(len(run.tile.members), np.nan)
            values[run.members] = self.x[run.numbers]
            for member in run.members[~run.tile.asleep[run.members]].tolist():
                yield run.tile.real(run.data, member), float(values[member])
            yield run.data, Spread(np.where(run.tile.asleep, values, np.nan))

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
        return [(program.constraints.real(row), duals[row]) for row in reported]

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
        return [(self.program.variables.real(k), cost) for k, cost in zip(free, costs, strict=True)]

    def sensitivities(self, columns: Any) -> Floats:
        """The objective's derivative by columns, with everything else at its optimum."""
        assert self.multipliers is not None and self.x is not None
        rows = np.flatnonzero(self.multipliers[: self.program.first_bound_row])
        distinct, back = np.unique(columns, return_inverse=True)
        jacobian = Rows(self.program, rows, distinct).jacobian(self.x)
        gradient = self.multipliers[rows] @ jacobian
        return self.program.sense * gradient[back]

    def _free(self) -> list[int]:
        return np.flatnonzero(self._is_free()).tolist()

    def _is_free(self) -> Mask:
        """Per column, whether it is one of the model's own variables, and not fixed."""
        free = ~self.program.fixed
        free[self.program.sum_columns] = False
        return free
