"""The relaxed problem of equation 26, solved in stages that push every diameter to a catalogue size."""

from dataclasses import dataclass, replace

import numpy as np

from ..case import InputError
from ..engine.optimize import Optimizer
from ..engine.problem import Stacked, Stop
from ..engine.program import Floats, Ints, Mask
from ..engine.reduced import Reduced, Treatment
from ..engine.rows import positions
from .finish import finish, terminals, tree_flows, trimmed
from .layout import Drive, Layout
from .operation import Design
from .projection import Projected, Stage, levels
from .session import Session
from .sizing import first_sizes


@dataclass(frozen=True)
class Schedule:
    """How the continuation parameters of equation 26 rise, each from its first to its last value.

    ``gamma`` sharpens the aggregated constraint, ``chi`` the projection onto sizes, and ``omega`` the steps in
    cost. They grow geometrically. ``upsilon`` blends a linear cost into the catalogue's, and gets there in
    the first half of the stages. IPOPT takes at most ``iterations`` steps in each stage.
    """

    stages: int = 20
    gamma: tuple[float, float] = (5e3, 1e5)
    chi: tuple[float, float] = (0.0, 100.0)
    upsilon: tuple[float, float] = (0.0, 1.0)
    omega: tuple[float, float] = (0.0, 100.0)
    iterations: int = 60

    def __post_init__(self) -> None:
        if self.stages < 1 or self.iterations < 1:
            raise InputError("a schedule needs at least one stage and one iteration")
        if min(self.gamma) <= 0 or min(*self.chi, *self.upsilon, *self.omega) < 0 or max(self.upsilon) > 1:
            raise InputError("a schedule needs gamma > 0, chi >= 0, omega >= 0, and upsilon from 0 to 1")

    def values(self) -> list[Stage]:
        def rising(ends: tuple[float, float], progress: Floats) -> Floats:
            return np.expm1(np.interp(progress, (0, 1), np.log1p(ends)))

        progress = np.linspace(0, 1, self.stages)
        # The projection freezes the layout, so it comes last.
        columns = rising(self.gamma, progress), rising(self.chi, progress**4)
        upsilon = np.interp(progress, (0, 0.5), self.upsilon)
        return [Stage(*row) for row in np.c_[*columns, upsilon, rising(self.omega, progress**2)].tolist()]


DEMAND_SCHEDULE = Schedule(12, gamma=(20, 60), chi=(0, 20), upsilon=(0.8, 1), omega=(0.35, 20), iterations=25)


