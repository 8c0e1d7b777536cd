"""Whether it is the user's own constraints that no design can meet.

The closest design may miss one of the network's limits in their place, since that depends on how the rows are scaled.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...engine.arrays import common, without
from ...engine.errors import ConvergenceError
from ...engine.optimize import Optimizer
from ...engine.problem import Options, Point
from ...engine.program import Ints
from ..evaluation.design import Design
from ..evaluation.equations import longest_steps


def users_rows_at_fault(closest: Design, other: Design | None, options: Options) -> Ints:
    """The user's rows that a design breaks which meets all the rest, or none if no such design is known.

    That is the closest design, the `other` one, or the closest in an operation that ignores the user's inequalities.
    """
    own_rows = closest.district.own_rows
    points = [design.point for design in (closest, other) if design is not None]
    for point in points:
        if np.isin(point.violated, own_rows).all():
            return point.violated
    if len(own_rows) and not options.expired:
        with suppress(ConvergenceError):
            violated = _regardless(closest, options).violated
            if np.isin(violated, own_rows).all():
                return violated
    return own_rows[:0]


def _regardless(design: Design, options: Options) -> Point:
    district = design.district
    program = district.program
    layout = design.layout
    equations = layout.equations
    own = common(district.own_rows, np.flatnonzero(program.row_lower < program.row_upper))
    on_network = own[program.touching(np.r_[equations.pairs.states, district.plants.head])[own]]
    x = design.x
    if len(equations.controls):
        problem = replace(layout.problem, constraints=without(layout.problem.constraints, on_network))
        tolerance = district.parameters.search_tolerance
        steps = longest_steps(district, equations.controls)
        x = Optimizer(problem).minimize(equations.coordinates(x), x, options, tolerance, steps).point.x
    return layout.problem.assess(x)
