"""SCIP on the integer form, beside "dhn". Needs pyscipopt. The arguments are seconds, and then numbers of consumers."""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pyomo.environ as pyo
import pyscipopt

import pyomo_dhn as dhn


def by_scip(case, seconds, nodes=-1):
    """Its cost, bound, seconds and status."""
    m, scip = dhn.build_model(case), pyscipopt.Model()
    dhn.integer_sizes(m.network, bounded=True)
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        m.write(file := str(Path(folder) / "model.nl"))
        scip.readProblem(file)
    scip.setParam("limits/time", seconds)
    scip.setParam("limits/gap", 1e-4)
    scip.setParam("limits/nodes", nodes)
    scip.optimize()
    return (
        scip.getPrimalbound() if scip.getNSols() else None,
        scip.getDualbound(),
        scip.getSolvingTime(),
        scip.getStatus(),
    )


def by_dhn(case):
    began, m = time.perf_counter(), dhn.build_model(case)
    bound = pyo.SolverFactory("dhn").solve(m).problem.lower_bound
    return pyo.value(m.cost), bound, time.perf_counter() - began


def district(consumers):
    case = dhn.synthetic_case(consumers, 1, 0, "town")
    return replace(case, pipes=case.pipes[:5])


if __name__ == "__main__":
    print(
        "| Consumers | Arcs | Our cost | Our bound | Seconds | SCIP's cost | SCIP's bound | Seconds | Status |"
    )
    for consumers in map(int, sys.argv[2:] or (2, 4, 8, 16)):
        case = district(consumers)
        figures = [*by_dhn(case), *by_scip(case, float(sys.argv[1]) if sys.argv[1:] else 20)]
        cells = [
            "none" if f is None else f if isinstance(f, str) else f"{f:,.{int(abs(f) < 1e3)}f}"
            for f in figures
        ]
        print(f"| {consumers} | {len(case.arcs)} | {' | '.join(cells)} |", flush=True)
