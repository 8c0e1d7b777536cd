"""Make a case from pandas tables, design it, and write a result folder."""

import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn

case = dhn.Case(
    nodes=pd.DataFrame({"id": list("ABCDE"), "x": [0, 150, 320, 300, 120], "y": [0, 10, 0, 140, 160]}),
    arcs=pd.DataFrame(
        {"id": ["AB", "BC", "CD", "DE", "EA", "BE"], "from_node": list("ABCDEB"), "to_node": list("BCDEAE")}
    ),
    consumers=pd.DataFrame(
        {"id": ["bakery", "flats", "clinic"], "node": list("CDE"), "peak_kw": [60, 210, 140]}
    ),
    producers=pd.DataFrame({"id": ["boiler"], "node": ["A"], "supply_c": [78]}),
    settings=dhn.Settings(name="five-corners", max_gradient_pa_per_m=250, max_head_kpa=600),
)

m = dhn.build_model(case)
pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(m))

results = dhn.results(m.network)
print(results.arcs[["id", "pipe", "length_m", "gradient_pa_per_m"]])
print(results.consumers[["id", "supply_c", "return_c", "valve"]])
results.write("five-corners-result")
