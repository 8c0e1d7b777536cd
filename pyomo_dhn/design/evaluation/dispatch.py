"""Which plant gives how much heat in each situation, on given arcs.

An idle plant's first trickle only warms its own pipe, so no gradient says that it should run. A mixed-integer program
over the heat flows of a layout's `Core` does::

    minimize   Σ plants and situations  price · heat  +  the cost of capacities, sites and tanks
               +  Σ arcs  the cost of a size  +  Σ links  a price of pumping · |flow|
    such that  heat balances at each point, with the pipes' losses
               a feeder loses heat if a plant behind it runs, and any other link unless it rests
               each arc's size carries its flow in every situation
               a part's mixed water is warm enough for its consumers
               the `Ties` hold: yearly caps, least outputs, choices of sites, and the tanks' balances

Only the longest arcs have whole sizes, since the steps of the others average out. If arcs may be dropped, the same
program parts the plants' territories, and leaves out plants that are not worth their feeders.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ...blocks.producer import MIN_KW
from ...engine.program import Floats, Ints, Mask
from ..algorithms.highs import NO_HEURISTICS, ONLY_ROUNDING, with_grace
from ..algorithms.milp import Milp, MilpSolution
from ..problem.slopes import Slopes
from .core import Core
from .core_arcs import CoreArcs
from .dispatch_ties import TiedColumns, with_likely_layers
from .rest import Rest, named_and_on
from .topology import Topology

#: A plant with less than this share of the peak is idle.
IDLE_SHARE = 1e-7
#: Missing a balance by the whole peak costs so many times all else, and overloading a pipe by as much.
SHORTAGE_MULTIPLE = 200.0
OVERLOAD_MULTIPLE = 50.0
#: Carrying the peak through the whole core costs at least this share of all else, so that heat takes short ways.
TRANSPORT_TIE_BREAK = 1e-6
#: A tank pumps its water a second time, by about so many kPa. Its use costs at least this share of all else.
TANK_HEAD_KPA = 150.0
TANK_TIE_BREAK = 1e-5
#: Mixed water is to be so much warmer than the coldest that a consumer can use.
WARMTH_MARGIN_K = 2.0


@dataclass(frozen=True)
class Dispatch:
    heat: Floats  # per plant in kW; exactly 0 where it is idle, and negative where a tank charges
    x: Floats  # the column vector that it was made for, with capacities and tanks as planned
    built: Mask  # per arc
    flow: Floats  # per arc, the most that it carries
    rest: Rest
    #: The largest share by which the plants fall short of a situation's demand, or a pipe of its flow.
    shortfall: float


def plants_share(topology: Topology) -> bool:
    """Whether some part has several plants or tanks that may feed at once."""
    plants = topology.district.plants
    part = topology.part[plants.point[topology.running & plants.may_feed]]
    return len(np.unique(part)) < len(part)


@dataclass(frozen=True)
class Terms:
    """What a dispatch is made for."""

    slopes: Slopes
    x: Floats  # with the plants' temperatures
    is_simulated: bool = False  # whether `x` is a state of the same topology, to take flows and losses from
    may_drop: bool = False  # whether arcs may be left out
    shut: Mask | None = None  # per plant
    forced: Ints = field(
        default_factory=lambda: np.zeros(0, np.intp)
    )  # the columns of binaries that are to be on


def dispatched(topology: Topology, terms: Terms, deadline: float) -> Dispatch | None:
    """None if HiGHS finds nothing within its limits.

    Sites and least outputs weigh far more than whole sizes and losses. They are settled first, with those relaxed,
    or the few nodes that HiGHS gets would be spent on trifles.
    """
    program = _Program(topology, terms)
    district = topology.district
    milp = program.milp

    def solved() -> MilpSolution:
        return milp.solve(
            deadline=with_grace(deadline),
            mip_rel_gap=district.parameters.dispatch_gap,
            mip_max_nodes=district.parameters.dispatch_nodes,
            **(ONLY_ROUNDING if len(district.limits[MIN_KW]) else NO_HEURISTICS),
        )

    trifles = milp.integers("size", "runs", "wet")
    if not district.commits or not len(trifles):
        solution = solved()
        return program.read(solution) if solution.found else None
    milp.set_integer(trifles, False)
    rough = solved()
    if rough.x is None:
        return None
    settled = milp.integers("tied", "built")
    milp.fix(settled, rough.x[settled].round())
    milp.set_integer(trifles, True)
    solution = solved()
    dispatches = [program.read(own) for own in (solution, rough) if own.found]
    return min(dispatches, key=lambda dispatch: dispatch.shortfall > district.parameters.idle_share)


class _Program:
    def __init__(self, topology: Topology, terms: Terms) -> None:
        district = topology.district
        plants = district.plants
        core = Core.of(topology, terms.x if terms.is_simulated else None)
        self._topology = topology
        self._district = district
        self._slopes = terms.slopes
        self._core = core
        self._core_arcs = CoreArcs.of(district, core, terms.slopes)
        self._arcs = self._core_arcs.arcs
        is_weighed = np.isin(district.links.arc, self._arcs)
        self._links = np.flatnonzero(core.links & is_weighed)
        self._contracted = core.links & ~is_weighed
        #: Per point, the number of its balance, and what it draws with half of the contracted links' losses.
        self._balance = district.operating_graph.parts(self._contracted)
        ends = np.r_[district.links.first[self._contracted], district.links.second[self._contracted]]
        self._drawn_kw = core.demand_kw + np.bincount(
            ends, np.tile(core.loss_kw[self._contracted] / 2, 2), len(core.demand_kw)
        )
        #: Whether sizes get binaries, and losses. Beside many periods or a tank, they are not worth their time.
        self._has_whole_sizes = not district.has_long_year
        self._has_whole_losses = not (district.has_long_year or len(district.tanks.plant))
        self._link_arc = np.searchsorted(self._arcs, district.links.arc[self._links])  # among the core's
        usable = topology.running & plants.may_feed
        self._plants = np.flatnonzero(usable if terms.shut is None else usable & ~terms.shut)
        self._tanks = np.flatnonzero(np.isin(district.tanks.plant, self._plants))

        count = len(district.situations)
        demand = np.bincount(district.points.situation, core.demand_kw, count)
        demand += np.bincount(district.links.situation, core.loss_kw, count)
        demand += np.bincount(plants.situation, core.feeder_loss_kw, count)
        #: Per situation, more than is drawn. An exchanger may pass on another network's.
        self._demand_kw = np.full(count, demand.sum()) if len(district.networks) > 1 else demand
        #: More than any plant or link has to give.
        self._most_kw = self._demand_kw + self._most_charge_kw()
        self._peak_kw = demand.max(initial=0) or 1.0
        self._all_costs = self._cost_scale()

        self.milp = Milp()
        self._heat = self._add_plants()
        self._charge = self._add_charging()
        self._tied = self._add_ties(terms)
        self._built = self._add_arcs(terms.may_drop)
        self._forward, self._backward = self._add_flows()
        self._inflow = self._add_balances()
        self._overload = self._add_sizes()
        self._add_warmth()

    def read(self, solution: MilpSolution) -> Dispatch:
        district = self._district
        links = district.links
        heat = np.zeros(len(district.plants.heat))
        heat[self._plants] = solution.values("heat")
        heat[district.tanks.plant[self._tanks]] -= solution.values("charge")
        heat[abs(heat) < IDLE_SHARE * self._peak_kw] = 0.0
        built = self._topology.built.copy()
        built[self._arcs] = solution.values("built") > 0.5
        carried_kw = abs(solution.values("forward") - solution.values("backward"))
        assert solution.x is not None
        spare_kw = self._inflow @ solution.x[: self._inflow.shape[1]] - self._drawn_kw
        on_links_kw = self._on_contracted_links(spare_kw)
        on_links_kw[self._links] = carried_kw
        flow = self._core.branch_flow.copy()
        np.maximum.at(
            flow, links.arc, self._core.rating.rated(on_links_kw * self._core.flow_per_kw[links.situation])
        )
        resting = np.zeros(len(links.arc), bool)
        resting[self._links] = carried_kw < IDLE_SHARE * self._peak_kw
        x = self._tied.planned(solution)
        return Dispatch(
            heat=heat,
            x=x,
            built=built,
            flow=flow,
            rest=Rest(plants=heat <= 0, links=resting, charging=heat < 0, kept_on=named_and_on(district, x)),
            shortfall=self._shortfall(solution, carried_kw, spare_kw),
        )

    def _on_contracted_links(self, spare_kw: Floats) -> Floats:
        """Per link. Each carries what the points behind it have to spare, or lack."""
        if not self._contracted.any():
            return np.zeros(len(self._contracted))
        _, roots = np.unique(self._balance, return_index=True)
        forest = self._district.operating_graph.rooted(self._contracted, roots)
        return abs(forest.on_arcs(forest.totals(spare_kw), len(self._contracted)))

    def _shortfall(self, solution: MilpSolution, carried_kw: Floats, spare_kw: Floats) -> float:
        assert solution.x is not None
        situation = np.zeros(self._balance.max() + 1, np.intp)
        situation[self._balance] = self._district.points.situation
        is_used = np.bincount(self._balance, self._inflow.getnnz(axis=1)) > 0
        lacking_kw = (-np.bincount(self._balance, spare_kw)).clip(min=0) * is_used
        of_plants = np.bincount(situation, lacking_kw, len(self._demand_kw)) / self._demand_kw.clip(
            min=IDLE_SHARE
        )
        overload_kw = self._overload @ solution.x[: self._overload.shape[1]]
        of_pipes = overload_kw / carried_kw.clip(min=IDLE_SHARE * self._peak_kw)
        return float(np.r_[of_plants, of_pipes].max(initial=0))

    def _cost_scale(self) -> float:
        slopes = self._slopes
        dearest = np.zeros(len(self._most_kw))
        np.maximum.at(dearest, self._district.plants.situation, abs(slopes.heat))
        heat = dearest @ self._demand_kw + abs(slopes.capacity).max(initial=0) * self._peak_kw
        return float(heat + abs(self._core_arcs.cost.min(axis=1)).sum()) or 1.0

    def _add_plants(self) -> Ints:
        district = self._district
        plants = district.plants
        here = self._plants
        lower, upper = district.bounds
        flow_per_kw = self._core.flow_per_kw[plants.situation]
        least = np.maximum(lower[plants.heat], lower[plants.flow] / flow_per_kw).clip(min=0)[here]
        most = np.minimum(upper[plants.heat], upper[plants.flow] / flow_per_kw)
        self._plant_kw = np.maximum(np.minimum(most, self._most_kw[plants.situation])[here], least)
        most_drawn = np.maximum(self._demand_kw[plants.situation[here]], least)
        self._plant_kw = np.where(
            plants.is_tank[here], np.minimum(self._plant_kw, most_drawn), self._plant_kw
        )
        return self.milp.add_variables(
            "heat", len(here), cost=self._slopes.heat[here], lower=least, upper=self._plant_kw
        )

    def _most_charge_kw(self) -> Floats:
        """Per situation. The tanks take no more than the rest of the day can use, and the plants can give."""
        district = self._district
        plants = district.plants
        tanks = district.tanks
        count = len(district.situations)
        situation = plants.situation[tanks.plant]
        day_kw = tanks.day_sums(self._demand_kw[situation]) / tanks.step_h
        most = np.zeros(count)
        np.maximum.at(most, situation[self._tanks], day_kw[self._tanks])
        makers = self._plants[~plants.is_tank[self._plants]]
        return np.minimum(
            most, np.bincount(plants.situation[makers], district.bounds.upper[plants.heat[makers]], count)
        )

    def _add_charging(self) -> Ints:
        district = self._district
        plant = district.tanks.plant[self._tanks]
        situation = district.plants.situation[plant]
        flow_per_kw = self._core.flow_per_kw[situation]
        lower, upper = (bound[district.tanks.charge[self._tanks]] / flow_per_kw for bound in district.bounds)
        self._charge_kw = np.maximum(np.minimum(upper, (self._most_kw - self._demand_kw)[situation]), lower)
        pumping = self._slopes.pumping[plant] * TANK_HEAD_KPA * flow_per_kw
        tie_break = TANK_TIE_BREAK * self._all_costs / self._peak_kw
        return self.milp.add_variables(
            "charge", len(plant), cost=pumping + tie_break, lower=lower, upper=self._charge_kw
        )

    def _add_ties(self, terms: Terms) -> TiedColumns:
        district = self._district
        plants = district.plants
        tanks = district.tanks
        tied = TiedColumns(
            self.milp,
            district,
            self._slopes,
            x=with_likely_layers(district, terms.x, self._core.flow_per_kw, terms.is_simulated),
            heat_columns=np.r_[plants.heat[self._plants], tanks.charge_heat[self._tanks]],
            heat=np.r_[self._heat, self._charge],
            forced=terms.forced,
        )
        tied.add_ties(miss_price=SHORTAGE_MULTIPLE * self._all_costs)
        flow_columns = np.r_[plants.flow[self._plants], tanks.charge[self._tanks]]
        tied.add_gates(flow_columns, most_kw=np.r_[self._plant_kw, self._charge_kw])
        return tied

    def _add_arcs(self, may_drop: bool) -> Ints:
        stays = self._district.choices.required[self._arcs] | (not may_drop)
        built = self.milp.add_variables("built", len(self._arcs), lower=stays, upper=1, integer=~stays)
        members = np.bincount(self._core_arcs.chain)
        if may_drop and members.max(initial=0) > 1:
            in_chains = self.milp.matrix(len(members), (self._core_arcs.chain, built, 1))
            self.milp.add_rows("one gap in a chain", in_chains, lower=members - 1)
        return built

    def _add_flows(self) -> tuple[Ints, Ints]:
        """Pumping is priced at the usual gradient, which falls with the square of the load."""
        district = self._district
        situation = district.links.situation[self._links]
        arc = self._link_arc
        pumping = np.zeros(len(district.situations))
        np.maximum.at(pumping, district.plants.situation, self._slopes.pumping)
        gradient = (
            district.parameters.usual_gradient_pa_per_m
            * (self._demand_kw / self._demand_kw.max(initial=1)) ** 2
        )
        per_kw_and_metre = (pumping * gradient * self._core.flow_per_kw)[situation]
        length = self._core_arcs.length
        tie_break = (
            TRANSPORT_TIE_BREAK * self._all_costs / self._peak_kw * length[arc] / (length.sum() or 1.0)
        )
        cost = per_kw_and_metre * self._core_arcs.kpa_per_gradient[arc] + tie_break
        forward = self.milp.add_variables("forward", len(arc), cost=cost, lower=0)
        backward = self.milp.add_variables("backward", len(arc), cost=cost, lower=0)
        return forward, backward

    def _add_feeders(self) -> tuple[Ints, Ints, Floats]:
        """For each point with plants behind a feeder: the point, whether any of them runs, and the feeder's loss."""
        plants = self._district.plants
        users = np.r_[self._plants, self._district.tanks.plant[self._tanks]]
        heat = np.r_[self._heat, self._charge]
        most_kw = np.r_[self._plant_kw, self._charge_kw]
        behind = np.flatnonzero(self._core.feeder_loss_kw[users] > 0)
        points, first, site = np.unique(plants.point[users[behind]], return_index=True, return_inverse=True)
        plant = users[behind[first]]
        loss_kw = self._core.feeder_loss_kw[plant]
        loss_cost = loss_kw * abs(self._slopes.heat[plant])
        dearest = np.argsort(-loss_cost, kind="stable")[: self._district.parameters.whole_feeders]
        is_whole = np.isin(np.arange(len(points)), dearest) & (loss_cost > 0) & self._has_whole_losses
        runs = self.milp.add_variables("runs", len(points), lower=0, upper=1, integer=is_whole)
        rows = np.arange(len(behind))
        beyond = self.milp.matrix(len(rows), (rows, heat[behind], 1), (rows, runs[site], -most_kw[behind]))
        self.milp.add_rows("heat if it runs", beyond, upper=0)
        return points, runs, loss_kw

    def _add_wet_links(self) -> Ints:
        """Per link, the variable that says whether it loses heat. The few whose losses cost most may rest."""
        district = self._district
        parameters = district.parameters
        situation = district.links.situation[self._links]
        price = np.full(len(district.situations), np.inf)
        makers = self._plants[~district.plants.is_tank[self._plants]]
        np.minimum.at(price, district.plants.situation[makers], self._slopes.heat[makers])
        loss_cost = self._core.loss_kw[self._links] * np.nan_to_num(price, posinf=0.0)[situation]
        dearest = np.argsort(-loss_cost, kind="stable")[: parameters.resting_links]
        chosen = dearest[
            (loss_cost[dearest] > parameters.resting_share * self._all_costs) & self._has_whole_losses
        ]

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
            (district.plants.point[district.tanks.plant[self._tanks]], self._charge, -1),
            (loads.point[passes_on], self._heat[outlets], -1),
            (second, self._forward, 1),
            (first, self._forward, -1),
            (first, self._backward, 1),
            (second, self._backward, -1),
            (first, wet, -half_loss),
            (second, wet, -half_loss),
            (feeder_points, runs, -feeder_loss),
        )
        points = np.arange(len(self._balance))
        merged = sp.csr_matrix((np.ones(len(points)), (self._balance, points))) @ inflow
        used = merged.getnnz(axis=1) > 0
        demand = np.bincount(self._balance, self._drawn_kw)[used]
        price = SHORTAGE_MULTIPLE * self._all_costs / self._peak_kw
        self.milp.add_rows("balance", merged[used], lower=demand, upper=demand, miss_price=price)
        return inflow

    def _add_sizes(self) -> sp.csr_matrix:
        """Gives each link's kW beyond what its size carries."""
        district = self._district
        milp = self.milp
        cost = self._core_arcs.cost
        all_flow = (self._most_kw * self._core.flow_per_kw)[district.links.situation]
        capacity = self._core_arcs.capacities(
            district, self._core.rating.rated(all_flow).max(initial=0) or 1.0
        )
        # A size is of use only if no cheaper one carries as much.
        carries_as_much = capacity[:, None, :] >= capacity[:, :, None]
        is_cheaper = cost[:, None, :] < cost[:, :, None]
        arc, size = np.nonzero(np.isfinite(cost) & ~(carries_as_much & is_cheaper).any(axis=2))

        length = self._core_arcs.length
        longest = np.argsort(-length, kind="stable")[: district.parameters.whole_sizes]
        is_long = length[arc] >= district.parameters.whole_size_share * length.sum()
        is_whole = np.isin(arc, longest) & is_long & self._has_whole_sizes
        sizes = milp.add_variables("size", len(arc), cost=cost[arc, size], lower=0, upper=1, integer=is_whole)
        each = np.arange(len(self._arcs))
        milp.add_rows(
            "one size", milp.matrix(len(each), (arc, sizes, 1), (each, self._built, -1)), lower=0, upper=0
        )

        situation = district.links.situation[self._links]
        link, option = np.nonzero(self._link_arc[:, None] == arc)
        capacity_flow = self._core.rating.most_flow(self._links[link], capacity[arc, size][option])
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
