"""Times a case as it is, and under a head limit that no pipes meet, with candidate pumps on its mains."""

import argparse
import time
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn

#: The arcs that get a pump, by their rank in flow in the plain design.
RANKS = [8, 25, 60, 120, 200]


def timed(case):
    began, model = time.perf_counter(), dhn.build_model(case)
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(model))
    return dhn.results(model.network), time.perf_counter() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="a case folder with a few hundred consumers or more")
    parser.add_argument("--head-kpa", type=float, default=100.0)
    options = parser.parse_args()
    case = dhn.read_case(options.case)
    plain, seconds = timed(case)
    print(f"As it is: {plain.summary['total_cost']:,.0f} in {seconds:.1f} s")

    mains = plain.arcs["id"][plain.arcs["flow_m3_per_s"].abs().nlargest(RANKS[-1] + 1).index[RANKS]]
    pumps = pd.DataFrame({"id": mains, "arc": mains}).assign(
        max_lift_kpa=400, fixed_cost=40_000, cost_per_kw=800, optional=True
    )
    pumped, longer = timed(
        replace(case, pumps=pumps, settings=case.settings.changed(max_head_kpa=options.head_kpa))
    )
    count = pumped.tables["pumps"]["installed"].sum()
    print(f"With {count} pumps: {pumped.summary['total_cost']:,.0f}, in {longer / seconds:.2f} times as long")
