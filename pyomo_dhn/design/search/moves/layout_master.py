"""Layout, sizes and consumers at once, as a mixed-integer linear program that holds the user's own rows.

It minimizes the surrogate's cost of the pipes, plus the objective's explicit slopes by the consumers, the plants' heat
and the host's variables. Heat flows from plants to consumers within each size's capacity. The user's rows are
linearized
in those same quantities, with all other states as they are in the best design. Pressures are left to the finish.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....engine.program import Floats, Ints, Mask
from ....engine.rows import Rows
from ...algorithms.highs import elastic
from ...evaluation.finish import Candidate
from ...problem.limits import Relief
from ...problem.pipe_choices import UNBUILT
from ..state import Search, move

#: A row that is missed by its own scale costs this many times the objective.
MISSED = 100.0


def named_rows(search: Search) -> Ints:
    """The user's rows, if any of them names a pipe, a consumer or an integer."""
    district, program = search.district, search.district.program
    rows = district.own_rows[district.own_rows < program.first_bound_row]
    connected = district.consumers.connected[district.consumers.optional]
    named = program.touching(np.r_[district.pipes.columns, connected, district.hosted])
    return rows if named[rows].any() else rows[:0]


@move(
    "the user's terms",
    when=lambda search: len(named_rows(search)) and not search.district.choices.pipes_are_given,
)
def under_own_terms(search: Search) -> Iterator[Candidate]:
    """Each round is calibrated anew, and may not repeat an earlier choice of arcs and consumers."""
    tried: list[Mask] = []
    idle = 0
    while idle < 3 and len(tried) < 8 and (candidate := _Master(search).solve(tried)) is not None:
        assert candidate.served is not None
        before = search.best
        tried.append(np.r_[candidate.built, candidate.served])
        yield candidate
        idle = idle + 1 if search.best is before else 0


