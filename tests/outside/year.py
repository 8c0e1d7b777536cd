"""Tiny districts with several plants and periods, and their cheapest designs without loops.

Written from docs/model.md and docs/periods.md; shares no code with the package's solver. It models only
what `small_district` uses. Forests and pipe sizes are enumerated. The split of the load between joined
plants is searched, so the cost is that of a feasible design, and an upper bound on the optimum.

A design may keep a pipe between two running plants at rest. The same plant flows can then have a second
steady state, in which a cold trickle runs through that pipe, so compare such designs by their heats.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.optimize import brentq, linprog

import pyomo_dhn as dhn

Array = np.ndarray

TOLERANCE = 1e-6  # relative, on the balances and the limits
AT_REST = 1e-12  # m³/s; a smaller flow is a rounding error
UNLIMITED_FLOW = 1.0  # m³/s; far more than any of these districts draws
ROUGH_SWEEPS = 2  # after these, the splits that miss a limit by ROUGH_TOLERANCE are dropped
ROUGH_TOLERANCE = 0.05
MOST_SWEEPS = 14
GRID = np.linspace(0, 1, 7)[1:-1]  # shares of the peak load
POLISH_STEPS = 0.06 * 0.5 ** np.arange(8)  # shares of the peak load
POLISH_MARGIN = 0.003  # a design this close to the best is polished, since it may overtake it


def small_district(seed: int) -> dhn.Case:
    """5 or 6 nodes, 6 or 7 arcs, 3 or 4 consumers, 2 or 3 plants and 3 periods."""
    rng = np.random.default_rng(seed)
    nodes = [f"n{k}" for k in range(rng.integers(5, 7))]
    # The last node has a plant, and in half of the districts only one street.
    dead_end = rng.random() < 0.5
    arcs = _random_arcs(rng, nodes, dead_end)
    others = rng.permutation(nodes[:-1]).tolist()
    sites = [nodes[-1], *others[: rng.integers(1, 3)]]
    homes = others[-rng.integers(3, 5) :]
    peak_kw = rng.uniform(80, 450, len(homes)).round()
    consumers = pd.DataFrame({"id": [f"c{k}" for k in range(len(homes))], "node": homes, "peak_kw": peak_kw})
    producers = _random_plants(rng, sites, peak_kw.sum())
    periods = _random_periods(rng)
    price = rng.choice([0.5, 1.0, 1.6])
    pipes = [
        dhn.Pipe(name="S", inner_diameter_m=0.0431, cost_per_m=420 * price, heat_loss_w_per_mk=0.16),
        dhn.Pipe(name="M", inner_diameter_m=0.0703, cost_per_m=560 * price, heat_loss_w_per_mk=0.21),
        dhn.Pipe(name="L", inner_diameter_m=0.1071, cost_per_m=760 * price, heat_loss_w_per_mk=0.26),
    ]
    gradient = float(rng.choice([150, 250, 400]))
    settings = dhn.Settings(
        name=f"year-{seed}",
        fixed_return_c=float(rng.choice([40, 45])),
        min_dp_kpa=float(rng.choice([30, 60, 100])),
        max_gradient_pa_per_m=gradient if rng.random() < 0.8 else None,
    )
    return dhn.Case(pd.DataFrame({"id": nodes}), arcs, consumers, producers, pipes, settings, periods=periods)


def _random_arcs(rng: np.random.Generator, nodes: list[str], dead_end: bool) -> pd.DataFrame:
    ends = [(nodes[rng.integers(k)], nodes[k]) for k in range(1, len(nodes))]
    meshed = nodes[:-1] if dead_end else nodes
    chords = [pair for pair in combinations(meshed, 2) if pair not in ends]
    missing = rng.integers(6, 8) - len(ends)
    ends += [chords[k] for k in rng.choice(len(chords), missing, replace=False)]
    arcs = pd.DataFrame(ends, columns=["from_node", "to_node"])
    arcs.insert(0, "id", [f"a{k}" for k in range(len(ends))])
    return arcs.assign(length_m=rng.uniform(60, 500, len(ends)).round())


def _random_plants(rng: np.random.Generator, sites: list[str], peak_kw: float) -> pd.DataFrame:
    count = len(sites)
    shares = rng.uniform(0.3, 1.15, count)
    shares *= max(1.0, 1.2 / shares.sum())  # together, enough for the peak and its losses
    limited = rng.random(count) < 0.75
    price_spread = rng.choice([0.002, 0.01, 0.03])
    capacity_cost = rng.uniform(30, 600, count).round()
    return pd.DataFrame(
        {
            "id": [f"p{k}" for k in range(count)],
            "node": sites,
            "supply_c": float(rng.choice([75, 80, 90])),
            "heat_per_kwh": (0.045 + price_spread * rng.uniform(-1, 1, count)).round(4),
            "max_kw": np.where(limited, (shares * peak_kw).round(), np.nan),
            "capacity_cost_per_kw": capacity_cost if rng.random() < 0.75 else np.nan,
        }
    )


def _random_periods(rng: np.random.Generator) -> pd.DataFrame:
    peak_hours = rng.choice([0, 100])
    winter_hours = rng.integers(1500, 4000)
    return pd.DataFrame(
        {
            "id": ["peak", "winter", "summer"],
            "hours": [peak_hours, winter_hours, 8760 - peak_hours - winter_hours],
            "load": [1.0, round(rng.uniform(0.45, 0.75), 2), round(rng.uniform(0.12, 0.3), 2)],
        }
    )


@dataclass(frozen=True)
class Design:
    cost: float
    built: list[str]  # arcs
    pipes: list[str]  # one name for each built arc
    heat: dict[str, dict[str, float]]  # kW, by plant and period
    flow: dict[str, dict[str, float]]  # m³/s, by plant and period


@dataclass(frozen=True)
class Branch:
    """An arc of a tree, between the positions of its nodes. A positive flow goes down, away from the root."""

    arc: str
    upper: int
    lower: int
    length_m: float


@dataclass(frozen=True)
class Conditions:
    """Ways to pin a split. Each says that some plants together feed this flow:

    heat_kw / (ρ·cp·ΔT) + the draw of some nodes + sign · the limit of a branch's pipe
    """

    plants: Array  # condition × plant, 0 or 1
    heat_kw: Array
    nodes: Array  # condition × node, 0 or 1
    signs: Array  # condition × branch


@dataclass(frozen=True)
class States:
    """Feasible steady states of a tree. The last axis of each array has one entry for each."""

    sizing: Array  # which of the sizings that were tried
    period: Array
    heat_kw: Array  # plant × state
    flow: Array  # plant × state
    cost: Array  # of heat and pumping


@dataclass(frozen=True)
class Operation:
    cost: float  # of heat, pumping and capacity
    heat_kw: Array  # plant × period
    flow: Array  # plant × period


def gradient(settings: dhn.Settings, flow: Array, diameter: Array) -> Array:
    """Pa/m along one pipe, with the sign of the flow, by Churchill's law."""
    density = settings.density_kg_per_m3
    speed = flow / (np.pi * diameter**2 / 4)
    reynolds = np.maximum(density * abs(speed) * diameter / settings.viscosity_pa_s, 10)
    roughness = settings.roughness_mm / 1e3 / diameter
    turbulent = (-2.457 * np.log((7 / reynolds) ** 0.9 + 0.27 * roughness)) ** 16
    transition = (37530 / reynolds) ** 16
    factor = 8 * ((8 / reynolds) ** 12 + (turbulent + transition) ** -1.5) ** (1 / 12)
    return factor * density * speed * abs(speed) / (2 * diameter)


