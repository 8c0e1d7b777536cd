"""From Pyomo's objectives and constraints to the rows of a walker."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .numbering import Numbering
from .probe import Reading
from .program import Restated, StandIn, SumState
from .walker import Walker


class RowWriter:
    """Hands rows to a walker, and keeps the component and the bounds of each."""

    def __init__(self, walker: Walker) -> None:
        self.walker = walker
        self.components = Numbering()
        self.long_sums: list[SumState] = []
        self.lower: list[float] = []
        self.upper: list[float] = []

    def add_objective(self, objective: Any) -> float:
        """Returns the sign by which it is minimized. Without an objective, the row is zero."""
        maximizes = objective is not None and objective.sense == pyo.maximize
        sense = -1.0 if maximizes else 1.0
        expression = 0 if objective is None else objective.expr
        self.walker.add_row(objective, (sense, expression))
        self._note(objective, -np.inf, np.inf)
        return sense

    def add_constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression()
        equals_parameter = lower is upper and hasattr(lower, "is_constant") and not lower.is_constant()
        if equals_parameter:  # it moves into the body, which keeps the derivative by it
            self.walker.add_row(constraint, (1.0, body), (-1.0, lower))
            self._note(constraint, 0.0, 0.0)
        else:
            self.walker.add_row(constraint, (1.0, body))
            lower_value = -np.inf if lower is None else pyo.value(lower)
            upper_value = np.inf if upper is None else pyo.value(upper)
            self._note(constraint, lower_value, upper_value)

    def add_contribution(self, owner: Any, term: Any) -> None:
        """A row for a term of an open sum. It is no row of the model."""
        self.walker.add_row(owner, (1.0, term), may_use_sums=False)
        self._note(None, -np.inf, np.inf)

    def add_reading(self, reading: Reading) -> None:
        self.walker.add_row(reading, (1.0, reading.expression))
        self._note(reading, -np.inf, np.inf)

    def add_stand_in(self, constraint: Any, stand_in: StandIn) -> None:
        self.walker.add_row(constraint, (1.0, stand_in.body))
        self._note(constraint, stand_in.lower, stand_in.upper)

    def add_originals(self, stand_ins: Mapping[int, StandIn]) -> list[Restated]:
        """A second row for each constraint that has a stand-in, as it was written."""
        restated = []
        for row, constraint in list(self.components.single.items()):
            if id(constraint) in stand_ins:
                factor = stand_ins[id(constraint)].factor
                restated.append(Restated(row=row, own_row=len(self.components), factor=factor))
                self.add_constraint(constraint)
        return restated

    def add_long_sums(self) -> None:
        """The row ``sum − column = 0`` for each. Walking one may bring up further long sums inside it."""
        walker = self.walker
        added = self.long_sums
        while len(added) < len(walker.long_sums):
            pending = list(walker.long_sums.values())[len(added) :]
            for long_sum in pending:
                added.append(SumState(column=walker.column(long_sum), row=len(self.components)))
                walker.add_row(long_sum, (-1.0, long_sum), (1.0, long_sum.expression))
                self._note(long_sum, 0.0, 0.0)

    def _note(self, component: Any, lower: float, upper: float) -> None:
        self.components.add(component)
        self.lower.append(lower)
        self.upper.append(upper)
