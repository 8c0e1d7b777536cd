"""Which plant gives how much heat in each situation, on given arcs.

An idle plant's first trickle only warms its own pipe, so no gradient says that it should run. A mixed-integer program
over the heat flows of a layout's `Core` does::

    minimize   Σ plants and situations  price · heat  +  Σ plants  capacity price · the most heat
               +  Σ arcs  the cost of a size  +  Σ links  a price of pumping · |flow|
    such that  heat balances at each point, with the pipes' losses
               a feeder loses heat if a plant behind it runs, and any other link unless it rests
               each arc's size carries its flow in every situation
               a part's mixed water is warm enough for its consumers

Only the longest arcs have whole sizes, since the steps of the others average out. If arcs may be dropped, the same
program parts the plants' territories, and leaves out plants that are not worth their feeders.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...blocks.arc import MAX_GRADIENT
from ...engine.program import Floats, Ints, Mask
from ..algorithms.highs import NO_HEURISTICS, with_grace
from ..algorithms.milp import Milp, MilpSolution
from ..problem.slopes import Slopes
from .core import Core
from .rest import Rest
from .topology import Topology

#: A plant with less than this share of the peak is idle.
IDLE_SHARE = 1e-7
#: Missing a balance by the whole peak costs so many times all else, and overloading a pipe by as much.
SHORTAGE_MULTIPLE = 200.0
OVERLOAD_MULTIPLE = 50.0
#: Carrying the peak through the whole core costs at least this share of all else, so that heat takes short ways.
TRANSPORT_TIE_BREAK = 1e-6
#: Mixed water is to be so much warmer than the coldest that a consumer can use.
WARMTH_MARGIN_K = 2.0
#: A pipe is filled to this share of its limit, so that it still fits when the flows are simulated.
USABLE_SHARE = 0.99
#: At a given diameter, the flow grows with about this power of the pressure gradient.
FLOW_EXPONENT = 0.53


@dataclass(frozen=True)
class Dispatch:
    heat: Floats  # per plant in kW; exactly 0 where it is idle
    built: Mask  # per arc
    flow: Floats  # per arc, the most that it carries
    rest: Rest
    #: The largest share by which the plants fall short of a situation's demand, or a pipe of its flow.
    shortfall: float


def plants_share(topology: Topology) -> bool:
    """Whether some part has several plants in service at once."""
    plants = topology.district.plants
    part = topology.part[plants.point[topology.running & plants.in_service]]
    return len(np.unique(part)) < len(part)


def dispatched(
    topology: Topology, slopes: Slopes, deadline: float, may_drop: bool = False, shut: Mask | None = None
) -> Dispatch | None:
    """Without the plants that are `shut`. None if HiGHS finds nothing within its limits."""
    program = _Program(topology, slopes, may_drop, shut)
    parameters = topology.district.parameters
    solution = program.milp.solve(
        deadline=with_grace(deadline),
        mip_rel_gap=parameters.dispatch_gap,
        mip_max_nodes=parameters.dispatch_nodes,
        **NO_HEURISTICS,
    )
    return program.read(solution) if solution.found else None


class _Program:
    def __init__(self, topology: Topology, slopes: Slopes, may_drop: bool, shut: Mask | None) -> None:
        district = topology.district
        plants = district.plants
        core = Core.of(topology)
        self._topology = topology
        self._district = district
        self._slopes = slopes
        self._core = core
        self._arcs = np.flatnonzero(core.arcs)
        self._links = np.flatnonzero(core.links)
        self._link_arc = np.searchsorted(self._arcs, district.links.arc[self._links])  # among the core's
        usable = topology.running & plants.in_service
        self._plants = np.flatnonzero(usable if shut is None else usable & ~shut)

        count = len(district.situations)
        demand = np.bincount(district.points.situation, core.demand_kw, count)
        demand += np.bincount(district.links.situation, core.loss_kw, count)
        demand += np.bincount(plants.situation, core.feeder_loss_kw, count)
        #: Per situation, more than any plant or link has to give. An exchanger may pass on another network's.
        self._most_kw = np.full(count, demand.sum()) if len(district.networks) > 1 else demand
        self._peak_kw = demand.max(initial=0) or 1.0
        self._all_costs = self._cost_scale()

        self.milp = Milp()
        self._heat = self._add_plants()
        self._built = self._add_arcs(may_drop)
        self._forward, self._backward = self._add_flows()
        self._inflow = self._add_balances()
        self._overload = self._add_sizes()
        self._add_warmth()

    def read(self, solution: MilpSolution) -> Dispatch:
        district = self._district
        links = district.links
        heat = np.zeros(len(district.plants.heat))
        heat[self._plants] = solution.values("heat")
        heat[heat < IDLE_SHARE * self._peak_kw] = 0.0
        built = self._topology.built.copy()
        built[self._arcs] = solution.values("built") > 0.5
        carried_kw = abs(solution.values("forward") - solution.values("backward"))
        carried = np.zeros(len(links.arc))
        carried[self._links] = carried_kw * self._core.flow_per_kw[links.situation[self._links]]
        flow = self._core.branch_flow.copy()
        np.maximum.at(flow, links.arc, self._core.rating.rated(carried))
        resting = np.zeros(len(links.arc), bool)
        resting[self._links] = carried_kw < IDLE_SHARE * self._peak_kw
        return Dispatch(
            heat=heat,
            built=built,
            flow=flow,
            rest=Rest(plants=heat == 0, links=resting),
            shortfall=self._shortfall(solution, carried_kw),
        )

    def _shortfall(self, solution: MilpSolution, carried_kw: Floats) -> float:
        assert solution.x is not None
        count = len(self._most_kw)
        situation = self._district.points.situation
        lacking_kw = (self._core.demand_kw - self._inflow @ solution.x[: self._inflow.shape[1]]).clip(min=0)
        of_plants = np.bincount(
            situation, lacking_kw * (self._inflow.getnnz(axis=1) > 0), count
        ) / self._most_kw.clip(min=IDLE_SHARE)
        overload_kw = self._overload @ solution.x[: self._overload.shape[1]]
        of_pipes = overload_kw / carried_kw.clip(min=IDLE_SHARE * self._peak_kw)
        return float(np.r_[of_plants, of_pipes].max(initial=0))

    def _cost_scale(self) -> float:
        slopes = self._slopes
        dearest = np.zeros(len(self._most_kw))
        np.maximum.at(dearest, self._district.plants.situation, abs(slopes.heat))
        heat = dearest @ self._most_kw + abs(slopes.capacity).max(initial=0) * self._peak_kw
        return float(heat + abs(slopes.pipes[self._arcs].min(axis=1)).sum()) or 1.0

    def _add_plants(self) -> Ints:
        district = self._district
        plants = district.plants
        here = self._plants
        lower, upper = district.bounds
        flow_per_kw = self._core.flow_per_kw[plants.situation]
        least = np.maximum(lower[plants.heat], lower[plants.flow] / flow_per_kw).clip(min=0)[here]
        most = np.minimum(upper[plants.heat], upper[plants.flow] / flow_per_kw)
        self._plant_kw = np.maximum(np.minimum(most, self._most_kw[plants.situation])[here], least)
        heat = self.milp.add_variables(
            "heat", len(here), cost=self._slopes.heat[here], lower=least, upper=self._plant_kw
        )

        sized = np.flatnonzero(plants.installed.present[here])
        columns, first, producer = np.unique(
            plants.installed[here].numbers, return_index=True, return_inverse=True
        )
        price = self._slopes.capacity[here[sized[first]]].clip(min=0)
        installed = self.milp.add_variables(
            "installed", len(columns), cost=price, lower=lower[columns], upper=upper[columns]
        )
        rows = np.arange(len(sized))
        self.milp.add_rows(
            "installation",
            self.milp.matrix(len(rows), (rows, heat[sized], 1), (rows, installed[producer], -1)),
            upper=0,
        )
        return heat

    def _add_arcs(self, may_drop: bool) -> Ints:
        stays = self._district.choices.required[self._arcs] | (not may_drop)
        return self.milp.add_variables("built", len(self._arcs), lower=stays, upper=1, integer=~stays)

    def _add_flows(self) -> tuple[Ints, Ints]:
        """Pumping is priced at the usual gradient, which falls with the square of the load."""
        district = self._district
        situation = district.links.situation[self._links]
        arc = district.links.arc[self._links]
        pumping = np.zeros(len(district.situations))
        np.maximum.at(pumping, district.plants.situation, self._slopes.pumping)
        gradient = (
            district.parameters.usual_gradient_pa_per_m * (self._most_kw / self._most_kw.max(initial=1)) ** 2
        )
        per_kw_and_metre = (pumping * gradient * self._core.flow_per_kw)[situation]
        length = district.pipes.length
        tie_break = (
            TRANSPORT_TIE_BREAK
            * self._all_costs
            / self._peak_kw
            * length[arc]
            / (length[self._arcs].sum() or 1.0)
        )
        cost = per_kw_and_metre * district.pipes.kpa_per_gradient[arc] + tie_break
        forward = self.milp.add_variables("forward", len(arc), cost=cost, lower=0)
        backward = self.milp.add_variables("backward", len(arc), cost=cost, lower=0)
        return forward, backward

    def _add_feeders(self) -> tuple[Ints, Ints, Floats]:
        """For each point with plants behind a feeder: the point, whether any of them runs, and the feeder's loss."""
        plants = self._district.plants
        behind = np.flatnonzero(self._core.feeder_loss_kw[self._plants] > 0)
        points, first, site = np.unique(
            plants.point[self._plants[behind]], return_index=True, return_inverse=True
        )
        plant = self._plants[behind[first]]
        loss_kw = self._core.feeder_loss_kw[plant]
        loss_cost = loss_kw * abs(self._slopes.heat[plant])
        dearest = np.argsort(-loss_cost, kind="stable")[: self._district.parameters.whole_feeders]
        is_whole = np.isin(np.arange(len(points)), dearest) & (loss_cost > 0)
        runs = self.milp.add_variables("runs", len(points), lower=0, upper=1, integer=is_whole)
        rows = np.arange(len(behind))
        beyond = self.milp.matrix(
            len(rows), (rows, self._heat[behind], 1), (rows, runs[site], -self._plant_kw[behind])
        )
        self.milp.add_rows("heat if it runs", beyond, upper=0)
        return points, runs, loss_kw

    def _add_wet_links(self) -> Ints:
        """Per link, the variable that says whether it loses heat. The few whose losses cost most may rest."""
        district = self._district
        parameters = district.parameters
        situation = district.links.situation[self._links]
        price = np.full(len(district.situations), np.inf)
        np.minimum.at(price, district.plants.situation[self._plants], self._slopes.heat[self._plants])
        loss_cost = self._core.loss_kw[self._links] * np.nan_to_num(price, posinf=0.0)[situation]
        dearest = np.argsort(-loss_cost, kind="stable")[: parameters.resting_links]
        chosen = dearest[loss_cost[dearest] > parameters.resting_share * self._all_costs]

        wet = self._built[self._link_arc]
        wet[chosen] = self.milp.add_variables("wet", len(chosen), lower=0, upper=1, integer=True)
        rows = np.arange(len(chosen))
        flows = [(rows, self._forward[chosen], 1), (rows, self._backward[chosen], 1)]
        beyond = self.milp.matrix(len(rows), *flows, (rows, wet[chosen], -self._most_kw[situation[chosen]]))
        self.milp.add_rows("flow if wet", beyond, upper=0)
        return wet

    def _add_balances(self) -> sp.csr_matrix:
        """Gives each point's inflow.

        Half of a link's loss is drawn at each end. An exchanger draws what its outlet feeds.
        """
        district = self._district
        loads = district.loads
        first = district.links.first[self._links]
        second = district.links.second[self._links]
        half_loss = 0.5 * self._core.loss_kw[self._links]
        wet = self._add_wet_links()
        feeder_points, runs, feeder_loss = self._add_feeders()
        passes_on = loads.outlet.among(self._plants)
        outlets = np.searchsorted(self._plants, loads.outlet[passes_on].numbers)
        inflow = self.milp.matrix(
            len(self._core.demand_kw),
            (district.plants.point[self._plants], self._heat, 1),
            (loads.point[passes_on], self._heat[outlets], -1),
            (second, self._forward, 1),
            (first, self._forward, -1),
            (first, self._backward, 1),
            (second, self._backward, -1),
            (first, wet, -half_loss),
            (second, wet, -half_loss),
            (feeder_points, runs, -feeder_loss),
        )
        used = inflow.getnnz(axis=1) > 0
        demand = self._core.demand_kw[used]
        price = SHORTAGE_MULTIPLE * self._all_costs / self._peak_kw
        self.milp.add_rows("balance", inflow[used], lower=demand, upper=demand, miss_price=price)
        return inflow

    def _capacities(self) -> tuple[Floats, float]:
        """Per arc of the core and size, the share of the greatest flow that it is good for. With that flow.

        Where no limit says so, the cost of pumping does.
        """
        district = self._district
        choices = district.choices
        arcs = self._arcs
        all_flow = (self._most_kw * self._core.flow_per_kw)[district.links.situation]
        most_flow = self._core.rating.rated(all_flow).max(initial=0) or 1.0
        gradient = choices.gradients(np.full(len(arcs), most_flow), choices.diameter[arcs], arcs)
        economic = most_flow * (district.parameters.economic_gradient_pa_per_m / gradient) ** FLOW_EXPONENT
        has_limit = (
            np.isfinite(choices.limits[MAX_GRADIENT][arcs]) if MAX_GRADIENT in choices.limits else False
        )
        is_largest = np.arange(gradient.shape[1]) == choices.largest[arcs, None]
        capacity = np.minimum(
            USABLE_SHARE * choices.most_flow[arcs], np.where(has_limit | is_largest, np.inf, economic)
        )
        return capacity.clip(max=most_flow) / most_flow, most_flow

    def _add_sizes(self) -> sp.csr_matrix:
        """Gives each link's kW beyond what its size carries."""
        district = self._district
        milp = self.milp
        cost = self._slopes.pipes[self._arcs]
        share, most_flow = self._capacities()
        # A size is of use only if no cheaper one carries as much.
        carries_as_much = share[:, None, :] >= share[:, :, None]
        is_cheaper = cost[:, None, :] < cost[:, :, None]
        arc, size = np.nonzero(np.isfinite(cost) & ~(carries_as_much & is_cheaper).any(axis=2))

        length = district.pipes.length[self._arcs]
        longest = np.argsort(-length, kind="stable")[: district.parameters.whole_sizes]
        is_whole = np.isin(arc, longest) & (
            length[arc] >= district.parameters.whole_size_share * length.sum()
        )
        sizes = milp.add_variables("size", len(arc), cost=cost[arc, size], lower=0, upper=1, integer=is_whole)
        each = np.arange(len(self._arcs))
        milp.add_rows(
            "one size", milp.matrix(len(each), (arc, sizes, 1), (each, self._built, -1)), lower=0, upper=0
        )

        situation = district.links.situation[self._links]
        link, option = np.nonzero(self._link_arc[:, None] == arc)
        capacity_flow = self._core.rating.most_flow(self._links[link], share[arc, size][option] * most_flow)
        capacity_kw = capacity_flow / self._core.flow_per_kw[situation[link]]
        capacity_kw = np.minimum(capacity_kw, self._most_kw[situation[link]])
        rows = np.arange(len(self._links))
        overload = milp.matrix(
            len(rows),
            (rows, self._forward, 1),
            (rows, self._backward, 1),
            (link, sizes[option], -capacity_kw),
        )
        price = OVERLOAD_MULTIPLE * self._all_costs / self._peak_kw
        milp.add_rows("capacity", overload, upper=0, miss_price=price)
        return overload

    def _add_warmth(self) -> None:
        """Σ heat · (its temperature − the warmest that is needed) ≥ 0, in parts with plants on both sides."""
        district = self._district
        topology = self._topology
        needed_c = np.full(len(topology.part), -np.inf)
        np.maximum.at(
            needed_c,
            topology.part[district.loads.point[topology.drawing]],
            district.loads.coldest_c[topology.drawing],
        )
        part = topology.part[district.plants.point[self._plants]]
        spare_k = district.plants.hottest[self._plants] - needed_c[part] - WARMTH_MARGIN_K
        mixed = np.intersect1d(part[spare_k < 0], part[spare_k > 0])
        mixes = np.isin(part, mixed)
        weight = spare_k[mixes] / abs(spare_k).max(initial=1)
        warmth = self.milp.matrix(
            len(mixed), (np.searchsorted(mixed, part[mixes]), self._heat[mixes], weight)
        )
        self.milp.add_rows(
            "warmth", warmth, lower=0, miss_price=OVERLOAD_MULTIPLE * self._all_costs / self._peak_kw
        )
