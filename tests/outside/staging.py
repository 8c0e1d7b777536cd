"""Tiny districts with stages or scenarios, and their cheapest trees by enumeration. No code is the solver's.

Each arc of a tree has any size, or a narrower one first and a wider one in a later stage. There is one plant, one
design point and a fixed return.
"""

from itertools import combinations, product

import numpy as np
import pandas as pd

import pyomo_dhn as dhn

from .year import gradient

RHO_CP = 983.2 * 4.185
SUPPLY_C, RETURN_C, GROUND_C, DESIGN_DP = 78.0, 42.0, 10.0, 50.0
DIAMETER = np.array([0.0291, 0.0545, 0.0825, 0.1325])
LOSS = np.array([0.13, 0.18, 0.22, 0.28])
SWEEPS = 8
BATCH = 2000


def district(seed, scenarios=False):
    """Five corners with three or four buildings, and with scenarios one more on a service."""
    rng = np.random.default_rng([26, seed])
    nodes = [f"n{k}" for k in range(5)]
    ends = [(nodes[rng.integers(k)], nodes[k]) for k in range(1, 5)]
    chords = [pair for pair in combinations(nodes, 2) if pair not in ends]
    ends += [chords[k] for k in rng.choice(len(chords), 3, replace=False)]
    arcs = pd.DataFrame(ends, columns=["from_node", "to_node"]).assign(
        length_m=rng.uniform(60, 400, 7).round(), kind="street"
    )
    homes = rng.permutation(nodes[1:])[: rng.integers(3, 5)].tolist()
    if scenarios:
        nodes, homes = [*nodes, "yard"], [*homes, "yard"]
        arcs.loc[7] = nodes[rng.integers(1, 5)], "yard", 80.0, "service"
    peak_kw = np.exp(rng.uniform(np.log(30), np.log(700), len(homes))).round()
    consumers = pd.DataFrame({"id": homes, "node": homes, "peak_kw": peak_kw})
    if not scenarios or seed % 3 == 0:
        years = [[0, 5], [0, 18], [0, 6, 20]][rng.integers(3)]
        consumers["from_year"] = np.r_[0, years[-1], rng.choice(years, len(homes) - 2)]
    futures = {}
    if scenarios:
        chance = rng.choice([0.3, 0.6, 0.9])
        factors = {
            "load_factor": [rng.choice([0.7, 1]), rng.choice([1, 1.3])],
            "heat_price_factor": [1, rng.choice([1, 2])],
        }
        futures["scenarios"] = pd.DataFrame({"id": ["a", "b"], "probability": [chance, 1 - chance]} | factors)
        absent = {"consumer": ["yard", homes[1]], "scenario": rng.choice(["a", "b"], 2), "connected": False}
        futures["consumer_scenarios"] = pd.DataFrame(absent)
    prices = [[600, 760, 950, 1300], [220, 480, 850, 1500]][rng.integers(2)]
    pipes = [
        dhn.Pipe(f"P{k}", DIAMETER[k], price, heat_loss_w_per_mk=LOSS[k]) for k, price in enumerate(prices)
    ]
    settings = dhn.Settings(
        design_supply_c=SUPPLY_C - 8,
        fixed_return_c=RETURN_C,
        max_gradient_pa_per_m=300,
        interest_rate=rng.choice([0.03, 0.08]),
        pipe_lifetime_years=[None, 40][rng.integers(2)],
        maintenance_share=rng.choice([0, 0.01]),
    )
    plant = pd.DataFrame({"id": ["plant"], "node": "n0", "supply_c": SUPPLY_C})
    arcs["id"] = [f"a{k}" for k in range(len(arcs))]
    return dhn.Case(pd.DataFrame({"id": nodes}), arcs, consumers, plant, pipes, settings, **futures)


def _phases(case):
    """Each with its first and last year, its future, and the kW at each node."""
    consumers = case.consumers.set_index("node")
    year = consumers["from_year"].fillna(0)
    starts = sorted(set(year))
    certain = pd.DataFrame({"id": [""], "probability": 1, "load_factor": 1, "heat_price_factor": 1})
    for future in (certain if case.scenarios is None else case.scenarios).itertuples():
        absent = (
            []
            if case.scenarios is None
            else case.consumer_scenarios.query("scenario == @future.id")["consumer"]
        )
        for start, end in zip(starts, [*starts[1:], case.settings.years], strict=True):
            there = (year <= start) & ~consumers["id"].isin(absent)
            yield start, end, future, (future.load_factor * consumers["peak_kw"][there]).to_dict()


def _trees(case):
    """Each as (arc, upper node, lower node) from the plant downwards, without dead ends."""
    homes = set(case.consumers["node"])
    for count in range(len(homes), len(case.nodes)):
        for arcs in combinations(case.arcs.itertuples(), count):
            reached, tree = ["n0"], []
            for node in reached:
                for arc in arcs:
                    other = {arc.from_node: arc.to_node, arc.to_node: arc.from_node}.get(node)
                    if other is not None and other not in reached:
                        reached.append(other)
                        tree.append((arc, node, other))
            leaves = set(reached) - {upper for _, upper, _ in tree}
            if len(tree) == count and homes <= set(reached) and leaves <= homes:
                yield tree


