"""Small models with binaries, quotas, budgets and concave costs, against enumeration of the choice that each is
about.
"""

import logging
import sys
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo

import pyomo_dhn as dhn

KINDS = ("siting", "quota", "budget", "concave", "sizes")


def model(seed):
    """And a list of the ways to settle its choice, each a list of variables with values."""
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
    plants = 2 if kind in ("siting", "concave") else 1
    case = dhn.synthetic_case(4 if kind in ("quota", "budget") else 6, plants, seed, "town")
    case = replace(case, pipes=case.pipes[:5])
    if kind in ("quota", "budget"):
        settings = case.settings.changed(revenue_per_kwh=0.08 if kind == "quota" else 0.4)
        case = replace(case, consumers=case.consumers.assign(optional=True), settings=settings)
    m = dhn.build_model(case)
    net = m.network
    if kind in ("quota", "budget"):
        connected = [consumer.connected for consumer in net.consumer.values()]
        trench = 650 * case.arcs["length_m"].sum()
        m.rule = pyo.Constraint(
            expr=sum(connected) >= 2 if kind == "quota" else net.investment <= rng.uniform(0.3, 0.6) * trench
        )
        choices = [c for c in product([0, 1], repeat=4) if kind == "budget" or sum(c) >= 2]
        return m, [list(zip(connected, choice, strict=True)) for choice in choices]
    if kind == "sizes":
        dhn.integer_sizes(net)
        names = list(case.pipes["name"])
        m.used = pyo.Var(names, within=pyo.Binary)
        m.stock = pyo.Constraint(
            list(net.arc), names, rule=lambda m, arc, name: net.arc[arc].size[name] <= m.used[name]
        )
        m.one = pyo.Constraint(expr=sum(m.used.values()) <= 1)
        return m, [[(m.used[name], int(name in kept)) for name in names] for kept in combinations(names, 1)]
    if kind == "concave":
        m.cost.expr += sum(rng.uniform(5e3, 3e4) * (p.heat_kw + 1e-3) ** 0.6 for p in net.producer.values())
        return m, [[(plant.flow_m3_per_s, 0)] for plant in net.producer.values()]
    m.open = pyo.Var(list(net.producer), within=pyo.Binary)
    m.link = pyo.Constraint(list(net.producer), rule=lambda m, p: net.producer[p].heat_kw <= 5000 * m.open[p])
    m.cost.expr += sum(rng.uniform(2e4, 2e5) * site for site in m.open.values())
    return m, [list(zip(m.open.values(), choice, strict=True)) for choice in ((0, 1), (1, 0), (1, 1))]


def cost(m):
    return pyo.value(m.cost) if pyo.check_optimal_termination(pyo.SolverFactory("dhn").solve(m)) else np.inf


def run(seed):
    """The free solve's objective, and the best with the choice fixed."""
    m, ways = model(seed)
    free, best = cost(m), np.inf
    for way in ways:
        for variable, value in way:
            variable.fix(value)
        best = min(best, cost(m))
        for variable, _ in way:
            variable.unfix()
    return free, best


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for seed in map(int, sys.argv[1:] or range(30)):
        free, best = run(seed)
        print(
            (
                f"{seed} {KINDS[seed % len(KINDS)]}: {free:,.0f} against {best:,.0f}, "
                f"{(free - best) / (abs(best) or 1):+.2%}"
            ),
            flush=True,
        )