class _Master:
    """Its variables are, in order: sizes, consumers, plants' kW, the host's, each arc's two ways, and their kW."""

    def __init__(self, search: Search) -> None:
        self.search, self.district, self.surrogate = search, search.district, search.surrogate()
        district, surrogate, best = self.district, self.surrogate, search.best
        usable = district.choices.buildable
        if len(usable) > search.operator.parameters.few_arcs:  # a large district keeps its routes
            usable = (
                usable & np.isin(district.choices.arcs, surrogate.tree(best.layout.built).arc)
                | best.layout.built
            )
        self.total = surrogate.heat.sum() or 1.0
        self.per_flow = self.total / (surrogate.flow.sum() or 1.0)
        self.most = np.minimum(surrogate.pipes["most_flow"] * self.per_flow, self.total)
        self.arc, self.size = np.nonzero(np.isfinite(surrogate.pipes["cost"]) & usable[:, None])
        self.host = np.setdiff1d(
            district.other_variables, np.r_[district.carried, district.plants.supply, district.points.static]
        )
        counts = (
            len(self.arc),
            len(surrogate.heat),
            len(district.blocks["producer"]),
            len(self.host),
            *[2 * len(usable)] * 2,
        )
        self.sizes, self.served, self.plants, self.own, self.ways, self.flows = np.split(
            np.arange(sum(counts)), np.cumsum(counts)[:-1]
        )
        self.count = sum(counts)

    def _matrix(self, height: int, *parts: tuple[Any, Any, Any]) -> sp.csr_matrix:
        """From rows, columns and values, which broadcast."""
        row, column, value = map(
            np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        )
        return sp.csr_matrix((value * 1.0, (row, column)), (height, self.count))

    def _columns(self, losses: bool) -> tuple[Ints, sp.csr_matrix]:
        """The program's columns that the master decides, and each as a sum of its variables."""
        district, x, choices, plants = (
            self.district,
            self.search.best.x,
            self.district.choices,
            self.district.plants,
        )
        arcs, at, optional = (
            len(choices.arcs),
            (self.arc, self.size),
            np.flatnonzero(district.consumers.optional),
        )
        tables = np.ones(len(self.arc)), choices.diameter[at], choices.price[at], choices.loss[at]
        parts = [(k * arcs + self.arc, self.sizes, table) for k, table in enumerate(tables)]
        demand, drawn = (
            np.bincount(district.loads.situation, district.loads.heat * w, len(district.situations))
            for w in (1, self.search.best.layout.drawing)
        )
        peak = np.bincount(district.network_of, demand * district.governing)[district.network_of].clip(
            min=1e-9
        )
        made = np.bincount(plants.situation, x[plants.heat], len(demand))
        ratio = demand / peak * np.divide(made, drawn, out=np.ones(len(made)), where=losses & (drawn > 0))
        rest = np.r_[self.served[optional], self.plants[plants.producer], self.own]
        parts.append(
            (
                4 * arcs + np.arange(len(rest)),
                rest,
                np.r_[
                    np.ones(len(optional)),
                    ratio[plants.situation] * plants.in_service,
                    np.ones(len(self.host)),
                ],
            )
        )
        columns = np.r_[
            district.pipes.columns, district.consumers.connected[optional], plants.heat, self.host
        ]
        return columns, self._matrix(len(columns), *parts)

    def _network_rows(self) -> list[tuple[Any, Any, Any]]:
        district, graph, every = self.district, self.district.graph, self.district.choices.arcs
        tail, head, both, nodes = (
            np.r_[graph.first, graph.second],
            np.r_[graph.second, graph.first],
            np.tile(every, 2),
            graph.nodes,
        )
        site, home = np.zeros(len(self.plants), np.intp), self.surrogate.node
        site[district.plants.producer] = district.points.node[district.plants.point]
        ways, inner = np.arange(len(both)), ~np.isin(np.arange(nodes), district.sources)
        entering, built = (
            self._matrix(nodes, (head, self.ways, 1)),
            self._matrix(len(every), (self.arc, self.sizes, 1)),
        )
        balance = self._matrix(
            nodes,
            (head, self.flows, 1),
            (tail, self.flows, -1),
            (site, self.plants, 1),
            (home, self.served, -self.surrogate.heat),
        )
        needs = (entering[home] - self._matrix(len(home), (np.arange(len(home)), self.served, 1)))[
            inner[home] & (self.surrogate.heat > 0)
        ]
        onward = (
            self._matrix(len(both), (ways, self.ways, 1), (ways, np.roll(self.ways, len(every)), 1))
            - entering[tail]
        )[inner[tail]]
        return [
            (balance, 0, 0),
            (built, district.choices.required, 1),
            (self._matrix(len(every), (both, self.ways, 1)) - built, -np.inf, 0),
            (
                self._matrix(
                    len(every), (both, self.flows, 1), (self.arc, self.sizes, -self.most[self.arc, self.size])
                ),
                -np.inf,
                0,
            ),
            (self._matrix(len(both), (ways, self.flows, 1), (ways, self.ways, -self.total)), -np.inf, 0),
            (needs, 0, np.inf),
            (onward, -np.inf, 0),
        ]

    def _pipe_costs(self) -> Floats:
        """With friction at the flow that the arc has on today's tree, or at what the size can carry if that is less."""
        surrogate, best = self.surrogate, self.search.best
        flow = surrogate.flows(
            surrogate.tree(best.layout.built), best.layout.connected | ~best.layout.connected.any()
        )[0]
        pipe = surrogate.pipes[self.arc, self.size]
        q = np.minimum(np.maximum(flow, np.median(surrogate.flow))[self.arc], pipe["most_flow"])
        price = surrogate.arcs["friction"][self.arc] + surrogate.sites["pumping"].mean()
        return pipe["cost"] + price * q * (pipe["rough"] * q**2 + pipe["smooth"] * q**1.5)

    def solve(self, tried: list[Mask]) -> Candidate | None:
        district, program, best = self.district, self.district.program, self.search.best
        plants, optional, x = district.plants, district.consumers.optional, best.x
        rows = np.r_[0, named_rows(self.search), district.limits.relieved_by(Relief.setting)]
        rows = rows[~np.isin(rows, district.limits["heat_band"])]
        columns, sums = self._columns(losses=True)
        values, jacobian = Rows(program, rows, columns).linearize(x)
        cost = (jacobian[0] @ self._columns(losses=False)[1]).toarray()[0]
        cost[self.sizes] = self._pipe_costs()
        matrix, offset = (jacobian @ sums)[1:], (values - jacobian @ x[columns])[1:]
        kept = matrix.getnnz(axis=1) > 0
        own = (
            matrix[kept],
            (program.row_lower[rows[1:]] - offset)[kept],
            (program.row_upper[rows[1:]] - offset)[kept],
        )

        lower, upper, whole = np.zeros(self.count), np.ones(self.count), np.zeros(self.count, bool)
        lower[self.served], upper[self.served] = (
            best.layout.connected & ~optional,
            np.where(optional, district.servable, best.layout.connected),
        )
        most = (district.bounds.upper[plants.heat] * plants.in_service).clip(max=2 * self.total)
        upper[self.plants] = 0.97 * np.bincount(plants.producer, most * district.governing[plants.situation])
        lower[self.own], upper[self.own], upper[self.flows] = (
            program.lower[self.host],
            program.upper[self.host],
            np.inf,
        )
        whole[np.r_[self.sizes, self.served, self.own[program.integer[self.host]]]] = True
        repeats = [
            (
                self._matrix(
                    1,
                    (0, self.sizes, 2.0 * old[self.arc] - 1),
                    (0, self.served, 2.0 * old[-len(optional) :] - 1),
                ),
                -np.inf,
                old.sum() - 1,
            )
            for old in tried
        ]
        scale = abs(cost[self.sizes]).mean() or 1.0
        price = MISSED * max(abs(values[0]) / scale, 1.0) / program.row_scale[rows[1:]][kept]
        settings = {
            "mip_max_nodes": self.search.operator.parameters.step_nodes,
            "mip_rel_gap": 1e-3,
            "deadline": self.search.options.deadline,
        }
        if (
            z := elastic(
                cost / scale, lower, upper, whole, [own, *self._network_rows(), *repeats], price, **settings
            ).x
        ) is None:
            return None
        size, chosen, start = np.full(len(district.choices.arcs), UNBUILT), z[self.sizes] > 0.5, x.copy()
        size[self.arc[chosen]], start[self.host] = self.size[chosen], np.where(whole, z.round(), z)[self.own]
        return Candidate(
            size != UNBUILT,
            z[self.served] > 0.5,
            feed=z[self.plants][plants.producer].clip(min=0),
            start=start,
            size=size,
        )
