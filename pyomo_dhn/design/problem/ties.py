"""The rows that tie the plants' heat to capacities, binaries and tanks, and that a linear program can hold.

The dispatch plans the columns P, and takes the temperatures and the other columns G as given. A row is a tie if it
names no further columns, and if it is linear in P once G is held.
"""

from dataclasses import dataclass

import numpy as np

from ...engine.arrays import union, without
from ...engine.program import Floats, Ints, Mask, Program
from ...engine.rows import Rows

#: Slopes that differ by less than this share are equal.
SAME_SLOPE = 1e-9


@dataclass(frozen=True)
class Ties:
    rows: Ints
    users_rows: Ints  # those of them that no element has declared
    heats: Ints  # the columns of P that are the plants' heat, and the heat that tanks take
    others: Ints  # the rest of P
    given: Ints

    @classmethod
    def of(
        cls, program: Program, declared: Ints, own_rows: Ints, heats: Ints, others: Ints, given: Ints
    ) -> "Ties":
        """Of the `declared` rows, and of those of `own_rows` that qualify. A row on one column is a bound already."""
        planned = np.r_[heats, others]
        users_rows = own_rows[program.touching(planned)[own_rows]] if len(own_rows) else own_rows
        if len(users_rows):
            is_unknown = ~program.fixed
            is_unknown[np.r_[planned, given]] = False
            users_rows = users_rows[~program.touching(np.flatnonzero(is_unknown))[users_rows]]
            users_rows = users_rows[is_linear(program, users_rows, planned)]
        rows = without(union(declared, users_rows), program.lone_rows.rows).astype(np.intp)
        return cls(rows=rows, users_rows=users_rows, heats=heats, others=others, given=given)

    def prices_are_known(self, program: Program, known_rows: Ints) -> bool:
        """Whether heat enters nonlinear terms only beside given columns, in the objective, a tie or a known row."""
        if not program.nonlinear[self.heats].any():
            return True
        is_known = program.fixed.copy()
        is_known[np.r_[self.heats, self.given]] = True
        for terms in program.terms:
            with_heat = np.isin(terms.columns, self.heats).any(axis=0)
            rows = terms.rows[with_heat]
            is_plain = is_known[terms.columns[:, with_heat]].all(axis=0) & np.isin(rows, np.r_[0, self.rows])
            if not (is_plain | np.isin(rows, known_rows)).all():
                return False
        return bool(is_linear(program, np.zeros(1, np.intp), self.heats).all())


def is_linear(program: Program, rows: Ints, columns: Ints) -> Mask:
    """Per row, whether its slopes by these columns are the same at two random values of them."""
    chosen = Rows(program, rows, columns)
    random = np.random.default_rng(0)

    def slopes() -> Floats:
        x = program.start.copy()
        x[columns] = random.uniform(1, 100, len(columns))
        return chosen.jacobian(x).toarray()

    first = slopes()
    return (~np.isclose(first, slopes(), rtol=SAME_SLOPE, atol=0)).sum(axis=1) == 0
