"""Layout, sizes and consumers at once, as a mixed-integer linear program that holds the user's own rows::

    minimize   the surrogate's cost of the pipes
               + the objective's explicit slopes by the consumers, the plants' heat and the host's variables
    such that  heat flows from the plants to the consumers that are served, within each size's capacity
               the user's rows hold, linearized in those same quantities

All other states are as they are in the best design. Pressures are left to the finish.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....blocks.declarations import Relief
from ....blocks.formulations import HEAT_BAND
from ....engine.program import Floats, Ints, Mask
from ....engine.rows import Rows
from ...algorithms.milp import Milp, MilpSolution, Terms
from ...evaluation.finish import Candidate
from ...evaluation.shedding import overloaded_links
from ...problem.district import OBJECTIVE
from ...problem.pipe_choices import UNBUILT
from ..state import Search, move

#: A row that is missed by its own scale costs this many times the objective.
MISSED = 100.0
#: A plant's capacity counts up to this multiple of all the demand, so that it is finite.
_AMPLE_CAPACITY = 2
#: In kW, a floor under a demand that is divided by.
_LEAST_DEMAND_KW = 1e-9


def named_rows(search: Search) -> Ints:
    """The user's rows, if any of them names a pipe, a consumer or an integer."""
    district = search.district
    program = district.program
    rows = district.own_rows[district.own_rows < program.first_bound_row]
    connected = district.consumers.connected[district.consumers.optional].numbers
    names_a_choice = program.touching(np.r_[district.pipes.columns, connected, district.hosted])
    return rows if names_a_choice[rows].any() else rows[:0]


def _has_own_terms(search: Search) -> bool:
    return len(named_rows(search)) > 0 and not search.district.choices.pipes_are_given


@dataclass(frozen=True)
class _Choice:
    built: Mask  # per arc
    served: Mask  # per consumer


@move("the user's terms", when=_has_own_terms)
def on_cheapest_routes(search: Search) -> Iterator[Candidate]:
    """Keeping the routes makes the program quick, and is often all that a rule on sizes or consumers needs."""
    yield from _fitting(search, [], (search.cheapest or search.best).layout.built)


@move("the user's terms", when=_has_own_terms)
def under_own_terms(search: Search) -> Iterator[Candidate]:
    """Each round is calibrated anew, and may not repeat an earlier choice of arcs and consumers."""
    parameters = search.parameters
    tried: list[_Choice] = []
    idle_rounds = 0
    most_idle = parameters.idle_master_rounds(int(search.district.program.integer.sum()))
    while idle_rounds < most_idle and len(tried) < parameters.master_rounds:
        best_before = search.best
        candidate = yield from _fitting(search, tried)
        if candidate is None:
            return
        assert candidate.served is not None
        tried.append(_Choice(built=candidate.built.copy(), served=candidate.served.copy()))
        idle_rounds = idle_rounds + 1 if search.best is best_before else 0


def _fitting(
    search: Search, tried: list[_Choice], routes: Mask | None = None
) -> Generator[Candidate, None, Candidate | None]:
    """The program knows the flows only roughly. So it is solved again without the pipes that were overloaded.

    Gives the last candidate.
    """
    district = search.district
    too_narrow = np.zeros(district.choices.allowed.shape, bool)
    candidate = None
    for _ in range(search.parameters.fitting_rounds):
        solved = _Master(search, tried, routes, too_narrow).solve()
        if solved is None:
            break
        candidate = solved
        yield candidate
        design = search.latest
        if design is None or not len(arcs := district.links.arc[overloaded_links(design)]):
            break
        too_narrow[arcs, design.size[arcs]] = True
    return candidate


