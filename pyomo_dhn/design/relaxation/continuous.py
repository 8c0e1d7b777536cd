"""Continuous diameters on a given layout, by either route: the reduced space or the full space."""

from dataclasses import replace

import numpy as np

from ...engine.errors import ModelError
from ...engine.full_space import FullSpace
from ...engine.newton import System
from ...engine.optimize import Optimizer
from ...engine.problem import Options, Problem, Stop
from ...engine.program import Floats
from ...engine.states import Pairs
from ..evaluation.layout import Drive, Layout
from ..evaluation.operation import Design
from ..evaluation.sizing import first_sizes
from ..explain.infeasibility import unserved
from ..problem.district import District


def as_it_stands(district: District, drive: Drive) -> tuple[Layout, Floats]:
    """Each arc with the diameter that it has now, and the price and heat loss that go with it."""
    program, pipes, plants = district.program, district.pipes, district.plants
    x = program.start.copy()
    built = (x[pipes.diameter] > 0) & ((x[pipes.built] > 0.5) | ~program.fixed[pipes.built])
    x[pipes.built] = built
    x[pipes.diameter] *= built
    for k, arc in enumerate(district.elements.arcs):
        columns = np.array([pipes.price[k], pipes.loss[k]])
        properties = arc.properties(x[pipes.diameter[k]], *x[columns]) if built[k] else (0.0, 0.0)
        x[columns] = np.where(program.fixed[columns], x[columns], properties)
    feed = x[plants.flow].clip(min=0)
    layout = Layout(district, built, feed, drive, district.wanted_in(x))
    if layout.unserved.any():
        raise ModelError(unserved(district, layout.unserved))
    started = np.bincount(layout.part[plants.point], feed)[layout.part[plants.point]] > 0
    x[plants.flow] = np.where(started, feed, layout.share_out(x.copy(), feed)[plants.flow])
    return layout, layout.prepare(x)


def with_diameters(layout: Layout, x: Floats, margin: float = 0.2) -> tuple[Layout, Problem, Floats]:
    """The problem with diameters as controls, and a solved start. Price and heat loss follow their curves.

    The start is the layout at its least heads, with valves and inflows to match if those are the controls.
    """
    district, program = layout.district, layout.district.program
    x = layout.problem.system.solve(x, warm=False)
    x = layout.at_least_heads(x)
    x[district.plants.head[layout.leads]] *= (
        1 + margin
    )  # strictly inside, where an interior-point method starts
    x = layout.complete(layout.tightened(layout.problem.system.solve(x)))
    if any(network.formulation == "valve" for network in district.networks):
        layout = Layout(district, layout.built, x[district.plants.flow], Drive.valves, layout.connected)

    pipes, choices = district.pipes, district.choices
    free = (
        layout.built
        & (choices.allowed.sum(axis=1) > 1)
        & ~program.fixed[pipes.diameter]
        & (pipes.existing < 0)
    )
    program.lower[pipes.diameter[free]] = np.maximum(
        program.lower[pipes.diameter[free]], choices.diameter[free, 0]
    )
    program.upper[pipes.diameter[free]] = np.minimum(
        program.upper[pipes.diameter[free]], choices.diameter[free, -1]
    )
    program.nominal[pipes.diameter], program.nominal[pipes.price] = 0.01, 100.0
    columns, rows = np.r_[pipes.price[free], pipes.loss[free]], district.curve_rows[:, free].ravel()
    keep = (rows >= 0) & ~program.fixed[columns]
    own = layout.pairs
    pairs = Pairs(
        np.r_[own.states, columns[keep]],
        np.r_[own.equations, rows[keep]],
        np.r_[own.max_step, np.full(keep.sum(), np.inf)],
        np.r_[own.tear, np.zeros(keep.sum(), bool)],
    )
    problem = layout.problem_with(System(program, pairs), np.r_[pipes.diameter[free], layout.controls])
    # Diameters' bounds are the controls' own, and need no rows.
    problem = replace(
        problem, constraints=np.setdiff1d(problem.constraints, program.bound_row[district.owned])
    )
    return layout, problem, problem.system.solve(x)


def relax(design: Design, options: Options, full_space: bool, warm: bool) -> Design:
    """Both routes start from the same rule-of-thumb sizes, and from the design's own only if that fails.

    If `warm`, they start from the diameters that the model holds.
    """
    district = design.layout.district
    roomy = first_sizes(district, design.layout.built, 1.3 * district.largest_flows(design.x))
    roomy = np.where(district.choices.existing >= 0, design.size, roomy)
    starts = [(design.layout, district.choices.place(size, design.x)) for size in (roomy, design.size)]
    found = []
    for start in [as_it_stands(district, Drive.lead)] if warm else starts:
        layout, problem, x = with_diameters(*start, margin=0.0 if warm else 0.2)
        if not len(problem.controls):
            solution = Optimizer(problem).at_rest(x)
        elif full_space:
            solution = FullSpace(problem, x).solve(options)
        else:
            coordinates, moves = layout.coordinates(x, problem.controls), layout.moves(problem.controls)
            solution = Optimizer(problem).minimize(coordinates, x, options, max_move=moves)
        found.append(Design(district.choices.sizes_in(solution.point.x), layout, solution.point, solution))
        if solution.stop is Stop.converged and solution.point.feasible:
            return found[-1]
        if options.expired:
            break
    return min(found, key=lambda relaxed: relaxed.point.rank)
