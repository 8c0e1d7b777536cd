"""Continuous diameters on a given layout, by either route: the reduced space or the full space."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...engine.full_space import FullSpace
from ...engine.newton import System
from ...engine.optimize import Optimizer
from ...engine.problem import Options, Problem, Stop
from ...engine.program import Floats, Mask, Program
from ..evaluation.design import Design
from ..evaluation.equations import Drive
from ..evaluation.layout import Layout
from ..evaluation.rest import Rest
from ..evaluation.sizing import first_sizes
from ..problem.district import District
from ..problem.reader import present_values
from .reduced_route import Posed, in_reduced_space

#: A start has this share more than the least heads, since an interior-point method starts strictly inside.
HEAD_MARGIN = 0.2
#: The first start has pipes sized for this multiple of the design's flows.
_ROOMY = 1.3
#: The sizes below which changes to a diameter and to a price per metre count in absolute terms.
_NOMINAL_DIAMETER_M = 0.01
_NOMINAL_PRICE = 100.0


def as_it_stands(district: District, drive: Drive) -> tuple[Layout, Floats]:
    """Each arc with the diameter that it has now, and the price and heat loss that go with it."""
    plants = district.plants
    x = present_values(district)
    built = x[district.pipes.built] > 0
    feed = x[plants.flow].clip(min=0)
    rest = _planned_in(district, x)
    layout = Layout.of(district, built, feed, drive, wanted=district.consumers.wanted_in(x), rest=rest)

    # In a part of the network where no plant has a flow yet, the plants share the demand.
    part = layout.topology.part[plants.point]
    feed_of_part = np.bincount(part, feed)
    shared_out = layout.equations.share_out(x.copy(), feed)
    x[plants.flow] = np.where(feed_of_part[part] > 0, feed, shared_out[plants.flow])
    return layout, layout.equations.prepare(x)


def _planned_in(district: District, x: Floats) -> Rest | None:
    """The tanks' modes and the plants' binaries as they are, where the district has any."""
    return Rest.at(district, x).committed(district) if district.commits else None


def with_diameters(
    layout: Layout, x: Floats, deadline: float, margin: float = HEAD_MARGIN
) -> tuple[Layout, Problem, Floats]:
    """The problem with diameters as controls, and a solved start. Price and heat loss follow their curves.

    The start is the layout at its least heads, with valves and inflows to match if those are the controls.
    """
    district = layout.district
    x = _above_least_heads(layout, x, deadline, margin)
    free = _free_arcs(layout)
    program = _with_diameter_bounds(district, free)
    if any(network.has_valves for network in district.networks):
        feed = x[district.plants.flow]
        drive = Drive.valves
    else:
        feed = layout.equations.feed
        drive = Drive.lead
    rest = _planned_in(district, x)
    layout = Layout.of(
        replace(district, program=program), layout.built, feed, drive, wanted=layout.connected, rest=rest
    )
    problem = _diameter_problem(district, program, layout, free)
    return layout, problem, problem.system.solve(x)


def _above_least_heads(layout: Layout, x: Floats, deadline: float, margin: float) -> Floats:
    system = layout.problem.system
    x = system.solve(x, warm=False)
    x = layout.rules.at_least_heads(x, deadline)
    lead_heads = layout.district.plants.head[layout.equations.leads]
    x[lead_heads] *= 1 + margin
    x = layout.rules.tightened(system.solve(x))
    return layout.equations.complete(x)


def _free_arcs(layout: Layout) -> Mask:
    """The new pipes that have a choice of size."""
    district = layout.district
    pipes = district.pipes
    has_choice = district.choices.allowed.sum(axis=1) > 1
    return layout.built & has_choice & ~district.program.fixed[pipes.diameter] & ~pipes.existing.present


def _with_diameter_bounds(district: District, free: Mask) -> Program:
    """With the free diameters kept within the catalogue's range."""
    program = district.program
    pipes = district.pipes
    columns = pipes.diameter[free]
    smallest = district.choices.diameter[free, 0]
    largest = district.choices.diameter[free, -1]
    nominal = np.repeat([_NOMINAL_DIAMETER_M, _NOMINAL_PRICE], len(pipes.diameter))
    return program.changed(
        lower=(columns, np.maximum(program.lower[columns], smallest)),
        upper=(columns, np.minimum(program.upper[columns], largest)),
        nominal=(np.r_[pipes.diameter, pipes.price], nominal),
    )


def _diameter_problem(district: District, program: Program, layout: Layout, free: Mask) -> Problem:
    """The free diameters join the controls. Their prices and heat losses become states, set by their curves."""
    pipes = district.pipes
    choices = district.choices
    equations = layout.equations
    prices = pipes.price[free & pipes.price_curve.present]
    losses = pipes.loss[free & pipes.loss_curve.present]
    columns = np.r_[prices, losses]
    curves = np.r_[pipes.price_curve[free].numbers, pipes.loss_curve[free].numbers]
    unfixed = ~program.fixed[columns]
    pairs = equations.pairs.with_more(columns[unfixed], curves[unfixed])
    controls = np.r_[pipes.diameter[free], equations.controls]
    problem = equations.problem_with(System(program, pairs), controls)

    # Diameters' bounds are the controls' own, and need no rows. Nor do rows on one pipe that every size meets.
    bound_rows = program.bound_row[pipes.columns]
    every_size_allowed = choices.allowed[choices.settled_arc].all(axis=1)
    always_met = choices.settled_rows[every_size_allowed]
    return replace(
        problem,
        constraints=np.setdiff1d(problem.constraints, np.r_[bound_rows, always_met]),
        checked=np.union1d(problem.checked, always_met),
    )


def relax(design: Design, options: Options, full_space: bool, warm: tuple[Layout, Floats] | None) -> Design:
    """The design's layout at its best continuous diameters.

    Both routes start from the same rule-of-thumb sizes, and from the design's own only if that fails.
    `warm` is another start, which takes the place of both.
    """
    district = design.district
    starts = _cold_starts(design) if warm is None else [warm]
    margin = HEAD_MARGIN if warm is None else 0.0
    found = []
    for start_layout, start in starts:
        layout, problem, x = with_diameters(start_layout, start, options.deadline, margin)
        if not len(problem.controls):
            solution = Optimizer(problem).at_rest(x)
        elif full_space:
            solution = FullSpace(problem, x).solve(options)
        else:
            solution = in_reduced_space((layout, problem), _by_heads(layout), x, options)
        size = district.choices.sizes_in(solution.point.x)
        relaxed = Design(size=size, layout=layout, point=solution.point, solution=solution)
        if solution.stop is Stop.converged and solution.point.feasible:
            return relaxed
        found.append(relaxed)
        if options.expired:
            break
    return min(found, key=lambda relaxed: relaxed.point.rank)


def _by_heads(layout: Layout) -> Callable[[], Posed] | None:
    """None with the paper's valves, where plants set their flows, and where the dispatch says which run."""
    district = layout.district

    def posed() -> Posed:
        other = Layout.of(district, layout.built, layout.equations.feed, Drive.heads, wanted=layout.connected)
        return other, _diameter_problem(district, district.program, other, _free_arcs(other))

    return None if any(network.has_valves for network in district.networks) or district.commits else posed


def _cold_starts(design: Design) -> list[tuple[Layout, Floats]]:
    district = design.district
    roomy = first_sizes(district, design.layout.built, _ROOMY * district.largest_flows(design.x))
    roomy = np.where(district.pipes.existing.present, design.size, roomy)
    return [(design.layout, district.choices.place(size, design.x)) for size in (roomy, design.size)]
