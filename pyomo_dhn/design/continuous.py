"""Continuous diameters on a given layout, by either route: the reduced space or the full space."""

from dataclasses import replace

import numpy as np

from ..engine.full_space import FullSpace
from ..engine.newton import System
from ..engine.optimize import Optimizer
from ..engine.problem import Options, Problem
from ..engine.program import Floats
from ..engine.states import Pairs
from .finish import tree_flows
from .layout import Drive, Layout
from .operation import Design
from .sizing import first_sizes


def with_diameters(layout: Layout, x: Floats) -> tuple[Layout, Problem, Floats]:
    """The problem with diameters as controls, and a solved start. Price and heat loss follow their curves.

    The start is the layout at its least heads, with valves and inflows to match if those are the controls.
    """
    district, program = layout.district, layout.district.program
    x = layout.problem.system.solve(x, warm=False)
    x = layout.at_least_heads(x)
    x[district.plants.head[layout.leads]] *= 1.2  # strictly inside, where an interior-point method starts
    x = layout.complete(layout.problem.system.solve(x))
    if any(network.formulation == "valve" for network in district.networks):
        layout = Layout(district, layout.built, x[district.plants.flow], Drive.valves)

    pipes, choices = district.pipes, district.choices
    free = layout.built & (choices.allowed.sum(axis=1) > 1) & ~program.fixed[pipes.diameter]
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


def relax(design: Design, options: Options, full_space: bool) -> Design:
    """Both routes start from the same rule-of-thumb sizes, not from the sizes of `design`."""
    layout, district = design.layout, design.layout.district
    flow, feed = tree_flows(district, layout.built, district.in_service)
    x = layout.share_out(
        district.choices.place(first_sizes(district, layout.built, 1.3 * flow), design.x), feed
    )
    layout, problem, x = with_diameters(layout, x)
    if full_space:
        solution = FullSpace(problem, x).solve(options)
    else:
        coordinates, moves = layout.coordinates(x, problem.controls), layout.moves(problem.controls)
        solution = Optimizer(problem).minimize(coordinates, x, options, max_move=moves)
    return Design(district.choices.sizes_in(solution.point.x), layout, solution.point, solution)
