"""One district, designed for its peak and for its year. Both sets of pipes are then run for the year.

Neither plant can serve the peak alone. One has cheap waste heat, and the other is a dear boiler.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn

YEAR = pd.DataFrame(
    {"id": ["peak", "winter", "spring", "summer"], "hours": [0, 2000, 3000, 3760], "load": [1, 0.6, 0.3, 0.1]}
)


def designed(case, pipes=None):
    model = dhn.build_model(case)
    if pipes is not None:
        dhn.fix_pipes(model.network, pipes)
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(model))
    return dhn.results(model.network)


peak = dhn.synthetic_case(consumers=30, plants=2, seed=4, style="town")
plants = peak.producers.assign(supply_c=80, max_kw=0.7 * peak.consumers["peak_kw"].sum())
peak = replace(peak, producers=plants, settings=peak.settings.changed(fixed_return_c=45))
year = replace(peak, producers=plants.assign(heat_per_kwh=[0.015, 0.11]), periods=YEAR)

designs = {"For the peak": designed(year, pipes=designed(peak)), "For the year": designed(year)}
figure, axes = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
for (title, results), ax in zip(designs.items(), axes, strict=True):
    summary = results.summary
    heat = results.tables["producers_by_period"].pivot(index="period", columns="id", values="heat_kw")
    kwh = YEAR.set_index("id")["hours"] @ heat
    print(
        f"{title}: pipes {summary['investment']:,.0f}, heat {summary['production']:,.0f}, "
        f"in all {summary['total_cost']:,.0f}; {kwh['plant1'] / kwh.sum():.0%} waste heat"
    )
    dhn.plot_map(results, ax=ax)
    ax.set_title(title)
figure.savefig("peak_and_year.png", dpi=90)
