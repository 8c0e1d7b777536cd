"""Continuous diameters on a given layout, by either route: the reduced space or the full space."""

from dataclasses import replace

import numpy as np

from ...engine.full_space import FullSpace
from ...engine.newton import System
from ...engine.optimize import LARGE, Optimizer
from ...engine.problem import Options, Problem, Stop
from ...engine.program import Floats
from ...engine.states import Pairs
from ..evaluation.layout import Drive, Layout, longest_steps
from ..evaluation.operation import Design
from ..evaluation.sizing import first_sizes
from ..problem.district import District
from ..problem.reader import present_values


def as_it_stands(district: District, drive: Drive) -> tuple[Layout, Floats]:
    """Each arc with the diameter that it has now, and the price and heat loss that go with it."""
    x, plants = present_values(district), district.plants
    built = x[district.pipes.built] > 0
    feed = x[plants.flow].clip(min=0)
    layout = Layout(district, built, feed, drive, district.consumers.wanted_in(x))
    started = np.bincount(layout.part[plants.point], feed)[layout.part[plants.point]] > 0
    x[plants.flow] = np.where(started, feed, layout.share_out(x.copy(), feed)[plants.flow])
    return layout, layout.prepare(x)


def with_diameters(
    layout: Layout, x: Floats, deadline: float, margin: float = 0.2
) -> tuple[Layout, Problem, Floats]:
    """The problem with diameters as controls, and a solved start. Price and heat loss follow their curves.

    The start is the layout at its least heads, with valves and inflows to match if those are the controls.
    """
    district, program = layout.district, layout.district.program
    x = layout.problem.system.solve(x, warm=False)
    x = layout.at_least_heads(x, deadline)
    x[district.plants.head[layout.leads]] *= 1 + margin  # strictly inside, for an interior-point method
    x = layout.complete(layout.tightened(layout.problem.system.solve(x)))

    pipes, choices = district.pipes, district.choices
    free = (
        layout.built
        & (choices.allowed.sum(axis=1) > 1)
        & ~program.fixed[pipes.diameter]
        & (pipes.existing < 0)
    )
    diameters = pipes.diameter[free]
    program = program.changed(
        lower=(diameters, np.maximum(program.lower[diameters], choices.diameter[free, 0])),
        upper=(diameters, np.minimum(program.upper[diameters], choices.diameter[free, -1])),
        nominal=(np.r_[pipes.diameter, pipes.price], np.repeat([0.01, 100.0], len(free))),
    )
    valves = any(network.has_valves for network in district.networks)
    feed, drive = (x[district.plants.flow], Drive.valves) if valves else (layout.feed, Drive.lead)
    layout = Layout(replace(district, program=program), layout.built, feed, drive, layout.connected)
    columns, rows = np.r_[pipes.price[free], pipes.loss[free]], pipes.curve_rows[:, free].ravel()
    keep = (rows >= 0) & ~program.fixed[columns]
    own = layout.pairs
    pairs = Pairs(
        np.r_[own.states, columns[keep]],
        np.r_[own.equations, rows[keep]],
        np.r_[own.max_step, np.full(keep.sum(), np.inf)],
        np.r_[own.tear, np.zeros(keep.sum(), bool)],
    )
    problem = layout.problem_with(System(program, pairs), np.r_[pipes.diameter[free], layout.controls])
    # Diameters' bounds are the controls' own, and need no rows. Nor do rows on one pipe that every size meets.
    loose = choices.settled_rows[choices.allowed[choices.settled_arc].all(axis=1)]
    constraints = np.setdiff1d(problem.constraints, np.r_[program.bound_row[district.pipes.columns], loose])
    problem = replace(problem, constraints=constraints, checked=np.union1d(problem.checked, loose))
    return layout, problem, problem.system.solve(x)


def relax(design: Design, options: Options, full_space: bool, warm: tuple[Layout, Floats] | None) -> Design:
    """Both routes start from the same rule-of-thumb sizes, and from the design's own only if that fails.

    `warm` is another start, which takes the place of both.
    """
    district = design.district
    roomy = first_sizes(district, design.layout.built, 1.3 * district.largest_flows(design.x))
    roomy = np.where(district.pipes.existing >= 0, design.size, roomy)
    starts = [(design.layout, district.choices.place(size, design.x)) for size in (roomy, design.size)]
    found = []
    for start in starts if warm is None else [warm]:
        layout, problem, x = with_diameters(*start, options.deadline, margin=0.2 if warm is None else 0.0)
        if not len(problem.controls):
            solution = Optimizer(problem).at_rest(x)
        elif full_space:
            solution = FullSpace(problem, x).solve(options)
        else:
            scale, length = district.scale.copy(), district.pipes.length
            if len(problem.controls) > LARGE:
                # There is no exact Hessian then. Cost grows with length, so this evens out the curvature.
                scale[district.pipes.diameter] = np.sqrt(length.mean() / length)
            coordinates = layout.coordinates(x, problem.controls, scale)
            steps = longest_steps(district, problem.controls) * (district.scale / scale)[problem.controls]
            solution = Optimizer(problem).minimize(coordinates, x, options, max_move=steps)
        found.append(Design(district.choices.sizes_in(solution.point.x), layout, solution.point, solution))
        if solution.stop is Stop.converged and solution.point.feasible:
            return found[-1]
        if options.expired:
            break
    return min(found, key=lambda relaxed: relaxed.point.rank)
