"""Every radial design of a tiny case, priced by a simulator that shares no code with the package."""

from itertools import combinations, product

import numpy as np


def cheapest_radial_design(case):
    """Its cost, and the length of the shortest trench of any design."""
    arcs = list(case.arcs.itertuples())
    best = shortest = np.inf
    for count in range(len(case.nodes)):
        for chosen in combinations(arcs, count):
            ends = [node for arc in chosen for node in (arc.from_node, arc.to_node)]
            if any(ends.count(node) > 1 for node in case.nodes["id"][~case.nodes["transit"].fillna(True)]):
                continue
            for running in range(1, len(case.producers) + 1):
                for plants in combinations(list(case.producers.itertuples()), running):
                    if (tree := _grow(case, chosen, plants)) is not None:
                        best = min(best, _cheapest_sizes(case, tree, plants))
                        shortest = min(shortest, sum(length for _, _, length in tree))
    return best, shortest


def _grow(case, chosen, plants):
    """The arcs as (upper node, lower node, length) from the plants outwards, if they form a useful forest."""
    reached, left, tree = {plant.node for plant in plants}, list(chosen), []
    while (
        arc := next((a for a in left if (a.from_node in reached) != (a.to_node in reached)), None)
    ) is not None:
        upper, lower = (
            (arc.from_node, arc.to_node) if arc.from_node in reached else (arc.to_node, arc.from_node)
        )
        reached.add(lower)
        left.remove(arc)
        tree.append((upper, lower, arc.length_m))
    loaded = set(case.consumers["node"][case.consumers["peak_kw"] > 0])
    useful = loaded | {upper for upper, _, _ in tree}
    return tree if not left and loaded <= reached <= useful else None


def _cheapest_sizes(case, tree, plants):
    """All size combinations at once: every array has one entry for each."""
    s, rho_cp = case.settings, 983.2 * 4.185
    size = np.array(list(product(range(len(case.pipes)), repeat=len(tree))), int).T
    diameter, price, loss = (
        case.pipes[name].to_numpy()[size] for name in ("inner_diameter_m", "cost_per_m", "heat_loss_w_per_mk")
    )
    peak = {c.node: c.peak_kw for c in case.consumers.itertuples() if c.peak_kw > 0}
    share, zero = 1 - s.heat_tolerance, np.zeros(size.shape[1])
    mean = 20 / np.log(35 / 15) * share ** (1 / 1.2)
    supply = dict.fromkeys(case.nodes["id"], zero + 70) | {
        plant.node: zero + plant.supply_c for plant in plants
    }
    drop = dict.fromkeys(peak, zero + 30)
    for _ in range(40):
        for node in peak:
            for _ in range(3):
                drop[node] = np.maximum(supply[node] - 20, 1.05 * mean) * -np.expm1(-drop[node] / mean)
        draw = {node: share * peak[node] / (rho_cp * drop[node]) if node in peak else zero for node in supply}
        flow = dict(draw)
        for upper, lower, _ in reversed(tree):
            flow[upper] = flow[upper] + flow[lower]
        kept = [
            np.exp(-loss[k] * length / (1e3 * rho_cp * flow[lower]))
            for k, (_, lower, length) in enumerate(tree)
        ]
        for k, (upper, lower, _) in enumerate(tree):
            supply[lower] = (supply[lower] + 10 + (supply[upper] - 10) * kept[k]) / 2

    need = {node: 50 * (draw[node] * rho_cp * 20 / peak.get(node, 1)) ** 2 for node in supply}
    returned = {node: draw[node] * (supply[node] - drop.get(node, 0) - 10) for node in supply}
    total, allowed, losses = zero.copy(), zero == 0, {}
    for k, (upper, lower, length) in reversed(list(enumerate(tree))):
        speed = flow[lower] / (np.pi * diameter[k] ** 2 / 4)
        re = 983.2 * speed * diameter[k] / 4.66e-4
        a, b = (2.457 * np.log(1 / ((7 / re) ** 0.9 + 0.27 * 5e-5 / diameter[k]))) ** 16, (37530 / re) ** 16
        gradient = 8 * ((8 / re) ** 12 + (a + b) ** -1.5) ** (1 / 12) * 983.2 * speed**2 / (2 * diameter[k])
        allowed &= (gradient <= (s.max_gradient_pa_per_m or np.inf)) & (
            speed <= (s.max_velocity_m_per_s or np.inf)
        )
        losses[k] = 2e-3 * gradient * length
        returned[upper] = returned[upper] + returned[lower] * kept[k]
        total += length * (price[k] + s.friction_per_w * 2 * gradient * flow[lower])
    lost = -share * sum(peak.values())
    for plant in plants:
        lost += rho_cp * (flow[plant.node] * (plant.supply_c - 10) - returned[plant.node])
    total += _cheapest_pumping(case, tree, plants, need, flow, losses)
    return (total + s.present_value * s.heat_per_kwh * 8760 * lost)[allowed].min(initial=np.inf)


def _cheapest_pumping(case, tree, plants, own_need, flow, losses):
    """Over a grid of lifts for each pump on the tree, where no lift means no pump. Arcs are known by their lengths."""
    s, best = case.settings, np.inf
    price, lengths = s.present_value * s.electricity_per_kwh * 2500, case.arcs.set_index("id")["length_m"]
    listed = () if case.pumps is None else case.pumps.itertuples()
    pumps = {
        k: pump for pump in listed for k, (_, _, length) in enumerate(tree) if length == lengths[pump.arc]
    }
    for lifts in product(*(np.linspace(0, pump.max_lift_kpa, 17) for pump in pumps.values())):
        need, cost, lift = dict(own_need), 0.0, dict(zip(pumps, lifts, strict=True))
        for k, (upper, lower, _) in reversed(list(enumerate(tree))):
            need[upper] = np.maximum(need[upper], need[lower] + losses[k] - lift.get(k, 0))
            if lift.get(k):
                kw = lift[k] * flow[lower] / pumps[k].efficiency
                cost = cost + pumps[k].fixed_cost + (pumps[k].cost_per_kw + price) * kw
        for plant in plants:
            head = np.where(need[plant.node] <= (s.max_head_kpa or np.inf), need[plant.node], np.inf)
            cost = cost + price / 0.7 * head * flow[plant.node]
        best = np.minimum(best, cost)
    return best
