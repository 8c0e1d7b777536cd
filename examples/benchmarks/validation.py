"""Compare with references that share nothing with this package: pandapipes, and the DESTEST exercise."""

import argparse
from math import log, pi
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn


def against_pandapipes(network, period=None):
    """The largest differences: in any node's temperature in K, and in pressure drop over the largest drop."""
    import pandapipes

    net, ours = dhn.to_pandapipes(network, period), dhn.results(network)
    nodes = ours.nodes if period is None else ours.tables["nodes_by_period"].query("period == @period")
    pandapipes.pipeflow(net, use_numba=False)  # compiling takes longer than this one solve
    theirs = net.res_junction.set_index(net.junction["name"])
    nodes = nodes[(nodes["id"] + " supply").isin(theirs.index)]
    supply, back = (theirs.loc[nodes["id"] + f" {line}"] for line in ("supply", "return"))
    kelvin = max(
        abs(supply["t_k"].to_numpy() - 273.15 - nodes["supply_c"]).max(),
        abs(back["t_k"].to_numpy() - 273.15 - nodes["return_c"]).max(),
    )
    if "supply_kpa" in nodes:  # its gauge pressures are over an atmosphere that thins with height
        heights = net.junction.set_index("name").loc[supply.index, "height_m"].to_numpy()
        thinning = 101.325 * (1 - 0.0065 * heights / 288.15) ** 5.255
        off = 100 * supply["p_bar"].to_numpy() + thinning - nodes["supply_kpa"].to_numpy()
        return kelvin, (off.max() - off.min()) / (nodes["supply_kpa"].max() - nodes["supply_kpa"].min())
    dp = 100 * (supply["p_bar"].to_numpy() - back["p_bar"].to_numpy())
    return kelvin, abs(dp - nodes["dp_kpa"]).max() / (nodes["dp_kpa"].max() - nodes["dp_kpa"].min())


def looped_with_two_plants():
    """A designed district with all of its streets then built, and both plants running."""
    m = dhn.build_model(dhn.synthetic_case(60, plants=2, seed=0, style="town"))
    pyo.SolverFactory("dhn").solve(m)
    for arc in m.network.arc.values():
        arc.inner_diameter_m.value = (
            arc.inner_diameter_m.value or m.network.catalogue.pipes[0].inner_diameter_m
        )
    flows = [plant.flow_m3_per_s for plant in m.network.producer.values()]
    total = sum(flow.value for flow in flows)
    flows[0].value, flows[1].value = 0.6 * total, 0.4 * total
    dhn.simulate(m)
    return m.network


def destest(folder):
    """Network exercise 0, with 16 buildings: our figures beside the range of the six published results."""
    rows = pd.read_csv(folder / "ce0_pipes_from_pydhn" / "Pipe_data_2.csv")
    sizes, pipes = rows.drop_duplicates("pipe_size" if "pipe_size" in rows else " pipe_size"), []
    for name, inner, insulation in sizes.iloc[:, -3:].itertuples(index=False):
        outer = float(name.split("x")[0]) / 1e3
        resistance = log(outer / inner) / 0.35 + log((outer + 2 * insulation) / outer) / 0.026
        pipes.append(dhn.Pipe(name, inner, 1, heat_loss_w_per_mk=2 * pi / resistance))

    m = pyo.ConcreteModel()
    water = {"density_kg_per_m3": 988, "heat_capacity_j_per_kgk": 4180, "viscosity_pa_s": 5.434e-4}
    m.net = net = dhn.Network(pipes=pipes, roughness_mm=0.007, ambient_c=10, **water)
    ends = list(rows["Beginning Node"])  # each arc is named after its far end
    net.node = dhn.Node([*ends, "i"])
    rows.index = ends
    net.arc = dhn.Arc(
        ends,
        from_node=lambda n, k: n.node[rows["Ending Node"][k]],
        to_node=net.node,
        length_m=rows["Length [m]"],
    )
    houses = [end for end in ends if end.startswith("Simple")]
    net.consumer = dhn.Consumer(houses, node=net.node, peak_kw=553 / 3600 * 4.18 * 30, fixed_drop_k=30)
    net.plant = dhn.Producer(node=net.node["i"], supply_c=70)
    for end, arc in net.arc.items():
        arc.inner_diameter_m.value = float(rows["Inner Diameter [m]"][end])
    assert dhn.simulate(m) == []

    node, flow = net.node, net.arc["h"].flow_m3_per_s.value
    ours = {"flow, kg/h": 988 * 3600 * net.plant.flow_m3_per_s.value}
    for line, end in (("supply", "e"), ("return", "a"), ("return", "h")):
        ours[f"{line} drop i-{end}, Pa"] = 500 * (node["i"].dp_kpa.value - node[end].dp_kpa.value)
    for line in ("supply", "return"):
        for end in (*"ihgfe", "SimpleDistrict_1"):
            ours[f"{line} at {end}, °C"] = node[end].component(f"{line}_c").value
    ours["supply loss i-h, W"] = 988 * 4180 * flow * (node["i"].supply_c.value - node["h"].supply_c.value)
    ours["plant heat, W"] = 1e3 * net.plant.heat_kw.value
    published = pd.DataFrame(
        [pd.read_csv(file).iloc[0, 1:].to_numpy(float) for file in (folder / "Results").glob("*.csv")],
        columns=list(ours),
    )
    loss = published["supply loss i-h, W"]
    published["supply loss i-h, W"] = loss.where(loss > 1, 1e3 * loss)  # one result gives kW
    table = pd.DataFrame({"ours": ours, "lowest": published.min(), "highest": published.max()})
    margin = 1e-5 * table["highest"]  # the published figures have five or six digits
    return table.assign(inside=table["ours"].between(table["lowest"] - margin, table["highest"] + margin))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="case folders to design and give to pandapipes")
    parser.add_argument("--destest", type=Path, help="the folder of the DESTEST data")
    options = parser.parse_args()
    networks = {"looped, two plants": looped_with_two_plants()}
    for folder in options.cases:
        model = dhn.build_model(dhn.read_case(folder))
        pyo.SolverFactory("dhn").solve(model)
        networks[folder.name] = model.network
    for name, network in networks.items():
        print("{}: {:.4f} K, {:.3%} in pressure drop".format(name, *against_pandapipes(network)))
    if options.destest:
        print(destest(options.destest).round(3).to_string())