def flow_limit(settings: dhn.Settings, diameter: float) -> float:
    limit = settings.max_gradient_pa_per_m
    if limit is None:
        return UNLIMITED_FLOW
    return brentq(lambda flow: gradient(settings, flow, diameter) - limit, 0, UNLIMITED_FLOW, xtol=1e-15)


class District:
    """The figures of a case that all its trees share."""

    def __init__(self, case: dhn.Case) -> None:
        settings = case.settings
        rate = settings.interest_rate
        self.case = case
        self.settings = settings
        self.rho_cp = settings.density_kg_per_m3 * settings.heat_capacity_j_per_kgk / 1e3
        self.peak_kw = case.consumers.groupby("node")["peak_kw"].sum().to_dict()
        self.plants = list(case.producers.itertuples())
        self.load = case.periods["load"].to_numpy(float)
        present_value = (1 - (1 + rate) ** -settings.years) / rate
        self.discounted_hours = present_value * case.periods["hours"].to_numpy(float)
        self.diameter = case.pipes["inner_diameter_m"].to_numpy(float)
        self.cost_per_m = case.pipes["cost_per_m"].to_numpy(float)
        self.loss_kw_per_mk = case.pipes["heat_loss_w_per_mk"].to_numpy(float) / 1e3
        self.flow_limit = np.array([flow_limit(settings, diameter) for diameter in self.diameter])