class _Master:
    """The program of one round. A way is an arc in one direction: all arcs forwards, and then all backwards."""

    def __init__(self, search: Search, tried: list[_Choice], routes: Mask | None, too_narrow: Mask) -> None:
        district = search.district
        graph = district.graph
        self._search = search
        self._district = district
        self._surrogate = search.surrogate()
        self._best = search.best
        self._total_kw = self._surrogate.heat.sum() or 1.0

        self._arcs = len(district.choices.arcs)
        self._way_arc = np.tile(district.choices.arcs, 2)
        self._way_start = np.r_[graph.first, graph.second]
        self._way_end = np.r_[graph.second, graph.first]
        # The pipes to choose from, each an arc with a size.
        usable = self._usable_arcs() if routes is None else routes
        is_possible = np.isfinite(self._surrogate.pipes["cost"]) & usable[:, None] & self._usable_sizes()
        self._pipe_arc, self._pipe_size = np.nonzero(is_possible & ~too_narrow)
        not_the_hosts = np.r_[district.carried, district.plants.supply, district.points.static.numbers]
        self._host_columns = np.setdiff1d(district.other_variables, not_the_hosts)

        milp = Milp()
        self._milp = milp
        self._pipes = milp.add_variables("pipes", len(self._pipe_arc), lower=0, upper=1, integer=True)
        self._served = self._add_consumers()
        self._producer_kw = self._add_producers()
        self._host = self._add_host()
        self._way_used = milp.add_variables("way used", 2 * self._arcs, lower=0, upper=1)
        self._way_kw = milp.add_variables("way kW", 2 * self._arcs, lower=0)

        self._add_linearized_model()
        self._add_heat_balances()
        self._add_pipe_rows()
        self._add_connection_rows()
        for choice in tried:
            self._rule_out(choice)

    def solve(self) -> Candidate | None:
        options = self._search.options
        parameters = self._search.parameters
        settings: dict[str, Any] = {
            "mip_max_nodes": parameters.step_nodes,
            "mip_rel_gap": parameters.master_gap,
        }
        solution = self._milp.solve(deadline=options.deadline, **(settings | options.highs))
        return self._candidate(solution) if solution.found else None

    def _candidate(self, solution: MilpSolution) -> Candidate:
        district = self._district
        chosen = solution.values("pipes") > 0.5
        size = np.full(self._arcs, UNBUILT)
        size[self._pipe_arc[chosen]] = self._pipe_size[chosen]

        host = solution.values("host")
        is_integer = district.program.integer[self._host_columns]
        start = self._best.x.copy()
        start[self._host_columns] = np.where(is_integer, host.round(), host)
        return Candidate(
            built=size != UNBUILT,
            served=solution.values("served") > 0.5,
            feed=solution.values("producer kW")[district.plants.producer].clip(min=0),
            start=start,
            size=size,
        )

    def _usable_arcs(self) -> Mask:
        """A large district keeps its routes."""
        choices = self._district.choices
        if self._arcs <= self._search.operator.parameters.few_arcs:
            return choices.buildable
        built = self._best.layout.built
        on_tree = np.isin(choices.arcs, self._surrogate.tree(built).arc)
        return (choices.buildable & on_tree) | built

    def _usable_sizes(self) -> Mask:
        """Once there is a design, none much wider than its widest pipe, or than one that carries all the flow."""
        surrogate = self._surrogate
        sizes = np.arange(surrogate.pipes.shape[1])
        if not self._search.solved:
            return np.ones(len(sizes), bool)
        too_narrow = surrogate.pipes["most_flow"] < surrogate.flow.sum()
        widest = max(self._best.size.max(), sizes[too_narrow.any(axis=0)].max(initial=0))
        return sizes <= widest + self._search.parameters.size_reach

    def _add_consumers(self) -> Ints:
        optional = self._district.consumers.optional
        connected = self._best.layout.connected
        must_serve = connected & ~optional
        may_serve = np.where(optional, self._district.servable, connected)
        return self._milp.add_variables(
            "served", len(optional), lower=must_serve, upper=may_serve, integer=True
        )

    def _add_producers(self) -> Ints:
        """The heat that each delivers in the governing situation."""
        district = self._district
        plants = district.plants
        plant_capacity = district.bounds.upper[plants.heat] * plants.in_service
        plant_capacity = plant_capacity.clip(max=_AMPLE_CAPACITY * self._total_kw)
        capacity = np.bincount(plants.producer, plant_capacity * district.governing[plants.situation])
        count = len(district.blocks["producer"])
        return self._milp.add_variables(
            "producer kW", count, lower=0, upper=district.parameters.usable_capacity * capacity
        )

    def _add_host(self) -> Ints:
        program = self._district.program
        columns = self._host_columns
        return self._milp.add_variables(
            "host",
            len(columns),
            lower=program.lower[columns],
            upper=program.upper[columns],
            integer=program.integer[columns],
        )

    def _add_linearized_model(self) -> None:
        """The objective, and the rows that name what the master decides. Those may be missed as a last resort."""
        district = self._district
        program = district.program
        x = self._best.x
        rows = np.r_[named_rows(self._search), district.limits.relieved_by(Relief.setting)]
        rows = rows[~np.isin(rows, district.limits[HEAT_BAND])]
        columns = self._decided_columns()
        values, jacobian = Rows(program, np.r_[OBJECTIVE, rows], columns).linearize(x)

        # The surrogate's cost of the pipes has their losses in it, so the plants' heat is priced without them.
        load_share = self._load_shares()
        cost = (jacobian[0] @ self._substitution(load_share)).toarray()[0]
        cost[self._pipes] = self._pipe_costs()
        cost_scale = abs(cost[self._pipes]).mean() or 1.0
        self._milp.set_cost(np.arange(len(cost)), cost / cost_scale)

        matrix = (jacobian @ self._substitution(load_share * self._loss_factors()))[1:]
        offset = (values - jacobian @ x[columns])[1:]
        kept = matrix.getnnz(axis=1) > 0
        rows = rows[kept]
        scaled_objective = max(abs(values[0]) / cost_scale, 1.0)
        self._milp.add_rows(
            "model",
            matrix[kept],
            lower=program.row_lower[rows] - offset[kept],
            upper=program.row_upper[rows] - offset[kept],
            miss_price=MISSED * scaled_objective / program.row_scale[rows],
            last_resort=True,
        )

    def _decided_columns(self) -> Ints:
        """The program's columns that the master decides."""
        district = self._district
        connected = district.consumers.connected[district.consumers.optional].numbers
        return np.r_[district.pipes.columns, connected, district.plants.heat, self._host_columns]

    def _substitution(self, heat_factor: Floats) -> sp.csr_matrix:
        """Each of the decided columns as a sum of the master's variables.

        `heat_factor` has, per situation, a plant's heat for each kW that it delivers in the governing one.
        """
        district = self._district
        choices = district.choices
        plants = district.plants
        pipe = (self._pipe_arc, self._pipe_size)
        terms: list[Terms] = []
        first_row = 0
        # Each arc has columns for being built, and for its diameter, price and heat loss.
        for value in (1.0, choices.diameter[pipe], choices.price[pipe], choices.loss[pipe]):
            terms.append((first_row + self._pipe_arc, self._pipes, value))
            first_row += self._arcs

        multiples: list[tuple[Ints, Floats | float]] = [
            (self._served[district.consumers.optional], 1.0),
            (self._producer_kw[plants.producer], heat_factor[plants.situation] * plants.in_service),
            (self._host, 1.0),
        ]
        for variables, factor in multiples:
            terms.append((first_row + np.arange(len(variables)), variables, factor))
            first_row += len(variables)
        return self._milp.matrix(first_row, *terms)

    def _load_shares(self) -> Floats:
        """Per situation, its demand over that of its network's governing situation."""
        district = self._district
        demand = np.bincount(district.loads.situation, district.loads.heat, len(district.situations))
        peak = np.bincount(district.network_of, demand * district.governing)[district.network_of]
        return demand / peak.clip(min=_LEAST_DEMAND_KW)

    def _loss_factors(self) -> Floats:
        """Per situation, the heat that the best design makes over the heat that its consumers draw."""
        loads = self._district.loads
        plants = self._district.plants
        count = len(self._district.situations)
        drawn = np.bincount(loads.situation, loads.heat * self._best.layout.topology.drawing, count)
        made = np.bincount(plants.situation, self._best.x[plants.heat], count)
        return np.divide(made, drawn, out=np.ones(count), where=drawn > 0)

    def _pipe_costs(self) -> Floats:
        """With friction at the flow that the arc has on today's tree, or at what the size can carry if that is less."""
        surrogate = self._surrogate
        layout = self._best.layout
        served = layout.connected if layout.connected.any() else np.ones_like(layout.connected)
        tree_flow = surrogate.flows(surrogate.tree(layout.built), served)[0]
        arc_flow = np.maximum(tree_flow, np.median(surrogate.flow))  # at least a typical consumer's

        pipe = surrogate.pipes[self._pipe_arc, self._pipe_size]
        flow = np.minimum(arc_flow[self._pipe_arc], pipe["most_flow"])
        drop = pipe["rough"] * flow**2 + pipe["smooth"] * flow**1.5
        price = surrogate.arcs["friction"][self._pipe_arc] + surrogate.sites["pumping"].mean()
        return pipe["cost"] + price * flow * drop

    def _add_heat_balances(self) -> None:
        """At each node, what flows in or is made there flows out or is drawn."""
        district = self._district
        producer_node = np.zeros(len(self._producer_kw), np.intp)
        producer_node[district.plants.producer] = district.points.node[district.plants.point]
        balance = self._milp.matrix(
            district.graph.nodes,
            (self._way_end, self._way_kw, 1),
            (self._way_start, self._way_kw, -1),
            (producer_node, self._producer_kw, 1),
            (self._surrogate.node, self._served, -self._surrogate.heat),
        )
        self._milp.add_rows("balance", balance, lower=0, upper=0)

    def _add_pipe_rows(self) -> None:
        """An arc has at most one pipe. It is used only if it has one, and carries at most that pipe's capacity."""
        milp = self._milp
        built = milp.matrix(self._arcs, (self._pipe_arc, self._pipes, 1))
        milp.add_rows("one pipe", built, lower=self._district.choices.required, upper=1)
        used = milp.matrix(self._arcs, (self._way_arc, self._way_used, 1))
        milp.add_rows("used if built", used - built, upper=0)

        kw_per_flow = self._total_kw / (self._surrogate.flow.sum() or 1.0)
        most_flow = self._surrogate.pipes["most_flow"][self._pipe_arc, self._pipe_size]
        capacity_kw = np.minimum(most_flow * kw_per_flow, self._total_kw)
        overload = milp.matrix(
            self._arcs, (self._way_arc, self._way_kw, 1), (self._pipe_arc, self._pipes, -capacity_kw)
        )
        milp.add_rows("capacity", overload, upper=0)

        ways = np.arange(len(self._way_arc))
        unused_flow = milp.matrix(len(ways), (ways, self._way_kw, 1), (ways, self._way_used, -self._total_kw))
        milp.add_rows("flow if used", unused_flow, upper=0)

    def _add_connection_rows(self) -> None:
        """Away from the plants, a way must lead to each consumer that is served, and to each way that is used.

        A way's own reverse does not count. These rows tighten the linear relaxation.
        """
        milp = self._milp
        nodes = self._district.graph.nodes
        has_no_plant = ~np.isin(np.arange(nodes), self._district.sources)
        entering = milp.matrix(nodes, (self._way_end, self._way_used, 1))

        consumer_node = self._surrogate.node
        consumers = np.arange(len(consumer_node))
        served = milp.matrix(len(consumers), (consumers, self._served, 1))
        needs_a_way = has_no_plant[consumer_node] & (self._surrogate.heat > 0)
        milp.add_rows("way to consumer", (entering[consumer_node] - served)[needs_a_way], lower=0)

        ways = np.arange(len(self._way_arc))
        reverse_used = np.roll(self._way_used, self._arcs)
        either_way = milp.matrix(len(ways), (ways, self._way_used, 1), (ways, reverse_used, 1))
        unfed = either_way - entering[self._way_start]
        milp.add_rows("way to way", unfed[has_no_plant[self._way_start]], upper=0)

    def _rule_out(self, choice: _Choice) -> None:
        """At least one arc or consumer must differ:  Σ those chosen − Σ the others ≤ the number chosen − 1."""
        pipe_sign = np.where(choice.built[self._pipe_arc], 1.0, -1.0)
        consumer_sign = np.where(choice.served, 1.0, -1.0)
        agreement = self._milp.matrix(1, (0, self._pipes, pipe_sign), (0, self._served, consumer_sign))
        chosen = choice.built.sum() + choice.served.sum()
        self._milp.add_rows("not again", agreement, upper=chosen - 1)
