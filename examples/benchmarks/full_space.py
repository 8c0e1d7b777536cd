"""Time and cost of the reduced and the full space as towns grow, each on the tree of its shortest paths."""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import scipy.sparse as sp

import pyomo_dhn as dhn


def radial_town(consumers, periods=1, loops=0):
    """With `loops`, it gets that many more arcs between its streets, and a second plant."""
    case = dhn.synthetic_case(consumers, 2 if loops else 1, 0, "town")
    number, arcs, count = pd.Index(case.nodes["id"]).get_indexer, case.arcs, len(case.nodes)
    first, second = number(arcs["from_node"]), number(arcs["to_node"])
    lengths = sp.csr_matrix((arcs["length_m"], (first, second)), (count, count))
    parent = sp.csgraph.dijkstra(lengths, False, number(case.producers["node"])[0], True)[1]
    needed = np.zeros(count, bool)
    for node in number([*case.consumers["node"], *case.producers["node"]]):
        while node >= 0 and not needed[node]:
            needed[node], node = True, parent[node]
    used = (needed[second] & (parent[second] == first)) | (needed[first] & (parent[first] == second))
    chords = np.flatnonzero(~used & needed[first] & needed[second])
    used[np.random.default_rng(0).permutation(chords)[:loops]] = True
    year = pd.DataFrame(
        {"id": range(periods), "hours": 8760 / periods, "load": np.linspace(1, 0.15, periods)}
    )
    return replace(
        case,
        arcs=arcs[used].assign(laying="required"),
        periods=year if periods > 1 else None,
        settings=case.settings.changed(max_head_kpa=None if consumers > 3000 else 1600),
    )


def run(consumers, periods, solver, time_limit, loops=0):
    m = dhn.build_model(radial_town(consumers, periods, loops))
    outcome = pyo.SolverFactory(solver).solve(m, relax=True, time_limit=time_limit)
    return {
        "converged": pyo.check_optimal_termination(outcome),
        "cost": f"{pyo.value(m.cost):.2f}",
        "iterations": outcome.extra_info.get("iterations"),
        "seconds": outcome.extra_info.get("continuous_seconds"),
        "MiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


def measure(sizes, periods=1, time_limit=900, loops=0):
    """Each run has a process of its own, for its peak memory."""
    rows = {}
    for consumers in sizes:
        for solver in ("dhn", "dhn_full_space"):
            with ProcessPoolExecutor(1) as process:
                rows[consumers, solver] = process.submit(
                    run, consumers, periods, solver, time_limit, loops
                ).result()
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[40, 160, 640, 2560])
    parser.add_argument("--periods", type=int, default=1)
    parser.add_argument("--loops", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=900)
    options = parser.parse_args()
    print(measure(options.sizes, options.periods, options.time_limit, options.loops).to_string())