class Tree:
    """A connected part of a design. Its nodes and branches are in order from the root outwards."""

    def __init__(self, district: District, nodes: list[str], branches: list[Branch]) -> None:
        plants = [plant for plant in district.plants if plant.node in nodes]
        self.district = district
        self.nodes = nodes
        self.branches = branches
        self.length_m = np.array([branch.length_m for branch in branches])
        self.peak_kw = np.array([district.peak_kw.get(node, 0.0) for node in nodes])
        self.plants = [plant.id for plant in plants]
        self.sites = [nodes.index(plant.node) for plant in plants]
        self.supply_c = max(plant.supply_c for plant in plants)
        assert all(plant.supply_c == self.supply_c for plant in plants)
        self.price = np.array([plant.heat_per_kwh for plant in plants])
        self.max_kw = np.nan_to_num([plant.max_kw for plant in plants], nan=np.inf)
        self.capacity_cost = np.nan_to_num([plant.capacity_cost_per_kw for plant in plants])
        self.kw_per_flow = district.rho_cp * (self.supply_c - district.settings.fixed_return_c)
        subtree = np.eye(len(nodes))
        for branch in reversed(branches):
            subtree[branch.upper] += subtree[branch.lower]
        self.below = subtree[[branch.lower for branch in branches]]  # branch × node

    def sizings(self) -> Array:
        """Sizing × branch: all but those with a pipe too small for what the plants on one side lack."""
        options = []
        for below in self.below.astype(bool):
            lack_kw = max(
                self.peak_kw[side].sum() - self.max_kw[side[self.sites]].sum() for side in (below, ~below)
            )
            peak_flow = lack_kw * self.district.load.max() / self.kw_per_flow
            options.append(np.flatnonzero(self.district.flow_limit >= peak_flow))
        sizings = list(product(*options))
        return np.array(sizings, int).reshape(len(sizings), len(self.branches))

    def investment(self, sizings: Array) -> Array:
        return self.district.cost_per_m[sizings] @ self.length_m

    def lossless_dispatch(self) -> tuple[float, Array]:
        """A lower bound on the operating cost, and each period's share of the capacity costs.

        The linear program minimizes Σ hours·price·heat + Σ capacity cost·installed, such that the heat
        meets each load and heat ≤ installed ≤ max_kw. The shares are the duals of heat ≤ installed.
        """
        plants = len(self.plants)
        periods = len(self.district.load)
        heat_cost = np.outer(self.price, self.district.discounted_hours)
        installed = np.repeat(np.eye(plants), periods, axis=0)
        total_heat = np.tile(np.eye(periods), plants)
        answer = linprog(
            np.r_[heat_cost.ravel(), self.capacity_cost],
            A_ub=np.c_[np.eye(plants * periods), -installed],
            b_ub=np.zeros(plants * periods),
            A_eq=np.c_[total_heat, np.zeros((periods, plants))],
            b_eq=self.district.load * self.peak_kw.sum(),
            bounds=[(0, most) for most in np.r_[np.repeat(self.max_kw, periods), self.max_kw]],
        )
        assert answer.success, answer.message
        shares = -answer.ineqlin.marginals.reshape(plants, periods)
        # A plant that is not built may have duals that add up to more than its cost.
        excess = shares.sum(axis=1) / np.maximum(self.capacity_cost, TOLERANCE)
        return answer.fun, shares / np.maximum(excess, 1)[:, None]

    def conditions(self, levels: list[Array]) -> Conditions:
        """A plant is off, at max_kw or at one of its levels, or a pipe between plants is at rest or full.

        The first condition is the mass balance, which always holds.
        """
        no_nodes = np.zeros(len(self.nodes))
        no_signs = np.zeros(len(self.branches))
        rows = [(np.ones(len(self.plants)), 0.0, np.ones(len(self.nodes)), no_signs)]
        for plant, own, most in zip(np.eye(len(self.plants)), levels, self.max_kw, strict=True):
            heats = np.unique(np.r_[0, most, own].clip(0, most))
            rows += [(plant, heat, no_nodes, no_signs) for heat in heats[np.isfinite(heats)]]
        signs = (0,) if self.district.settings.max_gradient_pa_per_m is None else (-1, 0, 1)
        for branch, below in zip(np.eye(len(self.branches)), self.below, strict=True):
            plants = below[self.sites]
            if plants.any() and not plants.all():
                rows += [(plants, 0.0, below, sign * branch) for sign in signs]
        plants, heat_kw, nodes, signs = map(np.array, zip(*rows, strict=True))
        return Conditions(plants=plants, heat_kw=heat_kw, nodes=nodes, signs=signs)

    def states(self, sizings: Array, levels: list[Array]) -> States:
        """For each sizing and period, every feasible split that is pinned by one condition for each plant."""
        batch = Batch(self, sizings, self.conditions(levels))
        for _ in range(ROUGH_SWEEPS):
            batch.sweep()
        batch.keep(batch.within_limits(ROUGH_TOLERANCE))
        for _ in range(MOST_SWEEPS):
            batch.sweep()
            if (batch.imbalance() < TOLERANCE / 10).all():
                break
        batch.keep(batch.within_limits(TOLERANCE) & (batch.imbalance() < TOLERANCE))
        return States(
            sizing=batch.sizing,
            period=batch.period,
            heat_kw=batch.heat_kw(),
            flow=batch.fed,
            cost=batch.cost(),
        )


