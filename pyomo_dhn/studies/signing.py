"""One design's value when only some of its consumers sign. Its mains and plants stay as they are."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..blocks import build_model, fix_pipes
from ..blocks.fixing import fix_capacities
from ..case import Case, InputError, Results
from ..design.evaluation.design import Design
from ..design.evaluation.finish import Candidate, finish
from ..design.evaluation.layout import NO_COLUMNS
from ..design.evaluation.operation import Operator
from ..design.evaluation.routes import tree_flows
from ..design.evaluation.topology import NO_FLOW, Topology
from ..design.explain.violations import unserved
from ..design.parameters import Parameters
from ..design.problem.district import OBJECTIVE
from ..design.problem.reader import read_district
from ..engine.problem import Options
from ..engine.program import Floats, Mask


def take_ups(case: Case, design: Results) -> pd.Series:
    """By id, the chance that each consumer of the design signs. One that the design leaves out is not listed."""
    consumers = case.consumers.set_index("id")
    chosen = design.consumers.set_index("id").reindex(index=consumers.index, columns=["connected"])[
        "connected"
    ]
    return consumers["take_up"].fillna(case.settings.take_up)[(chosen != 0) & (consumers["peak_kw"] > 0)]


class Signing:
    def __init__(self, case: Case, design: Results) -> None:
        self.take_up = take_ups(case, design)
        model = build_model(_all_optional(case))
        left_out = np.where(design.consumers["id"].isin(self.take_up.index), np.nan, 0)
        fix_pipes(model.network, replace(design, consumers=design.consumers.assign(connected=left_out)))
        fix_capacities(model.network, design)
        self._district = district = read_district(model)
        self._operator = Operator(Options(), Parameters())
        drawers = np.flatnonzero(district.consumers.connected.present)
        #: The number of each of `take_up`'s consumers in the district.
        self._numbers = drawers[pd.Index(case.consumers["id"]).get_indexer(self.take_up.index)]
        self._size = district.choices.sizes_in(district.program.start)
        self._start = district.program.start
        self._feed = tree_flows(district, district.choices.required, district.plants.in_service)[1]

        everybody = self._simulated(np.ones(len(self.take_up), bool))
        if everybody is None or not everybody.layout.connected[self._numbers].all():
            reached = Topology(district, district.choices.required).connected
            lacking = district.loads.draws & ~reached[district.loads.consumer]
            cause = unserved(district, lacking) if lacking.any() else "it has no steady state"
            raise InputError(f"the design does not fit the case: {cause}")
        self.everybody = everybody
        self._start = everybody.x
        self._feed = everybody.x[district.plants.flow]
        self._service_costs = self._costs_of_services(everybody)

    def draw(self, seed: int, number: int) -> dict[str, Any]:
        """Each draw has a random stream of its own, so it is the same wherever it runs."""
        signs = np.random.default_rng([seed, number]).random(len(self.take_up)) < self.take_up.to_numpy()
        peak_kw = self._start[self._district.consumers.peak[self._numbers]]
        return {
            "draw": number,
            **self.outcome(signs),
            "signed": int(signs.sum()),
            "connected_kw": float(peak_kw @ signs),
        }

    def outcome(self, signs: Mask) -> dict[str, Any]:
        """A service without flow changes nothing but the cost, so it stays in the equations, and is not paid."""
        design = self._simulated(signs)
        if design is None:
            return {"net_present_value": None, "status": "no_state"}
        is_unused = self._district.largest_flows(design.x) < NO_FLOW
        value = -design.point.objective + self._service_costs @ is_unused
        return {
            "net_present_value": float(value),
            "status": "verified" if design.point.feasible else "limits_exceeded",
        }

    def worths(self) -> Floats:
        """Per consumer, what it adds where all others sign: to first order by the adjoint, less its own service."""
        district = self._district
        design = self._operator.optimize(self.everybody)
        adjoint = design.layout.equations.adjoint_by(district.consumers.connected[self._numbers].numbers)
        adjoint.linearize(design.layout.problem.system.solve(design.x))
        rows = adjoint.problem.outputs.rows
        weights = (
            np.isin(rows, OBJECTIVE).astype(float) if design.multipliers is None else design.multipliers[rows]
        )

        node = np.zeros(len(district.consumers.optional), np.intp)
        node[district.loads.consumer] = district.points.node[district.loads.point]
        node = node[self._numbers]
        graph = district.graph
        is_own_end = (graph.degrees(design.layout.built) == 1) & (
            np.bincount(node, minlength=graph.nodes) == 1
        )
        at_node = np.bincount(np.r_[graph.first, graph.second], np.tile(self._service_costs, 2), graph.nodes)
        return -adjoint.gradient(weights) - (at_node * is_own_end)[node]

    def _simulated(self, signs: Mask) -> Design | None:
        district = self._district
        served = np.zeros(len(district.consumers.optional), bool)
        served[self._numbers[signs]] = True
        candidate = Candidate(
            built=district.choices.required,
            served=served,
            feed=self._feed,
            start=self._start,
            held=NO_COLUMNS,
            size=self._size,
            resize=lambda _, same: same,
        )
        return finish(district, self._operator, candidate)

    def _costs_of_services(self, design: Design) -> Floats:
        """Per arc, with its maintenance, renewals and grant. It is 0 for a main and for an idle service."""
        district = self._district
        price = district.pipes.price
        adjoint = design.layout.equations.adjoint_by(price)
        adjoint.linearize(design.layout.problem.system.solve(design.x))
        cost = (
            adjoint.gradient(np.isin(adjoint.problem.outputs.rows, OBJECTIVE).astype(float)) * design.x[price]
        )
        return cost * (district.services & (district.largest_flows(design.x) >= NO_FLOW))


def _all_optional(case: Case) -> Case:
    """From the operator's viewpoint."""
    tariff = case.consumers["revenue_per_kwh"].fillna(case.settings.revenue_per_kwh or 0.0)
    return replace(
        case,
        consumers=case.consumers.assign(optional=True, revenue_per_kwh=tariff),
        settings=case.settings.changed(viewpoint="operator"),
    )
