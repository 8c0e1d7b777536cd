"""Continuous diameters in the reduced space, with the pipes at rest that loops and joined plants bring.

A pipe at rest loses no heat, so the optimum often has one where the water from two sides meets. That is a kink, on
which no smooth method can land. So once a flow has come near to rest, it is held at zero, and the pipe's momentum law
becomes a constraint. Every pipe along the way may be such a local optimum, so its neighbours are tried in its place.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...engine.errors import ConvergenceError
from ...engine.newton import System
from ...engine.optimize import LARGE, Optimizer
from ...engine.problem import Options, Problem, Solution, Stop
from ...engine.program import Floats, Ints, Mask
from ..evaluation.equations import longest_steps
from ..evaluation.layout import Layout

#: With up to so many free diameters, the situations are kept apart, though that doubles the controls.
FEW_PIPES = 30
#: A flow is near to rest under this share of the median consumer's.
RESTING_SHARE = 0.02
#: The most optimizations with other pipes at rest. They go on from those within this share of the least cost.
MOST_TRIALS = 20
PROMISING = 1e-3
#: The scale of a resting pipe's pressure gradient, which has to vanish.
GRADIENT_SCALE_PA_PER_M = 10.0

#: A layout with its diameter problem.
Posed = tuple[Layout, Problem]


def in_reduced_space(
    posed: Posed, by_heads: Callable[[], Posed] | None, x: Floats, options: Options
) -> Solution:
    """`by_heads` gives the same problem with every plant holding its head. Without it, no pipe is held at rest."""
    layout, problem = posed
    if by_heads is None or layout.topology.radial:
        return _minimize(layout, problem, x, options)
    free = _Resting(layout, problem, options)
    nowhere = np.zeros(len(layout.district.links.flow), bool)
    first = _minimize(layout, problem, x, options, gives_up=lambda x: bool(free.more(nowhere, x).any()))
    if _has_converged(first) or not free.more(nowhere, first.point.x).any():
        return first
    return _Resting(*by_heads(), options).best_from(first)


def _has_converged(solution: Solution) -> bool:
    return solution.stop is Stop.converged and solution.point.feasible


class _Resting:
    """Sets of resting links are masks. Each leaves every point a way to a plant."""

    def __init__(self, layout: Layout, problem: Problem, options: Options) -> None:
        district = layout.district
        self._layout = layout
        self._problem = problem
        self._options = options
        self._links = district.links
        self._graph = district.operating_graph
        self._sources = district.plants.point[
            layout.equations.holds_head | np.isin(district.plants.flow, problem.controls)
        ]
        flows = district.least_flows
        self._near_rest = RESTING_SHARE * np.median(flows[flows > 0]) if flows.any() else 0.0
        self._tried: set[bytes] = set()
        self._iterations = 0

    def best_from(self, first: Solution) -> Solution:
        """A best-first search over the resting links, from those that are near to rest in `first`."""
        best = first
        waiting = [(first, self.more(np.zeros(len(self._links.flow), bool), first.point.x))]
        while waiting and len(self._tried) < MOST_TRIALS and not self._options.expired:
            waiting.sort(key=lambda entry: entry[0].point.objective)
            parent, resting = waiting.pop(0)
            if resting.tobytes() in self._tried:
                continue
            self._tried.add(resting.tobytes())
            with suppress(ConvergenceError):
                resting, trial = self._settled(resting, parent.point.x)
                if _beats(trial, best):
                    best = trial
                if trial.point.objective < best.point.objective + PROMISING * abs(best.point.objective):
                    waiting += [(trial, moved) for moved in self._moved(resting)]
        return replace(best, iterations=first.iterations + self._iterations)

    def more(self, resting: Mask, x: Floats) -> Mask:
        """These links, and as many of those near to rest as can be."""
        resting = resting.copy()
        flow = abs(x[self._links.flow])
        while (near := self._spare(resting) & (flow < self._near_rest)).any():
            resting[np.flatnonzero(near)[flow[near].argmin()]] = True
        return resting

    def _spare(self, resting: Mask) -> Mask:
        """The links of which any one may come to rest as well."""
        flowing = self._layout.topology.wet_links & ~resting
        return flowing & ~self._graph.bridges(flowing, self._graph.rooted(flowing, self._sources))

    def _moved(self, resting: Mask) -> Iterator[Mask]:
        """With one of them flowing again: and a neighbour at rest in its place."""
        links = self._links
        for link in np.flatnonzero(resting).tolist():
            others = resting.copy()
            others[link] = False
            ends = np.isin(np.arange(self._graph.nodes), [links.first[link], links.second[link]])
            for neighbour in np.flatnonzero(self._graph.touching(ends) & self._spare(others)).tolist():
                moved = others.copy()
                moved[neighbour] = True
                yield moved

    def _settled(self, resting: Mask, x: Floats) -> tuple[Mask, Solution]:
        """The optimum with these links at rest, and with any that come near to it on the way."""
        while True:
            held = self._links.flow[resting]
            x = x.copy()
            x[held] = 0.0

            def more_rest(x: Floats, resting: Mask = resting) -> bool:
                return bool((self.more(resting, x) != resting).any())

            solution = _minimize(self._layout, _holding(self._problem, held), x, self._options, more_rest)
            self._iterations += solution.iterations
            x = solution.point.x
            if _has_converged(solution) or not more_rest(x):
                return resting, solution
            resting = self.more(resting, x)


def _beats(trial: Solution, best: Solution) -> bool:
    if _has_converged(trial) != _has_converged(best):
        return _has_converged(trial)
    return trial.point.rank < best.point.rank


def _holding(problem: Problem, flows: Ints) -> Problem:
    """Without these states. Their equations become constraints."""
    pairs = problem.system.pairs
    is_held = np.isin(pairs.states, flows)
    laws = pairs.equations[is_held]
    program = problem.program.changed(row_scale=(laws, GRADIENT_SCALE_PA_PER_M))
    return replace(
        problem, system=System(program, pairs[~is_held]), constraints=np.r_[problem.constraints, laws]
    )


def _minimize(
    layout: Layout,
    problem: Problem,
    x: Floats,
    options: Options,
    gives_up: Callable[[Floats], bool] | None = None,
) -> Solution:
    district = layout.district
    scale = district.scale.copy()
    if len(district.situations) > 1 and np.isin(district.pipes.diameter, problem.controls).sum() <= FEW_PIPES:
        problem = _with_losses_as_controls(problem, district.pipes.loss)
    elif len(problem.controls) > LARGE:
        # Cost grows with length, so this evens out the curvature.
        length = district.pipes.length
        scale[district.pipes.diameter] = np.sqrt(length.mean() / length)
    coordinates = layout.equations.coordinates(x, problem.controls, scale)
    rescaling = (district.scale / scale)[problem.controls]
    steps = longest_steps(district, problem.controls) * rescaling
    return Optimizer(problem).minimize(coordinates, x, options, max_move=steps, gives_up=gives_up)


def _with_losses_as_controls(problem: Problem, losses: Ints) -> Problem:
    """Their curves become constraints. As states, the losses would tie all situations into one dense block."""
    pairs = problem.system.pairs
    is_loss = np.isin(pairs.states, losses)
    curves = pairs.equations[is_loss]
    program = problem.program.changed(row_upper=(curves, problem.program.row_lower[curves]))
    return replace(
        problem,
        system=System(program, pairs[~is_loss]),
        controls=np.r_[problem.controls, pairs.states[is_loss]],
        constraints=np.r_[problem.constraints, curves],
        tie_break=np.r_[problem.tie_break, np.zeros(len(curves))],
    )