class Batch:
    """Many steady states of one tree, solved together by fixed-point iteration. They are the last axis."""

    def __init__(self, tree: Tree, sizings: Array, conditions: Conditions) -> None:
        self.tree = tree
        self.district = tree.district
        self.conditions = conditions
        others = combinations(range(1, len(conditions.heat_kw)), len(tree.plants) - 1)
        splits = np.array([(0, *chosen) for chosen in others])
        splits = splits[abs(np.linalg.det(conditions.plants[splits])) > 0.5]  # the determinants are integers
        self.inverse = np.linalg.inv(conditions.plants[splits])  # split × plant × condition
        self.splits = splits
        self.sizings = sizings
        shape = (len(sizings), len(self.district.load), len(splits))
        self.sizing, self.period, self.split = np.indices(shape).reshape(3, -1)

        # The first guess is that no heat is lost.
        states = len(self.period)
        self.supply_c = np.full((len(tree.nodes), states), tree.supply_c)
        self.return_c = np.full((len(tree.plants), states), self.district.settings.fixed_return_c)
        self.drawn = self.load_kw() / tree.kw_per_flow
        self.fed = np.zeros((len(tree.plants), states))
        self.flow = np.zeros((len(tree.branches), states))
        self.fed_change = np.zeros(states)

    def keep(self, wanted: Array) -> None:
        for name in (
            "sizing",
            "period",
            "split",
            "supply_c",
            "return_c",
            "drawn",
            "fed",
            "flow",
            "fed_change",
        ):
            setattr(self, name, getattr(self, name).compress(wanted, axis=-1))

    def sizes(self) -> Array:
        return self.sizings.T.take(self.sizing, axis=1)

    def load_kw(self) -> Array:
        return np.outer(self.tree.peak_kw, self.district.load[self.period])

    def heat_kw(self) -> Array:
        return self.district.rho_cp * self.fed * (self.tree.supply_c - self.return_c)

    def sweep(self) -> None:
        """New flows from the temperatures, then new temperatures from the flows."""
        tree = self.tree
        district = self.district
        # The heat lost on the way hardly depends on the flow, so this form of equation 9 converges fast.
        lost_kw = district.rho_cp * self.drawn * (tree.supply_c - self.supply_c)
        self.drawn = (self.load_kw() + lost_kw) / tree.kw_per_flow
        fed = self._plant_flows()
        self.fed_change = abs(fed - self.fed).max(axis=0)
        self.fed = fed
        self.flow = tree.below @ self.drawn - tree.below[:, tree.sites] @ fed
        self.flow[abs(self.flow) < AT_REST] = 0

        conductance = district.loss_kw_per_mk[self.sizes()] * tree.length_m[:, None]
        remaining = np.exp(-conductance / (district.rho_cp * np.maximum(abs(self.flow), AT_REST)))
        injected = np.zeros_like(self.drawn)
        injected[tree.sites] = np.maximum(fed, 0)
        self.supply_c = self._temperatures(injected, tree.supply_c, self.flow, remaining)
        returned_c = self._temperatures(self.drawn, district.settings.fixed_return_c, -self.flow, remaining)
        self.return_c = returned_c[tree.sites]

    def _plant_flows(self) -> Array:
        """The flows that meet each state's conditions at the present temperatures."""
        conditions = self.conditions
        kw_per_flow = self.district.rho_cp * (self.tree.supply_c - self.return_c)
        limits = self.district.flow_limit[self.sizings]
        pipe_flow = conditions.signs @ limits.T  # condition × sizing
        node_flow = conditions.nodes @ self.drawn  # condition × state
        plant = conditions.plants.argmax(axis=1)  # a condition with a heat has one plant
        states = np.arange(len(self.split))
        fed = np.zeros_like(self.fed)
        for position in range(len(fed)):
            condition = self.splits[self.split, position]
            target = conditions.heat_kw[condition] / kw_per_flow[plant[condition], states]
            target += node_flow[condition, states] + pipe_flow[condition, self.sizing]
            fed += self.inverse[:, :, position].T.take(self.split, axis=1) * target
        fed[abs(fed) < AT_REST] = 0
        return fed

    def _temperatures(self, injected: Array, injected_c: float, flow: Array, remaining: Array) -> Array:
        """At the nodes of one line, by cooling (3) and mixing (6): first the water that runs up, then down."""
        ambient_c = self.district.settings.ambient_c
        arriving = injected + AT_REST**2  # so that still water comes out at ambient temperature
        warmth = injected * (injected_c - ambient_c)
        branches = list(enumerate(self.tree.branches))
        up = np.maximum(-flow, 0)
        down = np.maximum(flow, 0)
        moves = [(k, branch.lower, branch.upper, up[k]) for k, branch in reversed(branches)]
        moves += [(k, branch.upper, branch.lower, down[k]) for k, branch in branches]
        for k, source, sink, moved in moves:
            warmth[sink] += moved * remaining[k] * warmth[source] / arriving[source]
            arriving[sink] += moved
        return ambient_c + warmth / arriving

    def imbalance(self) -> Array:
        """How far each state is from steady, as a share of its load."""
        load_kw = self.load_kw()
        drop_k = self.supply_c - self.district.settings.fixed_return_c
        missing_kw = abs(self.district.rho_cp * self.drawn * drop_k - load_kw).max(axis=0)
        return np.maximum(missing_kw, self.fed_change * self.tree.kw_per_flow) / load_kw.sum(axis=0)

    def within_limits(self, tolerance: float) -> Array:
        forward = self.fed >= -tolerance * self.drawn.sum(axis=0)
        enough = self.heat_kw() <= (1 + tolerance) * self.tree.max_kw[:, None]
        wide = abs(self.flow) <= (1 + tolerance) * self.district.flow_limit[self.sizes()]
        return forward.all(axis=0) & enough.all(axis=0) & wide.all(axis=0)

    def heads_kpa(self) -> Array:
        """At the plants: the least that give every consumer its pressure."""
        tree = self.tree
        settings = self.district.settings
        slope = gradient(settings, self.flow, self.district.diameter[self.sizes()])
        dp_kpa = np.zeros_like(self.drawn)  # relative to the root
        for k, branch in enumerate(tree.branches):
            dp_kpa[branch.lower] = dp_kpa[branch.upper] - 2e-3 * slope[k] * branch.length_m
        homes = tree.peak_kw > 0
        design_drop_k = settings.design_supply_c - settings.fixed_return_c
        design_flow = tree.peak_kw[homes, None] / (self.district.rho_cp * design_drop_k)
        open_valve_kpa = settings.design_dp_kpa * (self.drawn[homes] / design_flow) ** 2
        needed_kpa = np.maximum(open_valve_kpa, settings.min_dp_kpa)
        root_kpa = (needed_kpa - dp_kpa[homes]).max(axis=0)
        return root_kpa + dp_kpa[tree.sites]

    def cost(self) -> Array:
        settings = self.district.settings
        electric_kw = (self.heads_kpa() * self.fed).sum(axis=0) / settings.pump_efficiency
        per_hour = self.tree.price @ self.heat_kw() + settings.electricity_per_kwh * electric_kw
        return self.district.discounted_hours[self.period] * per_hour


