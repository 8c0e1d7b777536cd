"""A model without its states, as plain functions for any optimizer."""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ..blocks.network import networks
from ..design.evaluation.equations import Drive
from ..design.evaluation.layout import Layout
from ..design.general import general_problem
from ..design.problem.reader import read_district
from ..design.relaxation.continuous import with_diameters
from ..design.simulate import as_served, load_state
from ..engine.adjoint import Adjoint
from ..engine.aggregate import Aggregate
from ..engine.errors import ConvergenceError, ModelError
from ..engine.extract import paused_collector
from ..engine.newton_steps import Product
from ..engine.problem import objective_only
from ..engine.program import Floats


class ReducedProblem:
    """Minimize ``objective(x)`` within ``bounds``, such that ``constraints(x) ≥ 0``. The states follow from `x`.

    `x` has the values of ``variables``, in their own units. With a network, these are the diameters of the built pipes
    that are not fixed, the operation's controls, and the model's own continuous variables. The layout and all
    integers are held. Where no states are found, a function raises `ModelError`.
    """

    start: Floats
    bounds: Floats  # a row for each variable, with its lower and its upper bound

    @paused_collector()
    def __init__(self, model: Any) -> None:
        self._layout: Layout | None = None
        if networks(model):
            layout, x = as_served(read_district(model, curves=True), Drive.lead)
            self._layout, problem, x = with_diameters(layout, x, inf, margin=0.0)
        else:
            problem, x = general_problem(model)
            x = problem.system.solve(x)
        if not len(problem.controls):
            raise ModelError("the model has no design variables")
        program = problem.program
        controls = problem.controls
        self.start = x[controls]
        self.bounds = np.c_[program.lower[controls], program.upper[controls]]

        movable = program.touching(np.r_[problem.system.states, controls])[problem.constraints]
        outputs = 1 + np.flatnonzero(movable)
        self._sides = Aggregate.of(program, problem.constraints[movable], outputs, gamma=1.0)
        self._problem = problem
        self._adjoint = Adjoint(problem)
        self._first_state = x
        self._state = x
        self._is_solved = False
        self._is_linearized = False
        self._product: tuple[bytes, Product] | None = None

    @cached_property
    def variables(self) -> list[Any]:
        """The model's own, in the order of `x`."""
        return [self._problem.program.variables.real(column) for column in self._problem.controls.tolist()]

    @cached_property
    def constraint_names(self) -> list[str]:
        """For each entry of `constraints`."""
        rows = self._problem.outputs.rows[self._sides.outputs]
        return list(map(self._problem.program.row_name, rows.tolist()))

    def objective(self, x: Any) -> float:
        """With its sign turned, if the model maximizes."""
        return float(self._problem.outputs.values(self._solved(x))[0])

    def gradient(self, x: Any) -> Floats:
        return self._linearized(x).objective_gradient()

    def constraints(self, x: Any) -> Floats:
        """The room that each finite bound of a constraint leaves, over the constraint's scale. An equality has two."""
        return -self._sides.excess(self._problem.outputs.values(self._solved(x)))

    def jacobian(self, x: Any) -> Floats:
        """Of `constraints`, as a dense array."""
        outputs, of_side = np.unique(self._sides.outputs, return_inverse=True)
        if not len(outputs):
            return np.zeros((0, len(self.start)))
        return -self._sides.slope[:, None] * self._linearized(x).jacobian(outputs).toarray()[of_side]

    def hessian_product(self, x: Any, v: Any, multipliers: Any = None) -> Floats:
        """The Hessian of ``objective − multipliers @ constraints``, times `v`."""
        adjoint = self._linearized(x)
        weights = objective_only(len(adjoint.values))
        if multipliers is not None:
            by_side = _vector(multipliers, "multipliers", len(self._sides.outputs))
            weights += self._sides.weights(by_side, len(weights))
        if self._product is None or self._product[0] != weights.tobytes():
            self._product = weights.tobytes(), adjoint.hessian_product(self._state, weights)
        return self._product[1](_vector(v, "v", len(self.start)))

    def load(self, x: Any) -> None:
        """Sets the model's variables to `x`, and its states to those that follow."""
        load_state(self._problem, self._solved(x), self._layout, status="relaxed")

    def _solved(self, x: Any) -> Floats:
        """From the last states, or else from the first."""
        controls = self._problem.controls
        x = _vector(x, "x", len(controls))
        if self._is_solved and np.array_equal(x, self._state[controls]):
            return self._state
        self._is_solved = False
        self._is_linearized = False
        self._product = None
        try:
            self._state = self._from(self._state, x)
        except ConvergenceError:
            self._state = self._from(self._first_state, x)
        self._is_solved = True
        return self._state

    def _from(self, state: Floats, x: Floats) -> Floats:
        guess = state.copy()
        guess[self._problem.controls] = x
        return self._problem.system.solve(guess)

    def _linearized(self, x: Any) -> Adjoint:
        state = self._solved(x)
        if not self._is_linearized:
            self._problem.system.factorize(state)  # Newton's last factorization is one step behind
            self._adjoint.linearize(state)
            self._is_linearized = True
        return self._adjoint


def _vector(given: Any, name: str, size: int) -> Floats:
    vector = np.asarray(given, float)
    if vector.shape != (size,):
        raise ModelError(f"{name} must have {size} entries, not the shape {vector.shape}")
    return vector