class Relaxation:
    """Every candidate arc is there, with a diameter that may shrink to the stand-in for no pipe."""

    def __init__(self, session: Session, drive: Drive) -> None:
        self.session, self.district = session, session.district
        district, choices, pipes = self.district, self.district.choices, self.district.pipes
        self.built = trimmed(district, choices.buildable)
        flow, feed = tree_flows(district, self.built, district.in_service)
        self.layout = layout = Layout(district, self.built, feed, drive)

        needs, sources = terminals(district)
        forest = district.graph.rooted(self.built, sources)
        needed = forest.on_arcs(forest.totals(needs.astype(int)) > 0, len(flow))
        self.certain = choices.required | (district.graph.bridges(self.built, forest) & needed)
        no_pipe = np.array([levels(network.catalogue)[0][0] for network in district.networks])[pipes.network]
        self.smallest = choices.diameter[choices.arcs, choices.nearest(np.zeros(len(flow)))]
        self.lower = np.where(self.certain, self.smallest, no_pipe)
        self.upper = choices.diameter[choices.arcs, choices.largest]
        self.free = self.built & (self.lower < self.upper) & ~district.program.fixed[pipes.price]
        self.groups = [
            np.flatnonzero(self.free & (pipes.network == k)) for k in range(len(district.networks))
        ]

        # Uniform pipe wherever there is a choice of route, so that none is favoured.
        size = first_sizes(district, self.built, np.where(self.certain, flow, 0.5 * flow.max(initial=0)))
        self.x = layout.share_out(layout.prepare(choices.place(size, district.program.start)), feed)
        self.diameter = self.x[pipes.diameter]
        columns = [
            column[arcs] for arcs in self.groups for column in (pipes.diameter, pipes.price, pipes.loss)
        ]
        self.problem = layout.problem_with(layout.problem.system, np.concatenate([*columns, layout.controls]))
        self.optimizer = Optimizer(self.problem)
        self._output = positions(self.problem.outputs.rows, len(district.program.components) + 1)
        self.ignore(np.r_[district.links.gradient_row, district.links.velocity_row, choices.settled_rows])
        self.mean_length = pipes.length[self.free].mean() if self.free.any() else 1.0
        self.scale = 1.0

    def ignore(self, rows: Ints) -> None:
        self.optimizer.pooled = np.setdiff1d(self.optimizer.pooled, self._output[rows])
        self.optimizer.separate = np.setdiff1d(self.optimizer.separate, self._output[rows])

    def coordinates(self, stage: Stage) -> Stacked:
        """Long arcs take longer steps, so that a loop opens where that saves the most trench."""
        scale = np.sqrt(self.district.pipes.length / self.mean_length).clip(0.3, 3)
        parts = [
            Projected(
                network.catalogue, stage, self.diameter[arcs], self.lower[arcs], self.upper[arcs], scale[arcs]
            )
            for network, arcs in zip(self.district.networks, self.groups, strict=True)
        ]
        return Stacked(*parts, self.layout.coordinates(self.x))

    def set_scale(self, stage: Stage) -> None:
        """The objective's unit is what one arc of mean length adds to it, per unit of log diameter."""
        coordinates, adjoint = self.coordinates(stage), self.optimizer.adjoint
        self.optimizer.objective_scale(coordinates, self.x)
        gradient = adjoint.explicit_gradient(np.eye(1, len(adjoint.values))[0])
        slopes = abs(gradient @ coordinates.controls(coordinates.start)[1])[: self.free.sum()]
        self.scale = float(slopes.mean()) if slopes.any() else 1.0

    def limit_penalty(self, values: Floats) -> tuple[float, Floats]:
        """Gradient and velocity limits bind at hundreds of arcs, which suits the aggregate badly.

        Instead each arc's diameter cost is multiplied by a factor that makes it least at the limit.
        """
        district, links, program = self.district, self.district.links, self.district.program
        rate = np.array([n.catalogue.price[-1] / n.catalogue.diameter[-1] for n in district.networks])
        price = rate[district.pipes.network] * district.pipes.length * district.pipes.cost_factor
        total, weights = 0.0, np.zeros(len(values))
        for rows, power in ((links.gradient_row, 2), (links.velocity_row, 5)):
            keep = (rows >= 0) & self.free[links.arc]
            limit, arcs = program.row_upper[rows[keep]], links.arc[keep]
            own, wide = (
                self._output[rows[keep]],
                self._output[program.bound_row[district.pipes.diameter[arcs]]],
            )
            load = abs(values[own]) / limit
            total += price[arcs] * values[wide] @ load**power / 9
            weights[own] = (
                price[arcs] * values[wide] * power * load ** (power - 1) * np.sign(values[own]) / (9 * limit)
            )
            weights += np.bincount(wide, price[arcs] * load**power / 9, len(values))
        return total, weights

    def solve_stage(self, stage: Stage, iterations: int, shift: bool = True, **settings: object) -> Stop:
        """`shift` gives back the margin that the aggregate's overshoot takes."""
        coordinates, optimizer = self.coordinates(stage), self.optimizer
        x = self.x.copy()
        x[self.problem.controls] = coordinates.controls(coordinates.start)[0]
        x = self.problem.system.solve(x)
        if self.layout.leads.any():
            x = self.problem.system.solve(self.layout.at_least_heads(x))
            self.x[self.layout.controls] = x[self.layout.controls]
            coordinates = self.coordinates(stage)
        aggregates = optimizer.aggregates(optimizer.pooled, stage.gamma)
        if shift:
            values = self.problem.outputs.values(x)
            aggregates = [
                replace(aggregate, allowance=aggregate.overshoot(values)) for aggregate in aggregates
            ]
        scales = [part.scale for part in coordinates.parts[:-1]]  # type: ignore[attr-defined]
        move = np.concatenate(
            [*(0.7 / scale for scale in scales), np.full(len(self.layout.controls), np.inf)]
        )
        treatment = Treatment(
            optimizer.separate, aggregates, optimizer.pooled[:0], 1e2, self.limit_penalty, move
        )
        reduced = Reduced(optimizer.adjoint, coordinates, x, treatment, self.scale)
        solution = reduced.solve(self.session.options, **{"max_iter": iterations, "tol": 1e-3} | settings)
        self.x = solution.point.x
        for part, arcs, z in zip(coordinates.parts, self.groups, coordinates.split(reduced.z), strict=False):
            self.diameter[arcs] = part.diameters(z)  # type: ignore[attr-defined]
        self.session.iterations += solution.iterations
        self.objective = solution.point.objective
        return solution.stop

    def layouts(self) -> list[Mask]:
        """Readings of the relaxed design, from separate trees to every arc that survived, loops and all."""
        district, links, plants = self.district, self.district.links, self.district.plants
        flow = self.flows()
        weight = np.where(self.built, 1 / (flow + 1e-12), np.inf)
        feeding = self.x[plants.flow] > 1e-3 * district.scale[plants.flow]
        sources = district.points.node[plants.point[feeding]]
        forest = district.graph.spanning(weight, sources)
        # The relaxation opens a loop where its flows meet, which may be next to a much longer arc.
        trench = district.pipes.length * district.pipes.cost_factor
        thrifty = district.graph.spanning((trench + 1e-6) * weight**0.05, sources)
        survived = self.built & (self.x[district.pipes.diameter] > 0.5 * (self.lower + self.smallest))
        # Cutting each node's smaller inflows keeps every plant's share, as a spanning forest need not.
        order = np.argsort(-abs(self.x[links.flow]), kind="stable")
        order = order[self.layout.open[order]]
        down = district.points.node[np.where(self.x[links.flow] > 0, links.head, links.tail)[order]]
        inflow = np.zeros(len(flow), bool)
        inflow[links.arc[order[np.unique(down, return_index=True)[1]]]] = True
        options = [inflow, thrifty, district.graph.spanning(weight), forest | survived]
        return list({b.tobytes(): b for b in (trimmed(district, b, feeding) for b in options)}.values())

    def flows(self) -> Floats:
        flow = np.zeros(len(self.built))
        np.maximum.at(flow, self.district.links.arc, abs(self.x[self.district.links.flow]))
        return flow

    def finished(self, origin: str) -> Design | None:
        """The best design that the relaxed one leads to."""
        best, feed = None, self.x[self.district.plants.flow].clip(min=0)
        for built in self.layouts():
            design = finish(self.session.operator, built, self.x, self.flows(), feed)
            if design is not None and design.beats(best):
                best = design
                self.session.offer(design, origin)
        return best


def run_stages(relaxation: Relaxation, schedule: Schedule, **settings: object) -> None:
    session, stages = relaxation.session, schedule.values()
    if not relaxation.free.any():
        return
    relaxation.set_scale(stages[0])
    for number, stage in enumerate(stages, start=1):
        session.check_time()
        relaxation.solve_stage(stage, schedule.iterations, **settings)  # type: ignore[arg-type]
        session.relaxed(f"stage {number} of {len(stages)}", relaxation.objective)


def continuation(session: Session, schedule: Schedule | None) -> Design | None:
    """Demand-driven: consumers take the least heat, and plants hold their heads."""
    relaxation = Relaxation(session, Drive.heads)
    relaxation.x = relaxation.problem.system.solve(relaxation.x, warm=False)
    run_stages(relaxation, schedule or DEMAND_SCHEDULE)
    return relaxation.finished("continuation")