def _best_year(tree: Tree, states: States) -> Operation | None:
    """One state for each period, from the states of one sizing.

    Each state of the peak installs its heats. Each lower load then takes the state that is cheapest with
    the capacity that it adds.
    """
    peak, *lower = np.argsort(-tree.district.load)
    if len(np.unique(states.period)) < len(tree.district.load):
        return None
    chosen = {peak: np.flatnonzero(states.period == peak)}
    installed = states.heat_kw[:, chosen[peak]]
    for period in lower:
        options = np.flatnonzero(states.period == period)
        added_kw = np.maximum(states.heat_kw[:, None, options] - installed[:, :, None], 0)
        cost = states.cost[options] + np.tensordot(tree.capacity_cost, added_kw, 1)
        chosen[period] = options[cost.argmin(axis=1)]
        installed = np.maximum(installed, states.heat_kw[:, chosen[period]])
    years = np.array([chosen[period] for period in sorted(chosen)])
    total = states.cost[years].sum(axis=0) + tree.capacity_cost @ installed
    best = years[:, total.argmin()]
    return Operation(cost=total.min(), heat_kw=states.heat_kw[:, best], flow=states.flow[:, best])


def _operate(tree: Tree, sizing: Array, vertex_kw: Array, to_beat: float) -> Operation | None:
    """The cheapest operation found for one sizing.

    A plant's levels are at first its heats at the vertices of all periods, which are the likely installed
    capacities, and a grid. If the result comes near `to_beat`, a pattern search moves the levels.
    """
    peak_kw = tree.peak_kw.sum()
    levels = [np.r_[heats.round(6), GRID * peak_kw] for heats in vertex_kw]
    best = _best_year(tree, tree.states(sizing[None], levels))
    if best is None or len(tree.plants) == 1:
        return best
    for round_done, step in enumerate(POLISH_STEPS):
        margin = POLISH_MARGIN * 0.5 ** max(round_done - 1, 0)
        if best.cost > to_beat * (1 + margin):
            break
        offsets = np.array([-step, 0, step]) * peak_kw
        levels = [np.add.outer(heats, offsets).ravel() for heats in best.heat_kw]
        found = _best_year(tree, tree.states(sizing[None], levels))
        if found is not None and found.cost < best.cost:
            best = found
    return best