def _behind(tree, at_node):
    total = dict(at_node)
    for _, upper, lower in reversed(tree):
        total[upper] = total.get(upper, 0) + total.get(lower, 0)
    return [total.get(lower, 0) for _, _, lower in tree]


def _annuity(s, first, last):
    return sum((1 + s.interest_rate) ** -year for year in range(int(first) + 1, int(last) + 1))


def _worth(s, year, until=None):
    """Of 1 that is laid in a year. No lifetime is under the term."""
    worth = (1 + s.interest_rate) ** -year + s.maintenance_share * _annuity(s, year, until or s.years)
    if s.pipe_lifetime_years and until is None:
        worth -= (1 - (s.years - year) / s.pipe_lifetime_years) * (1 + s.interest_rate) ** -s.years
    return worth


def _options(case, arc, phases, kw):
    """Each as its cost and its size in every phase. `kw` is what lies behind the arc in each."""
    s, price = case.settings, case.pipes["cost_per_m"].to_numpy()
    starts = np.array([start for start, *_ in phases])
    first = starts[kw > 0].min()
    users = {future.id: future.probability for (_, _, future, _), own in zip(phases, kw, strict=True) if own}
    trench = arc.length_m * (sum(users.values()) if arc.kind == "service" else 1)
    least_flow = kw / (RHO_CP * (SUPPLY_C - RETURN_C))
    options = [(price[k] * _worth(s, first), np.full(len(kw), k)) for k in range(len(price))]
    for (early, late), year in product(combinations(range(len(price)), 2), set(starts[starts > first])):
        cost = price[early] * _worth(s, first, year) + price[late] * _worth(s, year)
        options.append((cost, np.where(starts < year, early, late)))
    fits = [
        (gradient(s, least_flow[kw > 0], DIAMETER[size][kw > 0]) <= s.max_gradient_pa_per_m).all()
        for _, size in options
    ]
    return [(trench * cost, size) for (cost, size), ok in zip(options, fits, strict=True) if ok]


def _running_cost(case, tree, size, phase):
    """For each row of sizes. It is infinite where a gradient is too steep."""
    s, (start, end, future, kw) = case.settings, phase
    wet = [
        (k, *branch) for (k, branch), behind in zip(enumerate(tree), _behind(tree, kw), strict=True) if behind
    ]
    if not wet:
        return np.zeros(len(size))
    supply = dict.fromkeys(case.nodes["id"], np.full(len(size), SUPPLY_C))
    for _ in range(SWEEPS):
        drawn = {node: own / (RHO_CP * (supply[node] - RETURN_C).clip(min=1)) for node, own in kw.items()}
        flow = _behind(tree, drawn)
        kept = {
            k: np.exp(-LOSS[size[:, k]] * arc.length_m / (1e3 * RHO_CP * flow[k])) for k, arc, _, _ in wet
        }
        for k, _, upper, lower in wet:
            supply[lower] = GROUND_C + (supply[upper] - GROUND_C) * kept[k]
    warmth = {node: own * (RETURN_C - GROUND_C) for node, own in drawn.items()}
    for k, _, upper, lower in reversed(wet):
        warmth[upper] = warmth.get(upper, 0) + warmth[lower] * kept[k]
    fed = sum(drawn.values())
    lost_kw = RHO_CP * (fed * (SUPPLY_C - GROUND_C) - warmth["n0"]) - sum(kw.values())
    fall, steepest = {"n0": 0}, 0
    for k, arc, upper, lower in wet:
        slope = gradient(s, flow[k], DIAMETER[size[:, k]])
        fall[lower], steepest = fall[upper] + 2e-3 * slope * arc.length_m, np.maximum(steepest, slope)
    design_flow = case.consumers.set_index("node")["peak_kw"] / (RHO_CP * (s.design_supply_c - RETURN_C))
    head = np.max([fall[node] + DESIGN_DP * (drawn[node] / design_flow[node]) ** 2 for node in kw], axis=0)
    pumping = s.electricity_per_kwh * s.full_load_hours * head * fed / s.pump_efficiency
    yearly = pumping + future.heat_price_factor * s.heat_per_kwh * 8760 * lost_kw
    return np.where(
        steepest <= s.max_gradient_pa_per_m, future.probability * _annuity(s, start, end) * yearly, np.inf
    )


def cheapest(case):
    phases, best = list(_phases(case)), np.inf
    for tree in _trees(case):
        kw = np.transpose([_behind(tree, phase[3]) for phase in phases])
        options = [_options(case, arc, phases, own) for (arc, _, _), own in zip(tree, kw, strict=True)]
        if not all(options):
            continue
        picks = np.indices([len(own) for own in options]).reshape(len(tree), -1)
        capital = sum(
            np.array([cost for cost, _ in own])[pick] for own, pick in zip(options, picks, strict=True)
        )
        for rows in np.array_split(np.argsort(capital), len(capital) // BATCH + 1):
            if capital[rows[0]] >= best:
                break
            sizes = np.array(
                [
                    np.array([size for _, size in own])[pick[rows]]
                    for own, pick in zip(options, picks, strict=True)
                ]
            )
            running = sum(
                _running_cost(case, tree, sizes[:, :, k].T, phase) for k, phase in enumerate(phases)
            )
            best = min(best, (capital[rows] + running).min())
    return best
