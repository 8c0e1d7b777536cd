"""Seeded random districts: each must end in a verified design or an explanation, and `auto` must not lose."""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn


def district(seed):
    """20 to 500 consumers and one to four plants. Two in three have tight limits, and some of those are impossible."""
    random = np.random.default_rng(seed)
    consumers, plants = round(np.exp(random.uniform(np.log(20), np.log(500)))), int(random.integers(1, 5))
    case = dhn.synthetic_case(consumers, plants, seed, "paper" if seed % 5 == 0 else "town")
    if seed % 3 == 0:
        return case
    limits = {
        "max_gradient_pa_per_m": random.uniform(40, 200),
        "max_head_kpa": random.uniform(25, 200),
        "max_velocity_m_per_s": random.uniform(0.6, 2),
    }
    capacity = (
        case.consumers["peak_kw"].sum() * random.uniform(0.98, 1.5) * random.dirichlet(np.full(plants, 4))
    )
    return replace(
        case, producers=case.producers.assign(max_kw=capacity), settings=case.settings.changed(**limits)
    )


def run(seed, keep=None):
    case = district(seed)
    row = {"seed": seed, "consumers": len(case.consumers), "plants": len(case.producers)}
    for method in ("auto", "continuation"):
        began, m = time.perf_counter(), dhn.build_model(case)
        outcome = pyo.SolverFactory("dhn").solve(m, method=method)
        solved = pyo.check_optimal_termination(outcome)
        row |= {method: pyo.value(m.cost) if solved else np.inf, f"{method}_s": time.perf_counter() - began}
        if method == "auto":
            row["gap"] = outcome.extra_info.get("gap")
            row["remark"] = (
                outcome.extra_info["origin"]
                if solved
                else outcome.solver.termination_message.replace("\n", " ")
            )
            if solved and keep:
                case.write(f"{keep}/{seed}/case")
                dhn.results(m.network).write(f"{keep}/{seed}/result")
    return row


def measure(seeds, keep=None):
    rows = []
    for seed in seeds:
        rows.append(run(seed, keep))
        print(
            *(f"{value:.6g}" if isinstance(value, float) else value for value in rows[-1].values()),
            flush=True,
        )
    return pd.DataFrame(rows)


def summarize(table):
    solved, both = table[np.isfinite(table["auto"])], table[np.isfinite(table["continuation"])]
    ratio = both["auto"] / both["continuation"]
    print(
        f"{len(solved)} of {len(table)} designed; median {solved['auto_s'].median():.1f} s, "
        f"gap {solved['gap'].median():.1%}"
    )
    print(
        f"auto over continuation: median {ratio.median():.4f}, highest {ratio.max():.6f}, on {len(both)} districts"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 50), metavar=("FIRST", "END"))
    parser.add_argument("--keep", help="a folder for each case and its result")
    options = parser.parse_args()
    summarize(measure(range(*options.seeds), options.keep))
