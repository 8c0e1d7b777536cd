"""Time and success of the reduced and the full space as districts grow, each on one fixed layout."""

import argparse

import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn


def with_fixed_layout(case, formulation):
    designed = dhn.build_model(case)
    pyo.SolverFactory("dhn").solve(designed)
    m = dhn.build_model(case, formulation)
    for name, arc in m.network.arc.items():
        arc.built.fix(designed.network.arc[name].built.value)
    return m


def measure(sizes, seeds, time_limit):
    runs = []
    for consumers in sizes:
        for formulation, style in (("demand", "town"), ("valve", "paper")):
            for seed in range(seeds):
                case = dhn.synthetic_case(consumers, 1 + seed % 2, seed, style)
                table = dhn.compare(with_fixed_layout(case, formulation), time_limit=time_limit)
                table["solved"] = table["termination"] == "convergenceCriteriaSatisfied"
                table["above_best"] = table["cost"] / table["cost"].min() - 1
                runs.append(table.assign(consumers=consumers, formulation=formulation, solver=table.index))
    groups = pd.concat(runs).groupby(["formulation", "consumers", "solver"])
    return groups.agg({"solved": "mean", "seconds": "median", "iterations": "median", "above_best": "max"})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 40, 160, 640])
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--time-limit", type=float, default=60)
    options = parser.parse_args()
    print(measure(options.sizes, options.seeds, options.time_limit).to_string(float_format="{:.3g}".format))
