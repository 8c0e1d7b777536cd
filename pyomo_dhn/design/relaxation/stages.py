"""The relaxed problem of equation 26, solved in stages that push every diameter to a catalogue size."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...engine.optimize import Optimizer
from ...engine.problem import Options, Scaled, Stacked
from ...engine.program import Floats, Ints, Mask
from ...engine.reduced import Reduced, Treatment, model_objective
from ...engine.rows import positions
from ..algorithms.steiner import steiner
from ..evaluation.layout import Drive, Layout, longest_steps
from ..evaluation.routes import tree_flows, trimmed
from ..evaluation.sizing import first_sizes
from ..problem.district import District
from ..problem.limits import Relief
from .projection import Projected, Stage, levels
from .schedule import Schedule

#: Takes the name of a step and the relaxed objective after it. It may raise, to cut the stages short.
Progress = Callable[[str, float], None]
#: A pipe's cost is multiplied by 1 + (limit's diameter / d)^POWER / (POWER − 1), which is least at the limit.
POWER = 10


def _one_arc_each(district: District) -> Mask:
    """Water would pass through any node with several arcs. So one without transit keeps that of the least trench."""
    trench, graph = district.choices.trench_costs, district.graph
    if not district.no_transit.any():
        return district.choices.buildable
    tree = steiner(graph, trench, district.needs, district.sources, np.inf).chosen
    forest, _ = graph.shortest_paths(trench * np.where(tree, 1e-6, 1.0), district.sources)
    carried = forest.on_arcs(forest.totals(district.needs + 1e-6), len(trench))
    return graph.one_each(district.no_transit, np.where(np.isfinite(trench), -carried, np.inf))


class Relaxation:
    """Every candidate arc is there, with a diameter that may shrink to the stand-in for no pipe."""

    def __init__(
        self,
        district: District,
        options: Options,
        held: Ints,
        drive: Drive,
        uniform_m: float = 0,
        scale: Floats | None = None,
    ) -> None:
        self.district, self.options, self.iterations = district, options, 0
        self.figures: dict[str, float] = {}
        choices, pipes = district.choices, district.pipes
        usable = _one_arc_each(district)
        self.built = usable if drive is Drive.valves else trimmed(district, usable)
        self.goal: Callable[[Floats], tuple[float, Floats]] = self.cost_with_limits
        flow, feed = tree_flows(district, self.built, district.plants.in_service)
        self.layout = layout = Layout(district, self.built, feed, drive, held=held)
        self._scale = district.scale if scale is None else scale
        self.control_steps = (
            longest_steps(district, layout.controls) * (district.scale / self._scale)[layout.controls]
        )

        needs, sources = district.needs, district.sources
        forest = district.graph.rooted(self.built, sources)
        needed = forest.on_arcs(forest.totals(needs.astype(int)) > 0, len(flow))
        self.certain = choices.required | (district.graph.bridges(self.built, forest) & needed)
        no_pipe = np.array([levels(network.catalogue)[0][0] for network in district.networks])[pipes.network]
        self.smallest = choices.diameter[choices.arcs, choices.nearest(np.zeros(len(flow)))]
        self.lower = np.where(self.certain, self.smallest, no_pipe)
        self.upper = choices.diameter[choices.arcs, choices.largest]
        new = ~district.program.fixed[pipes.price] & (pipes.existing < 0)
        self.free = self.built & new & (self.lower < self.upper)
        self.groups = [
            np.flatnonzero(self.free & (pipes.network == k)) for k in range(len(district.networks))
        ]

        # Uniform pipe wherever there is a choice of route, so that none is favoured.
        size = first_sizes(district, self.built, np.where(self.certain, flow, 0.5 * flow.max(initial=0)))
        if uniform_m:
            size = np.where(self.built, choices.nearest(np.full(len(size), uniform_m)), size)
        size = np.where(pipes.existing >= 0, first_sizes(district, self.built, flow), size)
        self.x = layout.share_out(layout.prepare(choices.place(size, district.program.start)), feed)
        self.diameter = self.x[pipes.diameter]
        columns = [
            column[arcs] for arcs in self.groups for column in (pipes.diameter, pipes.price, pipes.loss)
        ]
        self.problem = layout.problem_with(layout.problem.system, np.concatenate([*columns, layout.controls]))
        self.optimizer = Optimizer(self.problem)
        self.output = positions(self.problem.outputs.rows, len(district.program.components) + 1)
        priced = self.output[np.r_[district.limits.relieved_by(Relief.pipe), choices.settled_rows]]
        self.optimizer.pooled = np.setdiff1d(self.optimizer.pooled, priced)
        self.optimizer.separate = np.setdiff1d(self.optimizer.separate, priced)
        # Long arcs take longer steps, so that a loop opens where that saves the most trench.
        usual = pipes.length[self.free].mean() if self.free.any() else 1.0
        self._steps = np.sqrt(pipes.length / usual).clip(0.3, 3)
        self.cost_unit = 1.0

    def control_coordinates(self) -> Scaled:
        return self.layout.coordinates(self.x, scale=self._scale)

    def coordinates(self, stage: Stage) -> Stacked:
        ranges = np.array([self.diameter, self.lower, self.upper, self._steps])
        networks = zip(self.district.networks, self.groups, strict=True)
        parts = [Projected(network.catalogue, stage, *ranges[:, arcs]) for network, arcs in networks]
        return Stacked(*parts, self.control_coordinates())

    def set_cost_unit(self, stage: Stage) -> None:
        """The objective's unit is what one arc of mean length adds to it, per unit of log diameter."""
        coordinates, adjoint = self.coordinates(stage), self.optimizer.adjoint
        self.optimizer.objective_scale(coordinates, self.x)
        gradient = adjoint.explicit_gradient(np.eye(1, len(adjoint.values))[0])
        slopes = abs(gradient @ coordinates.controls(coordinates.start)[1])[: self.free.sum()]
        self.cost_unit = float(slopes.mean()) if slopes.any() else 1.0

    def cost_with_limits(self, values: Floats) -> tuple[float, Floats]:
        """Limits on single pipes bind at hundreds of arcs, which suits the aggregate badly.

        Instead each arc's diameter cost is multiplied by a factor that makes it least at the limit.
        """
        district, links, program = self.district, self.district.links, self.district.program
        rate = np.array([n.catalogue.price[-1] / n.catalogue.diameter[-1] for n in district.networks])
        price = rate[district.pipes.network] * district.pipes.length * district.pipes.cost_factor
        total, weights = model_objective(values)
        for limit in district.choices.limits:
            rows, power = district.limits[limit.name], POWER / limit.steepness
            keep = (rows >= 0) & self.free[links.arc]
            arcs, own, bound = links.arc[keep], self.output[rows[keep]], program.row_upper[rows[keep]]
            diameter = self.output[program.bound_row[district.pipes.diameter[arcs]]]
            load, weight = abs(values[own]) / bound, price[arcs] / (POWER - 1)
            total += weight * values[diameter] @ load**power
            weights[own] = (
                weight * values[diameter] * power * load ** (power - 1) * np.sign(values[own]) / bound
            )
            weights += np.bincount(diameter, weight * load**power, len(values))
        return total, weights

    def solve_stage(self, stage: Stage, iterations: int, **settings: Any) -> None:
        coordinates, optimizer, layout = self.coordinates(stage), self.optimizer, self.layout
        self.x[self.problem.controls] = coordinates.controls(coordinates.start)[0]
        self.x = self.problem.system.solve(
            layout.at_least_heads(self.problem.system.solve(self.x), self.options.deadline)
        )
        coordinates = self.coordinates(stage)
        # The aggregate is shifted by its overshoot, which would otherwise be lost margin.
        values = self.problem.outputs.values(self.x)
        aggregates = optimizer.aggregates(optimizer.pooled, stage.gamma)
        aggregates = [replace(aggregate, allowance=aggregate.overshoot(values)) for aggregate in aggregates]
        steps = np.r_[np.log(2) / self._steps[np.concatenate(self.groups)], self.control_steps]
        treatment = Treatment(optimizer.separate, aggregates, optimizer.pooled[:0], 1e3, self.goal, steps)
        reduced = Reduced(optimizer.adjoint, coordinates, self.x, treatment, self.cost_unit)
        solution = reduced.solve(self.options, **{"max_iter": iterations, "tol": 1e-3} | settings)
        self.x, self.point = solution.point.x, solution.point
        arcs = np.concatenate(self.groups)
        self.diameter[arcs] = np.exp(reduced.z[: len(arcs)] * self._steps[arcs])
        self.iterations += solution.iterations

    def run(
        self,
        schedule: Schedule,
        progress: Progress,
        before_stage: Callable[[Stage], None] | None = None,
        **settings: Any,
    ) -> None:
        if not self.free.any():
            return
        stages = schedule.values()
        self.set_cost_unit(stages[0])
        for number, stage in enumerate(stages, start=1):
            if before_stage:
                before_stage(stage)
            self.solve_stage(stage, schedule.iterations, **settings)
            progress(f"stage {number} of {len(stages)}", self.point.objective)

    def layouts(self) -> list[Mask]:
        """Readings of the relaxed design, from separate trees to every arc that survived, loops and all."""
        district, links, plants = self.district, self.district.links, self.district.plants
        flow = self.district.largest_flows(self.x)
        weight = np.where(self.built, 1 / (flow + 1e-12), np.inf)
        feeding = self.x[plants.flow] > 1e-3 * district.scale[plants.flow]
        sources = district.points.node[plants.point[feeding]]
        forest = district.graph.spanning(weight, sources)
        # The relaxation opens a loop where its flows meet, which may be next to a much longer arc.
        trench = district.pipes.length * district.pipes.cost_factor
        least_trench = district.graph.spanning((trench + 1e-6) * weight**0.05, sources)
        survived = self.built & (self.x[district.pipes.diameter] > 0.5 * (self.lower + self.smallest))
        # Cutting each node's smaller inflows keeps every plant's share, as a spanning forest need not.
        order = np.argsort(-abs(self.x[links.flow]), kind="stable")
        order = order[self.layout.open[order]]
        down = district.points.node[np.where(self.x[links.flow] > 0, links.second, links.first)[order]]
        inflow = np.zeros(len(flow), bool)
        inflow[links.arc[order[np.unique(down, return_index=True)[1]]]] = True
        # The junctions that the relaxation keeps may also be joined by less trench.
        kept, graph = trimmed(district, inflow, feeding), district.graph
        used = np.isin(np.arange(graph.nodes), np.r_[graph.first[kept], graph.second[kept]])
        rejoined = graph.spanning(
            np.where(self.built & used[graph.first] & used[graph.second], trench, np.inf), sources
        )
        options = [inflow, rejoined, least_trench, graph.spanning(weight), forest | survived]
        return list({b.tobytes(): b for b in (trimmed(district, b, feeding) for b in options)}.values())
