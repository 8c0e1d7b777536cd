"""The multipliers of a point that is believed to be optimal already, without running an optimizer.

With g the objective's gradient, and A the gradients of the constraints and bounds that bind, each pointing outwards::

    minimize  |g + A·λ|   over  λ ≥ 0

The point is a first-order optimum if that is zero.
"""

import numpy as np
from scipy.optimize import nnls

from .arrays import Floats
from .optimize import Optimizer
from .problem import Solution, Stop, objective_only

#: A row binds within this share of its scale.
BINDING = 1e-6
#: What may be left of the gradient, as a share of its largest entry.
STATIONARY = 1e-9
#: Above so many entries of A, an optimizer is the cheaper way.
MOST_ENTRIES = 1_000_000


def at_vertex(optimizer: Optimizer, x: Floats, scale: Floats) -> Solution | None:
    """None if the point is not feasible, or no optimum. `scale` is the usual size of a step in each control."""
    problem = optimizer.problem
    program = problem.program
    adjoint = optimizer.adjoint
    point = problem.assess(problem.system.solve(x))
    outputs = np.r_[optimizer.separate, optimizer.pooled]
    outputs = outputs[point.excess[outputs - 1] > -BINDING]
    if not point.feasible or len(scale) * (len(outputs) + len(scale)) > MOST_ENTRIES:
        return None

    adjoint.linearize(point.x)
    rows = problem.outputs.rows[outputs]
    values = adjoint.values[outputs]
    near = BINDING * program.row_scale[rows]
    at_upper = np.flatnonzero(values > program.row_upper[rows] - near)
    at_lower = np.flatnonzero(values < program.row_lower[rows] + near)
    sides = np.r_[at_upper, at_lower]
    outwards = np.r_[np.ones(len(at_upper)), -np.ones(len(at_lower))] / program.row_scale[rows[sides]]
    of_rows = adjoint.jacobian(outputs).toarray()[sides] * scale * outwards[:, None]
    # What the controls move only by rounding must not balance anything.
    of_rows[abs(of_rows) < BINDING] = 0.0

    controls = point.x[problem.controls]
    unit = np.eye(len(scale))
    of_upper = unit[controls > program.upper[problem.controls] - BINDING * scale]
    of_lower = -unit[controls < program.lower[problem.controls] + BINDING * scale]
    normals = np.r_[of_rows, of_upper, of_lower]
    gradient = adjoint.objective_gradient() * scale
    if not len(normals) or not (np.isfinite(normals).all() and np.isfinite(gradient).all()):
        return None
    multipliers, residual = nnls(normals.T, -gradient)
    if residual > STATIONARY * abs(gradient).max():
        return None

    weights = objective_only(len(adjoint.values))
    np.add.at(weights, outputs[sides], multipliers[: len(sides)] * outwards)
    return Solution(
        point=point,
        stop=Stop.converged,
        iterations=0,
        multipliers=adjoint.row_multipliers(weights),
        size=(len(scale), len(outputs)),
    )