class TreeSearch:
    """The cheapest sizing and operation of one tree, searched only as far as a budget requires."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.sizings = tree.sizings()
        self.investment = tree.investment(self.sizings)
        self.least_operation, self.capacity_shares = tree.lossless_dispatch()
        self.bound = self.investment.min(initial=np.inf) + self.least_operation
        self.design: Design | None = None

    def cheapest(self, budget: float) -> Design | None:
        if self.design is None and self.bound < budget:
            self.design = self._search(budget)
            self.bound = budget if self.design is None else self.design.cost
        return self.design

    def _search(self, budget: float) -> Design | None:
        tree = self.tree
        affordable = self.investment + self.least_operation < budget
        sizings = self.sizings[affordable]
        investment = self.investment[affordable]
        vertices = tree.states(sizings, [np.empty(0) for _ in tree.plants])
        estimates = investment + self._relaxed_operation(vertices, len(sizings))
        best = None
        for k in np.argsort(estimates):
            if estimates[k] >= budget * (1 + POLISH_MARGIN):
                break
            vertex_kw = vertices.heat_kw[:, vertices.sizing == k]
            operation = _operate(tree, sizings[k], vertex_kw, budget - investment[k])
            if operation is not None and investment[k] + operation.cost < budget:
                budget = investment[k] + operation.cost
                best = self._record(budget, sizings[k], operation)
        return best

    def _relaxed_operation(self, vertices: States, sizings: int) -> Array:
        """Each sizing's operating cost if every period pays its share of the capacity for its own heat.

        This Lagrangian relaxation is a lower bound, except that pumping may be a little cheaper between the
        vertices than at them.
        """
        rent = (self.capacity_shares[:, vertices.period] * vertices.heat_kw).sum(axis=0)
        least = np.full((sizings, len(self.tree.district.load)), np.inf)
        np.minimum.at(least, (vertices.sizing, vertices.period), vertices.cost + rent)
        return least.sum(axis=1)

    def _record(self, cost: float, sizing: Array, operation: Operation) -> Design:
        case = self.tree.district.case

        def by_plant(values: Array) -> dict[str, dict[str, float]]:
            return pd.DataFrame(values, self.tree.plants, case.periods["id"]).to_dict("index")

        return Design(
            cost=float(cost),
            built=[branch.arc for branch in self.tree.branches],
            pipes=case.pipes["name"].iloc[sizing].tolist(),
            heat=by_plant(operation.heat_kw),
            flow=by_plant(operation.flow),
        )


def _grow(root: str, arcs: tuple) -> tuple[list[str], list[Branch]] | None:
    """The nodes and branches from the root outwards, if the arcs form one tree."""
    nodes = [root]
    branches = []
    for upper, node in enumerate(nodes):  # the list grows on the way
        for arc in arcs:
            other = {arc.from_node: arc.to_node, arc.to_node: arc.from_node}.get(node)
            if other is not None and other not in nodes:
                branches.append(Branch(arc=arc.id, upper=upper, lower=len(nodes), length_m=arc.length_m))
                nodes.append(other)
    return (nodes, branches) if len(branches) == len(arcs) else None


def _trees(district: District) -> Iterator[Tree]:
    """Every tree with a load, plants enough for it, and a consumer or a plant at each end."""
    arcs = list(district.case.arcs.itertuples())
    useful = set(district.peak_kw) | {plant.node for plant in district.plants}
    shapes = [([plant.node], []) for plant in district.plants]
    for count in range(1, len(district.case.nodes)):
        for chosen in combinations(arcs, count):
            ends = [node for arc in chosen for node in (arc.from_node, arc.to_node)]
            if all(node in useful or ends.count(node) > 1 for node in ends):
                shapes.append(_grow(ends[0], chosen))
    for nodes, branches in filter(None, shapes):
        if any(plant.node in nodes for plant in district.plants):
            tree = Tree(district, nodes, branches)
            if 0 < tree.peak_kw.sum() * district.load.max() <= tree.max_kw.sum():
                yield tree


def _forests(searches: list[TreeSearch], unserved: set[str]) -> Iterator[list[TreeSearch]]:
    """Every set of trees that share no node and reach all the unserved nodes."""
    if not unserved:
        yield []
        return
    for search in searches:
        nodes = set(search.tree.nodes)
        if min(unserved) in nodes:
            apart = [other for other in searches if nodes.isdisjoint(other.tree.nodes)]
            for rest in _forests(apart, unserved - nodes):
                yield [search, *rest]


def _bound(forest: list[TreeSearch]) -> float:
    return sum(search.bound for search in forest)


def _join(case: dhn.Case, parts: list[Design]) -> Design:
    heat = {plant: dict.fromkeys(case.periods["id"], 0.0) for plant in case.producers["id"]}
    flow = {plant: dict.fromkeys(case.periods["id"], 0.0) for plant in case.producers["id"]}
    pipes = {}
    for part in parts:
        heat.update(part.heat)
        flow.update(part.flow)
        pipes.update(zip(part.built, part.pipes, strict=True))
    built = [arc for arc in case.arcs["id"] if arc in pipes]
    return Design(
        cost=sum(part.cost for part in parts),
        built=built,
        pipes=[pipes[arc] for arc in built],
        heat=heat,
        flow=flow,
    )


def cheapest(case: dhn.Case) -> Design | None:
    """The design of least `total_cost` among all forests and sizes, or None if none is feasible.

    A forest costs the sum of its trees. Forests are tried in the order of a lower bound, the pipes plus the
    heat and capacity without losses, and each tree gets the budget that the bounds of the others leave it.
    """
    district = District(case)
    searches = [TreeSearch(tree) for tree in _trees(district)]
    best = None
    for forest in sorted(_forests(searches, set(district.peak_kw)), key=_bound):
        to_beat = np.inf if best is None else best.cost
        parts = []
        for search in sorted(forest, key=lambda search: len(search.sizings)):
            if _bound(forest) >= to_beat:
                break
            others = [other for other in forest if other is not search]
            parts.append(search.cheapest(to_beat - _bound(others)))
        if len(parts) == len(forest) and _bound(forest) < to_beat and None not in parts:
            best = _join(case, parts)
    return best
