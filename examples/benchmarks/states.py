"""The engine's inner loop on a built network: a warm state solve and a full gradient, beside pandapipes."""

import time

import numpy as np

import pyomo_dhn as dhn
from pyomo_dhn.design.evaluation.equations import Drive
from pyomo_dhn.design.problem.reader import read_district

# This times the engine itself, so it reaches past the public interface.
from pyomo_dhn.design.relaxation.continuous import as_it_stands


def median_ms(action, repeats):
    times = []
    for _ in range(repeats + 2):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return 1e3 * float(np.median(times[2:]))


def measure(case, design, repeats=15):
    import pandapipes

    model = dhn.build_model(case)
    dhn.fix_pipes(model.network, design)
    dhn.simulate(model)
    district = read_district(model)
    layout, x = as_it_stands(district, Drive.lead)
    system, adjoint, random = layout.problem.system, layout.equations.by_pipes, np.random.default_rng(0)
    x = system.solve(x, warm=False)
    objective, solved = np.eye(1, len(layout.problem.constraints) + 1)[0], [x]

    def solve():
        changed = x.copy()
        changed[district.pipes.diameter] *= 1 + random.choice([-0.01, 0.01], len(case.arcs))
        solved[0] = system.solve(changed)

    def gradient():
        adjoint.linearize(solved[0])
        adjoint.gradient(objective)

    net = dhn.to_pandapipes(model.network)
    row = {
        "states": len(system.states),
        "solve_ms": median_ms(solve, repeats),
        "gradient_ms": median_ms(gradient, repeats),
    }
    row["pandapipes_ms"] = median_ms(lambda: pandapipes.pipeflow(net), repeats // 3)
    return row | {"times_faster": row["pandapipes_ms"] / (row["solve_ms"] + row["gradient_ms"])}
