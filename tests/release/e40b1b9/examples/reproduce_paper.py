"""Run the method of Blommaert, Wack and Baelmans (2020), compare the outcome, and draw their figures 3 to 7.

The paper's Waterschei geometry is not published. This runs on a synthetic stand-in with the same counts, or on
a case folder that you name. Figures that depend on the geometry cannot be expected to match.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyomo.environ as pyo
from matplotlib.collections import LineCollection

import pyomo_dhn as dhn

# The projection and the cost curve are internal. They are imported here only to be drawn.
from pyomo_dhn.design.projection import heaviside, levels, penalized_price, project


def uniform_network(case):
    """15 cm pipe on every arc, at its best operation."""
    m = dhn.build_model(case)
    for arc in m.network.arc.values():
        arc.inner_diameter_m.fix(0.15)
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(m))
    return dhn.results(m.network)


def dwelling_flow(case, supply_c):
    """What a 15 kW dwelling draws at this supply temperature."""
    m = pyo.ConcreteModel()
    m.net = net = dhn.Network(settings=case.settings)
    net.here = dhn.Node()
    net.plant = dhn.Producer(node=net.here, supply_c=supply_c)
    net.dwelling = dhn.Consumer(node=net.here, peak_kw=15, radiator_exponent=1.2)
    dhn.simulate(m)
    return pyo.value(net.dwelling.flow_m3_per_s)


def figures_beside_the_papers(case, before, after):
    old, new = before.summary, after.summary
    dwellings = after.consumers[after.consumers["peak_kw"] == 15]
    flows, supply = dwellings["flow_m3_per_s"], dwellings["supply_c"]
    distance = (after.consumers["heat_kw"] / after.consumers["peak_kw"] - 0.95).abs().max()
    rows = {
        "design variables": ("632", new["design_variables"]),
        "investment on uniform pipe": ("88.8 M€", f"{old['investment'] / 1e6:.1f} M€"),
        "investment saved": ("23 %", f"{100 * (1 - new['investment'] / old['investment']):.0f} %"),
        "pump cost, uniform over optimized": ("14", f"{old['friction'] / new['friction']:.2g}"),
        "distance from the band, last stage": ("0.008 %", f"{100 * new['relaxed_band_distance']:.2g} %"),
        "distance from the band, finished": ("", f"{100 * distance:.1g} %"),
        "length not built": ("about 3 km", f"{(old['built_length_m'] - new['built_length_m']) / 1e3:.1f} km"),
        "more flow at 56.9 than at 69.5 °C": (
            "72 %",
            f"{100 * (dwelling_flow(case, 56.9) / dwelling_flow(case, 69.5) - 1):.0f} %",
        ),
        "the same, among this design's dwellings": (
            "72 %",
            f"{100 * (flows.max() / flows.min() - 1):.0f} % from {supply.min():.1f} to {supply.max():.1f} °C",
        ),
        "time": ("46 min", f"{new['seconds']:.0f} s"),
    }
    return pd.DataFrame(rows, index=["paper", "stand-in"]).T


def draw_map(axes, results, title, temperatures=False):
    nodes, arcs = results.nodes.set_index("id"), results.arcs
    start, end = nodes.loc[arcs["from_node"]], nodes.loc[arcs["to_node"]]
    lines = np.stack([start[["x", "y"]], end[["x", "y"]]], axis=1)
    built = arcs["pipe"].notna().to_numpy()
    axes.add_collection(LineCollection(lines[~built], colors="0.8", linewidths=0.7))
    pipes = LineCollection(lines[built], linewidths=0.5 + 15 * arcs["inner_diameter_m"][built], cmap="plasma")
    if temperatures:
        pipes.set_array((start["supply_c"].to_numpy() + end["supply_c"].to_numpy())[built] / 2)
        plt.colorbar(pipes, ax=axes, label="supply, °C", shrink=0.7)
    else:
        pipes.set_color("firebrick")
    axes.add_collection(pipes)
    axes.scatter(
        *nodes.loc[results.consumers["node"], ["x", "y"]].T.to_numpy(), results.consumers["peak_kw"] / 2, "k"
    )
    axes.scatter(
        *nodes.loc[results.producers["node"], ["x", "y"]].T.to_numpy(), 90, "green", marker="^", zorder=3
    )
    axes.set(title=title, aspect="equal", xlabel="m")


def draw_lengths(axes, results, title):
    lengths = results.arcs.groupby("inner_diameter_m")["length_m"].sum() / 1e3
    axes.bar([f"{d:g}" for d in lengths.index], lengths)
    axes.set(title=title, xlabel="diameter, m", ylabel="length, km")


def draw(catalogue, before, after):
    figure, axes = plt.subplots(5, 2, figsize=(11, 21), layout="constrained")
    (knots, prices), unit = levels(catalogue), np.linspace(0, 1, 200)
    d = np.linspace(knots[0], knots[-1], 2000)
    for chi in (0, 5, 20, 100):
        axes[0, 0].plot(unit, heaviside(unit, 0.5, chi)[0], label=f"χ = {chi}")
        axes[0, 1].plot(d, project(d, knots, chi)[0])
    axes[0, 0].set(title="3a: the projection")
    axes[0, 1].set(title="3b: onto the catalogue", xlabel="diameter, m", ylabel="projected, m")
    for upsilon, omega in ((0, 0), (0.5, 1), (1, 3), (1, 100)):
        for panel in axes[1]:
            panel.plot(
                d, penalized_price(d, knots, prices, upsilon, omega)[0], label=f"υ = {upsilon}, ω = {omega}"
            )
    axes[1, 0].set(title="4: the penalized cost", xlabel="diameter, m", ylabel="€/m of trench")
    axes[1, 1].set(title="4, enlarged", xlabel="diameter, m", ylim=(0.95 * prices[1], 1.03 * prices[-1]))
    draw_map(axes[2, 0], before, "5a: the start")
    draw_lengths(axes[2, 1], before, "5b")
    draw_map(axes[3, 0], after, "6a: the design")
    draw_lengths(axes[3, 1], after, "6b")
    draw_map(axes[4, 0], after, "7a: temperatures", temperatures=True)
    for peak, group in after.consumers[after.consumers["peak_kw"] <= 15].groupby("peak_kw"):
        axes[4, 1].plot(group["supply_c"], 1e3 * group["flow_m3_per_s"], ".", label=f"{peak:g} kW")
    axes[4, 1].set(title="7b: colder water, more flow", xlabel="supply, °C", ylabel="flow, l/s")
    for panel in (axes[0, 0], axes[1, 0], axes[4, 1]):
        panel.legend()
    figure.savefig("paper-figures.png", dpi=90)
    plt.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", help="a case folder with the paper's settings")
    folder = parser.parse_args().case
    case = dhn.read_case(folder) if folder else dhn.synthetic_case()
    model = dhn.build_model(case, formulation="valve")
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(model, method="paper", tee=True))
    before, after = uniform_network(case), dhn.results(model.network)
    print("\nThe geometry is a stand-in for Waterschei, whose streets are not published.")
    print(figures_beside_the_papers(case, before, after).to_string())
    draw(model.network.catalogue, before, after)
    print("The counterparts of figures 3 to 7 are in paper-figures.png")
