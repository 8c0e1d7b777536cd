"""The relaxed problem of equation 26, solved in stages that push every diameter to a catalogue size."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...blocks.catalogue import Catalogue
from ...blocks.declarations import Relief
from ...engine.optimize import Optimizer
from ...engine.problem import Options, Point, Scaled, Stacked
from ...engine.program import Floats, Ints, Mask
from ...engine.reduced import Reduced, Treatment, model_objective
from ...engine.rows import positions
from ..algorithms.steiner import steiner
from ..evaluation.equations import Drive, longest_steps
from ..evaluation.layout import Layout
from ..evaluation.routes import tree_flows, trimmed
from ..evaluation.sizing import first_sizes
from ..problem.district import District
from .projection import Projected, Stage, levels
from .schedule import Schedule

#: Takes the name of a step and the relaxed objective after it. It may raise, to cut the stages short.
Progress = Callable[[str, float], None]
#: A pipe's cost is multiplied by 1 + (limit's diameter / d)^POWER / (POWER − 1), which is least at the limit.
POWER = 10
#: The price of violating an elastic row, in cost units.
_ELASTIC_PRICE = 1e3
#: The range of an arc's step in log diameter, where an arc of mean length has 1.
_SHORTEST_STEP = 0.3
_LONGEST_STEP = 3
#: A plant counts as feeding above this share of its usual flow.
_FEEDING_SHARE = 1e-3
#: Weighs trench by the inverse flow to this power, so that flow decides only between arcs of like length.
_FLOW_INFLUENCE = 0.05


def _one_arc_each(district: District) -> Mask:
    """The arcs that the relaxation may use.

    Water would pass through any node with several arcs. So a node without transit keeps only the one that serves
    it in the tree of least trench.
    """
    if not district.no_transit.any():
        return district.choices.buildable
    graph = district.graph
    trench = district.choices.trench_costs
    tree = steiner(graph, trench, district.needs, district.sources, np.inf).chosen
    # The tree's arcs are next to free, so paths follow it. Nodes without demand count a little.
    forest, _ = graph.shortest_paths(trench * np.where(tree, 1e-6, 1.0), district.sources)
    carried = forest.on_arcs(forest.totals(district.needs + 1e-6), len(trench))
    most_carried_first = np.where(np.isfinite(trench), -carried, np.inf)
    return graph.one_each(district.no_transit, most_carried_first)


def _certain_arcs(district: District, built: Mask) -> Mask:
    """The arcs that every design has: those that are required, and the only ways to some demand."""
    forest = district.graph.rooted(built, district.sources)
    leads_to_demand = forest.totals(district.needs.astype(int)) > 0
    needed = forest.on_arcs(leads_to_demand, len(built))
    return district.choices.required | (district.graph.bridges(built, forest) & needed)


def _no_pipe_m(catalogue: Catalogue) -> float:
    """The diameter that stands in for no pipe."""
    diameters, _ = levels(catalogue)
    return float(diameters[0])


def _starting_sizes(
    district: District, built: Mask, certain: Mask, flow: Floats, uniform_m: float | None
) -> Ints:
    """Uniform pipe wherever there is a choice of route, so that none is favoured."""
    sized_for = np.where(certain, flow, 0.5 * flow.max(initial=0))
    size = first_sizes(district, built, sized_for)
    if uniform_m is not None:
        uniform = district.choices.nearest(np.full(len(size), uniform_m))
        size = np.where(built, uniform, size)
    return np.where(district.pipes.existing.present, first_sizes(district, built, flow), size)


class Relaxation:
    """Every candidate arc is there, with a diameter that may shrink to the stand-in for no pipe.

    Each stage minimizes `goal` over the logarithms of the free diameters and the layout's own controls, with the
    limits aggregated. `uniform_m` is a diameter for all new pipes to start from, and `scale` takes the place of
    the district's scale of each column.
    """

    #: Where the last stage ended.
    point: Point

    def __init__(
        self,
        district: District,
        options: Options,
        held: Ints,
        drive: Drive,
        uniform_m: float | None = None,
        scale: Floats | None = None,
    ) -> None:
        self.district = district
        self.options = options
        self.iterations = 0
        self.figures: dict[str, float] = {}
        self.goal: Callable[[Floats], tuple[float, Floats]] = self.cost_with_limits
        self.cost_unit = 1.0
        choices = district.choices
        pipes = district.pipes

        usable = _one_arc_each(district)
        self.built = usable if drive is Drive.valves else trimmed(district, usable)
        flow, feed = tree_flows(district, self.built, district.plants.in_service)
        self.layout = Layout.of(district, self.built, feed, drive, held=held)
        equations = self.layout.equations
        self._scale = district.scale if scale is None else scale
        rescaling = (district.scale / self._scale)[equations.controls]
        self.control_steps = longest_steps(district, equations.controls) * rescaling

        # The range of each arc's diameter.
        self.certain = _certain_arcs(district, self.built)
        no_pipe = np.array([_no_pipe_m(network.catalogue) for network in district.networks])
        self.smallest = choices.diameter[choices.arcs, choices.nearest(np.zeros(len(flow)))]
        self.lower = np.where(self.certain, self.smallest, no_pipe[pipes.network])
        self.upper = choices.diameter[choices.arcs, choices.largest]
        new = ~district.program.fixed[pipes.price] & ~pipes.existing.present
        self.free = self.built & new & (self.lower < self.upper)
        #: The free arcs of each network, which has a catalogue of its own.
        self.groups = [
            np.flatnonzero(self.free & (pipes.network == k)) for k in range(len(district.networks))
        ]

        size = _starting_sizes(district, self.built, self.certain, flow, uniform_m)
        start = equations.prepare(choices.place(size, district.program.start))
        self.x = equations.share_out(start, feed)
        #: Before the projection onto sizes.
        self.diameter = self.x[pipes.diameter]

        self.problem = equations.problem_with(self.layout.problem.system, self._controls())
        #: Each row's place among the problem's outputs.
        self.output = positions(self.problem.outputs.rows, district.program.row_count + 1)
        self.optimizer = self._optimizer_without_pipe_limits()

        # Long arcs take longer steps, so that a loop opens where that saves the most trench.
        mean_length = pipes.length[self.free].mean() if self.free.any() else 1.0
        self._steps = np.sqrt(pipes.length / mean_length).clip(_SHORTEST_STEP, _LONGEST_STEP)

    def _controls(self) -> Ints:
        """The columns that `coordinates` sets, in its order."""
        pipes = self.district.pipes
        columns = []
        for arcs in self.groups:
            columns += [pipes.diameter[arcs], pipes.price[arcs], pipes.loss[arcs]]
        return np.concatenate([*columns, self.layout.equations.controls])

    def _optimizer_without_pipe_limits(self) -> Optimizer:
        """Limits on single pipes are left to `cost_with_limits`."""
        district = self.district
        rows = np.r_[district.limits.relieved_by(Relief.pipe), district.choices.settled_rows]
        optimizer = Optimizer(self.problem)
        optimizer.pooled = np.setdiff1d(optimizer.pooled, self.output[rows])
        optimizer.separate = np.setdiff1d(optimizer.separate, self.output[rows])
        return optimizer

    def control_coordinates(self) -> Scaled:
        return self.layout.equations.coordinates(self.x, scale=self._scale)

    def coordinates(self, stage: Stage) -> Stacked:
        """The free diameters, network by network, and then the layout's own controls."""
        diameters = [
            Projected(
                network.catalogue,
                stage,
                start=self.diameter[arcs],
                lower=self.lower[arcs],
                upper=self.upper[arcs],
                scale=self._steps[arcs],
                digging=self.district.pipes.digging[arcs],
            )
            for network, arcs in zip(self.district.networks, self.groups, strict=True)
        ]
        return Stacked(*diameters, self.control_coordinates())

    def project(self, stage: Stage) -> None:
        """Set the pipes to this stage's projection of the diameters, and solve for the states."""
        coordinates = self.coordinates(stage)
        controls, _ = coordinates.controls(coordinates.start)
        self.x[self.problem.controls] = controls
        self.x = self.problem.system.solve(self.x)

    def set_cost_unit(self, stage: Stage) -> None:
        """The objective's unit is what one arc of mean length adds to it, per unit of log diameter."""
        coordinates = self.coordinates(stage)
        adjoint = self.optimizer.adjoint
        self.optimizer.objective_scale(coordinates, self.x)  # brings the adjoint to this point
        objective_alone = np.zeros(len(adjoint.values))
        objective_alone[0] = 1.0
        by_controls = adjoint.explicit_gradient(objective_alone)
        _, jacobian = coordinates.controls(coordinates.start)
        by_coordinates = by_controls @ jacobian
        slopes = abs(by_coordinates[: self.free.sum()])
        self.cost_unit = float(slopes.mean()) if slopes.any() else 1.0

    def cost_with_limits(self, values: Floats) -> tuple[float, Floats]:
        """The objective with a penalty for the limits on single pipes, and its gradient by the outputs.

        Those limits bind at hundreds of arcs, which suits the aggregate badly. Instead each adds::

            price · d · load^(POWER / steepness) / (POWER − 1)

        where price · d is the arc's cost if that were linear in its diameter d, and load is the limited quantity
        over its bound. As load falls with d^steepness, the sum of cost and penalty is least at a load of 1.
        """
        district = self.district
        links = district.links
        pipes = district.pipes
        program = district.program
        catalogues = [network.catalogue for network in district.networks]
        price_per_diameter = np.array(
            [catalogue.price[-1] / catalogue.diameter[-1] for catalogue in catalogues]
        )
        price = price_per_diameter[pipes.network] * pipes.length * pipes.cost_factor

        total, gradient = model_objective(values)
        for limit in district.choices.limits:
            by_link = district.limits.by_item(limit, "arc", len(links.arc))
            keep = by_link.present & self.free[links.arc]
            rows = by_link[keep].numbers
            arcs = links.arc[keep]
            limited_at = self.output[rows]
            diameter_at = self.output[program.bound_row[pipes.diameter[arcs]]]

            bound = program.row_upper[rows]
            load = abs(values[limited_at]) / bound
            power = POWER / limit.steepness
            weight = price[arcs] / (POWER - 1)
            at_limit = weight * values[diameter_at]
            total += at_limit @ load**power
            by_load = at_limit * power * load ** (power - 1)
            gradient[limited_at] = by_load * np.sign(values[limited_at]) / bound
            gradient += np.bincount(diameter_at, weight * load**power, len(values))
        return total, gradient

    def solve_stage(self, stage: Stage, iterations: int, **settings: Any) -> None:
        """`settings` are IPOPT's."""
        self.project(stage)
        with_heads = self.layout.rules.at_least_heads(self.x, self.options.deadline)
        self.x = self.problem.system.solve(with_heads)

        arcs = np.concatenate(self.groups)
        coordinates = self.coordinates(stage)
        treatment = self._treatment(stage, arcs)
        reduced = Reduced(self.optimizer.adjoint, coordinates, self.x, treatment, scale=self.cost_unit)
        settings = {"max_iter": iterations, "tol": 1e-3} | settings
        solution = reduced.solve(self.options, **settings)

        self.point = solution.point
        self.x = solution.point.x
        log_diameter = reduced.z[: len(arcs)] * self._steps[arcs]
        self.diameter[arcs] = np.exp(log_diameter)
        self.iterations += solution.iterations

    def _treatment(self, stage: Stage, free_arcs: Ints) -> Treatment:
        optimizer = self.optimizer
        values = self.problem.outputs.values(self.x)
        # The aggregate is shifted by its overshoot, which would otherwise be lost margin.
        aggregates = [
            replace(aggregate, allowance=aggregate.overshoot(values))
            for aggregate in optimizer.aggregates(optimizer.pooled, stage.gamma)
        ]
        doubling = np.log(2) / self._steps[free_arcs]  # no step may more than double or halve a diameter
        return Treatment(
            separate=optimizer.separate,
            aggregates=aggregates,
            elastic=np.zeros(0, np.intp),
            price=_ELASTIC_PRICE,
            goal=self.goal,
            max_move=np.r_[doubling, self.control_steps],
        )

    def run(
        self,
        schedule: Schedule,
        progress: Progress,
        before_stage: Callable[[Stage], None] | None = None,
        **settings: Any,
    ) -> None:
        """Solve every stage of the schedule, each from the end of the last."""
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
        district = self.district
        graph = district.graph
        pipes = district.pipes
        plants = district.plants
        feeding = self.x[plants.flow] > _FEEDING_SHARE * district.scale[plants.flow]
        sources = district.points.node[plants.point[feeding]]
        flow = district.largest_flows(self.x)
        inverse_flow = np.where(self.built, 1 / (flow + 1e-12), np.inf)
        trench = pipes.length * pipes.cost_factor

        # Cutting each node's smaller inflows keeps every plant's share, as a spanning forest need not.
        largest_inflows = self._largest_inflows()
        # The junctions that the relaxation keeps may also be joined by less trench.
        among_kept = self._among_nodes_of(trimmed(district, largest_inflows, feeding))
        rejoined = graph.spanning(np.where(among_kept, trench, np.inf), sources)
        # The relaxation opens a loop where its flows meet, which may be next to a much longer arc.
        least_trench = graph.spanning((trench + 1e-6) * inverse_flow**_FLOW_INFLUENCE, sources)
        one_tree = graph.spanning(inverse_flow)
        survived = self.built & (self.x[pipes.diameter] > 0.5 * (self.lower + self.smallest))
        with_loops = graph.spanning(inverse_flow, sources) | survived

        distinct = {}
        for reading in (largest_inflows, rejoined, least_trench, one_tree, with_loops):
            built = trimmed(district, reading, feeding)
            distinct[built.tobytes()] = built
        return list(distinct.values())

    def _largest_inflows(self) -> Mask:
        """The arcs that bring some node its largest inflow."""
        links = self.district.links
        flow = self.x[links.flow]
        largest_first = np.argsort(-abs(flow), kind="stable")
        largest_first = largest_first[self.layout.topology.open[largest_first]]
        downstream = np.where(flow > 0, links.second, links.first)
        nodes = self.district.points.node[downstream[largest_first]]
        _, first_of_node = np.unique(nodes, return_index=True)
        chosen = np.zeros(len(self.built), bool)
        chosen[links.arc[largest_first[first_of_node]]] = True
        return chosen

    def _among_nodes_of(self, arcs: Mask) -> Mask:
        """The relaxation's arcs with both ends on nodes that these arcs touch."""
        graph = self.district.graph
        touched = np.zeros(graph.nodes, bool)
        touched[graph.first[arcs]] = True
        touched[graph.second[arcs]] = True
        return self.built & touched[graph.first] & touched[graph.second]
